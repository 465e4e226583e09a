//! The grammar of one word: its quotes, escapes and variables, and the `<12>` that it may start with.

use nom::branch::alt;
use nom::bytes::complete::{take, take_till, take_while_m_n};
use nom::character::complete::{char, digit1};
use nom::combinator::{consumed, cut, map, map_opt, opt, success, value};
use nom::error::context;
use nom::sequence::{delimited, preceded};
use nom::{Offset, Parser};

use super::{Complaint, Parsed, Source, Variables, is_blank, refuse};
use crate::base::{InodeNo, text};
use crate::commands::Word;

/// What a backslash does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Backslash {
    Quotes,
    /// It is an ordinary character, as in a path on Windows.
    IsItself,
}

/// The word at the start of `input`.
pub(super) fn word<'a>(source: Source, input: &'a [u8], backslash: Backslash) -> Parsed<'a, Word> {
    let (mut rest, mut word) = inode_prefix(input)?;
    word.position = source.line.offset(input);

    // Plain pieces and quoted ones take turns, and a plain one may be empty.
    loop {
        let (after_plain, plain) =
            plain(rest, source.variables, |byte| is_special(byte, backslash));
        word.push(plain, false);

        let quoted = |input| quoted(input, source.variables, backslash);
        let (after_quoted, quoted) = opt(quoted).parse(after_plain)?;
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

/// Splits off the bytes before the first variable, or the first byte that `ends` them. Returns the
/// rest, and then those.
fn plain<'a>(
    input: &'a [u8],
    variables: &Variables,
    ends: impl Fn(u8) -> bool,
) -> (&'a [u8], &'a [u8]) {
    let end = (0..input.len()).find(|at| ends(input[*at]) || variables.starts(&input[*at..]));
    let (plain, rest) = input.split_at(end.unwrap_or(input.len()));
    (rest, plain)
}

/// A quoted piece of any of the three kinds, without its quoting, or a variable's value.
fn quoted<'a>(input: &'a [u8], variables: &Variables, backslash: Backslash) -> Parsed<'a, Vec<u8>> {
    match input {
        [b'"', rest @ ..] => double_quoted(rest, variables, backslash),
        [b'\'', ..] => single_quoted(input),
        [b'\\', ..] => backslashed(input),
        _ => variable(input, variables),
    }
}

fn variable<'a>(input: &'a [u8], variables: &Variables) -> Parsed<'a, Vec<u8>> {
    if !variables.starts(input) {
        return Err(nom::Err::Error(Complaint(None)));
    }
    let (value, rest) = variables.take(input).map_err(Complaint::failure)?;
    Ok((rest, value.to_vec()))
}

/// What follows an opening double quote, up to and with the closing one.
fn double_quoted<'a>(
    mut rest: &'a [u8],
    variables: &Variables,
    backslash: Backslash,
) -> Parsed<'a, Vec<u8>> {
    let mut bytes = Vec::new();
    loop {
        let ends = |byte| byte == b'"' || byte == b'\\' && backslash == Backslash::Quotes;
        let (after_plain, plain) = plain(rest, variables, ends);
        bytes.extend(plain);

        let piece;
        (rest, piece) = match after_plain {
            [] => return refuse("a double quote is not closed"),
            [b'"', after @ ..] => return Ok((after, bytes)),
            [b'\\', after @ ..] if variables.starts(after) => (&after[1..], vec![b'$']),
            [b'\\', after @ ..] => map(escape, |byte| vec![byte]).parse(after)?,
            _ => variable(after_plain, variables)?,
        };
        bytes.extend(piece);
    }
}

fn single_quoted(input: &[u8]) -> Parsed<'_, Vec<u8>> {
    let body = map(take_till(|byte| byte == b'\''), <[u8]>::to_vec);
    let closing = cut(context("a single quote is not closed", char('\'')));
    delimited(char('\''), body, closing).parse(input)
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
