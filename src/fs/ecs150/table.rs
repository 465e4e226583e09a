//! The file allocation table: for each data block, the index of the next one in its file.
//!
//! The table is small, so it is read once and every chain is followed once. Reading a file in
//! sequence then costs no further hops.

use std::ops::Range;
use std::rc::Rc;

use super::chain::{self, Chain, Claimant};
use super::layout::*;
use super::{Ecs150, directory};
use crate::base::numbers::overlap;
use crate::base::{BlockNo, FileBlock, InodeNo, Result, Role};
use crate::fs::{EntryState, Inode, Next, Step, StepKind, StepSearch};

pub struct Fat {
    pub entries: Vec<u16>,
    /// By root slot.
    chains: Vec<Rc<Chain>>,
    /// No entry below this one is free.
    first_free: usize,
}

impl Fat {
    /// The lowest free entry that no damaged chain runs into. Entry 0 is reserved.
    fn find_free(&mut self) -> Option<u16> {
        for (index, next) in (0..=u16::MAX).zip(&self.entries).skip(self.first_free.max(1)) {
            if *next == FREE && !self.chains.iter().any(|chain| chain.dangles_at(index)) {
                self.first_free = index.into();
                return Some(index);
            }
        }
        self.first_free = self.entries.len();
        None
    }
}

/// How far a chain is followed.
#[derive(Clone, Copy)]
pub enum Trust {
    /// Only through blocks that are surely the file's own.
    Undisputed,
    Everything,
}

impl Ecs150 {
    fn load_fat(&self) -> Result<Fat> {
        let mut entries = Vec::new();
        for block in 0..self.geometry.fat_blocks() {
            let bytes = self.volume.block(FIRST_FAT_BLOCK + block, Role::Fat)?;
            entries.extend(bytes.as_chunks().0.iter().map(|pair| u16::from_le_bytes(*pair)));
        }
        entries.truncate(self.geometry.data_blocks as usize);

        let root = self.root_directory()?;
        let mut files = Vec::new();
        for slot in directory::parse(self.geometry.root_block(), &root) {
            let record = &root[slot.offset..];
            let chain = match slot.state {
                EntryState::Live => Chain::follow(&entries, directory::first_index(record)),
                _ => Chain::default(),
            };
            files.push(Claimant { name: slot.name, size: entry::SIZE.get(record), chain });
        }
        chain::settle_disputes(&mut files, entries.len());

        let chains = files.into_iter().map(|file| Rc::new(file.chain)).collect();
        Ok(Fat { entries, chains, first_free: 1 })
    }

    /// Lends our copy of the table, after reading it if need be.
    pub(super) fn with_fat<T>(&self, work: impl FnOnce(&mut Fat) -> T) -> Result<T> {
        let mut fat = match self.fat.take() {
            Some(fat) => fat,
            None => self.load_fat()?,
        };
        let result = work(&mut fat);
        self.fat.replace(Some(fat));
        Ok(result)
    }

    pub(super) fn chain(&self, file: InodeNo) -> Result<Rc<Chain>> {
        let slot = self.place_of(file)?.index;
        self.with_fat(|fat| fat.chains[slot].clone())
    }

    /// Keeps our copy of a chain in step with a change to the table.
    pub(super) fn edit_chain(&self, file: InodeNo, edit: impl FnOnce(&mut Vec<u16>)) -> Result<()> {
        let slot = self.place_of(file)?.index;
        self.with_fat(|fat| edit(&mut Rc::make_mut(&mut fat.chains[slot]).indexes))
    }

    /// Visits a chain in runs of consecutive blocks, and then whatever stopped it.
    pub(super) fn search_chain(
        &self,
        file: &Inode,
        blocks: Range<FileBlock>,
        trust: Trust,
        visit: StepSearch,
    ) -> Result<()> {
        if file.number == ROOT {
            if blocks.contains(&FileBlock(0)) {
                visit(Step::top(StepKind::Data, FileBlock(0), 1, self.geometry.root_block()))?;
            }
            return Ok(());
        }

        let chain = self.chain(file.number)?;
        let (length, fault) = match trust {
            Trust::Undisputed => chain.undisputed(),
            Trust::Everything => chain.whole(),
        };
        let end = FileBlock(length as u64);
        let wanted = overlap(&blocks, &(FileBlock(0)..end));
        let positions = wanted.start.0 as usize..wanted.end.0 as usize;

        let mut first = wanted.start;
        for run in chain.indexes.get(positions).unwrap_or_default().chunk_by(|a, b| a + 1 == *b) {
            let count = run.len() as u64;
            let step = Step::top(StepKind::Data, first, count, self.geometry.data_block(run[0]));
            if visit(Step { slot: run[0].into(), ..step })? == Next::Stop {
                return Ok(());
            }
            first = first + count;
        }

        if let Some(why) = fault.filter(|_| blocks.end > end) {
            let lost = (FileBlock(file.size.div_ceil(BLOCK_SIZE)) - end).max(1);
            visit(Step::top(StepKind::Broken(why.clone().into()), end, lost, BlockNo(0)))?;
        }
        Ok(())
    }

    /// Sets one entry, in our copy and on the disk.
    pub(super) fn set_next(&self, index: u16, next: u16) -> Result<()> {
        self.with_fat(|fat| {
            fat.entries[usize::from(index)] = next;
            if next == FREE {
                fat.first_free = fat.first_free.min(index.into());
            }
        })?;

        let block = FIRST_FAT_BLOCK + u64::from(index) / ENTRIES_PER_FAT_BLOCK;
        let entry = fat_block::NEXT.at(usize::from(index) % ENTRIES_PER_FAT_BLOCK as usize);
        self.volume.modify(block, Role::Fat, |bytes| entry.set(bytes, next.into()))
    }

    /// Takes the lowest free block, as a chain of one.
    pub(super) fn allocate(&self) -> Result<Option<u16>> {
        let found = self.with_fat(Fat::find_free)?;
        if let Some(index) = found {
            self.allocate_at(index)?;
        }
        Ok(found)
    }

    /// Makes a free block a chain of one.
    pub(super) fn allocate_at(&self, index: u16) -> Result<()> {
        self.set_next(index, END_OF_CHAIN)?;
        self.volume.note_allocated(self.geometry.data_block(index).into());
        Ok(())
    }

    /// Frees these blocks, and leaves their data where it is.
    pub(super) fn free(&self, indexes: &[u16]) -> Result<()> {
        for index in indexes {
            self.volume.note_freed(self.geometry.data_block(*index).into());
            self.set_next(*index, FREE)?;
        }
        Ok(())
    }
}
