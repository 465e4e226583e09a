//! Tab completion: commands, options, and paths in the image or on the host, quoted as needed.

use rustyline::completion::Pair;

use super::parser::{self, Redirect, Statement};
use crate::base::{platform, text};
use crate::commands::{self, Command, IntoImage, Operand, Syntax, Word, lessons};
use crate::fs::content;
use crate::session::{Files, ImagePath, glob, join};

pub struct Completer {
    pub files: Option<Files>,
    pub host_allowed: bool,
}

/// Marks the cursor, so that the word there exists even if nothing of it has been typed.
const CURSOR: u8 = b'_';

/// What could follow the last `/` of the word, and whether it is a directory.
type Candidate = (Vec<u8>, bool);

/// The words before the cursor in its command, the word at it, and whether that follows `>`.
fn words_at(typed: &str) -> Option<(Vec<Word>, Word, bool)> {
    let closed = |quote: &str| {
        parser::parse(&[typed.as_bytes(), &[CURSOR], quote.as_bytes()].concat()).ok()?.last()
    };
    let Statement::Command { mut words, redirect, .. } =
        ["", "\"", "'"].into_iter().find_map(closed)?
    else {
        return None;
    };
    let (mut word, is_target) = match redirect {
        Some(Redirect::Host(_)) => return None,
        Some(Redirect::Image(IntoImage { path, .. }))
            if words.last().is_none_or(|last| last.position < path.position) =>
        {
            (path, true)
        }
        _ => (words.pop()?, false),
    };
    word.bytes.pop().filter(|last| *last == CURSOR)?;
    word.quoted.pop();
    Some((words, word, is_target))
}

/// What kind of operand comes after these words of `command`, and the command it belongs to.
fn expected(command: &'static Command, words: &[Word]) -> (&'static Command, Operand) {
    let (mut count, mut rest) = (0, words);
    let kind_at = |index: usize| {
        command.operands.get(index).or(command.operands.last()).copied().unwrap_or(Operand::Other)
    };
    while let Some((word, after)) = rest.split_first() {
        rest = after;
        let spelt = |spelling: String| spelling.as_bytes() == word.bytes;
        let flag = command.flags.iter().find(|flag| {
            spelt(format!("{}{}", command.dashes(), flag.long))
                || flag.short.is_some_and(|c| spelt(format!("-{c}")))
        });
        match (flag.and_then(|flag| flag.value), rest) {
            (Some((_, kind)), []) => return (command, kind),
            (Some(_), [_, after @ ..]) => rest = after,
            _ if word.starts_unquoted(b'-') => {}
            _ if kind_at(count) == Operand::Command && command.syntax == Syntax::OptionsFirst => {
                return commands::find(&word.bytes)
                    .map_or((command, Operand::Other), |inner| expected(inner, rest));
            }
            _ => count += 1,
        }
    }
    (command, if count < command.most { kind_at(count) } else { Operand::Other })
}

/// Writes `bytes` so that they parse back as they are, inside `quote` if the user opened one.
fn requote(bytes: &[u8], quote: Option<char>) -> String {
    let mut typed = String::new();
    for chunk in bytes.utf8_chunks() {
        let pieces = chunk
            .valid()
            .chars()
            .map(|c| (c.to_string().into_bytes(), Some(c)))
            .chain(chunk.invalid().iter().map(|byte| (vec![*byte], None)));
        for (piece, c) in pieces {
            let escaped = text::quoted(&piece);
            match (quote, c.filter(|c| !text::is_unsafe(*c))) {
                (Some('"'), _) => typed.push_str(&escaped[1..escaped.len() - 1]),
                (Some(_), None | Some('\'')) => typed.push_str(&format!("'{escaped}'")),
                (None, None) => typed.push_str(&escaped),
                (None, Some(c))
                    if " ;|<>'\"\\*?[#!&".contains(c)
                        || typed.is_empty() && matches!(c, '-' | '~') =>
                {
                    typed.extend(['\\', c])
                }
                (_, Some(c)) => typed.push(c),
            }
        }
    }
    typed
}

impl Completer {
    fn in_image(&self, word: &Word, directory: &[u8], prefix: &[u8]) -> Vec<Candidate> {
        let Some(files) = &self.files else { return Vec::new() };
        let path = ImagePath {
            start: word.inode,
            text: if directory.is_empty() { b".".to_vec() } else { directory.to_vec() },
        };
        let listing = files
            .resolve_directory(&path)
            .and_then(|found| content::list(&*files.fs, &found))
            .unwrap_or_default();
        let names = listing
            .children
            .into_iter()
            .map(|child| child.name.into_vec())
            .filter(|name| name.starts_with(prefix) && !name.contains(&b'/'));
        names
            .map(|name| (name.clone(), files.resolve_directory(&path.join(&name)).is_ok()))
            .collect()
    }

    fn on_host(&self, word: &Word, directory: &[u8], prefix: &[u8]) -> Vec<Candidate> {
        let home = std::env::home_dir()
            .filter(|_| word.starts_unquoted(b'~') && directory.starts_with(b"~/"));
        let directory = home.map_or(directory.to_vec(), |home| {
            [home.as_os_str().as_encoded_bytes(), &directory[1..]].concat()
        });
        let names = glob::host_names(&directory)
            .into_iter()
            .filter(|name| self.host_allowed && name.starts_with(prefix));
        names
            .map(|name| {
                (name.clone(), platform::path_from_bytes(&join(&directory, &name)).is_dir())
            })
            .collect()
    }

