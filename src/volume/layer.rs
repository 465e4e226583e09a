//! A set of changed blocks, which moves to a temporary file when it outgrows memory.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fs::File;
use std::ops::Range;
use std::rc::Rc;

use rangemap::{RangeMap, RangeSet};

use super::Block;
use crate::base::numbers::overlap;
use crate::base::{About, BlockNo, MIB, Result, Run, platform};

const SPOOL: &str = "a temporary file";

/// A nameless, append-only temporary file. It goes when the last layer that uses it does.
pub struct Spool {
    file: File,
    length: Cell<u64>,
}

impl Spool {
    pub fn new() -> Result<Rc<Spool>> {
        Ok(Rc::new(Spool { file: tempfile::tempfile().about(SPOOL)?, length: Cell::new(0) }))
    }

    pub fn length(&self) -> u64 {
        self.length.get()
    }

    fn append(&self, bytes: &[u8]) -> Result<u64> {
        #[cfg(test)]
        crate::disk::faults::intercept_other(crate::disk::faults::Other::Spool).about(SPOOL)?;
        platform::write_all_at(&self.file, self.length(), bytes).about(SPOOL)?;
        Ok(self.length.replace(self.length() + bytes.len() as u64))
    }
}

/// Where a run's bytes are: in a spool or the layer's arena, at the run's own offset plus `shift`.
/// Neighbours with equal backings are one run, so splitting and joining need no arithmetic.
#[derive(Clone)]
struct Backing {
    spool: Option<Rc<Spool>>,
    shift: u64,
}

impl PartialEq for Backing {
    fn eq(&self, other: &Backing) -> bool {
        let address = |backing: &Backing| backing.spool.as_ref().map(Rc::as_ptr);
        self.shift == other.shift && address(self) == address(other)
    }
}

#[derive(Clone)]
pub struct Layer {
    block_size: u64,
    /// Blocks edited one at a time: metadata, mostly. No block is both here and in `runs`.
    singles: BTreeMap<BlockNo, Block>,
    runs: RangeMap<u64, Backing>,
    arena: Vec<u8>,
    /// Blocks that have been put in `runs`, however often each.
    run_blocks: u64,
}

pub fn new_block(size: u64, fill: impl FnOnce(&mut [u8]) -> Result<()>) -> Result<Block> {
    let mut block: Block = std::iter::repeat_n(0, size as usize).collect();
    fill(Rc::make_mut(&mut block))?;
    Ok(block)
}

