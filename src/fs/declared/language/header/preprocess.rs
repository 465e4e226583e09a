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

struct Macro {
    /// `None` if it is used without brackets.
    parameters: Option<Vec<Token>>,
    body: Vec<Token>,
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
    macros: FxHashMap<String, Macro>,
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
                    .filter(|letter| !text::is_unsafe(*letter))
                    .take(100)
                    .collect();
                let safe = safe.replace('\\', "\\\\").replace('"', "'");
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

    fn define(&mut self, text: &str, rest: &[Token]) {
        let Some((Token::Name(name), mut body)) = rest.split_first() else { return };
        let after_name = text["define".len()..].trim_start().get(name.len()..).unwrap_or_default();

        let mut parameters = None;
        if after_name.starts_with('(') {
            let Some((names, length)) = arguments(body) else { return };
            (parameters, body) = (Some(names.concat()), &body[length..]);
        }
        let is_plain = parameters.is_none();
        let old = self.macros.insert(name.clone(), Macro { parameters, body: body.to_vec() });
        if old.is_none() && is_plain {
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
        let (macros, looked_at) = (&self.macros, &mut self.looked_at);
        Expander { macros, open: Vec::new(), looked_at }.expand(tokens, &mut done)?;
        Ok(done)
    }
}

/// The arguments in the brackets that `tokens` start with, and how many tokens all that is.
fn arguments(tokens: &[Token]) -> Option<(Vec<&[Token]>, usize)> {
    const LONGEST: usize = 1000;

    tokens.first().filter(|first| first.is("("))?;
    let (mut found, mut start, mut depth) = (Vec::new(), 1, 0);
    for (index, token) in tokens.iter().enumerate().take(LONGEST) {
        depth += i32::from(token.is("(")) - i32::from(token.is(")"));
        if depth == 0 || depth == 1 && token.is(",") {
            found.push(&tokens[start..index]);
            start = index + 1;
        }
        if depth == 0 {
            return Some((found, index + 1));
        }
    }
    None
}

struct Expander<'a> {
    macros: &'a FxHashMap<String, Macro>,
    /// The macros that are being replaced. None is replaced inside itself.
    open: Vec<&'a str>,
    looked_at: &'a mut usize,
}

impl Expander<'_> {
    fn count(&mut self, tokens: usize) -> Result<()> {
        *self.looked_at += tokens;
        ensure!(*self.looked_at < MOST_TOKENS && self.open.len() < DEEPEST_MACRO, Fault::TooMuch);
        Ok(())
    }

    fn expand(&mut self, mut rest: &[Token], done: &mut Vec<Token>) -> Result<()> {
        while let Some((token, after)) = rest.split_first() {
            rest = after;
            let spelling = token.spelling();
            self.count(1 + spelling.len() / 16)?;
            let found = self.macros.get_key_value(&spelling);
            let Some((name, found)) = found.filter(|_| !self.open.contains(&&*spelling)) else {
                done.push(token.clone());
                continue;
            };

            let body = match (&found.parameters, arguments(rest)) {
                (None, _) => found.body.clone(),
                (Some(parameters), Some((given, length))) => {
                    rest = &rest[length..];
                    self.filled(&found.body, parameters, &given)?
                }
                (Some(_), None) => vec![token.clone()],
            };
            self.open.push(name);
            self.expand(&body, done)?;
            self.open.pop();
        }
        Ok(())
    }

    /// A macro's body, with what was `given` in the place of each parameter.
    fn filled(
        &mut self,
        body: &[Token],
        parameters: &[Token],
        given: &[&[Token]],
    ) -> Result<Vec<Token>> {
        let mut filled = Vec::new();
        self.open.push("");
        for token in body {
            self.count(parameters.len())?;
            match parameters.iter().zip(given).find(|(parameter, _)| *parameter == token) {
                Some((_, argument)) => self.expand(argument, &mut filled)?,
                None => filled.push(token.clone()),
            }
        }
        self.open.pop();
        Ok(filled)
    }
}
