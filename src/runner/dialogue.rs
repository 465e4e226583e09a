//! Asking the user questions. A [`Dialogue`] keeps its place between answers and never waits for
//! input itself. A terminal drives one here, and a front that cannot wait has a `Conversation`.

use super::Runner;
use super::front::Reply;
use super::status::Flow;
use crate::base::Result;

pub trait Dialogue {
    /// Runs on to the next question, and returns it. There is none once the dialogue is over.
    fn next_question(&mut self, runner: &mut Runner) -> Flow<Option<Question>>;

    /// Takes the line that was typed in reply, or `None` if there can be no more.
    fn answer(&mut self, runner: &mut Runner, typed: Option<&[u8]>) -> Flow;
}

pub struct Question {
    /// What stands before the answer.
    pub prompt: String,
    pub expects: Expects,
}

/// The answers that a question has, for a front that offers them as buttons.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(feature = "page"), allow(dead_code))]
pub enum Expects {
    /// To go on, to go back or to stop. So many pauses are behind this one.
    Step {
        pauses: usize,
        can_go_back: bool,
        is_last: bool,
    },
    Number,
    /// One of so many letters, from `a`.
    Letter {
        choices: usize,
    },
}

impl Runner {
    /// Drives a dialogue to its end, from the front's keyboard.
    pub(super) fn converse(&mut self, dialogue: &mut dyn Dialogue) -> Flow {
        while let Some(question) = dialogue.next_question(self)? {
            let typed = self.ask(&question);
            let typed = self.or_stop(typed)?;
            dialogue.answer(self, typed.as_deref().map(<[u8]>::trim_ascii))?;
        }
        Ok(())
    }

    /// Shows a question, and waits for a typed line. `None` if there can be none.
    fn ask(&mut self, question: &Question) -> Result<Option<Vec<u8>>> {
        // Commit before writing the question, because a terminal shows it at once.
        self.cx.printer.out.finish_line()?;
        self.commit_and_flush()?;

        // A pause shows the command that comes next, and is answered on a line of its own.
        let Expects::Step { .. } = question.expects else {
            return self.front.read_line(self, Reply::Answer(&question.prompt));
        };
        self.cx.printer.out.line(&question.prompt)?;
        self.front.read_line(self, Reply::AtPause)
    }
}
