//! The line grammar.
//!
//! ```text
//! line       = statement ((";" | "&&" | "||") statement)* [comment]
//! statement  = "!" rest | (word | ">" word | ">>" word)* ["|" rest]
//! word       = ["<" digits ">"] (plain | "\" byte | 'literal' | "escaped" | "${" name "}")*
//! ```
//!
//! On Windows a backslash in a host path is itself, in quotes or out of them.
//!
//! The parsers are written with `nom`. Each takes the input and returns what is left of it, with
//! the thing that it read. `cut` makes a mismatch final, and `context` gives it an error message.

pub mod quoting;
mod variables;
mod word;

use nom::bytes::complete::take_while;
use nom::character::complete::char;
use nom::combinator::{cut, not};
use nom::error::{ContextError, ErrorKind, ParseError, context};
use nom::sequence::preceded;
use nom::{Offset, Parser};

use crate::base::{Cancel, Error, Result};
use crate::commands::{IntoImage, Progress, TEST, Word};
pub use variables::Variables;
use word::{Backslash, word};

/// Statements take a hundred times the memory of their text, so a longer line is parsed twice: once
/// to check it, and again as it runs.
const LONGEST_KEPT_LINE: usize = 64 * 1024;
const MOST_WORDS: usize = 1_000_000;

/// One command of a line. Statements are separated by `;`, `&&` or `||`.
pub enum Statement {
    /// One of our commands. It has no words if the statement is empty.
    Command {
        words: Vec<Word>,
        redirect: Option<Redirect>,
        /// The whole statement, as it was typed.
        text: Vec<u8>,
    },
    /// `! COMMAND`, for the host's shell.
    Host(Vec<u8>),
}

impl Statement {
    /// Whether nothing was typed, as on a blank line.
    pub fn is_empty(&self) -> bool {
        matches!(self, Statement::Command { text, .. } if text.is_empty())
    }

    /// Whether it is a `test`, which fails only to say no.
    pub fn is_a_question(&self) -> bool {
        let Statement::Command { words, .. } = self else { return false };
        words.first().is_some_and(|name| TEST.is_called(&name.bytes))
    }

    /// A line that has this statement alone.
    pub fn into_line(self) -> Vec<u8> {
        match self {
            Statement::Command { text, .. } => text,
            Statement::Host(command) => [b"!", &command[..]].concat(),
        }
    }
}

/// When a statement runs, which depends on what separates it from the one before.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Condition {
    None,
    /// It follows `&&`, so it runs only if the statement before it succeeded.
    AfterSuccess,
    /// It follows `||`, so it runs only if that failed.
    AfterFailure,
}

/// Where a command's results go, if not to the standard output.
pub enum Redirect {
    /// `> PATH` or `>> PATH`.
    Image(IntoImage),
    /// `| COMMAND`.
    Host(Vec<u8>),
}

/// Parses a whole line, so that none of it runs if any of it is wrong.
pub fn parse<'a>(
    line: &'a [u8],
    variables: &'a Variables,
    cancel: &Cancel,
) -> Result<Box<dyn Iterator<Item = (Condition, Statement)> + 'a>> {
    let source = Source { line, variables };
    if line.len() <= LONGEST_KEPT_LINE {
        let all: Vec<_> = Statements::of(source).collect::<Result<_>>()?;
        return Ok(Box::new(all.into_iter()));
    }

    for statement in Statements::of(source) {
        cancel.check()?;
        statement?;
    }
    Ok(Box::new(Statements::of(source).flatten()))
}

/// What words are made from.
#[derive(Clone, Copy)]
struct Source<'a> {
    /// The whole line, for the words' positions.
    line: &'a [u8],
    variables: &'a Variables,
}

/// The statements of a line, one at a time. Empty ones are kept, for completion to see.
struct Statements<'a> {
    source: Source<'a>,
    /// The text still to be parsed. `None` after the last statement, or after an error.
    rest: Option<&'a [u8]>,
    /// When the next statement is to run, as set by the separator before it.
    condition: Condition,
}

impl<'a> Statements<'a> {
    fn of(source: Source<'a>) -> Statements<'a> {
        Statements { source, rest: Some(source.line), condition: Condition::None }
    }
}

impl Iterator for Statements<'_> {
    type Item = Result<(Condition, Statement)>;

