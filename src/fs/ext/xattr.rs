//! Extended attributes. They are kept in the spare bytes of a large inode, and in one block that
//! inodes with equal attributes may share. Entries grow from the front and values from the back.

use std::ops::Range;

use rangemap::RangeSet;

use super::features::EA_INODE;
use super::{Ext, inode};
use crate::base::record::{Encoding, Record, little_endian};
use crate::base::{BlockNo, InodeNo, KIB, Result, text};
use crate::fs::blockmap_write::Allocator;
use crate::fs::{Inode, content};
use crate::volume::{Block, Role};

const MAGIC: u64 = 0xea02_0000;
const BLOCK_HEADER: usize = 32;
const LARGEST_VALUE: u64 = 64 * KIB;
const MOST_BYTES: u64 = 16 * 1024 * KIB;
const PREFIXES: &[(u64, &str)] = &[
    (1, "user."),
    (2, "system.posix_acl_access"),
    (3, "system.posix_acl_default"),
    (4, "trusted."),
    (6, "security."),
    (7, "system."),
    (8, "system.richacl"),
    (9, "encryption."),
];

record! {
    pub mod header {
        SIGNATURE @ 0 "h_magic" Le(4), Hex => "marks an attribute block";
        USERS @ 4 "h_refcount" Le(4) => "inodes that share it";
        BLOCKS @ 8 "h_blocks" Le(4) => "always 1";
        HASH @ 12 "h_hash" Le(4), Hex => "finds equal blocks";
        CHECKSUM @ 16 "h_checksum" Le(4), Hex => "of this block";
    }
}
record! {
    mod entry {
        NAME_LENGTH @ 0 "e_name_len" Le(1) => "bytes in the name";
        PREFIX @ 1 "e_name_index" Le(1), Choice(PREFIXES) => "the name's prefix";
        VALUE_OFFSET @ 2 "e_value_offs" Le(2) => "where the value is";
        VALUE_INODE @ 4 "e_value_inum" Le(4) => "or the inode that has it";
        VALUE_SIZE @ 8 "e_value_size" Le(4) => "bytes in the value";
        HASH @ 12 "e_hash" Le(4), Hex => "of name and value";
        NAME @ 16 "e_name" Text(0) => "without its prefix";
    }
}

struct Attribute {
    name: Vec<u8>,
    /// Where its entry is.
    entry: Range<usize>,
    value: Range<usize>,
    value_inode: Option<InodeNo>,
}

/// The attributes whose entries start at `at`. Value offsets count from `base`.
fn parse(owner: InodeNo, bytes: &[u8], mut at: usize, base: usize) -> Result<Vec<Attribute>> {
    let (mut found, mut taken) = (Vec::new(), RangeSet::new());
    while let Some(record) =
        bytes.get(at..).filter(|rest| little_endian(&rest[..rest.len().min(4)]) != 0)
    {
        let end = entry::NAME.offset + entry::NAME_LENGTH.get(record) as usize;
        let (start, size) =
            (base + entry::VALUE_OFFSET.get(record) as usize, entry::VALUE_SIZE.get(record));
        let value_inode =
            Some(InodeNo(entry::VALUE_INODE.get(record) as u32)).filter(|number| number.0 != 0);
        let value = if size == 0 { 0..0 } else { start..start + size.min(LARGEST_VALUE) as usize };
        let inside = end <= record.len()
            && size <= LARGEST_VALUE
            && (value_inode.is_some() || value.end <= bytes.len());
        ensure!(inside, Corrupt, "inode {owner}: an extended attribute lies outside its space");
        for part in [Some(at..at + end), value_inode.is_none().then(|| value.clone())]
            .into_iter()
            .flatten()
            .filter(|part| !part.is_empty())
        {
            ensure!(
                !taken.overlaps(&part),
                Corrupt,
                "inode {owner}: its extended attributes overlap"
            );
            taken.insert(part);
        }
        let prefix = PREFIXES
            .iter()
            .find(|(code, _)| *code == entry::PREFIX.get(record))
            .map_or("", |found| found.1);
        let name = [prefix.as_bytes(), &record[entry::NAME.offset..end]].concat();
        found.push(Attribute { name, entry: at..at + end, value, value_inode });
        at += end.next_multiple_of(4);
    }
    Ok(found)
}

/// An entry's `e_hash`. As with directories, who made it decides whether a byte is signed.
fn hash(name: &[u8], value: &[u8], signed: bool) -> u64 {
    let widen = |byte: u8| if signed { byte as i8 as u32 } else { byte.into() };
    let of_name = name.iter().fold(0u32, |hash, byte| hash.rotate_left(5) ^ widen(*byte));
    value
        .chunks(4)
        .fold(of_name, |hash, word| hash.rotate_left(16) ^ little_endian(word) as u32)
        .into()
}

fn in_inode(owner: InodeNo, record: &[u8]) -> Result<Vec<Attribute>> {
    let start = inode::BASE_SIZE + inode::EXTRA_SIZE.get(record) as usize;
    match record.get(start..start + 4).map(little_endian) {
        Some(MAGIC) => parse(owner, record, start + 4, start + 4),
        _ => Ok(Vec::new()),
    }
}

