//! A command's writes, from the first of them until the command ends.
//!
//! Most changed blocks go through the crash journal. A block may skip it when it is *unreferenced*:
//! newly allocated, and needed by no state that we could still return to, by a crash or by `undo`.

mod streaming;

use std::ops::Range;
use std::rc::Rc;

use rangemap::RangeSet;

use self::streaming::Streaming;
use super::history::{Change, OldBytes};
use super::layer::{Layer, Spill};
use super::{Mode, Role, State, Volume};
use crate::base::numbers::overlap;
use crate::base::{ByteOffset, Error, MIB, Result, Run};
#[cfg(test)]
use crate::disk::faults;

/// Memory for the changed blocks of one command, and again for those of a batch.
pub(super) fn layer_memory() -> u64 {
    #[cfg(test)]
    if faults::is_memory_short() {
        return 0;
    }
    8 * MIB
}

/// All that the running command has done to the volume.
pub struct Transaction {
    pub changes: Layer,
    /// If the command is `undo`: the bytes that it brings back. They lie under `changes`.
    pub restored: Option<Rc<OldBytes>>,
    /// What was written, in order.
    pub roles: Vec<(Run, Role)>,
    pub allocated: RangeSet<u64>,
    pub unreferenced: RangeSet<u64>,
    /// How often it has allocated, freed or begun to write, whether or not a write then succeeded.
    pub steps: u64,
    /// The file system's own log has had these writes, or is not to have them.
    pub skips_log: bool,
    /// It was a raw edit or a crash, which may leave anything behind.
    pub is_raw: bool,
    /// Set once unreferenced blocks may be written before the command ends.
    streaming: Option<Streaming>,
}

impl Transaction {
    pub fn new(block_size: u64) -> Transaction {
        Transaction {
            changes: Layer::new(block_size),
            restored: None,
            roles: Vec::new(),
            allocated: RangeSet::new(),
            unreferenced: RangeSet::new(),
            steps: 0,
            skips_log: false,
            is_raw: false,
            streaming: None,
        }
    }

    pub fn note_role(&mut self, run: Run, role: Role) {
        match self.roles.last_mut() {
            Some((last, same)) if *same == role && last.end() == run.start => {
                last.count += run.count
            }
            _ => self.roles.push((run, role)),
        }
    }

    /// Lays all that the command did over `layer`.
    fn add_to(&self, layer: &mut Layer) {
        if let Some(restored) = &self.restored {
            layer.absorb(&restored.layer);
        }
        layer.absorb(&self.changes);
    }

    fn memory(&self) -> u64 {
        self.changes.memory() + self.restored.as_ref().map_or(0, |old| old.layer.memory())
    }
}

/// The parts of `range` that are in `set`.
pub(super) fn parts_within(set: &RangeSet<u64>, range: &Range<u64>) -> Vec<Range<u64>> {
    set.overlapping(range).map(|part| overlap(part, range)).collect()
}

impl Volume {
    /// A format calls this for the blocks it allocates. Nothing on the disk refers to them yet, so
    /// they can be written without a journal.
    pub fn note_allocated(&self, run: Run) {
        let State { current, still_needed, witnesses, .. } = &mut *self.state.borrow_mut();
        current.steps += 1;
        current.allocated.insert(run.range());
        current.unreferenced.extend(still_needed.gaps(&run.range()));

        // With small blocks, a file can get one that is watched. It must not be written early.
        for block in witnesses.within(run) {
            current.unreferenced.remove(Run::from(block).range());
        }
    }

    /// A format calls this for the blocks it frees. After a crash or an undo they are in use again.
    pub fn note_freed(&self, run: Run) {
        self.state.borrow_mut().current.steps += 1;
        self.keep_old_bytes(run);
        if let Some(trace) = &mut *self.trace.borrow_mut()
            && run.count > 0
        {
            trace.freed.insert(run.range());
        }
    }

    /// Says that what these blocks hold still matters, though they count as free.
    pub fn keep_old_bytes(&self, run: Run) {
        self.state.borrow_mut().still_needed.insert(run.range());
    }

    /// Says that `undo` can go back to an earlier disk, which needs what these blocks hold.
    pub fn follow_disk_edit(&self, needed: impl Iterator<Item = Range<u64>>) {
        let state = &mut *self.state.borrow_mut();
        state.follows_disk_edit = true;
        state.still_needed.extend(needed);
    }

    /// The blocks that may count as free, and that `undo` may yet need.
    pub fn kept_blocks(&self) -> RangeSet<u64> {
        self.state.borrow().still_needed.clone()
    }

    /// After a raw edit any block may have been freed behind our back.
    pub fn distrust_free_blocks(&self) {
        self.note_freed((0..u64::MAX).into());
        let current = &mut self.state.borrow_mut().current;
        current.skips_log = true;
        current.is_raw = true;
    }

    /// The roles of the blocks that the running command has written, if those ought to be sound.
    pub fn roles_to_read_back(&self) -> Vec<Role> {
        let current = &self.state.borrow().current;
        current.roles.iter().filter(|_| !current.is_raw).map(|(_, role)| *role).collect()
    }

