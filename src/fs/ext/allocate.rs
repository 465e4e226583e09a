//! Allocating blocks and inodes. Each change is made three times over: in a bitmap, in the
//! group's count, and in the superblock's total.

use std::cell::Cell;

use rangemap::RangeSet;

use super::group::{self, Group};
use super::{Ext, superblock};
use crate::base::numbers::overlap;
use crate::base::{BlockNo, InodeNo, Result, Run};
use crate::fs::blockmap::Tree;
use crate::fs::blockmap_write::Allocator;
use crate::fs::{Inode, bitmap};
use crate::volume::Role;

/// What has been found to be full, so that a search passes it in one stride.
#[derive(Default)]
pub struct FullGroups {
    of_blocks: RangeSet<u32>,
    of_inodes: RangeSet<u32>,
    /// In the group last allocated from, the blocks at its start and the inodes that are all in use.
    leading_blocks: (u32, u64),
    leading_inodes: (u32, u64),
}

fn leading((known, count): (u32, u64), group: u32) -> u64 {
    if known == group { count } else { 0 }
}

/// The first group from `start`, wrapping round, that is not known to be full.
fn next_candidate(full: &RangeSet<u32>, start: u32, groups: u32) -> Option<u32> {
    let first_gap = |range| full.gaps(&range).next().map(|gap| gap.start);
    first_gap(start..groups).or_else(|| first_gap(0..groups))
}

impl Ext {
    /// Takes up to `most` consecutive blocks: the first free ones at or after `goal`.
    pub(super) fn allocate_blocks(&self, goal: BlockNo, most: u64) -> Result<Option<Run>> {
        let mut start = self.geometry.group_of_block(goal);
        loop {
            let candidate =
                next_candidate(&self.full.borrow().of_blocks, start, self.geometry.groups);
            let Some(number) = candidate else { return Ok(None) };
            if let Some(run) = self.allocate_blocks_in(number, goal, most)? {
                return Ok(Some(run));
            }
            self.full.borrow_mut().of_blocks.insert(number..number + 1);
            start = number;
        }
    }

    pub(super) fn allocate_blocks_in(
        &self,
        number: u32,
        goal: BlockNo,
        most: u64,
    ) -> Result<Option<Run>> {
        let (group, blocks) = (self.raw_group(number)?, self.geometry.group_blocks(number));
        if group.free_clusters == 0 {
            return Ok(None);
        }
        let run = {
            let map = self.block_bitmap(&group)?;
            let (leading, goal) = (
                leading(self.full.borrow().leading_blocks, number),
                if blocks.contains(goal) { goal.0 - blocks.start.0 } else { 0 },
            );
            let from = goal.max(leading);
            let first = bitmap::find(&map, from..blocks.count, false)
                .or_else(|| bitmap::find(&map, leading..from, false));
            let Some(first) = first else { return Ok(None) };
            if from == leading {
                self.full.borrow_mut().leading_blocks = (number, first);
            }
            let limit = blocks.count.min(first + most);
            Run::new(
                blocks.start + first,
                bitmap::find(&map, first..limit, true).unwrap_or(limit) - first,
            )
        };
        self.refuse_structures(&group, run, "the block bitmap offers")?;
        self.mark_blocks(&group, run, true)?;
        self.volume.note_allocated(run);
        Ok(Some(run))
    }

    /// The parts of a run that lie in each group.
    fn by_group(&self, run: Run) -> impl Iterator<Item = (u32, Run)> {
        let groups = self.geometry.group_of_block(run.start)
            ..=self.geometry.group_of_block(run.start + (run.count - 1));
        groups.map(move |number| {
            (number, overlap(&run.range(), &self.geometry.group_blocks(number).range()).into())
        })
    }

    pub(super) fn free_blocks(&self, run: Run) -> Result<()> {
        self.volume.note_freed(run);
        for (number, part) in self.by_group(run) {
            let (group, first) =
                (self.raw_group(number)?, self.geometry.group_blocks(number).start.0);
            // It may be another file's by now, so a second freeing is not harmless.
            if let Some(bit) = bitmap::find(
                &self.block_bitmap(&group)?,
                part.start.0 - first..part.end().0 - first,
                false,
            ) {
                bail!(
                    Corrupt,
                    "block {} is in use but marked free; `check` says more",
                    first + bit
                );
            }
            self.mark_blocks(&group, part, false)?;
            let full = &mut *self.full.borrow_mut();
            full.of_blocks.remove(number..number + 1);
            full.leading_blocks = (0, 0);
        }
        Ok(())
    }

    fn mark_blocks(&self, group: &Group, run: Run, used: bool) -> Result<()> {
        let first = self.geometry.group_blocks(group.number).start.0;
        let (bits, role) =
            (run.start.0 - first..run.end().0 - first, Role::BlockBitmap(Some(group.number)));
        let change = if used { -(run.count as i64) } else { run.count as i64 };
        self.volume.modify(group.block_bitmap, role, |map| bitmap::fill(map, bits, used))?;
        self.edit_group(group.number, |record| group::FREE_BLOCKS.add(record, change))?;
        self.edit_superblock(|record| superblock::FREE_BLOCKS.add(record, change))
    }

