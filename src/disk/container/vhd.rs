//! Virtual PC and Hyper-V disks, which are big-endian.
//!
//! ```text
//! fixed:    | the disk | footer |
//! dynamic:  | footer copy | header | block table | bitmap, block | bitmap, block | … | footer |
//! ```

use std::rc::Rc;

use super::tables::Tables;
use super::units::{self, InUnit};
use super::{Container, Destination, Kept, Kind, Mapping, Recognised};
use crate::base::clock::Clock;
use crate::base::device::Device;
use crate::base::record::{Field, Record};
use crate::base::{ByteOffset, Environment, Error, Line, MIB, Notes, Result};
use crate::disk::SECTOR;

const FIXED_VHD: Kind = Kind { format: "vhd", description: "fixed VHD", create: None };
pub const DYNAMIC_VHD: Kind = Kind { format: "vhd", description: "dynamic VHD", create: None };

const COOKIE: &[u8] = b"conectix";
const DYNAMIC_COOKIE: &[u8] = b"cxsparse";
const VERSION_1: u64 = 0x0001_0000;
const UNALLOCATED: u64 = 0xffff_ffff;
const FIXED: u64 = 2;
const DYNAMIC: u64 = 3;
const DIFFERENCING: u64 = 4;
const TYPES: &[(u64, &str)] =
    &[(FIXED, "fixed"), (DYNAMIC, "dynamic"), (DIFFERENCING, "differencing")];
const HEADER_SIZE: u64 = 1024;
/// Cylinders, heads and sectors cannot give every size. This value tells a reader to go by the
/// size in bytes instead.
const LARGEST_GEOMETRY: u64 = 0xffff_10ff;
const YEAR_2000: i64 = 946_684_800;
/// The size of a block in the files that we write.
const NEW_BLOCK: u64 = 2 * MIB;

record! {
    mod footer {
        SIGNATURE @ 0 "cookie" Text(8) => "marks a VHD";
        FEATURES @ 8 "features" Be(4), Hex => "bit 1 is always set";
        VERSION @ 12 "version" Be(4), Hex => "of the format";
        HEADER_OFFSET @ 16 "header_offset" Be(8), Hex => "where a dynamic disk's header is";
        CREATED @ 24 "created" Be(4) => "seconds since 2000";
        CREATOR @ 28 "creator" Text(4) => "the program that made it";
        ORIGINAL_SIZE @ 40 "original_size" Be(8) => "bytes when it was made";
        SIZE @ 48 "disk_size" Be(8) => "bytes in the virtual disk";
        GEOMETRY @ 56 "geometry" Be(4), Hex => "cylinders, heads and sectors";
        TYPE @ 60 "disk_type" Be(4), Choice(TYPES) => "how blocks are allocated";
        CHECKSUM @ 64 "checksum" Be(4), Hex => "complement of the bytes' sum";
        UUID @ 68 "uuid" Uuid => "names this disk";
    }
}
record! {
    mod header {
        SIGNATURE @ 0 "header_cookie" Text(8) => "marks the dynamic header";
        NEXT @ 8 "next_offset" Be(8), Hex => "unused";
        TABLE @ 16 "table_offset" Be(8) => "where the block table is";
        VERSION @ 24 "header_version" Be(4), Hex => "of this header";
        BLOCKS @ 28 "block_count" Be(4) => "entries in the table";
        BLOCK_SIZE @ 32 "block_size" Be(4) => "bytes in a block";
        CHECKSUM @ 36 "header_checksum" Be(4), Hex => "complement of the bytes' sum";
    }
}
record! {
    mod table {
        ENTRY @ 0 "block table" Be(4) => "the sector of a block's bitmap";
    }
}

errors! {
    enum Fault {
        Corrupt FooterChecksum => "the VHD footer and its copy both fail their checksums";
        Corrupt Size { size: u64 } => "the VHD footer has a size of {size}";
        Corrupt HeaderChecksum => "the VHD's dynamic header fails its checksum";
        Corrupt BlockTable => "the VHD's block table does not suit the disk's size";
        Unsupported Differencing => "is a differencing VHD; merge it into its parent first";
        Corrupt Type { code: u64 } => "the VHD footer has the unknown disk type {code}";
        Limit TooLarge => "a dynamic VHD holds less than 2 TiB";
        Truncated EndsBefore { offset: ByteOffset } => "the fixed VHD ends before byte {offset}";
    }
}

