//! `tree`: every file under a directory, with its place among its neighbours.

use super::file::NamedFile;
use super::visit::{Descend, Visit, visit_tree};
use crate::base::{Attempt, Observer, Result};
use crate::session::{Files, Follow, ImagePath};

/// The trees under `tops`.
pub struct Tree {
    pub files: Files,
    pub tops: Vec<ImagePath>,
    /// Whether names that start with a dot are included.
    pub with_hidden: bool,
    pub max_depth: Option<u64>,
}

/// One file of a tree.
pub struct Branch<'a> {
    pub file: NamedFile<'a>,
    /// Its name in its directory, or for a top its whole path.
    pub name: &'a [u8],
    /// For each step from the top down to this file, whether it took a directory's last entry.
    pub is_last: &'a [bool],
}

/// How much the trees hold, not counting their tops.
#[derive(Default)]
pub struct Totals {
    pub directories: u64,
    pub other_files: u64,
}

impl Tree {
    /// Walks the trees, and lends each file to `visit`. Damage that hides one of a file's details
    /// is reported after its visit.
    pub fn each_branch<O: Observer>(
        &self,
        observer: &mut O,
        mut visit: impl FnMut(&mut O, Branch) -> Result<()>,
    ) -> Result<Totals> {
        let mut totals = Totals::default();
        let mut is_last = Vec::new();

        for top in &self.tops {
            visit_tree(&self.files, top, Follow::Yes, observer, |observer, stop| {
                let Visit::Arrive(node) = stop else { return Ok(Descend::Yes) };
                if node.depth == 0 {
                    is_last.clear();
                } else if node.name.starts_with(b".") && !self.with_hidden {
                    return Ok(Descend::No);
                } else {
                    is_last.truncate(node.depth - 1);
                    is_last.push(node.is_last);
                    if node.inode.is_directory() {
                        totals.directories += 1;
                    } else {
                        totals.other_files += 1;
                    }
                }

                let file = NamedFile::new(&*self.files.fs, node.path, node.inode);
                visit(observer, Branch { file, name: node.name, is_last: &is_last })?;
                observer.attempt(file.check_details())?;
                Ok(Descend::within(self.max_depth, &node))
            })?;
        }
        Ok(totals)
    }
}
