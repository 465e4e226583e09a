//! The records of NTFS. All are little-endian.

use crate::base::{InodeNo, Role, Structure};

pub const SIGNATURE: &[u8] = b"NTFS    ";

/// The first records of the MFT describe the volume's own structures, as files.
pub const MFT: InodeNo = InodeNo(0);
pub const MIRROR: InodeNo = InodeNo(1);
pub const LOG: InodeNo = InodeNo(2);
pub const VOLUME: InodeNo = InodeNo(3);
pub const ROOT: InodeNo = InodeNo(5);
pub const BITMAP: InodeNo = InodeNo(6);
pub const BOOT: InodeNo = InodeNo(7);
pub const UPCASE: InodeNo = InodeNo(10);
pub const FIRST_USER: InodeNo = InodeNo(16);

pub const MFT_MIRROR: Role =
    Role::Own(&Structure { name: "mft_mirror", words: "copy of the MFT's start" });

/// A reference has a record's number in these bits, and its sequence number above them.
pub const NUMBER_BITS: u32 = 48;

pub fn record_of(reference: u64) -> InodeNo {
    InodeNo(reference % (1 << NUMBER_BITS))
}

pub const STANDARD_INFORMATION: u64 = 0x10;
pub const ATTRIBUTE_LIST: u64 = 0x20;
pub const FILE_NAME: u64 = 0x30;
pub const VOLUME_NAME: u64 = 0x60;
pub const VOLUME_INFORMATION: u64 = 0x70;
pub const DATA: u64 = 0x80;
pub const INDEX_ROOT: u64 = 0x90;
pub const INDEX_ALLOCATION: u64 = 0xa0;
pub const INDEX_BITMAP: u64 = 0xb0;
pub const REPARSE_POINT: u64 = 0xc0;
pub const END: u64 = 0xffff_ffff;
pub const TYPE_NAMES: &[(u64, &str)] = &[
    (STANDARD_INFORMATION, "$STANDARD_INFORMATION"),
    (ATTRIBUTE_LIST, "$ATTRIBUTE_LIST"),
    (FILE_NAME, "$FILE_NAME"),
    (0x40, "$OBJECT_ID"),
    (0x50, "$SECURITY_DESCRIPTOR"),
    (VOLUME_NAME, "$VOLUME_NAME"),
    (VOLUME_INFORMATION, "$VOLUME_INFORMATION"),
    (DATA, "$DATA"),
    (INDEX_ROOT, "$INDEX_ROOT"),
    (INDEX_ALLOCATION, "$INDEX_ALLOCATION"),
    (INDEX_BITMAP, "$BITMAP"),
    (REPARSE_POINT, "$REPARSE_POINT"),
    (0xd0, "$EA_INFORMATION"),
    (0xe0, "$EA"),
    (0x100, "$LOGGED_UTILITY_STREAM"),
];
/// The name of the attributes that make up a directory.
pub const DIRECTORY_INDEX: &[u8] = b"$I30";

pub const IN_USE: u64 = 1;
pub const IS_DIRECTORY: u64 = 2;
const RECORD_FLAGS: &[(u64, &str)] =
    &[(IN_USE, "in_use"), (IS_DIRECTORY, "directory"), (4, "in_extend"), (8, "view_index")];
pub const COMPRESSION: u64 = 0xff;
pub const ENCRYPTED: u64 = 0x4000;
const ATTRIBUTE_FLAGS: &[(u64, &str)] =
    &[(1, "compressed"), (ENCRYPTED, "encrypted"), (0x8000, "sparse")];
pub const HAS_CHILD: u64 = 1;
pub const IS_LAST: u64 = 2;
const ENTRY_FLAGS: &[(u64, &str)] = &[(HAS_CHILD, "has_child"), (IS_LAST, "last")];
pub const SHORT_NAME: u64 = 2;
const NAME_SPACES: &[(u64, &str)] =
    &[(0, "POSIX"), (1, "Win32"), (SHORT_NAME, "DOS"), (3, "Win32 and DOS")];