struct Vhd {
    tables: Tables,
    footer: Vec<u8>,
    /// Only a dynamic disk has one.
    header: Option<Vec<u8>>,
}

/// The complement of the sum of a record's bytes, leaving out the checksum's own `field`.
fn checksum(record: &[u8], field: Field) -> u64 {
    let sum = |bytes: &[u8]| bytes.iter().map(|byte| u32::from(*byte)).sum::<u32>();
    u64::from(!(sum(record) - sum(field.bytes(record))))
}

fn set_checksum(record: &mut [u8], field: Field) {
    field.set(record, checksum(record, field));
}

fn is_intact(record: &[u8], cookie: &[u8], field: Field) -> bool {
    record.starts_with(cookie) && checksum(record, field) == field.get(record)
}

/// The footer, or failing that its copy in the first sector.
fn find_footer(file: &dyn Device, start: &[u8]) -> Result<Option<Vec<u8>>> {
    let mut last = match file.read_up_to(ByteOffset(file.size().saturating_sub(SECTOR)), SECTOR) {
        // Damage to the last block of an xz file must not hide all the others.
        Err(Error::Corrupt(_)) => Vec::new(),
        outcome => outcome?,
    };
    if last.get(1..).is_some_and(|rest| rest.starts_with(COOKIE)) {
        last.remove(0); // Early versions wrote a footer of 511 bytes.
    }
    Ok([last, start.to_vec()].into_iter().find(|bytes| is_intact(bytes, COOKIE, footer::CHECKSUM)))
}

/// Opens `file`, which begins with `start`, if it is a VHD.
///
/// A raw disk whose last file is a VHD ends in a footer too. So unless the file also starts as a
/// VHD, a footer that does not fit it means that it is raw, and not that it is damaged.
pub(super) fn recognise(file: &Rc<dyn Device>, start: &[u8]) -> Recognised {
    let starts_as_vhd = start.starts_with(COOKIE);
    let Some(footer) = find_footer(&**file, start)? else {
        ensure!(!starts_as_vhd, Fault::FooterChecksum);
        return Ok(None);
    };
    let size = footer::SIZE.get(&footer);
    ensure!(size < 1 << 56, Fault::Size { size });

    let header = match footer::TYPE.get(&footer) {
        FIXED if size + 2 * MIB < file.size() || size < file.size() / 2 => return Ok(None),
        FIXED => None,
        DYNAMIC => {
            let Some(header) = read_dynamic_header(&**file, &footer)? else {
                ensure!(!starts_as_vhd, Fault::HeaderChecksum);
                return Ok(None);
            };
            Some(header)
        }
        _ if !starts_as_vhd => return Ok(None),
        DIFFERENCING => bail!(Fault::Differencing),
        code => bail!(Fault::Type { code }),
    };
    Ok(Some(Box::new(Vhd { tables: Tables::new(file.clone()), footer, header })))
}

/// The header that `footer` points to, if it is intact.
fn read_dynamic_header(file: &dyn Device, footer: &[u8]) -> Result<Option<Vec<u8>>> {
    let header = file.read_up_to(ByteOffset(footer::HEADER_OFFSET.get(footer)), HEADER_SIZE)?;
    if header.len() as u64 != HEADER_SIZE || !is_intact(&header, DYNAMIC_COOKIE, header::CHECKSUM) {
        return Ok(None);
    }

    let block_size = header::BLOCK_SIZE.get(&header);
    let is_sane = block_size.is_power_of_two()
        && block_size >= SECTOR
        && footer::SIZE.get(footer) <= block_size * header::BLOCKS.get(&header);
    ensure!(is_sane, Fault::BlockTable);
    Ok(Some(header))
}

