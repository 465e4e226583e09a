//! The line grammar.
//!
//! ```text
//! line       = statement (";" statement)* [comment]
//! statement  = "!" rest | (word | ">" word | ">>" word)* ["|" rest]
//! word       = ["<" digits ">"] (plain | "\" byte | 'literal' | "escaped")*
//! ```

use nom::branch::alt;
use nom::bytes::complete::{tag, take, take_till, take_while, take_while_m_n, take_while1};
use nom::character::complete::{char, digit1};
use nom::combinator::{cut, map, map_opt, opt, peek, recognize, value};
use nom::error::{ContextError, ErrorKind, ParseError, context};
use nom::multi::fold_many0;
use nom::sequence::{delimited, preceded, terminated};
use nom::{Offset, Parser};

use crate::base::{InodeNo, Result, interrupt, text};
use crate::commands::{IntoImage, Word};

/// Statements take a hundred times the memory of their text, so a longer line is parsed twice: once
/// to check it, and again as it runs.
const LONGEST_KEPT_LINE: usize = 64 * 1024;
const MOST_WORDS: usize = 1_000_000;

pub enum Statement {
    Command {
        words: Vec<Word>,
        redirect: Option<Redirect>,
        /// As it was typed.
        text: Vec<u8>,
    },
    Host(Vec<u8>),
}

pub enum Redirect {
    Image(IntoImage),
    Host(Vec<u8>),
}

/// What was wrong, in the words of the innermost `context`.
#[derive(Debug)]
struct Complaint(Option<&'static str>);

impl ParseError<&[u8]> for Complaint {
    fn from_error_kind(_: &[u8], _: ErrorKind) -> Self {
        Complaint(None)
    }

    fn append(_: &[u8], _: ErrorKind, other: Self) -> Self {
        other
    }
}

impl ContextError<&[u8]> for Complaint {
    fn add_context(_: &[u8], words: &'static str, other: Self) -> Self {
        Complaint(other.0.or(Some(words)))
    }
}

type Parsed<'a, T> = nom::IResult<&'a [u8], T, Complaint>;

fn refuse<'a, T>(words: &'static str) -> Parsed<'a, T> {
    Err(nom::Err::Failure(Complaint(Some(words))))
}

fn is_blank(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | 0x0b | 0x0c)
}

fn blanks(input: &[u8]) -> Parsed<'_, &[u8]> {
    take_while(is_blank).parse(input)
}

/// What follows a backslash in double quotes. As in bash, any other backslash is itself.
fn escape(input: &[u8]) -> Parsed<'_, u8> {
    let digits = map_opt(take_while_m_n(2, 2, |byte: u8| byte.is_ascii_hexdigit()), |digits| {
        text::parse_hex(digits).ok()?.pop()
    });
    alt((
        value(b'\n', char('n')),
        value(b'\t', char('t')),
        value(b'\r', char('r')),
        value(0, char('0')),
        value(b'\\', char('\\')),
        value(b'"', char('"')),
        preceded(char('x'), cut(context("\\x needs two hex digits", digits))),
        nom::combinator::success(b'\\'),
    ))
    .parse(input)
}

fn double_quoted(input: &[u8]) -> Parsed<'_, Vec<u8>> {
    let plain = map(take_while1(|byte| !matches!(byte, b'"' | b'\\')), <[u8]>::to_vec);
    let body = fold_many0(
        alt((plain, map(preceded(char('\\'), escape), |byte| vec![byte]))),
        Vec::new,
        |mut all, piece| {
            all.extend(piece);
            all
        },
    );
    delimited(char('"'), body, cut(context("a double quote is not closed", char('"')))).parse(input)
}

fn quoted(input: &[u8]) -> Parsed<'_, Vec<u8>> {
    let single = delimited(
        char('\''),
        take_till(|byte| byte == b'\''),
        cut(context("a single quote is not closed", char('\''))),
    );
    let backslashed =
        preceded(char('\\'), cut(context("the line ends in a backslash", take(1usize))));
    alt((double_quoted, map(alt((single, backslashed)), <[u8]>::to_vec))).parse(input)
}

