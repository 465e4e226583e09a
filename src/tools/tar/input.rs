//! The bytes of an archive, unpacked on the way if they are compressed.

use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};
use std::sync::Arc;

use super::faults::Fault;
use super::header::{self, BLOCK, Block, Header};
use crate::base::{Cancel, Error, Result};
use crate::disk::Compression;

const BUFFER_BYTES: usize = 64 * 1024;

pub struct Input {
    bytes: Box<dyn BufRead>,
    compression: Option<Compression>,
    cancel: Cancel,
    position: u64,
}

impl Input {
    pub fn new(source: Box<dyn Read>, cancel: &Cancel) -> Result<Input> {
        let bytes = Box::new(BufReader::with_capacity(BUFFER_BYTES, source));
        let mut input = Input { bytes, compression: None, cancel: cancel.clone(), position: 0 };
        let mut start = [0; BLOCK as usize];
        let length = input.fill_some(&mut start)?;
        ensure!(length > 0, Fault::Empty);

        // Test for a header first: a plain archive starts with a file name, which could look like a
        // compressor's magic number.
        let compression = if Header(start).is_sound() { None } else { Compression::detect(&start) };
        let mut bytes: Box<dyn BufRead> =
            Box::new(Cursor::new(start).take(length as u64).chain(input.bytes));
        if let Some(compression) = compression {
            bytes = Box::new(BufReader::with_capacity(BUFFER_BYTES, compression.unpacking(bytes)));
        }
        Ok(Input { bytes, compression, cancel: input.cancel, position: 0 })
    }

    /// How many bytes have been read, counted as they are once unpacked.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// Fills the buffer as far as the input reaches, and returns how far that was.
    pub fn fill_some(&mut self, buffer: &mut [u8]) -> Result<usize> {
        let mut done = 0;
        while done < buffer.len() {
            let outcome = self.bytes.read(&mut buffer[done..]);
            self.cancel.check()?;
            match outcome {
                Ok(0) => break,
                Ok(count) => {
                    done += count;
                    self.position += count as u64;
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(self.explain(error)),
            }
        }
        Ok(done)
    }

    fn explain(&self, error: io::Error) -> Error {
        match self.compression {
            _ if error.kind() == ErrorKind::UnexpectedEof => self.cut_short(),
            Some(compression) if error.raw_os_error().is_none() => {
                Fault::Packing { name: compression.name(), why: Arc::new(error) }.into()
            }
            _ => error.into(),
        }
    }

    pub fn cut_short(&self) -> Error {
        Fault::Cut { length: self.position }.into()
    }

    /// Fills the whole buffer, or fails.
    pub fn fill(&mut self, buffer: &mut [u8]) -> Result<()> {
        ensure!(self.fill_some(buffer)? == buffer.len(), self.cut_short());
        Ok(())
    }

    pub fn block(&mut self) -> Result<Block> {
        let mut block = [0; BLOCK as usize];
        self.fill(&mut block)?;
        Ok(block)
    }

    /// Skips to the next 512-byte boundary, unless the input is at one.
    pub fn skip_padding(&mut self) -> Result<()> {
        let length = header::padding(self.position) as usize;
        self.fill(&mut [0; BLOCK as usize][..length])
    }
}
