//! Indexed directories: a shallow tree, sorted by the hash of a name, that leads to the one block
//! worth reading. Its nodes hide in what looks like slack, so a reader may ignore it altogether.

use std::ops::Range;

use rustc_hash::FxHashSet;

use super::checksum::Crc;
use super::features::{DIR_INDEX, LARGE_DIR};
use super::hash::Hasher;
use super::{Ext, inode, superblock};
use crate::base::record::{Record, little_endian};
use crate::base::{BlockNo, InodeNo, Notes, Result, text};
use crate::fs::{EntryState, Inode, Read, StepKind, content};
use crate::volume::Block;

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
    /// The first slot needs no hash, and holds these in its place.
    mod counts {
        ROOM @ 0 "limit" Le(2) => "slots that fit";
        USED @ 2 "count" Le(2) => "slots in use";
    }
}

fn slots_start(is_root: bool) -> usize {
    if is_root { ROOT_SLOTS } else { NODE_SLOTS }
}

/// The slots in use, unless the counts are impossible.
fn slots(node: &[u8], is_root: bool) -> Option<&[u8]> {
    let all = &node[slots_start(is_root)..];
    let (room, used) = (counts::ROOM.get(all) as usize, counts::USED.get(all) as usize);
    let fitting = all.len() / SLOT_SIZE;
    ((1..=room).contains(&used) && (fitting - 1..=fitting).contains(&room))
        .then(|| &all[..used * SLOT_SIZE])
}

fn least_hash(slots: &[u8], index: usize) -> Option<u64> {
    slots
        .get(index * SLOT_SIZE..)
        .filter(|rest| index > 0 && !rest.is_empty())
        .map(|rest| slot::HASH.get(rest))
}

fn child(slots: &[u8], index: usize) -> u64 {
    slot::BLOCK.get(&slots[index * SLOT_SIZE..]) & 0x0fff_ffff
}

pub fn node_is_intact(seed: Crc, node: &[u8], is_root: bool) -> bool {
    let start = slots_start(is_root);
    let tail = start + counts::ROOM.get(&node[start..]) as usize * SLOT_SIZE;
    slots(node, is_root).zip(node.get(tail..tail + 8)).is_some_and(|(used, tail)| {
        seed.with(&node[..start + used.len()]).with(&tail[..4]).with(&[0; 4]).value()
            == little_endian(&tail[4..])
    })
}

/// The index in a directory's first block, if it seems to hold one, for the views.
pub fn root_records(block: &[u8]) -> Vec<Record> {
    let is_root = root::ZERO.get(block) == 0 && root::INFO_LENGTH.get(block) == 8;
    let Some(used) = slots(block, true).filter(|_| is_root) else { return Vec::new() };
    let record = |(index, bytes)| {
        let fields = &slot::FIELDS[usize::from(index == 0)..];
        Record::new(crate::base::record::Title::Numbered("index slot", index as u64), bytes, fields)
            .at(ROOT_SLOTS + index * SLOT_SIZE)
    };
    let head = Record::new("index root", &block[..root::USED.end()], root::FIELDS);
    [head].into_iter().chain(used.chunks(SLOT_SIZE).enumerate().map(record)).collect()
}

pub struct Index<'a> {
    fs: &'a Ext,
    directory: &'a Inode,
    root: (BlockNo, Block),
    hasher: Hasher,
    levels: u64,
}

