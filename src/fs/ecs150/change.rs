//! Changing an ECS150FS disk. Like the course's reference, we take the lowest free slot and block.

use super::Ecs150;
use super::layout::*;
use crate::base::{BlockNo, InodeNo, Result};
use crate::fs::blockmap_write::Placed;
use crate::fs::{
    Attributes, Change, Inode, Inspect, Name, NewNode, Read, disk_full, only_group_zero,
};

impl Ecs150 {
    /// A file whose chain is safe to change.
    fn sound_file(&self, number: InodeNo) -> Result<Inode> {
        let (file, chain) = (self.inode(number)?, self.chain(number)?);
        match chain.readable(true) {
            (_, Some(why)) => bail!(Corrupt, "inode {number}: {why}"),
            (length, None) if (length as u64) < file.size.div_ceil(BLOCK_SIZE) => {
                bail!(Corrupt, "inode {number}: its chain is too short for its size")
            }
            _ => Ok(file),
        }
    }

    /// Finds block `position` of a file, adding it if the chain ends just before.
    fn place(&self, file: InodeNo, position: usize) -> Result<Option<Placed>> {
        let (existing, last) = {
            let chain = self.chain(file)?;
            (chain.indexes.get(position).copied(), chain.indexes.last().copied())
        };
        let placed =
            |index, fresh| Some(Placed { run: self.geometry.data_block(index).into(), fresh });
        if let Some(index) = existing {
            return Ok(placed(index, false));
        }
        let Some(index) = self.allocate()? else { return Ok(None) };
        self.link_after(file, last, index)?;
        self.edit_chain(file, |indexes| indexes.push(index))?;
        Ok(placed(index, true))
    }

    /// Sets what follows `last`; with no last block, what the entry starts with.
    fn link_after(&self, file: InodeNo, last: Option<u16>, next: u16) -> Result<()> {
        match last {
            Some(last) => self.set_next(last, next),
            None => self.edit_record(file, &mut |record| entry::FIRST.set(record, next.into())),
        }
    }

    fn write_within(&self, file: &Inode, offset: u64, bytes: &[u8]) -> Result<usize> {
        let mut done = 0;
        while done < bytes.len() {
            let at = offset + done as u64;
            let Some(placed) = self.place(file.number, (at / BLOCK_SIZE) as usize)? else { break };
            done += placed.write(
                &self.volume,
                (at % BLOCK_SIZE) as usize,
                &bytes[done..],
                file.role(),
            )?;
        }
        let end = offset + done as u64;
        self.edit_record(file.number, &mut |record| {
            entry::SIZE.set(record, entry::SIZE.get(record).max(end))
        })?;
        Ok(done)
    }

    /// There are no holes, so a file grows by real blocks of zeros.
    fn extend(&self, file: &Inode, size: u64) -> Result<()> {
        let mut end = file.size;
        while end < size {
            let zeros = &[0; BLOCK_SIZE as usize]
                [..(size - end).min(BLOCK_SIZE - end % BLOCK_SIZE) as usize];
            if self.write_within(file, end, zeros)? < zeros.len() {
                return Err(disk_full());
            }
            end += zeros.len() as u64;
        }
        Ok(())
    }
}

impl Change for Ecs150 {
    fn check_changeable(&self) -> Result<()> {
        ensure!(!self.guessed, ReadOnly, "cannot write: the superblock contradicts itself");
        let whole = self.volume.blocks_present() >= self.geometry.total();
        ensure!(whole, ReadOnly, "cannot write: the image is truncated");
        Ok(())
    }

    fn create(&self, at: Name, _: &NewNode) -> Result<InodeNo> {
        let Some(&file) = self.free_slots()?.first() else {
            bail!(Limit, "the ECS150FS root directory holds at most {SLOTS} files")
        };
        self.edit_record(file, &mut |record| {
            record.fill(0);
            entry::NAME.set_bytes(record, at.name);
            entry::FIRST.set(record, END_OF_CHAIN.into());
        })?;
        Ok(file)
    }

    /// A damaged file can go too: only the blocks that are surely its own are freed.
    fn unlink(&self, _: Name, file: InodeNo) -> Result<()> {
        let chain = self.chain(file)?;
        let (own, fault) = chain.readable(true);
        self.release_inode(file)?;
        chain.indexes[..own].iter().try_for_each(|index| self.free_index(*index))?;
        if fault.is_some() {
            self.forget();
        }
        self.edit_chain(file, Vec::clear)
    }

    fn rename(&self, _: Name, to: Name, file: InodeNo) -> Result<InodeNo> {
        self.edit_record(file, &mut |record| entry::NAME.set_bytes(record, to.name)).map(|()| file)
    }

    fn write(&self, number: InodeNo, offset: u64, bytes: &[u8]) -> Result<usize> {
        let file = self.sound_file(number)?;
        self.extend(&file, offset)?;
        self.write_within(&file, offset, bytes)
    }

    fn truncate(&self, number: InodeNo, size: u64) -> Result<()> {
        self.extend(&self.sound_file(number)?, size)?;
        let chain = self.chain(number)?;
        let (kept, freed) = chain.indexes.split_at(size.div_ceil(BLOCK_SIZE) as usize);
        if !freed.is_empty() {
            self.link_after(number, kept.last().copied(), END_OF_CHAIN)?;
            freed.iter().try_for_each(|index| self.free_index(*index))?;
            self.edit_chain(number, |indexes| indexes.truncate(kept.len()))?;
        }
        self.edit_record(number, &mut |record| entry::SIZE.set(record, size))
    }

    fn set_attributes(&self, _: InodeNo, _: &Attributes) -> Result<()> {
        Ok(())
    }

    fn take_inode(&self, _: Option<u32>) -> Result<InodeNo> {
        bail!(Unsupported, "on ecs150 a slot is taken by giving it a name; use `touch`")
    }

    fn take_block(&self, group: Option<u32>) -> Result<BlockNo> {
        only_group_zero(self, group)?;
        Ok(self.geometry.data_block(self.allocate()?.ok_or_else(disk_full)?))
    }

    fn release_inode(&self, file: InodeNo) -> Result<()> {
        self.edit_record(file, &mut |record| record[0] = 0)
    }

    fn release_block(&self, block: BlockNo) -> Result<()> {
        match block.0.checked_sub(self.geometry.data_block(0).0) {
            Some(index @ 1..) => self.free_index(index as u16),
            _ => bail!(Invalid, "block {block} is not one that the FAT hands out"),
        }
    }
}
