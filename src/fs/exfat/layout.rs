//! The records of exFAT. All are little-endian.

use crate::base::record::Field;
use crate::base::{Role, Structure};

pub const SIGNATURE: &[u8] = b"EXFAT   ";
/// The boot region: the boot sector, ten more, and one of checksums. A copy follows it.
pub const BOOT_SECTORS: u64 = 12;
pub const FIRST_CLUSTER: u64 = 2;
pub const END_OF_CHAIN: u64 = 0xffff_ffff;
pub const ENTRY_SIZE: usize = 32;

pub const UPCASE_TABLE: Role =
    Role::Own(&Structure { name: "upcase_table", words: "up-case table" });

/// Deleting clears this bit of each entry's type.
pub const IN_USE: u8 = 0x80;
pub const BITMAP: u8 = 0x81;
pub const UPCASE: u8 = 0x82;
pub const LABEL: u8 = 0x83;
pub const FILE: u8 = 0x85;
pub const STREAM: u8 = 0xc0;
pub const NAME: u8 = 0xc1;
const TYPE_NAMES: &[(u64, &str)] = &[
    (0x81, "bitmap"),
    (0x82, "up-case table"),
    (0x83, "label"),
    (0x85, "file"),
    (0xc0, "stream"),
    (0xc1, "name"),
    (0x05, "deleted file"),
    (0x40, "deleted stream"),
    (0x41, "deleted name"),
];

pub const SECOND_FAT: u64 = 1;
pub const DIRTY: u64 = 2;
const VOLUME_FLAGS: &[(u64, &str)] =
    &[(SECOND_FAT, "second_fat"), (DIRTY, "dirty"), (4, "media_failure")];
pub const IS_DIRECTORY: u64 = 0x10;
const ATTRIBUTE_NAMES: &[(u64, &str)] = &[
    (1, "read_only"),
    (2, "hidden"),
    (4, "system"),
    (IS_DIRECTORY, "directory"),
    (0x20, "archive"),
];
/// The clusters lie in a row, and the FAT says nothing of them.
pub const NO_CHAIN: u64 = 2;
const STREAM_FLAGS: &[(u64, &str)] = &[(1, "allocated"), (NO_CHAIN, "no_fat_chain")];

