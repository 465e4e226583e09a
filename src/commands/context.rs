//! What a running command has to hand.

use std::collections::VecDeque;
use std::path::PathBuf;

use super::lessons::Lesson;
use super::{IntoImage, Needs, Word};
use crate::base::{InodeNo, Result, platform, text};
use crate::session::{Files, ImagePath, Observer, Session, glob};
use crate::view::diagnostics::Diagnostics;
use crate::view::{Output, Printer};

pub const HISTORY_LINES: usize = 5000;

/// What a command asks of the shell above it.
pub enum Request {
    Exit(Option<u8>),
    Source(PathBuf),
    Lesson(&'static Lesson),
}

pub struct Context {
    pub session: Session,
    pub printer: Printer,
    pub host_allowed: bool,
    pub follow_backing: bool,
    pub history: VecDeque<String>,
    pub request: Option<Request>,
    /// The `>` of a `trace` or `crash`, which belongs to the command that they run.
    pub inner_redirect: Option<IntoImage>,
    /// The running command as it was typed, which names its change.
    pub label: String,
}

impl Context {
    pub fn new(out: Output, err: Diagnostics) -> Context {
        Context {
            session: Session::new(crate::base::interrupt::global().clone()),
            printer: Printer::new(out, err),
            host_allowed: true,
            follow_backing: false,
            history: VecDeque::new(),
            request: None,
            inner_redirect: None,
            label: String::new(),
        }
    }

    pub(super) fn require(&mut self, needs: Needs) -> Result<()> {
        if needs == Needs::Nothing {
            return Ok(());
        }
        self.session.image()?;
        self.show_notices();
        match needs {
            Needs::Nothing | Needs::Disk => Ok(()),
            Needs::Files => self.session.image()?.mounted().map(drop),
            Needs::RawWrites => self.session.files()?.fs.volume().check_writable(),
            Needs::Changes => self.changeable_files().map(drop),
        }
    }

    /// The reason that `-w` would not help comes before the advice to use it.
    pub fn changeable_files(&mut self) -> Result<Files> {
        let files = self.session.files()?;
        files.fs.check_changeable()?;
        files.fs.volume().check_writable().map(|()| files)
    }

    /// Sends results to `out` from now on, and returns where they went before.
    pub fn divert(&mut self, mut out: Output) -> Output {
        out.json = self.printer.out.json;
        std::mem::replace(&mut self.printer.out, out)
    }

    pub fn remember(&mut self, line: &[u8]) {
        if self.history.len() >= HISTORY_LINES {
            self.history.pop_front();
        }
        self.history.push_back(String::from_utf8_lossy(&line[..line.len().min(4096)]).into_owned());
    }

    pub fn show_notices(&mut self) {
        for notice in std::mem::take(&mut self.session.notices) {
            self.printer.note(notice);
        }
    }

    pub fn check_host_allowed(&self) -> Result<()> {
        ensure!(
            self.host_allowed,
            Invalid,
            "refused, because --no-host keeps this script away from the host"
        );
        Ok(())
    }

    /// The one way from a word to the host's files.
    pub(super) fn host_paths(&self, word: &Word) -> Result<Vec<PathBuf>> {
        self.check_host_allowed()?;
        let mut letters = word.letters();
        if let (true, None | Some(b'/'), Some(home)) =
            (word.starts_unquoted(b'~'), word.bytes.get(1), std::env::home_dir())
        {
            letters.splice(
                ..1,
                home.into_os_string().into_encoded_bytes().into_iter().map(|byte| (byte, true)),
            );
        }
        let matches = if word.has_wildcards() {
            glob::host(&letters, &self.session.environment.cancel)?
        } else {
            Vec::new()
        };
        let literal: Vec<u8> = letters.iter().map(|letter| letter.0).collect();
        Ok(if matches.is_empty() { vec![platform::path_from_bytes(&literal)] } else { matches })
    }

    pub(super) fn host_path(&self, word: &Word) -> Result<PathBuf> {
        only_one(self.host_paths(word)?, word)
    }
}

fn only_one<T>(mut matches: Vec<T>, word: &Word) -> Result<T> {
    let count = matches.len();
    let complaint = || {
        error!(Invalid, "{} matches {count} names, where one is needed", text::escape(&word.bytes))
    };
    matches.pop().filter(|_| count == 1).ok_or_else(complaint)
}

/// From words to paths in the image.
impl Files {
    /// As in a shell, a pattern that matches nothing stands for itself.
    pub fn paths(&self, words: &[&Word]) -> Result<Vec<ImagePath>> {
        let mut paths = Vec::with_capacity(words.len());
        for word in words {
            let matches = if word.has_wildcards() {
                self.glob(&word.as_path(), &word.letters())?
            } else {
                Vec::new()
            };
            if matches.is_empty() { paths.push(word.as_path()) } else { paths.extend(matches) }
        }
        Ok(paths)
    }

    /// The current directory if there are no words.
    pub(super) fn paths_or_here(&self, words: &[&Word]) -> Result<Vec<ImagePath>> {
        if words.is_empty() { Ok(vec![ImagePath::plain(b".")]) } else { self.paths(words) }
    }

    pub fn path(&self, word: &Word) -> Result<ImagePath> {
        only_one(self.paths(&[word])?, word)
    }

    /// A bare number is an inode number, and anything else a path. The inode may be free.
    pub(super) fn inode_named(&self, word: &Word) -> Result<InodeNo> {
        let is_number = word.quoted.first() == Some(&false)
            && word.number().is_ok()
            && word.bytes.last().is_some_and(u8::is_ascii_hexdigit);
        if is_number {
            word.small_number().map(InodeNo)
        } else {
            self.resolve_number(&self.path(word)?)
        }
    }
}
