//! Compression: of a whole file by gzip, xz or zstd, and of single units inside a container.

mod stream;
mod unit;
mod unpacked;

use std::fs::File;
use std::io::{self, Read, Write};

use flate2::write::GzEncoder;
use lzma_rust2::{XzOptions, XzWriter};
use ruzstd::encoding::{CompressionLevel, compress_to_vec};

pub use unit::{Codec, Packed};
pub use unpacked::Unpacked;

use crate::base::MIB;

/// The bytes in each zstd frame that we write.
const ZSTD_FRAME: u64 = 4 * MIB;

/// The ways in which a whole file can be compressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    Gzip,
    Xz,
    Zstd,
}

impl Compression {
    /// Recognises the compression by the first bytes of a file.
    pub fn detect(start: &[u8]) -> Option<Compression> {
        match start {
            [0x1f, 0x8b, 8, ..] => Some(Compression::Gzip),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Compression::Xz),
            [0x28, 0xb5, 0x2f, 0xfd, ..] => Some(Compression::Zstd),
            _ if is_skippable_frame(start) => Some(Compression::Zstd),
            _ => None,
        }
    }

    /// The name of the format, and of the program for it.
    pub fn name(self) -> &'static str {
        match self {
            Compression::Gzip => "gzip",
            Compression::Xz => "xz",
            Compression::Zstd => "zstd",
        }
    }

    /// Compresses all of `from` into the empty file `to`.
    pub fn pack(self, mut from: impl Read, to: &File) -> io::Result<()> {
        let mut to = io::BufWriter::new(to);
        match self {
            Compression::Gzip => {
                let mut encoder = GzEncoder::new(&mut to, flate2::Compression::default());
                io::copy(&mut from, &mut encoder)?;
                encoder.finish()?;
            }
            Compression::Xz => {
                let mut encoder = XzWriter::new(&mut to, XzOptions::with_preset(1))?;
                io::copy(&mut from, &mut encoder)?;
                encoder.finish()?;
            }
            Compression::Zstd => pack_zstd(from, &mut to)?,
        }
        to.flush()
    }
}

/// This encoder panics on I/O errors, so it works from memory to memory, frame by frame.
fn pack_zstd(mut from: impl Read, to: &mut impl Write) -> io::Result<()> {
    loop {
        let mut frame = Vec::new();
        if from.by_ref().take(ZSTD_FRAME).read_to_end(&mut frame)? == 0 {
            return Ok(());
        }
        to.write_all(&compress_to_vec(&frame[..], CompressionLevel::Fastest))?;
    }
}

/// Whether a zstd frame holds a program's own notes instead of data.
fn is_skippable_frame(start: &[u8]) -> bool {
    matches!(start, [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..])
}
