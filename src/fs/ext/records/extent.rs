//! The nodes of ext4's extent trees. A node is a header and sorted 12-byte entries: extents in a
//! leaf, and above that, pointers to lower nodes. The root is the inode's `i_block`.

use std::ops::Range;

use super::checksum::Crc;
use crate::base::numbers::overlap;
use crate::base::record::{Record, Title, little_endian};
use crate::base::{BlockNo, FileBlock, Run};

const ENTRY_SIZE: usize = 12;
const MAGIC: u64 = 0xf30a;
pub const DEEPEST: u64 = 5;
/// A length above this marks an extent that is allocated but not yet written.
pub const LONGEST: u64 = 32_768;
/// File blocks have 32 bits.
pub const END_OF_FILE: FileBlock = FileBlock(1 << 32);

/// An extent, or a pointer to a lower node.
pub type Entry = [u8; ENTRY_SIZE];
/// The bytes of `i_block`.
pub type Root = [u8; 60];

/// A leaf with room for four extents, and none yet.
pub const EMPTY_ROOT: Root = {
    let mut root = [0; 60];
    [root[0], root[1], root[4]] = [MAGIC as u8, (MAGIC >> 8) as u8, 4];
    root
};

record! {
    pub mod header {
        SIGNATURE @ 0 "eh_magic" Le(2), Hex => "marks an extent node";
        ENTRIES @ 2 "eh_entries" Le(2) => "entries in use";
        ROOM @ 4 "eh_max" Le(2) => "entries that fit";
        DEPTH @ 6 "eh_depth" Le(2) => "levels below; 0 is a leaf";
    }
}
record! {
    mod leaf {
        FIRST @ 0 "ee_block" Le(4) => "first file block";
        LENGTH @ 4 "ee_len" Le(2) => "blocks; +32768 if unwritten";
        START_HIGH @ 6 "ee_start_hi" Le(2) => "disk block, high 16 bits";
        START @ 8 "ee_start_lo" Le(4) => "disk block, low 32 bits";
    }
}
record! {
    mod index {
        FIRST @ 0 "ei_block" Le(4) => "first file block below";
        CHILD @ 4 "ei_leaf_lo" Le(4) => "block of the lower node";
        CHILD_HIGH @ 8 "ei_leaf_hi" Le(2) => "its high 16 bits";
    }
}

/// Consecutive blocks of a file that are consecutive on the disk too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent {
    pub first: FileBlock,
    pub run: Run,
    pub is_unwritten: bool,
}

impl Extent {
    pub fn parse(entry: &[u8]) -> Extent {
        let length = leaf::LENGTH.get(entry);
        let is_unwritten = length > LONGEST;
        let count = if is_unwritten { length - LONGEST } else { length };
        let start = BlockNo(leaf::START_HIGH.get(entry) << 32 | leaf::START.get(entry));
        Extent { first: first_block(entry), run: Run::new(start, count), is_unwritten }
    }

    pub fn end(self) -> FileBlock {
        self.first + self.run.count
    }

    pub fn encode(self) -> Entry {
        let mut entry = [0; ENTRY_SIZE];
        leaf::FIRST.set(&mut entry, self.first.0);
        leaf::LENGTH.set(&mut entry, self.run.count + if self.is_unwritten { LONGEST } else { 0 });
        leaf::START_HIGH.set(&mut entry, self.run.start.0 >> 32);
        leaf::START.set(&mut entry, self.run.start.0);
        entry
    }

    /// What it has of these blocks of the file.
    pub fn part(self, blocks: Range<FileBlock>) -> Option<Extent> {
        let Range { start, end } = overlap(&(self.first..self.end()), &blocks);
        let run = Run::new(self.run.start + (start - self.first), end - start);
        if run.count > 0 { Some(Extent { first: start, run, ..self }) } else { None }
    }

    /// Whether each of its blocks is as far into a cluster of the disk as into one of the file, and
    /// a cluster of the file that the extent before has begun goes on in the same one of the disk.
    pub fn suits_clusters(self, before: Option<Extent>, size: u64) -> bool {
        let shift = |extent: Extent| extent.run.start.0.wrapping_sub(extent.first.0);
        let sharing = before.filter(|before| (before.end().0 - 1) / size == self.first.0 / size);
        shift(self).is_multiple_of(size) && sharing.is_none_or(|other| shift(other) == shift(self))
    }

    /// Takes in the next extent, if that continues it both in the file and on the disk.
    pub fn absorb(&mut self, next: Extent) -> bool {
        let longest = if self.is_unwritten { LONGEST - 1 } else { LONGEST };
        let continues = next.first == self.end()
            && next.run.start == self.run.end()
            && next.is_unwritten == self.is_unwritten
            && self.run.count + next.run.count <= longest;
        if continues {
            self.run.count += next.run.count;
        }
        continues
    }
}

pub fn has_magic(node: &[u8]) -> bool {
    header::SIGNATURE.get(node) == MAGIC
}

/// Every place for an entry, in use or not.
pub fn slots(node: &[u8]) -> &[Entry] {
    node[ENTRY_SIZE..].as_chunks().0
}

/// The entries in use.
pub fn entries(node: &[u8]) -> &[Entry] {
    let all = slots(node);
    &all[..all.len().min(header::ENTRIES.get(node) as usize)]
}

