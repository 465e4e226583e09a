//! Growing, overwriting and cutting a tree of block pointers. The caller stores the roots.

use std::ops::Range;

use super::blockmap::Tree;
use super::{StepKind, content};
use crate::base::numbers::overlap;
use crate::base::{BlockNo, Result, Run, is_zero};
use crate::volume::{Role, Volume};

/// How a tree gets and returns blocks.
pub trait Allocator {
    /// From one block up to `most`, or `None` on a full disk.
    fn allocate(&self, most: u64) -> Result<Option<Run>>;

    fn free(&self, run: Run) -> Result<()>;

    /// Fails unless a file may own these blocks: a damaged pointer must not steer a write.
    fn vet(&self, _run: Run) -> Result<()> {
        Ok(())
    }
}

/// Where a pointer is kept: in the inode, or in a pointer block of some level.
#[derive(Clone, Copy)]
struct Slot {
    holder: Option<(BlockNo, u8)>,
    index: usize,
}

/// Blocks that back a stretch of a file.
pub struct Placed {
    pub run: Run,
    /// Just allocated, so what they hold is not the file's.
    pub fresh: bool,
}

impl Placed {
    /// Writes as much of `bytes` as fits from byte `within` of the first block, and says how much.
    pub fn write(&self, volume: &Volume, within: usize, bytes: &[u8], role: Role) -> Result<usize> {
        let size = volume.block_size() as usize;
        let bytes = &bytes[..bytes.len().min(self.run.count as usize * size - within)];
        let (mut block, mut rest) = (self.run.start, bytes);
        if within > 0 {
            let (head, tail) = rest.split_at(rest.len().min(size - within));
            let patch = |old: &mut [u8]| old[within..][..head.len()].copy_from_slice(head);
            match self.fresh {
                true => volume.initialise(block, role, patch)?,
                false => volume.modify(block, role, patch)?,
            }
            (block, rest) = (block + 1, tail);
        }
        let (whole, tail) =
            rest.split_at(if self.fresh { rest.len() } else { rest.len() / size * size });
        if !whole.is_empty() {
            volume.write(block, whole, role)?;
        }
        if !tail.is_empty() {
            let last = block + (whole.len() / size) as u64;
            volume.modify(last, role, |old| old[..tail.len()].copy_from_slice(tail))?;
        }
        Ok(bytes.len())
    }
}

