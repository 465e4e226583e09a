//! Running the host's shell, for `! COMMAND` and `… | COMMAND`.
//!
//! A host command is the rest of the line exactly as typed. Nothing is expanded into it, so
//! nothing read from an image can become part of one.

use std::io::{self, PipeWriter};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::thread;
use std::time::Duration;

use super::Shell;
use crate::base::{About, Error, Result};
use crate::commands::Word;
use crate::shell::platform;
use crate::shell::status::{Flow, Stop};
use crate::shell::streams::output_to_file;

/// The pause between two looks at a host command starts short, and grows.
const FIRST_PAUSE: Duration = Duration::from_micros(50);
const LONGEST_PAUSE: Duration = Duration::from_millis(20);

impl Shell {
    /// Runs `! COMMAND`.
    pub(super) fn run_on_host(&mut self, command: &[u8]) -> Flow {
        self.prepare_for_host("!")?;

        // It must not swallow the rest of a piped script.
        let input = if self.stdin_is_script { Stdio::null() } else { Stdio::inherit() };
        let started = self.host_command(command).stdin(input).spawn();
        let child = self.or_stop(started.about("the host's shell"))?;

        let ended = self.wait_for(child);
        self.or_stop(ended)
    }

    /// Runs one of our commands with its results going to a host command.
    pub(super) fn run_into_host(&mut self, words: &[Word], command: &[u8]) -> Flow {
        self.prepare_for_host("|")?;
        let explained = self.explain_pipe(command);
        self.or_stop(explained)?;
        let (child, pipe) =
            self.or_stop(start_on_pipe(self.host_command(command)).about("the host's shell"))?;

        let out = output_to_file(platform::pipe_as_file(pipe), &self.cx.session.environment);
        let (flow, out) = self.run_with_output(words, out);
        // This closes the pipe. A reader that stops early, as `head` does, is no failure.
        drop(out.into_destination());
        let ended = self.wait_for(child);
        self.cx.session.note_idle();

        if flow != Err(Stop::Closed) {
            flow?;
        }
        self.cx.printer.origin.command = Some("|".into());
        self.or_stop(ended)
    }

    /// The host's shell, ready to run `line` in the directory that `lcd` chose.
    pub(super) fn host_command(&self, line: &[u8]) -> Command {
        let mut command = platform::shell_command(line);
        if let Some(directory) = &self.cx.host_directory {
            command.current_dir(directory);
        }
        command
    }

    /// The host is about to see the image, and to write to our terminal.
    fn prepare_for_host(&mut self, symbol: &str) -> Flow {
        self.cx.printer.origin.command = Some(symbol.into());
        self.or_stop(self.cx.check_host_allowed())?;
        self.host_uses += 1;
        let ready = self.commit_and_flush();
        self.or_stop(ready)
    }

    /// Waits for a host command to end, and ends it if we are told to stop.
    pub(super) fn wait_until_ended(&self, mut child: Child) -> Result<ExitStatus> {
        let mut pause = FIRST_PAUSE;
        loop {
            if let Some(status) = child.try_wait()? {
                return Ok(status);
            }
            if self.must_stop_host_command() {
                platform::stop_child(&mut child);
                return Err(Error::Interrupted);
            }
            thread::sleep(pause);
            pause = (pause + pause / 8).min(LONGEST_PAUSE);
        }
    }

    /// Waits for a host command, and fails unless it succeeds.
    pub(super) fn wait_for(&self, child: Child) -> Result<()> {
        let status = self.wait_until_ended(child)?;
        self.signals.cancel.check()?;
        match status.code() {
            Some(0) => Ok(()),
            Some(code) => bail!(Invalid, "the host command failed with status {code}"),
            None => bail!(Invalid, "the host command was ended by a signal"),
        }
    }

    /// Ctrl-C at the prompt has reached the host command too, which may choose to go on, as `less`
    /// does. Any other signal is passed on to it.
    fn must_stop_host_command(&self) -> bool {
        let is_at_prompt = self.cx.printer.err.interactive;
        self.signals.is_terminating() || !is_at_prompt && self.signals.cancel.check().is_err()
    }
}

/// Starts a host command, and returns it with the pipe that leads to its input.
fn start_on_pipe(mut command: Command) -> io::Result<(Child, PipeWriter)> {
    let (reader, writer) = io::pipe()?;
    let child = command.stdin(reader).spawn()?;
    Ok((child, writer))
}
