//! A file of the image as pieces that any thread can read. A file system itself stays on one.

use std::io;
use std::sync::Arc;

use crate::base::{MIB, Result};
use crate::disk::FileRange;
use crate::fs::content::{self, Segment, Source};
use crate::fs::{FileSystem, Inode};
use crate::volume::Packed;

/// Larger files are left to the walking thread, which can show their progress.
pub const LARGEST_IN_PIECES: u64 = MIB;

/// A part of a file that any thread can copy.
pub struct Piece {
    /// Where the piece starts in the file that is being copied.
    pub offset: u64,
    origin: Origin,
}

enum Origin {
    /// One of the image's host files.
    Stored(FileRange),
    /// Compressed bytes, which the thread unpacks.
    Packed { packed: Arc<Packed>, skip: u64, length: u64 },
}

impl Piece {
    /// Reads it, into `buffer` if it needs one.
    pub fn bytes<'a>(&'a self, buffer: &'a mut Vec<u8>) -> Result<&'a [u8]> {
        match &self.origin {
            Origin::Packed { packed, skip, length } => packed.part(*skip, *length),
            Origin::Stored(stored) => {
                let length = usize::try_from(stored.length).map_err(io::Error::other)?;
                buffer.resize(buffer.len().max(length), 0);
                stored.file.read_at(stored.offset, &mut buffer[..length])?;
                Ok(&buffer[..length])
            }
        }
    }

    /// The compressed bytes that it keeps in memory.
    pub fn packed(&self) -> Option<&Arc<Packed>> {
        if let Origin::Packed { packed, .. } = &self.origin { Some(packed) } else { None }
    }

    /// The piece for a segment that is compressed.
    pub fn of_packed(fs: &dyn FileSystem, segment: &Segment) -> Result<Option<Piece>> {
        let Source::Packed { packing, skip } = &segment.source else { return Ok(None) };
        let packed = fs.volume().packed(packing, segment.role)?;
        let origin = Origin::Packed { packed, skip: *skip, length: segment.length };
        Ok(Some(Piece { offset: segment.offset, origin }))
    }
}

/// A small file as pieces. It has none if its container compresses it, or it is only in memory.
pub fn as_pieces(fs: &dyn FileSystem, inode: &Inode) -> Result<Option<Vec<Piece>>> {
    if inode.size > LARGEST_IN_PIECES {
        return Ok(None);
    }
    let mut pieces = Vec::new();
    let mut is_plain = true;

    content::segments(fs, inode, 0..inode.size, &mut |segment| {
        is_plain &= !matches!(segment.source, Source::Decoded { .. });
        pieces.extend(Piece::of_packed(fs, &segment)?);
        let Some(start) = segment.plain_start() else { return Ok(()) };
        let mut done = 0;
        while is_plain && done < segment.length {
            let Some(stored) = fs.volume().file_range(start + done, segment.length - done) else {
                is_plain = false;
                break;
            };
            let offset = segment.offset + done;
            done += stored.length;
            pieces.push(Piece { offset, origin: Origin::Stored(stored) });
        }
        Ok(())
    })?;

    if is_plain { Ok(Some(pieces)) } else { Ok(None) }
}
