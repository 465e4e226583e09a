//! Asking a quiz. Whatever is typed that is not an answer is run as a command.

use super::Runner;
use super::dialogue::Dialogue;
use super::status::{Flow, Stop};
use crate::view::paint::Paint;
use crate::view::quiz::{Posed, Sheet};

/// How far a quiz has got.
#[derive(Default)]
struct Asking<'a> {
    /// The questions that have yet to be answered.
    left: &'a [Posed],
    /// Whether the current question, the first in `left`, has been printed.
    is_shown: bool,
    asked: usize,
    right: usize,
}

impl Runner {
    pub(super) fn run_quiz(&mut self, sheet: &Sheet) -> Flow {
        // End the transaction now, so that a failed command cannot roll back the quiz's
        // planted fault.
        let started = self.cx.session.finish(&self.cx.label);
        let started = started.and_then(|()| self.cx.printer.out.heading(sheet.title()));
        self.or_stop(started)?;
        self.note("type an answer, or any command to look around; Enter alone shows the answer, and q stops");

        self.converse(&mut Asking { left: &sheet.questions, ..Asking::default() })
    }
}

impl Dialogue for Asking<'_> {
    fn next_question(&mut self, runner: &mut Runner) -> Flow<Option<String>> {
        let out = &mut runner.cx.printer.out;
        let Some(posed) = self.left.first() else {
            let shown = out.heading(format!("\n{} of {} right.", self.right, self.asked));
            return runner.or_stop(shown).and(Ok(None));
        };

        if !self.is_shown {
            self.is_shown = true;
            let shown = out.line("").and_then(|()| posed.ask(out, self.asked + 1));
            runner.or_stop(shown)?;
        }
        Ok(Some("answer>".into()))
    }

    fn answer(&mut self, runner: &mut Runner, typed: Option<&[u8]>) -> Flow {
        let Some(posed) = self.left.first() else { return Ok(()) };
        match typed {
            None | Some(b"q") => {
                self.left = &[];
                Ok(())
            }
            Some(b"") => self.give_mark(runner, posed, false),
            Some(answer) if let Some(is_right) = posed.mark(answer) => {
                self.give_mark(runner, posed, is_right)
            }
            Some(line) => look_around(runner, line),
        }
    }
}

impl Asking<'_> {
    /// Says whether the answer was right and why, and moves on to the next question.
    fn give_mark(&mut self, runner: &mut Runner, posed: &Posed, is_right: bool) -> Flow {
        self.left = &self.left[1..];
        self.is_shown = false;
        self.asked += 1;
        self.right += usize::from(is_right);

        let out = &mut runner.cx.printer.out;
        let mark = if is_right {
            out.paint(Paint::Green, "Right.")
        } else {
            out.paint(Paint::Red, "Not right.")
        };
        let shown = out.line(mark).and_then(|()| posed.explain(out));
        runner.or_stop(shown)
    }
}

/// Runs a command between two answers. A mistyped one is no failure of the quiz.
fn look_around(runner: &mut Runner, line: &[u8]) -> Flow {
    let status = runner.status;
    match runner.run_line(line) {
        Ok(()) | Err(Stop::Failed) => {
            runner.status = status;
            Ok(())
        }
        Err(stop) => Err(stop),
    }
}
