//! Making a FAT volume.

use std::rc::Rc;

use super::Fat;
use super::audit::NO_LABEL;
use super::codepage::CodePage;
use super::directory::Slot;
use super::faults::MakeFault;
use super::geometry::{Cluster, Geometry, Source, Width};
use super::identity;
use super::layout::*;
use crate::base::{BlockNo, KIB, MIB, Result, Role};
use crate::fs::settings::{self, When};
use crate::fs::{FormatOption, MakeOptions, Plan};
use crate::volume::Volume;

pub const CLUSTER_SIZE: FormatOption = FormatOption {
    has_flag: false,
    ..FormatOption::number("cluster-size", When::Making, "FAT: bytes in a cluster")
};
pub const FATS: FormatOption = FormatOption {
    choices: &["1", "2"],
    has_flag: false,
    ..FormatOption::number("fats", When::Making, "FAT: copies of the table")
};
pub const LABEL_OPTION: FormatOption = FormatOption {
    value_name: "TEXT",
    is_number: false,
    has_flag: false,
    ..FormatOption::number("label", When::Making, "FAT: the volume's name")
};

const LARGEST_CLUSTER: u64 = 64 * KIB;
/// Jumps past the fields, to code that hands the machine back to the BIOS: `int 18h`, then a loop.
const BOOT_CODE: [u8; 4] = [0xcd, 0x18, 0xeb, 0xfe];

/// What DOS gives a disk of one kind.
struct Medium {
    sectors: u64,
    media: u64,
    cluster_sectors: u64,
    root_entries: u64,
    track_sectors: u64,
    heads: u64,
}

const fn floppy(
    sectors: u64,
    media: u64,
    cluster_sectors: u64,
    root_entries: u64,
    track_sectors: u64,
) -> Medium {
    Medium { sectors, media, cluster_sectors, root_entries, track_sectors, heads: 2 }
}

const FLOPPIES: &[Medium] = &[
    floppy(720, 0xfd, 2, 112, 9),
    floppy(1440, 0xf9, 2, 112, 9),
    floppy(2400, 0xf9, 1, 224, 15),
    floppy(2880, 0xf0, 1, 224, 18),
    floppy(5760, 0xf0, 2, 224, 36),
];
const HARD_DISK: Medium = Medium {
    sectors: 0,
    media: 0xf8,
    cluster_sectors: 1,
    root_entries: 512,
    track_sectors: 32,
    heads: 64,
};

fn medium(sectors: u64, sector_size: u64) -> &'static Medium {
    FLOPPIES
        .iter()
        .find(|floppy| (floppy.sectors, 512) == (sectors, sector_size))
        .unwrap_or(&HARD_DISK)
}

fn design(options: &MakeOptions) -> Result<Geometry> {
    let given = &options.settings;
    given.require("fat", &[(settings::INODE_SIZE, ENTRY_SIZE as u64)])?;
    let sector_size = given.number(&settings::BLOCK_SIZE)?.unwrap_or(512);
    ensure!(matches!(sector_size, 512 | 1024 | 2048 | 4096), MakeFault::SectorSize);
    let total_sectors = options.total_blocks(sector_size)?;
    let most = u64::from(u32::MAX);
    ensure!(total_sectors <= most, MakeFault::TooLarge { most: most * sector_size });

    let bytes = total_sectors * sector_size;
    let asked_for = Width::ALL.into_iter().find(|width| Some(width.name()) == options.variety);
    let width = asked_for.unwrap_or(match bytes / MIB {
        _ if total_sectors < 16_384 => Width::Fat12,
        0..512 => Width::Fat16,
        _ => Width::Fat32,
    });
    let is_fat32 = width == Width::Fat32;

    let medium = medium(total_sectors, sector_size);
    let fats = given.number(&FATS)?.unwrap_or(2);
    ensure!(matches!(fats, 1 | 2), MakeFault::Fats);
    let entries =
        given.number(&settings::INODES)?.unwrap_or(medium.root_entries.min(total_sectors.max(16)));
    ensure!(is_fat32 || (1..=32_768).contains(&entries), MakeFault::RootEntries);

    let outline = Geometry {
        media: medium.media,
        width,
        sector_size,
        cluster_sectors: medium.cluster_sectors,
        reserved: if is_fat32 { 32 } else { 1 },
        fats,
        fat_sectors: 0,
        root_entries: if is_fat32 {
            0
        } else {
            entries.next_multiple_of(sector_size / ENTRY_SIZE as u64)
        },
        total_sectors,
        only_fat: None,
        root_cluster: is_fat32.then_some(Cluster::FIRST),
        fsinfo: is_fat32.then_some(BlockNo(1)),
        backup: is_fat32.then_some(BlockNo(BACKUP_SECTOR)),
    };
    choose_clusters(outline, given.number(&CLUSTER_SIZE)?)
}

