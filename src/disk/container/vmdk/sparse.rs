//! A sparse extent, plain or stream-optimised, which may be a whole disk. Offsets count sectors.
//!
//! ```text
//! guest offset ─▶ grain directory ─▶ grain table ─▶ a grain, compressed if stream-optimised
//! ```

use std::rc::Rc;

use super::descriptor::Descriptor;
use super::layout::{
    self, COMPRESSED, DIRECTORY_AT_END, HAS_LINE_ENDS, HAS_MARKERS, HAS_ZERO_GRAINS, MAGIC, header,
    marker, table,
};
use super::stream::Survivors;
use super::{export, mistaken, snapshots};
use crate::base::device::Device;
use crate::base::record::{Field, Record};
use crate::base::{ByteOffset, Line, MIB, Notes, Result, text};
use crate::disk::SECTOR;
use crate::disk::container::compression::{Codec, Packed};
use crate::disk::container::named::{Nearby, Surroundings};
use crate::disk::container::tables::Tables;
use crate::disk::container::units::{self, InUnit};
use crate::disk::container::{Container, Destination, Kept, Kind, Mapping, ParentFile};

pub const SPARSE: Kind = Kind { format: "vmdk", description: "sparse VMDK", create: None };
const STREAM: Kind = Kind { format: "vmdk", description: "stream-optimised VMDK", create: None };

/// In place of a sector: all that the entry covers is zeros.
const ZERO_GRAIN: u64 = 1;

errors! {
    enum Fault {
        Corrupt NotSparse => "it lacks the signature of a sparse extent";
        Truncated ShortHeader => "the file ends inside the VMDK header";
        Truncated NoFooter => "the footer of the VMDK stream is missing";
        Unsupported Version { version: u64 } => "VMDK version {version} is not supported";
        Corrupt LineEnds => "the VMDK's line ends were changed by a text-mode transfer";
        Unsupported Compression => "unknown VMDK compression";
        Corrupt Geometry => "the VMDK header has an impossible geometry";
        Corrupt Marker { grain: u64 } => "VMDK grain {grain} has a wrong marker";
    }
}

messages! {
    enum Notice {
        Salvaged { known: u64 }
            => "the VMDK stream has lost its end; only the first {} of the disk can be read",
               text::size(*known);
    }
}

pub struct Sparse {
    tables: Tables,
    header: Vec<u8>,
    /// In place of the tables, if a stream has lost them.
    survivors: Option<Survivors>,
}

/// A stream learns where its directory is only at the end, and repeats the header there.
fn read_footer(file: &dyn Device) -> Result<Option<Vec<u8>>> {
    let sector = (file.size() / SECTOR).saturating_sub(2);
    let footer = file.read_up_to(ByteOffset(sector * SECTOR), SECTOR)?;
    let is_found = footer.len() as u64 == SECTOR
        && footer.starts_with(MAGIC)
        && header::DIRECTORY.get(&footer) != DIRECTORY_AT_END;
    Ok(is_found.then_some(footer))
}

impl Sparse {
    pub fn open(file: &Rc<dyn Device>) -> Result<Sparse> {
        let mut header = file.read_up_to(ByteOffset(0), SECTOR)?;
        ensure!(header.starts_with(MAGIC), Fault::NotSparse);
        ensure!(header.len() as u64 == SECTOR, Fault::ShortHeader);

        let mut survivors = None;
        if header::DIRECTORY.get(&header) == DIRECTORY_AT_END {
            match read_footer(&**file)? {
                Some(footer) => header = footer,
                None => survivors = Some(Survivors::default()),
            }
        }
        let extent = Sparse { tables: Tables::new(file.clone()), header, survivors };
        extent.check_header()?;
        Ok(extent)
    }

