//! VirtualBox disk images.
//!
//! ```text
//! | header | block map: a u32 for each block of the disk | slot 0 | slot 1 | …
//! ```
//! A map entry is the slot that holds the block. Slots are handed out in the order of first
//! writes, so they are in no order on the disk.

mod layout;
mod resize;
mod snapshots;
mod write;

use std::cell::Cell;
use std::rc::Rc;

use super::named::Nearby;
use super::tables::Tables;
use super::units::{self, InUnit};
use super::virtual_disk::VirtualDisk;
use super::{Compaction, Container, Destination, Kept, Kind, Mapping, ParentFile, Recognised};
use crate::base::clock::Clock;
use crate::base::device::Device;
use crate::base::record::{Encoding, Field, Record};
use crate::base::{ByteOffset, Environment, Line, MIB, Notes, Result, text};
use crate::disk::SECTOR;
use layout::{HEADER_START, LEAST_HEADER_SIZE, UNALLOCATED, ZEROED, header, map};

/// Every block has its slot from the start.
pub const FIXED: Kind = Kind {
    format: "vdi",
    description: "fixed VDI",
    create: Some(|file, size, clock| Ok(Box::new(Vdi::create(file, size, FIXED, clock)?))),
};
/// A block gets its slot when it is first written.
pub const DYNAMIC: Kind = Kind {
    format: "vdi",
    description: "dynamic VDI",
    create: Some(|file, size, clock| Ok(Box::new(Vdi::create(file, size, DYNAMIC, clock)?))),
};
/// Holds only the blocks that differ from its parent's.
const SNAPSHOT: Kind = Kind { format: "vdi", description: "differencing VDI", create: None };

errors! {
    enum Fault {
        Truncated ShortHeader => "the file ends inside the VDI header";
        Unsupported Version { major: u64, minor: u64 }
            => "VDI version {major}.{minor} is not supported";
        Corrupt Type { code: u64 } => "the VDI header has the unknown image type {code}";
        Corrupt BlockSize { size: u64 } => "the VDI header has a block size of {size}";
        Corrupt Extra { extra: u64 } => "the VDI header has {extra} extra bytes a block";
        Corrupt TooFewBlocks { blocks: u64, size: u64 }
            => "the VDI's {blocks} blocks cannot hold its {size} bytes";
        Corrupt Overlap => "the VDI's header, block map and data overlap";
    }
}

struct Vdi {
    tables: Tables,
    /// As it was when the file was opened.
    header: Vec<u8>,
    kind: Kind,
    block_size: u64,
    /// Bytes in each slot before its block.
    extra: u64,
    /// The header's numbers that change when the disk is resized.
    extent: Cell<Extent>,
}

#[derive(Clone, Copy)]
struct Extent {
    size: u64,
    blocks: u64,
    data_offset: u64,
}

/// Opens `file`, which begins with `start`, if it is a VDI.
pub(super) fn recognise(file: &Rc<dyn Device>, start: &[u8]) -> Recognised {
    if !layout::has_signature(start) {
        return Ok(None);
    }
    Ok(Some(Box::new(Vdi::open(file.clone(), start)?)))
}

impl Vdi {
    fn open(file: Rc<dyn Device>, start: &[u8]) -> Result<Vdi> {
        ensure!(start.len() >= header::PARENT_MODIFIED.end(), Fault::ShortHeader);
        let version = header::VERSION.get(start);
        let major = version >> 16;
        ensure!(major == 1, Fault::Version { major, minor: version & 0xffff });

        let kind = match header::TYPE.get(start) {
            layout::TYPE_DYNAMIC => DYNAMIC,
            layout::TYPE_FIXED => FIXED,
            layout::TYPE_UNDO | layout::TYPE_DIFFERENCING => SNAPSHOT,
            code => bail!(Fault::Type { code }),
        };
        let vdi = Vdi {
            tables: Tables::new(file),
            header: start.to_vec(),
            kind,
            block_size: header::BLOCK_SIZE.get(start),
            extra: header::EXTRA.get(start),
            extent: Cell::new(Extent {
                size: header::DISK_SIZE.get(start),
                blocks: header::BLOCKS.get(start),
                data_offset: header::DATA_OFFSET.get(start),
            }),
        };
        vdi.check_geometry()?;
        Ok(vdi)
    }

