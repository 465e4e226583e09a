//! Records of the MFT, and the attributes in them.
//!
//! A file is a list of *attributes*: its times, its names, its data. A short value is *resident*, in
//! the record itself. If the attributes outgrow the record, one of them lists further records.

use std::ops::Range;
use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::Ntfs;
use super::layout::*;
use crate::base::{ByteOffset, FileBlock, InodeNo, KIB, Result, Role, text};
use crate::fs::common::extents::Extents;

/// Each so many bytes of a record end in a stamp, which shows that all were written together.
pub const STRIDE: usize = 512;
const LONGEST_LIST: u64 = 1024 * KIB;

errors! {
    enum Fault {
        Invalid NoRecord { number: InodeNo } => "the MFT has no record {number}";
        Corrupt NotARecord { number: InodeNo } => "record {number} of the MFT is not marked as one";
        Corrupt Torn { what: String } => "{what} was only partly written, or is damaged: the stamps of its sectors differ";
        Corrupt BadAttribute { number: InodeNo } => "record {number} has an attribute that does not fit it";
        Corrupt BadList { number: InodeNo } => "the attribute list of record {number} is damaged, or leads to another file's record";
    }
}

/// An attribute's value, or the way to it.
#[derive(Clone)]
pub enum Value {
    /// In this record, at this offset.
    Resident {
        record: InodeNo,
        offset: usize,
        bytes: Vec<u8>,
    },
    Outside(Extents),
}

#[derive(Clone)]
pub struct Attribute {
    pub kind: u64,
    pub name: Vec<u8>,
    pub flags: u64,
    pub size: u64,
    pub valid_length: u64,
    pub unit_log: u64,
    pub value: Value,
}

/// A file's first record, and its attributes from all its records.
pub struct File {
    pub number: InodeNo,
    pub header: Vec<u8>,
    pub attributes: Vec<Attribute>,
}

impl File {
    pub fn find(&self, kind: u64, name: &[u8]) -> Option<&Attribute> {
        self.attributes.iter().find(|it| it.kind == kind && it.name == name)
    }

    /// The values of its resident attributes of one kind.
    pub fn values(&self, kind: u64) -> impl Iterator<Item = &[u8]> {
        self.attributes.iter().filter(move |it| it.kind == kind).filter_map(|it| match &it.value {
            Value::Resident { bytes, .. } => Some(&bytes[..]),
            Value::Outside(_) => None,
        })
    }
}

/// Where each attribute is in a record. `None` if one does not fit.
pub fn attribute_places(record: &[u8]) -> Option<Vec<Range<usize>>> {
    let (mut places, mut start) = (Vec::new(), header::ATTRIBUTES.get(record) as usize);
    while attribute::TYPE.get_if_present(record.get(start..)?)? != END {
        let length = attribute::LENGTH.get(&record[start..]) as usize;
        if length < resident::VALUE.end() || length > record.len() - start {
            return None;
        }
        places.push(start..start + length);
        start += length;
    }
    Some(places)
}

pub fn name_of(attribute: &[u8]) -> Option<Vec<u8>> {
    let length = 2 * attribute::NAME_LENGTH.get(attribute) as usize;
    let start = if length == 0 { 0 } else { attribute::NAME.get(attribute) as usize };
    Some(text::from_utf16(text::utf16_units(attribute.get(start..start + length)?)))
}

/// Puts back the two bytes that each sector's stamp has displaced. False if the stamps differ.
pub fn fix_up(bytes: &mut [u8]) -> bool {
    let (start, sectors) = (header::FIXUPS.get(bytes) as usize, bytes.len() / STRIDE);
    if header::FIXUP_COUNT.get(bytes) != sectors as u64 + 1
        || start + 2 * (sectors + 1) > STRIDE - 2
    {
        return false;
    }
    let mut agree = true;
    for sector in 1..=sectors {
        let end = sector * STRIDE - 2;
        agree &= bytes[end..end + 2] == bytes[start..start + 2];
        bytes.copy_within(start + 2 * sector..start + 2 * sector + 2, end);
    }
    agree
}

impl Ntfs {
    /// Where a byte of a record is in the volume. The MFT is a file, and may be in pieces.
    pub(super) fn byte_of(&self, number: InodeNo, offset: usize) -> Result<ByteOffset> {
        let (position, size) = (number.0.saturating_mul(self.record_size), self.block_size());
        let position = position.saturating_add(offset as u64);
        let block = self
            .mft
            .borrow()
            .disk_block(FileBlock(position / size))
            .filter(|_| number.0 < self.records.get());
        Ok(block.ok_or(Fault::NoRecord { number })?.start(size) + position % size)
    }

    /// A record's bytes as they are on the disk.
    pub(super) fn stored_record(&self, number: InodeNo) -> Result<Vec<u8>> {
        let (mut bytes, piece) = (Vec::new(), self.record_size.min(self.block_size()));
        while (bytes.len() as u64) < self.record_size {
            bytes.extend(self.volume.bytes(
                self.byte_of(number, bytes.len())?,
                piece,
                Role::InodeTable(Some(number)),
            )?);
        }
        Ok(bytes)
    }

    /// Makes a record or a block of an index readable.
    pub(super) fn mend(&self, bytes: &mut [u8], what: impl FnOnce() -> String) -> Result<()> {
        if fix_up(bytes) { Ok(()) } else { self.volume.bad_checksum(Fault::Torn { what: what() }) }
    }

    pub(super) fn read_record(&self, number: InodeNo) -> Result<Vec<u8>> {
        let mut bytes = self.stored_record(number)?;
        ensure!(bytes.starts_with(b"FILE"), Fault::NotARecord { number });
        self.mend(&mut bytes, || format!("record {number}"))?;
        Ok(bytes)
    }

