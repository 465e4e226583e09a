//! The front for a terminal: options, the prompt, the pager, the editor and `browse`'s screen. Only
//! this layer touches the process's signals, terminal and standard streams.
//!
//! `start` reads the options and opens the image. Then `prompt.rs` hands each typed line to the
//! runner, or the runner reads a script. `docs/walk-through.md` follows a command from there.

mod browse;
mod edit;
mod editor;
mod man_page;
mod many;
mod options;
mod pager;
mod platform;
mod programs;
mod progress;
mod prompt;
mod report;
mod streams;
mod terminal;
#[cfg(all(test, unix))]
mod tests;

use std::ffi::OsString;
use std::path::Path;
use std::sync::Arc;

use crate::base::{Environment, Result};
use crate::commands::Context;
use crate::host;
use crate::runner::signals::Signals;
use crate::runner::status::{Status, Stop};
use crate::runner::{Pace, Runner};
use crate::session::image::Image;
use crate::session::{Session, Staging};
use crate::view::{Excerpt, Output, Printer};
use options::{Color, Options, Parsed};
use streams::Streams;

/// Runs fsdive with these arguments, not counting the program's name, on this process's standard
/// streams, and returns its exit status. It handles Ctrl-C, SIGTERM and SIGHUP from then on.
pub fn run<A: Into<OsString>>(arguments: impl IntoIterator<Item = A>) -> u8 {
    let signals = Signals::default();
    let environment = Arc::new(host::from_variables(signals.cancel.clone()));
    let streams = Streams::standard(&environment);
    let status = start(options::parse(arguments), streams, environment, signals);
    editor::close();
    status
}

/// What [`run_captured`] returns.
#[derive(Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The exit status.
    pub status: u8,
    /// The results.
    pub stdout: Vec<u8>,
    /// The errors and notices.
    pub stderr: Vec<u8>,
}

/// Like [`run`], with `input` as the standard input and the output kept in memory. Host commands
/// (`|` and `!`) still write to this process's own streams.
///
/// ```
/// let outcome = fsdive::run_captured(["--sample", "v6"], b"cd /usr; pwd");
/// assert_eq!((outcome.status, &outcome.stdout[..]), (0, &b"/usr\n"[..]));
/// ```
pub fn run_captured<A: Into<OsString>>(
    arguments: impl IntoIterator<Item = A>,
    input: &[u8],
) -> Outcome {
    let signals = Signals::default();
    let environment = Arc::new(host::from_variables(signals.cancel.clone()));
    let stdout = Excerpt::of_first(usize::MAX);
    let stderr = Excerpt::of_first(usize::MAX);
    let streams = Streams::captured(input, &stdout, &stderr, &environment);

    let status = start(options::parse(arguments), streams, environment, signals);
    Outcome { status, stdout: stdout.take(), stderr: stderr.take() }
}

/// Does what the command line asks for, and returns the exit status.
fn start(parsed: Parsed, streams: Streams, environment: Arc<Environment>, signals: Signals) -> u8 {
    let Streams { input, mut printer, has_keyboard, is_process } = streams;
    let options = match parsed {
        Parsed::Run(options) => options,
        Parsed::Print(text) => return print_only(&mut printer.out, &text).code(),
        Parsed::Misuse(complaint) => {
            printer.err.print(complaint);
            return Status::CannotOpen.code();
        }
    };

    let is_interactive = has_keyboard && !options.wants_a_script();
    let mut runner = Runner::new(Context::new(Session::new(environment), printer), signals);
    configure(&mut runner, &options, is_interactive);
    if let Err(error) = prepare(&mut runner, &options, is_process) {
        return runner.fail_to_start(error);
    }

    if options.report.is_some() {
        return report::run(runner, &options, input);
    }
    if options.images.len() > 1 {
        return many::run(runner, &options, input);
    }

    let flow = if is_interactive {
        prompt::run(&mut runner)
    } else {
        runner.run_scripts(&options.scripts, input, options.pace)
    };
    runner.finish(flow.err().unwrap_or(Stop::Exit))
}

/// Prints what `--help` and its like ask for.
fn print_only(out: &mut Output, text: &[u8]) -> Status {
    if out.contents(text).is_ok() && out.flush().is_ok() { Status::Success } else { Status::Closed }
}

/// Passes each option on to the part of the shell that it is for.
fn configure(runner: &mut Runner, options: &Options, is_interactive: bool) {
    runner.keep_going = options.keep_going;
    runner.reports_status = options.reports_status;
    runner.variables = options.variables.clone().into();
    runner.front = &terminal::Terminal;
    if options.is_atomic {
        runner.cx.session.staging = Staging::holding();
    }
    runner.cx.host_files = &host::Computer;
    runner.cx.host_allowed = !options.no_host;
    runner.cx.wants_pager = !options.no_pager;
    runner.cx.characters = streams::characters();
    runner.cx.follow_backing = options.mount.follow_backing;

    let Printer { out, err, .. } = &mut runner.cx.printer;
    out.json = options.json;
    err.interactive = is_interactive;

    // A script has no colour unless it is played to an audience, as a lesson always is.
    let is_watched = is_interactive || options.pace == Pace::Step;
    let is_colored = |is_seen: bool| match options.color {
        Color::Auto => is_seen && streams::wants_color(),
        Color::Always => true,
        Color::Never => false,
    };
    out.color = is_colored(is_watched && out.terminal.is_some());
    err.color = is_colored(is_watched && err.terminal);
    runner.lesson_color = is_colored(out.terminal.is_some());
}

/// All that can fail before the first command: the settings, the signals and the image.
fn prepare(runner: &mut Runner, options: &Options, is_process: bool) -> Result<()> {
    let cx = &mut runner.cx;
    host::check_clock(&cx.session.environment.clock)?;
    if is_process {
        terminal::catch_signals(&runner.signals, cx.printer.err.interactive)?;
    }

    match &options.images[..] {
        [_, _, ..] => Ok(()),
        _ if options.report.is_some() => Ok(()),
        images => open_image(runner, options, images.first().map(|path| path.as_path())),
    }
}

/// Opens this image, or else the sample that the options ask for.
fn open_image(runner: &mut Runner, options: &Options, image: Option<&Path>) -> Result<()> {
    let cx = &mut runner.cx;
    if let Some(path) = image {
        cx.mount(path, &options.mount)?;
    } else if let Some(sample) = options.sample {
        cx.session.mount(Image::sample(sample, &cx.session.environment)?);
    } else {
        cx.session.sample_on_demand = !options.is_about_an_image;
    }
    cx.session.finish("")?;
    cx.show_notices();
    Ok(())
}
