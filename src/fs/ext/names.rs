//! Finding, adding and removing names. A directory that is changed, or searched often, gets an
//! index in memory, so that the work does not grow with its size.

use std::collections::HashMap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::directory::{self, size_for};
use super::{Ext, LONGEST_NAME, htree, inode};
use crate::base::{BlockNo, Error, InodeNo, Notes, Result};
use crate::fs::blockmap_write::Allocator;
use crate::fs::{Entry, EntryState, FileType, Inode, Inspect, Name, Read, content, disk_full};

/// Indexes are dropped when there are more than this.
const MOST_INDEXES: usize = 256;
/// Entry sizes are multiples of four, up to that of the longest name.
const SIZE_CLASSES: usize = (LONGEST_NAME + 12) / 4 + 1;

#[derive(Default)]
pub struct Indexes {
    built: FxHashMap<InodeNo, Index>,
    searched_once: FxHashSet<InodeNo>,
}

struct Index {
    /// Each name's inode, and its place in `blocks`.
    names: HashMap<Box<[u8]>, (InodeNo, u32)>,
    /// Each block, and where it has room.
    blocks: Vec<(BlockNo, Vec<Gap>)>,
    /// For each entry size, no block before this one has room.
    first_with_room: [usize; SIZE_CLASSES],
}

/// Room for an entry at the end of the record at `offset`, of which `kept` bytes are in use.
#[derive(Clone, Copy)]
struct Gap {
    offset: usize,
    kept: usize,
    room: usize,
}

impl Gap {
    fn in_record(entry: &Entry) -> Option<Gap> {
        let room = if entry.state == EntryState::Live { entry.slack } else { entry.length };
        (room >= size_for(1)).then_some(Gap {
            offset: entry.offset,
            kept: entry.length - room,
            room,
        })
    }
}

impl Ext {
    fn build_index(&self, directory: &Inode) -> Result<Index> {
        let (mut names, mut blocks) = (Vec::new(), Vec::new());
        content::directory_blocks(self, directory, &mut |found| {
            let (position, block, bytes) = found?;
            self.verify_block(directory, position, block, &bytes)?;
            let mut gaps = Vec::new();
            for entry in self.chain(directory.number, block, &bytes, 0) {
                let entry = entry?;
                gaps.extend(Gap::in_record(&entry));
                if entry.state == EntryState::Live {
                    names.push((entry.name.into(), (entry.inode, blocks.len() as u32)));
                }
            }
            blocks.push((block, gaps));
            Ok(())
        })?;
        // All at once, so that nothing is hashed twice; backwards, so that the first of two alike wins.
        let names = names.into_iter().rev().collect();
        Ok(Index { names, blocks, first_with_room: [0; SIZE_CLASSES] })
    }

    /// Lends a directory's index. If `work` fails the index is dropped, as it may be half changed.
    fn with_index<T>(
        &self,
        directory: &Inode,
        work: impl FnOnce(&mut Index) -> Result<T>,
    ) -> Result<T> {
        let known = self.names.borrow_mut().built.remove(&directory.number);
        let mut index = known.map_or_else(|| self.build_index(directory), Ok)?;
        let result = work(&mut index)?;
        let built = &mut self.names.borrow_mut().built;
        if built.len() >= MOST_INDEXES {
            // The largest are the dearest to build again.
            let mut sizes: Vec<usize> = built.values().map(|index| index.names.len()).collect();
            let cut = *sizes.select_nth_unstable(MOST_INDEXES * 7 / 8).1;
            built.retain(|_, index| index.names.len() > cut);
        }
        built.insert(directory.number, index);
        Ok(result)
    }

    pub(super) fn drop_index(&self, directory: InodeNo) {
        self.names.borrow_mut().built.remove(&directory);
    }

    pub(super) fn find_name(
        &self,
        directory: &Inode,
        name: &[u8],
        notes: &mut Notes,
    ) -> Result<Option<InodeNo>> {
        let watched = notes.is_recording() || self.volume.is_traced();
        let answer = |index: &Index| index.names.get(name).map(|(inode, _)| *inode);
        if !watched && let Some(index) = self.names.borrow().built.get(&directory.number) {
            return Ok(answer(index));
        }
        // The index on disk only speeds up a hit. It may be stale, so a miss proves nothing.
        if !matches!(name, b"." | b"..")
            && let Ok(Some(tree)) = htree::Index::open(self, directory)
            && let Ok(Some(inode)) = tree.find(name, notes)
        {
            return Ok(Some(inode));
        }
        let worthwhile = directory.size > self.geometry.block_size && !watched;
        if worthwhile
            && !self.names.borrow_mut().searched_once.insert(directory.number)
            && let Ok(found) = self.with_index(directory, |index| Ok(answer(index)))
        {
            return Ok(found);
        }
        content::scan_for(self, directory, name, notes)
    }

