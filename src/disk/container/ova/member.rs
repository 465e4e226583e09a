//! A file inside a tar archive, as a device.

use std::rc::Rc;
use std::sync::Arc;

use crate::base::device::{Device, DeviceFault, FileRange, Location};
use crate::base::host_file::SharedFile;
use crate::base::record::Record;
use crate::base::{ByteOffset, Line, Notes, Result, tar, text};

pub struct Member {
    archive: Rc<dyn Device>,
    pub name: Vec<u8>,
    /// `tar --sparse` left its holes out, so its bytes are not at their own offsets.
    pub(super) lacks_holes: bool,
    header_at: u64,
    /// One, unless the file was cut into chunks.
    pieces: Vec<Piece>,
}

struct Piece {
    in_member: u64,
    in_archive: u64,
    length: u64,
}

impl Member {
    pub(super) fn new(archive: Rc<dyn Device>, name: Vec<u8>, header_at: u64) -> Member {
        Member { archive, name, lacks_holes: false, header_at, pieces: Vec::new() }
    }

    /// Lengthens it by these bytes of the archive.
    pub(super) fn add_piece(&mut self, in_archive: u64, length: u64) {
        self.pieces.push(Piece { in_member: self.size(), in_archive, length });
    }

    /// Whether this chunk of the file `name` is its next piece.
    pub(super) fn goes_on_in(&self, name: &[u8], chunk: Option<usize>) -> bool {
        self.name == name && chunk == Some(self.pieces.len())
    }

    /// Its tar header, field by field.
    pub fn header(&self) -> Result<Record> {
        let bytes = self.archive.read_up_to(ByteOffset(self.header_at), tar::BLOCK)?;
        let fields = &bytes[..bytes.len().min(tar::field::MAGIC.end())];
        Ok(Record::new("tar header", fields, tar::field::FIELDS).at_byte(self.header_at))
    }

    /// Where a byte is in the archive, and how many of the next `length` follow it there.
    fn translate(&self, offset: ByteOffset, length: u64) -> Result<(ByteOffset, u64)> {
        let size = self.size();
        ensure!(offset.0 < size, DeviceFault::FileEnds { length: size, needed: offset + length });
        let index = self.pieces.partition_point(|piece| piece.in_member <= offset.0) - 1;
        let piece = &self.pieces[index];
        let within = offset.0 - piece.in_member;
        Ok((ByteOffset(piece.in_archive + within), length.min(piece.length - within)))
    }
}

impl Device for Member {
    fn size(&self) -> u64 {
        self.pieces.last().map_or(0, |last| last.in_member + last.length)
    }

    fn read(&self, mut offset: ByteOffset, mut buffer: &mut [u8]) -> Result<()> {
        while !buffer.is_empty() {
            let (at, length) = self.translate(offset, buffer.len() as u64)?;
            let (part, rest) = buffer.split_at_mut(length as usize);
            self.archive.read(at, part)?;
            offset = offset + length;
            buffer = rest;
        }
        Ok(())
    }

    fn known_zeros(&self, offset: ByteOffset, length: u64) -> u64 {
        self.translate(offset, length)
            .map_or(0, |(at, length)| self.archive.known_zeros(at, length))
    }

    fn locate(&self, offset: ByteOffset, notes: &mut Notes) -> Result<Location> {
        let (at, _) = self.translate(offset, 1)?;
        let before = at.0 - offset.0;
        notes.say(|| {
            let name = text::quoted(&self.name);
            format!("that file is {name} in a tar archive, after {before} other bytes")
        });
        notes.work_out(|| Line::equation(format!("archive byte = {before} + {offset}"), at));
        self.archive.locate(at, notes)
    }

    fn file_range(&self, offset: ByteOffset, length: u64) -> Option<FileRange> {
        let (at, length) = self.translate(offset, length).ok()?;
        self.archive.file_range(at, length)
    }

    fn shared_file(&self) -> Option<Arc<dyn SharedFile>> {
        self.archive.shared_file()
    }
}
