//! Free space. The bitmap has a bit for every block of the disk, from block 0. Inodes have no
//! bitmap: one is free if its type is 0.

use std::ops::Range;

use super::Xv6;
use super::faults::Fault;
use super::geometry::Geometry;
use super::layout::{FREE, ROOT, dinode};
use crate::base::{InodeNo, Result, Role, Run};
use crate::fs::Inspect;
use crate::fs::common::blockmap::Allocator;
use crate::fs::common::stored_bitmap::StoredBitmap;

pub const BITMAP: Role = Role::BlockBitmap(None);

pub fn bitmap(geometry: &Geometry) -> StoredBitmap {
    StoredBitmap::in_blocks(geometry.bitmap, geometry.block_size, BITMAP, geometry.data.range())
}

impl Xv6 {
    /// The stretches of these blocks that the bitmap calls used, or those that it calls free.
    pub(super) fn blocks_marked(&self, blocks: Run, used: bool) -> Result<Vec<Range<u64>>> {
        self.bitmap.runs(&self.volume, blocks.range(), used)
    }

    pub(super) fn count_free_inodes(&self) -> Result<u64> {
        let mut count = 0;
        for number in ROOT.0..self.geometry.inodes {
            if !self.read_inode(InodeNo(number))?.in_use {
                count += 1;
            }
        }
        Ok(count)
    }

    /// Takes the first free inode, by giving it a type. The textbook calls this `ialloc`.
    pub(super) fn ialloc(&self, stored_type: u64) -> Result<InodeNo> {
        for number in (self.first_free_inode.get()..self.geometry.inodes).map(InodeNo) {
            if !self.read_inode(number)?.in_use {
                self.allocate_inode_at(number, stored_type)?;
                self.first_free_inode.set(number.0 + 1);
                return Ok(number);
            }
        }
        bail!(Fault::NoFreeInode { inodes: self.geometry.inodes - 1 })
    }

    pub(super) fn allocate_inode_at(&self, number: InodeNo, stored_type: u64) -> Result<()> {
        self.write_inode(number, &mut |record| {
            record.fill(0);
            dinode::TYPE.set(record, stored_type);
        })
    }

    pub(super) fn ifree(&self, number: InodeNo) -> Result<()> {
        self.write_inode(number, &mut |record| dinode::TYPE.set(record, FREE))?;
        self.first_free_inode.update(|first| first.min(number.0));
        Ok(())
    }
}

/// Only data blocks come and go. That keeps files out of a log at the end, whose bits are clear.
impl Allocator for Xv6 {
    fn allocate(&self, most: u64) -> Result<Option<Run>> {
        let run = self.bitmap.take(&self.volume, most)?.map(Run::from);
        Ok(run.inspect(|run| self.volume.note_allocated(*run)))
    }

    fn free(&self, run: Run) -> Result<()> {
        ensure!(self.geometry.data.covers(run), Fault::NotData { block: run.start });
        self.volume.note_freed(run);
        self.bitmap.mark(&self.volume, run.range(), false)
    }

    /// A block that the bitmap calls free may be given to another file.
    fn validate(&self, run: Run) -> Result<()> {
        match self.blocks_marked(run, false)?.first() {
            Some(free) => bail!(Fault::MarkedFree { block: free.start }),
            None => Ok(()),
        }
    }
}
