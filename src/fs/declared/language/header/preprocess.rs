//! A header as the compiler would see it: tokens, with comments gone and macros replaced.

use rustc_hash::FxHashMap;

use super::super::expression::{Names, Scope};
use super::super::fields::Number;
use super::super::tokens::{Token, tokens};
use super::Fault;
use crate::base::{Result, text};

/// The most tokens that are looked at, those that macros give included.
const MOST_TOKENS: usize = 4_000_000;
const DEEPEST_MACRO: usize = 64;

/// A token, with its line and the `#pragma pack` that was in force.
#[derive(Clone)]
pub struct Word {
    pub token: Token,
    pub line: usize,
    pub packing: Option<u64>,
}

#[derive(Default)]
pub struct Source {
    pub words: Vec<Word>,
    /// The comment on each line that has one, and whether it has the line to itself.
    pub comments: FxHashMap<usize, (String, bool)>,
    /// Each macro without parameters, as it expands at the end of the file.
    pub macros: Vec<(String, Vec<Token>)>,
    /// Lines, each with what could not be followed there.
    pub unfollowed: Vec<(usize, String)>,
}

/// The value of tokens that are all numbers and operators.
pub fn constant(tokens: &[Token]) -> Option<Number> {
    let text: Vec<String> = tokens.iter().take(1000).map(Token::spelling).collect();
    Names::default().parse(&text.join(" "), "", 0).ok()?.number(Scope::default(), &[]).ok()
}

/// Where an `#if` stands.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Branch {
    Taken,
    Waiting,
    Done,
}

#[derive(Default)]
struct Preprocessor {
    source: Source,
    macros: FxHashMap<String, Vec<Token>>,
    names_in_order: Vec<String>,
    branches: Vec<Branch>,
    packing: Option<u64>,
    saved_packings: Vec<Option<u64>>,
    looked_at: usize,
}

pub fn run(text: &str) -> Result<Source> {
    let mut state = Preprocessor::default();
    let code = state.without_comments(text);

    let mut lines = (1..).zip(code.lines());
    while let Some((number, line)) = lines.next() {
        let mut line = line.trim().to_owned();
        while line.ends_with('\\') && line.pop().is_some() {
            line += lines.next().map_or("", |(_, next)| next.trim_end());
        }

        if let Some(directive) = line.strip_prefix('#') {
            state.directive(directive.trim_start(), number)?;
        } else if state.is_active() {
            let packing = state.packing;
            let expanded = state.expanded(&only_tokens(&line))?;
            state.source.words.extend(expanded.into_iter().map(|token| Word {
                token,
                line: number,
                packing,
            }));
        }
    }

    for name in std::mem::take(&mut state.names_in_order) {
        let expanded = state.expanded(&[Token::Name(name.clone())])?;
        state.source.macros.push((name, expanded));
    }
    Ok(state.source)
}

fn only_tokens(text: &str) -> Vec<Token> {
    tokens(text).map(|(token, _)| token).collect()
}

impl Preprocessor {
    /// Replaces each comment with a space and its newlines, and keeps its words by their line.
    fn without_comments(&mut self, mut rest: &str) -> String {
        let (mut code, mut line, mut has_code) = (String::new(), 1, false);
        while let Some(first) = rest.chars().next() {
            let (length, is_comment) = match rest.as_bytes() {
                [b'/', b'/', ..] => (rest.find('\n').unwrap_or(rest.len()), true),
                [b'/', b'*', ..] => (rest[2..].find("*/").map_or(rest.len(), |end| end + 4), true),
                [b'"', ..] => (rest[1..].find(['"', '\n']).map_or(1, |end| end + 2), false),
                _ => (first.len_utf8(), false),
            };
            let (piece, after) = rest.split_at(length);
            let newlines = piece.matches('\n').count();

            if is_comment {
                let words =
                    piece.split_whitespace().map(|word| word.trim_matches(['/', '*', '!', '<']));
                let words: Vec<&str> = words.filter(|word| !word.is_empty()).take(16).collect();
                let safe: String = words
                    .join(" ")
                    .chars()
                    .filter(|letter| !text::is_unsafe(*letter) && !matches!(letter, '"' | '\\'))
                    .take(100)
                    .collect();
                self.source
                    .comments
                    .insert(if has_code { line } else { line + newlines }, (safe, !has_code));
                code += &format!(" {}", "\n".repeat(newlines));
            } else {
                code += piece;
            }
            has_code = newlines == 0 && (has_code || !is_comment && !first.is_whitespace());
            (line, rest) = (line + newlines, after);
        }
        code
    }

    fn is_active(&self) -> bool {
        self.branches.last().is_none_or(|branch| *branch == Branch::Taken)
    }

