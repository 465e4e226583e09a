//! Inodes. An inode's number says where it is, and it ends in two *forks*: one for its data and one
//! for its attributes.

use std::ops::Range;

use super::Xfs;
use super::blocks::is_intact;
use super::layout::*;
use crate::base::clock::Time;
use crate::base::record::{Field, big_endian};
use crate::base::{ByteOffset, DeviceNumber, InodeNo, Line, Notes, Result, Role};
use crate::fs::{FileType, Inode, InodePlace};

const NANOS: u64 = 1_000_000_000;

errors! {
    enum Fault {
        Invalid NoInode { inode: InodeNo } => "no inode can have the number {inode}";
        Corrupt NotAnInode { inode: InodeNo } => "there is no inode {inode} where that number leads";
        Corrupt Checksum { inode: InodeNo } => "inode {inode} fails its checksum";
        Corrupt BadFork { inode: InodeNo } => "the forks of inode {inode} do not fit in it";
    }
}

/// The part of an inode that holds its data or its attributes, or else the map to them.
pub struct Fork {
    pub inode: InodeNo,
    pub format: u64,
    pub extents: u64,
    pub bytes: Vec<u8>,
    /// Where those are in the volume.
    pub start: ByteOffset,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Data,
    Attributes,
}

impl Xfs {
    pub(super) fn place_of(&self, number: InodeNo, notes: &mut Notes) -> Result<InodePlace> {
        let (bits, group_bits) =
            (self.get(superblock::INODE_BITS), self.get(superblock::GROUP_BITS));
        let (pointer, index) = (number.0 >> bits, number.0 % (1 << bits));
        let block = self.run_at(pointer, 1).ok_or(Fault::NoInode { inode: number })?.start;

        let (group, within) = (pointer >> group_bits, pointer % (1 << group_bits));
        notes.say(|| format!("the bits of {number} are: group {group}, its block {within} ({group_bits} bits), inode {index} there ({bits} bits)"));
        notes.work_out(|| {
            Line::equation(
                format!("block = {group} × {} + {within}", self.get(superblock::GROUP_BLOCKS)),
                block,
            )
        });
        Ok(InodePlace::in_row(block, index as usize, self.get(superblock::INODE_SIZE) as usize))
    }

    /// Gives `read` an inode's bytes, if they are sound, and where they are.
    fn with_record<T>(
        &self,
        number: InodeNo,
        read: impl FnOnce(&[u8], ByteOffset) -> Result<T>,
    ) -> Result<T> {
        let place = self.place_of(number, &mut Notes::silent())?;
        let block = self.volume.block(place.block, Role::InodeTable(Some(number)))?;
        let record = &block[place.range()];

        let is_right = !self.is_version_5 || inode_5::NUMBER.get(record) == number.0;
        ensure!(record.starts_with(b"IN") && is_right, Fault::NotAnInode { inode: number });
        if self.is_version_5 && !is_intact(record, inode_5::CHECKSUM.offset) {
            self.volume.bad_checksum(Fault::Checksum { inode: number })?;
        }
        read(record, place.block.start(self.block_size()) + place.offset as u64)
    }

    fn has_flag(&self, record: &[u8], flag: u64) -> bool {
        self.is_version_5 && inode_5::FLAGS.get(record) & flag != 0
    }

    /// A big time counts nanoseconds from 1901. The older kind has 32 bits of seconds, and then those.
    fn time_of(&self, record: &[u8], field: Field) -> Time {
        let stored = field.get(record);
        if self.has_flag(record, BIG_TIMES) {
            return Time {
                seconds: (stored / NANOS) as i64 + i64::from(i32::MIN),
                nanos: (stored % NANOS) as u32,
            };
        }
        Time { seconds: stored.cast_signed() >> 32, nanos: (stored as u32).min(NANOS as u32 - 1) }
    }

    pub(super) fn read_inode(&self, number: InodeNo) -> Result<Inode> {
        self.with_record(number, |record, _| {
            let mode = inode::MODE.get(record) as u16;
            let kind = FileType::of_mode(mode.into());
            let links =
                if inode::VERSION.get(record) == 1 { inode::OLD_LINKS } else { inode::LINKS };
            let numbers = big_endian(&record[self.by_version(CORE_SIZES)..][..4]) as u32;
            let device = DeviceNumber { major: numbers >> 18, minor: numbers & 0x3_ffff };
            Ok(Inode {
                in_use: mode != 0,
                capacity: i64::MAX as u64,
                mode: Some(mode & 0o7777),
                links: Some(links.get_u32(record)),
                uid: Some(inode::UID.get_u32(record)),
                gid: Some(inode::GID.get_u32(record)),
                accessed: Some(self.time_of(record, inode::ACCESSED)),
                modified: Some(self.time_of(record, inode::MODIFIED)),
                changed: Some(self.time_of(record, inode::CHANGED)),
                born: self.is_version_5.then(|| self.time_of(record, inode_5::BORN)),
                sectors: Some(inode::BLOCKS.get(record).saturating_mul(self.block_size() / 512)),
                device: matches!(kind, FileType::Block | FileType::Char).then_some(device),
                ..Inode::new(number, kind, inode::SIZE.get(record), record)
            })
        })
    }

    /// Where a fork is in an inode, what it holds, and how many extents that has.
    pub(super) fn fork_in(&self, record: &[u8], side: Side) -> Option<(Range<usize>, u64, u64)> {
        let (start, offset) =
            (self.by_version(CORE_SIZES), inode::FORK_OFFSET.get(record) as usize);
        let middle = if offset == 0 { record.len() } else { start + 8 * offset };
        let [data, attributes] = if self.has_flag(record, LARGE_COUNTS) {
            [inode::LARGE_EXTENTS, inode::EXTENTS]
        } else {
            [inode::EXTENTS, inode::ATTRIBUTE_EXTENTS]
        };
        (middle <= record.len()).then(|| match side {
            Side::Data => (start..middle, inode::FORMAT.get(record), data.get(record)),
            Side::Attributes if offset == 0 => (middle..middle, LIST, 0),
            Side::Attributes => {
                (middle..record.len(), inode::ATTRIBUTE_FORMAT.get(record), attributes.get(record))
            }
        })
    }

    pub(super) fn fork(&self, inode: InodeNo, side: Side) -> Result<Fork> {
        self.with_record(inode, |record, at| {
            let (place, format, extents) =
                self.fork_in(record, side).ok_or(Fault::BadFork { inode })?;
            Ok(Fork {
                inode,
                format,
                extents,
                start: at + place.start as u64,
                bytes: record[place].to_vec(),
            })
        })
    }
}
