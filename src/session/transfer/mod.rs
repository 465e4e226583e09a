//! Copying between the image and the host: `get` copies out, and `put` copies in.
//!
//! Both use other threads for the host's side, where most of the time goes. The file system in the
//! image is only ever touched by the thread that runs the command.
//!
//! With `--tar`, the host's side is an archive instead, whose format is in `tar`.

mod get;
mod put;
mod tar;

pub use get::GetOptions;
pub use put::{ChosenOwner, HostStream, PutOptions};
pub use tar::ArchivePart;
