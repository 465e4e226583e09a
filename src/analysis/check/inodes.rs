//! Finding an inode among those that the census has seen.

use crate::base::InodeNo;
use crate::fs::{Census, Seen};

/// Where an inode is in the census, which is sorted by number.
pub fn position(census: &Census, number: InodeNo) -> Option<usize> {
    census.inodes.binary_search_by_key(&number, |seen| seen.number).ok()
}

/// [`position`], trying the one after `last` first. A directory's entries tend to name one inode
/// after another.
pub fn position_after(census: &Census, number: InodeNo, last: usize) -> Option<usize> {
    match census.inodes.get(last + 1) {
        Some(seen) if seen.number == number => Some(last + 1),
        _ => position(census, number),
    }
}

pub fn seen(census: &Census, number: InodeNo) -> Option<&Seen> {
    Some(&census.inodes[position(census, number)?])
}

/// The first directory that was found to name an inode.
pub fn parent_of(census: &Census, number: InodeNo) -> Option<InodeNo> {
    seen(census, number)?.parent
}
