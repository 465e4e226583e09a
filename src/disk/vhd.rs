//! Virtual PC and Hyper-V disks, which are big-endian.
//!
//! ```text
//! fixed:    | the disk | footer |
//! dynamic:  | footer copy | header | block table | bitmap, block | bitmap, block | … | footer |
//! ```

use super::container::{Container, Extent, Kind, Place};
use super::export::Source;
use super::{SECTOR, Store};
use crate::base::record::{Field, Record};
use crate::base::{MIB, Notes, Result};

const COOKIE: &[u8] = b"conectix";
const DYNAMIC_COOKIE: &[u8] = b"cxsparse";
const VERSION_1: u64 = 0x0001_0000;
const UNALLOCATED: u64 = 0xffff_ffff;
const FIXED: u64 = 2;
const DYNAMIC: u64 = 3;
const TYPES: &[(u64, &str)] = &[(FIXED, "fixed"), (DYNAMIC, "dynamic"), (4, "differencing")];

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

pub struct Vhd {
    footer: Vec<u8>,
    /// Only a dynamic disk has one.
    header: Option<Vec<u8>>,
}

fn checksum(record: &[u8], field: Field) -> u64 {
    let sum = |bytes: &[u8]| bytes.iter().map(|byte| u32::from(*byte)).sum::<u32>();
    (!(sum(record) - sum(field.bytes(record)))).into()
}

fn is_intact(record: &[u8], cookie: &[u8], field: Field) -> bool {
    record.starts_with(cookie) && checksum(record, field) == field.get(record)
}

impl Vhd {
    pub fn open(store: &Store) -> Result<Option<Vhd>> {
        let first = store.read_up_to(0, SECTOR)?;
        let mut last = store.read_up_to(store.length().saturating_sub(SECTOR), SECTOR)?;
        if last.get(1..).is_some_and(|rest| rest.starts_with(COOKIE)) {
            last.remove(0); // Early versions wrote a footer of 511 bytes.
        }
        let marked = first.starts_with(COOKIE);
        let intact = |bytes: &Vec<u8>| is_intact(bytes, COOKIE, footer::CHECKSUM);
        let Some(footer) = [last, first].into_iter().find(intact) else {
            ensure!(!marked, Corrupt, "the VHD footer and its copy both fail their checksums");
            return Ok(None);
        };
        let size = footer::SIZE.get(&footer);
        ensure!(size < 1 << 56, Corrupt, "the VHD footer has a size of {size}");
        match footer::TYPE.get(&footer) {
            // A raw disk whose last file is a VHD ends in such a footer too.
            FIXED if size + 2 * MIB < store.length() || size < store.length() / 2 => Ok(None),
            FIXED => Ok(Some(Vhd { footer, header: None })),
            DYNAMIC => {
                let bytes = store.read_up_to(footer::HEADER_OFFSET.get(&footer), 1024)?;
                let intact =
                    is_intact(&bytes, DYNAMIC_COOKIE, header::CHECKSUM) && bytes.len() == 1024;
                if !intact && !marked {
                    return Ok(None);
                }
                ensure!(intact, Corrupt, "the VHD's dynamic header fails its checksum");
                let block_size = header::BLOCK_SIZE.get(&bytes);
                let sane = block_size.is_power_of_two()
                    && block_size >= SECTOR
                    && size <= block_size * header::BLOCKS.get(&bytes);
                ensure!(sane, Corrupt, "the VHD's block table does not suit the disk's size");
                Ok(Some(Vhd { footer, header: Some(bytes) }))
            }
            _ if !marked => Ok(None),
            4 => bail!(Unsupported, "is a differencing VHD; merge it into its parent first"),
            other => bail!(Corrupt, "the VHD footer has the unknown disk type {other}"),
        }
    }

