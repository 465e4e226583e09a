//! One script on many images, each in a shell of its own.
//!
//! If the script cannot affect anything outside its image, several run at once, on threads whose
//! output waits for its turn. Otherwise they run one after another, on the real streams.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex};
use std::thread;

use super::options::Options;
use super::{configure, open_image};
use crate::base::{About, Cancel, Host, MIB, Result, text};
use crate::commands::{self, Context};
use crate::host;
use crate::runner::lines::Lines;
use crate::runner::parser::{self, Redirect, Statement};
use crate::runner::signals::Signals;
use crate::runner::status::{Status, Stop};
use crate::runner::{Pace, Runner, Script};

use crate::session::Session;
use crate::view::diagnostics::Diagnostics;
use crate::view::shell::{Verdict, Verdicts};
use crate::view::{Destination, Output, Printer, Report};
use crate::volume::Mode;

/// A script has to be kept, to be run again.
const LONGEST_SCRIPT: u64 = 256 * MIB;
const MOST_THREADS: usize = 8;
/// How far threads may get ahead of the output: in images, and for each in writes.
const IMAGES_AHEAD: usize = 16;
const WRITES_AHEAD: usize = 64;

/// Runs the scripts on each image, and returns the highest status.
pub fn run(mut runner: Runner, options: &Options, stdin: Lines) -> u8 {
    let scripts = match load(&options.scripts, stdin, &runner.signals.cancel) {
        Ok(scripts) => scripts,
        Err(error) => return runner.fail_to_start(error),
    };
    let job = Job { options, scripts, signals: runner.signals.clone() };

    let mut verdicts = Vec::new();
    let mut outcome = if job.is_self_contained() {
        job.run_side_by_side(&mut runner.cx.printer, &mut verdicts)
    } else {
        job.run_in_turn(&mut runner.cx.printer, &mut verdicts)
    };

    let highest = verdicts.iter().map(|verdict| verdict.status).max().unwrap_or(0);
    if outcome.is_ok() {
        outcome = Verdicts(verdicts).render(&mut runner.cx.printer);
    }
    let stop = runner.or_stop(outcome).err().unwrap_or(Stop::Exit);
    runner.finish(stop).max(highest)
}

/// Reads the scripts that are files or pipes, since a pipe can be read only once.
pub(super) fn load(scripts: &[Script], stdin: Lines, cancel: &Cancel) -> Result<Vec<Script>> {
    let mut stdin = Some(stdin);
    let mut loaded = Vec::new();
    for script in scripts {
        loaded.push(match script {
            Script::File(path) => {
                let file = host::Computer.open_stream(path, cancel).about(path)?;
                let text = whole_text(Lines::new(file), cancel).about(path)?;
                Script::Loaded { name: Some(text::host_path(path).into_owned()), text }
            }
            Script::Stdin => {
                let Some(lines) = stdin.take() else { continue };
                Script::Loaded { name: None, text: whole_text(lines, cancel)? }
            }
            other => other.clone(),
        });
    }
    Ok(loaded)
}

fn whole_text(mut lines: Lines, cancel: &Cancel) -> Result<Vec<u8>> {
    let mut text = Vec::new();
    while let Some(line) = lines.next(cancel, &mut || Ok(()))? {
        text.extend(line);
        text.push(b'\n');
        let most = text::size(LONGEST_SCRIPT);
        ensure!(
            text.len() as u64 <= LONGEST_SCRIPT,
            Limit,
            "a script for several images has at most {most}"
        );
    }
    Ok(text)
}

struct Job<'a> {
    options: &'a Options,
    scripts: Vec<Script>,
    signals: Signals,
}

/// What a thread sends about one image.
enum Parcel {
    Output(Vec<u8>),
    Message(Vec<u8>),
    Done(Verdict),
}

/// A stream whose bytes go to the thread that prints.
struct Relay(SyncSender<Parcel>, fn(Vec<u8>) -> Parcel);

impl Write for Relay {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.send((self.1)(bytes.to_vec())).map_err(|_| io::ErrorKind::BrokenPipe)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Job<'_> {
    /// Whether the run on one image can have no effect on that on another.
    fn is_self_contained(&self) -> bool {
        let reaches_out = |statement: Statement| match statement {
            Statement::Host(_) | Statement::Command { redirect: Some(Redirect::Host(_)), .. } => {
                true
            }
            // Any word may be a command, as after `trace`.
            Statement::Command { words, .. } => words.iter().any(|word| {
                word.asks_for_diagram()
                    || commands::find(&word.bytes).is_ok_and(|command| command.reaches_out())
            }),
        };

        let texts = self.scripts.iter().filter_map(Script::text);
        let mut lines = texts.flat_map(|text| text.split(|byte| matches!(byte, b'\n' | b'\r')));
        let is_harmless = |line| {
            parser::parse(line, &self.options.variables, &self.signals.cancel)
                .is_ok_and(|mut all| !all.any(|(_, each)| reaches_out(each)))
        };
        self.options.mount.mode != Mode::Write
            && self.options.pace != Pace::Step
            && lines.all(is_harmless)
    }

