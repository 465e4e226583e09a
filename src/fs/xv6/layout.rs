//! xv6's on-disk records.

use crate::base::record::Field;
use crate::base::{BlockNo, InodeNo};

pub const SUPERBLOCK: BlockNo = BlockNo(1);
/// The bytes of it that any layout uses.
pub const SUPERBLOCK_SIZE: usize = 32;
/// The first block after the superblock.
pub const FIRST_AREA: BlockNo = BlockNo(2);
pub const MAGIC: u64 = 0x1020_3040;
/// xv6 itself has used the first two. Students try the others.
pub const BLOCK_SIZES: [u64; 4] = [512, 1024, 2048, 4096];

pub const ROOT: InodeNo = InodeNo(1);
pub const INODE_SIZE: u64 = 64;
/// An entry has 16 bits for the number.
pub const MOST_INODES: u64 = 1 << 16;
pub const ENTRY_SIZE: usize = 16;
/// The kernel keeps link counts and device numbers in 16 signed bits.
pub const LARGEST_SHORT: u32 = i16::MAX as u32;
/// The kernel's paths have 128 bytes, with the zero that ends them.
pub const LONGEST_TARGET: usize = 127;

// The types of inode. The last comes from the symbolic-link lab.
pub const FREE: u64 = 0;
pub const DIRECTORY: u64 = 1;
pub const FILE: u64 = 2;
pub const DEVICE: u64 = 3;
pub const SYMLINK: u64 = 4;
const TYPE_NAMES: &[(u64, &str)] = &[
    (FREE, "free"),
    (DIRECTORY, "directory"),
    (FILE, "file"),
    (DEVICE, "device"),
    (SYMLINK, "symbolic link"),
];

record! {
    /// The superblock on x86. The older layouts stop after three words, or four.
    pub mod superblock {
        SIZE @ 0 "size" Le(4) => "blocks in the file system";
        NBLOCKS @ 4 "nblocks" Le(4) => "blocks for data";
        NINODES @ 8 "ninodes" Le(4) => "inodes, with the unused inode 0";
        NLOG @ 12 "nlog" Le(4) => "blocks of the log, with its header";
        LOGSTART @ 16 "logstart" Le(4) => "where the log's header is";
        INODESTART @ 20 "inodestart" Le(4) => "where the inode table starts";
        BMAPSTART @ 24 "bmapstart" Le(4) => "where the bitmap starts";
    }
}
record! {
    /// On RISC-V this word comes first, and the others follow it.
    pub mod riscv {
        MAGIC @ 0 "magic" Le(4), Hex => "says that this is xv6";
    }
}
record! {
    pub mod dinode {
        TYPE @ 0 "type" Le(2), Choice(super::TYPE_NAMES) => "0 if the inode is free";
        MAJOR @ 2 "major" Le(2) => "of a device: which driver";
        MINOR @ 4 "minor" Le(2) => "of a device: which unit";
        NLINK @ 6 "nlink" Le(2) => "entries that name it, except \".\"";
        SIZE @ 8 "size" Le(4) => "in bytes";
        ADDRS @ 12 "addrs" Array(13, 4) => "direct blocks, then indirect";
    }
}
record! {
    pub mod dirent {
        INUM @ 0 "inum" Le(2) => "0 if the slot is free";
        NAME @ 2 "name" Text(14) => "ends at a zero, or fills the slot";
    }
}
record! {
    pub mod logheader {
        COUNT @ 0 "n" Le(4) => "blocks committed; 0 once installed";
        HOMES @ 4 "block" Array(0, 4) => "where each block of the log belongs";
    }
}

/// The word of the log's header that says where this block of the log belongs.
pub fn home_field(index: u64) -> Field {
    Field { offset: logheader::HOMES.offset + 4 * index as usize, ..logheader::COUNT }
}
