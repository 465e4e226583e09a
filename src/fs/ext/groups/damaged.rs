//! Making the best of a damaged group descriptor, so that `check` can go on to the rest.
//! Every other command refuses to follow one.

use super::Group;
use crate::base::{Result, Role};
use crate::fs::ext::Ext;
use crate::fs::ext::records::descriptor::{BLOCKS_UNINITIALISED, INODES_UNINITIALISED};

/// Which tables of a group cannot be where its descriptor says. None, if only its checksum is bad.
#[derive(Clone, Copy, Default)]
pub struct Lost {
    pub block_bitmap: bool,
    pub inode_bitmap: bool,
    pub inode_table: bool,
}

impl Lost {
    pub(super) fn includes(self, role: Role) -> bool {
        match role {
            Role::BlockBitmap(_) => self.block_bitmap,
            Role::InodeBitmap(_) => self.inode_bitmap,
            Role::InodeTable(_) => self.inode_table,
            _ => false,
        }
    }

    /// The group as if what is lost had never been written, so that nothing reads it.
    pub(super) fn hide_in(self, mut group: Group) -> Group {
        if self.block_bitmap {
            group.flags |= BLOCKS_UNINITIALISED;
        }
        if self.inode_bitmap {
            group.flags |= INODES_UNINITIALISED;
        }
        if self.inode_table {
            group.initialised_inodes = 0;
        }
        group
    }
}

impl Ext {
    /// A table is lost if it lies outside its room, or on another of the group's structures.
    pub(in crate::fs::ext) fn find_lost_tables(&self, number: u32) -> Result<Lost> {
        let group = self.raw_group(number)?;
        let parts = self.group_layout(&group);
        let [block_bitmap, inode_bitmap, inode_table] = group.tables().map(|(run, role)| {
            !self.is_in_its_room(number, run)
                || parts.iter().any(|(other, its_role)| *its_role != role && other.overlaps(run))
        });
        Ok(Lost { block_bitmap, inode_bitmap, inode_table })
    }

    pub(in crate::fs::ext) fn lost_tables(&self, group: u32) -> Lost {
        self.damaged_groups.get(&group).copied().unwrap_or_default()
    }
}
