//! The grammar of `find`'s expression, by recursive descent.
//!
//! ```text
//! either = both ("-o" both)*
//! both   = factor (["-a"] factor)*
//! factor = "!" factor | "(" either ")" | test | action
//! ```

use std::iter::Peekable;
use std::vec;

use crate::base::Result;
use crate::tools::query::{Expression, Printing};

/// How many `!` and `(` may be open at once.
const DEEPEST: usize = 100;

pub enum Token {
    /// A test or an action.
    Primary(Expression),
    Not,
    And,
    Or,
    Open,
    Close,
}

impl Token {
    /// The operator that a word with no dash is, if it is one.
    pub fn spelt(word: &[u8]) -> Option<Result<Token>> {
        match word {
            b"!" => Some(Ok(Token::Not)),
            b"(" => Some(Ok(Token::Open)),
            b")" => Some(Ok(Token::Close)),
            b"," => Some(Err(error!(Invalid, "there is no comma operator; use two commands"))),
            _ => None,
        }
    }

    fn is_plain_print(&self) -> bool {
        matches!(self, Token::Primary(Expression::Print(Printing::Line)))
    }

    fn is_action(&self) -> bool {
        matches!(self, Token::Primary(Expression::Print(_) | Expression::Delete))
    }
}

type Tokens = Peekable<vec::IntoIter<Token>>;

/// The whole expression. If it has no action, what passes it is printed.
pub fn expression(mut tokens: Vec<Token>) -> Result<Expression> {
    // In a plain list of tests, -print may stand anywhere, and prints what passes them all.
    let is_plain = |token: &Token| {
        token.is_plain_print() || matches!(token, Token::Primary(_)) && !token.is_action()
    };
    if tokens.iter().all(is_plain) {
        tokens.retain(|token| !token.is_plain_print());
    }

    let has_action = tokens.iter().any(Token::is_action);
    let mut tokens = tokens.into_iter().peekable();
    let mut parts = Vec::new();
    if tokens.peek().is_some() {
        parts.push(either(&mut tokens, 0)?);
    }
    ensure!(tokens.next().is_none(), Invalid, "a ) has no ( before it");

    if !has_action {
        parts.push(Expression::Print(Printing::Line));
    }
    Ok(Expression::All(parts))
}

fn either(tokens: &mut Tokens, depth: usize) -> Result<Expression> {
    let mut choices = vec![both(tokens, depth)?];
    while tokens.next_if(|token| matches!(token, Token::Or)).is_some() {
        choices.push(both(tokens, depth)?);
    }
    Ok(Expression::Any(choices))
}

fn both(tokens: &mut Tokens, depth: usize) -> Result<Expression> {
    let mut parts = vec![factor(tokens, depth)?];
    while !matches!(tokens.peek(), None | Some(Token::Or | Token::Close)) {
        tokens.next_if(|token| matches!(token, Token::And));
        parts.push(factor(tokens, depth)?);
    }
    Ok(Expression::All(parts))
}

fn factor(tokens: &mut Tokens, depth: usize) -> Result<Expression> {
    ensure!(depth <= DEEPEST, Limit, "! and ( nest at most {DEEPEST} deep");
    match tokens.next() {
        Some(Token::Primary(primary)) => Ok(primary),
        Some(Token::Not) => Ok(Expression::Not(Box::new(factor(tokens, depth + 1)?))),
        Some(Token::Open) => {
            let inside = either(tokens, depth + 1)?;
            ensure!(tokens.next().is_some(), Invalid, "a ( is not closed");
            Ok(inside)
        }
        _ => bail!(Invalid, "a test is missing beside a !, -a, -o or parenthesis"),
    }
}
