//! The pauses of a lesson and of `--step`, at which the user goes on, goes back or types a command.
//!
//! A *step* is a command and the comments before it. There are two ways back to an earlier one. A
//! lesson touches only a sample, so it is played again from its start, unseen. The user's own
//! script may have touched anything, so nothing of it runs again: its changes are undone.

use std::fs::File;
use std::{io, mem};

use super::{Pace, Shell};
use crate::base::Result;
use crate::session::{Bookmark, Session};
use crate::shell::lines::Lines;
use crate::shell::platform;
use crate::shell::status::{Flow, Status, Stop};
use crate::view::Destination;

/// What a lesson shows at its last pause, where a command would be.
const END_OF_LESSON: &[u8] = b"# That is all. Enter leaves.";

/// A line that asks for a pause of its own, so that a tall step is read before it scrolls away.
pub(super) const PAUSE: &[u8] = b"#pause";
const MORE: &[u8] = b"# Enter goes on.";

/// A line of the script, and its number there.
struct Line {
    number: u64,
    text: Vec<u8>,
}

/// A step that has been run.
struct Step {
    /// Which line is its first.
    start: usize,
    /// How things were just before its command ran.
    before: Bookmark,
    status: Status,
    host_directory: Option<std::path::PathBuf>,
    /// Whether it wrote a host file or ran a host program.
    has_reached_host: bool,
}

/// How far a script has been played.
#[derive(Default)]
struct Playing {
    /// All that have been read, which after `b` is more than have been run.
    lines: Vec<Line>,
    /// Which of them is next, and which began the step that it is in.
    next: usize,
    start: usize,
    steps: Vec<Step>,
    is_lesson: bool,
}

/// How a pause ends, unless the user stops.
#[derive(PartialEq, Eq)]
enum Choice {
    Forward,
    Back,
}

/// Whether there is anything to run in a line.
pub(super) fn is_command(line: &[u8]) -> bool {
    !matches!(line.trim_ascii().first(), None | Some(b'#'))
}

impl Shell {
    /// Whether someone sees the output, and can answer.
    pub(super) fn has_audience(&self) -> bool {
        self.is_on_screen() && File::open(platform::TERMINAL).is_ok()
    }

    /// Runs a script with a pause before each command.
    pub(super) fn step_through(&mut self, lines: &mut Lines) -> Flow {
        let mut playing = Playing { is_lesson: self.in_lesson, ..Playing::default() };
        loop {
            let is_new = playing.next == playing.lines.len();
            if is_new && let Some(text) = self.next_line(lines)? {
                self.remember_if_outermost(&text);
                playing.lines.push(Line { number: lines.number(), text });
            }

            match playing.lines.get(playing.next) {
                Some(line) if is_command(&line.text) => self.play_command(&mut playing)?,
                Some(line) if line.text.trim_ascii() == PAUSE => {
                    if self.pause(MORE, &mut playing)? == Choice::Forward {
                        playing.next += 1;
                        playing.start = playing.next;
                    }
                }
                Some(line) => {
                    self.announce(&line.text)?;
                    playing.next += 1;
                }
                None => {
                    let is_over = !playing.is_lesson
                        || self.pause(END_OF_LESSON, &mut playing)? == Choice::Forward;
                    if is_over {
                        return Ok(());
                    }
                }
            }
        }
    }

    /// Pauses at the next line, and runs it unless the user goes back.
    fn play_command(&mut self, playing: &mut Playing) -> Flow {
        let Line { number, text } = &playing.lines[playing.next];
        let (number, text) = (*number, text.clone());
        self.cx.printer.origin.line = Some(number);
        self.cx.printer.origin.command = None;

        if self.pause(&text, playing)? == Choice::Back {
            return Ok(());
        }

        let mut step = Step {
            start: playing.start,
            before: self.cx.session.bookmark(),
            status: self.status,
            host_directory: self.cx.host_directory.clone(),
            has_reached_host: false,
        };
        let uses_before = self.host_uses;
        self.run_script_line(&text)?;
        step.has_reached_host = self.host_uses != uses_before;

        playing.steps.push(step);
        playing.next += 1;
        playing.start = playing.next;
        Ok(())
    }