record! {
    pub mod boot {
        FORMAT @ 3 "oem_id" Text(8) => "NTFS";
        SECTOR_SIZE @ 11 "bytes_per_sector" Le(2) => "bytes in a sector";
        CLUSTER @ 13 "sectors_per_cluster" Le(1) => "above 128, a power of 2 as a negative byte";
        HIDDEN @ 28 "hidden_sectors" Le(4) => "sectors before it on the disk";
        SECTORS @ 40 "number_of_sectors" Le(8) => "all but the last, which has a copy of this";
        MFT @ 48 "mft_lcn" Le(8) => "the cluster at which the MFT starts";
        MIRROR @ 56 "mftmirr_lcn" Le(8) => "that of a copy of its first records";
        RECORD @ 64 "clusters_per_mft_record" Le(1), Signed => "if negative, bytes as a power of 2";
        INDEX @ 68 "clusters_per_index_record" Le(1), Signed => "the same for a directory's blocks";
        SERIAL @ 72 "volume_serial_number" Le(8), Hex => "tells it from other volumes";
        END @ 510 "end_of_sector_marker" Le(2), Hex => "0xaa55";
    }
}
record! {
    /// A record of the MFT. Its attributes follow. A block of an index starts in the same way.
    pub mod header {
        MAGIC @ 0 "magic" Text(4) => "FILE";
        FIXUPS @ 4 "usa_ofs" Le(2) => "where each sector's last two bytes are kept";
        FIXUP_COUNT @ 6 "usa_count" Le(2) => "its sectors, and 1";
        SEQUENCE @ 16 "sequence_number" Le(2) => "tells it from earlier files here";
        LINKS @ 18 "link_count" Le(2) => "its names, short ones too";
        ATTRIBUTES @ 20 "attrs_offset" Le(2) => "where the first attribute is";
        FLAGS @ 22 "flags" Le(2), Flags(RECORD_FLAGS) => "what it is";
        USED @ 24 "bytes_in_use" Le(4) => "where the attributes end";
        SIZE @ 28 "bytes_allocated" Le(4) => "bytes in the record";
        BASE @ 32 "base_mft_record" Le(6) => "the record that this one continues";
    }
}
record! {
    pub mod attribute {
        TYPE @ 0 "type" Le(4), Choice(TYPE_NAMES) => "which attribute this is";
        LENGTH @ 4 "length" Le(4) => "bytes to the next one";
        IS_OUTSIDE @ 8 "non_resident" Le(1) => "1 if its value is in clusters";
        NAME_LENGTH @ 9 "name_length" Le(1) => "units of UTF-16 in its name";
        NAME @ 10 "name_offset" Le(2) => "where that is";
        FLAGS @ 12 "attribute_flags" Le(2), Flags(ATTRIBUTE_FLAGS) => "how its value is stored";
    }
}
record! {
    pub mod resident {
        SIZE @ 16 "value_length" Le(4) => "bytes in its value";
        VALUE @ 20 "value_offset" Le(2) => "where that is";
    }
}
record! {
    pub mod outside {
        FIRST @ 16 "lowest_vcn" Le(8) => "the first cluster of the value that it maps";
        LAST @ 24 "highest_vcn" Le(8) => "the last";
        RUNS @ 32 "mapping_pairs_offset" Le(2) => "where its list of runs is";
        UNIT_LOG @ 34 "compression_unit" Le(1) => "clusters compressed together, as a power of 2";
        SIZE @ 48 "data_size" Le(8) => "bytes in its value";
        VALID @ 56 "initialized_size" Le(8) => "bytes written; the rest read as zeros";
    }
}
record! {
    #[allow(dead_code)]
    pub mod standard {
        BORN @ 0 "creation_time" Le(8) => "in tenths of a microsecond since 1601";
        MODIFIED @ 8 "last_data_change_time" Le(8) => "when it was written";
        CHANGED @ 16 "last_mft_change_time" Le(8) => "when the record changed";
        ACCESSED @ 24 "last_access_time" Le(8) => "when it was read";
        FLAGS @ 32 "file_attributes" Le(4), Hex => "such as hidden";
    }
}
record! {
    /// One entry of an attribute list.
    #[allow(dead_code)]
    pub mod listed {
        LENGTH @ 4 "length" Le(2) => "bytes to the next one";
        RECORD @ 16 "mft_reference" Le(6) => "the record that has the attribute";
    }
}
record! {
    /// An entry of a directory. It repeats the file's `$FILE_NAME` from its byte 16 on.
    pub mod entry {
        RECORD @ 0 "indexed_file" Le(6) => "the file's record";
        SEQUENCE @ 6 "sequence_number" Le(2) => "what that record's must be";
        LENGTH @ 8 "length" Le(2) => "bytes to the next; a child's number ends them";
        FLAGS @ 12 "entry_flags" Le(2), Flags(ENTRY_FLAGS) => "its place in the tree";
        PARENT @ 16 "parent_directory" Le(6) => "this directory's record";
        NAME_LENGTH @ 80 "file_name_length" Le(1) => "units of UTF-16 in the name";
        NAME_SPACE @ 81 "file_name_type" Le(1), Choice(NAME_SPACES) => "whom the name is for";
        NAME @ 82 "file_name" Bytes(0) => "the file's name";
    }
}
