//! `du`: the space that trees hold.

use rustc_hash::FxHashSet;

use super::visit::{Descend, Visit, is_within, visit_tree};
use crate::base::{About, Attempt, InodeNo, Observer, Result};
use crate::fs::content;
use crate::session::walk::Node;
use crate::session::{Files, Follow, ImagePath};

const SECTOR_BYTES: u64 = 512;

/// The space held by each of `tops`, and by the directories under them.
pub struct DiskUsage {
    pub files: Files,
    pub tops: Vec<ImagePath>,
    /// The greatest depth that gets a total. Deeper files still count in the totals above them.
    pub max_depth: Option<u64>,
    /// Whether files that are not directories get totals of their own.
    pub every_file: bool,
}

/// The space held by a file, or by a directory and all that is under it.
pub struct Total<'a> {
    pub path: &'a [u8],
    pub bytes: u64,
}

impl DiskUsage {
    /// Walks the trees, and gives each total to `visit`. A directory's comes after those inside it.
    /// Returns the space that they hold together, which is less than the sum if they overlap.
    pub fn each_total<O: Observer>(
        &self,
        observer: &mut O,
        mut visit: impl FnMut(&mut O, Total) -> Result<()>,
    ) -> Result<u64> {
        let mut counted = FxHashSet::default();
        let (mut in_all, mut met) = (0_u64, FxHashSet::default());
        for top in &self.tops {
            // The sum so far for each directory that the walk is inside, the innermost last.
            let mut sums: Vec<u64> = Vec::new();

            visit_tree(&self.files, top, Follow::No, observer, |observer, stop| {
                let (node, bytes) = match stop {
                    Visit::Arrive(node) => {
                        let bytes = self.own_bytes(&node, &mut counted, observer)?;
                        if self.tops.len() == 1 || met.insert(node.inode.number) {
                            in_all = in_all.saturating_add(bytes);
                        }
                        if node.inode.is_directory() {
                            sums.push(bytes);
                            return Ok(Descend::Yes);
                        }
                        (node, bytes)
                    }
                    Visit::Leave(node) => (node, sums.pop().unwrap_or(0)),
                };

                if let Some(sum) = sums.last_mut() {
                    *sum = sum.saturating_add(bytes);
                }
                if self.gets_a_total(&node) {
                    visit(observer, Total { path: node.path, bytes })?;
                }
                Ok(Descend::Yes)
            })?;
        }
        Ok(in_all)
    }

    /// The space that one inode uses, without its children. A file with hard links counts only
    /// under its first name; `counted` remembers the ones that have been met.
    fn own_bytes(
        &self,
        node: &Node,
        counted: &mut FxHashSet<InodeNo>,
        observer: &mut dyn Observer,
    ) -> Result<u64> {
        let inode = node.inode;
        let sectors = content::sectors_held(&*self.files.fs, inode).about(node.path);
        let sectors = observer.attempt(sectors)?.unwrap_or(0);

        let has_other_names = !inode.is_directory() && inode.links.is_some_and(|links| links > 1);
        if has_other_names && !counted.insert(inode.number) {
            return Ok(0);
        }
        Ok(sectors.saturating_mul(SECTOR_BYTES))
    }

    fn gets_a_total(&self, node: &Node) -> bool {
        let is_wanted_kind = self.every_file || node.inode.is_directory();
        node.depth == 0 || (is_wanted_kind && is_within(self.max_depth, node.depth))
    }
}
