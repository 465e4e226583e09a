//! Working out which word the cursor is in, and what that word should be.

use crate::base::Cancel;
use crate::commands::{self, Command, Flag, Operand, Syntax, Word};
use crate::shell::parser::{self, Redirect, Statement};

/// Marks the cursor, so that the word there exists even if nothing of it has been typed.
const MARK: u8 = b'_';

/// The statement that the cursor is in, as far as the cursor.
pub struct Cursor {
    /// The words before the cursor's.
    pub before: Vec<Word>,
    /// What has been typed of the cursor's word.
    pub word: Word,
    /// Whether that word follows `>`.
    is_redirect_target: bool,
}

/// What belongs at the cursor.
pub struct Expected {
    pub kind: Operand,
    /// The command whose options could come here too.
    pub command: Option<&'static Command>,
}

impl Cursor {
    /// The cursor at the end of `typed`. `None` in a host command, a comment or a wrong line.
    pub fn after(typed: &str) -> Option<Cursor> {
        let Statement::Command { mut words, redirect, .. } = last_statement(typed)? else {
            return None;
        };

        let target = match redirect {
            Some(Redirect::Host(_)) => return None,
            Some(Redirect::Image(file)) => Some(file.path),
            None => None,
        };
        let target = target.filter(|path| words.iter().all(|word| word.position < path.position));
        let is_redirect_target = target.is_some();
        let mut word = target.or_else(|| words.pop())?;

        word.bytes.pop_if(|last| *last == MARK)?;
        word.quoted.pop();
        Some(Cursor { before: words, word, is_redirect_target })
    }

    /// What the cursor's word should be. `None` after an unknown command.
    pub fn expected(&self) -> Option<Expected> {
        if self.is_redirect_target {
            return Some(Expected { kind: Operand::Path, command: None });
        }
        let Some((name, rest)) = self.before.split_first() else {
            return Some(Expected { kind: Operand::Command, command: None });
        };
        Some(expected_after(commands::find(&name.bytes).ok()?, rest))
    }
}

/// Parses the line with the mark at its end, closing a quote if one is open.
fn last_statement(typed: &str) -> Option<Statement> {
    for closing in ["", "\"", "'"] {
        let line = [typed.as_bytes(), &[MARK], closing.as_bytes()].concat();
        if let Ok(statements) = parser::parse(&line, &Cancel::default()) {
            return statements.last().map(|(_, statement)| statement);
        }
    }
    None
}

/// What comes after these words of `command`.
fn expected_after(command: &'static Command, words: &[Word]) -> Expected {
    let expect = |kind| Expected { kind, command: Some(command) };

    let mut operand_count = 0;
    let mut rest = words.iter();
    while let Some(word) = rest.next() {
        if let Some(value) = flag_spelt(command, word).and_then(|flag| flag.value) {
            if rest.next().is_none() {
                return expect(value.kind);
            }
        } else if word.starts_unquoted(b'-') {
            continue;
        } else if command.syntax == Syntax::OptionsFirst
            && operand_kind(command, operand_count) == Operand::Command
        {
            // The rest of the line is another command, as after `trace`.
            let Ok(inner) = commands::find(&word.bytes) else { return expect(Operand::Other) };
            return expected_after(inner, rest.as_slice());
        } else {
            operand_count += 1;
        }
    }

    if operand_count >= command.most {
        return expect(Operand::Other);
    }
    expect(operand_kind(command, operand_count))
}

/// The option that a word spells, if it is exactly one option.
fn flag_spelt(command: &Command, word: &Word) -> Option<Flag> {
    if let [b'-', letter] = word.bytes[..]
        && let Some(flag) = command.short_flag(letter)
    {
        return Some(flag);
    }
    command.long_flag(word.bytes.strip_prefix(command.dashes().as_bytes())?)
}

fn operand_kind(command: &Command, index: usize) -> Operand {
    let declared = command.operands.get(index).or(command.operands.last());
    declared.copied().unwrap_or(Operand::Other)
}
