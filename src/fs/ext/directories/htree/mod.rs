//! Indexed directories: a shallow tree, sorted by the hash of a name, that leads to the one block
//! worth reading. Its nodes hide in what looks like slack, so a reader may ignore it altogether.
//!
//! ```text
//! block 0:  | . | .. | root | slot | slot | … |      a slot is: least hash, block of the directory
//!                              │      └─▶ leaf: ordinary entries, in no order
//!                              └────────▶ leaf, or in a large directory a node of more slots
//! ```

mod build;
mod edit;

use std::ops::Range;

use rustc_hash::FxHashSet;

use super::hash::Hasher;
use crate::base::record::{Record, Title};
use crate::base::{BlockNo, FileBlock, InodeNo, Notes, Result, text};
use crate::fs::common::directory::DirectoryBlock;
use crate::fs::ext::Ext;
use crate::fs::ext::records::checksum::Crc;
use crate::fs::ext::records::features::{DIR_INDEX, LARGE_DIR};
use crate::fs::ext::records::{entry, inode, superblock};
use crate::fs::{EntryState, FileSystem, Inode};

/// Where the slots start: after `.`, `..` and the root's fields, or after one empty entry.
const ROOT_SLOTS: usize = 32;
const NODE_SLOTS: usize = 8;
const SLOT_SIZE: usize = 8;
const ALL_HASHES: Range<u64> = 0..1 << 32;

record! {
    mod root {
        ZERO @ 24 "reserved_zero" Le(4) => "0, so it is no entry";
        HASH @ 28 "hash_version" Le(1), Choice(superblock::HASHES) => "how names are hashed";
        INFO_LENGTH @ 29 "info_length" Le(1) => "8";
        LEVELS @ 30 "indirect_levels" Le(1) => "levels of nodes below";
        FLAGS @ 31 "unused_flags" Le(1) => "0";
        ROOM @ 32 "limit" Le(2) => "slots that fit";
        USED @ 34 "count" Le(2) => "slots in use";
    }
}
record! {
    mod slot {
        HASH @ 0 "hash" Le(4), Hex => "least hash below";
        BLOCK @ 4 "block" Le(4) => "block of the directory";
    }
}
record! {
    /// A node's counts of slots. They take the place of the first slot's hash, which is not needed.
    mod counts {
        ROOM @ 0 "limit" Le(2) => "slots that fit";
        USED @ 2 "count" Le(2) => "slots in use";
    }
}

errors! {
    enum Fault {
        Corrupt NoIndex { block: BlockNo }
            => "it is flagged as indexed, but block {block} holds no index; a writer that adds \
                entries without updating the index must clear the flag";
        Corrupt Counts { block: BlockNo }
            => "its index node in block {block} has impossible counts";
        Corrupt Missing { index: FileBlock }
            => "its index leads to its block {index}, which it lacks";
        Corrupt Unreached { reached: usize, blocks: u64 }
            => "its index leads to {reached} of its {blocks} blocks";
        Corrupt Disorder { block: BlockNo } => "its index in block {block} is out of order";
        Corrupt Twice => "its index leads to one block twice";
        Corrupt Misplaced { name: Vec<u8> }
            => "its index does not lead to {}, so Linux cannot find it", text::quoted(name);
    }
}

/// The slots of one node that are in use.
#[derive(Clone, Copy)]
struct Slots<'a>(&'a [[u8; SLOT_SIZE]]);

impl<'a> Slots<'a> {
    fn start(is_root: bool) -> usize {
        if is_root { ROOT_SLOTS } else { NODE_SLOTS }
    }

    /// How many slots a node has room for.
    fn room(fs: &Ext, is_root: bool) -> usize {
        let for_checksum = if fs.geometry.checksums.seed().is_some() { 1 } else { 0 };
        (fs.geometry.block_size as usize - Slots::start(is_root)) / SLOT_SIZE - for_checksum
    }