/// Both kinds of entry start with the first block of the file that they cover.
pub fn first_block(entry: &[u8]) -> FileBlock {
    FileBlock(leaf::FIRST.get(entry))
}

/// The node that an entry above the leaves points at.
pub fn child(entry: &[u8]) -> BlockNo {
    BlockNo(index::CHILD_HIGH.get(entry) << 32 | index::CHILD.get(entry))
}

/// One entry of a node: the blocks of the file that it covers, and where it leads.
pub struct Branch {
    pub blocks: Range<FileBlock>,
    pub target: Target,
}

pub enum Target {
    /// In a leaf.
    Data(Extent),
    /// A lower node, and the height that it must have.
    Node(BlockNo, u64),
}

/// The entries of a node that is responsible for `span`. An entry that is empty or out of order
/// gives the blocks that it hides instead, and those after it are not to be believed.
pub fn branches(
    node: &[u8],
    span: Range<FileBlock>,
) -> impl Iterator<Item = Result<Branch, Range<FileBlock>>> {
    let height = header::DEPTH.get(node);
    let entries = entries(node);
    let mut reached = span.start;

    entries.iter().enumerate().map(move |(slot, entry)| {
        // An extent has a length. A pointer to a node covers all up to the next pointer.
        let first = first_block(entry);
        let (end, target) = if height == 0 {
            let extent = Extent::parse(entry);
            (extent.end(), Target::Data(extent))
        } else {
            let end = entries.get(slot + 1).map_or(span.end, |next| first_block(next));
            (end, Target::Node(child(entry), height - 1))
        };

        if first < reached || end <= first || end > span.end {
            return Err(reached..span.end);
        }
        reached = end;
        Ok(Branch { blocks: first..end, target })
    })
}

/// The entry that points at a node, which covers the file from `first`.
pub fn pointer(first: FileBlock, child: BlockNo) -> Entry {
    let mut entry = [0; ENTRY_SIZE];
    index::FIRST.set(&mut entry, first.0);
    index::CHILD.set(&mut entry, child.0);
    index::CHILD_HIGH.set(&mut entry, child.0 >> 32);
    entry
}

/// How many entries a node of this many bytes holds.
pub fn room_in(size: usize) -> usize {
    size / ENTRY_SIZE - 1
}

/// Writes a whole node.
pub fn encode_node(node: &mut [u8], depth: u64, entries: &[Entry], seed: Option<Crc>) {
    let room = room_in(node.len());
    node.fill(0);
    header::SIGNATURE.set(node, MAGIC);
    header::ENTRIES.set(node, entries.len() as u64);
    header::ROOM.set(node, room as u64);
    header::DEPTH.set(node, depth);
    node[ENTRY_SIZE..][..entries.len() * ENTRY_SIZE].copy_from_slice(entries.as_flattened());

    if let Some(seed) = seed {
        let (body, tail) = node.split_at_mut((room + 1) * ENTRY_SIZE);
        tail[..4].copy_from_slice(&seed.with(body).to_bytes());
    }
}

/// What is wrong with a node, if anything. Only those below the root have a depth that is known
/// beforehand, and a checksum.
pub fn fault_in(node: &[u8], depth: Option<u64>, seed: Option<Crc>) -> Option<&'static str> {
    let used = header::ENTRIES.get(node) as usize;
    let room = header::ROOM.get(node) as usize;
    let found_depth = header::DEPTH.get(node);
    // The checksum follows the last entry that there is room for.
    let end = (room + 1) * ENTRY_SIZE;

    if !has_magic(node) {
        return Some("has no magic number");
    }
    if used > room || end > node.len() || used == 0 && found_depth > 0 {
        return Some("has a wrong number of entries");
    }
    if found_depth > DEEPEST || depth.is_some_and(|expected| expected != found_depth) {
        return Some("has a wrong depth");
    }
    if let Some(seed) = seed
        && node.get(end..end + 4).map(little_endian) != Some(seed.with(&node[..end]).value())
    {
        return Some("fails its checksum");
    }
    None
}

/// A node, for the views.
pub fn records(node: &[u8]) -> Vec<Record> {
    let is_leaf = header::DEPTH.get(node) == 0;
    let (kind, fields) = if is_leaf { ("extent", leaf::FIELDS) } else { ("index", index::FIELDS) };

    let mut records = vec![Record::new("extent header", &node[..ENTRY_SIZE], header::FIELDS)];
    for (slot, entry) in entries(node).iter().enumerate() {
        let record = Record::new(Title::Numbered(kind, slot as u64), entry, fields);
        records.push(record.at((slot + 1) * ENTRY_SIZE));
    }
    records
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_length_is_written_and_the_next_is_not() {
        let entry = |length: u8| [5, 0, 0, 0, length, 0x80, 1, 0, 2, 0, 0, 0];
        let run = |count| Run::new(BlockNo((1 << 32) + 2), count);
        let first = FileBlock(5);
        assert_eq!(
            Extent::parse(&entry(0)),
            Extent { first, run: run(32_768), is_unwritten: false }
        );
        assert_eq!(Extent::parse(&entry(1)), Extent { first, run: run(1), is_unwritten: true });
    }
}
