//! What a compressed file expands to, as a device.
//!
//! A compressed stream cannot be read at random, so it is unpacked once into a sparse temporary
//! file that has no name.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;
use std::sync::Arc;

use flate2::bufread::MultiGzDecoder;
use lzma_rust2::XzReader;
use ruzstd::decoding::StreamingDecoder;
use ruzstd::decoding::errors::FrameDecoderError;

use super::{Compression, is_skippable_frame};
use crate::base::record::little_endian;
use crate::base::{
    About, ByteOffset, Cancel, Environment, Error, KIB, MIB, Message, Notes, Result,
};
use crate::base::{is_zero, platform, text};
use crate::disk::device::{Device, FileRange, Location};
use crate::disk::host::Store;

const BUFFER_SIZE: usize = 64 * KIB as usize;
const LARGEST_UNPACKED: u64 = 256 * 1024 * MIB;
const LARGEST_XZ_DICTIONARY: u64 = 256 * MIB;
/// The decoder's limit counts its own buffers too. The next size of dictionary is 384 MiB.
pub(super) const XZ_MEMORY_KIB: u32 = ((LARGEST_XZ_DICTIONARY + 16 * MIB) / KIB) as u32;
pub(super) const LARGEST_ZSTD_WINDOW: u64 = 128 * MIB;

errors! {
    enum Fault {
        Limit TooMuchMemory { name: &'static str, part: &'static str, limit: u64 }
            => "its {name} {part} is over the limit of {}; unpack it with {name}",
               text::size(*limit);
        Corrupt Damaged { name: &'static str, why: Arc<io::Error> }
            => "the {name} data cannot be unpacked: {why}";
        Invalid Empty { name: &'static str } => "is a {name} file that holds nothing";
        Limit TooLarge => "unpacks to more than the limit, {}", text::size(LARGEST_UNPACKED);
    }
}
messages! {
    enum Notice {
        CutShort { name: &'static str, length: u64 }
            => "the {name} data is truncated after {}", text::size(*length);
    }
}

/// The unpacked bytes. They can only be read.
pub struct Unpacked {
    copy: Store,
    /// What `explain` says of any of them.
    location: Location,
}

impl Unpacked {
    /// Unpacks `packed`, telling `progress` how much of it has been read, and of how much.
    pub fn new(
        packed: &dyn Device,
        compression: Compression,
        environment: &Environment,
        progress: &dyn Fn(u64, u64),
        notices: &mut Vec<Message>,
    ) -> Result<Unpacked> {
        let cancel = &environment.cancel;
        let file = environment.temporary_file()?;
        let mut output = SparseWriter { file: &file, length: 0, cancel, failure: None };
        let reader = DeviceReader { device: packed, offset: 0, cancel, progress };
        let mut input = BufReader::with_capacity(BUFFER_SIZE, reader);

        let outcome = decode(compression, &mut input, &mut output);
        let is_all_read = input.fill_buf().is_ok_and(<[u8]>::is_empty);

        // The decoder takes each of these for damage, so they are asked about first.
        if let Some(failure) = output.failure {
            return Err(failure);
        }
        cancel.check()?;
        if let Some(file) = packed.shared_file() {
            file.check_unchanged()?;
        }

        let name = compression.name();
        let length = output.length;
        if let Err(error) = outcome {
            ensure!(is_all_read && length > 0 && is_cut_short(&error), fault(compression, error));
            notices.push(Notice::CutShort { name, length }.into());
        }
        ensure!(length > 0, Fault::Empty { name });
        file.set_len(length)?;

        let is_host_file = packed.shared_file().is_some();
        let location = if is_host_file { Location::Compressed } else { Location::Memory };
        Ok(Unpacked { copy: Store::private(file, Path::new(""))?, location })
    }
}

impl Device for Unpacked {
    fn size(&self) -> u64 {
        self.copy.size()
    }

    fn read(&self, offset: ByteOffset, buffer: &mut [u8]) -> Result<()> {
        self.copy.read(offset, buffer)
    }

    fn known_zeros(&self, offset: ByteOffset, length: u64) -> u64 {
        self.copy.known_zeros(offset, length)
    }

    fn is_whole_file(&self) -> bool {
        true
    }

    fn locate(&self, _offset: ByteOffset, _notes: &mut Notes) -> Result<Location> {
        Ok(self.location.clone())
    }

    fn file_range(&self, offset: ByteOffset, length: u64) -> Option<FileRange> {
        self.copy.file_range(offset, length)
    }
}

/// What a decoder's error means to the user.
fn fault(compression: Compression, error: io::Error) -> Fault {
    let name = compression.name();
    if error.kind() != io::ErrorKind::OutOfMemory {
        Fault::Damaged { name, why: Arc::new(error) }
    } else if compression == Compression::Xz {
        Fault::TooMuchMemory { name, part: "dictionary", limit: LARGEST_XZ_DICTIONARY }
    } else {
        Fault::TooMuchMemory { name, part: "window", limit: LARGEST_ZSTD_WINDOW }
    }
}

/// Whether the input ran out, as opposed to being wrong. Decoders bury that in their own errors.
pub(super) fn is_cut_short(error: &(dyn std::error::Error + 'static)) -> bool {
    let Some(error) = error.downcast_ref::<io::Error>() else {
        return error.source().is_some_and(is_cut_short);
    };
    error.kind() == io::ErrorKind::UnexpectedEof
        || error.get_ref().is_some_and(|inner| is_cut_short(inner))
}

fn decode(
    compression: Compression,
    input: &mut impl BufRead,
    output: &mut SparseWriter,
) -> io::Result<()> {
    match compression {
        Compression::Gzip => decode_gzip(input, output),
        Compression::Xz => output.append_all(XzReader::new_mem_limit(input, true, XZ_MEMORY_KIB)),
        Compression::Zstd => decode_zstd(input, output),
    }
}

fn decode_gzip(input: &mut impl BufRead, output: &mut SparseWriter) -> io::Result<()> {
    let mut decoder = MultiGzDecoder::new(input);
    let outcome = output.append_all(&mut decoder);
    // Failing between members means padding after the last one, which gzip ignores too.
    if decoder.header().is_none() && output.length > 0 { Ok(()) } else { outcome }
}

fn decode_zstd(input: &mut impl BufRead, output: &mut SparseWriter) -> io::Result<()> {
    while !input.fill_buf()?.is_empty() {
        let mut start = [0; 8];
        input.read_exact(&mut start)?;
        if is_skippable_frame(&start) {
            let length = little_endian(&start[4..]);
            io::copy(&mut input.by_ref().take(length), &mut io::sink())?;
        } else {
            decode_zstd_frame(start.chain(&mut *input), output)?;
        }
    }
    Ok(())
}

fn decode_zstd_frame(input: impl Read, output: &mut SparseWriter) -> io::Result<()> {
    let mut frame = match StreamingDecoder::new_with_max_window_size(input, LARGEST_ZSTD_WINDOW) {
        Ok(frame) => frame,
        Err(FrameDecoderError::WindowSizeTooBig { .. }) => bail!(io::ErrorKind::OutOfMemory),
        Err(other) => return Err(io::Error::other(other)),
    };
    output.append_all(&mut frame)?;

    let stored = frame.decoder.get_checksum_from_data();
    if stored.is_some() && stored != frame.decoder.get_calculated_checksum() {
        return Err(io::Error::other("a frame fails its checksum"));
    }
    Ok(())
}

/// Reads a device from start to end, for a decoder.
struct DeviceReader<'a> {
    device: &'a dyn Device,
    offset: u64,
    cancel: &'a Cancel,
    progress: &'a dyn Fn(u64, u64),
}

impl Read for DeviceReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // Input that unpacks to nothing, such as padding, never reaches the writer's check.
        self.cancel.check().map_err(io::Error::other)?;

        let count = (self.device.size() - self.offset).min(buffer.len() as u64);
        let part = &mut buffer[..count as usize];
        self.device.read(ByteOffset(self.offset), part).map_err(io::Error::other)?;
        self.offset += count;
        (self.progress)(self.offset, self.device.size());
        Ok(part.len())
    }
}

/// Appends to a file, leaving holes for zeros.
struct SparseWriter<'a> {
    file: &'a File,
    length: u64,
    cancel: &'a Cancel,
    /// A failure of ours, as opposed to the decoder's.
    failure: Option<Error>,
}

