//! Making the names of a new tree, and deciding what happens when a name is already taken.

use rustc_hash::{FxHashMap, FxHashSet};

use super::TreeBuilder;
use crate::base::{Error, InodeNo, Result};
use crate::fs::{FileType, Inode, NewNode};
use crate::session::NameSlot;

errors! {
    enum Fault {
        Invalid SameName => "two of the sources have this name";
        Invalid SameSpelling => "the image takes this for the name of an earlier member";
    }
}

/// What happens when a new file's name is already taken. Two directories of one name are merged,
/// unless a variant says otherwise.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Clash {
    /// As in `cp`: an old regular file is emptied and refilled, so its hard links change too.
    Overwrite,
    /// As in tar: the old file is unlinked, not overwritten, since it may have hard links outside
    /// the target.
    Replace,
    /// The command fails.
    Refuse { merges_directories: bool },
}

/// Identifies a source file. All the hard links to one file have the same identity.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Identity(pub u64, pub u64);

/// What one command has made so far, so that it never overwrites its own work by accident.
#[derive(Default)]
pub struct Made {
    /// The inodes that the command has created, or has emptied to fill again.
    inodes: FxHashSet<InodeNo>,
    /// The existing directories that the command has merged a new one into.
    merged: FxHashSet<InodeNo>,
    /// The copy of each original that has several names.
    copies: FxHashMap<Identity, InodeNo>,
    /// The copies that have several names. Only [`Clash::Overwrite`] keeps track.
    linked: FxHashSet<InodeNo>,
    /// The names that the command has made, each with its directory. To save memory, `Overwrite`
    /// records only the names of files in `linked`, and `Refuse` records none.
    names: FxHashSet<(InodeNo, Vec<u8>)>,
}

