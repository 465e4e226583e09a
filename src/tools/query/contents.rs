//! The bytes of a file, as `cat` and `read` report them.

use std::ops::Range;
use std::rc::Rc;

use crate::base::Result;
use crate::fs::{FileSystem, Inode, content};
use crate::session::Stride;

/// A range of a file's bytes, which have yet to be read from the disk.
pub struct Contents {
    pub(super) fs: Rc<dyn FileSystem>,
    pub(super) inode: Inode,
    pub(super) bytes: Range<u64>,
    pub(super) stride: Stride,
}

impl Contents {
    pub fn new(fs: Rc<dyn FileSystem>, inode: Inode, bytes: Range<u64>) -> Contents {
        Contents { fs, inode, bytes, stride: Stride::Runs }
    }

    /// How many bytes there are.
    pub fn length(&self) -> u64 {
        self.bytes.end - self.bytes.start
    }

    /// Reads the bytes in order, and lends them to `visit` a chunk at a time. One buffer serves
    /// every chunk, so a file of any size takes little memory.
    pub fn each_chunk(&self, mut visit: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let fs = &*self.fs;
        let mut rest = self.bytes.clone();
        if self.stride == Stride::Blocks {
            rest.start = content::read_by_block(fs, &self.inode, rest.clone(), &mut visit)?;
        }

        let mut buffer = Vec::new();
        content::segments(fs, &self.inode, rest, &mut |segment| {
            segment.each_chunk(fs, &mut buffer, &mut |_, chunk| visit(chunk))
        })
    }

    /// Fails unless every byte can be read.
    pub fn check_readable(&self) -> Result<()> {
        self.each_chunk(|_| Ok(()))
    }
}