record! {
    pub mod boot {
        FORMAT @ 3 "FileSystemName" Text(8) => "EXFAT";
        HIDDEN @ 64 "PartitionOffset" Le(8) => "sectors before it on the disk";
        SECTORS @ 72 "VolumeLength" Le(8) => "sectors in the volume";
        FAT @ 80 "FatOffset" Le(4) => "the FAT's first sector";
        FAT_SECTORS @ 84 "FatLength" Le(4) => "sectors in it";
        HEAP @ 88 "ClusterHeapOffset" Le(4) => "the sector of cluster 2";
        CLUSTERS @ 92 "ClusterCount" Le(4) => "how many clusters there are";
        ROOT @ 96 "FirstClusterOfRootDirectory" Le(4) => "where the root starts";
        SERIAL @ 100 "VolumeSerialNumber" Le(4), Hex => "tells it from other volumes";
        REVISION @ 104 "FileSystemRevision" Le(2), Hex => "version";
        FLAGS @ 106 "VolumeFlags" Le(2), Flags(VOLUME_FLAGS) => "its state; not in the checksum";
        SECTOR_LOG @ 108 "BytesPerSectorShift" Le(1) => "a sector's size as a power of 2";
        CLUSTER_LOG @ 109 "SectorsPerClusterShift" Le(1) => "sectors in a cluster, likewise";
        FATS @ 110 "NumberOfFats" Le(1) => "nearly always 1";
        PERCENT @ 112 "PercentInUse" Le(1) => "a hint; not in the checksum";
        END @ 510 "BootSignature" Le(2), Hex => "0xaa55";
    }
}
record! {
    /// The first of a file's set of entries. A stream and some names follow.
    pub mod file {
        TYPE @ 0 "EntryType" Le(1), Choice(TYPE_NAMES) => "what this entry is";
        FOLLOWING @ 1 "SecondaryCount" Le(1) => "entries that follow in the set";
        CHECKSUM @ 2 "SetChecksum" Le(2), Hex => "of the whole set";
        ATTRIBUTES @ 4 "FileAttributes" Le(2), Flags(ATTRIBUTE_NAMES) => "what it is";
        CREATED_TIME @ 8 "CreateTime" Le(2), DosTime => "when it was made";
        CREATED_DATE @ 10 "CreateDate" Le(2), DosDate => "on which day";
        MODIFIED_TIME @ 12 "LastModifiedTime" Le(2), DosTime => "when it was written";
        MODIFIED_DATE @ 14 "LastModifiedDate" Le(2), DosDate => "on which day";
        ACCESSED_TIME @ 16 "LastAccessedTime" Le(2), DosTime => "when it was read";
        ACCESSED_DATE @ 18 "LastAccessedDate" Le(2), DosDate => "on which day";
        CREATED_TICKS @ 20 "Create10msIncrement" Le(1) => "hundredths to add";
        MODIFIED_TICKS @ 21 "LastModified10msIncrement" Le(1) => "hundredths to add";
        CREATED_ZONE @ 22 "CreateUtcOffset" Le(1), Hex => "0x80 and quarter hours from UTC";
        MODIFIED_ZONE @ 23 "LastModifiedUtcOffset" Le(1), Hex => "likewise";
        ACCESSED_ZONE @ 24 "LastAccessedUtcOffset" Le(1), Hex => "likewise";
    }
}
record! {
    pub mod stream {
        TYPE @ 0 "StreamType" Le(1), Choice(TYPE_NAMES) => "what this entry is";
        FLAGS @ 1 "GeneralSecondaryFlags" Le(1), Flags(STREAM_FLAGS) => "how its clusters are found";
        NAME_LENGTH @ 3 "NameLength" Le(1) => "units of UTF-16 in the name";
        NAME_HASH @ 4 "NameHash" Le(2), Hex => "of the name in capitals";
        VALID @ 8 "ValidDataLength" Le(8) => "bytes written; the rest read as zeros";
        FIRST @ 20 "FirstCluster" Le(4) => "where its data starts";
        SIZE @ 24 "DataLength" Le(8) => "bytes in the file";
    }
}
record! {
    pub mod name {
        TYPE @ 0 "EntryType" Le(1), Choice(TYPE_NAMES) => "what this entry is";
        UNITS @ 2 "FileName" Bytes(30) => "15 units of UTF-16";
    }
}
record! {
    /// The root's entry for the bitmap or the up-case table.
    pub mod table {
        TYPE @ 0 "EntryType" Le(1), Choice(TYPE_NAMES) => "what this entry is";
        FLAGS @ 1 "BitmapFlags" Le(1) => "which FAT a bitmap goes with";
        CHECKSUM @ 4 "TableChecksum" Le(4), Hex => "of an up-case table";
        FIRST @ 20 "FirstCluster" Le(4) => "where it starts";
        SIZE @ 24 "DataLength" Le(8) => "bytes in it";
    }
}
record! {
    pub mod label {
        TYPE @ 0 "EntryType" Le(1), Choice(TYPE_NAMES) => "what this entry is";
        LENGTH @ 1 "CharacterCount" Le(1) => "units of UTF-16 in it";
        UNITS @ 2 "VolumeLabel" Bytes(30) => "the volume's name";
    }
}
record! {
    #[allow(dead_code)]
    pub mod fat {
        NEXT @ 0 "FatEntry" Array(0, 4) => "each cluster's next";
    }
}
record! {
    #[allow(dead_code)]
    pub mod bitmap {
        BITS @ 0 "BitmapEntry" Bitmap(0) => "the clusters in use";
    }
}

/// What an entry of this type is called, and its fields.
pub fn form_of(entry_type: u8) -> (&'static str, &'static [Field]) {
    match entry_type | IN_USE {
        FILE => ("file entry", file::FIELDS),
        STREAM => ("stream entry", stream::FIELDS),
        NAME => ("name entry", name::FIELDS),
        BITMAP | UPCASE => ("table entry", table::FIELDS),
        LABEL => ("label entry", label::FIELDS),
        _ => ("entry", &name::FIELDS[..1]),
    }
}

/// Each of exFAT's checksums turns the sum right by one bit, and adds the next byte.
pub fn sum_16(bytes: impl Iterator<Item = u8>) -> u64 {
    bytes.fold(0_u16, |sum, byte| sum.rotate_right(1).wrapping_add(byte.into())).into()
}

pub fn sum_32(bytes: impl Iterator<Item = u8>) -> u64 {
    bytes.fold(0_u32, |sum, byte| sum.rotate_right(1).wrapping_add(byte.into())).into()
}

/// The bytes of a record, but for those of these fields.
pub fn without<'a>(bytes: &'a [u8], fields: &'a [Field]) -> impl Iterator<Item = u8> + 'a {
    let is_kept = |at: &usize| fields.iter().all(|field| !(field.offset..field.end()).contains(at));
    (0..bytes.len()).filter(is_kept).map(|at| bytes[at])
}
