//! Writing a disk as a new VMDK in one file: sparse, or compressed as a stream.
//!
//! ```text
//! sparse:  | header | descriptor | grain directory | every grain table | grain | grain | …
//! stream:  | header | descriptor | grain | grain | table | grain | … | directory | footer |
//! ```
//! In a stream, a marker comes before each part and says what it is.

use super::descriptor::Descriptor;
use super::layout::*;
use crate::base::clock::Clock;
use crate::base::device::Device;
use crate::base::{ByteOffset, Result, text};
use crate::disk::SECTOR;
use crate::disk::container::Destination;
use crate::disk::container::tables::Tables;
use crate::disk::container::units::{self, Deflation};

const GRAIN_SECTORS: u64 = 128;
const GRAIN: u64 = GRAIN_SECTORS * SECTOR;
const TABLE_ENTRIES: u64 = 512;
const TABLE_SECTORS: u64 = 4 * TABLE_ENTRIES / SECTOR;
const LEAST_DESCRIPTOR_SECTORS: u64 = 20;
/// A table entry has 32 bits, and the tables need sectors too.
const MOST_SECTORS: u64 = 0xfff0_0000;
const DEFLATION: Deflation = Deflation { has_header: true, window_bits: 15 };

errors! {
    enum Fault {
        Limit TooLarge => "a sparse VMDK holds less than 2 TiB";
    }
}

/// What a stream's marker says of the sectors after it, when they are no grain.
#[derive(Clone, Copy)]
enum Marker {
    End = 0,
    Table = 1,
    Directory = 2,
    Footer = 3,
}

/// Writes `source` with the settings of the `original` descriptor, or else the usual ones.
pub fn write(source: &dyn Device, original: Option<&Descriptor>, to: Destination) -> Result<()> {
    let capacity = source.size().div_ceil(SECTOR);
    ensure!(capacity < MOST_SECTORS, Fault::TooLarge);

    let clock = &to.environment.clock;
    let id = text::hex(&clock.new_uuid()[..4]);
    let name = text::quoted(to.path.file_name().unwrap_or_default().as_encoded_bytes());
    let kind = if to.compresses { "streamOptimized" } else { "monolithicSparse" };
    let descriptor = format!(
        "# Disk DescriptorFile\nversion=1\nCID={id}\nparentCID=ffffffff\n\
         createType=\"{kind}\"\n\nRW {capacity} SPARSE {name}\n\n{}",
        settings(original, capacity, clock)
    );
    to.file.write_unreferenced(ByteOffset(SECTOR), descriptor.as_bytes())?;

    let mut header = vec![0; SECTOR as usize];
    header::SIGNATURE.set_bytes(&mut header, MAGIC);
    header::LINE_TEST.set_bytes(&mut header, LINE_ENDS);
    for (field, value) in [
        (header::VERSION, 1),
        (header::FLAGS, HAS_LINE_ENDS),
        (header::CAPACITY, capacity),
        (header::GRAIN, GRAIN_SECTORS),
        (header::DESCRIPTOR, 1),
        (
            header::DESCRIPTOR_SIZE,
            LEAST_DESCRIPTOR_SECTORS.max(descriptor.len() as u64 / SECTOR + 1),
        ),
        (header::TABLE_ENTRIES, TABLE_ENTRIES),
    ] {
        field.set(&mut header, value);
    }
    if to.compresses {
        write_stream(source, header, &to)
    } else {
        write_sparse(source, header, &to)
    }
}

/// The lines that describe the drive to a virtual machine.
fn settings(original: Option<&Descriptor>, capacity: u64, clock: &Clock) -> String {
    let usual = "ddb.virtualHWVersion=\"4\"\nddb.adapterType=\"lsilogic\"\n";
    let settings = original.map_or(usual.to_owned(), |it| it.settings_for_copy(clock));
    let extents = original.and_then(|original| original.extents().ok()).unwrap_or_default();
    if extents.iter().fold(0, |sum: u64, it| sum.saturating_add(it.sectors)) == capacity {
        return settings;
    }

    let others = settings.split_inclusive('\n').filter(|line| !line.starts_with("ddb.geometry."));
    format!(
        "{}ddb.geometry.cylinders=\"{}\"\nddb.geometry.heads=\"255\"\n\
         ddb.geometry.sectors=\"63\"\n",
        others.collect::<String>(),
        (capacity / (255 * 63)).max(1)
    )
}

fn table_count(header: &[u8]) -> u64 {
    header::CAPACITY.get(header).div_ceil(GRAIN_SECTORS * TABLE_ENTRIES)
}

