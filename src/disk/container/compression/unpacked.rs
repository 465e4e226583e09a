//! What a compressed file expands to, as a device.
//!
//! A compressed stream cannot be read at random, so it is unpacked once into a sparse temporary
//! file that has no name.

use std::io::{self, BufReader, ErrorKind, Read};
use std::sync::{Arc, mpsc};

use super::stream::Unpacker;
use super::{Compression, sparse};
use crate::base::device::{Device, FileRange, Location};
use crate::base::{
    ByteOffset, Environment, KIB, Message, Notes, Result, Task, TemporaryFile, text,
};
use crate::disk::streams::DeviceReader;
use crate::disk::temporary::Temporary;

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
    copy: Temporary,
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
        let file = environment.host.temporary_file()?;
        let reader = DeviceReader::new(packed, cancel, progress);
        let mut unpacker = Unpacker::new(compression, BufReader::with_capacity(INPUT_SIZE, reader));
        let (mut length, failure) = copy_sparsely(&mut unpacker, &file, environment)?;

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

        let is_host_file = packed.shared_file().is_some();
        let location = if is_host_file { Location::Compressed } else { Location::Memory };
        Ok(Unpacked { copy: Temporary::new(file, length)?, location })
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

/// Copies `from` into `file`, which another thread writes meanwhile if there is one. Returns how
/// many bytes that were, and the error that ended them early, if one did.
fn copy_sparsely(
    from: &mut impl Read,
    file: &Arc<dyn TemporaryFile>,
    environment: &Environment,
) -> Result<(u64, Option<io::Error>)> {
    let (send_full, full) = mpsc::channel::<(u64, Vec<u8>)>();
    let (send_empty, empty) = mpsc::channel();
    for _ in 1..PIECES {
        let _ = send_empty.send(vec![0; PIECE_SIZE]);
    }

    let (shared_file, cancel) = (file.clone(), environment.cancel.clone());
    let writer = Task::start(&*environment.host, move || -> Result<()> {
        for (offset, piece) in full {
            cancel.check()?;
            sparse::write(&*shared_file, offset, &piece)?;
            let _ = send_empty.send(piece);
        }
        Ok(())
    });

    let mut length = 0;
    let mut piece = vec![0; PIECE_SIZE];
    let failure = loop {
        let failure = fill(from, &mut piece).err();
        let (offset, is_last) = (length, piece.len() < PIECE_SIZE);
        length += piece.len() as u64;

        if writer.has_thread() {
            let _ = send_full.send((offset, piece));
            // If the writer fails, no more pieces come back.
            let Ok(next) = empty.recv() else { break failure };
            piece = next;
        } else {
            environment.cancel.check()?;
            sparse::write(&**file, offset, &piece)?;
        }
        if is_last {
            break failure;
        }
    };

    drop(send_full);
    writer.wait()??;
    Ok((length, failure))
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::clock::Clock;
    use crate::base::{MIB, NoHost};
    use crate::disk::Memory;

    const ALL: [Compression; 3] = [Compression::Gzip, Compression::Xz, Compression::Zstd];

    fn pack(compression: Compression, plain: &[u8]) -> Vec<u8> {
        let mut packed = Vec::new();
        compression.pack(plain, &mut packed, &NoHost).unwrap();
        packed
    }

    /// Unpacks with no host: on one thread, and into memory.
    fn unpack(packed: Vec<u8>, notices: &mut Vec<Message>) -> Vec<u8> {
        let compression = Compression::detect(&packed).unwrap();
        let environment = Environment::new(Arc::new(NoHost), Clock::new(None));
        let unpacked =
            Unpacked::new(&Memory::new(packed), compression, &environment, &|_, _| {}, notices);
        unpacked.unwrap().read_up_to(ByteOffset(0), MIB).unwrap()
    }

    #[test]
    fn what_is_packed_unpacks() {
        let plain = [b"abc".repeat(500), vec![0; 700_000], b"end".to_vec()].concat();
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
