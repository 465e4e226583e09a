//! The PC partition table: four entries at the end of sector 0. An extended partition holds a
//! linked list of further tables, each with one logical partition and a link to the next. A
//! MINIX partition may start with one more table, of up to four subpartitions.

use super::foreign;
use super::partition::{Partition, Scheme, Table};
use crate::base::device::Device;
use crate::base::record::{Record, Title, little_endian};
use crate::base::{ByteOffset, Error, Result, is_zero};
use crate::disk::SECTOR;

pub(super) const TABLE: usize = 446;
pub(super) const ENTRY_SIZE: usize = 16;
pub(super) const TABLE_END: usize = TABLE + 4 * ENTRY_SIZE;
pub(super) const DISK_ID: usize = 440;
pub(super) const BOOT_SIGNATURE: [u8; 2] = [0x55, 0xaa];
pub(super) const ACTIVE: u64 = 0x80;
const MINIX: u64 = 0x81;
const LINUX: u64 = 0x83;
pub(super) const PROTECTIVE: u64 = 0xee;
const FIRST_LOGICAL: u32 = 5;
pub(super) const MOST_LOGICAL: usize = 250;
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
    (MINIX, "Minix"),
    (0x82, "Linux swap"),
    (LINUX, "Linux"),
    (0x85, "extended"),
    (0x8e, "Linux LVM"),
    (0xa5, "FreeBSD"),
    (0xef, "EFI system"),
    (0xfd, "Linux RAID"),
];

record! {
    pub(super) mod entry {
        STATUS @ 0 "status" Le(1), Hex => "0x80 if bootable";
        FIRST_CHS @ 1 "first_chs" Bytes(3), Chs => "start as cylinder-head-sector";
        TYPE @ 4 "type" Le(1), Choice(TYPES) => "what it is meant to hold";
        LAST_CHS @ 5 "last_chs" Bytes(3), Chs => "end as cylinder-head-sector";
        START @ 8 "start" Le(4) => "first sector";
        SECTORS @ 12 "sectors" Le(4) => "length in sectors";
    }
}

errors! {
    enum Fault {
        Corrupt Loop { sector: u64 } => "their chain loops back to sector {sector}";
        Limit TooMany => "there are more than {MOST_LOGICAL}";
    }
}
messages! {
    enum Notice {
        BrokenChain { why: Error } => "some logical partitions may be missing: {why}";
    }
}

/// An entry that is in use.
struct Entry<'a> {
    /// Which of the four it is, from 0.
    slot: u32,
    bytes: &'a [u8],
}

impl Entry<'_> {
    fn start(&self) -> u64 {
        entry::START.get(self.bytes)
    }

    fn type_code(&self) -> u64 {
        entry::TYPE.get(self.bytes)
    }

    /// `table_sector` is where the entry is, which is also what its start counts from.
    fn partition(&self, number: u32, table_sector: u64, sector_size: u64) -> Partition {
        let code = self.type_code();
        let title = Title::Numbered("partition", number.into());
        let offset = table_sector * sector_size + (TABLE + self.slot as usize * ENTRY_SIZE) as u64;

        Partition {
            number,
            start: (table_sector + self.start()) * sector_size,
            length: entry::SECTORS.get(self.bytes) * sector_size,
            type_code: format!("{code:#04x}"),
            type_name: TYPES.iter().find(|(known, _)| *known == code).map_or("", |(_, name)| name),
            label: Vec::new(),
            uuid: String::new(),
            bootable: entry::STATUS.get(self.bytes) == ACTIVE,
            extended: is_extended(code),
            entry: Record::new(title, self.bytes, entry::FIELDS).at_byte(offset),
        }
    }
}

pub(super) fn is_extended(type_code: u64) -> bool {
    matches!(type_code, 0x05 | 0x0f | 0x85)
}

