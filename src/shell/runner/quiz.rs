//! Asking a quiz at the terminal. Whatever is typed that is not an answer is run as a command.

use super::Shell;
use crate::shell::status::{Flow, Stop};
use crate::view::paint::Paint;
use crate::view::quiz::{Posed, Sheet};

impl Shell {
    pub(super) fn run_quiz(&mut self, sheet: &Sheet) -> Flow {
        // A planted fault must stay, whatever becomes of the commands that follow.
        let started = self.cx.session.finish(&self.cx.label);
        let started = started.and_then(|()| self.cx.printer.out.heading(sheet.title()));
        self.or_stop(started)?;
        self.note("type an answer, or any command to look around; Enter alone shows the answer, and q stops");

        let (mut asked, mut right) = (0, 0);
        for posed in &sheet.questions {
            let out = &mut self.cx.printer.out;
            let shown = out.line("").and_then(|()| posed.ask(out, asked + 1));
            self.or_stop(shown)?;

            let Some(is_right) = self.take_answer(posed)? else { break };
            asked += 1;
            right += usize::from(is_right);

            let out = &mut self.cx.printer.out;
            let mark = if is_right {
                out.paint(Paint::Green, "Right.")
            } else {
                out.paint(Paint::Red, "Not right.")
            };
            let shown = out.line(mark).and_then(|()| posed.explain(out));
            self.or_stop(shown)?;
        }
        let shown = self.cx.printer.out.heading(format!("\n{right} of {asked} right."));
        self.or_stop(shown)
    }

    /// Whether the answer is right, or `None` if the user leaves.
    fn take_answer(&mut self, posed: &Posed) -> Flow<Option<bool>> {
        loop {
            let typed = self.ask("answer>");
            let Some(typed) = self.or_stop(typed)? else { return Ok(None) };
            match typed.trim_ascii() {
                b"q" => return Ok(None),
                b"" => return Ok(Some(false)),
                answer if let Some(is_right) = posed.mark(answer) => return Ok(Some(is_right)),
                line => {
                    // A mistyped command is no failure of the quiz.
                    let status = self.status;
                    match self.run_line(line) {
                        Ok(()) | Err(Stop::Failed) => self.status = status,
                        Err(stop) => return Err(stop),
                    }
                }
            }
        }
    }
}
