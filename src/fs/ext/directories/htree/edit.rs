//! Adding a name to an indexed directory, and giving a directory its index.
//!
//! A name goes in the leaf that its hash leads to. If that is full, its names are sorted by hash
//! and the upper half move to a new block, which gets a slot in the node above. That node may be
//! full in its turn, and splits the same way. A full root moves its slots down a level.

use super::{Index, SLOT_SIZE, Slots, counts, read_block, root, slot};
use crate::base::{BlockNo, FileBlock, InodeNo, Result};
use crate::fs::common::directory::DirectoryBlock;
use crate::fs::ext::Ext;
use crate::fs::ext::directories::cache::{Gap, Names};
use crate::fs::ext::directories::{BlockKind, Directories};
use crate::fs::ext::records::entry::{self, OwnedEntry};
use crate::fs::ext::records::features::DIR_INDEX;
use crate::fs::ext::records::{inode, superblock};
use crate::fs::{EntryState, FileSystem, Inode};

errors! {
    enum Fault {
        Full IndexFull => "the directory's index is full";
    }
}

/// The least hash below a slot, and the block of the directory that it leads to.
pub(super) type Slot = (u64, FileBlock);

/// Writes these slots into a node, in place of those that it had.
pub(super) fn write_slots(fs: &Ext, node: &mut [u8], is_root: bool, slots: &[Slot]) {
    let room = Slots::room(fs, is_root);
    let area = &mut node[Slots::start(is_root)..];
    area.fill(0);
    for (bytes, (hash, block)) in area.chunks_mut(SLOT_SIZE).zip(slots) {
        slot::HASH.set(bytes, *hash);
        slot::BLOCK.set(bytes, block.0);
    }
    counts::ROOM.set(area, room as u64);
    counts::USED.set(area, slots.len() as u64);
}

impl Index<'_> {
    /// Adds an entry, and tells `names` where it is and where any others have moved.
    pub(in crate::fs::ext::directories) fn add(
        &self,
        new: OwnedEntry,
        names: &mut Names,
    ) -> Result<()> {
        let (fs, directory) = (self.fs, self.directory);
        let hash = self.hasher.hash(&new.name);

        let mut path = Vec::new();
        let mut block = self.root.clone();
        for _ in 0..=self.levels {
            let slots = self.slots_of(&block)?;
            let index = slots.covering(hash);
            let below = read_block(fs, directory, slots.child(index))?;
            path.push((std::mem::replace(&mut block, below), index));
        }
        let is_node =
            entry::length_of(&block.bytes, block.bytes.len()) > fs.directories().entry_space();
        ensure!(block.index.0 != 0 && !is_node, super::Fault::Twice);

        let chain = fs.directories().chain(directory.number, block.number, &block.bytes);
        for found in chain.entries() {
            let gap = Gap::in_record(&found?, fs.directories().entry_space());
            if let Some(gap) = gap.filter(|gap| gap.room >= new.size()) {
                names.record(&new.name, new.inode, block.number);
                return fs.directories().fill_gap(directory, block.number, gap, &new);
            }
        }

        let live = chain.entries().flatten().filter(|entry| entry.state == EntryState::Live);
        names.record(&new.name, new.inode, block.number);
        let entries: Vec<OwnedEntry> = live.map(OwnedEntry::from).chain([new]).collect();

        // If the leaf's gaps add up to enough room, repacking it avoids a split.
        if entries.iter().map(OwnedEntry::size).sum::<usize>() <= fs.directories().entry_space() {
            let repack = |bytes: &mut [u8]| fs.directories().pack_block(bytes, &entries);
            return fs.directories().edit_directory_block(
                directory,
                block.number,
                BlockKind::Entries,
                repack,
            );
        }
        let slot = self.split_leaf(block.number, entries, names)?;
        self.add_slot(path, slot)
    }

    /// Shares these entries out between `leaf` and a new block, and returns the slot for that.
    fn split_leaf(
        &self,
        leaf: BlockNo,
        mut entries: Vec<OwnedEntry>,
        names: &mut Names,
    ) -> Result<Slot> {
        let fs = self.fs;
        entries.sort_by_cached_key(|entry| self.hasher.hash(&entry.name));

        let total: usize = entries.iter().map(OwnedEntry::size).sum();
        let mut middle = 1;
        let mut lower_size = entries[0].size();
        while middle + 1 < entries.len() && lower_size + entries[middle].size() / 2 < total / 2 {
            lower_size += entries[middle].size();
            middle += 1;
        }
        let (lower, upper) = entries.split_at(middle);

        fs.directories().edit_directory_block(
            self.directory,
            leaf,
            BlockKind::Entries,
            |bytes| fs.directories().pack_block(bytes, lower),
        )?;
        let (index, sibling) =
            self.append(BlockKind::Entries, |bytes| fs.directories().pack_block(bytes, upper))?;
        for (half, block) in [(lower, leaf), (upper, sibling)] {
            for entry in half {
                names.record(&entry.name, entry.inode, block);
            }
        }

        // If the split falls between two names with one hash, an odd hash tells a reader to go on.
        let hash = self.hasher.hash(&upper[0].name);
        let is_collision = hash == self.hasher.hash(&lower[middle - 1].name);
        Ok((hash + u64::from(is_collision), index))
    }

    /// Inserts a slot in the lowest node of `path`, after the slot that the lookup followed. Full
    /// nodes split on the way up.
    fn add_slot(&self, mut path: Vec<(DirectoryBlock, usize)>, mut new: Slot) -> Result<()> {
        let fs = self.fs;
        while let Some((node, index)) = path.pop() {
            let is_root = path.is_empty();
            let old = self.slots_of(&node)?;
            let slot_at = |index| (old.least_hash(index).unwrap_or(0), old.child(index));
            let mut slots: Vec<Slot> = (0..old.0.len()).map(slot_at).collect();
            slots.insert(index + 1, new);

            let kind = if is_root { BlockKind::IndexRoot } else { BlockKind::IndexNode };
            let store = |slots: &[Slot], levels: u64| {
                fs.directories().edit_directory_block(self.directory, node.number, kind, |bytes| {
                    write_slots(fs, bytes, is_root, slots);
                    if is_root {
                        root::LEVELS.set(bytes, levels);
                    }
                })
            };
            if slots.len() <= Slots::room(fs, is_root) {
                return store(&slots, self.levels);
            }
            if is_root {
                ensure!(self.levels < super::most_levels(fs), Fault::IndexFull);
                return store(&[(0, self.append_node(&slots)?)], self.levels + 1);
            }

            let (lower, upper) = slots.split_at(slots.len() / 2);
            store(lower, self.levels)?;
            new = (upper[0].0, self.append_node(upper)?);
        }
        Ok(())
    }

    /// A node looks like a block with one unused entry.
    fn append_node(&self, slots: &[Slot]) -> Result<FileBlock> {
        let (index, _) = self.append(BlockKind::IndexNode, |bytes| {
            bytes.fill(0);
            entry::set_length(bytes, self.fs.geometry.block_size as usize);
            write_slots(self.fs, bytes, false, slots);
        })?;
        Ok(index)
    }

    fn append(
        &self,
        kind: BlockKind,
        fill: impl FnOnce(&mut [u8]),
    ) -> Result<(FileBlock, BlockNo)> {
        // The directory may have grown since the index was opened.
        self.fs.directories().grow_directory(
            &self.fs.fetch_inode(self.directory.number)?,
            kind,
            fill,
        )
    }
}

