//! What a running command has to hand.

use std::collections::VecDeque;
use std::io::Read;
use std::path::PathBuf;

use super::host_files::HostFiles;
use super::word::Word;
use crate::base::{Cancel, Error, NoHost, Observer, Result};
use crate::fs::{Lesson, Sample};
use crate::session::{MountOptions, Session};
use crate::tools::browse::Browser;
use crate::tools::disks::Job;
use crate::tools::edit::Original;
use crate::tools::marks::Points;
use crate::tools::text::Characters;
use crate::view::marks::Form;
use crate::view::quiz::Sheet;
use crate::view::{Destination, Output, Printer};

/// How many typed lines are remembered.
pub const HISTORY_LINES: usize = 5000;
/// How much of each line is remembered.
const LONGEST_REMEMBERED: usize = 4096;

/// What a command asks of the shell above it.
pub enum Request {
    /// Leave, with this status if one is given.
    Exit(Option<u8>),
    /// Run this script from the host.
    Source(PathBuf),
    /// Ask these questions.
    Quiz(Sheet),
    /// Give the screen to this browser.
    Browse(Box<Browser>),
    /// Play this lesson.
    Lesson(&'static Lesson),
    /// Run this lesson, and print it as HTML.
    Handout(&'static Lesson),
    /// Run this command, and give it these points if it succeeds.
    Test { title: String, worth: Points, words: Vec<Word> },
    /// Mark these submissions.
    Grade(Box<Class>),
    /// Change this file with the host's editor, or else with this filter.
    Edit { original: Box<Original>, filter: Option<Vec<u8>> },
}

/// Submissions, and how they are to be marked.
pub struct Class {
    /// The scripts of the rubric, each with its name if it has one.
    pub rubric: Vec<(Option<String>, Vec<u8>)>,
    pub submissions: Vec<Submission>,
    pub options: MountOptions,
    pub form: Option<Form>,
    /// How long each may take.
    pub seconds: u64,
}

pub enum Submission {
    File(PathBuf),
    Sample(&'static Sample),
}

/// A file in the image that is to take a command's output. `redirect.rs` writes it.
pub struct IntoImage {
    pub path: Word,
    /// Whether it was `>>`.
    pub append: bool,
}

/// Waits for a line from the terminal. `None` if there can be no more.
pub type Keyboard = fn(&Cancel) -> Result<Option<Vec<u8>>>;

/// The standard input, for a command that would read its data there.
pub enum StandardInput {
    Terminal,
    /// The commands themselves come from it.
    Script,
    Unread(Box<dyn Read>),
    /// An earlier command has read it.
    Used,
}

/// The session, the printer, and the little of the shell that commands may see.
pub struct Context {
    pub session: Session,
    pub printer: Printer,
    pub input: StandardInput,
    pub host_files: &'static dyn HostFiles,
    /// False under `--no-host`.
    pub host_allowed: bool,
    /// Whether `--follow-backing` was on the command line, and so holds for every `mount`.
    pub follow_backing: bool,
    /// Where relative host paths start, after `lcd`.
    pub host_directory: Option<PathBuf>,
    pub characters: Characters,
    pub wants_pager: bool,
    /// Whether the running command was typed at the prompt, and is not part of a script.
    pub is_typed: bool,
    /// How to read an answer, if it was typed and its output goes to the screen.
    pub keyboard: Option<Keyboard>,
    /// The lines typed so far.
    pub history: VecDeque<String>,
    /// What the shell is to do once the command has returned.
    pub request: Option<Request>,
    /// The `>` of a `trace` or `crash`, which belongs to the command that they run.
    pub inner_redirect: Option<IntoImage>,
    /// The running command as it was typed, which names its change.
    pub label: String,
    /// The seed of the latest quiz, which sets the same one again.
    pub quiz_seed: u64,
    /// From `--report` on the command line.
    pub report: Option<Form>,
}

impl Context {
    /// A context in which nothing has run yet.
    pub fn new(session: Session, printer: Printer) -> Context {
        Context {
            session,
            printer,
            input: StandardInput::Terminal,
            host_files: &NoHost,
            host_allowed: true,
            follow_backing: false,
            host_directory: None,
            characters: Characters::Bytes,
            wants_pager: true,
            is_typed: false,
            keyboard: None,
            history: VecDeque::new(),
            request: None,
            inner_redirect: None,
            label: String::new(),
            quiz_seed: 0,
            report: None,
        }
    }

    /// Sends results to `out` from now on, and returns where they went before.
    pub fn divert(&mut self, out: Output) -> Output {
        self.printer.divert(out)
    }

    /// Does `work`, which both changes and prints, and shows its output only if it succeeds. A
    /// reader that goes away, as `head` does, then cannot stop the change half way.
    pub(super) fn print_afterwards(
        &mut self,
        work: impl FnOnce(&mut Context) -> Result<()>,
    ) -> Result<()> {
        let problems_before = self.printer.problems;
        let usual = self.divert(Output::kept(&self.session.environment));
        let outcome = work(self);
        let kept = std::mem::replace(&mut self.printer.out, usual);
        outcome?;
        ensure!(self.printer.problems == problems_before, Error::Reported);

        let Destination::Held(held) = kept.into_destination()? else { return Ok(()) };
        held.each_chunk(|chunk| self.printer.out.contents(chunk))
    }

    /// Whether a person is reading the output as text, and has a keyboard to reply with.
    pub fn can_converse(&self) -> bool {
        let has_keyboard = self.is_typed || matches!(self.input, StandardInput::Terminal);
        let out = &self.printer.out;
        has_keyboard && out.terminal.is_some() && !out.json
    }

    /// Asks a question whose answer is yes or no. With nobody to ask, it is yes.
    pub fn confirm(&mut self, question: &str) -> Result<bool> {
        let Some(read_line) = self.keyboard else { return Ok(true) };
        self.printer.relay_message(format!("{question} [y/N] ").as_bytes());
        let answer = read_line(&self.session.environment.cancel)?.unwrap_or_default();
        Ok(matches!(answer.trim_ascii(), [b'y' | b'Y', ..]))
    }

    /// Adds a line to the history.
    pub fn remember(&mut self, line: &[u8]) {
        if self.history.len() >= HISTORY_LINES {
            self.history.pop_front();
        }
        let start = &line[..line.len().min(LONGEST_REMEMBERED)];
        self.history.push_back(String::from_utf8_lossy(start).into_owned());
    }

    /// Prints what the session has yet to tell the user.
    pub fn show_notices(&mut self) {
        for notice in self.session.take_notices() {
            self.printer.note(notice);
        }
    }

    /// For a change to the whole disk.
    pub(super) fn disk_job(&mut self) -> Job<'_> {
        Job { session: &mut self.session, label: &self.label, observer: &mut self.printer }
    }

    /// Fails inside `trace` or `crash`, which follow the blocks of one file system.
    pub(super) fn check_not_traced(&self) -> Result<()> {
        let is_traced = self.session.volume().is_some_and(|volume| volume.is_traced());
        ensure!(!is_traced, Invalid, "a change to the whole disk cannot be traced");
        Ok(())
    }

    /// Fails under `--no-host`.
    pub fn check_host_allowed(&self) -> Result<()> {
        ensure!(
            self.host_allowed,
            Invalid,
            "refused, because --no-host keeps this script away from the host"
        );
        Ok(())
    }
}