    fn paths(&self, typed: &str, word: &Word, kind: Operand) -> Vec<Pair> {
        let (directory, prefix) = word.bytes.split_at(
            word.bytes.iter().rposition(|byte| *byte == b'/').map_or(0, |slash| slash + 1),
        );
        let mut found =
            if kind == Operand::Host { Vec::new() } else { self.in_image(word, directory, prefix) };
        if matches!(kind, Operand::Host | Operand::PathOrHost) {
            found.extend(self.on_host(word, directory, prefix));
        }
        found.retain(|(name, is_directory)| {
            (*is_directory || kind != Operand::Directory)
                && (!name.starts_with(b".") || !prefix.is_empty())
        });
        found.sort();
        found.dedup();
        let quote = typed[word.position..].chars().next().filter(|c| matches!(c, '"' | '\''));
        // `<12>` and `~` mean something only unquoted.
        let kept = if word.inode.is_some() || word.starts_unquoted(b'~') {
            directory.iter().position(|byte| *byte == b'/').unwrap_or(0)
        } else {
            0
        };
        let pair = |(name, is_directory): Candidate| {
            let (open, slash) =
                (quote.map(String::from).unwrap_or_default(), if is_directory { "/" } else { "" });
            let close = if is_directory { String::new() } else { format!("{open} ") };
            let body = requote(&[&directory[kept..], &name].concat(), quote);
            Pair {
                display: format!("{}{slash}", text::escape(&name)),
                replacement: format!(
                    "{}{open}{body}{slash}{close}",
                    text::escape(&directory[..kept])
                ),
            }
        };
        found.into_iter().map(pair).collect()
    }

    /// Where the word at the end of `typed` starts, and what could replace it.
    fn candidates(&self, typed: &str) -> Option<(usize, Vec<Pair>)> {
        let (before, word, is_target) = words_at(typed)?;
        let (command, kind) = match before.split_first() {
            _ if is_target => (None, Operand::Path),
            None => (None, Operand::Command),
            Some((name, rest)) => commands::find(&name.bytes)
                .ok()
                .map(|command| expected(command, rest))
                .map(|(command, kind)| (Some(command), kind))?,
        };
        let choices: Vec<String> = match (command, kind) {
            (Some(command), _) if word.starts_unquoted(b'-') => {
                let long =
                    command.flags.iter().map(|flag| format!("{}{}", command.dashes(), flag.long));
                let short =
                    command.flags.iter().filter_map(|flag| Some(format!("-{}", flag.short?)));
                long.chain(short).chain(["--json".into(), "--help".into()]).collect()
            }
            (_, Operand::Command) => commands::all()
                .flat_map(|command| {
                    [Some(command.name), command.alias.filter(|_| !word.bytes.is_empty())]
                })
                .flatten()
                .map(String::from)
                .collect(),
            (_, Operand::Choice(choices)) => choices.iter().copied().map(String::from).collect(),
            (_, Operand::Lesson) => {
                lessons::LESSONS.iter().map(|lesson| lesson.name.into()).collect()
            }
            (_, Operand::Other) => Vec::new(),
            (_, kind) => return Some((word.position, self.paths(typed, &word, kind))),
        };
        let fitting: std::collections::BTreeSet<String> = choices
            .into_iter()
            .filter(|choice| choice.as_bytes().starts_with(&word.bytes))
            .collect();
        Some((
            word.position,
            fitting
                .into_iter()
                .map(|display| Pair { replacement: format!("{display} "), display })
                .collect(),
        ))
    }
}

impl rustyline::completion::Completer for Completer {
    type Candidate = Pair;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &rustyline::Context,
    ) -> rustyline::Result<(usize, Vec<Pair>)> {
        Ok(self.candidates(&line[..cursor]).unwrap_or((cursor, Vec::new())))
    }
}

impl rustyline::hint::Hinter for Completer {
    type Hint = String;
}

impl rustyline::highlight::Highlighter for Completer {}

impl rustyline::validate::Validator for Completer {}

impl rustyline::Helper for Completer {}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fs::{FileType, NewNode};
    use crate::session::Session;

    #[test]
    fn completions_parse_back_as_the_name() {
        let mut session = Session::new(crate::base::interrupt::global().clone());
        session.sample_on_demand = true;
        let completer = Completer { files: session.files().ok(), host_allowed: false };
        let files = completer.files.as_ref().unwrap();
        for (index, name) in [&b" b"[..], b"\"'\\", b"\n\x1b", b"\xff*;<1>"].into_iter().enumerate()
        {
            let name = [format!("z{index}").as_bytes(), name].concat();
            files.create(&ImagePath::plain(&name), &NewNode::of(FileType::File)).unwrap();
            for quote in ["", "\"", "'"] {
                let (start, found) =
                    completer.candidates(&format!("trace cat {quote}z{index}")).unwrap();
                assert_eq!((start, found.len()), (10, 1));
                let (words, ..) = words_at(&found[0].replacement).unwrap();
                assert_eq!((&words[0].bytes, words[0].has_wildcards()), (&name, false));
            }
        }
        let only = |typed: &str| {
            completer
                .candidates(typed)
                .unwrap()
                .1
                .into_iter()
                .map(|pair| pair.replacement)
                .collect::<Vec<_>>()
        };
        assert_eq!(only("pwd; expl"), ["explain "]);
        assert_eq!(only("cd <2>/do"), ["<2>/docs/"]);
        assert_eq!(only("echo a > /hel"), ["/hello.txt "]);
        assert_eq!(only("mkfs ext2 x --vdi d"), ["dynamic "]);
        assert_eq!(only("find / -in"), ["-iname ", "-inum "]);
        assert!(only("source /").is_empty(), "--no-host hides the host");
    }
}
