//! A file's map, in each of its three kinds: a tree of pointers, a few extents, or a chain.
//!
//! Pointers that a file's size does not reach may hold anything, so they are never followed.

use std::ops::Range;
use std::rc::Rc;

use super::Declared;
use super::faults::Fault;
use super::geometry::RootAt;
use super::language::{MapKind, Member};
use super::record::store;
use super::runs::Runs;
use crate::base::{BlockNo, FileBlock, InodeNo, KIB, Result, Role, Run};
use crate::fs::common::blockmap::{Allocator, BlockMap, HOLE, Mapped, PointerTree, Shape};
use crate::fs::{FileType, Inode, Step, StepKind, StepSearch};
use crate::volume::Volume;

/// Blocks are copied this many bytes at a time.
const COPIED_AT_ONCE: u64 = 256 * KIB;

impl Declared {
    /// How many blocks a file of this length holds, by its record.
    pub(super) fn blocks_held(&self, length: u64, record: &[u8]) -> Result<u64> {
        let mut blocks = length.div_ceil(self.geometry.block_size);
        if let Some(holds) = &self.layout.map.holds {
            let stated = holds.number(self.geometry.scope(), record)?;
            blocks = blocks.max(stated.clamp(0, self.geometry.capacity.into()) as u64);
        }
        Ok(blocks)
    }

    /// The tree of a file that holds so many blocks.
    pub(super) fn tree(
        &self,
        shape: &'static Shape,
        file: &Inode,
        record: &[u8],
        held: u64,
    ) -> PointerTree<'_> {
        let (coding, per_block) = (self.geometry.coding, self.geometry.per_block);
        let tree = PointerTree::new(&self.volume, shape, file, self.geometry.usable);
        let mut tree = PointerTree { coding, per_block, end: FileBlock(held), ..tree };

        let mut covered = 0;
        for (slot, pointer) in self.layout.map.pointers.iter().enumerate() {
            if covered >= held {
                break;
            }
            tree.roots[slot] = coding.block(pointer.field.get(record));
            covered += per_block.pow(shape.levels[slot].into());
        }
        tree
    }

    /// Writes a tree's roots to its record. A pointer that leads where it did keeps its bytes.
    pub(super) fn store_roots(&self, tree: &PointerTree, record: &mut [u8]) {
        for (pointer, root) in self.layout.map.pointers.iter().zip(&tree.roots) {
            if tree.coding.block(pointer.field.get(record)) != *root {
                pointer.field.set(record, tree.coding.pointer(*root));
            }
        }
    }

    /// The extents of a file that holds so many blocks.
    pub(super) fn extents(&self, lengths: &[Member], record: &[u8], held: u64) -> Runs {
        let mut runs = Runs::default();
        for (slot, start) in self.layout.map.pointers.iter().enumerate() {
            let block = self.geometry.coding.block(start.field.get(record));
            let run =
                Run::new(block, lengths.get(slot).map_or(held, |length| length.field.get(record)));
            if runs.length() >= held || block == HOLE || run.count == 0 {
                break;
            }

            let data = self.geometry.usable;
            if !data.contains(block) {
                runs.fault = Some(self.wild(start.name(), start.get(record)));
            } else if !data.covers(run) {
                runs.fault = Some(Fault::LongExtent { pointer: start.name(), run, data }.into());
            }
            if runs.fault.is_some() {
                break;
            }
            runs.push(run);
        }
        runs
    }

    /// The block that starts a file's chain.
    pub(super) fn start_of_chain(&self, number: InodeNo, record: &[u8]) -> BlockNo {
        match self.geometry.root_at {
            RootAt::Chain(first) if number == self.geometry.root => first,
            _ => self.first_of_chain(record),
        }
    }

    pub(super) fn search_blocks_of(
        &self,
        file: &Inode,
        blocks: Range<FileBlock>,
        visit: StepSearch,
    ) -> Result<()> {
        let mut runs = Runs::default();
        match &self.geometry.root_at {
            RootAt::Region(bytes) if file.number == self.geometry.root => {
                runs.push(self.geometry.regions.blocks_of(bytes));
                return runs.search(blocks, 0, visit);
            }
            RootAt::Nowhere if file.number == self.geometry.root => return Ok(()),
            _ if file.kind == FileType::Char => return Ok(()),
            _ => {}
        }

        let record = self.record_for_map(file)?;
        let held = self.blocks_held(file.size, &record)?;
        match &self.layout.map.kind {
            MapKind::Tree { shape, .. } => self
                .tree(shape, file, &record, held)
                .search(blocks, &mut |step| visit(self.in_own_words(step))),
            MapKind::Extents { lengths } => {
                self.extents(lengths, &record, held).search(blocks, held, visit)
            }
            MapKind::Chain => {
                self.chain(self.start_of_chain(file.number, &record))?.search(blocks, held, visit)
            }
        }
    }

    /// What to call a pointer of a tree, which is so many blocks below the file's record.
    pub(super) fn pointer_name(&self, depth: u64, slot: usize) -> String {
        match self.layout.map.pointers.get(slot) {
            Some(pointer) if depth == 0 => pointer.name(),
            _ => format!("pointer {slot} of an indirect block"),
        }
    }

    /// Has a step that leads outside the data name its pointer, and what that holds.
    #[inline]
    fn in_own_words(&self, mut step: Step) -> Step {
        if matches!(step.kind, StepKind::Broken(_)) && !self.geometry.usable.contains(step.block) {
            let stored = self.geometry.coding.pointer(step.block);
            let value = match self.layout.map.pointers.get(step.slot) {
                Some(pointer) if step.depth == 0 => pointer.number(stored),
                _ => stored.into(),
            };
            let why = self.wild(self.pointer_name(step.depth.into(), step.slot), value);
            step.kind = StepKind::Broken(why);
        }
        step
    }

    /// Copies blocks to others that have just been allocated.
    pub(super) fn copy_blocks(&self, from: Run, to: BlockNo, role: Role) -> Result<()> {
        let size = self.geometry.block_size;
        let at_once = (COPIED_AT_ONCE / size).max(1);
        for done in (0..from.count).step_by(at_once as usize) {
            let mut bytes = vec![0; (at_once.min(from.count - done) * size) as usize];
            self.volume.read((from.start + done).start(size), &mut bytes, role)?;
            self.volume.write(to + done, &bytes, role)?;
        }
        Ok(())
    }
}

