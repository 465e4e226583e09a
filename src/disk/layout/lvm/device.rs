//! A logical volume as a device: each read and write is cut into pieces of the disk.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use super::mapping::Mapping;
use crate::base::device::{Batch, Device, DeviceFault, FileRange, Location, Savepoint};
use crate::base::host_file::SharedFile;
use crate::base::{ByteOffset, Error, Notes, Result};

/// One question about zeros looks at no more pieces than this, so that it is quickly answered.
const MOST_PIECES: usize = 4096;

pub struct MappedVolume {
    disk: Rc<dyn Device>,
    mapping: Rc<Mapping>,
    size: u64,
    /// Why it must not be changed.
    objection: Option<Error>,
}

impl MappedVolume {
    pub fn new(disk: Rc<dyn Device>, mapping: Rc<Mapping>, objection: Option<Error>) -> Self {
        MappedVolume { size: mapping.length_within(disk.size()), disk, mapping, objection }
    }

    /// Gives `visit` each piece of these bytes: where it is on the disk, and which of them it has.
    fn each_piece(
        &self,
        offset: ByteOffset,
        length: usize,
        mut visit: impl FnMut(ByteOffset, Range<usize>) -> Result<()>,
    ) -> Result<()> {
        let mut done = 0;
        while done < length {
            let piece = self.mapping.piece_at(offset + done as u64, &mut Notes::silent())?;
            let count = piece.length.min((length - done) as u64) as usize;
            visit(piece.on_disk, done..done + count)?;
            done += count;
        }
        Ok(())
    }

    fn check_no_objection(&self) -> Result<()> {
        self.objection.clone().map_or(Ok(()), Err)
    }
}

impl Device for MappedVolume {
    fn size(&self) -> u64 {
        self.size
    }

    fn read(&self, offset: ByteOffset, buffer: &mut [u8]) -> Result<()> {
        self.each_piece(offset, buffer.len(), |at, part| self.disk.read(at, &mut buffer[part]))
    }

    fn known_zeros(&self, offset: ByteOffset, length: u64) -> u64 {
        let mut zeros = 0;
        for _ in 0..MOST_PIECES {
            let Ok(piece) = self.mapping.piece_at(offset + zeros, &mut Notes::silent()) else {
                break;
            };
            // What a truncated disk has lost is not known to be anything.
            let present = self.disk.size().saturating_sub(piece.on_disk.0);
            let wanted = piece.length.min(length - zeros).min(present);
            if wanted == 0 {
                break;
            }
            let found = self.disk.known_zeros(piece.on_disk, wanted);
            zeros += found;
            if found < piece.length {
                break;
            }
        }
        zeros
    }

    fn locate(&self, offset: ByteOffset, notes: &mut Notes) -> Result<Location> {
        let piece = self.mapping.piece_at(offset, notes)?;
        self.disk.locate(piece.on_disk, notes)
    }

    fn file_range(&self, offset: ByteOffset, length: u64) -> Option<FileRange> {
        let piece = self.mapping.piece_at(offset, &mut Notes::silent()).ok()?;
        let length = length.min(piece.length);
        if (piece.on_disk + length).0 > self.disk.size() {
            return None;
        }
        self.disk.file_range(piece.on_disk, length)
    }

    fn shared_file(&self) -> Option<Arc<dyn SharedFile>> {
        self.disk.shared_file()
    }

    fn check_write(&self, bytes: Range<ByteOffset>) -> Result<()> {
        self.check_no_objection()?;
        self.each_piece(bytes.start, (bytes.end - bytes.start) as usize, |at, part| {
            let (length, needed) = (self.disk.size(), at + part.len() as u64);
            ensure!(needed.0 <= length, DeviceFault::FileEnds { length, needed });
            self.disk.check_write(at..needed)
        })
    }

    fn write_unreferenced(&self, offset: ByteOffset, bytes: &[u8]) -> Result<()> {
        self.check_write(offset..offset + bytes.len() as u64)?;
        let write = |at, part| self.disk.write_unreferenced(at, &bytes[part]);
        self.each_piece(offset, bytes.len(), write)
    }

    fn begin_batch(&self) -> Result<Box<dyn Batch + '_>> {
        self.check_no_objection()?;
        Ok(Box::new(MappedBatch { volume: self, below: self.disk.begin_batch()? }))
    }

    fn savepoint(&self) -> Savepoint {
        self.disk.savepoint()
    }

    fn restore(&self, savepoint: Savepoint) {
        self.disk.restore(savepoint);
    }
}

/// All the pieces join one batch of the disk, and so they are written together or not at all.
struct MappedBatch<'a> {
    volume: &'a MappedVolume,
    below: Box<dyn Batch + 'a>,
}

impl Batch for MappedBatch<'_> {
    fn write(&mut self, offset: ByteOffset, bytes: &[u8]) -> Result<()> {
        self.volume.each_piece(offset, bytes.len(), |at, part| self.below.write(at, &bytes[part]))
    }

    fn commit(self: Box<Self>) -> Result<()> {
        self.below.commit()
    }
}
