//! An xz file of many blocks, as a device. A block is unpacked and checked when it is first read.

mod cache;
mod index;

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;

use cache::Cache;

use super::{sparse, thread_count};
use crate::base::device::{Device, DeviceFault, FileRange, Location};
use crate::base::host_file::SharedFile;
use crate::base::{ByteOffset, Environment, KIB, Line, Message, Notes, Result, text};
use crate::disk::temporary::Temporary;

/// Looking up a small file reads less than this, and so unpacks nothing that it does not need.
const READ_AHEAD_AFTER: u64 = 256 * KIB;
/// A block that has shrunk by more than this is mostly zeros, and quick to unpack.
const BLANK_RATIO: u64 = 100;

messages! {
    enum Notice {
        NoIndex { length: u64, end: u64 }
            => "the xz data is truncated or damaged from byte {end} of the file; only the {} \
                before that can be read", text::size(*length);
    }
}

/// The unpacked bytes. They can only be read.
pub struct BlockFile {
    packed: Rc<dyn Device>,
    /// The temporary file that the cache fills.
    copy: Temporary,
    cache: Arc<Cache>,
    /// The blocks that have been read from.
    used: RefCell<BTreeSet<usize>>,
    /// How many bytes have been read since the cache was last asked to read ahead.
    served: Cell<u64>,
    threads: usize,
}

impl BlockFile {
    /// `None` if the file must be unpacked whole.
    pub fn open(
        packed: &Rc<dyn Device>,
        environment: &Environment,
        notices: &mut Vec<Message>,
    ) -> Result<Option<BlockFile>> {
        // Other threads can read only a host file.
        let range = packed.file_range(ByteOffset(0), packed.size());
        let Some(range) = range.filter(|range| range.length == packed.size()) else {
            return Ok(None);
        };

        let cancel = &environment.cancel;
        let mut found = index::read_indexes(&**packed, cancel)?;
        let has_index = found.is_some();
        if !has_index {
            found = index::walk_headers(&**packed, cancel)?;
        }

        let mut blocks = Vec::new();
        let mut length = 0;
        for block in found.into_iter().flatten().filter(|block| block.length > 0) {
            blocks.push((length, block));
            length += block.length;
            sparse::check_length(length)?;
        }
        let [_, .., (_, last)] = blocks[..] else { return Ok(None) };
        if !has_index {
            let end = last.offset + last.packed_length();
            notices.push(Notice::NoIndex { length, end }.into());
        }

        let file = environment.host.temporary_file()?;
        let copy = Temporary::new(file.clone(), length)?;
        let cache = Arc::new(Cache::new(blocks, range, file, environment));
        // Recognising a disk takes a look at its end as well as its start. If the end is nearly
        // blank, a spare core does more good on the second block, where the first files tend to be.
        let is_end_blank = last.packed_length() < last.length / BLANK_RATIO;
        let likely = if is_end_blank { 1 } else { cache.blocks.len() - 1 };
        let threads = thread_count(&*environment.host);
        if threads > 1 {
            cache.read_ahead(likely, 2, 1);
        }

        Ok(Some(BlockFile {
            packed: packed.clone(),
            copy,
            cache,
            used: RefCell::default(),
            served: Cell::new(0),
            threads,
        }))
    }

    /// The number of the block that holds `offset`, and how many of its bytes are left from there.
    fn block_at(&self, offset: ByteOffset) -> (usize, u64) {
        let number = self.cache.blocks.partition_point(|(start, _)| *start <= offset.0) - 1;
        let (start, block) = self.cache.blocks[number];
        (number, (start + block.length).saturating_sub(offset.0))
    }

    /// Gets the block at `offset` into the copy. Returns how many of `length` bytes it holds.
    fn fetch(&self, offset: ByteOffset, length: u64) -> Result<u64> {
        let (number, left) = self.block_at(offset);
        let length = length.min(left);
        let mut used = self.used.borrow_mut();
        used.insert(number);

        // A tree is not read in the disk's order, so read far ahead: a block for each one used.
        self.served.set(self.served.get() + length);
        if self.served.get() >= READ_AHEAD_AFTER {
            self.served.set(0);
            self.cache.read_ahead(number, 2 * used.len() + self.threads, self.threads);
        }

        self.cache.fetch(number)?;
        Ok(length)
    }
}

impl Drop for BlockFile {
    fn drop(&mut self) {
        self.cache.close();
    }
}

impl Device for BlockFile {
    fn size(&self) -> u64 {
        self.copy.size()
    }

    fn read(&self, offset: ByteOffset, buffer: &mut [u8]) -> Result<()> {
        let end = offset + buffer.len() as u64;
        ensure!(end.0 <= self.size(), DeviceFault::FileEnds { length: self.size(), needed: end });

        let mut next = offset;
        while next < end {
            next = next + self.fetch(next, end.0 - next.0)?;
        }
        self.copy.read(offset, buffer)
    }

    /// A hole in the copy means zeros only where a block has been unpacked.
    fn known_zeros(&self, offset: ByteOffset, length: u64) -> u64 {
        let (number, left) = self.block_at(offset);
        if self.cache.has(number) { self.copy.known_zeros(offset, length.min(left)) } else { 0 }
    }

    fn is_whole_file(&self) -> bool {
        true
    }

    fn locate(&self, offset: ByteOffset, notes: &mut Notes) -> Result<Location> {
        let (number, _) = self.block_at(offset);
        let (start, block) = self.cache.blocks[number];
        let (count, at) = (self.cache.blocks.len(), block.offset);

        notes.say(|| format!("xz block {} of {count} starts at byte {at} of the file", number + 1));
        notes.work_out(|| {
            let working = format!("byte of the unpacked block = {offset} - {start}");
            Line::equation(working, offset.0 - start)
        });
        Ok(Location::Compressed)
    }

    fn file_range(&self, offset: ByteOffset, length: u64) -> Option<FileRange> {
        if offset.0 >= self.size() {
            return None;
        }
        self.copy.file_range(offset, self.fetch(offset, length).ok()?)
    }

    fn shared_file(&self) -> Option<Arc<dyn SharedFile>> {
        self.packed.shared_file()
    }
}
