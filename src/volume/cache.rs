//! Blocks lately read from the disk.
//!
//! The cache starts small and reuses its buffers, because a walk reads most blocks once and fresh
//! memory costs more than the reading. It grows only when it finds that it let go too soon.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Block, layer};
use crate::base::{BlockNo, KIB, MIB, Result, Run};

const SMALLEST: u64 = 256 * KIB;
const LARGEST: u64 = 64 * MIB;
const REMEMBERED_EVICTIONS: usize = 1 << 15;

/// When it is full, it either doubles or forgets every block at once.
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
        }
    }

    /// The block's bytes, from `read` if they are not here. This is xv6's `bget`.
    #[inline]
    pub fn get_or_read(
        &mut self,
        block: BlockNo,
        read: impl FnOnce(&mut [u8]) -> Result<()>,
    ) -> Result<Block> {
        if let Some(bytes) = self.blocks.get(&block) {
            return Ok(bytes.clone());
        }

        self.make_room();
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
            self.capacity *= 2;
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
            let bytes = cache.get_or_read(BlockNo(number.into()), |buffer| {
                misses += 1;
                buffer.fill(number);
                Ok(())
            });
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
    fn it_grows_for_blocks_that_return_and_not_for_a_walk() {
        let mut cache = Cache::new(16 * KIB);
        misses(&mut cache, 0..200);
        assert_eq!(cache.capacity, SMALLEST);

        misses(&mut cache, 0..40);
        misses(&mut cache, 0..40);
        assert_eq!(misses(&mut cache, 0..40), 0);
    }
}
