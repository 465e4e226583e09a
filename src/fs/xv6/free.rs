//! Free space. The bitmap has a bit for every block of the disk, from block 0. Inodes have no
//! bitmap: one is free if its type is 0.

use std::ops::Range;

use super::Xv6;
use super::faults::Fault;
use super::layout::{FREE, ROOT, dinode};
use crate::base::{BlockNo, InodeNo, Result, Role, Run};
use crate::fs::Inspect;
use crate::fs::common::bitmap;
use crate::fs::common::blockmap::Allocator;

pub const BITMAP: Role = Role::BlockBitmap(None);

/// The part of a stretch of bits that lies in one block of the bitmap.
struct Piece {
    block: BlockNo,
    /// The block of the disk that this block's first bit stands for.
    base: u64,
    bits: Range<u64>,
}

impl Xv6 {
    fn pieces(&self, blocks: Run) -> impl Iterator<Item = Piece> {
        let each = self.geometry.bits_per_block();
        let Range { start, end } = blocks.range();
        (start / each..end.div_ceil(each)).map(move |index| {
            let base = index * each;
            let bits = start.saturating_sub(base)..each.min(end - base);
            Piece { block: self.geometry.bitmap.start + index, base, bits }
        })
    }

    /// The stretches of these blocks that the bitmap calls used, or those that it calls free.
    pub(super) fn blocks_marked(&self, blocks: Run, used: bool) -> Result<Vec<Range<u64>>> {
        let mut found = Vec::new();
        for Piece { block, base, bits } in self.pieces(blocks) {
            let bytes = self.volume.block(block, BITMAP)?;
            let runs = bitmap::runs(&bytes, bits, used);
            found.extend(runs.map(|run| base + run.start..base + run.end));
        }
        Ok(found)
    }

    pub(super) fn mark(&self, blocks: Run, used: bool) -> Result<()> {
        for Piece { block, bits, .. } in self.pieces(blocks) {
            self.volume.modify(block, BITMAP, |bytes| bitmap::fill(bytes, bits, used))?;
        }
        Ok(())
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
        let rest = Run::from(self.first_free_block.get()..self.geometry.data.end().0);
        for Piece { block, base, bits } in self.pieces(rest) {
            let bytes = self.volume.block(block, BITMAP)?;
            let Some(start) = bitmap::find(&bytes, bits.clone(), false) else { continue };
            let limit = bits.end.min(start + most);
            let end = bitmap::find(&bytes, start..limit, true).unwrap_or(limit);
            drop(bytes);

            let run = Run::from(base + start..base + end);
            self.mark(run, true)?;
            self.first_free_block.set(run.end().0);
            self.volume.note_allocated(run);
            return Ok(Some(run));
        }
        Ok(None)
    }

    fn free(&self, run: Run) -> Result<()> {
        ensure!(self.geometry.data.covers(run), Fault::NotData { block: run.start });
        self.volume.note_freed(run);
        self.first_free_block.update(|first| first.min(run.start.0));
        self.mark(run, false)
    }

    /// A block that the bitmap calls free may be given to another file.
    fn validate(&self, run: Run) -> Result<()> {
        match self.blocks_marked(run, false)?.first() {
            Some(free) => bail!(Fault::MarkedFree { block: free.start }),
            None => Ok(()),
        }
    }
}
