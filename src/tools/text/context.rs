//! `grep -A`, `-B` and `-C`: choosing the lines to show around those that are selected.

use std::collections::VecDeque;

use super::scanner::{Context, LONGEST_LINE};
use crate::base::{Result, text};

errors! {
    enum Fault {
        Limit TooMuch => "the lines before a match take more than {}", text::size(LONGEST_LINE);
    }
}

/// One result that `grep` reports about a file.
pub enum Found<'a> {
    Line {
        number: u64,
        text: &'a [u8],
        /// It is shown only because it is near a selected one.
        is_context: bool,
    },
    /// The next line does not follow the last. Only if context is shown.
    Gap,
    /// Some selected lines are binary, and so are not printed.
    BinaryMatch,
    Count(u64),
    File,
}

pub(super) type Reporter<'a> = &'a mut dyn FnMut(Found) -> Result<()>;

/// The state of one search, which goes through each file's lines in order.
#[derive(Default)]
pub(super) struct Window {
    context: Option<Context>,
    /// The latest lines that have not been shown, and the memory that they take.
    behind: VecDeque<Vec<u8>>,
    behind_bytes: u64,
    /// How many more lines are to be shown after the last selected one.
    pub owed: u64,
    /// The number of the last line that was shown from this file.
    last_shown: Option<u64>,
    has_shown_any: bool,
}

impl Window {
    pub fn new(context: Option<Context>) -> Window {
        Window { context, ..Window::default() }
    }

    pub fn start_file(&mut self) {
        *self = Window { has_shown_any: self.has_shown_any, ..Window::new(self.context) };
    }

    /// Shows a selected line, after the context that comes before it.
    pub fn select(&mut self, number: u64, text: &[u8], report: Reporter) -> Result<()> {
        if let Some(context) = self.context {
            let first = number - self.behind.len() as u64;
            if self.has_shown_any && self.last_shown != Some(first - 1) {
                report(Found::Gap)?;
            }
            for (number, text) in (first..).zip(self.behind.drain(..)) {
                report(Found::Line { number, text: &text, is_context: true })?;
            }
            (self.behind_bytes, self.owed) = (0, context.after);
            (self.last_shown, self.has_shown_any) = (Some(number), true);
        }
        report(Found::Line { number, text, is_context: false })
    }

    /// Shows any other line if one is owed, and otherwise keeps it in case it is wanted.
    pub fn pass(&mut self, number: u64, text: &[u8], report: Reporter) -> Result<()> {
        if self.owed > 0 {
            self.owed -= 1;
            self.last_shown = Some(number);
            return report(Found::Line { number, text, is_context: true });
        }

        let before = self.context.unwrap_or_default().before;
        if before == 0 {
            return Ok(());
        }

        let memory = |line: &[u8]| (size_of::<Vec<u8>>() + line.len()) as u64;
        self.behind.push_back(text.to_vec());
        self.behind_bytes += memory(text);
        if self.behind.len() as u64 > before {
            self.behind_bytes -= self.behind.pop_front().map_or(0, |line| memory(&line));
        }
        ensure!(self.behind_bytes <= LONGEST_LINE, Fault::TooMuch);
        Ok(())
    }
}