fn write_sparse(source: &dyn Device, mut header: Vec<u8>, to: &Destination) -> Result<()> {
    let (file, tables) = (&to.file, table_count(&header));
    let directory = 1 + header::DESCRIPTOR_SIZE.get(&header);
    let first_table = directory + (4 * tables).div_ceil(SECTOR);
    let first_grain = (first_table + TABLE_SECTORS * tables).next_multiple_of(GRAIN_SECTORS);
    header::DIRECTORY.set(&mut header, directory);
    header::OVERHEAD.set(&mut header, first_grain);
    file.write_unreferenced(ByteOffset(0), &header)?;

    let mut entries = vec![0; 4 * tables as usize];
    for index in 0..tables {
        table::ENTRIES.at(index as usize).set(&mut entries, first_table + TABLE_SECTORS * index);
    }
    file.write_unreferenced(ByteOffset(directory * SECTOR), &entries)?;
    file.resize(first_grain * SECTOR)?;

    // The grain tables follow one another, so they can be filled in as one.
    let tables = Tables::new(file.clone());
    units::each_used_run(source, GRAIN, to.environment, |first, run| {
        let end = file.size();
        file.write_unreferenced(ByteOffset(end), run)?;
        for index in 0..run.len() as u64 / GRAIN {
            let entry = table::ENTRIES.at((first + index) as usize);
            let sector = end / SECTOR + index * GRAIN_SECTORS;
            tables.set_entry(ByteOffset(first_table * SECTOR), &entry, sector)?;
        }
        Ok(())
    })?;
    tables.commit_with(file.begin_batch()?)
}

fn write_stream(source: &dyn Device, mut header: Vec<u8>, to: &Destination) -> Result<()> {
    let first_grain = (1 + header::DESCRIPTOR_SIZE.get(&header)).next_multiple_of(GRAIN_SECTORS);
    for (field, value) in [
        (header::VERSION, 3),
        (header::FLAGS, HAS_LINE_ENDS | COMPRESSED | HAS_MARKERS),
        (header::ALGORITHM, 1),
        (header::DIRECTORY, DIRECTORY_AT_END),
        (header::OVERHEAD, first_grain),
    ] {
        field.set(&mut header, value);
    }
    to.file.write_unreferenced(ByteOffset(0), &header)?;
    to.file.resize(first_grain * SECTOR)?;

    let directory = vec![0; 4 * table_count(&header) as usize];
    let mut stream = Stream { file: &*to.file, directory, table: None };
    units::each_deflated(source, GRAIN, DEFLATION, to.environment, |grain, _, packed| {
        stream.add_grain(grain, packed)
    })?;
    stream.end_table()?;

    let directory = stream.add_marked(Marker::Directory, &stream.directory)?;
    header::DIRECTORY.set(&mut header, directory);
    stream.add_marked(Marker::Footer, &header)?;
    stream.add_marked(Marker::End, &[])?;
    to.file.begin_batch()?.commit()
}

struct Stream<'a> {
    file: &'a dyn Device,
    directory: Vec<u8>,
    /// The grain table that is being filled, and its index in the directory.
    table: Option<(u64, Vec<u8>)>,
}

impl Stream<'_> {
    /// Adds bytes, padded to whole sectors, and returns the first of those.
    fn add(&self, mut bytes: Vec<u8>) -> Result<u64> {
        let end = self.file.size();
        bytes.resize(bytes.len().next_multiple_of(SECTOR as usize), 0);
        self.file.write_unreferenced(ByteOffset(end), &bytes)?;
        Ok(end / SECTOR)
    }

    /// Adds a marker and what it announces, and returns the sector of the latter.
    fn add_marked(&self, kind: Marker, part: &[u8]) -> Result<u64> {
        let mut bytes = vec![0; SECTOR as usize];
        marker::GUEST_SECTOR.set(&mut bytes, (part.len() as u64).div_ceil(SECTOR));
        bytes[marker::LENGTH.end()] = kind as u8;
        bytes.extend(part);
        Ok(self.add(bytes)? + 1)
    }

    fn add_grain(&mut self, grain: u64, packed: &[u8]) -> Result<()> {
        let index = grain / TABLE_ENTRIES;
        if self.table.as_ref().is_some_and(|(current, _)| *current != index) {
            self.end_table()?;
        }

        let mut bytes = vec![0; marker::LENGTH.end()];
        marker::GUEST_SECTOR.set(&mut bytes, grain * GRAIN_SECTORS);
        marker::LENGTH.set(&mut bytes, packed.len() as u64);
        bytes.extend(packed);
        let sector = self.add(bytes)?;
        ensure!(sector < MOST_SECTORS, Fault::TooLarge);

        let empty = || (index, vec![0; 4 * TABLE_ENTRIES as usize]);
        let (_, entries) = self.table.get_or_insert_with(empty);
        table::ENTRIES.at((grain % TABLE_ENTRIES) as usize).set(entries, sector);
        Ok(())
    }

    fn end_table(&mut self) -> Result<()> {
        if let Some((index, entries)) = self.table.take() {
            let sector = self.add_marked(Marker::Table, &entries)?;
            table::ENTRIES.at(index as usize).set(&mut self.directory, sector);
        }
        Ok(())
    }
}
