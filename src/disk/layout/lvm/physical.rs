//! A physical volume: a disk or partition that has been given to LVM.
//!
//! A label in one of its first sectors leads to at most two metadata areas. Each is a header and
//! then a ring buffer, to which every change appends a new description of the whole group.

use std::ops::Range;

use crate::base::crc::crc32_append;
use crate::base::device::Device;
use crate::base::record::{Record, Title};
use crate::base::{ByteOffset, MIB, Result, text};
use crate::disk::SECTOR;

const LABEL_SECTORS: u64 = 4;
const AREA_MAGIC: &[u8] = b" LVM2 x[5A%r0N*>";
const AREA_HEADER_SIZE: u64 = 512;
const MOST_AREAS: usize = 2;
/// The flag of an area that LVM no longer keeps up to date.
const IGNORED: u64 = 1;
const CHECKSUM_SEED: u32 = 0xf597_a6cf;
/// A whole area has 1 MiB, unless it was made larger on purpose.
const LONGEST_TEXT: u64 = 4 * MIB;

record! {
    mod label {
        MAGIC @ 0 "id" Text(8) => "marks a label";
        OWN_SECTOR @ 8 "sector" Le(8) => "sector of this label";
        CHECKSUM @ 16 "crc" Le(4), Hex => "of the rest of the sector";
        HEADER_AT @ 20 "offset" Le(4) => "where the volume's header starts";
        TYPE @ 24 "type" Text(8) => "the format";
    }
}
record! {
    mod header {
        ID @ 0 "pv_uuid" Text(32) => "names the physical volume";
        SIZE @ 32 "device_size" Le(8) => "in bytes";
    }
}
record! {
    mod area {
        START @ 0 "offset" Le(8) => "first byte, in the physical volume";
        SIZE @ 8 "size" Le(8) => "in bytes; 0 is all the rest";
    }
}
record! {
    mod ring {
        CHECKSUM @ 0 "checksum" Le(4), Hex => "of the rest of this header";
        MAGIC @ 4 "magic" Text(16) => "marks a metadata area";
        VERSION @ 20 "version" Le(4) => "of the format";
        START @ 24 "start" Le(8) => "first byte of the area";
        SIZE @ 32 "size" Le(8) => "bytes in the area";
        TEXT_AT @ 40 "text_offset" Le(8) => "where the current text starts";
        TEXT_SIZE @ 48 "text_size" Le(8) => "bytes in that text";
        TEXT_CHECKSUM @ 56 "text_checksum" Le(4), Hex => "of that text";
        FLAGS @ 60 "flags" Le(4), Flags(&[(IGNORED, "ignored")]) => "whether it is kept current";
    }
}

errors! {
    enum Fault {
        Corrupt LabelChecksum => "its label fails its checksum";
        Corrupt NotLvm2 => "its label is not that of LVM2";
        Corrupt BadAreas => "its label has no valid list of areas";
        Corrupt NoHeader => "it has no valid header";
        Corrupt HeaderChecksum => "its header fails its checksum";
        Corrupt OutsideRing => "its text lies outside the ring buffer";
        Limit TooLong => "its text is longer than {}", text::size(LONGEST_TEXT);
        Corrupt TextChecksum => "its text fails its checksum";
    }
}

/// What the label says. Its offsets count from the start of the physical volume.
pub struct PhysicalVolume {
    pub id: Vec<u8>,
    /// No extent lies before this byte.
    pub data_start: u64,
    pub metadata_areas: Vec<Range<u64>>,
    pub records: Vec<Record>,
}

/// Whether a label marks this device as LVM's, be it sound or not.
pub fn has_label(device: &dyn Device) -> bool {
    let start = device.read_up_to(ByteOffset(0), LABEL_SECTORS * SECTOR).unwrap_or_default();
    start.chunks(SECTOR as usize).any(|sector| label::MAGIC.bytes(sector) == b"LABELONE")
}

/// A label names its own sector. One that does not belongs to something that starts elsewhere.
fn find_label(device: &dyn Device) -> Option<(usize, Vec<u8>)> {
    let start = device.read_up_to(ByteOffset(0), LABEL_SECTORS * SECTOR).ok()?;
    for (number, sector) in start.chunks_exact(SECTOR as usize).enumerate() {
        if label::MAGIC.bytes(sector) == b"LABELONE"
            && label::OWN_SECTOR.get(sector) == number as u64
        {
            return Some((number * SECTOR as usize, sector.to_vec()));
        }
    }
    None
}