/// Takes the smallest clusters that the width can count, but on FAT32 no smaller than keeps the
/// table short.
fn choose_clusters(outline: Geometry, asked_for: Option<u64>) -> Result<Geometry> {
    let Geometry { width, sector_size, .. } = outline;
    let mut size = match (outline.total_sectors * sector_size / MIB, width) {
        (32_768.., Width::Fat32) => 32 * KIB,
        (16_384.., Width::Fat32) => 16 * KIB,
        (8192.., Width::Fat32) => 8 * KIB,
        (260.., Width::Fat32) => 4 * KIB,
        _ => outline.cluster_size(),
    };
    if let Some(given) = asked_for {
        let is_possible =
            given.is_power_of_two() && (sector_size..=LARGEST_CLUSTER).contains(&given);
        ensure!(is_possible, MakeFault::ClusterSize);
        size = given;
    }

    let counts = width.cluster_counts();
    loop {
        let geometry = with_tables(Geometry { cluster_sectors: size / sector_size, ..outline });
        let clusters = geometry.clusters_in_data_area();
        // Systems disagree about the two counts at the border of FAT12 and FAT16.
        if counts.contains(&clusters) && !matches!(clusters, 4085 | 4086) {
            return Ok(geometry);
        }
        let may_grow = clusters >= counts.end && size < LARGEST_CLUSTER && asked_for.is_none();
        ensure!(may_grow, MakeFault::Clusters { width, clusters, each: size });
        size *= 2;
    }
}

/// Gives the tables room for every cluster that is left beside them.
fn with_tables(mut geometry: Geometry) -> Geometry {
    let sectors_for = |geometry: &Geometry| {
        let entries = geometry.clusters_in_data_area() + u64::from(Cluster::FIRST.0);
        (entries * geometry.width.bits()).div_ceil(8 * geometry.sector_size)
    };
    // Tables for the whole volume are too long, and those for what they leave may be too short.
    geometry.fat_sectors = sectors_for(&geometry);
    geometry.fat_sectors = sectors_for(&geometry);
    while geometry.fat_sectors < sectors_for(&geometry) {
        geometry.fat_sectors += 1;
    }

    // Clusters that line up with the disk's own pages are quicker to write.
    if geometry.width == Width::Fat32 {
        let start = geometry.data_start().0;
        geometry.reserved += start.next_multiple_of(geometry.cluster_sectors) - start;
    }
    geometry
}

/// The label as it is stored, if one was given.
fn label(options: &MakeOptions) -> Result<Option<Vec<u8>>> {
    let given = options.settings.text(&LABEL_OPTION).unwrap_or_default();
    identity::encode_label(given, CodePage::chosen_in(&options.settings)?)
}

pub fn plan(options: &MakeOptions) -> Result<Plan> {
    label(options)?;
    let geometry = design(options)?;
    let partition_type = Some(geometry.width.partition_type());
    Ok(Plan { partition_type, ..Plan::new(geometry.sector_size, geometry.total_sectors) })
}

