//! `! COMMAND` and `… | COMMAND`. The front starts the host's program.

use super::Runner;
use super::status::{Flow, Stop};
use crate::commands::Word;

impl Runner {
    /// Runs `! COMMAND`.
    pub(super) fn run_on_host(&mut self, command: &[u8]) -> Flow {
        self.prepare_for_host("!")?;
        self.explain_negation(command);
        let ended = self.front.run_program(self, command);
        self.or_stop(ended)
    }

    /// Runs one of our commands with its results going to a host command.
    pub(super) fn run_into_host(&mut self, words: &[Word], command: &[u8]) -> Flow {
        self.prepare_for_host("|")?;
        let explained = self.explain_pipe(command);
        self.or_stop(explained)?;

        let pipe = self.or_stop(self.front.start_pipe(self, command))?;
        let (flow, out) = self.run_with_output(words, pipe.input);

        // This closes the pipe. A reader that stops early, as `head` does, is no failure.
        drop(out.into_destination());
        let ended = (pipe.wait)(self);
        self.cx.session.note_idle();
        if flow != Err(Stop::Closed) {
            flow?;
        }

        self.cx.printer.origin.command = Some("|".into());
        self.or_stop(ended)
    }

    /// Commits and flushes before a host program runs, since it may read the image or print.
    fn prepare_for_host(&mut self, symbol: &str) -> Flow {
        self.cx.printer.origin.command = Some(symbol.into());
        self.or_stop(self.cx.check_host_allowed())?;
        self.host_uses += 1;
        let ready = self.commit_and_flush();
        self.or_stop(ready)
    }
}
