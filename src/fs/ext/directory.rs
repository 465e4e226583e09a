//! Directory blocks: a chain of entries, each with its own length. Removing one adds its length to
//! the entry before, so its bytes stay readable in that entry's slack.

pub use fields::*;

use super::features::FILETYPE;
use super::inode::{self, Mapping};
use super::{Ext, htree};
use crate::base::record::little_endian;
use crate::base::{BlockNo, InodeNo, Result};
use crate::fs::{Entry, EntryState, EntryVisitor, FileType, Inode, content};
use crate::volume::Role;

const HEADER_SIZE: usize = 8;
/// With checksums, a block ends in a false entry of this type and size that holds one.
const TAIL_TYPE: u64 = 0xde;
const TAIL_SIZE: usize = 12;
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

/// The bytes that an entry with a name of this length needs.
pub fn size_for(name_length: usize) -> usize {
    (HEADER_SIZE + name_length).next_multiple_of(4)
}

/// 16 bits cannot hold a whole block of 64 KiB, so two values stand for it.
fn length_of(record: &[u8], area: usize) -> usize {
    match LENGTH.get(record) {
        0 | 0xffff if area == 1 << 16 => area,
        length => length as usize,
    }
}

pub fn set_length(record: &mut [u8], length: usize) {
    LENGTH.set(record, length.min(0xffff) as u64);
}

