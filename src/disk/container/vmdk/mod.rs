//! VMware's single-file sparse disks, plain and stream-optimised. Offsets count sectors.
//!
//! ```text
//! guest offset ─▶ grain directory ─▶ grain table ─▶ a grain, compressed if stream-optimised
//! ```

mod descriptor;
mod export;
mod layout;

use std::rc::Rc;

use super::compression::{Codec, Packed};
use super::tables::Tables;
use super::units::{self, InUnit};
use super::{Container, Destination, Kept, Kind, Mapping, Recognised};
use crate::base::record::{Field, Record};
use crate::base::{ByteOffset, Line, MIB, Notes, Result};
use crate::disk::SECTOR;
use crate::disk::device::Device;
use descriptor::Descriptor;
use layout::{COMPRESSED, DIRECTORY_AT_END, HAS_LINE_ENDS, HAS_MARKERS, HAS_ZERO_GRAINS, MAGIC};
use layout::{header, marker, table};

const SPARSE: Kind = Kind { format: "vmdk", description: "sparse VMDK", create: None };
const STREAM: Kind = Kind { format: "vmdk", description: "stream-optimised VMDK", create: None };

/// How a descriptor starts when it is a file of its own.
const DESCRIPTOR_FILE: &[u8] = b"# Disk DescriptorFile";
/// In place of a sector: all that the entry covers is zeros.
const ZERO_GRAIN: u64 = 1;

errors! {
    enum Fault {
        Unsupported OnlyDescriptor
            => "is only the descriptor of a VMDK in several files; open its -flat file, or join \
                them with qemu-img convert";
        Truncated ShortHeader => "the file ends inside the VMDK header";
        Truncated NoFooter => "the footer of the VMDK stream is missing";
        Unsupported Version { version: u64 } => "VMDK version {version} is not supported";
        Corrupt LineEnds => "the VMDK's line ends were changed by a text-mode transfer";
        Unsupported Compression => "unknown VMDK compression";
        Corrupt Geometry => "the VMDK header has an impossible geometry";
        Corrupt Marker { grain: u64 } => "VMDK grain {grain} has a wrong marker";
    }
}

struct Vmdk {
    tables: Tables,
    header: Vec<u8>,
}

/// Opens `file`, which begins with `start`, if it is a VMDK.
pub(super) fn recognise(file: &Rc<dyn Device>, start: &[u8]) -> Recognised {
    ensure!(!start.starts_with(DESCRIPTOR_FILE), Fault::OnlyDescriptor);
    if !start.starts_with(MAGIC) {
        return Ok(None);
    }
    ensure!(start.len() as u64 == SECTOR, Fault::ShortHeader);

    let is_stream = header::DIRECTORY.get(start) == DIRECTORY_AT_END;
    let header = if is_stream { read_footer(&**file)? } else { start.to_vec() };
    let image = Vmdk { tables: Tables::new(file.clone()), header };
    image.check_header()?;
    image.descriptor()?.check_stands_alone()?;
    Ok(Some(Box::new(image)))
}

/// A stream learns where its directory is only at the end, and repeats the header there.
fn read_footer(file: &dyn Device) -> Result<Vec<u8>> {
    let sector = (file.size() / SECTOR).saturating_sub(2);
    let footer = file.read_up_to(ByteOffset(sector * SECTOR), SECTOR)?;
    let is_found = footer.starts_with(MAGIC) && header::DIRECTORY.get(&footer) != DIRECTORY_AT_END;
    ensure!(is_found, Fault::NoFooter);
    Ok(footer)
}

impl Vmdk {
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
            && (1..1 << 48).contains(&self.get(header::DIRECTORY))
            && self.get(header::CAPACITY) < 1 << 48;
        ensure!(is_sane, Fault::Geometry);
        Ok(())
    }

    fn descriptor(&self) -> Result<Descriptor> {
        Descriptor::read(&**self.file(), &self.header)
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

impl Container for Vmdk {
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
            return Ok(Mapping { kept: Kept::AsZeros, length });
        }

        let sector = self.entry(grain_table, table_index)?;
        notes.work_out(|| {
            let working = format!("grain table[{grain} % {entries} = {table_index}]");
            Line::equation(working, format!("sector {sector}"))
        });

        let start = ByteOffset(sector * SECTOR);
        let kept = if sector == 0 || sector == ZERO_GRAIN {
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

    fn headers(&self) -> Result<Vec<Record>> {
        let bytes = &self.header[..header::ALGORITHM.end()];
        Ok(vec![Record::new("VMDK header", bytes, header::FIELDS)])
    }

    fn export(&self, source: &dyn Device, destination: Destination) -> Result<()> {
        export::write(source, &self.descriptor()?, destination)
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
        let destination = Destination { file: vmdk.clone(), path: Path::new("a"), environment };
        export::write(&source, &Descriptor::read(&source, &[]).unwrap(), destination).unwrap();

        let archive = [vec![1; 100], vmdk.read_up_to(ByteOffset(0), MIB).unwrap()].concat();
        let member: Rc<dyn Device> =
            Rc::new(Slice::new(Rc::new(Memory::new(archive)), ByteOffset(100), None));
        let start = member.read_up_to(ByteOffset(0), SECTOR).unwrap();
        let image = recognise(&member, &start).unwrap().unwrap();

        let kept = |offset| image.map(ByteOffset(offset), &mut Notes::silent()).unwrap().kept;
        assert_eq!(image.size(), 192 * KIB);
        assert_eq!(kept(0), Kept::AsZeros);
        assert_eq!(kept(128 * KIB + 3), Kept::At(ByteOffset(64 * KIB + 3)));
        assert_eq!(member.read_up_to(ByteOffset(64 * KIB + 3), 1).unwrap(), [7]);
    }
}
