//! Writing a large command's new data before the command ends, so that it is written only once.
//!
//! Only unreferenced blocks are written early, so a crash does no harm. But a command that fails is
//! also to leave every byte alone, the remains of deleted files too. So it streams anywhere only if
//! it is sure to succeed, and otherwise only over zeros, which it can put back.

use rangemap::RangeSet;

use super::{layer_memory, parts_within};
use crate::base::{BlockNo, KIB, MIB, Result, Run, is_zero};
use crate::disk::Savepoint;
use crate::volume::layer::{Layer, Spill};
use crate::volume::witness::Witnesses;
use crate::volume::{Mode, State, Volume};

/// While streaming, small writes are gathered up to this much, and larger ones go out at once.
const STREAM_BUFFER: u64 = MIB;
const STREAM_AT_ONCE: u64 = 512 * KIB;

pub(super) struct Streaming {
    savepoint: Savepoint,
    /// If only zeros may be written over: those that the host had stored, and were no holes.
    stored_zeros: Option<RangeSet<u64>>,
}

impl Volume {
    /// Lets new data go to the image before the command ends. For a command that has ruled out
    /// every failure it can foresee.
    pub fn start_streaming(&self) {
        self.stream(None);
    }

    /// The same for a command that may yet fail, such as one that reads a pipe.
    pub fn start_streaming_over_zeros(&self) {
        self.stream(Some(RangeSet::new()));
    }

    fn stream(&self, stored_zeros: Option<RangeSet<u64>>) {
        if self.mode == Mode::Write {
            let streaming = &mut self.state.borrow_mut().current.streaming;
            streaming.get_or_insert_with(|| Streaming {
                savepoint: self.device.savepoint(),
                stored_zeros,
            });
        }
    }

    /// Whether a write of `length` bytes to `run` should go straight to the image.
    pub(in crate::volume) fn may_stream(&self, state: &mut State, run: Run, length: u64) -> bool {
        let current = &mut state.current;
        length >= STREAM_AT_ONCE
            && length.is_multiple_of(self.block_size)
            && current.unreferenced.gaps(&run.range()).next().is_none()
            && current.streaming.as_mut().is_some_and(|it| self.may_write_early(it, run))
    }

    /// Whether the image may lose what it has in these unreferenced blocks.
    fn may_write_early(&self, streaming: &mut Streaming, run: Run) -> bool {
        let Some(stored_zeros) = &mut streaming.stored_zeros else { return true };
        let (start, length) = (self.start_of(run.start), run.count * self.block_size);
        if self.device.known_zeros(start, length) == length {
            return true;
        }

        let is_blank = |done: u64| {
            let wanted = MIB.min(length - done);
            let bytes = self.device.read_up_to(start + done, wanted);
            bytes.is_ok_and(|bytes| bytes.len() as u64 == wanted && is_zero(&bytes))
        };
        let are_zeros = (0..length).step_by(MIB as usize).all(is_blank);
        if are_zeros {
            stored_zeros.insert(run.range());
        }
        are_zeros
    }

    /// Removes from the image what a failed command has streamed, as far as that can be done.
    pub(super) fn take_back(&self, streaming: Streaming, witnesses: &Witnesses) {
        // If another program has been writing, those blocks may be its own by now.
        let stored_zeros =
            streaming.stored_zeros.filter(|_| self.check_all_witnesses(witnesses).is_ok());
        let step = MIB / self.block_size;
        for blocks in stored_zeros.into_iter().flatten() {
            for start in blocks.clone().step_by(step as usize) {
                let zeros = vec![0; (step.min(blocks.end - start) * self.block_size) as usize];
                let _ = self.write_unreferenced(BlockNo(start), &zeros);
            }
        }
        self.give_space_back(witnesses, streaming.savepoint);
    }

    /// Keeps the running command within its memory, by moving blocks to the image or to a spool.
    pub(in crate::volume) fn spill_if_large(&self, state: &mut State) -> Result<()> {
        let current = &state.current;
        let is_streaming = current.streaming.is_some();
        let run_memory = current.changes.arena_memory();
        let singles_too = current.changes.memory() - run_memory > layer_memory();
        let most_run_memory = if is_streaming { STREAM_BUFFER } else { layer_memory() };
        if !singles_too && run_memory <= most_run_memory {
            return Ok(());
        }

        self.spill(state, if singles_too { Spill::All } else { Spill::Arena })
    }

    /// If the command is streaming, lets the host start on all that it has written so far.
    pub fn stream_now(&self) -> Result<()> {
        let state = &mut *self.state.borrow_mut();
        if state.current.streaming.is_some() { self.spill(state, Spill::All) } else { Ok(()) }
    }

    fn spill(&self, state: &mut State, which: Spill) -> Result<()> {
        let State { current, spooler, witnesses, .. } = state;
        if let Some(streaming) = &mut current.streaming {
            self.check_first_witnesses(witnesses)?;
            for range in self.ready_to_stream(&current.changes, which) {
                for part in parts_within(&current.unreferenced, &range) {
                    if !self.may_write_early(streaming, part.clone().into()) {
                        continue;
                    }
                    let write = |start, bytes: &[u8]| self.write_unreferenced(start, bytes);
                    current.changes.each_piece(part.clone(), write)?;
                    current.changes.remove(part.into());
                }
            }
        }
        current.changes.spill(which, spooler)
    }

    /// The blocks in memory, and with them the pointer blocks that their data has left behind.
    /// Those lie in the gaps of the data, and one long write is quicker than many short ones.
    fn ready_to_stream(&self, changes: &Layer, which: Spill) -> RangeSet<u64> {
        /// The last of the data may come after this many pointer blocks that are not yet full.
        const STILL_GROWING: u64 = 3;

        let mut blocks = changes.in_memory(which);
        let newest = blocks.last().map_or(0, |range| range.start);
        let oldest = newest.saturating_sub(2 * STREAM_BUFFER / self.block_size);
        let behind = Run::from(oldest..newest.saturating_sub(STILL_GROWING));
        blocks.extend(changes.singles_within(behind).map(|block| Run::from(block).range()));
        blocks
    }
}
