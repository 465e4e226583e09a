//! Which blocks a command has touched, for the page to light up. Unlike a trace, this changes
//! nothing about how the command runs, and costs little however many blocks there are.

use rangemap::RangeSet;

use super::trace::{Access, Direction};
use crate::base::{Role, Run};

/// So many accesses are kept with their roles.
const MOST_LISTED: usize = 256;

#[derive(Default)]
pub struct Footprints {
    pub read: RangeSet<u64>,
    pub written: RangeSet<u64>,
    /// The first few accesses in order, without repeats.
    pub listed: Vec<Access>,
    /// Neighbouring reads are gathered here, and entered as one.
    gathered: Option<Run>,
}

impl Footprints {
    pub(super) fn add(&mut self, direction: Direction, run: Run, role: Role) {
        if run.count == 0 {
            return;
        }
        if self.listed.len() < MOST_LISTED {
            self.list(Access { direction, run, role });
        }

        match &mut self.gathered {
            _ if direction == Direction::Write => self.written.insert(run.range()),
            Some(gathered) if (gathered.start..=gathered.end()).contains(&run.start) => {
                *gathered = Run::from(gathered.start.0..gathered.end().max(run.end()).0);
            }
            gathered => self.read.extend(gathered.replace(run).map(Run::range)),
        }
    }

    fn list(&mut self, new: Access) {
        let is_alike = |old: &Access| (old.direction, old.role) == (new.direction, new.role);
        if self.listed.iter().any(|old| is_alike(old) && old.run.covers(new.run)) {
            return;
        }
        match self.listed.iter_mut().rfind(|old| is_alike(old) && old.run.end() == new.run.start) {
            Some(old) => old.run.count += new.run.count,
            None => self.listed.push(new),
        }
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
        assert_eq!(found.listed.len(), MOST_LISTED);
    }
}
