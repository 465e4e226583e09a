//! A directory is a file of 16-byte entries: an inode number and a name. Removing a name only
//! zeroes the number.

use super::V6;
use super::faults::Fault;
use super::layout::*;
use crate::base::{InodeNo, Result};
use crate::fs::common::slots::{self, SlotLayout, Slots};
use crate::fs::{Change, EntryPlace, Inode, Inspect, Name};

pub const SLOT: SlotLayout = SlotLayout { number: entry::INODE, name: entry::NAME };

impl Slots for V6 {
    fn slot_layout(&self) -> SlotLayout {
        SLOT
    }
}

impl V6 {
    fn edit_slot(
        &self,
        directory: &Inode,
        slot: EntryPlace,
        edit: impl FnOnce(&mut [u8]),
    ) -> Result<()> {
        self.volume.modify(slot.block, directory.role(), |bytes| {
            edit(&mut bytes[slot.offset..][..ENTRY_SIZE]);
        })?;
        self.write_inode(directory.number, &mut |record| dinode::MTIME.set(record, self.now()))
    }

    /// Adds a name in the first free slot, or else grows the directory by one.
    pub(super) fn add_name(&self, at: Name, inode: InodeNo) -> Result<()> {
        let directory = self.read_inode(at.directory)?;
        let new = SLOT.encode(inode, at.name);
        if let Some(slot) = slots::find_vacant(self, &directory)? {
            return self.edit_slot(&directory, slot, |record| record.copy_from_slice(&new));
        }

        let slots = directory.size.div_ceil(ENTRY_SIZE as u64);
        ensure!(slots < MOST_ENTRIES, Fault::DirectoryFull);
        self.write_all(at.directory, slots * ENTRY_SIZE as u64, &new)
    }

    /// Makes a name lead to another inode, or with 0 to none.
    pub(super) fn repoint(&self, at: Name, inode: InodeNo) -> Result<()> {
        let directory = self.read_inode(at.directory)?;
        let slot = slots::find_name(self, &directory, at.name)?;
        self.edit_slot(&directory, slot, |record| entry::INODE.set(record, inode.0))
    }
}