    /// Reads a node's slots, or `None` if its counts are impossible. A checksum may take the place
    /// of the last slot.
    fn of(node: &'a [u8], is_root: bool) -> Option<Slots<'a>> {
        let (all, _) = node[Slots::start(is_root)..].as_chunks::<SLOT_SIZE>();
        let room = counts::ROOM.get(&all[0]) as usize;
        let used = counts::USED.get(&all[0]) as usize;
        let is_possible = (1..=room).contains(&used) && (all.len() - 1..=all.len()).contains(&room);
        if is_possible { Some(Slots(&all[..used])) } else { None }
    }

    /// The least hash under a slot. `None` for the first slot, which stores none, and past the
    /// last.
    fn least_hash(self, index: usize) -> Option<u64> {
        if index == 0 { None } else { Some(slot::HASH.get(self.0.get(index)?)) }
    }

    fn child(self, index: usize) -> FileBlock {
        FileBlock(slot::BLOCK.get(&self.0[index]) & 0x0fff_ffff)
    }

    /// The last slot whose least hash is not above `hash`.
    fn covering(self, hash: u64) -> usize {
        self.0[1..].partition_point(|slot| slot::HASH.get(slot) <= hash)
    }
}

/// A node's checksum, and where it is kept. It follows the last slot that there is room for, and
/// covers those in use.
fn checksum_of(seed: Crc, node: &[u8], is_root: bool) -> Option<(Crc, Range<usize>)> {
    let start = Slots::start(is_root);
    let end = start + counts::ROOM.get(&node[start..]) as usize * SLOT_SIZE;
    let tail = node.get(end..end + 8)?;
    let used = &node[..start + Slots::of(node, is_root)?.0.len() * SLOT_SIZE];
    Some((seed.with(used).with(&tail[..4]).with(&[0; 4]), end + 4..end + 8))
}

pub fn node_is_intact(seed: Crc, node: &[u8], is_root: bool) -> bool {
    checksum_of(seed, node, is_root).is_some_and(|(sum, place)| node[place] == sum.to_bytes())
}

pub fn seal_node(seed: Crc, node: &mut [u8], is_root: bool) {
    if let Some((sum, place)) = checksum_of(seed, node, is_root) {
        node[place].copy_from_slice(&sum.to_bytes());
    }
}

/// The most levels of nodes that an index may have between its root and its leaves.
fn most_levels(fs: &Ext) -> u64 {
    if fs.geometry.has(LARGE_DIR) { 2 } else { 1 }
}

fn hasher(fs: &Ext, version: u64) -> Option<Hasher> {
    let bytes = &fs.geometry.superblock;
    let is_unsigned = superblock::FLAGS.get(bytes) & superblock::UNSIGNED_HASH != 0;
    Hasher::new(version, superblock::HASH_SEED.bytes(bytes), is_unsigned)
}

fn looks_like_root(block: &[u8]) -> bool {
    root::ZERO.get(block) == 0 && root::INFO_LENGTH.get(block) == 8
}

/// The root or the lower node that a directory's block seems to hold, if any, for the views.
pub fn index_records(block: &[u8]) -> Vec<Record> {
    // A lower node hides behind one nameless entry that takes the whole block.
    let is_root = entry::length_of(block, block.len()) != block.len();
    let is_nameless = entry::INODE.get(block) == 0 && entry::NAME_LENGTH.get(block) == 0;
    let is_likely = if is_root { looks_like_root(block) } else { is_nameless };
    let Some(slots) = Slots::of(block, is_root).filter(|_| is_likely) else { return Vec::new() };

    let mut records = vec![if is_root {
        Record::new("index root", &block[..root::USED.end()], root::FIELDS)
    } else {
        Record::new("index node", &slots.0[0][..counts::USED.end()], counts::FIELDS).at(NODE_SLOTS)
    }];
    for (index, bytes) in slots.0.iter().enumerate() {
        let fields = if index == 0 { &slot::FIELDS[1..] } else { slot::FIELDS };
        let record = Record::new(Title::Numbered("index slot", index as u64), bytes, fields);
        records.push(record.at(Slots::start(is_root) + index * SLOT_SIZE));
    }
    records
}

/// One directory's index.
pub struct Index<'a> {
    fs: &'a Ext,
    directory: &'a Inode,
    root: DirectoryBlock,
    hasher: Hasher,
    /// How many levels of nodes lie between the root and the leaves.
    levels: u64,
}

impl<'a> Index<'a> {
    /// `None` if the directory has no index, or one whose hashes we cannot work out.
    pub(in crate::fs::ext) fn open(fs: &'a Ext, directory: &'a Inode) -> Result<Option<Index<'a>>> {
        let geometry = &fs.geometry;
        let is_indexed = inode::has_flag(directory, inode::INDEXED) && geometry.has(DIR_INDEX);
        let folds = fs.directories().folds_names(directory);
        if !is_indexed || inode::has_flag(directory, inode::CASEFOLDED) && !folds {
            return Ok(None);
        }

