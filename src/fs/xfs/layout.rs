//! The records of XFS. All numbers are big-endian, but for the checksums of version 5.

use crate::base::record::{BitRange, Encoding};

pub const SIGNATURE: &[u8] = b"XFSB";

pub const HAS_TYPES: u64 = 0x1;
pub const SPARSE_INODES: u64 = 0x2;
pub const NEEDS_REPAIR: u64 = 0x10;
pub const KNOWN_FEATURES: u64 = 0x1ff;
pub const FEATURE_NAMES: &[(u64, &str)] = &[
    (HAS_TYPES, "ftype"),
    (SPARSE_INODES, "sparse_inodes"),
    (0x4, "meta_uuid"),
    (0x8, "bigtime"),
    (NEEDS_REPAIR, "needs_repair"),
    (0x20, "nrext64"),
    (0x40, "exchange"),
    (0x80, "parent"),
    (0x100, "metadir"),
];
pub const FREE_INODE_TREE: u64 = 0x1;
pub const OWNER_TREE: u64 = 0x2;
pub const REFLINK: u64 = 0x4;
pub const WRITING_NAMES: &[(u64, &str)] = &[
    (FREE_INODE_TREE, "finobt"),
    (OWNER_TREE, "rmapbt"),
    (REFLINK, "reflink"),
    (0x8, "inobtcount"),
];
/// In the version, and in version 4's second word of features.
pub const SECOND_DIRECTORIES: u64 = 0x2000;
pub const IGNORES_CASE: u64 = 0x4000;
pub const OLD_HAS_TYPES: u64 = 0x200;

record! {
    pub mod superblock {
        MAGIC @ 0 "sb_magicnum" Text(4) => "XFSB";
        BLOCK_SIZE @ 4 "sb_blocksize" Be(4) => "bytes in a block";
        BLOCKS @ 8 "sb_dblocks" Be(8) => "blocks in all";
        REALTIME @ 16 "sb_rblocks" Be(8) => "blocks on a real-time device";
        UUID @ 32 "sb_uuid" Uuid => "tells it from other volumes";
        LOG @ 48 "sb_logstart" Be(8) => "where the log is; 0 if on another device";
        ROOT @ 56 "sb_rootino" Be(8) => "the root's inode";
        GROUP_BLOCKS @ 84 "sb_agblocks" Be(4) => "blocks in an allocation group";
        GROUPS @ 88 "sb_agcount" Be(4) => "how many of those there are";
        LOG_BLOCKS @ 96 "sb_logblocks" Be(4) => "blocks in the log";
        VERSION @ 100 "sb_versionnum" Be(2), Hex => "4 or 5, and old features";
        SECTOR_SIZE @ 102 "sb_sectsize" Be(2) => "bytes in a group's header";
        INODE_SIZE @ 104 "sb_inodesize" Be(2) => "bytes in an inode";
        LABEL @ 108 "sb_fname" Text(12) => "the volume's name";
        INODE_BITS @ 123 "sb_inopblog" Be(1) => "bits for an inode within its block";
        GROUP_BITS @ 124 "sb_agblklog" Be(1) => "bits for a block within its group";
        INODES @ 128 "sb_icount" Be(8) => "inodes made so far";
        FREE_INODES @ 136 "sb_ifree" Be(8) => "those that are free";
        FREE_BLOCKS @ 144 "sb_fdblocks" Be(8) => "free blocks";
        DIRECTORY_LOG @ 192 "sb_dirblklog" Be(1) => "blocks in a directory's, as a power of 2";
        OLD_FEATURES @ 200 "sb_features2" Be(4), Hex => "more features of version 4";
        WRITING @ 212 "sb_features_ro_compat" Be(4), Flags(WRITING_NAMES) => "what a writer must know";
        FEATURES @ 216 "sb_features_incompat" Be(4), Flags(FEATURE_NAMES) => "what a reader must know";
        CHECKSUM @ 224 "sb_crc" Le(4), Hex => "of its sector";
    }
}

record! {
    /// A group's header for free space.
    pub mod agf {
        MAGIC @ 0 "agf_magicnum" Text(4) => "XAGF";
        GROUP @ 8 "agf_seqno" Be(4) => "which group this is";
        LENGTH @ 12 "agf_length" Be(4) => "blocks in it";
        BY_PLACE @ 16 "agf_bno_root" Be(4) => "the tree of free runs, by place";
        BY_SIZE @ 20 "agf_cnt_root" Be(4) => "the same, by size";
        OWNERS @ 24 "agf_rmap_root" Be(4) => "the tree of who has each block";
        SPARE @ 48 "agf_flcount" Be(4) => "blocks set aside for those trees";
        FREE @ 52 "agf_freeblks" Be(4) => "free blocks";
        LONGEST @ 56 "agf_longest" Be(4) => "the longest free run";
        SHARED @ 88 "agf_refcount_root" Be(4) => "the tree of shared blocks";
        CHECKSUM @ 216 "agf_crc" Le(4), Hex => "of its sector";
    }
}
record! {
    /// A group's header for inodes.
    pub mod agi {
        MAGIC @ 0 "agi_magicnum" Text(4) => "XAGI";
        GROUP @ 8 "agi_seqno" Be(4) => "which group this is";
        INODES @ 16 "agi_count" Be(4) => "inodes made in it";
        ROOT @ 20 "agi_root" Be(4) => "the tree of their chunks";
        FREE @ 28 "agi_freecount" Be(4) => "those that are free";
        CHECKSUM @ 312 "agi_crc" Le(4), Hex => "of its sector";
        FREE_ROOT @ 328 "agi_free_root" Be(4) => "the tree of chunks with a free one";
    }
}
record! {
    /// How a block of any B+tree starts.
    pub mod node {
        MAGIC @ 0 "bb_magic" Text(4) => "which tree it is of";
        LEVEL @ 4 "bb_level" Be(2) => "0 in a leaf";
        COUNT @ 6 "bb_numrecs" Be(2) => "records or keys in it";
    }
}

