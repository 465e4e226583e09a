//! Unpacking a stream as it is read, for a reader that never has to go back.

use std::io::{self, BufRead, Chain, Cursor, ErrorKind, Read};

use flate2::bufread::MultiGzDecoder;
use lzma_rust2::XzReader;
use ruzstd::decoding::{FrameDecoder, StreamingDecoder};

use super::unpacked::{LARGEST_ZSTD_WINDOW, XZ_MEMORY_KIB, is_cut_short};
use super::{Compression, is_skippable_frame};
use crate::base::record::little_endian;

type Packed = Box<dyn BufRead>;
/// A frame's first bytes, which were read to learn its kind, and then the rest of the input.
type Frame = StreamingDecoder<Chain<Cursor<[u8; 8]>, Packed>, FrameDecoder>;

impl Compression {
    /// What `packed` expands to. If that is cut short, reading fails with `UnexpectedEof`.
    pub fn unpacking(self, packed: Packed) -> Box<dyn Read> {
        match self {
            Compression::Gzip => Box::new(Gzip(MultiGzDecoder::new(packed))),
            Compression::Xz => Box::new(XzReader::new_mem_limit(packed, true, XZ_MEMORY_KIB)),
            Compression::Zstd => Box::new(Zstd { frame: None, rest: Some(packed) }),
        }
    }
}

struct Gzip(MultiGzDecoder<Packed>);

impl Read for Gzip {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.0.read(buffer) {
            // Failing between members means padding after the last one, which gzip ignores too.
            Err(error) if self.0.header().is_none() && error.raw_os_error().is_none() => Ok(0),
            outcome => outcome,
        }
    }
}

/// A row of zstd frames. The input is with the frame that is being read, or else in `rest`.
struct Zstd {
    frame: Option<Frame>,
    rest: Option<Packed>,
}

impl Read for Zstd {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.read_frames(buffer).map_err(|error| {
            if is_cut_short(&error) { ErrorKind::UnexpectedEof.into() } else { error }
        })
    }
}

impl Zstd {
    fn read_frames(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            if let Some(input) = self.rest.take() {
                self.frame = next_frame(input)?;
            }
            let Some(frame) = &mut self.frame else { return Ok(0) };
            let count = frame.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                return Ok(count);
            }

            let stored = frame.decoder.get_checksum_from_data();
            if stored.is_some() && stored != frame.decoder.get_calculated_checksum() {
                return Err(io::Error::other("a frame fails its checksum"));
            }
            self.rest = self.frame.take().map(|frame| frame.into_inner().into_inner().1);
        }
    }
}

fn next_frame(mut input: Packed) -> io::Result<Option<Frame>> {
    while !input.fill_buf()?.is_empty() {
        let mut start = [0; 8];
        input.read_exact(&mut start)?;
        if !is_skippable_frame(&start) {
            let whole = Cursor::new(start).chain(input);
            let frame = StreamingDecoder::new_with_max_window_size(whole, LARGEST_ZSTD_WINDOW);
            return frame.map(Some).map_err(io::Error::other);
        }
        io::copy(&mut input.by_ref().take(little_endian(&start[4..])), &mut io::sink())?;
    }
    Ok(None)
}
