//! The on-disk records of FAT.

use crate::base::InodeNo;

pub const ENTRY_SIZE: usize = 32;
/// A directory has at most this many entries, pieces of long names included.
pub const MOST_ENTRIES: u64 = 65_536;
/// The root has no entry. It takes a number that lies in the boot sector, where none can be.
pub const ROOT: InodeNo = InodeNo(1);

/// What the first byte of an entry holds when it is not a letter of the name.
pub const END_OF_DIRECTORY: u8 = 0;
pub const DELETED: u8 = 0xe5;
/// Stands for a name that really starts with the byte E5.
pub const ESCAPED_E5: u8 = 0x05;

pub const LABEL: u64 = 0x08;
pub const DIRECTORY: u64 = 0x10;
pub const ARCHIVE: u64 = 0x20;
/// Attributes that no file can have, so that old systems pass over the pieces of a long name.
pub const LONG_NAME: u64 = 0x0f;
pub const ATTRIBUTE_NAMES: &[(u64, &str)] = &[
    (0x01, "read-only"),
    (0x02, "hidden"),
    (0x04, "system"),
    (LABEL, "label"),
    (DIRECTORY, "directory"),
    (ARCHIVE, "archive"),
];

pub const LOWER_BASE: u64 = 0x08;
pub const LOWER_EXTENSION: u64 = 0x10;
const CASE_NAMES: &[(u64, &str)] = &[(LOWER_BASE, "base"), (LOWER_EXTENSION, "extension")];

/// Added to the order of the piece that holds the end of a name.
pub const LAST_PIECE: u64 = 0x40;

pub const EXTENDED_SIGNATURE: u64 = 0x29;
/// In the extended record's flags.
pub const DIRTY: u64 = 0x01;
/// In FAT32's flags: only one table is in use, and the low four bits say which.
pub const NO_MIRRORING: u64 = 0x80;

pub const FSINFO_LEAD: &[u8] = b"RRaA";
pub const FSINFO_MARK: &[u8] = b"rrAa";
pub const FSINFO_TRAIL: &[u8] = b"\0\0\x55\xaa";
/// A hint that says nothing.
pub const UNKNOWN: u64 = 0xffff_ffff;
pub const BOOT_SIGNATURE: u64 = 0xaa55;
/// Where FAT32 usually keeps a copy of its boot sector.
pub const BACKUP_SECTOR: u64 = 6;

