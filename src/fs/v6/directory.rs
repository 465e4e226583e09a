//! A directory is a file of 16-byte entries: an inode number and a name. Removing a name only
//! zeroes the number.

use super::V6;
use super::file::now;
use super::layout::*;
use crate::base::{BlockNo, Error, InodeNo, Result, text};
use crate::fs::{Entry, EntryState, EntryVisitor, Inode, Inspect, Name, Read, content, disk_full};

/// The entries in one block of a directory.
pub fn parse(block: BlockNo, bytes: &[u8]) -> impl Iterator<Item = Entry<'_>> {
    bytes.chunks_exact(ENTRY_SIZE).enumerate().map(move |(slot, bytes)| {
        let (inode, name) = (entry::INODE.get(bytes), text::until_nul(entry::NAME.bytes(bytes)));
        let state = match (inode, name) {
            (0, []) => EntryState::Unused,
            (0, _) => EntryState::Deleted,
            _ => EntryState::Live,
        };
        let (offset, slack) = (slot * ENTRY_SIZE, entry::NAME.width() - name.len());
        Entry {
            name,
            inode: InodeNo(inode as u32),
            kind: None,
            state,
            block,
            offset,
            length: ENTRY_SIZE,
            slack,
        }
    })
}

pub fn encode(inode: InodeNo, name: &[u8]) -> [u8; ENTRY_SIZE] {
    let mut bytes = [0; ENTRY_SIZE];
    entry::INODE.set(&mut bytes, inode.0.into());
    entry::NAME.set_bytes(&mut bytes, name);
    bytes
}

impl V6 {
    pub(super) fn read_entries(
        &self,
        directory: &Inode,
        leftovers: bool,
        visit: EntryVisitor,
    ) -> Result<()> {
        content::directory_blocks(self, directory, &mut |found| match found {
            Ok((index, block, bytes)) => {
                let inside = (directory.size - index * BLOCK_SIZE).min(BLOCK_SIZE);
                let entries = parse(block, &bytes[..inside as usize]);
                entries
                    .filter(|e| leftovers || e.state == EntryState::Live)
                    .try_for_each(|e| visit(Ok(e)))
            }
            Err(damage) => visit(Err(damage)),
        })
    }

    /// Edits the first entry that `wanted` accepts. False if there is none.
    fn edit_entry(
        &self,
        directory: &Inode,
        wanted: impl Fn(&Entry) -> bool,
        edit: impl FnOnce(&mut [u8]),
    ) -> Result<bool> {
        let mut place = None;
        self.read_entries(directory, true, &mut |entry| {
            place = place.or(Some(entry?).filter(&wanted).map(|entry| (entry.block, entry.offset)));
            Ok(())
        })?;
        let Some((block, offset)) = place else { return Ok(false) };
        self.volume
            .modify(block, directory.role(), |bytes| edit(&mut bytes[offset..][..ENTRY_SIZE]))?;
        self.edit_record(directory.number, &mut |record| inode::MTIME.set(record, now()))?;
        Ok(true)
    }

    /// Takes the first free slot, or else grows the directory by one.
    pub(super) fn enter(&self, at: Name, inode: InodeNo) -> Result<()> {
        let (directory, new) = (self.inode(at.directory)?, encode(inode, at.name));
        if self.edit_entry(
            &directory,
            |e| e.state != EntryState::Live,
            |slot| slot.copy_from_slice(&new),
        )? {
            return Ok(());
        }
        let slots = directory.size.div_ceil(ENTRY_SIZE as u64);
        ensure!(slots < MOST_ENTRIES, Limit, "a V6 directory holds at most {MOST_ENTRIES} entries");
        let written = self.write_file(at.directory, slots * ENTRY_SIZE as u64, &new)?;
        if written == ENTRY_SIZE { Ok(()) } else { Err(disk_full()) }
    }

    /// Makes a name lead to another inode, or with 0 to none.
    pub(super) fn repoint(&self, at: Name, inode: InodeNo) -> Result<()> {
        let named = |entry: &Entry| entry.state == EntryState::Live && entry.name == at.name;
        let edit = |slot: &mut [u8]| entry::INODE.set(slot, inode.0.into());
        if self.edit_entry(&self.inode(at.directory)?, named, edit)? {
            Ok(())
        } else {
            Err(Error::NotFound)
        }
    }
}