    fn refuse_structures(&self, group: &Group, run: Run, culprit: &str) -> Result<()> {
        // The usual case, without building the list: the run is after all of the group's own.
        if group.tables().iter().all(|(table, _)| table.end() <= run.start) {
            return Ok(());
        }
        match self.group_layout(group).into_iter().find(|(own, _)| own.overlaps(run)) {
            Some((own, role)) => bail!(
                Corrupt,
                "{culprit} block {}, which holds the {role}",
                own.start.max(run.start)
            ),
            None => Ok(()),
        }
    }

    /// Takes the lowest free inode of the first group from `start` that has one.
    pub(super) fn allocate_inode(&self, mut start: u32, is_directory: bool) -> Result<InodeNo> {
        loop {
            let candidate =
                next_candidate(&self.full.borrow().of_inodes, start, self.geometry.groups);
            let Some(number) = candidate else {
                bail!(Full, "all {} inodes are in use", self.geometry.inodes)
            };
            if let Some(inode) = self.allocate_inode_in(number, is_directory)? {
                return Ok(inode);
            }
            self.full.borrow_mut().of_inodes.insert(number..number + 1);
            start = number;
        }
    }

    pub(super) fn allocate_inode_in(
        &self,
        number: u32,
        is_directory: bool,
    ) -> Result<Option<InodeNo>> {
        let (group, first) = (self.raw_group(number)?, self.geometry.first_inode_of(number));
        let per_group = u64::from(self.geometry.inodes_per_group);
        let reserved = u64::from(self.geometry.first_inode.0).saturating_sub(first).min(per_group);
        let free = bitmap::find(
            &self.inode_bitmap(&group)?,
            reserved.max(leading(self.full.borrow().leading_inodes, number))..per_group,
            false,
        );
        let Some(bit) = free.filter(|_| group.free_inodes > 0) else { return Ok(None) };
        self.full.borrow_mut().leading_inodes = (number, bit);
        let inode = InodeNo((first + bit) as u32);
        self.mark_inode(inode, true, is_directory).map(|()| Some(inode))
    }

    pub(super) fn mark_inode(&self, inode: InodeNo, used: bool, is_directory: bool) -> Result<()> {
        let (number, index) = self.geometry.group_of_inode(inode)?;
        let (group, bit) = (self.raw_group(number)?, u64::from(index)..u64::from(index) + 1);
        let change = if used { -1 } else { 1 };
        self.volume.modify(group.inode_bitmap, Role::InodeBitmap(number), |map| {
            let flips = bitmap::find(map, bit.clone(), used).is_none();
            ensure!(flips, Corrupt, "inode {inode} is in use but marked free; `check` says more");
            bitmap::fill(map, bit, used);
            Ok(())
        })??;
        self.edit_group(number, |record| {
            group::FREE_INODES.add(record, change);
            group::DIRECTORIES.add(record, if is_directory { -change } else { 0 });
        })?;
        if !used {
            let full = &mut *self.full.borrow_mut();
            full.of_inodes.remove(number..number + 1);
            full.leading_inodes = (0, 0);
        }
        self.edit_superblock(|record| superblock::FREE_INODES.add(record, change))
    }

    pub(super) fn allocator(&self, file: &Inode) -> FileAllocator<'_> {
        let group = self.geometry.group_of_inode(file.number).map_or(0, |(group, _)| group);
        FileAllocator {
            fs: self,
            goal: Cell::new(self.geometry.group_blocks(group).start),
            gained: Cell::new(0),
        }
    }
}

/// Allocates for one file: from its inode's group, and then each run after the one before.
pub struct FileAllocator<'a> {
    fs: &'a Ext,
    goal: Cell<BlockNo>,
    /// Blocks allocated less blocks freed, for `i_blocks`.
    pub gained: Cell<i64>,
}

impl FileAllocator<'_> {
    /// Aims just after whatever comes before this block of the file.
    pub fn follow(&self, tree: &Tree, block: u64) -> Result<()> {
        if block == 0 {
            return Ok(());
        }
        tree.walk(block - 1..block, &mut |step| {
            self.goal.set(step.run().map_or(self.goal.get(), Run::end));
            Ok(())
        })
    }
}

impl Allocator for FileAllocator<'_> {
    fn allocate(&self, most: u64) -> Result<Option<Run>> {
        let found = self.fs.allocate_blocks(self.goal.get(), most)?;
        if let Some(run) = found {
            self.goal.set(run.end());
            self.gained.update(|gained| gained + run.count as i64);
        }
        Ok(found)
    }

    fn free(&self, run: Run) -> Result<()> {
        self.gained.update(|gained| gained - run.count as i64);
        self.fs.free_blocks(run)
    }

    fn vet(&self, run: Run) -> Result<()> {
        let fs = self.fs;
        fs.by_group(run).try_for_each(|(number, part)| {
            fs.refuse_structures(&fs.raw_group(number)?, part, "a file points at")
        })
    }
}
