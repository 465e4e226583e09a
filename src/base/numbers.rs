//! Inode numbers, block numbers and runs of blocks.

use std::fmt;
use std::ops::{Add, Range};

pub const KIB: u64 = 1024;
pub const MIB: u64 = 1024 * KIB;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InodeNo(pub u32);

/// A block of the file system, counted from its start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BlockNo(pub u64);

/// Consecutive blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    pub start: BlockNo,
    pub count: u64,
}

impl Run {
    pub fn new(start: BlockNo, count: u64) -> Run {
        Run { start, count }
    }

    pub fn end(self) -> BlockNo {
        self.start + self.count
    }

    pub fn range(self) -> Range<u64> {
        self.start.0..self.end().0
    }

    pub fn contains(self, block: BlockNo) -> bool {
        self.range().contains(&block.0)
    }

    pub fn overlaps(self, other: Run) -> bool {
        !overlap(&self.range(), &other.range()).is_empty()
    }

    pub fn covers(self, other: Run) -> bool {
        self.start <= other.start && other.start < self.end() && other.end() <= self.end()
    }

    /// "block 7" or "blocks 7-9".
    pub fn label(self) -> String {
        format!("block{} {self}", if self.count == 1 { "" } else { "s" })
    }
}

/// What two ranges share, which may be nothing.
pub fn overlap(a: &Range<u64>, b: &Range<u64>) -> Range<u64> {
    let start = a.start.max(b.start);
    start..a.end.min(b.end).max(start)
}

impl From<BlockNo> for Run {
    fn from(block: BlockNo) -> Run {
        Run::new(block, 1)
    }
}

impl From<Range<u64>> for Run {
    fn from(range: Range<u64>) -> Run {
        Run::new(BlockNo(range.start), range.end.saturating_sub(range.start))
    }
}

/// Saturates: a number from an image may be anything, and the largest is out of every range.
impl Add<u64> for BlockNo {
    type Output = BlockNo;
    fn add(self, count: u64) -> BlockNo {
        BlockNo(self.0.saturating_add(count))
    }
}

impl fmt::Display for InodeNo {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Display for BlockNo {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Display for Run {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.count {
            0 | 1 => self.start.fmt(f),
            count => f.pad(&format!("{}-{}", self.start, self.start + (count - 1))),
        }
    }
}
