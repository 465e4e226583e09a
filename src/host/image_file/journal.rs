//! The crash journal: one batch of writes to the host file, kept beside it until they are all in.
//! `docs/crash-journal.md` gives the format, and explains why it is safe.
//!
//! ```text
//! header | lengths, if they differ | record, old checksums, new bytes | … | end record, checksum
//! ```

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};

use rangemap::RangeMap;

use super::durable::{self, DurableFile};
use super::mark::{Mark, SectorSum};
use super::readers;
use crate::base::crc::{crc32c, crc32c_append};
use crate::base::numbers::overlap;
use crate::base::record::little_endian;
use crate::base::{MIB, Result, is_zero};
use crate::disk::SECTOR;
use crate::host::platform;

pub const JOURNAL_EXTENSION: &str = "fsdive-journal";
const MAGIC: &[u8; 8] = b"FSDIVEJL";
/// A batch that leaves the file's length alone is written in the first version, which every
/// release can complete.
const SAME_LENGTH: u64 = 1;
const WITH_LENGTHS: u64 = 2;
const HEADER_SIZE: usize = 16;
const RECORD_SIZE: usize = 12;
const LARGEST_RECORD: u64 = MIB;

record! {
    mod header {
        SIGNATURE @ 0 "magic" Text(8) => "FSDIVEJL";
        FORMAT @ 8 "version" Le(4) => "version of this format";
    }
}
record! {
    mod lengths {
        OLD @ 0 "old_length" Le(8) => "bytes in the image before the batch";
        NEW @ 8 "new_length" Le(8) => "bytes in it afterwards";
    }
}

record! {
    mod entry {
        OFFSET @ 0 "offset" Le(8) => "where in the image; in the end record, its least length";
        LENGTH @ 8 "length" Le(4) => "bytes to write; 0 in the end record";
    }
}

errors! {
    enum Fault {
        Unsupported Newer { version: u64 } => "has version {version}, and needs a newer fsdive";
    }
}

/// Where the journal of the regular file with this real path belongs.
pub fn journal_beside(image: &Path) -> PathBuf {
    image.with_added_extension(JOURNAL_EXTENSION)
}

/// Splits a write where the host's sectors end: after a crash each part is all old or all new.
fn sectors(offset: u64, length: usize) -> impl Iterator<Item = Range<usize>> {
    let sector = SECTOR as usize;
    let lead = (offset % SECTOR) as usize;
    (0..lead + length)
        .step_by(sector)
        .map(move |start| start.saturating_sub(lead)..(start + sector - lead).min(length))
}

/// How a batch changes the length of the image's file.
#[derive(Clone, Copy)]
pub struct Lengths {
    pub old: u64,
    pub new: u64,
}

/// A journal being written. It means nothing until it is sealed, and is removed if it is dropped.
pub struct Writer {
    journal: DurableFile,
    buffer: Vec<u8>,
    written: u64,
    checksum: u32,
    writes: RangeMap<u64, u64>,
    /// The lowest sector that changes, as it will be, and the highest, as it was.
    ends: Option<(SectorSum, SectorSum)>,
    lengths: Option<Lengths>,
    is_handed_on: bool,
}

impl Writer {
    /// Starts a journal at `path`. It holds bytes of `image`, so it gets the same owner and mode.
    pub fn create(path: &Path, image: &File) -> io::Result<Writer> {
        let mut buffer = vec![0; HEADER_SIZE];
        header::SIGNATURE.set_bytes(&mut buffer, MAGIC);
        header::FORMAT.set(&mut buffer, SAME_LENGTH);

        let writer = Writer {
            journal: DurableFile::create(path)?,
            buffer,
            written: 0,
            checksum: 0,
            writes: RangeMap::new(),
            ends: None,
            lengths: None,
            is_handed_on: false,
        };
        platform::hold_as_writer(&writer.journal.file);
        readers::make_like(&writer.journal.file, image)?;
        Ok(writer)
    }

    /// Notes that the image is to have another length. It must come before the first write.
    pub fn set_lengths(&mut self, change: Lengths) {
        let mut record = [0; lengths::NEW.end()];
        lengths::OLD.set(&mut record, change.old);
        lengths::NEW.set(&mut record, change.new);
        header::FORMAT.set(&mut self.buffer, WITH_LENGTHS);
        self.buffer.extend(record);
        self.lengths = Some(change);
    }

