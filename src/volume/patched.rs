//! A whole disk as it would be if a volume's changes were in it, for `save`, `hex --disk` and
//! turning to another partition.

use std::ops::Range;
use std::rc::Rc;

use super::Volume;
use crate::base::{ByteOffset, Notes, Result};
use crate::disk::lvm::Mapping;
use crate::disk::{Device, Location};

/// One question about zeros looks at no more stretches than this, so that it is quickly answered.
const MOST_STRETCHES: usize = 4096;

/// `disk`, with the changes of finished commands laid over it. It can only be read.
pub struct PatchedDisk {
    pub disk: Rc<dyn Device>,
    pub volume: Rc<Volume>,
    /// Where on the disk the volume starts.
    pub start: ByteOffset,
    /// Where its pieces are, if it is a logical volume.
    pub mapping: Option<Rc<Mapping>>,
}

/// Bytes of the disk that are all outside the volume, or all in a row inside it.
struct Stretch {
    in_volume: Option<ByteOffset>,
    length: u64,
}

impl PatchedDisk {
    /// The stretch that starts at `offset`, of at most `limit` bytes.
    fn stretch_at(&self, offset: ByteOffset, limit: u64) -> Stretch {
        let (start, in_volume, length) = match &self.mapping {
            None => (self.start, ByteOffset(offset - self.start), u64::MAX),
            Some(mapping) => match mapping.piece_from(offset) {
                Some(piece) => (piece.on_disk, piece.in_volume, piece.length),
                None => return Stretch { in_volume: None, length: limit },
            },
        };
        if offset < start {
            return Stretch { in_volume: None, length: limit.min(start - offset) };
        }

        // A header may come before the volume's first block.
        let (origin, length) = (self.volume.device.origin(), limit.min(length));
        match in_volume.0.checked_add_signed(-origin) {
            Some(byte) => Stretch { in_volume: Some(ByteOffset(byte)), length },
            None => {
                Stretch { in_volume: None, length: length.min(origin.unsigned_abs() - in_volume.0) }
            }
        }
    }

    /// Reads the disk as it is, and zeros past its end.
    fn read_unpatched(&self, offset: ByteOffset, buffer: &mut [u8]) -> Result<()> {
        let present = self.disk.size().saturating_sub(offset.0).min(buffer.len() as u64);
        let (stored, beyond) = buffer.split_at_mut(present as usize);
        beyond.fill(0);
        if stored.is_empty() { Ok(()) } else { self.disk.read(offset, stored) }
    }
}

impl Device for PatchedDisk {
    /// Changes can reach past the end of a file that can grow.
    fn size(&self) -> u64 {
        if self.mapping.is_some() {
            return self.disk.size();
        }
        let changes_end = self.volume.start_of(self.volume.state.borrow().pending.end());
        let changes_end = changes_end.0.saturating_add_signed(self.volume.device.origin());
        self.disk.size().max((self.start + changes_end).0)
    }

    fn read(&self, offset: ByteOffset, buffer: &mut [u8]) -> Result<()> {
        let pending = &self.volume.state.borrow().pending;
        let mut done = 0;
        while done < buffer.len() {
            let on_disk = offset + done as u64;
            let stretch = self.stretch_at(on_disk, (buffer.len() - done) as u64);
            let part = &mut buffer[done..][..stretch.length as usize];
            match stretch.in_volume {
                Some(first) => pending.read(first, part, &|at, gap| {
                    self.read_unpatched(on_disk + (at - first), gap)
                })?,
                None => self.read_unpatched(on_disk, part)?,
            }
            done += part.len();
        }
        Ok(())
    }

    fn locate(&self, offset: ByteOffset, notes: &mut Notes) -> Result<Location> {
        let in_volume = self.stretch_at(offset, 1).in_volume;
        if in_volume.is_some_and(|at| self.volume.unchanged_length(at, 1) == 0) {
            return Ok(Location::Memory);
        }
        self.disk.locate(offset, notes)
    }

    fn left_out(&self) -> Vec<Range<u64>> {
        self.disk.left_out()
    }

    fn known_zeros(&self, offset: ByteOffset, length: u64) -> u64 {
        let mut zeros = 0;
        for _ in 0..MOST_STRETCHES {
            let stretch = self.stretch_at(offset + zeros, length - zeros);
            let unchanged = match stretch.in_volume {
                Some(first) => self.volume.unchanged_length(first, stretch.length),
                None => stretch.length,
            };
            let found = self.disk.known_zeros(offset + zeros, unchanged);
            zeros += found;
            if found < stretch.length || zeros >= length {
                break;
            }
        }
        zeros
    }
}
