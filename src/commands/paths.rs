//! From words to paths, in the image and on the host. As in a shell, wildcards are expanded, and a
//! pattern that matches nothing stands for itself.

use std::path::{Path, PathBuf};

use super::context::Context;
use super::word::Word;
use crate::base::{About, Host, InodeNo, Result, host_path, text};
use crate::session::glob::{self, Letter};
use crate::session::{Files, ImagePath};
use crate::tools::unpack::HostStream;

impl Files {
    /// The paths in the image that these words stand for.
    pub fn paths(&self, words: &[&Word]) -> Result<Vec<ImagePath>> {
        let mut paths = Vec::with_capacity(words.len());
        for word in words {
            let count_before = paths.len();
            if word.has_wildcards() {
                paths.extend(self.glob(&word.as_path(), &word.letters())?);
            }
            if paths.len() == count_before {
                paths.push(word.as_path());
            }
        }
        Ok(paths)
    }

    /// The same, or the current directory if there are no words.
    pub(super) fn paths_or_here(&self, words: &[&Word]) -> Result<Vec<ImagePath>> {
        if words.is_empty() { Ok(vec![ImagePath::plain(b".")]) } else { self.paths(words) }
    }

    /// The one path in the image that a word stands for.
    pub fn path(&self, word: &Word) -> Result<ImagePath> {
        only_one(self.paths(&[word])?, word)
    }

    /// A bare number is an inode number, and anything else a path. The inode may be free.
    pub(super) fn inode_named(&self, word: &Word) -> Result<InodeNo> {
        let is_unquoted = word.quoted.first() == Some(&false);
        let has_no_unit = word.bytes.last().is_some_and(u8::is_ascii_hexdigit);
        if is_unquoted && has_no_unit && word.number().is_ok() {
            return Ok(InodeNo(word.number()?));
        }
        self.resolve_number(&self.path(word)?)
    }
}

impl Context {
    /// The host paths that a word stands for. This is the only way from a word to the host's
    /// files, so `--no-host` is enforced here.
    pub(super) fn host_paths(&self, word: &Word) -> Result<Vec<PathBuf>> {
        self.check_host_allowed()?;
        let letters = with_home_expanded(word, &*self.session.environment.host);
        let directory = self.host_directory.as_deref().unwrap_or(Path::new(""));

        if word.has_wildcards() {
            let matches = glob::host(directory, &letters, &self.session.environment)?;
            if !matches.is_empty() {
                return Ok(matches);
            }
        }

        let literal: Vec<u8> = letters.iter().map(|(byte, _)| *byte).collect();
        let path = host_path::path_from_bytes(&literal);
        Ok(vec![if literal.is_empty() { path } else { directory.join(path) }])
    }

    /// The one host path that a word stands for.
    pub(super) fn host_path(&self, word: &Word) -> Result<PathBuf> {
        only_one(self.host_paths(word)?, word)
    }

    /// Opens a host file for reading. It may be a fifo, so waiting for it can be cancelled.
    pub fn open_on_host(&self, path: &Path) -> Result<HostStream> {
        self.check_is_on_host(path)?;
        HostStream::open(path, &self.session.environment)
    }

    /// Fails if `--atomic` is holding changes back from this file.
    pub(super) fn check_is_on_host(&self, path: &Path) -> Result<()> {
        self.session.staging.check_is_on_host(&*self.session.environment.host, path).about(path)
    }
}

/// The word's letters, with the home directory in place of a `~` that is its first component.
fn with_home_expanded(word: &Word, host: &dyn Host) -> Vec<Letter> {
    let mut letters = word.letters();
    if word.starts_unquoted(b'~')
        && word.bytes.get(1).is_none_or(|next| host_path::is_separator(*next))
        && let Some(home) = host.home()
    {
        // It goes in as quoted, so that nothing in it is a wildcard.
        let home = home.as_os_str().as_encoded_bytes();
        letters.splice(..1, home.iter().map(|byte| (*byte, true)));
    }
    letters
}

fn only_one<T>(mut matches: Vec<T>, word: &Word) -> Result<T> {
    let count = matches.len();
    if count != 1 {
        bail!(Invalid, "{} matches {count} names, where one is needed", text::escape(&word.bytes));
    }
    Ok(matches.remove(0))
}
