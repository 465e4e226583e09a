//! The file allocation table: for each data block, the index of the next one in its file.
//!
//! The table is small, so it is read once and every chain is followed once. Reading a file in
//! sequence then costs no further hops.

use std::rc::Rc;

use super::layout::*;
use super::{Ecs150, parse};
use crate::base::{InodeNo, Result, text};
use crate::fs::{EntryState, InodePlace};
use crate::volume::Role;

pub struct Fat {
    pub entries: Vec<u16>,
    /// By root slot.
    chains: Vec<Rc<Chain>>,
    /// No entry below this one is free.
    first_free: usize,
}

#[derive(Clone, Default)]
pub struct Chain {
    pub indexes: Vec<u16>,
    /// Why it stops without an end mark.
    fault: Option<String>,
    /// The free entry that it runs into. Allocating that would join it to another file.
    dangles_at: Option<u16>,
    /// How much of it comes before a block that another file has as good a claim to.
    disputed: Option<(usize, String)>,
}

impl Chain {
    fn follow(entries: &[u16], first: u16) -> Chain {
        let (mut chain, mut visited) = (Chain::default(), vec![false; entries.len()]);
        let mut index = first;
        while index != END_OF_CHAIN && chain.fault.is_none() {
            let at = usize::from(index);
            chain.fault = match entries.get(at) {
                _ if index == 0 => Some("its chain starts at index 0, which is reserved".into()),
                None => Some(format!("its chain leads to index {index}, past the FAT's end")),
                Some(&FREE) => {
                    chain.dangles_at = Some(index);
                    Some(format!("its chain runs into FAT entry {index}, which is free"))
                }
                Some(_) if visited[at] => Some(format!("its chain loops back to index {index}")),
                Some(next) => {
                    visited[at] = true;
                    chain.indexes.push(std::mem::replace(&mut index, *next));
                    None
                }
            };
        }
        chain
    }

    /// How many blocks can be read, and why no more. `trusted` leaves out disputed ones.
    pub fn readable(&self, trusted: bool) -> (usize, Option<&str>) {
        match &self.disputed {
            Some((length, why)) if trusted => (*length, Some(why)),
            _ => (self.indexes.len(), self.fault.as_deref()),
        }
    }
}

/// Where chains merge, at least one leads into another file's data. A file whose chain fits its
/// size is believed over one whose chain does not; otherwise neither is.
fn settle_disputes(chains: &mut [Chain], sizes: &[u64], names: &[String], blocks: usize) {
    let fits = |slot: usize| {
        chains[slot].fault.is_none()
            && chains[slot].indexes.len() as u64 == sizes[slot].div_ceil(BLOCK_SIZE)
    };
    let mut order: Vec<usize> = (0..chains.len()).collect();
    order.sort_by_key(|slot| !fits(*slot));
    let (mut owners, mut disputes) = (vec![None; blocks], Vec::new());
    for slot in order {
        for (position, index) in chains[slot].indexes.iter().enumerate() {
            let Some((other, other_position)) = owners[usize::from(*index)] else {
                owners[usize::from(*index)] = Some((slot, position));
                continue;
            };
            disputes.push((slot, position, other, *index));
            if fits(slot) == fits(other) {
                disputes.push((other, other_position, slot, *index));
            }
            break;
        }
    }
    disputes.sort_by_key(|(_, position, ..)| std::cmp::Reverse(*position));
    for (slot, position, other, index) in disputes {
        chains[slot].disputed =
            Some((position, format!("its chain shares index {index} with {}", names[other])));
    }
}

impl Ecs150 {
    pub(super) fn place_of(&self, number: InodeNo) -> Result<InodePlace> {
        ensure!(number != ROOT, Invalid, "the root directory has no entry; `dirents /` shows it");
        ensure!(number.0 < SLOTS, Invalid, "there is no inode {number}; they are 0 to {SLOTS}");
        Ok(InodePlace {
            block: self.geometry.root_block(),
            index: number.0 as usize,
            size: ENTRY_SIZE,
        })
    }

    fn load_fat(&self) -> Result<Fat> {
        let mut entries = Vec::new();
        for block in 0..self.geometry.fat_blocks() {
            let bytes = self.volume.block(FIRST_FAT_BLOCK + block, Role::Fat)?;
            entries.extend(table::NEXT.values(&bytes).into_iter().map(|next| next as u16));
        }
        entries.truncate(self.geometry.data_blocks as usize);
        let directory = self.directory()?;
        let (mut chains, mut sizes, mut names) = (Vec::new(), Vec::new(), Vec::new());
        for found in parse(self.geometry.root_block(), &directory) {
            let record = &directory[found.offset..];
            let live = found.state == EntryState::Live;
            chains.push(if live {
                Chain::follow(&entries, entry::FIRST.get(record) as u16)
            } else {
                Chain::default()
            });
            sizes.push(entry::SIZE.get(record));
            names.push(text::quoted(found.name));
        }
        settle_disputes(&mut chains, &sizes, &names, entries.len());
        Ok(Fat { entries, chains: chains.into_iter().map(Rc::new).collect(), first_free: 1 })
    }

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

    pub(super) fn edit_chain(&self, file: InodeNo, edit: impl FnOnce(&mut Vec<u16>)) -> Result<()> {
        let slot = self.place_of(file)?.index;
        self.with_fat(|fat| edit(&mut Rc::make_mut(&mut fat.chains[slot]).indexes))
    }

    pub(super) fn set_next(&self, index: u16, next: u16) -> Result<()> {
        self.with_fat(|fat| {
            fat.entries[usize::from(index)] = next;
            fat.first_free =
                fat.first_free.min(if next == FREE { index.into() } else { usize::MAX });
        })?;
        let (block, slot) =
            (u64::from(index) / ENTRIES_PER_FAT_BLOCK, u64::from(index) % ENTRIES_PER_FAT_BLOCK);
        let entry = table::NEXT.at(slot as usize);
        self.volume
            .modify(FIRST_FAT_BLOCK + block, Role::Fat, |bytes| entry.set(bytes, next.into()))
    }

    /// Takes the lowest free block, as a chain of one.
    pub(super) fn allocate(&self) -> Result<Option<u16>> {
        let found = self.with_fat(|fat| {
            let wanted =
                |index: u16| fat.chains.iter().any(|chain| chain.dangles_at == Some(index));
            let mut candidates =
                (fat.first_free.max(1)..fat.entries.len()).map(|index| index as u16);
            let free = candidates
                .find(|index| fat.entries[usize::from(*index)] == FREE && !wanted(*index));
            fat.first_free = free.map_or(fat.entries.len(), usize::from);
            free
        })?;
        if let Some(index) = found {
            self.set_next(index, END_OF_CHAIN)?;
            self.volume.note_allocated(self.geometry.data_block(index).into());
        }
        Ok(found)
    }

    /// Leaves the block's data where it is.
    pub(super) fn free_index(&self, index: u16) -> Result<()> {
        self.volume.note_freed(self.geometry.data_block(index).into());
        self.set_next(index, FREE)
    }
}
