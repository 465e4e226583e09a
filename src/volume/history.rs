//! What `undo` and `changes` work from: the old bytes of the blocks that each command wrote.

use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;

use rangemap::RangeSet;

use super::layer::{Layer, Spill};
use super::spool::Spooler;
use super::{Block, Role, State, Volume};
use crate::base::{BlockNo, MIB, Result, Run, text};

const MOST_COMMANDS: usize = 1000;
const MOST_BYTES: u64 = 256 * MIB;
/// Old bytes beyond this move to a temporary file.
const MEMORY: u64 = 4 * MIB;
/// A command this small keeps even the old bytes of free blocks, so its undo is exact.
const SMALL_COMMAND: u64 = MIB;

errors! {
    enum Fault {
        Invalid Empty { verb: &'static str }
            => "nothing to {verb}: no change has been made, or all are undone";
        Limit Ended { verb: &'static str, why: Ending } => "nothing more to {verb}: {why}";
        Limit TooFarBack { why: Ending } => "{why}";
        Invalid Undone => "`undo` has been used since then, and there is no redo";
    }
}
messages! {
    /// Why there is nothing before the first entry of the history.
    enum Ending {
        LargeCommand { label: String }
            => "the undo history ends at `{label}`: it overwrote more than {}",
               text::size(MOST_BYTES);
        Full => "undo keeps the last {MOST_COMMANDS} commands, within {}", text::size(MOST_BYTES);
    }
}

/// What one finished command wrote.
#[derive(Clone)]
pub struct Change {
    /// The command, as the user typed it.
    pub label: String,
    /// What was written, in order.
    pub roles: Vec<(Run, Role)>,
    /// Counts the changes of this volume, from 1.
    pub serial: u64,
    allocated: RangeSet<u64>,
}

impl Change {
    pub fn new(label: &str, roles: Vec<(Run, Role)>, allocated: RangeSet<u64>) -> Change {
        Change { label: label.to_owned(), roles, serial: 0, allocated }
    }

    /// Whether the block was free until this change, so that its old bytes meant nothing.
    pub fn allocated(&self, block: BlockNo) -> bool {
        self.allocated.contains(&block.0)
    }
}

/// What the blocks of a change held before it.
#[derive(Clone)]
pub struct OldBytes {
    pub layer: Layer,
    size: u64,
}

struct Entry {
    change: Rc<Change>,
    old: Rc<OldBytes>,
}

/// A point in a volume's history.
#[derive(Clone, Copy)]
pub struct Moment {
    /// The serial of the last change that had been made, and of the last that had not been undone.
    made: u64,
    standing: u64,
}

/// The changes that can be undone, the oldest first.
#[derive(Default)]
pub struct History {
    entries: VecDeque<Entry>,
    /// The size of all the old bytes, and of those that are not in a spool.
    bytes: u64,
    memory: u64,
    latest_serial: u64,
    ended: Option<Ending>,
    /// The serial of the last change that can no longer be undone, or 0.
    forgotten: u64,
}

impl History {
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Whether no change stands, not even one that can no longer be undone.
    pub fn is_untouched(&self) -> bool {
        self.is_empty() && self.ended.is_none()
    }

    /// Moves old bytes to a spool if they take too much memory. A failure loses none of them.
    pub fn make_room(&mut self, spooler: &mut Spooler) -> Result<()> {
        if self.memory <= MEMORY {
            return Ok(());
        }
        for Entry { old, .. } in &mut self.entries {
            let before = old.layer.memory();
            if before > 0 {
                let layer = &mut Rc::make_mut(old).layer;
                let spilled = layer.spill(Spill::All, spooler);
                layer.shrink();
                self.memory -= before - layer.memory();
                spilled?;
            }
        }
        Ok(())
    }

    /// Adds a change. Without its old bytes, which were too many to keep, the history ends there.
    pub fn push(&mut self, mut change: Change, old: Option<OldBytes>) {
        self.latest_serial += 1;
        change.serial = self.latest_serial;
        let Some(old) = old else {
            let latest_serial = self.latest_serial;
            *self = History {
                ended: Some(Ending::LargeCommand { label: change.label }),
                latest_serial,
                forgotten: latest_serial,
                ..History::default()
            };
            return;
        };

        self.bytes += old.size;
        self.memory += old.layer.memory();
        self.entries.push_back(Entry { change: Rc::new(change), old: Rc::new(old) });
        while self.entries.len() > MOST_COMMANDS || self.bytes > MOST_BYTES {
            let Some(oldest) = self.entries.pop_front() else { break };
            self.forget(&oldest.old);
            self.ended = Some(Ending::Full);
            self.forgotten = oldest.change.serial;
        }
    }

    /// Drops the latest change, which has been undone.
    pub fn pop(&mut self) {
        if let Some(latest) = self.entries.pop_back() {
            self.forget(&latest.old);
        }
    }

    fn forget(&mut self, old: &OldBytes) {
        self.bytes -= old.size;
        self.memory -= old.layer.memory();
    }

    /// The serial of the last change, up to this one, that has not been undone.
    fn standing(&self, up_to: u64) -> u64 {
        let mut serials = self.entries.iter().map(|entry| entry.change.serial);
        serials.rfind(|serial| *serial <= up_to).unwrap_or(self.forgotten)
    }

    /// The latest entry, or why there is nothing to `verb`.
    fn latest(&self, verb: &'static str) -> Result<&Entry> {
        if let Some(entry) = self.entries.back() {
            return Ok(entry);
        }
        match &self.ended {
            Some(why) => bail!(Fault::Ended { verb, why: why.clone() }),
            None => bail!(Fault::Empty { verb }),
        }
    }
}

impl Volume {
    /// The blocks whose old bytes `undo` will need, to take the running command back.
    fn overwritten_blocks(&self, state: &State) -> RangeSet<u64> {
        let mut blocks = state.current.changes.blocks();
        if self.bytes_in(&blocks) > SMALL_COMMAND {
            for new in state.current.unreferenced.iter() {
                blocks.remove(new.clone());
            }
        }

        // A short V6 pack has no old bytes past its end, unless an earlier command put them there.
        let beyond: Range<u64> = self.blocks_present()..u64::MAX;
        if blocks.overlaps(&beyond) {
            for absent in state.pending.blocks().gaps(&beyond) {
                blocks.remove(absent);
            }
        }
        blocks
    }

    fn bytes_in(&self, blocks: &RangeSet<u64>) -> u64 {
        blocks.iter().map(|range| (range.end - range.start) * self.block_size).sum()
    }

    /// What the running command's blocks held before it. `None` if that is too much to keep.
    pub(super) fn old_bytes(&self, state: &mut State) -> Result<Option<OldBytes>> {
        let blocks = self.overwritten_blocks(state);
        let size = self.bytes_in(&blocks);
        if size > MOST_BYTES {
            return Ok(None);
        }

        let mut layer = Layer::new(self.block_size);
        let step = MIB / self.block_size;
        let mut buffer = Vec::new();
        for range in blocks {
            self.environment.cancel.check()?;
            // A single block is likely to be in the cache.
            if range.end - range.start == 1 && state.current.restored.is_none() {
                let block = BlockNo(range.start);
                layer.put_block(block, self.finished_block(&state.pending, block)?);
                continue;
            }
            for start in range.clone().step_by(step as usize) {
                buffer.resize((step.min(range.end - start) * self.block_size) as usize, 0);
                self.read_through(
                    state.lower_layers(),
                    self.start_of(BlockNo(start)),
                    &mut buffer,
                )?;
                layer.put_run(BlockNo(start), &buffer);
                if layer.memory() > MEMORY {
                    layer.spill(Spill::All, &mut state.spooler)?;
                }
            }
        }
        layer.shrink();
        Ok(Some(OldBytes { layer, size }))
    }

    /// Takes back the latest change, and returns it. Like any write, this is final only when the
    /// running command ends.
    pub fn undo(&self) -> Result<Rc<Change>> {
        self.check_writable()?;
        let State { history, current, still_needed, .. } = &mut *self.state.borrow_mut();
        let Entry { change, old } = history.latest("undo")?;
        current.restored = Some(old.clone());
        // Its blocks are free again, but the image may hold the state that uses them.
        still_needed.extend(change.allocated.iter().cloned());
        Ok(change.clone())
    }

    /// Enters in the history a change that another program has made to the image, with the old
    /// bytes of its blocks. It can then be shown like one of ours.
    pub fn note_outside_change(&self, change: Change, old_blocks: &[(BlockNo, Block)]) {
        let mut layer = Layer::new(self.block_size);
        for (block, bytes) in old_blocks {
            layer.put_block(*block, bytes.clone());
        }
        let size = old_blocks.len() as u64 * self.block_size;
        self.state.borrow_mut().history.push(change, Some(OldBytes { layer, size }));
    }

    /// The latest change that still stands.
    pub fn last_change(&self) -> Result<Rc<Change>> {
        Ok(self.state.borrow().history.latest("show")?.change.clone())
    }

    /// What a block held before the latest change, if that was kept.
    pub fn before_last_change(&self, block: BlockNo) -> Result<Option<Block>> {
        let state = self.state.borrow();
        let Some(latest) = state.history.entries.back() else { return Ok(None) };
        latest.old.layer.block(block)
    }

    /// The point that the history has reached.
    pub fn now(&self) -> Moment {
        let history = &self.state.borrow().history;
        Moment { made: history.latest_serial, standing: history.standing(history.latest_serial) }
    }

    /// How many times `undo` must run to return to a moment, or why it cannot.
    pub fn changes_since(&self, moment: Moment) -> Result<usize> {
        let history = &self.state.borrow().history;
        if let Some(why) = history.ended.clone().filter(|_| history.forgotten > moment.made) {
            bail!(Fault::TooFarBack { why });
        }
        ensure!(history.standing(moment.made) == moment.standing, Fault::Undone);
        Ok(history.entries.iter().filter(|entry| entry.change.serial > moment.made).count())
    }

    /// The serial that the running command's change will get.
    pub fn next_serial(&self) -> u64 {
        self.state.borrow().history.latest_serial + 1
    }
}
