//! Changing an ECS150FS disk. Like the course's reference, we take the lowest free slot and block.

use super::Ecs150;
use super::faults::{ChainFault, Fault};
use super::layout::*;
use crate::base::{BlockNo, Error, FileBlock, InodeNo, Result};
use crate::fs::common::blockmap::Mapped;
use crate::fs::common::only_group_zero;
use crate::fs::{Attributes, Change, FileSystem, Inode, Inspect, Name, NewNode, disk_full};

impl Ecs150 {
    /// A file whose chain is safe to change.
    fn sound_file(&self, number: InodeNo) -> Result<Inode> {
        let file = self.fetch_inode(number)?;
        let chain = self.chain(number)?;
        let fault = match chain.undisputed() {
            (_, Some(fault)) => fault.clone(),
            (length, None) if (length as u64) < file.size.div_ceil(BLOCK_SIZE) => {
                ChainFault::TooShort
            }
            _ => return Ok(file),
        };
        Err(Error::from(fault).in_inode(number))
    }

    /// Finds a block of a file, and adds it if the chain ends just before. `None` on a full disk.
    fn bmap(&self, file: InodeNo, block: FileBlock) -> Result<Option<Mapped>> {
        let chain = self.chain(file)?;
        if let Some(index) = chain.indexes.get(block.0 as usize) {
            let run = self.geometry.data_block(*index).into();
            return Ok(Some(Mapped { run, is_fresh: false }));
        }
        let last = chain.indexes.last().copied();
        // While we hold the chain, adding to it would copy it.
        drop(chain);

        let Some(index) = self.allocate()? else { return Ok(None) };
        self.link_after(file, last, index)?;
        self.edit_chain(file, |indexes| indexes.push(index))?;
        Ok(Some(Mapped { run: self.geometry.data_block(index).into(), is_fresh: true }))
    }

    /// Sets what follows `last`; with no last block, what the entry starts with.
    pub(super) fn link_after(&self, file: InodeNo, last: Option<u16>, next: u16) -> Result<()> {
        match last {
            Some(last) => self.set_next(last, next),
            None => self.write_inode(file, &mut |record| entry::FIRST.set(record, next.into())),
        }
    }

    /// Writes at an offset that is not past the file's end, and returns how many bytes fitted.
    fn write_within(&self, file: &Inode, offset: u64, bytes: &[u8]) -> Result<usize> {
        let mut done = 0;
        while done < bytes.len() {
            let position = offset + done as u64;
            let block = FileBlock::holding(position, BLOCK_SIZE);
            let Some(mapped) = self.bmap(file.number, block)? else { break };
            let within = (position % BLOCK_SIZE) as usize;
            done += mapped.write(&self.volume, within, &bytes[done..], file.role())?;
        }

        let end = offset + done as u64;
        self.write_inode(file.number, &mut |record| {
            entry::SIZE.set(record, entry::SIZE.get(record).max(end));
        })?;
        Ok(done)
    }

    /// There are no holes, so a file grows by real blocks of zeros.
    fn extend(&self, file: &Inode, size: u64) -> Result<()> {
        const ZEROS: &[u8] = &[0; BLOCK_SIZE as usize];

        let mut end = file.size;
        while end < size {
            let length = (size - end).min(BLOCK_SIZE - end % BLOCK_SIZE);
            if self.write_within(file, end, &ZEROS[..length as usize])? < length as usize {
                return Err(disk_full());
            }
            end += length;
        }
        Ok(())
    }
}

impl Change for Ecs150 {
    fn check_safe_to_change(&self) -> Result<()> {
        ensure!(!self.is_guessed, Fault::Guessed);
        ensure!(self.volume.blocks_present() >= self.geometry.total(), Fault::Truncated);
        Ok(())
    }

    fn create(&self, at: Name, _: &NewNode) -> Result<InodeNo> {
        let Some(&file) = self.free_slots()?.first() else { bail!(Fault::RootFull) };
        self.write_inode(file, &mut |record| {
            record.fill(0);
            entry::NAME.set_bytes(record, at.name);
            entry::FIRST.set(record, END_OF_CHAIN.into());
        })?;
        Ok(file)
    }

    /// A damaged file can go too: only the blocks that are surely its own are freed.
    fn unlink(&self, _: Name, file: InodeNo) -> Result<()> {
        let chain = self.chain(file)?;
        let (own, fault) = chain.undisputed();
        self.free_inode(file)?;
        self.free(&chain.indexes[..own])?;

        // With this file gone, another may no longer be in dispute.
        if fault.is_some() {
            self.forget();
        }
        self.edit_chain(file, Vec::clear)
    }

    fn rename(&self, _: Name, to: Name, file: InodeNo) -> Result<InodeNo> {
        self.write_inode(file, &mut |record| entry::NAME.set_bytes(record, to.name))?;
        Ok(file)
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
            self.free(freed)?;
            self.edit_chain(number, |indexes| indexes.truncate(kept.len()))?;
        }
        self.write_inode(number, &mut |record| entry::SIZE.set(record, size))
    }

    /// There are none to set.
    fn set_attributes(&self, _: InodeNo, _: &Attributes) -> Result<()> {
        Ok(())
    }

    fn allocate_inode(&self, _: Option<u32>) -> Result<InodeNo> {
        bail!(Fault::SlotNeedsName)
    }

    fn allocate_block(&self, group: Option<u32>) -> Result<BlockNo> {
        only_group_zero(self, group)?;
        Ok(self.geometry.data_block(self.allocate()?.ok_or_else(disk_full)?))
    }

    fn claim_inode(&self, _: InodeNo) -> Result<()> {
        bail!(Fault::SlotNeedsName)
    }

    fn claim_block(&self, block: BlockNo) -> Result<()> {
        let index = u16::try_from(block - self.geometry.data_block(0));
        self.allocate_at(index.map_err(|_| Fault::NotInFat { block })?)
    }

    /// Clearing the name's first byte frees the slot.
    fn free_inode(&self, file: InodeNo) -> Result<()> {
        self.write_inode(file, &mut |record| record[0] = 0)
    }

    fn free_block(&self, block: BlockNo) -> Result<()> {
        match u16::try_from(block - self.geometry.data_block(0)) {
            Ok(index @ 1..) => self.free(&[index]),
            _ => bail!(Fault::NotInFat { block }),
        }
    }
}
