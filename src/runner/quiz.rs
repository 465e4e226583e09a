//! Asking a quiz. Whatever is typed that is not an answer is run as a command.

use std::collections::VecDeque;

use super::Runner;
use super::dialogue::{Dialogue, Expects, Question};
use super::status::{Flow, Stop};
use crate::tools::quiz::Answer;
use crate::view::Report;
use crate::view::paint::Paint;
use crate::view::quiz::{Posed, Sheet};

/// How far a quiz has got.
#[derive(Default)]
pub(super) struct Asking {
    /// The questions that have yet to be answered.
    left: VecDeque<Posed>,
    /// Whether the current question, the first in `left`, has been printed.
    is_shown: bool,
    asked: usize,
    right: usize,
}

impl Runner {
    /// Asks a quiz, or prints it if the front cannot wait for the answers.
    pub(super) fn run_quiz(&mut self, sheet: Sheet) -> Flow {
        if self.front.keyboard().is_none() {
            let shown = sheet.render(&mut self.cx.printer);
            return self.or_stop(shown);
        }
        let mut asking = self.begin_quiz(sheet)?;
        self.converse(&mut asking)
    }

    pub(super) fn begin_quiz(&mut self, sheet: Sheet) -> Flow<Asking> {
        // End the transaction now, so that a failed command cannot roll back the quiz's
        // planted fault.
        let started = self.cx.session.finish(&self.cx.label);
        let started = started.and_then(|()| self.cx.printer.out.heading(sheet.title()));
        self.or_stop(started)?;
        self.note("type an answer, or any command to look around; Enter alone shows the answer, and q stops");

        Ok(Asking { left: sheet.questions.into(), ..Asking::default() })
    }
}

impl Dialogue for Asking {
    fn next_question(&mut self, runner: &mut Runner) -> Flow<Option<Question>> {
        let out = &mut runner.cx.printer.out;
        let Some(posed) = self.left.front() else {
            let shown = out.heading(format!("\n{} of {} right.", self.right, self.asked));
            return runner.or_stop(shown).and(Ok(None));
        };

        if !self.is_shown {
            self.is_shown = true;
            let shown = out.line("").and_then(|()| posed.ask(out, self.asked + 1));
            runner.or_stop(shown)?;
        }
        let expects = match &posed.question.answer {
            Answer::Number(_) => Expects::Number,
            Answer::Choice { choices, .. } => Expects::Letter { choices: choices.len() },
        };
        Ok(Some(Question { prompt: "answer>".into(), expects }))
    }

    fn answer(&mut self, runner: &mut Runner, typed: Option<&[u8]>) -> Flow {
        let Some(posed) = self.left.front() else { return Ok(()) };
        match typed {
            None | Some(b"q") => {
                self.left.clear();
                Ok(())
            }
            Some(b"") => self.give_mark(runner, false),
            Some(answer) if let Some(is_right) = posed.mark(answer) => {
                self.give_mark(runner, is_right)
            }
            Some(line) => look_around(runner, line),
        }
    }
}

impl Asking {
    /// Says whether the answer was right and why, and moves on to the next question.
    fn give_mark(&mut self, runner: &mut Runner, is_right: bool) -> Flow {
        let Some(posed) = self.left.pop_front() else { return Ok(()) };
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
