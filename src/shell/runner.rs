//! Running lines: each command as a transaction, and scripts to their end or their first failure.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use super::parser::{self, Statement};
use super::script::Lines;
use crate::base::{About, Error, Result, interrupt, platform, text};
use crate::commands::lessons::{EXPECTED_FAILURE, Lesson};
use crate::commands::{self, Context, Request, Word};
use crate::session::Observer;
use crate::view::diagnostics::Origin;
use crate::view::harmless;
use crate::view::paint::Paint;
use crate::volume::Mode;

const DEEPEST_SOURCE: usize = 32;
const LONGEST_LABEL: usize = 200;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Success = 0,
    Failed = 1,
    CannotOpen = 2,
    Interrupted = 130,
    Closed = 141,
}

/// Why a line or a script did not run to its end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stop {
    Failed,
    Exit,
    Interrupted,
    Closed,
}

pub type Flow = std::result::Result<(), Stop>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    Quiet,
    Echo,
    Step,
}

pub struct Shell {
    pub cx: Context,
    pub stdin_is_script: bool,
    keep_going: bool,
    lesson_color: bool,
    status: Status,
    /// From `exit N`.
    chosen_status: Option<u8>,
    pace: Pace,
    depth: usize,
    in_lesson: bool,
}

impl Shell {
    pub fn new(cx: Context, keep_going: bool, lesson_color: bool) -> Shell {
        Shell {
            cx,
            stdin_is_script: false,
            keep_going,
            lesson_color,
            status: Status::Success,
            chosen_status: None,
            pace: Pace::Quiet,
            depth: 0,
            in_lesson: false,
        }
    }

    /// Reports an error, and says what it means for whatever is running.
    pub fn fail(&mut self, error: Error) -> Stop {
        let (status, stop) = match error.cause() {
            Error::OutputClosed => return Stop::Closed,
            Error::Interrupted => (Status::Failed, Stop::Interrupted),
            Error::CannotOpen(_) => (Status::CannotOpen, Stop::Failed),
            _ => (Status::Failed, Stop::Failed),
        };
        self.status = self.status.max(status);
        if !matches!(error, Error::Reported) {
            self.cx.printer.problem(error);
        }
        stop
    }

    pub fn check<T>(&mut self, outcome: Result<T>) -> std::result::Result<T, Stop> {
        outcome.map_err(|error| self.fail(error))
    }

    /// Commits before the output is seen, so that whoever acts on it finds the image up to date.
    pub fn settle(&mut self) -> Result<()> {
        self.cx.session.note_idle();
        self.cx.session.commit_unless_stalled().and_then(|()| self.cx.printer.out.flush())
    }

    /// Ends the program, and returns its exit status.
    pub fn finish(mut self, stop: Stop) -> u8 {
        (self.cx.printer.origin, self.cx.label) = (Origin::default(), String::new());
        let committed = self.cx.session.commit();
        let safe = self.check(committed).is_ok();
        let open_line = stop != Stop::Closed
            && (self.cx.printer.out.terminal.is_some() || self.pace != Pace::Quiet);
        let flushed = if open_line { self.cx.printer.out.finish_line() } else { Ok(()) }
            .and_then(|()| self.cx.printer.out.flush());
        let last = self.check(flushed).err();
        match (stop, last) {
            _ if !safe => Status::Failed as u8,
            (Stop::Interrupted, _) => Status::Interrupted as u8,
            (Stop::Closed, _) | (_, Some(Stop::Closed)) => Status::Closed as u8,
            (_, None) => self.chosen_status.unwrap_or(self.status as u8),
            (_, Some(_)) => self.status as u8,
        }
    }

