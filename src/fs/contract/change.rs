//! Changing a file system.

use super::FileSystem;
use super::node::{Attributes, NewNode};
use super::read::no_attributes;
use crate::base::clock::Time;
use crate::base::{BlockNo, Error, InodeNo, Message, Result};

errors! {
    enum Fault {
        Full DiskFull => "the disk is full";
        Limit NoHardLinks { format: &'static str } => "{format} has no hard links";
    }
}

pub fn disk_full() -> Error {
    Fault::DiskFull.into()
}

/// A name in a directory.
#[derive(Clone, Copy)]
pub struct Name<'a> {
    pub directory: InodeNo,
    pub name: &'a [u8],
}

/// Callers have checked the format's rules, and that names exist or do not. Any error rolls the
/// whole command back, so no method needs to clean up after itself.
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

    /// Returns the file's number afterwards, which differs where names are numbers.
    fn rename(&self, from: Name, to: Name, inode: InodeNo) -> Result<InodeNo>;

    /// If this name is only an alias that the format made up for a file, gives that file another,
    /// and returns true.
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

    /// Returns how many bytes were written: fewer than given only on a full disk.
    fn write(&self, inode: InodeNo, offset: u64, bytes: &[u8]) -> Result<usize>;

    /// The same a block at a time, as descriptors write. The result is the same, but slower to get.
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

    /// Returns whether the file had it.
    fn remove_extended_attribute(&self, _inode: InodeNo, _name: &[u8]) -> Result<bool> {
        Err(no_attributes(self.name()))
    }

    // Raw edits, which keep the free counts right and care for nothing else.

    fn allocate_inode(&self, group: Option<u32>) -> Result<InodeNo>;

    fn allocate_block(&self, group: Option<u32>) -> Result<BlockNo>;

    /// Takes this very inode, which the caller has found to be marked free.
    fn claim_inode(&self, inode: InodeNo) -> Result<()>;

    /// The same for a block. Where blocks come in clusters or zones, it takes the whole of one.
    fn claim_block(&self, block: BlockNo) -> Result<()>;

    fn free_inode(&self, inode: InodeNo) -> Result<()>;

    fn free_block(&self, block: BlockNo) -> Result<()>;
}