impl Layer {
    pub fn new(block_size: u64) -> Layer {
        Layer {
            block_size,
            singles: BTreeMap::new(),
            runs: RangeMap::new(),
            arena: Vec::new(),
            run_blocks: 0,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.singles.is_empty() && self.runs.is_empty()
    }

    pub fn memory(&self) -> u64 {
        self.singles.len() as u64 * self.block_size + self.arena_memory()
    }

    /// No less than the size of all its blocks, and quick to work out.
    pub fn most_bytes(&self) -> u64 {
        (self.singles.len() as u64 + self.run_blocks) * self.block_size
    }

    pub fn arena_memory(&self) -> u64 {
        self.arena.len() as u64
    }

    pub fn blocks(&self) -> RangeSet<u64> {
        let singles = self.singles.keys().map(|block| Run::from(*block).range());
        singles.chain(self.runs.iter().map(|(range, _)| range.clone())).collect()
    }

    /// The block after the last one here.
    pub fn end(&self) -> BlockNo {
        let singles = self.singles.last_key_value().map_or(0, |(block, _)| block.0 + 1);
        BlockNo(singles.max(self.runs.last_range_value().map_or(0, |(range, _)| range.end)))
    }

    pub fn first_within(&self, run: Run) -> Option<BlockNo> {
        if self.is_empty() || run.range().is_empty() {
            return None;
        }
        let single = self.singles.range(run.start..run.end()).next().map(|(block, _)| *block);
        let first_run = self.runs.overlapping(run.range()).next();
        single
            .into_iter()
            .chain(first_run.map(|(range, _)| BlockNo(range.start).max(run.start)))
            .min()
    }

    #[inline]
    pub fn block(&self, block: BlockNo) -> Result<Option<Block>> {
        if self.is_empty() {
            return Ok(None);
        }
        if let Some(bytes) = self.singles.get(&block) {
            return Ok(Some(bytes.clone()));
        }
        let copy = |backing| {
            new_block(self.block_size, |into| self.fetch(backing, block.0 * self.block_size, into))
        };
        self.runs.get(&block.0).map(copy).transpose()
    }

    pub fn block_mut(&mut self, block: BlockNo) -> Option<&mut [u8]> {
        self.singles.get_mut(&block).map(Rc::make_mut)
    }

    fn fetch(&self, backing: &Backing, offset: u64, into: &mut [u8]) -> Result<()> {
        let at = offset.wrapping_add(backing.shift);
        match &backing.spool {
            Some(spool) => platform::read_exact_at(&spool.file, at, into).about(SPOOL)?,
            None => into.copy_from_slice(&self.arena[at as usize..][..into.len()]),
        }
        Ok(())
    }

    /// Fills `buffer` from this layer, and asks `below` for each gap.
    pub fn read(
        &self,
        offset: u64,
        buffer: &mut [u8],
        below: &dyn Fn(u64, &mut [u8]) -> Result<()>,
    ) -> Result<()> {
        let size = self.block_size;
        let end = offset.saturating_add(buffer.len() as u64);
        let mut at = offset;
        while at < end {
            let (block, rest) = (BlockNo(at / size), &mut buffer[(at - offset) as usize..]);
            let up_to = |stop: u64| (stop.saturating_mul(size).min(end) - at) as usize;
            let length = if let Some(bytes) = self.singles.get(&block) {
                let length = up_to(block.0 + 1);
                rest[..length].copy_from_slice(&bytes[(at % size) as usize..][..length]);
                length
            } else if let Some((range, backing)) = self.runs.get_key_value(&block.0) {
                self.fetch(backing, at, &mut rest[..up_to(range.end)])?;
                up_to(range.end)
            } else {
                let next = self.first_within((block.0..end.div_ceil(size)).into());
                let length = up_to(next.map_or(u64::MAX, |next| next.0));
                below(at, &mut rest[..length])?;
                length
            };
            at += length as u64;
        }
        Ok(())
    }

    pub fn put_block(&mut self, block: BlockNo, bytes: Block) {
        if self.runs.contains_key(&block.0) {
            self.runs.remove(Run::from(block).range());
        }
        self.singles.insert(block, bytes);
    }

    /// Pads the last block with zeros.
    pub fn put_run(&mut self, start: BlockNo, bytes: &[u8]) {
        let run = Run::new(start, (bytes.len() as u64).div_ceil(self.block_size));
        let shift = self.arena_memory().wrapping_sub(start.0 * self.block_size);
        self.arena.extend_from_slice(bytes);
        self.arena.resize(self.arena.len().next_multiple_of(self.block_size as usize), 0);
        self.put_backed(run, Backing { spool: None, shift });
    }

    fn put_backed(&mut self, run: Run, backing: Backing) {
        if run.count > 0 {
            self.singles.extract_if(run.start..run.end(), |_, _| true).for_each(drop);
            self.runs.insert(run.range(), backing);
            self.run_blocks += run.count;
        }
    }

    pub fn remove(&mut self, run: Run) {
        self.singles.extract_if(run.start..run.end(), |_, _| true).for_each(drop);
        self.runs.remove(run.range());
    }

    fn arena_bytes(&self, range: &Range<u64>, backing: &Backing) -> &[u8] {
        let start = (range.start * self.block_size).wrapping_add(backing.shift) as usize;
        &self.arena[start..][..((range.end - range.start) * self.block_size) as usize]
    }

    /// Lays `newer` over this layer.
    pub fn absorb(&mut self, newer: &Layer) {
        for (range, backing) in newer.runs.iter() {
            match backing.spool {
                Some(_) => self.put_backed(range.clone().into(), backing.clone()),
                None => self.put_run(BlockNo(range.start), newer.arena_bytes(range, backing)),
            }
        }
        newer.singles.iter().for_each(|(block, bytes)| self.put_block(*block, bytes.clone()));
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
            match self.runs.get_key_value(&start) {
                Some((range, backing)) if backing.spool.is_none() && range.end >= piece.end => {
                    visit(BlockNo(start), self.arena_bytes(&piece, backing))?;
                }
                _ => {
                    buffer.resize(((piece.end - start) * self.block_size) as usize, 0);
                    let missing = |_, _: &mut [u8]| bail!(Invalid, "a changed block was lost");
                    self.read(start * self.block_size, &mut buffer, &missing)?;
                    visit(BlockNo(start), &buffer)?;
                }
            }
        }
        Ok(())
    }

    /// The blocks that take memory: those of the arena, and with `singles` the rest too.
    pub fn in_memory(&self, singles: bool) -> RangeSet<u64> {
        let runs = self.runs.iter().filter(|(_, backing)| backing.spool.is_none());
        let singles =
            self.singles.keys().take_while(|_| singles).map(|block| Run::from(*block).range());
        runs.map(|(range, _)| range.clone()).chain(singles).collect()
    }

    /// Moves what [`Layer::in_memory`] names to a spool.
    pub fn spill(&mut self, singles: bool, spool: &mut Option<Rc<Spool>>) -> Result<()> {
        for range in self.in_memory(singles) {
            let file = match spool {
                Some(file) => file.clone(),
                None => spool.insert(Spool::new()?).clone(),
            };
            let shift = file.length().wrapping_sub(range.start * self.block_size);
            self.each_piece(range.clone(), |_, bytes| file.append(bytes).map(drop))?;
            self.put_backed(range.into(), Backing { spool: Some(file), shift });
        }
        self.arena.clear();
        Ok(())
    }

    /// Gives back the arena's spare room, for a layer that is only kept from now on.
    pub fn shrink(&mut self) {
        self.arena.shrink_to_fit();
    }
}
