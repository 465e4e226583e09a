//! Matching one name against `*`, `?` and `[…]`, as a shell does.
//!
//! Names are bytes, and each character of a pattern may be quoted or not. The glob crates can
//! express neither.

use std::ops::RangeInclusive;

/// One byte of a word, and whether quoting took away any special meaning.
pub type Letter = (u8, bool);

/// Whether a word has a `*`, `?` or `[` that is not quoted.
pub fn has_wildcards(letters: &[Letter]) -> bool {
    letters.iter().any(|letter| matches!(letter, (b'*' | b'?' | b'[', false)))
}

/// A word without its quoting.
pub fn bytes_of(letters: &[Letter]) -> Vec<u8> {
    letters.iter().map(|(byte, _)| *byte).collect()
}

/// What one `?` matches. Stray bytes sort after all of Unicode.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Character {
    Unicode(char),
    /// A byte that is not part of any UTF-8 character.
    Stray(u8),
}

impl Character {
    fn length_in_bytes(self) -> usize {
        match self {
            Character::Unicode(character) => character.len_utf8(),
            Character::Stray(_) => 1,
        }
    }
}

fn characters(bytes: &[u8]) -> Vec<Character> {
    let mut all = Vec::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        all.extend(chunk.valid().chars().map(Character::Unicode));
        all.extend(chunk.invalid().iter().copied().map(Character::Stray));
    }
    all
}

/// A character of a pattern, as it was typed.
#[derive(Clone, Copy)]
struct Symbol {
    character: Character,
    quoted: bool,
}

impl Symbol {
    /// Whether it is this character, with its special meaning.
    fn is(self, special: char) -> bool {
        !self.quoted && self.character == Character::Unicode(special)
    }
}

/// Gathers a word's bytes into characters. Each is quoted if its first byte is.
fn symbols(letters: &[Letter]) -> Vec<Symbol> {
    let mut symbols = Vec::with_capacity(letters.len());
    let mut at = 0;
    for character in characters(&bytes_of(letters)) {
        let (_, quoted) = letters[at];
        symbols.push(Symbol { character, quoted });
        at += character.length_in_bytes();
    }
    symbols
}

/// One part of a pattern.
enum Token {
    /// `*`
    AnyRun,
    /// `?`
    AnyOne,
    /// `[a-z]`, or negated `[!a-z]`.
    Set {
        ranges: Vec<RangeInclusive<Character>>,
        negated: bool,
    },
    Exactly(Character),
}

impl Token {
    fn accepts(&self, character: Character) -> bool {
        match self {
            Token::AnyRun | Token::AnyOne => true,
            Token::Exactly(wanted) => *wanted == character,
            Token::Set { ranges, negated } => {
                let is_listed = ranges.iter().any(|range| range.contains(&character));
                is_listed != *negated
            }
        }
    }
}

/// Parses what follows a `[`. Gives the set and what comes after it, or `None` if it has no `]`.
fn parse_set(mut rest: &[Symbol]) -> Option<(Token, &[Symbol])> {
    let mut negated = false;
    if let [first, after @ ..] = rest
        && (first.is('!') || first.is('^'))
    {
        negated = true;
        rest = after;
    }

    let mut ranges = Vec::new();
    loop {
        match rest {
            [] => return None,
            // A `]` that comes first is a member of the set, and so is a `-` that comes last.
            [close, after @ ..] if close.is(']') && !ranges.is_empty() => {
                return Some((Token::Set { ranges, negated }, after));
            }
            [low, dash, high, after @ ..] if dash.is('-') && !high.is(']') => {
                ranges.push(low.character..=high.character);
                rest = after;
            }
            [member, after @ ..] => {
                ranges.push(member.character..=member.character);
                rest = after;
            }
        }
    }
}

fn lower_case(character: Character) -> Character {
    match character {
        Character::Unicode(letter) => {
            Character::Unicode(letter.to_lowercase().next().unwrap_or(letter))
        }
        Character::Stray(_) => character,
    }
}

/// A pattern for one name.
pub struct Pattern {
    tokens: Vec<Token>,
    /// Its tokens are then in lower case.
    ignores_case: bool,
}

/// The latest `*` that a match has passed.
struct Star {
    /// The token after it.
    next_token: usize,
    /// Where in the name its run ends, so far.
    run_end: usize,
}

impl Pattern {
    /// Any word is a pattern: a `[` that is never closed stands for itself.
    pub fn new(letters: &[Letter], ignores_case: bool) -> Pattern {
        let mut symbols = symbols(letters);
        for symbol in symbols.iter_mut().filter(|_| ignores_case) {
            symbol.character = lower_case(symbol.character);
        }
        let mut rest = &symbols[..];
        let mut tokens = Vec::new();
        // Once one `[` has found no `]`, later ones do not search again.
        let mut may_find_close = true;

        while let [symbol, after @ ..] = rest {
            rest = after;
            if symbol.is('[') && may_find_close {
                if let Some((set, after_set)) = parse_set(rest) {
                    tokens.push(set);
                    rest = after_set;
                    continue;
                }
                may_find_close = false;
            }

            if symbol.is('*') {
                tokens.push(Token::AnyRun);
            } else if symbol.is('?') {
                tokens.push(Token::AnyOne);
            } else {
                tokens.push(Token::Exactly(symbol.character));
            }
        }
        Pattern { tokens, ignores_case }
    }