pub const LOCAL: u64 = 1;
pub const LIST: u64 = 2;
pub const TREE: u64 = 3;
const FORK_NAMES: &[(u64, &str)] =
    &[(0, "device"), (LOCAL, "local"), (LIST, "extents"), (TREE, "btree")];
pub const IS_REALTIME: u64 = 0x1;
pub const BIG_TIMES: u64 = 0x8;
pub const LARGE_COUNTS: u64 = 0x10;
const FLAG_NAMES: &[(u64, &str)] = &[
    (0x1, "dax"),
    (0x2, "reflink"),
    (0x4, "cowextsize"),
    (BIG_TIMES, "bigtime"),
    (LARGE_COUNTS, "nrext64"),
];
/// Where the two forks start, in an inode of version 4 and of 5.
pub const CORE_SIZES: [usize; 2] = [100, 176];

record! {
    pub mod inode {
        MAGIC @ 0 "di_magic" Text(2) => "IN";
        MODE @ 2 "di_mode" Be(2), Octal => "type and permissions";
        VERSION @ 4 "di_version" Be(1) => "3 has a checksum";
        FORMAT @ 5 "di_format" Be(1), Choice(FORK_NAMES) => "what its data fork holds";
        OLD_LINKS @ 6 "di_onlink" Be(2) => "its names, in version 1";
        UID @ 8 "di_uid" Be(4) => "owner";
        GID @ 12 "di_gid" Be(4) => "group";
        LINKS @ 16 "di_nlink" Be(4) => "names that it has";
        LARGE_EXTENTS @ 24 "di_big_nextents" Be(8) => "extents of data, with nrext64";
        ACCESSED @ 32 "di_atime" Be(8), Hex => "when it was read";
        MODIFIED @ 40 "di_mtime" Be(8), Hex => "when it was written";
        CHANGED @ 48 "di_ctime" Be(8), Hex => "when the inode changed";
        SIZE @ 56 "di_size" Be(8) => "bytes in the file";
        BLOCKS @ 64 "di_nblocks" Be(8) => "blocks that it holds";
        EXTENTS @ 76 "di_nextents" Be(4) => "extents of data; with nrext64, of attributes";
        ATTRIBUTE_EXTENTS @ 80 "di_anextents" Be(2) => "extents of attributes";
        FORK_OFFSET @ 82 "di_forkoff" Be(1) => "where the attribute fork starts, in eights";
        ATTRIBUTE_FORMAT @ 83 "di_aformat" Be(1), Choice(FORK_NAMES) => "what that holds";
        FLAGS @ 90 "di_flags" Be(2), Hex => "such as immutable";
        GENERATION @ 92 "di_gen" Be(4) => "tells it from earlier files here";
    }
}
record! {
    /// What version 5 adds to an inode.
    pub mod inode_5 {
        CHECKSUM @ 100 "di_crc" Le(4), Hex => "of the whole inode";
        FLAGS @ 120 "di_flags2" Be(8), Flags(FLAG_NAMES) => "newer flags";
        BORN @ 144 "di_crtime" Be(8), Hex => "when it was made";
        NUMBER @ 152 "di_ino" Be(8) => "its own number";
    }
}

const fn bits(low: u8, count: u8) -> Encoding {
    Encoding::Bits(BitRange { width: 8, is_big_endian: true, low, count })
}
pub const EXTENT_SIZE: usize = 16;

record! {
    /// 128 bits. The block's top nine lie between these, and are 0 on any disk below 32 PiB.
    pub mod extent {
        IS_UNWRITTEN @ 0 "unwritten" bits(63, 1) => "1 if it reads as zeros";
        FIRST @ 0 "startoff" bits(9, 54) => "its first block of the file";
        START @ 8 "startblock" bits(21, 43) => "the group and its block there";
        COUNT @ 8 "blockcount" bits(0, 21) => "blocks in it";
    }
}
record! {
    /// An entry in a directory's block. Its type and its own offset follow.
    pub mod entry {
        INODE @ 0 "inumber" Be(8) => "the file's inode";
        LENGTH @ 8 "namelen" Be(1) => "bytes in the name";
        NAME @ 9 "name" Text(0) => "the file's name";
    }
}
record! {
    /// An entry of a directory that fits its inode. Its type and its inode follow.
    pub mod short_entry {
        LENGTH @ 0 "namelen" Be(1) => "bytes in the name";
        OFFSET @ 1 "offset" Be(2) => "where it would be in a block";
        NAME @ 3 "name" Text(0) => "the file's name";
    }
}
