//! The libraries that do gzip, xz and zstd, behind one interface.
//!
//! The fastest for xz and zstd are written in C, and `native.rs` uses those. WebAssembly cannot
//! link them, and has `portable.rs` instead. The two files offer the same functions.

#[cfg(not(target_family = "wasm"))]
mod native;
#[cfg(any(test, target_family = "wasm"))]
mod portable;
#[cfg(test)]
mod tests;

use std::io::{self, BufRead, ErrorKind};

use flate2::{Decompress, FlushDecompress};

use super::Compression;
use crate::base::{MIB, text};
#[cfg(not(target_family = "wasm"))]
use native as library;
#[cfg(target_family = "wasm")]
use portable as library;

pub use library::{first_zstd_frame, pack_xz, pack_zstd, unpack_lzma};

const GZIP_WINDOW_BITS: u8 = 15;
const LARGEST_XZ_DICTIONARY: u64 = 256 * MIB;
/// The decoder's limit counts its own buffers too. The next size of dictionary is 384 MiB.
const XZ_MEMORY: u64 = LARGEST_XZ_DICTIONARY + 16 * MIB;
const LARGEST_ZSTD_WINDOW: u64 = 128 * MIB;

/// A quick preset. Its blocks hold 3 MiB, so the file can be read again through its index.
const XZ_PRESET: u32 = 1;

/// The decoder of one member of a compressed file. It takes no byte beyond that member's end.
pub trait Decoder {
    /// Unpacks a little more. It fails with `UnexpectedEof` if the member is cut short.
    fn step(&mut self, input: &mut dyn BufRead, output: &mut [u8]) -> io::Result<Step>;
}

/// What a decoder did in one step.
pub struct Step {
    /// How many bytes it unpacked, which may be none.
    pub given: usize,
    /// Whether the member has ended, and passed its check.
    pub is_last: bool,
}

pub fn decoder(compression: Compression) -> io::Result<Box<dyn Decoder>> {
    match compression {
        Compression::Gzip => Ok(Box::new(Decompress::new_gzip(GZIP_WINDOW_BITS))),
        Compression::Xz => library::xz_decoder(),
        Compression::Zstd => library::zstd_decoder(),
    }
}

impl Decoder for Decompress {
    fn step(&mut self, input: &mut dyn BufRead, output: &mut [u8]) -> io::Result<Step> {
        offer(input, |bytes| {
            let (taken, given) = (self.total_in(), self.total_out());
            let status = self.decompress(bytes, output, FlushDecompress::None)?;
            let given = (self.total_out() - given) as usize;
            let is_last = status == flate2::Status::StreamEnd;
            Ok(((self.total_in() - taken) as usize, Step { given, is_last }))
        })
    }
}

/// Unpacks the member that `input` starts with, if that is sound and expands to at most `size`.
pub fn whole_member(decoder: &mut dyn Decoder, mut input: &[u8], size: u64) -> Option<Vec<u8>> {
    // The byte to spare shows a member that is too long.
    let mut output = vec![0; size as usize + 1];
    let mut length = 0;
    while length < output.len() {
        let step = decoder.step(&mut input, &mut output[length..]).ok()?;
        length += step.given;
        if step.is_last && length < output.len() {
            output.truncate(length);
            return Some(output);
        }
    }
    None
}

/// Offers a decoder the bytes that have arrived. `decode` returns how many of them it took.
fn offer(
    input: &mut dyn BufRead,
    decode: impl FnOnce(&[u8]) -> io::Result<(usize, Step)>,
) -> io::Result<Step> {
    let bytes = input.fill_buf()?;
    let is_input_over = bytes.is_empty();
    let (taken, step) = decode(bytes)?;
    input.consume(taken);

    if taken == 0 && step.given == 0 && !step.is_last {
        bail!(if is_input_over { ErrorKind::UnexpectedEof } else { ErrorKind::InvalidData });
    }
    Ok(step)
}

fn damaged() -> io::Error {
    io::Error::other("it is damaged, or fails its checksum")
}

fn xz_over_limit() -> io::Error {
    over_limit("xz", "dictionary", LARGEST_XZ_DICTIONARY)
}

fn zstd_over_limit() -> io::Error {
    over_limit("zstd", "window", LARGEST_ZSTD_WINDOW)
}

fn over_limit(name: &str, part: &str, limit: u64) -> io::Error {
    let limit = text::size(limit);
    let why = format!("its {name} {part} is over the limit of {limit}; unpack it with {name}");
    io::Error::new(ErrorKind::OutOfMemory, why)
}