impl<'a> Index<'a> {
    /// `None` if the directory has no index, or one whose hashes are not of the stored names.
    pub fn open(fs: &'a Ext, directory: &'a Inode) -> Result<Option<Index<'a>>> {
        let geometry = &fs.geometry;
        let flags = inode::FLAGS.get(&directory.raw) & (inode::INDEXED | inode::CASEFOLDED);
        if flags != inode::INDEXED || !geometry.features.has(DIR_INDEX) {
            return Ok(None);
        }
        let root = read_block(fs, directory, 0)?;
        let unsigned = superblock::FLAGS.get(&geometry.superblock) & superblock::UNSIGNED_HASH != 0;
        let hasher = Hasher::new(
            root::HASH.get(&root.1),
            superblock::HASH_SEED.bytes(&geometry.superblock),
            unsigned,
        );
        let levels = root::LEVELS.get(&root.1);
        let sane = root::ZERO.get(&root.1) == 0
            && root::INFO_LENGTH.get(&root.1) == 8
            && levels <= 1 + u64::from(geometry.features.has(LARGE_DIR));
        let checksummed = geometry.checksums.seed().is_some();
        let sane = sane
            && root::FLAGS.get(&root.1) & 1 == 0
            && root::ROOM.get(&root.1) as usize
                == (root.1.len() - ROOT_SLOTS) / SLOT_SIZE - usize::from(checksummed);
        let Some(hasher) = hasher.filter(|_| sane) else {
            bail!(
                Corrupt,
                "it is flagged as indexed, but block {} holds no index; a writer that adds entries without updating the index must clear the flag",
                root.0
            )
        };
        Ok(Some(Index { fs, directory, root, hasher, levels }))
    }

    fn slots_of<'b>(&self, (block, bytes): &'b (BlockNo, Block)) -> Result<&'b [u8]> {
        slots(bytes, *block == self.root.0)
            .ok_or_else(|| error!(Corrupt, "its index node in block {block} has impossible counts"))
    }

    /// Looks in the one block that the hash leads to.
    pub fn find(&self, name: &[u8], notes: &mut Notes) -> Result<Option<InodeNo>> {
        let hash = self.hasher.hash(name);
        notes.say(|| {
            format!("the directory is indexed, and {} hashes to {hash:#010x}", text::quoted(name))
        });
        let mut node = self.root.clone();
        for _ in 0..=self.levels {
            let used = self.slots_of(&node)?;
            let index = used.as_chunks::<SLOT_SIZE>().0[1..]
                .partition_point(|slot| slot::HASH.get(slot) <= hash);
            let (least, below) = (least_hash(used, index).unwrap_or(0), child(used, index));
            notes.say(|| {
                format!(
                    "block {}, slot {index}, from {least:#010x}: directory block {below}",
                    node.0
                )
            });
            node = read_block(self.fs, self.directory, below)?;
        }
        for entry in self.fs.chain(self.directory.number, node.0, &node.1, 0) {
            let entry = entry?;
            if entry.state == EntryState::Live && entry.name == name {
                notes.say(|| {
                    format!("that is block {}; the name is at byte {}", node.0, entry.offset)
                });
                return Ok(Some(entry.inode));
            }
        }
        Ok(None)
    }

    /// Fails unless the index leads to every block, and each name is where its hash says.
    pub fn verify(&self) -> Result<()> {
        let mut reached = [0].into_iter().collect();
        self.verify_node(&self.root, self.levels, ALL_HASHES, &mut reached)?;
        let blocks = self.directory.size / self.fs.geometry.block_size;
        ensure!(
            reached.len() as u64 >= blocks,
            Corrupt,
            "its index leads to {} of its {blocks} blocks",
            reached.len()
        );
        Ok(())
    }

    fn verify_node(
        &self,
        node: &(BlockNo, Block),
        levels: u64,
        hashes: Range<u64>,
        reached: &mut FxHashSet<u64>,
    ) -> Result<()> {
        let used = self.slots_of(node)?;
        for index in 0..used.len() / SLOT_SIZE {
            // An odd hash marks names that continue from the block before.
            let span = least_hash(used, index).unwrap_or(hashes.start) & !1
                ..least_hash(used, index + 1).unwrap_or(hashes.end);
            ensure!(
                span.start <= span.end,
                Corrupt,
                "its index in block {} is out of order",
                node.0
            );
            ensure!(
                reached.insert(child(used, index)),
                Corrupt,
                "its index leads to one block twice"
            );
            let below = read_block(self.fs, self.directory, child(used, index))?;
            if levels > 0 {
                self.verify_node(&below, levels - 1, span, reached)?;
                continue;
            }
            for entry in self.fs.chain(self.directory.number, below.0, &below.1, 0).flatten() {
                let placed = entry.state != EntryState::Live
                    || (span.start..=span.end).contains(&self.hasher.hash(entry.name));
                ensure!(
                    placed,
                    Corrupt,
                    "its index does not lead to {}, so Linux cannot find it",
                    text::quoted(entry.name)
                );
            }
        }
        Ok(())
    }
}

fn read_block(fs: &Ext, directory: &Inode, index: u64) -> Result<(BlockNo, Block)> {
    let mut found = None;
    fs.walk(directory, index..index + 1, &mut |step| {
        found = found.or((step.kind == StepKind::Data).then(|| step.block + (index - step.first)));
        content::refuse_broken(directory.number, &step)
    })?;
    let block = found
        .ok_or_else(|| error!(Corrupt, "its index leads to its block {index}, which it lacks"))?;
    let bytes = fs.volume.block(block, directory.role())?;
    fs.verify_block(directory, index, block, &bytes)?;
    Ok((block, bytes))
}
