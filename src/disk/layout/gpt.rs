//! The GUID partition table: a header in sector 1 and an array of entries, both checksummed and
//! both repeated at the end of the disk.

use super::partition::{Partition, Scheme, Table};
use crate::base::crc::crc32;
use crate::base::device::Device;
use crate::base::record::{Record, Title};
use crate::base::{Advice, ByteOffset, Error, MIB, Result, is_zero, text};

pub(super) const SIGNATURE: &[u8] = b"EFI PART";
/// Nothing records the sector size; the header is in sector 1, whichever it is.
const SECTOR_SIZES: [u64; 2] = [512, 4096];
pub(super) const PRIMARY_SECTOR: u64 = 1;
pub(super) const LEGACY_BOOTABLE: u64 = 4;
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
    pub(super) mod header {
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
    pub(super) mod entry {
        TYPE @ 0 "type_guid" Guid => "what it is meant to hold";
        GUID @ 16 "guid" Guid => "names the partition";
        FIRST @ 32 "first_lba" Le(8) => "first sector";
        LAST @ 40 "last_lba" Le(8) => "last sector, inclusive";
        ATTRIBUTES @ 48 "attributes" Le(8), Hex => "flags";
        NAME @ 56 "name" Bytes(72) => "a label, in UTF-16";
    }
}

errors! {
    enum Fault {
        Invalid Unusable { why: Error } [Advice::UseOffset]
            => "both copies of the GPT are unusable ({why})";
        Corrupt NoHeader { sector: u64 } => "sector {sector} holds no GPT header";
        Corrupt HeaderSize { size: usize } => "the GPT header claims {size} bytes";
        Corrupt HeaderChecksum => "the GPT header fails its checksum";
        Corrupt Misplaced => "the GPT header is misplaced";
        Corrupt EntrySize { count: u64, size: u64 }
            => "the GPT claims {count} entries of {size} bytes";
        Corrupt EntriesChecksum => "the GPT entries fail their checksum";
    }
}
messages! {
    enum Notice {
        UsingBackup { why: Error } => "using the backup GPT ({why})";
        Stray { number: u32 } => "GPT entry {number} lies outside the usable sectors";
        Strays { number: u32, others: usize }
            => "GPT entry {number} lies outside the usable sectors, like {others} more";
    }
}

/// Whichever copy is sound.
pub fn read(disk: &dyn Device) -> Result<Table> {
    let mut first_fault = None;
    for sector_size in SECTOR_SIZES {
        let why = match read_copy(disk, sector_size, PRIMARY_SECTOR) {
            Ok(table) => return Ok(table),
            Err(why) => why,
        };
        if let Some(mut table) = read_backup(disk, sector_size)? {
            table.notices.push(Notice::UsingBackup { why }.into());
            return Ok(table);
        }
        first_fault.get_or_insert(why);
    }

    let why = first_fault.unwrap_or(Fault::NoHeader { sector: PRIMARY_SECTOR }.into());
    bail!(Fault::Unusable { why })
}

/// The first copy, if it is sound.
pub fn read_primary(disk: &dyn Device) -> Option<Table> {
    SECTOR_SIZES.into_iter().find_map(|size| read_copy(disk, size, PRIMARY_SECTOR).ok())
}

/// The second copy. A disk that was enlarged has it where the primary says, not at the end.
fn read_backup(disk: &dyn Device, sector_size: u64) -> Result<Option<Table>> {
    let primary = disk.read_up_to(ByteOffset(PRIMARY_SECTOR * sector_size), sector_size)?;
    let last_sector = (disk.size() / sector_size).saturating_sub(1);
    for sector in [last_sector, header::OTHER_SECTOR.get(&primary)] {
        if let Ok(table) = read_copy(disk, sector_size, sector) {
            return Ok(Some(table));
        }
    }
    Ok(None)
}

/// The copy whose header is in `sector`.
pub(super) fn read_copy(disk: &dyn Device, sector_size: u64, sector: u64) -> Result<Table> {
    let header = read_header(disk, sector_size, sector)?;
    let start = ByteOffset(header::ENTRIES_SECTOR.get(&header).saturating_mul(sector_size));
    let entries = read_entries(disk, &header, start)?;

    let mut table = Table::new(Scheme::Gpt, sector_size);
    let record = Record::new("GPT header", &header, header::FIELDS);
    table.header = Some(record.at_byte(sector * sector_size));

    let length = entries.len() as u64;
    let backup = sector.max(header::OTHER_SECTOR.get(&header)).saturating_mul(sector_size);
    table.own_bytes = vec![
        0..2 * sector_size + length,
        backup.saturating_sub(length)..backup.saturating_add(sector_size),
        start.0..(start + length).0,
    ];

    add_partitions(&mut table, &header, &entries, start);
    Ok(table)
}

fn read_header(disk: &dyn Device, sector_size: u64, sector: u64) -> Result<Vec<u8>> {
    let mut header =
        disk.read_up_to(ByteOffset(sector.saturating_mul(sector_size)), sector_size)?;
    ensure!(header.starts_with(SIGNATURE), Fault::NoHeader { sector });

    let size = header::SIZE.get(&header) as usize;
    let is_sane = (header::ENTRIES_CHECKSUM.end()..=header.len()).contains(&size);
    ensure!(is_sane, Fault::HeaderSize { size });
    header.truncate(size);

    // The checksum is taken with its own field as zero.
    let mut summed = header.clone();
    header::CHECKSUM.set(&mut summed, 0);
    ensure!(checksum(&summed) == header::CHECKSUM.get(&header), Fault::HeaderChecksum);
    ensure!(header::OWN_SECTOR.get(&header) == sector, Fault::Misplaced);
    Ok(header)
}

