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
//! An inode is free when its mode lacks the `ALLOCATED` flag.

use rangemap::RangeSet;

use super::V6;
use super::faults::{Fault, Flaw};
use super::layout::*;
use crate::base::record::Field;
use crate::base::{BlockNo, InodeNo, Result, Role, Run};
use crate::fs::common::blockmap::Allocator;
use crate::fs::{Inspect, disk_full};

const END_MARK: BlockNo = BlockNo(0);

/// The whole chain, as far as it can be followed.
#[derive(Default)]
pub struct FreeList {
    pub blocks: RangeSet<u64>,
    /// Those of them that hold a part of the list.
    pub links: Vec<BlockNo>,
    pub flaws: Vec<Flaw>,
}

/// Reads a stack from `bytes`, which are those of `block`. An empty one still has its end mark.
fn read_stack(block: BlockNo, bytes: &[u8], length: Field, slots: Field) -> Result<Vec<BlockNo>> {
    let count = length.get(bytes);
    ensure!(count <= LIST_LENGTH as u64, Fault::ListTooLong { block, count });
    if count == 0 {
        return Ok(vec![END_MARK]);
    }
    Ok((0..count as usize).map(|slot| BlockNo(slots.at(slot).get(bytes))).collect())
}

fn write_stack(stack: &[BlockNo], bytes: &mut [u8], length: Field, slots: Field) {
    length.set(bytes, stack.len() as u64);
    for (slot, block) in stack.iter().enumerate() {
        slots.at(slot).set(bytes, block.0);
    }
}

impl V6 {
    /// The stack in the superblock.
    fn top_stack(&self) -> Result<Vec<BlockNo>> {
        let bytes = self.volume.block(SUPERBLOCK, Role::Superblock)?;
        read_stack(SUPERBLOCK, &bytes, superblock::NFREE, superblock::FREE)
    }

    fn store_top_stack(&self, stack: &[BlockNo]) -> Result<()> {
        self.volume.modify(SUPERBLOCK, Role::Superblock, |bytes| {
            write_stack(stack, bytes, superblock::NFREE, superblock::FREE);
        })
    }

    /// The stack that a free block holds.
    fn stack_in(&self, link: BlockNo) -> Result<Vec<BlockNo>> {
        read_stack(link, &self.volume.block(link, Role::FreeList)?, chain::NFREE, chain::FREE)
    }

    fn store_stack_in(&self, link: BlockNo, stack: &[BlockNo]) -> Result<()> {
        self.volume.initialise(link, Role::FreeList, |bytes| {
            write_stack(stack, bytes, chain::NFREE, chain::FREE);
        })
    }

    /// Pops a block off the stack. V6 calls this `alloc`.
    pub(super) fn allocate_block(&self) -> Result<Option<BlockNo>> {
        let mut stack = self.top_stack()?;
        let Some(block) = stack.pop().filter(|block| *block != END_MARK) else { return Ok(None) };
        ensure!(self.data_blocks().contains(block), Fault::BadFreeBlock { block });

        // The bottom block holds the next hundred, which move up into the superblock.
        if stack.is_empty() {
            stack = self.stack_in(block)?;
            // A crash or an undo would need that list again, so its bytes still matter.
            self.volume.keep_old_bytes(block.into());
        }
        self.store_top_stack(&stack)?;
        self.volume.note_allocated(block.into());
        Ok(Some(block))
    }

    /// Takes a block from anywhere in the chain. Only the top of a stack can be popped, so the
    /// block from there takes the place of the one that is wanted.
    pub(super) fn allocate_block_at(&self, wanted: BlockNo) -> Result<()> {
        let substitute = self.allocate_block()?.ok_or_else(disk_full)?;
        if substitute == wanted {
            return Ok(());
        }
        self.volume.note_freed(substitute.into());
        let links = self.free_list()?.links;
        let replace = |stack: &mut [BlockNo]| {
            let slot = stack.iter_mut().find(|block| **block == wanted);
            slot.map(|slot| *slot = substitute).is_some()
        };

        // If it holds a part of the list, that part moves too.
        if links.contains(&wanted) {
            self.store_stack_in(substitute, &self.stack_in(wanted)?)?;
        }

        let mut stack = self.top_stack()?;
        if replace(&mut stack) {
            return self.store_top_stack(&stack);
        }
        for link in links {
            let mut stack = self.stack_in(link)?;
            if replace(&mut stack) {
                return self.store_stack_in(link, &stack);
            }
        }
        bail!(Fault::BadFreeBlock { block: wanted })
    }

