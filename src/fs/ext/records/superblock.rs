//! The superblock: 1,024 bytes at byte 1024, whatever the block size.

pub use fields::*;

use super::features::{BIT_64, COMPATIBLE, Features, INCOMPATIBLE, READ_ONLY};
use crate::base::ByteOffset;

pub const START: ByteOffset = ByteOffset(1024);
pub const SIZE: usize = 1024;
pub const EXT_MAGIC: u64 = 0xef53;
pub const HURD: u64 = 1;
pub const CLEAN: u64 = 1;
pub const HAS_ERRORS: u64 = 2;
pub const SIGNED_HASH: u64 = 1;
pub const UNSIGNED_HASH: u64 = 2;
/// The one encoding that there is, UTF-8 with Unicode 12.1, and the flag that bars other names.
pub const UTF_8: u64 = 1;
pub const STRICT: u64 = 1;

const STATES: &[(u64, &str)] = &[(CLEAN, "clean"), (HAS_ERRORS, "errors"), (4, "orphans")];
const SYSTEMS: &[(u64, &str)] =
    &[(0, "Linux"), (HURD, "Hurd"), (2, "Masix"), (3, "FreeBSD"), (4, "Lites")];
const REACTIONS: &[(u64, &str)] = &[(1, "continue"), (2, "remount read-only"), (3, "panic")];
const FLAG_NAMES: &[(u64, &str)] =
    &[(SIGNED_HASH, "signed_hash"), (UNSIGNED_HASH, "unsigned_hash")];
pub const HASHES: &[(u64, &str)] = &[(0, "legacy"), (1, "half MD4"), (2, "TEA")];

