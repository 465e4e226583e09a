//! One word of a command line, and the things that it can be read as.

use smallvec::SmallVec;

use crate::base::{Error, InodeNo, Result, text};
use crate::session::ImagePath;
use crate::session::glob::Letter;

/// A word with its quotes taken off. It remembers which bytes they covered, because a quoted `*`
/// is no wildcard and a quoted `-` starts no option.
#[derive(Clone, Debug, Default)]
pub struct Word {
    pub bytes: Vec<u8>,
    /// For each byte, whether it was quoted.
    pub quoted: SmallVec<[bool; 32]>,
    /// The inode, if it starts with an unquoted `<12>`.
    pub inode: Option<InodeNo>,
    /// Where it starts in its line.
    pub position: usize,
}

impl Word {
    /// A word typed without any quoting.
    pub fn unquoted(bytes: &[u8]) -> Word {
        let mut word = Word::default();
        word.push(bytes, false);
        word
    }

    /// Adds bytes at the end.
    pub fn push(&mut self, bytes: &[u8], quoted: bool) {
        self.bytes.extend_from_slice(bytes);
        self.quoted.resize(self.bytes.len(), quoted);
    }

    /// The word from byte `start` on, such as the value in `--type=v6`.
    pub(super) fn tail(&self, start: usize) -> Word {
        Word {
            bytes: self.bytes[start..].to_vec(),
            quoted: self.quoted[start..].into(),
            inode: None,
            position: self.position,
        }
    }

    /// Each byte with its quoting, as patterns take them.
    pub fn letters(&self) -> Vec<Letter> {
        self.bytes.iter().copied().zip(self.quoted.iter().copied()).collect()
    }

    /// Whether it has an unquoted `*`, `?` or `[`.
    pub fn has_wildcards(&self) -> bool {
        let mut letters = self.bytes.iter().zip(&self.quoted);
        letters.any(|(byte, quoted)| !quoted && matches!(byte, b'*' | b'?' | b'['))
    }

    /// Whether it starts with this byte, unquoted.
    pub fn starts_unquoted(&self, byte: u8) -> bool {
        self.bytes.first() == Some(&byte) && self.quoted.first() == Some(&false)
    }

    /// The word as a path in the image, with no wildcards expanded.
    pub fn as_path(&self) -> ImagePath {
        ImagePath { start: self.inode, text: self.bytes.clone() }
    }

    /// The word as a number such as `4096`, `0x1000` or `4K`.
    pub fn number(&self) -> Result<u64> {
        text::parse_number(&self.bytes)
    }

    /// The word as a number that may have a sign.
    pub fn signed(&self) -> Result<i64> {
        let digits = match self.bytes.as_slice() {
            [b'-' | b'+', digits @ ..] => digits,
            digits => digits,
        };
        let size = i64::try_from(text::parse_number(digits)?).map_err(|_| self.too_large())?;
        Ok(if self.bytes.starts_with(b"-") { -size } else { size })
    }

    /// The word as a number that fits 32 bits.
    pub fn small_number(&self) -> Result<u32> {
        u32::try_from(self.number()?).map_err(|_| self.too_large())
    }

    /// The word as permission bits, such as `644`.
    pub fn octal(&self) -> Result<u64> {
        if let Ok(digits) = str::from_utf8(&self.bytes)
            && let Ok(mode) = u64::from_str_radix(digits.trim_start_matches("0o"), 8)
        {
            return Ok(mode);
        }
        bail!(Invalid, "{} is not an octal mode, such as 644", text::quoted(&self.bytes))
    }

    fn too_large(&self) -> Error {
        error!(Invalid, "{} is too large a number", text::quoted(&self.bytes))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_word_reads_as_each_kind_of_number() {
        assert_eq!(Word::unquoted(b"-4K").signed().unwrap(), -4096);
        assert_eq!(Word::unquoted(b"+7").signed().unwrap(), 7);
        assert_eq!(Word::unquoted(b"0o644").octal().unwrap(), 0o644);
        assert!(Word::unquoted(b"8").octal().is_err());
        assert!(Word::unquoted(b"4G").small_number().is_err());
    }
}
