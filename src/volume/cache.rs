//! Blocks lately read from the disk.
//!
//! The cache starts small and reuses its buffers, because a walk reads most blocks once and fresh
//! memory costs more than the reading. It grows only when it finds that it let go too soon.
//!
//! Asking the host costs more than copying a block, so blocks that are wanted one after another,
//! as those of an inode table are, are read ahead: more of them the longer that goes on.

use std::collections::VecDeque;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Block, layer};
use crate::base::{BlockNo, KIB, MIB, Result, Run};

const SMALLEST: u64 = 256 * KIB;
const LARGEST: u64 = 64 * MIB;
const STREAKS: usize = 8;
const MOST_AHEAD: u64 = 64 * KIB;
const REMEMBERED_EVICTIONS: usize = 1 << 15;

/// When it is full, it either grows or forgets every block at once.
pub struct Cache {
    block_size: u64,
    /// In bytes.
    capacity: u64,
    blocks: FxHashMap<BlockNo, Block>,
    /// Buffers to use again.
    spare: Vec<Block>,
    /// Blocks that were here once.
    evicted: FxHashSet<BlockNo>,
    /// How many of `blocks` had been here before.
    returned: usize,
    /// The latest few runs of blocks that were missed in order. A walk goes through an inode table
    /// and through directories by turns.
    streaks: VecDeque<Run>,
    /// Where blocks are read ahead to.
    ahead: Vec<u8>,
}

impl Cache {
    pub fn new(block_size: u64) -> Cache {
        Cache {
            block_size,
            capacity: SMALLEST,
            blocks: FxHashMap::default(),
            spare: Vec::new(),
            evicted: FxHashSet::default(),
            returned: 0,
            streaks: VecDeque::new(),
            ahead: Vec::new(),
        }
    }

    /// The block's bytes, from `read` if they are not here. This is xv6's `bget`. `try_read` is for
    /// several blocks from this one on, and may fail without harm.
    #[inline]
    pub fn get_or_read(
        &mut self,
        block: BlockNo,
        read: impl FnOnce(&mut [u8]) -> Result<()>,
        try_read: impl FnOnce(&mut [u8]) -> bool,
    ) -> Result<Block> {
        if let Some(bytes) = self.blocks.get(&block) {
            return Ok(bytes.clone());
        }

        self.make_room();
        let count = self.count_to_read(block);
        if count > 1 {
            let mut ahead = std::mem::take(&mut self.ahead);
            ahead.resize((count * self.block_size) as usize, 0);
            if try_read(&mut ahead) {
                self.add_run(block, &ahead)?;
            } else {
                // A disk with a bad sector must not be made to try that again and again.
                self.streaks.clear();
            }
            self.ahead = ahead;
        }
        self.blocks.get(&block).cloned().map_or_else(|| self.add(block, read), Ok)
    }

    /// How many blocks to read at a miss: half as many as have come in order before it.
    fn count_to_read(&mut self, block: BlockNo) -> u64 {
        let continued = self.streaks.iter().position(|streak| streak.end() == block);
        let streak = continued.and_then(|at| self.streaks.remove(at)).unwrap_or(Run::new(block, 0));
        let count = (streak.count / 2).min(MOST_AHEAD / self.block_size).max(1);

        // The streak that has waited longest makes room.
        self.streaks.truncate(STREAKS - 1);
        self.streaks.push_front(Run::new(streak.start, streak.count + count));
        count
    }

    fn add_run(&mut self, start: BlockNo, bytes: &[u8]) -> Result<()> {
        for (block, part) in (start.0..).map(BlockNo).zip(bytes.chunks(self.block_size as usize)) {
            self.add(block, |buffer| {
                buffer.copy_from_slice(part);
                Ok(())
            })?;
        }
        Ok(())
    }

