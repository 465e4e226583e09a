//! Tab completion: commands, options, and paths in the image or on the host, quoted as needed.

mod cursor;
mod names;
pub mod quoting;

use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use super::Runner;
use crate::base::{Environment, Host, host_path, text};
use crate::commands::{self, Command, Operand, Word};
use crate::disk::{Compression, Device};
use crate::fs::{directory, registry};
use crate::session::image::Image;
use crate::session::{Files, ImagePath, MountOptions};
use crate::tools::query::AccountKind;
use crate::volume::Mode;
use cursor::Cursor;
use quoting::{Style, requote};

/// Answers the front when Tab is pressed.
pub struct Completer {
    files: Option<Files>,
    /// Where the host's relative paths start. `None` if the host is not allowed.
    host_start: Option<PathBuf>,
    disk: Option<Rc<dyn Device>>,
    environment: Arc<Environment>,
}

/// One way to complete a word.
pub struct Pair {
    /// What a list of the ways shows.
    pub display: String,
    /// What takes the word's place.
    pub replacement: String,
}

impl Runner {
    /// A completer for the next line. It holds on to the file system until it is dropped.
    pub fn completer(&mut self) -> Completer {
        let cx = &mut self.cx;
        cx.session.begin();
        let host_start = cx.host_allowed.then(|| cx.host_directory.clone().unwrap_or_default());
        let disk = cx.session.image().ok().map(Image::disk_bytes);
        let environment = cx.session.environment.clone();
        Completer { files: cx.session.files().ok(), host_start, disk, environment }
    }
}

/// A name that could follow the last `/` of the word.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    name: Vec<u8>,
    is_directory: bool,
}

impl Completer {
    /// Where the word at the end of `typed` starts, and what could replace it.
    pub fn candidates(&self, typed: &str) -> Option<(usize, Vec<Pair>)> {
        let cursor = Cursor::after(typed)?;
        let expected = cursor.expected();
        let word = &cursor.word;

        if let Some(command) = expected.command
            && word.starts_unquoted(b'-')
        {
            return Some((word.position, matching(word, &option_spellings(command))));
        }
        let replacements = match expected.kind {
            Operand::Command => matching(word, &command_names(word)),
            Operand::Choice(choices) => matching(word, choices),
            Operand::Lesson => matching(word, &lesson_names()),
            Operand::Partition => names::places(&self.image_for(expected.other_image)?, word),
            Operand::User => names::accounts(self.files.as_ref()?, AccountKind::User, word, 0),
            Operand::Group => names::accounts(self.files.as_ref()?, AccountKind::Group, word, 0),
            Operand::Owner => names::owners(self.files.as_ref()?, word),
            Operand::InodeField => names::inode_fields(self.files.as_ref()?, word),
            Operand::Other => Vec::new(),
            Operand::Path | Operand::Directory | Operand::Host | Operand::PathOrHost => {
                self.paths(typed, word, expected.kind)
            }
        };
        Some((word.position, replacements))
    }

    /// The open disk, or the one that the line names, for a look at its partitions.
    fn image_for(&self, named: Option<Word>) -> Option<Image> {
        let options = MountOptions::in_mode(Mode::ReadOnly);
        let Some(word) = named else {
            let disk = self.disk.clone()?;
            return Image::on_device(disk, String::new(), &options, &self.environment).ok();
        };

        // Tab must not wait for a file to be unpacked.
        let (host, start) = (&self.environment.host, self.host_start.as_ref()?);
        let path = start.join(host_path::path_from_bytes(&word.bytes));
        let is_quick = Compression::detect(&host.peek(&path, 0, 8).ok()?).is_none();
        is_quick.then(|| Image::open(&path, &options, &self.environment).ok())?
    }

    /// The paths of this kind that start with `word`.
    fn paths(&self, typed: &str, word: &Word, kind: Operand) -> Vec<Pair> {
        let may_be_on_host = matches!(kind, Operand::Host | Operand::PathOrHost);
        let separates =
            |byte: &u8| *byte == b'/' || may_be_on_host && host_path::is_separator(*byte);
        let last_slash = word.bytes.iter().rposition(separates);
        let (directory, prefix) = word.bytes.split_at(last_slash.map_or(0, |slash| slash + 1));

        let mut found = Vec::new();
        if kind != Operand::Host {
            found.extend(self.in_image(word, directory, prefix));
        }
        if let Some(start) = &self.host_start
            && may_be_on_host
        {
            found.extend(on_host(&*self.environment.host, start, word, directory, prefix));
        }

        if kind == Operand::Directory {
            found.retain(|candidate| candidate.is_directory);
        }
        if prefix.is_empty() {
            found.retain(|candidate| !candidate.name.starts_with(b"."));
        }
        found.sort();
        found.dedup();

        let quote = typed[word.position..].chars().next().filter(|c| matches!(c, '"' | '\''));
        let style = Style { quote, is_windows_path: may_be_on_host && cfg!(windows) };
        found.iter().map(|candidate| path_replacement(word, directory, candidate, style)).collect()
    }

    /// The names in a directory of the image that start with `prefix`.
    fn in_image(&self, word: &Word, directory: &[u8], prefix: &[u8]) -> Vec<Candidate> {
        let Some(files) = &self.files else { return Vec::new() };
        let text = if directory.is_empty() { b"." } else { directory };
        let path = ImagePath { start: word.inode, text: text.to_vec() };
        let Ok(inode) = files.resolve_directory(&path) else { return Vec::new() };

        let mut found = Vec::new();
        for child in directory::list(&*files.fs, &inode).unwrap_or_default().children {
            let name = child.name.into_vec();
            if name.starts_with(prefix) && !name.contains(&b'/') {
                let is_directory = files.resolve_directory(&path.join(&name)).is_ok();
                found.push(Candidate { name, is_directory });
            }
        }
        found
    }
}

