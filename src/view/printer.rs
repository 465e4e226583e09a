//! The two streams together: results on one, and errors, notices and progress on the other.

use super::advice::{explain_error, explain_message};
use super::diagnostics::{Diagnostics, Origin};
use super::output::Output;
use crate::base::{Error, Message, Observer};

/// Where reports are rendered, and where the problems and notices beside them go.
pub struct Printer {
    pub out: Output,
    pub err: Diagnostics,
    /// Where the running command came from, for its errors.
    pub origin: Origin,
    /// How many errors have been printed.
    pub problems: u64,
}

impl Printer {
    /// A printer on these two streams.
    pub fn new(out: Output, err: Diagnostics) -> Printer {
        Printer { out, err, origin: Origin::default(), problems: 0 }
    }

    /// Sends results to `out` from now on, in the same form, and returns where they went before.
    pub fn divert(&mut self, mut out: Output) -> Output {
        out.json = self.out.json;
        out.words = self.out.words;
        std::mem::replace(&mut self.out, out)
    }

    /// Keeps the two streams in order. A closed output shows up again at its next use.
    fn make_way(&mut self) {
        if self.out.terminal.is_some() && self.err.terminal {
            let _ = self.out.finish_line();
        }
        let _ = self.out.flush();
    }
}

impl Observer for Printer {
    fn progress(&mut self, done: u64, total: Option<u64>) {
        self.err.progress(done, total);
    }

    fn note(&mut self, notice: Message) {
        self.make_way();
        self.err.notice(&explain_message(&notice), self.out.json);
    }

    fn problem(&mut self, error: Error) {
        self.make_way();
        self.problems += 1;
        self.err.error(&self.origin, &explain_error(&error), self.out.json);
    }
}