/// `line` is the whole line, for the word's position.
fn word<'a>(line: &[u8], input: &'a [u8]) -> Parsed<'a, Word> {
    let mut word = Word { position: line.offset(input), ..Word::default() };
    let (mut rest, prefix) =
        opt(recognize(delimited(char('<'), digit1, char('>')))).parse(input)?;
    if let Some(prefix) = prefix {
        let number = str::from_utf8(&prefix[1..prefix.len() - 1])
            .ok()
            .and_then(|digits| digits.parse().ok());
        let Some(number) = number else { return refuse("an inode number is at most 4294967295") };
        word.inode = Some(InodeNo(number));
        word.push(prefix, true);
        if !rest.is_empty() && !is_blank(rest[0]) && !b"/;|>".contains(&rest[0]) {
            // "<12>x" is no path; as text it is still what was typed.
            word.inode = None;
        }
    }
    loop {
        let (after, plain) =
            take_till(|byte| is_blank(byte) || b";|<>'\"\\".contains(&byte)).parse(rest)?;
        word.push(plain, false);
        match opt(quoted).parse(after)? {
            (after, Some(piece)) => {
                word.push(&piece, true);
                rest = after;
            }
            (after, None) if after.starts_with(b"<") => {
                return refuse("< only starts an inode number, such as <12>; quote it otherwise");
            }
            (after, None) if after.len() == input.len() => {
                return Err(nom::Err::Error(Complaint(None)));
            }
            (after, None) => return Ok((after, word)),
        }
    }
}

fn host_command(input: &[u8]) -> Parsed<'_, Vec<u8>> {
    match input.trim_ascii() {
        [] => refuse("a host command must follow | or !"),
        [b'|', ..] => refuse("there is no ||; separate commands with ;"),
        command => Ok((&input[input.len()..], command.to_vec())),
    }
}

fn statement<'a>(line: &[u8], input: &'a [u8]) -> Parsed<'a, Statement> {
    let (start, _) = blanks(input)?;
    if let (rest, Some(command)) = opt(preceded(char('!'), host_command)).parse(start)? {
        return Ok((rest, Statement::Host(command)));
    }
    let (mut rest, mut words, mut redirect) = (start, Vec::<Word>::new(), None);
    while !matches!(rest.first(), None | Some(b';' | b'#')) {
        let target = cut(context(
            "a path in the image must follow >",
            preceded(nom::combinator::not(char('#')), |input| word(line, input)),
        ));
        let to_image = map(
            (terminated(alt((tag(">>"), tag(">"))), blanks), target),
            |(arrow, path): (&[u8], _)| {
                Redirect::Image(IntoImage { path, append: arrow.len() == 2 })
            },
        );
        let to_host = map(preceded(char('|'), host_command), Redirect::Host);
        if peek(alt((tag::<_, _, Complaint>("2>"), tag("&>")))).parse(rest).is_ok() {
            return refuse("errors cannot be redirected");
        }
        if words.len() >= MOST_WORDS {
            return refuse("a command has at most 1000000 words");
        }
        if rest.starts_with(b"&&") {
            return refuse(
                "there is no &&; a command after ; runs only if the one before succeeded",
            );
        }
        rest = match opt(alt((to_image, to_host))).parse(rest)? {
            (_, Some(_)) if redirect.is_some() => return refuse("output can go to only one place"),
            (_, Some(Redirect::Host(_))) if words.is_empty() => {
                return refuse("a command must come before |");
            }
            (after, Some(found)) => {
                redirect = Some(found);
                after
            }
            (_, None) => word(line, rest).map(|(after, word)| {
                words.push(word);
                after
            })?,
        };
        (rest, _) = blanks(rest)?;
    }
    let text = start[..start.offset(rest)].trim_ascii_end().to_vec();
    Ok((rest, Statement::Command { words, redirect, text }))
}

