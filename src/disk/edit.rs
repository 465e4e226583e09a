//! A change to a whole disk, such as a new partition or a new size, and the way back from it.
//!
//! The change is first made in an [`Overlay`]. Landing it takes three steps:
//!
//! 1. Bytes go straight to the places that the old disk does not need. A crash does no harm there.
//! 2. All the others, and the new size, go out as one batch.
//! 3. What was overwritten or cut off is kept, as an overlay that describes the old disk.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use rangemap::RangeSet;

use super::overlay::{Move, Overlay};
use crate::base::device::{Batch, Device, DirectBatch, Savepoint};
use crate::base::numbers::overlap;
use crate::base::{ByteOffset, Environment, Error, KIB, MIB, Result, is_zero};

/// How much is read and written at a time, and the least that is left out for being unchanged.
const PIECE: u64 = MIB;
const PART: usize = 32 * KIB as usize;
/// So many bytes that nothing needs are kept too, so that a small change is undone exactly.
const SPARE_BYTES: u64 = 16 * MIB;

/// Is told how many bytes have been dealt with, and of how many.
type Progress<'a> = &'a mut dyn FnMut(u64, u64);

/// The disk as it was before an edit, laid over the disk as it is.
pub struct Reversal(Rc<Overlay>);

impl Reversal {
    /// The most old bytes that are kept. Those that were only moved do not count.
    pub const MOST_BYTES: u64 = 256 * MIB;

    /// Makes the disk as it was, all at once or not at all.
    pub fn land(&self, environment: &Arc<Environment>, progress: Progress) -> Result<()> {
        DiskEdit::land_whole(self.0.clone(), environment, progress)
    }
}

/// A change that is being made. As a device, it is the disk with the change so far.
pub struct DiskEdit {
    pub new: Rc<Overlay>,
    environment: Arc<Environment>,
    old_size: u64,
    /// The bytes that the old disk, or one before it, cannot do without.
    needed: RefCell<RangeSet<u64>>,
    /// The old disk, unless too much has been overwritten.
    old: RefCell<Option<Overlay>>,
    kept_bytes: Cell<u64>,
    spare_bytes: Cell<u64>,
    /// Set once bytes may go to the disk before the edit lands.
    streaming: Cell<Option<Savepoint>>,
    is_streaming: Cell<bool>,
}

impl DiskEdit {
    pub fn new(disk: Rc<dyn Device>, environment: &Arc<Environment>) -> DiskEdit {
        DiskEdit::over(Rc::new(Overlay::new(disk, environment)), environment)
    }

    /// Puts changes on the disk that they lie over, as one batch and with no way back.
    pub fn land_whole(
        changes: Rc<Overlay>,
        environment: &Arc<Environment>,
        progress: Progress,
    ) -> Result<()> {
        let edit = DiskEdit::over(changes, environment);
        edit.need(0..u64::MAX);
        edit.old.take();
        edit.land(progress).map(drop)
    }

    fn over(new: Rc<Overlay>, environment: &Arc<Environment>) -> DiskEdit {
        DiskEdit {
            environment: environment.clone(),
            old_size: new.below().size(),
            needed: RefCell::default(),
            old: RefCell::new(Some(Overlay::new(new.below().clone(), environment))),
            kept_bytes: Cell::new(0),
            spare_bytes: Cell::new(0),
            streaming: Cell::new(None),
            is_streaming: Cell::new(false),
            new,
        }
    }

    fn disk(&self) -> &dyn Device {
        &**self.new.below()
    }

    /// Says that the old disk needs these bytes as they are.
    pub fn need(&self, bytes: Range<u64>) {
        if !bytes.is_empty() {
            self.needed.borrow_mut().insert(bytes);
        }
    }

    /// The bytes that must stay as they are, or else be put back, if this edit is to be undone.
    /// Those that it has moved can be had from their new place.
    pub fn still_needed(&self) -> RangeSet<u64> {
        let mut needed = self.needed.borrow().clone();
        for Move { to, from } in self.new.moves() {
            needed.remove(from..from + (to.end - to.start));
        }
        needed
    }

    /// Lets writes to bytes that are not needed go to the disk at once, to save holding them.
    pub fn start_streaming(&self) {
        if !self.is_streaming.replace(true) {
            self.streaming.set(Some(self.disk().savepoint()));
        }
    }