record! {
    mod fields {
        INODES @ 0x00 "s_inodes_count" Le(4) => "inodes in all";
        BLOCKS @ 0x04 "s_blocks_count" Le(4) => "blocks in all";
        RESERVED_BLOCKS @ 0x08 "s_r_blocks_count" Le(4) => "blocks kept for root";
        FREE_BLOCKS @ 0x0c "s_free_blocks_count" Le(4) => "free blocks";
        FREE_INODES @ 0x10 "s_free_inodes_count" Le(4) => "free inodes";
        FIRST_DATA_BLOCK @ 0x14 "s_first_data_block" Le(4) => "where group 0 starts";
        LOG_BLOCK_SIZE @ 0x18 "s_log_block_size" Le(4) => "block size is 1024 << this";
        LOG_CLUSTER_SIZE @ 0x1c "s_log_cluster_size" Le(4) => "likewise for clusters";
        BLOCKS_PER_GROUP @ 0x20 "s_blocks_per_group" Le(4) => "blocks in a group";
        CLUSTERS_PER_GROUP @ 0x24 "s_clusters_per_group" Le(4) => "bits in a block bitmap";
        INODES_PER_GROUP @ 0x28 "s_inodes_per_group" Le(4) => "inodes in a group";
        MOUNT_TIME @ 0x2c "s_mtime" Le(4), Time => "last mounted";
        WRITE_TIME @ 0x30 "s_wtime" Le(4), Time => "last written";
        MOUNTS @ 0x34 "s_mnt_count" Le(2) => "mounts since the last check";
        MOST_MOUNTS @ 0x36 "s_max_mnt_count" Le(2) => "mounts between checks";
        MAGIC @ 0x38 "s_magic" Le(2), Hex => "marks ext2, 3 and 4";
        STATE @ 0x3a "s_state" Le(2), Flags(STATES) => "how it was left";
        ON_ERROR @ 0x3c "s_errors" Le(2), Choice(REACTIONS) => "what to do on an error";
        MINOR_REVISION @ 0x3e "s_minor_rev_level" Le(2) => "minor revision";
        CHECK_TIME @ 0x40 "s_lastcheck" Le(4), Time => "last checked";
        CHECK_INTERVAL @ 0x44 "s_checkinterval" Le(4) => "seconds between checks";
        CREATOR @ 0x48 "s_creator_os" Le(4), Choice(SYSTEMS) => "system that made it";
        REVISION @ 0x4c "s_rev_level" Le(4) => "0 lacks the fields below";
        RESERVED_UID @ 0x50 "s_def_resuid" Le(2) => "user of the kept blocks";
        RESERVED_GID @ 0x52 "s_def_resgid" Le(2) => "group of the kept blocks";
        FIRST_INODE @ 0x54 "s_first_ino" Le(4) => "first inode for files";
        INODE_SIZE @ 0x58 "s_inode_size" Le(2) => "bytes in an inode";
        GROUP @ 0x5a "s_block_group_nr" Le(2) => "group of this copy";
        COMPAT @ 0x5c "s_feature_compat" Le(4), Flags(COMPATIBLE) => "may be ignored";
        INCOMPAT @ 0x60 "s_feature_incompat" Le(4), Flags(INCOMPATIBLE)
            => "a reader must know these";
        RO_COMPAT @ 0x64 "s_feature_ro_compat" Le(4), Flags(READ_ONLY)
            => "a writer must know these";
        UUID @ 0x68 "s_uuid" Uuid => "names the file system";
        LABEL @ 0x78 "s_volume_name" Text(16) => "label";
        LAST_MOUNTED @ 0x88 "s_last_mounted" Text(64) => "last mount point";
        SPARE_DIRECTORY_BLOCKS @ 0xcd "s_prealloc_dir_blocks" Le(1) => "given to a new directory";
        RESERVED_DESCRIPTORS @ 0xce "s_reserved_gdt_blocks" Le(2) => "room for more groups";
        JOURNAL_UUID @ 0xd0 "s_journal_uuid" Uuid => "names an external journal";
        JOURNAL_INODE @ 0xe0 "s_journal_inum" Le(4) => "inode of the journal";
        LAST_ORPHAN @ 0xe8 "s_last_orphan" Le(4) => "deleted but still open";
        HASH_SEED @ 0xec "s_hash_seed" Uuid => "for indexed directories";
        HASH @ 0xfc "s_def_hash_version" Le(1), Choice(HASHES) => "for indexed directories";
        JOURNAL_BACKUP @ 0xfd "s_jnl_backup_type" Le(1) => "1 if s_jnl_blocks is filled in";
        DESCRIPTOR_SIZE @ 0xfe "s_desc_size" Le(2) => "a 64bit descriptor's bytes";
        MOUNT_OPTIONS @ 0x100 "s_default_mount_opts" Le(4), Hex => "default mount options";
        FIRST_META_GROUP @ 0x104 "s_first_meta_bg" Le(4) => "where meta_bg takes over";
        MADE @ 0x108 "s_mkfs_time" Le(4), Time => "made";
        JOURNAL_BLOCKS @ 0x10c "s_jnl_blocks" Array(17, 4) => "copy of the journal's map and size";
        BLOCKS_HIGH @ 0x150 "s_blocks_count_hi" Le(4) => "blocks, high 32 bits";
        RESERVED_BLOCKS_HIGH @ 0x154 "s_r_blocks_count_hi" Le(4) => "kept blocks, high 32 bits";
        FREE_BLOCKS_HIGH @ 0x158 "s_free_blocks_hi" Le(4) => "free blocks, high 32 bits";
        LEAST_EXTRA @ 0x15c "s_min_extra_isize" Le(2) => "every inode's extra bytes";
        WANTED_EXTRA @ 0x15e "s_want_extra_isize" Le(2) => "a new inode's extra bytes";
        FLAGS @ 0x160 "s_flags" Le(4), Flags(FLAG_NAMES) => "miscellaneous";
        MMP_BLOCK @ 0x168 "s_mmp_block" Le(8) => "guards against two mounts";
        LOG_FLEX @ 0x174 "s_log_groups_per_flex" Le(1) => "log2 of groups kept together";
        CHECKSUM_TYPE @ 0x175 "s_checksum_type" Le(1) => "1 is CRC-32C";
        USER_QUOTA @ 0x240 "s_usr_quota_inum" Le(4) => "inode of user quotas";
        GROUP_QUOTA @ 0x244 "s_grp_quota_inum" Le(4) => "inode of group quotas";
        OVERHEAD @ 0x248 "s_overhead_clusters" Le(4) => "never free for files";
        BACKUP_GROUPS @ 0x24c "s_backup_bgs" Array(2, 4) => "with sparse_super2, the copies";
        PROJECT_QUOTA @ 0x26c "s_prj_quota_inum" Le(4) => "inode of project quotas";
        CHECKSUM_SEED @ 0x270 "s_checksum_seed" Le(4), Hex => "starts every checksum";
        ENCODING @ 0x27c "s_encoding" Le(2) => "of case-folded names; 1 is UTF-8";
        ENCODING_FLAGS @ 0x27e "s_encoding_flags" Le(2) => "1 bars invalid names";
        ORPHAN_FILE @ 0x280 "s_orphan_file_inum" Le(4) => "inode that lists orphans";
        CHECKSUM @ 0x3fc "s_checksum" Le(4), Hex => "CRC-32C of the superblock";
    }
}

pub fn features(superblock: &[u8]) -> Features {
    Features {
        compatible: COMPAT.get(superblock),
        incompatible: INCOMPAT.get(superblock),
        read_only: RO_COMPAT.get(superblock),
    }
}

pub fn free_blocks(superblock: &[u8]) -> u64 {
    let is_wide = features(superblock).has(BIT_64);
    let high = if is_wide { FREE_BLOCKS_HIGH.get(superblock) } else { 0 };
    high << 32 | FREE_BLOCKS.get(superblock)
}

pub fn add_free_blocks(superblock: &mut [u8], change: i64) {
    if !features(superblock).has(BIT_64) {
        return FREE_BLOCKS.add(superblock, change);
    }
    let total = free_blocks(superblock).saturating_add_signed(change);
    FREE_BLOCKS.set(superblock, total);
    FREE_BLOCKS_HIGH.set(superblock, total >> 32);
}

pub fn set_features(superblock: &mut [u8], features: Features) {
    COMPAT.set(superblock, features.compatible);
    INCOMPAT.set(superblock, features.incompatible);
    RO_COMPAT.set(superblock, features.read_only);
}
