//! A block group's descriptor, which says where its bitmaps and inode table are.

pub use fields::*;

use crate::base::record::Field;

pub const INODES_UNINITIALISED: u64 = 1;
pub const BLOCKS_UNINITIALISED: u64 = 2;
pub const TABLE_ZEROED: u64 = 4;
pub const FLAG_NAMES: &[(u64, &str)] = &[
    (INODES_UNINITIALISED, "inode_uninit"),
    (BLOCKS_UNINITIALISED, "block_uninit"),
    (TABLE_ZEROED, "table_zeroed"),
];

record! {
    mod fields {
        BLOCK_BITMAP @ 0x00 "bg_block_bitmap" Le(4) => "block of the block bitmap";
        INODE_BITMAP @ 0x04 "bg_inode_bitmap" Le(4) => "block of the inode bitmap";
        INODE_TABLE @ 0x08 "bg_inode_table" Le(4) => "first block of the inodes";
        FREE_BLOCKS @ 0x0c "bg_free_blocks_count" Le(2) => "free blocks in the group";
        FREE_INODES @ 0x0e "bg_free_inodes_count" Le(2) => "free inodes in the group";
        DIRECTORIES @ 0x10 "bg_used_dirs_count" Le(2) => "directories in the group";
        FLAGS @ 0x12 "bg_flags" Le(2), Flags(FLAG_NAMES) => "parts not yet written";
        BLOCK_BITMAP_SUM @ 0x18 "bg_block_bitmap_csum" Le(2), Hex => "checksum, low 16 bits";
        INODE_BITMAP_SUM @ 0x1a "bg_inode_bitmap_csum" Le(2), Hex => "checksum, low 16 bits";
        UNUSED_INODES @ 0x1c "bg_itable_unused" Le(2) => "inodes never used, at the end";
        CHECKSUM @ 0x1e "bg_checksum" Le(2), Hex => "of this descriptor";
        BLOCK_BITMAP_HIGH @ 0x20 "bg_block_bitmap_hi" Le(4) => "high 32 bits";
        INODE_BITMAP_HIGH @ 0x24 "bg_inode_bitmap_hi" Le(4) => "high 32 bits";
        INODE_TABLE_HIGH @ 0x28 "bg_inode_table_hi" Le(4) => "high 32 bits";
        FREE_BLOCKS_HIGH @ 0x2c "bg_free_blocks_hi" Le(2) => "high 16 bits";
        FREE_INODES_HIGH @ 0x2e "bg_free_inodes_hi" Le(2) => "high 16 bits";
        DIRECTORIES_HIGH @ 0x30 "bg_used_dirs_hi" Le(2) => "high 16 bits";
        UNUSED_INODES_HIGH @ 0x32 "bg_itable_unused_hi" Le(2) => "high 16 bits";
        BLOCK_BITMAP_SUM_HIGH @ 0x38 "bg_block_csum_hi" Le(2), Hex => "high 16 bits";
        INODE_BITMAP_SUM_HIGH @ 0x3a "bg_inode_csum_hi" Le(2), Hex => "high 16 bits";
    }
}

/// A number whose upper half is in a second field, which only 64-byte descriptors have.
#[derive(Clone, Copy)]
pub struct Wide(Field, Field);

pub mod wide {
    use super::{Wide, fields as f};

    pub const BLOCK_BITMAP: Wide = Wide(f::BLOCK_BITMAP, f::BLOCK_BITMAP_HIGH);
    pub const INODE_BITMAP: Wide = Wide(f::INODE_BITMAP, f::INODE_BITMAP_HIGH);
    pub const INODE_TABLE: Wide = Wide(f::INODE_TABLE, f::INODE_TABLE_HIGH);
    pub const FREE_BLOCKS: Wide = Wide(f::FREE_BLOCKS, f::FREE_BLOCKS_HIGH);
    pub const FREE_INODES: Wide = Wide(f::FREE_INODES, f::FREE_INODES_HIGH);
    pub const DIRECTORIES: Wide = Wide(f::DIRECTORIES, f::DIRECTORIES_HIGH);
    pub const UNUSED_INODES: Wide = Wide(f::UNUSED_INODES, f::UNUSED_INODES_HIGH);
    pub const BLOCK_BITMAP_SUM: Wide = Wide(f::BLOCK_BITMAP_SUM, f::BLOCK_BITMAP_SUM_HIGH);
    pub const INODE_BITMAP_SUM: Wide = Wide(f::INODE_BITMAP_SUM, f::INODE_BITMAP_SUM_HIGH);
}

impl Wide {
    #[inline(always)]
    pub fn get(self, record: &[u8]) -> u64 {
        let Wide(low, high) = self;
        let upper = high.get_if_present(record).unwrap_or(0);
        upper << (8 * low.width()) | low.get(record)
    }

    #[inline(always)]
    pub fn set(self, record: &mut [u8], value: u64) {
        let Wide(low, high) = self;
        low.set(record, value);
        high.set_if_present(record, value >> (8 * low.width()));
    }

    /// Adds to a counter, which stops at its ends instead of wrapping.
    #[inline(always)]
    pub fn add(self, record: &mut [u8], change: i64) {
        let Wide(low, high) = self;
        let largest = if high.end() <= record.len() { u64::MAX } else { low.largest() };
        self.set(record, self.get(record).saturating_add_signed(change).min(largest));
    }
}
