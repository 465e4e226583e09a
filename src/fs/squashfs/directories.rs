//! Directories. Each is a stretch of the directory table: a header, its entries, another header.

use std::ops::Range;

use super::Squashfs;
use super::files::either;
use super::layout::*;
use super::metadata::Cursor;
use crate::base::record::{Encoding, Record, Title};
use crate::base::{InodeNo, MIB, Result};
use crate::fs::directory::offer_damage;
use crate::fs::{DirectoryPage, Entry, EntrySearch, EntryState, FileType, Inode, Next};

/// A directory's size counts so many bytes for `.` and `..`, which it does not store.
const DOTS: u64 = 3;
const MOST_UNDER_HEADER: u64 = 256;
const LONGEST_NAME: u64 = 256;
const LARGEST: u64 = 64 * MIB;

errors! {
    enum Fault {
        Corrupt BadEntry { inode: InodeNo, position: u64 }
            => "directory inode {inode} has an impossible entry at its byte {position}";
        Limit TooLarge { inode: InodeNo } => "directory inode {inode} is over the limit of 64 MiB";
    }
}

/// A header and the entries under it.
struct Group {
    start: Cursor,
    bytes: Vec<u8>,
    /// Where each entry is in those bytes.
    entries: Vec<Range<usize>>,
}

impl Squashfs {
    fn start_of(&self, directory: &Inode) -> Result<Cursor> {
        ensure!(directory.size <= LARGEST, Fault::TooLarge { inode: directory.number });
        let block = either(&directory.raw, directory::START, long_directory::START);
        let offset = either(&directory.raw, directory::OFFSET, long_directory::OFFSET);
        Ok(Cursor::at(self.get(superblock::DIRECTORIES), block << 16 | offset))
    }

    pub(super) fn directory_bytes(&self, directory: &Inode) -> Result<Vec<u8>> {
        self.take(
            &mut self.start_of(directory)?,
            directory.size.saturating_sub(DOTS),
            directory.role(),
        )
    }

    fn each_group(
        &self,
        directory: &Inode,
        visit: &mut dyn FnMut(Group) -> Result<Next>,
    ) -> Result<()> {
        let (mut cursor, role) = (self.start_of(directory)?, directory.role());
        let (mut position, size) = (0, directory.size.saturating_sub(DOTS));
        while position < size {
            let bad = Fault::BadEntry { inode: directory.number, position };
            let start = cursor;
            let mut bytes = self.take(&mut cursor, header::NUMBER.end() as u64, role)?;
            let count = header::COUNT.get(&bytes) + 1;
            ensure!(count <= MOST_UNDER_HEADER, bad);

            let mut entries = Vec::new();
            for _ in 0..count {
                let first = bytes.len();
                bytes.extend(self.take(&mut cursor, entry::NAME.offset as u64, role)?);
                let length = entry::SIZE.get(&bytes[first..]) + 1;
                ensure!(length <= LONGEST_NAME, bad);
                bytes.extend(self.take(&mut cursor, length, role)?);
                entries.push(first..bytes.len());
            }

            position += bytes.len() as u64;
            ensure!(position <= size, bad);
            if visit(Group { start, bytes, entries })? == Next::Stop {
                break;
            }
        }
        Ok(())
    }

    pub(super) fn read_entries(&self, directory: &Inode, visit: EntrySearch) -> Result<()> {
        let outcome = self.each_group(directory, &mut |Group { start, bytes, entries }| {
            for place in entries {
                let record = &bytes[place.clone()];
                let inode = InodeNo(header::START.get(&bytes) << 16 | entry::OFFSET.get(record));
                let kind = form_of(entry::TYPE.get(record)).map(|(kind, _)| kind);
                if kind == Some(FileType::Directory) {
                    self.parents.insert(inode, directory.number, 1);
                }

                let entry = Entry {
                    name: &record[entry::NAME.offset..],
                    inode,
                    kind,
                    state: EntryState::Live,
                    block: start.block.block(BLOCK_SIZE),
                    offset: start.offset as usize + place.start,
                    length: record.len(),
                    slack: 0,
                };
                if visit(Ok(entry))? == Next::Stop {
                    return Ok(Next::Stop);
                }
            }
            Ok(Next::GoOn)
        });
        offer_damage(outcome, visit)
    }

    pub(super) fn pages(&self, directory: &Inode) -> Result<Vec<DirectoryPage>> {
        let mut pages = Vec::new();
        self.each_group(directory, &mut |Group { start, bytes, entries }| {
            let mut records =
                vec![Record::new("header", &bytes[..header::NUMBER.end()], header::FIELDS)];
            for place in entries {
                let name = bytes[place.clone()][entry::NAME.offset..].to_vec();
                let text = Encoding::Text(name.len());
                let record =
                    Record::new(Title::Named("entry", name), &bytes[place.clone()], entry::FIELDS);
                records.push(record.at(place.start).ending_in(text));
            }
            pages.push(DirectoryPage { block: start.block.block(BLOCK_SIZE), bytes, records });
            Ok(Next::GoOn)
        })?;
        Ok(pages)
    }
}
