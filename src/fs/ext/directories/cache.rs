//! What we remember of a directory that is changed, or searched often: its names, and where its
//! blocks have room. It changes no result, and keeps the work from growing with the directory.

use std::collections::HashMap;

use super::Directories;
use rustc_hash::FxHashMap;

use super::folding::fold;
use crate::base::{BlockNo, InodeNo, Result};
use crate::fs::common::directory::search_blocks;
use crate::fs::ext::records::entry::{LONGEST_NAME, size_for};
use crate::fs::{Entry, EntryState, Inode, Next};

/// The most directories that are cached. The smaller ones are dropped to make room.
const MOST_DIRECTORIES: usize = 256;
/// Entry sizes are multiples of four, up to that of the longest name.
const ENTRY_SIZES: usize = (LONGEST_NAME + 12) / 4 + 1;

#[derive(Default)]
pub struct NameCaches {
    directories: FxHashMap<InodeNo, Names>,
    searches: FxHashMap<InodeNo, u32>,
}

impl NameCaches {
    pub(super) fn get(&self, directory: InodeNo) -> Option<&Names> {
        self.directories.get(&directory)
    }

    /// Records a search of this directory, and returns how many there have been.
    pub(super) fn count_search(&mut self, directory: InodeNo) -> u32 {
        let count = self.searches.entry(directory).or_default();
        *count = count.saturating_add(1);
        *count
    }

    fn keep(&mut self, directory: InodeNo, names: Names) {
        if self.directories.len() >= MOST_DIRECTORIES {
            // Keep the largest eighth, which are the dearest to read again.
            let mut sizes: Vec<usize> =
                self.directories.values().map(|kept| kept.names.len()).collect();
            let cut = *sizes.select_nth_unstable(MOST_DIRECTORIES * 7 / 8).1;
            self.directories.retain(|_, kept| kept.names.len() > cut);
        }
        self.directories.insert(directory, names);
    }
}

/// The cached names and free space of one directory.
pub(super) struct Names {
    /// Each name's inode, and the block that has its entry.
    names: HashMap<Box<[u8]>, (InodeNo, BlockNo)>,
    /// Each block in order, and where it has room. An indexed directory has no use for these.
    blocks: Vec<(BlockNo, Vec<Gap>)>,
    /// Where each block is in `blocks`.
    positions: FxHashMap<BlockNo, usize>,
    /// For each size of entry, no block before this one has room.
    first_with_room: [usize; ENTRY_SIZES],
    /// In a case-folded directory, once it is asked: the names that it has had, by folded form.
    spellings: Option<Spellings>,
}

type Spellings = HashMap<Box<[u8]>, Vec<Box<[u8]>>>;

fn add_spelling(spellings: &mut Spellings, name: &[u8]) {
    spellings.entry(fold(name).into()).or_default().push(name.into());
}

/// Room for an entry at the end of the record at `offset`, of which `kept` bytes are in use.
#[derive(Clone, Copy)]
pub(super) struct Gap {
    pub offset: usize,
    pub kept: usize,
    pub room: usize,
}

impl Gap {
    /// The room in an entry's record, if a new entry could fit and the record ends within the first
    /// `space` bytes of its block.
    pub fn in_record(entry: &Entry, space: usize) -> Option<Gap> {
        let room = if entry.state == EntryState::Live { entry.slack } else { entry.length };
        if room < size_for(1) || entry.offset + entry.length > space {
            return None;
        }
        Some(Gap { offset: entry.offset, kept: entry.length - room, room })
    }
}

impl Names {
    pub fn inode_of(&self, name: &[u8]) -> Option<InodeNo> {
        self.names.get(name).map(|(inode, _)| *inode)
    }

    /// This very name if it is here, or else one that folds the same.
    pub fn spelling_of(&mut self, name: &[u8]) -> Option<Vec<u8>> {
        if self.names.contains_key(name) {
            return Some(name.to_vec());
        }
        let spellings = self.spellings.get_or_insert_with(|| {
            let mut all = Spellings::new();
            for name in self.names.keys() {
                add_spelling(&mut all, name);
            }
            all
        });

        let alike = spellings.get_mut(&*fold(name))?;
        alike.retain(|name| self.names.contains_key(name));
        alike.iter().min().map(|name| name.to_vec())
    }

