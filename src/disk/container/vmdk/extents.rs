//! A VMDK whose descriptor is a file of its own, and whose extents are other files.
//!
//! An extent that cannot be opened leaves a gap. The rest of the disk can still be read.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::descriptor::{Descriptor, ExtentLine};
use super::sparse::Sparse;
use super::{export, snapshots};
use crate::base::device::Device;
use crate::base::record::Record;
use crate::base::{About, ByteOffset, Error, Line, Message, Notes, Result, text};
use crate::disk::SECTOR;
use crate::disk::container::named::{NamedFile, Nearby, Surroundings};
use crate::disk::container::raw::Raw;
use crate::disk::container::tables::Tables;
use crate::disk::container::{Container, Destination, Kept, Kind, Mapping, ParentFile};

const FLAT: Kind = Kind { format: "vmdk", description: "flat VMDK", create: None };
const SPLIT_FLAT: Kind = Kind { format: "vmdk", description: "split flat VMDK", create: None };
const SPLIT: Kind = Kind { format: "vmdk", description: "split sparse VMDK", create: None };

/// Enough for VMware's largest disk, 62 TiB, in pieces of 2 GiB.
const MOST_EXTENTS: usize = 32_768;
const LARGEST_DISK: u64 = 1 << 57;

messages! {
    enum Notice {
        Extent { name: Vec<u8> } => "its extent {}", text::quoted(name);
        Lost { why: Error } => "{why}; that part of the disk cannot be read";
        MoreLost { count: u64 } => "the same goes for {}", text::counted(*count, "other extent");
    }
}
errors! {
    enum Fault {
        Corrupt NoExtents => "the VMDK descriptor lists no extents";
        Limit TooMany => "has more than {MOST_EXTENTS} extents";
        Corrupt TooLarge => "the VMDK's extents add up to an impossible size";
        Unsupported Type { kind: Vec<u8> }
            => "has a VMDK extent of type {}, which fsdive cannot read; try qemu-img convert",
               text::quoted(kind);
        Invalid NoAccess => "is marked NOACCESS";
        Invalid NotOpen => "is not open";
        Truncated Short { size: u64, needed: u64 }
            => "it holds {size} bytes, and {needed} are needed";
    }
}

pub struct Extents {
    /// Of the descriptor's file, which has none.
    tables: Tables,
    descriptor: Descriptor,
    extents: Vec<Extent>,
    size: u64,
    files: Vec<NamedFile>,
}

struct Extent {
    line: ExtentLine,
    /// Its first byte on the disk.
    start: u64,
    storage: Storage,
    /// What reads its file, or why nothing can.
    reader: Result<Rc<dyn Container>>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Storage {
    Flat,
    Sparse,
    /// It has no file, and reads as zeros.
    Zero,
}

impl Extents {
    /// Lists the extents of the `descriptor` from `file`. They are opened later.
    pub fn new(file: &Rc<dyn Device>, descriptor: Descriptor) -> Result<Extents> {
        ensure!(descriptor.extent_count() <= MOST_EXTENTS, Fault::TooMany);

        let mut extents = Vec::new();
        let mut size = 0;
        for line in descriptor.extents()? {
            let storage = match &line.kind[..] {
                b"FLAT" | b"VMFS" => Storage::Flat,
                b"SPARSE" => Storage::Sparse,
                b"ZERO" => Storage::Zero,
                _ => bail!(Fault::Type { kind: line.kind }),
            };
            let start = size;
            size += line.sectors * SECTOR;
            ensure!(size < LARGEST_DISK, Fault::TooLarge);
            extents.push(Extent { line, start, storage, reader: Err(Fault::NotOpen.into()) });
        }
        ensure!(size > 0, Fault::NoExtents);

        let tables = Tables::new(file.clone());
        Ok(Extents { tables, descriptor, extents, size, files: Vec::new() })
    }

    /// The position in the list of the extent that holds `offset`.
    fn index_of(&self, offset: ByteOffset) -> usize {
        self.extents.partition_point(|extent| extent.start <= offset.0) - 1
    }

    /// Tells of the extents that are missing or short. If no file can be read at all, it fails.
    fn report_losses(&self, notices: &mut Vec<Message>) -> Result<()> {
        let stored = || self.extents.iter().filter(|extent| extent.storage != Storage::Zero);
        let mut losses = stored().filter_map(|extent| extent.check_whole().err());
        let Some(why) = losses.next() else { return Ok(()) };
        ensure!(stored().any(|extent| extent.reader.is_ok()), why);

        notices.push(Notice::Lost { why }.into());
        let count = losses.count() as u64;
        if count > 0 {
            notices.push(Notice::MoreLost { count }.into());
        }
        Ok(())
    }
}

impl Extent {
    fn subject(&self) -> Notice {
        Notice::Extent { name: self.line.file.clone() }
    }

    fn length(&self) -> u64 {
        self.line.sectors * SECTOR
    }

    /// Where it starts in what its reader reads.
    fn skipped(&self) -> u64 {
        if self.storage == Storage::Flat { self.line.first_sector * SECTOR } else { 0 }
    }