    /// Fails unless the header's sizes and offsets fit together.
    fn check_geometry(&self) -> Result<()> {
        let size = self.block_size;
        let is_sane = size.is_power_of_two() && (SECTOR..=64 * MIB).contains(&size);
        ensure!(is_sane, Fault::BlockSize { size });
        ensure!(self.extra <= MIB, Fault::Extra { extra: self.extra });

        let blocks = self.extent.get().blocks;
        ensure!(self.size() <= blocks * size, Fault::TooFewBlocks { blocks, size: self.size() });

        let header_size = self.get(header::HEADER_SIZE);
        let map_start = self.get(header::MAP_OFFSET);
        let are_apart = header_size >= LEAST_HEADER_SIZE
            && map_start >= HEADER_START + header_size
            && self.extent.get().data_offset >= map_start + 4 * blocks;
        ensure!(are_apart, Fault::Overlap);
        Ok(())
    }

    fn get(&self, field: Field) -> u64 {
        field.get(&self.header)
    }

    /// Where a block's entry in the map is.
    fn map_entry(&self, block: u64) -> ByteOffset {
        ByteOffset(self.get(header::MAP_OFFSET) + 4 * block)
    }

    /// The block's entry in the map: a slot, [`UNALLOCATED`] or [`ZEROED`].
    fn slot_of(&self, block: u64) -> Result<u64> {
        self.tables.entry(self.map_entry(block), &map::ENTRIES.at(0))
    }

    /// The block map for `container` to show, or the start of a long one.
    fn map_record(&self) -> Result<Record> {
        const MOST_SHOWN: u64 = 1024;

        let blocks = self.extent.get().blocks;
        let start = self.map_entry(0);
        let bytes = self.file().read_up_to(start, 4 * blocks.min(MOST_SHOWN))?;
        let name = if blocks > MOST_SHOWN { "block_map_start" } else { "block_map" };
        let field = Field { name, encoding: Encoding::Array(bytes.len() / 4, 4), ..map::ENTRIES };

        let record = Record::new("VDI block map", &bytes, &[]).at_byte(start.0);
        Ok(Record { fields: vec![field].into(), ..record })
    }

    fn slot_start(&self, slot: u64) -> ByteOffset {
        ByteOffset(self.extent.get().data_offset + slot * (self.block_size + self.extra))
    }
}

impl Container for Vdi {
    fn kind(&self) -> Kind {
        self.kind
    }

    fn tables(&self) -> &Tables {
        &self.tables
    }

    fn size(&self) -> u64 {
        self.extent.get().size
    }

    fn unit(&self) -> u64 {
        self.block_size
    }

    fn map(&self, offset: ByteOffset, notes: &mut Notes) -> Result<Mapping> {
        let InUnit { number, within } = units::divide(offset, self.block_size, "VDI block", notes);
        let length = self.block_size - within;

        let slot = self.slot_of(number)?;
        if slot == UNALLOCATED || slot == ZEROED {
            notes.work_out(|| {
                Line::equation(format!("block map[{number}]"), format!("{slot:#x}"))
                    .then(": this file has no slot for it".into())
            });
            let kept = if slot == ZEROED { Kept::AsZeros } else { Kept::ByParent };
            return Ok(Mapping { kept, length });
        }

        let data = self.slot_start(0) + self.extra;
        let stride = self.block_size + self.extra;
        let at = data + slot * stride + within;
        notes.work_out(|| {
            Line::equation(format!("block map[{number}]"), format!("slot {slot}"))
                .then(format!("; slot 0 is at byte {data}"))
        });
        notes.work_out(|| {
            Line::equation(format!("file byte = {data} + {slot} × {stride} + {within}"), at)
        });
        Ok(Mapping { kept: Kept::At(at), length })
    }

