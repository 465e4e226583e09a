//! The records of a VDI, which are little-endian.

pub const SIGNATURE: u64 = 0xbeda_107f;
/// The header's size is counted from here, after the banner, the signature and the version.
pub const HEADER_START: u64 = 0x48;
/// The header's size without the second drive geometry.
pub const LEAST_HEADER_SIZE: u64 = 384;

/// A map entry for a block that was never written here.
pub const UNALLOCATED: u64 = 0xffff_ffff;
/// A map entry for a block that is all zeros, whatever a parent has.
pub const ZEROED: u64 = 0xffff_fffe;

pub const TYPE_DYNAMIC: u64 = 1;
pub const TYPE_FIXED: u64 = 2;
pub const TYPE_UNDO: u64 = 3;
pub const TYPE_DIFFERENCING: u64 = 4;
const TYPES: &[(u64, &str)] = &[
    (TYPE_DYNAMIC, "dynamic"),
    (TYPE_FIXED, "fixed"),
    (TYPE_UNDO, "undo"),
    (TYPE_DIFFERENCING, "differencing"),
];

record! {
    pub mod header {
        BANNER @ 0x000 "banner" Text(64) => "says who wrote it; ignored";
        MAGIC @ 0x040 "signature" Le(4), Hex => "marks a VDI";
        VERSION @ 0x044 "version" Le(4), Hex => "major and minor, 16 bits each";
        HEADER_SIZE @ 0x048 "header_size" Le(4) => "bytes of header from here";
        TYPE @ 0x04c "image_type" Le(4), Choice(TYPES) => "how blocks are allocated";
        FLAGS @ 0x050 "flags" Le(4), Hex => "image flags";
        COMMENT @ 0x054 "comment" Text(256) => "free text";
        MAP_OFFSET @ 0x154 "map_offset" Le(4) => "where the block map starts";
        DATA_OFFSET @ 0x158 "data_offset" Le(4) => "where slot 0 starts";
        CYLINDERS @ 0x15c "cylinders" Le(4) => "of the drive; 0 if not given";
        HEADS @ 0x160 "heads" Le(4) => "tracks in a cylinder";
        SECTORS @ 0x164 "sectors" Le(4) => "sectors in a track";
        SECTOR_SIZE @ 0x168 "sector_size" Le(4) => "bytes in a sector";
        DISK_SIZE @ 0x170 "disk_size" Le(8) => "bytes in the virtual disk";
        BLOCK_SIZE @ 0x178 "block_size" Le(4) => "bytes in a block";
        EXTRA @ 0x17c "block_extra" Le(4) => "bytes before each block";
        BLOCKS @ 0x180 "block_count" Le(4) => "entries in the map";
        ALLOCATED @ 0x184 "allocated" Le(4) => "slots in the file";
        UUID @ 0x188 "uuid" Guid => "names this image";
        MODIFIED @ 0x198 "modify_uuid" Guid => "names its contents";
        PARENT @ 0x1a8 "parent_uuid" Guid => "the image below a snapshot";
        PARENT_MODIFIED @ 0x1b8 "parent_modify" Guid => "its contents at that time";
    }
}
record! {
    /// The parts of the header that describe the drive to a virtual machine's BIOS.
    pub mod hardware {
        LEGACY_GEOMETRY @ 0x15c "legacy_geometry" Bytes(12) => "cylinders, heads and sectors";
        GEOMETRY @ 0x1c8 "geometry" Bytes(16) => "the same, and the sector size";
    }
}
record! {
    pub mod map {
        ENTRIES @ 0 "block map" Array(0, 4), Slots => "the slot of each block";
    }
}

/// Whether a file that starts with these bytes is a VDI.
pub fn has_signature(start: &[u8]) -> bool {
    header::MAGIC.get(start) == SIGNATURE
}
