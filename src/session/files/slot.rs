//! From a path to a directory entry. Creating, removing and renaming change an entry, so they need
//! to know more than the inode that a path leads to, and there may be no such inode yet.

use super::Files;
use super::lookup::{Follow, Lookup};
use super::path::{ImagePath, split_last};
use crate::base::{Error, InodeNo, Notes, Result};
use crate::fs::{FileType, Inode, Name};

errors! {
    enum Fault {
        Invalid Nameless => "no directory names it";
    }
}

/// A name in a directory, which is either vacant or taken by an inode.
pub struct NameSlot {
    pub directory: InodeNo,
    pub name: Vec<u8>,
    /// What has the name now.
    pub existing: Option<Inode>,
}

impl NameSlot {
    /// The directory and the name, as a format takes them.
    pub fn at(&self) -> Name<'_> {
        Name { directory: self.directory, name: &self.name }
    }

    /// Whether this inode has the name now.
    pub fn holds(&self, number: InodeNo) -> bool {
        self.existing.as_ref().is_some_and(|inode| inode.number == number)
    }
}

impl Files {
    /// The slot for a name in a directory.
    pub fn slot_in(&self, directory: &Inode, name: &[u8]) -> Result<NameSlot> {
        let existing = self.child(directory, name)?;
        Ok(NameSlot { directory: directory.number, name: name.to_vec(), existing })
    }

    /// The slot that a path names. Its last name need not exist, but all before it must.
    pub fn slot(&self, path: &ImagePath, follow: Follow) -> Result<NameSlot> {
        let notes = &mut Notes::silent();
        if path.last_name().is_empty() {
            let inode = Lookup::new(self, notes).namei(path, Follow::No)?;
            return self.first_slot_of(inode);
        }

        let directory = Lookup::new(self, notes).nameiparent(path)?;
        let mut slot = self.slot_in(&directory, path.last_name())?;
        if follow == Follow::Yes {
            slot = self.follow_symlinks(directory, slot)?;
        }

        if let Some(existing) = &slot.existing {
            ensure!(existing.is_directory() || !path.wants_directory(), Error::NotADirectory);
        }
        Ok(slot)
    }

    /// The slot for something that is not a directory. A path that ends in `/` cannot create that.
    pub fn slot_for_file(&self, path: &ImagePath, follow: Follow) -> Result<NameSlot> {
        let slot = self.slot(path, follow)?;
        ensure!(slot.existing.is_some() || !path.wants_directory(), Error::NotFound);
        Ok(slot)
    }

    /// The slot for a new name of something of this kind. A symbolic link there is not followed.
    pub(super) fn slot_for_kind(&self, path: &ImagePath, kind: FileType) -> Result<NameSlot> {
        if kind == FileType::Directory {
            self.slot(path, Follow::No)
        } else {
            self.slot_for_file(path, Follow::No)
        }
    }

    /// While the slot holds a symbolic link, moves on to the slot that the link names. So writing
    /// through a link whose target is missing creates that target.
    fn follow_symlinks(&self, mut directory: Inode, mut slot: NameSlot) -> Result<NameSlot> {
        let mut notes = Notes::silent();
        let mut lookup = Lookup::new(self, &mut notes);

        while let Some(link) = &slot.existing
            && link.kind == FileType::Symlink
        {
            let target = lookup.read_symlink(directory, link)?;
            let split = split_last(&target.path);
            let name = if split.name.is_empty() { b"." } else { split.name };

            directory = lookup.descend(target.start, split.parent, Follow::Yes)?;
            slot = self.slot_in(&directory, name)?;
        }
        Ok(slot)
    }

    /// For a path with no name in it, `/` or `<N>`: the first slot in the tree that has the inode.
    fn first_slot_of(&self, inode: Inode) -> Result<NameSlot> {
        if inode.number == self.fs.root() {
            let name = b".".to_vec();
            return Ok(NameSlot { directory: inode.number, name, existing: Some(inode) });
        }

        let Some(found) = self.search_tree_for(inode.number)? else { bail!(Fault::Nameless) };
        Ok(NameSlot { directory: found.parent, name: found.name, existing: Some(found.inode) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::session::testing::{DEEP, DOCS, NOTES, ROOT, path, path_from, sample, symlink};

    #[test]
    fn only_the_last_name_may_be_missing() {
        let files = sample();
        let slot = files.slot(&path("/docs/new"), Follow::No).unwrap();
        assert_eq!((slot.directory, &slot.name[..]), (DOCS, &b"new"[..]));
        assert!(slot.existing.is_none());
        assert!(matches!(files.slot(&path("/new/new"), Follow::No), Err(Error::NotFound)));
        assert!(matches!(files.slot_for_file(&path("/new/"), Follow::No), Err(Error::NotFound)));
    }

    #[test]
    fn a_dangling_link_leads_to_a_vacant_slot() {
        let files = sample();
        let link = symlink(&files, "dangling", "docs/missing");

        let own = files.slot(&path("dangling"), Follow::No).unwrap();
        assert_eq!(own.directory, ROOT);
        assert!(own.holds(link));

        let followed = files.slot(&path("dangling"), Follow::Yes).unwrap();
        assert_eq!((followed.directory, &followed.name[..]), (DOCS, &b"missing"[..]));
    }

    #[test]
    fn a_bare_number_finds_its_name() {
        let slot = sample().slot(&path_from(DEEP, ""), Follow::No).unwrap();
        assert_eq!((slot.directory, &slot.name[..]), (NOTES, &b"deep.txt"[..]));
    }
}
