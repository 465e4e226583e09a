//! Where results go: the terminal, a pipe, or a file in the image.

use std::fmt::{self, Display};
use std::io::{self, Write};

use serde_json::{Map, Value};

use super::held::Held;
use super::paint::{Paint, Painted};
use super::plain_text::{fold, harmless, json_line, labelled, wrap};
use crate::base::{Cancel, Environment, Error, Result, Words};

/// How much output is gathered before it is written.
const BUFFER_BYTES: usize = 64 * 1024;

/// The views are laid out for this many columns.
const USUAL_WIDTH: usize = 80;

/// What takes the bytes of an [`Output`].
pub enum Destination {
    /// A terminal, a pipe, or anything else that can be written.
    Stream(Box<dyn Write>),
    Held(Held),
}

impl Destination {
    fn write_all(&mut self, bytes: &[u8]) -> Result<()> {
        let written = match self {
            Destination::Stream(stream) => stream.write_all(bytes).and_then(|()| stream.flush()),
            Destination::Held(held) => return held.add(bytes),
        };

        written.map_err(|error| match error.kind() {
            io::ErrorKind::BrokenPipe => Error::OutputClosed,
            io::ErrorKind::Interrupted => Error::Interrupted,
            _ => Error::from(error).about("cannot write the output"),
        })
    }
}

/// A buffered stream of results, which knows what its reader can take.
pub struct Output {
    destination: Destination,
    cancel: Cancel,
    buffer: Vec<u8>,
    pub color: bool,
    /// The columns of the terminal, if it is one.
    pub terminal: Option<usize>,
    /// Whether it is a lesson's handout, which has the errors and notices between the results.
    pub is_handout: bool,
    /// Whether reports are to be JSON. `Report::render` makes the choice.
    pub json: bool,
    /// What every JSON line gets besides its own fields.
    pub(super) labels: Map<String, Value>,
    /// Those of the open file system.
    pub words: Words,
    /// Whether the last byte written was not a newline.
    mid_line: bool,
}

impl Output {
    /// Plain text to `destination`. Long output stops when the environment cancels the command.
    pub fn new(destination: Destination, environment: &Environment) -> Output {
        Output {
            destination,
            cancel: environment.cancel.clone(),
            buffer: Vec::new(),
            color: false,
            terminal: None,
            is_handout: false,
            json: false,
            labels: Map::new(),
            words: Words::UNIX,
            mid_line: false,
        }
    }

    /// Output that is kept, for [`Output::into_text`].
    pub fn kept(environment: &Environment) -> Output {
        Output::new(Destination::Held(Held::new(u64::MAX, environment)), environment)
    }

    /// All that has been written, if it was kept.
    pub fn into_text(self) -> Result<String> {
        let mut text = Vec::new();
        if let Destination::Held(held) = self.into_destination()? {
            held.each_chunk(|chunk| {
                text.extend_from_slice(chunk);
                Ok(())
            })?;
        }
        Ok(String::from_utf8_lossy(&text).into_owned())
    }

    /// How wide text may be before it is wrapped.
    pub fn width(&self) -> usize {
        self.terminal.unwrap_or(USUAL_WIDTH).clamp(40, 100)
    }

    /// `text` in this colour, if colour is on.
    pub fn paint<T: Display>(&self, paint: Paint, text: T) -> Painted<T> {
        paint.on(text, self.color)
    }

    /// Writes out what is buffered. If that fails, it is dropped.
    pub fn flush(&mut self) -> Result<()> {
        if self.buffer.is_empty() {
            return Ok(());
        }
        let written = self.destination.write_all(&self.buffer);
        self.buffer.clear();
        written
    }

    /// Sends all further output elsewhere, and returns where it went before.
    pub fn send_to(&mut self, destination: Destination) -> Destination {
        std::mem::replace(&mut self.destination, destination)
    }

    /// Passes on what another `Output` has written for the same reader.
    pub fn relay(&mut self, bytes: &[u8]) -> Result<()> {
        self.buffer.extend_from_slice(bytes);
        self.after_writing()
    }

    /// Flushes, and gives the destination back.
    pub fn into_destination(mut self) -> Result<Destination> {
        self.flush()?;
        Ok(self.destination)
    }

    /// Follows each addition to the buffer, and flushes it when it is time.
    fn after_writing(&mut self) -> Result<()> {
        if let Some(last) = self.buffer.last() {
            self.mid_line = *last != b'\n';
        }

        // A person at a terminal sees each line as it comes, and can stop the flow at once.
        if self.buffer.len() >= BUFFER_BYTES || self.terminal.is_some() {
            self.flush()?;
            self.cancel.check()?;
        }
        Ok(())
    }

    /// What `write!` and `writeln!` call.
    pub fn write_fmt(&mut self, arguments: fmt::Arguments) -> Result<()> {
        match self.terminal {
            // On a narrow terminal, whole lines break between words.
            Some(width @ ..USUAL_WIDTH) if !self.mid_line => {
                for piece in arguments.to_string().split_inclusive('\n') {
                    match piece.strip_suffix('\n') {
                        Some(line) if line.len() > width => {
                            writeln!(self.buffer, "{}", fold(line, width))?
                        }
                        _ => self.buffer.extend_from_slice(piece.as_bytes()),
                    }
                }
            }
            _ => self.buffer.write_fmt(arguments)?,
        }
        self.after_writing()
    }

    /// Prints one line.
    pub fn line(&mut self, line: impl Display) -> Result<()> {
        writeln!(self, "{line}")
    }

    /// The same for text that needs no formatting, which is quicker.
    pub fn plain_line(&mut self, line: &str) -> Result<()> {
        if self.terminal.is_some() {
            return self.line(line);
        }
        self.buffer.extend_from_slice(line.as_bytes());
        self.relay(b"\n")
    }

    /// Prints one line in bold.
    pub fn heading(&mut self, line: impl Display) -> Result<()> {
        self.line(self.paint(Paint::Strong, line))
    }

    /// Prose after `lead`, wrapped and with later lines indented by `indent`.
    pub fn paragraph(&mut self, lead: impl Display, indent: usize, prose: &str) -> Result<()> {
        let lines = wrap(prose.split(' '), self.width().saturating_sub(indent));
        writeln!(self, "{lead}{}", lines.join(&format!("\n{:indent$}", "")))
    }

    /// Prints one line of JSON.
    pub fn object(&mut self, value: &Value) -> Result<()> {
        writeln!(self.buffer, "{}", json_line(&labelled(value, &self.labels)))?;
        self.after_writing()
    }

    /// The contents of a file: exact off a terminal, and harmless on one.
    pub fn contents(&mut self, bytes: &[u8]) -> Result<()> {
        if self.terminal.is_some() {
            return self.relay(harmless(bytes).as_bytes());
        }
        if bytes.len() < BUFFER_BYTES {
            self.buffer.extend_from_slice(bytes);
            return self.after_writing();
        }

        // Large pieces go straight out, without a copy into the buffer.
        self.mid_line = !bytes.ends_with(b"\n");
        self.cancel.check()?;
        self.flush()?;
        self.destination.write_all(bytes)
    }

    /// Records that something else has ended the line, as a terminal does when it echoes Enter.
    pub fn note_line_ended(&mut self) {
        self.mid_line = false;
    }

    /// Ends a line that output left open, before a prompt.
    pub fn finish_line(&mut self) -> Result<()> {
        if self.mid_line { self.line("") } else { Ok(()) }
    }
}
