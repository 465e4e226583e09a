//! A caller's own `Read + Seek`, as the device at the bottom of a disk.

use std::cell::RefCell;
use std::io::{Read, Seek, SeekFrom};

use crate::base::device::{Device, DeviceFault};
use crate::base::{ByteOffset, Result};

pub struct Reader<R> {
    source: RefCell<R>,
    size: u64,
}

impl<R: Read + Seek> Reader<R> {
    pub fn new(mut source: R) -> Result<Reader<R>> {
        let size = source.seek(SeekFrom::End(0))?;
        Ok(Reader { source: RefCell::new(source), size })
    }
}

impl<R: Read + Seek> Device for Reader<R> {
    fn size(&self) -> u64 {
        self.size
    }

    fn read(&self, offset: ByteOffset, buffer: &mut [u8]) -> Result<()> {
        let end = offset + buffer.len() as u64;
        ensure!(end.0 <= self.size, DeviceFault::FileEnds { length: self.size, needed: end });

        let mut source = self.source.borrow_mut();
        source.seek(SeekFrom::Start(offset.0))?;
        Ok(source.read_exact(buffer)?)
    }

    fn is_whole_file(&self) -> bool {
        true
    }
}
