//! The two bitmaps. Bit 0 of each stands for nothing and is always set, so that a search can return
//! 0 for "none". Inode n is bit n, and the first data zone is bit 1. The bits past the end are ones
//! from Linux and zeros from MINIX, and are never looked at.

use std::ops::Range;

use super::Minix;
use super::faults::Fault;
use super::geometry::Geometry;
use crate::base::{InodeNo, Result, Role, Run};
use crate::fs::common::blockmap::Allocator;
use crate::fs::common::inode_table::TableFault;
use crate::fs::common::stored_bitmap::StoredBitmap;

pub fn inode_map(geometry: &Geometry) -> StoredBitmap {
    let (role, bits) = (Role::InodeBitmap(None), 1..geometry.inodes + 1);
    StoredBitmap::in_blocks(geometry.inode_map(), geometry.block_size, role, bits)
}

pub fn zone_map(geometry: &Geometry) -> StoredBitmap {
    let (role, bits) = (Role::BlockBitmap(None), 1..geometry.zones - geometry.first_zone + 1);
    StoredBitmap::in_blocks(geometry.zone_map(), geometry.block_size, role, bits)
}

impl Minix {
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
        match self.zone_map.runs(&self.volume, self.bits_of(run)?, false)?.first() {
            Some(bits) => {
                bail!(Fault::ZoneMarkedFree { zone: self.geometry.first_zone + bits.start - 1 })
            }
            None => Ok(()),
        }
    }

    pub(super) fn ialloc(&self) -> Result<InodeNo> {
        let Some(bits) = self.inode_map.take(&self.volume, 1)? else {
            bail!(Fault::NoFreeInode { inodes: self.geometry.inodes })
        };
        Ok(InodeNo(bits.start))
    }

    pub(super) fn ifree(&self, number: InodeNo) -> Result<()> {
        let bit = self.inode_bit(number)?;
        self.inode_map.mark(&self.volume, bit..bit + 1, false)
    }

    pub(super) fn inode_bit(&self, inode: InodeNo) -> Result<u64> {
        let (bit, last) = (inode.0, self.geometry.inodes);
        ensure!((1..=last).contains(&bit), TableFault::NoSuchInode { inode, last });
        Ok(bit)
    }
}

/// Blocks come and go in whole zones.
impl Allocator for Minix {
    fn allocate(&self, most: u64) -> Result<Option<Run>> {
        let zones = most.div_ceil(self.geometry.zone_blocks());
        let run = self.zone_map.take(&self.volume, zones)?.map(|bits| self.blocks_of(bits));
        Ok(run.inspect(|run| self.volume.note_allocated(*run)))
    }

    fn free(&self, run: Run) -> Result<()> {
        let bits = self.bits_of(run)?;
        self.volume.note_freed(self.blocks_of(bits.clone()));
        self.zone_map.mark(&self.volume, bits, false)
    }

    fn validate(&self, run: Run) -> Result<()> {
        self.check_marked(run)
    }
}
