//! Commands that are the same on every format, judged by the tools that they imitate.

mod diff;
mod gnu_options;
mod put_and_get;
mod tar;
mod tar_corners;
mod text_tools;
mod undelete;
