//! `find`: the files of a tree that pass some tests.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::ops::Range;

use super::file::NamedFile;
use super::visit::{Descend, Visit, visit_tree};
use crate::base::clock::Time;
use crate::base::{InodeNo, Observer, Result};
use crate::fs::{FileSystem, FileType, Inode, Name, directory};
use crate::session::glob::Pattern;
use crate::session::walk::Node;
use crate::session::{Files, Follow, ImagePath};

/// Something that a file must be, in order to be found.
pub enum Test {
    /// Its name matches.
    Name(Pattern),
    /// Its whole path matches.
    Path(Pattern),
    Type(FileType),
    Inode(InodeNo),
    /// Its size compares with `bytes` in this way.
    Size {
        comparison: Ordering,
        bytes: u64,
    },
    /// It is a regular file or a directory, with nothing in it.
    Empty,
    /// The seconds from the file's last modification until `now` are in this range.
    Age {
        now: Time,
        seconds: Range<f64>,
    },
    /// The file was modified after this time.
    NewerThan(Time),
    User(u32),
    Group(u32),
    Mode {
        wanted: WantedBits,
        bits: u16,
    },
}

/// How many of some permission bits a file must have.
#[derive(Clone, Copy)]
pub enum WantedBits {
    /// The file has all these bits, and no others.
    Exactly,
    All,
    Any,
}

impl Test {
    fn passes(&self, fs: &dyn FileSystem, node: &Node) -> bool {
        let inode = node.inode;
        match self {
            Test::Name(pattern) => pattern.matches(&last_name(node)),
            Test::Path(pattern) => pattern.matches(node.path),
            Test::Type(kind) => inode.kind == *kind,
            Test::Inode(number) => inode.number == *number,
            Test::Size { comparison, bytes } => inode.size.cmp(bytes) == *comparison,
            Test::Empty => is_empty(fs, inode),
            Test::Age { now, seconds } => {
                inode.modified.is_some_and(|then| seconds.contains(&seconds_between(then, *now)))
            }
            Test::NewerThan(time) => inode.modified > Some(*time),
            Test::User(uid) => inode.uid == Some(*uid),
            Test::Group(gid) => inode.gid == Some(*gid),
            Test::Mode { wanted, bits } => inode.mode.is_some_and(|mode| match wanted {
                WantedBits::Exactly => mode == *bits,
                WantedBits::All => mode & bits == *bits,
                WantedBits::Any => mode & bits != 0 || *bits == 0,
            }),
        }
    }
}

/// Whether a file or directory is empty. A damaged directory does not count as empty; the walk
/// reports the damage when it goes in.
fn is_empty(fs: &dyn FileSystem, inode: &Inode) -> bool {
    match inode.kind {
        FileType::File => inode.size == 0,
        // `-delete` may have changed it since the walk read its inode.
        FileType::Directory => (fs.fetch_inode(inode.number))
            .and_then(|inode| directory::list(fs, &inode))
            .is_ok_and(|listing| listing.children.is_empty() && listing.damage.is_empty()),
        _ => false,
    }
}

fn seconds_between(earlier: Time, later: Time) -> f64 {
    let nanos = f64::from(later.nanos) - f64::from(earlier.nanos);
    later.seconds.saturating_sub(earlier.seconds) as f64 + nanos / 1e9
}

/// A node's own name. The walk knows the top only by its whole path.
fn last_name<'a>(node: &Node<'a>) -> Cow<'a, [u8]> {
    if node.depth > 0 {
        return Cow::Borrowed(node.name);
    }
    Cow::Owned(ImagePath::plain(node.path).last_name().to_vec())
}

/// What is done with each file. Like a test, each part is true or false, and an action is true.
pub enum Expression {
    Test(Test),
    Not(Box<Expression>),
    /// Stops at the first part that is false.
    All(Vec<Expression>),
    /// Stops at the first that is true.
    Any(Vec<Expression>),
    Prune,
    Delete,
    Print(Printing),
}