impl Tree<'_> {
    fn vet(&self, run: Run, allocator: &dyn Allocator) -> Result<()> {
        let (owner, inside) = (self.owner, self.valid.covers(run));
        ensure!(inside, Corrupt, "inode {owner} points at {}, which no file may use", run.label());
        allocator.vet(run)
    }

    /// The pointers from `slot` on that have its level, at most `most` of them.
    fn pointers(&self, slot: Slot, most: u64) -> Result<Vec<u64>> {
        let Some((block, level)) = slot.holder else {
            let levels = &self.shape.levels[slot.index..];
            let alike = levels.iter().take_while(|level| **level == levels[0]).count();
            return Ok(self.roots[slot.index..][..alike.min(most as usize)].to_vec());
        };
        let bytes = self.volume.block(block, Role::Indirect(self.owner, level))?;
        let slots = (slot.index..self.per_block() as usize).take(most as usize);
        Ok(slots.map(|index| self.shape.pointer(&bytes, index)).collect())
    }

    fn set_pointers(&mut self, slot: Slot, values: impl Iterator<Item = u64>) -> Result<()> {
        let Some((block, level)) = slot.holder else {
            self.roots[slot.index..].iter_mut().zip(values).for_each(|(root, value)| *root = value);
            return Ok(());
        };
        let size = self.shape.pointer_size;
        self.volume.modify(block, Role::Indirect(self.owner, level), |bytes| {
            for (place, value) in bytes[slot.index * size..].chunks_mut(size).zip(values) {
                place.iter_mut().zip(value.to_le_bytes()).for_each(|(to, from)| *to = from);
            }
        })
    }

    /// The root that covers a block of the file, its level, and the block's position under it.
    fn root_of(&self, mut block: u64) -> Option<(Slot, u8, u64)> {
        for (index, level) in self.shape.levels.iter().enumerate() {
            match block.checked_sub(self.span(*level)) {
                Some(rest) => block = rest,
                None => return Some((Slot { holder: None, index }, *level, block)),
            }
        }
        None
    }

    /// The slot for `position` inside `block`, a pointer block of this level.
    fn slot_in(&self, block: BlockNo, level: u8, position: u64) -> Slot {
        let index = position / self.span(level - 1) % self.per_block();
        Slot { holder: Some((block, level)), index: index as usize }
    }

    /// Finds or allocates up to `most` blocks of the file from `block`. `None` if the disk is full.
    pub fn place(
        &mut self,
        block: u64,
        most: u64,
        allocator: &dyn Allocator,
    ) -> Result<Option<Placed>> {
        let Some((mut slot, mut level, position)) = self.root_of(block) else {
            bail!(Limit, "the file would outgrow its block map")
        };
        while level > 0
            && let [below @ 1..=u64::MAX] = self.pointers(slot, 1)?[..]
        {
            self.vet(BlockNo(below).into(), allocator)?;
            slot = self.slot_in(BlockNo(below), level, position);
            level -= 1;
        }
        let room = if level > 0 {
            most.min(self.per_block() - position % self.per_block())
        } else {
            let pointers = self.pointers(slot, most)?;
            let start = BlockNo(pointers[0]);
            if start.0 != 0 {
                let count =
                    (0..).zip(&pointers).take_while(|(n, at)| (start + *n).0 == **at).count();
                let run = Run::new(start, count as u64);
                return self.vet(run, allocator).map(|()| Some(Placed { run, fresh: false }));
            }
            pointers.iter().take_while(|pointer| **pointer == 0).count() as u64
        };

        // All the missing pointer blocks and some data, or nothing: an empty branch would leak.
        let mut branch = Vec::new();
        for wanted in std::iter::repeat_n(1, level.into()).chain([room]) {
            match allocator.allocate(wanted)? {
                Some(run) => branch.push(run),
                None => {
                    return branch
                        .iter()
                        .rev()
                        .try_for_each(|run| allocator.free(*run))
                        .map(|()| None);
                }
            }
        }
        for run in &branch {
            self.set_pointers(slot, run.range())?;
            if level > 0 {
                self.volume.initialise(run.start, Role::Indirect(self.owner, level), |_| {})?;
                slot = self.slot_in(run.start, level, position);
                level -= 1;
            }
        }
        Ok(branch.pop().map(|run| Placed { run, fresh: true }))
    }

    /// Writes into a file that has `size` bytes, and returns how many fitted on the disk.
    pub fn write(
        &mut self,
        size: u64,
        offset: u64,
        bytes: &[u8],
        allocator: &dyn Allocator,
    ) -> Result<usize> {
        let block_size = self.volume.block_size();
        let end = offset + bytes.len() as u64;
        if end > size {
            self.zero(size..offset.max(size).next_multiple_of(block_size), allocator)?;
        }
        let mut done = 0;
        while done < bytes.len() {
            let at = offset + done as u64;
            let blocks = end.div_ceil(block_size) - at / block_size;
            let Some(placed) = self.place(at / block_size, blocks, allocator)? else { break };
            done +=
                placed.write(self.volume, (at % block_size) as usize, &bytes[done..], self.role)?;
        }
        Ok(done)
    }

    /// Clears those of these bytes that have blocks. Past a file's end they may hold anything.
    pub fn zero(&self, bytes: Range<u64>, allocator: &dyn Allocator) -> Result<()> {
        if bytes.is_empty() {
            return Ok(());
        }
        let size = self.volume.block_size();
        self.walk(bytes.start / size..bytes.end.div_ceil(size), &mut |step| {
            content::refuse_broken(self.owner, &step)?;
            for index in (0..step.count).take_while(|_| step.kind == StepKind::Data) {
                let (block, start) = (step.block + index, (step.first + index) * size);
                let part = overlap(&bytes, &(start..start + size));
                let part = (part.start - start) as usize..(part.end - start) as usize;
                if !is_zero(&self.volume.block(block, self.role)?[part.clone()]) {
                    self.vet(block.into(), allocator)?;
                    self.volume.modify(block, self.role, |old| old[part].fill(0))?;
                }
            }
            Ok(())
        })
    }

    /// Changes the size of a file that may have holes.
    pub fn resize(&mut self, old: u64, new: u64, allocator: &dyn Allocator) -> Result<()> {
        let size = self.volume.block_size();
        self.cut(new.div_ceil(size), allocator)?;
        self.zero(old.min(new)..new.next_multiple_of(size), allocator)
    }

    /// Frees all but the first `keep` blocks of the file, and the pointer blocks left empty.
    pub fn cut(&mut self, keep: u64, allocator: &dyn Allocator) -> Result<()> {
        let Some((root, level, position)) = self.root_of(keep) else { return Ok(()) };
        let mut doomed: Vec<Run> = Vec::new();
        self.walk(keep..u64::MAX, &mut |step| {
            content::refuse_broken(self.owner, &step)?;
            match (step.run().filter(|_| step.first >= keep), doomed.last_mut()) {
                (Some(run), Some(last)) if last.end() == run.start => last.count += run.count,
                (run, _) => doomed.extend(run),
            }
            Ok(())
        })?;
        if self.trim(root, level, position, allocator)? {
            self.roots[root.index] = 0;
        }
        self.roots[root.index + 1..].fill(0);
        // Backwards, so that a free list hands the blocks out again in order.
        doomed
            .iter()
            .rev()
            .try_for_each(|run| self.vet(*run, allocator).and_then(|()| allocator.free(*run)))
    }

    /// Clears the pointers under `slot` from `position` on. True if `slot` itself must be cleared.
    fn trim(
        &mut self,
        slot: Slot,
        level: u8,
        position: u64,
        allocator: &dyn Allocator,
    ) -> Result<bool> {
        let block = BlockNo(self.pointers(slot, 1)?[0]);
        if block.0 == 0 || position.is_multiple_of(self.span(level)) {
            return Ok(true);
        }
        self.vet(block.into(), allocator)?;
        let mut inner = self.slot_in(block, level, position);
        if !self.trim(inner, level - 1, position, allocator)? {
            inner.index += 1;
        }
        if self.pointers(inner, u64::MAX)?.iter().any(|pointer| *pointer != 0) {
            self.set_pointers(inner, std::iter::repeat(0))?;
        }
        let empty = is_zero(&self.volume.block(block, Role::Indirect(self.owner, level))?);
        if empty {
            allocator.free(block.into())?;
        }
        Ok(empty)
    }
}
