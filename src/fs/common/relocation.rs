//! Finding new places for the blocks or clusters that a resized file system cannot leave where
//! they are.

use std::cmp::Reverse;
use std::ops::Range;

use rangemap::{RangeMap, RangeSet};

use crate::base::numbers::overlap;
use crate::fs::count_of;

/// Where each number that moves goes. All others stay.
#[derive(Default)]
pub struct Relocation {
    /// What to add to each.
    shifts: RangeMap<u64, u64>,
    /// How often a run that moves had to be divided.
    pub cuts: u64,
}

impl Relocation {
    /// Gives all of `evicted` a place in `free`, and takes those places out of that. The longest
    /// gaps are filled first, so that few files are broken up.
    pub fn pack(evicted: &RangeSet<u64>, free: &mut RangeSet<u64>) -> Option<Relocation> {
        let total = count_of(evicted);
        let mut gaps: Vec<Range<u64>> = free.iter().cloned().collect();
        gaps.sort_by_key(|gap| Reverse(total.min(gap.end - gap.start)));

        let mut relocation = Relocation::default();
        let (mut gaps, mut gap) = (gaps.into_iter(), 0..0);
        for run in evicted.iter() {
            let mut at = run.start;
            while at < run.end {
                if gap.is_empty() {
                    gap = gaps.next()?;
                    relocation.cuts += u64::from(at > run.start);
                }
                let count = (run.end - at).min(gap.end - gap.start);
                relocation.shifts.insert(at..at + count, gap.start.wrapping_sub(at));
                free.remove(gap.start..gap.start + count);
                at += count;
                gap.start += count;
            }
        }
        Some(relocation)
    }

    pub fn is_empty(&self) -> bool {
        self.shifts.is_empty()
    }

    pub fn touches(&self, run: &Range<u64>) -> bool {
        self.shifts.overlaps(run)
    }

    /// Where one number goes.
    pub fn place_of(&self, number: u64) -> u64 {
        number.wrapping_add(self.shifts.get(&number).copied().unwrap_or(0))
    }

    /// The parts of a run that stay together, in order, each with its new start.
    pub fn pieces(&self, run: Range<u64>) -> Vec<(Range<u64>, u64)> {
        let moved = self.shifts.overlapping(&run).map(|(part, _)| overlap(part, &run));
        let mut parts: Vec<Range<u64>> = moved.chain(self.shifts.gaps(&run)).collect();
        parts.sort_by_key(|part| part.start);
        parts.into_iter().map(|part| (part.clone(), self.place_of(part.start))).collect()
    }

    /// Each run that moves, with its new start.
    pub fn moves(&self) -> impl Iterator<Item = (Range<u64>, u64)> {
        self.shifts.iter().map(|(run, shift)| (run.clone(), run.start.wrapping_add(*shift)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_gap_is_filled_first_and_a_run_is_cut_only_when_it_must_be() {
        let mut free = RangeSet::from_iter([1..3, 10..16, 20..21]);
        let evicted = RangeSet::from_iter([100..104, 110..113]);
        let relocation = Relocation::pack(&evicted, &mut free).unwrap();

        assert_eq!(relocation.pieces(99..104), [(99..100, 99), (100..104, 10)]);
        assert_eq!(relocation.pieces(110..113), [(110..112, 14), (112..113, 1)]);
        assert_eq!((relocation.cuts, count_of(&free)), (1, 2));
        assert!(Relocation::pack(&evicted, &mut free).is_none());
    }
}