/// A chain or a file's extents, opened for changing.
pub struct RunMap<'a> {
    pub(super) fs: &'a Declared,
    pub owner: InodeNo,
    pub role: Role,
    pub runs: Runs,
}

impl RunMap<'_> {
    /// Adds up to `most` blocks to a chain.
    fn grow_chain(&mut self, most: u64) -> Result<Option<Run>> {
        let Some(run) = self.fs.allocate(most)? else { return Ok(None) };
        if let Some(last) = self.runs.last_block() {
            self.fs.set_next(last, Some(run.start))?;
        }
        self.runs.append(run);
        Ok(Some(run))
    }

    /// Adds up to `most` blocks: to the last extent, or as a new one, or else by moving the file.
    fn grow_extents(&mut self, lengths: &[Member], most: u64) -> Result<Option<Run>> {
        let fs = self.fs;
        let longest = lengths.iter().map(Member::largest).min().unwrap_or(u64::MAX);
        if let Some(&(_, last)) = self.runs.list.last()
            && let Some(run) =
                fs.free_row_at(last.end(), most.min(longest.saturating_sub(last.count)))?
        {
            fs.take(run)?;
            self.runs.append(run);
            return Ok(Some(run));
        }

        let held = self.runs.length();
        let has_spare_extent = self.runs.list.len() < fs.layout.map.pointers.len();
        let moved = if has_spare_extent { 0 } else { held };
        let Some(row) = fs.find_row((moved + most).min(longest))?.filter(|row| row.count > moved)
        else {
            if fs.count_free_blocks()? >= most {
                fs.volume.notify(Fault::NoRow { count: moved + most });
            }
            return Ok(None);
        };

        fs.take(row)?;
        if !has_spare_extent {
            // An entry's number is its place, so open files would be lost if it moved.
            ensure!(
                !fs.has_no_inodes() || !matches!(self.role, Role::Directory(_)),
                Fault::CannotMove
            );
            for (first, run) in std::mem::take(&mut self.runs.list) {
                fs.validate(run)?;
                fs.copy_blocks(run, row.start + first.0, self.role)?;
                fs.free(run)?;
            }
        }
        self.runs.push(row);
        Ok(Some(Run::new(row.start + moved, row.count - moved)))
    }

    /// Lets go of the blocks from `end` on, without freeing them.
    pub fn detach(&mut self, end: FileBlock) -> Result<Vec<Run>> {
        let detached = self.runs.split_off(end);
        let was_broken = self.runs.fault.take().is_some();
        if let Some(last) = self.runs.last_block().filter(|_| was_broken || !detached.is_empty()) {
            self.fs.set_next(last, None)?;
        }
        Ok(detached)
    }

    /// Writes the start of the chain, or the extents, to the file's record.
    pub fn store(&self, record: &mut [u8]) -> Result<()> {
        let (map, coding) = (&self.fs.layout.map, self.fs.geometry.coding);
        for (slot, pointer) in map.pointers.iter().enumerate() {
            let run = self.runs.list.get(slot).map_or(Run::new(HOLE, 0), |(_, run)| *run);
            pointer.field.set(record, coding.pointer(run.start));
            if let MapKind::Extents { lengths } = &map.kind
                && let Some(length) = lengths.get(slot)
            {
                store(length, record, run.count)?;
            }
        }
        Ok(())
    }

    /// Has a chain remembered for the next write.
    pub fn close(self) {
        if let (MapKind::Chain, Some(&(_, first))) =
            (&self.fs.layout.map.kind, self.runs.list.first())
        {
            self.fs.remember_chain(first.start, Rc::new(self.runs));
        }
    }
}

impl BlockMap for RunMap<'_> {
    fn volume(&self) -> &Volume {
        &self.fs.volume
    }

    fn owner(&self) -> InodeNo {
        self.owner
    }

    fn role(&self) -> Role {
        self.role
    }

    fn search(&self, blocks: Range<FileBlock>, visit: StepSearch) -> Result<()> {
        self.runs.search(blocks, 0, visit)
    }

    fn bmap(
        &mut self,
        block: FileBlock,
        most: u64,
        allocator: &dyn Allocator,
    ) -> Result<Option<Mapped>> {
        if let Some(run) = self.runs.from(block) {
            let run = Run::new(run.start, run.count.min(most));
            allocator.validate(run)?;
            return Ok(Some(Mapped { run, is_fresh: false }));
        }

        ensure!(block.0 == self.runs.length(), Fault::TooShort);
        let added = match &self.fs.layout.map.kind {
            MapKind::Extents { lengths } => self.grow_extents(lengths, most)?,
            _ => self.grow_chain(most)?,
        };
        Ok(added.map(|run| Mapped { run, is_fresh: true }))
    }

    fn truncate(&mut self, end: FileBlock, allocator: &dyn Allocator) -> Result<()> {
        for run in self.detach(end)? {
            allocator.validate(run)?;
            allocator.free(run)?;
        }
        Ok(())
    }
}
