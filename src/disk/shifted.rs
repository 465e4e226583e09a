//! A device for a file system whose block 0 does not start at its first byte.
//!
//! ```text
//! a header    | header | block 0 | block 1 | …      the origin is positive
//! unaligned   |  : block 0 | block 1 | …            the origin is negative
//!                ^ the image starts here
//! ```
//! In the second case, the bytes before the image read as zeros and are never stored.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use crate::base::device::{Batch, Device, FileRange, Location, Savepoint};
use crate::base::host_file::SharedFile;
use crate::base::{ByteOffset, Line, Notes, Result};

pub struct Shifted {
    below: Rc<dyn Device>,
    /// The byte of the device below that is our byte 0.
    origin: i64,
}

impl Shifted {
    /// `below`, as seen from its byte `origin`.
    pub fn on(below: Rc<dyn Device>, origin: i64) -> Rc<dyn Device> {
        if origin == 0 { below } else { Rc::new(Shifted { below, origin }) }
    }

    /// Where a byte is in the device below. One that lies before it is taken for its first.
    fn translate(&self, offset: ByteOffset) -> ByteOffset {
        ByteOffset(offset.0.saturating_add_signed(self.origin))
    }

    /// How many of the `length` bytes from `offset` lie before the device below.
    fn lacking(&self, offset: ByteOffset, length: usize) -> usize {
        self.origin.min(0).unsigned_abs().saturating_sub(offset.0).min(length as u64) as usize
    }
}

impl Device for Shifted {
    fn size(&self) -> u64 {
        self.below.size().saturating_add_signed(-self.origin)
    }

    fn read(&self, offset: ByteOffset, buffer: &mut [u8]) -> Result<()> {
        let (lacking, stored) = buffer.split_at_mut(self.lacking(offset, buffer.len()));
        lacking.fill(0);
        self.below.read(self.translate(offset), stored)
    }

    fn origin(&self) -> i64 {
        self.origin
    }

    fn left_out(&self) -> Vec<Range<u64>> {
        let ours = |byte: u64| byte.saturating_add_signed(-self.origin);
        self.below.left_out().into_iter().map(|bytes| ours(bytes.start)..ours(bytes.end)).collect()
    }

    fn locate(&self, offset: ByteOffset, notes: &mut Notes) -> Result<Location> {
        let (distance, below) = (self.origin.unsigned_abs(), self.translate(offset));
        if self.origin > 0 {
            notes.say(|| format!("a header of {distance} bytes comes before block 0"));
            notes.work_out(|| Line::equation(format!("byte = {distance} + {offset}"), below));
        } else {
            notes.say(|| {
                format!("blocks are not aligned: block 0 lacks its first {distance} bytes")
            });
            notes.work_out(|| Line::equation(format!("byte = {offset} - {distance}"), below));
        }
        self.below.locate(below, notes)
    }

    fn file_range(&self, offset: ByteOffset, length: u64) -> Option<FileRange> {
        if self.lacking(offset, 1) > 0 {
            return None;
        }
        self.below.file_range(self.translate(offset), length)
    }

    fn shared_file(&self) -> Option<Arc<dyn SharedFile>> {
        self.below.shared_file()
    }

    fn check_write(&self, bytes: Range<ByteOffset>) -> Result<()> {
        self.below.check_write(self.translate(bytes.start)..self.translate(bytes.end))
    }

    fn write_unreferenced(&self, offset: ByteOffset, bytes: &[u8]) -> Result<()> {
        let stored = &bytes[self.lacking(offset, bytes.len())..];
        self.below.write_unreferenced(self.translate(offset), stored)
    }

    fn begin_batch(&self) -> Result<Box<dyn Batch + '_>> {
        Ok(Box::new(ShiftedBatch { device: self, below: self.below.begin_batch()? }))
    }

    fn savepoint(&self) -> Savepoint {
        self.below.savepoint()
    }

    fn restore(&self, savepoint: Savepoint) {
        self.below.restore(savepoint);
    }
}

struct ShiftedBatch<'a> {
    device: &'a Shifted,
    below: Box<dyn Batch + 'a>,
}

impl Batch for ShiftedBatch<'_> {
    fn write(&mut self, offset: ByteOffset, bytes: &[u8]) -> Result<()> {
        let stored = &bytes[self.device.lacking(offset, bytes.len())..];
        self.below.write(self.device.translate(offset), stored)
    }

    fn commit(self: Box<Self>) -> Result<()> {
        self.below.commit()
    }
}