    fn directive(&mut self, text: &str, line: usize) -> Result<()> {
        let all = only_tokens(text);
        let Some((Token::Name(word), rest)) = all.split_first() else { return Ok(()) };
        match (word.as_str(), self.branches.last().copied()) {
            ("if" | "ifdef" | "ifndef", _) if !self.is_active() => self.branches.push(Branch::Done),
            ("if" | "ifdef" | "ifndef", _) | ("elif" | "else", Some(Branch::Waiting)) => {
                let holds = self.holds(word, rest, line)?;
                self.branches.pop_if(|_| word.starts_with("el"));
                self.branches.push(if holds { Branch::Taken } else { Branch::Waiting });
            }
            ("elif" | "else", Some(_)) => {
                self.branches.pop();
                self.branches.push(Branch::Done);
            }
            ("endif", _) => _ = self.branches.pop(),
            _ if !self.is_active() => {}
            ("define", _) => self.define(text, rest),
            ("undef", _) => {
                _ = self.macros.remove(&rest.first().map(Token::spelling).unwrap_or_default())
            }
            ("pragma", _) if rest.first().is_some_and(|word| word.is("pack")) => self.pack(rest)?,
            _ => {}
        }
        Ok(())
    }

    /// As in C, a name that is no macro counts as 0.
    fn holds(&mut self, directive: &str, condition: &[Token], line: usize) -> Result<bool> {
        let is_defined = |name: Option<&Token>| {
            name.is_some_and(|name| self.macros.contains_key(&name.spelling()))
        };
        match directive {
            "else" => return Ok(true),
            "ifdef" | "ifndef" => {
                return Ok(is_defined(condition.first()) == (directive == "ifdef"));
            }
            _ => {}
        }

        let (mut plain, mut is_after_defined) = (Vec::new(), false);
        for token in condition {
            match token {
                _ if token.is("defined") => is_after_defined = true,
                Token::Name(_) if std::mem::take(&mut is_after_defined) => {
                    plain.push(Token::Number(is_defined(Some(token)).into()))
                }
                _ => plain.push(token.clone()),
            }
        }
        let zeroed = |token| if let Token::Name(_) = token { Token::Number(0) } else { token };
        let value = constant(&self.expanded(&plain)?.into_iter().map(zeroed).collect::<Vec<_>>());
        if value.is_none() {
            self.source.unfollowed.push((line, "this #if, so it is taken to be false".to_owned()));
        }
        Ok(value.is_some_and(|value| value != 0))
    }

    /// A macro with parameters stays a bare name, and is reported where a struct needs it.
    fn define(&mut self, text: &str, rest: &[Token]) {
        let Some((Token::Name(name), body)) = rest.split_first() else { return };
        let after_name = text["define".len()..].trim_start().get(name.len()..).unwrap_or_default();
        if !after_name.starts_with('(') && self.macros.insert(name.clone(), body.to_vec()).is_none()
        {
            self.names_in_order.push(name.clone());
        }
    }

    fn pack(&mut self, arguments: &[Token]) -> Result<()> {
        let arguments = self.expanded(arguments)?;
        let has = |word| arguments.iter().any(|token| token.is(word));
        let given = arguments.iter().find_map(|token| {
            if let Token::Number(bytes @ 1..) = token { Some(*bytes) } else { None }
        });
        if has("push") {
            self.saved_packings.push(self.packing);
            self.packing = given.or(self.packing);
        } else if has("pop") {
            self.packing = self.saved_packings.pop().flatten();
        } else {
            self.packing = given;
        }
        Ok(())
    }

    fn expanded(&mut self, tokens: &[Token]) -> Result<Vec<Token>> {
        let mut done = Vec::new();
        expand(&self.macros, tokens, &mut Vec::new(), &mut self.looked_at, &mut done)?;
        Ok(done)
    }
}

/// Replaces macros, but not one inside itself. `open` are those that are being replaced.
fn expand<'a>(
    macros: &'a FxHashMap<String, Vec<Token>>,
    tokens: &'a [Token],
    open: &mut Vec<&'a str>,
    looked_at: &mut usize,
    done: &mut Vec<Token>,
) -> Result<()> {
    for token in tokens {
        *looked_at += 1 + token.spelling().len() / 16;
        ensure!(*looked_at < MOST_TOKENS && open.len() < DEEPEST_MACRO, Fault::TooMuch);
        match token {
            Token::Name(name)
                if !open.contains(&name.as_str())
                    && let Some(body) = macros.get(name) =>
            {
                open.push(name);
                expand(macros, body, open, looked_at, done)?;
                open.pop();
            }
            _ => done.push(token.clone()),
        }
    }
    Ok(())
}
