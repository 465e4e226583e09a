//! Changing a file system.

use super::FileSystem;
use super::node::{Attributes, NewNode};
use super::read::no_attributes;
use crate::base::clock::Time;
use crate::base::{BlockNo, Error, InodeNo, Message, Result};

errors! {
    enum Fault {
        Full DiskFull => "the disk is full";
        Unsupported NoJournal { format: &'static str } => "{format} has no journal";
        Unsupported Nameless { format: &'static str, what: &'static str }
            => "fsdive cannot give {format} a {what}";
        Limit NoHardLinks { format: &'static str } => "{format} has no hard links";
    }
}

pub fn disk_full() -> Error {
    Fault::DiskFull.into()
}

/// What a file system's UUID is to be.
#[derive(Clone)]
pub enum NewUuid {
    Random,
    /// As the user typed it. Each format has a form of its own.
    Typed(Vec<u8>),
}

/// A name in a directory.
#[derive(Clone, Copy)]
pub struct Name<'a> {
    pub directory: InodeNo,
    pub name: &'a [u8],
}

/// The methods that change a file system. Callers have already checked the format's
/// rules, and whether each name exists. Any error rolls the whole command back, so no
/// method needs to clean up after itself.
pub trait Change: FileSystem {
    /// Finishes what a power cut left half done, and says so in `notices`. It is called once after
    /// opening, unless that was for reading only. If it returns true, open the volume afresh.
    fn recover(&self, _notices: &mut Vec<Message>) -> Result<bool> {
        Ok(false)
    }

    /// Puts what the running command has written through the file system's own log, if it keeps
    /// one. It is called as the command ends. Returns what a reader of its trace should be told.
    fn end_command(&self) -> Result<Option<Message>> {
        Ok(None)
    }

    /// Whether it has a journal that our changes pass by, unless `commit_to_journal` is called.
    fn has_idle_journal(&self) -> bool {
        false
    }

    /// Makes a transaction of its journal from what the traced command has written.
    fn commit_to_journal(&self) -> Result<()> {
        bail!(Fault::NoJournal { format: self.name() })
    }

    /// Does what the next boot would, as part of the `crash` that has just cut the power, and says
    /// what that was.
    fn reboot(&self) -> Result<Option<Message>> {
        Ok(None)
    }

    /// Fails if changing this file system could damage it.
    fn check_safe_to_change(&self) -> Result<()> {
        Ok(())
    }

    /// Makes a file of any kind, with this as its one name.
    fn create(&self, at: Name, node: &NewNode) -> Result<InodeNo>;

    /// Gives a file another name.
    fn link(&self, _at: Name, _inode: InodeNo) -> Result<()> {
        bail!(Fault::NoHardLinks { format: self.name() })
    }

    /// Removes a name, and the file with its last name. A directory must be empty.
    fn unlink(&self, at: Name, inode: InodeNo) -> Result<()>;

    /// Moves a name, and returns the file's inode number afterwards. That changes in a format such
    /// as FAT, where the number comes from the place of the directory entry.
    fn rename(&self, from: Name, to: Name, inode: InodeNo) -> Result<InodeNo>;

    /// Frees a name that is only an alias made up by the format, such as a FAT short name, by
    /// giving its file another alias. Returns whether it did.
    fn free_alias(&self, _at: Name) -> Result<bool> {
        Ok(false)
    }

    /// Fails if this file may not be opened for writing: anywhere, or with `appends` at its end.
    fn check_may_write(&self, _inode: InodeNo, _appends: bool) -> Result<()> {
        Ok(())
    }

    /// Sets a file's times to the present, which may be allowed where choosing them is not.
    fn touch(&self, inode: InodeNo, now: Time) -> Result<()> {
        self.set_attributes(inode, &Attributes::times(now))
    }

    /// Writes bytes into a file, and returns how many: fewer than given only on a full disk.
    /// If they start past the file's end, the gap reads as zeros, even in a format without holes.
    fn write(&self, inode: InodeNo, offset: u64, bytes: &[u8]) -> Result<usize>;

    /// Writes all the bytes, or fails with disk full.
    fn write_all(&self, inode: InodeNo, offset: u64, bytes: &[u8]) -> Result<()> {
        ensure!(self.write(inode, offset, bytes)? == bytes.len(), Fault::DiskFull);
        Ok(())
    }

    /// Like `write`, but a block at a time, as file descriptors write. Same result, but slower.
    fn write_by_block(&self, inode: InodeNo, offset: u64, bytes: &[u8]) -> Result<usize> {
        self.write(inode, offset, bytes)
    }

    /// Makes a file shorter or longer. What it gains reads as zeros.
    fn truncate(&self, inode: InodeNo, size: u64) -> Result<()>;

    /// Sets those of the attributes that the format has.
    fn set_attributes(&self, inode: InodeNo, attributes: &Attributes) -> Result<()>;

    /// Adds or replaces an extended attribute, given in its stored or its portable form. If the
    /// error is `Invalid`, `Limit` or `Unsupported`, nothing has changed and the caller may go on.
    fn set_extended_attribute(&self, _inode: InodeNo, _name: &[u8], _value: &[u8]) -> Result<()> {
        Err(no_attributes(self.name()))
    }

    /// Removes an extended attribute, and returns whether the file had it.
    fn remove_extended_attribute(&self, _inode: InodeNo, _name: &[u8]) -> Result<bool> {
        Err(no_attributes(self.name()))
    }

    /// Names the volume, or with an empty label takes its name away. Open it afresh afterwards.
    fn set_label(&self, _label: &[u8]) -> Result<()> {
        bail!(Fault::Nameless { format: self.name(), what: "label" })
    }

    /// Gives the volume another UUID. Open it afresh afterwards.
    fn set_uuid(&self, _uuid: &NewUuid) -> Result<()> {
        bail!(Fault::Nameless { format: self.name(), what: "UUID" })
    }

    // Raw allocation. These keep the free counts right, but do not link or unlink anything.

    fn allocate_inode(&self, group: Option<u32>) -> Result<InodeNo>;

    fn allocate_block(&self, group: Option<u32>) -> Result<BlockNo>;

    /// Marks this particular inode as used. The caller has checked that it is marked free.
    fn claim_inode(&self, inode: InodeNo) -> Result<()>;

    /// Marks this particular free block as used, with the rest of its cluster or zone if any.
    fn claim_block(&self, block: BlockNo) -> Result<()>;

    fn free_inode(&self, inode: InodeNo) -> Result<()>;

    fn free_block(&self, block: BlockNo) -> Result<()>;
}