    /// The parts of `bytes` that can be written without the journal.
    fn unneeded(&self, bytes: &Range<u64>) -> Vec<Range<u64>> {
        let present = overlap(bytes, &(0..self.old_size));
        if present.is_empty() { Vec::new() } else { self.needed.borrow().gaps(&present).collect() }
    }

    /// The old disk's bytes, with zeros past its end.
    fn read_old(&self, at: u64, buffer: &mut Vec<u8>, length: usize) -> Result<()> {
        let present = self.old_size.saturating_sub(at).min(length as u64);
        buffer.clear();
        buffer.resize(length, 0);
        if self.disk().known_zeros(ByteOffset(at), present) < present {
            self.disk().read(ByteOffset(at), &mut buffer[..present as usize])?;
        }
        Ok(())
    }

    /// How many of the bytes from `at` on are known to be zeros in the old disk.
    fn old_zeros(&self, at: u64, length: u64) -> u64 {
        match self.old_size.saturating_sub(at) {
            0 => length,
            present => self.disk().known_zeros(ByteOffset(at), length.min(present)),
        }
    }

    /// Keeps old bytes for the way back, unless they are kept already.
    fn keep(&self, at: u64, bytes: &[u8]) -> Result<()> {
        let mut old = self.old.borrow_mut();
        let Some(overlay) = &*old else { return Ok(()) };

        let present = self.old_size.saturating_sub(at).min(bytes.len() as u64);
        for part in overlay.unchanged(at..at + present) {
            let bytes = &bytes[(part.start - at) as usize..(part.end - at) as usize];
            overlay.write_unreferenced(ByteOffset(part.start), bytes)?;
            if !is_zero(bytes) {
                self.kept_bytes.update(|kept| kept + bytes.len() as u64);
            }
        }
        old.take_if(|_| self.kept_bytes.get() > Reversal::MOST_BYTES + SPARE_BYTES);
        Ok(())
    }

    /// Whether there is still room to keep so many bytes that nothing needs.
    fn may_spare(&self, length: u64) -> bool {
        self.spare_bytes.update(|spent| spent.saturating_add(length));
        self.spare_bytes.get() <= SPARE_BYTES
    }

    /// Writes where nothing needs the old bytes.
    fn write_at_once(&self, at: u64, bytes: &[u8]) -> Result<()> {
        if self.may_spare(bytes.len() as u64) {
            let mut old = Vec::new();
            self.read_old(at, &mut old, bytes.len())?;
            self.keep(at, &old)?;
        }
        self.disk().write_unreferenced(ByteOffset(at), bytes)
    }

    /// Hands `write` the new bytes of a range, without those that are zeros before and after.
    /// With `compares`, or where they are zeros, it gets only the parts that differ, and the old
    /// bytes of those.
    fn each_change(
        &self,
        bytes: Range<u64>,
        compares: bool,
        write: &mut impl FnMut(u64, &[u8], &[u8]) -> Result<()>,
    ) -> Result<()> {
        let (mut new, mut old) = (Vec::new(), Vec::new());
        let mut at = bytes.start;
        while at < bytes.end {
            self.environment.cancel.check()?;
            let zeros = self.new.known_zeros(ByteOffset(at), bytes.end - at);
            let blank = if zeros > 0 { self.old_zeros(at, zeros) } else { 0 };
            if blank > 0 {
                at += blank;
                continue;
            }

            new.resize(PIECE.min(bytes.end - at) as usize, 0);
            self.new.read(ByteOffset(at), &mut new)?;
            if compares || new.chunks(PART).any(is_zero) {
                self.read_old(at, &mut old, new.len())?;
                for part in differing_parts(&new, &old) {
                    write(at + part.start as u64, &new[part.clone()], &old[part])?;
                }
            } else {
                write(at, &new, &[])?;
            }
            at += new.len() as u64;
        }
        Ok(())
    }

    /// Keeps what a smaller disk loses.
    fn keep_tail(&self) -> Result<()> {
        let tail = self.new.size().min(self.old_size)..self.old_size;
        let mut buffer = Vec::new();
        let mut keep_range = |bytes: Range<u64>, is_needed: bool| -> Result<()> {
            let mut at = bytes.start + self.old_zeros(bytes.start, bytes.end - bytes.start);
            while at < bytes.end && self.old.borrow().is_some() {
                self.environment.cancel.check()?;
                let length = PIECE.min(bytes.end - at);
                if !is_needed && !self.may_spare(length) {
                    break;
                }
                self.read_old(at, &mut buffer, length as usize)?;
                self.keep(at, &buffer)?;
                at += length;
                at += self.old_zeros(at, bytes.end - at);
            }
            Ok(())
        };

        if tail.is_empty() {
            return Ok(());
        }
        for needed in self.still_needed().overlapping(&tail) {
            keep_range(overlap(needed, &tail), true)?;
        }
        self.unneeded(&tail).into_iter().try_for_each(|bytes| keep_range(bytes, false))
    }

