//! xz and zstd in pure Rust, on one thread. `native.rs` says what each function is for.

use std::io::{self, BufRead, ErrorKind, Read, Write};
use std::num::NonZeroU64;

use lzma_rust2::{Action, CheckType, LzmaReader, Status, XzOptions, XzStream, XzWriter};
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};
use ruzstd::encoding::{CompressionLevel, compress_to_vec};

use super::{
    Decoder, LARGEST_ZSTD_WINDOW, Step, XZ_MEMORY, XZ_PRESET, damaged, offer, whole_member,
    xz_over_limit, zstd_over_limit,
};
use crate::base::{KIB, MIB};

/// How much goes into one block of xz, or one frame of zstd.
const PIECE: u64 = 3 * MIB;

pub fn xz_decoder() -> io::Result<Box<dyn Decoder>> {
    Ok(Box::new(XzStream::new_mem_limit(false, (XZ_MEMORY / KIB) as u32)))
}

impl Decoder for XzStream {
    fn step(&mut self, input: &mut dyn BufRead, output: &mut [u8]) -> io::Result<Step> {
        offer(input, |bytes| {
            let done = self.process(bytes, output, Action::Run).map_err(|error| {
                if error.kind() == ErrorKind::OutOfMemory { xz_over_limit() } else { damaged() }
            })?;
            let is_last = done.status == Status::StreamEnd;
            Ok((done.bytes_consumed, Step { given: done.bytes_produced, is_last }))
        })
    }
}

pub fn pack_xz(from: &mut dyn BufRead, to: &mut dyn Write, _threads: u32) -> io::Result<()> {
    let mut options = XzOptions::with_preset(XZ_PRESET);
    options.set_check_sum_type(CheckType::Crc64);
    options.set_block_size(NonZeroU64::new(PIECE));

    let mut encoder = XzWriter::new(to, options)?;
    io::copy(from, &mut encoder)?;
    encoder.finish()?;
    Ok(())
}

/// The decoder of one frame of zstd.
struct Zstd {
    frame: FrameDecoder,
    has_header: bool,
}

pub fn zstd_decoder() -> io::Result<Box<dyn Decoder>> {
    let mut frame = FrameDecoder::new();
    frame.set_max_window_size(LARGEST_ZSTD_WINDOW);
    Ok(Box::new(Zstd { frame, has_header: false }))
}

impl Decoder for Zstd {
    fn step(&mut self, input: &mut dyn BufRead, output: &mut [u8]) -> io::Result<Step> {
        if !self.has_header {
            match self.frame.init(&mut *input) {
                Ok(()) => self.has_header = true,
                Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                    length,
                    ..
                })) => return skip_frame(input, length.into()),
                Err(error) => return Err(zstd_error(&error)),
            }
        }

        if self.frame.can_collect() == 0 && !self.frame.is_finished() {
            let one_block = BlockDecodingStrategy::UptoBlocks(1);
            self.frame.decode_blocks(input, one_block).map_err(|error| zstd_error(&error))?;
        }
        let given = self.frame.read(output)?;

        // The library works the checksum out, but leaves it to us to compare.
        let is_last = self.frame.is_finished() && self.frame.can_collect() == 0;
        if is_last && let Some(stored) = self.frame.get_checksum_from_data() {
            ensure!(self.frame.get_calculated_checksum() == Some(stored), damaged());
        }
        Ok(Step { given, is_last })
    }
}

/// Passes over a frame that holds no data.
fn skip_frame(input: &mut dyn BufRead, length: u64) -> io::Result<Step> {
    let skipped = io::copy(&mut input.take(length), &mut io::sink())?;
    ensure!(skipped == length, ErrorKind::UnexpectedEof);
    Ok(Step { given: 0, is_last: true })
}

fn zstd_error(error: &FrameDecoderError) -> io::Error {
    if matches!(error, FrameDecoderError::WindowSizeTooBig { .. }) {
        return zstd_over_limit();
    }

    // A read that failed is wrapped in several errors of the library's own.
    let mut cause: &dyn std::error::Error = error;
    while let Some(deeper) = cause.source() {
        cause = deeper;
    }
    cause.downcast_ref::<io::Error>().map_or_else(damaged, |failed| failed.kind().into())
}

pub fn first_zstd_frame(input: &[u8], size: u64) -> Option<Vec<u8>> {
    whole_member(&mut *zstd_decoder().ok()?, input, size)
}

pub fn unpack_lzma(input: &[u8], size: u64) -> Option<Vec<u8>> {
    let reader = LzmaReader::new_mem_limit(input, (XZ_MEMORY / KIB) as u32, None).ok()?;
    let mut output = Vec::new();
    reader.take(size + 1).read_to_end(&mut output).ok()?;
    Some(output).filter(|output| output.len() as u64 <= size)
}

/// The library panics if a read or a write fails, so it is only given bytes in memory.
pub fn pack_zstd(from: &mut dyn BufRead, to: &mut dyn Write, _threads: u32) -> io::Result<()> {
    loop {
        let mut piece = Vec::new();
        (&mut *from).take(PIECE).read_to_end(&mut piece)?;
        to.write_all(&compress_to_vec(&piece[..], CompressionLevel::Fastest))?;
        if from.fill_buf()?.is_empty() {
            return Ok(());
        }
    }
}
