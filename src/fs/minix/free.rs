//! The two bitmaps. Bit 0 of each stands for nothing and is always set, so that a search can return
//! 0 for "none". Inode n is bit n, and the first data zone is bit 1. The bits past the end are ones
//! from Linux and zeros from MINIX, and are never looked at.

use std::cell::Cell;
use std::ops::Range;

use super::Minix;
use super::faults::Fault;
use crate::base::{BlockNo, InodeNo, Result, Role, Run};
use crate::fs::common::bitmap;
use crate::fs::common::blockmap::Allocator;
use crate::volume::Volume;

/// A bitmap, which may take several blocks.
pub struct Map<'a> {
    volume: &'a Volume,
    start: BlockNo,
    role: Role,
    /// The bits that stand for something.
    pub bits: Range<u64>,
    first_free: &'a Cell<u64>,
}

impl Map<'_> {
    /// Cuts these bits up by block. Each piece has its block, the number of that block's first bit,
    /// and its own bits within the block.
    fn pieces(&self, bits: Range<u64>) -> impl Iterator<Item = (BlockNo, u64, Range<u64>)> {
        let each = 8 * self.volume.block_size();
        let end = if bits.is_empty() { 0 } else { bits.end.div_ceil(each) };
        (bits.start / each..end).map(move |index| {
            let base = index * each;
            (self.start + index, base, bits.start.saturating_sub(base)..each.min(bits.end - base))
        })
    }

    /// The stretches of these bits that equal `value`.
    pub fn runs(&self, bits: Range<u64>, value: bool) -> Result<Vec<Range<u64>>> {
        let mut found = Vec::new();
        for (block, base, inside) in self.pieces(bits) {
            let bytes = self.volume.block(block, self.role)?;
            let runs = bitmap::runs(&bytes, inside, value);
            found.extend(runs.map(|run| base + run.start..base + run.end));
        }
        Ok(found)
    }

    pub fn is_set(&self, bit: u64) -> Result<bool> {
        Ok(self.runs(bit..bit + 1, false)?.is_empty())
    }

    pub fn count_free(&self) -> Result<u64> {
        Ok(self.runs(self.bits.clone(), false)?.iter().map(|run| run.end - run.start).sum())
    }

    pub fn fill(&self, bits: Range<u64>, value: bool) -> Result<()> {
        if !value {
            self.first_free.update(|first| first.min(bits.start));
        }
        for (block, _, inside) in self.pieces(bits) {
            self.volume.modify(block, self.role, |bytes| bitmap::fill(bytes, inside, value))?;
        }
        Ok(())
    }

    /// Sets the lowest clear bit and those that follow it, up to `most` in all. MINIX calls this
    /// `alloc_bit`.
    fn take(&self, most: u64) -> Result<Option<Range<u64>>> {
        for (block, base, inside) in self.pieces(self.first_free.get()..self.bits.end) {
            let bytes = self.volume.block(block, self.role)?;
            let Some(start) = bitmap::find(&bytes, inside.clone(), false) else { continue };
            let limit = inside.end.min(start + most);
            let end = bitmap::find(&bytes, start..limit, true).unwrap_or(limit);
            drop(bytes);

            self.fill(base + start..base + end, true)?;
            self.first_free.set(base + end);
            return Ok(Some(base + start..base + end));
        }
        Ok(None)
    }
}

impl Minix {
    pub(super) fn inode_map(&self) -> Map<'_> {
        Map {
            volume: &self.volume,
            start: self.geometry.inode_map().start,
            role: Role::InodeBitmap(None),
            bits: 1..self.geometry.inodes + 1,
            first_free: &self.first_free_inode,
        }
    }

    pub(super) fn zone_map(&self) -> Map<'_> {
        Map {
            volume: &self.volume,
            start: self.geometry.zone_map().start,
            role: Role::BlockBitmap(None),
            bits: 1..self.geometry.zones - self.geometry.first_zone + 1,
            first_free: &self.first_free_zone,
        }
    }

    /// The bits of the zones that these blocks lie in, which must be blocks of data.
    pub(super) fn bits_of(&self, run: Run) -> Result<Range<u64>> {
        let data = self.geometry.data_blocks();
        ensure!(data.covers(run), Fault::NotData { block: run.start });
        let zone = self.geometry.zone_blocks();
        Ok((run.start - data.start) / zone + 1..(run.end() - data.start).div_ceil(zone) + 1)
    }

    /// The blocks that these bits of the zone bitmap stand for.
    pub(super) fn blocks_of(&self, bits: Range<u64>) -> Run {
        let block = |bit| (self.geometry.first_zone + bit - 1) << self.geometry.shift;
        (block(bits.start)..block(bits.end)).into()
    }

    /// Fails if the bitmap calls any of a file's blocks free, since they may be given to another.
    pub(super) fn check_marked(&self, run: Run) -> Result<()> {
        match self.zone_map().runs(self.bits_of(run)?, false)?.first() {
            Some(bits) => {
                bail!(Fault::ZoneMarkedFree { zone: self.geometry.first_zone + bits.start - 1 })
            }
            None => Ok(()),
        }
    }

    pub(super) fn ialloc(&self) -> Result<InodeNo> {
        let Some(bits) = self.inode_map().take(1)? else {
            bail!(Fault::NoFreeInode { inodes: self.geometry.inodes })
        };
        Ok(InodeNo(bits.start))
    }

    pub(super) fn ifree(&self, number: InodeNo) -> Result<()> {
        let bit = self.inode_bit(number)?;
        self.inode_map().fill(bit..bit + 1, false)
    }

    pub(super) fn inode_bit(&self, inode: InodeNo) -> Result<u64> {
        let (bit, last) = (inode.0, self.geometry.inodes);
        ensure!((1..=last).contains(&bit), Fault::NoSuchInode { inode, last });
        Ok(bit)
    }
}

/// Blocks come and go in whole zones.
impl Allocator for Minix {
    fn allocate(&self, most: u64) -> Result<Option<Run>> {
        let zones = most.div_ceil(self.geometry.zone_blocks());
        let run = self.zone_map().take(zones)?.map(|bits| self.blocks_of(bits));
        Ok(run.inspect(|run| self.volume.note_allocated(*run)))
    }

    fn free(&self, run: Run) -> Result<()> {
        let bits = self.bits_of(run)?;
        self.volume.note_freed(self.blocks_of(bits.clone()));
        self.zone_map().fill(bits, false)
    }

    fn validate(&self, run: Run) -> Result<()> {
        self.check_marked(run)
    }
}