    /// Puts the entry in the first place with room, growing the directory if there is none.
    pub(super) fn enter(&self, at: Name, inode: InodeNo, kind: FileType) -> Result<()> {
        let (directory, needed) = (self.inode(at.directory)?, size_for(at.name.len()));
        self.with_index(&directory, |index| {
            let mut position = index.first_with_room[needed / 4];
            let (block, gap) = loop {
                if position == index.blocks.len() {
                    let whole = Gap { offset: 0, kept: 0, room: self.geometry.block_size as usize };
                    index.blocks.push((self.grow_directory(&directory, |_| {})?, vec![whole]));
                }
                let (block, gaps) = &mut index.blocks[position];
                match gaps.iter_mut().find(|gap| gap.room >= needed) {
                    Some(gap) => break (*block, gap),
                    None => position += 1,
                }
            };
            let Gap { offset, kept, room } = *gap;
            *gap = Gap { offset: offset + kept, kept: needed, room: room - needed };
            index.first_with_room[needed / 4] = position;
            index.names.insert(at.name.into(), (inode, position as u32));
            self.allocator(&directory).vet(block.into())?;
            self.volume.modify(block, directory.role(), |bytes| {
                let (before, taken) = bytes[offset..][..kept + room].split_at_mut(kept);
                directory::set_length(before, kept);
                self.encode_entry(taken, at.name, inode, kind);
            })
        })?;
        // The entry was placed without regard to its hash, so the directory is a plain one now.
        self.touch_directory(at.directory, inode::INDEXED)
    }

    /// Appends a block that holds one unused entry, or what `fill` makes of it.
    pub(super) fn grow_directory(
        &self,
        directory: &Inode,
        fill: impl FnOnce(&mut [u8]),
    ) -> Result<BlockNo> {
        let size = self.geometry.block_size;
        let end = directory.size.next_multiple_of(size);
        ensure!(end + size < 1 << 31, Limit, "an ext2 directory holds less than 2 GiB of entries");
        let (mut tree, allocator) = (self.tree(directory), self.allocator(directory));
        allocator.follow(&tree, end / size)?;
        let block = tree.place(end / size, 1, &allocator)?.ok_or_else(disk_full)?.run.start;
        self.volume.initialise(block, directory.role(), |bytes| {
            directory::set_length(bytes, size as usize);
            fill(bytes);
        })?;
        self.store(&tree, &allocator, end + size).map(|()| block)
    }

    /// Edits the block that has a name, given the entry's offset and that of the one before.
    fn edit_named(
        &self,
        at: Name,
        index: &mut Index,
        edit: impl FnOnce(&mut [u8], usize, Option<usize>),
    ) -> Result<usize> {
        let directory = self.inode(at.directory)?;
        let position = index.names.get(at.name).ok_or(Error::NotFound)?.1 as usize;
        let block = index.blocks[position].0;
        self.allocator(&directory).vet(block.into())?;
        index.blocks[position].1 = self.volume.modify(block, directory.role(), |bytes| {
            let (mut before, mut found) = (None, None);
            for entry in self.chain(at.directory, block, bytes, 0).flatten() {
                if entry.state == EntryState::Live && entry.name == at.name {
                    found = Some(entry.offset);
                    break;
                }
                before = Some(entry.offset);
            }
            edit(bytes, found.ok_or(Error::NotFound)?, before);
            let entries = self.chain(at.directory, block, bytes, 0).flatten();
            Ok::<_, Error>(entries.filter_map(|entry| Gap::in_record(&entry)).collect())
        })??;
        Ok(position)
    }

    /// Removing a name leaves an index on disk valid.
    pub(super) fn erase(&self, at: Name) -> Result<()> {
        self.with_index(&self.inode(at.directory)?, |index| {
            let position = self.edit_named(at, index, |bytes, offset, before| match before {
                Some(before) => {
                    let joined = offset - before + directory::LENGTH.get(&bytes[offset..]) as usize;
                    directory::set_length(&mut bytes[before..], joined);
                }
                None => directory::INODE.set(&mut bytes[offset..], 0),
            })?;
            index.names.remove(at.name);
            index.first_with_room.iter_mut().for_each(|first| *first = position.min(*first));
            Ok(())
        })?;
        self.touch_directory(at.directory, 0)
    }

    pub(super) fn repoint(&self, at: Name, inode: InodeNo) -> Result<()> {
        self.with_index(&self.inode(at.directory)?, |index| {
            let position = self.edit_named(at, index, |bytes, offset, _| {
                directory::INODE.set(&mut bytes[offset..], inode.0.into())
            })?;
            index.names.insert(at.name.into(), (inode, position as u32));
            Ok(())
        })
    }

    fn touch_directory(&self, directory: InodeNo, cleared_flags: u64) -> Result<()> {
        let now = crate::base::interrupt::global().clock.now();
        self.edit_record(directory, &mut |record| {
            inode::FLAGS.set(record, inode::FLAGS.get(record) & !cleared_flags);
            inode::MODIFIED.set(record, now);
            inode::CHANGED.set(record, now);
        })
    }
}