pub fn fill_boot_sector(bytes: &mut [u8], geometry: &Geometry, label: &[u8], serial: &[u8]) {
    let medium = medium(geometry.total_sectors, geometry.sector_size);
    let is_small =
        geometry.total_sectors <= boot::TOTAL_16.largest() && geometry.width != Width::Fat32;
    boot::OEM.set_bytes(bytes, b"fsdive  ");
    for (field, value) in [
        (boot::SECTOR_SIZE, geometry.sector_size),
        (boot::CLUSTER_SECTORS, geometry.cluster_sectors),
        (boot::RESERVED, geometry.reserved),
        (boot::FATS, geometry.fats),
        (boot::ROOT_ENTRIES, geometry.root_entries),
        (boot::MEDIA, medium.media),
        (boot::TRACK_SECTORS, medium.track_sectors),
        (boot::HEADS, medium.heads),
        (if is_small { boot::TOTAL_16 } else { boot::TOTAL_32 }, geometry.total_sectors),
        (trailer::SIGNATURE, BOOT_SIGNATURE),
    ] {
        field.set(bytes, value);
    }

    if geometry.width == Width::Fat32 {
        boot32::FAT_SECTORS.set(bytes, geometry.fat_sectors);
        boot32::ROOT_CLUSTER.set(bytes, Cluster::FIRST.0.into());
        boot32::FSINFO.set(bytes, 1);
        boot32::BACKUP.set(bytes, BACKUP_SECTOR);
    } else {
        boot::FAT_SECTORS_16.set(bytes, geometry.fat_sectors);
    }

    let code = geometry.width.extended_at() + extended::TYPE.end();
    boot::JUMP.set_bytes(bytes, &[0xeb, code as u8 - 2, 0x90]);
    bytes[code..][..BOOT_CODE.len()].copy_from_slice(&BOOT_CODE);

    let record = &mut bytes[geometry.width.extended_at()..];
    extended::DRIVE.set(record, if medium.media == HARD_DISK.media { 0x80 } else { 0 });
    extended::SIGNATURE.set(record, EXTENDED_SIGNATURE);
    extended::SERIAL.set_bytes(record, serial);
    extended::LABEL.set_bytes(record, label);
    extended::TYPE.set_bytes(record, format!("{:8}", geometry.width.title()).as_bytes());
}

pub fn fill_fsinfo(bytes: &mut [u8], free_count: u64) {
    fsinfo::LEAD.set_bytes(bytes, FSINFO_LEAD);
    fsinfo::MARK.set_bytes(bytes, FSINFO_MARK);
    fsinfo::FREE.set(bytes, free_count);
    fsinfo::NEXT.set(bytes, Cluster::FIRST.0.into());
    trailer::SIGNATURE.set(bytes, BOOT_SIGNATURE);
}

pub fn make(volume: Rc<Volume>, _: &Plan, options: &MakeOptions) -> Result<()> {
    let geometry = design(options)?;
    let label = label(options)?;
    let clock = &volume.environment().clock;
    let serial = clock.new_uuid();
    let free_count = geometry.clusters().len() as u64 - 1;

    for block in [BlockNo(0)].into_iter().chain(geometry.backup) {
        let label = label.as_deref().unwrap_or(NO_LABEL);
        volume.initialise(block, Role::Boot, |bytes| {
            fill_boot_sector(bytes, &geometry, label, &serial);
            boot::HIDDEN.set(bytes, options.start / geometry.sector_size);
        })?;
        if geometry.fsinfo.is_some() {
            volume.initialise(block + 1, Role::Reserved, |bytes| fill_fsinfo(bytes, free_count))?;
        }
    }

    // Entry 0 repeats the media byte, entry 1 holds flags, and on FAT32 entry 2 is the root's.
    let fs = Fat::new(
        volume.clone(),
        geometry,
        Source::BootSector,
        CodePage::chosen_in(&options.settings)?,
    );
    let media = geometry.media as u32;
    let ones = geometry.width.mask();
    let used = Cluster::FIRST.0 + u32::from(geometry.root_cluster.is_some());
    fs.set_values(0..used, |cluster| if cluster == 0 { ones & !0xff | media } else { ones })?;

    let Some(label) = label else { return Ok(()) };
    fs.write_label_entry(Slot(geometry.fixed_root().start.0 * fs.slots_per_sector()), &label)
}
