//! The three ways in which a file's bytes leave the image: as pieces for another thread to copy,
//! straight into a host file, or as a stream.

use std::fs::File;
use std::io;
use std::path::Path;

use crate::base::{MIB, Result};
use crate::disk::FileRange;
use crate::fs::{FileSystem, Inode, content};
use crate::host::{platform, waiting};

/// Larger files are written by the walking thread, which can show their progress.
const LARGEST_IN_PIECES: u64 = MIB;

/// A part of a file that any thread can copy, straight from one of the image's host files.
pub struct Piece {
    /// Where the piece starts in the file that is being copied.
    offset: u64,
    stored: FileRange,
}

/// A small file as pieces. It has none if some of its bytes are compressed, or only in memory.
pub fn as_pieces(fs: &dyn FileSystem, inode: &Inode) -> Result<Option<Vec<Piece>>> {
    if inode.size > LARGEST_IN_PIECES {
        return Ok(None);
    }
    let mut pieces = Vec::new();
    let mut is_plain = true;

    content::segments(fs, inode, 0..inode.size, &mut |segment| {
        let Some(start) = segment.stored else { return Ok(()) };
        let mut done = 0;
        while is_plain && done < segment.length {
            let Some(stored) = fs.volume().file_range(start + done, segment.length - done) else {
                is_plain = false;
                break;
            };
            let offset = segment.offset + done;
            done += stored.length;
            pieces.push(Piece { offset, stored });
        }
        Ok(())
    })?;

    if is_plain { Ok(Some(pieces)) } else { Ok(None) }
}

/// Copies pieces into a host file, and returns where the last one ended.
pub fn write_pieces(pieces: &[Piece], file: &File, buffer: &mut Vec<u8>) -> Result<u64> {
    let mut end = 0;
    for Piece { offset, stored } in pieces {
        let length = usize::try_from(stored.length).map_err(io::Error::other)?;
        if buffer.len() < length {
            buffer.resize(length, 0);
        }

        let bytes = &mut buffer[..length];
        stored.file.read_at(stored.offset, bytes)?;
        platform::write_all_at(file, *offset, bytes)?;
        end = offset + stored.length;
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
    let mut buffer = Vec::new();
    let mut end = 0;

    content::segments(fs, inode, 0..inode.size, &mut |segment| {
        if segment.stored.is_some() {
            segment.each_chunk(fs, &mut buffer, &mut |offset, chunk| {
                progress(offset);
                Ok(platform::write_all_at(file, offset, chunk)?)
            })?;
            end = segment.offset + segment.length;
        }
        Ok(())
    })?;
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
