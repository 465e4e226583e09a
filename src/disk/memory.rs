//! A device that is only bytes in memory: a built-in sample, or a disk for a test.

use std::borrow::Cow;
use std::cell::RefCell;

use crate::base::device::{Batch, Device, DeviceFault, Savepoint};
use crate::base::{ByteOffset, Result};

/// Bytes that are part of the program are copied only if they are written.
pub struct Memory(RefCell<Cow<'static, [u8]>>);

impl Memory {
    pub fn new(bytes: impl Into<Cow<'static, [u8]>>) -> Memory {
        Memory(RefCell::new(bytes.into()))
    }
}

impl Device for Memory {
    fn size(&self) -> u64 {
        self.0.borrow().len() as u64
    }

    fn read(&self, offset: ByteOffset, buffer: &mut [u8]) -> Result<()> {
        let end = offset + buffer.len() as u64;
        ensure!(end.0 <= self.size(), DeviceFault::FileEnds { length: self.size(), needed: end });
        buffer.copy_from_slice(&self.0.borrow()[offset.0 as usize..end.0 as usize]);
        Ok(())
    }

    fn is_whole_file(&self) -> bool {
        true
    }

    fn write_unreferenced(&self, offset: ByteOffset, bytes: &[u8]) -> Result<()> {
        let end = offset + bytes.len() as u64;
        self.resize(self.size().max(end.0))?;
        self.0.borrow_mut().to_mut()[offset.0 as usize..end.0 as usize].copy_from_slice(bytes);
        Ok(())
    }

    fn resize(&self, size: u64) -> Result<()> {
        self.0.borrow_mut().to_mut().resize(size as usize, 0);
        Ok(())
    }

    fn begin_batch(&self) -> Result<Box<dyn Batch + '_>> {
        Ok(Box::new(MemoryBatch { memory: self, size: None, writes: Vec::new() }))
    }

    fn savepoint(&self) -> Savepoint {
        Savepoint { file_length: self.size(), ..Savepoint::default() }
    }

    fn restore(&self, savepoint: Savepoint) {
        self.0.borrow_mut().to_mut().truncate(savepoint.file_length as usize);
    }
}

/// Memory does not outlive a crash, so its batch needs no journal.
struct MemoryBatch<'a> {
    memory: &'a Memory,
    size: Option<u64>,
    writes: Vec<(ByteOffset, Vec<u8>)>,
}

impl Batch for MemoryBatch<'_> {
    fn set_size(&mut self, size: u64) -> Result<()> {
        self.size = Some(size);
        Ok(())
    }

    fn write(&mut self, offset: ByteOffset, bytes: &[u8]) -> Result<()> {
        self.writes.push((offset, bytes.to_vec()));
        Ok(())
    }

    fn commit(self: Box<Self>) -> Result<()> {
        if let Some(size) = self.size {
            self.memory.resize(size)?;
        }
        for (offset, bytes) in &self.writes {
            self.memory.write_unreferenced(*offset, bytes)?;
        }
        Ok(())
    }
}