    fn headers(&self) -> Result<Vec<Record>> {
        let bytes = self.file().read_up_to(ByteOffset(0), header::PARENT_MODIFIED.end() as u64)?;
        Ok(vec![Record::new("VDI header", &bytes, header::FIELDS), self.map_record()?])
    }

    fn export(&self, source: &dyn Device, destination: Destination) -> Result<()> {
        let Destination { file, environment, .. } = destination;
        let kind = if self.kind == FIXED { FIXED } else { DYNAMIC };
        let copy = Vdi::create(file, source.size(), kind, &environment.clock)?;
        copy.take_settings_of(self)?;
        VirtualDisk::new(Box::new(copy), None, environment).fill_from(source)
    }

    fn find_parent(&self, nearby: Nearby) -> Result<Option<ParentFile>> {
        if self.kind != SNAPSHOT {
            return Ok(None);
        }
        Ok(Some(snapshots::parent_of(nearby.host, nearby.image, &self.header)?))
    }

    fn set_size(&self, size: u64) -> Result<Compaction> {
        self.resize(size)
    }

    fn reread_header(&self) {
        let get = |field| self.tables.entry(ByteOffset(0), &field);
        if let (Ok(size), Ok(blocks), Ok(data_offset)) =
            (get(header::DISK_SIZE), get(header::BLOCKS), get(header::DATA_OFFSET))
        {
            self.extent.set(Extent { size, blocks, data_offset });
        }
    }

    fn check_writable(&self, environment: &Environment) -> Result<()> {
        self.check_stands_alone(&*environment.host)?;
        self.check_map()
    }

    /// VirtualBox compares this UUID to tell whether a snapshot's parent has changed.
    fn note_modified(&self, clock: &Clock) -> Result<()> {
        let new = clock.uuid_after(header::MODIFIED.bytes(&self.header));
        self.tables.set_entry_bytes(ByteOffset(0), &header::MODIFIED, &text::swap_guid(&new))
    }

    fn allocate(&self, offset: ByteOffset, contents: Option<&[u8]>) -> Result<()> {
        self.allocate_slot(offset.0 / self.block_size, contents)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::disk::Memory;

    fn empty() -> Vdi {
        let file = Rc::new(Memory::new(Vec::new()));
        Vdi::create(file, 3 * MIB, DYNAMIC, &Clock::new(Some(0))).unwrap()
    }

    #[test]
    fn slots_are_handed_out_in_the_order_of_first_writes() {
        let vdi = empty();
        vdi.allocate(ByteOffset(2 * MIB), None).unwrap();
        vdi.allocate(ByteOffset(0), None).unwrap();

        let kept = |offset| vdi.map(ByteOffset(offset), &mut Notes::silent()).unwrap().kept;
        assert_eq!(kept(2 * MIB + 7), Kept::At(ByteOffset(4096 + 7)));
        assert_eq!(kept(7), Kept::At(ByteOffset(4096 + MIB + 7)));
        assert_eq!(kept(MIB), Kept::ByParent);
    }

    #[test]
    fn a_header_that_does_not_add_up_is_refused() {
        for (field, value, expected) in [
            (header::VERSION, 0x2_0003, "VDI version 2.3 is not supported"),
            (header::BLOCK_SIZE, 0, "corrupt: the VDI header has a block size of 0"),
            (header::BLOCKS, 2, "corrupt: the VDI's 2 blocks cannot hold its 3145728 bytes"),
            (header::DATA_OFFSET, 520, "corrupt: the VDI's header, block map and data overlap"),
        ] {
            let mut vdi = empty();
            field.set(&mut vdi.header, value);
            let error = Vdi::open(vdi.file().clone(), &vdi.header).err().unwrap();
            assert_eq!(error.to_string(), expected);
        }
    }
}
