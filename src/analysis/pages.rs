//! Splitting bytes into the pages of a hex dump, with long stretches of zeros folded away.

use std::mem;
use std::ops::Range;

use crate::base::{ByteOffset, Cancel, KIB, Result, Sink, Subject, is_zero};
use crate::disk::Device;
use crate::fs::{Inode, Inspect, content};

/// The size of a page. Pages start at multiples of it, wherever the dump starts.
pub const PAGE: u64 = 256;
const ZERO_PAGE: [u8; PAGE as usize] = [0; PAGE as usize];

/// How much of a device is read at once.
const CHUNK: u64 = 64 * KIB;

/// Whether a report sums up its long, dull stretches.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Folding {
    On,
    Off,
}

/// One piece of a dump.
#[derive(Debug, PartialEq, Eq)]
pub enum Piece {
    /// Bytes that lie within one page. Only the first and last of a dump may not fill theirs.
    Page { offset: u64, bytes: Vec<u8> },
    /// Two or more whole pages of zeros.
    Zeros(Range<u64>),
}

/// Gets each piece of a dump, in order.
pub type PieceVisitor<'a> = &'a mut dyn FnMut(Piece) -> Result<()>;

/// Dumps bytes that are in memory, the first of which is at `offset`.
pub fn of_bytes(offset: u64, bytes: &[u8], folding: Folding, visit: PieceVisitor) -> Result<()> {
    let mut pager = Pager::new(offset, folding, visit);
    pager.push(bytes)?;
    pager.finish()
}

/// Dumps these bytes of a file, as far as it reaches. What comes before any damage is still sent,
/// and the damage is then an error about `name`.
pub fn of_file(
    fs: &dyn Inspect,
    inode: &Inode,
    name: Subject,
    bytes: Range<u64>,
    folding: Folding,
    sink: &mut dyn Sink<Piece>,
) -> Result<()> {
    let mut send = |piece| sink.send(piece);
    let mut pager = Pager::new(bytes.start, folding, &mut send);

    let mut buffer = Vec::new();
    let outcome = content::segments(fs, inode, bytes, &mut |segment| {
        if segment.is_hole() {
            return pager.push_zeros(segment.length);
        }
        segment.each_chunk(fs, &mut buffer, &mut |_, chunk| pager.push(chunk))
    });

    pager.finish()?;
    outcome.map_err(|error| error.about(name))
}

/// Dumps `length` bytes of a device, as far as it reaches, without reading what is known to be
/// zeros.
pub fn of_device(
    device: &dyn Device,
    start: ByteOffset,
    length: u64,
    folding: Folding,
    cancel: &Cancel,
    sink: &mut dyn Sink<Piece>,
) -> Result<()> {
    let mut send = |piece| sink.send(piece);
    let mut pager = Pager::new(start.0, folding, &mut send);

    let end = (start + length).min(ByteOffset(device.size()));
    let mut at = start;
    let mut buffer = vec![0; CHUNK as usize];
    while at < end {
        cancel.check()?;
        let zeros = device.known_zeros(at, end - at);
        pager.push_zeros(zeros)?;
        at = at + zeros;

        let wanted = (end - at).min(CHUNK);
        let chunk = &mut buffer[..wanted as usize];
        device.read(at, chunk)?;
        pager.push(chunk)?;
        at = at + wanted;
    }
    pager.finish()
}

/// Takes bytes in order, in parts of any size, and gives out pieces.
struct Pager<'a> {
    /// The page that is being filled, and the offset of its first byte.
    page: Vec<u8>,
    offset: u64,
    /// How many bytes just before `offset` are whole pages of zeros that are being held back.
    zeros: u64,
    folding: Folding,
    visit: PieceVisitor<'a>,
}

