//! Directories: B-trees of names, in the order of their capitals.
//!
//! The root of the tree is resident, and the other nodes are blocks of a second attribute. An entry
//! may have a child, with the names that come before its own. A node's last entry has no name.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::FxHashSet;

use super::Ntfs;
use super::layout::*;
use super::records::{File, STRIDE, Value};
use crate::base::record::{Encoding, Record, Title, little_endian};
use crate::base::{
    ByteOffset, Error, FileBlock, InodeNo, KIB, Notes, Result, Role, if_sound, text,
};
use crate::fs::{DirectoryPage, Entry, EntrySearch, EntryState, Next};

/// Where a node's header is in the root and in a block. It starts with where the entries start and end.
const IN_ROOT: usize = 16;
const IN_BLOCK: usize = 24;
const DEEPEST: usize = 64;

errors! {
    enum Fault {
        Corrupt NoIndex { number: InodeNo } => "record {number} is a directory with no sound index";
        Corrupt BadNode { number: InodeNo, child: u64 } => "block {child} of the index of record {number} is damaged, or met twice";
        Corrupt BadEntry { at: ByteOffset } => "there is no sound index entry at byte {at}";
        Corrupt Stale { name: Vec<u8>, record: InodeNo }
            => "the entry {} is for an earlier file in record {record}", text::quoted(name);
    }
}

struct Node {
    /// Where it starts in the volume.
    at: ByteOffset,
    bytes: Vec<u8>,
    /// Where each entry is in those. The last has no name.
    entries: Vec<Range<usize>>,
}

impl Node {
    fn parse(at: ByteOffset, bytes: Vec<u8>, header: usize) -> Result<Node> {
        let number = |offset| {
            little_endian(bytes.get(header + offset..header + offset + 4).unwrap_or_default())
                as usize
        };
        let (mut start, end) = (header.saturating_add(number(0)), header.saturating_add(number(4)));
        let mut entries = Vec::new();
        loop {
            let rest = bytes.get(start..end).unwrap_or_default();
            let (length, flags) = (entry::LENGTH.get(rest) as usize, entry::FLAGS.get(rest));
            let name_end = entry::NAME.offset + 2 * entry::NAME_LENGTH.get(rest) as usize;
            let least = if flags & IS_LAST == 0 { name_end } else { entry::PARENT.offset }
                + 8 * (flags & HAS_CHILD) as usize;
            ensure!(
                (least..=rest.len()).contains(&length),
                Fault::BadEntry { at: at + start as u64 }
            );

            entries.push(start..start + length);
            if flags & IS_LAST != 0 {
                return Ok(Node { at, bytes, entries });
            }
            start += length;
        }
    }
}

fn units_of(entry: &[u8]) -> impl Iterator<Item = u16> {
    text::utf16_units(&entry[entry::NAME.offset..]).take(entry::NAME_LENGTH.get(entry) as usize)
}

fn child_of(entry: &[u8]) -> Option<u64> {
    (entry::FLAGS.get(entry) & HAS_CHILD != 0).then(|| little_endian(&entry[entry.len() - 8..]))
}

/// Gets a node and one of its entries, or the damage that hides some.
type Visitor<'a> = &'a mut dyn FnMut(Result<(&Node, Range<usize>)>) -> Result<Next>;

/// One walk through a directory's tree, in order.
struct Walk<'a> {
    fs: &'a Ntfs,
    directory: &'a File,
    /// If only one name is sought: its capitals.
    wanted: Option<&'a [u16]>,
    notes: &'a mut Notes,
    seen: FxHashSet<u64>,
}

impl Walk<'_> {
    fn run(&mut self, visit: Visitor) -> Result<()> {
        let number = self.directory.number;
        let root = self.directory.find(INDEX_ROOT, DIRECTORY_INDEX).map(|root| &root.value);
        let Some(Value::Resident { record, offset, bytes }) = root else {
            bail!(Fault::NoIndex { number })
        };
        let root = Node::parse(self.fs.byte_of(*record, *offset)?, bytes.clone(), IN_ROOT)?;

        let size = little_endian(&bytes[8..12]);
        ensure!(
            size.is_power_of_two() && (STRIDE as u64..=64 * KIB).contains(&size),
            Fault::NoIndex { number }
        );
        self.descend(&root, size, 0, visit).map(drop)
    }

    fn read_child(&mut self, child: u64, size: u64, depth: usize) -> Result<Node> {
        let (fs, number) = (self.fs, self.directory.number);
        let bad = || Fault::BadNode { number, child };
        let blocks = self.directory.find(INDEX_ALLOCATION, DIRECTORY_INDEX).ok_or_else(bad)?;
        let Value::Outside(extents) = &blocks.value else { bail!(bad()) };
        ensure!(depth < DEEPEST && self.seen.insert(child), bad());

        // A child is counted in clusters, unless those are larger than it is.
        let unit =
            Some(fs.cluster_size()).filter(|cluster| *cluster <= size).unwrap_or(STRIDE as u64);
        let start = child.saturating_mul(unit);
        let mut bytes =
            fs.read_value(blocks, start..start.saturating_add(size), Role::Directory(number))?;
        ensure!(bytes.starts_with(b"INDX") && little_endian(&bytes[16..24]) == child, bad());
        fs.mend(&mut bytes, || format!("block {child} of the index of record {number}"))?;

        let block = extents.disk_block(FileBlock(start / fs.block_size())).ok_or_else(bad)?;
        self.notes.say(|| {
            format!("the name sorts into block {child} of the index, which is block {block}")
        });
        Node::parse(block.start(fs.block_size()) + start % fs.block_size(), bytes, IN_BLOCK)
    }

    fn descend(&mut self, node: &Node, size: u64, depth: usize, visit: Visitor) -> Result<Next> {
        for place in &node.entries {
            let entry = &node.bytes[place.clone()];
            let is_last = entry::FLAGS.get(entry) & IS_LAST != 0;
            let order = match self.wanted {
                Some(wanted) if !is_last => {
                    self.fs.upcase()?.of_units(units_of(entry))[..].cmp(wanted)
                }
                _ => Ordering::Equal,
            };
            if order == Ordering::Less {
                continue;
            }

            let next = match child_of(entry).map(|child| self.read_child(child, size, depth)) {
                Some(Ok(child)) => self.descend(&child, size, depth + 1, visit)?,
                Some(Err(error)) if error.stops_command() => return Err(error),
                Some(Err(damage)) => visit(Err(damage))?,
                None => Next::GoOn,
            };
            if next == Next::Stop
                || order == Ordering::Greater
                || !is_last && visit(Ok((node, place.clone())))? == Next::Stop
            {
                return Ok(Next::Stop);
            }
        }
        Ok(Next::GoOn)
    }
}

