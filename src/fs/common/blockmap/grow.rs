//! Growing and cutting a tree of pointers: the allocating half of the textbook's `bmap`, and its
//! `itrunc`.

use std::ops::Range;

use super::coding::HOLE;
use super::tree::PointerTree;
use super::write::{Allocator, BlockMap, Mapped};
use crate::base::{BlockNo, FileBlock, InodeNo, Result, Role, Run};
use crate::fs::{Next, StepSearch, WHOLE_FILE};
use crate::volume::Volume;

errors! {
    pub enum MapFault {
        Corrupt Forbidden { inode: InodeNo, run: Run }
            => "inode {inode} points at {}, which no file may use", run.label();
        Limit OutgrowsMap => "the file would outgrow its block map";
    }
}

/// One pointer on the way from the inode to a block of the file.
#[derive(Clone, Copy)]
struct Slot {
    /// The pointer block that holds it, or `None` in the inode.
    holder: Option<BlockNo>,
    index: usize,
    /// How many pointer blocks lie between it and the data.
    level: u8,
    /// Where the block of the file lies, counted from the first under its pointer in the inode.
    /// It stays the same on the way down.
    position: u64,
}

impl PointerTree<'_> {
    /// The pointer in the inode that covers a block of the file.
    fn root_for(&self, block: FileBlock) -> Option<Slot> {
        let mut position = block.0;
        for (index, &level) in self.shape.levels.iter().enumerate() {
            if position < self.span(level) {
                return Some(Slot { holder: None, index, level, position });
            }
            position -= self.span(level);
        }
        None
    }

    /// The next pointer on the way, inside `block`, which `slot` points at.
    fn slot_below(&self, slot: Slot, block: BlockNo) -> Slot {
        let level = slot.level - 1;
        let index = slot.position / self.span(level) % self.per_block;
        Slot { holder: Some(block), index: index as usize, level, position: slot.position }
    }

    fn holder_role(&self, slot: Slot) -> Role {
        Role::Indirect(self.owner, slot.level + 1)
    }

    /// The pointer in `slot` and those after it that have the same level, at most `most` of them.
    fn pointers_from(&self, slot: Slot, most: u64) -> Result<Vec<BlockNo>> {
        let most = usize::try_from(most).unwrap_or(usize::MAX);
        let Some(holder) = slot.holder else {
            let levels = &self.shape.levels[slot.index..];
            let alike = levels.iter().take_while(|level| **level == slot.level).count();
            return Ok(self.roots[slot.index..][..alike.min(most)].to_vec());
        };

        let bytes = self.volume.block(holder, self.holder_role(slot))?;
        let indexes = (slot.index..self.per_block as usize).take(most);
        Ok(indexes.map(|index| self.read_pointer(&bytes, index)).collect())
    }

    fn pointer(&self, slot: Slot) -> Result<BlockNo> {
        Ok(self.pointers_from(slot, 1)?[0])
    }

    /// Points `slot`, and as many after it as there are zones, at the zones of `run`.
    fn set_pointers(&mut self, slot: Slot, run: Run) -> Result<()> {
        let zones = run.range().step_by(self.zone() as usize);
        let Some(holder) = slot.holder else {
            for (root, block) in self.roots[slot.index..].iter_mut().zip(zones) {
                *root = BlockNo(block);
            }
            return Ok(());
        };
        self.volume.modify(holder, self.holder_role(slot), |bytes| {
            for (index, block) in (slot.index..).zip(zones) {
                self.write_pointer(bytes, index, BlockNo(block));
            }
        })
    }

    /// Fails unless the file may own these blocks.
    fn validate(&self, run: Run, allocator: &dyn Allocator) -> Result<()> {
        ensure!(self.valid.covers(run), MapFault::Forbidden { inode: self.owner, run });
        allocator.validate(run)
    }

    /// Fills the hole under `slot`: a pointer block for each level, and then up to `most` zones of
    /// data. It is all or nothing, since a branch with no data at its end would leak.
    fn add_branch(
        &mut self,
        mut slot: Slot,
        most: u64,
        allocator: &dyn Allocator,
    ) -> Result<Option<Mapped>> {
        let mut branch = Vec::new();
        for level in (0..=slot.level).rev() {
            let wanted = if level == 0 { most } else { 1 };
            let Some(run) = allocator.allocate(wanted * self.zone())? else {
                for taken in branch.into_iter().rev() {
                    allocator.free(taken)?;
                }
                return Ok(None);
            };
            branch.push(run);
        }

        for run in &branch {
            self.set_pointers(slot, *run)?;
            if slot.level > 0 {
                let role = Role::Indirect(self.owner, slot.level);
                self.volume.initialise(run.start, role, |bytes| {
                    if self.coding.pointer(HOLE) != 0 {
                        self.clear_from(bytes, 0);
                    }
                })?;
                slot = self.slot_below(slot, run.start);
            }
        }
        Ok(branch.pop().map(|run| Mapped { run, is_fresh: true }))
    }

    /// Finds or allocates up to `most` zones of the file, from the one that holds `block`.
    fn map_zones(
        &mut self,
        block: FileBlock,
        most: u64,
        allocator: &dyn Allocator,
    ) -> Result<Option<Mapped>> {
        let Some(mut slot) = self.root_for(block) else { bail!(MapFault::OutgrowsMap) };

        // Go down through the pointer blocks. If one is missing, so is all below it.
        while slot.level > 0 {
            let below = self.pointer(slot)?;
            if below == HOLE {
                let per_block = self.per_block;
                let room = per_block - slot.position / self.zone() % per_block;
                return self.add_branch(slot, most.min(room), allocator);
            }
            self.validate(below.into(), allocator)?;
            slot = self.slot_below(slot, below);
        }

        // These point at data: either a hole to fill, or blocks that the file has already.
        let pointers = self.pointers_from(slot, most)?;
        let start = pointers[0];
        if start == HOLE {
            let missing = pointers.iter().take_while(|pointer| **pointer == HOLE).count();
            return self.add_branch(slot, missing as u64, allocator);
        }

        let mut run = Run::new(start, 0);
        while pointers.get((run.count / self.zone()) as usize) == Some(&run.end()) {
            run.count += self.zone();
        }
        self.validate(run, allocator)?;
        Ok(Some(Mapped { run, is_fresh: false }))
    }

    /// The data and pointer blocks that cover nothing before `end`.
    fn blocks_from(&self, end: FileBlock) -> Result<Vec<Run>> {
        let mut runs: Vec<Run> = Vec::new();
        self.search(end..WHOLE_FILE.end, &mut |step| {
            step.check_sound(self.owner)?;
            if let Some(mut run) = step.run().filter(|_| step.first >= end) {
                // A pointer block has a whole zone to itself.
                run.count = run.count.max(self.zone());
                match runs.last_mut() {
                    Some(last) if last.end() == run.start => last.count += run.count,
                    _ => runs.push(run),
                }
            }
            Ok(Next::GoOn)
        })?;
        Ok(runs)
    }

    /// Clears the pointers under `slot` that cover its position or more. Returns whether nothing is
    /// left under it, so that `slot` itself must be cleared too.
    fn clear_under(&mut self, slot: Slot, allocator: &dyn Allocator) -> Result<bool> {
        let block = self.pointer(slot)?;
        if block == HOLE || slot.position.is_multiple_of(self.span(slot.level)) {
            return Ok(true);
        }
        self.validate(block.into(), allocator)?;

        // The cut goes through this pointer block: deal with the pointer that it falls on, and
        // clear all after that.
        let cut = self.slot_below(slot, block);
        let first_cleared = cut.index + if self.clear_under(cut, allocator)? { 0 } else { 1 };
        let role = self.holder_role(cut);
        if !self.is_clear_from(&self.volume.block(block, role)?, first_cleared) {
            self.volume.modify(block, role, |bytes| self.clear_from(bytes, first_cleared))?;
        }

        let is_empty = self.is_clear_from(&self.volume.block(block, role)?, 0);
        if is_empty {
            allocator.free(Run::new(block, self.zone()))?;
        }
        Ok(is_empty)
    }
}

