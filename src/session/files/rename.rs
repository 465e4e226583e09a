//! Moving a file to another name. Only directory entries change: the data stays where it is.

use super::Files;
use super::lookup::Follow;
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
    /// It differs from the old one only in a format that numbers a file by its name or its entry.
    pub new_number: InodeNo,
    /// The file's new name.
    pub slot: NameSlot,
}

impl Files {
    /// Gives a file the name `to` in place of `from`, replacing whatever had that name.
    pub fn rename(&self, from: &ImagePath, to: &ImagePath) -> Result<Renamed> {
        let Removable { slot: source, inode } = self.removable(from).about(from)?;
        let target = self.make_way(&inode, &source, from, to).about(to)?;

        let new_number =
            self.fs.as_change()?.rename(source.at(), target.at(), inode.number).about(to)?;
        Ok(Renamed { old_number: inode.number, new_number, slot: target })
    }

    /// Checks that `inode` may move to `to`, and removes what is there now.
    fn make_way(
        &self,
        inode: &Inode,
        source: &NameSlot,
        from: &ImagePath,
        to: &ImagePath,
    ) -> Result<NameSlot> {
        let target = self.slot_for_kind(to, inode.kind)?;
        self.check_name(&target.name)?;
        self.check_outside(target.directory, inode)?;

        if let Some(old) = &target.existing
            && !self.is_respelling(source, &target)
        {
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

    /// Whether two slots are one name in two spellings, on a format that ignores case.
    fn is_respelling(&self, from: &NameSlot, to: &NameSlot) -> bool {
        from.directory == to.directory
            && from.name != to.name
            && self.fs.rules().names.same(&from.name, &to.name)
    }

    /// Whether `mv from to` would only change the case of a name.
    pub fn only_case_differs(&self, from: &ImagePath, to: &ImagePath) -> bool {
        let (from_name, to_name) = (from.last_name(), to.last_name());
        if from_name == to_name || !self.fs.rules().names.same(from_name, to_name) {
            return false;
        }
        match (self.slot(from, Follow::No), self.slot(to, Follow::No)) {
            (Ok(from), Ok(to)) => self.is_respelling(&from, &to),
            _ => false,
        }
    }

    /// Fails if `directory` is `top` or lies under it. Moving `top` there would cut it off from
    /// the root, and copying it there would never end.
    pub fn check_outside(&self, directory: InodeNo, top: &Inode) -> Result<()> {
        if top.is_directory() {
            for ancestor in self.ancestry(directory)? {
                ensure!(ancestor.number != top.number, Fault::InsideItself);
            }
        }
        Ok(())
    }
}
