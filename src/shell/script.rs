//! Reading a script a line at a time, however it was saved, and no further than has arrived.

use std::fs::File;
use std::io::{Cursor, ErrorKind, Read};

use crate::base::{MIB, Result, interrupt, platform, text};

const LONGEST_LINE: u64 = 16 * MIB;
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";
/// DOS editors end a file with it.
const CONTROL_Z: u8 = 0x1a;

#[derive(Clone, Copy)]
enum Encoding {
    Bytes,
    /// UTF-16 or UTF-32.
    Wide {
        unit: usize,
        big_endian: bool,
    },
}

enum Input {
    File(File),
    Memory(Cursor<Vec<u8>>),
    Stream(Box<dyn Read>),
}

pub struct Lines {
    input: Input,
    /// Known once the first few bytes are.
    encoding: Option<Encoding>,
    undecoded: Vec<u8>,
    text: Vec<u8>,
    /// Where the next line starts in `text`, and how far it has been searched for its end.
    start: usize,
    searched: usize,
    after_return: bool,
    ended: bool,
    number: u64,
}

/// By the byte-order mark, or else by the zeros that wide text has beside its first letter.
fn detect(start: &[u8]) -> Encoding {
    match start {
        [0xff, 0xfe, 0, 0, ..] | [1..=0xff, 0, 0, 0, ..] => {
            Encoding::Wide { unit: 4, big_endian: false }
        }
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=0xff, ..] => {
            Encoding::Wide { unit: 4, big_endian: true }
        }
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => Encoding::Wide { unit: 2, big_endian: false },
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => Encoding::Wide { unit: 2, big_endian: true },
        _ => Encoding::Bytes,
    }
}

impl Lines {
    fn new(input: Input) -> Lines {
        Lines {
            input,
            encoding: None,
            undecoded: Vec::new(),
            text: Vec::new(),
            start: 0,
            searched: 0,
            after_return: false,
            ended: false,
            number: 0,
        }
    }

    pub fn from_file(file: File) -> Lines {
        Lines::new(Input::File(file))
    }

    pub fn from_bytes(bytes: &[u8]) -> Lines {
        Lines::new(Input::Memory(Cursor::new(bytes.to_vec())))
    }

    pub fn from_stream(stream: Box<dyn Read>) -> Lines {
        Lines::new(Input::Stream(stream))
    }

    pub fn numbered_after(self, number: u64) -> Lines {
        Lines { number, ..self }
    }

    /// Of the line last returned, or being read.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// `before_waiting` is called if the next line has yet to arrive.
    pub fn next(
        &mut self,
        before_waiting: &mut dyn FnMut() -> Result<()>,
    ) -> Result<Option<Vec<u8>>> {
        self.number += 1;
        loop {
            if self.after_return && self.start < self.text.len() {
                self.after_return = false;
                self.start += usize::from(self.text[self.start] == b'\n');
                self.searched = self.start;
            }
            let found = self.text[self.searched..]
                .iter()
                .position(|byte| matches!(byte, b'\n' | b'\r' | 0));
            self.searched = found.map_or(self.text.len(), |index| self.searched + index);
            let ending = self.text.get(self.searched).copied();
            ensure!(
                ending != Some(0),
                Invalid,
                "has a NUL byte, so it is not a script; an image goes after `fsdive`"
            );
            ensure!(
                (self.searched - self.start) as u64 <= LONGEST_LINE,
                Limit,
                "a line has at most {}",
                text::size(LONGEST_LINE)
            );
            if ending.is_none() && !self.ended {
                self.read_more(before_waiting)?;
                continue;
            }
            let line = &self.text[self.start..self.searched];
            let line = line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line);
            let line = line
                .strip_suffix(&[CONTROL_Z])
                .filter(|_| ending.is_none())
                .unwrap_or(line)
                .to_vec();
            if ending.is_none() && line.is_empty() {
                self.number -= 1;
                return Ok(None);
            }
            self.searched += usize::from(ending.is_some());
            (self.start, self.after_return) = (self.searched, ending == Some(b'\r'));
            return Ok(Some(line));
        }
    }

    fn read_more(&mut self, before_waiting: &mut dyn FnMut() -> Result<()>) -> Result<()> {
        let reader: &mut dyn Read = match &mut self.input {
            Input::Memory(bytes) => bytes,
            Input::File(file) => {
                if !platform::input_ready(file, 0) {
                    before_waiting()?;
                    while !platform::input_ready(file, 500) {
                        interrupt::check()?;
                    }
                }
                file
            }
            Input::Stream(stream) => before_waiting().map(|()| stream)?,
        };
        let mut chunk = [0; 32 * 1024];
        let count = match reader.read(&mut chunk) {
            Err(error) if error.kind() == ErrorKind::Interrupted => return interrupt::check(),
            other => other?,
        };
        self.ended = count == 0;
        self.undecoded.extend_from_slice(&chunk[..count]);
        self.text.drain(..self.start);
        (self.searched, self.start) = (self.searched - self.start, 0);
        self.decode()
    }

    fn decode(&mut self) -> Result<()> {
        let certain = self.ended
            || self.undecoded.len() >= 4
            || matches!(self.undecoded[..], [1..=0xfd, 1..=0xfd, ..]);
        self.encoding = self.encoding.or_else(|| certain.then(|| detect(&self.undecoded)));
        let (unit, big_endian) = match self.encoding {
            None => return Ok(()),
            Some(Encoding::Bytes) => {
                self.text.append(&mut self.undecoded);
                return Ok(());
            }
            Some(Encoding::Wide { unit, big_endian }) => (unit, big_endian),
        };
        let value = |bytes: &[u8]| {
            let shift_in = |value: u32, byte: &u8| value << 8 | u32::from(*byte);
            if big_endian {
                bytes.iter().fold(0, shift_in)
            } else {
                bytes.iter().rev().fold(0, shift_in)
            }
        };
        let mut units: Vec<u32> = self.undecoded.chunks_exact(unit).map(value).collect();
        // The other half of a surrogate pair may be on its way.
        units.pop_if(|last| (0xd800..0xdc00).contains(last));
        self.undecoded.drain(..units.len() * unit);
        let decoded: Option<String> = match unit {
            2 => {
                char::decode_utf16(units.iter().map(|unit| *unit as u16)).map(|c| c.ok()).collect()
            }
            _ => units.into_iter().map(char::from_u32).collect(),
        };
        let decoded = decoded.filter(|_| !self.ended || self.undecoded.is_empty());
        self.text.extend(
            decoded.ok_or_else(|| error!(Invalid, "is not valid UTF-{}", 8 * unit))?.bytes(),
        );
        Ok(())
    }
}
