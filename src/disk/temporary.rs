//! A temporary file as a device. It holds what a compressed image expands to, or a copy that is
//! about to be compressed.

use std::cell::Cell;
use std::sync::Arc;

use crate::base::device::{Batch, Device, DeviceFault, DirectBatch, FileRange};
use crate::base::{ByteOffset, Result, TemporaryFile};

pub struct Temporary {
    file: Arc<dyn TemporaryFile>,
    length: Cell<u64>,
}

impl Temporary {
    /// The first `length` bytes of `file`, which other threads may still be filling.
    pub fn new(file: Arc<dyn TemporaryFile>, length: u64) -> Result<Temporary> {
        file.set_length(length)?;
        Ok(Temporary { file, length: Cell::new(length) })
    }

    fn has(&self, offset: ByteOffset, length: u64) -> bool {
        (offset + length).0 <= self.size()
    }
}

impl Device for Temporary {
    fn size(&self) -> u64 {
        self.length.get()
    }

    fn read(&self, offset: ByteOffset, buffer: &mut [u8]) -> Result<()> {
        let needed = offset + buffer.len() as u64;
        ensure!(needed.0 <= self.size(), DeviceFault::FileEnds { length: self.size(), needed });
        self.file.read_at(offset.0, buffer)
    }

    fn known_zeros(&self, offset: ByteOffset, length: u64) -> u64 {
        if !self.has(offset, length) {
            return 0;
        }
        match self.file.next_data(offset.0) {
            Some(data) => data.saturating_sub(offset.0).min(length),
            None => length,
        }
    }

    fn is_whole_file(&self) -> bool {
        true
    }

    fn file_range(&self, offset: ByteOffset, length: u64) -> Option<FileRange> {
        if !self.has(offset, length) {
            return None;
        }
        Some(FileRange { file: self.file.clone(), offset: offset.0, length })
    }

    fn write_unreferenced(&self, offset: ByteOffset, bytes: &[u8]) -> Result<()> {
        self.length.set(self.size().max((offset + bytes.len() as u64).0));
        self.file.write_at(offset.0, bytes)
    }

    fn resize(&self, size: u64) -> Result<()> {
        self.length.set(size);
        self.file.set_length(size)
    }

    fn begin_batch(&self) -> Result<Box<dyn Batch + '_>> {
        Ok(Box::new(DirectBatch(self)))
    }
}
