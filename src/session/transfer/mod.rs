//! Copying between the image and the host: `get` copies out, and `put` copies in.
//!
//! Both use other threads for the host's side, where most of the time goes. The file system in the
//! image is only ever touched by the thread that runs the command.

mod get;
mod put;

pub use get::GetOptions;