    /// Finds what is left of a stream that has no footer.
    pub fn salvage(&mut self, around: &mut dyn Surroundings) -> Result<()> {
        if self.survivors.is_none() {
            return Ok(());
        }
        ensure!(self.has(COMPRESSED) && self.has(HAS_MARKERS), Fault::NoFooter);
        let (first, grain) = (self.get(header::OVERHEAD), self.get(header::GRAIN));
        let survivors = Survivors::find(&**self.file(), first, grain, around.cancel())?;

        let known = survivors.grains_known().saturating_mul(self.unit()).min(self.size());
        ensure!(known > 0, Fault::NoFooter);
        around.notices().push(Notice::Salvaged { known }.into());
        self.survivors = Some(survivors);
        Ok(())
    }

    fn check_header(&self) -> Result<()> {
        let version = self.get(header::VERSION);
        ensure!((1..=3).contains(&version), Fault::Version { version });
        if self.has(HAS_LINE_ENDS) {
            ensure!(header::LINE_TEST.bytes(&self.header) == layout::LINE_ENDS, Fault::LineEnds);
        }
        ensure!(self.get(header::ALGORITHM) <= 1, Fault::Compression);

        let grain = self.get(header::GRAIN);
        let is_sane = grain.is_power_of_two()
            && grain <= 16 * MIB / SECTOR
            && (1..=1 << 16).contains(&self.get(header::TABLE_ENTRIES))
            && (self.survivors.is_some() || (1..1 << 48).contains(&self.get(header::DIRECTORY)))
            && self.get(header::CAPACITY) < 1 << 48;
        ensure!(is_sane, Fault::Geometry);
        Ok(())
    }

    fn descriptor(&self) -> Result<Descriptor> {
        Descriptor::embedded(&**self.file(), &self.header)
    }

    fn get(&self, field: Field) -> u64 {
        field.get(&self.header)
    }

    fn has(&self, flag: u64) -> bool {
        self.get(header::FLAGS) & flag != 0
    }

    /// An entry of the directory or grain table that starts at `sector`.
    fn entry(&self, sector: u64, index: u64) -> Result<u64> {
        self.tables.entry(ByteOffset(sector * SECTOR) + 4 * index, &table::ENTRIES.at(0))
    }

    /// Maps a byte of the grain whose table entry is `sector`.
    fn in_grain(&self, sector: u64, byte: InUnit, notes: &mut Notes) -> Result<Mapping> {
        let InUnit { number: grain, within } = byte;
        let start = ByteOffset(sector * SECTOR);
        let kept = if sector == 0 {
            Kept::ByParent
        } else if sector == ZERO_GRAIN {
            Kept::AsZeros
        } else if self.has(COMPRESSED) {
            Kept::Packed(self.packed(start, grain)?)
        } else {
            let at = start + within;
            notes.work_out(|| {
                Line::equation(format!("file byte = {sector} × {SECTOR} + {within}"), at)
            });
            Kept::At(at)
        };
        Ok(Mapping { kept, length: self.unit() - within })
    }

    /// The compressed bytes of `grain`, which is stored at `at`, perhaps behind a marker.
    fn packed(&self, at: ByteOffset, grain: u64) -> Result<Packed> {
        let longest = 2 * self.unit() + SECTOR;
        if !self.has(HAS_MARKERS) {
            return Ok(Packed { offset: at, length: longest, codec: Codec::Zlib });
        }

        let length = self.tables.entry(at, &marker::LENGTH)?;
        let marked_sector = self.tables.entry(at, &marker::GUEST_SECTOR)?;
        let is_right = marked_sector == grain * self.get(header::GRAIN) && length <= longest;
        ensure!(is_right, Fault::Marker { grain });
        Ok(Packed { offset: at + marker::LENGTH.end() as u64, length, codec: Codec::Zlib })
    }
}

impl Container for Sparse {
    fn kind(&self) -> Kind {
        if self.has(COMPRESSED) { STREAM } else { SPARSE }
    }

    fn tables(&self) -> &Tables {
        &self.tables
    }

    fn size(&self) -> u64 {
        self.get(header::CAPACITY) * SECTOR
    }

    fn unit(&self) -> u64 {
        self.get(header::GRAIN) * SECTOR
    }

