//! A command's writes, from its first to the batch that puts them in the image.
//!
//! Most changed blocks go through the journal. A block may skip it when it is *loose*: newly
//! allocated, and needed by no state that we could still return to, by a crash or by `undo`.

use std::ops::Range;
use std::rc::Rc;

use rangemap::RangeSet;

use super::history::{Change, History};
use super::layer::{Layer, Spool};
use super::{Mode, Role, Volume};
use crate::base::numbers::overlap;
use crate::base::{BlockNo, Error, KIB, MIB, Result, Run};
use crate::disk::Savepoint;

/// Memory for the changed blocks of one command, and again for those of a batch.
const LAYER_MEMORY: u64 = 8 * MIB;
/// While streaming, small writes are gathered up to this much, and larger ones go out at once.
const STREAM_BUFFER: u64 = MIB;
const STREAM_AT_ONCE: u64 = 128 * KIB;
/// How many stretches of blocks a command's `changes` can describe.
const DESCRIBED_RUNS: usize = 50_000;
const SPOOL_ROTATION: u64 = 64 * MIB;

pub struct State {
    pub current: Transaction,
    pub pending: Layer,
    pending_loose: RangeSet<u64>,
    /// Blocks that were freed, but that the image or the undo history may still need.
    pub guarded: RangeSet<u64>,
    pub history: History,
    pub spool: Option<Rc<Spool>>,
    /// Why the last commit failed, after which nothing more is written.
    pub failure: Option<String>,
}

pub struct Transaction {
    pub changes: Layer,
    /// What was written, in order.
    pub roles: Vec<(Run, Role)>,
    pub allocated: RangeSet<u64>,
    pub loose: RangeSet<u64>,
    /// Set once loose blocks may be written before the command ends.
    streaming: Option<Savepoint>,
}

impl State {
    pub fn new(block_size: u64) -> State {
        State {
            current: Transaction::new(block_size),
            pending: Layer::new(block_size),
            pending_loose: RangeSet::new(),
            guarded: RangeSet::new(),
            history: History::default(),
            spool: None,
            failure: None,
        }
    }
}

impl Transaction {
    fn new(block_size: u64) -> Transaction {
        Transaction {
            changes: Layer::new(block_size),
            roles: Vec::new(),
            allocated: RangeSet::new(),
            loose: RangeSet::new(),
            streaming: None,
        }
    }

    pub fn note_role(&mut self, run: Run, role: Role) {
        let room = self.roles.len() < DESCRIBED_RUNS;
        match self.roles.last_mut() {
            Some((last, same)) if *same == role && last.end() == run.start => {
                last.count += run.count
            }
            _ if room => self.roles.push((run, role)),
            _ => {}
        }
    }

    pub fn may_stream(&self, run: Run, length: u64, block_size: u64) -> bool {
        self.streaming.is_some()
            && length >= STREAM_AT_ONCE
            && length.is_multiple_of(block_size)
            && self.loose.gaps(&run.range()).next().is_none()
    }
}

/// The parts of `range` that are in `set`.
fn parts_within(set: &RangeSet<u64>, range: &Range<u64>) -> Vec<Range<u64>> {
    set.overlapping(range).map(|part| overlap(part, range)).collect()
}

impl Volume {
    /// A format calls this for the blocks it allocates.
    pub fn note_allocated(&self, run: Run) {
        let State { current, guarded, .. } = &mut *self.state.borrow_mut();
        current.allocated.insert(run.range());
        current.loose.extend(guarded.gaps(&run.range()));
    }

    /// A format calls this for the blocks it frees, and for free blocks whose bytes matter.
    pub fn note_freed(&self, run: Run) {
        self.state.borrow_mut().guarded.insert(run.range());
    }

    /// After a raw edit any block may have been freed behind our back.
    pub fn distrust_free_blocks(&self) {
        self.note_freed((0..u64::MAX).into());
    }

    /// Lets new data go to the image before the command ends. For a command that has ruled out
    /// every failure it can foresee: until now, a failure leaves each byte of the image alone.
    pub fn start_streaming(&self) {
        if self.mode == Mode::Write {
            let streaming = &mut self.state.borrow_mut().current.streaming;
            streaming.get_or_insert_with(|| self.window.disk().store.savepoint());
        }
    }

    /// Keeps the running command within its memory.
    pub(super) fn relieve(&self, state: &mut State) -> Result<()> {
        let State { current, spool, .. } = state;
        let streaming = current.streaming.is_some();
        let arena = current.changes.arena_memory();
        let singles_too = current.changes.memory() - arena > LAYER_MEMORY;
        if !singles_too && arena <= if streaming { STREAM_BUFFER } else { LAYER_MEMORY } {
            return Ok(());
        }
        if streaming {
            for range in current.changes.in_memory(singles_too) {
                for part in parts_within(&current.loose, &range) {
                    let write = |start, bytes: &[u8]| self.write_unreferenced(start, bytes);
                    current.changes.each_piece(part.clone(), write)?;
                    current.changes.remove(part.into());
                }
            }
        }
        current.changes.spill(singles_too, spool)
    }

