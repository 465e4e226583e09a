//! Directory blocks: a chain of entries, each with its own length. Removing one adds its length to
//! the entry before, so its bytes stay readable in that entry's slack.
//!
//! ```text
//! | inode rec_len name_len type "." | inode rec_len … ".." | inode rec_len … "a"   slack   |
//!         └──────────────────────▶         └─────────────▶         └────────────────────▶
//! ```

pub use fields::*;

use crate::base::record::little_endian;
use crate::base::{BlockNo, Error, InodeNo, Result};
use crate::fs::{Entry, EntryState, FileType};

use super::checksum::Crc;

pub const LONGEST_NAME: usize = 255;
const HEADER_SIZE: usize = 8;
/// With checksums, a block ends in a false entry of this type and size that holds one.
const TAIL_TYPE: u64 = 0xde;
pub const TAIL_SIZE: usize = 12;

const TYPES: [FileType; 7] = FileType::BY_ENTRY_CODE;
const TYPE_NAMES: &[(u64, &str)] = &[
    (1, "file"),
    (2, "dir"),
    (3, "char"),
    (4, "block"),
    (5, "fifo"),
    (6, "socket"),
    (7, "symlink"),
    (TAIL_TYPE, "checksum"),
];

record! {
    mod fields {
        INODE @ 0 "inode" Le(4) => "0 if unused";
        LENGTH @ 4 "rec_len" Le(2) => "bytes to the next entry";
        NAME_LENGTH @ 6 "name_len" Le(1) => "bytes in the name";
        TYPE @ 7 "file_type" Le(1), Choice(TYPE_NAMES) => "saves reading the inode";
        NAME @ 8 "name" Text(255) => "not NUL-terminated";
    }
}

errors! {
    pub enum Fault {
        Corrupt BadLength { block: BlockNo, offset: usize, length: usize, why: &'static str }
            => "the entry at byte {offset} of block {block} has rec_len {length}, which {why}";
    }
}

/// The bytes that an entry with a name of this length needs.
pub fn size_for(name_length: usize) -> usize {
    (HEADER_SIZE + name_length).next_multiple_of(4)
}

/// 16 bits cannot hold a whole block of 64 KiB, so two values stand for it.
pub fn length_of(record: &[u8], block_size: usize) -> usize {
    match LENGTH.get_if_present(record).unwrap_or(0) {
        0 | 0xffff if block_size == 1 << 16 => block_size,
        length => length as usize,
    }
}

pub fn set_length(record: &mut [u8], length: usize) {
    LENGTH.set(record, length.min(0xffff) as u64);
}

pub fn type_code(kind: Option<FileType>) -> u64 {
    TYPES.iter().position(|known| Some(*known) == kind).map_or(0, |index| index as u64 + 1)
}

/// Writes an entry that takes all of `record`. `kind` is `None` where entries record no types.
pub fn encode(record: &mut [u8], name: &[u8], inode: InodeNo, kind: Option<FileType>) {
    let length = record.len();

    record[..size_for(name.len())].fill(0);
    INODE.set(record, inode.0);
    set_length(record, length);
    NAME_LENGTH.set(record, name.len() as u64);
    TYPE.set(record, type_code(kind));
    record[HEADER_SIZE..][..name.len()].copy_from_slice(name);
}

/// An entry that has been taken out of its block, or is yet to be put in one.
pub struct OwnedEntry {
    pub name: Vec<u8>,
    pub inode: InodeNo,
    pub kind: Option<FileType>,
}

impl OwnedEntry {
    pub fn size(&self) -> usize {
        size_for(self.name.len().max(1))
    }
}

impl From<Entry<'_>> for OwnedEntry {
    fn from(entry: Entry) -> OwnedEntry {
        OwnedEntry { name: entry.name.to_vec(), inode: entry.inode, kind: entry.kind }
    }
}

/// Makes all of `area`, which is zeros, a chain of these entries. The last has the slack.
pub fn pack(mut area: &mut [u8], entries: &[OwnedEntry]) {
    let Some((last, others)) = entries.split_last() else {
        return set_length(area, area.len());
    };
    for entry in others {
        let (record, rest) = area.split_at_mut(entry.size());
        encode(record, &entry.name, entry.inode, entry.kind);
        area = rest;
    }
    encode(area, &last.name, last.inode, last.kind);
}

pub fn start_tail(tail: &mut [u8]) {
    tail.fill(0);
    set_length(tail, TAIL_SIZE);
    TYPE.set(tail, TAIL_TYPE);
}

fn has_tail(block: &[u8]) -> bool {
    let tail = &block[block.len() - TAIL_SIZE..];
    // The checksum does not cover these.
    (INODE.get(tail), NAME_LENGTH.get(tail), TYPE.get(tail)) == (0, 0, TAIL_TYPE)
        && LENGTH.get(tail) == TAIL_SIZE as u64
}

pub fn seal_block(seed: Crc, block: &mut [u8]) {
    let (body, tail) = block.split_at_mut(block.len() - TAIL_SIZE);
    tail[HEADER_SIZE..].copy_from_slice(&seed.with(body).to_bytes());
}

