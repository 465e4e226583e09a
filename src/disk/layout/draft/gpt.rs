//! Storing a GPT: both copies, and the MBR that protects them.

use std::ops::Range;

use super::{Entry, Fault, Notice, PartitionType, Settings, meet, write_sectors};
use crate::base::clock::Clock;
use crate::base::device::Device;
use crate::base::{ByteOffset, Message, Result, is_zero, text};
use crate::disk::SECTOR;
use crate::disk::layout::gpt::{self, LEGACY_BOOTABLE, PRIMARY_SECTOR, checksum, entry, header};
use crate::disk::layout::mbr;
use crate::disk::partition::Table;

const USUAL_ENTRIES: u64 = 128;
const VERSION_1: u64 = 0x0001_0000;

/// How the copy that was not read stands to the one that was.
#[derive(PartialEq, Eq)]
pub enum Copy {
    Same,
    Different,
    Damaged,
}

/// All of a GPT but its partitions.
pub struct Frame {
    header: Vec<u8>,
    /// The sector at which the primary's entries start.
    entries_sector: u64,
    first_sector: Vec<u8>,
    /// Each partition as it was read, since a hybrid MBR may repeat some.
    original: Vec<Entry>,
}

impl Frame {
    pub fn new(guid: [u8; 16]) -> Frame {
        let mut header = vec![0; header::ENTRIES_CHECKSUM.end()];
        header::MAGIC.set_bytes(&mut header, gpt::SIGNATURE);
        header::GUID.set_bytes(&mut header, &text::swap_guid(&guid));
        let entry_size = entry::NAME.end() as u64;
        for (field, value) in [
            (header::REVISION, VERSION_1),
            (header::SIZE, header::ENTRIES_CHECKSUM.end() as u64),
            (header::FIRST_USABLE, 2 + USUAL_ENTRIES * entry_size / SECTOR),
            (header::ENTRIES, USUAL_ENTRIES),
            (header::ENTRY_SIZE, entry_size),
        ] {
            field.set(&mut header, value);
        }
        let first_sector = vec![0; SECTOR as usize];
        Frame { header, entries_sector: 2, first_sector, original: Vec::new() }
    }

    pub fn read(disk: &dyn Device, table: &Table) -> Result<(Frame, Vec<Entry>)> {
        let header = table.header.as_ref().map(|record| record.bytes.clone()).unwrap_or_default();
        let (sector, size) = (table.sector_size, header::ENTRY_SIZE.get(&header));
        let start = header::ENTRIES_SECTOR.get(&header);
        let array = gpt::read_entries(disk, &header, ByteOffset(start.saturating_mul(sector)))?;

        // An entry that lies outside the usable sectors is kept too.
        let mut entries = Vec::new();
        for (number, record) in (1..).zip(array.chunks(size as usize)) {
            let guid = u128::from_be_bytes(text::swap_guid(entry::TYPE.bytes(record)));
            let (first, last) = (entry::FIRST.get(record), entry::LAST.get(record));
            let end = last.max(first).saturating_add(1).saturating_mul(sector);
            if guid != 0 {
                entries.push(Entry {
                    number,
                    bytes: first.saturating_mul(sector)..end,
                    kind: PartitionType::guid(guid),
                    is_bootable: entry::ATTRIBUTES.get(record) & LEGACY_BOOTABLE != 0,
                    record: record.to_vec(),
                    link: None,
                });
            }
        }

        let first_sector = disk.read_up_to(ByteOffset(0), SECTOR)?;
        let mut frame =
            Frame { header, entries_sector: start, first_sector, original: entries.clone() };
        if !frame.is_primary() {
            frame.entries_sector = frame.lost_entries_sector(disk, &array, sector)?;
        }
        Ok((frame, entries))
    }

    /// Where the primary's entries were. Some boards keep their boot loader in sector 2, so the
    /// damaged header is believed if it leads to the right entries or to the last possible place.
    fn lost_entries_sector(&self, disk: &dyn Device, array: &[u8], sector: u64) -> Result<u64> {
        let damaged = disk.read_up_to(ByteOffset(PRIMARY_SECTOR * sector), sector)?;
        let latest = self.first_usable().saturating_sub(self.copy_sectors(sector) - 1);
        for first in [header::ENTRIES_SECTOR.get(&damaged), 2, latest] {
            let found =
                disk.read_up_to(ByteOffset(first.saturating_mul(sector)), array.len() as u64)?;
            if (2..=latest).contains(&first) && found == array {
                return Ok(first);
            }
        }
        let stated = header::ENTRIES_SECTOR.get(&damaged);
        let is_credible = damaged.starts_with(gpt::SIGNATURE) && (2..=latest).contains(&stated);
        Ok(if is_credible { stated } else { 2 })
    }

