//! Changing an ifile disk. Allocation takes the lowest clear bit, one block at a time.

use super::Ifile;
use super::faults::Fault;
use super::layout::*;
use crate::base::{BlockNo, FileBlock, InodeNo, Result, Role, Run};
use crate::fs::common::blockmap::{Allocator, BlockMap, PointerTree};
use crate::fs::common::{bitmap, only_group_zero};
use crate::fs::{Attributes, Change, FileSystem, Inspect, Name, NewNode, disk_full};

impl Ifile {
    pub(super) fn mark(&self, run: Run, used: bool) -> Result<()> {
        let role = Role::BlockBitmap(None);
        self.volume.modify(BITMAP, role, |map| bitmap::fill(map, run.range(), used))
    }

    /// Gives a file all the blocks that `size` calls for. Returns the largest size that it then has
    /// blocks for, which is less only if the disk filled up.
    fn provide(&self, tree: &mut PointerTree, size: u64) -> Result<u64> {
        let end = FileBlock(blocks_for(size));
        let mut next = FileBlock(0);
        while next < end {
            let Some(mapped) = tree.bmap(next, end - next, self)? else {
                // A file that filled its blocks exactly would need one more.
                return next.start(BLOCK_SIZE).checked_sub(1).ok_or_else(disk_full);
            };
            if mapped.is_fresh {
                self.volume.initialise(mapped.run.start, tree.role, |_| {})?;
            }
            next = next + mapped.run.count;
        }
        Ok(size)
    }

    /// Writes a changed map, and the file's new size, back to its inode.
    fn store(&self, tree: &PointerTree, size: u64) -> Result<()> {
        self.write_inode(tree.owner, &mut |record| {
            inode::SIZE.set(record, size);
            inode::HEAD.set(record, tree.roots[0].0);
        })
    }
}

impl Allocator for Ifile {
    fn allocate(&self, _most: u64) -> Result<Option<Run>> {
        let Some(bit) = bitmap::find(&self.bitmap()?, self.data_blocks().range(), false) else {
            return Ok(None);
        };
        let run = BlockNo(bit).into();
        self.mark(run, true)?;
        self.volume.note_allocated(run);
        Ok(Some(run))
    }

    fn free(&self, run: Run) -> Result<()> {
        self.volume.note_freed(run);
        self.mark(run, false)
    }
}

impl Change for Ifile {
    fn check_safe_to_change(&self) -> Result<()> {
        ensure!(self.volume.blocks_present() >= BLOCKS, Fault::TooSmall);
        Ok(())
    }

    fn create(&self, at: Name, node: &NewNode) -> Result<InodeNo> {
        let number = number_named(at.name).ok_or(Fault::NotANumber)?;
        self.write_inode(number, &mut |record| {
            record.fill(0);
            inode::FLAGS.set(record, USED);
        })?;
        self.set_attributes(number, &node.attributes)?;

        // Even an empty file has a head block and a data block.
        self.truncate(number, 0)?;
        Ok(number)
    }

    fn unlink(&self, _: Name, number: InodeNo) -> Result<()> {
        self.tree(&self.fetch_inode(number)?).truncate(FileBlock(0), self)?;
        self.write_inode(number, &mut |record| record.fill(0))
    }

    /// The name is the number, so the inode itself moves.
    fn rename(&self, _: Name, to: Name, old: InodeNo) -> Result<InodeNo> {
        let new = number_named(to.name).ok_or(Fault::NotANumber)?;
        let file = self.fetch_inode(old)?;
        self.write_inode(new, &mut |record| record.copy_from_slice(&file.raw[..INODE_SIZE]))?;
        self.write_inode(old, &mut |record| record.fill(0))?;
        Ok(new)
    }

    fn write(&self, number: InodeNo, offset: u64, bytes: &[u8]) -> Result<usize> {
        let file = self.fetch_inode(number)?;
        let mut tree = self.tree(&file);
        let end = self.provide(&mut tree, offset + bytes.len() as u64)?;
        let fitting = end.checked_sub(offset).ok_or_else(disk_full)?;

        let written = tree.write(file.size, offset, &bytes[..fitting as usize], self)?;
        self.store(&tree, file.size.max(end))?;
        Ok(written)
    }

    fn truncate(&self, number: InodeNo, size: u64) -> Result<()> {
        let file = self.fetch_inode(number)?;
        let mut tree = self.tree(&file);
        if self.provide(&mut tree, size)? < size {
            return Err(disk_full());
        }

        let end = FileBlock(blocks_for(size));
        tree.truncate(end, self)?;
        tree.zero(file.size.min(size)..end.start(BLOCK_SIZE), self)?;
        self.store(&tree, size)
    }

    fn set_attributes(&self, number: InodeNo, attributes: &Attributes) -> Result<()> {
        for (field, value) in [
            (inode::MODE, attributes.mode.map(u32::from)),
            (inode::UID, attributes.uid),
            (inode::GID, attributes.gid),
        ] {
            if let Some(value) = value {
                self.write_inode(number, &mut |record| field.set(record, value.into()))?;
            }
        }
        Ok(())
    }

    fn allocate_inode(&self, group: Option<u32>) -> Result<InodeNo> {
        only_group_zero(self, group)?;
        let number = *self.free_inodes()?.first().ok_or(Fault::NoFreeInode)?;
        self.claim_inode(number)?;
        Ok(number)
    }

    fn allocate_block(&self, group: Option<u32>) -> Result<BlockNo> {
        only_group_zero(self, group)?;
        Ok(self.allocate(1)?.ok_or_else(disk_full)?.start)
    }

    fn claim_inode(&self, number: InodeNo) -> Result<()> {
        self.write_inode(number, &mut |record| inode::FLAGS.set(record, USED))
    }

    fn claim_block(&self, block: BlockNo) -> Result<()> {
        ensure!(self.data_blocks().contains(block), Fault::NotData { block });
        self.mark(block.into(), true)
    }

    fn free_inode(&self, number: InodeNo) -> Result<()> {
        self.write_inode(number, &mut |record| {
            inode::FLAGS.set(record, inode::FLAGS.get(record) & !USED);
        })
    }

    fn free_block(&self, block: BlockNo) -> Result<()> {
        ensure!(self.data_blocks().contains(block), Fault::NotData { block });
        self.free(block.into())
    }
}
