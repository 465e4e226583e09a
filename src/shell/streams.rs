//! The three standard streams, real or captured.

use std::cell::RefCell;
use std::io::{self, IsTerminal, Write};
use std::rc::Rc;

use super::script::Lines;
use crate::base::platform;
use crate::view::diagnostics::Diagnostics;
use crate::view::{Destination, Output};

pub struct Streams {
    pub input: Lines,
    pub out: Output,
    pub err: Diagnostics,
    /// The input is a terminal.
    pub keyboard: bool,
    /// These are the process's own, and so are its signals.
    pub is_process: bool,
}

#[derive(Clone, Default)]
pub struct Capture(Rc<RefCell<Vec<u8>>>);

impl Capture {
    pub fn take(&self) -> Vec<u8> {
        self.0.take()
    }
}

impl Write for Capture {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.borrow_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub fn terminal_width() -> usize {
    terminal_size::terminal_size().map_or(80, |(width, _)| width.0.into())
}

pub fn wants_color() -> bool {
    let setting = |name| std::env::var_os(name).unwrap_or_default();
    setting("NO_COLOR").is_empty() && setting("TERM") != "dumb"
}

impl Streams {
    pub fn standard() -> Streams {
        let terminal = io::stdout().is_terminal();
        // On a terminal, anstream translates colours for the consoles that need it.
        let mut out = Output::new(match platform::standard_output() {
            _ if terminal => {
                Destination::Stream(Box::new(anstream::AutoStream::always(io::stdout())))
            }
            Some(file) => Destination::File(file),
            None => Destination::Stream(Box::new(io::stdout())),
        });
        out.terminal = terminal.then(terminal_width);
        let mut err = Diagnostics::new(Box::new(anstream::AutoStream::always(io::stderr())));
        err.terminal = io::stderr().is_terminal();
        let input = platform::standard_input()
            .map_or_else(|| Lines::from_stream(Box::new(io::stdin())), Lines::from_file);
        Streams { input, out, err, keyboard: io::stdin().is_terminal(), is_process: true }
    }

    pub fn captured(input: &[u8], stdout: &Capture, stderr: &Capture) -> Streams {
        Streams {
            input: Lines::from_bytes(input),
            out: Output::new(Destination::Stream(Box::new(stdout.clone()))),
            err: Diagnostics::new(Box::new(stderr.clone())),
            keyboard: false,
            is_process: false,
        }
    }
}