/// The statements of a line, one at a time. Empty ones are kept, for completion to see.
fn statements(line: &[u8]) -> impl Iterator<Item = Result<Statement>> {
    let mut rest = Some(line);
    std::iter::from_fn(move || match statement(line, rest.take()?) {
        Ok((after, found)) => {
            rest = after.strip_prefix(b";");
            Some(Ok(found))
        }
        Err(
            nom::Err::Error(Complaint(Some(words))) | nom::Err::Failure(Complaint(Some(words))),
        ) => Some(Err(error!(Invalid, "{words}"))),
        Err(_) => Some(Err(error!(Invalid, "the line cannot be parsed"))),
    })
}

/// Parses a whole line, so that none of it runs if any of it is wrong.
pub fn parse(line: &[u8]) -> Result<Box<dyn Iterator<Item = Statement> + '_>> {
    if line.len() <= LONGEST_KEPT_LINE {
        let all: Vec<Statement> = statements(line).collect::<Result<_>>()?;
        return Ok(Box::new(all.into_iter()));
    }
    for statement in statements(line) {
        interrupt::check()?;
        statement?;
    }
    Ok(Box::new(statements(line).flatten()))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each statement, written out with a | between its words.
    fn shape(line: &str) -> String {
        let show = |statement: Statement| match statement {
            Statement::Host(command) => format!("host({})", text::escape(&command)),
            Statement::Command { words, redirect, .. } => {
                let words: Vec<_> =
                    words.iter().map(|word| text::escape(&word.bytes).into_owned()).collect();
                let redirect = match redirect {
                    Some(Redirect::Image(IntoImage { path, append })) => {
                        format!(" file({}, {append})", path.as_path())
                    }
                    Some(Redirect::Host(command)) => format!(" pipe({})", text::escape(&command)),
                    None => String::new(),
                };
                words.join("|") + &redirect
            }
        };
        parse(line.as_bytes()).map_or_else(
            |error| error.to_string(),
            |all| all.into_iter().map(show).collect::<Vec<_>>().join("; "),
        )
    }

    #[test]
    fn lines_parse_as_the_manual_says() {
        for (line, expected) in [
            ("ls\t-l  /a", "ls|-l|/a"),
            (r#"a 'b c'"d\n\x41\"" e\ f '' "\q""#, r#"a|b cd\nA"|e f||\\q"#),
            ("a;b # c; d", "a; b"),
            ("a#b '#' ! c", "a#b|#|!|c"),
            ("cat <12> <2>/etc><3>/x", "cat|<12>|<2>/etc file(<3>/x, false)"),
            ("echo a >> f b", "echo|a|b file(f, true)"),
            ("ls; cat f | wc; ls # x", "ls; cat|f pipe(wc; ls # x)"),
            ("pwd; ! a | 'b", "pwd; host(a | 'b)"),
            ("a 'b", "a single quote is not closed"),
            ("a \"b", "a double quote is not closed"),
            ("a \"\\x4\"", "\\x needs two hex digits"),
            ("a >", "a path in the image must follow >"),
            ("a > b | c", "output can go to only one place"),
            ("a |", "a host command must follow | or !"),
            ("a <99999999999>", "an inode number is at most 4294967295"),
        ] {
            assert_eq!(shape(line), expected, "{line}");
        }
    }

    #[test]
    fn any_name_can_be_typed_back() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..2000 {
            let name: Vec<u8> = (0..random.usize(..12)).map(|_| random.u8(..)).collect();
            let parsed: Vec<_> = parse(text::quoted(&name).as_bytes()).unwrap().collect();
            let [Statement::Command { words, .. }] = &parsed[..] else { panic!("{name:?}") };
            assert_eq!(words[0].bytes, name);
        }
    }
}
