//! Keeping only some of a command's writes, as a power cut would.

use rangemap::RangeSet;

use super::layer::Layer;
use super::trace::Version;
use super::transaction::parts_within;
use super::{Access, Block, Direction, Role, Volume};
use crate::base::{BlockNo, Result, Run};

/// All that a traced command has written. It can be cut in one way after another.
pub struct Recording {
    /// In order. Their blocks are numbered from 1.
    pub writes: Vec<Access>,
    /// The blocks that were free until the command took them.
    pub fresh: RangeSet<u64>,
    /// Each block as its last write left it.
    last: Layer,
    versions: Vec<Version>,
    roles: Vec<(Run, Role)>,
}

impl Recording {
    /// How many block writes there are.
    pub fn count(&self) -> u64 {
        self.writes.iter().map(|write| write.run.count).sum()
    }

    /// What a block holds once the command is done, if the command wrote it.
    pub fn last_bytes(&self, block: BlockNo) -> Result<Option<Block>> {
        self.last.block(block)
    }

    /// The writes in order, each with whether its numbers are in `kept`. A run is split if need be.
    pub fn parted(&self, kept: &RangeSet<u64>) -> Vec<(Access, bool)> {
        let mut parts = Vec::new();
        let mut first = 1;
        for write in &self.writes {
            let numbers = first..first + write.run.count;
            let mut pieces = parts_within(kept, &numbers);
            pieces.extend(kept.gaps(&numbers));
            pieces.sort_by_key(|piece| piece.start);

            for piece in pieces {
                let start = write.run.start + (piece.start - first);
                let run = Run::new(start, piece.end - piece.start);
                parts.push((Access { run, ..*write }, kept.contains(&piece.start)));
            }
            first = numbers.end;
        }
        parts
    }
}

impl Volume {
    /// Stops the trace, and returns what the running command has written.
    pub fn end_recording(&self) -> Recording {
        let trace = self.trace.take().unwrap_or_default();
        let current = &self.state.borrow().current;

        let mut fresh = current.allocated.clone();
        for reused in trace.freed {
            fresh.remove(reused);
        }
        let mut writes = trace.accesses;
        writes.retain(|access| access.direction == Direction::Write);
        let (last, roles) = (current.changes.clone(), current.roles.clone());
        Recording { writes, fresh, last, versions: trace.versions, roles }
    }

    /// Makes it so that the running command has done only the writes with these numbers.
    pub fn keep_only(&self, recording: &Recording, kept: &RangeSet<u64>) {
        let parts = recording.parted(kept).into_iter();
        let written: RangeSet<u64> =
            parts.filter(|(_, is_kept)| *is_kept).map(|(write, _)| write.run.range()).collect();

        let current = &mut self.state.borrow_mut().current;
        current.is_raw = true;
        current.changes = recording.last.clone();
        for lost in written.gaps(&(0..u64::MAX)) {
            if let Some(footprints) = &mut *self.footprints.borrow_mut() {
                footprints.forget_writes(lost.clone());
            }
            current.changes.remove(lost.into());
        }
        for version in recording.versions.iter().filter(|version| kept.contains(&version.number)) {
            current.changes.put_block(version.block, version.bytes.clone());
        }

        current.roles.clear();
        for (run, role) in &recording.roles {
            for part in parts_within(&written, &run.range()) {
                current.roles.push((part.into(), *role));
            }
        }
        // An empty run keeps even `crash 0` a change that `undo` takes back.
        current.roles.push((Run::new(BlockNo(0), 0), Role::Raw));
    }
}