impl BlockMap for PointerTree<'_> {
    fn volume(&self) -> &Volume {
        self.volume
    }

    fn owner(&self) -> InodeNo {
        self.owner
    }

    fn role(&self) -> Role {
        self.role
    }

    fn search(&self, blocks: Range<FileBlock>, visit: StepSearch) -> Result<()> {
        PointerTree::search(self, blocks, visit)
    }

    fn bmap(
        &mut self,
        block: FileBlock,
        most: u64,
        allocator: &dyn Allocator,
    ) -> Result<Option<Mapped>> {
        let before = block.0 % self.zone();
        let zones = (before + most).div_ceil(self.zone());
        let Some(Mapped { run, is_fresh }) = self.map_zones(block, zones, allocator)? else {
            return Ok(None);
        };

        // The rest of a new zone becomes part of the file too, and must read as zeros.
        let wanted = Run::new(run.start + before, most.min(run.count - before));
        if is_fresh {
            for spare in (run.start.0..wanted.start.0).chain(wanted.end().0..run.end().0) {
                self.volume.initialise(BlockNo(spare), self.role, |_| {})?;
            }
        }
        Ok(Some(Mapped { run: wanted, is_fresh }))
    }

    fn truncate(&mut self, end: FileBlock, allocator: &dyn Allocator) -> Result<()> {
        let end = FileBlock(end.0.next_multiple_of(self.zone()));
        let Some(root) = self.root_for(end) else { return Ok(()) };
        let freed = self.blocks_from(end)?;

        if self.clear_under(root, allocator)? {
            self.roots[root.index] = HOLE;
        }
        self.roots[root.index + 1..].fill(HOLE);

        // Backwards, so that a free list hands the blocks out again in order.
        for run in freed.into_iter().rev() {
            self.validate(run, allocator)?;
            allocator.free(run)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;
    use std::collections::{BTreeMap, BTreeSet};

    use super::*;
    use crate::base::record::Encoding;
    use crate::fs::common::blockmap::{Coding, Shape};
    use crate::fs::{FileType, Inode};

    /// Eight pointers a block, so that a small file reaches every level.
    const SHAPE: Shape = Shape { name: "p", levels: &[0, 0, 1, 2, 3], pointer: Encoding::Be(4) };
    const BLOCK_SIZE: u64 = 32;
    const BLOCKS: u64 = 800;

    struct FreeSet(RefCell<BTreeSet<u64>>);

    impl Allocator for FreeSet {
        fn allocate(&self, _most: u64) -> Result<Option<Run>> {
            Ok(self.0.borrow_mut().pop_first().map(|block| BlockNo(block).into()))
        }

        fn free(&self, run: Run) -> Result<()> {
            assert!(run.range().all(|block| self.0.borrow_mut().insert(block)), "freed twice");
            Ok(())
        }
    }

    #[test]
    fn a_tree_maps_what_was_added_and_leaks_nothing() {
        grow_and_cut(Coding::PLAIN, 8);
        grow_and_cut(Coding::Linear { none: u32::MAX.into(), offset: -4, shift: 2 }, 7);
    }

    fn grow_and_cut(coding: Coding, per_block: u64) {
        let volume = Volume::in_memory(vec![0xee; (BLOCKS * BLOCK_SIZE) as usize], BLOCK_SIZE);
        let free = FreeSet(RefCell::new((1..BLOCKS).collect()));
        let file = Inode::new(InodeNo(1), FileType::File, 0, &[]);
        let mut tree = PointerTree {
            coding,
            per_block,
            ..PointerTree::new(&volume, &SHAPE, &file, (1..BLOCKS).into())
        };
        let capacity: u64 = SHAPE.levels.iter().map(|level| tree.span(*level)).sum();

        let mut random = fastrand::Rng::with_seed(1);
        let mut model = BTreeMap::new();
        for _ in 0..1500 {
            let block = FileBlock(random.u64(..capacity) >> random.u32(..7));
            if random.u8(..12) == 0 {
                tree.truncate(block, &free).unwrap();
                model.split_off(&block);
            } else {
                let mapped = tree.bmap(block, 1, &free).unwrap().unwrap();
                assert_eq!(mapped.is_fresh, model.insert(block, mapped.run.start).is_none());
            }

            let mut found = BTreeMap::new();
            let mut held = 0;
            let visit = &mut |step: crate::fs::Step| {
                held += step.run().map_or(0, |run| run.count);
                if step.is_data() {
                    found.extend((0..step.count).map(|n| (step.first + n, step.block + n)));
                }
                Ok(Next::GoOn)
            };
            tree.search(WHOLE_FILE, visit).unwrap();
            assert_eq!(found, model);
            assert_eq!(held + free.0.borrow().len() as u64, BLOCKS - 1);
        }
    }
}
