//! Changes that belong to opening a file system and not to a command: those of its own recovery.
//!
//! They join the pending blocks with no entry in the history. So they are part of the state that
//! `undo` goes back to, `save` includes them, and in write mode they go out in one batch.

use super::layer::Spill;
use super::transaction::{Transaction, layer_memory};
use super::{Mode, State, Volume};
use crate::base::{BlockNo, Result};

impl Volume {
    /// Lays one block over the volume, even a read-only one.
    pub fn overlay(&self, block: BlockNo, bytes: &[u8]) -> Result<()> {
        let state = &mut *self.state.borrow_mut();
        if self.mode == Mode::Write {
            self.device.check_write(self.start_of(block)..self.start_of(block + 1))?;
        }
        if self.needs_witnesses() {
            state.witnesses.add(block, &self.disk_block(block)?);
        }
        state.pending.put_run(block, bytes);
        state.spill_pending_if_large()
    }

    /// Lets `work` write, even to a read-only volume. If it fails, nothing has changed.
    pub fn amend<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.is_amending.set(true);
        let outcome = work();
        self.is_amending.set(false);

        let state = &mut *self.state.borrow_mut();
        let done = std::mem::replace(&mut state.current, Transaction::new(self.block_size));
        let failed_read = self.failed_read.take();
        let value = outcome?;
        if let Some(error) = failed_read {
            return Err(error);
        }

        // No block counts as unreferenced: one that is free by now may be in use in the image.
        state.spill_pending_if_large()?;
        state.pending.absorb(&done.changes);
        Ok(value)
    }
}

impl State {
    fn spill_pending_if_large(&mut self) -> Result<()> {
        if self.pending.memory() <= layer_memory() {
            return Ok(());
        }
        self.pending.spill(Spill::All, &mut self.spooler)
    }
}
