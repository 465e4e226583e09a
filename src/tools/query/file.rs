//! One file, as `stat`, `ls`, `find` and `tree` report it.

use std::rc::Rc;

use crate::base::{About, Result};
use crate::fs::{FileSystem, FileType, Inode, content};

/// A file, and the path that it was reached by.
///
/// A link's target and the count of a file's blocks are its *details*. They may lie outside the
/// inode and cost more reads, so they are fetched only when a view asks for them.
#[derive(Clone, Copy)]
pub struct NamedFile<'a> {
    fs: &'a dyn FileSystem,
    pub path: &'a [u8],
    pub inode: &'a Inode,
}

impl<'a> NamedFile<'a> {
    pub(super) fn new(fs: &'a dyn FileSystem, path: &'a [u8], inode: &'a Inode) -> NamedFile<'a> {
        NamedFile { fs, path, inode }
    }

    /// The last name in the path, or the whole path if it has no names, as `/` has none.
    pub fn name(&self) -> &'a [u8] {
        let mut names = self.path.rsplit(|byte| *byte == b'/');
        names.find(|name| !name.is_empty()).unwrap_or(self.path)
    }

    /// Where it points, if it is a symbolic link that can be read.
    pub fn target(&self) -> Option<Vec<u8>> {
        if self.inode.kind != FileType::Symlink {
            return None;
        }
        content::read_link(self.fs, self.inode).ok()
    }

    /// The disk space that the file uses, in 512-byte sectors, or `None` if damage hides it.
    pub fn sectors(&self) -> Option<u64> {
        content::sectors_held(self.fs, self.inode).ok()
    }

    /// Fails if damage hides a detail. A view that shows the details reports this as a problem.
    pub fn check_details(&self) -> Result<()> {
        content::check_details(self.fs, self.inode).about(self.path)
    }
}

/// What `stat` and `fstat` report: a [`NamedFile`] that owns its parts.
pub struct Status {
    pub(super) fs: Rc<dyn FileSystem>,
    pub(super) path: Vec<u8>,
    pub(super) inode: Inode,
}

impl Status {
    /// The file that it describes.
    pub fn file(&self) -> NamedFile<'_> {
        NamedFile::new(&*self.fs, &self.path, &self.inode)
    }
}
