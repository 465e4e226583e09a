//! The host: the computer that fsdive runs on. Nothing below this layer opens a file or starts a
//! thread. It asks through a trait, and this layer answers.

mod alike;
mod compare;
mod computer;
pub mod edit;
mod environment;
mod folders;
mod get;
mod image_file;
mod pieces;
pub mod platform;
mod put;
mod transfers;
pub mod waiting;

pub use computer::Computer;
pub use environment::{check_clock, from_variables};
pub use folders::state_folder;
