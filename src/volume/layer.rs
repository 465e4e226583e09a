//! A set of changed blocks, which moves to a temporary file when it outgrows memory.
//!
//! A block is kept in one of three ways. Those edited one at a time, which are mostly metadata,
//! are *singles*, each in a buffer of its own. Runs of file data lie end to end in the *arena*.
//! Either kind can be *spilled* to a spool.

use std::collections::BTreeSet;
use std::ops::Range;
use std::rc::Rc;

use rangemap::{RangeMap, RangeSet};
use rustc_hash::FxHashMap;

use super::Block;
use super::spool::{Spool, Spooler};
use crate::base::numbers::overlap;
use crate::base::{BlockNo, ByteOffset, MIB, Result, Run};

errors! {
    enum Fault {
        Invalid Lost => "a changed block was lost";
    }
}

/// Where a run's bytes are: in a spool or the layer's arena, at the run's own offset plus `shift`.
/// Neighbours with equal backings are one run, so splitting and joining need no arithmetic.
#[derive(Clone)]
struct Backing {
    spool: Option<Rc<Spool>>,
    shift: u64,
}

impl Backing {
    /// For a run that starts at `offset` of the volume, and is kept at `position`.
    fn new(spool: Option<Rc<Spool>>, offset: ByteOffset, position: u64) -> Backing {
        Backing { spool, shift: position.wrapping_sub(offset.0) }
    }

    /// Where in the spool or the arena this byte of the volume is.
    fn position_of(&self, offset: ByteOffset) -> u64 {
        offset.0.wrapping_add(self.shift)
    }
}

impl PartialEq for Backing {
    fn eq(&self, other: &Backing) -> bool {
        let address = |backing: &Backing| backing.spool.as_ref().map(Rc::as_ptr);
        self.shift == other.shift && address(self) == address(other)
    }
}

/// Which of the blocks that a layer has in memory are meant.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Spill {
    /// Only those in the arena. Singles are likely to be edited again.
    Arena,
    All,
}

/// New contents for some of a volume's blocks. No block is both a single and in a run.
#[derive(Clone)]
pub struct Layer {
    block_size: u64,
    singles: FxHashMap<BlockNo, Block>,
    /// The same blocks, in order. Finding one by its hash is much quicker.
    order: BTreeSet<BlockNo>,
    runs: RangeMap<u64, Backing>,
    arena: Vec<u8>,
    /// Blocks that have been put in `runs`, however often each.
    run_blocks: u64,
}

/// A block that starts as zeros, and is then filled in.
pub fn new_block(size: u64, fill: impl FnOnce(&mut [u8]) -> Result<()>) -> Result<Block> {
    let mut block: Block = std::iter::repeat_n(0, size as usize).collect();
    fill(Rc::make_mut(&mut block))?;
    Ok(block)
}

