//! What `undo` and `changes` work from: the old bytes of the blocks that each command wrote.

use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;

use rangemap::RangeSet;

use super::layer::{Layer, Spool};
use super::transaction::{State, Transaction};
use super::{Block, Role, Volume};
use crate::base::{BlockNo, Error, MIB, Result, Run, text};

const MOST_COMMANDS: usize = 1000;
const MOST_BYTES: u64 = 256 * MIB;
/// Old bytes beyond this move to a temporary file.
const MEMORY: u64 = 4 * MIB;
/// A command this small keeps even the old bytes of free blocks, so its undo is exact.
const SMALL_COMMAND: u64 = MIB;

pub struct Change {
    pub label: String,
    /// What was written, in order.
    pub roles: Vec<(Run, Role)>,
    /// Counts the changes of this volume, from 1.
    pub serial: u64,
    allocated: RangeSet<u64>,
}

impl Change {
    pub(super) fn new(label: &str, roles: Vec<(Run, Role)>, allocated: RangeSet<u64>) -> Change {
        Change { label: label.to_owned(), roles, serial: 0, allocated }
    }

    /// Whether the block was free until this change, so that its old bytes meant nothing.
    pub fn allocated(&self, block: BlockNo) -> bool {
        self.allocated.contains(&block.0)
    }
}

pub struct OldBytes {
    layer: Layer,
    size: u64,
}

#[derive(Default)]
pub struct History {
    entries: VecDeque<(Rc<Change>, OldBytes)>,
    bytes: u64,
    memory: u64,
    latest_serial: u64,
    /// Why there is nothing before the first entry.
    ended: Option<String>,
}

impl History {
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn is_untouched(&self) -> bool {
        self.is_empty() && self.ended.is_none()
    }

    pub fn push(
        &mut self,
        mut change: Change,
        before: Result<OldBytes>,
        spool: &mut Option<Rc<Spool>>,
    ) {
        self.latest_serial += 1;
        change.serial = self.latest_serial;
        let label = change.label.clone();
        if let Err(why) = before.and_then(|before| self.keep(change, before, spool)) {
            let ended = Some(format!("the undo history ends at `{label}`: {why}"));
            *self = History { ended, latest_serial: self.latest_serial, ..History::default() };
        }
    }

    fn keep(
        &mut self,
        change: Change,
        before: OldBytes,
        spool: &mut Option<Rc<Spool>>,
    ) -> Result<()> {
        self.bytes += before.size;
        self.memory += before.layer.memory();
        self.entries.push_back((Rc::new(change), before));
        while self.entries.len() > MOST_COMMANDS || self.bytes > MOST_BYTES {
            let Some((_, oldest)) = self.entries.pop_front() else { break };
            self.forget(&oldest);
            let budget = text::size(MOST_BYTES);
            self.ended =
                Some(format!("undo keeps the last {MOST_COMMANDS} commands, within {budget}"));
        }
        if self.memory > MEMORY {
            for (_, old) in self.entries.iter_mut().filter(|(_, old)| old.layer.memory() > 0) {
                old.layer.spill(true, spool)?;
                old.layer.shrink();
            }
            self.memory = 0;
        }
        Ok(())
    }

    fn forget(&mut self, old: &OldBytes) {
        self.bytes -= old.size;
        self.memory -= old.layer.memory();
    }

    fn why_empty(&self, what: &str) -> Error {
        match &self.ended {
            Some(reason) => error!(Limit, "nothing more to {what}: {reason}"),
            None => {
                error!(Invalid, "nothing to {what}: no change has been made, or all are undone")
            }
        }
    }
}

impl Volume {
    /// What the blocks that `done` wrote held before it.
    pub(super) fn old_bytes(&self, state: &mut State, done: &Transaction) -> Result<OldBytes> {
        let bytes_in = |set: &RangeSet<u64>| {
            set.iter().map(|r| (r.end - r.start) * self.block_size).sum::<u64>()
        };
        let mut blocks = done.changes.blocks();
        if bytes_in(&blocks) > SMALL_COMMAND {
            done.loose.iter().for_each(|loose| blocks.remove(loose.clone()));
        }
        // A short V6 pack has no old bytes past its end, unless an earlier command put them there.
        let beyond: Range<u64> = self.blocks_present()..u64::MAX;
        if blocks.overlaps(&beyond) {
            state.pending.blocks().gaps(&beyond).for_each(|absent| blocks.remove(absent));
        }
        let size = bytes_in(&blocks);
        ensure!(size <= MOST_BYTES, Limit, "it overwrote more than {}", text::size(MOST_BYTES));
        let mut layer = Layer::new(self.block_size);
        let (step, mut buffer) = (MIB / self.block_size, Vec::new());
        for range in blocks {
            if range.end - range.start == 1 {
                let block = BlockNo(range.start);
                layer.put_block(block, self.settled_block(&state.pending, block)?);
                continue;
            }
            for start in range.clone().step_by(step as usize) {
                buffer.resize((step.min(range.end - start) * self.block_size) as usize, 0);
                self.read_through(&[&state.pending], start * self.block_size, &mut buffer)?;
                layer.put_run(BlockNo(start), &buffer);
                if layer.memory() > MEMORY {
                    layer.spill(true, &mut state.spool)?;
                }
            }
        }
        layer.shrink();
        Ok(OldBytes { layer, size })
    }

    /// Takes back the latest change, and returns it.
    pub fn undo(&self) -> Result<Rc<Change>> {
        self.check_writable()?;
        let mut state = self.state.borrow_mut();
        let Some((change, old)) = state.history.entries.pop_back() else {
            return Err(state.history.why_empty("undo"));
        };
        state.history.forget(&old);
        state.pending.absorb(&old.layer);
        // Its blocks are free again, but the image may hold the state that uses them.
        state.guarded.extend(change.allocated.iter().cloned());
        drop(state);
        self.settle()?;
        Ok(change)
    }

    pub fn last_change(&self) -> Result<Rc<Change>> {
        let history = &self.state.borrow().history;
        history
            .entries
            .back()
            .map(|(change, _)| change.clone())
            .ok_or_else(|| history.why_empty("show"))
    }

    /// What a block held before the latest change, if that was kept.
    pub fn before_last_change(&self, block: BlockNo) -> Result<Option<Block>> {
        let state = self.state.borrow();
        state.history.entries.back().map_or(Ok(None), |(_, old)| old.layer.block(block))
    }

    /// The serial that the running command's change will get.
    pub fn next_serial(&self) -> u64 {
        self.state.borrow().history.latest_serial + 1
    }
}