pub(super) fn read_entries(disk: &dyn Device, header: &[u8], start: ByteOffset) -> Result<Vec<u8>> {
    let count = header::ENTRIES.get(header);
    let size = header::ENTRY_SIZE.get(header);
    let is_sane = size >= 128 && size.is_power_of_two() && count * size <= 4 * MIB;
    ensure!(is_sane, Fault::EntrySize { count, size });

    let mut entries = vec![0; (count * size) as usize];
    disk.read(start, &mut entries)?;
    ensure!(checksum(&entries) == header::ENTRIES_CHECKSUM.get(header), Fault::EntriesChecksum);
    Ok(entries)
}

pub(super) fn checksum(bytes: &[u8]) -> u64 {
    crc32(bytes).into()
}

/// Adds each entry that is in use and lies where partitions may. The entries are at `start`.
fn add_partitions(table: &mut Table, header: &[u8], entries: &[u8], start: ByteOffset) {
    let usable = header::FIRST_USABLE.get(header)..=header::LAST_USABLE.get(header).min(1 << 48);
    let size = header::ENTRY_SIZE.get(header);

    let mut strays = Vec::new();
    for (number, bytes) in (1..).zip(entries.chunks(size as usize)) {
        if is_zero(entry::TYPE.bytes(bytes)) {
            continue;
        }
        let first = entry::FIRST.get(bytes);
        let last = entry::LAST.get(bytes);
        if first <= last && usable.contains(&first) && usable.contains(&last) {
            let at = start + u64::from(number - 1) * size;
            table.partitions.push(partition(number, bytes, at, table.sector_size));
        } else {
            strays.push(number);
        }
    }

    match strays[..] {
        [] => {}
        [number] => table.notices.push(Notice::Stray { number }.into()),
        [number, ..] => {
            table.notices.push(Notice::Strays { number, others: strays.len() - 1 }.into());
        }
    }
}

/// The partition whose entry is these bytes, found at `at`.
fn partition(number: u32, bytes: &[u8], at: ByteOffset, sector_size: u64) -> Partition {
    let type_code = text::uuid(&text::swap_guid(entry::TYPE.bytes(bytes)));
    let first = entry::FIRST.get(bytes);
    let last = entry::LAST.get(bytes);
    let title = Title::Numbered("partition", number.into());

    Partition {
        number,
        start: first * sector_size,
        length: (last - first + 1) * sector_size,
        type_name: TYPES.iter().find(|(guid, _)| *guid == type_code).map_or("", |(_, name)| name),
        type_code,
        uuid: text::uuid(&text::swap_guid(entry::GUID.bytes(bytes))),
        label: from_utf16(entry::NAME.bytes(bytes)).into_bytes(),
        bootable: entry::ATTRIBUTES.get(bytes) & LEGACY_BOOTABLE != 0,
        extended: false,
        entry: Record::new(title, &bytes[..entry::NAME.end()], entry::FIELDS).at_byte(at.0),
    }
}

/// Little-endian UTF-16, up to its first zero.
fn from_utf16(bytes: &[u8]) -> String {
    let units = bytes.chunks_exact(2).map(|pair| u16::from_le_bytes([pair[0], pair[1]]));
    let units: Vec<u16> = units.take_while(|unit| *unit != 0).collect();
    String::from_utf16_lossy(&units)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::disk::Memory;

    /// A disk of 64 sectors. Its first entry is sound, and its second runs past the usable sectors.
    fn disk() -> Memory {
        let mut entries = [0; 256];
        for (bytes, last) in entries.chunks_mut(128).zip([19, 63]) {
            entry::TYPE.set_bytes(bytes, &[1]);
            entry::FIRST.set(bytes, 10);
            entry::LAST.set(bytes, last);
            entry::NAME.set_bytes(bytes, b"h\0i\0");
        }

        let mut bytes = vec![0; 64 * 512];
        for (sector, entries_sector) in [(1, 2), (63, 62)] {
            bytes[entries_sector * 512..][..256].copy_from_slice(&entries);
            let header = &mut bytes[sector * 512..][..92];
            header::MAGIC.set_bytes(header, SIGNATURE);
            header::SIZE.set(header, 92);
            header::OWN_SECTOR.set(header, sector as u64);
            header::LAST_USABLE.set(header, 61);
            header::ENTRIES_SECTOR.set(header, entries_sector as u64);
            header::ENTRIES.set(header, 2);
            header::ENTRY_SIZE.set(header, 128);
            header::ENTRIES_CHECKSUM.set(header, checksum(&entries));
            header::CHECKSUM.set(header, checksum(header));
        }
        Memory::new(bytes)
    }

    #[test]
    fn entries_become_partitions_unless_they_stray() {
        let table = read(&disk()).unwrap();
        assert_eq!(table.partitions.len(), 1);
        assert_eq!(table.partitions[0].bytes(), 10 * 512..20 * 512);
        assert_eq!(table.partitions[0].label, b"hi");
        assert_eq!(table.notices[0].to_string(), "GPT entry 2 lies outside the usable sectors");
    }

    #[test]
    fn the_backup_stands_in_for_a_damaged_primary() {
        let disk = disk();
        disk.write_unreferenced(ByteOffset(2 * 512), &[9]).unwrap();
        assert!(read_primary(&disk).is_none());
        assert_eq!(read(&disk).unwrap().header.unwrap().start(), 63 * 512);

        disk.write_unreferenced(ByteOffset(63 * 512), &[9]).unwrap();
        assert_eq!(
            read(&disk).err().unwrap().to_string(),
            "both copies of the GPT are unusable (corrupt: the GPT entries fail their checksum)"
        );
    }
}
