//! POSIX's extended regular expressions, translated for the `regex` crate.
//!
//! Nothing in a translation can match a newline, so many lines can be searched at once.

use std::cell::OnceCell;
use std::fmt::Write;
use std::ops::Range;

use regex::bytes::{Regex, RegexBuilder};
use regex_automata::util::syntax;
use regex_automata::{Anchored, Input, MatchKind, meta};

use super::Characters;
use crate::base::{Result, text};

const MOST_REPEATS: u32 = 32_767;

errors! {
    enum Fault {
        Invalid Unclosed { opener: char } => "the pattern has a {opener} that is not closed";
        Invalid TrailingBackslash => "the pattern ends in a backslash";
        Invalid BadInterval => "an interval is {{N,M}}, with N ≤ M ≤ {MOST_REPEATS}";
        Invalid BadRange => "a range in the pattern ends before it starts";
        Invalid NoSuchClass { name: Vec<u8> } => "{} is not a class of characters", text::quoted(name);
        Unsupported BackReference => "a pattern cannot have a back-reference such as \\1";
        Limit TooComplex => "the pattern is too large, or too deeply nested";
    }
}

/// How patterns are to be understood.
#[derive(Clone, Copy)]
pub struct Matching {
    pub is_literal: bool,
    pub ignores_case: bool,
    pub whole_words: bool,
    pub whole_lines: bool,
    pub characters: Characters,
}

/// One or more patterns, any of which may match.
pub struct Expression {
    pub(super) regex: Regex,
    settings: syntax::Config,
    /// The same, set to find the longest match. It is built when it is first needed.
    longest: OnceCell<Option<meta::Regex>>,
}

impl Expression {
    /// Each line of each pattern is a pattern of its own.
    pub fn new(patterns: &[&[u8]], matching: Matching) -> Result<Expression> {
        let mut choices = Vec::new();
        for pattern in patterns.iter().flat_map(|pattern| pattern.split(|byte| *byte == b'\n')) {
            let mut translator = Translator { rest: pattern, characters: matching.characters };
            choices.push(if matching.is_literal {
                translator.literal()
            } else {
                translator.pattern()?
            });
        }

        let any = choices.join("|");
        let whole = if matching.whole_lines {
            format!("^(?:{any})$")
        } else if matching.whole_words {
            format!(r"\b{{start-half}}(?:{any})\b{{end-half}}")
        } else {
            any
        };
        let (any_case, is_utf8) = (matching.ignores_case, matching.characters == Characters::Utf8);
        let built = RegexBuilder::new(&whole)
            .multi_line(true)
            .case_insensitive(any_case)
            .unicode(is_utf8)
            .build();
        let settings =
            syntax::Config::new().case_insensitive(any_case).unicode(is_utf8).utf8(false);
        let regex = built.map_err(|_| Fault::TooComplex)?;
        Ok(Expression { regex, settings, longest: OnceCell::new() })
    }

    /// The first match in a line from `start` on that is not empty. Of the choices in `a|ab`,
    /// `regex` takes the first that fits, where POSIX takes the longest.
    pub fn next_match(&self, line: &[u8], mut start: usize) -> Result<Option<Range<usize>>> {
        let build = || {
            let config = meta::Config::new().match_kind(MatchKind::All).utf8_empty(false);
            let pattern = self.regex.as_str();
            meta::Builder::new().configure(config).syntax(self.settings).build(pattern).ok()
        };
        let longest = self.longest.get_or_init(build).as_ref().ok_or(Fault::TooComplex)?;

        while start < line.len()
            && let Some(found) = self.regex.find_at(line, start)
        {
            let input = Input::new(line).range(found.start()..).anchored(Anchored::Yes);
            let end = longest.search_half(&input).map_or(found.end(), |end| end.offset());
            if end > found.start() {
                return Ok(Some(found.start()..end));
            }
            start = end + 1;
        }
        Ok(None)
    }
}

/// One character of a pattern.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Letter {
    Char(char),
    /// A byte outside ASCII that is not read as part of a UTF-8 character.
    Byte(u8),
}

