//! The grammar of one word: its quotes, its escapes, and the `<12>` that it may start with.

use nom::branch::alt;
use nom::bytes::complete::{take, take_till, take_while_m_n, take_while1};
use nom::character::complete::{char, digit1};
use nom::combinator::{consumed, cut, map, map_opt, opt, success, value};
use nom::error::context;
use nom::multi::fold_many0;
use nom::sequence::{delimited, preceded};
use nom::{Offset, Parser};

use super::{Complaint, Parsed, is_blank, refuse};
use crate::base::{InodeNo, text};
use crate::commands::Word;

const OPEN_DOUBLE_QUOTE: &str = "a double quote is not closed";

/// What a backslash does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Backslash {
    Quotes,
    /// It is an ordinary character, as in a path on Windows.
    IsItself,
}

/// The word at the start of `input`. `line` is the whole line, for the word's position.
pub(super) fn word<'a>(line: &[u8], input: &'a [u8], backslash: Backslash) -> Parsed<'a, Word> {
    let (mut rest, mut word) = inode_prefix(input)?;
    word.position = line.offset(input);

    // Plain pieces and quoted ones take turns, and a plain one may be empty.
    loop {
        let (after_plain, plain) = take_till(|byte| is_special(byte, backslash)).parse(rest)?;
        word.push(plain, false);

        let (after_quoted, quoted) = opt(|input| quoted(input, backslash)).parse(after_plain)?;
        rest = after_quoted;
        let Some(quoted) = quoted else { break };
        word.push(&quoted, true);
    }

    if rest.starts_with(b"<") {
        return refuse("< only starts an inode number, such as <12>; quote it otherwise");
    }
    if rest.len() == input.len() {
        // There is no word here. The error has no message, so that the caller can give its own.
        return Err(nom::Err::Error(Complaint(None)));
    }
    Ok((rest, word))
}

/// Whether a byte ends a plain piece of a word.
fn is_special(byte: u8, backslash: Backslash) -> bool {
    is_blank(byte) || b";|<>'\"".contains(&byte) || byte == b'\\' && backslash == Backslash::Quotes
}

/// Parses an inode number such as `<12>` at the start of a word. Without one, the word
/// starts empty.
fn inode_prefix(input: &[u8]) -> Parsed<'_, Word> {
    let mut word = Word::default();
    let (rest, prefix) = opt(consumed(delimited(char('<'), digit1, char('>')))).parse(input)?;
    let Some((typed, digits)) = prefix else { return Ok((rest, word)) };
    let Ok(number) = String::from_utf8_lossy(digits).parse() else {
        return refuse("an inode number is at most 18446744073709551615");
    };

    // "<12>x" is no path; as text it is still what was typed.
    word.push(typed, true);
    if rest.first().is_none_or(|next| is_blank(*next) || b"/;|>".contains(next)) {
        word.inode = Some(InodeNo(number));
    }
    Ok((rest, word))
}

/// A quoted piece of any of the three kinds, without its quoting.
fn quoted(input: &[u8], backslash: Backslash) -> Parsed<'_, Vec<u8>> {
    let single_quoted = literal('\'', "a single quote is not closed");
    match backslash {
        Backslash::Quotes => alt((double_quoted, single_quoted, backslashed)).parse(input),
        Backslash::IsItself => alt((literal('"', OPEN_DOUBLE_QUOTE), single_quoted)).parse(input),
    }
}

fn double_quoted(input: &[u8]) -> Parsed<'_, Vec<u8>> {
    let plain = map(take_while1(|byte| !matches!(byte, b'"' | b'\\')), <[u8]>::to_vec);
    let escaped = map(preceded(char('\\'), escape), |byte| vec![byte]);
    let closing = cut(context(OPEN_DOUBLE_QUOTE, char('"')));

    let body = fold_many0(alt((plain, escaped)), Vec::new, |mut bytes, piece| {
        bytes.extend(piece);
        bytes
    });
    delimited(char('"'), body, closing).parse(input)
}

/// Parses the text between two `quote` characters, with no escapes.
fn literal(quote: char, if_open: &'static str) -> impl Fn(&[u8]) -> Parsed<'_, Vec<u8>> {
    move |input| {
        let body = map(take_till(|byte| char::from(byte) == quote), <[u8]>::to_vec);
        delimited(char(quote), body, cut(context(if_open, char(quote)))).parse(input)
    }
}

fn backslashed(input: &[u8]) -> Parsed<'_, Vec<u8>> {
    let one_byte = map(take(1usize), <[u8]>::to_vec);
    preceded(char('\\'), cut(context("the line ends in a backslash", one_byte))).parse(input)
}

/// What follows a backslash in double quotes. As in bash, any other backslash is itself.
fn escape(input: &[u8]) -> Parsed<'_, u8> {
    let two_digits = take_while_m_n(2, 2, |byte: u8| byte.is_ascii_hexdigit());
    let hex_byte = map_opt(two_digits, |digits| text::parse_hex(digits).ok()?.pop());
    alt((
        value(b'\n', char('n')),
        value(b'\t', char('t')),
        value(b'\r', char('r')),
        value(0, char('0')),
        value(b'\\', char('\\')),
        value(b'"', char('"')),
        preceded(char('x'), cut(context("\\x needs two hex digits", hex_byte))),
        success(b'\\'),
    ))
    .parse(input)
}
