//! The different kinds of number that say where something is. Each has a type of its own, so that
//! the compiler catches a block of a file that is used as a block of the disk.

use std::fmt;
use std::ops::{Add, Range, Sub};

pub const KIB: u64 = 1024;
pub const MIB: u64 = 1024 * KIB;

/// The number of an inode, which is a file's name inside the file system.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InodeNo(pub u64);

/// A block of the file system, counted from its start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BlockNo(pub u64);

/// A block of one file, counted from the file's start. Its block map turns this into a [`BlockNo`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FileBlock(pub u64);

/// A byte of a device or a volume, counted from its start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ByteOffset(pub u64);

impl BlockNo {
    /// Where the block starts in its volume.
    #[inline]
    pub fn start(self, block_size: u64) -> ByteOffset {
        ByteOffset(self.0.saturating_mul(block_size))
    }
}

impl FileBlock {
    /// The block that holds this byte of the file.
    #[inline]
    pub fn holding(position: u64, block_size: u64) -> FileBlock {
        FileBlock(position / block_size)
    }

    /// The blocks that hold any of these bytes of the file.
    #[inline]
    pub fn covering(bytes: &Range<u64>, block_size: u64) -> Range<FileBlock> {
        FileBlock(bytes.start / block_size)..FileBlock(bytes.end.div_ceil(block_size))
    }

    /// The byte of the file at which the block starts.
    #[inline]
    pub fn start(self, block_size: u64) -> u64 {
        self.0.saturating_mul(block_size)
    }
}

impl ByteOffset {
    /// The block that holds this byte.
    #[inline]
    pub fn block(self, block_size: u64) -> BlockNo {
        BlockNo(self.0 / block_size)
    }
}

/// Consecutive blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    pub start: BlockNo,
    pub count: u64,
}

impl Run {
    /// `count` blocks from `start` on.
    pub fn new(start: BlockNo, count: u64) -> Run {
        Run { start, count }
    }

    /// The first block after the run.
    pub fn end(self) -> BlockNo {
        self.start + self.count
    }

    /// The block numbers, as plain integers.
    pub fn range(self) -> Range<u64> {
        self.start.0..self.end().0
    }

    /// Whether the block is in the run.
    pub fn contains(self, block: BlockNo) -> bool {
        self.range().contains(&block.0)
    }

    /// Whether the two runs share a block.
    pub fn overlaps(self, other: Run) -> bool {
        !overlap(&self.range(), &other.range()).is_empty()
    }

    /// Whether all of `other` lies inside this run.
    pub fn covers(self, other: Run) -> bool {
        self.start <= other.start && other.start < self.end() && other.end() <= self.end()
    }

    /// "block 7" or "blocks 7-9".
    pub fn label(self) -> String {
        format!("block{} {self}", if self.count == 1 { "" } else { "s" })
    }
}

/// What two ranges share, which may be nothing.
pub fn overlap<T: Copy + Ord>(a: &Range<T>, b: &Range<T>) -> Range<T> {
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

/// A position plus a count is a position, and the difference of two positions is a count. Both
/// saturate: a number from an image may be anything, and the largest is out of every range.
macro_rules! position {
    ($($name:ident),+) => {$(
        impl Add<u64> for $name {
            type Output = $name;
            #[inline]
            fn add(self, count: u64) -> $name {
                $name(self.0.saturating_add(count))
            }
        }

        impl Sub for $name {
            type Output = u64;
            #[inline]
            fn sub(self, earlier: $name) -> u64 {
                self.0.saturating_sub(earlier.0)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    )+};
}

position!(BlockNo, FileBlock, ByteOffset);

impl fmt::Display for InodeNo {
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

/// The numbers that say which device a device file stands for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DeviceNumber {
    pub major: u32,
    pub minor: u32,
}

impl DeviceNumber {
    /// Linux's 32 bits: the minor's low 8, then the major's 12, then the minor's other 12.
    pub(crate) fn from_linux(bits: u32) -> DeviceNumber {
        DeviceNumber { major: bits >> 8 & 0xfff, minor: bits & 0xff | bits >> 12 & 0xf_ff00 }
    }
}