    /// From text in which a backslash does the quoting, as `find -name` takes it.
    pub fn from_text(text: &[u8], ignores_case: bool) -> Pattern {
        let mut letters = Vec::with_capacity(text.len());
        let mut bytes = text.iter().copied();
        while let Some(byte) = bytes.next() {
            if byte == b'\\' {
                letters.push((bytes.next().unwrap_or(byte), true));
            } else {
                letters.push((byte, false));
            }
        }
        Pattern::new(&letters, ignores_case)
    }

    /// Whether the pattern matches the whole of `name`.
    ///
    /// A `*` first matches nothing, and takes one more character whenever what follows it fails.
    /// Only the latest `*` is ever retried, so no pattern takes more than quadratic time.
    pub fn matches(&self, name: &[u8]) -> bool {
        let mut name = characters(name);
        for character in name.iter_mut().filter(|_| self.ignores_case) {
            *character = lower_case(*character);
        }
        let mut next_token = 0;
        let mut at = 0;
        let mut latest_star = None;

        while let Some(&character) = name.get(at) {
            match self.tokens.get(next_token) {
                Some(Token::AnyRun) => {
                    next_token += 1;
                    latest_star = Some(Star { next_token, run_end: at });
                }
                Some(token) if token.accepts(character) => {
                    next_token += 1;
                    at += 1;
                }
                _ => {
                    let Some(star) = &mut latest_star else { return false };
                    star.run_end += 1;
                    next_token = star.next_token;
                    at = star.run_end;
                }
            }
        }

        // The name is used up, and only a `*` can match nothing.
        self.tokens[next_token..].iter().all(|token| matches!(token, Token::AnyRun))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_match_as_in_a_shell() {
        for (pattern, name, expected) in [
            ("*.txt", &b"a.b.txt"[..], true),
            ("*.txt", b"a.txt~", false),
            ("a**", b"a", true),
            ("?", b"", false),
            ("?", "é".as_bytes(), true),
            ("a?c", b"a\xffc", true),
            ("[a-c]x", b"bx", true),
            ("[!a-c]x", b"bx", false),
            ("[^a-c]x", b"dx", true),
            ("[c-a]", b"b", false),
            ("[à-ü]", "é".as_bytes(), true),
            ("[à-ü]", b"\xe9", false),
            ("[]]", b"]", true),
            ("[a-]", b"-", true),
            ("[a", b"[a", true),
            ("[a-", b"[a-", true),
            ("*a*a*a*a*a*a*a*a*b", &[b'a'; 255], false),
        ] {
            assert_eq!(
                Pattern::from_text(pattern.as_bytes(), false).matches(name),
                expected,
                "{pattern}"
            );
        }
    }

    #[test]
    fn quoting_takes_away_special_meanings() {
        for (pattern, name, expected) in [
            (r"\*", "x", false),
            (r"é\*", "é*", true),
            (r"é\*", "éx", false),
            (r"[a\-c]", "b", false),
            (r"[a\]]", "]", true),
            (r"[\!a]", "a", true),
            (r"a\", r"a\", true),
        ] {
            let matches = Pattern::from_text(pattern.as_bytes(), false).matches(name.as_bytes());
            assert_eq!(matches, expected, "{pattern}");
        }
        assert!(has_wildcards(&[(b'a', true), (b'?', false)]));
        assert!(!has_wildcards(&[(b'a', false), (b'?', true)]));
    }

    /// The meaning of `*` and `?`, by trying every possibility.
    fn matches_slowly(pattern: &[u8], name: &[u8]) -> bool {
        match (pattern, name) {
            ([b'*', rest @ ..], _) => (0..=name.len()).any(|n| matches_slowly(rest, &name[n..])),
            ([wanted, rest @ ..], [first, after @ ..]) => {
                (*wanted == b'?' || wanted == first) && matches_slowly(rest, after)
            }
            _ => pattern.is_empty() && name.is_empty(),
        }
    }

    #[test]
    fn retrying_only_the_latest_star_misses_nothing() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut word = |alphabet: &[u8]| -> Vec<u8> {
            (0..random.usize(..7)).map(|_| alphabet[random.usize(..alphabet.len())]).collect()
        };
        for _ in 0..5000 {
            let pattern = word(b"ab*?");
            let name = word(b"ab");
            let expected = matches_slowly(&pattern, &name);
            assert_eq!(Pattern::from_text(&pattern, false).matches(&name), expected, "{pattern:?}");
        }
    }
}
