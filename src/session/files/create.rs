//! Making names: for a new inode, or as a hard link to an old one.

use super::Files;
use super::lookup::Follow;
use super::path::ImagePath;
use super::slot::NameSlot;
use crate::base::{About, Error, InodeNo, Result};
use crate::fs::{FileType, Inode, NewNode};

errors! {
    enum Fault {
        Invalid LinkToDirectory => "a directory cannot have a hard link";
        Invalid LinkToReserved { inode: InodeNo }
            => "inode {inode} belongs to the file system itself";
    }
}

impl Files {
    /// Makes a new file, directory, symbolic link or special file. The name must not be taken.
    pub fn create(&self, path: &ImagePath, node: &NewNode) -> Result<InodeNo> {
        let slot = self.slot_for_kind(path, node.kind).about(path)?;
        self.create_at(&slot, node).about(path)
    }

    /// Makes a new inode, and names it in a vacant slot.
    pub fn create_at(&self, slot: &NameSlot, node: &NewNode) -> Result<InodeNo> {
        ensure!(slot.existing.is_none(), Error::Exists);
        self.check_kind(node)?;
        self.check_name(&slot.name)?;
        self.fs.as_change()?.create(slot.at(), node)
    }

    /// Makes a directory and any that are missing above it.
    pub fn create_directories(&self, path: &ImagePath) -> Result<()> {
        for prefix in path.prefixes() {
            match self.resolve_directory(&prefix) {
                Ok(_) => {}
                Err(error) if is_not_found(&error) => {
                    self.create(&prefix, &NewNode::of(FileType::Directory))?;
                }
                Err(error) => return Err(error),
            }
        }

        // The empty path has no prefixes, and must fail all the same.
        self.resolve_directory(path)?;
        Ok(())
    }

    /// What a path leads to, after creating an empty file there if need be.
    pub fn find_or_create(&self, path: &ImagePath) -> Result<Inode> {
        match self.resolve(path, Follow::Yes) {
            Err(error) if is_not_found(&error) => self.create_empty_file(path).about(path),
            found => found,
        }
    }

    fn create_empty_file(&self, path: &ImagePath) -> Result<Inode> {
        let slot = self.slot_for_file(path, Follow::Yes)?;
        let number = self.create_at(&slot, &NewNode::of(FileType::File))?;
        self.fs.fetch_inode(number)
    }

    /// Makes a hard link: one more name for an inode.
    pub fn link(&self, path: &ImagePath, file: &Inode) -> Result<()> {
        let slot = self.slot_for_file(path, Follow::No).about(path)?;
        self.link_at(&slot, file).about(path)
    }

    /// Makes a hard link in a vacant slot. One to a directory could put a loop in the tree.
    pub fn link_at(&self, slot: &NameSlot, file: &Inode) -> Result<()> {
        ensure!(!file.is_directory(), Fault::LinkToDirectory);
        ensure!(!file.reserved, Fault::LinkToReserved { inode: file.number });
        ensure!(slot.existing.is_none(), Error::Exists);
        self.check_name(&slot.name)?;
        self.fs.as_change()?.link(slot.at(), file.number)
    }
}

fn is_not_found(error: &Error) -> bool {
    matches!(error.cause(), Error::NotFound)
}