/// Writes the disk itself, and then the footer.
fn write_fixed(
    source: &dyn Device,
    footer: &[u8],
    to: &Tables,
    environment: &Environment,
) -> Result<()> {
    let file = to.file();
    units::each_used(source, NEW_BLOCK, environment, |block, bytes| {
        file.write_unreferenced(ByteOffset(block * NEW_BLOCK), bytes)
    })?;
    file.resize(source.size())?;
    file.write_unreferenced(ByteOffset(source.size()), footer)
}

/// Writes an empty block table, and then appends each block that is not all zeros.
fn write_dynamic(
    source: &dyn Device,
    footer: &[u8],
    to: &Tables,
    environment: &Environment,
) -> Result<()> {
    let blocks = source.size().div_ceil(NEW_BLOCK);
    ensure!(blocks < 1 << 20, Fault::TooLarge);
    let block_table = ByteOffset(SECTOR + HEADER_SIZE);

    let mut header = vec![0; HEADER_SIZE as usize];
    header::SIGNATURE.set_bytes(&mut header, DYNAMIC_COOKIE);
    header::NEXT.set(&mut header, u64::MAX);
    header::TABLE.set(&mut header, block_table.0);
    header::VERSION.set(&mut header, VERSION_1);
    header::BLOCKS.set(&mut header, blocks);
    header::BLOCK_SIZE.set(&mut header, NEW_BLOCK);
    set_checksum(&mut header, header::CHECKSUM);

    let file = to.file();
    let empty_table = vec![0xff; (4 * blocks).next_multiple_of(SECTOR) as usize];
    file.write_unreferenced(ByteOffset(0), &[footer, &header, &empty_table].concat())?;

    let full_bitmap = [0xff; SECTOR as usize];
    units::each_used(source, NEW_BLOCK, environment, |block, bytes| {
        let end = ByteOffset(file.size());
        file.write_unreferenced(end, &full_bitmap)?;
        file.write_unreferenced(end + SECTOR, bytes)?;
        to.set_entry(block_table + 4 * block, &table::ENTRY, end.0 / SECTOR)
    })?;
    file.write_unreferenced(ByteOffset(file.size()), footer)
}

/// The footer of a dynamic disk that has no size yet.
fn new_footer(clock: &Clock) -> Vec<u8> {
    let mut footer = vec![0; SECTOR as usize];
    footer::SIGNATURE.set_bytes(&mut footer, COOKIE);
    footer::FEATURES.set(&mut footer, 2);
    footer::VERSION.set(&mut footer, VERSION_1);
    footer::CREATED.set(&mut footer, (clock.now().seconds - YEAR_2000).max(0) as u64);
    footer::CREATOR.set_bytes(&mut footer, b"fsdv");
    footer::TYPE.set(&mut footer, DYNAMIC);
    footer
}

/// Writes `source` with a UUID of its own, and otherwise like the `original` footer.
pub fn export(source: &dyn Device, original: Option<&[u8]>, to: Destination) -> Result<()> {
    let Destination { file, environment, .. } = to;
    let mut footer = original.map_or_else(|| new_footer(&environment.clock), <[u8]>::to_vec);
    footer.resize(SECTOR as usize, 0);
    let is_fixed = footer::TYPE.get(&footer) == FIXED;

    let size = source.size().next_multiple_of(SECTOR);
    if footer::SIZE.get(&footer) != source.size() {
        footer::SIZE.set(&mut footer, size);
        footer::ORIGINAL_SIZE.set(&mut footer, size);
        footer::GEOMETRY.set(&mut footer, LARGEST_GEOMETRY);
    }
    footer::UUID.set_bytes(&mut footer, &environment.clock.new_uuid());
    footer::HEADER_OFFSET.set(&mut footer, if is_fixed { u64::MAX } else { SECTOR });
    set_checksum(&mut footer, footer::CHECKSUM);

    let tables = Tables::new(file.clone());
    if is_fixed {
        write_fixed(source, &footer, &tables, environment)?;
    } else {
        write_dynamic(source, &footer, &tables, environment)?;
    }
    tables.commit_with(file.begin_batch()?)
}

impl Vhd {
    /// The footer's fields, without the reserved bytes that follow them.
    fn footer_fields(&self) -> &[u8] {
        self.footer.get(..footer::UUID.end()).unwrap_or(&self.footer)
    }