    /// The image, the directory and the mode.
    pub fn prompt(&mut self, color: bool) -> String {
        let (name, mode) = match (self.cx.session.open_image(), self.cx.session.sample_on_demand) {
            (Some(image), _) => (
                text::host_path(image.current_path().file_name().unwrap_or_default().as_ref())
                    .into_owned(),
                image.mode,
            ),
            (None, true) => ("ext2-sample".into(), Mode::Scratch),
            (None, false) => return "(no image)> ".into(),
        };
        let files = self.cx.session.files_as_last_seen();
        let directory =
            files.map_or(b"/".to_vec(), |files| files.directory_path(files.current_directory()));
        let paint = match mode {
            Mode::ReadOnly => Paint::Green,
            Mode::Scratch => Paint::Gold,
            Mode::Write => Paint::Red,
        };
        let (name, directory) =
            (Paint::Strong.on(name, color), Paint::Blue.on(text::escape(&directory), color));
        format!("{name}:{directory} {}> ", paint.on(format!("[{}]", mode.name()), color))
    }

    pub fn run_line(&mut self, line: &[u8]) -> Flow {
        self.cx.printer.origin.command = None;
        for statement in self.check(parser::parse(line))? {
            self.cx.session.begin();
            let json = self.cx.printer.out.json;
            let flow = match statement {
                Statement::Host(command) => self.run_host(&command),
                Statement::Command { words, redirect, text } => {
                    self.cx.label = harmless(&text[..text.len().min(LONGEST_LABEL)]);
                    self.run_redirected(&words, redirect)
                }
            };
            self.cx.printer.out.json = json;
            self.cx.show_notices();
            match flow {
                Err(Stop::Failed) if self.keep_going => {}
                other => other?,
            }
        }
        Ok(())
    }

    /// Runs a command and whatever it asks of the shell, leaving its transaction open.
    pub(super) fn run_command(&mut self, words: &[Word]) -> Flow {
        let outcome = interrupt::check().and_then(|()| commands::dispatch(&mut self.cx, words));
        self.check(outcome)?;
        match self.cx.request.take() {
            None => Ok(()),
            Some(Request::Exit(status)) => {
                self.chosen_status = status;
                Err(Stop::Exit)
            }
            Some(Request::Source(path)) => self.run_file(&path, self.pace, Status::Failed),
            Some(Request::Lesson(lesson)) => self.run_lesson(lesson),
        }
    }

    /// `status` is for a script that cannot be opened.
    pub fn run_file(&mut self, path: &Path, pace: Pace, status: Status) -> Flow {
        let name = text::host_path(path).into_owned();
        let opened = if path.is_dir() {
            Err(Error::IsADirectory)
        } else {
            crate::base::waiting::open(path, false, &crate::base::interrupt::global().cancel)
        };
        let file = self
            .check(opened.about(path))
            .inspect_err(|_| self.status = self.status.max(status))?;
        self.run_script(&mut Lines::from_file(file), Some(name), pace)
    }

    pub fn run_script(&mut self, lines: &mut Lines, name: Option<String>, pace: Pace) -> Flow {
        if self.depth >= DEEPEST_SOURCE {
            self.fail(error!(Limit, "scripts may source each other at most {DEEPEST_SOURCE} deep"));
            // Going on under -k would retry at every level, which takes for ever.
            return Err(Stop::Exit);
        }
        let outer = (
            std::mem::replace(
                &mut self.cx.printer.origin,
                Origin { script: name, ..Origin::default() },
            ),
            self.cx.label.clone(),
        );
        let outer_pace = std::mem::replace(&mut self.pace, pace);
        if pace == Pace::Step && outer_pace != pace && self.cx.printer.out.terminal.is_some() {
            self.cx.printer.note(String::from("Enter runs each command; q and Enter stops").into());
        }
        self.depth += 1;
        let flow = self.run_lines(lines);
        self.depth -= 1;
        (self.cx.printer.origin, self.cx.label) = outer;
        if self.depth > 0 || self.cx.printer.err.interactive {
            self.pace = outer_pace;
        }
        flow
    }

