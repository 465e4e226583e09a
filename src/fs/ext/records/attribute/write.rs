//! Laying out extended attributes. A change takes them all out of their inode or block, edits the
//! list, and writes it back whole, so there are never gaps to keep track of.

use std::cmp::Ordering;

use super::{
    Attribute, BLOCK_HEADER, Fault, INLINE_DATA, MAGIC, PREFIXES, entry, full_name, hash, header,
    in_block, in_inode,
};
use crate::base::{Error, InodeNo, Result};
use crate::fs::ext::records::inode;
use crate::fs::{ACCESS_ACL, DEFAULT_ACL};

/// The zeros after the last entry.
const END_MARK: usize = 4;
/// The prefixes after which Linux lets a program put any name.
const OPEN_PREFIXES: [&str; 4] = ["user.", "trusted.", "security.", "gnu."];

/// A name as an entry holds it.
#[derive(Clone, Copy)]
pub struct Key<'a> {
    prefix: u64,
    rest: &'a [u8],
    /// Whether its bytes are hashed as signed numbers.
    is_signed: bool,
}

impl Key<'_> {
    /// `None` for a name that Linux does not let programs set.
    pub fn of(name: &[u8], is_signed: bool) -> Option<Key<'_>> {
        let is_acl = name == ACCESS_ACL || name == DEFAULT_ACL;
        for &(prefix, text) in PREFIXES {
            if let Some(rest) = name.strip_prefix(text.as_bytes())
                && (is_acl || OPEN_PREFIXES.contains(&text) && !rest.is_empty())
            {
                return Some(Key { prefix, rest, is_signed });
            }
        }
        None
    }

    /// The room that its entry takes.
    pub fn size(self) -> usize {
        (entry::NAME.offset + self.rest.len()).next_multiple_of(4)
    }

    fn entry(self, value_size: usize, hashed: &[u8]) -> Vec<u8> {
        let mut entry = vec![0; entry::NAME.offset];
        entry::NAME_LENGTH.set(&mut entry, self.rest.len() as u64);
        entry::PREFIX.set(&mut entry, self.prefix);
        entry::VALUE_SIZE.set(&mut entry, value_size as u64);
        entry::HASH.set(&mut entry, hash(self.rest, hashed, self.is_signed));
        entry.extend(self.rest);
        entry
    }

    pub fn with_value(self, value: &[u8]) -> Stored {
        Stored { entry: self.entry(value.len(), value), value: value.to_vec() }
    }

    /// For a value that has an inode of its own. Its checksum is hashed in its place.
    pub fn with_value_in(self, holder: InodeNo, size: usize, checksum: [u8; 4]) -> Stored {
        let mut entry = self.entry(size, &checksum);
        entry::VALUE_INODE.set(&mut entry, holder.0);
        Stored { entry, value: Vec::new() }
    }
}

/// An attribute that has been taken out of its place: its entry, and its value unless that is in an
/// inode of its own.
#[derive(Clone, PartialEq, Eq)]
pub struct Stored {
    pub(super) entry: Vec<u8>,
    pub value: Vec<u8>,
}

impl Stored {
    pub(super) fn copied_from(attribute: &Attribute, bytes: &[u8]) -> Stored {
        let mut entry = bytes[attribute.entry.clone()].to_vec();
        entry::VALUE_OFFSET.set(&mut entry, 0);
        let value =
            if attribute.value_inode.is_none() { &bytes[attribute.value.clone()] } else { &[] };
        Stored { entry, value: value.to_vec() }
    }

    pub fn all_in_inode(owner: InodeNo, record: &[u8]) -> Result<Vec<Stored>> {
        Ok(in_inode(owner, record)?.iter().map(|one| Stored::copied_from(one, record)).collect())
    }

    pub fn all_in_block(owner: InodeNo, block: &[u8]) -> Result<Vec<Stored>> {
        Ok(in_block(owner, block)?.iter().map(|one| Stored::copied_from(one, block)).collect())
    }

    pub fn name(&self) -> Vec<u8> {
        full_name(&self.entry)
    }

    fn name_after_prefix(&self) -> &[u8] {
        &self.entry[entry::NAME.offset..]
    }

    pub fn value_size(&self) -> u64 {
        entry::VALUE_SIZE.get(&self.entry)
    }

    pub fn value_inode(&self) -> Option<InodeNo> {
        Some(InodeNo(entry::VALUE_INODE.get(&self.entry))).filter(|number| number.0 != 0)
    }

    /// Whether the entry's hash is that of its name and these bytes.
    pub fn is_hash_of(&self, bytes: &[u8]) -> bool {
        let hashes = [false, true].map(|signed| hash(self.name_after_prefix(), bytes, signed));
        hashes.contains(&entry::HASH.get(&self.entry))
    }

