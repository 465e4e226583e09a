//! Inodes: finding one, and reading its fields.

use std::ops::Range;

pub use fields::*;

use super::features::{self, Features};
use super::{Ext, ROOT, xattr};
use crate::base::clock::Time;
use crate::base::platform::Device;
use crate::base::record::Field;
use crate::base::{BlockNo, InodeNo, Notes, Result};
use crate::fs::blockmap::{Shape, Tree};
use crate::fs::{FileType, Inode, InodePlace};
use crate::volume::Role;

pub const SHAPE: Shape = Shape {
    name: "i_block",
    levels: &[0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 2, 3],
    pointer_size: 4,
};

pub const BAD_BLOCKS: InodeNo = InodeNo(1);
pub const BOOT_LOADER: InodeNo = InodeNo(5);
pub const RESIZE: InodeNo = InodeNo(7);
/// The fields past this are there only as far as `i_extra_isize` says.
pub const BASE_SIZE: usize = 128;

pub const ENCRYPTED: u64 = 0x800;
pub const INDEXED: u64 = 0x1000;
pub const IMAGIC: u64 = 0x2000;
pub const HUGE: u64 = 0x4_0000;
pub const EXTENTS: u64 = 0x8_0000;
pub const VERITY: u64 = 0x10_0000;
pub const ATTRIBUTE_VALUE: u64 = 0x20_0000;
pub const INLINE: u64 = 0x1000_0000;
pub const CASEFOLDED: u64 = 0x4000_0000;
const FLAG_NAMES: &[(u64, &str)] = &[
    (0x8, "sync"),
    (0x10, "immutable"),
    (0x20, "append"),
    (0x40, "nodump"),
    (0x80, "noatime"),
    (ENCRYPTED, "encrypted"),
    (INDEXED, "indexed"),
    (HUGE, "huge"),
    (EXTENTS, "extents"),
    (VERITY, "verity"),
    (ATTRIBUTE_VALUE, "ea_inode"),
    (INLINE, "inline"),
    (CASEFOLDED, "casefold"),
];

/// Each type's code in the top four bits of the mode, and in a directory entry.
pub const TYPES: [(FileType, u64, u64); 7] = [
    (FileType::File, 0o10, 1),
    (FileType::Directory, 0o04, 2),
    (FileType::Char, 0o02, 3),
    (FileType::Block, 0o06, 4),
    (FileType::Fifo, 0o01, 5),
    (FileType::Socket, 0o14, 6),
    (FileType::Symlink, 0o12, 7),
];

record! {
    mod fields {
        MODE @ 0x00 "i_mode" Le(2), Octal => "type and permissions";
        UID @ 0x02 "i_uid" Le(2) => "owner, low 16 bits";
        SIZE @ 0x04 "i_size" Le(4) => "bytes, low 32 bits";
        ATIME @ 0x08 "i_atime" Le(4), SignedTime => "last read";
        CTIME @ 0x0c "i_ctime" Le(4), SignedTime => "inode last changed";
        MTIME @ 0x10 "i_mtime" Le(4), SignedTime => "contents last changed";
        DTIME @ 0x14 "i_dtime" Le(4), Time => "deleted";
        GID @ 0x18 "i_gid" Le(2) => "group, low 16 bits";
        LINKS @ 0x1a "i_links_count" Le(2) => "entries that name it";
        SECTORS @ 0x1c "i_blocks" Le(4) => "512-byte units held";
        FLAGS @ 0x20 "i_flags" Le(4), Flags(FLAG_NAMES) => "special handling";
        VERSION @ 0x24 "i_version" Le(4) => "counts changes";
        BLOCK @ 0x28 "i_block" Array(15, 4) => "the block map";
        GENERATION @ 0x64 "i_generation" Le(4) => "tells reuses apart";
        ATTRIBUTES @ 0x68 "i_file_acl" Le(4) => "block of attributes";
        SIZE_HIGH @ 0x6c "i_size_high" Le(4) => "bytes, high 32 bits";
        FRAGMENT @ 0x70 "i_faddr" Le(4) => "never used";
        SECTORS_HIGH @ 0x74 "i_blocks_high" Le(2) => "high 16 bits";
        ATTRIBUTES_HIGH @ 0x76 "i_file_acl_high" Le(2) => "high 16 bits";
        UID_HIGH @ 0x78 "i_uid_high" Le(2) => "owner, high 16 bits";
        GID_HIGH @ 0x7a "i_gid_high" Le(2) => "group, high 16 bits";
        CHECKSUM @ 0x7c "i_checksum_lo" Le(2), Hex => "checksum, low 16 bits";
        EXTRA_SIZE @ 0x80 "i_extra_isize" Le(2) => "bytes used past 128";
        CHECKSUM_HIGH @ 0x82 "i_checksum_hi" Le(2), Hex => "checksum, high 16 bits";
        CTIME_EXTRA @ 0x84 "i_ctime_extra" Le(4), Hex => "nanoseconds and epoch";
        MTIME_EXTRA @ 0x88 "i_mtime_extra" Le(4), Hex => "nanoseconds and epoch";
        ATIME_EXTRA @ 0x8c "i_atime_extra" Le(4), Hex => "nanoseconds and epoch";
        BIRTH @ 0x90 "i_crtime" Le(4), SignedTime => "created";
        BIRTH_EXTRA @ 0x94 "i_crtime_extra" Le(4), Hex => "nanoseconds and epoch";
        VERSION_HIGH @ 0x98 "i_version_hi" Le(4) => "high 32 bits";
        PROJECT @ 0x9c "i_projid" Le(4) => "project, for quotas";
    }
}