impl TreeBuilder<'_> {
    /// Whether this command has created this inode.
    pub fn has_made(&self, inode: InodeNo) -> bool {
        self.made.inodes.contains(&inode)
    }

    /// Whether this command has given this very name before. Only [`Clash::Replace`] keeps track.
    pub fn has_given(&self, slot: &NameSlot) -> bool {
        self.made.names.contains(&(slot.directory, slot.name.clone()))
    }

    /// Whether this directory is a copy, or has had a copy merged into it.
    pub fn is_copy(&self, directory: InodeNo) -> bool {
        self.has_made(directory) || self.made.merged.contains(&directory)
    }

    /// The copy of this original, if one of its other names has been met.
    pub fn copy_of(&self, original: Option<Identity>) -> Option<InodeNo> {
        self.made.copies.get(&original?).copied()
    }

    /// Makes a file of any kind in a slot, and returns the inode to fill. `original` is given if
    /// more names for it may follow.
    pub fn make(
        &mut self,
        slot: NameSlot,
        node: &NewNode,
        original: Option<Identity>,
    ) -> Result<InodeNo> {
        let files = self.files;
        self.make_with(slot, node.kind, original, |slot| files.create_at(slot, node))
    }

    /// Like [`Self::make`], but the caller's `create` puts the inode into the vacant slot.
    pub fn make_with(
        &mut self,
        mut slot: NameSlot,
        kind: FileType,
        original: Option<Identity>,
        create: impl FnOnce(&NameSlot) -> Result<InodeNo>,
    ) -> Result<InodeNo> {
        self.move_alias_away(&mut slot)?;
        if let Some(old) = &slot.existing
            && old.is_directory()
            && kind == FileType::Directory
            && self.clash != (Clash::Refuse { merges_directories: false })
        {
            self.made.merged.insert(old.number);
            return Ok(old.number);
        }

        let had_several_names = slot.existing.as_ref().is_some_and(|old| old.links > Some(1));
        let number = match self.make_way(&mut slot, kind)? {
            Some(emptied) => emptied,
            None => create(&slot)?,
        };

        self.made.inodes.insert(number);
        self.made.copies.extend(original.map(|original| (original, number)));
        if original.is_some() || had_several_names {
            self.note_link(&slot, number);
        }
        Ok(number)
    }

    /// Gives a file another name.
    pub fn link(&mut self, mut slot: NameSlot, file: InodeNo) -> Result<()> {
        // If the name already leads to this file, only `Refuse` counts that as a clash.
        let may_repeat = !matches!(self.clash, Clash::Refuse { .. });
        if !(may_repeat && slot.holds(file)) {
            self.move_alias_away(&mut slot)?;
            let is_directory = slot.existing.as_ref().is_some_and(Inode::is_directory);
            ensure!(!is_directory || self.clash != Clash::Overwrite, Error::Exists);

            // A link never reuses the old inode, so `Unknown` keeps it from being emptied.
            self.make_way(&mut slot, FileType::Unknown)?;
            self.files.link_at(&slot, &self.files.fs.fetch_inode(file)?)?;
        }

        self.note_link(&slot, file);
        Ok(())
    }

    /// Frees the wanted name if it is the short alias that FAT made up for an earlier copy's long
    /// name. That copy gets another alias.
    fn move_alias_away(&self, slot: &mut NameSlot) -> Result<()> {
        if !matches!(self.clash, Clash::Refuse { .. })
            && slot.existing.as_ref().is_some_and(|old| self.is_copy(old.number))
            && self.files.fs.as_change()?.free_alias(slot.at())?
        {
            slot.existing = None;
        }
        Ok(())
    }

    /// Gets a slot ready for a new file of this kind. Returns the old file if that has been emptied
    /// for it. Otherwise the slot is vacant.
    fn make_way(&mut self, slot: &mut NameSlot, kind: FileType) -> Result<Option<InodeNo>> {
        let is_repeat = self.clash == Clash::Replace
            && !self.made.names.insert((slot.directory, slot.name.clone()));
        let Some(old) = slot.existing.take() else { return Ok(None) };
        let is_ours = self.has_made(old.number);

        match self.clash {
            Clash::Refuse { .. } => bail!(Error::Exists),
            // A later member of an archive replaces an earlier one, but `A` must not replace `a`.
            Clash::Replace => ensure!(is_repeat || !is_ours, Fault::SameSpelling),
            Clash::Overwrite => {
                ensure!(!old.is_directory(), Error::IsADirectory);
                ensure!(!is_ours || self.was_filled_by_another_name(slot, &old), Fault::SameName);
                ensure!(kind != FileType::Directory, Error::NotADirectory);

                // Filling one of our own copies again would make two files into one.
                if kind == FileType::File && old.kind == FileType::File && !is_ours {
                    self.files.fs.as_change()?.truncate(old.number, 0)?;
                    return Ok(Some(old.number));
                }
            }
        }

        // As in tar, a directory gives way only if it is empty.
        match self.files.unlink(slot.at(), &old) {
            Err(Error::NotEmpty) => Err(Error::IsADirectory),
            outcome => outcome.and(Ok(None)),
        }
    }

    /// Records a name given to a file with hard links, for `was_filled_by_another_name`.
    fn note_link(&mut self, slot: &NameSlot, file: InodeNo) {
        if self.clash == Clash::Overwrite {
            self.made.linked.insert(file);
            self.made.names.insert(self.key_of(slot));
        }
    }

    /// Whether this name leads to one of our copies only because it is a hard link to a file that
    /// we overwrote under another name.
    fn was_filled_by_another_name(&self, slot: &NameSlot, copy: &Inode) -> bool {
        self.made.linked.contains(&copy.number) && !self.made.names.contains(&self.key_of(slot))
    }

    /// A slot's directory, and its name in the form in which the format compares names.
    fn key_of(&self, slot: &NameSlot) -> (InodeNo, Vec<u8>) {
        (slot.directory, (self.files.fs.rules().names.key)(&slot.name).into_owned())
    }
}