/// Where in its inode the rest of an inline file is.
pub fn inline_value(owner: InodeNo, record: &[u8]) -> Result<Range<usize>> {
    let data = in_inode(owner, record)?
        .into_iter()
        .find(|found| found.name == b"system.data" && found.value_inode.is_none());
    data.map(|found| found.value)
        .ok_or_else(|| error!(Corrupt, "inode {owner}: its inline data is missing"))
}

/// An attribute block, for the views.
pub fn records(owner: InodeNo, bytes: &[u8]) -> Vec<Record> {
    let entries =
        parse(owner, bytes, BLOCK_HEADER, 0).unwrap_or_default().into_iter().map(|found| {
            let name = Encoding::Text(found.entry.len() - entry::NAME.offset);
            let title = crate::base::record::Title::Named("attribute", found.name.clone());
            Record::new(title, &bytes[found.entry.clone()], entry::FIELDS)
                .ending_in(name)
                .at(found.entry.start)
        });
    [Record::new("attribute block", &bytes[..BLOCK_HEADER], header::FIELDS)]
        .into_iter()
        .chain(entries)
        .collect()
}

impl Ext {
    pub(super) fn attribute_block(&self, file: &Inode) -> Result<Option<(BlockNo, Block)>> {
        let number = file.number;
        let Some(block) = inode::attribute_block(self.geometry.features, &file.raw) else {
            return Ok(None);
        };
        let inside = self.geometry.valid_blocks().contains(block);
        ensure!(
            inside,
            Corrupt,
            "inode {number}: its attribute block {block} is outside the file system"
        );
        let bytes = self.volume.block(block, Role::Attributes(number))?;
        let marked = header::SIGNATURE.get(&bytes) == MAGIC && header::BLOCKS.get(&bytes) == 1;
        ensure!(marked, Corrupt, "inode {number}: block {block} does not hold attributes");
        let sum =
            self.geometry.checksums.seed().map(|seed| {
                seed.with(&block.0.to_le_bytes()).skipping(&bytes, &[header::CHECKSUM])
            });
        let intact = sum.is_none_or(|sum| sum.value() == header::CHECKSUM.get(&bytes));
        ensure!(intact, Corrupt, "inode {number}: its attribute block {block} fails its checksum");
        Ok(Some((block, bytes)))
    }

    pub(super) fn read_attributes(&self, file: &Inode) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
        let (mut all, mut total) = (Vec::new(), 0);
        let mut collect = |attributes: Vec<Attribute>, bytes: &[u8]| -> Result<()> {
            for Attribute { name, value, value_inode, .. } in attributes {
                total += value.len() as u64;
                ensure!(
                    total <= MOST_BYTES,
                    Limit,
                    "its attributes have more than {}",
                    text::size(MOST_BYTES)
                );
                all.push(match value_inode {
                    Some(number) => (
                        name,
                        content::read(
                            self,
                            &content::live_inode(self, number)?,
                            0..value.len() as u64,
                        )?,
                    ),
                    None => (name, bytes[value].to_vec()),
                });
            }
            Ok(())
        };
        self.with_record(file.number, |record, _| collect(in_inode(file.number, record)?, record))?;
        if let Some((_, bytes)) = self.attribute_block(file)? {
            collect(parse(file.number, &bytes, BLOCK_HEADER, 0)?, &bytes)?;
        }
        // Inline data is the file's contents, which only borrow an attribute's place.
        all.retain(|(name, _)| name != b"system.data");
        Ok(all)
    }

    /// Checks a file's attributes without copying their values.
    pub(super) fn verify_attributes(&self, file: &Inode) -> Result<()> {
        let number = file.number;
        let verify = |attributes: Vec<Attribute>, bytes: &[u8], hashed: bool| {
            attributes.iter().try_for_each(|found| {
                let (entry, name) = (&bytes[found.entry.clone()], text::quoted(&found.name));
                let sound = match (found.value_inode, entry::HASH.get(entry)) {
                    (Some(_), _) => self.geometry.features.has(EA_INODE),
                    (None, 0) if !hashed => true,
                    (None, stored) => [false, true].into_iter().any(|signed| {
                        hash(&entry[entry::NAME.offset..], &bytes[found.value.clone()], signed)
                            == stored
                    }),
                };
                ensure!(
                    sound,
                    Corrupt,
                    "inode {number}: its attribute {name} does not match its entry"
                );
                Ok(())
            })
        };
        if self.geometry.inode_size > inode::BASE_SIZE {
            self.with_record(number, |record, _| verify(in_inode(number, record)?, record, false))?;
        }
        self.attribute_block(file)?.map_or(Ok(()), |(_, bytes)| {
            verify(parse(number, &bytes, BLOCK_HEADER, 0)?, &bytes, true)
        })
    }

    /// Gives up a dying inode's share of its attribute block.
    pub(super) fn release_attributes(&self, file: &Inode) -> Result<()> {
        let Some((block, bytes)) = self.attribute_block(file)? else { return Ok(()) };
        self.allocator(file).vet(block.into())?;
        match header::USERS.get(&bytes) {
            0 | 1 => self.free_blocks(block.into()),
            _ => self
                .volume
                .modify(block, Role::Attributes(file.number), |bytes| header::USERS.add(bytes, -1)),
        }
    }
}