/// Signed seconds, and in a large inode 30 bits of nanoseconds over two more bits of seconds.
#[derive(Clone, Copy)]
pub struct Stamp(pub Field, Field);

pub const ACCESSED: Stamp = Stamp(ATIME, ATIME_EXTRA);
pub const MODIFIED: Stamp = Stamp(MTIME, MTIME_EXTRA);
pub const CHANGED: Stamp = Stamp(CTIME, CTIME_EXTRA);
pub const BORN: Stamp = Stamp(BIRTH, BIRTH_EXTRA);

impl Stamp {
    #[inline(always)]
    pub fn get(self, record: &[u8]) -> Option<Time> {
        let (low, more) = (extra(record, self.0)? as i32, extra(record, self.1).unwrap_or(0));
        Some(Time {
            seconds: i64::from(low) + ((more as i64 & 3) << 32),
            nanos: ((more >> 2) as u32).min(999_999_999),
        })
    }

    /// Clamps a time that does not fit.
    #[inline(always)]
    pub fn set(self, record: &mut [u8], time: Time) {
        let wide = extra(record, self.1).is_some();
        let latest = i64::from(i32::MAX) + if wide { 3 << 32 } else { 0 };
        let seconds = time.seconds.clamp(i32::MIN.into(), latest);
        if extra(record, self.0).is_some() {
            self.0.set(record, seconds as u64);
        }
        if wide {
            let epoch = (seconds - i64::from(seconds as i32)) >> 32;
            self.1.set(record, u64::from(time.nanos) << 2 | epoch as u64);
        }
    }
}

/// A field's value, if this inode has the field.
#[inline(always)]
pub fn extra(record: &[u8], field: Field) -> Option<u64> {
    let length = (BASE_SIZE + EXTRA_SIZE.get(record) as usize).min(record.len());
    (field.end() <= length).then(|| field.get(record))
}

/// What the 60 bytes of `i_block` hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mapping {
    Indirect,
    Extents,
    /// The contents themselves: a short symbolic link, or ext4's inline data.
    Inline,
    /// A device number, or nothing.
    None,
}

pub fn has_flag(inode: &Inode, flag: u64) -> bool {
    FLAGS.get(&inode.raw) & flag != 0
}

pub fn mapping(inode: &Inode) -> Mapping {
    match inode.kind {
        FileType::Unknown if inode.number == BAD_BLOCKS => Mapping::Indirect,
        kind if !kind.has_contents() => Mapping::None,
        FileType::Symlink if inode.size < BLOCK.width() as u64 => Mapping::Inline,
        _ if has_flag(inode, INLINE) => Mapping::Inline,
        _ if has_flag(inode, EXTENTS) => Mapping::Extents,
        _ => Mapping::Indirect,
    }
}

/// Small numbers have the old 8+8 bits in the first pointer; others 12+20 in the second.
fn device_of(record: &[u8]) -> Device {
    match (BLOCK.at(0).get(record) as u32, BLOCK.at(1).get(record) as u32) {
        (0, new) => Device { major: new >> 8 & 0xfff, minor: new & 0xff | new >> 12 & 0xf_ff00 },
        (old, _) => Device { major: old >> 8 & 0xff, minor: old & 0xff },
    }
}

pub fn set_device(record: &mut [u8], Device { major, minor }: Device) {
    let slot = usize::from(major > 0xff || minor > 0xff);
    BLOCK.at(slot).set(record, (minor & 0xff | major << 8 | (minor & !0xff) << 12).into());
}

pub fn attribute_block(features: Features, record: &[u8]) -> Option<BlockNo> {
    let high = if features.has(features::BIT_64) { ATTRIBUTES_HIGH.get(record) } else { 0 };
    Some(BlockNo(high << 32 | ATTRIBUTES.get(record))).filter(|block| block.0 != 0)
}

