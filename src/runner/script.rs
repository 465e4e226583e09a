//! Running scripts, each to its end or its first failure.

use std::mem;
use std::path::{Path, PathBuf};

use super::{Pace, Runner};
use crate::base::host_file::Stream;
use crate::base::{About, Error, Result, text};
use crate::commands::StandardInput;

use super::joining::Joiner;
use super::lines::Lines;
use super::status::{Flow, Status, Stop};
use super::stepping::is_command;
use crate::view::diagnostics::Origin;

/// How many scripts may run one inside another.
const DEEPEST_SOURCE: usize = 32;

/// A script that the command line names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Script {
    /// From `-c`.
    Text(Vec<u8>),
    /// From `-f`.
    File(PathBuf),
    /// From `-f -`.
    Stdin,
    /// A file or the standard input, read beforehand so that it can run on several images.
    Loaded { name: Option<String>, text: Vec<u8> },
}

impl Script {
    /// The script's text, if it is in memory.
    pub fn text(&self) -> Option<&[u8]> {
        match self {
            Script::Text(text) | Script::Loaded { text, .. } => Some(text),
            Script::File(_) | Script::Stdin => None,
        }
    }
}

/// Where the runner was before a script began.
pub(super) struct Caller {
    origin: Origin,
    label: String,
    pace: Pace,
}

