//! What can go wrong on ECS150FS.

use super::layout::{MOST_FORMATTED, SLOTS};
use crate::base::text::{counted, quoted};
use crate::base::{Advice, BlockNo, InodeNo};

errors! {
    pub enum Fault {
        Invalid NoSignature => "has no ECS150FS signature";
        Corrupt NoPossibleDisk => "the ECS150FS superblock describes no possible disk";
        ReadOnly Guessed => "cannot write: the superblock contradicts itself";
        ReadOnly Truncated => "cannot write: the image is truncated";
        Limit DataBlocks { count: u64 }
            => "a new ECS150FS has 1 to {MOST_FORMATTED} data blocks, not {count}";
        Limit RootFull => "the ECS150FS root directory holds at most {SLOTS} files";
        Invalid RootHasNoEntry [Advice::See { command: "dirents /", shows: "it" }]
            => "the root directory has no entry";
        Invalid NoSuchSlot { inode: InodeNo } => "there is no inode {inode}; they are 0 to {SLOTS}";
        Invalid NotInFat { block: BlockNo } => "block {block} is not one that the FAT hands out";
        Unsupported SlotNeedsName [Advice::Use { command: "touch" }]
            => "on ecs150 a slot is taken by giving it a name";
    }
}

errors! {
    /// Why a chain cannot be followed any further.
    pub enum ChainFault {
        Corrupt StartsAtZero => "its chain starts at index 0, which is reserved";
        Corrupt PastEnd { index: u16 } => "its chain leads to index {index}, past the FAT's end";
        Corrupt RunsIntoFree { index: u16 }
            => "its chain runs into FAT entry {index}, which is free";
        Corrupt Loops { index: u16 } => "its chain loops back to index {index}";
        Corrupt Shared { index: u16, other: Vec<u8> }
            => "its chain shares index {index} with {}", quoted(other);
        Corrupt TooShort => "its chain is too short for its size";
    }
}

messages! {
    pub enum Notice {
        Guessed { data_blocks: u64 }
            => "the superblock contradicts itself; assuming {data_blocks} data blocks";
        Truncated { present: u64, total: u64 }
            => "the image is truncated: it has {present} of its {total} blocks";
    }
}

messages! {
    /// What `check` can find.
    pub enum Flaw {
        Signature => "the signature is not ECS150FS";
        Overwritten { found: String }
            => "the superblock has been overwritten, and holds {found}; was a data block's index \
                used as a block of the disk, without adding data_start?";
        ReservedBlockUsed { block: BlockNo, found: String }
            => "data block 0 (block {block}) is reserved, but holds {found}; was a FAT entry of 0, \
                which means free, used as an index?";
        WrongField { field: &'static str, found: u64, right: u64, data_blocks: u64 }
            => "{field} is {found}, but with {data_blocks} data blocks it must be {right}";
        ImageSize { found: u64, right: u64 }
            => "the image has {found} bytes, but its blocks make {right}";
        SuperblockPadding => "the superblock's padding is not zeroed";

        ChainLength { size: u64, needed: u64, found: u64 }
            => "its size of {size} needs {}, but its chain has {found}", counted(*needed, "block");
        NoNul => "its name has no NUL; 15 bytes is the most";
        StaleName => "has stale bytes after its name";
        EntryPadding => "its entry's padding is not zeroed";

        FirstEntry { found: u16 }
            => "FAT entry 0 is {found:#x}; it is reserved and must be 0xffff";
        FatPadding => "there is junk after the last FAT entry";
    }
}
