//! Where copies land: the rules that `cp` and `put` share about the target and what is there.

use rustc_hash::FxHashSet;

use crate::base::{Error, InodeNo, Result, text};
use crate::fs::{FileType, NewNode, Read, content};
use crate::session::{Files, Follow, ImagePath, NameSlot, is_spellable};

errors! {
    enum Fault {
        Invalid Dangling { leads_to: Vec<u8> }
            => "is a symbolic link to {}, whose directory does not exist; `rm` the link to put a \
                file in its place", text::quoted(leads_to);
        Invalid SameName => "two of the sources have this name";
    }
}

/// How many names a copy is going to have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Names {
    One,
    Several,
}

/// What one command has copied so far, so that it never overwrites its own output.
///
/// For a file with one name, the inode number tells enough. Names are kept only for the others.
pub struct Received<'a> {
    fs: &'a dyn Read,
    /// The inodes that the command has filled.
    filled: FxHashSet<InodeNo>,
    /// Those of them that have several names.
    linked: FxHashSet<InodeNo>,
    /// The names of those that the command has used.
    used_names: FxHashSet<UsedName>,
    /// The directories that it has made, or merged into.
    directories: FxHashSet<InodeNo>,
}

#[derive(PartialEq, Eq, Hash)]
struct UsedName {
    directory: InodeNo,
    key: Vec<u8>,
}

impl<'a> Received<'a> {
    /// Nothing has been copied yet.
    pub fn new(fs: &'a dyn Read) -> Received<'a> {
        Received {
            fs,
            filled: FxHashSet::default(),
            linked: FxHashSet::default(),
            used_names: FxHashSet::default(),
            directories: FxHashSet::default(),
        }
    }

    /// Notes that the command uses this name of a file that has others.
    pub fn note_link(&mut self, slot: &NameSlot, file: InodeNo) {
        self.linked.insert(file);
        self.used_names.insert(self.name_in(slot));
    }

    /// Fails if the command has already copied something to this name.
    pub fn check_unused(&self, slot: &NameSlot) -> Result<()> {
        if let Some(old) = &slot.existing
            && self.filled.contains(&old.number)
        {
            let was_filled_by_another_name =
                self.linked.contains(&old.number) && !self.used_names.contains(&self.name_in(slot));
            ensure!(was_filled_by_another_name, Fault::SameName);
        }
        Ok(())
    }

    fn has_made(&self, copy: InodeNo) -> bool {
        self.filled.contains(&copy) || self.directories.contains(&copy)
    }

    fn name_in(&self, slot: &NameSlot) -> UsedName {
        let key = (self.fs.rules().names.key)(&slot.name).into_owned();
        UsedName { directory: slot.directory, key }
    }
}

impl Files {
    /// Whether `target` is a directory to put things into, as it must be for several sources.
    /// If it is not, it names the copy itself.
    pub fn is_container(&self, target: &ImagePath, sources: usize) -> Result<bool> {
        let Err(error) = self.resolve_directory(target) else { return Ok(true) };

        let could_not_tell = error.stops_command() || matches!(error.cause(), Error::Io(_));
        if sources > 1 || could_not_tell { Err(error) } else { Ok(false) }
    }

    /// The name that a copy of `source` takes inside a directory.
    pub fn name_of(&self, source: &ImagePath) -> Vec<u8> {
        let name = source.last_name();
        if let Some(number) = source.start
            && name.is_empty()
        {
            return match self.slot(source, Follow::No) {
                Ok(slot) if is_spellable(&slot.name) => slot.name,
                _ => format!("inode-{number}").into_bytes(),
            };
        }
        name.to_vec()
    }

    /// Where a copy of something of this kind goes when `target` names the copy itself. Files and
    /// directories are copied through a symbolic link, and anything else takes the link's place.
    pub fn slot_for_copy(&self, target: &ImagePath, kind: FileType) -> Result<NameSlot> {
        let slot = match kind {
            FileType::Directory => self.slot(target, Follow::Yes),
            FileType::File => self.slot_for_file(target, Follow::Yes),
            _ => self.slot_for_file(target, Follow::No),
        };
        if slot.as_ref().is_err_and(|error| matches!(error.cause(), Error::NotFound))
            && let Ok(link) = self.resolve(target, Follow::No)
        {
            bail!(Fault::Dangling { leads_to: content::read_link(&*self.fs, &link)? });
        }
        slot
    }

    /// Gives another name to a file that has been copied already.
    pub fn receive_link(
        &self,
        mut slot: NameSlot,
        copy: InodeNo,
        received: &mut Received,
    ) -> Result<()> {
        // One file given twice is no clash.
        if slot.holds(copy) {
            received.note_link(&slot, copy);
            return Ok(());
        }
        received.check_unused(&slot)?;
        received.note_link(&slot, copy);

        if let Some(old) = slot.existing.take_if(|old| !old.is_directory()) {
            self.unlink(slot.at(), &old)?;
        }
        self.link_at(&slot, &self.fs.inode(copy)?)
    }

    /// Makes a slot ready to receive a copy, and returns the inode to fill. A directory that is
    /// there already is merged into, a file is emptied, and anything else is replaced.
    pub fn receive(
        &self,
        mut slot: NameSlot,
        node: &NewNode,
        names: Names,
        received: &mut Received,
    ) -> Result<InodeNo> {
        if slot.existing.as_ref().is_some_and(|old| received.has_made(old.number))
            && self.fs.free_alias(slot.at())?
        {
            slot.existing = None;
        }
        received.check_unused(&slot)?;
        let old = slot.existing.take();
        let had_several_names = old.as_ref().is_some_and(|old| old.links > Some(1));

        let number = match old {
            None => self.create_at(&slot, node)?,
            Some(old) => match (node.kind, old.kind) {
                (FileType::Directory, FileType::Directory) => old.number,
                (FileType::Directory, _) => return Err(Error::NotADirectory),
                (_, FileType::Directory) => return Err(Error::IsADirectory),
                // If we have filled it by another name, reusing it would make two files one.
                (FileType::File, FileType::File) if !received.filled.contains(&old.number) => {
                    self.fs.truncate(old.number, 0)?;
                    old.number
                }
                _ => {
                    self.unlink(slot.at(), &old)?;
                    self.create_at(&slot, node)?
                }
            },
        };

        if node.kind == FileType::Directory {
            received.directories.insert(number);
        } else {
            received.filled.insert(number);
            if names == Names::Several || had_several_names {
                received.note_link(&slot, number);
            }
        }
        Ok(number)
    }
}
