//! The root directory: one block of 128 slots, each of which describes a file.

use super::Ecs150;
use super::faults::Fault;
use super::layout::*;
use crate::base::{BlockNo, InodeNo, Result, Role, is_zero, text};
use crate::fs::{Entry, EntryState, InodePlace};
use crate::volume::Block;

/// A slot is in use if its name is not empty.
pub fn is_live(record: &[u8]) -> bool {
    record[0] != 0
}

/// The FAT index at which a file's chain starts.
pub fn first_index(record: &[u8]) -> u16 {
    entry::FIRST.get(record) as u16
}

/// Every slot of the root directory.
pub fn parse(block: BlockNo, bytes: &[u8]) -> impl Iterator<Item = Entry<'_>> {
    (0..).zip(bytes.chunks_exact(ENTRY_SIZE)).map(move |(slot, record)| {
        let field = entry::NAME.bytes(record);
        let (state, name) = if is_live(record) {
            (EntryState::Live, text::until_nul(field))
        } else if is_zero(field) {
            (EntryState::Unused, &[][..])
        } else {
            // Deleting clears only the first byte.
            (EntryState::Deleted, text::until_nul(&field[1..]))
        };

        let inode = InodeNo(slot);
        let offset = slot as usize * ENTRY_SIZE;
        let slack = field.len() - name.len();
        Entry { name, inode, kind: None, state, block, offset, length: ENTRY_SIZE, slack }
    })
}

impl Ecs150 {
    pub(super) fn root_directory(&self) -> Result<Block> {
        self.volume.block(self.geometry.root_block(), Role::Directory(ROOT))
    }

    /// A file's "inode" is its slot.
    pub(super) fn place_of(&self, number: InodeNo) -> Result<InodePlace> {
        ensure!(number != ROOT, Fault::RootHasNoEntry);
        ensure!(number.0 < SLOTS, Fault::NoSuchSlot { inode: number });
        let block = self.geometry.root_block();
        Ok(InodePlace::in_row(block, number.0 as usize, ENTRY_SIZE))
    }

    /// The lowest first.
    pub(super) fn free_slots(&self) -> Result<Vec<InodeNo>> {
        let bytes = self.root_directory()?;
        let slots = parse(self.geometry.root_block(), &bytes);
        Ok(slots.filter(|slot| slot.state != EntryState::Live).map(|slot| slot.inode).collect())
    }
}