impl Ntfs {
    fn walk_index(
        &self,
        directory: &File,
        wanted: Option<&[u16]>,
        notes: &mut Notes,
        visit: Visitor,
    ) -> Result<()> {
        Walk { fs: self, directory, wanted, notes, seen: FxHashSet::default() }.run(visit)
    }

    /// The record that an entry names, unless another file has that by now.
    fn record_named(&self, entry: &[u8]) -> Result<InodeNo> {
        let (record, sequence) = (InodeNo(entry::RECORD.get(entry)), entry::SEQUENCE.get(entry));
        let start = self
            .byte_of(record, 0)
            .and_then(|at| self.volume.bytes(at, 24, Role::InodeTable(Some(record))));
        // Other damage is met when the record is read.
        if let Some(start) = if_sound(start)?.filter(|start| start.starts_with(b"FILE")) {
            let is_same = [0, header::SEQUENCE.get(&start)].contains(&sequence);
            ensure!(is_same, Fault::Stale { name: text::from_utf16(units_of(entry)), record });
        }
        Ok(record)
    }

    /// Short names and the volume's own files are offered only with the `leftovers`.
    pub(super) fn read_entries(
        &self,
        directory: &File,
        leftovers: bool,
        visit: EntrySearch,
    ) -> Result<()> {
        self.walk_index(directory, None, &mut Notes::silent(), &mut |found| {
            let (node, place) = match found {
                Ok(found) => found,
                Err(damage) => return visit(Err(damage)),
            };
            let entry = &node.bytes[place.clone()];
            let is_hidden = entry::NAME_SPACE.get(entry) == SHORT_NAME
                || entry::RECORD.get(entry) < FIRST_USER.0;
            if is_hidden && !leftovers {
                return Ok(Next::GoOn);
            }

            let (at, name) = (node.at + place.start as u64, text::from_utf16(units_of(entry)));
            let (block, offset) =
                (at.block(self.block_size()), (at.0 % self.block_size()) as usize);
            let (state, length) = (EntryState::Live, entry.len());
            match self.record_named(entry) {
                Err(error) if error.stops_command() => Err(error),
                record => visit(record.map(|inode| Entry {
                    name: &name,
                    inode,
                    kind: None,
                    state,
                    block,
                    offset,
                    length,
                    slack: 0,
                })),
            }
        })
    }

    /// Finds a name in either case, but prefers the exact spelling. The entries are believed over
    /// their order, so a name that the tree does not lead to is searched for.
    pub(super) fn find(
        &self,
        directory: &File,
        name: &[u8],
        notes: &mut Notes,
    ) -> Result<Option<InodeNo>> {
        let capitals = self.upcase()?.of_name(name);
        let (mut found, mut damage): (Option<Vec<u8>>, Option<Error>) = (None, None);
        for wanted in [capitals.as_deref(), None] {
            let silent = &mut Notes::silent();
            self.walk_index(
                directory,
                wanted,
                if wanted.is_some() { notes } else { silent },
                &mut |met| {
                    let Ok((node, place)) = met else {
                        damage = met.err();
                        return Ok(Next::GoOn);
                    };
                    let entry = &node.bytes[place];
                    let is_exact = text::from_utf16(units_of(entry)) == name;
                    if is_exact
                        || found.is_none()
                            && Some(self.upcase()?.of_units(units_of(entry))) == capitals
                    {
                        found = Some(entry.to_vec());
                    }
                    Ok(if is_exact { Next::Stop } else { Next::GoOn })
                },
            )?;
            if let Some(entry) = &found {
                return self.record_named(entry).map(Some);
            }
        }
        damage.map_or(Ok(None), Err)
    }

    pub(super) fn pages(&self, directory: &File) -> Result<Vec<DirectoryPage>> {
        let mut nodes = BTreeMap::new();
        self.walk_index(directory, None, &mut Notes::silent(), &mut |found| {
            if let Ok((node, place)) = found {
                let block = node.at.block(self.block_size());
                let page = nodes.entry(node.at).or_insert_with(|| DirectoryPage {
                    block,
                    bytes: node.bytes.clone(),
                    records: Vec::new(),
                });
                let entry = &node.bytes[place.clone()];
                let record = Record::new(
                    Title::Named("entry", text::from_utf16(units_of(entry))),
                    entry,
                    entry::FIELDS,
                );
                page.records.push(
                    record.at(place.start).ending_in(Encoding::Bytes(2 * units_of(entry).count())),
                );
            }
            Ok(Next::GoOn)
        })?;
        Ok(nodes.into_values().collect())
    }
}
