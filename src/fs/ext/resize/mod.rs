//! Growing and shrinking ext.
//!
//! Groups are added or dropped at the end, and those that stay keep their inodes. Whatever lies
//! past the new end, or where the longer table of descriptors must go, is moved.
//!
//! `shape` works out the new superblock, `plan` where everything goes, and `groups` writes the
//! descriptors and bitmaps. The files are then carried across by `rewrite`.

mod groups;
mod plan;
mod shape;

use std::rc::Rc;

use rangemap::RangeSet;

use super::groups::Group;
use super::records::features::{META_BG, RESIZE_INODE, STABLE_INODES};
use super::records::{inode, superblock};
use super::rewrite::Rewriter;
use super::{Ext, Upkeep};
use crate::base::{BlockNo, Message, Result, Run};
use crate::fs::{FileSystem, Inspect, Resize, ResizePlan, Resizer, count_of};
use crate::volume::Volume;
use plan::Plan;

messages! {
    enum Notice {
        Spread => "its descriptors no longer fit in a group, so it now has meta_bg";
        StableInodes => "stable_inodes forbids moving an inode";
        BadBlocks => "its bad blocks cannot be moved";
    }
}

/// What is where in the file system as it is.
struct Survey<'a> {
    fs: &'a Ext,
    groups: Vec<Group>,
    /// Every block that is in use, and those of them that files hold.
    used: RangeSet<u64>,
    held: RangeSet<u64>,
    bad: RangeSet<u64>,
}

impl Resize for Ext {
    fn survey(&self) -> Result<Box<dyn Resizer + '_>> {
        let used = self.marked_in_bitmaps((0..self.geometry.blocks).into())?;
        let mut groups = Vec::new();
        let mut held = used.clone();
        held.remove(0..self.geometry.superblock_block(0).0 + 1);
        for number in 0..self.geometry.groups {
            let group = self.group(number)?;
            for (run, _) in self.group_layout(&group) {
                held.remove(run.range());
            }
            groups.push(group);
        }

        // The resize inode is made anew.
        if self.geometry.has(RESIZE_INODE) {
            let top =
                inode::BLOCK.at(inode::RESIZE_SLOT).get(&self.fetch_inode(inode::RESIZE)?.raw);
            held.remove(top..top + 1);
        }

        let mut bad = RangeSet::new();
        self.walk_held(&self.fetch_inode(inode::BAD_BLOCKS)?, &mut |step| {
            bad.extend(step.run().filter(|_| step.is_data()).map(|run| run.range()));
            Ok(())
        })?;
        Ok(Box::new(Survey { fs: self, groups, used, held, bad }))
    }
}

impl Resizer for Survey<'_> {
    fn needed_blocks(&self) -> RangeSet<u64> {
        let mut needed = self.used.clone();
        for group in &self.groups {
            let (written, all) = (self.written_table(group), group.inode_table);
            if written.count < all.count {
                needed.remove(written.end().0..all.end().0);
            }
        }
        needed
    }

    fn largest(&self) -> (u64, Message) {
        shape::largest(&self.fs.geometry)
    }

    fn hindrance(&self) -> Option<Message> {
        if self.fs.geometry.has(STABLE_INODES) {
            return Some(Notice::StableInodes.into());
        }
        (!self.bad.is_empty()).then(|| Notice::BadBlocks.into())
    }

    fn plan(&self, blocks: u64) -> Result<Option<ResizePlan<'_>>> {
        let shape =
            (blocks > count_of(&self.held)).then(|| shape::resized(&self.fs.geometry, blocks));
        let Some(plan) = shape.flatten().and_then(|geometry| Plan::new(self, geometry)) else {
            return Ok(None);
        };

        let mut moves = plan.table_moves(self);
        moves.extend(plan.relocation.moves().map(|(run, to)| (run.into(), BlockNo(to))));
        let is_spread = plan.geometry.has(META_BG) && !self.fs.geometry.has(META_BG);
        Ok(Some(ResizePlan {
            blocks: plan.geometry.blocks,
            free_blocks: plan.free_blocks,
            moves,
            partition_type: None,
            notices: Vec::from_iter(is_spread.then(|| Notice::Spread.into())),
            rewrite: Box::new(move |volume| self.carry_out(&plan, volume)),
        }))
    }
}

impl Survey<'_> {
    fn carry_out(&self, plan: &Plan, volume: Rc<Volume>) -> Result<()> {
        let new = Ext { upkeep: Upkeep::LeftToCaller, ..Ext::new(volume, plan.geometry.clone()) };
        new.edit_superblock(|record| record.copy_from_slice(&plan.geometry.superblock))?;
        groups::write(self, plan, &new)?;

        if new.geometry.has(RESIZE_INODE) {
            new.formatter().make_resize_inode()?;
        } else if self.fs.geometry.has(RESIZE_INODE) {
            new.edit_inode(inode::RESIZE, |record| record.fill(0))?;
        }

        let new = Rewriter::new(self.fs, &new, &plan.relocation).run()?;
        let now = new.now().seconds.clamp(0, u32::MAX.into()) as u64;
        new.edit_superblock(|record| superblock::WRITE_TIME.set(record, now))?;
        new.formatter().write_backups()
    }

    /// The part of a group's inode table that has ever been written.
    fn written_table(&self, group: &Group) -> Run {
        let blocks = group.initialised_inodes.div_ceil(self.fs.geometry.inodes_per_block());
        Run::new(group.inode_table.start, blocks)
    }
}
