//! Recording which blocks a command reads and writes, for `trace` and `crash`.

use rangemap::RangeSet;
use rustc_hash::FxHashSet;

use super::{Block, Volume};
use crate::base::{BlockNo, Role, Run};

/// Whether blocks were read or written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Read,
    Write,
}

/// What a write does for a journal's transaction. They come in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Mount,
    Data,
    Begin,
    Descriptor,
    /// A copy of this block goes into the journal.
    Copy(BlockNo),
    Commit,
    Checkpoint,
    End,
    Unmount,
}

/// One line of a trace.
#[derive(Clone, Copy, Debug)]
pub struct Access {
    pub direction: Direction,
    pub run: Run,
    pub role: Role,
    pub stage: Option<Stage>,
}

/// What one write put in a block that may be written again.
#[derive(Clone)]
pub(super) struct Version {
    /// Block writes are numbered from 1.
    pub number: u64,
    pub block: BlockNo,
    pub bytes: Block,
}

/// A block is listed when first read for some purpose and when first written, as it would be by a
/// kernel that starts with an empty cache and writes each dirty block back once.
#[derive(Default)]
pub struct Trace {
    pub(super) accesses: Vec<Access>,
    /// How many block writes are listed.
    pub(super) writes: u64,
    pub(super) versions: Vec<Version>,
    /// The blocks that the command has freed.
    pub(super) freed: RangeSet<u64>,
    /// The start, length and role of each read so far.
    read: FxHashSet<(BlockNo, u64, Role)>,
    written: RangeSet<u64>,
}

impl Trace {
    fn record(&mut self, direction: Direction, run: Run, role: Role) {
        let unwritten: Vec<Run> = self.written.gaps(&run.range()).map(Run::from).collect();
        for run in unwritten {
            if direction == Direction::Write || self.read.insert((run.start, run.count, role)) {
                self.push(Access { direction, run, role, stage: None });
            }
        }
    }

    /// Adds an access, as part of the last one if it carries straight on from that.
    pub(super) fn push(&mut self, access: Access) {
        if access.direction == Direction::Write {
            self.writes += access.run.count;
            self.written.insert(access.run.range());
        }
        if let Some(last) = self.accesses.last_mut()
            && last.direction == access.direction
            && (last.role, last.stage) == (access.role, access.stage)
            && last.run.end() == access.run.start
        {
            last.run.count += access.run.count;
        } else {
            self.accesses.push(access);
        }
    }
}

impl Volume {
    /// Starts recording.
    pub fn start_trace(&self) {
        self.trace.replace(Some(Trace::default()));
    }

    /// Stops recording, and returns the accesses in order.
    pub fn end_trace(&self) -> Vec<Access> {
        self.trace.take().map(|trace| trace.accesses).unwrap_or_default()
    }

    /// Keeps `work` out of the trace: a survey that is our own precaution, and no part of the format.
    pub fn untraced<T>(&self, work: impl FnOnce() -> T) -> T {
        if !self.is_traced() && self.footprints.borrow().is_none() {
            return work();
        }
        let (trace, footprints) = (self.trace.take(), self.footprints.take());
        let result = work();
        self.trace.replace(trace);
        self.footprints.replace(footprints);
        result
    }

    /// While traced, formats must not answer from caches of their own.
    pub fn is_traced(&self) -> bool {
        self.trace.borrow().is_some()
    }

    #[inline]
    pub(super) fn record(&self, direction: Direction, run: Run, role: Role) {
        if let Some(trace) = &mut *self.trace.borrow_mut() {
            trace.record(direction, run, role);
        }
        if let Some(footprints) = &mut *self.footprints.borrow_mut() {
            footprints.add(direction, run, role);
        }
    }
}
