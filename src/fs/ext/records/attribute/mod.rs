//! Extended attributes. They are kept in the spare bytes of a large inode, and in one block that
//! inodes with equal attributes may share. Entries grow from the front and values from the back.
//!
//! ```text
//! | header | entry | entry | 0 0 0 0 |      free      | value | value |
//! ```
//!
//! This file reads them, and `write` lays them out.

mod salvage;
mod write;

use std::ops::Range;

use rangemap::RangeSet;

pub use write::*;

use super::inode;
use crate::base::record::{Encoding, Record, Title, little_endian};
use crate::base::{Error, InodeNo, KIB, Result, is_zero};

pub const MAGIC: u64 = 0xea02_0000;
const BLOCK_HEADER: usize = 32;
pub const LARGEST_VALUE: u64 = 64 * KIB;
/// Holds the part of an inline file that does not fit in `i_block`.
pub const INLINE_DATA: &[u8] = b"system.data";
/// What an encrypted file's key is derived from.
pub const ENCRYPTION_CONTEXT: &[u8] = b"encryption.c";
/// The common starts of names, which an entry stores as a number.
const PREFIXES: &[(u64, &str)] = &[
    (1, "user."),
    (2, "system.posix_acl_access"),
    (3, "system.posix_acl_default"),
    (4, "trusted."),
    (6, "security."),
    (7, "system."),
    (8, "system.richacl"),
    (9, "encryption."),
    (10, "gnu."),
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

errors! {
    enum Fault {
        Corrupt Outside => "an extended attribute lies outside its space";
        Corrupt NulInName => "the name of an extended attribute has a NUL in it";
        Corrupt Overlap => "its extended attributes overlap";
        Corrupt Crowded => "its extended attributes do not fit the space that they are in";
        Corrupt NoInlineData => "its inline data is missing";
    }
}

/// An attribute, and where its parts are in the inode or block that holds it.
pub struct Attribute {
    pub name: Vec<u8>,
    pub entry: Range<usize>,
    pub value: Range<usize>,
    /// A large value is the contents of an inode of its own. `value` then gives only its length.
    pub value_inode: Option<InodeNo>,
}

impl Attribute {
    /// Reads the entry at `at`. Its value's offset counts from `base`.
    fn parse(bytes: &[u8], at: usize, base: usize) -> std::result::Result<Attribute, Fault> {
        let record = &bytes[at..];
        let end = entry::NAME.offset + entry::NAME_LENGTH.get(record) as usize;
        ensure!(end <= record.len(), Fault::Outside);
        ensure!(!record[entry::NAME.offset..end].contains(&0), Fault::NulInName);

        let size = entry::VALUE_SIZE.get(record);
        ensure!(size <= LARGEST_VALUE, Fault::Outside);
        let start = base + entry::VALUE_OFFSET.get(record) as usize;
        let value = if size == 0 { 0..0 } else { start..start + size as usize };
        let value_inode = match entry::VALUE_INODE.get_u32(record) {
            0 => None,
            number => Some(InodeNo(number.into())),
        };
        ensure!(value_inode.is_some() || value.end <= bytes.len(), Fault::Outside);

        let name = full_name(&record[..end]);
        Ok(Attribute { name, entry: at..at + end, value, value_inode })
    }

    /// Whether its entry, which has no value beside it, still says where one is, and wrongly.
    pub fn has_stray_offset(&self, bytes: &[u8], base: usize) -> bool {
        let offset = entry::VALUE_OFFSET.get(&bytes[self.entry.clone()]) as usize;
        if self.value_inode.is_some() { offset != 0 } else { base + offset > bytes.len() }
    }

    /// Has its entry lead to another inode for the value.
    pub fn set_value_inode(&self, bytes: &mut [u8], holder: InodeNo) {
        entry::VALUE_INODE.set(&mut bytes[self.entry.clone()], holder.0);
    }

    /// Leaves out its hash, as an attribute in an inode may, because its value has changed.
    pub fn clear_hash(&self, bytes: &mut [u8]) {
        entry::HASH.set(&mut bytes[self.entry.clone()], 0);
    }

    pub fn stored_hash(&self, bytes: &[u8]) -> u64 {
        entry::HASH.get(&bytes[self.entry.clone()])
    }

    /// Whether `e_hash` is right. As with directories, who made it decides whether a byte is
    /// signed.
    pub fn matches_hash(&self, bytes: &[u8]) -> bool {
        let name = &bytes[self.entry.clone()][entry::NAME.offset..];
        let value = &bytes[self.value.clone()];
        let stored = self.stored_hash(bytes);
        stored == hash(name, value, false) || stored == hash(name, value, true)
    }
}

/// An entry's name with its prefix.
fn full_name(record: &[u8]) -> Vec<u8> {
    let prefix = PREFIXES.iter().find(|(code, _)| *code == entry::PREFIX.get(record));
    let prefix = prefix.map_or("", |(_, prefix)| prefix);
    [prefix.as_bytes(), &record[entry::NAME.offset..]].concat()
}

fn hash(name: &[u8], value: &[u8], is_signed: bool) -> u64 {
    let mut hash = 0_u32;
    for &byte in name {
        hash = hash.rotate_left(5) ^ if is_signed { byte as i8 as u32 } else { byte.into() };
    }
    for word in value.chunks(4) {
        hash = hash.rotate_left(16) ^ little_endian(word) as u32;
    }
    hash.into()
}

/// The attributes whose entries start at `at`, and end in four zero bytes.
fn parse_all(owner: InodeNo, bytes: &[u8], mut at: usize, base: usize) -> Result<Vec<Attribute>> {
    let damage = |fault: Fault| Error::from(fault).in_inode(owner);
    let mut found = Vec::new();
    let mut taken = RangeSet::new();

    while at < bytes.len() && !is_zero(&bytes[at..bytes.len().min(at + 4)]) {
        let attribute = Attribute::parse(bytes, at, base).map_err(damage)?;
        let value = if attribute.value_inode.is_none() { attribute.value.clone() } else { 0..0 };
        for part in [attribute.entry.clone(), value] {
            if !part.is_empty() {
                ensure!(!taken.overlaps(&part), damage(Fault::Overlap));
                taken.insert(part);
            }
        }
        at += attribute.entry.len().next_multiple_of(4);
        found.push(attribute);
    }
    Ok(found)
}

/// Where the entries start in an inode's record, if the mark after its last field says it has any.
pub fn start_in_inode(record: &[u8]) -> Option<usize> {
    let mark = inode::BASE_SIZE + inode::EXTRA_SIZE.get_if_present(record)? as usize;
    if little_endian(record.get(mark..mark + 4)?) == MAGIC { Some(mark + 4) } else { None }
}

pub fn in_inode(owner: InodeNo, record: &[u8]) -> Result<Vec<Attribute>> {
    let Some(start) = start_in_inode(record) else { return Ok(Vec::new()) };
    parse_all(owner, record, start, start)
}

pub fn in_block(owner: InodeNo, block: &[u8]) -> Result<Vec<Attribute>> {
    parse_all(owner, block, BLOCK_HEADER, 0)
}

/// Where in its inode the rest of an inline file is.
pub fn inline_value(owner: InodeNo, record: &[u8]) -> Result<Range<usize>> {
    for attribute in in_inode(owner, record)? {
        if attribute.name == INLINE_DATA && attribute.value_inode.is_none() {
            return Ok(attribute.value);
        }
    }
    Err(Error::from(Fault::NoInlineData).in_inode(owner))
}

/// An attribute block, for the views.
pub fn records(owner: InodeNo, block: &[u8]) -> Vec<Record> {
    let mut records = vec![Record::new("attribute block", &block[..BLOCK_HEADER], header::FIELDS)];
    for Attribute { name, entry, .. } in in_block(owner, block).unwrap_or_default() {
        let record =
            Record::new(Title::Named("attribute", name), &block[entry.clone()], entry::FIELDS);
        let name = Encoding::Text(entry.len() - entry::NAME.offset);
        records.push(record.ending_in(name).at(entry.start));
    }
    records
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A block with the attribute `user.a`, whose value of four bytes is at `offset`.
    fn block_with_value_at(offset: u64) -> [u8; 128] {
        let mut block = [0; 128];
        let record = &mut block[BLOCK_HEADER..];
        entry::NAME_LENGTH.set(record, 1);
        entry::PREFIX.set(record, 1);
        entry::VALUE_OFFSET.set(record, offset);
        entry::VALUE_SIZE.set(record, 4);
        record[entry::NAME.offset] = b'a';
        block
    }

    #[test]
    fn a_value_must_have_bytes_of_its_own() {
        let parse = |offset| in_block(InodeNo(12), &block_with_value_at(offset));
        let found = parse(124).unwrap();
        assert_eq!((&found[0].name[..], found[0].value.clone()), (&b"user.a"[..], 124..128));
        assert!(parse(125).err().unwrap().to_string().contains("outside its space"));
        assert!(parse(40).err().unwrap().to_string().contains("overlap"));
    }
}
