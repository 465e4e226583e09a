//! Taking from a damaged list of attributes those that can still be read.

use super::{Attribute, BLOCK_HEADER, Stored, entry, hash, start_in_inode};
use crate::base::is_zero;

impl Stored {
    pub fn salvage_inode(record: &[u8]) -> Vec<Stored> {
        start_in_inode(record).map_or(Vec::new(), |start| salvage(record, start, start))
    }

    pub fn salvage_block(block: &[u8]) -> Vec<Stored> {
        salvage(block, BLOCK_HEADER, 0)
    }

    /// The same attribute, with the hash of its name and these bytes.
    pub fn with_hash_of(mut self, bytes: &[u8]) -> Stored {
        if !self.is_hash_of(bytes) {
            let hash = hash(&self.entry[entry::NAME.offset..], bytes, false);
            entry::HASH.set(&mut self.entry, hash);
        }
        self
    }
}

/// Passes over each entry whose value is out of bounds, or whose name has come before.
fn salvage(bytes: &[u8], mut at: usize, base: usize) -> Vec<Stored> {
    let mut found: Vec<Stored> = Vec::new();
    while at + entry::NAME.offset <= bytes.len() && !is_zero(&bytes[at..at + 4]) {
        if let Ok(attribute) = Attribute::parse(bytes, at, base)
            && (attribute.value_inode.is_some()
                || attribute.value.is_empty()
                || attribute.value.start >= attribute.entry.end)
            && found.iter().all(|earlier| earlier.name() != attribute.name)
        {
            found.push(Stored::copied_from(&attribute, bytes));
        }
        let length = entry::NAME.offset + entry::NAME_LENGTH.get(&bytes[at..]) as usize;
        at += length.next_multiple_of(4);
    }
    found
}