    /// Notes that `bytes` are to replace what `image` now holds at `offset`.
    pub fn add(&mut self, image: &DurableFile, mut offset: u64, bytes: &[u8]) -> io::Result<()> {
        for new in bytes.chunks(LARGEST_RECORD as usize) {
            let mut old = vec![0; new.len()];
            let end = self.lengths.map_or(u64::MAX, |lengths| lengths.old);
            let present = end.saturating_sub(offset).min(new.len() as u64);
            image.read(offset, &mut old[..present as usize])?;

            self.push_record(offset, new.len());
            for sector in sectors(offset, new.len()) {
                let at = offset + sector.start as u64;
                self.push_sector(at, &old[sector.clone()], &new[sector]);
            }

            let position = self.written + self.buffer.len() as u64;
            self.writes.insert(offset..offset + new.len() as u64, position.wrapping_sub(offset));
            self.buffer.extend(new);
            if self.buffer.len() as u64 >= MIB {
                self.drain()?;
            }
            offset += new.len() as u64;
        }
        Ok(())
    }

    /// Adds the checksum of a sector's old bytes, and keeps track of the batch's two ends.
    fn push_sector(&mut self, offset: u64, old: &[u8], new: &[u8]) {
        let was = SectorSum::of(offset, old);
        self.buffer.extend(was.sum.to_le_bytes());
        if old == new {
            return;
        }
        let (first, last) = self.ends.get_or_insert_with(|| (SectorSum::of(offset, new), was));
        if offset < first.offset {
            *first = SectorSum::of(offset, new);
        }
        if offset > last.offset {
            *last = was;
        }
    }

    /// Completes the journal and makes it survive a power cut.
    pub fn seal(&mut self, image_length: u64) -> io::Result<()> {
        let new_length = self.lengths.map_or(image_length, |lengths| lengths.new);
        self.push_record(image_length.min(new_length), 0);
        self.buffer.extend(crc32c_append(self.checksum, &self.buffer).to_le_bytes());
        self.drain()?;
        self.journal.flush()?;
        durable::flush_name(&self.journal.path)
    }

    /// The mark that leads to this journal, unless the batch changes no byte.
    pub(super) fn mark(&self) -> Option<Mark> {
        let (first, last) = self.ends?;
        Some(Mark { journal: self.journal.path.clone(), first, last })
    }

    /// Turns the sealed writer into a [`Journal`], whose file is kept on drop: the
    /// image may need it.
    pub(super) fn into_journal(mut self) -> Journal {
        self.is_handed_on = true;
        let writes = std::mem::take(&mut self.writes);
        Journal { journal: self.journal.clone(), writes, lengths: self.lengths }
    }

    fn push_record(&mut self, offset: u64, length: usize) {
        let mut record = [0; RECORD_SIZE];
        entry::OFFSET.set(&mut record, offset);
        entry::LENGTH.set(&mut record, length as u64);
        self.buffer.extend(record);
    }

    fn drain(&mut self) -> io::Result<()> {
        self.journal.write(self.written, &self.buffer)?;
        self.checksum = crc32c_append(self.checksum, &self.buffer);
        self.written += self.buffer.len() as u64;
        self.buffer.clear();
        Ok(())
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        if !self.is_handed_on {
            // If this fails, the next open finds that the image has none of it, and removes it.
            let _ = durable::remove(&self.journal.path);
        }
    }
}

/// A whole journal.
pub struct Journal {
    journal: DurableFile,
    /// For each range of the image, what to add to an offset to get its place in the journal.
    writes: RangeMap<u64, u64>,
    pub lengths: Option<Lengths>,
}

/// What a journal left behind turns out to be.
pub enum Found {
    /// The journal is unfinished, or the image already has all of its writes.
    Needless,
    /// The image has none of the journal's writes, and is whole as it stands.
    Unapplied,
    /// The image has only some of the journal's writes.
    HalfApplied(Journal),
    /// Not a journal of this image as it is now.
    Mismatched,
}

/// Which kinds of sector an image has, among those that a journal writes.
#[derive(Default)]
struct Seen {
    old: bool,
    new: bool,
    neither: bool,
}

impl Journal {
    /// Reads the journal at `path`, and compares it with the image.
    pub fn examine(path: &Path, image: &File, image_length: u64) -> Result<Found> {
        if path.metadata().is_ok_and(|found| !found.is_file()) {
            return Ok(Found::Mismatched);
        }
        let journal = match File::open(path) {
            Ok(file) => DurableFile::new(file, path),
            // Its writer is alive, and has just finished with it.
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Found::Needless),
            Err(error) => return Err(error.into()),
        };

