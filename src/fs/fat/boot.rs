//! Finding the geometry. It is in the boot sector, but that may be wrong, or have no fields at all.

use std::rc::Rc;

use super::codepage::CodePage;
use super::faults::Notice;
use super::geometry::{BootFault, Geometry, Source, Width, starts_a_table};
use super::layout::*;
use super::{Fat, guess};
use crate::base::{BlockNo, ByteOffset, Error, Message, Result, Role, if_sound};
use crate::disk::{Device, SECTOR};
use crate::fs::Settings;
use crate::volume::Volume;

/// The floppies of DOS 1 and 2: sectors, media byte, and sectors in a cluster, entries in the root
/// and sectors in a FAT.
const OLD_FLOPPIES: [[u64; 5]; 4] =
    [[320, 0xfe, 1, 64, 1], [360, 0xfc, 1, 64, 2], [640, 0xff, 2, 112, 1], [720, 0xfd, 2, 112, 2]];

fn old_floppy(device: &dyn Device) -> Option<Geometry> {
    let [total, media, cluster_sectors, root_entries, fat_sectors] =
        *OLD_FLOPPIES.iter().find(|[total, ..]| total * SECTOR == device.size())?;
    for table in [BlockNo(1), BlockNo(1 + fat_sectors)] {
        if device.read_up_to(table.start(SECTOR), 3).ok()? != [media as u8, 0xff, 0xff] {
            return None;
        }
    }

    let mut bytes = [0; SECTOR as usize];
    for (field, value) in [
        (boot::SECTOR_SIZE, SECTOR),
        (boot::CLUSTER_SECTORS, cluster_sectors),
        (boot::RESERVED, 1),
        (boot::FATS, 2),
        (boot::ROOT_ENTRIES, root_entries),
        (boot::TOTAL_16, total),
        (boot::MEDIA, media),
        (boot::FAT_SECTORS_16, fat_sectors),
    ] {
        field.set(&mut bytes, value);
    }
    Geometry::read(&bytes).ok()
}

fn read_primary(device: &dyn Device) -> Result<Geometry> {
    let read = Geometry::read(&device.read_up_to(ByteOffset(0), SECTOR)?);
    read.or_else(|damage| old_floppy(device).ok_or(damage))
}

/// The geometry in FAT32's backup boot sector, whatever the size of a sector is.
fn read_backup(device: &dyn Device) -> Option<Geometry> {
    [512, 1024, 2048, 4096].into_iter().find_map(|size| {
        let bytes = device.read_up_to(BlockNo(BACKUP_SECTOR).start(size), SECTOR).ok()?;
        let geometry = Geometry::read(&bytes).ok()?;
        (geometry.backup == Some(BlockNo(BACKUP_SECTOR)) && geometry.sector_size == size)
            .then_some(geometry)
    })
}

pub fn recognise(device: &dyn Device, _: &Settings) -> Result<Option<&'static str>> {
    device.read_up_to(ByteOffset(0), SECTOR)?;
    Ok(read_primary(device).ok().map(|geometry| geometry.width.title()))
}

/// A backup of the boot sector does not.
pub fn leads_to_table(device: &dyn Device) -> bool {
    read_primary(device).is_ok_and(|geometry| has_table(device, &geometry))
}

fn has_table(device: &dyn Device, geometry: &Geometry) -> bool {
    let start = geometry.live_fat().start.start(geometry.sector_size);
    device.read_up_to(start, 2).is_ok_and(|bytes| starts_a_table(&bytes))
}

pub fn advise_rescue(device: &dyn Device) -> Option<Message> {
    match read_backup(device) {
        Some(_) => Some(Notice::Backup.into()),
        None => stated_sector_size(device).map(|_| Notice::BootSector.into()),
    }
}

/// The likely size of a sector, if a boot sector that makes no sense still calls itself FAT.
fn stated_sector_size(device: &dyn Device) -> Option<u64> {
    let bytes = device.read_up_to(ByteOffset(0), SECTOR).ok()?;
    let kind = bytes.get(Width::Fat16.extended_at() + extended::TYPE.offset..)?;
    let stated = boot::SECTOR_SIZE.get(&bytes);
    let size = if [1024, 2048, 4096].contains(&stated) { stated } else { SECTOR };
    (bytes.len() == SECTOR as usize && kind.starts_with(b"FAT")).then_some(size)
}