impl SparseWriter<'_> {
    fn append_all(&mut self, mut decoder: impl Read) -> io::Result<()> {
        let mut buffer = vec![0; BUFFER_SIZE];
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
        self.cancel.check()?;
        ensure!(self.length < LARGEST_UNPACKED, Fault::TooLarge);
        if !is_zero(bytes) {
            platform::write_all_at(self.file, self.length, bytes).about("a temporary file")?;
        }
        self.length += bytes.len() as u64;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::Seek;

    use super::*;
    use crate::disk::Memory;

    const ALL: [Compression; 3] = [Compression::Gzip, Compression::Xz, Compression::Zstd];

    fn pack(compression: Compression, plain: &[u8]) -> Vec<u8> {
        let mut file = tempfile::tempfile().unwrap();
        compression.pack(plain, &file).unwrap();
        file.rewind().unwrap();
        let mut packed = Vec::new();
        file.read_to_end(&mut packed).unwrap();
        packed
    }

    fn unpack(packed: Vec<u8>, notices: &mut Vec<Message>) -> Vec<u8> {
        let compression = Compression::detect(&packed).unwrap();
        let environment = Environment::for_tests();
        let unpacked =
            Unpacked::new(&Memory::new(packed), compression, &environment, &|_, _| {}, notices);
        unpacked.unwrap().read_up_to(ByteOffset(0), MIB).unwrap()
    }

    #[test]
    fn what_is_packed_unpacks() {
        let plain = [b"abc".repeat(500), vec![0; 70_000]].concat();
        for compression in ALL {
            assert_eq!(unpack(pack(compression, &plain), &mut Vec::new()), plain);
        }
    }

    #[test]
    fn a_zstd_frame_cut_anywhere_leaves_those_before_it() {
        let first = pack(Compression::Zstd, b"whole");
        let second = pack(Compression::Zstd, &b"0123456789 abc".repeat(20));
        for kept in 1..second.len() {
            let mut notices = Vec::new();
            let plain = unpack([&first, &second[..kept]].concat(), &mut notices);
            assert!(plain.starts_with(b"whole"));
            assert_eq!(notices.len(), 1);
        }
    }
}
