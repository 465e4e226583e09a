//! `find`: the files of a tree that pass some tests.

use std::borrow::Cow;
use std::cmp::Ordering;

use super::file::NamedFile;
use super::visit::{Descend, Visit, visit_tree};
use crate::base::{InodeNo, Observer, Result};
use crate::fs::FileType;
use crate::session::glob::Pattern;
use crate::session::walk::Node;
use crate::session::{Files, Follow, ImagePath};

/// Something that a file must be, in order to be found.
pub enum Test {
    /// Its name matches.
    Name(Pattern),
    /// Its name matches once it is put in lower case.
    LowerCaseName(Pattern),
    Type(FileType),
    Inode(InodeNo),
    /// Its size compares with `bytes` in this way.
    Size {
        comparison: Ordering,
        bytes: u64,
    },
}

impl Test {
    fn passes(&self, node: &Node) -> bool {
        match self {
            Test::Name(pattern) => pattern.matches(&last_name(node)),
            Test::LowerCaseName(pattern) => pattern.matches(&last_name(node).to_ascii_lowercase()),
            Test::Type(kind) => node.inode.kind == *kind,
            Test::Inode(number) => node.inode.number == *number,
            Test::Size { comparison, bytes } => node.inode.size.cmp(bytes) == *comparison,
        }
    }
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
                if self.tests.iter().all(|test| test.passes(&node)) {
                    visit(observer, NamedFile::new(&*self.files.fs, node.path, node.inode))?;
                }
                Ok(Descend::within(self.max_depth, &node))
            })?;
        }
        Ok(())
    }
}