impl<'a> Pager<'a> {
    fn new(offset: u64, folding: Folding, visit: PieceVisitor<'a>) -> Pager<'a> {
        Pager { page: Vec::new(), offset, zeros: 0, folding, visit }
    }

    /// How many more bytes the page takes.
    fn room(&self) -> u64 {
        PAGE - self.offset % PAGE - self.page.len() as u64
    }

    fn push(&mut self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            let (part, rest) = bytes.split_at(bytes.len().min(self.room() as usize));
            self.page.extend_from_slice(part);
            if self.room() == 0 {
                self.turn_page()?;
            }
            bytes = rest;
        }
        Ok(())
    }

    /// Takes a hole. With folding, one of any size costs no more than a page or two.
    fn push_zeros(&mut self, mut length: u64) -> Result<()> {
        while length > 0 {
            let part = length.min(self.room());
            if part == PAGE && self.folding == Folding::On {
                let whole_pages = length - length % PAGE;
                self.zeros += whole_pages;
                self.offset += whole_pages;
                length -= whole_pages;
            } else {
                self.push(&ZERO_PAGE[..part as usize])?;
                length -= part;
            }
        }
        Ok(())
    }

    /// Gives out whatever is still held back.
    fn finish(mut self) -> Result<()> {
        if !self.page.is_empty() {
            self.turn_page()?;
        }
        self.release_zeros()
    }

    /// Gives out the page, or holds it back if it is all zeros, and starts the next.
    fn turn_page(&mut self) -> Result<()> {
        let length = self.page.len() as u64;
        if self.folding == Folding::On && length == PAGE && is_zero(&self.page) {
            self.zeros += PAGE;
            self.page.clear();
        } else {
            let bytes = mem::take(&mut self.page);
            self.release_zeros()?;
            (self.visit)(Piece::Page { offset: self.offset, bytes })?;
        }
        self.offset += length;
        Ok(())
    }

    /// Gives out the zeros that were held back. A single page is not worth folding.
    fn release_zeros(&mut self) -> Result<()> {
        let length = mem::take(&mut self.zeros);
        let start = self.offset - length;
        match length {
            0 => Ok(()),
            PAGE => (self.visit)(Piece::Page { offset: start, bytes: ZERO_PAGE.to_vec() }),
            _ => (self.visit)(Piece::Zeros(start..self.offset)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The pieces that a pager gives out when `feed` fills it.
    fn pieces(
        offset: u64,
        folding: Folding,
        feed: impl FnOnce(&mut Pager) -> Result<()>,
    ) -> Vec<Piece> {
        let mut pieces = Vec::new();
        let mut keep = |piece| {
            pieces.push(piece);
            Ok(())
        };
        let mut pager = Pager::new(offset, folding, &mut keep);
        feed(&mut pager).unwrap();
        pager.finish().unwrap();
        pieces
    }

    fn page(offset: u64, byte: u8, length: usize) -> Piece {
        Piece::Page { offset, bytes: vec![byte; length] }
    }

    #[test]
    fn pages_start_at_multiples_of_their_size() {
        let found = pieces(250, Folding::On, |pager| pager.push(&[7; 300]));
        assert_eq!(found, [page(250, 7, 6), page(256, 7, 256), page(512, 7, 38)]);
    }

    #[test]
    fn only_two_or_more_whole_pages_of_zeros_fold() {
        let zeros = |folding, length| pieces(0, folding, |pager| pager.push(&vec![0; length]));
        assert_eq!(zeros(Folding::On, 511), [page(0, 0, 256), page(256, 0, 255)]);
        assert_eq!(zeros(Folding::On, 513), [Piece::Zeros(0..512), page(512, 0, 1)]);
        assert_eq!(zeros(Folding::Off, 512), [page(0, 0, 256), page(256, 0, 256)]);
    }

    #[test]
    fn a_huge_hole_joins_the_stored_zeros_beside_it() {
        let end = 1 << 50;
        let found = pieces(0, Folding::On, |pager| {
            pager.push(&[0; 300])?;
            pager.push_zeros(end - 300)?;
            pager.push(&[1])
        });
        assert_eq!(found, [Piece::Zeros(0..end), page(end, 1, 1)]);
    }
}
