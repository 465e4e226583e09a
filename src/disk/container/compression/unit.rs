//! One compressed cluster or grain of a container.

use std::io::{self, Read};

use flate2::bufread::{DeflateDecoder, ZlibDecoder};
use ruzstd::decoding::StreamingDecoder;

use crate::base::{ByteOffset, Result};
use crate::disk::device::Device;

errors! {
    enum Fault {
        Corrupt Damaged { at: ByteOffset }
            => "the compressed data at byte {at} of the file is damaged";
    }
}

/// How a unit is compressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Codec {
    Deflate,
    Zlib,
    Zstd,
}

/// Where the compressed bytes of a unit are in the container's file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packed {
    pub offset: ByteOffset,
    /// At most this many bytes.
    pub length: u64,
    pub codec: Codec,
}

impl Packed {
    /// Expands a unit of `unit` bytes, of which at least `needed` must be there.
    pub fn unpack(self, file: &dyn Device, unit: u64, needed: u64) -> Result<Vec<u8>> {
        let input = file.read_up_to(self.offset, self.length)?;
        let mut bytes = Vec::with_capacity(unit as usize);
        let outcome = self.codec.decode(&input, unit, &mut bytes);

        let is_whole = outcome.is_ok() && (needed..=unit).contains(&(bytes.len() as u64));
        ensure!(is_whole, Fault::Damaged { at: self.offset });
        Ok(bytes)
    }
}

impl Codec {
    fn decode(self, input: &[u8], unit: u64, output: &mut Vec<u8>) -> io::Result<usize> {
        match self {
            Codec::Deflate => DeflateDecoder::new(input).take(unit).read_to_end(output),
            // One byte more makes the decoder reach its checksum.
            Codec::Zlib => ZlibDecoder::new(input).take(unit + 1).read_to_end(output),
            Codec::Zstd => {
                let decoder = StreamingDecoder::new(input).map_err(io::Error::other)?;
                decoder.take(unit).read_to_end(output)
            }
        }
    }
}