impl Layer {
    pub fn new(block_size: u64) -> Layer {
        Layer {
            block_size,
            singles: FxHashMap::default(),
            order: BTreeSet::new(),
            runs: RangeMap::new(),
            arena: Vec::new(),
            run_blocks: 0,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.singles.is_empty() && self.runs.is_empty()
    }

    /// The bytes of memory that its blocks take.
    pub fn memory(&self) -> u64 {
        self.singles.len() as u64 * self.block_size + self.arena_memory()
    }

    /// The arena's share of that.
    pub fn arena_memory(&self) -> u64 {
        self.arena.len() as u64
    }

    /// No less than the size of all its blocks, and quick to work out.
    pub fn most_bytes(&self) -> u64 {
        (self.singles.len() as u64 + self.run_blocks) * self.block_size
    }

    /// The numbers of all its blocks.
    pub fn blocks(&self) -> RangeSet<u64> {
        let mut blocks: RangeSet<u64> = self.single_ranges().collect();
        for (range, _) in self.runs.iter() {
            blocks.insert(range.clone());
        }
        blocks
    }

    /// The numbers of those that take memory.
    pub fn in_memory(&self, which: Spill) -> RangeSet<u64> {
        let mut blocks = RangeSet::new();
        for (range, backing) in self.runs.iter() {
            if backing.spool.is_none() {
                blocks.insert(range.clone());
            }
        }
        if which == Spill::All {
            blocks.extend(self.single_ranges());
        }
        blocks
    }

    fn single_ranges(&self) -> impl Iterator<Item = Range<u64>> {
        self.order.iter().map(|block| Run::from(*block).range())
    }

    /// Those of these blocks that are here as singles.
    pub fn singles_within(&self, run: Run) -> impl Iterator<Item = BlockNo> {
        self.order.range(run.start..run.end()).copied()
    }

    /// The block after the last one here.
    pub fn end(&self) -> BlockNo {
        let singles_end = self.order.last().map_or(0, |block| block.0 + 1);
        let runs_end = self.runs.last_range_value().map_or(0, |(range, _)| range.end);
        BlockNo(singles_end.max(runs_end))
    }

    /// The first block of `run` that is here.
    pub fn first_within(&self, run: Run) -> Option<BlockNo> {
        if self.is_empty() || run.range().is_empty() {
            return None;
        }
        let single = self.singles_within(run).next();
        let Some((range, _)) = self.runs.overlapping(run.range()).next() else { return single };

        let in_run = BlockNo(range.start).max(run.start);
        Some(in_run.min(single.unwrap_or(in_run)))
    }

    /// A block's bytes, if it is here.
    #[inline]
    pub fn block(&self, block: BlockNo) -> Result<Option<Block>> {
        if self.is_empty() {
            return Ok(None);
        }
        if let Some(bytes) = self.singles.get(&block) {
            return Ok(Some(bytes.clone()));
        }

        let Some(backing) = self.runs.get(&block.0) else { return Ok(None) };
        let offset = block.start(self.block_size);
        Ok(Some(new_block(self.block_size, |buffer| self.fetch(backing, offset, buffer))?))
    }

    /// A block's bytes for editing, if it is here as a single.
    pub fn block_mut(&mut self, block: BlockNo) -> Option<&mut [u8]> {
        self.singles.get_mut(&block).map(Rc::make_mut)
    }

    /// Copies bytes of one run out of the spool or the arena.
    fn fetch(&self, backing: &Backing, offset: ByteOffset, buffer: &mut [u8]) -> Result<()> {
        let position = backing.position_of(offset);
        match &backing.spool {
            Some(spool) => spool.read(position, buffer)?,
            None => buffer.copy_from_slice(&self.arena[position as usize..][..buffer.len()]),
        }
        Ok(())
    }

    /// Fills `buffer` from this layer, and asks `below` for each gap.
    pub fn read(
        &self,
        offset: ByteOffset,
        buffer: &mut [u8],
        below: &dyn Fn(ByteOffset, &mut [u8]) -> Result<()>,
    ) -> Result<()> {
        let size = self.block_size;
        let end = offset + buffer.len() as u64;
        let mut at = offset;

        while at < end {
            let block = at.block(size);
            // The part of the buffer from here up to the start of the block `stop`.
            let up_to = |stop: BlockNo| {
                (at - offset) as usize..(stop.start(size).min(end) - offset) as usize
            };

            let part;
            if let Some(bytes) = self.singles.get(&block) {
                part = &mut buffer[up_to(block + 1)];
                part.copy_from_slice(&bytes[(at.0 % size) as usize..][..part.len()]);
            } else if let Some((range, backing)) = self.runs.get_key_value(&block.0) {
                part = &mut buffer[up_to(BlockNo(range.end))];
                self.fetch(backing, at, part)?;
            } else {
                let rest = Run::from(block.0..end.0.div_ceil(size));
                part = &mut buffer[up_to(self.first_within(rest).unwrap_or(rest.end()))];
                below(at, part)?;
            }
            at = at + part.len() as u64;
        }
        Ok(())
    }

    /// Adds or replaces one block, as a single.
    pub fn put_block(&mut self, block: BlockNo, bytes: Block) {
        if self.runs.contains_key(&block.0) {
            self.runs.remove(Run::from(block).range());
        }
        if self.singles.insert(block, bytes).is_none() {
            self.order.insert(block);
        }
    }

    /// Adds or replaces the blocks from `start`, in the arena. The last is padded with zeros.
    pub fn put_run(&mut self, start: BlockNo, bytes: &[u8]) {
        let run = Run::new(start, (bytes.len() as u64).div_ceil(self.block_size));
        let backing = Backing::new(None, start.start(self.block_size), self.arena_memory());
        self.arena.extend_from_slice(bytes);
        self.arena.resize(self.arena.len().next_multiple_of(self.block_size as usize), 0);
        self.put_backed(run, backing);
    }

    fn put_backed(&mut self, run: Run, backing: Backing) {
        if run.count > 0 {
            self.remove_singles(run);
            self.runs.insert(run.range(), backing);
            self.run_blocks += run.count;
        }
    }

    /// Forgets these blocks.
    pub fn remove(&mut self, run: Run) {
        self.remove_singles(run);
        self.runs.remove(run.range());
    }

    fn remove_singles(&mut self, run: Run) {
        for block in self.order.extract_if(run.start..run.end(), |_| true) {
            self.singles.remove(&block);
        }
    }

    /// The bytes of some blocks of a run that is in the arena.
    fn arena_bytes(&self, blocks: &Range<u64>, backing: &Backing) -> &[u8] {
        let position = backing.position_of(BlockNo(blocks.start).start(self.block_size));
        let length = (blocks.end - blocks.start) * self.block_size;
        &self.arena[position as usize..][..length as usize]
    }

    /// Lays `newer` over this layer.
    pub fn absorb(&mut self, newer: &Layer) {
        for (range, backing) in newer.runs.iter() {
            match backing.spool {
                Some(_) => self.put_backed(range.clone().into(), backing.clone()),
                None => self.put_run(BlockNo(range.start), newer.arena_bytes(range, backing)),
            }
        }
        for (block, bytes) in &newer.singles {
            self.put_block(*block, bytes.clone());
        }
    }

    /// Visits the bytes of these blocks, which must all be here, in pieces of a modest size.
    pub fn each_piece(
        &self,
        blocks: Range<u64>,
        mut visit: impl FnMut(BlockNo, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let step = MIB / self.block_size;
        let mut buffer = Vec::new();
        for start in blocks.clone().step_by(step as usize) {
            let piece = overlap(&(start..start + step), &blocks);
            let first = BlockNo(start);

            // A piece that lies whole in the arena needs no copy.
            if let Some((run, backing)) = self.runs.get_key_value(&start)
                && backing.spool.is_none()
                && run.end >= piece.end
            {
                visit(first, self.arena_bytes(&piece, backing))?;
                continue;
            }
            buffer.resize(((piece.end - start) * self.block_size) as usize, 0);
            self.read(first.start(self.block_size), &mut buffer, &|_, _| bail!(Fault::Lost))?;
            visit(first, &buffer)?;
        }
        Ok(())
    }

    /// Moves blocks from memory to a spool. A failure loses none of them.
    pub fn spill(&mut self, which: Spill, spooler: &mut Spooler) -> Result<()> {
        for range in self.in_memory(which) {
            let spool = spooler.current()?;
            let position = spool.length();
            self.each_piece(range.clone(), |_, bytes| spool.append(bytes))?;

            let offset = BlockNo(range.start).start(self.block_size);
            self.put_backed(range.into(), Backing::new(Some(spool), offset, position));
        }
        self.arena.clear();
        Ok(())
    }

    /// Gives back the arena's spare room, for a layer that is only kept from now on.
    pub fn shrink(&mut self) {
        self.arena.shrink_to_fit();
    }
}
