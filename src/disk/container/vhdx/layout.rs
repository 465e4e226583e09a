//! The records of a VHDX, as Microsoft's [MS-VHDX] describes them. All are little-endian.

use crate::base::crc::{crc32c, crc32c_append};
use crate::base::record::Field;
use crate::base::{KIB, text};

pub const MAGIC: &[u8] = b"vhdxfile";
pub const HEADER_SIGNATURE: &[u8] = b"head";
pub const REGIONS_SIGNATURE: &[u8] = b"regi";
pub const METADATA_SIGNATURE: &[u8] = b"metadata";

/// Where the two headers are, and the two region tables.
pub const HEADERS: [u64; 2] = [64 * KIB, 128 * KIB];
pub const REGION_TABLES: [u64; 2] = [192 * KIB, 256 * KIB];
pub const HEADER_SIZE: u64 = 4 * KIB;
/// Bytes in a region table or the metadata table, and in each entry of either.
pub const TABLE_SIZE: u64 = 64 * KIB;
pub const ENTRY_SIZE: usize = 32;
pub const MOST_ENTRIES: u64 = 2047;
/// Where the first entry of each table is.
pub const FIRST_REGION: usize = 16;
pub const FIRST_ITEM: usize = 32;

/// A chunk is the part of the disk that one sector bitmap, of 1 MiB, describes.
pub const SECTORS_IN_CHUNK: u64 = 1 << 23;
pub const BAT_ENTRY_SIZE: u64 = 8;

/// Regions and metadata items are named by GUIDs, written here as the specification prints them.
pub mod id {
    pub const BAT: u128 = 0x2dc27766_f623_4200_9d64_115e9bfd4a08;
    pub const METADATA: u128 = 0x8b7ca206_4790_4b9a_b8fe_575f050f886e;

    pub const PARAMETERS: u128 = 0xcaa16737_fa36_4d43_b3b6_33f0aa44e76b;
    pub const DISK_SIZE: u128 = 0x2fa54224_cd1b_4876_b211_5dbed83bf4b8;
    pub const DISK_ID: u128 = 0xbeca12ab_b2e6_4523_93ef_c309e000c746;
    pub const LOGICAL_SECTOR: u128 = 0x8141bf1d_a96f_4709_ba47_f233a8faab5f;
    pub const PHYSICAL_SECTOR: u128 = 0xcda348c7_445d_4471_9cc9_e9885251c556;
    pub const PARENT_LOCATOR: u128 = 0xa8d35f2d_b30b_454d_abf7_d3d84834ab0c;

    pub const VHDX_LOCATOR: u128 = 0xb04aefb7_d19e_4a81_b789_25b8e9445913;
}

/// What the low three bits of a BAT entry say of its block.
pub mod state {
    pub const MASK: u64 = 7;
    pub const NOT_PRESENT: u64 = 0;
    pub const UNDEFINED: u64 = 1;
    pub const ZERO: u64 = 2;
    pub const UNMAPPED: u64 = 3;
    /// What version 0.95 of the specification had for that.
    pub const OLD_UNMAPPED: u64 = 5;
    pub const PRESENT: u64 = 6;
    pub const PARTLY_PRESENT: u64 = 7;
}

pub const KEEPS_BLOCKS: u64 = 1;
pub const HAS_PARENT: u64 = 2;
const FILE_FLAGS: &[(u64, &str)] = &[(KEEPS_BLOCKS, "fixed"), (HAS_PARENT, "has_parent")];

/// The flags of a metadata item.
pub const IS_USERS: u64 = 1;
pub const IS_OF_DISK: u64 = 2;
pub const IS_REQUIRED: u64 = 4;