impl Ext {
    /// The entry at `offset`, or what is wrong with it.
    #[inline]
    fn entry_at<'a>(
        &self,
        block: BlockNo,
        area: &'a [u8],
        offset: usize,
    ) -> std::result::Result<Entry<'a>, String> {
        let record = &area[offset..];
        let (length, name_length) =
            (length_of(record, area.len()), NAME_LENGTH.get(record) as usize);
        if length < size_for(name_length) || !length.is_multiple_of(4) || length > record.len() {
            let why = match length {
                _ if length > record.len() => "runs past the end of the block",
                _ if !length.is_multiple_of(4) => "is not a multiple of 4",
                _ => "is too short for its name",
            };
            return Err(format!(
                "the entry at byte {offset} of block {block} has rec_len {length}, which {why}"
            ));
        }
        let (inode, code) = (InodeNo(INODE.get(record) as u32), TYPE.get(record));
        let state = match (inode.0, name_length) {
            (0, 0) => EntryState::Unused,
            (0, _) => EntryState::Deleted,
            _ => EntryState::Live,
        };
        let kind = inode::TYPES
            .iter()
            .find(|(.., known)| *known == code)
            .map_or(FileType::Unknown, |found| found.0);
        let kind = (code != 0).then_some(if self.geometry.features.has(FILETYPE) {
            kind
        } else {
            FileType::Unknown
        });
        let (name, slack) = (&record[HEADER_SIZE..][..name_length], length - size_for(name_length));
        Ok(Entry { name, inode, kind, state, block, offset, length, slack })
    }

    /// The chain of entries from `offset` to the end of `area`, or to the first fault.
    pub(super) fn chain<'a>(
        &'a self,
        owner: InodeNo,
        block: BlockNo,
        area: &'a [u8],
        mut offset: usize,
    ) -> impl Iterator<Item = Result<Entry<'a>>> {
        std::iter::from_fn(move || {
            let found = (offset < area.len()).then(|| self.entry_at(block, area, offset))?;
            offset = found.as_ref().map_or(area.len(), |entry| offset + entry.length);
            Some(found.map_err(|why| error!(Corrupt, "inode {owner}: {why}")))
        })
    }

    /// What still looks like entries in the slack of `holder`.
    pub(super) fn deleted_within<'a>(&self, holder: &Entry, area: &'a [u8]) -> Vec<Entry<'a>> {
        let end = holder.offset + holder.length;
        let (mut offset, mut found) = (end - holder.slack, Vec::new());
        while offset + size_for(1) <= end {
            let credible = self.entry_at(holder.block, area, offset).ok().filter(|entry| {
                !entry.name.is_empty()
                    && offset + size_for(entry.name.len()) <= end
                    && entry.inode.0 <= self.geometry.inodes
                    && entry.kind != Some(FileType::Unknown)
                    && !entry.name.iter().any(|byte| matches!(byte, 0 | b'/'))
            });
            offset += credible.map_or(4, |entry| size_for(entry.name.len()));
            found.extend(credible.map(|entry| Entry { state: EntryState::Deleted, ..entry }));
        }
        found
    }

    fn visit_chain(
        &self,
        directory: &Inode,
        block: BlockNo,
        area: &[u8],
        start: usize,
        leftovers: bool,
        visit: EntryVisitor,
    ) -> Result<()> {
        for found in self.chain(directory.number, block, area, start) {
            match found {
                Ok(entry) if leftovers => {
                    visit(Ok(entry))?;
                    self.deleted_within(&entry, area)
                        .into_iter()
                        .try_for_each(|deleted| visit(Ok(deleted)))?;
                }
                Ok(entry) if entry.state != EntryState::Live => {}
                found => visit(found)?,
            }
        }
        Ok(())
    }

    pub(super) fn read_entries(
        &self,
        directory: &Inode,
        leftovers: bool,
        visit: EntryVisitor,
    ) -> Result<()> {
        if inode::mapping(directory) == Mapping::Inline {
            return self.inline_entries(directory, leftovers, visit);
        }
        content::directory_blocks(self, directory, &mut |found| match found.and_then(
            |(index, block, bytes)| {
                self.verify_block(directory, index, block, &bytes).map(|()| (block, bytes))
            },
        ) {
            Ok((block, bytes)) => self.visit_chain(directory, block, &bytes, 0, leftovers, visit),
            Err(damage) => visit(Err(damage)),
        })
    }

    /// An inline directory stores only its parent's number for `.` and `..`.
    fn inline_entries(
        &self,
        directory: &Inode,
        leftovers: bool,
        visit: EntryVisitor,
    ) -> Result<()> {
        let size = self.geometry.block_size;
        for (part, place) in self
            .inline_places(directory)?
            .into_iter()
            .enumerate()
            .filter(|(_, place)| !place.is_empty())
        {
            let (block, mut offset) = (BlockNo(place.start / size), (place.start % size) as usize);
            let bytes = self.volume.block(block, Role::InodeTable(Some(directory.number)))?;
            let area = &bytes[..offset + (place.end - place.start) as usize];
            if part == 0 {
                let parent = InodeNo(INODE.get(&area[offset..]) as u32);
                for (name, inode, length) in [(&b"."[..], directory.number, 0), (b"..", parent, 4)]
                {
                    let (kind, state) = (Some(FileType::Directory), EntryState::Live);
                    visit(Ok(Entry { name, inode, kind, state, block, offset, length, slack: 0 }))?;
                }
                offset += 4;
            }
            self.visit_chain(directory, block, area, offset, leftovers, visit)?;
        }
        Ok(())
    }

    /// Verifies the checksum of block `index` of a directory, where there are checksums.
    pub(super) fn verify_block(
        &self,
        directory: &Inode,
        index: u64,
        block: BlockNo,
        bytes: &[u8],
    ) -> Result<()> {
        let Some(seed) = self.geometry.checksums.inode_seed(directory.number, &directory.raw)
        else {
            return Ok(());
        };
        let (body, tail) = bytes.split_at(bytes.len() - TAIL_SIZE);
        let is_node = index == 0 || length_of(bytes, bytes.len()) == bytes.len();
        let intact = if inode::has_flag(directory, inode::INDEXED) && is_node {
            htree::node_is_intact(seed, bytes, index == 0)
        } else {
            TYPE.get(tail) == TAIL_TYPE
                && seed.with(body).value() == little_endian(&tail[HEADER_SIZE..])
        };
        ensure!(
            intact,
            Corrupt,
            "inode {}: its directory block {block} fails its checksum",
            directory.number
        );
        Ok(())
    }

    /// Writes an entry that takes all of `record`.
    pub(super) fn encode_entry(
        &self,
        record: &mut [u8],
        name: &[u8],
        inode: InodeNo,
        kind: FileType,
    ) {
        let code =
            inode::TYPES.iter().find(|(known, ..)| *known == kind).map_or(0, |found| found.2);
        let length = record.len();
        record[..size_for(name.len())].fill(0);
        INODE.set(record, inode.0.into());
        set_length(record, length);
        NAME_LENGTH.set(record, name.len() as u64);
        TYPE.set(record, if self.geometry.features.has(FILETYPE) { code } else { 0 });
        record[HEADER_SIZE..][..name.len()].copy_from_slice(name);
    }
}
