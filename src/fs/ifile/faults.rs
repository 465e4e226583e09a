//! What can go wrong on ifile.

use super::layout::{INODES, LONG_BITMAP};
use crate::base::{Advice, BlockNo, FileBlock, InodeNo};

errors! {
    pub enum Fault {
        Invalid NoSuchLayout => "--bitmap-blocks is 1 or {LONG_BITMAP}";
        Limit OtherSize => "an ifile disk is always 64M; leave SIZE out";
        ReadOnly TooSmall => "cannot write: the image is under 64 MiB";
        Invalid NoDirectory [Advice::See { command: "ls -l", shows: "the inodes" }]
            => "ifile has no directory on disk";
        Unsupported NoSuperblock [Advice::See { command: "info", shows: "its fixed geometry" }]
            => "ifile has no superblock";
        Invalid NoSuchInode { inode: InodeNo }
            => "there is no inode {inode}; they are 0 to {}", INODES - 1;
        Limit NotANumber => "ifile names are inode numbers, 0 to {}", INODES - 1;
        Full NoFreeInode => "all {INODES} inodes are in use";
        Invalid NotData { block: BlockNo } => "block {block} is not a data block";
    }
}

messages! {
    /// What `check` can find.
    pub enum Flaw {
        ImageSize { found: u64, right: u64 } => "the image has {found} bytes, not {right}";
        TooLarge { size: u64 } => "its size is {size}, but 512 pointers reach only 2 MiB";
        NoHead { size: u64, last: u64 }
            => "has no head block; at size {size}, pointers 0 to {last} must be allocated";
        NoBlock { missing: FileBlock, size: u64, last: u64 }
            => "has no block for pointer {missing}; at size {size}, pointers 0 to {last} must be \
                allocated";
        SpareBlocks { size: u64 } => "has more blocks than its size of {size} needs";
        OwnBitSet { block: BlockNo }
            => "bit {block} is set; the bits of the inode table and bitmap stay clear";
    }
}
