//! The records of a sparse VMDK, which are little-endian.

pub const MAGIC: &[u8] = b"KDMV";
/// Of the sparse extents in the snapshots of older ESXi hosts.
pub const ESX_MAGIC: &[u8] = b"COWD";
/// A transfer in text mode would change these.
pub const LINE_ENDS: &[u8] = b"\n \r\n";
/// In place of the directory's sector: the footer has it.
pub const DIRECTORY_AT_END: u64 = u64::MAX;

pub const HAS_LINE_ENDS: u64 = 1;
pub const HAS_ZERO_GRAINS: u64 = 4;
pub const COMPRESSED: u64 = 1 << 16;
pub const HAS_MARKERS: u64 = 1 << 17;
const FLAG_NAMES: &[(u64, &str)] = &[
    (HAS_LINE_ENDS, "newline_test"),
    (2, "redundant_tables"),
    (HAS_ZERO_GRAINS, "zero_grains"),
    (COMPRESSED, "compressed"),
    (HAS_MARKERS, "markers"),
];
const CODECS: &[(u64, &str)] = &[(0, "none"), (1, "deflate")];

record! {
    pub mod header {
        SIGNATURE @ 0 "magic" Text(4) => "marks a sparse extent";
        VERSION @ 4 "version" Le(4) => "1 to 3";
        FLAGS @ 8 "flags" Le(4), Flags(FLAG_NAMES) => "how grains are stored";
        CAPACITY @ 12 "capacity" Le(8) => "sectors in the virtual disk";
        GRAIN @ 20 "grain_size" Le(8) => "sectors in a grain";
        DESCRIPTOR @ 28 "descriptor" Le(8) => "sector of the text descriptor";
        DESCRIPTOR_SIZE @ 36 "descriptor_size" Le(8) => "its sectors";
        TABLE_ENTRIES @ 44 "table_entries" Le(4) => "entries in a grain table";
        SPARE_DIRECTORY @ 48 "spare_directory" Le(8) => "sector of the second directory";
        DIRECTORY @ 56 "directory" Le(8) => "sector of the grain directory";
        OVERHEAD @ 64 "overhead" Le(8) => "sectors before the first grain";
        UNCLEAN @ 72 "unclean" Le(1) => "1 while in use";
        LINE_TEST @ 73 "line_ends" Bytes(4) => "shows a text-mode transfer";
        ALGORITHM @ 77 "compression" Le(2), Choice(CODECS) => "of grains";
    }
}
record! {
    pub mod table {
        ENTRIES @ 0 "grain table" Array(0, 4) => "sector numbers";
    }
}
record! {
    pub mod marker {
        GUEST_SECTOR @ 0 "grain marker" Le(8) => "which grain follows";
        LENGTH @ 8 "grain length" Le(4) => "its compressed bytes";
    }
}
