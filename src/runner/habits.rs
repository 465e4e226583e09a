//! Warnings about lines that mean one thing in `sh` and another in fsdive. The user gets a note, or
//! at the prompt may be asked whether to go on.

use super::Runner;
use super::parser::quoting::{Quoted, Quoting};
use crate::base::Result;
use crate::base::text::quoted;
use crate::commands::{self, Word};

/// The things that are explained once in a session.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Habit {
    FilesAfterPipe,
    Braces,
    Variables,
    Descriptors,
    Negation,
}

impl Runner {
    /// Returns true only the first time it is asked about a habit, so each is explained once.
    fn is_news(&mut self, habit: Habit) -> bool {
        let is_news = !self.explained.contains(&habit);
        self.explained.extend(is_news.then_some(habit));
        is_news
    }

    /// Warns that braces and variables are taken literally, since only wildcards are expanded.
    pub(super) fn explain_expansions(&mut self, words: &[Word]) {
        for word in words.iter().filter(|word| word.bytes.iter().any(|byte| b"{$`".contains(byte)))
        {
            let letters = word.letters().into_iter();
            let plain: Vec<u8> =
                letters.map(|(byte, is_quoted)| if is_quoted { b'_' } else { byte }).collect();
            let (what, other_way) = if has_braces(&plain) && self.is_news(Habit::Braces) {
                ("braces", "")
            } else if has_variable(&plain) && self.is_news(Habit::Variables) {
                (
                    "variables and commands",
                    "; ${NAME} has a value only if fsdive starts with -D NAME=VALUE",
                )
            } else {
                continue;
            };
            let word = quoted(&word.bytes);
            self.note(&format!(
                "{word} is taken as it is written, since {what} are not expanded; \
                 quote it if that is meant{other_way}"
            ));
        }
    }

    /// Warns if the statement `text` has `1>` or `>&2`, since `>` takes no file descriptors here.
    pub(super) fn explain_descriptors(&mut self, text: &[u8]) {
        let has_any = text
            .split(u8::is_ascii_whitespace)
            .any(|word| matches!(word, [b'0'..=b'9', b'>', ..] | [b'>', b'&', ..]));
        if has_any && self.is_news(Habit::Descriptors) {
            self.note("> takes no descriptor: a digit before it is an operand, and &2 after it a file's name");
        }
    }

    /// Warns that `! test` is the host's `test`, where sh would turn the answer round.
    pub(super) fn explain_negation(&mut self, command: &[u8]) {
        if command.trim_ascii().starts_with(b"test ") && self.is_news(Habit::Negation) {
            self.note("after !, the whole line goes to the host; for the image, write `test ! …`");
        }
    }

    /// Warns that the host runs all that follows `|`, even after a `;`, and on its own files.
    pub(super) fn explain_pipe(&mut self, command: &[u8]) -> Result<()> {
        if let Some(next) = second_command(command) {
            let warning =
                format!("after |, the whole line goes to the host, so {} runs there", quoted(next));
            self.offer_keyboard();
            if self.cx.keyboard.is_none() {
                self.note(&format!("{warning}; a line of its own would run in the image"));
            } else {
                let goes_on = self.cx.confirm(&format!("{warning}. Go on?"))?;
                ensure!(
                    goes_on,
                    Invalid,
                    "nothing was run; give the second command a line of its own"
                );
            }
        }

        let mut words = command.split(|byte| !byte.is_ascii_alphanumeric());
        let names_files = command.contains(&b'>') || words.any(|word| word == b"xargs");
        if names_files && self.is_typed() && self.is_news(Habit::FilesAfterPipe) {
            self.note(
                "after |, files are the host's and not the image's; `grep -r` searches the image, \
                 and `edit PATH --with 'sed …'` changes a file in it",
            );
        }
        Ok(())
    }
}

/// Whether a word has braces that a shell would expand, such as `{a,b}` or `{1..3}`.
fn has_braces(word: &[u8]) -> bool {
    word.split(|byte| *byte == b'{').skip(1).any(|rest| {
        let inside = rest.iter().position(|byte| *byte == b'}').map_or(&[][..], |end| &rest[..end]);
        inside.contains(&b',') || inside.windows(2).any(|pair| pair == b"..")
    })
}

/// Whether a word has something like `$NAME`, `${NAME}`, `$(date)` or a backquote.
fn has_variable(word: &[u8]) -> bool {
    let starts_one = |pair: &[u8]| {
        pair[0] == b'$' && (pair[1].is_ascii_alphanumeric() || b"{(".contains(&pair[1]))
    };
    word.windows(2).any(starts_one) || word.contains(&b'`')
}

/// What follows the first `;`, `&&` or `||` of a host command, if that starts as one of our commands
/// does. Those in quotes, brackets and the host shell's own loops are surely meant for the host.
fn second_command(line: &[u8]) -> Option<&[u8]> {
    let (mut quoting, mut depth) = (Quoting::default(), 0_usize);
    for (at, &byte) in line.iter().enumerate() {
        if quoting.take(byte) != Quoted::Not {
            continue;
        }
        match byte {
            b'(' | b'{' => depth += 1,
            b')' | b'}' => depth = depth.saturating_sub(1),
            b';' | b'&' | b'|' if depth == 0 && (byte == b';' || line[..at].ends_with(&[byte])) => {
                let rest = line[at + 1..].trim_ascii();
                let name = rest.split(|byte| byte.is_ascii_whitespace() || *byte == b';').next()?;
                if name == b"do" || name == b"then" {
                    return None;
                }
                if commands::find(name).is_ok() {
                    return Some(rest);
                }
            }
            _ => {}
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_command_of_ours_outside_quotes_and_loops_is_suspect() {
        assert_eq!(second_command(b"cat; rm victim"), Some(&b"rm victim"[..]));
        assert_eq!(second_command(b"wc 2>&1 && rm -r a"), Some(&b"rm -r a"[..]));
        assert_eq!(second_command(b"grep a || rm b"), Some(&b"rm b"[..]));
        for line in [
            "sort | cat",
            "sed 's/a/b/; rm'",
            "(cat; rm a)",
            "cat\\; rm",
            "cat; date",
            "while read a; do rm $a; ls; done",
        ] {
            assert_eq!(second_command(line.as_bytes()), None, "{line}");
        }
    }
}
