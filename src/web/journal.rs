//! The statements that made the user's session what it is. A link runs them again, and so does the
//! page after a crash.

use std::path::PathBuf;

use super::shelf::plain_path;
use crate::base::host_path;
use crate::commands::{Progress, Word};
use crate::runner::Runner;
use crate::session::{Bookmark, Session};

/// Of the statements that changed nothing, only the latest so many are kept.
const MOST_LOOKS: usize = 200;

pub struct Entry {
    pub text: String,
    /// The command's own name, if it is one.
    pub command: &'static str,
    /// The files of the shelf that it names.
    pub files: Vec<PathBuf>,
    pub is_ok: bool,
    /// The session as it left it.
    after: Bookmark,
}

#[derive(Default)]
pub struct Journal {
    /// The statement that opened the image, and those that changed it, its descriptors or the
    /// current directory.
    pub changes: Vec<Entry>,
    /// Those since the last of the `changes`, but for any that made a file.
    pub looks: Vec<Entry>,
    /// The image that the `changes` are to.
    image: Option<PathBuf>,
}

impl Journal {
    pub fn record(&mut self, runner: &Runner, text: &[u8], words: &[Word], is_ok: bool) {
        let session = &runner.cx.session;
        let (mut progress, mut files) = (Progress::default(), Vec::new());
        for (index, word) in words.iter().enumerate() {
            if progress.is_host_path(word, index + 1 == words.len()) {
                let path = word.bytes.strip_prefix(b"--layout=").unwrap_or(&word.bytes);
                files.push(plain_path(&host_path::path_from_bytes(path)));
            }
            progress.advance(word);
        }
        let Some(command) = progress.command() else { return };

        let mut text = String::from_utf8_lossy(text.trim_ascii()).into_owned();
        if command.name == "quiz" && !text.contains("--seed") {
            text += &format!(" --seed {}", runner.cx.quiz_seed);
        }
        let entry = Entry { text, command: command.name, files, is_ok, after: session.bookmark() };

        let makes_file = command.is_irreversible || words.iter().any(Word::asks_for_diagram);
        if !self.is_at_last_change(session) {
            self.add_change(session, entry);
        } else if !makes_file && !matches!(command.name, "lesson" | "clear" | "exit") {
            self.looks.push(entry);
            self.looks.drain(..self.looks.len().saturating_sub(MOST_LOOKS));
        }
    }

    fn is_at_last_change(&self, session: &Session) -> bool {
        self.changes
            .last()
            .map_or(session.open_image().is_none(), |last| session.is_at(&last.after))
    }

    fn add_change(&mut self, session: &Session, mut entry: Entry) {
        // `mount -p 2` opens the same file again, so it needs the statements that came before it.
        let image = session.open_image().filter(|image| !image.is_built_in());
        let path = image.map(|image| image.named_path().to_owned());
        let is_again = path.is_some() && path == self.image && entry.command != "mkfs";
        if !is_again && !self.changes.last().is_some_and(|last| session.has_same_image(&last.after))
        {
            self.changes.clear();
        }
        self.image = path;

        // Whoever follows a link is to be asked about a planted fault, and not told.
        if entry.command == "quiz" {
            entry.text = entry.text.replace(" --answers", "");
        }
        self.changes.push(entry);
        self.looks.clear();
    }

    /// Drops the changes that Back has taken back, which no statement does.
    pub fn rewind(&mut self, session: &Session) {
        if let Some(last) = self.changes.iter().rposition(|entry| session.is_at(&entry.after)) {
            self.changes.truncate(last + 1);
        }
    }
}
