//! Choosing between diffs of equal length.
//!
//! If a run of changed lines starts with the same line that follows it, the run can slide down by
//! one and still say the same. Each run is slid so as to join its neighbours, and comes to rest
//! opposite a change in the other text, or else as low as it can go.

use std::ops::Range;

/// The first line at or after `start` that is not marked.
pub fn end_of_run(marks: &[bool], start: usize) -> usize {
    start + marks.iter().skip(start).take_while(|is_marked| **is_marked).count()
}

/// Slides the runs of `marks`, which belong to `lines`. `other` has the other text's marks.
pub fn tidy(lines: &[u32], marks: &mut [bool], other: &[bool]) {
    // Unchanged lines pair off, so a gap between two of them is the same gap in both texts.
    let mut other_has_change = vec![false];
    for is_marked in other {
        match other_has_change.last_mut() {
            Some(last) if *is_marked => *last = true,
            _ => other_has_change.push(false),
        }
    }

    let mut run = Run { lines, marks, span: 0..0, gap: 0 };
    while run.span.start < lines.len() {
        run.span.end = end_of_run(run.marks, run.span.start);
        if !run.span.is_empty() {
            run.settle(&other_has_change);
        }
        run.span.start = run.span.end + 1;
        run.gap += 1;
    }
}

/// A run of marked lines.
struct Run<'a> {
    lines: &'a [u32],
    marks: &'a mut [bool],
    span: Range<usize>,
    /// How many unchanged lines come before it.
    gap: usize,
}

impl Run<'_> {
    fn settle(&mut self, other_has_change: &[bool]) {
        loop {
            let length = self.span.len();
            while self.slide_up() {}

            let mut opposite_a_change = other_has_change[self.gap].then_some(self.gap);
            while self.slide_down() {
                if other_has_change[self.gap] {
                    opposite_a_change = Some(self.gap);
                }
            }

            // Having joined another, it may be able to slide further.
            if self.span.len() == length {
                while opposite_a_change.is_some_and(|gap| gap < self.gap) && self.slide_up() {}
                return;
            }
        }
    }

    /// Moves up by a line if it can, and joins any run that it then touches.
    fn slide_up(&mut self) -> bool {
        let Range { start, end } = self.span;
        if start == 0 || self.lines[start - 1] != self.lines[end - 1] {
            return false;
        }
        self.marks.swap(start - 1, end - 1);
        let marked_above = self.marks[..start].iter().rev().take_while(|is_marked| **is_marked);
        self.span = start - marked_above.count()..end - 1;
        self.gap -= 1;
        true
    }

    /// The same, downwards.
    fn slide_down(&mut self) -> bool {
        let Range { start, end } = self.span;
        if self.lines.get(end) != Some(&self.lines[start]) {
            return false;
        }
        self.marks.swap(start, end);
        self.span = start + 1..end_of_run(self.marks, end);
        self.gap += 1;
        true
    }
}
