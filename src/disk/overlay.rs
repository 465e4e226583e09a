//! A disk as it would be after some changes, which are kept beside it.
//!
//! The changes are a table of pieces. A piece says where some bytes now come from, so zeroing or
//! moving a gigabyte costs one entry.

use std::cell::{Cell, OnceCell, RefCell};
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use rangemap::RangeMap;

use super::memory::Memory;
use crate::base::device::{Batch, Device, DeviceFault, DirectBatch, Location};
use crate::base::numbers::overlap;
use crate::base::{ByteOffset, Environment, MIB, Notes, Result, TemporaryFile, is_zero};

/// Written bytes beyond this many go to a temporary file.
const MEMORY: u64 = 2 * MIB;

/// Where a piece's bytes are: at their own offset plus `shift`. So neighbours with equal sources
/// are one piece, and a piece can be split with no arithmetic.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Source {
    Zeros,
    Below { shift: u64 },
    InMemory { shift: u64 },
    InFile { shift: u64 },
}

/// Bytes that have been moved: where they now are, and where they came from.
pub struct Move {
    pub to: Range<u64>,
    pub from: u64,
}

/// The device `below`, with changes that it never sees.
pub struct Overlay {
    below: Rc<dyn Device>,
    environment: Arc<Environment>,
    size: Cell<u64>,
    pieces: RefCell<RangeMap<u64, Source>>,
    memory: RefCell<Vec<u8>>,
    file: OnceCell<Arc<dyn TemporaryFile>>,
    file_length: Cell<u64>,
}

impl Overlay {
    pub fn new(below: Rc<dyn Device>, environment: &Arc<Environment>) -> Overlay {
        Overlay {
            size: Cell::new(below.size()),
            below,
            environment: environment.clone(),
            pieces: RefCell::default(),
            memory: RefCell::default(),
            file: OnceCell::new(),
            file_length: Cell::new(0),
        }
    }

    /// A disk of `size` zeros, which takes no room until it is written.
    pub fn blank(size: u64, environment: &Arc<Environment>) -> Overlay {
        let overlay = Overlay::new(Rc::new(Memory::new(Vec::new())), environment);
        overlay.size.set(size);
        overlay
    }

    pub fn below(&self) -> &Rc<dyn Device> {
        &self.below
    }

    /// Makes these bytes read as zeros.
    pub fn zero(&self, bytes: Range<u64>) {
        self.put(bytes, Source::Zeros);
    }

    /// Makes the bytes at `to` read as those at `from` of the device below.
    pub fn copy(&self, Move { to, from }: Move) {
        let shift = from.wrapping_sub(to.start);
        self.put(to, Source::Below { shift });
    }

    /// Lets the device below show through again.
    pub fn forget(&self, bytes: Range<u64>) {
        if !bytes.is_empty() {
            self.pieces.borrow_mut().remove(bytes);
        }
    }

    /// The same, for only those of these bytes that read as zeros.
    pub fn forget_zeros(&self, bytes: Range<u64>) {
        let pieces = self.pieces.borrow();
        let zeros = pieces.overlapping(&bytes).filter(|(_, source)| **source == Source::Zeros);
        let zeros: Vec<Range<u64>> = zeros.map(|(piece, _)| overlap(piece, &bytes)).collect();
        drop(pieces);
        zeros.into_iter().for_each(|part| self.forget(part));
    }

    fn put(&self, bytes: Range<u64>, source: Source) {
        if !bytes.is_empty() {
            self.pieces.borrow_mut().insert(bytes, source);
        }
    }

    /// The bytes that have been changed, in order.
    pub fn changed(&self) -> Vec<Range<u64>> {
        let size = self.size();
        let pieces = self.pieces.borrow();
        let inside = pieces.iter().filter(|(bytes, _)| bytes.start < size);
        inside.map(|(bytes, _)| bytes.start..bytes.end.min(size)).collect()
    }

    /// The parts of `bytes` that have not been changed.
    pub fn unchanged(&self, bytes: Range<u64>) -> Vec<Range<u64>> {
        if bytes.is_empty() { Vec::new() } else { self.pieces.borrow().gaps(&bytes).collect() }
    }

    /// The bytes that are still just as they were moved.
    pub fn moves(&self) -> Vec<Move> {
        let mut moves = Vec::new();
        for (bytes, source) in self.pieces.borrow().iter() {
            if let Source::Below { shift } = source {
                moves.push(Move { to: bytes.clone(), from: bytes.start.wrapping_add(*shift) });
            }
        }
        moves
    }

    /// Where the byte at `offset` comes from, and for how many of the next `length` that holds.
    fn piece_at(&self, offset: u64, length: u64) -> (Source, u64) {
        let pieces = self.pieces.borrow();
        let wanted = offset..offset.saturating_add(length);
        let unchanged = match pieces.overlapping(&wanted).next() {
            Some((bytes, source)) if bytes.start <= offset => {
                return (*source, length.min(bytes.end - offset));
            }
            Some((bytes, _)) => bytes.start - offset,
            None => length,
        };

        match self.below.size().saturating_sub(offset) {
            0 => (Source::Zeros, unchanged),
            present => (Source::Below { shift: 0 }, unchanged.min(present)),
        }
    }