    /// The hash is there to find equal blocks, so in an inode Linux leaves it out.
    pub fn without_hash(mut self) -> Stored {
        entry::HASH.set(&mut self.entry, 0);
        self
    }

    /// The room that it takes.
    pub fn size(&self) -> usize {
        self.entry.len().next_multiple_of(4) + self.value.len().next_multiple_of(4)
    }

    /// Linux stops searching a block at the first entry that sorts after the name that it wants.
    pub fn block_order(&self, other: &Stored) -> Ordering {
        let rank = |one: &Stored| (entry::PREFIX.get(&one.entry), one.entry.len());
        rank(self).cmp(&rank(other)).then(self.name_after_prefix().cmp(other.name_after_prefix()))
    }
}

pub fn size_of_all(attributes: &[Stored]) -> usize {
    attributes.iter().map(Stored::size).sum()
}

/// The bytes that an inode has for entries and values.
pub fn inode_room(record: &[u8]) -> usize {
    let extra = inode::EXTRA_SIZE.get(record) as usize;
    let overhead = inode::BASE_SIZE + extra + header::SIGNATURE.width() + END_MARK;
    if extra > 0 && extra.is_multiple_of(4) { record.len().saturating_sub(overhead) } else { 0 }
}

/// The same for a block.
pub fn block_room(block_size: u64) -> usize {
    block_size as usize - BLOCK_HEADER - END_MARK
}

/// The error for attributes that were read from a place, and cannot be written back to it.
pub fn crowded(owner: InodeNo) -> Error {
    Error::from(Fault::Crowded).in_inode(owner)
}

/// Writes entries from byte `at` of `area`, and values from its end. False if they do not fit.
fn write_all(area: &mut [u8], mut at: usize, attributes: &[Stored]) -> bool {
    if at + size_of_all(attributes) + END_MARK > area.len() {
        return false;
    }

    area[at..].fill(0);
    let mut values = area.len();
    for Stored { entry, value } in attributes {
        values -= value.len().next_multiple_of(4);
        area[values..][..value.len()].copy_from_slice(value);
        area[at..][..entry.len()].copy_from_slice(entry);
        entry::VALUE_OFFSET.set(&mut area[at..], if value.is_empty() { 0 } else { values as u64 });
        at += entry.len().next_multiple_of(4);
    }
    true
}

/// Replaces the attributes in an inode's record. False if they do not fit.
pub fn write_in_inode(record: &mut [u8], attributes: &[Stored]) -> bool {
    let extra = inode::EXTRA_SIZE.get_if_present(record).unwrap_or(0) as usize;
    let area = record.get_mut(inode::BASE_SIZE + extra..).filter(|_| extra > 0).unwrap_or_default();
    if attributes.is_empty() {
        area.fill(0);
        return true;
    }

    let Some((magic, rest)) = area.split_at_mut_checked(4) else { return false };
    let fits = write_all(rest, 0, attributes);
    if fits {
        header::SIGNATURE.set(magic, MAGIC);
    }
    fits
}

/// Sets or removes `system.data`, and keeps the other attributes as they are. False if there
/// is no room, and then nothing has changed.
pub fn set_inline_value(owner: InodeNo, record: &mut [u8], value: Option<&[u8]>) -> Result<bool> {
    let mut kept = Stored::all_in_inode(owner, record)?;
    kept.retain(|stored| stored.name() != INLINE_DATA);
    if let Some(value) = value {
        let key = Key { prefix: 7, rest: b"data", is_signed: false };
        kept.insert(0, key.with_value(value).without_hash());
    }
    Ok(write_in_inode(record, &kept))
}

/// A block's hash is made from those of its entries. It is 0 if any of those is.
pub fn block_hash(attributes: &[Stored]) -> u64 {
    let mut hash = 0_u32;
    for stored in attributes {
        match entry::HASH.get_u32(&stored.entry) {
            0 => return 0,
            next => hash = hash.rotate_left(16) ^ next,
        }
    }
    hash.into()
}

/// A block with one user, complete but for its checksum.
pub fn new_block(owner: InodeNo, block_size: u64, attributes: &[Stored]) -> Result<Vec<u8>> {
    let mut block = vec![0; block_size as usize];
    header::SIGNATURE.set(&mut block, MAGIC);
    header::USERS.set(&mut block, 1);
    header::BLOCKS.set(&mut block, 1);
    header::HASH.set(&mut block, block_hash(attributes));
    ensure!(write_all(&mut block, BLOCK_HEADER, attributes), crowded(owner));
    Ok(block)
}
