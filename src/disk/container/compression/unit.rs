//! One compressed cluster or grain of a container, or one compressed block of a file system.

use std::io::Read;
use std::sync::OnceLock;

use flate2::bufread::{DeflateDecoder, ZlibDecoder};

use super::{Compression, codecs, lznt1};
use crate::base::device::Device;
use crate::base::{ByteOffset, Result};

errors! {
    enum Fault {
        Corrupt Damaged { at: ByteOffset }
            => "the compressed data at byte {at} of the file is damaged";
    }
}

/// How a unit is compressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Codec {
    Deflate,
    Zlib,
    Zstd,
    Xz,
    Lzma,
    Lzo,
    Lz4,
    Lznt1,
}

/// Where the compressed bytes of a unit are in the container's file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packed {
    pub offset: ByteOffset,
    /// At most this many bytes.
    pub length: u64,
    pub codec: Codec,
}

/// A unit's compressed bytes. The first thread that asks for them unpacked does the work.
pub struct Unit {
    pub packed: Packed,
    input: Vec<u8>,
    size: u64,
    /// Holds `None` if the unit is damaged.
    output: OnceLock<Option<Vec<u8>>>,
}

impl Packed {
    /// Reads a unit that expands to at most `size` bytes.
    pub fn load(self, file: &dyn Device, size: u64) -> Result<Unit> {
        let input = file.read_up_to(self.offset, self.length)?;
        Ok(Unit { packed: self, input, size, output: OnceLock::new() })
    }
}

impl Unit {
    /// The unpacked bytes, of which at least `needed` must be there.
    pub fn bytes(&self, needed: u64) -> Result<&[u8]> {
        match self.output.get_or_init(|| self.packed.codec.decode(&self.input, self.size)) {
            Some(bytes) if (needed..=self.size).contains(&(bytes.len() as u64)) => Ok(bytes),
            _ => bail!(Fault::Damaged { at: self.packed.offset }),
        }
    }
}

impl Codec {
    pub fn name(self) -> &'static str {
        match self {
            Codec::Deflate => "deflate",
            Codec::Zlib => "zlib",
            Codec::Zstd => "zstd",
            Codec::Xz => "xz",
            Codec::Lzma => "LZMA",
            Codec::Lzo => "LZO",
            Codec::Lz4 => "LZ4",
            Codec::Lznt1 => "LZNT1",
        }
    }

    /// Unpacks what should come to at most `size` bytes. It gives at most one more.
    pub fn decode(self, input: &[u8], size: u64) -> Option<Vec<u8>> {
        let into_buffer = |decode: &dyn Fn(&mut [u8]) -> Option<usize>| {
            let mut output = vec![0; size as usize];
            let length = decode(&mut output)?;
            output.truncate(length);
            Some(output)
        };
        let all_of = |decoder: &mut dyn Read| {
            let mut output = Vec::with_capacity(size as usize);
            decoder.read_to_end(&mut output).ok().and(Some(output))
        };
        match self {
            Codec::Deflate => all_of(&mut DeflateDecoder::new(input).take(size)),
            // One byte more makes the decoder reach its checksum.
            Codec::Zlib => all_of(&mut ZlibDecoder::new(input).take(size + 1)),
            // The input runs on to the end of a sector, and so into the next unit.
            Codec::Zstd => codecs::first_zstd_frame(input, size),
            Codec::Xz => {
                codecs::whole_member(&mut *codecs::decoder(Compression::Xz).ok()?, input, size)
            }
            Codec::Lzma => codecs::unpack_lzma(input, size),
            Codec::Lzo => into_buffer(&|output| lzo::decompress_into(input, output).ok()),
            Codec::Lz4 => {
                into_buffer(&|output| lz4_flex::block::decompress_into(input, output).ok())
            }
            Codec::Lznt1 => lznt1::unpack(input, size as usize),
        }
    }
}
