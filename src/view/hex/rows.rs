//! The bytes of `--compact`: one ruler, no borders, and a line for each run of rows that are alike.

use std::ops::Range;

use super::{Colouring, ROW, RULER, Row, show_zeros};
use crate::base::{Result, is_zero};
use crate::view::Output;
use crate::view::paint::Paint;

/// The fewest digits that a row's offset has.
const LEAST_DIGITS: usize = 3;

/// A dump that is being printed. It takes bytes in order, and holds back rows that may fold.
#[derive(Default)]
pub struct Rows {
    /// The last row that was printed, or none if zeros came after it.
    above: Vec<u8>,
    /// What has been held back since: copies of that row, or else zeros.
    folded: Range<u64>,
    /// How many digits the offsets under the last ruler have.
    digits: usize,
}

impl Rows {
    /// Prints a whole dump, whose first byte is at `offset`.
    pub(in crate::view) fn show(
        out: &mut Output,
        offset: u64,
        bytes: &[u8],
        colouring: Colouring,
    ) -> Result<()> {
        let mut rows = Rows::default();
        rows.push(out, offset, bytes, colouring)?;
        rows.release(out)
    }

    /// Takes more bytes.
    pub(in crate::view) fn push(
        &mut self,
        out: &mut Output,
        mut offset: u64,
        mut bytes: &[u8],
        colouring: Colouring,
    ) -> Result<()> {
        while !bytes.is_empty() {
            let room = ROW - (offset % ROW as u64) as usize;
            let (row, rest) = bytes.split_at(room.min(bytes.len()));
            let range = offset..offset + row.len() as u64;

            if is_zero(row) {
                self.push_zeros(out, range.clone())?;
            } else if row.len() == ROW && row == self.above {
                self.folded.end = range.end;
            } else {
                self.release(out)?;
                self.show_row(out, offset, row, colouring)?;
                self.above = row.to_vec();
                self.folded = range.end..range.end;
            }
            (offset, bytes) = (range.end, rest);
        }
        Ok(())
    }

    /// Takes a stretch of zeros.
    pub fn push_zeros(&mut self, out: &mut Output, range: Range<u64>) -> Result<()> {
        if !self.above.is_empty() || self.folded.is_empty() {
            self.release(out)?;
            self.above.clear();
            self.folded.start = range.start;
        }
        self.folded.end = range.end;
        Ok(())
    }

    /// Prints the line that stands for what was held back.
    pub fn release(&mut self, out: &mut Output) -> Result<()> {
        let Range { start, end } = self.folded;
        self.folded.start = end;
        if start == end {
            return Ok(());
        }
        if self.above.is_empty() {
            return show_zeros(out, start..end);
        }
        let line = format!("* {start:#x} to {:#x}: {} bytes, the same row", end - 1, end - start);
        out.line(out.paint(Paint::Faint, line))
    }

    fn show_row(
        &mut self,
        out: &mut Output,
        offset: u64,
        bytes: &[u8],
        colouring: Colouring,
    ) -> Result<()> {
        let blanks = offset % ROW as u64;
        let label = format!("{:0LEAST_DIGITS$x}", offset - blanks);
        if label.len() != self.digits {
            self.digits = label.len();
            let ruler = RULER.trim_start().replace("    ", " ");
            writeln!(out, "{:1$} {ruler}", "", self.digits)?;
        }

        let mut cells = Row::default();
        for place in 0..ROW as u64 {
            match place.checked_sub(blanks).and_then(|index| bytes.get(index as usize)) {
                Some(&byte) => {
                    cells.push(out, byte, colouring.paint(offset - blanks + place, byte))
                }
                None => cells.push_blank(),
            }
        }
        cells.digits.pop();
        writeln!(out, "{label}|{}|{}|", cells.digits, cells.letters)
    }
}
