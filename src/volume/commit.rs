//! Putting finished commands into the image, a batch at a time.

use super::layer::Layer;
use super::transaction::parts_within;
use super::witness::Witnesses;
use super::{Mode, State, Volume};
use crate::base::{Error, MIB, Result};
use crate::disk::Savepoint;

/// Room on the host's disk for a container's tables, and for rounding up to its blocks.
const HOST_MARGIN: u64 = 4 * MIB;

impl Volume {
    /// Whether finished commands have changes that are not in the image.
    pub fn has_pending(&self) -> bool {
        let state = self.state.borrow();
        // Outside write mode, what is pending may be only a replayed journal or undone changes.
        let is_to_be_written = self.mode == Mode::Write && !state.is_held_back;
        !state.pending.is_empty() && (is_to_be_written || !state.history.is_untouched())
    }

    /// Whether anything lies over the device, even what opening has put there.
    pub fn has_overlay(&self) -> bool {
        !self.state.borrow().pending.is_empty()
    }

    /// Keeps what opening has laid over the volume out of the image, until a command changes it.
    pub fn hold_back(&self) {
        self.state.borrow_mut().is_held_back = true;
    }

    /// Whether writing the pending changes has failed, and no command has altered them since.
    pub fn has_stalled(&self) -> bool {
        self.state.borrow().last_batch_failed
    }

    /// Puts every finished command into the image, all of them or none.
    pub fn commit(&self) -> Result<()> {
        let state = &mut *self.state.borrow_mut();
        if self.mode != Mode::Write
            || state.pending.is_empty()
            || state.is_broken
            || state.is_held_back
        {
            return Ok(());
        }
        let outcome = self.write_pending(state);
        state.last_batch_failed = outcome.is_err();
        outcome?;

        // Neither the image nor `undo` can need a freed block any more.
        let may_undo_further = state.follows_disk_edit && state.history.is_untouched();
        if state.history.is_empty() && state.current.roles.is_empty() && !may_undo_further {
            state.still_needed.clear();
        }
        Ok(())
    }

    /// Whether the waiting batch might not fit on the host's disk. Each command is then written
    /// as it ends, so that the one that does not fit is the one that fails.
    pub(super) fn is_host_nearly_full(&self, state: &State) -> bool {
        let changed = state.pending.most_bytes() + state.current.changes.most_bytes();
        // A block may need space twice: in the journal, and in a hole of the image.
        let needed = 2 * changed + HOST_MARGIN;
        self.device.shared_file().is_some_and(|file| file.has_less_room_than(needed))
    }

    /// Writes the pending blocks as one batch. They stay pending if that fails.
    pub(super) fn write_pending(&self, state: &mut State) -> Result<()> {
        let savepoint = self.device.savepoint();
        match self.write_batch(state) {
            Ok(()) => {}
            Err(half_written @ Error::HalfWritten(_)) => {
                state.is_broken = true;
                return Err(half_written);
            }
            Err(error) => {
                state.is_broken = self.device.shared_file().is_some_and(|file| file.is_broken());
                self.give_space_back(&state.witnesses, savepoint);
                return Err(Error::NotWritten(Box::new(error)));
            }
        }

        state.witnesses.clear();
        for block in self.leading_blocks() {
            if let Ok(Some(bytes)) = state.pending.block(block) {
                state.witnesses.add(block, &bytes);
            }
        }
        state.pending = Layer::new(self.block_size);
        state.pending_unreferenced.clear();
        self.cache.borrow_mut().clear();
        Ok(())
    }

    fn write_batch(&self, state: &mut State) -> Result<()> {
        self.check_first_witnesses(&state.witnesses)?;
        // Journalling the superblock always lets recovery notice that another program has changed
        // the image since.
        for block in self.leading_blocks() {
            let bytes = self.finished_block(&state.pending, block)?;
            state.pending.put_block(block, bytes);
        }

        let State { pending, pending_unreferenced, witnesses, .. } = &*state;
        let mut batch = self.device.begin_batch()?;
        for range in pending.blocks() {
            for new in parts_within(pending_unreferenced, &range) {
                pending.each_piece(new, |start, bytes| self.write_unreferenced(start, bytes))?;
            }
            for in_use in pending_unreferenced.gaps(&range) {
                pending
                    .each_piece(in_use, |start, bytes| batch.write(self.start_of(start), bytes))?;
            }
        }

        // Last, because only our own writes can hide another program's from the file's stamp.
        self.check_all_witnesses(witnesses)?;
        batch.commit()
    }

    /// Returns to the host the space of new data that will now never be used.
    pub(super) fn give_space_back(&self, witnesses: &Witnesses, savepoint: Savepoint) {
        // If this finds that another program has been writing, the device touches nothing.
        let _ = self.check_all_witnesses(witnesses);
        self.device.restore(savepoint);
        self.cache.borrow_mut().clear();
    }
}