    fn map(&self, offset: ByteOffset, notes: &mut Notes) -> Result<Mapping> {
        let InUnit { number: grain, within } =
            units::divide(offset, self.unit(), "VMDK grain", notes);
        if let Some(survivors) = &self.survivors {
            let sector = survivors.sector_of(grain)?;
            notes.say(|| format!("the tables are lost, but the markers give sector {sector}"));
            return self.in_grain(sector, InUnit { number: grain, within }, notes);
        }

        let entries = self.get(header::TABLE_ENTRIES);
        let directory_index = grain / entries;
        let table_index = grain % entries;

        let grain_table = self.entry(self.get(header::DIRECTORY), directory_index)?;
        notes.work_out(|| {
            let working = format!("directory[{grain} / {entries} = {directory_index}]");
            Line::equation(working, format!("sector {grain_table}"))
        });
        if grain_table == 0 || (grain_table == ZERO_GRAIN && self.has(HAS_ZERO_GRAINS)) {
            let length = (entries - table_index) * self.unit() - within;
            let kept = if grain_table == 0 { Kept::ByParent } else { Kept::AsZeros };
            return Ok(Mapping { kept, length });
        }

        let sector = self.entry(grain_table, table_index)?;
        notes.work_out(|| {
            let working = format!("grain table[{grain} % {entries} = {table_index}]");
            Line::equation(working, format!("sector {sector}"))
        });

        self.in_grain(sector, InUnit { number: grain, within }, notes)
    }

    fn headers(&self) -> Result<Vec<Record>> {
        let bytes = &self.header[..header::ALGORITHM.end()];
        let header = Record::new("VMDK header", bytes, header::FIELDS);
        Ok(vec![header, self.descriptor()?.settings_record()])
    }

    fn export(&self, source: &dyn Device, destination: Destination) -> Result<()> {
        export::write(source, Some(&self.descriptor()?), destination)
    }

    /// One extent of several would show zeros where the others have data.
    fn finish_opening(&mut self, around: &mut dyn Surroundings) -> Result<()> {
        let descriptor = self.descriptor()?;
        descriptor.check_not_encrypted()?;
        ensure!(descriptor.extent_count() == 1, mistaken::refusal(around.nearby()));
        self.salvage(around)
    }

    fn find_parent(&self, nearby: Nearby) -> Result<Option<ParentFile>> {
        snapshots::parent_of(&self.descriptor()?, nearby)
    }

    fn content_id(&self) -> Option<u32> {
        self.descriptor().ok()?.content_id("CID")
    }

    fn parent_content_id(&self) -> Option<u32> {
        self.descriptor().ok()?.parent_content_id()
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::base::{Environment, KIB};
    use crate::disk::{Memory, Slice};

    #[test]
    fn a_vmdk_is_read_from_inside_another_file() {
        let mut bytes = vec![0; 192 * KIB as usize];
        bytes[128 * KIB as usize + 3] = 7;
        let source = Memory::new(bytes);

        let vmdk: Rc<dyn Device> = Rc::new(Memory::new(Vec::new()));
        let environment = &Environment::for_tests();
        let destination = Destination {
            file: vmdk.clone(),
            path: Path::new("a"),
            compresses: false,
            environment,
        };
        export::write(&source, Some(&Descriptor::decode(b"")), destination).unwrap();

        let archive = [vec![1; 100], vmdk.read_up_to(ByteOffset(0), MIB).unwrap()].concat();
        let member: Rc<dyn Device> =
            Rc::new(Slice::new(Rc::new(Memory::new(archive)), ByteOffset(100), None));
        let image = Sparse::open(&member).unwrap();

        let kept = |offset| image.map(ByteOffset(offset), &mut Notes::silent()).unwrap().kept;
        assert_eq!(image.size(), 192 * KIB);
        assert_eq!(kept(0), Kept::ByParent);
        assert_eq!(kept(128 * KIB + 3), Kept::At(ByteOffset(64 * KIB + 3)));
        assert_eq!(member.read_up_to(ByteOffset(64 * KIB + 3), 1).unwrap(), [7]);
    }
}
