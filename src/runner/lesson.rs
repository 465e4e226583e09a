//! Playing a script to an audience: lessons, `--echo` and `--step`.

use std::mem;

use unicode_width::UnicodeWidthStr;

use super::lines::Lines;
use super::status::{Flow, Stop};
use super::stepping::{PAUSE, is_command};
use super::{Pace, Runner};
use crate::commands::lessons::EXPECTED_FAILURE;
use crate::fs::Lesson;
use crate::session::Session;
use crate::view::paint::Paint;
use crate::view::{harmless, wrap};

/// The settings that a lesson has its own values for.
pub(super) struct Settings {
    session: Session,
    keep_going: bool,
    interactive: bool,
    color: bool,
    in_lesson: bool,
    is_handout: bool,
}

impl Runner {
    /// Plays a lesson in a session of its own, so that the user's stays as it is.
    pub(super) fn run_lesson(&mut self, lesson: &Lesson) -> Flow {
        let users_settings = self.begin_lesson()?;
        let mut lines = Lines::from_bytes(lesson.script.as_bytes());
        let flow = self.run_script(&mut lines, None, Pace::Step);
        self.end_lesson(users_settings, flow)
    }

    /// Sets the user's session aside, and returns it with their other settings.
    pub(super) fn begin_lesson(&mut self) -> Flow<Settings> {
        let committed = self.cx.session.commit();
        self.or_stop(committed)?;

        self.lessons_begun += 1;
        Ok(self.swap_settings(Settings {
            session: Session::new(self.cx.session.environment.clone()),
            keep_going: false,
            interactive: true,
            color: self.cx.printer.out.color || self.lesson_color && self.is_on_screen(),
            in_lesson: true,
            is_handout: self.cx.printer.out.terminal.is_none() && !self.cx.printer.out.json,
        }))
    }

    /// Brings the user's session back after a lesson that ended with `flow`.
    pub(super) fn end_lesson(&mut self, users_settings: Settings, flow: Flow) -> Flow {
        // A typed command may have opened an image of the user's, or have been `exit`.
        let committed = self.cx.session.commit();
        self.stay();
        self.swap_settings(users_settings);
        self.lessons_begun -= 1;
        self.or_stop(committed)?;

        let ended = self.cx.printer.out.finish_line();
        let ended = self.or_stop(ended);
        match flow {
            // Leaving a lesson early does not leave the program.
            Ok(()) | Err(Stop::Exit) => ended,
            failed => failed,
        }
    }

    /// Puts the `new` settings in force, and returns the old ones.
    fn swap_settings(&mut self, new: Settings) -> Settings {
        Settings {
            session: mem::replace(&mut self.cx.session, new.session),
            keep_going: mem::replace(&mut self.keep_going, new.keep_going),
            interactive: mem::replace(&mut self.cx.printer.err.interactive, new.interactive),
            color: mem::replace(&mut self.cx.printer.out.color, new.color),
            in_lesson: mem::replace(&mut self.in_lesson, new.in_lesson),
            is_handout: mem::replace(&mut self.cx.printer.out.is_handout, new.is_handout),
        }
    }

    /// Whether this line of a lesson is marked as one that should fail.
    pub(super) fn is_meant_to_fail(&self, line: &[u8]) -> bool {
        self.in_lesson && line.ends_with(EXPECTED_FAILURE)
    }

    /// Runs a line that should fail. Its error is shown but does not count; success is an error.
    pub(super) fn run_failing_line(&mut self, line: &[u8]) -> Flow {
        // The number of the line means nothing to the audience.
        self.cx.printer.origin.line = None;
        let status_before = self.status;
        match self.run_line(line) {
            Ok(()) => Err(self.fail(error!(Invalid, "was meant to fail"))),
            Err(Stop::Failed) => {
                self.status = status_before;
                Ok(())
            }
            stopped => stopped,
        }
    }

    /// Prints a line before it runs. A comment that starts with `#?` is a question, and stands out.
    pub(super) fn announce(&mut self, line: &[u8]) -> Flow {
        let printed = self.cx.printer.out.finish_line();
        self.or_stop(printed)?;
        let comment = harmless(line.trim_ascii_end());
        if !comment.starts_with("# ") {
            self.show_overflow()?;
        }
        if line.starts_with(b"#!") || line.trim_ascii() == PAUSE {
            return Ok(());
        }
        if !is_command(line) {
            return self.show_comment(&comment);
        }
        let shown = self.after_prompt(line);
        let printed = self.cx.printer.out.line(shown);
        self.or_stop(printed)
    }

    /// Prints a comment. On a terminal it is wrapped at words, and if its sentence goes on, its last
    /// words wait for the next line.
    fn show_comment(&mut self, comment: &str) -> Flow {
        let is_question = comment.trim_start().starts_with("#?");
        let mut paint = if is_question { Paint::Orange } else { Paint::Teal };
        let mut comment = comment.to_owned();
        if let Some((earlier, start)) = self.overflow.take() {
            (paint, comment) = (earlier, start + &comment[1..]);
        }

        let out = &mut self.cx.printer.out;
        let width = out.terminal.unwrap_or(usize::MAX);
        let mut lines = vec![comment.clone()];
        if let Some((mark, words)) = comment.split_once(' ').filter(|_| comment.width() > width) {
            let wrapped = wrap(words.split(' '), width.saturating_sub(mark.width() + 1));
            lines = wrapped.iter().map(|line| format!("{mark} {line}")).collect();
        }
        if lines.len() > 1 && !comment.ends_with(['.', '?', ':', '!']) {
            self.overflow = lines.pop().map(|last| (paint, last));
        }
        let printed = lines.iter().try_for_each(|line| out.line(out.paint(paint, line)));
        self.or_stop(printed)
    }

    /// Prints the end of the last comment, if that is still waiting.
    pub(super) fn show_overflow(&mut self) -> Flow {
        let Some((paint, words)) = self.overflow.take() else { return Ok(()) };
        let out = &mut self.cx.printer.out;
        let printed = out.line(out.paint(paint, words));
        self.or_stop(printed)
    }

    /// The prompt and a line, as if that had been typed.
    pub(super) fn after_prompt(&self, line: &[u8]) -> String {
        let hidden = if self.is_meant_to_fail(line) { EXPECTED_FAILURE.len() } else { 0 };
        let shown = harmless(line[..line.len() - hidden].trim_ascii_end());
        let out = &self.cx.printer.out;
        format!("{}{}", self.prompt(out.color), out.paint(Paint::Strong, shown))
    }
}
