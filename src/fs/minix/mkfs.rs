//! Making a Minix file system, with the proportions that `mkfs.minix` chooses.

use std::rc::Rc;

use super::Minix;
use super::dialect::{DIALECTS, Dialect};
use super::faults::Fault;
use super::geometry::{Geometry, is_block_size};
use super::layout::*;
use crate::base::{Result, Role};
use crate::fs::common::unix::Unix;
use crate::fs::settings::{self, When};
use crate::fs::{FileType, FormatOption, MakeOptions, NewNode, Plan};
use crate::volume::Volume;

pub const NAMES: FormatOption = FormatOption {
    choices: &["14", "30"],
    has_flag: false,
    ..FormatOption::number("names", When::Making, "bytes in a name, on minix1 and minix2")
};
pub const ZONE_SIZE: FormatOption = FormatOption {
    has_flag: false,
    ..FormatOption::number("zone-size", When::Making, "bytes in a zone, on Minix")
};

/// Unless more are asked for. Their table then ends where s_firstdatazone can still point.
const MOST_DEFAULT_INODES: u64 = 1 << 19;

fn choose_dialect(options: &MakeOptions) -> Result<Dialect> {
    let name = options.variety.unwrap_or("minix3");
    let length = options.settings.number(&NAMES)?;
    let suits = |dialect: &Dialect| {
        dialect.name() == name && length.is_none_or(|length| length == dialect.name_length as u64)
    };
    // The longer names come later in the list.
    DIALECTS.into_iter().rfind(suits).ok_or(Fault::NameLength.into())
}

/// The size of a block, and the shift that makes it that of a zone.
fn choose_units(dialect: Dialect, options: &MakeOptions) -> Result<(u64, u32)> {
    let given = &options.settings;
    given.require(dialect.name(), &[(settings::INODE_SIZE, dialect.inode_size())])?;
    if dialect.version < 3 {
        given.require(dialect.name(), &[(settings::BLOCK_SIZE, SMALL_BLOCK)])?;
    }

    let block = given.number(&settings::BLOCK_SIZE)?.unwrap_or(SMALL_BLOCK);
    ensure!(is_block_size(block), Fault::BlockSize);
    let zone = given.number(&ZONE_SIZE)?.unwrap_or(block);
    let is_sane = zone.is_power_of_two() && (block..=block << LARGEST_SHIFT).contains(&zone);
    ensure!(is_sane, Fault::ZoneSize);
    Ok((block, (zone / block).ilog2()))
}

/// One inode for every three zones, and fewer on a large disk.
fn default_inodes(zones: u64) -> u64 {
    let zones_each = match zones {
        0..=0x8_0000 => 3,
        0x8_0001..=0x20_0000 => 8,
        _ => 16,
    };
    (zones / zones_each).min(MOST_DEFAULT_INODES)
}

fn design(options: &MakeOptions) -> Result<Geometry> {
    let dialect = choose_dialect(options)?;
    let (block_size, shift) = choose_units(dialect, options)?;
    let fields = dialect.super_fields();
    let within = |count: u64, most: u64, what| -> Result<u64> {
        ensure!(count <= most, Fault::TooMany { format: dialect.name(), most, what });
        Ok(count)
    };

    let zones =
        within(options.total_blocks(block_size)? >> shift, fields.zones.largest(), "zones")?;
    let most_inodes = fields.inodes.largest().min(i32::MAX as u64);
    let inodes = match options.settings.number(&settings::INODES)? {
        Some(inodes) => within(inodes, most_inodes, "inodes")?,
        None => default_inodes(zones),
    };
    let inodes = inodes.max(1).next_multiple_of(block_size / dialect.inode_size()).min(most_inodes);

    let map_blocks = |count: u64| (count + 1).div_ceil(8 * block_size);
    let mut geometry = Geometry {
        dialect,
        block_size,
        shift,
        inodes,
        zones,
        imap_blocks: map_blocks(inodes),
        zmap_blocks: 1,
        first_zone: 0,
        features: 0,
    };
    // The zone bitmap need not cover the zones that it and the rest take up.
    while geometry.zmap_blocks < map_blocks(zones.saturating_sub(geometry.zone_after_table())) {
        geometry.zmap_blocks += 1;
    }
    let first_zone = geometry.zone_after_table();
    within(geometry.imap_blocks.max(geometry.zmap_blocks), u16::MAX.into(), "blocks in a bitmap")?;
    within(first_zone, fields.first_zone.largest(), "zones of bitmaps and inodes")?;

    // The root directory needs a zone.
    ensure!(first_zone < zones, Fault::TooSmall { least: (first_zone + 1) << shift });
    Ok(Geometry { first_zone, ..geometry })
}

pub fn plan(options: &MakeOptions) -> Result<Plan> {
    let geometry = design(options)?;
    Ok(Plan::new(geometry.block_size, geometry.blocks()))
}

fn write_superblock(geometry: &Geometry, bytes: &mut [u8]) {
    let fields = geometry.dialect.super_fields();
    fields.inodes.set(bytes, geometry.inodes);
    fields.zones.set(bytes, geometry.zones);
    fields.imap_blocks.set(bytes, geometry.imap_blocks);
    fields.zmap_blocks.set(bytes, geometry.zmap_blocks);
    fields.first_zone.set(bytes, geometry.first_zone);
    fields.shift.set(bytes, geometry.shift.into());
    fields.max_size.set(bytes, geometry.capacity().min(LARGEST_FILE));
    fields.magic.set(bytes, geometry.dialect.magic);

    if geometry.dialect.version == 3 {
        super3::BLOCK_SIZE.set(bytes, geometry.block_size);
        super3::FLAGS.set(bytes, VALID);
    } else {
        super1::STATE.set(bytes, VALID);
    }
}

pub fn make(volume: Rc<Volume>, _: &Plan, options: &MakeOptions) -> Result<()> {
    let geometry = design(options)?;
    let (block, offset) = geometry.superblock();
    volume.initialise(block, Role::Superblock, |bytes| {
        write_superblock(&geometry, &mut bytes[offset..]);
    })?;

    // The bits that stand for nothing are set, so that no kernel hands them out.
    let fs = Minix::new(volume, geometry);
    let maps = [(&fs.inode_map, geometry.imap_blocks), (&fs.zone_map, geometry.zmap_blocks)];
    for (map, blocks) in maps {
        map.mark(&fs.volume, 0..1, true)?;
        map.mark(&fs.volume, map.bits.end..blocks * geometry.bits_per_block(), true)?;
    }
    fs.new_inode(ROOT, &NewNode::of(FileType::Directory), 2)?;
    Ok(())
}
