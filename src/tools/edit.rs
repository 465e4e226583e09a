//! The image's half of `edit`: writing back what has changed in a copy of a file.
//!
//! The file is changed in place, so it keeps its inode and all that goes with that. Blocks that are
//! the same are not written, so holes stay holes.

use std::ops::Range;

use super::compare::bytes::{self, Bytes, ImageBytes};
use crate::base::{About, Error, MIB, Result};
use crate::fs::{Inode, Next};
use crate::session::{Files, Follow, ImagePath, check_regular};

errors! {
    enum Fault {
        Invalid ChangedMeanwhile => "was changed by another program during the edit";
    }
}

/// A file as it was when the edit began.
pub struct Original {
    pub path: ImagePath,
    /// `None` if there was no such file.
    pub inode: Option<Inode>,
}

/// The regular file at a path, if there is one. Fails if it may not be written.
pub fn original(files: &Files, path: &ImagePath) -> Result<Original> {
    let inode = match files.resolve(path, Follow::Yes) {
        Ok(inode) => Some(inode),
        Err(error) if matches!(error.cause(), Error::NotFound) => None,
        Err(error) => return Err(error),
    };
    if let Some(inode) = &inode {
        check_regular(inode).about(path)?;
        files.fs.as_change()?.check_may_write(inode.number, false).about(path)?;
    }
    Ok(Original { path: path.clone(), inode })
}

/// Makes the file equal to the copy, which has `size` bytes. If it already is, nothing is written.
pub fn write_back(
    files: &Files,
    original: &Original,
    copy: &mut dyn Bytes,
    size: u64,
) -> Result<()> {
    let path = &original.path;

    let state = |inode: &Inode| (inode.number, inode.size, inode.modified, inode.changed);
    let now = self::original(files, path)?;
    if now.inode.as_ref().map(state) != original.inode.as_ref().map(state) {
        bail!(Error::from(Fault::ChangedMeanwhile).about(path));
    }

    let file = match now.inode {
        Some(file) => file,
        None if size == 0 => return Ok(()),
        None => files.file_for_writing(path, false)?,
    };
    let changed = changed_ranges(files, &file, copy, size, path)?;
    patch(files, &file, copy, size, changed).about(path)
}

/// The parts of the copy that must be written.
fn changed_ranges(
    files: &Files,
    file: &Inode,
    copy: &mut dyn Bytes,
    size: u64,
    path: &ImagePath,
) -> Result<Vec<Range<u64>>> {
    // Zeros past the old end need no writing, if the format can leave a hole for them.
    let compared = if files.fs.rules().space.holes { size } else { size.min(file.size) };
    let block_size = files.fs.volume().block_size() as usize;

    let mut ranges: Vec<Range<u64>> = Vec::new();
    let mut add = |range: Range<u64>| match ranges.last_mut() {
        Some(last) if last.end == range.start => last.end = range.end,
        _ => ranges.push(range),
    };

    let mut old = ImageBytes::new(&*files.fs, file, path.into());
    let cancel = &files.environment().cancel;
    bytes::search_differences(&mut old, copy, compared, cancel, &mut |mut offset, old, new| {
        for (old, new) in old.chunks(block_size).zip(new.chunks(block_size)) {
            let end = offset + new.len() as u64;
            if old != new {
                add(offset..end);
            }
            offset = end;
        }
        Ok(Next::GoOn)
    })?;

    add(compared..size);
    Ok(ranges)
}

/// Writes these ranges of the copy into the file, and gives the file the copy's size.
fn patch(
    files: &Files,
    file: &Inode,
    copy: &mut dyn Bytes,
    size: u64,
    ranges: Vec<Range<u64>>,
) -> Result<()> {
    if size < file.size || size > file.size && files.fs.rules().space.holes {
        files.truncate(file.number, size)?;
    }

    let mut chunk = Vec::new();
    for range in ranges {
        for offset in range.clone().step_by(MIB as usize) {
            files.environment().cancel.check()?;
            chunk.resize(MIB.min(range.end - offset) as usize, 0);
            copy.read(offset, &mut chunk)?;
            files.write_all(file.number, offset, &chunk)?;
        }
    }
    Ok(())
}
