//! The records of ISO 9660. Most numbers are stored twice, and the little-endian one comes first.

use jiff::civil::DateTime;
use jiff::tz::TimeZone;

use crate::base::clock::Time;
use crate::base::{Role, Structure};

pub const SECTOR: u64 = 2048;
/// The sectors before this are left to boot loaders and partition tables.
pub const FIRST_DESCRIPTOR: u64 = 16;
pub const SIGNATURE: &[u8] = b"CD001";

pub const PRIMARY: u64 = 1;
pub const SUPPLEMENTARY: u64 = 2;
const DESCRIPTOR_NAMES: &[(u64, &str)] = &[
    (0, "boot record"),
    (PRIMARY, "primary"),
    (SUPPLEMENTARY, "supplementary"),
    (3, "partition"),
    (255, "terminator"),
];

pub const IS_DIRECTORY: u64 = 0x02;
pub const IS_ASSOCIATED: u64 = 0x04;
pub const GOES_ON: u64 = 0x80;
const FLAG_NAMES: &[(u64, &str)] = &[
    (1, "hidden"),
    (IS_DIRECTORY, "directory"),
    (IS_ASSOCIATED, "associated"),
    (8, "record"),
    (16, "protected"),
    (GOES_ON, "multi_extent"),
];

pub const PATH_TABLE: Role = Role::Own(&Structure { name: "path_table", words: "path table" });

record! {
    pub mod descriptor {
        TYPE @ 0 "type" Le(1), Choice(DESCRIPTOR_NAMES) => "what kind of volume descriptor it is";
        ID @ 1 "id" Text(5) => "CD001";
        VERSION @ 6 "version" Le(1) => "usually 1";
        SYSTEM @ 8 "system_id" Text(32) => "what may use the first 16 sectors";
        LABEL @ 40 "volume_id" Text(32) => "the disc's name";
        SECTORS @ 80 "volume_space_size" Le(4) => "blocks in the volume";
        ESCAPES @ 88 "escape" Text(32) => "%/E or the like means Joliet";
        BLOCK_SIZE @ 128 "logical_block_size" Le(2) => "bytes in a block";
        PATHS_SIZE @ 132 "path_table_size" Le(4) => "bytes in a list of all directories";
        PATHS @ 140 "type_l_path_table" Le(4) => "the block of that list";
        BIG_PATHS @ 148 "type_m_path_table" Be(4) => "that of its big-endian copy";
        ROOT @ 158 "root_extent" Le(4) => "the root directory's block";
        ROOT_SIZE @ 166 "root_size" Le(4) => "bytes in that directory";
        PUBLISHER @ 318 "publisher_id" Text(128) => "who published it";
        APPLICATION @ 574 "application_id" Text(128) => "what made it";
        CREATED @ 813 "creation_date" Text(16) => "year to hundredths, in digits";
        MODIFIED @ 830 "modification_date" Text(16) => "the same for its last change";
    }
}

record! {
    /// It is both a file's entry and its inode. Rock Ridge's entries follow the name.
    pub mod record {
        LENGTH @ 0 "length" Le(1) => "bytes in this record";
        SKIPPED @ 1 "ext_attr_length" Le(1) => "blocks before the data";
        EXTENT @ 2 "extent" Le(4) => "its first block";
        BIG_EXTENT @ 6 "extent_be" Be(4) => "the same, big-endian";
        SIZE @ 10 "size" Le(4) => "bytes in this extent";
        BIG_SIZE @ 14 "size_be" Be(4) => "the same, big-endian";
        DATE @ 18 "date" Bytes(7) => "years from 1900 to seconds, and the zone";
        FLAGS @ 25 "flags" Le(1), Flags(FLAG_NAMES) => "what it is";
        UNIT @ 26 "file_unit_size" Le(1) => "not 0 if it is interleaved";
        GAP @ 27 "interleave" Le(1) => "blocks between its units";
        VOLUME @ 28 "volume_sequence_number" Le(2) => "which disc of a set has it";
        NAME_LENGTH @ 32 "name_len" Le(1) => "bytes in the name";
        NAME @ 33 "name" Text(0) => "a byte of 0 is . and 1 is ..";
    }
}

/// A time in its short form of 7 bytes, or in its long form of 16 digits. The last byte of either
/// is the zone, in quarters of an hour.
pub fn time_of(bytes: &[u8]) -> Option<Time> {
    let (zone, parts) = bytes.split_last()?;
    let [year, month, day, hour, minute, second] = match *parts {
        [year, month, day, hour, minute, second] => [
            1900 + i16::from(year),
            month.into(),
            day.into(),
            hour.into(),
            minute.into(),
            second.into(),
        ],
        _ => [0..4, 4..6, 6..8, 8..10, 10..12, 12..14].map(|digits| {
            parts
                .get(digits)
                .and_then(|digits| str::from_utf8(digits).ok()?.parse().ok())
                .unwrap_or(-1)
        }),
    };
    let clock =
        DateTime::new(year, month as i8, day as i8, hour as i8, minute as i8, second as i8, 0);
    let seconds = TimeZone::UTC.to_timestamp(clock.ok()?).ok()?.as_second();
    let quarters = Some(i64::from(zone.cast_signed())).filter(|quarters| quarters.abs() <= 52);
    Some(Time::from_seconds(seconds - quarters.unwrap_or(0) * 15 * 60))
}
