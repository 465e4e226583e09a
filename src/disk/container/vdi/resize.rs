//! Changing the size of a VDI's disk.
//!
//! The map lies just before the slots, so when it grows it takes over the first of them. And no
//! slot may be unused, so when the disk shrinks the last slots move into those that are given up.

use super::Vdi;
use super::layout::{UNALLOCATED, ZEROED, hardware, header, map};
use super::write::{Fault, HEADER, MOST_NEW_BLOCKS};
use crate::base::Result;
use crate::disk::container::{Compaction, Container};
use crate::disk::overlay::Move;

impl Vdi {
    pub(super) fn resize(&self, size: u64) -> Result<Compaction> {
        let (old_blocks, blocks) = (self.extent.get().blocks, size.div_ceil(self.block_size));
        ensure!(blocks <= MOST_NEW_BLOCKS.max(old_blocks), Fault::TooLarge);

        let mut compaction = Compaction::default();
        if blocks < old_blocks {
            compaction = self.drop_blocks(blocks)?;
        } else {
            self.add_blocks(blocks)?;
        }

        // Without a geometry, VirtualBox works one out from the size.
        self.tables.set_entry_bytes(HEADER, &hardware::LEGACY_GEOMETRY, &[])?;
        self.tables.set_entry(HEADER, &header::DISK_SIZE, size)?;
        self.tables.set_entry(HEADER, &header::BLOCKS, blocks)?;
        self.reread_header();

        if self.kind == super::FIXED {
            for block in old_blocks..blocks {
                self.allocate_slot(block, None)?;
            }
        }
        Ok(compaction)
    }

    fn set_slot(&self, block: u64, slot: u64) -> Result<()> {
        self.tables.set_entry(self.map_entry(block), &map::ENTRIES.at(0), slot)
    }

    /// Visits each block below `end` that has a slot, with that slot.
    fn each_slot(&self, end: u64, mut visit: impl FnMut(u64, u64) -> Result<()>) -> Result<()> {
        for block in 0..end {
            let slot = self.slot_of(block)?;
            if slot != UNALLOCATED && slot != ZEROED {
                visit(block, slot)?;
            }
        }
        Ok(())
    }

    /// Lengthens the map to so many entries.
    fn add_blocks(&self, blocks: u64) -> Result<()> {
        let old_blocks = self.extent.get().blocks;
        let stride = self.block_size + self.extra;
        let allocated = self.tables.entry(HEADER, &header::ALLOCATED)?;
        let taken = (self.map_entry(blocks) - self.slot_start(0)).div_ceil(stride);

        // The slots that the map takes go to the end, and all are then numbered from the new first.
        let end = allocated.max(taken);
        let file = self.file();
        file.resize(file.size().min(self.slot_start(allocated).0))?;
        file.resize(self.slot_start(allocated + taken).0)?;
        self.each_slot(if taken > 0 { old_blocks } else { 0 }, |block, mut slot| {
            if slot < taken {
                let bytes = file.read_up_to(self.slot_start(slot), stride)?;
                slot += end;
                file.write_unreferenced(self.slot_start(slot), &bytes)?;
            }
            self.set_slot(block, slot - taken)
        })?;
        self.tables.set_entry(HEADER, &header::DATA_OFFSET, self.slot_start(taken).0)?;

        for block in old_blocks..blocks {
            self.set_slot(block, UNALLOCATED)?;
        }
        Ok(())
    }

    /// Gives up the slots of the blocks from `blocks` on.
    fn drop_blocks(&self, blocks: u64) -> Result<Compaction> {
        let mut is_used = vec![false; self.tables.entry(HEADER, &header::ALLOCATED)? as usize];
        self.each_slot(blocks, |_, slot| {
            is_used[slot as usize] = true;
            Ok(())
        })?;
        let kept = is_used.iter().filter(|is_used| **is_used).count() as u64;

        let mut vacant = (0..kept).filter(|slot| !is_used[*slot as usize]);
        let mut moves = Vec::new();
        self.each_slot(blocks, |block, slot| {
            if slot >= kept
                && let Some(new) = vacant.next()
            {
                let to = self.slot_start(new).0..self.slot_start(new + 1).0;
                moves.push(Move { to, from: self.slot_start(slot).0 });
                self.set_slot(block, new)?;
            }
            Ok(())
        })?;

        self.tables.set_entry(HEADER, &header::ALLOCATED, kept)?;
        Ok(Compaction { moves, file_length: Some(self.slot_start(kept).0) })
    }
}