    /// Whether the running command has written anything.
    pub fn is_changing(&self) -> bool {
        !self.state.borrow().current.roles.is_empty()
    }

    /// Whether finished commands have changes that are not in the image.
    pub fn has_pending(&self) -> bool {
        self.has_history() && !self.state.borrow().pending.is_empty()
    }

    /// Whether any command's change still stands.
    pub fn has_history(&self) -> bool {
        !self.state.borrow().history.is_untouched()
    }

    /// Forgets all that the running command has written.
    pub fn roll_back(&self) {
        let dropped = std::mem::replace(
            &mut self.state.borrow_mut().current,
            Transaction::new(self.block_size),
        );
        if let Some(savepoint) = dropped.streaming {
            self.window.disk().store.restore(savepoint);
            self.cache.borrow_mut().clear();
        }
    }

    /// Makes the running command's writes final, as the change called `label`.
    pub fn finish(&self, label: &str) -> Result<()> {
        if !self.is_changing() {
            return Ok(());
        }
        let mut state = self.state.borrow_mut();
        let done = std::mem::replace(&mut state.current, Transaction::new(self.block_size));
        let before = self.old_bytes(&mut state, &done);
        state.pending.absorb(&done.changes);
        state.pending_loose.extend(done.loose);
        let State { history, spool, .. } = &mut *state;
        history.push(Change::new(label, done.roles, done.allocated), before, spool);
        drop(state);
        self.settle()
    }

    /// Lays blocks over a read-only volume, for replaying a file system's own journal.
    pub fn overlay(&self, block: BlockNo, bytes: &[u8]) -> Result<()> {
        let State { pending, spool, .. } = &mut *self.state.borrow_mut();
        pending.put_run(block, bytes);
        if pending.memory() > LAYER_MEMORY { pending.spill(true, spool) } else { Ok(()) }
    }

    /// Keeps the batch within its memory.
    pub(super) fn settle(&self) -> Result<()> {
        let mut state = self.state.borrow_mut();
        state.spool.take_if(|spool| spool.length() > SPOOL_ROTATION);
        let State { pending, spool, .. } = &mut *state;
        if pending.memory() <= LAYER_MEMORY {
            Ok(())
        } else if self.mode == Mode::Write {
            drop(state);
            self.commit()
        } else {
            pending.spill(true, spool)
        }
    }

    /// Puts every finished command into the image, all of them or none.
    pub fn commit(&self) -> Result<()> {
        let mut state = self.state.borrow_mut();
        if self.mode != Mode::Write || state.pending.is_empty() || state.failure.is_some() {
            return Ok(());
        }
        if let Err(error) = self.write_batch(&mut state) {
            // After a failed flush the host's cache cannot be trusted, so there is no second try.
            state.failure = Some("writing the image failed earlier; mount it again".into());
            return Err(match error {
                Error::HalfWritten(_) => error,
                _ => error.about("the latest changes were not written, and the image is as it was"),
            });
        }
        state.pending = Layer::new(self.block_size);
        state.pending_loose.clear();
        if state.history.is_empty() && state.current.roles.is_empty() {
            state.guarded.clear();
        }
        self.cache.borrow_mut().clear();
        Ok(())
    }

    fn write_batch(&self, state: &mut State) -> Result<()> {
        // The first blocks hold every format's superblock. Journalling them always lets recovery
        // notice that another program has changed the image since.
        for block in
            (0..(2 * KIB).div_ceil(self.block_size).min(self.blocks_present())).map(BlockNo)
        {
            let bytes = self.settled_block(&state.pending, block)?;
            state.pending.put_block(block, bytes);
        }
        let State { pending, pending_loose, .. } = &*state;
        let mut batch = self.window.disk().begin_batch()?;
        for range in pending.blocks() {
            for loose in parts_within(pending_loose, &range) {
                pending.each_piece(loose, |start, bytes| self.write_unreferenced(start, bytes))?;
            }
            for in_use in pending_loose.gaps(&range) {
                pending.each_piece(in_use, |start, bytes| {
                    batch.write(self.window.start() + start.0 * self.block_size, bytes)
                })?;
            }
        }
        batch.commit()
    }

    /// Keeps only these blocks of what the running command has written, as a power cut would.
    pub fn keep_only(&self, kept: &RangeSet<u64>) {
        let current = &mut self.state.borrow_mut().current;
        kept.gaps(&(0..u64::MAX)).for_each(|lost| current.changes.remove(lost.into()));
        let survivors = |(run, role): &(Run, Role)| {
            let role = *role;
            parts_within(kept, &run.range()).into_iter().map(move |part| (part.into(), role))
        };
        // An empty run keeps even `crash 0` a change that `undo` takes back.
        let nothing = (Run::new(BlockNo(0), 0), Role::Raw);
        current.roles = current.roles.iter().flat_map(survivors).chain([nothing]).collect();
    }
}
