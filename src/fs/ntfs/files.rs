//! A file's attributes as an inode: its type, its times, its links and its streams.
//!
//! A file may have further `$DATA` attributes with names, called *streams*. `PATH:STREAM` is given
//! an inode number of its own: the record's, with the stream's place among those above it.

use std::rc::Rc;

use super::Ntfs;
use super::layout::*;
use super::records::{Attribute, File, Value};
use crate::base::clock::Time;
use crate::base::record::{Field, little_endian};
use crate::base::{DeviceNumber, Error, InodeNo, KIB, MIB, Result, Role, if_sound, text};
use crate::fs::{ExtendedAttributes, FileSystem, FileType, Inode, content};

const TICKS: i64 = 10_000_000;
const SECONDS_BEFORE_1970: i64 = 11_644_473_600;
/// Where the name's kind is in a `$FILE_NAME`.
const NAME_SPACE: usize = entry::NAME_SPACE.offset - entry::PARENT.offset;

const IS_HIDDEN: u64 = 0x2;
const IS_SYSTEM: u64 = 0x4;
/// Offline, or fetched when it is read.
const IS_ELSEWHERE: u64 = 0x1000 | 0x40_0000;

const JUNCTION: u64 = 0xa000_0003;
const SYMLINK: u64 = 0xa000_000c;
const WSL_SYMLINK: u64 = 0xa000_001d;
/// Reparse points whose files keep only a hole where their data would be.
const STAND_INS: [(u64, &str); 3] = [
    (0x8000_0017, "compressed by Windows' overlay filter (WOF)"),
    (0x8000_0013, "deduplicated"),
    (0x8000_0008, "kept in a WIM file"),
];
const LONGEST_REPARSE: u64 = 16 * KIB;
const LONGEST_VALUE: u64 = 64 * KIB;

