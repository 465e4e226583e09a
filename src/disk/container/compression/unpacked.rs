//! What a compressed file expands to, as a device.
//!
//! A compressed stream cannot be read at random, so it is unpacked once into a sparse temporary
//! file that has no name.

use std::fs::File;
use std::io::{self, BufReader, ErrorKind, Read};
use std::path::Path;
use std::sync::{Arc, mpsc};
use std::thread;

use super::stream::Unpacker;
use super::{Compression, sparse};
use crate::base::{ByteOffset, Cancel, Environment, KIB, Message, Notes, Result, text};
use crate::disk::device::{Device, FileRange, Location};
use crate::disk::host::Store;

const INPUT_SIZE: usize = 128 * KIB as usize;
/// The decoder hands the writer pieces of this size, and this many go round between them.
const PIECE_SIZE: usize = 512 * KIB as usize;
const PIECES: usize = 4;

errors! {
    enum Fault {
        Limit TooMuchMemory { why: Arc<io::Error> } => "{why}";
        Corrupt Damaged { name: &'static str, why: Arc<io::Error> }
            => "the {name} data cannot be unpacked: {why}";
        Invalid Empty { name: &'static str } => "is a {name} file that holds nothing";
    }
}
messages! {
    enum Notice {
        CutShort { name: &'static str, length: u64 }
            => "the {name} data is truncated after {}", text::size(*length);
        PartlyDamaged { name: &'static str, length: u64, why: Arc<io::Error> }
            => "only the first {} of the {name} data can be unpacked: {why}", text::size(*length);
        StrayBytes { name: &'static str, length: u64 }
            => "the {name} data ends after {}; the rest of the file is something else",
               text::size(*length);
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
        let reader = DeviceReader { device: packed, offset: 0, cancel, progress };
        let mut unpacker = Unpacker::new(compression, BufReader::with_capacity(INPUT_SIZE, reader));
        let (mut length, failure) = copy_sparsely(&mut unpacker, &file, cancel)?;

        // The decoder takes each of these for damage, so they are asked about first.
        cancel.check()?;
        if let Some(file) = packed.shared_file() {
            file.check_unchanged()?;
        }

        let name = compression.name();
        match failure.map(Arc::new) {
            Some(why) if why.kind() == ErrorKind::OutOfMemory => {
                bail!(Fault::TooMuchMemory { why })
            }
            Some(why) if why.kind() == ErrorKind::UnexpectedEof && length > 0 => {
                notices.push(Notice::CutShort { name, length }.into());
            }
            Some(why) => {
                length = unpacker.proven;
                ensure!(length > 0, Fault::Damaged { name, why });
                notices.push(Notice::PartlyDamaged { name, length, why }.into());
            }
            None if unpacker.has_stray_bytes => {
                notices.push(Notice::StrayBytes { name, length }.into());
            }
            None => {}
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

/// Copies `from` into `file`, which another thread writes meanwhile. Returns how many bytes that
/// were, and the error that ended them early, if one did.
fn copy_sparsely(
    from: &mut impl Read,
    file: &File,
    cancel: &Cancel,
) -> Result<(u64, Option<io::Error>)> {
    let (send_full, full) = mpsc::channel::<(u64, Vec<u8>)>();
    let (send_empty, empty) = mpsc::channel();
    for _ in 0..PIECES {
        let _ = send_empty.send(vec![0; PIECE_SIZE]);
    }

    thread::scope(|scope| {
        let writer = thread::Builder::new().spawn_scoped(scope, move || -> Result<()> {
            for (offset, piece) in full {
                cancel.check()?;
                sparse::write(file, offset, &piece)?;
                let _ = send_empty.send(piece);
            }
            Ok(())
        })?;

        // If the writer fails, no more pieces come back.
        let mut length = 0;
        let mut failure = None;
        for mut piece in &empty {
            failure = fill(from, &mut piece).err();
            let count = piece.len();
            let _ = send_full.send((length, piece));
            length += count as u64;
            if count < PIECE_SIZE {
                break;
            }
        }

        drop(send_full);
        writer.join().map_err(|_| io::Error::from(ErrorKind::Other))??;
        Ok((length, failure))
    })
}

/// Fills `piece`, or cuts it short where `from` ends or fails.
fn fill(from: &mut impl Read, piece: &mut Vec<u8>) -> io::Result<()> {
    let mut done = 0;
    while done < piece.len() {
        match from.read(&mut piece[done..]) {
            Ok(count @ 1..) => done += count,
            end => {
                piece.truncate(done);
                return end.map(drop);
            }
        }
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

#[cfg(test)]
mod tests {
    use std::io::Seek;

    use super::*;
    use crate::base::MIB;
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