#[derive(Clone, Copy)]
pub enum Printing {
    Line,
    /// The exact path, and a NUL.
    Bytes,
    /// By the format of this `-printf`, counting from 0.
    Template(usize),
}

/// A file that is to be printed, and where it was found.
#[derive(Clone, Copy)]
pub struct Match<'a> {
    pub file: NamedFile<'a>,
    pub files: &'a Files,
    pub top: &'a ImagePath,
    pub depth: usize,
}

/// A search of the files under `tops`, those included.
pub struct Search {
    pub files: Files,
    pub tops: Vec<ImagePath>,
    pub expression: Expression,
    pub min_depth: u64,
    pub max_depth: Option<u64>,
    /// Whether a directory is taken after what is in it.
    pub is_depth_first: bool,
}

impl Search {
    /// Walks the trees, and lends `print` each file that is to be printed.
    pub fn run<O: Observer>(
        &self,
        observer: &mut O,
        mut print: impl FnMut(&mut O, Match, Printing) -> Result<()>,
    ) -> Result<()> {
        let files = &self.files;
        let changes = self.expression.deletes();
        for top in &self.tops {
            visit_tree(files, top, Follow::No, observer, |observer, stop| {
                let (node, mut descend) = match stop {
                    Visit::Arrive(node) => {
                        let descend = Descend::within(self.max_depth, &node);
                        if changes && node.depth > 0 {
                            files.check_belongs(&node, node.parent)?;
                        }
                        let is_entered = node.inode.is_directory() && descend == Descend::Yes;
                        if self.is_depth_first && is_entered {
                            return Ok(descend);
                        }
                        (node, descend)
                    }
                    Visit::Leave(node) if self.is_depth_first => (node, Descend::Yes),
                    Visit::Leave(_) => return Ok(Descend::Yes),
                };

                if node.depth as u64 >= self.min_depth {
                    let file = NamedFile::new(&*files.fs, node.path, node.inode);
                    let found = Match { file, files, top, depth: node.depth };
                    self.expression.evaluate(&*files.fs, &node, &mut |action| {
                        match action {
                            Expression::Print(how) => print(observer, found, *how)?,
                            Expression::Delete => delete(files, top, &node)?,
                            _ if self.is_depth_first => {}
                            _ => descend = Descend::No,
                        }
                        Ok(())
                    })?;
                }
                Ok(descend)
            })?;
        }
        Ok(())
    }
}

impl Expression {
    /// Whether it is true of a file. Each action that is reached goes to `act`.
    fn evaluate(
        &self,
        fs: &dyn FileSystem,
        node: &Node,
        act: &mut impl FnMut(&Expression) -> Result<()>,
    ) -> Result<bool> {
        match self {
            Expression::Test(test) => Ok(test.passes(fs, node)),
            Expression::Not(inner) => Ok(!inner.evaluate(fs, node, act)?),
            Expression::All(parts) | Expression::Any(parts) => {
                let decisive = matches!(self, Expression::Any(_));
                for part in parts {
                    if part.evaluate(fs, node, act)? == decisive {
                        return Ok(decisive);
                    }
                }
                Ok(!decisive)
            }
            action => act(action).and(Ok(true)),
        }
    }

    fn deletes(&self) -> bool {
        match self {
            Expression::Not(inner) => inner.deletes(),
            Expression::All(parts) | Expression::Any(parts) => parts.iter().any(Self::deletes),
            other => matches!(other, Expression::Delete),
        }
    }
}

/// As in GNU's find, a top that is `.` stays. So does `/`.
fn delete(files: &Files, top: &ImagePath, node: &Node) -> Result<()> {
    if node.depth > 0 {
        return files.remove_node(node, Name { directory: node.parent, name: node.name });
    }
    if top.means_contents() { Ok(()) } else { files.remove(top, node.inode.is_directory()) }
}
