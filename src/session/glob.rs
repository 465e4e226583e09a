//! `*`, `?` and `[…]`, against the image or the host. Names are bytes and quoting is per
//! character, neither of which the glob crates can express.

use std::path::PathBuf;

use super::{Files, Follow, ImagePath, is_spellable, join};
use crate::base::{About, Error, Result, interrupt, platform, text};
use crate::fs::content::{self, Child};

/// One byte of a word, and whether quoting took away any special meaning.
pub type Letter = (u8, bool);

/// A character, or a byte that is not part of one, moved past Unicode's range.
fn characters(bytes: &[u8]) -> Vec<(u32, usize)> {
    let mut all = Vec::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        all.extend(chunk.valid().chars().map(|c| (u32::from(c), c.len_utf8())));
        all.extend(chunk.invalid().iter().map(|byte| (0x11_0000 + u32::from(*byte), 1)));
    }
    all
}

enum Token {
    AnyRun,
    AnyOne,
    Set { ranges: Vec<(u32, u32)>, negated: bool },
    Exactly(u32),
}

pub struct Pattern(Vec<Token>);

pub fn has_wildcards(letters: &[Letter]) -> bool {
    letters.iter().any(|letter| matches!(letter, (b'*' | b'?' | b'[', false)))
}

/// Parses what follows a `[`, and returns the rest.
fn parse_set(items: &[(u32, bool)]) -> Option<(Token, &[(u32, bool)])> {
    let is = |item: Option<&(u32, bool)>, c: char| item == Some(&(c.into(), false));
    let negated = is(items.first(), '!') || is(items.first(), '^');
    let (mut rest, mut ranges) = (&items[usize::from(negated)..], Vec::new());
    while ranges.is_empty() || !is(rest.first(), ']') {
        let low = rest.first()?.0;
        let length = if is(rest.get(1), '-') && !is(rest.get(2), ']') { 3 } else { 1 };
        ranges.push((low, rest.get(length - 1)?.0));
        rest = &rest[length..];
    }
    Some((Token::Set { ranges, negated }, &rest[1..]))
}

impl Pattern {
    pub fn new(letters: &[Letter]) -> Pattern {
        let bytes: Vec<u8> = letters.iter().map(|letter| letter.0).collect();
        let mut at = 0;
        let quoting = |(c, length): (u32, usize)| {
            at += length;
            (c, letters[at - length].1)
        };
        let items: Vec<(u32, bool)> = characters(&bytes).into_iter().map(quoting).collect();
        let (mut rest, mut tokens, mut closable) = (&items[..], Vec::new(), true);
        while let Some((&(c, quoted), after)) = rest.split_first() {
            let token;
            (token, rest) = match char::from_u32(c).filter(|_| !quoted) {
                Some('*') => (Token::AnyRun, after),
                Some('?') => (Token::AnyOne, after),
                Some('[') if closable => parse_set(after).unwrap_or_else(|| {
                    closable = false;
                    (Token::Exactly(c), after)
                }),
                _ => (Token::Exactly(c), after),
            };
            tokens.push(token);
        }
        Pattern(tokens)
    }

    /// From text in which a backslash does the quoting, as `find -name` takes it.
    pub fn from_text(text: &[u8]) -> Pattern {
        let mut bytes = text.iter().copied();
        let letter = || {
            bytes.next().map(|byte| {
                if byte == b'\\' { (bytes.next().unwrap_or(byte), true) } else { (byte, false) }
            })
        };
        Pattern::new(&std::iter::from_fn(letter).collect::<Vec<_>>())
    }

    /// Only the latest `*` is ever retried, so no pattern takes more than quadratic time.
    pub fn matches(&self, name: &[u8]) -> bool {
        let name = characters(name);
        let (mut token, mut at, mut retry) = (0, 0, None);
        while at < name.len() {
            let c = name[at].0;
            let accepted = match self.0.get(token) {
                Some(Token::AnyRun) => {
                    token += 1;
                    retry = Some((token, at));
                    continue;
                }
                Some(Token::AnyOne) => true,
                Some(Token::Exactly(wanted)) => *wanted == c,
                Some(Token::Set { ranges, negated }) => {
                    ranges.iter().any(|(low, high)| (*low..=*high).contains(&c)) != *negated
                }
                None => false,
            };
            (token, at) = match &mut retry {
                _ if accepted => (token + 1, at + 1),
                Some((after_star, from)) => {
                    *from += 1;
                    (*after_star, *from)
                }
                None => return false,
            };
        }
        self.0[token..].iter().all(|rest| matches!(rest, Token::AnyRun))
    }
}

type Names = Vec<Vec<u8>>;

/// A link to its own directory makes `*/*/*…` grow without end, so matches are counted.
const MOST_MATCHES: usize = 2_000_000;
/// A longer word is text, whatever it has in it.
const LONGEST_PATTERN: usize = 64 * 1024;

