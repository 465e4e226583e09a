//! What this layer takes for granted about a format, beyond its `Limits`.
//!
//! Each assumption is one function, and no other code relies on it. They all hold for the formats
//! that we have. For a format that breaks one, that function must ask the format instead.

use std::borrow::Cow;

use super::path::is_dot_or_dot_dot;
use crate::base::{InodeNo, Notes, Result};
use crate::fs::{Inode, Read};

/// Names compare as bytes. Two names stand for the same entry if their keys are equal.
#[inline]
pub fn name_key<'a>(_fs: &dyn Read, name: &'a [u8]) -> Cow<'a, [u8]> {
    Cow::Borrowed(name)
}

/// A name may hold any byte that a path can spell, so only its length counts against it, and that
/// is measured in bytes.
pub fn name_length(_fs: &dyn Read, name: &[u8]) -> usize {
    name.len()
}

/// Where there are subdirectories, each has the entries `.` and `..`. Elsewhere those names are
/// like any other.
pub fn is_dot_entry(fs: &dyn Read, name: &[u8]) -> bool {
    is_dot_or_dot_dot(name) && fs.limits().subdirectories
}

/// Every directory but the root records its parent, in an entry called `..`.
pub fn recorded_parent(
    fs: &dyn Read,
    directory: &Inode,
    notes: &mut Notes,
) -> Result<Option<InodeNo>> {
    fs.lookup(directory, b"..", notes)
}

/// Every format that has times holds each second from 1970 to 2038.
pub fn surely_holds_time(_fs: &dyn Read, seconds: i64) -> bool {
    (0..1 << 31).contains(&seconds)
}

/// Files are given space in blocks of the volume. This is the size of one.
pub fn allocation_unit(fs: &dyn Read) -> u64 {
    fs.volume().block_size()
}

/// The most blocks that a file's block map can need. The file is `length` blocks long, and
/// `stretches` counts the blocks in each stretch of data between its holes.
///
/// A map is a tree of at most three levels, whose blocks hold at least 256 pointers each.
pub fn most_map_blocks(fs: &dyn Read, length: u64, stretches: impl Iterator<Item = u64>) -> u64 {
    const FEWEST_POINTERS: u64 = 256;
    /// Enough for the partly filled blocks of the map at both ends of a stretch.
    const AT_THE_ENDS: u64 = 9;

    if length <= fs.limits().direct_blocks {
        return 0;
    }

    // Over all levels, n/256 + n/256² + … is less than n/255.
    let mut most = 1;
    for blocks in stretches {
        most += blocks / (FEWEST_POINTERS - 1) + AT_THE_ENDS;
    }
    most
}
