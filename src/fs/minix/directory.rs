//! A directory is a file of equal entries: an inode number and a name. Removing a name only zeroes
//! the number.

use rustc_hash::FxHashSet;

use super::Minix;
use super::layout::ROOT;
use crate::base::{BlockNo, Error, InodeNo, Result, text};
use crate::fs::common::directory::{self, DirectoryBlock};
use crate::fs::{Entry, EntrySearch, EntryState, Inode, Name, Read, disk_full};

/// Where an entry is.
#[derive(Clone, Copy)]
struct Slot {
    block: BlockNo,
    offset: usize,
}

impl Minix {
    /// The entries in one block of a directory.
    pub(super) fn parse_entries<'a>(
        &self,
        block: BlockNo,
        bytes: &'a [u8],
    ) -> impl Iterator<Item = Entry<'a>> + use<'a> {
        let dialect = self.geometry.dialect;
        let (number, spelling) = (dialect.entry_inode(), dialect.entry_name());
        let length = dialect.entry_size();

        bytes.chunks_exact(length).enumerate().map(move |(slot, record)| {
            let inode = InodeNo(number.get_u32(record));
            let name = text::until_nul(spelling.bytes(record));
            let state = match (inode, name) {
                (InodeNo(0), []) => EntryState::Unused,
                (InodeNo(0), _) => EntryState::Deleted,
                _ => EntryState::Live,
            };
            let slack = spelling.width() - name.len();
            Entry { name, inode, kind: None, state, block, offset: slot * length, length, slack }
        })
    }

    pub(super) fn encode_entry(&self, inode: InodeNo, name: &[u8]) -> Vec<u8> {
        let dialect = self.geometry.dialect;
        let mut bytes = vec![0; dialect.entry_size()];
        dialect.entry_inode().set(&mut bytes, inode.0.into());
        dialect.entry_name().set_bytes(&mut bytes, name);
        bytes
    }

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
            let entries = self.parse_entries(number, &bytes[..inside as usize]);
            directory::offer(entries.filter(|e| leftovers || e.state == EntryState::Live), visit)
        })
    }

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

    /// Overwrites the start of an entry.
    fn write_slot(&self, directory: &Inode, slot: Slot, new: &[u8]) -> Result<()> {
        self.check_marked(slot.block.into())?;
        self.volume.modify(slot.block, directory.role(), |bytes| {
            bytes[slot.offset..][..new.len()].copy_from_slice(new);
        })?;
        self.update(directory.number, |record| self.fields.mtime.set(record, self.now()))
    }

    /// Adds a name in the first free slot, or else grows the directory by one.
    pub(super) fn add_name(&self, at: Name, inode: InodeNo) -> Result<()> {
        let directory = self.read_inode(at.directory)?;
        let new = self.encode_entry(inode, at.name);
        match self.find_slot(&directory, |entry| entry.state != EntryState::Live)? {
            Some(slot) => self.write_slot(&directory, slot, &new),
            None => {
                let end = directory.size.next_multiple_of(new.len() as u64);
                self.write_whole(at.directory, end, &new)
            }
        }
    }

    /// Makes a name lead to another inode, or with 0 to none.
    pub(super) fn repoint(&self, at: Name, inode: InodeNo) -> Result<()> {
        let directory = self.read_inode(at.directory)?;
        let is_it = |entry: &Entry| entry.state == EntryState::Live && entry.name == at.name;
        let slot = self.find_slot(&directory, is_it)?.ok_or(Error::NotFound)?;
        let width = self.geometry.dialect.entry_inode().width();
        self.write_slot(&directory, slot, &self.encode_entry(inode, b"")[..width])
    }

    /// Writes what is of no use in part: entries, or the target of a link.
    pub(super) fn write_whole(&self, inode: InodeNo, offset: u64, bytes: &[u8]) -> Result<()> {
        let written = self.write_file(inode, offset, bytes)?;
        if written == bytes.len() { Ok(()) } else { Err(disk_full()) }
    }
}
