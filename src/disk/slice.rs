//! A stretch of another device: a partition, or all from some byte on.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use crate::base::device::{Batch, Device, FileRange, Location, Savepoint};
use crate::base::host_file::SharedFile;
use crate::base::numbers::overlap;
use crate::base::{Advice, ByteOffset, Line, Notes, Result};

errors! {
    enum Fault {
        Truncated EndsBefore { offset: ByteOffset } => "it ends before byte {offset}";
        ReadOnly Overlaps { partition: u32, start: ByteOffset }
            [Advice::WriteAnywayAt { offset: start.0 }]
            => "cannot write where this partition overlaps partition {partition}";
    }
}

/// The bytes of the device `below` from `start` on.
#[derive(Clone)]
pub struct Slice {
    below: Rc<dyn Device>,
    start: ByteOffset,
    /// A partition's length. Without one, the slice ends where the device below does.
    length: Option<u64>,
    neighbours: Vec<Neighbour>,
}

/// A partition that claims some of the same bytes.
#[derive(Clone)]
struct Neighbour {
    partition: u32,
    /// Counted from the start of the device below.
    bytes: Range<u64>,
}

impl Slice {
    pub fn new(below: Rc<dyn Device>, start: ByteOffset, length: Option<u64>) -> Slice {
        Slice { below, start, length, neighbours: Vec::new() }
    }

    /// Where the slice starts in the device below.
    pub fn start(&self) -> ByteOffset {
        self.start
    }

    /// Forbids writing these bytes of the device below, which are another partition's too.
    pub fn keep_off(&mut self, bytes: Range<u64>, partition: u32) {
        self.neighbours.push(Neighbour { partition, bytes });
    }

    /// Where these bytes are in the device below. Fails if they pass the partition's end.
    #[inline]
    fn translate(&self, offset: ByteOffset, count: usize) -> Result<ByteOffset> {
        let end = offset + count as u64;
        ensure!(end.0 <= self.length.unwrap_or(u64::MAX), Fault::EndsBefore { offset: end });
        Ok(self.start + offset.0)
    }
}

impl Device for Slice {
    fn size(&self) -> u64 {
        let rest = self.below.size().saturating_sub(self.start.0);
        rest.min(self.length.unwrap_or(u64::MAX))
    }

    fn read(&self, offset: ByteOffset, buffer: &mut [u8]) -> Result<()> {
        self.below.read(self.translate(offset, buffer.len())?, buffer)
    }

    fn known_zeros(&self, offset: ByteOffset, length: u64) -> u64 {
        let length = length.min(self.size().saturating_sub(offset.0));
        self.below.known_zeros(self.start + offset.0, length)
    }

    fn left_out(&self) -> Vec<Range<u64>> {
        let within = |byte: u64| byte.saturating_sub(self.start.0);
        self.below
            .left_out()
            .into_iter()
            .map(|bytes| within(bytes.start)..within(bytes.end))
            .collect()
    }

    fn is_whole_file(&self) -> bool {
        self.start.0 == 0 && self.length.is_none() && self.below.is_whole_file()
    }

    fn locate(&self, offset: ByteOffset, notes: &mut Notes) -> Result<Location> {
        ensure!(offset.0 < self.size(), Fault::EndsBefore { offset });
        let start = self.start;
        let on_disk = start + offset.0;

        if start.0 > 0 {
            let what = if self.length.is_some() { "partition" } else { "file system" };
            notes.say(|| format!("the {what} starts at byte {start} of the disk"));
            notes.work_out(|| Line::equation(format!("disk byte = {start} + {offset}"), on_disk));
        }
        self.below.locate(on_disk, notes)
    }

    fn file_range(&self, offset: ByteOffset, length: u64) -> Option<FileRange> {
        if (offset + length).0 > self.size() {
            return None;
        }
        self.below.file_range(self.start + offset.0, length)
    }

    fn shared_file(&self) -> Option<Arc<dyn SharedFile>> {
        self.below.shared_file()
    }

    fn check_write(&self, bytes: Range<ByteOffset>) -> Result<()> {
        let first = self.start + bytes.start.0;
        let end = self.start + bytes.end.0;
        for Neighbour { partition, bytes } in &self.neighbours {
            let is_apart = overlap(bytes, &(first.0..end.0)).is_empty();
            ensure!(is_apart, Fault::Overlaps { partition: *partition, start: self.start });
        }
        self.below.check_write(first..end)
    }

    fn write_unreferenced(&self, offset: ByteOffset, bytes: &[u8]) -> Result<()> {
        self.below.write_unreferenced(self.translate(offset, bytes.len())?, bytes)
    }

    fn begin_batch(&self) -> Result<Box<dyn Batch + '_>> {
        Ok(Box::new(SliceBatch { slice: self, below: self.below.begin_batch()? }))
    }

    fn savepoint(&self) -> Savepoint {
        self.below.savepoint()
    }

    fn restore(&self, savepoint: Savepoint) {
        self.below.restore(savepoint);
    }
}

struct SliceBatch<'a> {
    slice: &'a Slice,
    below: Box<dyn Batch + 'a>,
}

impl Batch for SliceBatch<'_> {
    fn write(&mut self, offset: ByteOffset, bytes: &[u8]) -> Result<()> {
        self.below.write(self.slice.translate(offset, bytes.len())?, bytes)
    }

    fn commit(self: Box<Self>) -> Result<()> {
        self.below.commit()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::disk::Memory;

    #[test]
    fn slices_stack_and_keep_to_their_bytes() {
        let memory = Rc::new(Memory::new((0..100).collect::<Vec<u8>>()));
        let outer = Rc::new(Slice::new(memory.clone(), ByteOffset(10), None));
        let mut inner = Slice::new(outer, ByteOffset(5), Some(4));
        assert_eq!(inner.read_up_to(ByteOffset(1), 50).unwrap(), [16, 17, 18]);
        assert!(inner.read(ByteOffset(3), &mut [0; 2]).is_err());
        assert!(inner.write_unreferenced(ByteOffset(3), &[0; 2]).is_err());

        let mut batch = inner.begin_batch().unwrap();
        batch.write(ByteOffset(1), &[0xaa]).unwrap();
        batch.commit().unwrap();
        assert_eq!(memory.read_up_to(ByteOffset(15), 3).unwrap(), [15, 0xaa, 17]);

        inner.keep_off(8..20, 2);
        assert!(inner.check_write(ByteOffset(0)..ByteOffset(3)).is_ok());
        assert!(inner.check_write(ByteOffset(0)..ByteOffset(4)).is_err());
    }
}