    /// Shows the coming line, and does what the user types until they move on or back.
    fn pause(&mut self, line: &[u8], playing: &mut Playing) -> Flow<Choice> {
        let on_arrival = self.cx.session.bookmark();
        loop {
            let question = self.after_prompt(line);
            let answer = self.ask(&question);
            let Some(answer) = self.or_stop(answer)? else { return Err(Stop::Exit) };
            match answer.trim_ascii() {
                b"" => break,
                b"q" | b"Q" => return Err(Stop::Exit),
                b"b" | b"B" => {
                    if self.go_back(playing)? {
                        return Ok(Choice::Back);
                    }
                }
                typed => self.run_aside(typed)?,
            }
        }

        // A lesson's comments are true only of the sample as the lesson itself has left it.
        if playing.is_lesson && !self.cx.session.is_at(&on_arrival) {
            self.replay(&playing.lines[..playing.next])?;
            self.note("the sample is back as the lesson left it");
        }
        Ok(Choice::Forward)
    }

    /// Runs a line as the prompt would. Neither its failure nor Ctrl-C ends the script.
    fn run_aside(&mut self, typed: &[u8]) -> Flow {
        let shown = self.after_prompt(typed);
        let printed = self.cx.printer.out.line(shown);
        self.or_stop(printed)?;
        self.cx.remember(typed);

        let status = self.status;
        let origin = mem::take(&mut self.cx.printer.origin);
        let interactive = mem::replace(&mut self.cx.printer.err.interactive, true);
        let pace = mem::replace(&mut self.pace, Pace::Quiet);
        let depth = mem::take(&mut self.depth);
        let in_lesson = mem::take(&mut self.in_lesson);

        let flow = self.run_line(typed);
        self.signals.forget_interrupt();

        self.status = status;
        self.cx.printer.origin = origin;
        self.cx.printer.err.interactive = interactive;
        self.pace = pace;
        self.depth = depth;
        self.in_lesson = in_lesson;
        match flow {
            Err(Stop::Failed | Stop::Interrupted) if !self.signals.is_terminating() => Ok(()),
            other => other,
        }
    }

    /// Returns to the step before this one. If that cannot be done, says why and returns false.
    fn go_back(&mut self, playing: &mut Playing) -> Flow<bool> {
        let Some(step) = playing.steps.last() else {
            self.note("cannot go back: this is the first step");
            return Ok(false);
        };

        if playing.is_lesson {
            self.replay(&playing.lines[..step.start])?;
        } else if let Err(why) = self.take_back(step) {
            self.signals.forget_interrupt();
            self.note(&format!("cannot go back: {why}"));
            return Ok(false);
        }

        playing.start = step.start;
        playing.next = step.start;
        playing.steps.pop();
        self.note("back one step");
        Ok(true)
    }

    /// Undoes a step of the user's own script, and whatever has been typed since.
    fn take_back(&mut self, step: &Step) -> Result<()> {
        ensure!(
            !step.has_reached_host,
            Invalid,
            "that step wrote a host file or ran a host program"
        );
        let outcome = self.cx.session.go_back_to(&step.before);
        self.cx.show_notices();
        outcome?;

        self.status = step.status;
        self.cx.host_directory.clone_from(&step.host_directory);
        Ok(())
    }

    /// Starts a lesson's session afresh, and runs these lines in it with nothing shown.
    fn replay(&mut self, lines: &[Line]) -> Flow {
        // A typed command may have opened an image of the user's.
        if self.cx.session.has_unsaved_changes() {
            self.note("the scratch changes were dropped");
        }
        self.cx.session = Session::new(self.cx.session.environment.clone());

        let origin = self.cx.printer.origin.clone();
        let screen = self.cx.printer.out.send_to(Destination::Stream(Box::new(io::sink())));
        let messages = self.cx.printer.err.send_to(Box::new(io::sink()));
        let flow = lines.iter().try_for_each(|line| self.run_script_line(&line.text));
        self.cx.printer.out.send_to(screen);
        self.cx.printer.err.send_to(messages);
        self.cx.printer.out.note_line_ended();
        self.cx.printer.origin = origin;
        flow
    }
}