/// The table in a first sector that has the boot signature and nothing else to show for it.
pub fn read_empty(first_sector: &[u8]) -> Option<Table> {
    let is_signed = first_sector.get(TABLE_END..) == Some(&BOOT_SIGNATURE);
    let mut table = Table::new(Scheme::Mbr, SECTOR);
    table.own_bytes.push(0..SECTOR);
    (is_signed && is_zero(&first_sector[TABLE..TABLE_END])).then_some(table)
}

/// The entries in use; none without the boot signature.
fn entries(sector: &[u8]) -> Vec<Entry<'_>> {
    let mut entries = Vec::new();
    if sector.get(TABLE_END..TABLE_END + 2) == Some(&BOOT_SIGNATURE) {
        for (slot, bytes) in (0..).zip(sector[TABLE..TABLE_END].chunks(ENTRY_SIZE)) {
            if entry::SECTORS.get(bytes) != 0 {
                entries.push(Entry { slot, bytes });
            }
        }
    }
    entries
}

/// Whether this MBR is there only to keep old programs off a GPT disk.
pub fn protects_gpt(sector: &[u8]) -> bool {
    entries(sector).iter().any(|entry| entry.type_code() == PROTECTIVE && entry.start() == 1)
}

/// Boot sectors end in 55 AA too, with code or text where the entries would be.
fn is_table(sector: &[u8], disk_sectors: u64) -> bool {
    let entries = entries(sector);
    let any_on_disk = entries.iter().any(|entry| (1..disk_sectors).contains(&entry.start()));
    if foreign::is_boot_sector(sector) && !any_on_disk {
        return false;
    }

    let has_sane_status = |entry: &Entry| matches!(entry::STATUS.get(entry.bytes), 0 | ACTIVE);
    entries.iter().any(|entry| entry.start() != 0) && entries.iter().all(has_sane_status)
}

/// The table in the disk's `first_sector`, if that is one, with its logical partitions.
pub fn read(disk: &dyn Device, first_sector: &[u8], sector_size: u64) -> Option<Table> {
    if !is_table(first_sector, disk.size() / sector_size) {
        return None;
    }
    let mut table = Table::new(Scheme::Mbr, sector_size);
    table.own_bytes.push(0..SECTOR);
    for entry in entries(first_sector) {
        table.partitions.push(entry.partition(entry.slot + 1, 0, sector_size));
    }

    for primary in table.partitions.clone() {
        if primary.extended
            && let Err(why) = read_logical(disk, &primary, &mut table)
        {
            table.notices.push(Notice::BrokenChain { why }.into());
        }
    }
    for (index, entry) in entries(first_sector).iter().enumerate() {
        if entry.type_code() == MINIX {
            read_subpartitions(disk, index, &mut table);
        }
    }

    // As Linux has it, a partition's UUID is the disk's ID and its own number.
    let id = little_endian(&first_sector[DISK_ID..][..4]);
    for partition in &mut table.partitions {
        partition.uuid = format!("{id:08x}-{:02x}", partition.number);
    }
    Some(table)
}

/// Adds the subpartitions of the primary partition at `index`, if it has any. As on Linux, they are
/// numbered after all logical partitions, and every entry of MINIX's type takes a number.
fn read_subpartitions(disk: &dyn Device, index: usize, table: &mut Table) {
    let parent = table.partitions[index].bytes();
    let Ok(sector) = disk.read_up_to(ByteOffset(parent.start), SECTOR) else { return };
    if entries(&sector).is_empty() || entry::TYPE.get(&sector[TABLE..]) != MINIX {
        return;
    }

    let slots = (0..).zip(sector[TABLE..TABLE_END].chunks(ENTRY_SIZE));
    let all = slots.map(|(slot, bytes)| Entry { slot, bytes });
    let last_number = table.partitions.last().map_or(0, |last| last.number);
    let numbers = FIRST_LOGICAL.max(last_number + 1)..;
    for (number, entry) in numbers.zip(all.filter(|entry| entry.type_code() == MINIX)) {
        // Its start counts from that of the disk. Boot code can pass for an entry, but not for one
        // that lies inside the parent.
        let mut found = entry.partition(number, 0, table.sector_size);
        found.entry.base += parent.start;
        if found.length > 0 && parent.start < found.start && found.bytes().end <= parent.end {
            table.partitions[index].extended = true;
            table.partitions.push(found);
        }
    }
    if table.partitions[index].extended {
        table.own_bytes.push(parent.start..parent.start + SECTOR);
    }
}

