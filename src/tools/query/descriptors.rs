//! The system calls on descriptors: `open`, `read`, `write`, `lseek` and `fstat`.
//!
//! A descriptor holds an inode number and an offset. Each call reads the inode afresh, so two
//! descriptors on one file see each other's writes.

use std::io::Read;

use super::contents::Contents;
use super::file::Status;
use crate::base::{Error, InodeNo, MIB, Result};
use crate::fs::{Inode, content, disk_full};
use crate::session::descriptors::{Descriptor, OpenMode};
use crate::session::{Files, ImagePath, Session, Stride};

/// How much of its source a write holds in memory at once.
const WRITE_CHUNK_BYTES: u64 = MIB;

errors! {
    enum Fault {
        Invalid NotForReading { mode: &'static str }
            => "the descriptor was opened {mode}, for writing only";
        Invalid NotForWriting => "the descriptor was opened r, for reading only";
        Invalid TooFewRemain { wanted: u64, remaining: u64 }
            => "{wanted} bytes were wanted, but only {remaining} remain";
        Invalid OffsetOutOfRange => "the offset would be negative, or too large";
        Limit SeekPastEnd { format: &'static str, size: u64 }
            => "{format} cannot seek past the end of a file, which is at {size}";
    }
}

/// The descriptor that `open` gave out.
pub struct Opened {
    pub fd: usize,
}

/// The bytes that `read` moved past.
pub struct BytesRead(pub Contents);

/// How many bytes `write` stored.
pub struct Written {
    pub count: u64,
    /// The error, if the disk filled before all were stored.
    pub cut_short: Option<Error>,
}

/// Where `lseek` left a descriptor.
pub struct Position {
    pub offset: u64,
}

/// What the distance given to `lseek` is counted from.
#[derive(Clone, Copy)]
pub enum Whence {
    Start,
    Current,
    End,
}

/// How many bytes `read` is to give.
#[derive(Clone, Copy)]
pub enum Amount {
    Rest,
    /// This many bytes, or fewer if the file ends first.
    AtMost(u64),
    /// Exactly this many bytes. If fewer remain, the read fails and the offset does not move.
    Exactly(u64),
}

/// The descriptors that are open, lowest first.
pub struct DescriptorTable(pub Vec<DescriptorRow>);

/// One open descriptor.
pub struct DescriptorRow {
    pub fd: usize,
    pub mode: OpenMode,
    pub inode: InodeNo,
    pub offset: u64,
    /// The file's size, unless its inode cannot be read.
    pub size: Option<u64>,
    /// The path that the file was opened by.
    pub path: Vec<u8>,
}

/// Opens a file in the lowest free descriptor.
pub fn open(
    session: &mut Session,
    files: &Files,
    path: &ImagePath,
    mode: OpenMode,
) -> Result<Opened> {
    let fd = session.descriptors().open(files, path, mode)?;
    Ok(Opened { fd })
}

/// Copies `source` into a descriptor's file, at its offset.
///
/// Any other failure rolls its command back, but as with write(2), what fitted on a full disk is
/// kept. So in that case the change is finished here, with `label` as its name for `undo`.
pub fn write(
    session: &mut Session,
    fd: u64,
    source: &mut dyn Read,
    label: &str,
) -> Result<Written> {
    let written = OpenFile::get(session, fd)?.write(source)?;
    if written.count > 0 && written.cut_short.is_some() {
        session.finish(label)?;
    }
    Ok(written)
}

/// Describes every open descriptor.
pub fn table(session: &mut Session) -> Result<DescriptorTable> {
    let files = session.files()?;

    let mut rows = Vec::new();
    for (fd, descriptor) in session.descriptors().iter() {
        let inode = descriptor.file.inode;
        rows.push(DescriptorRow {
            fd,
            mode: descriptor.mode,
            inode,
            offset: descriptor.offset,
            size: files.fs.fetch_inode(inode).ok().map(|file| file.size),
            path: descriptor.path.clone(),
        });
    }
    Ok(DescriptorTable(rows))
}

/// A descriptor together with its inode as that is now, ready for one call.
pub struct OpenFile<'a> {
    files: Files,
    descriptor: &'a mut Descriptor,
    inode: Inode,
}

impl<'a> OpenFile<'a> {
    /// Looks a descriptor up in the table, and reads its inode.
    pub fn get(session: &'a mut Session, fd: u64) -> Result<OpenFile<'a>> {
        let files = session.files()?;
        let descriptor = session.descriptors().get(fd)?;
        let inode = content::live_inode(&*files.fs, descriptor.file.inode)?;
        Ok(OpenFile { files, descriptor, inode })
    }

    /// Describes the file, under the path that it was opened by.
    pub fn stat(self) -> Status {
        Status { fs: self.files.fs, path: self.descriptor.path.clone(), inode: self.inode }
    }

    /// Fails unless the descriptor's mode allows reading.
    pub fn for_reading(self) -> Result<Reader<'a>> {
        let mode = self.descriptor.mode;
        ensure!(mode.reads(), Fault::NotForReading { mode: mode.name() });
        Ok(Reader(self))
    }

    /// Moves the descriptor. It may go past the end of the file, if the format allows that.
    pub fn seek(self, whence: Whence, distance: i64) -> Result<Position> {
        let size = self.inode.size;
        let base = match whence {
            Whence::Start => 0,
            Whence::Current => self.descriptor.offset,
            Whence::End => size,
        };
        let offset = offset_from(base, distance).ok_or(Fault::OffsetOutOfRange)?;

        let fs = &self.files.fs;
        let is_allowed = offset <= size || fs.rules().space.seek_past_end;
        ensure!(is_allowed, Fault::SeekPastEnd { format: fs.name(), size });

        self.descriptor.offset = offset;
        Ok(Position { offset })
    }

    /// Writes at the offset, or in append mode at the end, and moves past what was written.
    fn write(self, source: &mut dyn Read) -> Result<Written> {
        let mode = self.descriptor.mode;
        ensure!(mode.writes(), Fault::NotForWriting);

        let start = if mode.appends() { self.inode.size } else { self.descriptor.offset };
        let written = self.copy_in(source, start)?;
        if written.count > 0 {
            let serial = self.files.fs.volume().next_serial();
            self.descriptor.move_to(start + written.count, serial);
        }
        Ok(written)
    }

    /// Stores `source` from byte `start` of the file on, until it ends or the disk is full.
    fn copy_in(&self, source: &mut dyn Read, start: u64) -> Result<Written> {
        let cancel = &self.files.fs.volume().environment().cancel;
        let mut chunk = Vec::new();
        let mut count = 0;
        loop {
            chunk.clear();
            let filled = source.take(WRITE_CHUNK_BYTES).read_to_end(&mut chunk);
            // Cancelling makes the read fail too, and it is the cause that should be reported.
            cancel.check()?;
            if filled? == 0 {
                return Ok(Written { count, cut_short: None });
            }

            let stride = Stride::for_descriptor(count + chunk.len() as u64);
            let stored =
                match self.files.write_some(self.inode.number, start + count, &chunk, stride) {
                    Ok(stored) => stored,
                    // The file may be half changed, so not even the earlier chunks are kept.
                    Err(full @ Error::Full(_)) => {
                        return Ok(Written { count: 0, cut_short: Some(full) });
                    }
                    Err(other) => return Err(other),
                };
            count += stored as u64;
            if stored < chunk.len() {
                return Ok(Written { count, cut_short: Some(disk_full()) });
            }
        }
    }
}

/// An [`OpenFile`] whose mode allows reading.
pub struct Reader<'a>(OpenFile<'a>);

