//! What an allocator has learnt about where there is no room. It changes no result: it only saves
//! looking again, so that filling a disk takes time in proportion to its size.

use rangemap::RangeSet;
use rustc_hash::FxHashMap;

#[derive(Default)]
pub struct FullGroups {
    groups: RangeSet<u32>,
    /// The group last allocated from, and how many bits at the start of its bitmap are all set.
    prefix: (u32, u64),
    /// For some groups, a length that no free run in them exceeds.
    longest_runs: FxHashMap<u32, u64>,
}

impl FullGroups {
    /// The first of `count` groups, from `start` and wrapping round, that is not known to be full.
    pub fn next_candidate(&self, start: u32, count: u32) -> Option<u32> {
        let first_gap = |within| Some(self.groups.gaps(&within).next()?.start);
        first_gap(start..count).or_else(|| first_gap(0..count))
    }

    /// No bit before this one is free in the group's bitmap.
    pub fn first_candidate_bit(&self, group: u32) -> u64 {
        let (known, bits) = self.prefix;
        if known == group { bits } else { 0 }
    }

    pub fn may_have_run(&self, group: u32, length: u64) -> bool {
        !self.groups.contains(&group)
            && self.longest_runs.get(&group).is_none_or(|most| length <= *most)
    }

    pub fn note_longest_run(&mut self, group: u32, length: u64) {
        self.longest_runs.insert(group, length);
    }

    pub fn note_full(&mut self, group: u32) {
        self.groups.insert(group..group + 1);
    }

    pub fn note_first_free_bit(&mut self, group: u32, bit: u64) {
        self.prefix = (group, bit);
    }

    pub fn note_freed_in(&mut self, group: u32) {
        self.groups.remove(group..group + 1);
        self.longest_runs.remove(&group);
        self.prefix = (0, 0);
    }
}
