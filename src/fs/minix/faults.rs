//! What can go wrong on Minix.

use super::layout::{LARGEST_BLOCK, LARGEST_FILE, LARGEST_SHIFT};
use crate::base::{BlockNo, InodeNo, Run};

errors! {
    pub enum Fault {
        Corrupt NoMagic => "there is no Minix magic number in the superblock";
        Corrupt BadBlockSize { size: u64 } => "the Minix superblock has blocks of {size} bytes";
        Corrupt BadShift { shift: u64 } => "the Minix superblock has zones of 2^{shift} blocks";
        Corrupt BadInodeCount { inodes: u64 } => "the Minix superblock has {inodes} inodes";
        Corrupt DataOverTable { first_zone: u64, least: u64 }
            => "the first data zone is {first_zone}, but there is none before {least}";
        Corrupt NoData { first_zone: u64, zones: u64 }
            => "the first data zone is {first_zone}, but there are only {zones} zones";
        Corrupt SmallMap { what: &'static str, blocks: u64, count: u64 }
            => "the {what} bitmap has {blocks} blocks, too few for {count} {what}s";
        Corrupt ZoneMarkedFree { zone: u64 }
            => "a file has zone {zone}, which the zone bitmap calls free";
        Corrupt InodeMarkedFree { inode: InodeNo }
            => "inode {inode} is in use, but the inode bitmap calls it free";
        Truncated NoTable { present: u64, table: Run }
            => "it has {present} blocks, and the inode table is {}", table.label();

        Invalid NotData { block: BlockNo } => "block {block} is not in a data zone";
        Full NoFreeInode { inodes: u64 } => "all {inodes} inodes are in use";
        Limit LargeFile => "a Minix file has at most {LARGEST_FILE} bytes";
        Limit DeviceNumber => "Minix device numbers are at most 255";
        Limit LargeGroup { most: u64 } => "a gid on this version of Minix is at most {most}";
        Unsupported BigEndian => "fsdive reads big-endian Minix disks, but does not change them";
        Unsupported Features { flags: u64 }
            => "s_flags asks for features that fsdive cannot write: {flags:#x}";

        Limit NameLength => "names have 14 or 30 bytes on minix1 and minix2, and 60 on minix3";
        Limit BlockSize => "minix3 blocks are a power of two from 1024 to {LARGEST_BLOCK} bytes";
        Limit ZoneSize => "a zone is a power of two from 1 to {} blocks", 1 << LARGEST_SHIFT;
        Limit TooMany { format: &'static str, most: u64, what: &'static str }
            => "{format} has at most {most} {what}";
        Limit TooSmall { least: u64 } => "this Minix file system needs at least {least} blocks";
    }
}

messages! {
    /// What `check` can find.
    pub enum Flaw {
        ShortImage { present: u64, blocks: u64 }
            => "the image has only {present} of its {blocks} blocks";
        MarkedWithErrors => "s_state says that Linux has met errors here";
        ReservedBit { what: &'static str }
            => "bit 0 of the {what} bitmap is clear; it stands for no {what}, and should be set";

        NoType { mode: u64 } => "its mode {mode:o} has no valid file type";
        TooLarge { size: u64, capacity: u64 } => "its size is {size}; its map ends at {capacity}";
        ZonesPastSize { size: u64 } => "has zones past its size of {size}";
        PastImage { run: Run } => "uses {}, past the end of the image", run.label();
        PartEntry { size: u64, entry: u64 } => "its size is {size}, not whole {entry}-byte entries";
        InodeMarkedFree
            => "is in use, but free according to the inode bitmap; a new file could take it";
        LeakedInode => "is not free according to the inode bitmap, yet it holds no file";
        LastInodeMarked => "is empty but marked as used, as early versions of mkfs left the last";
    }
}