/// Expands a path part by part. `list` gives those of a directory's names that a test accepts,
/// sorted.
fn expand(
    letters: &[Letter],
    list: impl Fn(&[u8], &dyn Fn(&[u8]) -> bool) -> Result<Names>,
    exists: impl Fn(&[u8]) -> bool,
) -> Result<Vec<Vec<u8>>> {
    if letters.len() > LONGEST_PATTERN {
        return Ok(Vec::new());
    }
    let mut paths =
        vec![if matches!(letters.first(), Some((b'/', _))) { b"/".to_vec() } else { Vec::new() }];
    for part in letters.split(|letter| letter.0 == b'/') {
        if !has_wildcards(part) {
            let name: Vec<u8> = part.iter().map(|letter| letter.0).collect();
            paths.iter_mut().for_each(|path| *path = join(path, &name));
            continue;
        }
        let (pattern, shows_hidden) = (Pattern::new(part), part[0].0 == b'.');
        let wanted =
            |name: &[u8]| (shows_hidden || !name.starts_with(b".")) && pattern.matches(name);
        for directory in std::mem::take(&mut paths) {
            interrupt::check()?;
            paths.extend(list(&directory, &wanted)?.iter().map(|name| join(&directory, name)));
            ensure!(
                paths.len() <= MOST_MATCHES,
                Limit,
                "a pattern may match at most {MOST_MATCHES} names"
            );
        }
    }
    let ends_plainly =
        letters.rsplit(|letter| letter.0 == b'/').next().is_some_and(|last| !has_wildcards(last));
    paths.retain(|path| !ends_plainly || exists(path));
    Ok(paths)
}

impl Files {
    /// The paths that `letters`, the text of `path`, match.
    pub fn glob(&self, path: &ImagePath, letters: &[Letter]) -> Result<Vec<ImagePath>> {
        let at = |text: &[u8]| ImagePath {
            start: path.start,
            text: if text.is_empty() { b".".to_vec() } else { text.to_vec() },
        };
        let list = |directory: &[u8], wanted: &dyn Fn(&[u8]) -> bool| {
            self.names_in(&at(directory), wanted)
        };
        let found = expand(letters, list, |text| self.resolve(&at(text), Follow::No).is_ok())?;
        Ok(found.iter().map(|text| at(text)).collect())
    }

    /// The `wanted` names in what may be a directory. Damage that could hide one is kept, for the
    /// command to report.
    fn names_in(&self, path: &ImagePath, wanted: &dyn Fn(&[u8]) -> bool) -> Result<Names> {
        let pass_over = |error: Error| self.passed_over.borrow_mut().push(error);
        let directory = self.resolve_directory(path);
        let listing = match directory.and_then(|found| content::list(&*self.fs, &found).about(path))
        {
            Ok(listing) => listing,
            Err(error) if error.stops_command() => return Err(error),
            Err(error) => {
                if matches!(error.cause(), Error::Corrupt(_) | Error::Truncated(_) | Error::Io(_)) {
                    pass_over(error);
                }
                return Ok(Vec::new());
            }
        };

        for damage in listing.damage {
            pass_over(damage.about(path));
        }
        let mut names = Vec::new();
        for Child { name, inode } in
            listing.children.into_iter().filter(|child| wanted(&child.name))
        {
            if is_spellable(&name) {
                names.push(name.into_vec());
            } else {
                let name = text::quoted(&name);
                pass_over(
                    error!(Corrupt, "no path can spell {name}; <{inode}> reaches it").about(path),
                );
            }
        }
        Ok(names)
    }
}

/// The names in a host directory, sorted; none if it cannot be read.
pub fn host_names(directory: &[u8]) -> Vec<Vec<u8>> {
    let entries = std::fs::read_dir(platform::path_from_bytes(if directory.is_empty() {
        b"."
    } else {
        directory
    }));
    let mut names: Vec<Vec<u8>> = entries
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.file_name().into_encoded_bytes())
        .collect();
    names.sort();
    names
}

pub fn host(letters: &[Letter], _cancel: &crate::base::Cancel) -> Result<Vec<PathBuf>> {
    let exists = |path: &[u8]| platform::path_from_bytes(path).symlink_metadata().is_ok();
    let list = |directory: &[u8], wanted: &dyn Fn(&[u8]) -> bool| {
        Ok(host_names(directory).into_iter().filter(|name| wanted(name)).collect())
    };
    let found = expand(letters, list, exists)?;
    Ok(found.iter().map(|path| platform::path_from_bytes(path)).collect())
}

#[cfg(test)]
mod tests {
    use super::Pattern;

    #[test]
    fn patterns_match_as_in_a_shell() {
        for (pattern, name, expected) in [
            ("*.txt", &b"a.b.txt"[..], true),
            ("*.txt", b"a.txt~", false),
            ("?", "é".as_bytes(), true),
            ("a?c", b"a\xffc", true),
            ("[a-c]x", b"bx", true),
            ("[!a-c]x", b"bx", false),
            ("[]]", b"]", true),
            ("[a-]", b"-", true),
            ("[a", b"[a", true),
            ("\\*", b"x", false),
            ("*a*a*a*a*a*a*a*a*b", &[b'a'; 255], false),
        ] {
            assert_eq!(Pattern::from_text(pattern.as_bytes()).matches(name), expected, "{pattern}");
        }
    }
}
