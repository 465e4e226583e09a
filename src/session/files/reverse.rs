//! From an inode back to a path.
//!
//! An inode does not know its names. A directory has `..` to climb by, but for any other file the
//! only way is to search the whole tree.

use super::Files;
use super::path::join;
use super::walk::{Event, Walk};
use crate::base::{InodeNo, Result};
use crate::fs::{Inode, directory};

errors! {
    enum Fault {
        Corrupt CutOff { inode: InodeNo }
            => "the \"..\" of inode {inode} does not lead to the root";
    }
}

/// An inode, and where a search of the tree came upon it.
pub(super) struct Sighting {
    pub inode: Inode,
    pub parent: InodeNo,
    pub name: Vec<u8>,
    pub path: Vec<u8>,
}

impl Files {
    /// Some path that leads to an inode.
    pub fn path_to(&self, number: InodeNo) -> Option<Vec<u8>> {
        let found = self.search_tree_for(number).ok()??;
        Some(found.path)
    }

    /// Walks the whole tree until it meets this inode.
    pub(super) fn search_tree_for(&self, number: InodeNo) -> Result<Option<Sighting>> {
        let root = self.live_inode(self.fs.root())?;
        let mut walk = Walk::new(&*self.fs, root, b"/");

        while let Some(event) = walk.advance()? {
            if let Event::Node(node) = event
                && node.inode.number == number
            {
                return Ok(Some(Sighting {
                    inode: node.inode.clone(),
                    parent: node.parent,
                    name: node.name.to_vec(),
                    path: node.path.to_vec(),
                }));
            }
        }
        Ok(None)
    }

    /// A directory, its parent, and so on up to the root.
    pub(super) fn ancestry(&self, directory: InodeNo) -> Result<Vec<Inode>> {
        let mut chain = vec![self.live_inode(directory)?];

        while let Some(last) = chain.last()
            && last.number != self.fs.root()
        {
            let cut_off = Fault::CutOff { inode: last.number };
            let Some(parent) = self.child(last, b"..")? else { bail!(cut_off) };
            let is_loop = chain.iter().any(|seen| seen.number == parent.number);
            ensure!(!is_loop, cut_off);
            chain.push(parent);
        }
        Ok(chain)
    }

    /// A directory's path, or `<N>` if damage hides that.
    pub fn directory_path(&self, directory: InodeNo) -> Vec<u8> {
        self.path_by_climbing(directory).unwrap_or_else(|| format!("<{directory}>").into_bytes())
    }

    /// Finds a path as `pwd` does: climbs to the root, and asks each parent for its child's name.
    fn path_by_climbing(&self, directory: InodeNo) -> Option<Vec<u8>> {
        let mut path = b"/".to_vec();
        if directory == self.fs.root() {
            return Some(path);
        }

        let mut chain = self.ancestry(directory).ok()?;
        let mut parent = chain.pop()?;
        while let Some(child) = chain.pop() {
            let listing = directory::list(&*self.fs, &parent).ok()?;
            let entry = listing.children.iter().find(|entry| entry.inode == child.number)?;
            path = join(&path, &entry.name);
            parent = child;
        }
        Some(path)
    }
}

#[cfg(test)]
mod tests {
    use crate::session::testing::{DEEP, FREE, NOTES, ROOT, sample};

    #[test]
    fn numbers_lead_back_to_paths() {
        let files = sample();
        assert_eq!(files.directory_path(ROOT), b"/");
        assert_eq!(files.directory_path(NOTES), b"/docs/notes");
        assert_eq!(files.directory_path(FREE), b"<14>");
        assert_eq!(files.path_to(DEEP).unwrap(), b"/docs/notes/deep.txt");
        assert_eq!(files.path_to(FREE), None);
    }
}
