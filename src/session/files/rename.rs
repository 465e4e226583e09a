//! Moving a file to another name. Only directory entries change: the data stays where it is.

use super::Files;
use super::path::ImagePath;
use super::remove::Removable;
use super::slot::NameSlot;
use crate::base::{About, Error, InodeNo, Result};
use crate::fs::Inode;

errors! {
    enum Fault {
        Invalid InsideItself => "a directory cannot go inside itself";
        Invalid SameFile { source: ImagePath } => "is the same file as {source}";
    }
}

/// What a rename did, so that descriptors and the current directory can follow the file.
pub struct Renamed {
    pub old_number: InodeNo,
    /// It differs from the old one only in a format whose names are inode numbers.
    pub new_number: InodeNo,
    /// The file's new name.
    pub slot: NameSlot,
}

impl Files {
    /// Gives a file the name `to` in place of `from`, replacing whatever had that name.
    pub(in crate::session) fn rename(&self, from: &ImagePath, to: &ImagePath) -> Result<Renamed> {
        let Removable { slot: source, inode } = self.removable(from).about(from)?;
        let target = self.make_way(&inode, from, to).about(to)?;

        let new_number = self.fs.rename(source.at(), target.at(), inode.number).about(to)?;
        Ok(Renamed { old_number: inode.number, new_number, slot: target })
    }

    /// Checks that `inode` may move to `to`, and removes what is there now.
    fn make_way(&self, inode: &Inode, from: &ImagePath, to: &ImagePath) -> Result<NameSlot> {
        let target = self.slot_for_kind(to, inode.kind)?;
        self.check_name(&target.name)?;
        self.check_outside(target.directory, inode)?;

        if let Some(old) = &target.existing {
            ensure!(old.number != inode.number, Fault::SameFile { source: from.clone() });
            if inode.is_directory() {
                ensure!(old.is_directory(), Error::NotADirectory);
            } else {
                ensure!(!old.is_directory(), Error::IsADirectory);
            }
            self.unlink(target.at(), old)?;
        }
        Ok(target)
    }

    /// Fails if `directory` is `top` or lies under it. Moving `top` there would cut it off from
    /// the root, and copying it there would never end.
    pub(super) fn check_outside(&self, directory: InodeNo, top: &Inode) -> Result<()> {
        if top.is_directory() {
            for ancestor in self.ancestry(directory)? {
                ensure!(ancestor.number != top.number, Fault::InsideItself);
            }
        }
        Ok(())
    }
}
