//! The [`Runner`], which runs lines and scripts and keeps the exit status. For whatever needs a
//! keyboard or a host program, it calls its [`Front`].
//!
//! This file has its state and its handling of errors. Its work is divided by job:
//!
//! ```text
//! parser/           the grammar of a line
//! statement.rs      a line, and each statement of it as a transaction
//! script.rs         lines from a script, to its end or its first failure
//! joining.rs        a line that ends in a backslash
//! lesson.rs         lessons, and showing each line before it runs
//! handout.rs        a lesson as HTML
//! marking.rs        `points`, and a rubric on a class's images
//! dialogue.rs       waiting for a person, as stepping.rs and quiz.rs do
//! conversation.rs   the same for a front that cannot wait
//! complete/         what Tab offers
//! pipes.rs          `|` and `!`
//! ```

pub mod complete;
#[cfg(any(test, feature = "page"))]
pub mod conversation;
pub mod dialogue;
mod front;
mod habits;
mod handout;
mod joining;
mod lesson;
pub mod lines;
mod marking;
pub mod parser;
mod pipes;
mod quiz;
mod script;
pub mod signals;
mod statement;
pub mod status;
mod stepping;

pub use front::{Front, Pipe, Reply, Wait};
pub use script::Script;

use std::rc::Rc;

use crate::base::{Error, NoHost, Observer, Result, text};
use crate::commands::{Context, Request};
use crate::fs::registry;
use crate::view::diagnostics::Origin;
use crate::view::paint::Paint;
use crate::volume::Mode;
use signals::Signals;
use status::{Flow, Status, Stop};

/// How many names of failed commands are kept.
const MOST_FAILURES_KEPT: usize = 8;

/// How a script is played.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    /// Only the results are shown.
    Quiet,
    /// Each line is shown before it runs.
    Echo,
    /// Each line is shown, and runs when the user presses Enter.
    Step,
}

/// A lesson or a quiz that is to start once its line has returned.
#[cfg_attr(not(feature = "page"), allow(dead_code))]
struct PutOff {
    request: Request,
    /// The statements that followed it on the line.
    rest: Vec<Vec<u8>>,
}

/// What commands work on, and where the runner is in running them.
pub struct Runner {
    pub cx: Context,
    pub signals: Signals,
    pub front: &'static dyn Front,
    /// Whether to go on after a failed command.
    pub keep_going: bool,
    /// From `--status`.
    pub reports_status: bool,
    /// The typed lines that wait for their continuation.
    pub typed: joining::Joiner,
    /// From `-D`.
    pub variables: Rc<parser::Variables>,
    /// Whether a lesson on a terminal is in colour.
    pub lesson_color: bool,
    /// The worst exit status so far.
    status: Status,
    /// Whether the last thing to run was a `test` that said no, and that did not stop the script.
    ended_on_no: bool,
    /// The exit status that the user chose with `exit N`.
    chosen_status: Option<u8>,
    pace: Pace,
    /// How many scripts are running, one inside another.
    depth: usize,
    in_lesson: bool,
    /// How many lessons have set a session aside. With none, the session is the user's own.
    pub lessons_begun: usize,
    /// Whether a `Conversation` is there to start what is `put_off`.
    may_put_off: bool,
    put_off: Option<PutOff>,
    /// Counts host programs and irreversible commands, so that stepping knows when it
    /// cannot go back.
    host_uses: u64,
    /// Whether the commands come from the standard input, which nothing else may then read.
    pub stdin_is_script: bool,
    explained: Vec<habits::Habit>,
    /// The names of the first few commands that failed, without repeats.
    failed_commands: Vec<String>,
    score: marking::Score,
    grading: Option<marking::Grading>,
    /// The end of a comment that was too wide, which is shown with the next line.
    overflow: Option<(Paint, String)>,
}

impl Runner {
    /// A runner in which nothing has run yet.
    pub fn new(cx: Context, signals: Signals) -> Runner {
        Runner {
            cx,
            signals,
            front: &NoHost,
            keep_going: false,
            reports_status: false,
            typed: joining::Joiner::default(),
            variables: Rc::default(),
            lesson_color: false,
            status: Status::Success,
            ended_on_no: false,
            chosen_status: None,
            pace: Pace::Quiet,
            depth: 0,
            in_lesson: false,
            lessons_begun: 0,
            may_put_off: false,
            put_off: None,
            host_uses: 0,
            stdin_is_script: false,
            explained: Vec::new(),
            failed_commands: Vec::new(),
            score: marking::Score::default(),
            grading: None,
            overflow: None,
        }
    }

    /// Prints an error, and says what it means for whatever is running.
    pub fn fail(&mut self, error: Error) -> Stop {
        let error = match &self.grading {
            Some(grading) => grading.allowance.explain(error),
            None => error,
        };
        let stop = match error.cause() {
            Error::OutputClosed => return Stop::Closed,
            Error::Interrupted => Stop::Interrupted,
            _ => Stop::Failed,
        };

        let cannot_open = matches!(error.cause(), Error::CannotOpen(_));
        self.worsen_status(if cannot_open { Status::CannotOpen } else { Status::Failed });
        if let Some(name) = &self.cx.printer.origin.command
            && !self.failed_commands.contains(name)
            && self.failed_commands.len() < MOST_FAILURES_KEPT
        {
            self.failed_commands.push(name.clone());
        }
        if !matches!(error, Error::Reported) {
            self.cx.printer.problem(error);
        }
        stop
    }

