//! gzip, xz and zstd files, and the compressed units inside containers.
//!
//! A compressed stream cannot be read at random, so a file is unpacked once into a sparse
//! temporary file that has no name.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};

use flate2::bufread::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};
use lzma_rust2::{XzOptions, XzReader, XzWriter};
use ruzstd::decoding::StreamingDecoder;
use ruzstd::decoding::errors::FrameDecoderError;

use super::Store;
use super::container::{Codec, Packed};
use crate::base::record::little_endian;
use crate::base::{About, KIB, MIB, Result, interrupt, is_zero, platform, text};

const LARGEST_UNPACKED: u64 = 256 * 1024 * MIB;
const LARGEST_XZ_DICTIONARY: u64 = 256 * MIB;
/// The decoder's limit counts its own buffers too. The next size of dictionary is 384 MiB.
const XZ_MEMORY_KIB: u32 = ((LARGEST_XZ_DICTIONARY + 16 * MIB) / KIB) as u32;
const LARGEST_ZSTD_WINDOW: u64 = 128 * MIB;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    Gzip,
    Xz,
    Zstd,
}

impl Compression {
    pub fn detect(start: &[u8]) -> Option<Compression> {
        match start {
            [0x1f, 0x8b, 8, ..] => Some(Compression::Gzip),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Compression::Xz),
            [0x28, 0xb5, 0x2f, 0xfd, ..] => Some(Compression::Zstd),
            _ if is_skippable_frame(start) => Some(Compression::Zstd),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Compression::Gzip => "gzip",
            Compression::Xz => "xz",
            Compression::Zstd => "zstd",
        }
    }

    /// Unpacks `store`, telling `progress` how much of it has been read, and of how much.
    pub fn unpack(self, store: Store, progress: &dyn Fn(u64, u64)) -> Result<Store> {
        let file = tempfile::tempfile().about("a temporary file")?;
        let mut output = SparseWriter { file: &file, length: 0, failure: None };
        let reader = StoreReader { store: &store, offset: 0, progress };
        let mut input = BufReader::with_capacity(64 * KIB as usize, reader);
        let outcome = match self {
            Compression::Gzip => unpack_gzip(&mut input, &mut output),
            Compression::Xz => {
                output.take(XzReader::new_mem_limit(&mut input, true, XZ_MEMORY_KIB))
            }
            Compression::Zstd => unpack_zstd(&mut input, &mut output),
        };
        let all_read = input.fill_buf().is_ok_and(<[u8]>::is_empty);
        let (name, length) = (self.name(), output.length);
        output.failure.map_or(Ok(()), Err)?;
        interrupt::check()?;
        if let Some(file) = store.shared_file() {
            file.check_unchanged()?;
        }
        let cut_short = match outcome {
            Ok(()) => false,
            Err(error) if all_read && length > 0 && is_cut_short(&error) => true,
            Err(error) if error.kind() == io::ErrorKind::OutOfMemory => {
                let (what, most) = match self {
                    Compression::Xz => ("dictionary", LARGEST_XZ_DICTIONARY),
                    _ => ("window", LARGEST_ZSTD_WINDOW),
                };
                let most = text::size(most);
                bail!(Limit, "its {name} {what} is over the limit of {most}; unpack it with {name}")
            }
            Err(error) => bail!(Corrupt, "the {name} data cannot be unpacked: {error}"),
        };
        ensure!(length > 0, Invalid, "is a {name} file that holds nothing");
        file.set_len(length)?;
        let mut store = store.unpacked(file, self)?;
        if cut_short {
            store
                .notices
                .push(format!("the {name} data is truncated after {}", text::size(length)).into());
        }
        Ok(store)
    }

    pub fn pack(self, mut from: impl Read, to: &File) -> io::Result<()> {
        let mut to = io::BufWriter::new(to);
        match self {
            Compression::Gzip => {
                let mut encoder = flate2::write::GzEncoder::new(&mut to, Default::default());
                io::copy(&mut from, &mut encoder)?;
                encoder.finish()?;
            }
            Compression::Xz => {
                let mut encoder = XzWriter::new(&mut to, XzOptions::with_preset(1))?;
                io::copy(&mut from, &mut encoder)?;
                encoder.finish()?;
            }
            // This encoder panics on I/O errors, so it works from memory to memory, frame by frame.
            Compression::Zstd => loop {
                let mut frame = Vec::new();
                if from.by_ref().take(4 * MIB).read_to_end(&mut frame)? == 0 {
                    break;
                }
                let level = ruzstd::encoding::CompressionLevel::Fastest;
                to.write_all(&ruzstd::encoding::compress_to_vec(&frame[..], level))?;
            },
        }
        to.flush()
    }
}

