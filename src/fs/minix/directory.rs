//! A directory is a file of equal entries: an inode number and a name. Removing a name only zeroes
//! the number.

use rustc_hash::FxHashSet;

use super::Minix;
use super::layout::ROOT;
use crate::base::{Error, InodeNo, Result};
use crate::fs::common::slots::{self, SlotLayout, Slots};
use crate::fs::{Change, EntryPlace, FileSystem, Inode, Name};

impl Slots for Minix {
    fn slot_layout(&self) -> SlotLayout {
        let dialect = self.geometry.dialect;
        SlotLayout { number: dialect.entry_inode(), name: dialect.entry_name() }
    }
}

impl Minix {
    /// The inodes that a path leads to, as far as damage lets us see.
    pub(super) fn reachable(&self) -> Result<FxHashSet<InodeNo>> {
        let mut reached: FxHashSet<InodeNo> = [ROOT].into_iter().collect();
        let mut waiting = vec![ROOT];
        while let Some(number) = waiting.pop() {
            let outcome = self.read_inode(number).and_then(|inode| {
                if !inode.in_use || !inode.is_directory() {
                    return Ok(());
                }
                self.entries(&inode, false, &mut |entry| {
                    waiting.extend(entry.map(|e| e.inode).ok().filter(|n| reached.insert(*n)));
                    Ok(())
                })
            });
            if outcome.as_ref().is_err_and(Error::stops_command) {
                outcome?;
            }
        }
        Ok(reached)
    }

    /// Overwrites the start of an entry.
    fn write_slot(&self, directory: &Inode, slot: EntryPlace, new: &[u8]) -> Result<()> {
        self.check_marked(slot.block.into())?;
        self.volume.modify(slot.block, directory.role(), |bytes| {
            bytes[slot.offset..][..new.len()].copy_from_slice(new);
        })?;
        self.update(directory.number, |record| self.fields.mtime.set(record, self.now()))
    }

    /// Adds a name in the first free slot, or else grows the directory by one.
    pub(super) fn add_name(&self, at: Name, inode: InodeNo) -> Result<()> {
        let directory = self.read_inode(at.directory)?;
        let new = self.slot_layout().encode(inode, at.name);
        match slots::find_vacant(self, &directory)? {
            Some(slot) => self.write_slot(&directory, slot, &new),
            None => {
                let end = directory.size.next_multiple_of(new.len() as u64);
                self.write_all(at.directory, end, &new)
            }
        }
    }

    /// Makes a name lead to another inode, or with 0 to none.
    pub(super) fn repoint(&self, at: Name, inode: InodeNo) -> Result<()> {
        let directory = self.read_inode(at.directory)?;
        let slot = slots::find_name(self, &directory, at.name)?;
        let width = self.geometry.dialect.entry_inode().width();
        self.write_slot(&directory, slot, &self.slot_layout().encode(inode, b"")[..width])
    }
}
