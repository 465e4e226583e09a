//! One compressed cluster or grain of a container.

use std::io::Read;
use std::sync::OnceLock;

use flate2::bufread::{DeflateDecoder, ZlibDecoder};

use super::codecs;
use crate::base::device::Device;
use crate::base::{ByteOffset, Result};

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
    fn decode(self, input: &[u8], size: u64) -> Option<Vec<u8>> {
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
        }
    }
}
