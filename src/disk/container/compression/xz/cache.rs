//! Unpacking blocks into a temporary file, each at most once, and some of them ahead of the reader.
//!
//! A block goes to its own place in the file piece by piece, so memory holds only a dictionary for
//! each thread. Nothing is read from that place until the block has passed its check.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, BufReader, ErrorKind, Read};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use super::index::Block;
use crate::base::device::FileRange;
use crate::base::{Cancel, Environment, Error, Host, KIB, Result, TemporaryFile};
use crate::disk::container::compression::stream::Unpacker;
use crate::disk::container::compression::{Compression, sparse};

const BUFFER_SIZE: usize = 128 * KIB as usize;

errors! {
    enum Fault {
        Corrupt Damaged { at: u64, first: u64, last: u64 }
            => "the xz block at byte {at} of the file is damaged, so bytes {first} to {last} of \
                the image cannot be read";
        Limit TooMuchMemory { why: Arc<io::Error> } => "{why}";
    }
}

/// The blocks, and how far each has come. All threads share it.
pub struct Cache {
    /// Each with the offset of its first unpacked byte.
    pub blocks: Vec<(u64, Block)>,
    packed: FileRange,
    copy: Arc<dyn TemporaryFile>,
    host: Arc<dyn Host>,
    cancel: Cancel,
    is_closed: AtomicBool,
    state: Mutex<State>,
    /// Signalled when a thread has finished with a block.
    finished: Condvar,
}

/// A block that is neither untouched nor done is being unpacked.
struct State {
    untouched: BTreeSet<usize>,
    done: BTreeMap<usize, Result<()>>,
    /// Reading ahead goes on from this block, until this many are no longer untouched.
    cursor: usize,
    allowance: usize,
    workers: usize,
}

impl Cache {
    pub fn new(
        blocks: Vec<(u64, Block)>,
        packed: FileRange,
        copy: Arc<dyn TemporaryFile>,
        environment: &Environment,
    ) -> Cache {
        let untouched = (0..blocks.len()).collect();
        let state = State { untouched, done: BTreeMap::new(), cursor: 0, allowance: 0, workers: 0 };
        Cache {
            blocks,
            packed,
            copy,
            host: environment.host.clone(),
            cancel: environment.cancel.clone(),
            is_closed: AtomicBool::new(false),
            state: Mutex::new(state),
            finished: Condvar::new(),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether the block is in the temporary file, and has passed its check.
    pub fn has(&self, number: usize) -> bool {
        matches!(self.state().done.get(&number), Some(Ok(())))
    }

    /// Makes that so, by unpacking the block or by waiting for the thread that does.
    pub fn fetch(&self, number: usize) -> Result<()> {
        let mut state = self.state();
        loop {
            if let Some(outcome) = state.done.get(&number) {
                return outcome.clone();
            }
            if state.untouched.remove(&number) {
                drop(state);
                return self.unpack_and_record(number);
            }
            state = self.finished.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
    }

    /// Has other threads unpack the blocks from `cursor` on, until `allowance` are touched in all.
    pub fn read_ahead(self: &Arc<Cache>, cursor: usize, allowance: usize, threads: usize) {
        let mut state = self.state();
        state.cursor = cursor;
        state.allowance = allowance;

        while state.workers < threads && self.next_ahead(&state).is_some() {
            let cache = self.clone();
            if !self.host.spawn(Box::new(move || cache.work())) {
                return;
            }
            state.workers += 1;
        }
    }

    /// Stops the other threads.
    pub fn close(&self) {
        self.is_closed.store(true, Ordering::Relaxed);
    }

    fn next_ahead(&self, state: &State) -> Option<usize> {
        let touched = self.blocks.len() - state.untouched.len();
        let next = state.untouched.range(state.cursor..).next();
        next.copied().filter(|_| touched < state.allowance)
    }

    fn work(&self) {
        let mut state = self.state();
        while let Some(number) = self.next_ahead(&state) {
            state.untouched.remove(&number);
            drop(state);
            // The reader meets any failure for itself, if it ever needs this block.
            let _ = self.unpack_and_record(number);
            state = self.state();
        }
        state.workers -= 1;
    }

    fn unpack_and_record(&self, number: usize) -> Result<()> {
        let outcome = self.unpack(number);

        let mut state = self.state();
        if let Ok(()) | Err(Error::Corrupt(_) | Error::Limit(_)) = outcome {
            state.done.insert(number, outcome.clone());
        } else {
            // Ctrl-C or a full disk is not the block's fault, so it may be tried again.
            state.untouched.insert(number);
            state.allowance = 0;
        }
        self.finished.notify_all();
        outcome
    }

    fn unpack(&self, number: usize) -> Result<()> {
        let (start, block) = self.blocks[number];
        let end = start + block.length;
        let damaged = Fault::Damaged { at: block.offset, first: start, last: end - 1 };

        let (header, trailer) = block.wrapping();
        let mut reader = BlockReader { cache: self, block, done: 0, failure: None };
        let stream = header.chain(&mut reader).chain(&trailer[..]);
        let input = BufReader::with_capacity(BUFFER_SIZE, stream);
        let mut unpacker = Unpacker::new(Compression::Xz, input);

        let mut buffer = vec![0; BUFFER_SIZE];
        let mut offset = start;
        let error = loop {
            self.check_wanted()?;
            let count = match unpacker.read(&mut buffer) {
                Ok(0) if offset == end => return Ok(()),
                Ok(count) => count,
                Err(error) => break error,
            };
            // A block that is longer than it claims must not reach its neighbour's place.
            ensure!(count > 0 && count as u64 <= end - offset, damaged);
            sparse::write(&*self.copy, offset, &buffer[..count])?;
            offset += count as u64;
        };

        drop(unpacker);
        match reader.failure {
            Some(failure) => Err(failure),
            None if error.kind() == ErrorKind::OutOfMemory => {
                bail!(Fault::TooMuchMemory { why: Arc::new(error) })
            }
            None => bail!(damaged),
        }
    }

    fn check_wanted(&self) -> Result<()> {
        ensure!(!self.is_closed.load(Ordering::Relaxed), Error::Interrupted);
        self.cancel.check()
    }
}

/// Reads one block from the host file, for a decoder.
struct BlockReader<'a> {
    cache: &'a Cache,
    block: Block,
    done: u64,
    /// A failure of ours, which the decoder would take for damage.
    failure: Option<Error>,
}

impl Read for BlockReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = (self.block.packed_length() - self.done).min(buffer.len() as u64);
        let part = &mut buffer[..count as usize];
        let packed = &self.cache.packed;
        let offset = packed.offset + self.block.offset + self.done;

        let outcome = self.cache.check_wanted().and_then(|()| packed.file.read_at(offset, part));
        if let Err(failure) = outcome {
            self.failure = Some(failure);
            bail!(ErrorKind::Other);
        }
        self.done += count;
        Ok(part.len())
    }
}
