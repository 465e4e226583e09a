//! Storing an MBR, and the chain of sectors that describe its logical partitions.

use std::ops::Range;

use super::{Entry, FIRST_LOGICAL, Fault, PartitionType};
use crate::base::device::Device;
use crate::base::{ByteOffset, Result};
use crate::disk::SECTOR;
use crate::disk::layout::mbr::{
    ACTIVE, BOOT_SIGNATURE, DISK_ID, ENTRY_SIZE, MOST_LOGICAL, TABLE, TABLE_END, entry,
};
use crate::disk::partition::Table;

pub const LAST_LOGICAL: u32 = FIRST_LOGICAL + MOST_LOGICAL as u32 - 1;
const LINK_TYPE: u64 = 0x05;

errors! {
    enum Oddity {
        Unsupported Chain => "its logical partitions are not in one plain chain, so it is left alone";
    }
}

/// Sector 0, with its boot code and the disk's ID.
pub struct Frame(Vec<u8>);

impl Frame {
    pub fn new(id: &[u8]) -> Frame {
        let mut sector = vec![0; SECTOR as usize];
        sector[DISK_ID..][..id.len()].copy_from_slice(id);
        Frame(sector)
    }

    pub fn read(disk: &dyn Device, table: &Table) -> Result<(Frame, Vec<Entry>)> {
        let mut entries: Vec<Entry> = Vec::new();
        for found in &table.partitions {
            let table_at = found.entry.start() / SECTOR * SECTOR;
            let link = (found.number >= FIRST_LOGICAL).then_some(table_at);

            // A MINIX partition's own table is part of its contents.
            let is_link = |at: u64| table.own_bytes.iter().any(|own| own.start == at);
            let is_in_extended = |it: &Entry| it.kind.is_extended() && it.bytes.contains(&table_at);
            if link.is_some() && !(is_link(table_at) && entries.iter().any(is_in_extended)) {
                continue;
            }
            ensure!(
                link.is_none() || entries.iter().all(|other| other.link != link),
                Oddity::Chain
            );

            let record = found.entry.bytes.clone();
            entries.push(Entry {
                number: found.number,
                bytes: found.bytes(),
                kind: PartitionType::byte(entry::TYPE.get(&record) as u8),
                is_bootable: found.bootable,
                record,
                link,
            });
        }

        // The chain's first sector may describe no partition. It will describe the first.
        let mut extended = entries.iter().filter(|entry| entry.kind.is_extended());
        let head = extended.next().map(|extended| extended.bytes.start);
        ensure!(extended.next().is_none(), Oddity::Chain);
        if let Some(first) = entries.iter_mut().find(|entry| entry.is_logical()) {
            first.link = head;
        }
        Ok((Frame(disk.read_up_to(ByteOffset(0), SECTOR)?), entries))
    }

    pub fn store(&self, entries: &[Entry], sector: u64, disk: &dyn Device) -> Result<()> {
        let (logical, primary): (Vec<&Entry>, Vec<_>) =
            entries.iter().partition(|it| it.is_logical());
        let mut first_sector = emptied(self.0.clone());
        for it in &primary {
            describe(slot(&mut first_sector, it.number - 1), it, 0, sector)?;
        }
        disk.write_unreferenced(ByteOffset(0), &first_sector)?;

        let Some(extended) = primary.iter().find(|it| it.kind.is_extended()) else { return Ok(()) };
        let head = extended.bytes.start;
        if logical.is_empty() {
            return disk.write_unreferenced(ByteOffset(head), &emptied(vec![0; SECTOR as usize]));
        }

        // A partition counts from its own table, and the link to the next table from the first.
        for (index, it) in logical.iter().enumerate() {
            let link = it.link.unwrap_or(head);
            let mut table = emptied(vec![0; SECTOR as usize]);
            describe(slot(&mut table, 0), it, link / sector, sector)?;
            if let Some(next) = logical.get(index + 1) {
                let sectors = next.link.unwrap_or(head) / sector..next.bytes.end / sector;
                entry::TYPE.set(slot(&mut table, 1), LINK_TYPE);
                place(slot(&mut table, 1), sectors, head / sector)?;
            }
            disk.write_unreferenced(ByteOffset(link), &table)?;
        }
        Ok(())
    }
}

pub fn new_record() -> Vec<u8> {
    vec![0; ENTRY_SIZE]
}

/// A sector as a table with no entries.
fn emptied(mut sector: Vec<u8>) -> Vec<u8> {
    sector[TABLE..TABLE_END].fill(0);
    sector[TABLE_END..].copy_from_slice(&BOOT_SIGNATURE);
    sector
}

fn slot(sector: &mut [u8], index: u32) -> &mut [u8] {
    &mut sector[TABLE + index as usize * ENTRY_SIZE..][..ENTRY_SIZE]
}

fn describe(slot: &mut [u8], it: &Entry, origin: u64, sector: u64) -> Result<()> {
    slot.copy_from_slice(&it.record);
    entry::STATUS.set(slot, if it.is_bootable { ACTIVE } else { 0 });
    entry::TYPE.set(slot, it.kind.byte.into());
    place(slot, it.bytes.start / sector..it.bytes.end / sector, origin)
}

/// Makes an entry stand for these sectors, counted from `origin`. If it does already, it stays.
pub fn place(slot: &mut [u8], sectors: Range<u64>, origin: u64) -> Result<()> {
    let (start, count) = (sectors.start - origin, sectors.end - sectors.start);
    ensure!(start.max(count) <= u32::MAX.into(), Fault::TooLarge);

    if (entry::START.get(slot), entry::SECTORS.get(slot)) != (start, count) {
        entry::FIRST_CHS.set_bytes(slot, &cylinder_head_sector(sectors.start));
        entry::LAST_CHS.set_bytes(slot, &cylinder_head_sector(sectors.end - 1));
        entry::START.set(slot, start);
        entry::SECTORS.set(slot, count);
    }
    Ok(())
}

/// The old address form, for the customary 255 heads and 63 sectors a track.
fn cylinder_head_sector(sector: u64) -> [u8; 3] {
    let sector = sector.min(1024 * 255 * 63 - 1);
    let cylinder = sector / (255 * 63);
    let head = sector / 63 % 255;
    let in_track = sector % 63 + 1;

    // The cylinder has ten bits, and its top two share a byte with the sector.
    [head as u8, (cylinder >> 8 << 6 | in_track) as u8, cylinder as u8]
}