impl Letter {
    /// The letter in `regex` syntax, escaped so that it has no special meaning.
    fn escaped(self) -> String {
        match self {
            Letter::Char(c) if c.is_ascii_alphanumeric() => c.into(),
            Letter::Char(c) => format!(r"\x{{{:x}}}", u32::from(c)),
            Letter::Byte(byte) => format!(r"\x{byte:02x}"),
        }
    }

    /// The escaped letter for use outside brackets, where a raw byte needs Unicode mode off.
    fn atom(self) -> String {
        if let Letter::Byte(_) = self {
            format!("(?-u:{})", self.escaped())
        } else {
            self.escaped()
        }
    }
}

struct Translator<'a> {
    rest: &'a [u8],
    characters: Characters,
}

impl Translator<'_> {
    fn take(&mut self, expected: &[u8]) -> bool {
        let after = self.rest.strip_prefix(expected);
        self.rest = after.unwrap_or(self.rest);
        after.is_some()
    }

    fn letter(&mut self) -> Option<Letter> {
        let first = *self.rest.first()?;
        let decoded =
            self.rest[..self.rest.len().min(4)].utf8_chunks().next()?.valid().chars().next();
        match decoded.filter(|c| c.is_ascii() || self.characters == Characters::Utf8) {
            Some(c) => {
                self.rest = &self.rest[c.len_utf8()..];
                Some(Letter::Char(c))
            }
            None => {
                self.rest = &self.rest[1..];
                Some(Letter::Byte(first))
            }
        }
    }

    fn literal(&mut self) -> String {
        std::iter::from_fn(|| self.letter()).map(Letter::atom).collect()
    }

    fn pattern(&mut self) -> Result<String> {
        let mut out = String::new();
        // Offsets in `out`: of each open group, and of the last atom, which a `*` would repeat.
        let mut groups = Vec::new();
        let mut atom = None;

        loop {
            if let Some(repetition) = self.repetition()? {
                // A repetition with nothing before it is ignored. Wrapping the atom in a group
                // keeps `regex` from reading `a+?` as a lazy `+`.
                if let Some(start) = atom {
                    out.insert_str(start, "(?:");
                    let _ = write!(out, "){repetition}");
                }
                continue;
            }

            let Some(letter) = self.letter() else { break };
            atom = Some(out.len());
            match letter {
                Letter::Char('(') => {
                    groups.extend(atom.take());
                    out += "(?:";
                }
                Letter::Char(')') if !groups.is_empty() => {
                    atom = groups.pop();
                    out += ")";
                }
                Letter::Char('|') => {
                    atom = None;
                    out += "|";
                }
                Letter::Char(special @ ('.' | '^' | '$')) => out.push(special),
                Letter::Char('[') => out += &self.brackets()?,
                Letter::Char('\\') => out += &self.escape()?,
                plain => out += &plain.atom(),
            }
        }
        ensure!(groups.is_empty(), Fault::Unclosed { opener: '(' });
        Ok(out)
    }

    /// Takes `*`, `+`, `?` or an interval, if one is next. Any other `{` is a plain character.
    fn repetition(&mut self) -> Result<Option<String>> {
        for symbol in ["*", "+", "?"] {
            if self.take(symbol.as_bytes()) {
                return Ok(Some(symbol.into()));
            }
        }
        let Some(after) = self.rest.strip_prefix(b"{") else { return Ok(None) };
        let length = after.iter().take_while(|byte| matches!(byte, b'0'..=b'9' | b',')).count();
        if length == 0 || after.get(length) != Some(&b'}') {
            return Ok(None);
        }
        self.rest = &after[length + 1..];

        let inside = String::from_utf8_lossy(&after[..length]);
        let (least, most) = inside.split_once(',').unwrap_or((&inside, &inside));
        let number =
            |digits: &str, missing| if digits.is_empty() { Ok(missing) } else { digits.parse() };
        match (number(least, 0), number(most, MOST_REPEATS)) {
            (Ok(low), Ok(high)) if low <= high && high <= MOST_REPEATS => {
                Ok(Some(format!("{{{low},{most}}}")))
            }
            _ => bail!(Fault::BadInterval),
        }
    }

    /// Translates what follows a backslash.
    fn escape(&mut self) -> Result<String> {
        Ok(match self.letter().ok_or(Fault::TrailingBackslash)? {
            Letter::Char('1'..='9') => bail!(Fault::BackReference),
            Letter::Char(class @ ('w' | 'W' | 's' | 'S')) => format!(r"[\{class}--\n]"),
            Letter::Char(edge @ ('b' | 'B' | '<' | '>')) => format!(r"\{edge}"),
            Letter::Char('`') => "^".into(),
            Letter::Char('\'') => "$".into(),
            plain => plain.atom(),
        })
    }

    /// Translates a bracket expression, after its `[`. Inside one, a backslash is a plain
    /// character, and so is a `]` that comes first.
    fn brackets(&mut self) -> Result<String> {
        let unclosed = Fault::Unclosed { opener: '[' };
        let negation = if self.take(b"^") { "^" } else { "" };
        let mut members = String::new();

        while members.is_empty() || !self.take(b"]") {
            if self.take(b"[:") {
                let length = memchr::memmem::find(self.rest, b":]").ok_or(unclosed.clone())?;
                members += self.class(&self.rest[..length])?;
                self.rest = &self.rest[length + 2..];
                continue;
            }

            let low = self.member().ok_or(unclosed.clone())?;
            members += &low.escaped();
            if !self.rest.starts_with(b"-]") && self.take(b"-") {
                let high = self.member().ok_or(unclosed.clone())?;
                ensure!(low <= high, Fault::BadRange);
                let _ = write!(members, "-{}", high.escaped());
            }
        }
        Ok(format!(r"[[{negation}{members}]--\n]"))
    }

    /// A character in brackets, which may be written `[.c.]` or `[=c=]`.
    fn member(&mut self) -> Option<Letter> {
        for (opener, closer) in [(b"[.", b".]"), (b"[=", b"=]")] {
            if self.take(opener) {
                return self.letter().filter(|_| self.take(closer));
            }
        }
        self.letter()
    }

    fn class(&self, name: &[u8]) -> Result<&'static str> {
        let (ascii, unicode) = match name {
            b"alnum" => ("[:alnum:]", r"\p{Alphabetic}\d"),
            b"alpha" => ("[:alpha:]", r"\p{Alphabetic}"),
            b"blank" => ("[:blank:]", r"\t\p{Zs}"),
            b"cntrl" => ("[:cntrl:]", r"\p{Cc}"),
            b"digit" => ("[:digit:]", "[:digit:]"),
            b"graph" => ("[:graph:]", r"[^\p{Cc}\s]"),
            b"lower" => ("[:lower:]", r"\p{Lowercase}"),
            b"print" => ("[:print:]", r"\P{Cc}"),
            b"punct" => ("[:punct:]", r"\p{P}\p{S}"),
            b"space" => ("[:space:]", r"\s"),
            b"upper" => ("[:upper:]", r"\p{Uppercase}"),
            b"xdigit" => ("[:xdigit:]", "[:xdigit:]"),
            _ => bail!(Fault::NoSuchClass { name: name.to_vec() }),
        };
        Ok(if self.characters == Characters::Utf8 { unicode } else { ascii })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn matches(pattern: &str, text: &str) -> Result<bool> {
        let matching = Matching {
            is_literal: false,
            ignores_case: false,
            whole_words: false,
            whole_lines: false,
            characters: Characters::Utf8,
        };
        Ok(Expression::new(&[pattern.as_bytes()], matching)?.regex.is_match(text.as_bytes()))
    }

    #[test]
    fn what_posix_reads_differently_is_translated() {
        for (pattern, text) in
            [(r"[\d]", r"\"), ("[]&&~-]", "&"), ("^xa+?$", "x"), ("a{x", "a{x"), (")", ")")]
        {
            assert!(matches(pattern, text).unwrap(), "{pattern}");
        }
        for pattern in ["a[^x]b", r"a\sb", r"a\Wb", "a[[:space:]]b"] {
            assert!(!matches(pattern, "a\nb").unwrap(), "{pattern}");
        }
    }

    #[test]
    fn a_wrong_pattern_is_refused() {
        for pattern in ["(a", "[a", r"a\", "a{2,1}", "[z-a]", "[[:no:]]", r"(a)\1", "(a{999}){999}"]
        {
            assert!(matches(pattern, "").is_err(), "{pattern}");
        }
    }
}