    /// Does `work` as the one command of a volume whose device is a new file or a draft, and
    /// hands that all its writes. Nothing refers to any of them yet.
    pub fn write_through(&self, work: impl FnOnce() -> Result<()>) -> Result<()> {
        self.note_allocated((0..self.blocks_present()).into());
        self.start_streaming();
        work()?;
        self.finish("")?;
        self.commit()
    }

    /// Whether the running command has changed anything.
    pub fn is_changing(&self) -> bool {
        let current = &self.state.borrow().current;
        !current.roles.is_empty() || current.restored.is_some()
    }

    /// Whether the format may already count on a change, even one whose first write has failed.
    pub fn has_begun_to_change(&self) -> bool {
        self.is_changing() || self.state.borrow().current.steps > 0
    }

    /// A count that goes up whenever the running command does anything towards a change.
    pub fn steps_taken(&self) -> u64 {
        self.state.borrow().current.steps
    }

    /// Whether the running command has written any block that these bytes lie in.
    pub fn is_changing_bytes(&self, offset: ByteOffset, length: u64) -> bool {
        self.state.borrow().current.changes.first_within(self.blocks_of(offset, length)).is_some()
    }

    /// Whether any command's change still stands.
    pub fn has_history(&self) -> bool {
        !self.state.borrow().history.is_untouched()
    }

    /// Forgets all that the running command has written.
    pub fn roll_back(&self) {
        self.failed_read.take();
        let mut state = self.state.borrow_mut();
        let dropped = std::mem::replace(&mut state.current, Transaction::new(self.block_size));
        if let Some(streaming) = dropped.streaming {
            self.take_back(streaming, &state.witnesses);
        }
    }

    /// Does `work`, and takes its writes back if it finds no room. Returns `None` then. The format
    /// must forget what it has learnt meanwhile.
    pub fn if_there_is_room<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<Option<T>> {
        let earlier = {
            let current = &self.state.borrow().current;
            (
                current.changes.clone(),
                current.roles.clone(),
                current.allocated.clone(),
                current.unreferenced.clone(),
            )
        };
        match work() {
            Err(Error::Full(_) | Error::Limit(_)) => {
                let current = &mut self.state.borrow_mut().current;
                (current.changes, current.roles, current.allocated, current.unreferenced) = earlier;
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }

    /// Forgets what the running command has written so far, so that it can try another way.
    pub fn start_over(&self) {
        if self.is_changing() {
            let failed_read = self.failed_read.take();
            self.roll_back();
            self.failed_read.set(failed_read);
            if self.is_traced() {
                self.start_trace();
            }
        }
    }

    /// Makes the running command's writes final, as the change called `label`. If this fails,
    /// nothing has changed, and the caller rolls the command back.
    pub fn finish(&self, label: &str) -> Result<()> {
        let failed_read = self.failed_read.take();
        if !self.is_changing() {
            self.state.borrow_mut().current = Transaction::new(self.block_size);
            return Ok(());
        }
        // A command may pass over a block that it cannot read, but no change is built on that.
        if let Some(error) = failed_read {
            return Err(error);
        }
        let state = &mut *self.state.borrow_mut();

        // First, everything that can fail.
        let old_bytes = self.old_bytes(state)?;
        state.history.make_room(&mut state.spooler)?;
        let is_large = state.pending.memory() + state.current.memory() > layer_memory();
        let mut outcome = Ok(());
        if self.mode == Mode::Write && (is_large || self.is_host_nearly_full(state)) {
            outcome = self.write_with_running_command(state);
            // A half-written batch cannot be taken back: its journal will complete it.
            if !matches!(outcome, Ok(()) | Err(Error::HalfWritten(_))) {
                return outcome;
            }
        } else {
            if is_large {
                state.pending.spill(Spill::All, &mut state.spooler)?;
                state.current.changes.spill(Spill::All, &mut state.spooler)?;
            }
            state.current.add_to(&mut state.pending);
            state.pending_unreferenced.extend(state.current.unreferenced.iter().cloned());
        }

        // Then the bookkeeping, which cannot.
        state.is_held_back = false;
        let done = std::mem::replace(&mut state.current, Transaction::new(self.block_size));
        if done.restored.is_some() {
            state.history.pop();
        }
        if !done.roles.is_empty() {
            state.history.push(Change::new(label, done.roles, done.allocated), old_bytes);
        }
        state.spooler.retire_if_full();
        state.last_batch_failed = false;
        outcome
    }

    /// Writes the waiting batch now, with the running command in it.
    fn write_with_running_command(&self, state: &mut State) -> Result<()> {
        let earlier = (state.pending.clone(), state.pending_unreferenced.clone());
        state.current.add_to(&mut state.pending);
        state.pending_unreferenced.extend(state.current.unreferenced.iter().cloned());

        match self.write_pending(state) {
            Err(Error::NotWritten(cause)) => {
                (state.pending, state.pending_unreferenced) = earlier;
                Err(*cause)
            }
            other => other,
        }
    }
}
