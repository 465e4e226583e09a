//! Writing a new VHDX, with an empty log and no parent.

use super::Geometry;
use super::layout::*;
use crate::base::clock::Clock;
use crate::base::device::Device;
use crate::base::{ByteOffset, Environment, MIB, Result};
use crate::disk::container::{Destination, units};

/// Where we put each part. The blocks follow the BAT.
const LOG_AT: u64 = MIB;
const METADATA_AT: u64 = 2 * MIB;
const BAT_AT: u64 = 3 * MIB;
/// How much is copied at a time. No block is smaller.
const PIECE: u64 = MIB;

/// The settings for a disk that is no copy of a VHDX. Larger blocks keep a large disk's BAT short.
fn usual_settings(size: u64) -> Vec<u8> {
    let mut settings = vec![0; settings::PHYSICAL_SECTOR.end()];
    settings::BLOCK_SIZE.set(&mut settings, if size < MIB * MIB { MIB } else { 32 * MIB });
    settings::LOGICAL_SECTOR.set(&mut settings, 512);
    settings::PHYSICAL_SECTOR.set(&mut settings, 4096);
    settings
}

/// Writes `source`. `like` is the `settings` record of an original, and whether that is fixed.
pub fn export(source: &dyn Device, like: Option<(&[u8], bool)>, to: Destination) -> Result<()> {
    let Destination { file, environment, .. } = to;
    let clock = &environment.clock;

    let (mut settings, is_fixed) = match like {
        Some((settings, is_fixed)) => (settings.to_vec(), is_fixed),
        None => (usual_settings(source.size()), false),
    };
    let size = source.size().next_multiple_of(settings::LOGICAL_SECTOR.get(&settings));
    settings::SIZE.set(&mut settings, size);
    settings::FLAGS.set(&mut settings, if is_fixed { KEEPS_BLOCKS } else { 0 });
    set_guid(settings::DISK_ID, &mut settings, new_guid(clock));

    let geometry = Geometry::of(&settings);
    let blocks = source.size().div_ceil(geometry.block);
    let bat_length = (BAT_ENTRY_SIZE * (geometry.entry_of(blocks) + 1)).next_multiple_of(MIB);

    file.write_unreferenced(ByteOffset(0), &identifier())?;
    let mut header = new_header(clock);
    for (sequence, at) in (1..).zip(HEADERS) {
        header::SEQUENCE.set(&mut header, sequence);
        set_checksum(&mut header);
        file.write_unreferenced(ByteOffset(at), &header)?;
    }
    for at in REGION_TABLES {
        file.write_unreferenced(ByteOffset(at), &region_table(bat_length))?;
    }
    file.write_unreferenced(ByteOffset(METADATA_AT), &metadata_with(&settings))?;

    let payload =
        Payload { file: &*file, geometry, blocks, start: BAT_AT + bat_length, environment };
    if is_fixed {
        payload.write_fixed(source)?;
    } else {
        payload.write_dynamic(source)?;
    }
    file.begin_batch()?.commit()
}

fn new_guid(clock: &Clock) -> u128 {
    u128::from_be_bytes(clock.new_uuid())
}

/// The signature, and the name of the program that made the file.
fn identifier() -> Vec<u8> {
    let creator = "fsdive".encode_utf16().flat_map(u16::to_le_bytes);
    MAGIC.iter().copied().chain(creator).collect()
}

fn new_header(clock: &Clock) -> Vec<u8> {
    let mut header = vec![0; HEADER_SIZE as usize];
    header::SIGNATURE.set_bytes(&mut header, HEADER_SIGNATURE);
    set_guid(header::FILE_WRITE, &mut header, new_guid(clock));
    set_guid(header::DATA_WRITE, &mut header, new_guid(clock));
    header::VERSION.set(&mut header, 1);
    header::LOG_OFFSET.set(&mut header, LOG_AT);
    header::LOG_LENGTH.set(&mut header, METADATA_AT - LOG_AT);
    header
}

