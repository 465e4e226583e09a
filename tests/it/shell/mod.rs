//! The shell as people drive it: at a prompt, from a script, and on other hosts.

mod bash_idioms;
pub mod browse;
mod editing;
mod for_build_tools;
mod many_images;
mod misleading_input;
pub mod prompt;
mod scripts;
mod windows;
