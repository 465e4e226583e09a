//! Where results go: the terminal, a pipe, or a file in the image.

use std::fmt::{self, Display};
use std::fs::File;
use std::io::{self, Write};

use tempfile::SpooledTempFile;

use super::paint::{Paint, Painted};
use crate::base::{Error, KIB, Result, interrupt, platform, text};

const BUFFER_BYTES: usize = 64 * KIB as usize;

pub enum Destination {
    /// One whose writes can be stopped by Ctrl-C.
    File(File),
    Stream(Box<dyn Write>),
    /// Held for a file in the image, up to this many more bytes.
    Held(SpooledTempFile, u64),
}

pub struct Output {
    sink: Destination,
    buffer: Vec<u8>,
    pub color: bool,
    /// The columns of the terminal, if it is one.
    pub terminal: Option<usize>,
    pub json: bool,
    mid_line: bool,
    widened: bool,
}

impl Output {
    pub fn new(sink: Destination) -> Output {
        Output {
            sink,
            buffer: Vec::new(),
            color: false,
            terminal: None,
            json: false,
            mid_line: false,
            widened: false,
        }
    }

    /// How wide text may be before it is wrapped.
    pub fn width(&self) -> usize {
        self.terminal.unwrap_or(80).clamp(40, 100)
    }

    pub fn paint<T: Display>(&self, paint: Paint, text: T) -> Painted<T> {
        paint.on(text, self.color)
    }

    fn emit(sink: &mut Destination, bytes: &[u8]) -> Result<()> {
        let written = match sink {
            Destination::File(file) => crate::base::waiting::write_all(
                file,
                bytes,
                &crate::base::interrupt::global().cancel,
            ),
            Destination::Stream(stream) => stream.write_all(bytes).and_then(|()| stream.flush()),
            Destination::Held(file, room) => {
                *room = room
                    .checked_sub(bytes.len() as u64)
                    .ok_or_else(|| error!(Full, "the output is larger than the disk"))?;
                file.write_all(bytes)
            }
        };
        written.map_err(|error| match error.kind() {
            io::ErrorKind::BrokenPipe => Error::OutputClosed,
            io::ErrorKind::Interrupted => Error::Interrupted,
            _ => Error::from(error).about("cannot write the output"),
        })
    }

    pub fn flush(&mut self) -> Result<()> {
        let written = if self.buffer.is_empty() {
            Ok(())
        } else {
            Output::emit(&mut self.sink, &self.buffer)
        };
        self.buffer.clear();
        written
    }

    pub fn into_sink(mut self) -> Result<Destination> {
        self.flush().map(|()| self.sink)
    }

    fn wrote(&mut self) -> Result<()> {
        self.mid_line = self.buffer.last().map_or(self.mid_line, |last| *last != b'\n');
        // A person at a terminal sees each line as it comes, and can stop the flow at once.
        if self.buffer.len() >= BUFFER_BYTES || self.terminal.is_some() {
            self.flush()?;
            interrupt::check()?;
        }
        Ok(())
    }

    /// What `write!` and `writeln!` call.
    pub fn write_fmt(&mut self, arguments: fmt::Arguments) -> Result<()> {
        self.buffer.write_fmt(arguments)?;
        self.wrote()
    }

    pub fn line(&mut self, line: impl Display) -> Result<()> {
        writeln!(self, "{line}")
    }

    pub fn heading(&mut self, line: impl Display) -> Result<()> {
        self.line(self.paint(Paint::Strong, line))
    }

    /// Prose after `lead`, wrapped and with later lines indented by `indent`.
    pub fn paragraph(&mut self, lead: impl Display, indent: usize, prose: &str) -> Result<()> {
        let lines = super::wrap(prose.split(' '), self.width().saturating_sub(indent));
        writeln!(self, "{lead}{}", lines.join(&format!("\n{:indent$}", "")))
    }

    pub fn object(&mut self, value: &serde_json::Value) -> Result<()> {
        self.line(json_line(value))
    }

    /// A reporting command's one result: `key` in JSON, and bare otherwise.
    pub fn result(
        &mut self,
        key: &str,
        value: impl Display + Into<serde_json::Value>,
    ) -> Result<()> {
        if self.json {
            self.object(&serde_json::json!({ key: value.into() }))
        } else {
            self.line(value)
        }
    }

    /// The contents of a file: exact off a terminal, and harmless on one.
    pub fn contents(&mut self, bytes: &[u8]) -> Result<()> {
        if self.terminal.is_some() {
            return write!(self, "{}", harmless(bytes));
        }
        if bytes.len() < BUFFER_BYTES {
            self.buffer.extend_from_slice(bytes);
            return self.wrote();
        }
        self.mid_line = !bytes.ends_with(b"\n");
        self.prepare_for_bulk()?;
        Output::emit(&mut self.sink, bytes)
    }

    fn prepare_for_bulk(&mut self) -> Result<()> {
        if let (Destination::File(file), false) =
            (&self.sink, std::mem::replace(&mut self.widened, true))
        {
            platform::widen_pipe(file);
        }
        interrupt::check().and_then(|()| self.flush())
    }

    pub fn note_line_ended(&mut self) {
        self.mid_line = false;
    }

    /// Ends a line that output left open, before a prompt.
    pub fn finish_line(&mut self) -> Result<()> {
        if self.mid_line { self.line("") } else { Ok(()) }
    }
}

/// Keeps tabs and line ends, and shows whatever else could drive a terminal as an escape.
pub fn harmless(bytes: &[u8]) -> String {
    if let Ok(plain) = str::from_utf8(bytes)
        && bytes.iter().all(|byte| matches!(byte, b' '..=b'~' | b'\n'))
    {
        return plain.to_owned();
    }
    let mut shown = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        let mut characters = chunk.valid().chars().peekable();
        while let Some(c) = characters.next() {
            match c {
                '\r' if characters.peek() == Some(&'\n') => {}
                c if text::is_unsafe(c) && !matches!(c, '\n' | '\t') => {
                    shown.push_str(&text::escape(c.encode_utf8(&mut [0; 4]).as_bytes()))
                }
                c => shown.push(c),
            }
        }
        text::push_hex_escapes(&mut shown, chunk.invalid());
    }
    shown
}

/// JSON leaves DEL and the C1 controls bare, though a terminal obeys them.
pub fn json_line(value: &serde_json::Value) -> String {
    let line = value.to_string();
    if line.bytes().all(|byte| byte < 0x7f) {
        return line;
    }
    line.chars()
        .map(
            |c| if text::is_unsafe(c) { format!("\\u{:04x}", u32::from(c)) } else { c.to_string() },
        )
        .collect()
}