    /// Writes `source` into the empty `store`, with the size and geometry of the original.
    pub fn export(store: &Store, source: &dyn Source, original: &[u8]) -> Result<()> {
        const BLOCK: u64 = 2 * MIB;
        const TABLE: u64 = 3 * SECTOR;
        let mut end = original.to_vec();
        end.resize(SECTOR as usize, 0);
        let fixed = footer::TYPE.get(&end) == FIXED;
        footer::UUID.set_bytes(&mut end, &crate::base::interrupt::global().clock.new_uuid());
        footer::HEADER_OFFSET.set(&mut end, if fixed { u64::MAX } else { SECTOR });
        let sum = checksum(&end, footer::CHECKSUM);
        footer::CHECKSUM.set(&mut end, sum);
        if fixed {
            source.each_unit(BLOCK, &mut |block, bytes| {
                store.write_unreferenced(block * BLOCK, bytes)
            })?;
            store.set_length(source.size())?;
            return store.write_unreferenced(source.size(), &end);
        }
        let blocks = source.size().div_ceil(BLOCK);
        ensure!(blocks < 1 << 20, Limit, "a dynamic VHD holds less than 2 TiB");
        let mut start = vec![0; 1024];
        header::SIGNATURE.set_bytes(&mut start, DYNAMIC_COOKIE);
        header::NEXT.set(&mut start, u64::MAX);
        header::TABLE.set(&mut start, TABLE);
        header::VERSION.set(&mut start, VERSION_1);
        header::BLOCKS.set(&mut start, blocks);
        header::BLOCK_SIZE.set(&mut start, BLOCK);
        let sum = checksum(&start, header::CHECKSUM);
        header::CHECKSUM.set(&mut start, sum);
        let empty_table = vec![0xff; (4 * blocks).next_multiple_of(SECTOR) as usize];
        store.write_unreferenced(0, &[&end[..], &start, &empty_table].concat())?;
        source.each_unit(BLOCK, &mut |block, bytes| {
            let at = store.length();
            store.write_unreferenced(at, &[0xff; SECTOR as usize])?;
            store.write_unreferenced(at + SECTOR, bytes)?;
            store.set_entry(TABLE + 4 * block, &table::ENTRY, at / SECTOR)
        })?;
        store.write_unreferenced(store.length(), &end)
    }
}

impl Container for Vhd {
    fn kind(&self) -> Kind {
        if self.header.is_some() { Kind::DynamicVhd } else { Kind::FixedVhd }
    }

    fn size(&self) -> u64 {
        footer::SIZE.get(&self.footer)
    }

    fn unit(&self) -> u64 {
        self.header.as_ref().map_or(SECTOR, |bytes| header::BLOCK_SIZE.get(bytes))
    }

    fn locate(&self, store: &Store, offset: u64, notes: &mut Notes) -> Result<Extent> {
        let Some(bytes) = &self.header else {
            notes.say(|| format!("a fixed VHD starts with the disk, so this is byte {offset}"));
            let length = (store.length() + 1).saturating_sub(SECTOR).saturating_sub(offset);
            ensure!(length > 0, Truncated, "the fixed VHD ends before byte {offset}");
            return Ok(Extent { place: Place::Stored(offset), length });
        };
        let size = self.unit();
        let (block, within) = (offset / size, offset % size);
        notes.say(|| format!("VHD block = {offset} / {size} = {block}, remainder {within}"));
        let sector =
            store.entry(header::TABLE.get(bytes).saturating_add(4 * block), &table::ENTRY)?;
        if sector == UNALLOCATED {
            return Ok(Extent { place: Place::Zeros, length: size - within });
        }
        let bitmap = (size / SECTOR).div_ceil(8).next_multiple_of(SECTOR);
        let at = sector * SECTOR + bitmap + within;
        notes.say(|| format!("block table[{block}] = sector {sector}, where its bitmap starts"));
        notes.say(|| format!("file byte = {sector} × {SECTOR} + {bitmap} + {within} = {at}"));
        Ok(Extent { place: Place::Stored(at), length: size - within })
    }

    fn headers(&self, _store: &Store) -> Result<Vec<Record>> {
        let end = self.footer.get(..footer::UUID.end()).unwrap_or(&self.footer);
        let mut records = vec![Record::new("VHD footer", end, footer::FIELDS)];
        records.extend(self.header.as_ref().map(|bytes| {
            Record::new("VHD dynamic header", &bytes[..header::CHECKSUM.end()], header::FIELDS)
        }));
        Ok(records)
    }
}
