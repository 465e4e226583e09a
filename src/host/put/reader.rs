//! Reading the host's files for `put`.
//!
//! Their bytes are gathered in batches, so that many small files pass between threads at once.
//! A batch that has been written to the image goes back to be filled again.

use std::fs::File;
use std::ops::Range;
use std::sync::mpsc;
use std::{mem, thread};

use super::faults::Fault;
use super::source::PendingFile;
use crate::base::{About, Cancel, Error, InodeNo, Result};
use crate::host::platform;

const BATCH_BYTES: usize = 512 * 1024;
/// A file is split only at multiples of the largest block size, so that blocks are written whole.
const SPLIT: usize = 64 * 1024;
const BATCHES_AHEAD: usize = 16;

/// Takes an inode, an offset in it, and the bytes that belong there.
type Consumer<'a> = &'a mut dyn FnMut(InodeNo, u64, &[u8]) -> Result<()>;

/// Takes a full batch, and gives an empty one for it.
type Exchange<'a> = &'a mut dyn FnMut(Batch) -> Result<Batch>;

/// Reads the files in order, taking turns with `consume`.
pub fn read_on_this_thread(
    files: &[PendingFile],
    cancel: &Cancel,
    consume: Consumer,
) -> Result<()> {
    read_in_batches(files, cancel, &mut |mut batch| {
        batch.empty_into(consume)?;
        Ok(batch)
    })
}

/// Reads the files in order, a few batches ahead of `consume`, which runs on this thread.
pub fn read_on_another_thread(
    files: &[PendingFile],
    cancel: &Cancel,
    consume: Consumer,
) -> Result<()> {
    thread::scope(|scope| {
        let (send_full, full_batches) = mpsc::sync_channel(BATCHES_AHEAD);
        let (send_empty, empty_batches) = mpsc::channel();
        let reader = thread::Builder::new().spawn_scoped(scope, move || {
            read_in_batches(files, cancel, &mut |batch| {
                // If nobody is listening, the command has failed, and this thread only has to end.
                send_full.send(batch).map_err(|_| Error::Interrupted)?;
                Ok(empty_batches.try_recv().unwrap_or_default())
            })
        })?;

        for mut batch in full_batches {
            batch.empty_into(consume)?;
            // The reader may have finished, and need no more.
            let _ = send_empty.send(batch);
        }
        reader.join().map_err(|_| Fault::ReaderFailed)?
    })
}

fn read_in_batches(files: &[PendingFile], cancel: &Cancel, exchange: Exchange) -> Result<()> {
    let mut reader = Reader { batch: Batch::default(), exchange, cancel };
    for pending in files {
        let file = File::open(&pending.path).about(&pending.path)?;
        for range in pending.ranges() {
            reader.read_range(pending, &file, range)?;
        }
        pending.check_unchanged(&file).about(&pending.path)?;
    }
    reader.hand_over()
}

/// Fills one batch after another.
struct Reader<'a> {
    batch: Batch,
    exchange: Exchange<'a>,
    cancel: &'a Cancel,
}

impl Reader<'_> {
    fn read_range(&mut self, pending: &PendingFile, file: &File, range: Range<u64>) -> Result<()> {
        // Some files, like those in /proc, have more than their size says.
        let limit = if pending.is_sparse() { range.end } else { u64::MAX };
        let mut offset = range.start;

        while offset < limit {
            if self.batch.room() == 0 {
                self.hand_over()?;
            }
            let remaining = usize::try_from(limit - offset).unwrap_or(usize::MAX);
            let wanted = self.batch.room().min(remaining);

            let count = self.batch.read(pending, file, offset, wanted)?;
            offset += count as u64;
            self.cancel.check()?;

            // A short read that stops at the expected end saves asking the host once more.
            let is_at_end = count == 0 || (count < wanted && offset == range.end);
            if is_at_end {
                break;
            }
        }
        Ok(())
    }

    fn hand_over(&mut self) -> Result<()> {
        self.batch = (self.exchange)(mem::take(&mut self.batch))?;
        Ok(())
    }
}

/// Bytes of one or more files, on their way to the image.
#[derive(Default)]
struct Batch {
    /// The buffer, which is allocated when it is first needed.
    bytes: Vec<u8>,
    used: usize,
    parts: Vec<Part>,
}

/// Says where some of a batch's bytes belong.
struct Part {
    copy: InodeNo,
    /// Where the bytes start in the file.
    offset: u64,
    in_batch: Range<usize>,
}

impl Batch {
    /// How many more bytes the batch can take, rounded down to a multiple of [`SPLIT`].
    fn room(&self) -> usize {
        (BATCH_BYTES - self.used) / SPLIT * SPLIT
    }

    /// Adds what one read of the file gives, and returns how many bytes that was.
    fn read(
        &mut self,
        pending: &PendingFile,
        file: &File,
        offset: u64,
        wanted: usize,
    ) -> Result<usize> {
        if self.bytes.is_empty() {
            self.bytes = vec![0; BATCH_BYTES];
        }
        let start = self.used;
        let space = &mut self.bytes[start..start + wanted];
        let count = platform::read_at(file, offset, space).about(&pending.path)?;

        self.used += count;
        self.parts.push(Part { copy: pending.copy, offset, in_batch: start..self.used });
        Ok(count)
    }

    /// Gives each part to `consume`, which leaves the batch ready to be filled again.
    fn empty_into(&mut self, consume: Consumer) -> Result<()> {
        self.used = 0;
        for part in self.parts.drain(..) {
            consume(part.copy, part.offset, &self.bytes[part.in_batch])?;
        }
        Ok(())
    }
}
