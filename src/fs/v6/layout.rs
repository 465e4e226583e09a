//! V6's on-disk records.

use crate::base::{BlockNo, InodeNo, Result};

errors! {
    enum Fault {
        Corrupt ImpossibleSizes { inode_blocks: u64, blocks: u64 }
            => "the V6 superblock has {inode_blocks} blocks of inodes in {blocks} blocks";
    }
}

pub const BLOCK_SIZE: u64 = 512;
pub const SUPERBLOCK: BlockNo = BlockNo(1);
pub const FIRST_INODE_BLOCK: BlockNo = BlockNo(2);
pub const ROOT: InodeNo = InodeNo(1);

pub const INODE_SIZE: usize = 32;
pub const INODES_PER_BLOCK: u64 = 16;
pub const ENTRY_SIZE: usize = 16;
/// Numbers in each part of the free list, and in the cache of free inodes.
pub const LIST_LENGTH: usize = 100;

/// Block numbers have 16 bits, and sizes 24.
pub const MOST_BLOCKS: u64 = 65_535;
pub const MOST_INODE_BLOCKS: u64 = 4096;
pub const LARGEST_FILE: u64 = (1 << 24) - 1;
/// The kernel keeps the count in a signed byte, and searches directories with a 16-bit size.
pub const MOST_LINKS: u32 = 127;
pub const MOST_ENTRIES: u64 = 4095;

// The bits of i_mode.
pub const ALLOCATED: u64 = 0o100000;
pub const TYPE_MASK: u64 = 0o060000;
pub const DIRECTORY: u64 = 0o040000;
pub const CHARACTER_DEVICE: u64 = 0o020000;
pub const BLOCK_DEVICE: u64 = 0o060000;
pub const LARGE: u64 = 0o010000;
pub const PERMISSIONS: u64 = 0o007777;

record! {
    pub mod superblock {
        ISIZE @ 0 "s_isize" Le(2) => "blocks of inodes";
        FSIZE @ 2 "s_fsize" Le(2) => "blocks in the file system";
        NFREE @ 4 "s_nfree" Le(2) => "entries in use in s_free";
        FREE @ 6 "s_free" Array(100, 2) => "free blocks; [0] holds the next list";
        NINODE @ 206 "s_ninode" Le(2) => "entries in use in s_inode";
        INODE @ 208 "s_inode" Array(100, 2) => "some free inodes; only a hint";
        FLOCK @ 408 "s_flock" Le(1) => "free-list lock, in memory";
        ILOCK @ 409 "s_ilock" Le(1) => "inode-list lock, in memory";
        FMOD @ 410 "s_fmod" Le(1) => "modified, in memory";
        RONLY @ 411 "s_ronly" Le(1) => "mounted read-only, in memory";
        TIME @ 412 "s_time" Pdp, Time => "last update";
    }
}
record! {
    /// An inode as it is on the disk.
    pub mod dinode {
        MODE @ 0 "i_mode" Le(2), Octal => "allocated, type, large, permissions";
        NLINK @ 2 "i_nlink" Le(1) => "entries that name it";
        UID @ 3 "i_uid" Le(1) => "owner";
        GID @ 4 "i_gid" Le(1) => "group";
        SIZE_HIGH @ 5 "i_size_high" Le(1) => "size, high 8 bits";
        SIZE_LOW @ 6 "i_size" Le(2) => "size, low 16 bits";
        ADDR @ 8 "i_addr" Array(8, 2) => "data blocks, or indirect if large";
        ATIME @ 24 "i_atime" Pdp, Time => "last read";
        MTIME @ 28 "i_mtime" Pdp, Time => "last written";
    }
}
record! {
    pub mod entry {
        INODE @ 0 "inode" Le(2) => "0 if the slot is free";
        NAME @ 2 "name" Text(14) => "padded with zeros";
    }
}
record! {
    /// A free block that carries the next part of the free list.
    pub mod chain {
        NFREE @ 0 "nfree" Le(2) => "entries in use below";
        FREE @ 2 "free" Array(100, 2) => "free blocks; [0] holds the next list";
    }
}

/// The two numbers of the superblock from which the whole layout follows.
#[derive(Clone, Copy)]
pub struct Sizes {
    pub inode_blocks: u64,
    pub blocks: u64,
}

impl Sizes {
    /// Fails unless there is room for an inode table and some data.
    pub fn parse(bytes: &[u8]) -> Result<Sizes> {
        let inode_blocks = superblock::ISIZE.get(bytes);
        let blocks = superblock::FSIZE.get(bytes);
        let is_sane = (1..=MOST_INODE_BLOCKS).contains(&inode_blocks)
            && FIRST_INODE_BLOCK + inode_blocks < BlockNo(blocks);
        ensure!(is_sane, Fault::ImpossibleSizes { inode_blocks, blocks });
        Ok(Sizes { inode_blocks, blocks })
    }
}