    fn file(&self) -> Result<&Arc<dyn TemporaryFile>> {
        if let Some(file) = self.file.get() {
            return Ok(file);
        }
        let new = self.environment.host.temporary_file()?;
        Ok(self.file.get_or_init(|| new))
    }

    /// Keeps bytes that are to appear at `offset`.
    fn keep(&self, offset: u64, bytes: &[u8]) -> Result<Source> {
        if is_zero(bytes) {
            return Ok(Source::Zeros);
        }

        let mut memory = self.memory.borrow_mut();
        if (memory.len() + bytes.len()) as u64 <= MEMORY {
            let shift = (memory.len() as u64).wrapping_sub(offset);
            memory.extend_from_slice(bytes);
            return Ok(Source::InMemory { shift });
        }

        let position = self.file_length.get();
        self.file()?.write_at(position, bytes)?;
        self.file_length.set(position + bytes.len() as u64);
        Ok(Source::InFile { shift: position.wrapping_sub(offset) })
    }

    fn check_inside(&self, offset: ByteOffset, length: usize) -> Result<()> {
        let needed = offset + length as u64;
        ensure!(needed.0 <= self.size(), DeviceFault::FileEnds { length: self.size(), needed });
        Ok(())
    }
}

impl Device for Overlay {
    fn size(&self) -> u64 {
        self.size.get()
    }

    fn read(&self, offset: ByteOffset, mut buffer: &mut [u8]) -> Result<()> {
        self.check_inside(offset, buffer.len())?;

        let mut at = offset.0;
        while !buffer.is_empty() {
            let (source, length) = self.piece_at(at, buffer.len() as u64);
            let (part, rest) = buffer.split_at_mut(length as usize);
            match source {
                Source::Zeros => part.fill(0),
                Source::Below { shift } => {
                    self.below.read(ByteOffset(at.wrapping_add(shift)), part)?;
                }
                Source::InMemory { shift } => {
                    let start = at.wrapping_add(shift) as usize;
                    part.copy_from_slice(&self.memory.borrow()[start..][..part.len()]);
                }
                Source::InFile { shift } => self.file()?.read_at(at.wrapping_add(shift), part)?,
            }
            at += length;
            buffer = rest;
        }
        Ok(())
    }

    fn known_zeros(&self, offset: ByteOffset, length: u64) -> u64 {
        let length = length.min(self.size().saturating_sub(offset.0));
        let mut zeros = 0;
        while zeros < length {
            let at = offset.0 + zeros;
            let (source, piece) = self.piece_at(at, length - zeros);
            let found = match source {
                Source::Zeros => piece,
                Source::Below { shift } => {
                    self.below.known_zeros(ByteOffset(at.wrapping_add(shift)), piece)
                }
                Source::InMemory { .. } | Source::InFile { .. } => 0,
            };
            zeros += found;
            if found < piece {
                break;
            }
        }
        zeros
    }

    fn left_out(&self) -> Vec<Range<u64>> {
        self.below.left_out()
    }

    fn locate(&self, offset: ByteOffset, notes: &mut Notes) -> Result<Location> {
        match self.piece_at(offset.0, 1).0 {
            Source::Below { shift: 0 } => self.below.locate(offset, notes),
            _ => Ok(Location::Memory),
        }
    }

    fn write_unreferenced(&self, offset: ByteOffset, bytes: &[u8]) -> Result<()> {
        self.check_inside(offset, bytes.len())?;
        self.put(offset.0..offset.0 + bytes.len() as u64, self.keep(offset.0, bytes)?);
        Ok(())
    }

    fn resize(&self, size: u64) -> Result<()> {
        // What is cut off must not come back if the disk grows again.
        self.zero(size..self.size());
        self.size.set(size);
        Ok(())
    }

    fn begin_batch(&self) -> Result<Box<dyn Batch + '_>> {
        Ok(Box::new(DirectBatch(self)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_reads_as_a_plain_copy_with_the_same_changes_would() {
        let mut random = fastrand::Rng::with_seed(1);
        let original: Vec<u8> = (0..4 * MIB).map(|_| random.u8(1..)).collect();
        let overlay =
            Overlay::new(Rc::new(Memory::new(original.clone())), &Environment::for_tests());
        let mut model = original.clone();

        for step in 0..200 {
            let start = random.usize(..model.len());
            let length = random.usize(..=(model.len() - start).min(200_000));
            let bytes = start as u64..(start + length) as u64;
            let part = &mut model[start..start + length];
            match step % 5 {
                0 => {
                    part.fill(0);
                    overlay.zero(bytes);
                }
                1 => {
                    let from = random.usize(..=original.len() - length);
                    part.copy_from_slice(&original[from..from + length]);
                    overlay.copy(Move { to: bytes, from: from as u64 });
                }
                2 => {
                    model.resize(random.usize(3 << 20..5 << 20), 0);
                    overlay.resize(model.len() as u64).unwrap();
                }
                _ => {
                    random.fill(part);
                    overlay.write_unreferenced(ByteOffset(bytes.start), part).unwrap();
                }
            }

            let at = random.usize(..model.len());
            let zeros = overlay.known_zeros(ByteOffset(at as u64), u64::MAX) as usize;
            assert!(is_zero(&model[at..at + zeros]));
        }
        assert!(overlay.file.get().is_some());
        assert!(overlay.read_up_to(ByteOffset(0), u64::MAX).unwrap() == model);
    }
}
