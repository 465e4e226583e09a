//! The fewest lines to delete and insert, by Myers's algorithm (1986) in linear space.
//!
//! Picture a grid with the old lines along x and the new along y. A move right deletes a line, a
//! move down inserts one, and where the two lines are equal a diagonal move is free. We search from
//! both corners at once. The two searches meet on a cheapest path, which splits the problem in two.

use std::ops::Range;

use rustc_hash::FxHashSet;

use super::rising;
use crate::base::{Cancel, Result};

/// A search that takes more steps than this has met thousands of changes.
const QUICK_STEPS: u64 = 4_000_000;

/// For each line, whether it was deleted or inserted.
pub struct Marks {
    pub old: Vec<bool>,
    pub new: Vec<bool>,
    /// Whether the steps ran out, so that some lines were marked without a search.
    pub is_rough: bool,
}

/// Marks the lines that the two texts do not have in common, in about `steps` steps at most.
pub fn mark(old: &[u32], new: &[u32], steps: u64, cancel: &Cancel) -> Result<Marks> {
    // A line that only one text has is surely changed, and the search is faster without it.
    let (old_places, old_lines) = also_in(old, new);
    let (new_places, new_lines) = also_in(new, old);

    let mut marks =
        Marks { old: vec![true; old.len()], new: vec![true; new.len()], is_rough: false };
    let mut keep = |x: usize, y: usize| {
        marks.old[old_places[x]] = false;
        marks.new[new_places[y]] = false;
    };

    let mut steps_left = steps;
    let mut parts: Vec<(Range<usize>, Range<usize>)> =
        vec![(0..old_lines.len(), 0..new_lines.len())];
    while let Some((mut xs, mut ys)) = parts.pop() {
        while !xs.is_empty() && !ys.is_empty() && old_lines[xs.start] == new_lines[ys.start] {
            keep(xs.start, ys.start);
            (xs.start, ys.start) = (xs.start + 1, ys.start + 1);
        }
        while !xs.is_empty() && !ys.is_empty() && old_lines[xs.end - 1] == new_lines[ys.end - 1] {
            (xs.end, ys.end) = (xs.end - 1, ys.end - 1);
            keep(xs.end, ys.end);
        }
        if xs.is_empty() || ys.is_empty() {
            continue;
        }

        // This search is quick if little has changed. If it is not, the other one may be.
        let (old_part, new_part) = (&old_lines[xs.clone()], &new_lines[ys.clone()]);
        let allowed = steps_left.min(QUICK_STEPS);
        let mut unused = allowed;
        let mut point = middle(old_part, new_part, &mut unused, cancel)?;
        steps_left -= allowed - unused;
        if point.is_none() && steps_left > 0 {
            if let Some(common) = rising::common_lines(old_part, new_part) {
                common.into_iter().for_each(|(x, y)| keep(xs.start + x, ys.start + y));
                continue;
            }
            point = middle(old_part, new_part, &mut steps_left, cancel)?;
        }
        match point {
            Some((x, y)) => {
                parts.push((xs.start + x..xs.end, ys.start + y..ys.end));
                parts.push((xs.start..xs.start + x, ys.start..ys.start + y));
            }
            None => marks.is_rough = true,
        }
    }
    Ok(marks)
}

/// The places and the numbers of those `lines` that are in `other` too.
fn also_in(lines: &[u32], other: &[u32]) -> (Vec<usize>, Vec<u32>) {
    let other: FxHashSet<u32> = other.iter().copied().collect();
    lines.iter().copied().enumerate().filter(|(_, line)| other.contains(line)).unzip()
}

/// A point halfway along a cheapest path, unless the steps run out first. The texts must differ in
/// their first lines, and in their last.
fn middle(
    old: &[u32],
    new: &[u32],
    steps_left: &mut u64,
    cancel: &Cancel,
) -> Result<Option<(usize, usize)>> {
    let (width, height) = (old.len() as isize, new.len() as isize);
    let mut forward = Front::new(width, height);
    let mut backward = Front::new(width, height);
    // The backward search sees the grid turned round, so its diagonal k is the other's `skew - k`.
    let skew = width - height;

    while *steps_left > 0 {
        cancel.check()?;

        let mut steps = forward.advance(|x, y| old[x] == new[y]);
        for (diagonal, x) in forward.points().rev() {
            if backward.reach(skew - diagonal).is_some_and(|back| x + back >= width) {
                return Ok(Some((x as usize, (x - diagonal) as usize)));
            }
        }

        steps += backward.advance(|x, y| old[old.len() - 1 - x] == new[new.len() - 1 - y]);
        for (diagonal, back) in backward.points() {
            if forward.reach(skew - diagonal).is_some_and(|x| x + back >= width) {
                return Ok(Some(((width - back) as usize, (height - back + diagonal) as usize)));
            }
        }
        *steps_left = steps_left.saturating_sub(steps);
    }
    Ok(None)
}

/// How far a search has come with a certain number of paid moves. Diagonal k is where x - y = k.
/// Each move leads to a neighbouring diagonal, so only every second one can have been reached.
struct Front {
    width: isize,
    height: isize,
    /// The diagonal that `furthest` starts with.
    lowest: isize,
    /// The largest x on that diagonal, and on every second one above it.
    furthest: Vec<isize>,
}

impl Front {
    /// A search that stands in its corner, where the lines differ and no move is free.
    fn new(width: isize, height: isize) -> Front {
        Front { width, height, lowest: 0, furthest: vec![0] }
    }

    /// The largest x on a diagonal, if the front crosses it.
    fn reach(&self, diagonal: isize) -> Option<isize> {
        let above = usize::try_from(diagonal - self.lowest).ok()?;
        if above % 2 == 0 { self.furthest.get(above / 2).copied() } else { None }
    }

    /// Each diagonal, with its largest x.
    fn points(&self) -> impl DoubleEndedIterator<Item = (isize, isize)> {
        self.furthest.iter().enumerate().map(|(index, x)| (self.lowest + 2 * index as isize, *x))
    }

    /// Makes one more paid move, and then all the free ones. Returns the steps that it took.
    fn advance(&mut self, are_equal: impl Fn(usize, usize) -> bool) -> u64 {
        let highest = self.lowest + 2 * (self.furthest.len() as isize - 1);
        let lowest = if self.lowest > -self.height { self.lowest - 1 } else { self.lowest + 1 };
        let highest = self.width.min(highest + 1);

        let mut steps = 0;
        let mut furthest = Vec::with_capacity(self.furthest.len() + 1);
        for diagonal in (lowest..=highest).step_by(2) {
            let by_deleting = self.reach(diagonal - 1).map(|x| x + 1);
            let by_inserting = self.reach(diagonal + 1);
            let mut x = by_deleting.max(by_inserting).unwrap_or(0);

            let edge = self.width.min(self.height + diagonal);
            while x < edge && are_equal(x as usize, (x - diagonal) as usize) {
                x += 1;
                steps += 1;
            }
            furthest.push(x.min(edge));
            steps += 1;
        }

        (self.lowest, self.furthest) = (lowest, furthest);
        steps
    }
}
