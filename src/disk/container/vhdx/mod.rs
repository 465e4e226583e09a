//! The disks of Hyper-V and WSL.
//!
//! ```text
//! | signature | header × 2 | region table × 2 | log | metadata | BAT | block | block | … |
//! ```
//!
//! The current header leads to the log, and the region table to the metadata and the block
//! allocation table (BAT). The BAT has an entry for each block of the disk. After those of each
//! chunk comes one for the chunk's sector bitmap, which only a differencing disk uses.

mod layout;
mod log;
mod parent;
mod replayed;
mod structure;
mod write;

use std::rc::Rc;

use super::named::Nearby;
use super::tables::Tables;
use super::units::{self, InUnit};
use super::{Container, Destination, Kept, Kind, Mapping, ParentFile, Recognised};
use crate::base::device::Device;
use crate::base::record::Record;
use crate::base::{ByteOffset, Line, MIB, Message, Notes, Result};
use layout::*;
use replayed::Replayed;
use structure::{Metadata, Pair, Regions, overlap, span_of};
pub use write::export;

const FIXED: Kind = Kind { format: "vhdx", description: "fixed VHDX", create: None };
pub const DYNAMIC: Kind = Kind { format: "vhdx", description: "dynamic VHDX", create: None };
const DIFFERENCING: Kind = Kind { format: "vhdx", description: "differencing VHDX", create: None };

errors! {
    enum Fault {
        Corrupt ShortBat { index: u64 } => "the VHDX's block allocation table has no entry {index}";
        Corrupt State { block: u64, state: u64 }
            => "VHDX block {block} has the impossible state {state}";
        Corrupt Misplaced { index: u64, at: u64 }
            => "entry {index} of the VHDX's block allocation table points into its own tables, at byte {at}";
        Corrupt NoBitmap { block: u64 }
            => "VHDX block {block} is partly present, but has no sector bitmap";
        Truncated Ends { size: u64, block: u64, at: ByteOffset }
            => "the VHDX ends at byte {size}, before byte {at} in its block {block}";
    }
}

/// The sizes that decide where a block's entry is.
#[derive(Clone, Copy)]
struct Geometry {
    block: u64,
    sector: u64,
}

impl Geometry {
    fn of(settings: &[u8]) -> Geometry {
        let block = settings::BLOCK_SIZE.get(settings);
        Geometry { block, sector: settings::LOGICAL_SECTOR.get(settings) }
    }

    fn blocks_in_chunk(self) -> u64 {
        SECTORS_IN_CHUNK * self.sector / self.block
    }

    /// The index of a block's entry in the BAT. Each earlier chunk has one more, for its bitmap.
    fn entry_of(self, block: u64) -> u64 {
        block + block / self.blocks_in_chunk()
    }

    /// The index of the entry for the bitmap of a block's chunk.
    fn bitmap_entry_of(self, block: u64) -> u64 {
        let chunk = block / self.blocks_in_chunk();
        (chunk + 1) * self.blocks_in_chunk() + chunk
    }
}

struct Vhdx {
    replayed: Rc<Replayed>,
    /// These are read through the log.
    tables: Tables,
    headers: Pair,
    regions: Regions,
    metadata: Metadata,
    geometry: Geometry,
    notices: Vec<Message>,
}

/// An entry of the BAT.
struct BatEntry {
    index: u64,
    state: u64,
    place: u64,
}

/// Opens `file`, which begins with `start`, if it is a VHDX.
pub(super) fn recognise(file: &Rc<dyn Device>, start: &[u8]) -> Recognised {
    if !start.starts_with(MAGIC) {
        return Ok(None);
    }
    let mut notices = Vec::new();
    let headers = structure::read_headers(&**file, &mut notices)?;

    // The log may change anything but the headers, so it comes before all else.
    let replayed = Rc::new(Replayed::new(file.clone(), &headers.current, &mut notices)?);
    let regions = Regions::read(&*replayed, log::span(&headers.current), &mut notices)?;
    let metadata = Metadata::read(&*replayed, span_of(&regions.metadata))?;

    let geometry = Geometry::of(&metadata.settings);
    let tables = Tables::new(replayed.clone());
    Ok(Some(Box::new(Vhdx { replayed, tables, headers, regions, metadata, geometry, notices })))
}

impl Vhdx {
    fn has_parent(&self) -> bool {
        self.metadata.parent_locator.is_some()
    }

    fn bat_entry(&self, index: u64, notes: &mut Notes) -> Result<BatEntry> {
        let bat = span_of(&self.regions.bat);
        let at = ByteOffset(bat.start) + BAT_ENTRY_SIZE * index;
        ensure!(at.0 < bat.end, Fault::ShortBat { index });

        let entry = self.tables.entry(at, &bat::ENTRY)?;
        let (state, place) = (entry & state::MASK, entry / MIB * MIB);
        notes.work_out(|| {
            let meaning = match state {
                state::NOT_PRESENT => "not present".into(),
                state::UNDEFINED => "undefined".into(),
                state::ZERO => "all zeros".into(),
                state::UNMAPPED | state::OLD_UNMAPPED => "unmapped".into(),
                state::PRESENT => format!("present at byte {place}"),
                state::PARTLY_PRESENT => format!("partly present at byte {place}"),
                _ => "reserved".into(),
            };
            let source = if self.replayed.is_replaced(at) { ", as the log has it" } else { "" };
            Line::equation(format!("BAT[{index}]"), format!("state {state}"))
                .then(format!(", {meaning}{source}"))
        });
        Ok(BatEntry { index, state, place })
    }

