//! The three ways in which a file's bytes leave the image: as pieces for another thread to copy,
//! straight into a host file, or as a stream.

use std::fs::File;
use std::mem;
use std::path::Path;

use crate::base::{InOrder, Result};
use crate::fs::{FileSystem, Inode, content};
use crate::host::pieces::{LARGEST_IN_PIECES, Piece};
use crate::host::{platform, waiting};

/// Copies pieces into a host file, and returns where the last one ended.
pub fn write_pieces(pieces: &[Piece], file: &File, buffer: &mut Vec<u8>) -> Result<u64> {
    let mut end = 0;
    for piece in pieces {
        let bytes = piece.bytes(buffer)?;
        platform::write_all_at(file, piece.offset, bytes)?;
        end = piece.offset + bytes.len() as u64;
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