    fn map_fixed(&self, offset: ByteOffset, notes: &mut Notes) -> Result<Mapping> {
        notes.say(|| format!("a fixed VHD starts with the disk, so this is byte {offset}"));
        let shortest_footer = SECTOR - 1;
        let length = ByteOffset(self.file().size().saturating_sub(shortest_footer)) - offset;
        ensure!(length > 0, Fault::EndsBefore { offset });
        Ok(Mapping { kept: Kept::At(offset), length })
    }
}

impl Container for Vhd {
    fn kind(&self) -> Kind {
        if self.header.is_some() { DYNAMIC_VHD } else { FIXED_VHD }
    }

    fn tables(&self) -> &Tables {
        &self.tables
    }

    fn size(&self) -> u64 {
        footer::SIZE.get(&self.footer)
    }

    fn unit(&self) -> u64 {
        self.header.as_ref().map_or(SECTOR, |header| header::BLOCK_SIZE.get(header))
    }

    fn map(&self, offset: ByteOffset, notes: &mut Notes) -> Result<Mapping> {
        let Some(header) = &self.header else { return self.map_fixed(offset, notes) };
        let InUnit { number, within } = units::divide(offset, self.unit(), "VHD block", notes);
        let length = self.unit() - within;

        let entry_at = ByteOffset(header::TABLE.get(header)) + 4 * number;
        let sector = self.tables.entry(entry_at, &table::ENTRY)?;
        if sector == UNALLOCATED {
            return Ok(Mapping { kept: Kept::AsZeros, length });
        }

        // Before each block is a bitmap of its sectors, padded to whole sectors.
        let bitmap = (self.unit() / SECTOR).div_ceil(8).next_multiple_of(SECTOR);
        let at = ByteOffset(sector * SECTOR + bitmap + within);
        notes.work_out(|| {
            Line::equation(format!("block table[{number}]"), format!("sector {sector}"))
                .then(", where its bitmap starts".into())
        });
        notes.work_out(|| {
            Line::equation(format!("file byte = {sector} × {SECTOR} + {bitmap} + {within}"), at)
        });
        Ok(Mapping { kept: Kept::At(at), length })
    }

    fn headers(&self) -> Result<Vec<Record>> {
        let mut records = vec![Record::new("VHD footer", self.footer_fields(), footer::FIELDS)];
        if let Some(header) = &self.header {
            let fields = &header[..header::CHECKSUM.end()];
            records.push(Record::new("VHD dynamic header", fields, header::FIELDS));
        }
        Ok(records)
    }

    fn export(&self, source: &dyn Device, destination: Destination) -> Result<()> {
        export(source, Some(self.footer_fields()), destination)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::disk::Memory;

    #[test]
    fn a_dynamic_vhd_is_found_by_either_footer() {
        let mut footer = vec![0; 512];
        footer::SIGNATURE.set_bytes(&mut footer, COOKIE);
        footer::TYPE.set(&mut footer, DYNAMIC);
        footer::SIZE.set(&mut footer, 512);
        footer::HEADER_OFFSET.set(&mut footer, 512);
        set_checksum(&mut footer, footer::CHECKSUM);

        let file: Rc<dyn Device> = Rc::new(Memory::new(Vec::new()));
        let tables = Tables::new(file.clone());
        write_dynamic(&Memory::new(vec![7; 512]), &footer, &tables, &Environment::for_tests())
            .unwrap();
        tables.commit_with(file.begin_batch().unwrap()).unwrap();

        let image = recognise(&file, &[0; 512]).unwrap().unwrap();
        let mapping = image.map(ByteOffset(3), &mut Notes::silent()).unwrap();
        assert_eq!(mapping.kept, Kept::At(ByteOffset(4 * 512 + 512 + 3)));

        file.resize(file.size() - 512).unwrap();
        assert_eq!(recognise(&file, &footer).unwrap().unwrap().kind(), DYNAMIC_VHD);
        assert!(recognise(&file, &[0; 512]).unwrap().is_none());
    }
}
