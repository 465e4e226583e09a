//! Unpacking a stream as it is read, for a reader that never has to go back.

use std::io::{self, BufRead, Read};

use super::Compression;
use super::codecs::{self, Decoder};

const GZIP_FIRST_BYTE: u8 = 0x1f;

impl Compression {
    /// What `packed` expands to. If that is cut short, reading fails with `UnexpectedEof`.
    pub fn unpacking(self, packed: Box<dyn BufRead>) -> Box<dyn Read> {
        Box::new(Unpacker::new(self, packed))
    }
}

/// Reads a row of members. It fails with `OutOfMemory` if one is over a limit.
pub struct Unpacker<R> {
    compression: Compression,
    input: R,
    /// Of the member that is being read. There is none between members.
    decoder: Option<Box<dyn Decoder>>,
    length: u64,
    /// How many unpacked bytes belong to members that have been read to their end.
    pub proven: u64,
    /// Whether the last member is followed by something else than padding, which gzip allows.
    pub has_stray_bytes: bool,
}

impl<R: BufRead> Unpacker<R> {
    pub fn new(compression: Compression, input: R) -> Unpacker<R> {
        Unpacker { compression, input, decoder: None, length: 0, proven: 0, has_stray_bytes: false }
    }

    /// Skips padding, and says whether another member follows.
    fn find_member(&mut self) -> io::Result<bool> {
        while let Some(&first) = self.input.fill_buf()?.first() {
            if first != 0 {
                self.has_stray_bytes =
                    self.compression == Compression::Gzip && first != GZIP_FIRST_BYTE;
                return Ok(!self.has_stray_bytes);
            }
            let zeros = self.input.fill_buf()?.iter().take_while(|byte| **byte == 0).count();
            self.input.consume(zeros);
        }
        Ok(false)
    }
}

impl<R: BufRead> Read for Unpacker<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !buffer.is_empty() {
            let Some(decoder) = &mut self.decoder else {
                if !self.find_member()? {
                    break;
                }
                self.decoder = Some(codecs::decoder(self.compression)?);
                continue;
            };

            let step = decoder.step(&mut self.input, buffer)?;
            self.length += step.given as u64;

            if step.is_last {
                self.decoder = None;
                self.proven = self.length;
            }
            if step.given > 0 {
                return Ok(step.given);
            }
        }
        Ok(0)
    }
}