    fn is_primary(&self) -> bool {
        header::OWN_SECTOR.get(&self.header) == PRIMARY_SECTOR
    }

    pub fn first_usable(&self) -> u64 {
        header::FIRST_USABLE.get(&self.header)
    }

    pub fn entry_count(&self) -> u32 {
        header::ENTRIES.get_u32(&self.header)
    }

    fn entry_size(&self) -> usize {
        header::ENTRY_SIZE.get(&self.header) as usize
    }

    /// The sectors of one copy: its header and its entries.
    pub fn copy_sectors(&self, sector: u64) -> u64 {
        1 + (u64::from(self.entry_count()) * self.entry_size() as u64).div_ceil(sector)
    }

    /// Where the backup's header was when the table was read.
    fn backup_sector(&self) -> u64 {
        let field = if self.is_primary() { header::OTHER_SECTOR } else { header::OWN_SECTOR };
        field.get(&self.header)
    }

    pub fn other_copy(&self, disk: &dyn Device, sector: u64) -> Copy {
        let other = gpt::read_copy(disk, sector, header::OTHER_SECTOR.get(&self.header));
        let Some(other) = other.ok().and_then(|table| table.header) else { return Copy::Damaged };
        let shared =
            [header::GUID, header::ENTRIES_CHECKSUM, header::FIRST_USABLE, header::LAST_USABLE];
        let agree =
            shared.iter().all(|field| field.bytes(&other.bytes) == field.bytes(&self.header));
        if agree { Copy::Same } else { Copy::Different }
    }

    /// What storing the table as it is would mend.
    pub fn repairs(&self, disk: &dyn Device, sector: u64) -> Result<Vec<Message>> {
        let mut repairs = Vec::new();
        match self.other_copy(disk, sector) {
            _ if !self.is_primary() => {
                repairs.push(Notice::Restored { lost: "primary", source: "backup" })
            }
            Copy::Damaged => repairs.push(Notice::Restored { lost: "backup", source: "primary" }),
            Copy::Different => repairs.push(Notice::Replaced),
            Copy::Same => {}
        }
        if self.backup_sector().saturating_add(1) != disk.size() / sector {
            repairs.push(Notice::Moved);
        }
        if !mbr::protects_gpt(&self.first_sector) {
            repairs.push(Notice::Protected);
        }
        Ok(repairs.into_iter().map(Message::from).collect())
    }

    /// A new partition's entry. Under a fixed clock, its GUID follows from its disk and its place.
    pub fn new_record(&self, number: u32, bytes: &Range<u64>, clock: &Clock) -> Vec<u8> {
        let place = format!("{number} {bytes:?}");
        let guid = clock.uuid_after(&[header::GUID.bytes(&self.header), place.as_bytes()].concat());
        let mut record = vec![0; self.entry_size()];
        entry::GUID.set_bytes(&mut record, &text::swap_guid(&guid));
        record
    }

    fn array_of(&self, entries: &[Entry], sector: u64) -> Vec<u8> {
        let size = self.entry_size();
        let mut array = vec![0; self.entry_count() as usize * size];
        for it in entries {
            let record = &mut array[(it.number as usize - 1) * size..][..size];
            record.copy_from_slice(&it.record);
            entry::TYPE.set_bytes(record, &text::swap_guid(&it.kind.guid.to_be_bytes()));
            entry::FIRST.set(record, it.bytes.start / sector);
            entry::LAST.set(record, it.bytes.end / sector - 1);

            let others = entry::ATTRIBUTES.get(record) & !LEGACY_BOOTABLE;
            entry::ATTRIBUTES
                .set(record, others | if it.is_bootable { LEGACY_BOOTABLE } else { 0 });
        }
        array
    }

