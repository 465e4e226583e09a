//! The PC partition table: four entries at the end of sector 0. An extended partition holds a
//! linked list of further tables, each with one logical partition and a link to the next.

use super::partition::{Partition, Scheme, Table};
use super::{Disk, SECTOR, foreign};
use crate::base::Result;
use crate::base::record::Record;

const TABLE: usize = 446;
const ENTRY_SIZE: usize = 16;
const DISK_ID: usize = 440;
const BOOT_SIGNATURE: [u8; 2] = [0x55, 0xaa];
const ACTIVE: u64 = 0x80;
const LINUX: u64 = 0x83;
const PROTECTIVE: u64 = 0xee;
const MOST_LOGICAL: usize = 250;
const TYPES: &[(u64, &str)] = &[
    (0x01, "FAT12"),
    (0x04, "FAT16"),
    (0x05, "extended"),
    (0x06, "FAT16"),
    (0x07, "NTFS or exFAT"),
    (0x0b, "FAT32"),
    (0x0c, "FAT32"),
    (0x0e, "FAT16"),
    (0x0f, "extended"),
    (0x82, "Linux swap"),
    (LINUX, "Linux"),
    (0x85, "extended"),
    (0x8e, "Linux LVM"),
    (0xa5, "FreeBSD"),
    (0xef, "EFI system"),
    (0xfd, "Linux RAID"),
];

record! {
    mod entry {
        STATUS @ 0 "status" Le(1), Hex => "0x80 if bootable";
        FIRST_CHS @ 1 "first_chs" Bytes(3) => "start as head, sector, cylinder";
        TYPE @ 4 "type" Le(1), Choice(TYPES) => "what it is meant to hold";
        LAST_CHS @ 5 "last_chs" Bytes(3) => "end as head, sector, cylinder";
        START @ 8 "start" Le(4) => "first sector";
        SECTORS @ 12 "sectors" Le(4) => "length in sectors";
    }
}

/// The entries in use, each with its index; none without the boot signature.
fn entries(sector: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    let signed = sector.get(510..512) == Some(&BOOT_SIGNATURE);
    let table = if signed { &sector[TABLE..510] } else { &[] };
    table.chunks(ENTRY_SIZE).enumerate().filter(|(_, bytes)| entry::SECTORS.get(bytes) != 0)
}

fn is_extended(bytes: &[u8]) -> bool {
    matches!(entry::TYPE.get(bytes), 0x05 | 0x0f | 0x85)
}

pub fn protects_gpt(sector: &[u8]) -> bool {
    entries(sector)
        .any(|(_, bytes)| entry::TYPE.get(bytes) == PROTECTIVE && entry::START.get(bytes) == 1)
}

/// `table_sector` is where the entry is, which is also what its start counts from.
fn partition(number: usize, table_sector: u64, index: usize, bytes: &[u8], size: u64) -> Partition {
    let code = entry::TYPE.get(bytes);
    let offset = (table_sector * size) as usize + TABLE + index * ENTRY_SIZE;
    Partition {
        number: number as u32,
        start: (table_sector + entry::START.get(bytes)) * size,
        length: entry::SECTORS.get(bytes) * size,
        type_code: format!("{code:#04x}"),
        type_name: TYPES.iter().find(|(known, _)| *known == code).map_or("", |(_, name)| name),
        label: Vec::new(),
        bootable: entry::STATUS.get(bytes) == ACTIVE,
        extended: is_extended(bytes),
        entry: Record::new(
            crate::base::record::Title::Numbered("partition", number as u64),
            bytes,
            entry::FIELDS,
        )
        .at(offset),
    }
}

pub fn read(disk: &Disk, first: &[u8], sector_size: u64) -> Option<Table> {
    // Boot sectors end in 55 AA too, with code or text where the entries would be.
    let plausible = |(_, bytes): (usize, &[u8])| matches!(entry::STATUS.get(bytes), 0 | ACTIVE);
    let on_disk = |(_, bytes): (usize, &[u8])| {
        (1..disk.size() / sector_size).contains(&entry::START.get(bytes))
    };
    let is_boot_sector = foreign::is_boot_sector(first) && !entries(first).any(on_disk);
    let any_start = entries(first).any(|(_, bytes)| entry::START.get(bytes) != 0);
    if is_boot_sector || !any_start || !entries(first).all(plausible) {
        return None;
    }
    let partitions: Vec<Partition> = entries(first)
        .map(|(index, bytes)| partition(index + 1, 0, index, bytes, sector_size))
        .collect();
    let extended: Vec<Partition> =
        partitions.iter().filter(|found| found.extended).cloned().collect();
    let mut table = Table {
        scheme: Scheme::Mbr,
        sector_size,
        own_bytes: vec![0..SECTOR; 1],
        header: None,
        partitions,
        hides_a_gpt: false,
        notices: Vec::new(),
    };
    for holder in extended {
        if let Err(error) = read_logical(disk, &holder, &mut table) {
            table.notices.push(format!("some logical partitions may be missing: {error}").into());
        }
    }
    Some(table)
}

/// Follows the chain of tables in one extended partition.
fn read_logical(disk: &Disk, holder: &Partition, table: &mut Table) -> Result<()> {
    let size = table.sector_size;
    let first = holder.start / size;
    let mut visited = vec![0];
    let mut next = Some(first);
    while let Some(at) = next.take() {
        ensure!(!visited.contains(&at), Corrupt, "their chain loops back to sector {at}");
        ensure!(visited.len() <= MOST_LOGICAL, Limit, "there are more than {MOST_LOGICAL}");
        visited.push(at);

        let mut sector = [0; SECTOR as usize];
        disk.read(at * size, &mut sector)?;
        table.own_bytes.push(at * size..at * size + SECTOR);
        for (index, bytes) in entries(&sector) {
            let number = table.partitions.last().map_or(0, |last| last.number).max(4) + 1;
            let found = partition(number as usize, at, index, bytes, size);
            if found.extended {
                next = next.or(Some(first + entry::START.get(bytes)));
            } else if index < 2 || found.bytes().end <= holder.bytes().end {
                // The last two slots may hold junk, so like Linux we take them only if they fit.
                table.partitions.push(found);
            }
        }
    }
    Ok(())
}

/// Sector 0 of a disk with one Linux partition at these bytes.
pub fn with_one_partition(start: u64, length: u64) -> Result<Vec<u8>> {
    let (first, count) = (start / SECTOR, length / SECTOR);
    ensure!(first + count <= u32::MAX.into(), Limit, "an MBR describes at most 2 TiB");
    let mut sector = vec![0; SECTOR as usize];
    sector[DISK_ID..DISK_ID + 4]
        .copy_from_slice(&crate::base::interrupt::global().clock.new_uuid()[..4]);
    sector[510..].copy_from_slice(&BOOT_SIGNATURE);
    let bytes = &mut sector[TABLE..];
    entry::FIRST_CHS.set_bytes(bytes, &cylinder_head_sector(first));
    entry::TYPE.set(bytes, LINUX);
    entry::LAST_CHS.set_bytes(bytes, &cylinder_head_sector(first + count - 1));
    entry::START.set(bytes, first);
    entry::SECTORS.set(bytes, count);
    Ok(sector)
}

/// The old address form, for the customary 255 heads and 63 sectors a track.
fn cylinder_head_sector(sector: u64) -> [u8; 3] {
    let sector = sector.min(1024 * 255 * 63 - 1);
    let (cylinder, head, within) = (sector / (255 * 63), sector / 63 % 255, sector % 63 + 1);
    [head as u8, (cylinder >> 8 << 6 | within) as u8, cylinder as u8]
}
