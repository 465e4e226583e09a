//! Filling a new file. What is not written becomes a hole, if the format has holes.

use super::TreeBuilder;
use crate::base::{InodeNo, Result};
use crate::fs::{Inode, content};
use crate::session::Files;

/// An empty file that is being filled from its start to its end.
pub struct Filling<'a> {
    files: &'a Files,
    file: InodeNo,
    size: u64,
    /// Where the last write ended.
    end: u64,
}

impl<'a> TreeBuilder<'a> {
    /// Starts to fill a file. Fails at once if the format cannot hold one of this size.
    pub fn fill(&self, file: InodeNo, size: u64) -> Result<Filling<'a>> {
        self.files.check_size(size)?;
        Ok(Filling { files: self.files, file, size, end: 0 })
    }

    /// Fills `copy` with the bytes of another file in the image.
    pub fn copy_contents(&self, original: &Inode, copy: InodeNo) -> Result<()> {
        let fs = &*self.files.fs;
        let mut filling = self.fill(copy, original.size)?;
        let mut buffer = Vec::new();
        content::segments(fs, original, 0..original.size, &mut |segment| {
            if segment.is_hole() {
                return Ok(());
            }
            segment.each_chunk(fs, &mut buffer, &mut |offset, chunk| filling.write(offset, chunk))
        })?;
        filling.finish()
    }
}

impl Filling<'_> {
    /// Writes the next bytes that are not in a hole.
    pub fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.end = offset + bytes.len() as u64;
        self.files.write_all(self.file, offset, bytes)
    }

    /// Extends the file to its full size, which the writes do not reach if it ends in a hole.
    pub fn finish(self) -> Result<()> {
        if self.end < self.size {
            self.files.truncate(self.file, self.size)?;
        }
        Ok(())
    }
}
