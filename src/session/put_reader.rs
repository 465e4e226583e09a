//! Reading the host's files for `put`, on another thread when there is much to read.

use std::fs::File;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::mpsc;
use std::thread;
use std::time::SystemTime;

use crate::base::{About, Error, KIB, Result, interrupt, platform};

const BATCH_BYTES: usize = 512 * KIB as usize;
/// A file is split only at multiples of the largest block size, so that blocks are written whole.
const SPLIT: usize = 64 * KIB as usize;
const BATCHES_AHEAD: usize = 4;

pub struct Source {
    pub path: PathBuf,
    pub size: u64,
    pub modified: Option<SystemTime>,
    /// For a file with holes, the parts that are not.
    pub data: Option<Vec<Range<u64>>>,
}

impl Source {
    pub fn ranges(&self) -> impl Iterator<Item = Range<u64>> {
        self.data.iter().flatten().cloned().chain(self.data.is_none().then_some(0..self.size))
    }

    /// Fails if the file was written after we first saw it, since the copy could be a mixture.
    fn check_unchanged(&self, file: &File) -> Result<()> {
        let now = file.metadata()?;
        // The files in /proc have no size, and a time that means nothing.
        let is_same =
            now.len() == self.size && (self.size == 0 || now.modified().ok() == self.modified);
        ensure!(is_same, Invalid, "changed while it was being copied");
        Ok(())
    }
}

/// Gets the index of a source, an offset in it, and the bytes there.
type Consumer<'a> = &'a mut dyn FnMut(usize, u64, &[u8]) -> Result<()>;

#[derive(Default)]
struct Batch {
    bytes: Vec<u8>,
    used: usize,
    parts: Vec<(usize, u64, Range<usize>)>,
}

impl Batch {
    fn drain(&mut self, consume: Consumer) -> Result<()> {
        self.used = 0;
        self.parts
            .drain(..)
            .try_for_each(|(index, offset, range)| consume(index, offset, &self.bytes[range]))
    }
}

/// Fills batches, trading each full one for an empty one through `exchange`.
fn produce(sources: &[Source], exchange: &mut dyn FnMut(Batch) -> Result<Batch>) -> Result<()> {
    let mut batch = Batch::default();
    for (index, source) in sources.iter().enumerate() {
        let file = File::open(&source.path).about(&source.path)?;
        for Range { start: mut offset, end } in source.ranges() {
            // Some files, like those in /proc, have more than their size says.
            let limit = if source.data.is_some() { end } else { u64::MAX };
            while offset < limit {
                if BATCH_BYTES - batch.used < SPLIT {
                    batch = exchange(batch)?;
                }
                let room = ((BATCH_BYTES - batch.used) / SPLIT * SPLIT)
                    .min((limit - offset).min(BATCH_BYTES as u64) as usize);
                if batch.bytes.is_empty() {
                    batch.bytes = vec![0; BATCH_BYTES];
                }
                let count =
                    platform::read_at(&file, offset, &mut batch.bytes[batch.used..][..room])
                        .about(&source.path)?;
                batch.parts.push((index, offset, batch.used..batch.used + count));
                batch.used += count;
                offset += count as u64;
                interrupt::check()?;
                if count == 0 || count < room && offset == end {
                    break;
                }
            }
        }
        source.check_unchanged(&file).about(&source.path)?;
    }
    exchange(batch).map(drop)
}

pub fn read_all(sources: &[Source], in_parallel: bool, consume: Consumer) -> Result<()> {
    if !in_parallel {
        return produce(sources, &mut |mut batch| batch.drain(consume).map(|()| batch));
    }
    thread::scope(|scope| {
        let (to_writer, full) = mpsc::sync_channel(BATCHES_AHEAD);
        let (to_reader, empty) = mpsc::channel();
        let reader = thread::Builder::new().spawn_scoped(scope, move || {
            produce(sources, &mut |batch| {
                to_writer.send(batch).map_err(|_| Error::Interrupted)?;
                Ok(empty.try_recv().unwrap_or_default())
            })
        })?;
        for mut batch in full {
            batch.drain(consume)?;
            // The reader may have finished, and need no more.
            let _ = to_reader.send(batch);
        }
        reader.join().unwrap_or_else(|_| bail!(Invalid, "the reading thread failed"))
    })
}
