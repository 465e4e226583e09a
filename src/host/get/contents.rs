//! The three ways in which a file's bytes leave the image: as pieces for another thread to copy,
//! straight into a host file, or as a stream.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;
use std::{io, mem};

use crate::base::{InOrder, MIB, Result};
use crate::disk::FileRange;
use crate::fs::content::{self, Segment, Source};
use crate::fs::{FileSystem, Inode};
use crate::host::{platform, waiting};
use crate::volume::Packed;

/// Larger files are written by the walking thread, which can show their progress.
const LARGEST_IN_PIECES: u64 = MIB;

/// A part of a file that any thread can copy.
pub struct Piece {
    /// Where the piece starts in the file that is being copied.
    offset: u64,
    origin: Origin,
}

enum Origin {
    /// One of the image's host files.
    Stored(FileRange),
    /// Compressed bytes, which the thread unpacks.
    Packed { packed: Arc<Packed>, skip: u64, length: u64 },
}

impl Piece {
    /// The compressed bytes that it keeps in memory.
    pub fn packed(&self) -> Option<&Arc<Packed>> {
        if let Origin::Packed { packed, .. } = &self.origin { Some(packed) } else { None }
    }

    /// The piece for a segment that is compressed.
    fn of_packed(fs: &dyn FileSystem, segment: &Segment) -> Result<Option<Piece>> {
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

/// Copies pieces into a host file, and returns where the last one ended.
pub fn write_pieces(pieces: &[Piece], file: &File, buffer: &mut Vec<u8>) -> Result<u64> {
    let mut end = 0;
    for Piece { offset, origin } in pieces {
        let bytes = match origin {
            Origin::Packed { packed, skip, length } => packed.part(*skip, *length)?,
            Origin::Stored(stored) => {
                let length = usize::try_from(stored.length).map_err(io::Error::other)?;
                if buffer.len() < length {
                    buffer.resize(length, 0);
                }
                stored.file.read_at(stored.offset, &mut buffer[..length])?;
                &buffer[..length]
            }
        };
        platform::write_all_at(file, *offset, bytes)?;
        end = offset + bytes.len() as u64;
    }
    Ok(end)
}

/// Copies a file's data into a host file, leaving its holes as holes. Returns where the data ended.
pub fn write_data(
    fs: &dyn FileSystem,
    inode: &Inode,
    file: &File,
    progress: &mut dyn FnMut(u64),
) -> Result<u64> {
    let (mut buffer, mut end) = (Vec::new(), 0);
    let mut unpacking = InOrder::new(&*fs.volume().environment().host);
    let (mut parcel, mut in_parcel) = (Vec::new(), 0);

    content::segments(fs, inode, 0..inode.size, &mut |segment| {
        if let Some(piece) = Piece::of_packed(fs, &segment)? {
            progress(segment.offset);
            parcel.push(piece);
            in_parcel += segment.length;
            if in_parcel >= LARGEST_IN_PIECES {
                let (pieces, file) = (mem::take(&mut parcel), file.try_clone()?);
                in_parcel = 0;
                unpacking
                    .add(move || write_pieces(&pieces, &file, &mut Vec::new()))?
                    .transpose()?;
            }
        } else if segment.is_hole() {
            return Ok(());
        } else {
            segment.each_chunk(fs, &mut buffer, &mut |offset, chunk| {
                progress(offset);
                Ok(platform::write_all_at(file, offset, chunk)?)
            })?;
        }
        end = segment.offset + segment.length;
        Ok(())
    })?;

    write_pieces(&parcel, file, &mut buffer)?;
    while unpacking.oldest()?.transpose()?.is_some() {}
    Ok(end)
}

/// Sends a file's bytes in order, holes as zeros, to a device or pipe that the user named.
pub fn stream(fs: &dyn FileSystem, inode: &Inode, path: &Path) -> Result<()> {
    let cancel = &fs.volume().environment().cancel;
    let sink = waiting::open(path, true, cancel)?;
    let mut buffer = Vec::new();

    content::segments(fs, inode, 0..inode.size, &mut |segment| {
        segment.each_chunk(fs, &mut buffer, &mut |_, chunk| {
            let written = waiting::write_all(&sink, chunk, cancel);
            // A write that was cancelled fails too, and must be reported as cancelled.
            cancel.check()?;
            Ok(written?)
        })
    })
}
