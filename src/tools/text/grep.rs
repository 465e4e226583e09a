//! `grep`: which files to search, and what to say of each.

use super::Characters;
use super::context::{Found, Reporter, Window};
use super::expression::Expression;
use super::scanner::{Binary, Context, Others, Scanner, Selected};
use crate::base::{About, Advice, Attempt, Error, Observer, Result};
use crate::fs::{FileType, Inode, Next};
use crate::session::glob::Pattern;
use crate::session::walk::{Event, Node, Walk};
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

/// What `--include`, `--exclude` and `--exclude-dir` say of the names that match a pattern.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rule {
    Include,
    Exclude,
    ExcludeDirectory,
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
    pub context: Option<Context>,
    pub rules: Vec<(Rule, Pattern)>,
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
        let context = self.context.filter(|_| self.wanted == Wanted::Lines);
        let others = match context {
            Some(context) => Others::Near(context),
            None if counts_lines => Others::Count,
            None => Others::Nothing,
        };
        let mut scanner = Scanner::new(&self.expression, self.is_inverted, self.binary, others);
        let mut window = Window::new(context);
        let here = [ImagePath::plain(b".")];
        let (tops, hidden) =
            if self.paths.is_empty() { (&here[..], "./".len()) } else { (&self.paths[..], 0) };

        let mut any = false;
        for path in tops {
            let Some(top) = observer.attempt(self.top(path))? else { continue };
            let mut walk = Walk::new(&*self.files.fs, top, &path.text);
            while let Some(event) = walk.advance()? {
                let outcome = match event {
                    Event::Node(node) if self.is_left_out(&node) => {
                        walk.skip_children();
                        continue;
                    }
                    Event::Node(node)
                        if node.inode.kind == FileType::File
                            || node.depth == 0 && !node.inode.is_directory() =>
                    {
                        let path = node.path.get(hidden..).unwrap_or(node.path);
                        let mut report =
                            |found: Found| visit(observer, path, node.depth > 0, found);
                        self.search_file(&mut scanner, &mut window, node.inode, &mut report)
                            .about(path)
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

    /// The last rule that matches decides. If none does, a file is searched unless the first rule
    /// is one that includes.
    fn is_left_out(&self, node: &Node) -> bool {
        let is_directory = node.inode.is_directory();
        if self.rules.is_empty() || is_directory && node.depth == 0 && self.paths.is_empty() {
            return false;
        }
        let applies =
            |(rule, _): &&(Rule, Pattern)| (*rule == Rule::ExcludeDirectory) == is_directory;
        let mut rules = self.rules.iter().filter(applies);

        // The name of a top is its whole path, and any end of that may match.
        let matches = |pattern: &Pattern| {
            let mut slashes = memchr::memchr_iter(b'/', node.name);
            pattern.matches(node.name) || slashes.any(|at| pattern.matches(&node.name[at + 1..]))
        };
        match rules.clone().rfind(|(_, pattern)| matches(pattern)) {
            Some((rule, _)) => *rule != Rule::Include,
            None => rules.next().is_some_and(|(first, _)| *first == Rule::Include),
        }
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
        window: &mut Window,
        file: &Inode,
        report: Reporter,
    ) -> Result<bool> {
        let checks_encoding = self.characters == Characters::Utf8 && self.binary != Binary::AsText;
        let mut count: u64 = 0;
        let mut has_unshown = false;
        let mut report_text = |found: Found| match found {
            Found::Line { text, .. } if checks_encoding && str::from_utf8(text).is_err() => {
                has_unshown = true;
                Ok(())
            }
            found => report(found),
        };
        let mut has_binary = false;
        window.start_file();

        scanner.scan(&*self.files.fs, file, &mut |selected| {
            let mut needs_more = matches!(self.wanted, Wanted::Lines | Wanted::Counts);
            match selected {
                _ if self.most == 0 => {}
                Selected::Text { number, line } if count < self.most => {
                    count += 1;
                    if self.wanted == Wanted::Lines {
                        window.select(number, line, &mut report_text)?;
                    }
                }
                // After the last line that may be selected, all are context.
                Selected::Text { number, line } | Selected::Passed { number, line } => {
                    window.pass(number, line, &mut report_text)?;
                    needs_more = true;
                }
                Selected::Binary { count: more } => {
                    has_binary |= count < self.most;
                    count = count.saturating_add(more).min(self.most);
                    needs_more = self.wanted == Wanted::Counts;
                }
            }
            let goes_on = needs_more && (count < self.most || window.owed > 0);
            Ok(if goes_on { Next::GoOn } else { Next::Stop })
        })?;

        match self.wanted {
            Wanted::Lines if (has_unshown || has_binary) && self.binary == Binary::Search => {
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
