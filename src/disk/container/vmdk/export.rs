//! Writing a disk as a new sparse VMDK.
//!
//! ```text
//! | header | descriptor | grain directory | every grain table | grain | grain | …
//! ```

use super::descriptor::Descriptor;
use super::layout::{HAS_LINE_ENDS, LINE_ENDS, MAGIC, header, table};
use crate::base::device::Device;
use crate::base::{ByteOffset, Result, text};
use crate::disk::SECTOR;
use crate::disk::container::tables::Tables;
use crate::disk::container::{Destination, units};

const GRAIN_SECTORS: u64 = 128;
const TABLE_ENTRIES: u64 = 512;
const TABLE_SECTORS: u64 = 4 * TABLE_ENTRIES / SECTOR;
const LEAST_DESCRIPTOR_SECTORS: u64 = 20;
/// A table entry has 32 bits, and the tables need sectors too.
const MOST_SECTORS: u64 = 0xfff0_0000;

errors! {
    enum Fault {
        Limit TooLarge => "a sparse VMDK holds less than 2 TiB";
    }
}

/// Where the parts of the new file start, in sectors.
struct Plan {
    capacity: u64,
    directory: u64,
    table_count: u64,
    first_table: u64,
    first_grain: u64,
}

impl Plan {
    fn new(capacity: u64, descriptor_bytes: u64) -> Plan {
        let directory = 1 + LEAST_DESCRIPTOR_SECTORS.max(descriptor_bytes / SECTOR + 1);
        let table_count = capacity.div_ceil(GRAIN_SECTORS * TABLE_ENTRIES);
        let first_table = directory + (4 * table_count).div_ceil(SECTOR);
        let tables_end = first_table + TABLE_SECTORS * table_count;
        let first_grain = tables_end.next_multiple_of(GRAIN_SECTORS);
        Plan { capacity, directory, table_count, first_table, first_grain }
    }

    /// The header and the grain directory, with room for the descriptor between them.
    fn header_and_directory(&self) -> Vec<u8> {
        let mut start = vec![0; (self.first_table * SECTOR) as usize];
        header::SIGNATURE.set_bytes(&mut start, MAGIC);
        header::LINE_TEST.set_bytes(&mut start, LINE_ENDS);
        for (field, value) in [
            (header::VERSION, 1),
            (header::FLAGS, HAS_LINE_ENDS),
            (header::CAPACITY, self.capacity),
            (header::GRAIN, GRAIN_SECTORS),
            (header::DESCRIPTOR, 1),
            (header::DESCRIPTOR_SIZE, self.directory - 1),
            (header::TABLE_ENTRIES, TABLE_ENTRIES),
            (header::DIRECTORY, self.directory),
            (header::OVERHEAD, self.first_grain),
        ] {
            field.set(&mut start, value);
        }

        let directory = &mut start[(self.directory * SECTOR) as usize..];
        for index in 0..self.table_count {
            let sector = self.first_table + TABLE_SECTORS * index;
            table::ENTRIES.at(index as usize).set(directory, sector);
        }
        start
    }
}

/// Writes `source` with the settings of the `original` descriptor.
pub fn write(source: &dyn Device, original: &Descriptor, destination: Destination) -> Result<()> {
    let Destination { file, path, environment } = destination;
    let capacity = source.size().div_ceil(SECTOR);
    ensure!(capacity < MOST_SECTORS, Fault::TooLarge);

    let id = text::hex(&environment.clock.new_uuid()[..4]);
    let name = text::quoted(path.file_name().unwrap_or_default().as_encoded_bytes());
    let settings = original.settings_for_copy(&environment.clock);
    let descriptor = format!(
        "# Disk DescriptorFile\nversion=1\nCID={id}\nparentCID=ffffffff\n\
         createType=\"monolithicSparse\"\n\nRW {capacity} SPARSE {name}\n\n{settings}"
    );

    let plan = Plan::new(capacity, descriptor.len() as u64);
    file.write_unreferenced(ByteOffset(0), &plan.header_and_directory())?;
    file.write_unreferenced(ByteOffset(SECTOR), descriptor.as_bytes())?;
    file.resize(plan.first_grain * SECTOR)?;

    // The grain tables follow one another, so they can be filled in as one.
    let tables = Tables::new(file.clone());
    let first_table = ByteOffset(plan.first_table * SECTOR);
    units::each_used(source, GRAIN_SECTORS * SECTOR, &environment.cancel, |grain, bytes| {
        let end = file.size();
        file.write_unreferenced(ByteOffset(end), bytes)?;
        tables.set_entry(first_table, &table::ENTRIES.at(grain as usize), end / SECTOR)
    })?;
    tables.commit_with(file.begin_batch()?)
}