        let root = read_block(fs, directory, FileBlock(0))?;
        let bytes = &root.bytes;
        let levels = root::LEVELS.get(bytes);
        let is_sound = looks_like_root(bytes)
            && levels <= most_levels(fs)
            && root::FLAGS.get(bytes) & 1 == 0
            && root::ROOM.get(bytes) as usize == Slots::room(fs, true);

        match hasher(fs, root::HASH.get(bytes)).map(|hasher| hasher.folding(folds)) {
            Some(hasher) if is_sound => Ok(Some(Index { fs, directory, root, hasher, levels })),
            _ => bail!(Fault::NoIndex { block: root.number }),
        }
    }

    fn slots_of<'b>(&self, node: &'b DirectoryBlock) -> Result<Slots<'b>> {
        let slots = Slots::of(&node.bytes, node.number == self.root.number);
        Ok(slots.ok_or(Fault::Counts { block: node.number })?)
    }

    /// Looks in the one block that the hash leads to.
    pub fn find(&self, name: &[u8], notes: &mut Notes) -> Result<Option<InodeNo>> {
        let hash = self.hasher.hash(name);
        notes.say(|| {
            format!("the directory is indexed, and {} hashes to {hash:#010x}", text::quoted(name))
        });

        let mut block = self.root.clone();
        for _ in 0..=self.levels {
            let slots = self.slots_of(&block)?;
            let index = slots.covering(hash);
            let below = slots.child(index);
            notes.say(|| {
                let (node, least) = (block.number, slots.least_hash(index).unwrap_or(0));
                format!("block {node}, slot {index}, from {least:#010x}: directory block {below}")
            });
            block = read_block(self.fs, self.directory, below)?;
        }

        for entry in
            self.fs.directories().chain(self.directory.number, block.number, &block.bytes).entries()
        {
            let entry = entry?;
            if entry.state == EntryState::Live && entry.name == name {
                notes.say(|| {
                    format!("that is block {}; the name is at byte {}", entry.block, entry.offset)
                });
                return Ok(Some(entry.inode));
            }
        }
        Ok(None)
    }

    /// Fails unless the index leads to every block, and each name is where its hash says.
    pub fn verify(&self) -> Result<()> {
        let mut reached = FxHashSet::from_iter([FileBlock(0)]);
        self.verify_node(&self.root, self.levels, ALL_HASHES, &mut reached)?;

        let blocks = self.directory.size / self.fs.geometry.block_size;
        ensure!(
            reached.len() as u64 >= blocks,
            Fault::Unreached { reached: reached.len(), blocks }
        );
        Ok(())
    }

    fn verify_node(
        &self,
        node: &DirectoryBlock,
        levels: u64,
        hashes: Range<u64>,
        reached: &mut FxHashSet<FileBlock>,
    ) -> Result<()> {
        let slots = self.slots_of(node)?;
        for index in 0..slots.0.len() {
            // An odd hash marks names that continue from the block before.
            let least = slots.least_hash(index).unwrap_or(hashes.start) & !1;
            let most = slots.least_hash(index + 1).unwrap_or(hashes.end);
            ensure!(least <= most, Fault::Disorder { block: node.number });
            ensure!(reached.insert(slots.child(index)), Fault::Twice);

            let below = read_block(self.fs, self.directory, slots.child(index))?;
            if levels > 0 {
                self.verify_node(&below, levels - 1, least..most, reached)?;
                continue;
            }
            let chain =
                self.fs.directories().chain(self.directory.number, below.number, &below.bytes);
            for entry in chain.entries().flatten().filter(|entry| entry.state == EntryState::Live) {
                let is_placed = (least..=most).contains(&self.hasher.hash(entry.name));
                ensure!(is_placed, Fault::Misplaced { name: entry.name.to_vec() });
            }
        }
        Ok(())
    }
}

/// One block of a directory, by its place in the file.
fn read_block(fs: &Ext, directory: &Inode, index: FileBlock) -> Result<DirectoryBlock> {
    let mut found = None;
    fs.walk(directory, index..index + 1, &mut |step| {
        if step.is_data() {
            found = Some(step.disk_block(index));
        }
        step.check_sound(directory.number)
    })?;

    let number = found.ok_or(Fault::Missing { index })?;
    let block = DirectoryBlock { index, number, bytes: fs.volume.block(number, directory.role())? };
    fs.directories().verify_block(directory, &block)?;
    Ok(block)
}