impl PhysicalVolume {
    /// `None` if the device is not one.
    pub fn read(device: &dyn Device) -> Result<Option<PhysicalVolume>> {
        let Some((label_at, sector)) = find_label(device) else { return Ok(None) };
        let sum = checksum(&sector[label::CHECKSUM.end()..]);
        ensure!(sum == label::CHECKSUM.get(&sector), Fault::LabelChecksum);
        ensure!(label::TYPE.bytes(&sector) == b"LVM2 001", Fault::NotLvm2);
        let first = &sector[..label::TYPE.end()];
        let mut records = vec![Record::new("LVM label", first, label::FIELDS).at(label_at)];

        let mut at = label::HEADER_AT.get(&sector) as usize;
        let bytes = part_of(&sector, at, header::SIZE.end())?;
        let id = header::ID.bytes(bytes).to_vec();
        records.push(Record::new("physical volume", bytes, header::FIELDS).at(label_at + at));
        at += bytes.len();

        // Two lists follow, each ended by an area that starts at 0.
        let mut read_list = |kind: &'static str| -> Result<Vec<Range<u64>>> {
            let mut areas = Vec::new();
            loop {
                let bytes = part_of(&sector, at, area::SIZE.end())?;
                let title = Title::Numbered(kind, areas.len() as u64);
                let record = Record::new(title, bytes, area::FIELDS).at(label_at + at);
                at += bytes.len();

                let start = area::START.get(bytes);
                if start == 0 {
                    return Ok(areas);
                }
                areas.push(start..start.saturating_add(area::SIZE.get(bytes)));
                records.push(record);
            }
        };
        let data_areas = read_list("data area")?;
        let metadata_areas = read_list("metadata area")?;
        ensure!(metadata_areas.len() <= MOST_AREAS, Fault::BadAreas);

        let data_start = data_areas.first().map_or(0, |area| area.start);
        let data_start = data_start.max(LABEL_SECTORS * SECTOR);
        Ok(Some(PhysicalVolume { id, data_start, metadata_areas, records }))
    }

    /// The current text in one of its areas. There is none if it belongs to no group.
    pub fn read_text(&mut self, device: &dyn Device, index: usize) -> Result<Option<Vec<u8>>> {
        let area = self.metadata_areas[index].clone();
        let header = device.read_up_to(ByteOffset(area.start), AREA_HEADER_SIZE)?;
        ensure!(header.len() as u64 == AREA_HEADER_SIZE, Fault::NoHeader);
        ensure!(ring::MAGIC.bytes(&header) == AREA_MAGIC, Fault::NoHeader);
        let title = Title::Numbered("metadata header", index as u64);
        let record = Record::new(title, &header[..ring::FLAGS.end()], ring::FIELDS);
        self.records.push(record.at_byte(area.start));

        let sum = checksum(&header[ring::CHECKSUM.end()..]);
        ensure!(sum == ring::CHECKSUM.get(&header), Fault::HeaderChecksum);
        ensure!(ring::VERSION.get(&header) == 1, Fault::NoHeader);
        ensure!(ring::START.get(&header) == area.start, Fault::NoHeader);

        // If the label and the header differ about the size, keep volumes off the larger.
        let size = ring::SIZE.get(&header);
        self.metadata_areas[index].end = area.end.max(area.start.saturating_add(size));

        let (at, length) = (ring::TEXT_AT.get(&header), ring::TEXT_SIZE.get(&header));
        if at == 0 || length == 0 || ring::FLAGS.get(&header) & IGNORED != 0 {
            return Ok(None);
        }
        ensure!((AREA_HEADER_SIZE..size).contains(&at), Fault::OutsideRing);
        ensure!(length <= size - AREA_HEADER_SIZE, Fault::OutsideRing);
        ensure!(length <= LONGEST_TEXT, Fault::TooLong);

        // What does not fit before the end of the ring goes on just after the header.
        let mut bytes = vec![0; length as usize];
        let (head, wrapped) = bytes.split_at_mut(length.min(size - at) as usize);
        device.read(ByteOffset(area.start) + at, head)?;
        if !wrapped.is_empty() {
            device.read(ByteOffset(area.start) + AREA_HEADER_SIZE, wrapped)?;
        }
        ensure!(checksum(&bytes) == ring::TEXT_CHECKSUM.get(&header), Fault::TextChecksum);
        Ok(Some(text::until_nul(&bytes).to_vec()))
    }
}

fn part_of(sector: &[u8], at: usize, length: usize) -> Result<&[u8]> {
    Ok(sector.get(at..).and_then(|rest| rest.get(..length)).ok_or(Fault::BadAreas)?)
}

/// CRC-32 with a seed of LVM's own, and without the usual inversions.
fn checksum(bytes: &[u8]) -> u64 {
    u64::from(!crc32_append(!CHECKSUM_SEED, bytes))
}