impl Directories<'_> {
    /// Whether a directory whose blocks are all full is to get an index. As under Linux, one gets
    /// it when it outgrows its first block, and plain ext2 makes none.
    pub(in crate::fs::ext::directories) fn wants_index(&self, directory: &Inode) -> bool {
        let geometry = &self.fs.geometry;
        let version = superblock::HASH.get(&geometry.superblock);
        geometry.has(DIR_INDEX)
            && !geometry.features.is_plain_ext2()
            && directory.size == geometry.block_size
            && super::hasher(self.fs, version).is_some()
    }

    /// Moves the names of a directory with one block to a leaf, and makes that block the root.
    /// False if it does not start with `.` and `..`, as a root must.
    pub(in crate::fs::ext::directories) fn make_index(
        &self,
        directory: &Inode,
        names: &mut Names,
    ) -> Result<bool> {
        let first = read_block(self.fs, directory, FileBlock(0))?;
        let chain = self.chain(directory.number, first.number, &first.bytes);
        let live = chain.entries().flatten().filter(|entry| entry.state == EntryState::Live);
        let entries: Vec<OwnedEntry> = live.map(OwnedEntry::from).collect();
        let [dot, dot_dot, others @ ..] = &entries[..] else { return Ok(false) };
        if dot.name != b"." || dot_dot.name != b".." {
            return Ok(false);
        }

        let (leaf, block) = self.grow_directory(directory, BlockKind::Entries, |bytes| {
            self.pack_block(bytes, others)
        })?;
        for entry in others {
            names.record(&entry.name, entry.inode, block);
        }

        self.edit_directory_block(directory, first.number, BlockKind::IndexRoot, |bytes| {
            bytes.fill(0);
            entry::pack(bytes, &entries[..2]);
            root::HASH.set(bytes, superblock::HASH.get(&self.fs.geometry.superblock));
            root::INFO_LENGTH.set(bytes, 8);
            write_slots(self.fs, bytes, true, &[(0, leaf)]);
        })?;
        self.set_indexed(directory.number, true)?;
        Ok(true)
    }

    pub(in crate::fs::ext::directories) fn set_indexed(
        &self,
        directory: InodeNo,
        is_indexed: bool,
    ) -> Result<()> {
        let flag = if is_indexed { inode::INDEXED } else { 0 };
        self.fs.edit_inode(directory, |record| {
            inode::FLAGS.set(record, inode::FLAGS.get(record) & !inode::INDEXED | flag);
        })
    }
}