    fn next(&mut self) -> Option<Self::Item> {
        let complaint = match statement(self.source, self.rest.take()?) {
            Ok((after, found)) => {
                let (next, rest) = match after {
                    [b'&', b'&', rest @ ..] => (Condition::AfterSuccess, Some(rest)),
                    [b'|', b'|', rest @ ..] => (Condition::AfterFailure, Some(rest)),
                    other => (Condition::None, other.strip_prefix(b";")),
                };
                let condition = std::mem::replace(&mut self.condition, next);
                if !found.is_empty() || (condition, next) == (Condition::None, Condition::None) {
                    self.rest = rest;
                    return Some(Ok((condition, found)));
                }
                if [condition, next].contains(&Condition::AfterFailure) {
                    Some("|| needs a command on each side".into())
                } else {
                    Some("&& needs a command on each side".into())
                }
            }
            Err(nom::Err::Error(Complaint(words)) | nom::Err::Failure(Complaint(words))) => words,
            Err(nom::Err::Incomplete(_)) => None,
        };
        Some(Err(error!(
            Invalid,
            "{}",
            complaint.as_deref().unwrap_or("the line cannot be parsed")
        )))
    }
}

/// What was wrong, in the words of the innermost `context`.
#[derive(Debug)]
struct Complaint(Option<String>);

impl Complaint {
    fn failure(error: Error) -> nom::Err<Complaint> {
        nom::Err::Failure(Complaint(Some(error.to_string())))
    }
}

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
        Complaint(other.0.or_else(|| Some(words.into())))
    }
}

type Parsed<'a, T> = nom::IResult<&'a [u8], T, Complaint>;

/// Fails with this message, and stops `nom` from trying other alternatives.
fn refuse<'a, T>(words: &'static str) -> Parsed<'a, T> {
    Err(nom::Err::Failure(Complaint(Some(words.into()))))
}

fn is_blank(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | 0x0b | 0x0c)
}

fn blanks(input: &[u8]) -> Parsed<'_, &[u8]> {
    take_while(is_blank).parse(input)
}

/// The statement at the start of `input`.
fn statement<'a>(source: Source, input: &'a [u8]) -> Parsed<'a, Statement> {
    let (start, _) = blanks(input)?;
    if let Some(after_bang) = start.strip_prefix(b"!") {
        let (rest, command) = host_command(source, after_bang)?;
        return Ok((rest, Statement::Host(command)));
    }

    let mut rest = start;
    let mut words = Vec::new();
    let mut redirect = None;
    let mut progress = Progress::default();
    while !ends_statement(rest) {
        if let [b'2' | b'&', b'>', ..] = rest {
            return refuse("errors cannot be redirected");
        }
        if words.len() >= MOST_WORDS {
            return refuse("a command has at most 1000000 words");
        }

        if matches!(rest.first(), Some(b'>' | b'|')) {
            let (after, found) = redirection(source, rest)?;
            if redirect.is_some() {
                return refuse("output can go to only one place");
            }
            if words.is_empty() && matches!(found, Redirect::Host(_)) {
                return refuse("a command must come before |");
            }
            redirect = Some(found);
            rest = after;
        } else {
            let (after, found) = if cfg!(windows) {
                word_on_windows(source, rest, &mut progress)?
            } else {
                word(source, rest, Backslash::Quotes)?
            };
            words.push(found);
            rest = after;
        }
        (rest, _) = blanks(rest)?;
    }

    let text = start[..start.offset(rest)].trim_ascii_end().to_vec();
    Ok((rest, Statement::Command { words, redirect, text }))
}

fn ends_statement(input: &[u8]) -> bool {
    matches!(input, [] | [b';' | b'#', ..] | [b'&', b'&', ..] | [b'|', b'|', ..])
}

/// Parses a word on Windows. Backslashes are separators in a host path, and escapes elsewhere.
fn word_on_windows<'a>(
    source: Source,
    input: &'a [u8],
    progress: &mut Progress,
) -> Parsed<'a, Word> {
    let as_host_path = word(source, input, Backslash::IsItself).ok().filter(|(after, found)| {
        let next = after.trim_ascii_start();
        let is_last_operand =
            ends_statement(next) || matches!(next, [b'>' | b'|', ..] | [b'-', b'!'..=b'~', ..]);
        progress.is_host_path(found, is_last_operand)
    });

    let (after, found) = match as_host_path {
        Some(parsed) => parsed,
        None => word(source, input, Backslash::Quotes)?,
    };
    progress.advance(&found);
    Ok((after, found))
}

