//! Sending a command's output to a file in the image or to the host's shell.
//!
//! A host command is the rest of the line exactly as typed. Nothing is expanded into it, so
//! nothing read from an image can become part of one.

use std::process::{Child, Stdio};
use std::time::Duration;

use super::parser::Redirect;
use super::runner::{Flow, Shell, Stop};
use crate::base::{About, Error, Result, interrupt, platform};
use crate::commands::{self, IntoImage, Word};
use crate::view::{Destination, Output};

/// The longest between two looks at a host command.
const LONGEST_PAUSE: Duration = Duration::from_millis(20);

/// Waits for a host command, and fails unless it succeeds. Ctrl-C at the prompt has reached the
/// command too, which may choose to go on, as `less` does. Any other signal is passed on to it.
fn wait_for(mut child: Child, is_at_prompt: bool) -> Result<()> {
    let mut pause = Duration::from_micros(50);
    let status = loop {
        if let Some(status) = child.try_wait()? {
            break status;
        }
        if interrupt::is_terminating() || !is_at_prompt && interrupt::check().is_err() {
            platform::stop_child(&mut child);
            return Err(Error::Interrupted);
        }
        std::thread::sleep(pause);
        pause = (pause + pause / 8).min(LONGEST_PAUSE);
    };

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
        let mut flow = match redirect {
            None => self.run_command(words),
            Some(Redirect::Image(file)) => self.run_into_image(words, file),
            Some(Redirect::Host(command)) => self.run_into_host(words, &command),
        };
        // A command prints only once its change is whole, so a closed output is no failure.
        if !matches!(flow, Err(Stop::Failed | Stop::Interrupted)) {
            let finished = self.cx.session.finish(&self.cx.label);
            flow = self.check(finished).and(flow);
        }
        if matches!(flow, Err(Stop::Failed | Stop::Interrupted)) {
            self.cx.session.roll_back();
        }
        flow
    }

    fn run_with_output(&mut self, words: &[Word], out: Output) -> (Flow, Output) {
        let own = self.cx.divert(out);
        let flow = self.run_command(words);
        (flow, std::mem::replace(&mut self.cx.printer.out, own))
    }

    fn run_into_image(&mut self, words: &[Word], file: IntoImage) -> Flow {
        let name = words.first();
        self.cx.printer.origin.command = name.map(|word| word.as_path().to_string());
        let command = name.and_then(|name| commands::find(&name.bytes).ok());
        if command.is_some_and(|command| command.runs_another()) {
            self.cx.inner_redirect = Some(file);
            let flow = self.run_command(words);
            self.cx.inner_redirect = None;
            return flow;
        }
        let prepared = file.prepare(&mut self.cx);
        let out = self.check(prepared)?;
        if command.is_some_and(|command| command.is_irreversible) {
            let rehearsed = file.rehearse(&mut self.cx);
            self.check(rehearsed)?;
        }
        let (flow, out) = self.run_with_output(words, out);
        flow?;
        let stored = file.store(&mut self.cx, out);
        self.check(stored)
    }

    /// The host is about to see the image, and to write to our terminal.
    fn prepare_for_host(&mut self, symbol: &str) -> Flow {
        self.cx.printer.origin.command = Some(symbol.into());
        let ready = self.cx.check_host_allowed().and_then(|()| self.settle());
        self.check(ready)
    }

    fn run_into_host(&mut self, words: &[Word], command: &[u8]) -> Flow {
        self.prepare_for_host("|")?;
        let started = std::io::pipe().and_then(|(reader, writer)| {
            Ok((platform::shell_command(command).stdin(reader).spawn()?, writer))
        });
        let (child, writer) = self.check(started.about("the host's shell"))?;
        let sink = platform::pipe_as_file(writer)
            .map_or_else(|writer| Destination::Stream(Box::new(writer)), Destination::File);
        let (flow, out) = self.run_with_output(words, Output::new(sink));
        // A reader that stops early, as `head` does, is no failure.
        drop(out.into_sink());
        let ended = wait_for(child, self.cx.printer.err.interactive);
        self.cx.session.note_idle();
        match flow {
            Ok(()) | Err(Stop::Closed) => {
                self.cx.printer.origin.command = Some("|".into());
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
            .spawn()
            .about("the host's shell")
            .and_then(|child| wait_for(child, self.cx.printer.err.interactive));
        self.check(ended)
    }
}
