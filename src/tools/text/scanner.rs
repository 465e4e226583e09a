//! Going through one file for `grep`, a window of whole lines at a time.

use memchr::{memchr, memchr_iter, memrchr, memrchr_iter};

use super::expression::Expression;
use crate::base::{MIB, Result, text};
use crate::fs::content::{self, Segment};
use crate::fs::{FileSystem, Inode, Next};

pub const LONGEST_LINE: u64 = 64 * MIB;
/// How much is searched at once, as in GNU grep. A NUL in the first window makes the whole file
/// binary.
const WINDOW: usize = 96 * 1024;

errors! {
    enum Fault {
        Limit LongLine => "has a line of more than {}", text::size(LONGEST_LINE);
    }
}

/// What to make of a file with a NUL in it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Binary {
    /// Keep searching, but from then on treat NULs as newlines, and print no lines.
    Search,
    AsText,
    Skip,
}

/// Lines that were selected: one line of text, or any number from a binary file.
pub enum Selected<'a> {
    Text {
        number: u64,
        line: &'a [u8],
    },
    Binary {
        count: u64,
    },
    /// A line of text that was not, for a search that shows context.
    Passed {
        number: u64,
        line: &'a [u8],
    },
}

/// How many lines are shown before and after each that is selected.
#[derive(Clone, Copy, Default)]
pub struct Context {
    pub before: u64,
    pub after: u64,
}

/// How much is to be known of the lines that are not selected.
#[derive(Clone, Copy)]
pub enum Others {
    Nothing,
    Count,
    /// Their count, and the text of those that may be near a selected one.
    Near(Context),
}

type Selection<'a> = &'a mut dyn FnMut(Selected) -> Result<Next>;

/// Searches files for an expression. One scanner serves many files, so they share its buffer.
pub struct Scanner<'a> {
    expression: &'a Expression,
    is_inverted: bool,
    binary: Binary,
    /// Even counting them takes time, so it is done only if line numbers are wanted.
    others: Others,

    buffer: Vec<u8>,
    /// How many bytes at the start of the buffer are an unfinished line from the previous window.
    carried: usize,
    filled: usize,
    lines_passed: u64,
    is_binary: bool,
    is_done: bool,
}

