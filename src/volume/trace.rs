//! Recording which blocks a command reads and writes, for `trace` and `crash`.

use rangemap::RangeSet;
use rustc_hash::FxHashSet;

use super::{Role, Volume};
use crate::base::Run;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Read,
    Write,
}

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
    read: FxHashSet<(u64, u64, Role)>,
    written: RangeSet<u64>,
}

impl Trace {
    fn record(&mut self, direction: Direction, run: Run, role: Role) {
        let unwritten: Vec<Run> = self.written.gaps(&run.range()).map(Run::from).collect();
        for run in unwritten {
            match direction {
                Direction::Write => self.written.insert(run.range()),
                Direction::Read if self.read.insert((run.start.0, run.count, role)) => {}
                Direction::Read => continue,
            }
            match self.accesses.last_mut() {
                Some(last)
                    if (last.direction, last.role, last.run.end())
                        == (direction, role, run.start) =>
                {
                    last.run.count += run.count;
                }
                _ => self.accesses.push(Access { direction, run, role }),
            }
        }
    }
}

impl Volume {
    pub fn start_trace(&self) {
        self.trace.replace(Some(Trace::default()));
    }

    pub fn end_trace(&self) -> Vec<Access> {
        self.trace.take().map(|trace| trace.accesses).unwrap_or_default()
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
    }
}