/// Follows the chain of tables in one extended partition.
fn read_logical(disk: &dyn Device, extended: &Partition, table: &mut Table) -> Result<()> {
    let sector_size = table.sector_size;
    let first = extended.start / sector_size;
    let mut visited = vec![0];
    let mut next = Some(first);

    while let Some(sector) = next.take() {
        ensure!(!visited.contains(&sector), Fault::Loop { sector });
        ensure!(visited.len() <= MOST_LOGICAL, Fault::TooMany);
        visited.push(sector);

        let start = sector * sector_size;
        let mut bytes = [0; SECTOR as usize];
        disk.read(ByteOffset(start), &mut bytes)?;
        table.own_bytes.push(start..start + SECTOR);

        for entry in entries(&bytes) {
            let last_number = table.partitions.last().map_or(0, |last| last.number);
            let found = entry.partition(FIRST_LOGICAL.max(last_number + 1), sector, sector_size);
            if found.extended {
                // A link counts from the start of the extended partition.
                next.get_or_insert(first + entry.start());
            } else if entry.slot < 2 || found.bytes().end <= extended.bytes().end {
                // The last two slots may hold junk, so like Linux we take them only if they fit.
                table.partitions.push(found);
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::disk::Memory;

    /// Writes a table of entries, each a type, a start and a length, into one sector.
    fn put_table(disk: &mut [u8], sector: usize, entries: &[[u64; 3]]) {
        let table = &mut disk[sector * 512..][..512];
        table[TABLE_END..].copy_from_slice(&BOOT_SIGNATURE);
        for (bytes, [code, start, length]) in table[TABLE..].chunks_mut(ENTRY_SIZE).zip(entries) {
            entry::TYPE.set(bytes, *code);
            entry::START.set(bytes, *start);
            entry::SECTORS.set(bytes, *length);
        }
    }

    #[test]
    fn logical_partitions_count_from_5_and_a_loop_ends_them() {
        let mut disk = vec![0; 64 * 512];
        put_table(&mut disk, 0, &[[LINUX, 1, 12], [5, 10, 50]]);
        put_table(&mut disk, 10, &[[LINUX, 1, 9], [5, 20, 10]]);
        put_table(&mut disk, 30, &[[LINUX, 2, 8], [5, 0, 10]]);
        let table = read(&Memory::new(disk.clone()), &disk[..512], 512).unwrap();

        let found: Vec<_> = table.usable().map(|each| (each.number, each.start / 512)).collect();
        assert_eq!(found, [(1, 1), (5, 11), (6, 32)]);
        assert!(table.notices[0].to_string().ends_with("loops back to sector 10"));
        assert_eq!(table.overlaps().unwrap().to_string(), "partitions 1 and 5 overlap");
    }

    #[test]
    fn subpartitions_follow_the_logical_ones_and_lie_inside_their_parent() {
        let mut disk = vec![0; 64 * 512];
        put_table(&mut disk, 0, &[[MINIX, 1, 29], [5, 30, 20], [MINIX, 50, 14]]);
        put_table(&mut disk, 1, &[[MINIX, 2, 8], [MINIX, 10, 21], [MINIX, 20, 10]]);
        put_table(&mut disk, 30, &[[LINUX, 1, 9]]);
        put_table(&mut disk, 50, &[[MINIX, 1, 29]]);
        let table = read(&Memory::new(disk.clone()), &disk[..512], 512).unwrap();

        let found: Vec<_> = table.usable().map(|each| (each.number, each.start / 512)).collect();
        assert_eq!(found, [(3, 50), (5, 31), (6, 2), (8, 20)]);
        assert!(table.overlaps().is_none());
    }
}
