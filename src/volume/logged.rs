//! What a file system needs in order to put a command through a log of its own.
//!
//! The image is kept safe by our crash journal either way. A format uses its log so that the disk
//! ends up as its kernel would leave it, and so that `trace` and `crash` show the kernel's order.

use rangemap::RangeSet;

use super::trace::Version;
use super::{Access, Direction, Role, Stage, Volume};
use crate::base::{BlockNo, Result, Run};

impl Volume {
    /// The blocks that the running command has written, each once, in order. They are given out
    /// only once, and never for a raw edit or an `undo`, which are no work of the file system's.
    pub fn take_unlogged(&self) -> Vec<(Run, Role)> {
        let current = &mut self.state.borrow_mut().current;
        if current.skips_log || current.restored.is_some() {
            return Vec::new();
        }
        current.skips_log = true;

        let mut seen = RangeSet::new();
        let mut written = Vec::new();
        for (run, role) in &current.roles {
            written.extend(seen.gaps(&run.range()).map(|new| (Run::from(new), *role)));
            seen.insert(run.range());
        }
        written
    }

    /// Takes the writes out of the trace, so that a log can list them in its own order.
    pub fn unlist_writes(&self) {
        if let Some(trace) = &mut *self.trace.borrow_mut() {
            trace.accesses.retain(|access| access.direction == Direction::Read);
            trace.writes = 0;
        }
    }

    /// Says that blocks which the command has written go to the disk next.
    pub fn list_write(&self, run: Run, role: Role, stage: Option<Stage>) {
        if let Some(trace) = &mut *self.trace.borrow_mut() {
            trace.push(Access { direction: Direction::Write, run, role, stage });
        }
    }

    /// Writes a block, and lists that even if the block has been written before. A power cut can
    /// then part this write from the block's others.
    pub fn write_next(
        &self,
        block: BlockNo,
        role: Role,
        stage: Option<Stage>,
        bytes: &[u8],
    ) -> Result<()> {
        let trace = self.trace.take();
        let written = self.initialise(block, role, |new| new.copy_from_slice(bytes));
        self.trace.replace(trace);
        written?;

        self.list_write(block.into(), role, stage);
        if let Some(trace) = &mut *self.trace.borrow_mut() {
            trace.versions.push(Version { number: trace.writes, block, bytes: bytes.into() });
        }
        Ok(())
    }

    /// Whether the traced command has freed this block, even if it has taken it again since.
    pub fn has_freed(&self, block: BlockNo) -> bool {
        self.trace.borrow().as_ref().is_some_and(|trace| trace.freed.contains(&block.0))
    }
}
