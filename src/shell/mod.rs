//! The shell: options, the line grammar, the prompt, and running scripts.

mod complete;
#[cfg(all(test, unix))]
mod crash_tests;
#[cfg(all(test, unix))]
mod failure_tests;
mod options;
mod parser;
mod prompt;
mod redirect;
mod runner;
mod script;
mod streams;

use std::ffi::OsString;

use crate::base::{Result, interrupt};
use crate::commands::Context;
use crate::session::image::Image;
use options::{Color, Options, Parsed, Script};
use runner::{Pace, Shell, Status, Stop};
use script::Lines;
use streams::{Capture, Streams};

/// Runs fsdive with these arguments, not counting the program's name, on this process's standard
/// streams, and returns its exit status. It handles Ctrl-C, SIGTERM and SIGHUP from then on.
pub fn run<A: Into<OsString>>(arguments: impl IntoIterator<Item = A>) -> u8 {
    start(arguments.into_iter().map(Into::into).collect(), Streams::standard())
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
    let (stdout, stderr) = (Capture::default(), Capture::default());
    let status = start(
        arguments.into_iter().map(Into::into).collect(),
        Streams::captured(input, &stdout, &stderr),
    );
    Outcome { status, stdout: stdout.take(), stderr: stderr.take() }
}

fn start(arguments: Vec<OsString>, streams: Streams) -> u8 {
    let Streams { input, out, err, keyboard, is_process } = streams;
    let mut cx = Context::new(out, err);
    let options = match options::parse(arguments) {
        Parsed::Run(options) => options,
        Parsed::Print(text) => {
            return cx
                .printer
                .out
                .contents(&text)
                .and_then(|()| cx.printer.out.flush())
                .map_or(Status::Closed, |()| Status::Success) as u8;
        }
        Parsed::Misuse(complaint) => {
            cx.printer.err.print(complaint);
            return Status::CannotOpen as u8;
        }
    };
    let interactive = keyboard && options.scripts.is_empty();
    let colored = |terminal: bool| match options.color {
        Color::Auto => terminal && streams::wants_color(),
        color => color == Color::Always,
    };
    // A script has no colour unless it is played to an audience.
    let watched = interactive || options.step;
    let lesson_color = colored(cx.printer.out.terminal.is_some());
    cx.printer.out.color = colored(watched && cx.printer.out.terminal.is_some());
    cx.printer.err.color = colored(watched && cx.printer.err.terminal);
    (cx.printer.out.json, cx.printer.err.interactive) = (options.json, interactive);
    (cx.host_allowed, cx.follow_backing) = (!options.no_host, options.mount.follow_backing);
    let mut shell = Shell::new(cx, options.keep_going, lesson_color);
    if let Err(error) = open(&mut shell.cx, &options, is_process.then_some(interactive)) {
        let stop = shell.fail(error);
        return shell.finish(stop).max(Status::CannotOpen as u8);
    }
    let stopped = if interactive {
        prompt::run(&mut shell)
    } else {
        run_scripts(&mut shell, &options, input)
    };
    shell.finish(stopped.err().unwrap_or(Stop::Exit))
}

fn open(cx: &mut Context, options: &Options, signals: Option<bool>) -> Result<()> {
    interrupt::check_setting()?;
    signals.map(|interactive| interrupt::catch(!interactive)).transpose()?;
    match (&options.image, options.sample) {
        (Some(path), _) => cx.mount(path, &options.mount)?,
        (None, Some(sample)) => cx.session.mount(Image::sample(sample, &cx.session.environment)?),
        (None, None) => cx.session.sample_on_demand = !options.is_about_an_image,
    }
    cx.session.finish("")?;
    cx.show_notices();
    Ok(())
}

fn run_scripts(
    shell: &mut Shell,
    options: &Options,
    input: Lines,
) -> std::result::Result<(), Stop> {
    let pace = if options.step {
        Pace::Step
    } else if options.echo {
        Pace::Echo
    } else {
        Pace::Quiet
    };
    let mut input = Some(input);
    let from_stdin = [Script::Stdin];
    let mut line_count = 0;
    for script in if options.scripts.is_empty() { &from_stdin[..] } else { &options.scripts } {
        match script {
            Script::Text(text) => {
                let mut lines = Lines::from_bytes(text).numbered_after(line_count);
                shell.run_script(&mut lines, None, pace)?;
                line_count = lines.number().max(line_count + 1);
            }
            Script::File(path) => shell.run_file(path, pace, Status::CannotOpen)?,
            Script::Stdin => {
                shell.stdin_is_script = true;
                input
                    .take()
                    .map(|mut lines| shell.run_script(&mut lines, None, pace))
                    .transpose()?;
            }
        }
    }
    Ok(())
}