/// Whether a block of entries ends in its checksum.
pub fn block_is_intact(seed: Crc, block: &[u8]) -> bool {
    let (body, tail) = block.split_at(block.len() - TAIL_SIZE);
    has_tail(block) && seed.with(body).value() == little_endian(&tail[HEADER_SIZE..])
}

/// Bytes that hold a chain of entries: a block of a directory, or part of an inline one's inode.
#[derive(Clone, Copy)]
pub struct Chain<'a> {
    pub directory: InodeNo,
    pub block: BlockNo,
    /// From the start of the block to the end of the chain.
    pub bytes: &'a [u8],
    /// Whether the file system has the `filetype` feature.
    pub has_types: bool,
}

impl<'a> Chain<'a> {
    #[inline]
    fn entry_at(self, offset: usize) -> std::result::Result<Entry<'a>, Fault> {
        let Chain { block, bytes, .. } = self;
        let record = &bytes[offset..];
        let length = length_of(record, bytes.len());
        let name_length = NAME_LENGTH.get_if_present(record).unwrap_or(0) as usize;

        let bad_length = |why| Err(Fault::BadLength { block, offset, length, why });
        if length > record.len() {
            return bad_length("runs past the end of the block");
        }
        if !length.is_multiple_of(4) {
            return bad_length("is not a multiple of 4");
        }
        if length < size_for(name_length.max(1)) {
            return bad_length("is too short for its name");
        }

        let inode = InodeNo(INODE.get(record));
        let state = match (inode.0, name_length) {
            (0, 0) => EntryState::Unused,
            (0, _) => EntryState::Deleted,
            _ => EntryState::Live,
        };
        let kind = match TYPE.get(record) as usize {
            0 => None,
            code if self.has_types && code <= TYPES.len() => Some(TYPES[code - 1]),
            _ => Some(FileType::Unknown),
        };
        let name = &record[HEADER_SIZE..][..name_length];
        let slack = length - size_for(name_length);
        Ok(Entry { name, inode, kind, state, block, offset, length, slack })
    }

    /// The entries from `offset` to the end, or to the first fault.
    pub fn entries_from(self, mut offset: usize) -> impl Iterator<Item = Result<Entry<'a>>> {
        std::iter::from_fn(move || {
            if offset >= self.bytes.len() {
                return None;
            }
            match self.entry_at(offset) {
                Ok(entry) => {
                    offset += entry.length;
                    Some(Ok(entry))
                }
                Err(fault) => {
                    offset = self.bytes.len();
                    Some(Err(Error::from(fault).in_inode(self.directory)))
                }
            }
        })
    }

    pub fn entries(self) -> impl Iterator<Item = Result<Entry<'a>>> {
        self.entries_from(0)
    }

    /// What still looks like entries in the slack of `holder`, on a disk with so many inodes.
    pub fn deleted_within(self, holder: &Entry, inodes: u32) -> Vec<Entry<'a>> {
        let end = holder.offset + holder.length;
        let is_credible = |entry: &Entry| {
            !entry.name.is_empty()
                && entry.offset + size_for(entry.name.len()) <= end
                && entry.inode.0 <= u64::from(inodes)
                && entry.kind != Some(FileType::Unknown)
                && !entry.name.iter().any(|byte| matches!(byte, 0 | b'/'))
        };

        let mut found = Vec::new();
        let mut offset = end - holder.slack;
        while offset + size_for(1) <= end {
            match self.entry_at(offset) {
                Ok(entry) if is_credible(&entry) => {
                    offset += size_for(entry.name.len());
                    found.push(Entry { state: EntryState::Deleted, ..entry });
                }
                _ => offset += 4,
            }
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chain(bytes: &[u8]) -> Chain<'_> {
        Chain { directory: InodeNo(2), block: BlockNo(9), bytes, has_types: true }
    }

    fn two_entries() -> [u8; 64] {
        let mut block = [0; 64];
        encode(&mut block[..12], b"a", InodeNo(11), Some(FileType::File));
        encode(&mut block[12..], b"second", InodeNo(12), Some(FileType::Symlink));
        block
    }

    #[test]
    fn a_removed_entry_survives_in_the_slack_of_the_one_before() {
        let mut block = two_entries();
        assert_eq!(block[12..26], *b"\x0c\0\0\0\x34\0\x06\x07second");
        set_length(&mut block, 64);

        let live: Vec<Entry> = chain(&block).entries().map(Result::unwrap).collect();
        assert_eq!((live.len(), live[0].slack), (1, 52));
        let deleted = chain(&block).deleted_within(&live[0], 100);
        assert_eq!((deleted.len(), deleted[0].name), (1, &b"second"[..]));
    }

    #[test]
    fn a_wrong_length_ends_the_chain_with_its_cause() {
        for (length, why) in [(0, "too short"), (14, "multiple of 4"), (56, "past the end")] {
            let mut block = two_entries();
            set_length(&mut block[12..], length);
            let found: Vec<Result<Entry>> = chain(&block).entries().collect();
            assert!(matches!(&found[..], [Ok(_), Err(error)] if error.to_string().contains(why)));
        }
    }
}
