//! Running the host's shell, for `! COMMAND` and `… | COMMAND`.
//!
//! A host command is the rest of the line as it was typed. Nothing is expanded into it, so nothing
//! read from an image can become part of one. The values of `-D` reach it as variables.

use std::io::{self, PipeWriter};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::thread;
use std::time::Duration;

use crate::base::{About, Error, Result, host_path};
use crate::runner::{Pipe, Runner};
use crate::shell::platform;
use crate::shell::streams::output_to_file;

/// The pause between two looks at a host command starts short, and grows.
const FIRST_PAUSE: Duration = Duration::from_micros(50);
const LONGEST_PAUSE: Duration = Duration::from_millis(20);

/// Runs `! COMMAND`.
pub(super) fn run_on_host(runner: &Runner, command: &[u8]) -> Result<()> {
    // It must not swallow the rest of a piped script.
    let input = if runner.stdin_is_script { Stdio::null() } else { Stdio::inherit() };
    let started = host_command(runner, command).stdin(input).spawn();
    wait_for(runner, started.about("the host's shell")?)
}

/// Starts the host command after a `|`.
pub(super) fn start_pipe(runner: &Runner, command: &[u8]) -> Result<Pipe> {
    let (child, pipe) = start_on_pipe(host_command(runner, command)).about("the host's shell")?;
    Ok(Pipe {
        input: output_to_file(platform::pipe_as_file(pipe), &runner.cx.session.environment),
        wait: Box::new(move |runner| wait_for(runner, child)),
    })
}

/// The host's shell, ready to run `line` in the directory that `lcd` chose.
pub(super) fn host_command(runner: &Runner, line: &[u8]) -> Command {
    let mut command = platform::shell_command(line);
    if let Some(directory) = &runner.cx.host_directory {
        command.current_dir(directory);
    }
    for (name, value) in runner.variables.environment() {
        command.env(name, host_path::path_from_bytes(value));
    }
    if runner.is_grading() {
        // The output is the report's alone.
        command.stdout(io::stderr());
    }
    command
}

/// Waits for a host command to end, and ends it if we are told to stop.
pub(super) fn wait_until_ended(runner: &Runner, mut child: Child) -> Result<ExitStatus> {
    let mut pause = FIRST_PAUSE;
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(status);
        }
        if must_stop_host_command(runner) {
            platform::stop_child(&mut child);
            return Err(Error::Interrupted);
        }
        thread::sleep(pause);
        pause = (pause + pause / 8).min(LONGEST_PAUSE);
    }
}

/// Waits for a host command, and fails unless it succeeds.
pub(super) fn wait_for(runner: &Runner, child: Child) -> Result<()> {
    let status = wait_until_ended(runner, child)?;
    runner.signals.cancel.check()?;
    match status.code() {
        Some(0) => Ok(()),
        Some(code) => bail!(Invalid, "the host command failed with status {code}"),
        None => bail!(Invalid, "the host command was ended by a signal"),
    }
}

/// Ctrl-C at the prompt has reached the host command too, which may choose to go on, as `less`
/// does. Any other signal is passed on to it.
fn must_stop_host_command(runner: &Runner) -> bool {
    let is_at_prompt = runner.cx.printer.err.interactive;
    let cancel = &runner.cx.session.environment.cancel;
    runner.signals.is_terminating() || !is_at_prompt && cancel.check().is_err()
}

/// Starts a host command, and returns it with the pipe that leads to its input.
fn start_on_pipe(mut command: Command) -> io::Result<(Child, PipeWriter)> {
    let (reader, writer) = io::pipe()?;
    let child = command.stdin(reader).spawn()?;
    Ok((child, writer))
}
