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

pub struct Cache {
    block_size: u64,
    /// In bytes.
    capacity: u64,
    blocks: FxHashMap<BlockNo, Block>,
    spare: Vec<Block>,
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
            Some(mut bytes) => read(Rc::make_mut(&mut bytes)).map(|()| bytes)?,
            None => layer::new_block(self.block_size, read)?,
        };
        self.returned += usize::from(self.evicted.contains(&block));
        self.blocks.insert(block, bytes.clone());
        Ok(bytes)
    }

    fn make_room(&mut self) {
        if self.blocks.len() as u64 * self.block_size < self.capacity {
            return;
        }
        if 8 * self.returned > self.blocks.len() && self.capacity < LARGEST {
            self.capacity *= 2;
            return;
        }
        if self.evicted.len() > REMEMBERED_EVICTIONS {
            self.evicted.clear();
        }
        self.evicted.extend(self.blocks.keys());
        self.spare.extend(
            self.blocks
                .drain()
                .map(|(_, bytes)| bytes)
                .filter(|bytes| Rc::strong_count(bytes) == 1),
        );
        self.returned = 0;
    }

    /// Forgets blocks that have been written.
    pub fn remove(&mut self, run: Run) {
        if run.count < self.blocks.len() as u64 {
            run.range().for_each(|block| drop(self.blocks.remove(&BlockNo(block))));
        } else {
            self.blocks.retain(|block, _| !run.contains(*block));
        }
    }

    pub fn clear(&mut self) {
        self.blocks.clear();
    }
}
