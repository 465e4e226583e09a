//! Joining a line that ends in a backslash to the next.

use super::lines::check_length;
use super::parser::quoting::{Quoted, Quoting};
use super::parser::{self, Variables};
use crate::base::{Cancel, Result};

/// The lines that are waiting for their continuation.
#[derive(Default)]
pub struct Joiner {
    text: Vec<u8>,
    /// The state at the end of `text`, so that no byte is looked at twice.
    quoting: Quoting,
    is_in_word: bool,
    is_waiting: bool,
}

impl Joiner {
    /// Takes a line. Returns the whole, unless the next line belongs to it too.
    pub fn add(&mut self, line: &[u8]) -> Result<Option<Vec<u8>>> {
        self.text.extend(line);
        check_length(self.text.len()).inspect_err(|_| *self = Joiner::default())?;

        self.is_waiting = self.ends_in_backslash(line) && !self.ends_in_host_path();
        if !self.is_waiting {
            return Ok(Some(std::mem::take(self).text));
        }
        self.text.pop();
        self.quoting.is_after_backslash = false;
        Ok(None)
    }

    /// What was waiting when the lines ran out.
    pub fn finish(self) -> Option<Vec<u8>> {
        self.is_waiting.then_some(self.text)
    }

    pub fn is_waiting(&self) -> bool {
        self.is_waiting
    }

    /// A backslash does not count if it is quoted, or in a comment.
    fn ends_in_backslash(&mut self, line: &[u8]) -> bool {
        if !line.ends_with(b"\\") {
            return false;
        }
        for &byte in line {
            let is_bare = self.quoting.take(byte) == Quoted::Not;
            if is_bare && byte == b'#' && !self.is_in_word {
                return false;
            }
            if !self.quoting.is_after_backslash {
                self.is_in_word = !is_bare || !(byte.is_ascii_whitespace() || byte == b';');
            }
        }
        self.quoting.is_after_backslash
    }

    /// On Windows, the line `get /a out\` is whole, and so is `! dir out\`. A backslash that stands
    /// alone always continues the line.
    fn ends_in_host_path(&self) -> bool {
        let stands_alone = matches!(self.text[..], [.., b' ' | b'\t', b'\\']);
        cfg!(windows)
            && !stands_alone
            && parser::parse(&self.text, &Variables::default(), &Cancel::default()).is_ok()
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    fn joined(script: &str) -> String {
        let mut joiner = Joiner::default();
        let mut lines: Vec<_> =
            script.lines().filter_map(|line| joiner.add(line.as_bytes()).unwrap()).collect();
        lines.extend(joiner.finish());
        String::from_utf8(lines.join(&b'|')).unwrap()
    }

    #[test]
    fn only_a_backslash_that_is_not_quoted_joins() {
        for (script, expected) in [
            ("a \\\n b\\\nc\nd", "a  bc|d"),
            ("a \"b\\\n#c\\\nd\"", "a \"b#cd\""),
            ("a\\\n#b\\\nc", "a#bc"),
            ("a \\\n# b\\\nc", "a # b\\|c"),
            ("a\\\\\nb", "a\\\\|b"),
            ("a 'b\\\nc", "a 'b\\|c"),
            ("a \\", "a "),
        ] {
            assert_eq!(joined(script), expected);
        }
    }
}
