//! Changing an ifile disk. Allocation takes the lowest clear bit, one block at a time.

use super::*;
use crate::fs::blockmap_write::Allocator;
use crate::fs::{Attributes, Change, Inspect, Name, NewNode, disk_full, only_group_zero};

fn new_number(name: &[u8]) -> Result<InodeNo> {
    number_named(name)
        .ok_or_else(|| error!(Limit, "ifile names are inode numbers, 0 to {}", INODES - 1))
}

impl Ifile {
    fn mark(&self, run: Run, used: bool) -> Result<()> {
        self.volume
            .modify(BITMAP, Role::BlockBitmap(None), |map| bitmap::fill(map, run.range(), used))
    }

    /// Gives the file the blocks for `size`, and returns the largest size that it has blocks for.
    fn provide(&self, tree: &mut Tree, size: u64) -> Result<u64> {
        let mut have = 0;
        while have < blocks_for(size) {
            let Some(placed) = tree.place(have, blocks_for(size) - have, self)? else {
                return (have * BLOCK_SIZE).checked_sub(1).ok_or_else(disk_full);
            };
            if placed.fresh {
                self.volume.initialise(placed.run.start, tree.role, |_| {})?;
            }
            have += placed.run.count;
        }
        Ok(size)
    }

    fn store(&self, tree: &Tree, size: u64) -> Result<()> {
        self.edit_record(tree.owner, &mut |record| {
            inode::SIZE.set(record, size);
            inode::HEAD.set(record, tree.roots[0]);
        })
    }
}

impl Allocator for Ifile {
    fn allocate(&self, _most: u64) -> Result<Option<Run>> {
        let found = bitmap::find(&self.bitmap()?, self.allocatable().range(), false)
            .map(|block| BlockNo(block).into());
        if let Some(run) = found {
            self.mark(run, true)?;
            self.volume.note_allocated(run);
        }
        Ok(found)
    }

    fn free(&self, run: Run) -> Result<()> {
        self.volume.note_freed(run);
        self.mark(run, false)
    }
}

impl Change for Ifile {
    fn check_changeable(&self) -> Result<()> {
        ensure!(
            self.volume.blocks_present() >= BLOCKS,
            ReadOnly,
            "cannot write: the image is under 64 MiB"
        );
        Ok(())
    }

    fn create(&self, at: Name, node: &NewNode) -> Result<InodeNo> {
        let number = new_number(at.name)?;
        self.edit_record(number, &mut |record| {
            record.fill(0);
            inode::FLAGS.set(record, USED);
        })?;
        self.set_attributes(number, &node.attributes)?;
        self.truncate(number, 0).map(|()| number)
    }

    fn unlink(&self, _: Name, number: InodeNo) -> Result<()> {
        self.tree(&self.inode(number)?).cut(0, self)?;
        self.edit_record(number, &mut |record| record.fill(0))
    }

    /// The name is the number, so the inode itself moves.
    fn rename(&self, _: Name, to: Name, old: InodeNo) -> Result<InodeNo> {
        let (new, file) = (new_number(to.name)?, self.inode(old)?);
        self.edit_record(new, &mut |record| record.copy_from_slice(&file.raw[..INODE_SIZE]))?;
        self.edit_record(old, &mut |record| record.fill(0)).map(|()| new)
    }

    fn write(&self, number: InodeNo, offset: u64, bytes: &[u8]) -> Result<usize> {
        let file = self.inode(number)?;
        let mut tree = self.tree(&file);
        let end = self.provide(&mut tree, offset + bytes.len() as u64)?;
        let fitting = &bytes[..end.checked_sub(offset).ok_or_else(disk_full)? as usize];
        let written = tree.write(file.size, offset, fitting, self)?;
        self.store(&tree, file.size.max(end)).map(|()| written)
    }

    fn truncate(&self, number: InodeNo, size: u64) -> Result<()> {
        let file = self.inode(number)?;
        let mut tree = self.tree(&file);
        if self.provide(&mut tree, size)? < size {
            return Err(disk_full());
        }
        tree.cut(blocks_for(size), self)?;
        tree.zero(file.size.min(size)..blocks_for(size) * BLOCK_SIZE, self)?;
        self.store(&tree, size)
    }

    fn set_attributes(&self, number: InodeNo, attributes: &Attributes) -> Result<()> {
        let values = [
            (inode::MODE, attributes.mode.map(u32::from)),
            (inode::UID, attributes.uid),
            (inode::GID, attributes.gid),
        ];
        for (field, value) in values {
            if let Some(value) = value {
                self.edit_record(number, &mut |record| field.set(record, value.into()))?;
            }
        }
        Ok(())
    }

    fn take_inode(&self, group: Option<u32>) -> Result<InodeNo> {
        only_group_zero(self, group)?;
        let used = self.used_inodes()?;
        let free = (0..INODES).map(InodeNo).find(|number| used.binary_search(number).is_err());
        let number = free.ok_or_else(|| error!(Full, "all {INODES} inodes are in use"))?;
        self.edit_record(number, &mut |record| inode::FLAGS.set(record, USED)).map(|()| number)
    }

    fn take_block(&self, group: Option<u32>) -> Result<BlockNo> {
        only_group_zero(self, group)?;
        Ok(self.allocate(1)?.ok_or_else(disk_full)?.start)
    }

    fn release_inode(&self, number: InodeNo) -> Result<()> {
        self.edit_record(number, &mut |record| {
            inode::FLAGS.set(record, inode::FLAGS.get(record) & !USED)
        })
    }

    fn release_block(&self, block: BlockNo) -> Result<()> {
        ensure!(self.allocatable().contains(block), Invalid, "block {block} is not a data block");
        self.free(block.into())
    }
}
