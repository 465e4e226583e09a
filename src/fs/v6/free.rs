//! Free blocks and free inodes. V6 has no bitmaps.
//!
//! The superblock holds a stack of up to 100 free block numbers. The bottom one names a free block
//! that holds the next hundred, and so on; a 0 at the bottom ends the chain.
//!
//! ```text
//! superblock: [ next, 99 free blocks ]
//!                └─▶ block: [ next, 99 free blocks ]
//!                              └─▶ block: [ 0, the rest ]
//! ```
//! An inode is free when its mode is 0.

use rangemap::RangeSet;

use super::V6;
use super::layout::*;
use crate::base::{BlockNo, InodeNo, Result, Run};
use crate::fs::blockmap_write::Allocator;
use crate::fs::{Inspect, Read};
use crate::volume::Role;

/// The whole chain, as far as it can be followed.
#[derive(Default)]
pub struct FreeList {
    pub blocks: RangeSet<u64>,
    /// Those of them that hold a part of the list.
    pub links: Vec<BlockNo>,
    pub faults: Vec<String>,
}

impl V6 {
    /// The stack in the superblock.
    fn stack(&self) -> Result<Vec<u64>> {
        let bytes = self.volume.block(SUPERBLOCK, Role::Superblock)?;
        take_list(superblock::NFREE.get(&bytes), superblock::FREE.values(&bytes), SUPERBLOCK)
    }

    fn next_stack(&self, link: BlockNo) -> Result<Vec<u64>> {
        let bytes = self.volume.block(link, Role::FreeList)?;
        take_list(chain::NFREE.get(&bytes), chain::FREE.values(&bytes), link)
    }

    fn store_stack(&self, stack: &[u64]) -> Result<()> {
        self.volume.modify(SUPERBLOCK, Role::Superblock, |bytes| {
            superblock::NFREE.set(bytes, stack.len() as u64);
            stack
                .iter()
                .enumerate()
                .for_each(|(slot, block)| superblock::FREE.at(slot).set(bytes, *block));
        })
    }

    pub(super) fn allocate_block(&self) -> Result<Option<BlockNo>> {
        let mut stack = self.stack()?;
        let Some(block @ 1..) = stack.pop() else { return Ok(None) };
        let block = BlockNo(block);
        ensure!(self.data_blocks().contains(block), Corrupt, "the free list holds block {block}");
        if stack.is_empty() {
            stack = self.next_stack(block)?;
            // Though free, it holds a list that a crash or an undo would need again.
            self.volume.note_freed(block.into());
        }
        self.store_stack(&stack)?;
        self.volume.note_allocated(block.into());
        Ok(Some(block))
    }

    pub(super) fn free_block(&self, block: BlockNo) -> Result<()> {
        ensure!(self.data_blocks().contains(block), Invalid, "block {block} is not a data block");
        self.volume.note_freed(block.into());
        let mut stack = self.stack()?;
        if stack.len() == LIST_LENGTH {
            self.volume.initialise(block, Role::FreeList, |bytes| {
                chain::NFREE.set(bytes, LIST_LENGTH as u64);
                stack
                    .drain(..)
                    .enumerate()
                    .for_each(|(slot, free)| chain::FREE.at(slot).set(bytes, free));
            })?;
        }
        stack.push(block.0);
        self.store_stack(&stack)
    }

    pub(super) fn free_list(&self) -> Result<FreeList> {
        let mut list = FreeList::default();
        let mut stack = self.stack();
        loop {
            let numbers = match stack {
                Ok(numbers) => numbers,
                Err(error) if error.stops_command() => return Err(error),
                Err(error) => {
                    list.faults.push(format!("the free list cannot be followed ({error})"));
                    return Ok(list);
                }
            };
            let mut link = None;
            for (slot, block) in numbers.into_iter().map(BlockNo).enumerate() {
                match (slot, block.0) {
                    (0, 0) => {}
                    (_, 0) => {
                        list.faults.push("the free list has a 0, its end mark, in mid-list".into())
                    }
                    _ if !self.data_blocks().contains(block) => {
                        list.faults
                            .push(format!("the free list holds block {block}, not a data block"));
                    }
                    _ if list.blocks.contains(&block.0) => {
                        list.faults.push(format!(
                            "block {block} is on the free list twice; it was freed twice"
                        ));
                    }
                    _ => {
                        list.blocks.insert(Run::from(block).range());
                        link = link.or((slot == 0).then_some(block));
                    }
                }
            }
            let Some(link) = link else { return Ok(list) };
            list.links.push(link);
            stack = self.next_stack(link);
        }
    }

    /// Takes the lowest free inode, and leaves it with nothing but its allocated bit.
    pub(super) fn allocate_inode(&self) -> Result<InodeNo> {
        for number in (self.first_free_inode.get()..=self.inode_count()).map(InodeNo) {
            if inode::MODE.get(&self.inode(number)?.raw) != 0 {
                continue;
            }
            self.first_free_inode.set(number.0 + 1);
            self.edit_record(number, &mut |record| {
                record.fill(0);
                inode::MODE.set(record, ALLOCATED);
            })?;
            let bytes = self.volume.block(SUPERBLOCK, Role::Superblock)?;
            let cached = superblock::NINODE.get(&bytes) as usize;
            if superblock::INODE
                .values(&bytes)
                .iter()
                .take(cached)
                .any(|hint| *hint == u64::from(number.0))
            {
                // The kernel refills an empty cache by searching the table.
                self.volume.modify(SUPERBLOCK, Role::Superblock, |bytes| {
                    superblock::NINODE.set(bytes, 0)
                })?;
            }
            return Ok(number);
        }
        bail!(Full, "all {} inodes are in use", self.inode_count())
    }

    pub(super) fn free_inode(&self, number: InodeNo) -> Result<()> {
        self.first_free_inode.set(self.first_free_inode.get().min(number.0).max(ROOT.0));
        self.edit_record(number, &mut |record| inode::MODE.set(record, 0))
    }
}

/// The first `count` numbers. An empty list still has its end mark.
fn take_list(count: u64, mut numbers: Vec<u64>, block: BlockNo) -> Result<Vec<u64>> {
    ensure!(
        count <= LIST_LENGTH as u64,
        Corrupt,
        "block {block} counts {count} free blocks of 100"
    );
    numbers.truncate(count as usize);
    Ok(if numbers.is_empty() { vec![0] } else { numbers })
}

impl Allocator for V6 {
    fn allocate(&self, _most: u64) -> Result<Option<Run>> {
        Ok(self.allocate_block()?.map(Run::from))
    }

    fn free(&self, run: Run) -> Result<()> {
        run.range().rev().try_for_each(|block| self.free_block(BlockNo(block)))
    }
}
