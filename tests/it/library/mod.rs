//! The public library, as another program would use it.

mod bad_images;
mod open_files;
mod transactions;
mod verbs;

use fsdive::{ErrorKind, Image, Mode};

use crate::support::sandbox::Sandbox;

/// A sandbox with a new file system in `disk`.
fn with_disk(format: &str, size: &str) -> Sandbox {
    let here = Sandbox::new();
    here.ok("", &format!("mkfs {format} disk {size}"));
    here
}

fn open_to_write(here: &Sandbox) -> Image {
    Image::options().mode(Mode::Write).open(here.path("disk")).unwrap()
}

#[track_caller]
fn kind_of<T: std::fmt::Debug>(outcome: fsdive::Result<T>) -> ErrorKind {
    outcome.unwrap_err().kind()
}
