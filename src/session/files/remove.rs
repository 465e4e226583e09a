//! Taking names away. The format frees a file when its last name goes.

use super::Files;
use super::lookup::Follow;
use super::path::{ImagePath, is_dot_or_dot_dot};
use super::slot::NameSlot;
use super::walk::{Event, Node, Walk};
use crate::base::{About, Advice, Error, InodeNo, Result, text};
use crate::fs::{Inode, Name, directory};

errors! {
    enum Fault {
        Invalid Open [Advice::ShowDescriptors] => "is open";
        Invalid Root => "is the root directory";
        Invalid DotEntry => "name the directory itself, not \".\" or \"..\"";
        Invalid SeveralNames { inode: InodeNo } [Advice::FindNames(*inode)] => "has several names";
        Invalid Directory [Advice::Recursive { command: "rm" }] => "is a directory";
        Corrupt Stray { path: Vec<u8> } [Advice::RunCheck]
            => "{} belongs to another directory", text::escape(path);
        Corrupt NamedTwice { path: Vec<u8> } [Advice::RunCheck]
            => "{} is named twice", text::escape(path);
    }
}

/// A name that exists and may be taken away, and the inode that has it.
pub(super) struct Removable {
    pub slot: NameSlot,
    pub inode: Inode,
}

impl Files {
    /// Removes a file, or with `directory` an empty directory.
    pub fn remove(&self, path: &ImagePath, directory: bool) -> Result<()> {
        let Removable { slot, inode } = self.removable(path).about(path)?;
        if directory {
            ensure!(inode.is_directory(), Error::NotADirectory.about(path));
        } else {
            ensure!(!inode.is_directory(), Error::from(Fault::Directory).about(path));
        }
        self.unlink(slot.at(), &inode).about(path)
    }

    /// Finds the name that a path stands for, and fails unless it may be taken away.
    pub(super) fn removable(&self, path: &ImagePath) -> Result<Removable> {
        let mut slot = self.slot(path, Follow::No)?;
        let Some(inode) = slot.existing.take() else { bail!(Error::NotFound) };
        ensure!(inode.number != self.fs.root(), Fault::Root);
        let is_dot_entry = is_dot_or_dot_dot(&slot.name) && self.fs.rules().kinds.subdirectories;
        ensure!(!is_dot_entry, Fault::DotEntry);

        // A bare `<N>` does not say which of the file's names is meant.
        if path.last_name().is_empty() {
            let has_several_names = !inode.is_directory() && inode.links > Some(1);
            ensure!(!has_several_names, Fault::SeveralNames { inode: inode.number });
        }
        Ok(Removable { slot, inode })
    }

    /// Removes one name of an inode, unless that is an open file or a directory with things in it.
    pub fn unlink(&self, at: Name, inode: &Inode) -> Result<()> {
        ensure!(!self.open.contains(&inode.number), Fault::Open);

        if inode.is_directory() {
            let mut listing = directory::list(&*self.fs, inode)?;
            // Damage may hide entries, so such a directory is not known to be empty.
            if let Some(damage) = listing.damage.pop() {
                return Err(damage);
            }
            ensure!(listing.children.is_empty(), Error::NotEmpty);
        }
        self.fs.as_change()?.unlink(at, inode.number)
    }

    /// Removes a path and all that is under it. Each directory goes after what was in it, and
    /// `removed` hears of each.
    pub fn remove_tree(&self, path: &ImagePath, removed: &mut dyn FnMut(&Node)) -> Result<()> {
        let top = self.removable(path).about(path)?;
        let mut walk = Walk::new(&*self.fs, top.inode, &path.text);

        while let Some(event) = walk.advance()? {
            match event {
                Event::Damage(error) => return Err(error),
                Event::Node(node) if node.inode.is_directory() => {
                    self.check_belongs(&node, name_in_tree(&node, &top.slot).directory)?;
                }
                Event::Node(node) | Event::Leave(node) => {
                    self.remove_node(&node, name_in_tree(&node, &top.slot))?;
                    removed(&node);
                }
            }
        }
        Ok(())
    }

    /// Removes a file or an empty directory that a walk has come to.
    pub fn remove_node(&self, node: &Node, at: Name) -> Result<()> {
        // The format removes by name, so a repeated name could take away the wrong entry.
        let is_extra_dot = node.depth > 0 && is_dot_or_dot_dot(node.name);
        ensure!(!node.is_repeat && !is_extra_dot, Fault::NamedTwice { path: node.path.to_vec() });

        // The removals so far may have changed the inode since the walk read it.
        let inode = self.fs.fetch_inode(node.inode.number).about(node.path)?;
        self.unlink(at, &inode).about(node.path)
    }

    /// Fails if a directory found in `parent` says that its parent is another. A stray entry that
    /// leads out of a tree must not draw the rest of the disk into a change.
    pub fn check_belongs(&self, node: &Node, parent: InodeNo) -> Result<()> {
        if !node.inode.is_directory() {
            return Ok(());
        }

        let dot_dot = self.child(node.inode, b"..")?;
        let agrees = dot_dot.is_some_and(|inode| inode.number == parent);
        let is_root = node.inode.number == self.fs.root();
        ensure!(agrees && !is_root, Fault::Stray { path: node.path.to_vec() });
        Ok(())
    }
}

/// The directory and name of a node. A walk knows them for every node but its top.
fn name_in_tree<'a>(node: &Node<'a>, top: &'a NameSlot) -> Name<'a> {
    if node.depth == 0 { top.at() } else { Name { directory: node.parent, name: node.name } }
}
