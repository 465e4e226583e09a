//! Two texts in, the hunks of a unified diff out.
//!
//! Each line gets a number, the same for equal lines. `shortest` then marks as few lines as it can
//! as changed, `slide` moves the marks to where a reader expects them, and they are gathered here.

mod rising;
mod shortest;
mod slide;

use std::collections::HashMap;
use std::ops::Range;

use crate::base::{Cancel, Result};

/// How many steps the search for the fewest changes may take: a few seconds' worth.
const MOST_STEPS: u64 = 500_000_000;

/// These old lines gave way to these new ones. Either may be none. Lines count from 0.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Replacement {
    pub old: Range<usize>,
    pub new: Range<usize>,
}

/// Replacements that are close together, and the lines that they span with their context.
pub struct Hunk {
    pub old: Range<usize>,
    pub new: Range<usize>,
    pub replacements: Vec<Replacement>,
}

/// How to get from one text to another.
pub struct Alignment {
    pub hunks: Vec<Hunk>,
    /// The search ran out of steps. The hunks are right, but may be longer than they need be.
    pub is_rough: bool,
}

/// The lines of a text, each with its newline if it has one.
pub fn split(text: &[u8]) -> Vec<&[u8]> {
    text.split_inclusive(|byte| *byte == b'\n').collect()
}

/// Compares two texts, and gives each hunk up to `context` unchanged lines at each end.
pub fn align(old: &[&[u8]], new: &[&[u8]], context: usize, cancel: &Cancel) -> Result<Alignment> {
    align_within(MOST_STEPS, old, new, context, cancel)
}

fn align_within(
    steps: u64,
    old: &[&[u8]],
    new: &[&[u8]],
    context: usize,
    cancel: &Cancel,
) -> Result<Alignment> {
    // What the two start and end with plays no part, except as context.
    let head = old.iter().zip(new).take_while(|(old, new)| old == new).count();
    let from_the_end = old[head..].iter().rev().zip(new[head..].iter().rev());
    let tail = from_the_end.take_while(|(old, new)| old == new).count();
    let (head, tail) = (head.saturating_sub(context), tail.saturating_sub(context));

    let mut numbers = HashMap::new();
    let old_numbers = number_lines(&old[head..old.len() - tail], &mut numbers, cancel)?;
    let new_numbers = number_lines(&new[head..new.len() - tail], &mut numbers, cancel)?;

    let mut marks = shortest::mark(&old_numbers, &new_numbers, steps, cancel)?;
    slide::tidy(&old_numbers, &mut marks.old, &marks.new);
    slide::tidy(&new_numbers, &mut marks.new, &marks.old);

    let replacements = replacements(&marks.old, &marks.new, head);
    Ok(Alignment { hunks: hunks(&replacements, old.len(), context), is_rough: marks.is_rough })
}

/// The number of each line. A line that has not been seen before gets the next one.
fn number_lines<'a>(
    lines: &[&'a [u8]],
    numbers: &mut HashMap<&'a [u8], u32>,
    cancel: &Cancel,
) -> Result<Vec<u32>> {
    let mut numbered = Vec::with_capacity(lines.len());
    for line in lines {
        cancel.check()?;
        let next = numbers.len() as u32;
        numbered.push(*numbers.entry(line).or_insert(next));
    }
    Ok(numbered)
}

/// Pairs up the runs of marked lines. The marks begin at line `first` of both texts.
fn replacements(old: &[bool], new: &[bool], first: usize) -> Vec<Replacement> {
    let mut found = Vec::new();
    let (mut x, mut y) = (0, 0);
    while x < old.len() || y < new.len() {
        let (x_end, y_end) = (slide::end_of_run(old, x), slide::end_of_run(new, y));
        if x_end > x || y_end > y {
            found
                .push(Replacement { old: first + x..first + x_end, new: first + y..first + y_end });
        }
        // An unchanged line follows in both.
        (x, y) = (x_end + 1, y_end + 1);
    }
    found
}

/// Replacements share a hunk if their contexts would touch.
fn hunks(replacements: &[Replacement], old_lines: usize, context: usize) -> Vec<Hunk> {
    let are_close = |one: &Replacement, next: &Replacement| {
        next.old.start - one.old.end <= context.saturating_mul(2)
    };

    let mut hunks = Vec::new();
    for group in replacements.chunk_by(are_close) {
        let (first, last) = (&group[0], &group[group.len() - 1]);
        let before = context.min(first.old.start);
        let after = context.min(old_lines - last.old.end);
        hunks.push(Hunk {
            old: first.old.start - before..last.old.end + after,
            new: first.new.start - before..last.new.end + after,
            replacements: group.to_vec(),
        });
    }
    hunks
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_that_runs_out_of_steps_is_rough_but_right() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut text = || -> Vec<&[u8]> {
            (0..300).map(|_| [b"a\n", b"b\n", b"c\n"][random.usize(..3)].as_slice()).collect()
        };
        let (old, new) = (text(), text());

        for (steps, is_rough) in [(0, true), (6000, true), (MOST_STEPS, false)] {
            let alignment = align_within(steps, &old, &new, 3, &Cancel::default()).unwrap();
            let mut patched = old.clone();
            for change in alignment.hunks.iter().flat_map(|hunk| &hunk.replacements).rev() {
                patched.splice(change.old.clone(), new[change.new.clone()].iter().copied());
            }
            assert_eq!((&patched, alignment.is_rough), (&new, is_rough));
        }
    }
}
