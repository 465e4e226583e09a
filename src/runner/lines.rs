//! Reading a script a line at a time, and no further than has arrived.

use std::io::{Cursor, ErrorKind, Read};

use crate::base::text::Decoder;
use crate::base::{Cancel, MIB, Result, text};
use crate::commands::StandardInput;

use crate::base::host_file::Stream;

const LONGEST_LINE: u64 = 16 * MIB;
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";
/// The end-of-file mark that DOS editors add. It is dropped from the end of a script.
const CONTROL_Z: &[u8] = b"\x1a";

/// Fails if a line has too many bytes.
pub(super) fn check_length(length: usize) -> Result<()> {
    let most = LONGEST_LINE;
    ensure!(length as u64 <= most, Limit, "a line has at most {}", text::size(most));
    Ok(())
}

/// What to do before waiting for a line that has yet to arrive.
type BeforeWaiting<'a> = &'a mut dyn FnMut() -> Result<()>;

/// The lines of a script. They may end in LF, CR or CR LF.
pub struct Lines {
    input: Box<dyn Stream>,
    has_ended: bool,
    decoder: Decoder,
    /// What has been read and decoded.
    text: Vec<u8>,
    /// Where the next line starts in `text`.
    start: usize,
    /// How far `text` has been searched for that line's end.
    searched: usize,
    /// The last line ended in CR, so an LF that comes next belongs to it.
    is_after_return: bool,
    number: u64,
}

impl Lines {
    /// The lines of a file or a pipe.
    pub fn new(input: Box<dyn Stream>) -> Lines {
        Lines {
            input,
            has_ended: false,
            decoder: Decoder::default(),
            text: Vec::new(),
            start: 0,
            searched: 0,
            is_after_return: false,
            number: 0,
        }
    }

    /// The lines of a script in memory.
    pub fn from_bytes(bytes: &[u8]) -> Lines {
        Lines::new(Box::new(Cursor::new(bytes.to_vec())))
    }

    /// Hands over the unread input, for a command to read as data instead of as a script.
    pub fn into_data(self) -> StandardInput {
        if self.input.is_terminal() {
            StandardInput::Terminal
        } else {
            StandardInput::Unread(self.input)
        }
    }

    /// Makes the line numbers start at `number + 1`.
    pub fn numbered_after(self, number: u64) -> Lines {
        Lines { number, ..self }
    }

    /// The number of the line last returned, or being read.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// The next line without its ending, or `None` at the end of the script.
    pub fn next(
        &mut self,
        cancel: &Cancel,
        before_waiting: BeforeWaiting,
    ) -> Result<Option<Vec<u8>>> {
        self.number += 1;
        loop {
            if let Some(ending) = self.find_line_end()? {
                let line = self.line_so_far().to_vec();
                self.searched += 1;
                self.start = self.searched;
                self.is_after_return = ending == b'\r';
                return Ok(Some(line));
            }
            if self.has_ended {
                return Ok(self.take_unended_line());
            }
            self.read_more(cancel, before_waiting)?;
        }
    }

    /// Moves `searched` on to the byte that ends the line, and returns that if it has arrived.
    fn find_line_end(&mut self) -> Result<Option<u8>> {
        if self.is_after_return
            && let Some(next) = self.text.get(self.start)
        {
            if *next == b'\n' {
                self.start += 1;
            }
            self.searched = self.start;
            self.is_after_return = false;
        }

        let unsearched = &self.text[self.searched..];
        let found = unsearched.iter().position(|byte| matches!(byte, b'\n' | b'\r' | 0));
        self.searched += found.unwrap_or(unsearched.len());

        let ending = self.text.get(self.searched).copied();
        if ending == Some(0) {
            bail!(Invalid, "has a NUL byte, so it is not a script; an image goes after `fsdive`");
        }
        check_length(self.searched - self.start)?;
        Ok(ending)
    }

    fn line_so_far(&self) -> &[u8] {
        let line = &self.text[self.start..self.searched];
        line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line)
    }

    /// Takes what follows the last line ending, if anything does.
    fn take_unended_line(&mut self) -> Option<Vec<u8>> {
        let line = self.line_so_far();
        let line = line.strip_suffix(CONTROL_Z).unwrap_or(line).to_vec();
        self.start = self.searched;

        if line.is_empty() {
            self.number -= 1;
            return None;
        }
        Some(line)
    }

    fn read_more(&mut self, cancel: &Cancel, before_waiting: BeforeWaiting) -> Result<()> {
        if !self.input.is_ready() {
            before_waiting()?;
        }

        let mut chunk = [0; 8 * 1024];
        let count = match self.input.read(&mut chunk) {
            Err(error) if error.kind() == ErrorKind::Interrupted => return cancel.check(),
            // A wait that is cancelled ends in an error of its own.
            Err(error) => return cancel.check().and(Err(error.into())),
            Ok(count) => count,
        };
        self.has_ended = count == 0;

        // Drop the lines that have been returned.
        self.text.drain(..self.start);
        self.searched -= self.start;
        self.start = 0;
        self.decoder.decode(&chunk[..count], &mut self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn all(mut lines: Lines) -> Result<Vec<String>> {
        let mut found = Vec::new();
        while let Some(line) = lines.next(&Cancel::default(), &mut || Ok(()))? {
            found.push(format!("{} {}", lines.number(), text::escape(&line)));
        }
        Ok(found)
    }

    #[test]
    fn every_line_ending_is_understood() {
        let lines = Lines::from_bytes(b"\xef\xbb\xbfa\r\nb\rc\n\nd\x1a");
        assert_eq!(all(lines).unwrap(), ["1 a", "2 b", "3 c", "4 ", "5 d"]);
    }

    impl Stream for std::io::Chain<&[u8], &[u8]> {}

    #[test]
    fn an_ending_may_arrive_in_two_pieces() {
        let pieces = b"one\r".chain(&b"\ntwo\n"[..]);
        assert_eq!(all(Lines::new(Box::new(pieces))).unwrap(), ["1 one", "2 two"]);
    }

    #[test]
    fn a_nul_byte_shows_that_it_is_no_script() {
        let error = all(Lines::from_bytes(b"pwd\nab\0")).unwrap_err();
        assert!(error.to_string().starts_with("has a NUL byte"));
    }
}
