//! Keeping the walk of a damaged block map short.

use rustc_hash::FxHashSet;

use crate::base::numbers::overlap;
use crate::base::{BlockNo, Message, Result, Role, Run};
use crate::fs::{StepKind, Unreadable};
use crate::volume::{Block, Volume};

errors! {
    enum Fault {
        Corrupt Outside { run: Run, valid: Run }
            => "its map points at {}, outside blocks {valid}", run.label();
        Corrupt Loop { block: BlockNo } => "its map loops back to block {block}";
        Corrupt TooLarge => "its map has more blocks than the whole image";
    }
}

/// Watches one walk. No honest map visits one of its own blocks twice, or has more data than the
/// image has blocks, unless the format lets a file repeat a block. The first rule alone ends a
/// walk.
pub struct Guard<'a> {
    volume: &'a Volume,
    /// Where a pointer may point.
    valid: Run,
    visited: FxHashSet<BlockNo>,
    data_blocks: u64,
    blocks_present: u64,
    may_repeat: bool,
}

impl<'a> Guard<'a> {
    pub fn new(volume: &'a Volume, valid: Run, may_repeat: bool) -> Guard<'a> {
        let blocks_present = volume.blocks_at_first();
        let visited = FxHashSet::default();
        Guard { volume, valid, visited, data_blocks: 0, blocks_present, may_repeat }
    }

    /// Counts a run of data, and says whether it is credible.
    #[inline]
    pub fn admits(&mut self, run: Run) -> bool {
        if !self.valid.covers(run) || self.visited.contains(&run.start) {
            return false;
        }
        // The image may have grown, but it is slow to ask.
        if run.end().0.max(self.data_blocks + run.count) > self.blocks_present {
            self.blocks_present = self.volume.blocks_present();
        }
        let present = overlap(&run.range(), &(0..self.blocks_present));
        self.data_blocks += present.end - present.start;
        self.data_blocks <= self.blocks_present || self.may_repeat
    }

    /// Why a run was not admitted. It fails if the walk cannot go on.
    #[cold]
    pub fn objection_to(&self, run: Run) -> Result<StepKind> {
        if !self.valid.covers(run) {
            return Ok(StepKind::Broken(Fault::Outside { run, valid: self.valid }.into()));
        }
        ensure!(self.visited.contains(&run.start), Fault::TooLarge);
        Ok(StepKind::Broken(Fault::Loop { block: run.start }.into()))
    }

    /// Reads a block of the map. Damage is the inner error, after which the walk can go on.
    pub fn enter(
        &mut self,
        block: BlockNo,
        role: Role,
    ) -> Result<std::result::Result<Block, Message>> {
        if !self.valid.contains(block) {
            return Ok(Err(Fault::Outside { run: block.into(), valid: self.valid }.into()));
        }
        if !self.visited.insert(block) {
            return Ok(Err(Fault::Loop { block }.into()));
        }

        match self.volume.block(block, role) {
            Ok(bytes) => Ok(Ok(bytes)),
            Err(error) if error.stops_command() => Err(error),
            Err(cause) => Ok(Err(Unreadable::MapBlock { cause }.into())),
        }
    }
}
