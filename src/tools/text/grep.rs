//! `grep`: which files to search, and what to say of each.

use super::Characters;
use super::expression::Expression;
use super::scanner::{Binary, Scanner, Selected};
use crate::base::{About, Advice, Attempt, Error, Observer, Result};
use crate::fs::{FileType, Inode, Next};
use crate::session::walk::{Event, Walk};
use crate::session::{Files, Follow, ImagePath};

errors! {
    enum Fault {
        Invalid Directory [Advice::Recursive { command: "grep" }] => "is a directory";
    }
}

/// What the user wants to know.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    Lines,
    Counts,
    FilesWithMatches,
    FilesWithout,
    /// Only whether there is any match.
    Nothing,
}

/// One result that `grep` reports about a file.
pub enum Found<'a> {
    Line {
        number: u64,
        text: &'a [u8],
    },
    /// Some selected lines are binary, and so are not printed.
    BinaryMatch,
    Count(u64),
    File,
}

/// A search that has yet to be made.
pub struct Grep {
    pub files: Files,
    /// The paths to search. If there are none, the current directory is searched.
    pub paths: Vec<ImagePath>,
    pub expression: Expression,
    pub wanted: Wanted,
    pub is_recursive: bool,
    pub is_inverted: bool,
    pub binary: Binary,
    /// How many lines are selected from one file, at most.
    pub most: u64,
    /// The text's encoding. With UTF-8, a line that is not valid UTF-8 counts as binary.
    pub characters: Characters,
}

/// A callback that gets the observer, a file's path, whether the file was found by walking a
/// directory, and the result.
type Visitor<'a, O> = &'a mut dyn FnMut(&mut O, &[u8], bool, Found) -> Result<()>;

impl Grep {
    /// Searches every file, and returns whether any line was selected.
    pub fn run<O: Observer>(
        &self,
        counts_lines: bool,
        observer: &mut O,
        visit: Visitor<O>,
    ) -> Result<bool> {
        let mut scanner =
            Scanner::new(&self.expression, self.is_inverted, self.binary, counts_lines);
        let here = [ImagePath::plain(b".")];
        let (tops, hidden) =
            if self.paths.is_empty() { (&here[..], "./".len()) } else { (&self.paths[..], 0) };

        let mut any = false;
        for path in tops {
            let Some(top) = observer.attempt(self.top(path))? else { continue };
            let mut walk = Walk::new(&*self.files.fs, top, &path.text);
            while let Some(event) = walk.advance()? {
                let outcome = match event {
                    Event::Node(node)
                        if node.inode.kind == FileType::File
                            || node.depth == 0 && !node.inode.is_directory() =>
                    {
                        let path = node.path.get(hidden..).unwrap_or(node.path);
                        let mut report =
                            |found: Found| visit(observer, path, node.depth > 0, found);
                        self.search_file(&mut scanner, node.inode, &mut report).about(path)
                    }
                    Event::Damage(error) => Err(error),
                    Event::Node(_) | Event::Leave(_) => continue,
                };
                any |= observer.attempt(outcome)? == Some(true);
                if any && self.wanted == Wanted::Nothing {
                    return Ok(true);
                }
            }
        }
        Ok(any)
    }

    /// Looks up a path that the user named. This is the only place where `grep` follows links.
    fn top(&self, path: &ImagePath) -> Result<Inode> {
        let top = self.files.resolve(path, Follow::Yes)?;
        ensure!(
            self.is_recursive || !top.is_directory(),
            Error::from(Fault::Directory).about(path)
        );
        Ok(top)
    }

    fn search_file(
        &self,
        scanner: &mut Scanner,
        file: &Inode,
        report: &mut dyn FnMut(Found) -> Result<()>,
    ) -> Result<bool> {
        let checks_encoding = self.characters == Characters::Utf8 && self.binary != Binary::AsText;
        let mut count: u64 = 0;
        let mut has_unshown = false;

        scanner.scan(&*self.files.fs, file, &mut |selected| {
            let mut needs_more = matches!(self.wanted, Wanted::Lines | Wanted::Counts);
            match selected {
                _ if self.most == 0 => {}
                Selected::Text { number, line } => {
                    count += 1;
                    if self.wanted == Wanted::Lines
                        && checks_encoding
                        && str::from_utf8(line).is_err()
                    {
                        has_unshown = true;
                    } else if self.wanted == Wanted::Lines {
                        report(Found::Line { number, text: line })?;
                    }
                }
                Selected::Binary { count: more } => {
                    count = count.saturating_add(more).min(self.most);
                    has_unshown = true;
                    needs_more = self.wanted == Wanted::Counts;
                }
            }
            Ok(if needs_more && count < self.most { Next::GoOn } else { Next::Stop })
        })?;

        match self.wanted {
            Wanted::Lines if has_unshown && self.binary == Binary::Search => {
                report(Found::BinaryMatch)?
            }
            Wanted::Counts => report(Found::Count(count))?,
            Wanted::FilesWithMatches if count > 0 => report(Found::File)?,
            Wanted::FilesWithout if count == 0 => report(Found::File)?,
            _ => {}
        }
        Ok(count > 0)
    }
}
