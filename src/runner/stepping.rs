//! The pauses of a lesson and of `--step`, at which the user goes on, goes back or types a command.
//!
//! A *step* is a command and the comments before it. There are two ways back to an earlier one. A
//! lesson touches only a sample, so it is played again from its start, unseen. The user's own
//! script may have touched anything, so nothing of it runs again: its changes are undone.

use std::borrow::BorrowMut;
use std::{io, mem};

use super::dialogue::{Dialogue, Expects, Question};
use super::lines::Lines;
use super::status::{Flow, Status, Stop};
use super::{Pace, Runner};
use crate::base::Result;
use crate::session::{Bookmark, Session};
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
    /// The index in `Playing::lines` of the step's first line.
    start: usize,
    /// The state of the session just before the step's command ran.
    before: Bookmark,
    status: Status,
    host_directory: Option<std::path::PathBuf>,
    /// Whether it wrote a host file or ran a host program.
    has_reached_host: bool,
}

/// How far a script has been played. `S` owns its lines, or borrows them.
pub(super) struct Playing<S> {
    script: S,
    /// Every line read so far. They are kept so that `b` can go back to earlier ones.
    lines: Vec<Line>,
    /// Indexes into `lines`: the next line to play, and the first line of the current step.
    next: usize,
    start: usize,
    steps: Vec<Step>,
    is_lesson: bool,
    /// The state of the session when the current pause began. `None` between pauses.
    on_arrival: Option<Bookmark>,
    is_over: bool,
}

impl<S: BorrowMut<Lines>> Dialogue for Playing<S> {
    /// Shows comments up to the next command, `#pause` or the end of a lesson.
    fn next_question(&mut self, runner: &mut Runner) -> Flow<Option<Question>> {
        while !self.is_over {
            let is_new = self.next == self.lines.len() && self.on_arrival.is_none();
            let script = self.script.borrow_mut();
            if is_new && let Some(text) = runner.next_line(script)? {
                runner.remember_if_outermost(&text);
                self.lines.push(Line { number: script.number(), text });
            }

            let shown = match self.lines.get(self.next) {
                Some(line) if is_command(&line.text) => {
                    runner.cx.printer.origin.line = Some(line.number);
                    runner.cx.printer.origin.command = None;
                    &line.text
                }
                Some(line) if line.text.trim_ascii() == PAUSE => MORE,
                Some(line) => {
                    runner.announce(&line.text)?;
                    self.next += 1;
                    continue;
                }
                None if self.is_lesson => END_OF_LESSON,
                None => break,
            };

            runner.show_overflow()?;
            self.on_arrival.get_or_insert_with(|| runner.cx.session.bookmark());
            let is_pause = |line: &&Line| is_command(&line.text) || line.text.trim_ascii() == PAUSE;
            let expects = Expects::Step {
                pauses: self.lines[..self.next].iter().filter(is_pause).count(),
                can_go_back: !self.steps.is_empty(),
                is_last: self.next == self.lines.len(),
            };
            return Ok(Some(Question { prompt: runner.after_prompt(shown), expects }));
        }
        runner.show_overflow().and(Ok(None))
    }

    fn answer(&mut self, runner: &mut Runner, typed: Option<&[u8]>) -> Flow {
        match typed {
            None | Some(b"q" | b"Q") => Err(Stop::Exit),
            Some(b"") => self.go_forward(runner),
            Some(b"b" | b"B") => runner.go_back(self),
            Some(typed) => runner.run_aside(typed),
        }
    }
}

impl<S> Playing<S> {
    pub(super) fn new(script: S, is_lesson: bool) -> Playing<S> {
        Playing {
            script,
            lines: Vec::new(),
            next: 0,
            start: 0,
            steps: Vec::new(),
            is_lesson,
            on_arrival: None,
            is_over: false,
        }
    }

    /// Ends the pause, and runs the command that it showed.
    fn go_forward(&mut self, runner: &mut Runner) -> Flow {
        // A lesson's comments are true only of the sample as the lesson itself has left it.
        if let Some(on_arrival) = self.on_arrival.take()
            && self.is_lesson
            && !runner.cx.session.is_at(&on_arrival)
        {
            runner.replay(&self.lines[..self.next])?;
            runner.note("the sample is back as the lesson left it");
        }

        let Some(line) = self.lines.get(self.next) else {
            self.is_over = true;
            return Ok(());
        };
        if is_command(&line.text) {
            let mut step = Step {
                start: self.start,
                before: runner.cx.session.bookmark(),
                status: runner.status,
                host_directory: runner.cx.host_directory.clone(),
                has_reached_host: false,
            };
            let uses_before = runner.host_uses;
            runner.run_script_line(&line.text)?;
            step.has_reached_host = runner.host_uses != uses_before;
            self.steps.push(step);
        }

        self.next += 1;
        self.start = self.next;
        Ok(())
    }
}

/// Whether there is anything to run in a line.
pub(super) fn is_command(line: &[u8]) -> bool {
    !matches!(line.trim_ascii().first(), None | Some(b'#'))
}

impl Runner {
    /// Whether someone sees the output, and can answer.
    pub(super) fn has_audience(&self) -> bool {
        self.is_on_screen() && self.front.has_keyboard()
    }

    /// Runs a script with a pause before each command.
    pub(super) fn step_through(&mut self, script: &mut Lines) -> Flow {
        self.converse(&mut Playing::new(script, self.in_lesson))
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

    /// Returns to the step before this one. If that cannot be done, says why.
    fn go_back<S>(&mut self, playing: &mut Playing<S>) -> Flow {
        let Some(step) = playing.steps.last() else {
            self.note("cannot go back: this is the first step");
            return Ok(());
        };

        if playing.is_lesson {
            self.replay(&playing.lines[..step.start])?;
        } else if let Err(why) = self.take_back(step) {
            self.signals.forget_interrupt();
            self.note(&format!("cannot go back: {why}"));
            return Ok(());
        }

        playing.start = step.start;
        playing.next = step.start;
        playing.steps.pop();
        playing.on_arrival = None;
        self.note("back one step");
        Ok(())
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