impl Reader<'_> {
    /// Advances the offset, and returns the bytes passed, to be fetched later. The offset moves
    /// first, so it ends in the same place even if the caller stops fetching early.
    pub fn read(self, amount: Amount) -> Result<BytesRead> {
        let OpenFile { files, descriptor, inode } = self.0;

        let remaining = inode.size.saturating_sub(descriptor.offset);
        let count = match amount {
            Amount::Rest => remaining,
            Amount::AtMost(wanted) => wanted.min(remaining),
            Amount::Exactly(wanted) => {
                ensure!(wanted <= remaining, Fault::TooFewRemain { wanted, remaining });
                wanted
            }
        };

        let bytes = descriptor.offset..descriptor.offset + count;
        descriptor.offset = bytes.end;
        Ok(BytesRead(Contents {
            fs: files.fs,
            inode,
            bytes,
            stride: Stride::for_descriptor(count),
        }))
    }
}

/// `base + distance`, if that is an offset: not negative, and within C's signed `off_t`.
fn offset_from(base: u64, distance: i64) -> Option<u64> {
    base.checked_add_signed(distance).filter(|offset| i64::try_from(*offset).is_ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_offset_is_neither_negative_nor_beyond_off_t() {
        assert_eq!(offset_from(10, -10), Some(0));
        assert_eq!(offset_from(10, -11), None);
        assert_eq!(offset_from(0, i64::MAX), Some((1 << 63) - 1));
        assert_eq!(offset_from(1, i64::MAX), None);
        assert_eq!(offset_from(u64::MAX, 1), None);
    }
}
