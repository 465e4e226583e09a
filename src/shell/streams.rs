//! The three standard streams, real or captured.

use std::fs::File;
use std::io::{self, IsTerminal};

use anstream::AutoStream;

use super::platform;
use super::progress::ProgressBar;
use crate::base::Environment;
use crate::base::host_file::Stream;
use crate::host::waiting::{CancellableReader, CancellableWriter};
use crate::runner::lines::Lines;
use crate::tools::text::Characters;
use crate::view::diagnostics::Diagnostics;
use crate::view::{Destination, Excerpt, Output, Printer};

/// Where commands come from, and where their results and errors go.
pub struct Streams {
    pub input: Lines,
    pub printer: Printer,
    /// The input is a terminal.
    pub has_keyboard: bool,
    /// These are the process's own, and so are its signals.
    pub is_process: bool,
}

impl Streams {
    /// This process's own streams.
    pub fn standard(environment: &Environment) -> Streams {
        let input = match platform::standard_input() {
            Some(file) => {
                Lines::new(Box::new(CancellableReader { file, cancel: environment.cancel.clone() }))
            }
            None => Lines::new(Box::new(io::stdin())),
        };

        let mut err = Diagnostics::new(Box::new(AutoStream::always(io::stderr())));
        err.terminal = io::stderr().is_terminal();
        if err.terminal {
            err.gauge = Some(Box::new(ProgressBar::default()));
        }

        Streams {
            input,
            printer: Printer::new(standard_output(environment), err),
            has_keyboard: IsTerminal::is_terminal(&io::stdin()),
            is_process: true,
        }
    }

    /// Streams in memory.
    pub fn captured(
        input: &[u8],
        stdout: &Excerpt,
        stderr: &Excerpt,
        environment: &Environment,
    ) -> Streams {
        let out = Output::new(Destination::Stream(Box::new(stdout.clone())), environment);
        let err = Diagnostics::new(Box::new(stderr.clone()));
        Streams {
            input: Lines::from_bytes(input),
            printer: Printer::new(out, err),
            has_keyboard: false,
            is_process: false,
        }
    }
}

fn standard_output(environment: &Environment) -> Output {
    if io::stdout().is_terminal() {
        // anstream translates colours for the consoles that need it.
        let console = Box::new(AutoStream::always(io::stdout()));
        let mut out = Output::new(Destination::Stream(console), environment);
        out.terminal = Some(terminal_width());
        return out;
    }

    match platform::standard_output() {
        Some(file) => output_to_file(file, environment),
        None => Output::new(Destination::Stream(Box::new(io::stdout())), environment),
    }
}

/// Output to a file or a pipe. Ctrl-C stops it even while the pipe is full.
pub fn output_to_file(file: File, environment: &Environment) -> Output {
    let writer = CancellableWriter::new(file, environment.cancel.clone());
    Output::new(Destination::Stream(Box::new(writer)), environment)
}

/// How many columns the terminal has now.
pub fn terminal_width() -> usize {
    terminal_size::terminal_size().map_or(80, |(width, _)| width.0.into())
}

/// How many rows it has.
pub fn terminal_height() -> usize {
    terminal_size::terminal_size().map_or(24, |(_, height)| height.0.into())
}

/// Whether the user's settings allow colour on a terminal.
pub fn wants_color() -> bool {
    let setting = |name| std::env::var_os(name).unwrap_or_default();
    setting("NO_COLOR").is_empty() && setting("TERM") != "dumb"
}

/// What a character is in the user's locale. Windows has no such setting, and uses Unicode.
pub fn characters() -> Characters {
    let mut settings =
        ["LC_ALL", "LC_CTYPE", "LANG"].into_iter().filter_map(|name| std::env::var(name).ok());
    let is_utf8 = match settings.find(|setting| !setting.is_empty()) {
        Some(locale) => locale.to_ascii_lowercase().replace('-', "").contains("utf8"),
        None => cfg!(windows),
    };
    if is_utf8 { Characters::Utf8 } else { Characters::Bytes }
}

/// This is read only if the standard input cannot be had as a file. Any read of it may wait.
impl Stream for io::Stdin {
    fn is_ready(&self) -> bool {
        false
    }
}