    /// Notes a name that is being added.
    pub fn note_spelling(&mut self, name: &[u8]) {
        if let Some(spellings) = &mut self.spellings {
            add_spelling(spellings, name);
        }
    }

    /// The block that has this name's entry.
    pub fn block_of(&self, name: &[u8]) -> Option<BlockNo> {
        self.names.get(name).map(|(_, block)| *block)
    }

    /// Gives a name the first gap that is large enough, and returns that gap as it was.
    pub fn place(&mut self, name: &[u8], inode: InodeNo) -> Option<(BlockNo, Gap)> {
        let needed = size_for(name.len());
        let position = &mut self.first_with_room[needed / 4];

        while let Some((block, gaps)) = self.blocks.get_mut(*position) {
            if let Some(gap) = gaps.iter_mut().find(|gap| gap.room >= needed) {
                let taken = *gap;
                *gap = Gap {
                    offset: taken.offset + taken.kept,
                    kept: needed,
                    room: taken.room - needed,
                };
                self.names.insert(name.into(), (inode, *block));
                return Some((*block, taken));
            }
            *position += 1;
        }
        None
    }

    pub fn add_empty_block(&mut self, block: BlockNo, room: usize) {
        self.positions.insert(block, self.blocks.len());
        self.blocks.push((block, vec![Gap { offset: 0, kept: 0, room }]));
    }

    /// Forgets a name, after which its block has these gaps.
    pub fn remove(&mut self, name: &[u8], gaps: Vec<Gap>) {
        let Some((_, block)) = self.names.remove(name) else { return };
        let Some(&position) = self.positions.get(&block) else { return };
        self.blocks[position].1 = gaps;
        for first in &mut self.first_with_room {
            *first = position.min(*first);
        }
    }

    /// Notes where an index has put a name.
    pub fn record(&mut self, name: &[u8], inode: InodeNo, block: BlockNo) {
        match self.names.get_mut(name) {
            Some(known) => *known = (inode, block),
            None => _ = self.names.insert(name.into(), (inode, block)),
        }
    }

    pub fn repoint(&mut self, name: &[u8], inode: InodeNo) {
        if let Some((named, _)) = self.names.get_mut(name) {
            *named = inode;
        }
    }
}

impl Directories<'_> {
    fn read_names(&self, directory: &Inode) -> Result<Names> {
        let mut names = Vec::new();
        let mut blocks = Vec::new();
        search_blocks(self.fs, directory, &mut |found| {
            let block = found?;
            self.verify_block(directory, &block)?;

            let mut gaps = Vec::new();
            for entry in self.chain(directory.number, block.number, &block.bytes).entries() {
                let entry = entry?;
                gaps.extend(Gap::in_record(&entry, self.entry_space()));
                if entry.state == EntryState::Live {
                    names.push((entry.name.into(), (entry.inode, block.number)));
                }
            }
            blocks.push((block.number, gaps));
            Ok(Next::GoOn)
        })?;

        // All at once, so that nothing is hashed twice, and backwards, so that the first of two
        // equal names wins.
        let names = names.into_iter().rev().collect();
        let positions = blocks.iter().map(|(block, _)| *block).zip(0..).collect();
        Ok(Names { names, blocks, positions, first_with_room: [0; ENTRY_SIZES], spellings: None })
    }

    /// Runs `work` on a directory's cached names. A failure drops them, as they may be half
    /// changed.
    pub(super) fn with_names<T>(
        &self,
        directory: &Inode,
        work: impl FnOnce(&mut Names) -> Result<T>,
    ) -> Result<T> {
        let known = self.fs.name_caches.borrow_mut().directories.remove(&directory.number);
        let mut names = match known {
            Some(names) => names,
            None => self.read_names(directory)?,
        };
        let result = work(&mut names)?;
        self.fs.name_caches.borrow_mut().keep(directory.number, names);
        Ok(result)
    }

    pub(in crate::fs::ext) fn forget_names(&self, directory: InodeNo) {
        self.fs.name_caches.borrow_mut().directories.remove(&directory);
    }
}
