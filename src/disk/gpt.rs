//! The GUID partition table: a header in sector 1 and an array of entries, both checksummed and
//! both repeated at the end of the disk.

use super::Disk;
use super::partition::{Partition, Scheme, Table};
use crate::base::record::Record;
use crate::base::{MIB, Result, is_zero, text};

const SIGNATURE: &[u8] = b"EFI PART";
/// Nothing records the sector size; the header is in sector 1, whichever it is.
const SECTOR_SIZES: [u64; 2] = [512, 4096];
const LEGACY_BOOTABLE: u64 = 4;
const TYPES: &[(&str, &str)] = &[
    ("0fc63daf-8483-4772-8e79-3d69d8477de4", "Linux"),
    ("4f68bce3-e8cd-4db1-96e7-fbcaf984b709", "Linux root"),
    ("b921b045-1df0-41c3-af44-4c6f280d3fae", "Linux root"),
    ("bc13c2ff-59e6-4262-a352-b275fd6f7172", "Linux boot"),
    ("933ac7e1-2eb4-4f13-b844-0e14e2aef915", "Linux home"),
    ("0657fd6d-a4ab-43c4-84e5-0933c84b4f4f", "Linux swap"),
    ("e6d6d379-f507-44c2-a23c-238f2a3df928", "Linux LVM"),
    ("c12a7328-f81f-11d2-ba4b-00a0c93ec93b", "EFI system"),
    ("21686148-6449-6e6f-744e-656564454649", "BIOS boot"),
    ("ebd0a0a2-b9e5-4433-87c0-68b6b72699c7", "Microsoft data"),
];

record! {
    mod header {
        MAGIC @ 0 "signature" Text(8) => "marks a GPT";
        REVISION @ 8 "revision" Le(4), Hex => "of the format";
        SIZE @ 12 "header_size" Le(4) => "bytes in this header";
        CHECKSUM @ 16 "header_crc" Le(4), Hex => "CRC-32 of this header";
        OWN_SECTOR @ 24 "my_lba" Le(8) => "sector of this header";
        OTHER_SECTOR @ 32 "alternate_lba" Le(8) => "sector of the other copy";
        FIRST_USABLE @ 40 "first_usable" Le(8) => "first sector for partitions";
        LAST_USABLE @ 48 "last_usable" Le(8) => "last sector for partitions";
        GUID @ 56 "disk_guid" Guid => "names the disk";
        ENTRIES_SECTOR @ 72 "entries_lba" Le(8) => "sector of the entries";
        ENTRIES @ 80 "entry_count" Le(4) => "entries, used or not";
        ENTRY_SIZE @ 84 "entry_size" Le(4) => "bytes in an entry";
        ENTRIES_CHECKSUM @ 88 "entries_crc" Le(4), Hex => "CRC-32 of the entries";
    }
}
record! {
    mod entry {
        TYPE @ 0 "type_guid" Guid => "what it is meant to hold";
        GUID @ 16 "guid" Guid => "names the partition";
        FIRST @ 32 "first_lba" Le(8) => "first sector";
        LAST @ 40 "last_lba" Le(8) => "last sector, inclusive";
        ATTRIBUTES @ 48 "attributes" Le(8), Hex => "flags";
        NAME @ 56 "name" Bytes(72) => "a label, in UTF-16";
    }
}

pub fn read(disk: &Disk) -> Result<Table> {
    let mut first_fault = None;
    for sector_size in SECTOR_SIZES {
        let fault = match read_copy(disk, sector_size, 1) {
            Ok(table) => return Ok(table),
            Err(fault) => fault,
        };
        // A disk that was enlarged has its backup where the primary says, not at the end.
        let named = header::OTHER_SECTOR.get(&disk.read_up_to(sector_size, sector_size)?);
        for sector in [(disk.size() / sector_size).saturating_sub(1), named] {
            if let Ok(mut table) = read_copy(disk, sector_size, sector) {
                table.notices.push(format!("using the backup GPT ({fault})").into());
                return Ok(table);
            }
        }
        first_fault.get_or_insert(fault);
    }
    let fault = first_fault.map(|fault| fault.to_string()).unwrap_or_default();
    bail!(Invalid, "both copies of the GPT are unusable ({fault}); --offset opens a file system")
}

/// The first copy, if it is sound.
pub fn read_primary(disk: &Disk) -> Option<Table> {
    SECTOR_SIZES.into_iter().find_map(|sector_size| read_copy(disk, sector_size, 1).ok())
}

