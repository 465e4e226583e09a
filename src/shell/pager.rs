//! Paging. A command's output is held back until it turns out to be short, or slow, and is then
//! shown. If it turns out longer than the screen, all of it goes to the pager.

use std::cell::RefCell;
use std::env;
use std::io::{self, Write};
use std::process::{Child, Command, Stdio};
use std::rc::Rc;
use std::time::{Duration, Instant};

use super::programs::wait_until_ended;
use anstream::AutoStream;
use unicode_width::UnicodeWidthChar;

use crate::base::{Error, Result};
use crate::commands::{self, Paging, Word};
use crate::runner::Runner;
use crate::shell::platform;
use crate::shell::streams::terminal_height;
use crate::view::Destination;

/// Output that takes longer than this is shown as it comes.
const PATIENCE: Duration = Duration::from_millis(200);

struct Pager {
    /// It is taken when it is started.
    program: Option<Command>,
    running: Option<Child>,
    /// The rows that are left on the screen, and the place in the last.
    rows_left: usize,
    column: usize,
    width: usize,
    /// All the output before the pager started, and how much of that is on the screen.
    held: Vec<u8>,
    shown: usize,
    /// Messages that would have been written over the pager.
    messages: Vec<u8>,
    started: Instant,
}

impl Pager {
    fn take_output(&mut self, bytes: &[u8]) -> io::Result<()> {
        if let Some(input) = self.running.as_mut().and_then(|child| child.stdin.as_mut()) {
            return input.write_all(bytes);
        }
        self.held.extend_from_slice(bytes);

        if !self.fits(bytes)
            && let Some(mut program) = self.program.take()
        {
            self.running = program.stdin(Stdio::piped()).spawn().ok();
            if self.running.is_some() {
                return self.take_output(&self.held.clone());
            }
        }
        if self.program.is_none() || self.started.elapsed() > PATIENCE {
            self.show()
        } else {
            Ok(())
        }
    }

    /// Counts the rows that more output takes. False once it would push the first off the screen.
    fn fits(&mut self, bytes: &[u8]) -> bool {
        for plain in anstream::adapter::strip_str(&String::from_utf8_lossy(bytes)) {
            for letter in plain.chars() {
                let width =
                    if letter == '\t' { 8 - self.column % 8 } else { letter.width().unwrap_or(0) };
                self.column += width;
                if letter == '\n' || self.column > self.width {
                    self.rows_left = self.rows_left.saturating_sub(1);
                    self.column = width;
                }
            }
        }
        self.rows_left > 0
    }

    fn show(&mut self) -> io::Result<()> {
        let mut screen = AutoStream::always(io::stdout());
        screen.write_all(&self.held[self.shown..])?;
        // Without a pager to give it to, there is no need to keep it.
        if self.program.is_none() {
            self.held.clear();
        }
        self.shown = self.held.len();
        screen.flush()
    }

    fn take_message(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.running.is_some() {
            return self.messages.write_all(bytes);
        }
        self.show()?;
        AutoStream::always(io::stderr()).write_all(bytes)
    }
}

/// One of the two streams, on its way through the pager.
struct Inlet(Rc<RefCell<Pager>>, fn(&mut Pager, &[u8]) -> io::Result<()>);

impl Write for Inlet {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        (self.1)(&mut self.0.borrow_mut(), bytes).and(Ok(bytes.len()))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Runs a command that was typed at the prompt, with its output paged if that is long.
pub(super) fn dispatch_paged(runner: &mut Runner, words: &[Word]) -> Result<()> {
    let command = words.first().and_then(|name| commands::find(&name.bytes).ok());
    let rows = match command.map(|command| command.paging) {
        Some(Paging::Always) => Some(0),
        Some(Paging::WhenLong) if runner.cx.wants_pager => Some(terminal_height()),
        _ => None,
    };
    let (Some(rows_left), Some(program), Some(width)) =
        (rows, pager_program(runner), runner.cx.printer.out.terminal)
    else {
        return commands::dispatch(&mut runner.cx, words);
    };

    let pager = Rc::new(RefCell::new(Pager {
        program: Some(program),
        running: None,
        rows_left,
        column: 0,
        width,
        held: Vec::new(),
        shown: 0,
        messages: Vec::new(),
        started: Instant::now(),
    }));
    let inlet = |take| Box::new(Inlet(pager.clone(), take));
    let screen = runner.cx.printer.out.send_to(Destination::Stream(inlet(Pager::take_output)));
    let messages = runner.cx.printer.err.send_to(inlet(Pager::take_message));
    let outcome = commands::dispatch(&mut runner.cx, words);
    runner.cx.printer.out.send_to(screen);
    runner.cx.printer.err.send_to(messages);

    let ended = end_paging(runner, &mut pager.borrow_mut());
    match outcome {
        // Leaving the pager early is no failure.
        Ok(()) | Err(Error::OutputClosed) => ended,
        failed => failed,
    }
}

fn end_paging(runner: &mut Runner, pager: &mut Pager) -> Result<()> {
    let Some(mut child) = pager.running.take() else { return Ok(pager.show()?) };
    drop(child.stdin.take());
    let status = wait_until_ended(runner, child)?;
    // A Ctrl-C that was typed in the pager was meant for that.
    runner.signals.forget_interrupt();
    runner.cx.printer.out.note_line_ended();
    AutoStream::always(io::stderr()).write_all(&pager.messages)?;

    if status.code().is_some_and(|code| platform::CANNOT_RUN.contains(&code)) {
        runner.cx.wants_pager = false;
        bail!(Invalid, "$PAGER cannot be run, so paging is now off; type the command again");
    }
    Ok(())
}

/// `$PAGER`, or else the first of the usual ones that the host has.
fn pager_program(runner: &Runner) -> Option<Command> {
    let is_installed = |name: &&str| {
        let path = env::var_os("PATH").unwrap_or_default();
        env::split_paths(&path).any(|folder| folder.join(name).is_file())
    };
    let line = match env::var_os("PAGER") {
        Some(line) => line,
        None => platform::USUAL_PAGERS.iter().copied().find(is_installed)?.into(),
    };
    if line.is_empty() || !runner.cx.host_allowed {
        return None;
    }

    let mut program = platform::program_command(line.as_encoded_bytes(), None);
    // Keep colours, and leave the last page on the screen.
    program.env("LESS", env::var_os("LESS").unwrap_or("FRX".into()));
    Some(program)
}
