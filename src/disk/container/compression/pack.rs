//! Compressing a whole file, on every core.

use std::io::{self, BufReader, BufWriter, Read, Write};

use flate2::write::DeflateEncoder;

use super::{Compression, codecs};
use crate::base::{Host, InOrder, KIB, MIB};

const BUFFER_SIZE: usize = 128 * KIB as usize;
/// How much one thread deflates at a time.
const GZIP_PIECE: u64 = 2 * MIB;
/// The magic number, deflate, no flags, no time, no hints, and an unknown system.
const GZIP_HEADER: [u8; 10] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff];
/// A deflate block that holds nothing, and is marked as the last.
const LAST_DEFLATE_BLOCK: [u8; 2] = [3, 0];

impl Compression {
    /// Compresses all of `from` into `to`.
    pub fn pack(self, from: impl Read, to: impl Write, host: &dyn Host) -> io::Result<()> {
        let mut from = BufReader::with_capacity(BUFFER_SIZE, from);
        let mut to = BufWriter::with_capacity(BUFFER_SIZE, to);
        let threads = host.threads().max(1) as u32;

        match self {
            Compression::Gzip => pack_gzip(from, &mut to, host)?,
            Compression::Xz => codecs::pack_xz(&mut from, &mut to, threads)?,
            Compression::Zstd => codecs::pack_zstd(&mut from, &mut to, threads)?,
        }
        to.flush()
    }
}

/// Writes one member, whose pieces are deflated side by side.
fn pack_gzip(mut from: impl Read, to: &mut impl Write, host: &dyn Host) -> io::Result<()> {
    to.write_all(&GZIP_HEADER)?;
    let mut checksum = flate2::Crc::new();

    let mut workers = InOrder::new(host);
    loop {
        let mut piece = Vec::with_capacity(GZIP_PIECE as usize);
        if from.by_ref().take(GZIP_PIECE).read_to_end(&mut piece)? == 0 {
            break;
        }
        checksum.update(&piece);
        if let Some(packed) = workers.add(move || deflate(&piece))? {
            to.write_all(&packed?)?;
        }
    }
    while let Some(packed) = workers.oldest()? {
        to.write_all(&packed?)?;
    }

    to.write_all(&LAST_DEFLATE_BLOCK)?;
    to.write_all(&checksum.sum().to_le_bytes())?;
    to.write_all(&checksum.amount().to_le_bytes())
}

/// Deflate blocks that end on a whole byte, and that more may follow.
fn deflate(piece: &[u8]) -> io::Result<Vec<u8>> {
    let mut encoder = DeflateEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(piece)?;
    encoder.flush_finish()
}