errors! {
    enum Fault {
        Invalid NoStream { number: InodeNo } => "there is no stream with the number {number}";
        Corrupt BadReparse => "its reparse point is damaged";
        Corrupt NoData => "it has no $DATA attribute";
        Unsupported Elsewhere { how: &'static str } => "its data is {how}, which fsdive cannot read";
    }
}
messages! {
    enum Notice {
        LeftOut { number: InodeNo, name: Vec<u8> }
            => "the stream {} of record {number} cannot be an extended attribute, and is left out; get PATH:STREAM", text::quoted(name);
    }
}

/// What a file stands for, if not for its data.
pub enum Special {
    Link(Vec<u8>),
    Device(FileType, DeviceNumber),
    Pipe(FileType),
}

/// `\??\C:\a\b` becomes `/a/b`, as if that drive were this volume.
fn unix_path(stored: &[u8]) -> Vec<u8> {
    let mut path = text::from_utf16(text::utf16_units(stored));
    path.iter_mut().filter(|byte| **byte == b'\\').for_each(|byte| *byte = b'/');
    match &path[..] {
        [b'/', b'?', b'?', b'/', _, b':'] => b"/".to_vec(),
        [b'/', b'?', b'?', b'/', _, b':', rest @ ..] => rest.to_vec(),
        _ => path,
    }
}

impl File {
    /// Its `$DATA` attributes that have names.
    pub fn streams(&self) -> impl Iterator<Item = &Attribute> {
        self.attributes.iter().filter(|it| it.kind == DATA && !it.name.is_empty())
    }

    pub fn is_directory(&self) -> bool {
        header::FLAGS.get(&self.header) & IS_DIRECTORY != 0
    }

    /// The attribute that the inode with this number reads as.
    pub fn contents(&self, number: InodeNo) -> Option<&Attribute> {
        match (number.0 >> NUMBER_BITS).checked_sub(1) {
            Some(stream) => self.streams().nth(stream as usize),
            None if self.is_directory() => self
                .find(INDEX_ALLOCATION, DIRECTORY_INDEX)
                .or(self.find(INDEX_ROOT, DIRECTORY_INDEX)),
            None => self.find(DATA, b""),
        }
    }

    fn standard(&self, field: Field) -> Option<u64> {
        field.get_if_present(self.values(STANDARD_INFORMATION).next()?)
    }

    fn time(&self, field: Field) -> Option<Time> {
        let ticks = self.standard(field)?.cast_signed();
        Some(Time {
            seconds: ticks.div_euclid(TICKS) - SECONDS_BEFORE_1970,
            nanos: ticks.rem_euclid(TICKS) as u32 * 100,
        })
    }
}

impl Ntfs {
    pub(super) fn file_of(&self, number: InodeNo) -> Result<Rc<File>> {
        self.file(record_of(number.0))
    }

    fn reparse_point(&self, file: &File) -> Result<Option<Vec<u8>>> {
        let Some(point) = file.find(REPARSE_POINT, b"") else { return Ok(None) };
        ensure!((8..=LONGEST_REPARSE).contains(&point.size), Fault::BadReparse);
        self.read_value(point, 0..point.size, Role::Attributes(file.number)).map(Some)
    }

    pub(super) fn special(&self, file: &File) -> Result<Option<Special>> {
        if let Some(point) = self.reparse_point(file)? {
            let start = match little_endian(&point[..4]) {
                JUNCTION => 16,
                SYMLINK => 20,
                WSL_SYMLINK => {
                    return Ok(Some(Special::Link(
                        point.get(12..).ok_or(Fault::BadReparse)?.to_vec(),
                    )));
                }
                _ => return Ok(None),
            };
            ensure!(point.len() >= start, Fault::BadReparse);
            let (offset, length) = (
                start + little_endian(&point[8..10]) as usize,
                little_endian(&point[10..12]) as usize,
            );
            return Ok(Some(Special::Link(unix_path(
                point.get(offset..offset + length).ok_or(Fault::BadReparse)?,
            ))));
        }

        // ntfs-3g keeps links and devices as Interix did: as system files that start with a mark.
        // A fifo is an empty one, and a socket has one byte.
        let is_system = file.standard(standard::FLAGS).is_some_and(|flags| flags & IS_SYSTEM != 0);
        let is_posix = file.values(FILE_NAME).all(|name| name.get(NAME_SPACE) == Some(&0));
        let is_shown = file.standard(standard::FLAGS).is_some_and(|flags| flags & IS_HIDDEN == 0);
        if is_system && is_posix && is_shown && file.number >= FIRST_USER {
            match file.find(DATA, b"").map(|data| &data.value) {
                Some(Value::Resident { bytes, .. }) if bytes.is_empty() => {
                    return Ok(Some(Special::Pipe(FileType::Fifo)));
                }
                Some(Value::Resident { bytes, .. }) if bytes == &[0] => {
                    return Ok(Some(Special::Pipe(FileType::Socket)));
                }
                _ => {}
            }
        }
        let could_be = |data: &&Attribute| {
            is_system && file.number >= FIRST_USER && (10..=LONGEST_REPARSE).contains(&data.size)
        };
        let Some(data) = file.find(DATA, b"").filter(could_be) else { return Ok(None) };
        let Some(bytes) = if_sound(self.read_value(data, 0..data.size, Role::Data(file.number)))?
        else {
            return Ok(None);
        };
        let device = || DeviceNumber {
            major: little_endian(&bytes[8..12]) as u32,
            minor: little_endian(&bytes[16..20]) as u32,
        };
        Ok(match bytes.split_at(8) {
            (b"IntxLNK\x01", target) => {
                Some(Special::Link(text::from_utf16(text::utf16_units(target))))
            }
            (b"IntxCHR\0", _) if data.size == 24 => Some(Special::Device(FileType::Char, device())),
            (b"IntxBLK\0", _) if data.size == 24 => {
                Some(Special::Device(FileType::Block, device()))
            }
            _ => None,
        })
    }

    pub(super) fn read_inode(&self, number: InodeNo) -> Result<Inode> {
        let file = self.file_of(number)?;
        let (contents, is_stream) = (file.contents(number), number != file.number);
        ensure!(contents.is_some() || !is_stream, Fault::NoStream { number });

        let stored = contents.map_or(0, |it| it.size);
        let (kind, size, device) = match if is_stream { None } else { self.special(&file)? } {
            Some(Special::Link(target)) => (FileType::Symlink, target.len() as u64, None),
            Some(Special::Device(kind, device)) => (kind, 0, Some(device)),
            Some(Special::Pipe(kind)) => (kind, 0, None),
            None if file.is_directory() && !is_stream => (FileType::Directory, stored, None),
            None => (FileType::File, stored, None),
        };
        let is_data = kind == FileType::File;
        let has_no_data = contents.is_none()
            && header::FLAGS.get(&file.header) == IN_USE
            && file.number >= FIRST_USER;
        let is_first = file.header[header::BASE.offset..].iter().all(|byte| *byte == 0);
        ensure!(!(is_data && is_first && has_no_data), Error::from(Fault::NoData).in_inode(number));

        let blocks = match contents.map(|it| &it.value) {
            Some(Value::Outside(extents)) => {
                extents.list.iter().map(|extent| extent.run.count).sum()
            }
            _ => 0_u64,
        };
        let names =
            file.values(FILE_NAME).filter(|name| name.get(NAME_SPACE) != Some(&(SHORT_NAME as u8)));
        Ok(Inode {
            in_use: header::FLAGS.get(&file.header) & IN_USE != 0 && is_first,
            reserved: file.number < FIRST_USER && file.number != ROOT,
            encrypted: is_data && contents.is_some_and(|it| it.flags & ENCRYPTED != 0),
            capacity: i64::MAX as u64,
            valid_length: contents.filter(|_| is_data).map_or(u64::MAX, |it| it.valid_length),
            links: Some(names.count() as u32),
            born: file.time(standard::BORN),
            modified: file.time(standard::MODIFIED),
            changed: file.time(standard::CHANGED),
            accessed: file.time(standard::ACCESSED),
            sectors: Some(blocks.saturating_mul(self.block_size() / 512)),
            device,
            ..Inode::new(number, kind, size, &file.header)
        })
    }

    /// Fails if the file only stands in for data that is kept in some other way.
    pub(super) fn check_has_data(&self, file: &File) -> Result<()> {
        let Some(point) = self.reparse_point(file)? else { return Ok(()) };
        if let Some((_, how)) =
            STAND_INS.into_iter().find(|(tag, _)| *tag == little_endian(&point[..4]))
        {
            bail!(Fault::Elsewhere { how });
        }
        let is_elsewhere =
            file.standard(standard::FLAGS).is_some_and(|flags| flags & IS_ELSEWHERE != 0);
        ensure!(!is_elsewhere, Fault::Elsewhere { how: "in the cloud or in other storage" });
        Ok(())
    }

    /// The number for a stream of the file in this record.
    pub(super) fn stream_named(&self, record: InodeNo, name: &[u8]) -> Result<Option<InodeNo>> {
        let (file, upcase) = (self.file(record)?, self.upcase()?);
        let alike = || {
            file.streams().position(|it| {
                upcase.of_name(&it.name).is_some_and(|it| Some(it) == upcase.of_name(name))
            })
        };
        let place = file
            .streams()
            .position(|it| it.name == name)
            .or_else(alike)
            .filter(|place| *place < 0x7fff);
        Ok(place.map(|place| stream_number(record, place)))
    }

    /// Each stream as the attribute `user.NAME`, which is how ntfs-3g shows it. If it cannot be one,
    /// a listing tells its size, and a copy leaves it out.
    pub(super) fn streams_as_attributes(
        &self,
        inode: &Inode,
        is_copy: bool,
    ) -> Result<ExtendedAttributes> {
        let (file, mut attributes, mut total) = (self.file_of(inode.number)?, Vec::new(), 0);
        for (place, stream) in
            file.streams().enumerate().take(0x7fff).filter(|_| inode.number == file.number)
        {
            total += stream.size.min(LONGEST_VALUE);
            if stream.size <= LONGEST_VALUE && total <= 16 * MIB && stream.flags & ENCRYPTED == 0 {
                let value = content::read(
                    self,
                    &self.fetch_inode(stream_number(file.number, place))?,
                    0..stream.size,
                )?;
                attributes.push(([b"user.", &stream.name[..]].concat(), value));
            } else if is_copy {
                self.volume
                    .notify(Notice::LeftOut { number: file.number, name: stream.name.clone() });
            } else {
                let note = format!("{} bytes; read it as PATH:STREAM", stream.size);
                attributes.push(([b"stream.", &stream.name[..]].concat(), note.into_bytes()));
            }
        }
        Ok(attributes)
    }
}

pub fn stream_number(record: InodeNo, place: usize) -> InodeNo {
    InodeNo(record.0 | (place as u64 + 1) << NUMBER_BITS)
}