    fn run_lines(&mut self, lines: &mut Lines) -> Flow {
        loop {
            let next = lines.next(&mut || self.settle());
            (self.cx.printer.origin.line, self.cx.printer.origin.command) =
                (Some(lines.number()), None);
            let Some(line) = self.check(next)? else { return Ok(()) };
            if self.pace != Pace::Quiet {
                self.announce(&line)?;
            }
            if self.depth == 1 && !self.cx.printer.err.interactive && !line.trim_ascii().is_empty()
            {
                self.cx.remember(&line);
            }
            let status = self.status;
            match self.run_line(&line) {
                Err(Stop::Failed) if self.in_lesson && line.ends_with(EXPECTED_FAILURE) => {
                    self.status = status
                }
                Ok(()) if self.in_lesson && line.ends_with(EXPECTED_FAILURE) => {
                    return Err(self.fail(error!(Invalid, "was meant to fail")));
                }
                Err(Stop::Failed) if self.keep_going => {}
                other => other?,
            }
        }
    }

    /// Prints a line before it runs, and when stepping waits for Enter.
    fn announce(&mut self, line: &[u8]) -> Flow {
        let shown = harmless(
            line.strip_suffix(EXPECTED_FAILURE)
                .filter(|_| self.in_lesson)
                .unwrap_or(line)
                .trim_ascii_end(),
        );
        let is_command = !shown.trim_start().starts_with('#') && !shown.is_empty();
        let (prompt, waits) = (
            self.prompt(self.cx.printer.out.color),
            self.pace == Pace::Step && self.cx.printer.out.terminal.is_some(),
        );
        let keyboard = (is_command && waits).then(|| File::open(platform::TERMINAL).ok()).flatten();
        let out = &mut self.cx.printer.out;
        let printed = out.finish_line().and_then(|()| match &keyboard {
            _ if shown.starts_with("#!") => Ok(()),
            _ if !is_command => out.line(out.paint(Paint::Teal, &shown)),
            Some(_) => write!(out, "{prompt}{} ", out.paint(Paint::Strong, &shown)),
            None => writeln!(out, "{prompt}{}", out.paint(Paint::Strong, &shown)),
        });
        self.check(printed)?;
        let Some(keyboard) = keyboard else { return Ok(()) };
        let answer = self.settle().and_then(|()| wait_for_enter(keyboard));
        if self.check(answer)? {
            // The terminal has echoed the Enter.
            self.cx.printer.out.note_line_ended();
            return Ok(());
        }
        Err(Stop::Exit)
    }

    /// Plays a lesson in a session of its own, so that the user's stays as it is.
    fn run_lesson(&mut self, lesson: &Lesson) -> Flow {
        let committed = self.cx.session.commit();
        self.check(committed)?;
        let own = {
            let fresh = crate::session::Session::new(self.cx.session.environment.clone());
            std::mem::replace(&mut self.cx.session, fresh)
        };
        let on_screen = self.cx.printer.out.terminal.is_some();
        let color = self.cx.printer.out.color;
        let settings = (self.keep_going, self.cx.printer.err.interactive, self.pace);
        (self.keep_going, self.cx.printer.err.interactive, self.in_lesson) = (false, true, true);
        self.cx.printer.out.color |= self.lesson_color && on_screen;
        let flow =
            self.run_script(&mut Lines::from_bytes(lesson.script.as_bytes()), None, Pace::Step);
        (self.keep_going, self.cx.printer.err.interactive, self.pace) = settings;
        (self.cx.session, self.cx.printer.out.color, self.in_lesson) = (own, color, false);
        let ended = self.cx.printer.out.finish_line();
        if flow == Err(Stop::Exit) { Ok(()) } else { flow }.and(self.check(ended))
    }
}

/// False if the answer is q, or there can be no answer.
fn wait_for_enter(keyboard: File) -> Result<bool> {
    while !platform::input_ready(&keyboard, 500) {
        interrupt::check()?;
    }
    let mut answer = Vec::new();
    let count = BufReader::new(keyboard).read_until(b'\n', &mut answer)?;
    Ok(count > 0 && !answer.trim_ascii().eq_ignore_ascii_case(b"q"))
}