record! {
    pub mod identifier {
        SIGNATURE @ 0 "signature" Text(8) => "marks a VHDX";
    }
}
record! {
    pub mod header {
        SIGNATURE @ 0 "header_signature" Text(4) => "marks a header";
        CHECKSUM @ 4 "header_checksum" Le(4), Hex => "CRC-32C of its 4 KiB";
        SEQUENCE @ 8 "sequence_number" Le(8) => "the header with the higher one is current";
        FILE_WRITE @ 16 "file_write_guid" Guid => "changes when the file is written";
        DATA_WRITE @ 32 "data_write_guid" Guid => "changes when the disk is written";
        LOG_GUID @ 48 "log_guid" Guid => "marks the log's live entries; zero if none";
        LOG_VERSION @ 64 "log_version" Le(2) => "of the log's format";
        VERSION @ 66 "version" Le(2) => "of the format";
        LOG_LENGTH @ 68 "log_length" Le(4) => "bytes in the log";
        LOG_OFFSET @ 72 "log_offset" Le(8) => "where the log is";
    }
}
record! {
    /// The header that is not current, under names of its own.
    pub mod other_header {
        CHECKSUM @ 4 "other_checksum" Le(4), Hex => "CRC-32C of the other header";
        SEQUENCE @ 8 "other_sequence" Le(8) => "its sequence number";
    }
}
record! {
    pub mod regions {
        SIGNATURE @ 0 "regions_signature" Text(4) => "marks a region table";
        CHECKSUM @ 4 "regions_checksum" Le(4), Hex => "CRC-32C of its 64 KiB";
        COUNT @ 8 "region_count" Le(4) => "entries in the table";
    }
}
record! {
    pub mod other_regions {
        CHECKSUM @ 4 "other_regions_checksum" Le(4), Hex => "CRC-32C of the other table";
    }
}
record! {
    pub mod region {
        ID @ 0 "guid" Guid => "which region this is";
        OFFSET @ 16 "file_offset" Le(8) => "where it is";
        LENGTH @ 24 "length" Le(4) => "bytes in it";
        REQUIRED @ 28 "required" Le(4) => "1 if a reader must understand it";
    }
}
record! {
    /// The two entries of the region table that every VHDX has, under names of their own.
    pub mod bat_region {
        OFFSET @ 16 "bat_offset" Le(8) => "where the block allocation table is";
        LENGTH @ 24 "bat_length" Le(4) => "bytes set aside for it";
    }
}
record! {
    pub mod metadata_region {
        OFFSET @ 16 "metadata_offset" Le(8) => "where the metadata is";
        LENGTH @ 24 "metadata_length" Le(4) => "bytes set aside for it";
    }
}
record! {
    pub mod metadata {
        SIGNATURE @ 0 "metadata_signature" Text(8) => "marks the metadata table";
        COUNT @ 10 "item_count" Le(2) => "entries in the table";
    }
}
record! {
    pub mod item {
        ID @ 0 "item_id" Guid => "which item this is";
        OFFSET @ 16 "offset" Le(4) => "where it is, within the metadata region";
        LENGTH @ 20 "length" Le(4) => "bytes in it";
        FLAGS @ 24 "flags" Le(4), Hex => "whose it is, and whether a reader must understand it";
    }
}
record! {
    /// The five items that every VHDX has, put end to end.
    pub mod settings {
        BLOCK_SIZE @ 0 "block_size" Le(4) => "bytes in a block";
        FLAGS @ 4 "flags" Le(4), Flags(FILE_FLAGS) => "how blocks are allocated";
        SIZE @ 8 "disk_size" Le(8) => "bytes in the virtual disk";
        DISK_ID @ 16 "disk_id" Guid => "names this disk";
        LOGICAL_SECTOR @ 32 "logical_sector_size" Le(4) => "bytes in a sector, as addressed";
        PHYSICAL_SECTOR @ 36 "physical_sector_size" Le(4) => "bytes in a sector, as stored";
    }
}
record! {
    pub mod bat {
        ENTRY @ 0 "block allocation table" Le(8) => "a block's state, and its place in MiB";
    }
}
record! {
    pub mod bitmap {
        WORD @ 0 "sector bitmap" Le(8) => "which of 64 sectors are in this file";
    }
}

/// One of the items that make up `settings`.
pub struct Setting {
    pub id: u128,
    pub name: &'static str,
    pub length: u64,
}

pub const SETTINGS: [Setting; 5] = [
    Setting { id: id::PARAMETERS, name: "file parameters", length: 8 },
    Setting { id: id::DISK_SIZE, name: "disk size", length: 8 },
    Setting { id: id::DISK_ID, name: "disk ID", length: 16 },
    Setting { id: id::LOGICAL_SECTOR, name: "logical sector size", length: 4 },
    Setting { id: id::PHYSICAL_SECTOR, name: "physical sector size", length: 4 },
];

pub fn guid(field: Field, record: &[u8]) -> u128 {
    u128::from_be_bytes(text::swap_guid(field.bytes(record)))
}

pub fn set_guid(field: Field, record: &mut [u8], guid: u128) {
    field.set_bytes(record, &text::swap_guid(&guid.to_be_bytes()));
}

pub fn guid_text(guid: u128) -> String {
    text::uuid(&guid.to_be_bytes())
}

/// Headers, region tables and log entries all keep their checksum in the same place, and count it
/// as zero.
fn checksum(record: &[u8]) -> u64 {
    let before = crc32c(header::SIGNATURE.bytes(record));
    let rest = record.get(header::CHECKSUM.end()..).unwrap_or_default();
    crc32c_append(crc32c_append(before, &[0; 4]), rest).into()
}

pub fn set_checksum(record: &mut [u8]) {
    header::CHECKSUM.set(record, checksum(record));
}

pub fn is_intact(record: &[u8], signature: &[u8]) -> bool {
    record.starts_with(signature) && header::CHECKSUM.get(record) == checksum(record)
}
