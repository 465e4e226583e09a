//! Recording which blocks a command reads and writes, for `trace` and `crash`.

use rangemap::RangeSet;
use rustc_hash::FxHashSet;

use super::Volume;
use crate::base::{BlockNo, Role, Run};

/// Whether blocks were read or written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Read,
    Write,
}

/// One line of a trace.
#[derive(Clone, Copy, Debug)]
pub struct Access {
    pub direction: Direction,
    pub run: Run,
    pub role: Role,
}

/// A block is listed when first read for some purpose and when first written, as it would be by a
/// kernel that starts with an empty cache and writes each dirty block back once.
#[derive(Default)]
pub struct Trace {
    accesses: Vec<Access>,
    /// The start, length and role of each read so far.
    read: FxHashSet<(BlockNo, u64, Role)>,
    written: RangeSet<u64>,
}

impl Trace {
    fn record(&mut self, direction: Direction, run: Run, role: Role) {
        let unwritten: Vec<Run> = self.written.gaps(&run.range()).map(Run::from).collect();
        for run in unwritten {
            if direction == Direction::Write {
                self.written.insert(run.range());
            } else if !self.read.insert((run.start, run.count, role)) {
                continue;
            }
            self.push(Access { direction, run, role });
        }
    }

    /// Takes the writes out of the list, for a log to put them back later.
    pub(super) fn take_writes(&mut self) -> Vec<Access> {
        self.accesses.extract_if(.., |access| access.direction == Direction::Write).collect()
    }

    /// Adds an access, as part of the last one if it carries straight on from that.
    fn push(&mut self, access: Access) {
        if let Some(last) = self.accesses.last_mut()
            && last.direction == access.direction
            && last.role == access.role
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

    /// Lists a write even though its blocks have been written before.
    pub(super) fn record_again(&self, run: Run, role: Role) {
        if let Some(trace) = &mut *self.trace.borrow_mut() {
            trace.push(Access { direction: Direction::Write, run, role });
        }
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
