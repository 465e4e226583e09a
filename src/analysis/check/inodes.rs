//! Finding an inode among those that the census has seen.

use crate::base::InodeNo;
use crate::fs::{Census, Seen};

/// Where an inode is in the census, which is sorted by number.
pub fn position(census: &Census, number: InodeNo) -> Option<usize> {
    census.inodes.binary_search_by_key(&number, |seen| seen.number).ok()
}

/// [`position`], with a guess first. A directory's inodes tend to lie near the one at `last`, with
/// no free ones between.
pub fn position_after(census: &Census, number: InodeNo, last: usize) -> Option<usize> {
    let distance = number.0.wrapping_sub(census.inodes.get(last)?.number.0).cast_signed();
    let guess = last.wrapping_add_signed(distance as isize);
    match census.inodes.get(guess) {
        Some(seen) if seen.number == number => Some(guess),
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
