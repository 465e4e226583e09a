//! What the unit tests of this layer share.
//!
//! They work on the built-in ext2 sample, which `sample-images/make-ext2.sh` describes.

use super::{Files, ImagePath};
use crate::base::{Environment, InodeNo};
use crate::fs::{FileType, NewNode};
use crate::session::Session;

pub const ROOT: InodeNo = InodeNo(2);
/// `/hello.txt`, and also `/links/hard`. It holds 14 bytes.
pub const HELLO: InodeNo = InodeNo(13);
/// A file that was deleted.
pub const FREE: InodeNo = InodeNo(14);
/// `/docs`.
pub const DOCS: InodeNo = InodeNo(15);
/// `/docs/notes`.
pub const NOTES: InodeNo = InodeNo(20);
/// `/docs/notes/deep.txt`.
pub const DEEP: InodeNo = InodeNo(21);

/// A fresh copy of the sample, in memory.
pub fn sample() -> Files {
    let mut session = Session::new(Environment::for_tests());
    session.sample_on_demand = true;
    session.files().unwrap()
}

pub fn path(text: &str) -> ImagePath {
    ImagePath::plain(text.as_bytes())
}

/// The path `<N>rest`.
pub fn path_from(start: InodeNo, rest: &str) -> ImagePath {
    ImagePath { start: Some(start), text: format!("<{start}>{rest}").into_bytes() }
}

/// Makes a symbolic link.
pub fn symlink(files: &Files, name: &str, target: &str) -> InodeNo {
    let link = NewNode { target: target.as_bytes(), ..NewNode::of(FileType::Symlink) };
    files.create(&path(name), &link).unwrap()
}
