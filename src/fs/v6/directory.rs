//! A directory is a file of 16-byte entries: an inode number and a name. Removing a name only
//! zeroes the number.

use super::V6;
use super::faults::Fault;
use super::layout::*;
use crate::base::{BlockNo, Error, InodeNo, Result, text};
use crate::fs::common::directory::{self, DirectoryBlock};
use crate::fs::{Entry, EntrySearch, EntryState, Inode, Inspect, Name, Read, disk_full};

/// The entries in one block of a directory.
pub fn parse(block: BlockNo, bytes: &[u8]) -> impl Iterator<Item = Entry<'_>> {
    bytes.chunks_exact(ENTRY_SIZE).enumerate().map(move |(slot, record)| {
        let inode = InodeNo(entry::INODE.get_u32(record));
        let name = text::until_nul(entry::NAME.bytes(record));
        let state = match (inode, name) {
            (InodeNo(0), []) => EntryState::Unused,
            (InodeNo(0), _) => EntryState::Deleted,
            _ => EntryState::Live,
        };

        let offset = slot * ENTRY_SIZE;
        let slack = entry::NAME.width() - name.len();
        Entry { name, inode, kind: None, state, block, offset, length: ENTRY_SIZE, slack }
    })
}

pub fn encode(inode: InodeNo, name: &[u8]) -> [u8; ENTRY_SIZE] {
    let mut bytes = [0; ENTRY_SIZE];
    entry::INODE.set(&mut bytes, inode.0.into());
    entry::NAME.set_bytes(&mut bytes, name);
    bytes
}

/// Where an entry is.
#[derive(Clone, Copy)]
struct Slot {
    block: BlockNo,
    offset: usize,
}

impl V6 {
    pub(super) fn read_entries(
        &self,
        directory: &Inode,
        leftovers: bool,
        visit: EntrySearch,
    ) -> Result<()> {
        directory::search_blocks(self, directory, &mut |found| {
            let DirectoryBlock { index, number, bytes } = match found {
                Ok(block) => block,
                Err(damage) => return visit(Err(damage)),
            };

            // The directory may end in the middle of its last block.
            let inside = (directory.size - index.start(BLOCK_SIZE)).min(BLOCK_SIZE);
            let entries = parse(number, &bytes[..inside as usize]);
            directory::offer(entries.filter(|e| leftovers || e.state == EntryState::Live), visit)
        })
    }

    /// The first entry that `is_wanted` accepts. It reads on to the end, so that a directory with
    /// damage anywhere is not changed.
    fn find_slot(
        &self,
        directory: &Inode,
        is_wanted: impl Fn(&Entry) -> bool,
    ) -> Result<Option<Slot>> {
        let mut found = None;
        self.entries(directory, true, &mut |entry| {
            let entry = entry?;
            if found.is_none() && is_wanted(&entry) {
                found = Some(Slot { block: entry.block, offset: entry.offset });
            }
            Ok(())
        })?;
        Ok(found)
    }

    fn edit_slot(&self, directory: &Inode, slot: Slot, edit: impl FnOnce(&mut [u8])) -> Result<()> {
        self.volume.modify(slot.block, directory.role(), |bytes| {
            edit(&mut bytes[slot.offset..][..ENTRY_SIZE]);
        })?;
        self.edit_record(directory.number, &mut |record| dinode::MTIME.set(record, self.now()))
    }

    /// Adds a name in the first free slot, or else grows the directory by one.
    pub(super) fn add_name(&self, at: Name, inode: InodeNo) -> Result<()> {
        let directory = self.read_inode(at.directory)?;
        let new = encode(inode, at.name);
        if let Some(slot) = self.find_slot(&directory, |entry| entry.state != EntryState::Live)? {
            return self.edit_slot(&directory, slot, |record| record.copy_from_slice(&new));
        }

        let slots = directory.size.div_ceil(ENTRY_SIZE as u64);
        ensure!(slots < MOST_ENTRIES, Fault::DirectoryFull);
        let written = self.write_file(at.directory, slots * ENTRY_SIZE as u64, &new)?;
        if written == ENTRY_SIZE { Ok(()) } else { Err(disk_full()) }
    }

    /// Makes a name lead to another inode, or with 0 to none.
    pub(super) fn repoint(&self, at: Name, inode: InodeNo) -> Result<()> {
        let directory = self.read_inode(at.directory)?;
        let is_it = |entry: &Entry| entry.state == EntryState::Live && entry.name == at.name;
        let slot = self.find_slot(&directory, is_it)?.ok_or(Error::NotFound)?;
        self.edit_slot(&directory, slot, |record| entry::INODE.set(record, inode.0.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slot_is_live_deleted_or_unused() {
        let slots = [encode(InodeNo(7), b"fourteen_bytes"), encode(InodeNo(0), b"gone"), [0; 16]];
        let found: Vec<_> = parse(BlockNo(9), slots.as_flattened())
            .map(|entry| (entry.name, entry.state, entry.offset))
            .collect();
        let expected: [(&[u8], _, _); 3] = [
            (b"fourteen_bytes", EntryState::Live, 0),
            (b"gone", EntryState::Deleted, 16),
            (b"", EntryState::Unused, 32),
        ];
        assert_eq!(found, expected);
    }
}