    /// The backup always goes to the end of the disk.
    pub fn store(&self, entries: &[Entry], sector: u64, disk: &dyn Device) -> Result<()> {
        let (sectors, copy) = (disk.size() / sector, self.copy_sectors(sector));
        let first_usable = self.first_usable();
        let least = first_usable.max(self.entries_sector.saturating_add(copy)).saturating_add(copy);
        ensure!(sectors >= least, Fault::TooSmall { least: least.saturating_mul(sector) });

        let (backup, backup_entries) = (sectors - 1, sectors - copy);
        let front = 0..(self.entries_sector + copy - 1) * sector;
        for Entry { number, bytes, .. } in entries {
            ensure!(bytes.end <= backup_entries * sector, Fault::PastEnd { number: *number });
            ensure!(
                !meet(bytes, &front),
                Fault::Outside { room: front.end..backup_entries * sector }
            );
        }
        self.wipe_old_backup(sector, disk)?;

        let array = self.array_of(entries, sector);
        let mut header = self.header.clone();
        header::ENTRIES_CHECKSUM.set(&mut header, checksum(&array));
        let furthest = entries.iter().map(|entry| entry.bytes.end / sector - 1).max();
        if self.backup_sector() != backup || furthest > Some(header::LAST_USABLE.get(&header)) {
            header::LAST_USABLE.set(&mut header, backup_entries - 1);
        }

        for (own, other, first) in [
            (PRIMARY_SECTOR, backup, self.entries_sector),
            (backup, PRIMARY_SECTOR, backup_entries),
        ] {
            header::OWN_SECTOR.set(&mut header, own);
            header::OTHER_SECTOR.set(&mut header, other);
            header::ENTRIES_SECTOR.set(&mut header, first);
            header::CHECKSUM.set(&mut header, 0);
            let sum = checksum(&header);
            header::CHECKSUM.set(&mut header, sum);

            let mut padded = header.clone();
            padded.resize(sector as usize, 0);
            write_sectors(disk, own, sector, &padded)?;
            write_sectors(disk, first, sector, &array)?;
        }
        write_sectors(disk, 0, sector, &self.protective_mbr(entries, sector, sectors)?)
    }

    /// A backup that is left behind in the middle of the disk would mislead a later rescue.
    fn wipe_old_backup(&self, sector: u64, disk: &dyn Device) -> Result<()> {
        let (old, copy) = (self.backup_sector(), self.copy_sectors(sector));
        let bytes = old.saturating_sub(copy - 1).saturating_mul(sector)
            ..old.saturating_add(1).saturating_mul(sector);
        let is_apart = old >= self.first_usable() + copy
            && !self.original.iter().any(|it| meet(&it.bytes, &bytes));
        if is_apart
            && disk.read_up_to(ByteOffset(bytes.end - sector), sector)?.starts_with(gpt::SIGNATURE)
        {
            disk.write_unreferenced(ByteOffset(bytes.start), &vec![0; (copy * sector) as usize])?;
        }
        Ok(())
    }

    /// Sector 0. Its boot code stays, and a hybrid's entries follow the partitions they repeat.
    fn protective_mbr(&self, entries: &[Entry], sector: u64, sectors: u64) -> Result<Vec<u8>> {
        let mut first_sector = self.first_sector.clone();
        let slots = &mut first_sector[mbr::TABLE..mbr::TABLE_END];
        let used = slots.chunks(mbr::ENTRY_SIZE).filter(|slot| !is_zero(slot)).count();

        if used <= 1 || !mbr::protects_gpt(&self.first_sector) {
            if mbr::entry::TYPE.get(slots) != mbr::PROTECTIVE {
                slots.fill(0);
                mbr::entry::TYPE.set(slots, mbr::PROTECTIVE);
            }
            // Windows gives the largest length there is, whatever the disk's size.
            if mbr::entry::SECTORS.get_u32(slots) != u32::MAX {
                super::mbr::place(slots, 1..sectors.min(1 << 32), 0)?;
            }
        } else {
            for slot in slots.chunks_mut(mbr::ENTRY_SIZE) {
                let start = mbr::entry::START.get(slot) * sector;
                let bytes = start..start + mbr::entry::SECTORS.get(slot) * sector;
                let Some(old) = self.original.iter().find(|old| old.bytes == bytes) else {
                    continue;
                };
                match entries.iter().find(|new| new.number == old.number) {
                    Some(new) => super::mbr::place(
                        slot,
                        new.bytes.start / sector..new.bytes.end / sector,
                        0,
                    )?,
                    None => slot.fill(0),
                }
            }
        }
        first_sector[mbr::TABLE_END..].copy_from_slice(&mbr::BOOT_SIGNATURE);
        Ok(first_sector)
    }
}

/// Gives an entry the name and the UUID that the settings have.
pub fn apply(settings: &Settings, it: &mut Entry, all: &[Entry]) -> Result<()> {
    if let Some(name) = &settings.name {
        let name = str::from_utf8(name).map_err(|_| Fault::LongName)?;
        let stored: Vec<u8> = name.encode_utf16().flat_map(u16::to_le_bytes).collect();
        ensure!(stored.len() <= entry::NAME.width(), Fault::LongName);
        entry::NAME.set_bytes(&mut it.record, &stored);
    }

    if let Some(uuid) = &settings.uuid {
        let guid = text::swap_guid(uuid);
        for other in all.iter().filter(|other| other.number != it.number) {
            ensure!(
                entry::GUID.bytes(&other.record) != guid,
                Fault::SameUuid { other: other.number }
            );
        }
        entry::GUID.set_bytes(&mut it.record, &guid);
    }
    Ok(())
}
