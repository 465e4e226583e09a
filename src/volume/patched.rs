//! A whole disk as it would be if a volume's changes were in it, for `save` and `hex --disk`.

use std::rc::Rc;

use super::Volume;
use crate::base::{ByteOffset, Result};
use crate::disk::Device;

/// `disk`, with the changes of finished commands laid over it. It can only be read.
pub struct PatchedDisk {
    pub disk: Rc<dyn Device>,
    pub volume: Rc<Volume>,
    /// Where on the disk the volume starts.
    pub start: ByteOffset,
}

impl PatchedDisk {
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
        let changes_end = self.volume.start_of(self.volume.state.borrow().pending.end());
        self.disk.size().max((self.start + changes_end.0).0)
    }

    fn read(&self, offset: ByteOffset, buffer: &mut [u8]) -> Result<()> {
        let before_volume = (self.start - offset).min(buffer.len() as u64);
        let (outside, inside) = buffer.split_at_mut(before_volume as usize);
        self.read_unpatched(offset, outside)?;

        let in_volume = ByteOffset(offset + before_volume - self.start);
        let pending = &self.volume.state.borrow().pending;
        pending.read(in_volume, inside, &|at, gap| self.read_unpatched(self.start + at.0, gap))
    }

    fn known_zeros(&self, offset: ByteOffset, length: u64) -> u64 {
        let unchanged = if offset < self.start {
            length.min(self.start - offset)
        } else {
            self.volume.unchanged_length(ByteOffset(offset - self.start), length)
        };
        self.disk.known_zeros(offset, unchanged)
    }
}