/// The names in a directory of the host that start with `prefix`.
fn on_host(
    host: &dyn Host,
    start: &Path,
    word: &Word,
    directory: &[u8],
    prefix: &[u8],
) -> Vec<Candidate> {
    let mut directory = directory.to_vec();
    if word.starts_unquoted(b'~')
        && directory.get(1).is_some_and(|next| host_path::is_separator(*next))
        && let Some(home) = host.home()
    {
        directory.splice(..1, home.into_os_string().into_encoded_bytes());
    }

    let directory = start.join(host_path::path_from_bytes(&directory));

    let mut found = Vec::new();
    for name in host.names_in(&directory) {
        let name = name.into_encoded_bytes();
        if name.starts_with(prefix) {
            let is_directory =
                host.is_directory(&directory.join(host_path::path_from_bytes(&name)));
            found.push(Candidate { name, is_directory });
        }
    }
    found
}

/// The whole word with the candidate's name in it. A file ends the word, and a directory does not.
fn path_replacement(word: &Word, directory: &[u8], found: &Candidate, style: Style) -> Pair {
    let quote = style.quote;
    // `<12>` and `~` mean something only unquoted.
    let mut bare_length = 0;
    if word.inode.is_some() || word.starts_unquoted(b'~') {
        bare_length = directory.iter().position(|byte| host_path::is_separator(*byte)).unwrap_or(0);
    }
    let (bare, rest) = directory.split_at(bare_length);

    let mut display = text::escape(&found.name).into_owned();
    let mut replacement = text::escape(bare).into_owned();
    replacement.extend(quote);
    replacement += &requote(&[rest, &found.name].concat(), style);
    if found.is_directory {
        let separator =
            if style.is_windows_path && directory.ends_with(b"\\") { '\\' } else { '/' };
        display.push(separator);
        replacement.push(separator);
    } else {
        replacement.extend(quote);
        replacement.push(' ');
    }
    Pair { display, replacement }
}

/// The choices that start with `word`, in order.
fn matching(word: &Word, choices: &[impl AsRef<str>]) -> Vec<Pair> {
    let mut names: Vec<&str> = choices.iter().map(AsRef::as_ref).collect();
    names.retain(|name| name.as_bytes().starts_with(&word.bytes));
    names.sort();
    names.dedup();

    let pair = |name: &str| Pair { display: name.to_owned(), replacement: format!("{name} ") };
    names.into_iter().map(pair).collect()
}

fn option_spellings(command: &Command) -> Vec<String> {
    let mut spellings = vec!["--json".to_owned(), "--help".to_owned()];
    for flag in command.flags {
        spellings.push(command.long_spelling(flag));
        if let Some(letter) = flag.short {
            spellings.push(format!("-{letter}"));
        }
    }
    spellings
}

/// The commands. Their aliases are offered only once something has been typed.
fn command_names(word: &Word) -> Vec<&'static str> {
    let mut names: Vec<&str> = commands::all().map(|command| command.name).collect();
    if !word.bytes.is_empty() {
        names.extend(commands::all().filter_map(|command| command.alias));
    }
    names
}

fn lesson_names() -> Vec<&'static str> {
    registry::lessons().iter().map(|lesson| lesson.name).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fs::{FileType, NewNode};
    use crate::session::Session;

    #[test]
    fn completions_parse_back_as_the_name() {
        let mut session = Session::new(Environment::for_tests());
        session.sample_on_demand = true;
        let environment = session.environment.clone();
        let completer =
            Completer { files: session.files().ok(), host_start: None, disk: None, environment };
        let files = completer.files.as_ref().unwrap();
        for (index, name) in [&b" b"[..], b"\"'\\", b"\n\x1b", b"\xff*;<1>"].into_iter().enumerate()
        {
            let name = [format!("z{index}").as_bytes(), name].concat();
            files.create(&ImagePath::plain(&name), &NewNode::of(FileType::File)).unwrap();
            for quote in ["", "\"", "'"] {
                let (start, found) =
                    completer.candidates(&format!("trace cat {quote}z{index}")).unwrap();
                assert_eq!((start, found.len()), (10, 1));
                let words = Cursor::after(&found[0].replacement).unwrap().before;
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
        assert_eq!(only("mount -t ec"), ["ecs150 "]);
        assert_eq!(only("find / -in"), ["-iname ", "-inum "]);
        assert!(only("source /").is_empty(), "--no-host hides the host");

        assert_eq!(only("iset /hello.txt li"), ["links "]);
        assert_eq!(only("iset 2 i_mo"), ["i_mode "]);
        assert!(only("iset 2 bl").contains(&"block[".to_owned()));

        files.create_directories(&ImagePath::plain(b"/etc")).unwrap();
        for (path, lines) in [("/etc/passwd", "al:x:1:1\nal b:x:2:2"), ("/etc/group", "adm:x:4:")] {
            let file = files.find_or_create(&ImagePath::plain(path.as_bytes())).unwrap();
            files.write_all(file.number, 0, lines.as_bytes()).unwrap();
        }
        assert_eq!(only("chown -R a"), ["al", "al\\ b"]);
        assert_eq!(only("chown al:a"), ["al:adm "]);
        assert_eq!(only("find / -user r"), ["root "]);
        assert_eq!(only("find / -group "), ["adm ", "root "]);
    }
}
