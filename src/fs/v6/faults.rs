//! What can go wrong on V6.

use super::layout::{MOST_BLOCKS, MOST_ENTRIES};
use crate::base::text::quoted;
use crate::base::{BlockNo, Error, Run};

errors! {
    pub enum Fault {
        Invalid NotData { block: BlockNo } => "block {block} is not a data block";
        Full NoFreeInode { inodes: u64 } => "all {inodes} inodes are in use";
        Limit DirectoryFull => "a V6 directory holds at most {MOST_ENTRIES} entries";
        Limit DeviceNumber => "V6 device numbers are at most 255";
        Limit TooManyBlocks => "V6 has at most {MOST_BLOCKS} blocks, just under 32M";
        Limit TooManyInodes => "V6 has at most 65535 inodes";
        Limit TooSmall { least: u64 } => "this V6 file system needs at least {least} blocks";
        Corrupt BadFreeBlock { block: BlockNo } => "the free list holds block {block}";
        Corrupt ListTooLong { block: BlockNo, count: u64 }
            => "block {block} counts {count} free blocks of 100";
    }
}

messages! {
    /// What `check` can find.
    pub enum Flaw {
        InodeCacheTooLong { count: u64 } => "s_ninode is {count}, but s_inode has 100 entries";
        NoEndMark
            => "s_nfree is 0; V6's icheck expects a full disk to have s_nfree 1 and s_free[0] 0";
        ShortImage { present: u64, blocks: u64 }
            => "the image has only {present} of its {blocks} blocks";

        NotLarge { size: u64 }
            => "its size is {size}, but without the large flag a file ends at 4096 bytes";
        WrongLargeFlag { is_set: bool }
            => "its large flag is {}, but only the other reading of its addresses fits its size",
                if *is_set { "set" } else { "clear" };
        BlocksPastSize { size: u64 } => "has blocks past its size of {size}";
        PastImage { run: Run } => "uses {}, past the end of the image", run.label();
        PartEntry { size: u64 } => "its size is {size}, not whole 16-byte entries";
        EntryPastSize { name: Vec<u8> }
            => "has an entry {} past its size, which V6's dcheck counts", quoted(name);
        JunkAfterName { name: Vec<u8> }
            => "its entry {} has junk after the name; V6 compares all 14 bytes", quoted(name);

        ListUnreadable { cause: Error } => "the free list cannot be followed ({cause})";
        EarlyEndMark => "the free list has a 0, its end mark, in mid-list";
        FreeNotData { block: BlockNo } => "the free list holds block {block}, not a data block";
        FreedTwice { block: BlockNo }
            => "block {block} is on the free list twice; it was freed twice";
    }
}
