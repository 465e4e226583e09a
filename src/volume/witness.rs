//! Noticing another writer by the image's contents.
//!
//! A file's time shows that it was written, but not by whom, so it cannot tell another program's
//! writes from ours while we are writing too. We therefore keep a checksum of each block that we
//! change, as it was on the disk, and compare again before we write over it. A program that
//! allocates anything must change the same bitmaps and counts as we do.

use std::collections::BTreeMap;

use super::{Mode, Volume};
use crate::base::crc::crc32c;
use crate::base::{BlockNo, Error, KIB, Result, Run};

/// Every format that has a superblock keeps it within this many bytes of its start.
const LEADING_BYTES: u64 = 2 * KIB;
/// How many witnesses are asked between two writes of streamed data. The lowest blocks are the
/// superblock and the first bitmaps.
const QUICK_CHECK: usize = 6;

/// Blocks of the disk, each with the checksum that it had when we read it.
#[derive(Default)]
pub struct Witnesses(BTreeMap<BlockNo, u32>);

impl Witnesses {
    pub fn add(&mut self, block: BlockNo, bytes: &[u8]) {
        self.0.entry(block).or_insert_with(|| crc32c(bytes));
    }

    pub fn within(&self, run: Run) -> impl Iterator<Item = BlockNo> {
        self.0.range(run.start..run.end()).map(|(block, _)| *block)
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }
}

impl Volume {
    /// The blocks that hold the superblock, whatever the format.
    pub(super) fn leading_blocks(&self) -> impl Iterator<Item = BlockNo> + use<> {
        (0..LEADING_BYTES.div_ceil(self.block_size).min(self.blocks_present())).map(BlockNo)
    }

    /// Whether we write an image that other programs can reach.
    pub(super) fn needs_witnesses(&self) -> bool {
        self.mode == Mode::Write && self.device.shared_file().is_some()
    }

    /// Starts watching the superblock. Call it once, before the first change.
    pub fn watch_superblock(&self) -> Result<()> {
        if self.needs_witnesses() {
            let state = &mut *self.state.borrow_mut();
            for block in self.leading_blocks() {
                let bytes = self.finished_block(&state.pending, block)?;
                state.witnesses.add(block, &bytes);
            }
        }
        Ok(())
    }

    pub(super) fn check_first_witnesses(&self, witnesses: &Witnesses) -> Result<()> {
        self.check_witnesses(witnesses, QUICK_CHECK)
    }

    pub(super) fn check_all_witnesses(&self, witnesses: &Witnesses) -> Result<()> {
        self.check_witnesses(witnesses, usize::MAX)
    }

    /// Fails if any of the lowest `count` witnesses is no longer as we read it.
    fn check_witnesses(&self, witnesses: &Witnesses, count: usize) -> Result<()> {
        let Some(file) = self.device.shared_file() else { return Ok(()) };
        let mut bytes = vec![0; self.block_size as usize];
        for (block, sum) in witnesses.0.iter().take(count) {
            self.read_disk(self.start_of(*block), &mut bytes)?;
            if crc32c(&bytes) != *sum {
                file.note_disturbed();
                return Err(Error::Changed);
            }
        }
        Ok(())
    }
}