record! {
    /// The BIOS parameter block, with which every boot sector starts.
    pub mod boot {
        JUMP @ 0 "jump" Bytes(3) => "x86 code that skips these fields";
        OEM @ 3 "oem_name" Text(8) => "the system that formatted it";
        SECTOR_SIZE @ 11 "bytes_per_sector" Le(2) => "the size of a block";
        CLUSTER_SECTORS @ 13 "sectors_per_cluster" Le(1) => "files get this many at once";
        RESERVED @ 14 "reserved_sectors" Le(2) => "sectors before the first FAT";
        FATS @ 16 "fats" Le(1) => "copies of the table";
        ROOT_ENTRIES @ 17 "root_entries" Le(2) => "room in the root; 0 on FAT32";
        TOTAL_16 @ 19 "total_sectors_16" Le(2) => "0 if it does not fit";
        MEDIA @ 21 "media" Le(1), Hex => "0xf8 for a hard disk";
        FAT_SECTORS_16 @ 22 "sectors_per_fat_16" Le(2) => "0 on FAT32";
        TRACK_SECTORS @ 24 "sectors_per_track" Le(2) => "for the BIOS";
        HEADS @ 26 "heads" Le(2) => "for the BIOS";
        HIDDEN @ 28 "hidden_sectors" Le(4) => "sectors before the partition";
        TOTAL_32 @ 32 "total_sectors_32" Le(4) => "if the other count is 0";
    }
}
record! {
    /// What FAT32 adds to it.
    pub mod boot32 {
        FAT_SECTORS @ 36 "sectors_per_fat_32" Le(4) => "the length of each table";
        FLAGS @ 40 "fat_flags" Le(2), Hex => "0x80 + n: only table n is used";
        VERSION @ 42 "version" Le(2) => "always 0";
        ROOT_CLUSTER @ 44 "root_cluster" Le(4) => "where the root's chain starts";
        FSINFO @ 48 "fsinfo_sector" Le(2) => "where the hints are";
        BACKUP @ 50 "backup_sector" Le(2) => "a copy of this sector";
    }
}
record! {
    /// Follows either. Without its signature, these bytes are boot code.
    pub mod extended {
        DRIVE @ 0 "drive" Le(1), Hex => "for the BIOS";
        FLAGS @ 1 "flags" Le(1), Hex => "1 while it is mounted";
        SIGNATURE @ 2 "signature" Le(1), Hex => "0x29: the next fields exist";
        SERIAL @ 3 "serial" Le(4), Hex => "tells volumes apart";
        LABEL @ 7 "label" Text(11) => "a copy of the root's label";
        TYPE @ 18 "type" Text(8) => "only a comment";
    }
}
record! {
    pub mod trailer {
        SIGNATURE @ 510 "boot_signature" Le(2), Hex => "ends every boot sector";
    }
}
record! {
    pub mod fsinfo {
        LEAD @ 0 "lead_signature" Text(4) => "marks the sector";
        MARK @ 484 "signature" Text(4) => "marks the hints";
        FREE @ 488 "free_clusters" Le(4) => "a hint; all ones if unknown";
        NEXT @ 492 "next_free" Le(4) => "where to look for a free one";
    }
}
record! {
    pub mod entry {
        NAME @ 0 "name" Text(11) => "8 + 3, padded with spaces";
        ATTRIBUTES @ 11 "attributes" Le(1), Flags(ATTRIBUTE_NAMES) => "what kind of entry";
        CASE @ 12 "case" Le(1), Flags(CASE_NAMES) => "parts shown in lower case";
        CREATED_TICKS @ 13 "created_10ms" Le(1) => "added to the time, 0 to 199";
        CREATED_TIME @ 14 "created_time" Le(2), DosTime => "local, in steps of 2 s";
        CREATED_DATE @ 16 "created_date" Le(2), DosDate => "from 1980";
        ACCESSED_DATE @ 18 "accessed_date" Le(2), DosDate => "has no time of day";
        CLUSTER_HIGH @ 20 "cluster_high" Le(2) => "the top half, on FAT32";
        WRITTEN_TIME @ 22 "written_time" Le(2), DosTime => "local, in steps of 2 s";
        WRITTEN_DATE @ 24 "written_date" Le(2), DosDate => "from 1980";
        CLUSTER @ 26 "cluster" Le(2) => "starts the chain; 0 if none";
        SIZE @ 28 "size" Le(4) => "in bytes; 0 for a directory";
    }
}
record! {
    /// Thirteen UTF-16 units of a long name, around the fields that old systems look at.
    pub mod piece {
        ORDER @ 0 "order" Le(1), Hex => "from 1; + 0x40 on the last";
        FIRST @ 1 "name1" Bytes(10) => "units 1 to 5";
        ATTRIBUTES @ 11 "attributes" Le(1), Hex => "0x0f marks a piece";
        CHECKSUM @ 13 "checksum" Le(1), Hex => "of the short name";
        SECOND @ 14 "name2" Bytes(12) => "units 6 to 11";
        THIRD @ 28 "name3" Bytes(4) => "units 12 and 13";
    }
}
record! {
    pub mod table_sector {
        NEXT @ 0 "entry" Array(0, 2) => "next cluster; 0 if free";
    }
}
record! {
    /// On FAT12 two entries share three bytes, which the end of a sector may divide.
    pub mod split_pair {
        BYTES @ 0 "split_pair" Bytes(0) => "the rest is in the next or last sector";
    }
}

/// In an entry's `case`: its short name is only a filler, so it must have a long one.
pub const ONLY_LONG_NAME: u64 = 0x20;
