//! Which blocks a command has touched, for the page to light up. Unlike a trace, this changes
//! nothing about how the command runs, and costs little however many blocks there are.

use std::ops::Range;

use rangemap::RangeSet;
use rustc_hash::FxHashSet;

use super::trace::{Access, Direction};
use crate::base::{InodeNo, Role, Run};

/// So many reads, and so many writes, are kept with their roles.
const MOST_LISTED: usize = 20;
const MOST_FILES: usize = 1_000_000;

#[derive(Default)]
pub struct Footprints {
    pub read: RangeSet<u64>,
    pub written: RangeSet<u64>,
    /// The files whose inodes or blocks were read.
    pub files_read: FxHashSet<InodeNo>,
    /// The first few of each, in order and without repeats.
    pub first_reads: Vec<Access>,
    pub first_writes: Vec<Access>,
    /// Neighbouring reads are gathered here, and entered as one.
    gathered: Option<Run>,
}

impl Footprints {
    pub(super) fn add(&mut self, direction: Direction, run: Run, role: Role) {
        if run.count == 0 {
            return;
        }
        let access = Access { direction, run, role, stage: None };
        if direction == Direction::Write {
            list(&mut self.first_writes, access);
            return self.written.insert(run.range());
        }

        list(&mut self.first_reads, access);
        let file = if let Role::InodeTable(inode) = role { inode } else { role.owner() };
        if self.files_read.len() < MOST_FILES {
            self.files_read.extend(file);
        }
        match &mut self.gathered {
            Some(gathered) if (gathered.start..=gathered.end()).contains(&run.start) => {
                *gathered = Run::from(gathered.start.0..gathered.end().max(run.end()).0);
            }
            gathered => self.read.extend(gathered.replace(run).map(Run::range)),
        }
    }

    /// Forgets writes that have been taken back.
    pub fn forget_writes(&mut self, blocks: Range<u64>) {
        self.written.remove(blocks);
        self.first_writes.retain(|write| self.written.contains(&write.run.start.0));
    }
}

/// Adds an access, as part of an earlier one if it carries straight on from that.
fn list(listed: &mut Vec<Access>, new: Access) {
    let is_repeat = |old: &Access| old.role == new.role && old.run.covers(new.run);
    if listed.len() == MOST_LISTED || listed.iter().any(is_repeat) {
        return;
    }
    match listed.iter_mut().rfind(|old| old.role == new.role && old.run.end() == new.run.start) {
        Some(old) => old.run.count += new.run.count,
        None => listed.push(new),
    }
}

#[cfg(any(test, feature = "page"))]
impl super::Volume {
    pub fn start_footprints(&self) {
        self.footprints.replace(Some(Footprints::default()));
    }

    /// Stops keeping footprints, and returns those that were made.
    pub fn take_footprints(&self) -> Footprints {
        let mut found = self.footprints.take().unwrap_or_default();
        found.read.extend(found.gathered.take().map(Run::range));
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::BlockNo;
    use crate::volume::Volume;

    #[test]
    fn every_block_leaves_a_footprint_but_those_of_our_own_precautions() {
        let volume = Volume::in_memory(vec![0; 1 << 20], 512);
        volume.start_footprints();
        for block in (0..1000).step_by(2).chain([1001, 1002, 1001]) {
            volume.block(BlockNo(block), Role::Raw).unwrap();
        }
        volume.untraced(|| volume.block(BlockNo(1500), Role::Raw)).unwrap();
        volume.modify(BlockNo(7), Role::Fat, |bytes| bytes[0] = 1).unwrap();

        let found = volume.take_footprints();
        assert_eq!(Vec::from_iter(found.written), [Run::from(BlockNo(7)).range()]);
        assert_eq!(found.read.iter().map(|run| run.end - run.start).sum::<u64>(), 503);
        assert_eq!(found.first_reads.len(), MOST_LISTED);
    }
}
