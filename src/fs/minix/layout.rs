//! Minix's on-disk records, in their three versions.

use crate::base::record::Field;
use crate::base::{BlockNo, InodeNo};

/// The superblock is at this byte, whatever the size of a block.
pub const SUPERBLOCK_AT: u64 = 1024;
pub const SUPERBLOCK_SIZE: u64 = 32;
/// The only block size before version 3.
pub const SMALL_BLOCK: u64 = 1024;
pub const LARGEST_BLOCK: u64 = 32_768;
/// A zone has at most 2 to this power blocks.
pub const LARGEST_SHIFT: u64 = 10;
pub const INODE_MAP: BlockNo = BlockNo(2);
pub const ROOT: InodeNo = InodeNo(1);
pub const DIRECT_ZONES: usize = 7;
/// The kernels keep a size in 32 signed bits.
pub const LARGEST_FILE: u64 = i32::MAX as u64;

// The bits of i_mode, and of s_state.
pub const TYPE_MASK: u64 = 0o170000;
pub const PERMISSIONS: u64 = 0o007777;
pub const VALID: u64 = 1;
pub const HAS_ERRORS: u64 = 2;
/// The bits of s_flags for features that MINIX 3 must understand before it mounts a disk.
pub const MANDATORY_FEATURES: u64 = 0xff00;

record! {
    /// The superblock of versions 1 and 2.
    pub mod super1 {
        INODES @ 0 "s_ninodes" Le(2) => "inodes";
        SHORT_ZONES @ 2 "s_nzones" Le(2) => "zones, in version 1";
        IMAP_BLOCKS @ 4 "s_imap_blocks" Le(2) => "blocks of the inode bitmap";
        ZMAP_BLOCKS @ 6 "s_zmap_blocks" Le(2) => "blocks of the zone bitmap";
        FIRST_ZONE @ 8 "s_firstdatazone" Le(2) => "first zone of data";
        SHIFT @ 10 "s_log_zone_size" Le(2) => "log2 of the blocks in a zone";
        MAX_SIZE @ 12 "s_max_size" Le(4) => "largest file";
        MAGIC @ 16 "s_magic" Le(2), Hex => "version and length of names";
        STATE @ 18 "s_state" Le(2) => "Linux only: 1 clean, 2 errors";
        ZONES @ 20 "s_zones" Le(4) => "zones, in version 2";
    }
}
record! {
    pub mod super3 {
        INODES @ 0 "s_ninodes" Le(4) => "inodes";
        IMAP_BLOCKS @ 6 "s_imap_blocks" Le(2) => "blocks of the inode bitmap";
        ZMAP_BLOCKS @ 8 "s_zmap_blocks" Le(2) => "blocks of the zone bitmap";
        FIRST_ZONE @ 10 "s_firstdatazone" Le(2) => "first zone of data; 0 if too large";
        SHIFT @ 12 "s_log_zone_size" Le(2) => "log2 of the blocks in a zone";
        FLAGS @ 14 "s_flags" Le(2), Hex => "MINIX 3 only: 1 clean";
        MAX_SIZE @ 16 "s_max_size" Le(4) => "largest file";
        ZONES @ 20 "s_zones" Le(4) => "zones";
        MAGIC @ 24 "s_magic" Le(2), Hex => "says that this is version 3";
        BLOCK_SIZE @ 28 "s_blocksize" Le(2) => "bytes in a block";
        DISK_VERSION @ 30 "s_disk_version" Le(1) => "unused";
    }
}
record! {
    /// An inode of version 1.
    pub mod inode1 {
        MODE @ 0 "i_mode" Le(2), Octal => "type and permissions";
        UID @ 2 "i_uid" Le(2) => "owner";
        SIZE @ 4 "i_size" Le(4) => "in bytes";
        MTIME @ 8 "i_mtime" Le(4), Time => "last written";
        GID @ 12 "i_gid" Le(1) => "group";
        LINKS @ 13 "i_nlinks" Le(1) => "entries that name it";
        ZONE @ 14 "i_zone" Array(9, 2) => "7 direct, single, double indirect";
    }
}
record! {
    /// An inode of versions 2 and 3.
    pub mod inode2 {
        MODE @ 0 "i_mode" Le(2), Octal => "type and permissions";
        LINKS @ 2 "i_nlinks" Le(2) => "entries that name it";
        UID @ 4 "i_uid" Le(2) => "owner";
        GID @ 6 "i_gid" Le(2) => "group";
        SIZE @ 8 "i_size" Le(4) => "in bytes";
        ATIME @ 12 "i_atime" Le(4), Time => "last read";
        MTIME @ 16 "i_mtime" Le(4), Time => "last written";
        CTIME @ 20 "i_ctime" Le(4), Time => "inode last changed";
        ZONE @ 24 "i_zone" Array(10, 4) => "7 direct, single, double, triple";
    }
}
record! {
    /// An entry of versions 1 and 2. The magic number says whether names have 14 bytes or 30.
    pub mod entry1 {
        INODE @ 0 "inode" Le(2) => "0 if the slot is free";
        NAME @ 2 "name" Text(30) => "ends at a zero, or fills the slot";
    }
}
record! {
    pub mod entry3 {
        INODE @ 0 "inode" Le(4) => "0 if the slot is free";
        NAME @ 4 "name" Text(60) => "ends at a zero, or fills the slot";
    }
}
record! {
    pub mod zone_map {
        BITS @ 0 "zone" Bitmap(0) => "a bit for each zone; set if used";
    }
}

/// A record's fields as a big-endian machine stores them.
pub const fn swapped<const N: usize>(fields: &[Field]) -> [Field; N] {
    let mut all = [fields[0]; N];
    let mut index = 0;
    while index < N {
        all[index] = fields[index].big_endian();
        index += 1;
    }
    all
}
