//! `find`: the files of a tree that pass some tests.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::ops::Range;

use super::file::NamedFile;
use super::visit::{Descend, Visit, visit_tree};
use crate::base::clock::Time;
use crate::base::{InodeNo, Observer, Result};
use crate::fs::{FileSystem, FileType, Inode, directory};
use crate::session::glob::Pattern;
use crate::session::walk::Node;
use crate::session::{Files, Follow, ImagePath};

/// Something that a file must be, in order to be found.
pub enum Test {
    /// Its name matches.
    Name(Pattern),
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
        FileType::Directory => directory::list(fs, inode)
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

/// The files under `tops`, those included, that pass every test.
pub struct Search {
    pub files: Files,
    pub tops: Vec<ImagePath>,
    pub tests: Vec<Test>,
    pub max_depth: Option<u64>,
}

impl Search {
    /// Walks the trees, and lends each file that is found to `visit`.
    pub fn each_match<O: Observer>(
        &self,
        observer: &mut O,
        mut visit: impl FnMut(&mut O, NamedFile) -> Result<()>,
    ) -> Result<()> {
        for top in &self.tops {
            visit_tree(&self.files, top, Follow::No, observer, |observer, stop| {
                let Visit::Arrive(node) = stop else { return Ok(Descend::Yes) };
                if self.tests.iter().all(|test| test.passes(&*self.files.fs, &node)) {
                    visit(observer, NamedFile::new(&*self.files.fs, node.path, node.inode))?;
                }
                Ok(Descend::within(self.max_depth, &node))
            })?;
        }
        Ok(())
    }
}