    fn open(&self, file: &NamedFile, around: &mut dyn Surroundings) -> Result<Rc<dyn Container>> {
        if self.storage == Storage::Flat {
            return Ok(Rc::new(Raw::new(file.device.clone())));
        }
        let mut sparse = Sparse::open(&file.device)?;
        sparse.salvage(around)?;
        Ok(Rc::new(sparse))
    }

    fn check_whole(&self) -> Result<()> {
        let size = self.reader.clone()?.size();
        let needed = self.skipped() + self.length();
        ensure!(size >= needed, Error::from(Fault::Short { size, needed }).about(self.subject()));
        Ok(())
    }

    /// Maps the byte that is `within` bytes into the extent.
    fn map(&self, reader: &dyn Container, within: u64, notes: &mut Notes) -> Result<Mapping> {
        let at = self.skipped() + within;
        let size = reader.size();
        ensure!(at < size, Fault::Short { size, needed: at + 1 });

        let Mapping { kept, mut length } = if self.storage == Storage::Flat {
            let first = self.line.first_sector;
            notes.work_out(|| {
                Line::equation(format!("file byte = {first} × {SECTOR} + {within}"), at)
            });
            Mapping { kept: Kept::At(ByteOffset(at)), length: u64::MAX }
        } else {
            reader.map(ByteOffset(at), notes)?
        };

        // Stopping where the file does lets the next mapping name the file that is short.
        if let Kept::At(ByteOffset(in_file)) = kept {
            let size = reader.file().size();
            ensure!(in_file < size, Fault::Short { size, needed: in_file + 1 });
            length = length.min(size - in_file);
        }
        Ok(Mapping { kept, length: length.min(size - at).min(self.length() - within) })
    }
}

impl Container for Extents {
    fn kind(&self) -> Kind {
        if self.extents.iter().any(|extent| extent.storage == Storage::Sparse) {
            SPLIT
        } else if self.extents.len() > 1 {
            SPLIT_FLAT
        } else {
            FLAT
        }
    }

    fn tables(&self) -> &Tables {
        &self.tables
    }

    fn size(&self) -> u64 {
        self.size
    }

    fn unit(&self) -> u64 {
        SECTOR
    }

    fn map(&self, offset: ByteOffset, notes: &mut Notes) -> Result<Mapping> {
        let index = self.index_of(offset);
        let extent = &self.extents[index];
        let (number, start) = (index + 1, extent.start);
        let within = offset.0 - start;
        if extent.storage == Storage::Zero {
            notes.say(|| format!("VMDK extent {number} has no file, and is all zeros"));
            return Ok(Mapping { kept: Kept::AsZeros, length: extent.length() - within });
        }

        notes.say(|| {
            let name = text::quoted(&extent.line.file);
            format!("VMDK extent {number}, {name}, starts at byte {start} of the disk")
        });
        notes.work_out(|| Line::equation(format!("extent byte = {offset} - {start}"), within));
        let reader = extent.reader.as_ref().map_err(Error::clone)?;
        extent.map(&**reader, within, notes).map_err(|error| error.about(extent.subject()))
    }

    fn headers(&self) -> Result<Vec<Record>> {
        let mut records = vec![self.descriptor.settings_record()];
        let mut shown = BTreeSet::new();
        for (extent, line) in self.extents.iter().zip(self.descriptor.extent_records()) {
            records.push(line);
            if let Ok(reader) = &extent.reader
                && shown.insert(&extent.line.file)
            {
                records.extend(reader.headers()?.into_iter().take(1));
            }
        }
        Ok(records)
    }

    fn export(&self, source: &dyn Device, destination: Destination) -> Result<()> {
        export::write(source, Some(&self.descriptor), destination)
    }

    fn finish_opening(&mut self, around: &mut dyn Surroundings) -> Result<()> {
        // Several extents may be stretches of one file.
        let mut opened = BTreeMap::new();
        for extent in self.extents.iter_mut().filter(|extent| extent.storage != Storage::Zero) {
            around.cancel().check()?;
            if !extent.line.is_readable {
                extent.reader = Err(Fault::NoAccess).about(extent.subject());
                continue;
            }

            let key = (extent.line.file.clone(), extent.storage);
            if !opened.contains_key(&key) {
                around.check_allowed(&extent.line.file)?;
                let reader = around.open(&extent.line.file).and_then(|file| {
                    self.files.push(file.clone());
                    extent.open(&file, around)
                });
                opened.insert(key.clone(), reader.about(extent.subject()));
            }
            extent.reader = match &opened[&key] {
                Err(error) if error.stops_command() => return Err(error.clone()),
                reader => reader.clone(),
            };
        }
        self.report_losses(around.notices())
    }

    fn extent_files(&self) -> &[NamedFile] {
        &self.files
    }

    fn extent_at(&self, offset: ByteOffset) -> Option<(&dyn Container, ByteOffset)> {
        let extent = &self.extents[self.index_of(offset)];
        Some((&**extent.reader.as_ref().ok()?, ByteOffset(offset.0 - extent.start)))
    }

    fn find_parent(&self, nearby: Nearby) -> Result<Option<ParentFile>> {
        snapshots::parent_of(&self.descriptor, nearby)
    }

    fn content_id(&self) -> Option<u32> {
        self.descriptor.content_id("CID")
    }

    fn parent_content_id(&self) -> Option<u32> {
        self.descriptor.parent_content_id()
    }
}
