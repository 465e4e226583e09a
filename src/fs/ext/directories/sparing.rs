//! Adding a name without overwriting those of deleted files, which lie in the slack.

use super::{BlockKind, Directories};
use crate::base::Result;
use crate::fs::common::directory::search_blocks;
use crate::fs::ext::records::entry::{self, Chain, OwnedEntry};
use crate::fs::ext::records::inode;
use crate::fs::{EntryState, Inode, Next};

/// Where a new entry can go: in the slack of the entry at `holder`, from `start` to `end`.
struct Room {
    holder: usize,
    start: usize,
    end: usize,
}

impl Directories<'_> {
    /// Adds an entry where it overwrites no name that `undelete` is sparing. False if no names are
    /// being spared here, an index decides the place, or there is no room.
    pub(super) fn add_beside_leftovers(&self, directory: &Inode, new: &OwnedEntry) -> Result<bool> {
        // A directory that has just been made has no leftovers, and is filled faster by its cache.
        let has_leftovers = self.fs.spared.borrow().directory == Some(directory.number);
        if !has_leftovers || inode::has_flag(directory, inode::INDEXED) {
            return Ok(false);
        }

        let mut found = None;
        search_blocks(self.fs, directory, &mut |block| {
            let block = block?;
            self.verify_block(directory, &block)?;
            let bytes = &block.bytes[..self.entry_space()];
            let room = self.room_in(self.chain(directory.number, block.number, bytes), new)?;
            found = room.map(|room| (block.number, room));
            Ok(if found.is_some() { Next::Stop } else { Next::GoOn })
        })?;
        let Some((block, Room { holder, start, end })) = found else { return Ok(false) };

        self.edit_directory_block(directory, block, BlockKind::Entries, |bytes| {
            entry::set_length(&mut bytes[holder..], start - holder);
            entry::encode(&mut bytes[start..end], &new.name, new.inode, new.kind);
        })?;
        self.forget_names(directory.number);
        Ok(true)
    }

    fn room_in(&self, chain: Chain, new: &OwnedEntry) -> Result<Option<Room>> {
        let spared = &self.fs.spared.borrow().files;
        for holder in chain.entries() {
            let holder = holder?;
            let end = holder.offset + holder.length;
            let is_live = holder.state == EntryState::Live;
            let mut start = if is_live { end - holder.slack } else { holder.offset };

            for old in chain.deleted_within(&holder, self.fs.geometry.inodes) {
                if spared.contains(&old.inode) && old.offset < start + new.size() {
                    start = old.offset + entry::size_for(old.name.len());
                }
            }
            if start + new.size() <= end {
                return Ok(Some(Room { holder: holder.offset, start, end }));
            }
        }
        Ok(None)
    }
}
