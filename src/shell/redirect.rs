//! Sending a command's output to a file in the image or to the host's shell.
//!
//! A host command is the rest of the line exactly as typed. Nothing is expanded into it, so
//! nothing read from an image can become part of one.

use std::process::{ExitStatus, Stdio};

use super::parser::Redirect;
use super::runner::{Flow, Shell, Stop};
use crate::base::{About, Result, interrupt, platform};
use crate::commands::{self, Command, IntoImage, Word};
use crate::view::{Output, Sink};

fn judge(status: ExitStatus) -> Result<()> {
    interrupt::check()?;
    match status.code() {
        Some(0) => Ok(()),
        Some(code) => bail!(Invalid, "the host command failed with status {code}"),
        None => bail!(Invalid, "the host command was ended by a signal"),
    }
}

impl Shell {
    /// Runs one statement as one transaction.
    pub(super) fn run_redirected(&mut self, words: &[Word], redirect: Option<Redirect>) -> Flow {
        let flow = match redirect {
            None => self.run_command(words),
            Some(Redirect::Image(file)) => self.run_into_image(words, file),
            Some(Redirect::Host(command)) => self.run_into_host(words, &command),
        };
        let finished = self.cx.session.finish(&self.cx.label);
        self.check(finished).and(flow)
    }

    fn run_with_output(&mut self, words: &[Word], out: Output) -> (Flow, Output) {
        let own = self.cx.divert(out);
        let flow = self.run_command(words);
        (flow, std::mem::replace(&mut self.cx.out, own))
    }

    fn run_into_image(&mut self, words: &[Word], file: IntoImage) -> Flow {
        let name = words.first();
        self.cx.origin.command = name.map(|word| word.as_path().to_string());
        if name.is_some_and(|name| commands::find(&name.bytes).is_ok_and(Command::runs_another)) {
            self.cx.inner_redirect = Some(file);
            let flow = self.run_command(words);
            self.cx.inner_redirect = None;
            return flow;
        }
        let prepared = file.prepare(&mut self.cx);
        let out = self.check(prepared)?;
        let (flow, out) = self.run_with_output(words, out);
        flow?;
        let stored = file.store(&mut self.cx, out);
        if stored.is_err() {
            self.cx.session.roll_back();
        }
        self.check(stored)
    }

    /// The host is about to see the image, and to write to our terminal.
    fn prepare_for_host(&mut self, symbol: &str) -> Flow {
        self.cx.origin.command = Some(symbol.into());
        let ready = self.cx.check_host_allowed().and_then(|()| self.settle());
        self.check(ready)
    }

    fn run_into_host(&mut self, words: &[Word], command: &[u8]) -> Flow {
        self.prepare_for_host("|")?;
        let started = std::io::pipe().and_then(|(reader, writer)| {
            Ok((platform::shell_command(command).stdin(reader).spawn()?, writer))
        });
        let (mut child, writer) = self.check(started.about("the host's shell"))?;
        let sink = platform::pipe_as_file(writer)
            .map_or_else(|writer| Sink::Stream(Box::new(writer)), Sink::File);
        let (flow, out) = self.run_with_output(words, Output::new(sink));
        // A reader that stops early, as `head` does, is no failure.
        drop(out.into_sink());
        let ended = child.wait().map_err(Into::into).and_then(judge);
        match flow {
            Ok(()) | Err(Stop::Closed) => {
                self.cx.origin.command = Some("|".into());
                self.check(ended)
            }
            failed => failed,
        }
    }

    pub(super) fn run_host(&mut self, command: &[u8]) -> Flow {
        self.prepare_for_host("!")?;
        // It must not swallow the rest of a piped script.
        let input = if self.stdin_is_script { Stdio::null() } else { Stdio::inherit() };
        let ended = platform::shell_command(command)
            .stdin(input)
            .status()
            .about("the host's shell")
            .and_then(judge);
        self.check(ended)
    }
}
