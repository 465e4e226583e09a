//! Inodes, and the way from one to its data and its attributes.

use std::ops::Range;

use super::Squashfs;
use super::layout::*;
use super::metadata::{Cursor, Table};
use crate::base::clock::Time;
use crate::base::record::{Field, little_endian};
use crate::base::{ByteOffset, DeviceNumber, Error, FileBlock, InodeNo, KIB, MIB, Result, Role};
use crate::fs::{ExtendedAttributes, FileType, Inode, Next, Step, StepSearch};
use crate::volume::Packing;

/// So many lengths of blocks are read at a time, and a place in their list is remembered for each.
const STRIDE: u64 = 256;
const LONGEST_VALUE: u64 = 64 * KIB;
const MOST_ATTRIBUTE_BYTES: u64 = 16 * MIB;
const PREFIXES: [&[u8]; 3] = [b"user.", b"trusted.", b"security."];
/// The value is only a reference to the same value of another file.
const IS_SHARED: u64 = 0x100;

errors! {
    enum Fault {
        Corrupt BadType { inode: InodeNo, found: u64 } => "inode {inode} has the unknown type {found}";
        Invalid NoInode { inode: InodeNo } => "{inode} is no place in the inode table";
        Corrupt BadData { at: ByteOffset, length: u64 } => "it claims {length} bytes of data at byte {at}";
        Corrupt BadTarget { size: u64 } => "it is a symbolic link of {size} bytes";
        Corrupt BadAttribute => "one of its attributes has an unknown prefix or an impossible size";
    }
}

/// Where a block's length is in its inode's list, and where the block is.
pub type Bookmark = (Cursor, ByteOffset);

/// A field that the two forms of an inode keep in different places.
pub fn either(record: &[u8], basic: Field, extended: Field) -> u64 {
    if is_extended(record) { extended.get(record) } else { basic.get(record) }
}

impl Squashfs {
    /// An inode's fixed fields, and the place after them.
    pub(super) fn read_record(&self, number: InodeNo) -> Result<(Vec<u8>, Cursor)> {
        let mut cursor = Cursor::at(self.get(superblock::INODE_TABLE), number.0);
        let is_inside =
            cursor.block.0 < self.get(superblock::DIRECTORIES) && cursor.offset < METADATA_SIZE;
        ensure!(is_inside, Fault::NoInode { inode: number });

        let role = Role::InodeTable(Some(number));
        let mut record = self.take(&mut cursor, inode::NUMBER.end() as u64, role)?;
        if let Some((_, [.., last])) = form_of(inode::TYPE.get(&record)) {
            record.extend(self.take(&mut cursor, (last.end() - record.len()) as u64, role)?);
        }
        Ok((record, cursor))
    }

    pub(super) fn read_inode(&self, number: InodeNo) -> Result<Inode> {
        let record = &self.read_record(number)?.0[..];
        let found = inode::TYPE.get(record);
        let (kind, _) = form_of(found).ok_or(Fault::BadType { inode: number, found })?;
        let (size, links) = match kind {
            FileType::Directory => (
                either(record, directory::SIZE, long_directory::SIZE),
                either(record, directory::LINKS, long_directory::LINKS),
            ),
            FileType::File if is_extended(record) => {
                (long_file::SIZE.get(record), long_file::LINKS.get(record))
            }
            FileType::File => (file::SIZE.get(record), 1),
            FileType::Symlink => (symlink::SIZE.get(record), symlink::LINKS.get(record)),
            _ => (0, pipe::LINKS.get(record)),
        };

        let id = |field: Field| {
            Ok::<_, Error>(little_endian(&self.entry_of(&self.ids(), field.get(record))?) as u32)
        };
        let device = DeviceNumber::from_linux(device::NUMBER.get_u32(record));
        let holes = if kind == FileType::File { long_file::SPARSE.get(record) } else { 0 };
        Ok(Inode {
            capacity: i64::MAX as u64,
            mode: Some(inode::MODE.get(record) as u16 & 0o7777),
            links: Some(links as u32),
            uid: Some(id(inode::UID)?),
            gid: Some(id(inode::GID)?),
            modified: Some(Time::from_seconds(inode::MODIFIED.get_u32(record).into())),
            // As Linux counts them: before they are compressed.
            sectors: Some(size.saturating_sub(holes).div_ceil(512)),
            device: matches!(kind, FileType::Block | FileType::Char).then_some(device),
            ..Inode::new(number, kind, size, record)
        })
    }

    /// A symbolic link's target, and the place after it.
    pub(super) fn read_target(&self, link: &Inode) -> Result<(Vec<u8>, Cursor)> {
        ensure!(link.size <= LONGEST_VALUE, Fault::BadTarget { size: link.size });
        let (_, mut cursor) = self.read_record(link.number)?;
        Ok((self.take(&mut cursor, link.size, Role::InodeTable(Some(link.number)))?, cursor))
    }

    /// A block of data or of fragments, from its start and its stored length.
    fn data_at(&self, at: ByteOffset, stored: u64) -> Result<Packing> {
        let (length, size) = (stored & !PLAIN_DATA, self.data_size());
        let fits = (1..=size).contains(&length) && (at + length).0 <= self.bytes_used();
        ensure!(fits, Fault::BadData { at, length });
        let codec = (stored & PLAIN_DATA == 0).then_some(self.codec);
        Ok(Packing { places: vec![at..at + length], codec, size })
    }

