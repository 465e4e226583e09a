//! The public library: a front like the shell, on the same session. Whatever is `pub` here and
//! named in `lib.rs` is promised for good.
//!
//! ```text
//! options.rs   opening
//! image.rs     transactions, saving and closing
//! reading.rs   the verbs of std::fs that read; changing.rs has the others
//! calls.rs     the handouts' calls on inodes and blocks
//! core.rs      one call as one command of the session
//! worker.rs    where the session lives, so that an `Image` can change threads
//! ```
#![warn(missing_docs)]

mod calls;
mod changing;
mod check;
mod core;
mod error;
mod file;
mod image;
mod metadata;
mod options;
mod reader;
mod reading;
#[cfg_attr(target_family = "wasm", path = "worker_without_threads.rs")]
mod worker;

pub use check::{Check, Finding};
pub use error::{Error, Result};
pub use file::File;
pub use image::Image;
pub use metadata::{DirEntry, FileType, Metadata, ReadDir};
pub use options::{Mode, Options};
