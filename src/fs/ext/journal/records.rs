//! The journal's own blocks. Unlike the rest of ext, they are big-endian.

use std::ops::Range;

pub const MAGIC: u64 = 0xc03b_3998;
pub const DESCRIPTOR: u64 = 1;
pub const COMMIT: u64 = 2;
pub const SUPERBLOCK_1: u64 = 3;
pub const SUPERBLOCK_2: u64 = 4;
pub const REVOKE: u64 = 5;

/// The first kind of checksum: one CRC-32 in the commit block, of the whole transaction.
pub const CHECKSUM_1: u64 = 0x1;

pub const REVOKES: u64 = 0x1;
pub const WIDE: u64 = 0x2;
/// A commit block may reach the disk before the rest of its transaction.
pub const ASYNC_COMMIT: u64 = 0x4;
pub const CHECKSUM_2: u64 = 0x8;
pub const CHECKSUM_3: u64 = 0x10;
pub const FAST_COMMIT: u64 = 0x20;
pub const KNOWN_FEATURES: u64 = 0x3f;
pub const DEFAULT_FAST_BLOCKS: u64 = 256;
pub const FEWEST_BLOCKS: u64 = 1024;
pub const CRC_32C: u64 = 4;

/// The block began with the magic number, which was zeroed so as not to look like a header.
pub const ESCAPED: u64 = 1;
pub const SAME_UUID: u64 = 2;
pub const LAST_TAG: u64 = 8;

record! {
    pub mod header {
        SIGNATURE @ 0 "h_magic" Be(4) => "marks a journal block";
        TYPE @ 4 "h_blocktype" Be(4) => "which kind";
        SEQUENCE @ 8 "h_sequence" Be(4) => "its transaction";
        REVOKED_BYTES @ 12 "r_count" Be(4) => "in a revoke block, bytes used";
        COMMIT_SUM @ 16 "h_chksum" Be(4) => "in a commit block, its checksum";
        COMMIT_TIME @ 48 "h_commit_sec" Be(8) => "in a commit block, when it was written";
    }
}
record! {
    pub mod start {
        BLOCK_SIZE @ 12 "s_blocksize" Be(4) => "bytes in a block";
        LENGTH @ 16 "s_maxlen" Be(4) => "blocks in the journal";
        FIRST @ 20 "s_first" Be(4) => "where the ring starts";
        SEQUENCE @ 24 "s_sequence" Be(4) => "the first transaction to replay";
        HEAD @ 28 "s_start" Be(4) => "its block; 0 if there is none";
        ERROR @ 32 "s_errno" Be(4) => "why a kernel gave it up, or 0";
        OPTIONS @ 36 "s_feature_compat" Be(4) => "may be ignored";
        FEATURES @ 40 "s_feature_incompat" Be(4) => "a reader must know these";
        WRITER_FEATURES @ 44 "s_feature_ro_compat" Be(4) => "none are defined";
        UUID @ 48 "s_uuid" Uuid => "seeds the checksums";
        USERS @ 64 "s_nr_users" Be(4) => "file systems that share it";
        CHECKSUM_TYPE @ 80 "s_checksum_type" Be(1) => "4 is CRC-32C";
        FAST_BLOCKS @ 84 "s_num_fc_blks" Be(4) => "blocks kept for fast commits";
        CHECKSUM @ 252 "s_checksum" Be(4) => "of its first 1024 bytes";
    }
}
record! {
    pub mod tag {
        TARGET @ 0 "t_blocknr" Be(4) => "where the block belongs";
        SHORT_SUM @ 4 "t_checksum" Be(2) => "version 2 checksum";
        FLAGS @ 6 "t_flags" Be(2) => "escaped, same UUID, last";
        TARGET_HIGH @ 8 "t_blocknr_high" Be(4) => "high 32 bits";
        SUM @ 12 "t_checksum" Be(4) => "version 3 checksum";
    }
}

/// The size of a tag, which depends on the journal's features.
pub fn tag_size(features: u64) -> usize {
    let upper_half = if features & WIDE != 0 { 4 } else { 0 };
    let padding = if features & CHECKSUM_2 != 0 { 2 } else { 0 };
    if features & CHECKSUM_3 != 0 { 16 } else { 8 + upper_half + padding }
}

/// Where the tags are in a descriptor block.
pub fn tags_in(body: &[u8], features: u64) -> Vec<Range<usize>> {
    let size = tag_size(features);
    let mut places = Vec::new();
    let mut at = header::SEQUENCE.end();
    while let Some(tag) = body.get(at..at + size) {
        places.push(at..at + size);
        let flags = tag::FLAGS.get(tag);
        if flags & LAST_TAG != 0 {
            break;
        }
        at += size + if flags & SAME_UUID == 0 { start::UUID.width() } else { 0 };
    }
    places
}
