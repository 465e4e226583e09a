//! Cutting text into C's tokens. Expressions, lists of fields and header files all use these.

use std::ops::Range;

use crate::base::text;

/// The longer come first, so that `<<` is not taken for two `<`.
const SYMBOLS: [&str; 33] = [
    "<<", ">>", "<=", ">=", "==", "!=", "&&", "||", "+", "-", "*", "/", "%", "&", "|", "^", "~",
    "!", "<", ">", "=", "?", ":", ";", ",", ".", "(", ")", "[", "]", "{", "}", "#",
];

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Token {
    Number(u64),
    Name(String),
    Text(Vec<u8>),
    Symbol(&'static str),
    /// Anything else, as it was written.
    Other(String),
}

impl Token {
    /// Whether it is this symbol or this word.
    pub fn is(&self, wanted: &str) -> bool {
        match self {
            Token::Symbol(symbol) => *symbol == wanted,
            Token::Name(name) => name == wanted,
            _ => false,
        }
    }

    /// The token as it could be written again.
    pub fn spelling(&self) -> String {
        match self {
            Token::Number(number) => number.to_string(),
            Token::Name(word) | Token::Other(word) => text::escape(word.as_bytes()).into_owned(),
            Token::Text(bytes) => text::quoted(bytes),
            Token::Symbol(symbol) => (*symbol).to_owned(),
        }
    }
}

/// What a message calls a token, or the lack of one.
pub fn describe(token: Option<&Token>) -> String {
    token.map_or("the end".to_owned(), |token| format!("`{}`", token.spelling()))
}

pub fn is_name(word: &str) -> bool {
    word.chars().all(is_in_word) && word.starts_with(|first: char| !first.is_ascii_digit())
}

fn is_in_word(letter: char) -> bool {
    letter.is_ascii_alphanumeric() || letter == '_'
}

/// Each token, with its bytes in the text.
pub fn tokens(text: &str) -> impl Iterator<Item = (Token, Range<usize>)> {
    let mut rest = text;
    std::iter::from_fn(move || {
        rest = rest.trim_start();
        let start = text.len() - rest.len();
        let (token, length) = first_token(rest)?;
        rest = &rest[length..];
        Some((token, start..start + length))
    })
}

/// The token that `text` starts with, and its length.
fn first_token(text: &str) -> Option<(Token, usize)> {
    let first = text.chars().next()?;
    if is_in_word(first) {
        let word = text.split(|letter| !is_in_word(letter)).next()?;
        let token = match number(word) {
            _ if is_name(word) => Token::Name(word.to_owned()),
            Some(number) => Token::Number(number),
            None => Token::Other(word.to_owned()),
        };
        return Some((token, word.len()));
    }

    if let '"' | '\'' = first
        && let Some((bytes, length)) = in_quotes(text.as_bytes())
    {
        let is_letter = first == '\'' && bytes.len() == 1;
        return Some((
            if is_letter { Token::Number(bytes[0].into()) } else { Token::Text(bytes) },
            length,
        ));
    }
    match SYMBOLS.into_iter().find(|symbol| text.starts_with(symbol)) {
        Some(symbol) => Some((Token::Symbol(symbol), symbol.len())),
        None => Some((Token::Other(first.to_string()), first.len_utf8())),
    }
}

/// A number as C writes it, or with K, M or G after it.
fn number(word: &str) -> Option<u64> {
    let word = word.to_ascii_lowercase().replace('_', "");
    let word = word.trim_end_matches(['u', 'l']);
    let (word, shift) = match word.chars().last()? {
        'k' => (&word[..word.len() - 1], 10),
        'm' => (&word[..word.len() - 1], 20),
        'g' => (&word[..word.len() - 1], 30),
        _ => (word, 0),
    };
    let (digits, radix) = match word.split_at_checked(2) {
        Some(("0x", digits)) => (digits, 16),
        Some(("0o", digits)) => (digits, 8),
        Some(("0b", digits)) => (digits, 2),
        _ if word.starts_with('0') => (word, 8),
        _ => (word, 10),
    };
    u64::from_str_radix(digits, radix).ok()?.checked_mul(1 << shift)
}

/// The bytes between the quote that `text` starts with and its partner, and the length of it all.
fn in_quotes(text: &[u8]) -> Option<(Vec<u8>, usize)> {
    const LONGEST: usize = 1024;

    let mut bytes = Vec::new();
    let mut rest = &text[1..];
    while bytes.len() < LONGEST {
        let (byte, length) = match rest {
            [quote, ..] if *quote == text[0] => return Some((bytes, text.len() - rest.len() + 1)),
            [b'\\', b'x', high, low, ..] => {
                (u8::from_str_radix(str::from_utf8(&[*high, *low]).ok()?, 16).ok()?, 4)
            }
            [b'\\', b'0', ..] => (0, 2),
            [b'\\', b'n', ..] => (b'\n', 2),
            [b'\\', byte, ..] => (*byte, 2),
            [byte, ..] => (*byte, 1),
            [] => break,
        };
        bytes.push(byte);
        rest = &rest[length..];
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_read_as_in_c() {
        let found: Vec<Token> =
            tokens(r"0x1F 040000 0 12UL 4K 'a' '\xe5' 09").map(|(token, _)| token).collect();
        assert_eq!(found[..7], [31, 0o40000, 0, 12, 4096, 97, 0xe5].map(Token::Number));
        assert_eq!(found[7], Token::Other("09".into()));
    }
}
