//! Block groups. The disk is cut into groups, and each keeps its own books: a bitmap of its blocks,
//! a bitmap of its inodes, a table of those inodes, and a descriptor that counts what is free.
//!
//! This file has the descriptors, and `bitmaps` the bitmaps. `blocks` and `inodes` are the two
//! allocators, which keep a file's inode near its directory and its data near its inode. `survey`
//! looks at all groups at once.

mod bitmaps;
mod blocks;
mod damaged;
mod full;
mod goals;
mod inodes;
mod survey;

pub use damaged::Lost;
pub use full::FullGroups;
pub use goals::FileAllocator;

use super::Ext;
use super::records::checksum::Checksums;
use super::records::descriptor::{self, BLOCKS_UNINITIALISED, INODES_UNINITIALISED, wide};
use super::records::features::FLEX_BG;
use crate::base::{Advice, BlockNo, Result, Role, Run};
use crate::fs::ext::records::geometry::GroupParts;

errors! {
    pub enum Fault {
        Corrupt Checksum { group: u32 } [Advice::IgnoreChecksums]
            => "the descriptor of group {group} fails its checksum";
        Corrupt Misplaced { group: u32, table: Role, block: BlockNo, room: Run }
            => "group {group} has its {} at block {block}, outside blocks {room}", table.kind();
        Corrupt Overlap { group: u32, one: Role, block: BlockNo, other: Role }
            => "in group {group}, the {one} at block {block} overlaps the {other}";
    }
}

impl Fault {
    pub fn group(&self) -> u32 {
        let (Fault::Checksum { group }
        | Fault::Misplaced { group, .. }
        | Fault::Overlap { group, .. }) = self;
        *group
    }
}

/// What a group's descriptor says.
pub struct Group {
    pub number: u32,
    pub block_bitmap: BlockNo,
    pub inode_bitmap: BlockNo,
    pub inode_table: Run,
    /// A cluster is one block, except with ext4's `bigalloc`.
    pub free_clusters: u64,
    pub free_inodes: u64,
    pub directories: u64,
    pub flags: u64,
    /// How many inodes from the start of the table have ever been written.
    pub initialised_inodes: u64,
    pub block_bitmap_sum: u64,
    pub inode_bitmap_sum: u64,
    pub is_intact: bool,
}

impl Group {
    pub fn tables(&self) -> [(Run, Role); 3] {
        [
            (self.block_bitmap.into(), Role::BlockBitmap(Some(self.number))),
            (self.inode_bitmap.into(), Role::InodeBitmap(Some(self.number))),
            (self.inode_table, Role::InodeTable(None)),
        ]
    }

    /// Whether the block bitmap has been written. If not, no file has blocks in the group.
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
        self.raw_group_in(self.geometry.descriptor_place(number).0, number)
    }

    /// Reads a descriptor, unchecked, from this block of the table or of a backup.
    pub(super) fn raw_group_in(&self, block: BlockNo, number: u32) -> Result<Group> {
        let geometry = &self.geometry;
        let (_, place) = geometry.descriptor_place(number);
        let record = &self.volume.block(block, Role::Descriptors)?[place];

        // The "uninitialised" marks count only under a checksum, and a backup's are stale.
        let is_lazy = geometry.checksums != Checksums::None && geometry.source_group == 0;
        let flags = if is_lazy { descriptor::FLAGS.get(record) } else { 0 };
        let mut initialised_inodes = u64::from(geometry.inodes_per_group);
        if flags & INODES_UNINITIALISED != 0 {
            initialised_inodes = 0;
        } else if is_lazy {
            initialised_inodes = initialised_inodes.saturating_sub(wide::UNUSED_INODES.get(record));
        }

        Ok(Group {
            number,
            block_bitmap: BlockNo(wide::BLOCK_BITMAP.get(record)),
            inode_bitmap: BlockNo(wide::INODE_BITMAP.get(record)),
            inode_table: Run::new(BlockNo(wide::INODE_TABLE.get(record)), geometry.table_blocks()),
            free_clusters: wide::FREE_BLOCKS.get(record),
            free_inodes: wide::FREE_INODES.get(record),
            directories: wide::DIRECTORIES.get(record),
            flags,
            initialised_inodes,
            block_bitmap_sum: wide::BLOCK_BITMAP_SUM.get(record),
            inode_bitmap_sum: wide::INODE_BITMAP_SUM.get(record),
            is_intact: geometry.checksums.descriptor_is_intact(number, record),
        })
    }

    /// Reads a descriptor, and checks its checksum and the places of its tables.
    pub(super) fn group(&self, number: u32) -> Result<Group> {
        let group = self.raw_group(number)?;
        if let Some(lost) = self.damaged_groups.get(&number) {
            return Ok(lost.hide_in(group));
        }
        if !group.is_intact {
            self.volume.bad_checksum(Fault::Checksum { group: number })?;
        }

        let room = self.room_for_tables(number);
        for (run, table) in group.tables() {
            let is_inside = self.is_in_its_room(number, run);
            ensure!(is_inside, Fault::Misplaced { group: number, table, block: run.start, room });
        }
        Ok(group)
    }

    /// The blocks in which a group's tables may lie: its own, or with `flex_bg` any group's.
    pub(super) fn room_for_tables(&self, group: u32) -> Run {
        let geometry = &self.geometry;
        if geometry.has(FLEX_BG) { geometry.valid_blocks() } else { geometry.group_blocks(group) }
    }

    pub(super) fn is_in_its_room(&self, group: u32, table: Run) -> bool {
        self.room_for_tables(group).covers(table) && table.start > self.geometry.superblock_block(0)
    }

    /// All of a group's own structures.
    pub(super) fn group_layout(&self, group: &Group) -> GroupParts {
        let mut parts = self.geometry.group_header(group.number);
        parts.extend(group.tables());
        parts
    }

    /// Fails if a descriptor cannot be followed, or two of the group's structures claim one block.
    pub(super) fn check_group_layout(&self, group: u32) -> Result<()> {
        let parts = self.group_layout(&self.group(group)?);
        for (index, &(run, one)) in parts.iter().enumerate() {
            for &(earlier, other) in &parts[..index] {
                let overlap = Fault::Overlap { group, one, block: run.start, other };
                ensure!(!earlier.overlaps(run), overlap);
            }
        }
        Ok(())
    }

    pub(super) fn edit_group(&self, number: u32, edit: impl FnOnce(&mut [u8])) -> Result<()> {
        let (block, place) = self.geometry.descriptor_place(number);
        self.volume.modify(block, Role::Descriptors, |bytes| {
            let record = &mut bytes[place];
            edit(record);
            self.geometry.checksums.seal_descriptor(number, record);
        })
    }

    pub(in crate::fs::ext) fn descriptor_bytes(&self, group: u32) -> Result<Vec<u8>> {
        let (block, place) = self.geometry.descriptor_place(group);
        Ok(self.volume.block(block, Role::Descriptors)?[place].to_vec())
    }
}
