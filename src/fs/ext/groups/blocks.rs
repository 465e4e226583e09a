//! Allocating and freeing blocks: the textbook's `balloc` and `bfree`.
//!
//! A request comes with a *goal*, the block that would suit the file best. It gets the first free
//! block at or after the goal in the goal's group, or else an earlier one there, or else one from
//! the next group with room. Each change is recorded three times: in the group's bitmap, in its
//! descriptor's count, and in the superblock's total. `goals` chooses the goals.
//!
//! We act as root, so the blocks that are kept for root are ours too. Every descriptor was checked
//! before the first change, which is why `raw_group` will do here.

use std::ops::Range;

use super::Group;
use crate::base::numbers::overlap;
use crate::base::{Advice, BlockNo, Result, Role, Run};
use crate::fs::common::bitmap;
use crate::fs::ext::Ext;
use crate::fs::ext::records::descriptor::wide;
use crate::fs::ext::records::features::FLEX_BG;
use crate::fs::ext::records::superblock;

errors! {
    enum Fault {
        Corrupt MarkedFree { block: BlockNo } [Advice::RunCheck]
            => "block {block} is in use but marked free";
        Corrupt Taken { block: BlockNo } => "block {block} is in use already";
        Corrupt OffersStructure { block: BlockNo, role: Role }
            => "the block bitmap offers block {block}, which holds the {role}";
    }
}

impl Ext {
    /// Takes from one up to `most` consecutive blocks, as near to `goal` as there are any.
    pub(in crate::fs::ext) fn allocate_blocks(
        &self,
        goal: BlockNo,
        most: u64,
    ) -> Result<Option<Run>> {
        let mut start = self.geometry.group_of_block(goal);
        loop {
            let candidate =
                self.full_of_blocks.borrow().next_candidate(start, self.geometry.groups);
            let Some(group) = candidate else { return Ok(None) };
            if let Some(run) = self.allocate_blocks_in(group, goal, most)? {
                return Ok(Some(run));
            }
            self.full_of_blocks.borrow_mut().note_full(group);
            start = group;
        }
    }

    /// Takes up to `most` consecutive blocks from one group, as near to `goal` as it can.
    pub(in crate::fs::ext) fn allocate_blocks_in(
        &self,
        number: u32,
        goal: BlockNo,
        most: u64,
    ) -> Result<Option<Run>> {
        let group = self.raw_group(number)?;
        if group.free_clusters == 0 {
            return Ok(None);
        }
        let Some(run) = self.find_free_run(&group, goal, most)? else { return Ok(None) };

        // A damaged bitmap must not lead us to overwrite the file system's own structures.
        if let Some((block, role)) =
            self.structure_within(&group, run)?.or(self.system_file_within(run)?)
        {
            bail!(Fault::OffersStructure { block, role });
        }
        self.mark_blocks(&group, run, true)?;
        self.volume.note_allocated(run);
        Ok(Some(run))
    }

    /// Searches a group's bitmap. Bit 0 stands for the group's first block, or with `bigalloc` its
    /// first cluster.
    fn find_free_run(&self, group: &Group, goal: BlockNo, most: u64) -> Result<Option<Run>> {
        let blocks = self.geometry.group_blocks(group.number);
        let map = self.block_bitmap(group)?;
        let mut full = self.full_of_blocks.borrow_mut();

        // The first clear bit from the goal on, or else the first before it.
        let lowest = full.first_candidate_bit(group.number);
        let (size, bits) =
            (self.geometry.cluster_blocks, self.geometry.group_clusters(group.number));
        let wanted =
            if blocks.contains(goal) { lowest.max((goal - blocks.start) / size) } else { lowest };
        let after = bitmap::find(&map, wanted..bits, false);
        let Some(first) = after.or_else(|| bitmap::find(&map, lowest..wanted, false)) else {
            return Ok(None);
        };
        if wanted == lowest {
            full.note_first_free_bit(group.number, first);
        }

        // The run goes on to the next set bit.
        let limit = bits.min(first + most.div_ceil(size));
        let end = bitmap::find(&map, first..limit, true).unwrap_or(limit);
        Ok(Some(Run::new(blocks.start + first * size, most.min((end - first) * size))))
    }

    /// The bits of a group's bitmap that stand for a run in that group.
    fn bits_for(&self, group: u32, run: Run) -> Range<u64> {
        let (first, size) = (self.geometry.group_blocks(group).start, self.geometry.cluster_blocks);
        (run.start - first) / size..(run.end() - first).div_ceil(size)
    }

