//! The host: the computer that fsdive runs on. Nothing below this layer opens a file or starts a
//! thread. It asks through a trait, and this layer answers.

mod computer;
mod environment;
mod folders;
mod image_file;
pub mod platform;
pub mod waiting;

pub use computer::Computer;
pub use environment::{check_clock, from_variables};
pub use folders::state_folder;
pub use image_file::check_not_in_use;