    /// Passes a value on, or prints the error and gives the reason to stop.
    pub fn or_stop<T>(&mut self, outcome: Result<T>) -> Flow<T> {
        outcome.map_err(|error| self.fail(error))
    }

    fn worsen_status(&mut self, status: Status) {
        self.status = self.status.max(status);
    }

    /// Prints a notice of the shell's own.
    pub fn note(&mut self, words: &str) {
        self.cx.printer.note(words.to_owned().into());
    }

    pub fn failed_commands(&self) -> &[String] {
        &self.failed_commands
    }

    /// Forgets the status given to `exit N`, because the program is going on after all.
    pub fn stay(&mut self) {
        self.chosen_status = None;
    }

    /// Whether the running line was typed at the prompt.
    fn is_typed(&self) -> bool {
        self.cx.printer.err.interactive && self.depth == 0
    }

    /// Whether the results go to a terminal.
    pub fn is_on_screen(&self) -> bool {
        self.cx.printer.out.terminal.is_some()
    }

    /// Gets ready to wait for someone else. The commit comes before the output is seen, so that
    /// whoever acts on that finds the image up to date.
    pub fn commit_and_flush(&mut self) -> Result<()> {
        self.cx.session.note_idle();
        self.cx.session.commit_unless_stalled()?;
        self.cx.printer.out.flush()
    }

    /// Ends the program, and returns its exit status.
    pub fn finish(mut self, stop: Stop) -> u8 {
        self.wind_up(stop)
    }

    /// Ends the program on an error that comes before its first command.
    pub fn fail_to_start(mut self, error: Error) -> u8 {
        let stop = self.fail(error);
        self.finish(stop).max(Status::CannotOpen.code())
    }

    /// Writes all that is waiting, and returns the status of what has run. Under `--atomic`, the
    /// images change only now, and only if that is 0.
    pub fn wind_up(&mut self, stop: Stop) -> u8 {
        let status = self.commit_last(stop);
        let staging = self.cx.session.staging.clone();
        if status != Status::Success.code() {
            if staging.abandon() {
                if self.ended_on_no {
                    self.note("the script's last `test` said no, which makes its status 1; end it with `true`");
                }
                self.note("no image was changed or made, since --atomic keeps all or nothing");
            }
            return status;
        }

        match self.or_stop(staging.land(&self.signals.cancel)) {
            Ok(()) => status,
            Err(Stop::Interrupted) => Status::Interrupted.code(),
            Err(_) => Status::Failed.code(),
        }
    }

    fn commit_last(&mut self, stop: Stop) -> u8 {
        self.cx.printer.origin = Origin::default();
        self.cx.label.clear();
        let committed = self.cx.session.commit();
        let committed = self.or_stop(committed);
        let flushed = self.end_output(stop);
        let flushed = self.or_stop(flushed);

        // Changes that were lost matter more than how the script ended.
        if committed.is_err() {
            Status::Failed.code()
        } else if stop == Stop::Interrupted {
            Status::Interrupted.code()
        } else if stop == Stop::Closed || flushed == Err(Stop::Closed) {
            Status::Closed.code()
        } else if flushed.is_err() {
            self.status.code()
        } else {
            self.status_so_far()
        }
    }

    fn status_so_far(&self) -> u8 {
        let least = if self.ended_on_no { Status::Failed } else { Status::Success };
        self.chosen_status.unwrap_or(self.status.max(least).code())
    }

    /// Writes the last of the output. If it is for a person, it ends with a whole line.
    fn end_output(&mut self, stop: Stop) -> Result<()> {
        let is_for_a_person = self.is_on_screen() || self.pace != Pace::Quiet;
        if is_for_a_person && stop != Stop::Closed {
            self.cx.printer.out.finish_line()?;
        }
        self.cx.printer.out.flush()
    }

    /// The prompt, which shows the image, the directory and the mode.
    pub fn prompt(&self, color: bool) -> String {
        if self.typed.is_waiting() {
            return "> ".into();
        }

        let session = &self.cx.session;
        let name = if let Some(image) = session.open_image() {
            let path = image.current_path();
            text::host_path(path.file_name().unwrap_or_default().as_ref()).into_owned()
        } else if session.sample_on_demand {
            format!("{}-sample", registry::default_sample().name)
        } else {
            return "(no image)> ".into();
        };

        let directory = match session.files_as_last_seen() {
            Some(files) => files.directory_path(files.current_directory()),
            None => b"/".to_vec(),
        };
        let mode = session.open_image().map_or(Mode::Scratch, |image| image.mode);
        let mode_paint = match mode {
            Mode::ReadOnly => Paint::Green,
            Mode::Scratch => Paint::Gold,
            Mode::Write => Paint::Red,
        };

        let name = Paint::Strong.on(name, color);
        let directory = Paint::Blue.on(text::escape(&directory), color);
        let mode = mode_paint.on(format!("[{}]", mode.name()), color);
        format!("{name}:{directory} {mode}> ")
    }
}