    /// Runs the scripts on one image, and gives the printer back.
    fn run_on(&self, image: &Path, printer: Printer) -> (Verdict, Printer) {
        // Each image gets the clock that it would have had by itself.
        let environment = Arc::new(host::from_variables(self.signals.cancel.clone()));
        let mut runner =
            Runner::new(Context::new(Session::new(environment), printer), self.signals.clone());
        configure(&mut runner, self.options, false);
        let name = image.as_os_str().as_encoded_bytes();
        runner.cx.printer.label_with(Some(name));

        let opened = open_image(&mut runner, self.options, Some(image));
        let could_open = opened.is_ok();
        let image_now = runner.cx.session.open_image();
        let has_file_system = image_now.is_some_and(|image| image.mounted().is_ok());
        let flow = runner.or_stop(opened).and_then(|()| {
            runner.run_scripts(&self.scripts, Lines::from_bytes(b""), self.options.pace)
        });
        let least = if could_open { Status::Success } else { Status::CannotOpen };
        let status = runner.wind_up(flow.err().unwrap_or(Stop::Exit)).max(least.code());

        runner.cx.printer.label_with(None);
        let failed = runner.failed_commands().to_vec();
        (Verdict { image: image.to_owned(), status, has_file_system, failed }, runner.cx.printer)
    }

    fn run_in_turn(&self, printer: &mut Printer, verdicts: &mut Vec<Verdict>) -> Result<()> {
        for image in &self.options.images {
            self.signals.cancel.check()?;
            announce(&mut printer.out, image, verdicts.is_empty())?;

            let environment = Arc::new(host::from_variables(Cancel::default()));
            let nowhere = Output::new(Destination::Stream(Box::new(io::sink())), &environment);
            let stand_in = Printer::new(nowhere, Diagnostics::new(Box::new(io::sink())));
            let (verdict, returned) = self.run_on(image, std::mem::replace(printer, stand_in));
            *printer = returned;
            verdicts.push(verdict);
        }
        self.signals.cancel.check()
    }

    fn run_side_by_side(&self, printer: &mut Printer, verdicts: &mut Vec<Verdict>) -> Result<()> {
        let images = &self.options.images;
        let (queue, turns) = mpsc::sync_channel(IMAGES_AHEAD);
        let waiting = Arc::new(Mutex::new((images.iter(), queue)));
        let terminals = (printer.out.terminal, printer.err.terminal);

        thread::scope(|scope| {
            let cores = thread::available_parallelism().map_or(1, usize::from);
            for _ in 0..cores.min(MOST_THREADS) {
                let waiting = waiting.clone();
                // As much stack as the first thread has.
                let builder = thread::Builder::new().stack_size(8 * MIB as usize);
                builder.spawn_scoped(scope, move || self.work(&waiting, terminals))?;
            }
            drop(waiting);

            for (image, parcels) in images.iter().zip(turns) {
                announce(&mut printer.out, image, verdicts.is_empty())?;
                for parcel in parcels {
                    match parcel {
                        Parcel::Output(bytes) => printer.out.relay(&bytes)?,
                        Parcel::Message(bytes) => printer.relay_message(&bytes),
                        Parcel::Done(verdict) => verdicts.push(verdict),
                    }
                }
                self.signals.cancel.check()?;
            }
            Ok(())
        })
    }

    /// A thread's work: takes the next image, with a place in the queue for its output.
    fn work(
        &self,
        waiting: &Waiting,
        (width, has_error_terminal): (Option<usize>, bool),
    ) -> Option<()> {
        loop {
            let (sender, parcels) = mpsc::sync_channel(WRITES_AHEAD);
            let image = {
                let (images, queue) = &mut *waiting.lock().ok()?;
                let image = images.next()?;
                queue.send(parcels).ok()?;
                image
            };

            let environment = Arc::new(host::from_variables(self.signals.cancel.clone()));
            let relay = |parcel| Box::new(Relay(sender.clone(), parcel));
            let mut out = Output::new(Destination::Stream(relay(Parcel::Output)), &environment);
            let mut err = Diagnostics::new(relay(Parcel::Message));
            (out.terminal, err.terminal) = (width, has_error_terminal);

            let (verdict, _) = self.run_on(image, Printer::new(out, err));
            sender.send(Parcel::Done(verdict)).ok()?;
        }
    }
}

/// The images that no thread has taken yet, and the queue of those that one has.
type Waiting<'a> = Mutex<(std::slice::Iter<'a, PathBuf>, SyncSender<Receiver<Parcel>>)>;

fn announce(out: &mut Output, image: &Path, is_first: bool) -> Result<()> {
    if !out.json {
        out.finish_line()?;
        out.heading(format!(
            "{}==> {} <==",
            if is_first { "" } else { "\n" },
            text::host_path(image)
        ))?;
    }
    out.flush()
}