    /// Adds the attributes of one of a file's records. One that maps later clusters of a value is
    /// put among those for `later`.
    fn add_attributes(
        &self,
        file: &mut File,
        number: InodeNo,
        record: &[u8],
        later: &mut Vec<Vec<u8>>,
    ) -> Result<()> {
        let bad = || Fault::BadAttribute { number };
        for place in attribute_places(record).ok_or_else(bad)? {
            let bytes = &record[place.clone()];
            let (size, valid_length, value);
            if attribute::IS_OUTSIDE.get(bytes) == 0 {
                let start = resident::VALUE.get(bytes) as usize;
                size = resident::SIZE.get(bytes);
                let held = bytes
                    .get(start..)
                    .and_then(|rest| rest.get(..size as usize))
                    .ok_or_else(bad)?;
                value = Value::Resident {
                    record: number,
                    offset: place.start + start,
                    bytes: held.to_vec(),
                };
                valid_length = size;
            } else if outside::FIRST.get(bytes) == 0 {
                ensure!(bytes.len() >= outside::VALID.end(), bad());
                let mut extents = Extents::default();
                self.add_runs(&mut extents, bytes);
                (size, valid_length, value) =
                    (outside::SIZE.get(bytes), outside::VALID.get(bytes), Value::Outside(extents));
            } else {
                later.push(bytes.to_vec());
                continue;
            }

            let (kind, flags, unit_log) = (
                attribute::TYPE.get(bytes),
                attribute::FLAGS.get(bytes),
                outside::UNIT_LOG.get(bytes),
            );
            file.attributes.push(Attribute {
                kind,
                name: name_of(bytes).ok_or_else(bad)?,
                flags,
                size,
                valid_length,
                unit_log,
                value,
            });
        }
        Ok(())
    }

    fn join_later(&self, file: &mut File, later: &mut Vec<Vec<u8>>) {
        later.sort_by_key(|bytes| outside::FIRST.get(bytes));
        for bytes in later.drain(..) {
            let (kind, name) = (attribute::TYPE.get(&bytes), name_of(&bytes));
            let first = file
                .attributes
                .iter_mut()
                .find(|it| it.kind == kind && Some(&it.name) == name.as_ref());
            if let Some(Attribute { value: Value::Outside(extents), .. }) = first {
                self.add_runs(extents, &bytes);
            }
        }
    }

    /// The other records that a file's attribute list names, each once.
    fn further_records(&self, file: &File) -> Result<Vec<InodeNo>> {
        let Some(list) = file.find(ATTRIBUTE_LIST, b"") else { return Ok(Vec::new()) };
        let bad = Fault::BadList { number: file.number };
        ensure!(list.size <= LONGEST_LIST, bad);
        let bytes = self.read_value(list, 0..list.size, Role::Attributes(file.number))?;

        let (mut records, mut seen, mut rest) =
            (Vec::new(), FxHashSet::from_iter([file.number]), &bytes[..]);
        while !rest.is_empty() {
            let length = listed::LENGTH.get(rest) as usize;
            ensure!((listed::RECORD.end()..=rest.len()).contains(&length), bad);
            records.extend(
                Some(InodeNo(listed::RECORD.get(rest))).filter(|record| seen.insert(*record)),
            );
            rest = &rest[length..];
        }
        Ok(records)
    }

    /// Reads a file from its first record on.
    pub(super) fn read_file(&self, number: InodeNo, record: &[u8]) -> Result<File> {
        let mut file = File {
            number,
            header: record[..header::BASE.end() + 2].to_vec(),
            attributes: Vec::new(),
        };
        let mut later = Vec::new();
        if header::FLAGS.get(record) & IN_USE == 0 {
            return Ok(file);
        }
        self.add_attributes(&mut file, number, record, &mut later)?;

        for further in self.further_records(&file)? {
            // The MFT's own further records are found through the part of it that is known so far.
            if number == MFT {
                self.join_later(&mut file, &mut later);
                self.adopt_mft(&file)?;
            }
            let record = self.read_record(further)?;
            let is_ours =
                header::BASE.get(&record) == number.0 && header::FLAGS.get(&record) & IN_USE != 0;
            ensure!(is_ours, Fault::BadList { number });
            self.add_attributes(&mut file, further, &record, &mut later)?;
        }
        self.join_later(&mut file, &mut later);
        Ok(file)
    }

    pub(super) fn file(&self, number: InodeNo) -> Result<Rc<File>> {
        self.files.get_or(number, || {
            let file = self.read_file(number, &self.read_record(number)?)?;
            let runs = |it: &Attribute| {
                if let Value::Outside(extents) = &it.value {
                    extents.list.len() as u64
                } else {
                    it.size / 24
                }
            };
            let weight = file.attributes.iter().map(|it| 8 + runs(it)).sum::<u64>() + 8;
            Ok((Rc::new(file), weight))
        })
    }

    /// Where a resident value is in the volume. Two bytes of each sector are kept elsewhere.
    pub(super) fn resident_places(
        &self,
        record: InodeNo,
        mut bytes: Range<usize>,
    ) -> Result<Vec<Range<ByteOffset>>> {
        let mut places = Vec::new();
        while !bytes.is_empty() {
            let (sector, within) = (bytes.start / STRIDE, bytes.start % STRIDE);
            let (offset, room) = match within.checked_sub(STRIDE - 2) {
                Some(past) => (
                    header::FIXUPS.get(&self.stored_record(record)?) as usize
                        + 2 * (sector + 1)
                        + past,
                    2 - past,
                ),
                None => (bytes.start, STRIDE - 2 - within),
            };
            let (start, length) = (self.byte_of(record, offset)?, room.min(bytes.len()));
            places.push(start..start + length as u64);
            bytes.start += length;
        }
        Ok(places)
    }
}