    fn add(&mut self, block: BlockNo, read: impl FnOnce(&mut [u8]) -> Result<()>) -> Result<Block> {
        let bytes = match self.spare.pop() {
            Some(mut bytes) => {
                read(Rc::make_mut(&mut bytes))?;
                bytes
            }
            None => layer::new_block(self.block_size, read)?,
        };

        if self.evicted.contains(&block) {
            self.returned += 1;
        }
        self.blocks.insert(block, bytes.clone());
        Ok(bytes)
    }

    fn make_room(&mut self) {
        if self.blocks.len() as u64 * self.block_size < self.capacity {
            return;
        }
        // If more than one block in eight had to be read again, the cache is too small.
        if 8 * self.returned > self.blocks.len() && self.capacity < LARGEST {
            self.capacity *= 4;
            return;
        }

        if self.evicted.len() > REMEMBERED_EVICTIONS {
            self.evicted.clear();
        }
        self.evicted.extend(self.blocks.keys());
        for (_, bytes) in self.blocks.drain() {
            // A buffer that a format still holds cannot be used again.
            if Rc::strong_count(&bytes) == 1 {
                self.spare.push(bytes);
            }
        }
        self.returned = 0;
    }

    /// Forgets blocks that have been written.
    pub fn remove(&mut self, run: Run) {
        if run.count < self.blocks.len() as u64 {
            for block in run.range() {
                self.blocks.remove(&BlockNo(block));
            }
        } else {
            self.blocks.retain(|block, _| !run.contains(*block));
        }
    }

    /// Forgets every block.
    pub fn clear(&mut self) {
        self.blocks.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Asks for each block, checks its bytes, and returns how many had to be read.
    fn misses(cache: &mut Cache, blocks: std::ops::Range<u8>) -> usize {
        let mut misses = 0;
        for number in blocks {
            let read = |buffer: &mut [u8]| {
                misses += 1;
                buffer.fill(number);
                Ok(())
            };
            let bytes = cache.get_or_read(BlockNo(number.into()), read, |_| false);
            assert_eq!(bytes.unwrap()[0], number);
        }
        misses
    }

    #[test]
    fn a_block_is_read_again_only_once_it_is_removed() {
        let mut cache = Cache::new(1024);
        assert_eq!(misses(&mut cache, 0..10), 10);
        cache.remove(Run::from(3..5));
        assert_eq!(misses(&mut cache, 0..10), 2);
    }

    #[test]
    fn only_blocks_that_come_in_order_are_read_ahead() {
        let reads_for = |blocks: &mut dyn Iterator<Item = u64>| {
            let (mut cache, reads) = (Cache::new(1024), std::cell::Cell::new((0, 0)));
            for block in blocks {
                let read = |buffer: &mut [u8]| {
                    reads.update(|(calls, bytes)| (calls + 1, bytes + buffer.len()));
                    let parts = (block..).zip(buffer.chunks_mut(1024));
                    parts.for_each(|(number, part)| part.fill(number as u8));
                    Ok(())
                };
                let bytes = cache.get_or_read(BlockNo(block), read, |all| read(all).is_ok());
                assert_eq!(bytes.unwrap()[1023], block as u8);
            }
            reads.get()
        };
        assert!(reads_for(&mut (0..1000).flat_map(|at| [at, 5000 + at])).0 < 80);
        // Stray blocks, such as a directory's, do not end a streak.
        let with_strays = |at| if at % 10 == 9 { vec![at, 5000 + at] } else { vec![at] };
        assert!(reads_for(&mut (0..1000).flat_map(with_strays)).0 < 100 + 160);
        assert_eq!(reads_for(&mut (0..1000).map(|at| 2 * at)), (1000, 1000 * 1024));
    }

    #[test]
    fn it_grows_for_blocks_that_return_and_not_for_a_walk() {
        let mut cache = Cache::new(16 * KIB);
        misses(&mut cache, 0..200);
        assert_eq!(cache.capacity, SMALLEST);

        misses(&mut cache, 0..40);
        misses(&mut cache, 0..40);
        assert_eq!(misses(&mut cache, 0..40), 0);
    }
}