fn region_table(bat_length: u64) -> Vec<u8> {
    let parts = [(id::BAT, BAT_AT, bat_length), (id::METADATA, METADATA_AT, BAT_AT - METADATA_AT)];
    let mut table = vec![0; TABLE_SIZE as usize];
    regions::SIGNATURE.set_bytes(&mut table, REGIONS_SIGNATURE);
    regions::COUNT.set(&mut table, parts.len() as u64);

    for (entry, (id, at, length)) in table[FIRST_REGION..].chunks_mut(ENTRY_SIZE).zip(parts) {
        set_guid(region::ID, entry, id);
        region::OFFSET.set(entry, at);
        region::LENGTH.set(entry, length);
        region::REQUIRED.set(entry, 1);
    }
    set_checksum(&mut table);
    table
}

/// The metadata table, and the items after it.
fn metadata_with(settings: &[u8]) -> Vec<u8> {
    let mut table = vec![0; TABLE_SIZE as usize];
    metadata::SIGNATURE.set_bytes(&mut table, METADATA_SIGNATURE);
    metadata::COUNT.set(&mut table, SETTINGS.len() as u64);

    let mut offset = TABLE_SIZE;
    for (entry, setting) in table[FIRST_ITEM..].chunks_mut(ENTRY_SIZE).zip(SETTINGS) {
        let owner = if setting.id == id::PARAMETERS { 0 } else { IS_OF_DISK };
        set_guid(item::ID, entry, setting.id);
        item::OFFSET.set(entry, offset);
        item::LENGTH.set(entry, setting.length);
        item::FLAGS.set(entry, owner | IS_REQUIRED);
        offset += setting.length;
    }
    [&table, settings].concat()
}

/// The BAT and the blocks of a new file.
struct Payload<'a> {
    file: &'a dyn Device,
    geometry: Geometry,
    blocks: u64,
    /// Where the first block goes.
    start: u64,
    environment: &'a Environment,
}

impl Payload<'_> {
    /// Every block has a place, in the disk's own order.
    fn write_fixed(&self, source: &dyn Device) -> Result<()> {
        let place_of = |block| self.start + block * self.geometry.block;
        self.fill_bat(|block| place_of(block) | state::PRESENT)?;
        units::each_used(source, PIECE, self.environment, |piece, bytes| {
            self.file.write_unreferenced(ByteOffset(self.start + piece * PIECE), bytes)
        })?;
        self.file.resize(place_of(self.blocks))
    }

    /// A block gets a place at the end of the file when something other than zeros is found in it.
    fn write_dynamic(&self, source: &dyn Device) -> Result<()> {
        self.fill_bat(|_| state::ZERO)?;

        let block_size = self.geometry.block;
        let mut end = self.start;
        let mut last_block = None;
        units::each_used(source, PIECE, self.environment, |piece, bytes| {
            let (block, within) = (piece * PIECE / block_size, piece * PIECE % block_size);
            if last_block != Some(block) {
                self.write_entries(block, &(end | state::PRESENT).to_le_bytes())?;
                last_block = Some(block);
                end += block_size;
            }
            self.file.write_unreferenced(ByteOffset(end - block_size + within), bytes)
        })?;
        self.file.resize(end)
    }

    /// Writes each block's entry, a chunk at a time. Those of the sector bitmaps stay zero.
    fn fill_bat(&self, entry_of: impl Fn(u64) -> u64) -> Result<()> {
        let in_chunk = self.geometry.blocks_in_chunk();
        for first in (0..self.blocks).step_by(in_chunk as usize) {
            self.environment.cancel.check()?;
            let chunk = first..self.blocks.min(first + in_chunk);
            let entries: Vec<u8> = chunk.flat_map(|block| entry_of(block).to_le_bytes()).collect();
            self.write_entries(first, &entries)?;
        }
        Ok(())
    }

    fn write_entries(&self, first_block: u64, entries: &[u8]) -> Result<()> {
        let at = BAT_AT + BAT_ENTRY_SIZE * self.geometry.entry_of(first_block);
        self.file.write_unreferenced(ByteOffset(at), entries)
    }
}