        let mut start = [0; HEADER_SIZE];
        let got = platform::read_fully_at(&journal.file, 0, &mut start)?;
        if got < HEADER_SIZE || is_zero(&start) {
            return Ok(Found::Needless);
        }
        if header::SIGNATURE.bytes(&start) != MAGIC {
            return Ok(Found::Mismatched);
        }
        let version = header::FORMAT.get(&start);
        ensure!(matches!(version, SAME_LENGTH | WITH_LENGTHS), Fault::Newer { version });
        match Journal::compare(journal, image, image_length) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(Found::Needless),
            other => Ok(other?),
        }
    }

    /// Sorts the journalled sectors of the image into old, new and neither.
    fn compare(journal: DurableFile, image: &File, image_length: u64) -> io::Result<Found> {
        let file = journal.file.clone();
        let mut input = Checksummed { reader: BufReader::new(&*file), position: 0, checksum: 0 };
        let start = input.take(HEADER_SIZE)?;
        let mut writes = RangeMap::new();
        let mut seen = Seen::default();

        let mut lengths = None;
        if header::FORMAT.get(&start) == WITH_LENGTHS {
            let record = input.take(lengths::NEW.end())?;
            let (old, new) = (lengths::OLD.get(&record), lengths::NEW.get(&record));
            // The length counts like one more sector. Writes past the old end may have brought
            // it part of the way.
            seen.old = image_length != new;
            seen.new = image_length != old;
            seen.neither = !(old.min(new)..=old.max(new)).contains(&image_length);
            lengths = Some(Lengths { old, new });
        }
        let end = lengths.map_or(image_length, |lengths| lengths.new);

        loop {
            let record = input.take(RECORD_SIZE)?;
            let offset = entry::OFFSET.get(&record);
            let length = entry::LENGTH.get(&record);
            if length == 0 {
                seen.neither |= image_length < offset;
                break;
            }
            if length > LARGEST_RECORD {
                return Ok(Found::Needless);
            }

            let sums = input.take(4 * sectors(offset, length as usize).count())?;
            let position = input.position;
            let new = input.take(length as usize)?;
            if offset.saturating_add(length) > end {
                seen.neither = true;
                continue;
            }

            let mut now = vec![0; new.len()];
            let present = image_length.saturating_sub(offset).min(length);
            platform::read_exact_at(image, offset, &mut now[..present as usize])?;
            for (sector, sum) in sectors(offset, new.len()).zip(sums.chunks(4)) {
                let is_old = u64::from(crc32c(&now[sector.clone()])) == little_endian(sum);
                let is_new = now[sector.clone()] == new[sector];
                seen.old |= is_old && !is_new;
                seen.new |= is_new && !is_old;
                seen.neither |= !is_old && !is_new;
            }
            writes.insert(offset..offset + length, position.wrapping_sub(offset));
        }

        let is_whole = u64::from(input.checksum) == little_endian(&input.take(4)?);
        Ok(match seen {
            _ if !is_whole => Found::Needless,
            Seen { neither: true, .. } => Found::Mismatched,
            Seen { old: true, new: true, .. } => {
                Found::HalfApplied(Journal { journal, writes, lengths })
            }
            Seen { old: true, .. } => Found::Unapplied,
            Seen { .. } => Found::Needless,
        })
    }

    pub fn path(&self) -> &Path {
        &self.journal.path
    }

    /// Whether the batch writes any of these bytes of the image.
    pub fn touches(&self, range: &Range<u64>) -> bool {
        self.writes.overlaps(range)
    }

    /// Lays the journal over `buffer`, which was read from the image at `offset`.
    pub fn overlay(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let wanted = offset..offset + buffer.len() as u64;
        for (range, shift) in self.writes.overlapping(&wanted) {
            let part = overlap(range, &wanted);
            let into = &mut buffer[(part.start - offset) as usize..(part.end - offset) as usize];
            platform::read_exact_at(&self.journal.file, part.start.wrapping_add(*shift), into)?;
        }
        Ok(())
    }

    /// Gives the image its new length, if it has one. This comes before [`Journal::apply`].
    pub fn set_length(&self, image: &DurableFile) -> io::Result<()> {
        self.lengths.map_or(Ok(()), |lengths| image.set_length(lengths.new))
    }

    /// Writes the batch into the image and flushes it; only then may the journal go.
    pub fn apply(&self, image: &DurableFile) -> io::Result<()> {
        let mut buffer = Vec::new();
        for (range, _) in self.writes.iter() {
            buffer.resize((range.end - range.start) as usize, 0);
            self.overlay(range.start, &mut buffer)?;
            image.write(range.start, &buffer)?;
        }
        image.flush()
    }

    pub fn remove(self) -> io::Result<()> {
        let DurableFile { file, path } = self.journal;
        drop(file);
        durable::remove(&path)
    }
}

/// Reads a journal from its start, keeping the checksum of all that it has read.
struct Checksummed<'a> {
    reader: BufReader<&'a File>,
    position: u64,
    checksum: u32,
}

impl Checksummed<'_> {
    fn take(&mut self, count: usize) -> io::Result<Vec<u8>> {
        if self.position == 0 {
            io::Seek::rewind(&mut self.reader)?;
        }
        let mut bytes = vec![0; count];
        self.reader.read_exact(&mut bytes)?;
        self.position += count as u64;
        self.checksum = crc32c_append(self.checksum, &bytes);
        Ok(bytes)
    }
}

#[cfg(test)]
#[path = "journal_tests.rs"]
mod tests;
