//! The image's half of `edit`: copying a file out, and writing back what has changed in the copy.
//!
//! The file is changed in place, so it keeps its inode and all that goes with that. Blocks that are
//! the same are not written, so holes stay holes.

use std::fs::File;
use std::ops::Range;
use std::path::Path;

use super::compare::bytes::{self, Bytes, HostBytes, ImageBytes};
use super::files::check_regular;
use super::{Files, Follow, ImagePath};
use crate::base::{About, Error, MIB, Result};
use crate::fs::{Inode, Next, content};
use crate::host::platform;

errors! {
    enum Fault {
        Invalid ChangedMeanwhile => "was changed by another program during the edit";
        Invalid CopyNotAFile => "is no longer a regular file";
    }
}

/// A file as it was when the edit began.
pub struct Original {
    pub path: ImagePath,
    /// `None` if there was no such file.
    pub inode: Option<Inode>,
}

impl Files {
    /// The regular file at a path, if there is one. Fails if it may not be written.
    pub fn original(&self, path: &ImagePath) -> Result<Original> {
        let inode = match self.resolve(path, Follow::Yes) {
            Ok(inode) => Some(inode),
            Err(error) if matches!(error.cause(), Error::NotFound) => None,
            Err(error) => return Err(error),
        };
        if let Some(inode) = &inode {
            check_regular(inode).about(path)?;
            self.fs.check_may_write(inode.number, false).about(path)?;
        }
        Ok(Original { path: path.clone(), inode })
    }

    /// Fills an empty host file with the original's bytes and holes.
    pub fn copy_out(&self, original: &Original, copy: &File) -> Result<()> {
        let Some(inode) = &original.inode else { return Ok(()) };
        let mut buffer = Vec::new();
        content::segments(&*self.fs, inode, 0..inode.size, &mut |segment| {
            if segment.stored.is_none() {
                return Ok(());
            }
            segment.each_chunk(&*self.fs, &mut buffer, &mut |offset, chunk| {
                platform::write_all_at(copy, offset, chunk).about("its copy")
            })
        })
        .and_then(|()| copy.set_len(inode.size).about("its copy"))
        .about(&original.path)
    }

    /// Makes the file equal to the copy. If it already is, nothing is written.
    pub fn write_back(&self, original: &Original, copy: &Path) -> Result<()> {
        ensure!(
            copy.metadata().about(copy)?.is_file(),
            Error::from(Fault::CopyNotAFile).about(copy)
        );
        let mut copy = HostBytes::open(copy)?;
        let path = &original.path;

        let state = |inode: &Inode| (inode.number, inode.size, inode.modified, inode.changed);
        let now = self.original(path)?;
        if now.inode.as_ref().map(state) != original.inode.as_ref().map(state) {
            bail!(Error::from(Fault::ChangedMeanwhile).about(path));
        }

        let file = match now.inode {
            Some(file) => file,
            None if copy.size == 0 => return Ok(()),
            None => self.file_for_writing(path, false)?,
        };
        let changed = self.changed_ranges(&file, &mut copy, path)?;
        self.patch(&file, &mut copy, changed).about(path)
    }

    /// The parts of the copy that must be written.
    fn changed_ranges(
        &self,
        file: &Inode,
        copy: &mut HostBytes,
        path: &ImagePath,
    ) -> Result<Vec<Range<u64>>> {
        // Zeros past the old end need no writing, if the format can leave a hole for them.
        let size = copy.size;
        let compared = if self.fs.rules().space.holes { size } else { size.min(file.size) };
        let block_size = self.fs.volume().block_size() as usize;

        let mut ranges: Vec<Range<u64>> = Vec::new();
        let mut add = |range: Range<u64>| match ranges.last_mut() {
            Some(last) if last.end == range.start => last.end = range.end,
            _ => ranges.push(range),
        };

        let mut old = ImageBytes::new(&*self.fs, file, path.into());
        let cancel = &self.environment().cancel;
        bytes::search_differences(
            &mut old,
            copy,
            compared,
            cancel,
            &mut |mut offset, old, new| {
                for (old, new) in old.chunks(block_size).zip(new.chunks(block_size)) {
                    let end = offset + new.len() as u64;
                    if old != new {
                        add(offset..end);
                    }
                    offset = end;
                }
                Ok(Next::GoOn)
            },
        )?;

        add(compared..size);
        Ok(ranges)
    }

    /// Writes those parts, and gives the file the copy's size.
    fn patch(&self, file: &Inode, copy: &mut HostBytes, ranges: Vec<Range<u64>>) -> Result<()> {
        if copy.size < file.size || copy.size > file.size && self.fs.rules().space.holes {
            self.truncate(file.number, copy.size)?;
        }

        let mut chunk = Vec::new();
        for range in ranges {
            for offset in range.clone().step_by(MIB as usize) {
                self.environment().cancel.check()?;
                chunk.resize(MIB.min(range.end - offset) as usize, 0);
                copy.read(offset, &mut chunk)?;
                self.write_all(file.number, offset, &chunk)?;
            }
        }
        Ok(())
    }
}