    /// The step for one of a file's own, larger blocks.
    fn step_for(&self, file: &Inode, index: u64, packing: Packing, skip: u64) -> Result<Step> {
        let start = index * self.data_size();
        let length = self.data_size().min(file.size - start);
        let room = if packing.codec.is_some() { packing.size } else { packing.length() };
        ensure!(skip + length <= room, Fault::BadData { at: packing.start() + skip, length });

        let blocks = start / BLOCK_SIZE..(start + length).div_ceil(BLOCK_SIZE);
        Ok(Step { slot: index as usize, ..Step::packed(blocks, packing, skip, BLOCK_SIZE) })
    }

    /// A file's blocks lie in a row, so finding one means adding up the lengths of those before it.
    pub(super) fn search_blocks(
        &self,
        file: &Inode,
        blocks: Range<FileBlock>,
        visit: StepSearch,
    ) -> Result<()> {
        let (record, size) = (&file.raw[..], self.data_size());
        let wanted =
            blocks.start.start(BLOCK_SIZE) / size..blocks.end.start(BLOCK_SIZE).div_ceil(size);
        let fragment = either(record, file::FRAGMENT, long_file::FRAGMENT);
        let count = if fragment == NO_INDEX { file.size.div_ceil(size) } else { file.size / size };

        let end = wanted.end.min(count);
        if wanted.start < end {
            let (mut index, (mut cursor, mut at)) = self.bookmark_before(file, wanted.start)?;
            while index < end {
                self.bookmarks.insert((file.number, index), (cursor, at), 1);
                let role = Role::InodeTable(Some(file.number));
                for stored in self
                    .take(&mut cursor, 4 * STRIDE.min(end - index), role)?
                    .chunks(4)
                    .map(little_endian)
                {
                    // A hole takes no bytes.
                    if stored != 0
                        && index >= wanted.start
                        && visit(self.step_for(file, index, self.data_at(at, stored)?, 0)?)?
                            == Next::Stop
                    {
                        return Ok(());
                    }
                    (index, at) = (index + 1, at + (stored & !PLAIN_DATA));
                }
            }
        }

        if count < file.size.div_ceil(size) && wanted.contains(&count) {
            let entry = self.entry_of(&self.fragments(), fragment)?;
            let packing =
                self.data_at(ByteOffset(fragment::START.get(&entry)), fragment::SIZE.get(&entry))?;
            visit(self.step_for(
                file,
                count,
                packing,
                either(record, file::OFFSET, long_file::OFFSET),
            )?)?;
        }
        Ok(())
    }

    fn bookmark_before(&self, file: &Inode, block: u64) -> Result<(u64, Bookmark)> {
        // Only the nearest few are tried, since the size may be any number.
        for index in (0..=block / STRIDE).rev().take(4096).map(|stride| stride * STRIDE) {
            if let Some(bookmark) = self.bookmarks.get(&(file.number, index)) {
                return Ok((index, bookmark));
            }
        }
        let start = ByteOffset(either(&file.raw, file::START, long_file::START));
        Ok((0, (self.read_record(file.number)?.1, start)))
    }

    /// Which set of attributes an inode has.
    fn attribute_set(&self, inode: &Inode) -> Result<u64> {
        let mut after = match inode.kind {
            _ if !is_extended(&inode.raw) => return Ok(NO_INDEX),
            FileType::Directory => return Ok(long_directory::XATTR.get(&inode.raw)),
            FileType::File => return Ok(long_file::XATTR.get(&inode.raw)),
            FileType::Symlink => self.read_target(inode)?.1,
            _ => self.read_record(inode.number)?.1,
        };
        Ok(little_endian(&self.take(&mut after, 4, Role::InodeTable(Some(inode.number)))?))
    }

    pub(super) fn read_attributes(&self, inode: &Inode) -> Result<ExtendedAttributes> {
        let (set, header) = (self.attribute_set(inode)?, self.get(superblock::XATTR_TABLE));
        if set == NO_INDEX || header == NO_TABLE {
            return Ok(Vec::new());
        }
        let role = Role::Attributes(inode.number);
        let field = |field: Field| {
            self.number_at(ByteOffset(header) + field.offset as u64, field.width(), role)
        };
        let (start, count) = (field(xattr_table::START)?, field(xattr_table::SETS)?);
        let index = header.saturating_add(xattr_table::UNUSED.end() as u64);
        let sets = Table {
            name: "set of attributes",
            index,
            count,
            entry_size: xattr_set::SIZE.end() as u64,
        };
        let set = self.entry_of(&sets, set)?;

        let counted = |cursor: &mut Cursor, width| {
            let length = little_endian(&self.take(cursor, width, role)?);
            ensure!(length <= LONGEST_VALUE, Fault::BadAttribute);
            self.take(cursor, length, role)
        };
        let mut cursor = Cursor::at(start, xattr_set::PLACE.get(&set));
        let (mut attributes, mut total) = (Vec::new(), 0);
        for _ in 0..xattr_set::COUNT.get(&set) {
            let kind = little_endian(&self.take(&mut cursor, 2, role)?);
            let prefix = PREFIXES.get((kind & !IS_SHARED) as usize).ok_or(Fault::BadAttribute)?;
            let name = [prefix, &counted(&mut cursor, 2)?[..]].concat();
            let mut value = counted(&mut cursor, 4)?;
            if kind & IS_SHARED != 0 {
                value = counted(&mut Cursor::at(start, little_endian(&value)), 4)?;
            }

            total += (name.len() + value.len()) as u64;
            ensure!(total <= MOST_ATTRIBUTE_BYTES, Fault::BadAttribute);
            attributes.push((name, value));
        }
        Ok(attributes)
    }
}
