//! A directory is a file of 16-byte entries: an inode number and a name.

use super::Xv6;
use super::layout::{ENTRY_SIZE, dirent};
use crate::base::{BlockNo, Error, FileBlock, InodeNo, Result, text};
use crate::fs::common::blockmap::Allocator;
use crate::fs::common::directory::{self, DirectoryBlock};
use crate::fs::{Entry, EntrySearch, EntryState, Inode, Name, Next, Read, StepKind};

/// Where an entry is.
#[derive(Clone, Copy)]
struct Slot {
    block: BlockNo,
    offset: usize,
}

/// The entries in one block of a directory.
pub fn parse(block: BlockNo, bytes: &[u8]) -> impl Iterator<Item = Entry<'_>> {
    bytes.chunks_exact(ENTRY_SIZE).enumerate().map(move |(slot, record)| {
        let inode = InodeNo(dirent::INUM.get_u32(record));
        let name = text::until_nul(dirent::NAME.bytes(record));
        let state = match (inode, name) {
            (InodeNo(0), []) => EntryState::Unused,
            (InodeNo(0), _) => EntryState::Deleted,
            _ => EntryState::Live,
        };
        let (offset, slack) = (slot * ENTRY_SIZE, dirent::NAME.width() - name.len());
        Entry { name, inode, kind: None, state, block, offset, length: ENTRY_SIZE, slack }
    })
}

pub fn encode(inode: InodeNo, name: &[u8]) -> [u8; ENTRY_SIZE] {
    let mut bytes = [0; ENTRY_SIZE];
    dirent::INUM.set(&mut bytes, inode.0.into());
    dirent::NAME.set_bytes(&mut bytes, name);
    bytes
}

impl Xv6 {
    pub(super) fn read_entries(
        &self,
        directory: &Inode,
        leftovers: bool,
        visit: EntrySearch,
    ) -> Result<()> {
        let block_size = self.geometry.block_size;
        directory::search_blocks(self, directory, &mut |found| {
            let DirectoryBlock { index, number, bytes } = match found {
                Ok(block) => block,
                Err(damage) => return visit(Err(damage)),
            };

            // The directory may end in the middle of its last block.
            let inside = (directory.size - index.start(block_size)).min(block_size);
            let entries = parse(number, &bytes[..inside as usize]);
            directory::offer(entries.filter(|e| leftovers || e.state == EntryState::Live), visit)
        })
    }

    /// Whether a directory has more than one subdirectory, as far as damage lets us see.
    pub(super) fn has_several_subdirectories(&self, directory: &Inode) -> bool {
        let mut count = 0;
        let outcome = self.read_entries(directory, false, &mut |entry| {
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

    fn write_slot(&self, directory: &Inode, slot: Slot, new: [u8; ENTRY_SIZE]) -> Result<()> {
        self.validate(slot.block.into())?;
        self.volume.modify(slot.block, directory.role(), |bytes| {
            bytes[slot.offset..][..ENTRY_SIZE].copy_from_slice(&new);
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
        let new = encode(inode, at.name);
        match self.find_slot(&directory, |entry| entry.state != EntryState::Live)? {
            Some(slot) => self.write_slot(&directory, slot, new),
            None => self.write_whole(at.directory, self.end_of(&directory)?, &new),
        }
    }

    /// Puts other bytes in the place of a name's entry.
    pub(super) fn replace_entry(&self, at: Name, new: [u8; ENTRY_SIZE]) -> Result<()> {
        let directory = self.read_inode(at.directory)?;
        let is_it = |entry: &Entry| entry.state == EntryState::Live && entry.name == at.name;
        let slot = self.find_slot(&directory, is_it)?.ok_or(Error::NotFound)?;
        self.write_slot(&directory, slot, new)
    }
}