    /// Where the `length` bytes that an entry points to start, if they are clear of the tables.
    fn place_of(&self, entry: &BatEntry, length: u64) -> Result<ByteOffset> {
        let span = entry.place..entry.place.saturating_add(length);
        let is_clear = !self.regions.taken.iter().any(|taken| overlap(taken, &span));
        ensure!(is_clear, Fault::Misplaced { index: entry.index, at: entry.place });
        Ok(ByteOffset(entry.place))
    }

    /// Whether the sector bitmap says that this file has the byte at `offset`, and for how many
    /// bytes from there it says the same.
    fn ask_bitmap(&self, offset: ByteOffset, notes: &mut Notes) -> Result<(bool, u64)> {
        let Geometry { block, sector } = self.geometry;
        let block = offset.0 / block;
        let entry = self.bat_entry(self.geometry.bitmap_entry_of(block), notes)?;
        ensure!(entry.state == state::PRESENT, Fault::NoBitmap { block });

        let bit = offset.0 / sector % SECTORS_IN_CHUNK;
        let word_at = self.place_of(&entry, MIB)? + bit / 64 * 8;
        let bits = self.tables.entry(word_at, &bitmap::WORD)? >> (bit % 64);
        notes.work_out(|| Line::equation(format!("bit {bit} of that sector bitmap"), bits & 1));

        let is_here = bits & 1 == 1;
        let alike = if is_here { bits.trailing_ones() } else { bits.trailing_zeros() };
        let sectors = u64::from(alike).min(64 - bit % 64);
        Ok((is_here, sectors * sector - offset.0 % sector))
    }
}

impl Container for Vhdx {
    fn kind(&self) -> Kind {
        if self.has_parent() {
            DIFFERENCING
        } else if settings::FLAGS.get(&self.metadata.settings) & KEEPS_BLOCKS != 0 {
            FIXED
        } else {
            DYNAMIC
        }
    }

    fn tables(&self) -> &Tables {
        &self.tables
    }

    fn file(&self) -> &Rc<dyn Device> {
        self.replayed.file()
    }

    fn size(&self) -> u64 {
        settings::SIZE.get(&self.metadata.settings)
    }

    fn unit(&self) -> u64 {
        self.geometry.block
    }

    fn map(&self, offset: ByteOffset, notes: &mut Notes) -> Result<Mapping> {
        let InUnit { number: block, within } =
            units::divide(offset, self.unit(), "VHDX block", notes);
        let mut length = self.unit() - within;

        let index = self.geometry.entry_of(block);
        notes.work_out(|| {
            let in_chunk = self.geometry.blocks_in_chunk();
            Line::equation(format!("BAT index = {block} + {block} / {in_chunk}"), index)
                .then(format!(", since a bitmap's entry follows every {in_chunk} blocks"))
        });

        let entry = self.bat_entry(index, notes)?;
        match entry.state {
            state::NOT_PRESENT => return Ok(Mapping { kept: Kept::ByParent, length }),
            state::UNDEFINED | state::ZERO | state::UNMAPPED | state::OLD_UNMAPPED => {
                return Ok(Mapping { kept: Kept::AsZeros, length });
            }
            state::PRESENT => {}
            state::PARTLY_PRESENT if self.has_parent() => {
                let (is_here, alike) = self.ask_bitmap(offset, notes)?;
                length = length.min(alike);
                if !is_here {
                    return Ok(Mapping { kept: Kept::ByParent, length });
                }
            }
            state => bail!(Fault::State { block, state }),
        }

        let start = self.place_of(&entry, self.unit())?;
        let at = start + within;
        notes.work_out(|| Line::equation(format!("file byte = {start} + {within}"), at));
        let Some(found) = self.replayed.find(at) else {
            bail!(Fault::Ends { size: self.file().size(), block, at })
        };
        if self.replayed.is_replaced(at) {
            notes.say(|| "the log replaces that byte".into());
        }
        Ok(Mapping { kept: found.kept, length: length.min(found.length) })
    }

    fn headers(&self) -> Result<Vec<Record>> {
        let Regions { tables, bat, metadata, .. } = &self.regions;
        let parts = [
            ("VHDX identifier", MAGIC, identifier::FIELDS),
            ("VHDX current header", &self.headers.current, header::FIELDS),
            ("VHDX other header", &self.headers.other, other_header::FIELDS),
            ("VHDX region table", &tables.current, regions::FIELDS),
            ("VHDX other region table", &tables.other, other_regions::FIELDS),
            ("VHDX BAT region", bat, bat_region::FIELDS),
            ("VHDX metadata region", metadata, metadata_region::FIELDS),
            ("VHDX metadata items, end to end", &self.metadata.settings, settings::FIELDS),
        ];
        let records = parts.map(|(title, bytes, fields)| {
            let end = fields.last().map_or(0, |field| field.end());
            Record::new(title, &bytes[..end], fields)
        });
        Ok(records.into())
    }

    fn export(&self, source: &dyn Device, destination: Destination) -> Result<()> {
        export(source, Some((&self.metadata.settings, self.kind() == FIXED)), destination)
    }

    fn notices(&self) -> &[Message] {
        &self.notices
    }

    fn find_parent(&self, nearby: Nearby) -> Result<Option<ParentFile>> {
        let Some(locator) = &self.metadata.parent_locator else { return Ok(None) };
        parent::find(locator, nearby).map(Some)
    }
}
