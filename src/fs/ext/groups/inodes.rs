//! Allocating and freeing inodes: the textbook's `ialloc` and `ifree`.
//!
//! A new file gets the lowest free inode in its directory's group, or in the next group with room.
//! As for blocks, the bitmap, the descriptor and the superblock all record it. Unlike Linux, we do
//! not spread directories over the groups. The caller is `make_inode`, in `files/lifetime.rs`.

use crate::base::{Advice, InodeNo, Result};
use crate::fs::common::bitmap;
use crate::fs::ext::Ext;
use crate::fs::ext::records::descriptor::wide;
use crate::fs::ext::records::{inode, superblock};

errors! {
    enum Fault {
        Full NoFreeInode { inodes: u32 } => "all {inodes} inodes are in use";
        Corrupt NotUnused { group: u32 } [Advice::RunCheck]
            => "group {group} counts inodes as never used that its bitmap marks as in use";
        Corrupt MarkedFree { inode: InodeNo } [Advice::RunCheck]
            => "inode {inode} is in use but marked free";
    }
}

impl Ext {
    /// Takes the lowest free inode of the first group from `start` that has one.
    pub(in crate::fs::ext) fn allocate_inode_near(
        &self,
        mut start: u32,
        is_directory: bool,
    ) -> Result<InodeNo> {
        loop {
            let candidate =
                self.full_of_inodes.borrow().next_candidate(start, self.geometry.groups);
            let Some(group) = candidate else {
                bail!(Fault::NoFreeInode { inodes: self.geometry.inodes })
            };
            if let Some(inode) = self.allocate_inode_in(group, is_directory)? {
                return Ok(inode);
            }
            self.full_of_inodes.borrow_mut().note_full(group);
            start = group;
        }
    }

    /// Takes the lowest free inode of one group, if it has any.
    pub(in crate::fs::ext) fn allocate_inode_in(
        &self,
        number: u32,
        is_directory: bool,
    ) -> Result<Option<InodeNo>> {
        let group = self.raw_group(number)?;
        let first = self.geometry.first_inode_of(number);
        let count = u64::from(self.geometry.inodes_per_group);

        // The reserved inodes are never given out, whatever their bits say.
        let reserved = self.geometry.first_inode.0.saturating_sub(first).min(count);
        let lowest = reserved.max(self.full_of_inodes.borrow().first_candidate_bit(number));
        let found = bitmap::find(&self.inode_bitmap(&group)?, lowest..count, false);
        let Some(bit) = found.filter(|_| group.free_inodes > 0) else { return Ok(None) };
        self.full_of_inodes.borrow_mut().note_first_free_bit(number, bit);

        let inode = InodeNo(first + bit);
        self.mark_inode(inode, true, is_directory)?;
        Ok(Some(inode))
    }

    /// Fails if an inode that the bitmap offered turns out to be some file's.
    pub(in crate::fs::ext) fn check_unused(&self, inode: InodeNo) -> Result<()> {
        let links = self.with_record(inode, |record, _| Ok(inode::LINKS.get(record)))?;
        ensure!(links == 0, Fault::MarkedFree { inode });
        Ok(())
    }

    /// Marks an inode as used or free, in the bitmap, the descriptor and the superblock.
    pub(in crate::fs::ext) fn mark_inode(
        &self,
        inode: InodeNo,
        is_used: bool,
        is_directory: bool,
    ) -> Result<()> {
        let (number, index) = self.geometry.group_of_inode(inode)?;
        let group = self.raw_group(number)?;
        let bit = u64::from(index);
        let change = if is_used { -1 } else { 1 };

        // Past the inodes that have ever been used, the table may hold anything.
        let is_first_use = is_used && bit >= group.initialised_inodes;
        if is_first_use {
            let map = self.inode_bitmap(&group)?;
            let is_true = bitmap::find(&map, group.initialised_inodes..bit, true).is_none();
            ensure!(is_true, Fault::NotUnused { group: number });
            for skipped in group.initialised_inodes..=bit {
                let unused = InodeNo(inode.0 - (bit - skipped));
                self.edit_unsealed(unused, |record| record.fill(0))?;
            }
        }

        let flip = |map: &mut [u8]| {
            let was_used = bitmap::is_set(map, bit);
            bitmap::fill(map, bit..bit + 1, is_used);
            was_used
        };
        let was_used = self.edit_bitmap(number, &self.inodes_of(&group), flip, |descriptor| {
            wide::FREE_INODES.add(descriptor, change);
            if is_directory {
                wide::DIRECTORIES.add(descriptor, -change);
            }
            if is_first_use {
                let unused = u64::from(self.geometry.inodes_per_group) - bit - 1;
                wide::UNUSED_INODES.set(descriptor, unused);
            }
        })?;
        ensure!(was_used != is_used, Fault::MarkedFree { inode });
        if !is_used {
            self.full_of_inodes.borrow_mut().note_freed_in(number);
        }

        // As under Linux, a group with an inode in use has its block bitmap written too.
        if !group.has_block_bitmap() {
            self.edit_bitmap(number, &self.blocks_of(&group), |_| {}, |_| {})?;
        }
        self.edit_superblock(|record| superblock::FREE_INODES.add(record, change))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn inodes_come_from_the_group_asked_for_and_then_from_the_next() {
        let fs = Ext::for_tests(20_000);
        let (per_group, last_group) =
            (u64::from(fs.geometry.inodes_per_group), fs.geometry.groups - 1);
        for index in 1..=per_group {
            assert_eq!(
                fs.allocate_inode_near(last_group, false).unwrap().0,
                u64::from(last_group) * per_group + index
            );
        }
        // Round to group 0, whose first eleven are the reserved ones and lost+found.
        assert_eq!(fs.allocate_inode_near(last_group, false).unwrap(), InodeNo(12));

        let freed = InodeNo(u64::from(last_group) * per_group + 5);
        fs.mark_inode(freed, false, false).unwrap();
        assert_eq!(fs.allocate_inode_near(last_group, true).unwrap(), freed);
        assert_eq!(fs.group(last_group).unwrap().directories, 1);
    }
}