fn read_copy(disk: &Disk, sector_size: u64, sector: u64) -> Result<Table> {
    let mut bytes = disk.read_up_to(sector.saturating_mul(sector_size), sector_size)?;
    ensure!(bytes.starts_with(SIGNATURE), Corrupt, "sector {sector} holds no GPT header");
    let size = header::SIZE.get(&bytes) as usize;
    let sane = (header::ENTRIES_CHECKSUM.end()..=bytes.len()).contains(&size);
    ensure!(sane, Corrupt, "the GPT header claims {size} bytes");
    bytes.truncate(size);
    let mut summed = bytes.clone();
    header::CHECKSUM.set(&mut summed, 0);
    let intact = u64::from(crc32fast::hash(&summed)) == header::CHECKSUM.get(&bytes);
    ensure!(intact, Corrupt, "the GPT header fails its checksum");
    ensure!(header::OWN_SECTOR.get(&bytes) == sector, Corrupt, "the GPT header is misplaced");

    let (count, each) = (header::ENTRIES.get(&bytes), header::ENTRY_SIZE.get(&bytes));
    let sane = each >= 128 && each.is_power_of_two() && count * each <= 4 * MIB;
    ensure!(sane, Corrupt, "the GPT claims {count} entries of {each} bytes");
    let start = header::ENTRIES_SECTOR.get(&bytes).saturating_mul(sector_size);
    let mut entries = vec![0; (count * each) as usize];
    disk.read(start, &mut entries)?;
    let intact = u64::from(crc32fast::hash(&entries)) == header::ENTRIES_CHECKSUM.get(&bytes);
    ensure!(intact, Corrupt, "the GPT entries fail their checksum");

    let usable = header::FIRST_USABLE.get(&bytes)..=header::LAST_USABLE.get(&bytes).min(1 << 48);
    let (table_bytes, backup) =
        (count * each, sector.max(header::OTHER_SECTOR.get(&bytes)).saturating_mul(sector_size));
    let record =
        Record::new("GPT header", &bytes, header::FIELDS).at((sector * sector_size) as usize);
    let mut table = Table {
        scheme: Scheme::Gpt,
        sector_size,
        header: Some(record),
        own_bytes: vec![
            0..2 * sector_size + table_bytes,
            backup.saturating_sub(table_bytes)..backup.saturating_add(sector_size),
            start..start + table_bytes,
        ],
        partitions: Vec::new(),
        hides_a_gpt: false,
        notices: Vec::new(),
    };
    let mut stray = Vec::new();
    for (index, bytes) in entries.chunks(each as usize).enumerate() {
        let (number, first, last) = (index + 1, entry::FIRST.get(bytes), entry::LAST.get(bytes));
        if is_zero(entry::TYPE.bytes(bytes)) {
            continue;
        }
        if first <= last && usable.contains(&first) && usable.contains(&last) {
            let at = start + index as u64 * each;
            table.partitions.push(partition(number, &bytes[..entry::NAME.end()], at, sector_size));
        } else {
            stray.push(number);
        }
    }
    if let [first, rest @ ..] = &stray[..] {
        let more =
            if rest.is_empty() { String::new() } else { format!(", like {} more", rest.len()) };
        table
            .notices
            .push(format!("GPT entry {first} lies outside the usable sectors{more}").into());
    }
    Ok(table)
}

fn partition(number: usize, bytes: &[u8], at: u64, sector_size: u64) -> Partition {
    let type_code = text::uuid(&text::swap_guid(entry::TYPE.bytes(bytes)));
    let units =
        entry::NAME.bytes(bytes).chunks(2).map(|pair| u16::from_le_bytes([pair[0], pair[1]]));
    let (first, last) = (entry::FIRST.get(bytes), entry::LAST.get(bytes));
    Partition {
        number: number as u32,
        start: first * sector_size,
        length: (last - first + 1) * sector_size,
        type_name: TYPES.iter().find(|(guid, _)| *guid == type_code).map_or("", |(_, name)| name),
        type_code,
        label: String::from_utf16_lossy(&units.take_while(|unit| *unit != 0).collect::<Vec<_>>())
            .into_bytes(),
        bootable: entry::ATTRIBUTES.get(bytes) & LEGACY_BOOTABLE != 0,
        extended: false,
        entry: Record::new(
            crate::base::record::Title::Numbered("partition", number as u64),
            bytes,
            entry::FIELDS,
        )
        .at(at as usize),
    }
}