/// `| COMMAND`, `> PATH` or `>> PATH`.
fn redirection<'a>(source: Source, input: &'a [u8]) -> Parsed<'a, Redirect> {
    if let Some(after_bar) = input.strip_prefix(b"|") {
        let (rest, command) = host_command(source, after_bar)?;
        return Ok((rest, Redirect::Host(command)));
    }

    let append = input.starts_with(b">>");
    let arrow_length = if append { 2 } else { 1 };
    let (rest, _) = blanks(&input[arrow_length..])?;

    let target = preceded(not(char('#')), |input| word(source, input, Backslash::Quotes));
    let (rest, path) = cut(context("a path in the image must follow >", target)).parse(rest)?;
    Ok((rest, Redirect::Image(IntoImage { path, append })))
}

/// Takes the rest of the line, unparsed, as a command for the host's shell.
fn host_command<'a>(source: Source, input: &'a [u8]) -> Parsed<'a, Vec<u8>> {
    match input.trim_ascii() {
        [] => refuse("a host command must follow | or !"),
        [b'|', ..] => refuse("a host command cannot start with |"),
        command => {
            let command = source.variables.for_host(command).map_err(Complaint::failure)?;
            Ok((&input[input.len()..], command))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::text;

    /// Each statement, written out with a | between its words.
    fn shape(line: &str) -> String {
        let show = |(_, statement): (Condition, Statement)| match statement {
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
        parse(line.as_bytes(), &Variables::default(), &Cancel::default()).map_or_else(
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
            ("a && b&&c '&&'", "a; b&&c|&&"),
            ("a||b > f || c '||' | d || e", "a; b file(f, false); c||| pipe(d || e)"),
            ("a || ; b", "|| needs a command on each side"),
            ("a &&", "&& needs a command on each side"),
            ("a 'b", "a single quote is not closed"),
            ("a \"b", "a double quote is not closed"),
            ("a \"\\x4\"", "\\x needs two hex digits"),
            ("a >", "a path in the image must follow >"),
            ("a > b | c", "output can go to only one place"),
            ("a 2> b", "errors cannot be redirected"),
            ("| wc", "a command must come before |"),
            ("a > # b", "a path in the image must follow >"),
            ("a |", "a host command must follow | or !"),
            ("a <99999999999999999999>", "an inode number is at most 18446744073709551615"),
        ] {
            assert_eq!(shape(line), expected, "{line}");
        }
    }

    #[test]
    fn on_windows_only_a_host_path_keeps_its_backslashes() {
        for (line, expected) in [
            (
                r"put .\h.txt \\server\share\*.c a\ b/ /c\d",
                r"put|.\h.txt|\\server\share\*.c|a\|b/|/cd",
            ),
            (r#"put -r "C:\temp\new x\" C:\x\ /"#, r"put|-r|C:\temp\new x\|C:\x\|/"),
            (r"get my\ file other\ file out\", r"get|my file|other file|out\"),
            (r"put a /my\ file", "put|a|/my file"),
            (r"get /a out\b -r", r"get|/a|out\b|-r"),
            (r"trace put --owner 0:0 a\b -", r"trace|put|--owner|0:0|a\b|-"),
            (r"diff --with a\b c\ d --with=e\f", r"diff|--with|a\b|c d|--with=e\f"),
            (r"mkfs ext2 D:\new.img 1M", r"mkfs|ext2|D:\new.img|1M"),
            (r#"cat a\ b "\x41""#, "cat|a b|A"),
        ] {
            let mut progress = Progress::default();
            let mut rest = line.as_bytes();
            let mut words = Vec::new();
            while !rest.is_empty() {
                let source = Source { line: line.as_bytes(), variables: &Variables::default() };
                let (after, found) = word_on_windows(source, rest, &mut progress).unwrap();
                words.push(String::from_utf8(found.bytes).unwrap());
                rest = after.trim_ascii_start();
            }
            assert_eq!(words.join("|"), expected);
        }
    }

    #[test]
    fn any_name_can_be_typed_back() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..2000 {
            let name: Vec<u8> = (0..random.usize(..12)).map(|_| random.u8(..)).collect();
            let line = text::quoted(&name);
            let parsed: Vec<_> = parse(line.as_bytes(), &Variables::default(), &Cancel::default())
                .unwrap()
                .collect();
            let [(_, Statement::Command { words, .. })] = &parsed[..] else { panic!("{name:?}") };
            assert_eq!(words[0].bytes, name);
        }
    }
}
