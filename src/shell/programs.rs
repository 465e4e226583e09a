//! Running the host's shell, for `! COMMAND` and `… | COMMAND`.
//!
//! A host command is the rest of the line as it was typed. Nothing is expanded into it, so nothing
//! read from an image can become part of one. The values of `-D` reach it as variables.

use std::io::{self, Read, Seek};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::Duration;
use std::{mem, thread};

use crate::base::{About, Error, MIB, Result, host_path};
use crate::runner::{Pipe, Runner, Wait};
use crate::shell::platform;
use crate::shell::streams::output_to_file;

/// The pause between two looks at a host command starts short, and grows.
const FIRST_PAUSE: Duration = Duration::from_micros(50);
const LONGEST_PAUSE: Duration = Duration::from_millis(20);

/// Runs `! COMMAND`.
pub(super) fn run_on_host(runner: &mut Runner, command: &[u8]) -> Result<()> {
    // It must not swallow the rest of a piped script.
    let input = if runner.stdin_is_script { Stdio::null() } else { Stdio::inherit() };
    start(runner, command, input).about("the host's shell")?(runner)
}

/// Starts the host command after a `|`.
pub(super) fn start_pipe(runner: &Runner, command: &[u8]) -> Result<Pipe> {
    let (reader, writer) = io::pipe()?;
    let wait = start(runner, command, reader.into()).about("the host's shell")?;
    let input = output_to_file(platform::pipe_as_file(writer), &runner.cx.session.environment);
    Ok(Pipe { input, wait })
}

/// Starts a host command whose output is the user's.
fn start(runner: &Runner, line: &[u8], input: Stdio) -> io::Result<Wait> {
    let mut command = host_command(runner, line);
    command.stdin(input);
    if !runner.reports_status {
        let child = command.spawn()?;
        return Ok(Box::new(move |runner| wait_for(runner, child)));
    }

    // The status needs a line of its own, so we must see whether the output ends its last one.
    let mut output = tempfile::tempfile()?;
    let child = command.stdout(output.try_clone()?).spawn()?;
    Ok(Box::new(move |runner| {
        let ended = wait_for(runner, child);
        output.rewind()?;
        let mut chunk = Vec::new();
        while Read::by_ref(&mut output).take(MIB).read_to_end(&mut chunk)? > 0 {
            runner.cx.printer.out.relay(&mem::take(&mut chunk))?;
        }
        ended
    }))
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
