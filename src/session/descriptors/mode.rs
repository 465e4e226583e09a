//! The modes that a file can be opened in, which are those of C's `fopen`.

use crate::base::{Result, text};

errors! {
    enum Fault {
        Invalid NotAMode { word: Vec<u8> }
            => "{} is not a mode; they are r, r+, w, w+, wx, w+x, a and a+", text::quoted(word);
    }
}

/// One of r, r+, w, w+, wx, w+x, a and a+.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct OpenMode {
    pub(super) purpose: Purpose,
    /// The `+`: both reading and writing.
    both_ways: bool,
}

/// The letter of a mode.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// The file must exist.
    Read,
    /// The file is created, or emptied.
    Write,
    /// The file is created, and must not exist yet: the `O_EXCL` of `open`.
    Create,
    /// The file is created if need be, and every write goes to its end.
    Append,
}

impl OpenMode {
    /// The mode for a file that exists: r, or if `writable` r+.
    pub fn existing(writable: bool) -> OpenMode {
        OpenMode { purpose: Purpose::Read, both_ways: writable }
    }

    /// Reads a mode. A `b`, for binary, is allowed and means nothing, as on Unix.
    pub fn parse(word: &[u8]) -> Result<OpenMode> {
        let mut letters = word.to_vec();
        letters.retain(|letter| *letter != b'b');

        let purpose = match &letters[..] {
            b"r" | b"r+" => Purpose::Read,
            b"w" | b"w+" => Purpose::Write,
            b"wx" | b"w+x" | b"wx+" => Purpose::Create,
            b"a" | b"a+" => Purpose::Append,
            _ => bail!(Fault::NotAMode { word: word.to_vec() }),
        };
        Ok(OpenMode { purpose, both_ways: letters.contains(&b'+') })
    }

    /// The mode as `fopen` spells it.
    pub fn name(self) -> &'static str {
        match self.purpose {
            Purpose::Read if self.both_ways => "r+",
            Purpose::Read => "r",
            Purpose::Write if self.both_ways => "w+",
            Purpose::Write => "w",
            Purpose::Create if self.both_ways => "w+x",
            Purpose::Create => "wx",
            Purpose::Append if self.both_ways => "a+",
            Purpose::Append => "a",
        }
    }

    /// Whether the file may be read.
    pub fn reads(self) -> bool {
        self.both_ways || self.purpose == Purpose::Read
    }

    /// Whether the file may be written.
    pub fn writes(self) -> bool {
        self.both_ways || self.purpose != Purpose::Read
    }

    /// Whether every write goes to the end of the file, wherever the offset is.
    pub fn appends(self) -> bool {
        self.purpose == Purpose::Append
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn modes_mean_what_they_do_in_c() {
        for (word, name, reads, writes, appends) in [
            ("r", "r", true, false, false),
            ("rb+", "r+", true, true, false),
            ("wb", "w", false, true, false),
            ("w+", "w+", true, true, false),
            ("wbx", "wx", false, true, false),
            ("w+x", "w+x", true, true, false),
            ("a", "a", false, true, true),
            ("a+b", "a+", true, true, true),
        ] {
            let mode = OpenMode::parse(word.as_bytes()).unwrap();
            assert_eq!(mode.name(), name);
            assert_eq!((mode.reads(), mode.writes(), mode.appends()), (reads, writes, appends));
        }
    }

    #[test]
    fn other_words_are_refused() {
        for word in ["", "b", "+", "rw", "r++", "R", "rx", "x"] {
            assert!(OpenMode::parse(word.as_bytes()).is_err(), "{word}");
        }
    }
}
