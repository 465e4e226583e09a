//! Block groups. Each has a descriptor that says where its bitmaps and inode table are.

pub use fields::*;

use super::Ext;
use super::checksum::Checksums;
use super::features::FLEX_BG;
use crate::base::record::Field;
use crate::base::{BlockNo, Result, Run};
use crate::fs::bitmap;
use crate::volume::{Block, Role};

const INODES_UNINITIALISED: u64 = 1;
const BLOCKS_UNINITIALISED: u64 = 2;
pub const FLAG_NAMES: &[(u64, &str)] = &[
    (INODES_UNINITIALISED, "inode_uninit"),
    (BLOCKS_UNINITIALISED, "block_uninit"),
    (4, "table_zeroed"),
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
#[inline(always)]
fn both(record: &[u8], low: Field, high: Field) -> u64 {
    high.get(record) << (8 * low.width()) | low.get(record)
}

pub struct Group {
    pub number: u32,
    pub block_bitmap: BlockNo,
    pub inode_bitmap: BlockNo,
    pub inode_table: Run,
    pub free_clusters: u64,
    pub free_inodes: u64,
    pub directories: u64,
    pub flags: u64,
    /// How many inodes from the start of the table have ever been written.
    pub initialised_inodes: u64,
    pub block_bitmap_sum: u64,
    pub inode_bitmap_sum: u64,
    pub intact: bool,
}

impl Group {
    pub fn tables(&self) -> [(Run, Role); 3] {
        [
            (self.block_bitmap.into(), Role::BlockBitmap(Some(self.number))),
            (self.inode_bitmap.into(), Role::InodeBitmap(self.number)),
            (self.inode_table, Role::InodeTable(None)),
        ]
    }

    /// Otherwise the group holds only the file system's own structures.
    pub fn has_block_bitmap(&self) -> bool {
        self.flags & BLOCKS_UNINITIALISED == 0
    }

    pub fn has_inode_bitmap(&self) -> bool {
        self.flags & INODES_UNINITIALISED == 0
    }
}

impl Ext {
    /// A descriptor as it stands, right or wrong.
    pub(super) fn raw_group(&self, number: u32) -> Result<Group> {
        let geometry = &self.geometry;
        let (block, offset) = geometry.descriptor_place(number);
        let bytes = self.volume.block(block, Role::Descriptors)?;
        let record = &bytes[offset..][..geometry.descriptor_size];
        // The "uninitialised" marks count only under a checksum, and a backup's are stale.
        let lazy = geometry.checksums != Checksums::None && geometry.source_group == 0;
        let flags = if lazy { FLAGS.get(record) } else { 0 };
        let unused = match flags & INODES_UNINITIALISED {
            0 if lazy => both(record, UNUSED_INODES, UNUSED_INODES_HIGH),
            0 => 0,
            _ => u64::MAX,
        };
        Ok(Group {
            number,
            block_bitmap: BlockNo(both(record, BLOCK_BITMAP, BLOCK_BITMAP_HIGH)),
            inode_bitmap: BlockNo(both(record, INODE_BITMAP, INODE_BITMAP_HIGH)),
            inode_table: Run::new(
                BlockNo(both(record, INODE_TABLE, INODE_TABLE_HIGH)),
                geometry.table_blocks(),
            ),
            free_clusters: both(record, FREE_BLOCKS, FREE_BLOCKS_HIGH),
            free_inodes: both(record, FREE_INODES, FREE_INODES_HIGH),
            directories: both(record, DIRECTORIES, DIRECTORIES_HIGH),
            flags,
            initialised_inodes: u64::from(geometry.inodes_per_group).saturating_sub(unused),
            block_bitmap_sum: both(record, BLOCK_BITMAP_SUM, BLOCK_BITMAP_SUM_HIGH),
            inode_bitmap_sum: both(record, INODE_BITMAP_SUM, INODE_BITMAP_SUM_HIGH),
            intact: geometry.checksums.descriptor_is_intact(number, record),
        })
    }

    /// A descriptor that can be followed.
    pub(super) fn group(&self, number: u32) -> Result<Group> {
        let group = self.raw_group(number)?;
        ensure!(group.intact, Corrupt, "the descriptor of group {number} fails its checksum");
        let room = match self.geometry.features.has(FLEX_BG) {
            true => self.geometry.valid_blocks(),
            false => self.geometry.group_blocks(number),
        };
        for (run, role) in group.tables() {
            let (what, start) = (role.name().replace('_', " "), run.start);
            let inside = room.covers(run) && start > self.geometry.superblock_block(0);
            ensure!(
                inside,
                Corrupt,
                "group {number} has its {what} at block {start}, outside blocks {room}"
            );
        }
        Ok(group)
    }

    /// All of a group's own structures.
    pub(super) fn group_layout(&self, group: &Group) -> Vec<(Run, Role)> {
        let mut parts = self.geometry.group_header(group.number);
        parts.extend(group.tables());
        parts
    }

    /// Fails if two of a group's structures claim one block.
    pub(super) fn check_apart(&self, group: &Group) -> Result<()> {
        let parts = self.group_layout(group);
        for (index, (run, role)) in parts.iter().enumerate() {
            if let Some((_, other)) =
                parts[..index].iter().find(|(earlier, _)| earlier.overlaps(*run))
            {
                bail!(
                    Corrupt,
                    "in group {}, the {role} at block {} overlaps the {other}",
                    group.number,
                    run.start
                );
            }
        }
        Ok(())
    }

    pub(super) fn edit_group(&self, number: u32, edit: impl FnOnce(&mut [u8])) -> Result<()> {
        let (block, offset) = self.geometry.descriptor_place(number);
        self.volume.modify(block, Role::Descriptors, |bytes| {
            edit(&mut bytes[offset..][..self.geometry.descriptor_size])
        })
    }

    pub(super) fn block_bitmap(&self, group: &Group) -> Result<Block> {
        self.volume.block(group.block_bitmap, Role::BlockBitmap(Some(group.number)))
    }

    /// All clear if it has not been written yet.
    pub(super) fn inode_bitmap(&self, group: &Group) -> Result<Block> {
        if group.has_inode_bitmap() {
            return self.volume.block(group.inode_bitmap, Role::InodeBitmap(group.number));
        }
        let mut map = vec![0; self.geometry.block_size as usize];
        bitmap::fill(
            &mut map,
            self.geometry.inodes_per_group.into()..8 * self.geometry.block_size,
            true,
        );
        Ok(map.into())
    }
}