    /// Puts the change on the disk, all of it or none. Returns the way back, if there is one.
    pub fn land(&self, progress: Progress) -> Result<Option<Reversal>> {
        self.start_streaming();
        let outcome = self.write_all(progress);
        if matches!(outcome, Ok(()) | Err(Error::HalfWritten(_))) {
            self.streaming.take();
        }
        outcome?;
        Ok(self.old.take().map(|old| Reversal(Rc::new(old))))
    }

    fn write_all(&self, progress: Progress) -> Result<()> {
        if let Some(old) = &*self.old.borrow() {
            for Move { to, from } in self.new.moves() {
                old.copy(Move { to: from..from + (to.end - to.start), from: to.start });
            }
        }
        self.keep_tail()?;

        let changed = RangeSet::from_iter(self.new.changed());
        let total = changed.iter().map(|bytes| bytes.end - bytes.start).sum();
        let mut done = 0;
        let mut advance = |length: usize| {
            done += length as u64;
            progress(done, total);
        };

        let mut journalled = changed.clone();
        for bytes in changed.iter().flat_map(|bytes| self.unneeded(bytes)) {
            journalled.remove(bytes.clone());
            self.each_change(bytes, false, &mut |at, new, _| {
                advance(new.len());
                self.write_at_once(at, new)
            })?;
        }

        let mut batch = self.disk().begin_batch()?;
        if self.new.size() != self.old_size {
            batch.set_size(self.new.size())?;
        }
        for bytes in journalled {
            self.each_change(bytes, true, &mut |at, new, old| {
                advance(new.len());
                self.keep(at, old)?;
                batch.write(ByteOffset(at), new)
            })?;
        }
        batch.commit()
    }
}

/// The runs of parts in which two pieces of one length differ.
fn differing_parts(new: &[u8], old: &[u8]) -> Vec<Range<usize>> {
    let mut runs: Vec<Range<usize>> = Vec::new();
    for start in (0..new.len()).step_by(PART) {
        let part = start..new.len().min(start + PART);
        if new[part.clone()] != old[part.clone()] {
            match runs.last_mut() {
                Some(last) if last.end == start => last.end = part.end,
                _ => runs.push(part),
            }
        }
    }
    runs
}

impl Drop for DiskEdit {
    /// An edit that has not landed gives the host back the space that it has taken.
    fn drop(&mut self) {
        if let Some(savepoint) = self.streaming.take() {
            self.disk().restore(savepoint);
        }
    }
}

impl Device for DiskEdit {
    fn size(&self) -> u64 {
        self.new.size()
    }

    fn read(&self, offset: ByteOffset, buffer: &mut [u8]) -> Result<()> {
        self.new.read(offset, buffer)
    }

    fn known_zeros(&self, offset: ByteOffset, length: u64) -> u64 {
        self.new.known_zeros(offset, length)
    }

    /// The caller's idea of what is unreferenced is not trusted: `needed` decides.
    fn write_unreferenced(&self, offset: ByteOffset, bytes: &[u8]) -> Result<()> {
        let range = offset.0..offset.0 + bytes.len() as u64;
        if !self.is_streaming.get() || self.unneeded(&range).first() != Some(&range) {
            return self.new.write_unreferenced(offset, bytes);
        }

        // Landing looks at what zeros replace, so that a hole stays a hole.
        let is_blank = |part: &[u8]| part.len() == PART && is_zero(part);
        let mut at = offset.0;
        let parts: Vec<bool> = bytes.chunks(PART).map(is_blank).collect();
        for alike in parts.chunk_by(|a, b| a == b) {
            let end = range.end.min(at + (alike.len() * PART) as u64);
            if alike[0] {
                self.new.zero(at..end);
            } else {
                self.new.forget(at..end);
                self.write_at_once(
                    at,
                    &bytes[(at - offset.0) as usize..(end - offset.0) as usize],
                )?;
            }
            at = end;
        }
        Ok(())
    }

    fn begin_batch(&self) -> Result<Box<dyn Batch + '_>> {
        Ok(Box::new(DirectBatch(self)))
    }
}
