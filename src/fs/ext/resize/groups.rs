//! Writing the descriptors, bitmaps and new inode tables of the resized file system.

use std::ops::Range;

use rangemap::RangeSet;

use super::Survey;
use super::plan::Plan;
use crate::base::numbers::overlap;
use crate::base::{MIB, Result, Role, Run};
use crate::fs::common::bitmap;
use crate::fs::ext::Ext;
use crate::fs::ext::groups::Group;
use crate::fs::ext::records::checksum::Checksums;
use crate::fs::ext::records::descriptor::{
    self, BLOCKS_UNINITIALISED, INODES_UNINITIALISED, TABLE_ZEROED, wide,
};
use crate::fs::ext::records::superblock;

pub fn write(survey: &Survey, plan: &Plan, new: &Ext) -> Result<()> {
    let is_lazy = new.geometry.checksums != Checksums::None;
    let writer = Writer { survey, plan, new, is_lazy };
    for number in 0..new.geometry.groups {
        let old = survey.groups.get(number as usize);
        writer.write_descriptor(number, old)?;
        writer.write_block_bitmap(number, old)?;
        writer.write_inodes(number, old)?;
    }

    let usage = new.count_free()?;
    new.edit_superblock(|record| {
        superblock::FREE_BLOCKS.set(record, usage.free_blocks);
        superblock::FREE_BLOCKS_HIGH.set(record, usage.free_blocks >> 32);
        superblock::FREE_INODES.set(record, usage.free_inodes);
    })
}

struct Writer<'a> {
    survey: &'a Survey<'a>,
    plan: &'a Plan,
    new: &'a Ext,
    /// Whether a bitmap or a table that is not yet needed can be left unwritten.
    is_lazy: bool,
}

/// The parts of a set that lie in a group.
fn parts_in(set: &RangeSet<u64>, group: Run) -> Vec<Range<u64>> {
    set.overlapping(group.range()).map(|part| overlap(part, &group.range())).collect()
}

impl Writer<'_> {
    fn write_descriptor(&self, number: u32, old: Option<&Group>) -> Result<()> {
        let Writer { new, .. } = self;
        let (block, place) = new.geometry.descriptor_place(number);
        if place.start == 0 {
            new.volume.initialise(block, Role::Descriptors, |_| {})?;
        }

        let kept = old.map(|_| self.survey.fs.descriptor_bytes(number)).transpose()?;
        let [block_bitmap, inode_bitmap, table] = self.plan.tables[number as usize];
        let is_table_new = old.is_none_or(|old| old.inode_table != table);
        let is_zeroed = self.is_lazy && old.is_none() && new.volume.is_blank(table);
        let inodes = new.geometry.inodes_per_group.into();

        new.edit_group(number, |record| {
            match &kept {
                Some(kept) => record.copy_from_slice(kept),
                None => wide::FREE_INODES.set(record, inodes),
            }
            if self.is_lazy && old.is_none() {
                descriptor::FLAGS.set(record, BLOCKS_UNINITIALISED | INODES_UNINITIALISED);
                wide::UNUSED_INODES.set(record, inodes);
            }
            if is_table_new {
                let others = descriptor::FLAGS.get(record) & !TABLE_ZEROED;
                descriptor::FLAGS.set(record, others | if is_zeroed { TABLE_ZEROED } else { 0 });
            }
            wide::BLOCK_BITMAP.set(record, block_bitmap.start.0);
            wide::INODE_BITMAP.set(record, inode_bitmap.start.0);
            wide::INODE_TABLE.set(record, table.start.0);
        })
    }

    fn write_block_bitmap(&self, number: u32, old: Option<&Group>) -> Result<()> {
        let Writer { new, survey, .. } = self;
        let (blocks, group) = (new.geometry.group_blocks(number), new.raw_group(number)?);
        let used = parts_in(&self.plan.used, blocks);

        // Linux works out an unwritten bitmap from the group's own structures alone. `e2fsck` wants
        // the last group's written.
        if !group.has_block_bitmap() {
            let own = new.group_layout(&group).into_iter().map(|(run, _)| run.range()).collect();
            let is_bare = number + 1 < new.geometry.groups && parts_in(&own, blocks) == used;
            let free = blocks.count - used.iter().map(|part| part.end - part.start).sum::<u64>();
            new.edit_group(number, |record| {
                wide::FREE_BLOCKS.set(record, free);
                if !is_bare {
                    descriptor::FLAGS.set(record, group.flags & !BLOCKS_UNINITIALISED);
                }
            })?;
            if is_bare {
                return Ok(());
            }
        } else if old.is_some_and(|old| old.block_bitmap == group.block_bitmap)
            && survey.fs.geometry.group_blocks(number) == blocks
            && parts_in(&survey.used, blocks) == used
        {
            return Ok(());
        }

        let mut map = self.empty_bitmap(blocks.count);
        for part in used {
            bitmap::fill(&mut map, part.start - blocks.start.0..part.end - blocks.start.0, true);
        }
        new.replace_bitmap(number, &new.blocks_of(&new.raw_group(number)?), &map, wide::FREE_BLOCKS)
    }

    /// The bits that stand for nothing are set, so that they are never given out.
    fn empty_bitmap(&self, bits: u64) -> Vec<u8> {
        let size = self.new.geometry.block_size;
        let mut map = vec![0; size as usize];
        bitmap::fill(&mut map, bits..8 * size, true);
        map
    }

    /// Writes the inode bitmap if it is new or has moved, and empties a new table.
    fn write_inodes(&self, number: u32, old: Option<&Group>) -> Result<()> {
        let Writer { new, survey, .. } = self;
        let group = new.raw_group(number)?;
        let map = match old {
            _ if !group.has_inode_bitmap() => return Ok(()),
            Some(old) if old.inode_bitmap == group.inode_bitmap => return Ok(()),
            Some(old) => survey.fs.inode_bitmap(old)?.to_vec(),
            None => {
                self.zero(group.inode_table)?;
                self.empty_bitmap(new.geometry.inodes_per_group.into())
            }
        };
        new.replace_bitmap(number, &new.inodes_of(&group), &map, wide::FREE_INODES)
    }

    fn zero(&self, table: Run) -> Result<()> {
        let (volume, size) = (&self.new.volume, self.new.geometry.block_size);
        for start in table.range().step_by((MIB / size) as usize) {
            let piece = Run::from(start..table.end().0.min(start + MIB / size));
            if !volume.is_blank(piece) {
                let zeros = vec![0; (piece.count * size) as usize];
                volume.write(piece.start, &zeros, Role::InodeTable(None))?;
            }
        }
        Ok(())
    }
}