/// Whether the input ran out, as opposed to being wrong. Decoders bury that in their own errors.
fn is_cut_short(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::UnexpectedEof || format!("{error:?}").contains("UnexpectedEof")
}

fn unpack_gzip(input: &mut impl BufRead, output: &mut SparseWriter) -> io::Result<()> {
    let mut decoder = MultiGzDecoder::new(input);
    let outcome = output.take(&mut decoder);
    // Failing between members means padding after the last one, which gzip ignores too.
    if decoder.header().is_none() && output.length > 0 { Ok(()) } else { outcome }
}

fn is_skippable_frame(start: &[u8]) -> bool {
    matches!(start, [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..])
}

fn unpack_zstd(input: &mut impl BufRead, output: &mut SparseWriter) -> io::Result<()> {
    while !input.fill_buf()?.is_empty() {
        let mut start = [0; 8];
        input.read_exact(&mut start)?;
        if is_skippable_frame(&start) {
            io::copy(&mut input.by_ref().take(little_endian(&start[4..])), &mut io::sink())?;
            continue;
        }
        let source = start.chain(&mut *input);
        let mut frame =
            match StreamingDecoder::new_with_max_window_size(source, LARGEST_ZSTD_WINDOW) {
                Ok(frame) => frame,
                Err(FrameDecoderError::WindowSizeTooBig { .. }) => {
                    return Err(io::ErrorKind::OutOfMemory.into());
                }
                Err(other) => return Err(io::Error::other(other)),
            };
        output.take(&mut frame)?;
        let stored = frame.decoder.get_checksum_from_data();
        if stored.is_some() && stored != frame.decoder.get_calculated_checksum() {
            return Err(io::Error::other("a frame fails its checksum"));
        }
    }
    Ok(())
}

/// Expands one unit of a container, of which at least `needed` bytes must be there.
pub fn unpack_unit(store: &Store, packed: Packed, unit: u64, needed: u64) -> Result<Vec<u8>> {
    let input = store.read_up_to(packed.offset, packed.length)?;
    let mut bytes = Vec::with_capacity(unit as usize);
    let outcome = match packed.codec {
        Codec::Deflate => DeflateDecoder::new(&input[..]).take(unit).read_to_end(&mut bytes),
        // One byte more makes the decoder reach its checksum.
        Codec::Zlib => ZlibDecoder::new(&input[..]).take(unit + 1).read_to_end(&mut bytes),
        Codec::Zstd => StreamingDecoder::new(&input[..])
            .map_err(io::Error::other)
            .and_then(|decoder| decoder.take(unit).read_to_end(&mut bytes)),
    };
    let whole = outcome.is_ok() && (needed..=unit).contains(&(bytes.len() as u64));
    ensure!(whole, Corrupt, "the compressed data at byte {} of the file is damaged", packed.offset);
    Ok(bytes)
}

struct StoreReader<'a> {
    store: &'a Store,
    offset: u64,
    progress: &'a dyn Fn(u64, u64),
}

impl Read for StoreReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // Input that unpacks to nothing, such as padding, never reaches the writer's check.
        interrupt::check().map_err(io::Error::other)?;
        let count = (self.store.length() - self.offset).min(buffer.len() as u64);
        self.store.read(self.offset, &mut buffer[..count as usize]).map_err(io::Error::other)?;
        self.offset += count;
        (self.progress)(self.offset, self.store.length());
        Ok(count as usize)
    }
}

/// Appends to a file, leaving holes for zeros.
struct SparseWriter<'a> {
    file: &'a File,
    length: u64,
    /// A failure of ours, as opposed to the decoder's.
    failure: Option<crate::base::Error>,
}

impl SparseWriter<'_> {
    fn take(&mut self, mut decoder: impl Read) -> io::Result<()> {
        let mut buffer = vec![0; 64 * KIB as usize];
        loop {
            let count = decoder.read(&mut buffer)?;
            if count == 0 {
                return Ok(());
            }
            if let Err(failure) = self.append(&buffer[..count]) {
                self.failure = Some(failure);
                return Err(io::ErrorKind::Other.into());
            }
        }
    }

    fn append(&mut self, bytes: &[u8]) -> Result<()> {
        interrupt::check()?;
        let limit = LARGEST_UNPACKED;
        ensure!(
            self.length < limit,
            Limit,
            "unpacks to more than the limit, {}",
            text::size(limit)
        );
        if !is_zero(bytes) {
            platform::write_all_at(self.file, self.length, bytes).about("a temporary file")?;
        }
        self.length += bytes.len() as u64;
        Ok(())
    }
}
