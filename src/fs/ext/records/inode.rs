//! An inode's record: 128 bytes, and in a large inode some more fields and room for attributes.

pub use fields::*;

use super::features::{self, Features};
use crate::base::clock::Time;
use crate::base::record::{Encoding, Field};
use crate::base::{BlockNo, DeviceNumber, InodeNo};
use crate::fs::common::blockmap::Shape;
use crate::fs::{FileType, Inode};

/// Twelve direct pointers, and then a single, a double and a triple indirect one.
pub const SHAPE: Shape = Shape {
    name: "i_block",
    levels: &[0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 2, 3],
    pointer: Encoding::Le(4),
};

pub const BAD_BLOCKS: InodeNo = InodeNo(1);
pub const ROOT: InodeNo = InodeNo(2);
pub const BOOT_LOADER: InodeNo = InodeNo(5);
pub const RESIZE: InodeNo = InodeNo(7);
pub const JOURNAL: InodeNo = InodeNo(8);
/// The double indirect pointer of `i_block`, which is all the map that the resize inode has.
pub const RESIZE_SLOT: usize = 13;
/// The fields past this are there only as far as `i_extra_isize` says.
pub const BASE_SIZE: usize = 128;
/// What a new inode takes of the rest: room for the nanosecond and creation times.
pub const EXTRA_BYTES: u64 = 32;

/// Immutable, or only to be appended to.
pub const UNCHANGEABLE: u64 = 0x10 | 0x20;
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

pub fn kind_of(record: &[u8]) -> FileType {
    FileType::of_mode(MODE.get_u32(record))
}

/// A field's value, if this inode has the field.
#[inline(always)]
pub fn extra(record: &[u8], field: Field) -> Option<u64> {
    let length = BASE_SIZE + EXTRA_SIZE.get_if_present(record).unwrap_or(0) as usize;
    if field.end() <= length { field.get_if_present(record) } else { None }
}

/// A time: 32 bits of signed seconds, and in a large inode a second field. That has nanoseconds in
/// its upper 30 bits, and in its lower two an *epoch*: how many times 2³² seconds to add.
#[derive(Clone, Copy)]
pub struct Stamp {
    pub seconds: Field,
    more: Field,
}

pub const ACCESSED: Stamp = Stamp { seconds: ATIME, more: ATIME_EXTRA };
pub const MODIFIED: Stamp = Stamp { seconds: MTIME, more: MTIME_EXTRA };
pub const CHANGED: Stamp = Stamp { seconds: CTIME, more: CTIME_EXTRA };
pub const BORN: Stamp = Stamp { seconds: BIRTH, more: BIRTH_EXTRA };

impl Stamp {
    #[inline(always)]
    pub fn get(self, record: &[u8]) -> Option<Time> {
        let seconds = i64::from(extra(record, self.seconds)? as i32);
        let more = extra(record, self.more).unwrap_or(0) as u32;
        let epoch = i64::from(more & 3);
        Some(Time { seconds: seconds + (epoch << 32), nanos: (more >> 2).min(999_999_999) })
    }

    /// Clamps a time that does not fit.
    #[inline(always)]
    pub fn set(self, record: &mut [u8], time: Time) {
        let has_more = extra(record, self.more).is_some();
        let latest = i64::from(i32::MAX) + if has_more { 3 << 32 } else { 0 };
        let seconds = time.seconds.clamp(i32::MIN.into(), latest);

        if extra(record, self.seconds).is_some() {
            self.seconds.set(record, seconds as u64);
        }
        if has_more {
            let epoch = (seconds - i64::from(seconds as i32)) >> 32;
            self.more.set(record, u64::from(time.nanos) << 2 | epoch as u64);
        }
    }
}

/// Records that a file's contents have changed.
pub fn touch(record: &mut [u8], now: Time) {
    MODIFIED.set(record, now);
    CHANGED.set(record, now);
}

pub fn set_size(record: &mut [u8], size: u64) {
    SIZE.set(record, size);
    SIZE_HIGH.set(record, size >> 32);
}

pub fn stored_checksum(record: &[u8]) -> u64 {
    extra(record, CHECKSUM_HIGH).unwrap_or(0) << 16 | CHECKSUM.get(record)
}

/// The list of bad blocks has a map of pointers, and is otherwise no file.
pub fn could_list_bad_blocks(record: &[u8]) -> bool {
    [MODE, UID, GID, LINKS, ATTRIBUTES].iter().all(|field| field.get(record) == 0)
        && FLAGS.get(record) & (INLINE | EXTENTS) == 0
}

/// What the 60 bytes of `i_block` hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mapping {
    Pointers,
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
    let is_short_link = inode.kind == FileType::Symlink && inode.size < BLOCK.width() as u64;
    if inode.kind == FileType::Unknown && inode.number == BAD_BLOCKS {
        Mapping::Pointers
    } else if !inode.kind.has_contents() {
        Mapping::None
    } else if is_short_link || has_flag(inode, INLINE) {
        Mapping::Inline
    } else if has_flag(inode, EXTENTS) {
        Mapping::Extents
    } else {
        Mapping::Pointers
    }
}

/// Small numbers have the old 8+8 bits in the first pointer. Others have 12+20 bits in the second,
/// arranged so that a small number would look the same.
pub fn device_of(record: &[u8]) -> DeviceNumber {
    let old = BLOCK.at(0).get_u32(record);
    if old != 0 {
        return DeviceNumber { major: old >> 8 & 0xff, minor: old & 0xff };
    }
    DeviceNumber::from_linux(BLOCK.at(1).get_u32(record))
}

pub fn set_device(record: &mut [u8], DeviceNumber { major, minor }: DeviceNumber) {
    let slot = if major > 0xff || minor > 0xff { 1 } else { 0 };
    let number = minor & 0xff | major << 8 | (minor & !0xff) << 12;
    BLOCK.at(slot).set(record, number.into());
}

pub fn attribute_block(features: Features, record: &[u8]) -> Option<BlockNo> {
    let high = if features.has(features::BIT_64) { ATTRIBUTES_HIGH.get(record) } else { 0 };
    match high << 32 | ATTRIBUTES.get(record) {
        0 => None,
        block => Some(BlockNo(block)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_large_inode_holds_nanoseconds_and_times_after_2038() {
        let time = Time { seconds: 5_000_000_000, nanos: 123 };
        let mut large = [0; 256];
        EXTRA_SIZE.set(&mut large, EXTRA_BYTES);
        MODIFIED.set(&mut large, time);
        assert_eq!(MODIFIED.get(&large), Some(time));
        assert_eq!(MTIME_EXTRA.get(&large), 123 << 2 | 1);

        let mut small = [0; BASE_SIZE];
        MODIFIED.set(&mut small, time);
        assert_eq!(MODIFIED.get(&small), Some(Time::from_seconds(i32::MAX.into())));
        assert_eq!(BORN.get(&small), None);
    }

    #[test]
    fn device_numbers_take_the_old_form_if_they_fit() {
        for (major, minor, pointers) in [(8, 1, [0x801, 0]), (0x123, 0x45678, [0, 0x4561_2378])] {
            let mut record = [0; BASE_SIZE];
            set_device(&mut record, DeviceNumber { major, minor });
            assert_eq!(BLOCK.values(&record)[..2], pointers);
            assert_eq!(device_of(&record), DeviceNumber { major, minor });
        }
    }
}