    /// Takes these very blocks, which hold a file's data already.
    pub(in crate::fs::ext) fn claim_blocks(&self, run: Run) -> Result<()> {
        for (number, part) in self.split_by_group(run) {
            let group = self.raw_group(number)?;
            let first = self.geometry.group_blocks(number).start;

            let bits = self.bits_for(number, part);
            if let Some(bit) = bitmap::find(&self.block_bitmap(&group)?, bits, true) {
                bail!(Fault::Taken { block: first + bit * self.geometry.cluster_blocks });
            }
            if let Some((block, role)) = self.structure_within(&group, part)? {
                bail!(Fault::OffersStructure { block, role });
            }
            self.mark_blocks(&group, part, true)?;
        }
        Ok(())
    }

    pub(in crate::fs::ext) fn free_blocks(&self, run: Run) -> Result<()> {
        self.volume.note_freed(run);
        for (number, part) in self.split_by_group(run) {
            let group = self.raw_group(number)?;
            let first = self.geometry.group_blocks(number).start;

            // Refuse to free a block twice: it may have been given to another file in between.
            let bits = self.bits_for(number, part);
            if let Some(bit) = bitmap::find(&self.block_bitmap(&group)?, bits, false) {
                bail!(Fault::MarkedFree { block: first + bit * self.geometry.cluster_blocks });
            }
            self.mark_blocks(&group, part, false)?;
            self.full_of_blocks.borrow_mut().note_freed_in(number);
        }
        Ok(())
    }

    /// Marks a run of one group as used or free, in the bitmap, the descriptor and the superblock.
    fn mark_blocks(&self, group: &Group, run: Run, is_used: bool) -> Result<()> {
        let bits = self.bits_for(group.number, run);
        let count = (bits.end - bits.start) as i64;
        let change = if is_used { -count } else { count };
        self.edit_bitmap(
            group.number,
            &self.blocks_of(group),
            |map| bitmap::fill(map, bits, is_used),
            |descriptor| wide::FREE_BLOCKS.add(descriptor, change),
        )?;
        let blocks = change * self.geometry.cluster_blocks as i64;
        self.edit_superblock(|record| superblock::add_free_blocks(record, blocks))
    }

    /// The parts of a run that lie in each group.
    pub(super) fn split_by_group(&self, run: Run) -> impl Iterator<Item = (u32, Run)> {
        let first = self.geometry.group_of_block(run.start);
        let last = self.geometry.group_of_block(run.start + (run.count - 1));
        (first..=last).map(move |group| {
            (group, overlap(&run.range(), &self.geometry.group_blocks(group).range()).into())
        })
    }

    /// A block of `run`, which is in this group, that holds one of the file system's structures.
    pub(super) fn structure_within(
        &self,
        group: &Group,
        run: Run,
    ) -> Result<Option<(BlockNo, Role)>> {
        if self.geometry.has(FLEX_BG) {
            if !self.structures()?.overlaps(&run.range()) {
                return Ok(None);
            }
            let found = self.own_blocks()?.into_iter().filter(|(own, _)| own.overlaps(run));
            let first = found.min_by_key(|(own, _)| own.start);
            return Ok(first.map(|(own, role)| (own.start.max(run.start), role)));
        }

        // The usual case, without building the list: the run is after all of the group's own.
        if group.tables().iter().all(|(table, _)| table.end() <= run.start) {
            return Ok(None);
        }
        let found = self.group_layout(group).into_iter().find(|(own, _)| own.overlaps(run));
        Ok(found.map(|(own, role)| (own.start.max(run.start), role)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fs::FileSystem;

    #[test]
    fn a_run_starts_at_the_goal_and_stops_at_a_used_block() {
        let fs = Ext::for_tests(20_000);
        let take = |goal, most| fs.allocate_blocks(BlockNo(goal), most).unwrap().unwrap().range();
        assert_eq!(take(3000, 10), 3000..3010);
        assert_eq!(take(2995, 10), 2995..3000);
        assert_eq!(take(2995, 10), 3010..3020);
        // Group 0 ends with block 8192.
        assert_eq!(take(8190, 10), 8190..8193);
        assert!(take(8190, 10).end < 2995);
    }

    #[test]
    fn every_free_block_is_given_out_once_and_taken_back_once() {
        let fs = Ext::for_tests(20_000);
        let free = fs.usage().unwrap().free_blocks;
        let mut runs = Vec::new();
        while let Some(run) = fs.allocate_blocks(BlockNo(10_000), 777).unwrap() {
            assert!(runs.iter().all(|earlier: &Run| !earlier.overlaps(run)));
            runs.push(run);
        }
        assert_eq!(runs.iter().map(|run| run.count).sum::<u64>(), free);
        assert_eq!(fs.usage().unwrap().free_blocks, 0);

        fs.free_blocks(runs[3]).unwrap();
        assert!(fs.free_blocks(runs[3]).unwrap_err().to_string().contains("marked free"));
        assert_eq!(fs.allocate_blocks(BlockNo(0), 9999).unwrap(), Some(runs[3]));
    }
}
