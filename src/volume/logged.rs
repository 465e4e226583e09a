//! What a file system needs in order to put a command through a log of its own.
//!
//! The image is kept safe by our crash journal either way. A format uses its log so that the disk
//! ends up as its kernel would leave it, and so that `trace` and `crash` show the kernel's order.

use rangemap::RangeSet;

use super::{Role, Volume};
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

    /// Runs `work`, whose writes are to reach the disk before all that the command has made so far.
    pub fn write_ahead(&self, work: impl FnOnce() -> Result<()>) -> Result<()> {
        let held = self.trace.borrow_mut().as_mut().map(|trace| trace.take_writes());
        let outcome = work();
        for write in held.into_iter().flatten() {
            self.record_again(write.run, write.role);
        }
        outcome
    }

    /// Changes a block that the command has written, with a second write that a power cut can part
    /// from the first. A command can do so for one block.
    pub fn write_again(&self, block: BlockNo, role: Role, edit: impl Fn(&mut [u8])) -> Result<()> {
        let first = self.block(block, role)?;
        self.modify(block, role, edit)?;
        self.state.borrow_mut().current.first_version = Some((block, first));
        self.record_again(block.into(), role);
        Ok(())
    }
}