impl<'a> Scanner<'a> {
    pub fn new(
        expression: &'a Expression,
        is_inverted: bool,
        binary: Binary,
        others: Others,
    ) -> Scanner<'a> {
        Scanner {
            expression,
            is_inverted,
            binary,
            others,
            buffer: Vec::new(),
            carried: 0,
            filled: 0,
            lines_passed: 0,
            is_binary: false,
            is_done: false,
        }
    }

    /// Gives the file's selected lines to `select`, until that has seen enough.
    pub fn scan(&mut self, fs: &dyn FileSystem, file: &Inode, select: Selection) -> Result<()> {
        (self.carried, self.filled, self.lines_passed) = (0, 0, 0);
        self.is_binary =
            self.binary != Binary::AsText && file.size > WINDOW as u64 && has_hole(fs, file);
        self.is_done = false;

        let read = content::segments(fs, file, 0..file.size, &mut |segment| {
            self.take(fs, segment, select)
        });
        // What was read before any damage is still searched, but not a line that it cut short.
        if !read.as_ref().is_err_and(|error| error.stops_command()) {
            self.search_window(read.is_ok(), select)?;
        }
        if self.is_done { Ok(()) } else { read }
    }

    fn take(&mut self, fs: &dyn FileSystem, mut segment: Segment, select: Selection) -> Result<()> {
        // In a binary file NULs end lines, so a hole of N bytes ends one line and adds N - 1 empty
        // ones. Those are counted without being read.
        if self.is_binary && segment.is_hole() && !self.is_done {
            let count = std::mem::replace(&mut segment.length, 1) - 1;
            if count > 0
                && self.binary == Binary::Search
                && self.expression.regex.is_match(b"") != self.is_inverted
            {
                self.is_done = select(Selected::Binary { count })? == Next::Stop;
            }
        }

        let mut done = 0;
        while done < segment.length && !self.is_done {
            let window_end = self.carried + WINDOW;
            let length = ((window_end - self.filled) as u64).min(segment.length - done) as usize;
            self.buffer.resize(self.buffer.len().max(window_end), 0);
            let space = &mut self.buffer[self.filled..][..length];
            segment.read(fs, done, space)?;

            self.filled += length;
            done += length as u64;
            if self.filled == window_end {
                self.search_window(false, select)?;
                ensure!(self.carried as u64 <= LONGEST_LINE, Fault::LongLine);
            }
        }
        Ok(())
    }

    /// Searches the whole lines in the buffer, and keeps the rest for the next time.
    fn search_window(&mut self, is_last: bool, select: Selection) -> Result<()> {
        let new = &mut self.buffer[self.carried..self.filled];
        self.is_binary |= self.binary != Binary::AsText && memchr(0, new).is_some();
        self.is_done |= self.is_binary && self.binary == Binary::Skip;
        if self.is_done {
            return Ok(());
        }
        if self.is_binary {
            new.iter_mut().for_each(|byte| *byte = if *byte == 0 { b'\n' } else { *byte });
        }

        let whole = memrchr(b'\n', new).map_or(0, |last| self.carried + last + 1);
        let end = if is_last { self.filled } else { whole };
        if end > 0 {
            let buffer = std::mem::take(&mut self.buffer);
            let lines = &buffer[..end];
            let searched = self.search_lines(lines.strip_suffix(b"\n").unwrap_or(lines), select);
            self.buffer = buffer;
            self.is_done = searched? == Next::Stop;
            self.buffer.copy_within(end..self.filled, 0);
        }
        self.filled -= end;
        self.carried = self.filled;
        Ok(())
    }

    /// Searches one or more lines, the last of which lacks its newline.
    fn search_lines(&mut self, lines: &[u8], select: Selection) -> Result<Next> {
        let mut start = 0;
        while start <= lines.len() {
            // Find the next line that matches. The lines from `start` up to it do not match.
            let found = self.expression.regex.find_at(lines, start).map(|found| found.start());
            let matching = match found {
                Some(at) => {
                    memrchr(b'\n', &lines[start..at]).map_or(start, |before| start + before + 1)
                }
                None => lines.len() + 1,
            };
            if matching > start
                && self.offer(&lines[start..matching - 1], self.is_inverted, select)? == Next::Stop
            {
                return Ok(Next::Stop);
            }

            let Some(at) = found else { break };
            let end = memchr(b'\n', &lines[at..]).map_or(lines.len(), |after| at + after);
            if self.offer(&lines[matching..end], !self.is_inverted, select)? == Next::Stop {
                return Ok(Next::Stop);
            }
            start = end + 1;
        }
        Ok(Next::GoOn)
    }

    /// Goes past these lines, and shows them to `select` if they are selected.
    fn offer(&mut self, lines: &[u8], are_selected: bool, select: Selection) -> Result<Next> {
        match self.others {
            _ if are_selected && self.is_binary => {
                return select(Selected::Binary { count: count_lines(lines) });
            }
            _ if are_selected => return self.offer_each(lines, true, select),
            Others::Near(context) if !self.is_binary => {
                return self.offer_ends(lines, context, select);
            }
            Others::Count => self.lines_passed += count_lines(lines),
            Others::Near(_) | Others::Nothing => {}
        }
        Ok(Next::GoOn)
    }

    /// Of a run of lines that are not selected, only the first and the last few can be context.
    fn offer_ends(&mut self, lines: &[u8], context: Context, select: Selection) -> Result<Next> {
        let nth = |count: u64| usize::try_from(count.saturating_sub(1)).unwrap_or(usize::MAX);
        let head_end = memchr_iter(b'\n', lines).nth(nth(context.after));
        let middle_end = memrchr_iter(b'\n', lines).nth(nth(context.before));
        let Some((head_end, middle_end)) = head_end.zip(middle_end).filter(|(a, b)| a < b) else {
            return self.offer_each(lines, false, select);
        };

        if self.offer_each(&lines[..head_end], false, select)? == Next::Stop {
            return Ok(Next::Stop);
        }
        self.lines_passed += count_lines(&lines[head_end + 1..middle_end]);
        self.offer_each(&lines[middle_end + 1..], false, select)
    }

    fn offer_each(&mut self, lines: &[u8], are_selected: bool, select: Selection) -> Result<Next> {
        let mut start = 0;
        for end in memchr_iter(b'\n', lines).chain([lines.len()]) {
            let line = &lines[start..end];
            start = end + 1;

            self.lines_passed += 1;
            let number = self.lines_passed;
            let offered = if are_selected {
                Selected::Text { number, line }
            } else {
                Selected::Passed { number, line }
            };
            if select(offered)? == Next::Stop {
                return Ok(Next::Stop);
            }
        }
        Ok(Next::GoOn)
    }
}

/// The last of the lines lacks its newline.
fn count_lines(lines: &[u8]) -> u64 {
    memchr_iter(b'\n', lines).count() as u64 + 1
}

/// Whether a file has a hole. Damage is ignored here, since the search itself will report it.
fn has_hole(fs: &dyn FileSystem, file: &Inode) -> bool {
    let mut has_hole = false;
    let _ = content::segments(fs, file, 0..file.size, &mut |segment| {
        has_hole |= segment.is_hole();
        Ok(())
    });
    has_hole
}
