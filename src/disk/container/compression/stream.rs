//! Unpacking a stream as it is read, for a reader that never has to go back.

use std::io::{self, BufRead, ErrorKind, Read};

use flate2::{Decompress, FlushDecompress};
use liblzma::stream::{self as lzma, Action};
use zstd::zstd_safe::{self, DCtx, DParameter, InBuffer, OutBuffer};

use super::Compression;
use crate::base::{MIB, text};

const LARGEST_XZ_DICTIONARY: u64 = 256 * MIB;
/// The decoder's limit counts its own buffers too. The next size of dictionary is 384 MiB.
const XZ_MEMORY: u64 = LARGEST_XZ_DICTIONARY + 16 * MIB;
const LARGEST_ZSTD_WINDOW: u64 = 128 * MIB;
/// zstd's code for a window over the limit.
const ZSTD_WINDOW_TOO_LARGE: usize = 16_usize.wrapping_neg();
const GZIP_WINDOW_BITS: u8 = 15;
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
    decoder: Option<Decoder>,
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
                self.decoder = Some(Decoder::new(self.compression)?);
                continue;
            };

            let input = self.input.fill_buf()?;
            let is_input_over = input.is_empty();
            let step = decoder.step(input, buffer)?;
            self.input.consume(step.taken);
            self.length += step.given as u64;

            if step.is_last {
                self.decoder = None;
                self.proven = self.length;
            } else if step.taken == 0 && step.given == 0 {
                bail!(if is_input_over {
                    ErrorKind::UnexpectedEof
                } else {
                    ErrorKind::InvalidData
                });
            }
            if step.given > 0 {
                return Ok(step.given);
            }
        }
        Ok(0)
    }
}

/// The decoder of one member.
enum Decoder {
    Gzip(Decompress),
    Xz(lzma::Stream),
    Zstd(DCtx<'static>),
}

/// What a decoder did with the bytes and the room that it was offered.
struct Step {
    taken: usize,
    given: usize,
    /// Whether the member has ended, and passed its check.
    is_last: bool,
}

impl Decoder {
    fn new(compression: Compression) -> io::Result<Decoder> {
        Ok(match compression {
            Compression::Gzip => Decoder::Gzip(Decompress::new_gzip(GZIP_WINDOW_BITS)),
            Compression::Xz => Decoder::Xz(lzma::Stream::new_stream_decoder(XZ_MEMORY, 0)?),
            Compression::Zstd => {
                let mut context = DCtx::create();
                let limit = DParameter::WindowLogMax(LARGEST_ZSTD_WINDOW.ilog2());
                context.set_parameter(limit).map_err(zstd_error)?;
                Decoder::Zstd(context)
            }
        })
    }

    fn step(&mut self, input: &[u8], output: &mut [u8]) -> io::Result<Step> {
        match self {
            Decoder::Gzip(gzip) => {
                let (taken, given) = (gzip.total_in(), gzip.total_out());
                let status = gzip.decompress(input, output, FlushDecompress::None)?;
                Ok(Step {
                    taken: (gzip.total_in() - taken) as usize,
                    given: (gzip.total_out() - given) as usize,
                    is_last: status == flate2::Status::StreamEnd,
                })
            }
            Decoder::Xz(xz) => {
                let (taken, given) = (xz.total_in(), xz.total_out());
                let status = xz.process(input, output, Action::Run).map_err(xz_error)?;
                Ok(Step {
                    taken: (xz.total_in() - taken) as usize,
                    given: (xz.total_out() - given) as usize,
                    is_last: status == lzma::Status::StreamEnd,
                })
            }
            Decoder::Zstd(zstd) => {
                let mut input = InBuffer::around(input);
                let mut output = OutBuffer::around(output);
                let wanted = zstd.decompress_stream(&mut output, &mut input).map_err(zstd_error)?;
                Ok(Step { taken: input.pos(), given: output.pos(), is_last: wanted == 0 })
            }
        }
    }
}

fn xz_error(error: lzma::Error) -> io::Error {
    match error {
        lzma::Error::MemLimit => over_limit("xz", "dictionary", LARGEST_XZ_DICTIONARY),
        lzma::Error::Data => io::Error::other("it is damaged, or fails its checksum"),
        other => other.into(),
    }
}

fn zstd_error(code: usize) -> io::Error {
    if code == ZSTD_WINDOW_TOO_LARGE {
        return over_limit("zstd", "window", LARGEST_ZSTD_WINDOW);
    }
    io::Error::other(zstd_safe::get_error_name(code).to_lowercase())
}

fn over_limit(name: &str, part: &str, limit: u64) -> io::Error {
    let limit = text::size(limit);
    let why = format!("its {name} {part} is over the limit of {limit}; unpack it with {name}");
    io::Error::new(ErrorKind::OutOfMemory, why)
}