impl Ext {
    pub(super) fn place_of(&self, number: InodeNo, notes: &mut Notes) -> Result<InodePlace> {
        let (group, index) = self.geometry.group_of_inode(number)?;
        let table = match self.last_table.get() {
            Some((last, table)) if last == group => table,
            _ => self.group(group)?.inode_table.start,
        };
        self.last_table.set(Some((group, table)));
        let (per_group, per_block) =
            (self.geometry.inodes_per_group, self.geometry.inodes_per_block());
        let (block, slot) = (table + u64::from(index) / per_block, u64::from(index) % per_block);
        notes.say(|| format!("group = ({number}-1)/{per_group} = {group}, remainder {index}; its table is at block {table}"));
        notes.say(|| format!("inode {number} is in block {table} + {index}/{per_block} = {block}, at index {slot}"));
        Ok(InodePlace { block, index: slot as usize, size: self.geometry.inode_size })
    }

    /// Lends an inode's bytes, with the byte of the volume where they start.
    pub(super) fn with_record<T>(
        &self,
        number: InodeNo,
        work: impl FnOnce(&[u8], u64) -> Result<T>,
    ) -> Result<T> {
        if let Some((_, start, record)) =
            self.scanned.borrow().as_ref().filter(|(current, ..)| *current == number)
        {
            return work(record, *start);
        }
        let place = self.place_of(number, &mut Notes::silent())?;
        let block = self.volume.block(place.block, Role::InodeTable(Some(number)))?;
        work(
            &block[place.range()],
            place.block.0 * self.geometry.block_size + place.range().start as u64,
        )
    }

    pub(super) fn verified_inode(&self, number: InodeNo, record: &[u8]) -> Result<Inode> {
        let intact = self.geometry.checksums.inode_is_intact(number, record);
        ensure!(intact, Corrupt, "inode {number}: it fails its checksum");
        Ok(self.decode_inode(number, record))
    }

    pub(super) fn is_reserved(&self, number: InodeNo) -> bool {
        number < self.geometry.first_inode && number != ROOT
            || self.geometry.system_inodes.contains(&number.0.into())
    }

    pub(super) fn decode_inode(&self, number: InodeNo, record: &[u8]) -> Inode {
        let geometry = &self.geometry;
        let (mode, flags, links) = (MODE.get(record), FLAGS.get(record), LINKS.get(record));
        let kind = TYPES
            .iter()
            .find(|(_, code, _)| *code == mode >> 12)
            .map_or(FileType::Unknown, |found| found.0);
        // Without large_dir, a directory's high word was once meant for something else.
        let wide = kind == FileType::File || geometry.features.has(features::LARGE_DIR);
        let size = SIZE.get(record) | if wide { SIZE_HIGH.get(record) << 32 } else { 0 };
        let sectors = match geometry.features.has(features::HUGE_FILE) {
            true => {
                (SECTORS_HIGH.get(record) << 32 | SECTORS.get(record))
                    * if flags & HUGE == 0 { 1 } else { geometry.block_size / 512 }
            }
            false => SECTORS.get(record),
        };
        Inode {
            in_use: links > 0,
            reserved: self.is_reserved(number)
                || flags & ATTRIBUTE_VALUE != 0 && geometry.features.has(features::EA_INODE),
            encrypted: flags & ENCRYPTED != 0,
            capacity: if flags & (EXTENTS | INLINE) == 0 {
                geometry.indirect_capacity
            } else {
                geometry.block_size << 32
            },
            mode: Some(mode as u16 & 0o7777),
            links: Some(links as u32),
            uid: Some((UID_HIGH.get(record) << 16 | UID.get(record)) as u32),
            gid: Some((GID_HIGH.get(record) << 16 | GID.get(record)) as u32),
            accessed: ACCESSED.get(record),
            modified: MODIFIED.get(record),
            changed: CHANGED.get(record),
            born: BORN.get(record),
            sectors: Some(sectors),
            device: matches!(kind, FileType::Char | FileType::Block).then(|| device_of(record)),
            ..Inode::new(number, kind, size, record)
        }
    }

    pub(super) fn tree(&self, file: &Inode) -> Tree<'_> {
        let roots = std::array::from_fn(|slot| BLOCK.at(slot).get(&file.raw));
        let valid = self.geometry.valid_blocks();
        Tree {
            volume: &self.volume,
            shape: &SHAPE,
            roots,
            owner: file.number,
            role: file.role(),
            valid,
        }
    }

    /// `i_block`, and for inline data that outgrows it the attribute `system.data`.
    pub(super) fn inline_places(&self, file: &Inode) -> Result<Vec<Range<u64>>> {
        self.with_record(file.number, |record, start| {
            let mut places = vec![BLOCK.offset..BLOCK.end(); 1];
            if has_flag(file, INLINE) {
                let (number, allowed) =
                    (file.number, self.geometry.features.has(features::INLINE_DATA));
                ensure!(
                    allowed,
                    Corrupt,
                    "inode {number}: it is marked inline, without the inline_data feature"
                );
                places.push(xattr::inline_value(number, record)?);
            }
            Ok(places
                .into_iter()
                .map(|place| start + place.start as u64..start + place.end as u64)
                .collect())
        })
    }
}