    /// Pushes a block on the stack. V6 calls this `free`.
    pub(super) fn free_block(&self, block: BlockNo) -> Result<()> {
        ensure!(self.data_blocks().contains(block), Fault::NotData { block });
        self.volume.note_freed(block.into());

        // A full stack moves into the block being freed, which becomes the bottom of a new one.
        let mut stack = self.top_stack()?;
        if stack.len() == LIST_LENGTH {
            self.store_stack_in(block, &stack)?;
            stack.clear();
        }
        stack.push(block);
        self.store_top_stack(&stack)
    }

    pub(super) fn empty_free_list(&self) -> Result<()> {
        self.store_top_stack(&[END_MARK])
    }

    /// Frees these blocks, which are in order, from the top down. On an image that ends early, the
    /// parts of the list go in blocks that are there.
    pub(super) fn free_all(&self, blocks: &[BlockNo]) -> Result<()> {
        let end = BlockNo(self.volume.blocks_present());
        let (mut present, mut absent): (Vec<_>, Vec<_>) =
            blocks.iter().copied().partition(|block| *block < end);
        while let Some(block) = match self.top_stack()?.len() {
            LIST_LENGTH => present.pop().or_else(|| absent.pop()),
            _ => absent.pop().or_else(|| present.pop()),
        } {
            self.free_block(block)?;
        }
        Ok(())
    }

    /// Follows the whole chain. It cannot loop, since a block that comes twice is not followed.
    pub(super) fn free_list(&self) -> Result<FreeList> {
        let mut list = FreeList::default();
        let mut next = self.top_stack();
        loop {
            let stack = match next {
                Ok(stack) => stack,
                Err(error) if error.stops_command() => return Err(error),
                Err(cause) => {
                    list.flaws.push(Flaw::ListUnreadable { cause });
                    return Ok(list);
                }
            };

            let link = stack[0];
            let goes_on = link != END_MARK && self.add_to_list(&mut list, link);
            for block in &stack[1..] {
                self.add_to_list(&mut list, *block);
            }
            if !goes_on {
                return Ok(list);
            }
            list.links.push(link);
            next = self.stack_in(link);
        }
    }

    /// Counts a block as free, or else notes why it cannot be. Returns whether it was counted.
    fn add_to_list(&self, list: &mut FreeList, block: BlockNo) -> bool {
        let flaw = if block == END_MARK {
            Flaw::EarlyEndMark
        } else if !self.data_blocks().contains(block) {
            Flaw::FreeNotData { block }
        } else if list.blocks.contains(&block.0) {
            Flaw::FreedTwice { block }
        } else {
            list.blocks.insert(Run::from(block).range());
            return true;
        };
        list.flaws.push(flaw);
        false
    }

    /// Takes the lowest free inode, and leaves it with nothing but its allocated bit. V6 calls this
    /// `ialloc`.
    pub(super) fn ialloc(&self) -> Result<InodeNo> {
        for number in (self.first_free_inode.get().0..=self.inode_count()).map(InodeNo) {
            if dinode::MODE.get(&self.read_inode(number)?.raw) != 0 {
                continue;
            }
            self.first_free_inode.set(InodeNo(number.0 + 1));
            self.allocate_inode_at(number)?;
            return Ok(number);
        }
        bail!(Fault::NoFreeInode { inodes: self.inode_count() })
    }

    pub(super) fn allocate_inode_at(&self, number: InodeNo) -> Result<()> {
        self.write_inode(number, &mut |record| {
            record.fill(0);
            dinode::MODE.set(record, ALLOCATED);
        })?;
        self.drop_from_inode_cache(number)
    }

    /// The superblock lists some free inodes, to save the kernel a search. If this one is among
    /// them we empty the list, and the kernel fills it again.
    fn drop_from_inode_cache(&self, number: InodeNo) -> Result<()> {
        let bytes = self.volume.block(SUPERBLOCK, Role::Superblock)?;
        let mut cached = superblock::INODE.values(&bytes);
        cached.truncate(superblock::NINODE.get(&bytes) as usize);
        if !cached.contains(&number.0) {
            return Ok(());
        }
        self.volume.modify(SUPERBLOCK, Role::Superblock, |bytes| superblock::NINODE.set(bytes, 0))
    }

    pub(super) fn ifree(&self, number: InodeNo) -> Result<()> {
        self.first_free_inode.update(|first| first.min(number).max(ROOT));
        self.write_inode(number, &mut |record| dinode::MODE.set(record, 0))
    }
}

/// The stack gives one block at a time, however many are wanted.
impl Allocator for V6 {
    fn allocate(&self, _most: u64) -> Result<Option<Run>> {
        Ok(self.allocate_block()?.map(Run::from))
    }

    fn free(&self, run: Run) -> Result<()> {
        for block in run.range().rev() {
            self.free_block(BlockNo(block))?;
        }
        Ok(())
    }
}
