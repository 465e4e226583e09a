//! Working out which word the cursor is in, and what that word should be.

use crate::base::Cancel;
use crate::commands::{Command, Operand, Progress, Word};
use crate::runner::parser::{self, Redirect, Statement, Variables};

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
    /// The image that it is about, if that is not the open one.
    pub other_image: Option<Word>,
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

    /// What the cursor's word should be.
    pub fn expected(&self) -> Expected {
        if self.is_redirect_target {
            return Expected { kind: Operand::Path, command: None, other_image: None };
        }
        let mut progress = Progress::default();
        for word in &self.before {
            progress.advance(word);
        }
        Expected {
            kind: progress.next(),
            command: progress.command(),
            other_image: progress.other_image,
        }
    }
}

/// Parses the line with the mark at its end, closing a quote if one is open.
fn last_statement(typed: &str) -> Option<Statement> {
    for closing in ["", "\"", "'"] {
        let line = [typed.as_bytes(), &[MARK], closing.as_bytes()].concat();
        if let Ok(statements) = parser::parse(&line, &Variables::default(), &Cancel::default()) {
            return statements.last().map(|(_, statement)| statement);
        }
    }
    None
}
