//! xz and zstd, by their own authors' libraries.

use std::io::{self, BufRead, Write};

use liblzma::bufread::XzEncoder;
use liblzma::stream::{self as lzma, Action, Check, MtStreamBuilder};
use zstd::zstd_safe::{self, DCtx, DParameter, InBuffer, OutBuffer};

use super::{
    Decoder, LARGEST_ZSTD_WINDOW, Step, XZ_MEMORY, XZ_PRESET, damaged, offer, whole_member,
    xz_over_limit, zstd_over_limit,
};

/// zstd's code for a window over the limit.
const ZSTD_WINDOW_TOO_LARGE: usize = 16_usize.wrapping_neg();

pub fn xz_decoder() -> io::Result<Box<dyn Decoder>> {
    Ok(Box::new(lzma::Stream::new_stream_decoder(XZ_MEMORY, 0)?))
}

impl Decoder for lzma::Stream {
    fn step(&mut self, input: &mut dyn BufRead, output: &mut [u8]) -> io::Result<Step> {
        offer(input, |bytes| {
            let (taken, given) = (self.total_in(), self.total_out());
            let status = self.process(bytes, output, Action::Run).map_err(xz_error)?;
            let given = (self.total_out() - given) as usize;
            let is_last = status == lzma::Status::StreamEnd;
            Ok(((self.total_in() - taken) as usize, Step { given, is_last }))
        })
    }
}

fn xz_error(error: lzma::Error) -> io::Error {
    match error {
        lzma::Error::MemLimit => xz_over_limit(),
        lzma::Error::Data => damaged(),
        other => other.into(),
    }
}

/// Unpacks the older `.lzma` format, if that is sound and expands to at most `size`.
pub fn unpack_lzma(input: &[u8], size: u64) -> Option<Vec<u8>> {
    whole_member(&mut lzma::Stream::new_lzma_decoder(XZ_MEMORY).ok()?, input, size)
}

pub fn pack_xz(from: &mut dyn BufRead, to: &mut dyn Write, threads: u32) -> io::Result<()> {
    let mut options = MtStreamBuilder::new();
    options.threads(threads).preset(XZ_PRESET).check(Check::Crc64);
    io::copy(&mut XzEncoder::new_stream(from, options.encoder()?), to)?;
    Ok(())
}

pub fn zstd_decoder() -> io::Result<Box<dyn Decoder>> {
    let mut context = DCtx::create();
    let limit = DParameter::WindowLogMax(LARGEST_ZSTD_WINDOW.ilog2());
    context.set_parameter(limit).map_err(zstd_error)?;
    Ok(Box::new(context))
}

impl Decoder for DCtx<'static> {
    fn step(&mut self, input: &mut dyn BufRead, output: &mut [u8]) -> io::Result<Step> {
        offer(input, |bytes| {
            let mut bytes = InBuffer::around(bytes);
            let mut output = OutBuffer::around(output);
            let wanted = self.decompress_stream(&mut output, &mut bytes).map_err(zstd_error)?;
            Ok((bytes.pos(), Step { given: output.pos(), is_last: wanted == 0 }))
        })
    }
}

fn zstd_error(code: usize) -> io::Error {
    if code == ZSTD_WINDOW_TOO_LARGE {
        return zstd_over_limit();
    }
    io::Error::other(zstd_safe::get_error_name(code).to_lowercase())
}

/// Unpacks the frame that `input` starts with, if that is sound and expands to at most `size`.
pub fn first_zstd_frame(input: &[u8], size: u64) -> Option<Vec<u8>> {
    let frame = input.get(..zstd_safe::find_frame_compressed_size(input).ok()?)?;
    let mut output = Vec::with_capacity(size as usize);
    zstd_safe::decompress(&mut output, frame).ok()?;
    Some(output)
}

pub fn pack_zstd(from: &mut dyn BufRead, to: &mut dyn Write, threads: u32) -> io::Result<()> {
    let mut encoder = zstd::Encoder::new(to, zstd::DEFAULT_COMPRESSION_LEVEL)?;
    encoder.include_checksum(true)?;
    encoder.multithread(threads)?;
    io::copy(from, &mut encoder)?;
    encoder.finish()?;
    Ok(())
}