impl Runner {
    /// Runs the command line's scripts in order, or the standard input if there are none.
    pub fn run_scripts(&mut self, scripts: &[Script], input: Lines, pace: Pace) -> Flow {
        let scripts = if scripts.is_empty() { &[Script::Stdin] } else { scripts };
        let mut unread_stdin = None;
        if scripts.iter().any(|script| matches!(script, Script::Stdin)) {
            unread_stdin = Some(input);
            self.cx.input = StandardInput::Script;
        } else {
            self.cx.input = input.into_data();
        }
        // All the `-c` texts are numbered as if they were one script.
        let mut lines_so_far = 0;

        for script in scripts {
            match script {
                Script::Text(text) => {
                    let mut lines = Lines::from_bytes(text).numbered_after(lines_so_far);
                    self.run_script(&mut lines, None, pace)?;
                    lines_so_far = lines.number().max(lines_so_far + 1);
                }
                Script::File(path) => self.run_file(path, pace, Status::CannotOpen)?,
                Script::Loaded { name, text } => {
                    self.run_script(&mut Lines::from_bytes(text), name.clone(), pace)?;
                }
                Script::Stdin => {
                    self.stdin_is_script = true;
                    if let Some(mut lines) = unread_stdin.take() {
                        self.run_script(&mut lines, None, pace)?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Runs a script from the host. If it cannot be opened, the status is `if_unreadable`.
    pub(super) fn run_file(&mut self, path: &Path, pace: Pace, if_unreadable: Status) -> Flow {
        match self.open_script(path).about(path) {
            Ok(file) => {
                let name = text::host_path(path).into_owned();
                self.run_script(&mut Lines::new(file), Some(name), pace)
            }
            Err(error) => {
                self.worsen_status(if_unreadable);
                Err(self.fail(error))
            }
        }
    }

    fn open_script(&self, path: &Path) -> Result<Box<dyn Stream>> {
        let host = &self.cx.session.environment.host;
        ensure!(!host.is_directory(path), Error::IsADirectory);
        host.open_stream(path, &self.signals.cancel)
    }

    /// Runs a script to its end or its first failure.
    pub(super) fn run_script(
        &mut self,
        lines: &mut Lines,
        name: Option<String>,
        pace: Pace,
    ) -> Flow {
        let caller = self.enter_script(name, pace)?;
        // This script cannot stop half way, so a lesson in it must run at once.
        let may_put_off = mem::take(&mut self.may_put_off);
        let flow = self.run_lines(lines);
        self.may_put_off = may_put_off;
        self.leave_script(caller);
        flow
    }

    /// Gets ready for a script's lines, and returns what is to be restored after them.
    pub(super) fn enter_script(&mut self, name: Option<String>, pace: Pace) -> Flow<Caller> {
        if self.depth >= DEEPEST_SOURCE {
            self.fail(error!(Limit, "scripts may source each other at most {DEEPEST_SOURCE} deep"));
            // Going on under -k would retry at every level, which takes for ever.
            return Err(Stop::Exit);
        }

        let origin = Origin { script: name, ..Origin::default() };
        let caller = Caller {
            origin: mem::replace(&mut self.cx.printer.origin, origin),
            label: self.cx.label.clone(),
            pace: mem::replace(&mut self.pace, pace),
        };
        if pace == Pace::Step && caller.pace != Pace::Step && self.is_on_screen() {
            self.note("Enter goes on, b goes back, q stops; or type a command");
        }
        if self.is_typed() {
            // Each rubric that is run from the prompt counts from 0.
            self.score = Default::default();
        }
        self.depth += 1;
        Ok(caller)
    }

    pub(super) fn leave_script(&mut self, caller: Caller) {
        self.depth -= 1;
        self.cx.printer.origin = caller.origin;
        self.cx.label = caller.label;
        // The pace of the command line's own scripts lasts until the program ends.
        if self.depth > 0 || self.cx.printer.err.interactive {
            self.pace = caller.pace;
        }
    }

    fn run_lines(&mut self, lines: &mut Lines) -> Flow {
        if self.pace == Pace::Step && self.has_audience() {
            return self.step_through(lines);
        }

        while let Some(line) = self.next_line(lines)? {
            if self.pace != Pace::Quiet {
                self.announce(&line)?;
            }
            self.remember_if_outermost(&line);
            if self.reports_status && self.depth == 1 {
                self.run_and_report(&line, lines.number())?;
            } else {
                self.run_script_line(&line)?;
            }
        }
        self.show_overflow()
    }

    /// Runs a line under `--status`. It counts as done once its changes are in the image.
    fn run_and_report(&mut self, line: &[u8], number: u64) -> Flow {
        let earlier = mem::replace(&mut self.status, Status::Success);
        let said_no = mem::take(&mut self.ended_on_no);
        let mut flow = self.run_script_line(line);
        if let Err(error) = self.cx.session.commit_unless_stalled() {
            let failed = Err(self.fail(error));
            flow = flow.and(self.unless_keeping_going(failed));
        }

        let status = match flow {
            Err(Stop::Interrupted) => Status::Interrupted.code(),
            _ => self.status_so_far(),
        };
        self.worsen_status(earlier);
        self.ended_on_no |= said_no && !is_command(line);

        let out = &mut self.cx.printer.out;
        let done = serde_json::json!({ "done": number, "status": status });
        let printed = out.finish_line().and_then(|()| out.object(&done)).and_then(|()| out.flush());
        flow.and(self.or_stop(printed))
    }

    /// Reads a line with any continuations, and has errors from now on carry its number.
    pub(super) fn next_line(&mut self, lines: &mut Lines) -> Flow<Option<Vec<u8>>> {
        let cancel = self.signals.cancel.clone();
        let mut joiner = Joiner::default();
        loop {
            let next = lines.next(&cancel, &mut || self.commit_and_flush());
            if !joiner.is_waiting() {
                self.cx.printer.origin.line = Some(lines.number());
                self.cx.printer.origin.command = None;
            }

            let Some(line) = self.or_stop(next)? else { return Ok(joiner.finish()) };
            if let Some(whole) = self.or_stop(joiner.add(&line))? {
                return Ok(Some(whole));
            }
        }
    }

    /// Adds a line of the outermost script to the history, if there is no prompt to type at.
    pub(super) fn remember_if_outermost(&mut self, line: &[u8]) {
        let is_typed = self.depth == 1 && !self.cx.printer.err.interactive;
        if is_typed && !line.trim_ascii().is_empty() {
            self.cx.remember(line);
        }
    }

    /// Runs a line of a script, and says whether the script goes on.
    pub(super) fn run_script_line(&mut self, line: &[u8]) -> Flow {
        let flow = if self.is_meant_to_fail(line) {
            self.run_failing_line(line)
        } else {
            self.run_line(line)
        };
        self.unless_keeping_going(flow)
    }
}