/// The backup is believed if the boot sector is ruined, or leads to no table.
pub fn sector_size(device: &dyn Device, _: &Settings) -> Result<u64> {
    let has_table = |geometry: &Geometry| has_table(device, geometry);
    let primary = read_primary(device);
    if let Some(primary) = primary.as_ref().ok().filter(|primary| has_table(primary)) {
        return Ok(primary.sector_size);
    }
    let backup = read_backup(device).filter(|backup| primary.is_err() || has_table(backup));
    match (backup, primary) {
        (Some(backup), _) => Ok(backup.sector_size),
        (None, Ok(primary)) => {
            let usual = Geometry { sector_size: SECTOR, ..primary };
            Ok(if has_table(&usual) { SECTOR } else { primary.sector_size })
        }
        (None, Err(damage)) => stated_sector_size(device).ok_or(damage),
    }
}

/// The geometry in one of the volume's blocks.
pub fn geometry_in(volume: &Volume, block: BlockNo) -> Result<Geometry> {
    let geometry = Geometry::read(&volume.block(block, Role::Boot)?)?;
    // A raw edit may have changed it, and the volume's blocks cannot follow.
    let (field, found) = (boot::SECTOR_SIZE.name, geometry.sector_size);
    ensure!(found == volume.block_size(), BootFault::Field { field, found });
    Ok(geometry)
}

/// FAT32's backup boot sector: where the real one says it is, or else in the usual place.
pub fn backup_in(volume: &Volume, primary: Option<&Geometry>) -> Option<(BlockNo, Geometry)> {
    if primary.is_some_and(|primary| primary.reserved == 1 && primary.width != Width::Fat32) {
        return None;
    }
    let named = primary.and_then(|primary| primary.backup);
    named.into_iter().chain([BlockNo(BACKUP_SECTOR)]).find_map(|block| {
        let geometry = geometry_in(volume, block).ok()?;
        (geometry.backup == Some(block)).then_some((block, geometry))
    })
}

/// Opens the volume by the geometry that explains the most of it. On a sound disk there is only
/// one, and nothing is weighed.
pub fn open(volume: Rc<Volume>, page: CodePage) -> Result<Fat> {
    let fat = |geometry, source| Fat::new(volume.clone(), geometry, source, page);
    let primary = geometry_in(&volume, BlockNo(0));
    let backup = backup_in(&volume, primary.as_ref().ok());
    let backup = backup.map(|(block, geometry)| fat(geometry, Source::Backup(block)));

    let primary = match primary {
        Ok(geometry) => fat(geometry, Source::BootSector),
        Err(damage) => {
            let floppy = || Some(fat(old_floppy(volume.device())?, Source::MediaByte));
            if let Some(other) = backup.or_else(floppy) {
                return Ok(other);
            }
            // A sector that the host would not read may have nothing wrong with it.
            ensure!(!matches!(damage, Error::Io(_)), damage);
            let guesses = if_sound(guess::make_sense_of(&volume, page))?.unwrap_or_default();
            return Ok(fat(guesses.first().ok_or(damage)?.geometry, Source::Guess));
        }
    };
    let rival = match backup {
        Some(backup) => Some(backup).filter(|backup| backup.geometry != primary.geometry),
        None => widened(&primary).map(|geometry| fat(geometry, Source::BootSector)),
    };
    let Some(rival) = rival else { return Ok(primary) };

    let is_heavier = if_sound(rival.weight())? > if_sound(primary.weight())?;
    Ok(if is_heavier { rival } else { primary })
}

/// Some tools write entries of 16 bits although there are so few clusters that the rule says 12.
/// This is that geometry, if the table is long enough for it and starts with two such entries.
fn widened(fs: &Fat) -> Option<Geometry> {
    let wide = Geometry { width: Width::Fat16, ..fs.geometry };
    if fs.geometry.width != Width::Fat12 || wide.clusters() != fs.geometry.clusters() {
        return None;
    }
    let start = fs.volume.block(wide.live_fat().start, Role::Fat).ok()?;
    (start[3] & 0x3f == 0x3f).then_some(wide)
}
