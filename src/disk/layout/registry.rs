//! Which kind of partition table a disk has. Where it has signs of two, we choose as Linux does.

use super::partition::{Scheme, Table};
use super::{gpt, mbr};
use crate::base::device::Device;
use crate::base::{ByteOffset, Result};
use crate::disk::SECTOR;

const LARGE_SECTOR: u64 = 4096;

messages! {
    enum Notice {
        Both => "the disk has both an MBR and a GPT; using the MBR, as Linux does";
        Unprotected => "sector 0 lacks the GPT's protective MBR, so Linux sees no partitions";
    }
}

/// The table at the start of the disk, if there is one.
pub fn read(disk: &dyn Device) -> Result<Option<Table>> {
    let first_sector = disk.read_up_to(ByteOffset(0), SECTOR)?;
    if mbr::protects_gpt(&first_sector) {
        return Ok(Some(gpt::read(disk)?));
    }

    let mbr = mbr::read(disk, &first_sector, SECTOR);
    let Some(gpt) = gpt::read_primary(disk) else { return Ok(mbr) };
    let Some(mut mbr) = mbr else { return Ok(Some(unprotected(gpt))) };
    mbr.hides_a_gpt = true;
    mbr.notices.push(Notice::Both.into());
    Ok(Some(mbr))
}

/// The GPT at the end of a disk whose first sectors have been wiped.
pub fn read_backup(disk: &dyn Device) -> Option<Table> {
    Some(unprotected(gpt::read(disk).ok()?))
}

/// An MBR that has no partitions yet.
pub fn read_empty(disk: &dyn Device) -> Option<Table> {
    mbr::read_empty(&disk.read_up_to(ByteOffset(0), SECTOR).ok()?)
}

/// The same MBR as a disk with sectors of 4096 bytes means it. Nothing in it says which it is.
pub fn with_large_sectors(disk: &dyn Device, table: &Table) -> Option<Table> {
    let first_sector = disk.read_up_to(ByteOffset(0), SECTOR).ok()?;
    if table.scheme != Scheme::Mbr {
        return None;
    }
    mbr::read(disk, &first_sector, LARGE_SECTOR)
}

fn unprotected(mut gpt: Table) -> Table {
    gpt.notices.push(Notice::Unprotected.into());
    gpt
}
