//! A directory is a file of 16-byte entries: an inode number and a name.

use super::Xv6;
use super::layout::{ENTRY_SIZE, dirent};
use crate::base::{FileBlock, InodeNo, Result};
use crate::fs::common::blockmap::Allocator;
use crate::fs::common::slots::{self, SlotLayout, Slots};
use crate::fs::{Change, EntryPlace, FileSystem, Inode, Name, Next, StepKind};

pub const SLOT: SlotLayout = SlotLayout { number: dirent::INUM, name: dirent::NAME };

impl Slots for Xv6 {
    fn slot_layout(&self) -> SlotLayout {
        SLOT
    }
}

impl Xv6 {
    /// Whether a directory has more than one subdirectory, as far as damage lets us see.
    pub(super) fn has_several_subdirectories(&self, directory: &Inode) -> bool {
        let mut count = 0;
        let outcome = self.search_entries(directory, false, &mut |entry| {
            if let Ok(entry) = entry
                && !matches!(entry.name, b"." | b"..")
                && self.read_inode(entry.inode).is_ok_and(|child| child.is_directory())
            {
                count += 1;
            }
            Ok(if count > 1 { Next::Stop } else { Next::GoOn })
        });
        outcome.is_ok() && count > 1
    }

    fn write_slot(&self, directory: &Inode, slot: EntryPlace, new: &[u8]) -> Result<()> {
        self.validate(slot.block.into())?;
        self.volume.modify(slot.block, directory.role(), |bytes| {
            bytes[slot.offset..][..ENTRY_SIZE].copy_from_slice(new);
        })
    }

    /// Where a full directory's next entry goes. That is its end, unless a block is missing before
    /// it: mkfs can give the root a size that reaches past its blocks.
    fn end_of(&self, directory: &Inode) -> Result<u64> {
        let block_size = self.geometry.block_size;
        let mut end = directory.size.next_multiple_of(ENTRY_SIZE as u64);
        self.walk(directory, FileBlock::covering(&(0..end), block_size), &mut |step| {
            if matches!(step.kind, StepKind::Hole) {
                end = end.min(step.first.start(block_size));
            }
            Ok(())
        })?;
        Ok(end)
    }

    /// Adds a name in the first free slot, or else grows the directory by one.
    pub(super) fn add_name(&self, at: Name, inode: InodeNo) -> Result<()> {
        let directory = self.read_inode(at.directory)?;
        let new = SLOT.encode(inode, at.name);
        match slots::find_vacant(self, &directory)? {
            Some(slot) => self.write_slot(&directory, slot, &new),
            None => self.write_all(at.directory, self.end_of(&directory)?, &new),
        }
    }

    /// Puts other bytes in the place of a name's entry.
    pub(super) fn replace_entry(&self, at: Name, new: &[u8]) -> Result<()> {
        let directory = self.read_inode(at.directory)?;
        let slot = slots::find_name(self, &directory, at.name)?;
        self.write_slot(&directory, slot, new)
    }
}
