//! Finding what the deleted files were called.
//!
//! An entry in the journal's copy of a directory names the file that had its inode at that moment.
//! A leftover in the slack has no date, so it may name any file that has had the inode.

use std::cmp::Reverse;

use super::Undeleter;
use rustc_hash::{FxHashMap, FxHashSet};

use super::lives::{Life, Lives};
use crate::base::{BlockNo, InodeNo, Result, Role};
use crate::fs::common::remains::unless_damaged;
use crate::fs::ext::Ext;
use crate::fs::ext::journal::{History, Moment};
use crate::fs::ext::records::entry::{self, OwnedEntry};
use crate::fs::ext::records::{attribute, inode};
use crate::fs::{Entry, EntryState, FileSystem, Inode, OldName, Parent, Remains, WHOLE_FILE};

/// A directory and a name in it.
type Place = (Parent, Vec<u8>);

struct Search<'a> {
    fs: &'a Ext,
    lives: &'a Lives,
    history: &'a History<'a>,
    remains: &'a mut Remains,
    /// The names in the journal: for each deleted file, when it was last seen to have each.
    dated: FxHashMap<usize, FxHashMap<Place, Moment>>,
    /// Every name and number that the journal accounts for, or that is among the leftovers.
    seen: FxHashSet<(Place, InodeNo)>,
    leftovers: Vec<(Parent, OwnedEntry)>,
}

fn is_dot(entry: &Entry) -> bool {
    matches!(entry.name, b"." | b"..")
}

impl Search<'_> {
    fn add_leftover(&mut self, parent: Parent, entry: Entry) -> Result<()> {
        if !is_dot(&entry) {
            self.leftovers.push((parent, entry.into()));
        }
        self.remains.grow(1)
    }

    /// Takes in an entry that was live at `moment`.
    fn add_dated(&mut self, parent: Parent, entry: Entry, moment: Moment) -> Result<()> {
        let lives = self.lives.get(&entry.inode).map_or(&[][..], Vec::as_slice);
        let life =
            lives.get(lives.partition_point(|life| life.end.is_some_and(|end| end <= moment)));
        let Some(life) = life.filter(|_| !is_dot(&entry)) else { return Ok(()) };

        if !life.surely_covers(moment, self.history) {
            return Ok(());
        }

        let place = (parent, entry.name.to_vec());
        if self.seen.insert((place.clone(), entry.inode)) {
            self.remains.grow(1)?;
        }
        if let Some(index) = life.remnant
            && entry.kind.is_none_or(|kind| kind == self.remains.files[index].inode.kind)
        {
            let last_seen = self.dated.entry(index).or_default().entry(place).or_default();
            *last_seen = moment.max(*last_seen);
        }
        Ok(())
    }

    /// Reads a chain of entries. Without a `moment`, even the live ones count as leftovers.
    fn read_chain(&mut self, parent: Parent, bytes: &[u8], moment: Option<Moment>) -> Result<()> {
        let chain = self.fs.directories().chain(InodeNo(0), BlockNo(0), bytes);
        for entry in chain.entries().map_while(Result::ok) {
            match (entry.state, moment) {
                (EntryState::Live, Some(moment)) => self.add_dated(parent, entry, moment)?,
                (EntryState::Live | EntryState::Deleted, None) => {
                    self.add_leftover(parent, entry)?
                }
                _ => {}
            }
            if moment.is_none() {
                for old in chain.deleted_within(&entry, self.fs.geometry.inodes) {
                    self.add_leftover(parent, old)?;
                }
            }
        }
        Ok(())
    }

    fn read_inline(
        &mut self,
        parent: Parent,
        number: InodeNo,
        record: &[u8],
        moment: Option<Moment>,
    ) -> Result<()> {
        if inode::FLAGS.get(record) & inode::INLINE == 0 {
            return Ok(());
        }
        // An inline directory starts with its parent's inode number, which is skipped.
        self.read_chain(parent, &inode::BLOCK.bytes(record)[4..], moment)?;
        let rest = attribute::inline_value(number, record).unwrap_or_default();
        self.read_chain(parent, &record[rest], moment)
    }

    /// Reads what the journal has of a directory, whose blocks are given with their offsets in it.
    fn read_copies(
        &mut self,
        parent: Parent,
        number: InodeNo,
        life: &Life,
        blocks: &[(u64, BlockNo)],
    ) -> Result<()> {
        for version in life.versions.iter().filter(|version| version.first_seen < Moment::NOW) {
            self.read_inline(parent, number, &version.record, Some(version.first_seen))?;
        }

        for (offset, block) in blocks {
            for copy in self.history.copies.get(block).into_iter().flatten() {
                // Before the directory had grown so far, the block was something else's.
                let was_its = life.version_at(copy.moment).is_some_and(|version| {
                    inode::FLAGS.get(&version.record) & inode::INLINE == 0
                        && inode::SIZE.get(&version.record) > *offset
                });
                if was_its && let Some(bytes) = self.history.read(copy)? {
                    self.read_chain(parent, &bytes, Some(copy.moment))?;
                }
            }
        }
        Ok(())
    }

    fn read_live(&mut self, directory: &Inode) -> Result<()> {
        let (fs, parent) = (self.fs, Parent::Live(directory.number));
        fs.entries(directory, true, &mut |entry| match unless_damaged(entry)? {
            Some(entry) if entry.state == EntryState::Deleted => self.add_leftover(parent, entry),
            _ => Ok(()),
        })?;

        let Some(life) = self.lives.get(&directory.number).and_then(|lives| lives.last()) else {
            return Ok(());
        };
        let mut blocks = Vec::new();
        fs.walk(directory, WHOLE_FILE, &mut |step| {
            if step.is_data() {
                for (&block, _) in self.history.copies.range(step.block..step.block + step.count) {
                    let index = step.first + (block - step.block);
                    blocks.push((index.start(fs.geometry.block_size), block));
                }
            }
            Ok(())
        })?;
        self.read_copies(parent, directory.number, life, &blocks)
    }

    fn read_deleted(&mut self, index: usize, life: &Life) -> Result<()> {
        let (file, parent) = (&self.remains.files[index], Parent::Deleted(index));
        let (number, record, size) =
            (file.inode.number, file.record.clone(), self.fs.geometry.block_size);
        let is_lost = file.survival.is_lost();
        let pieces = if file.blocks.is_empty() { Vec::new() } else { file.pieces.clone() };

        let mut blocks = Vec::new();
        for piece in pieces {
            self.remains.grow((piece.length / size) as usize)?;
            let offsets = (0..piece.length).step_by(size as usize);
            blocks.extend(offsets.map(|at| (piece.offset + at, (piece.stored + at).block(size))));
        }
        self.read_copies(parent, number, life, &blocks)?;

        // After the journal's copies, read what the disk still has of the directory.
        if is_lost {
            return Ok(());
        }
        self.read_inline(parent, number, &record, None)?;
        let seed = self.fs.geometry.checksums.inode_seed(number, &record);
        for (offset, block) in blocks {
            let bytes = self.fs.volume.block(block, Role::Free)?;
            if offset == 0 && entry::INODE.get(&bytes) != number.0 {
                break;
            }
            let is_free = !self.fs.marked_in_bitmaps(block.into())?.contains(&block.0);
            if is_free && seed.is_none_or(|seed| entry::block_is_intact(seed, &bytes)) {
                self.read_chain(parent, &bytes, None)?;
            }
        }
        Ok(())
    }

    /// A file keeps as many of its latest names as it ever had at once. It was renamed from the rest.
    fn settle_dated(&mut self, life: &Life, index: usize) -> Result<()> {
        let Some(names) = self.dated.get(&index) else { return Ok(()) };
        let mut names: Vec<_> = names.iter().collect();
        names.sort_by_key(|((_, name), moment)| (Reverse(**moment), name));

        let links = life.versions.iter().map(|version| inode::LINKS.get(&version.record)).max();
        let is_directory = self.remains.files[index].inode.is_directory();
        let count = if is_directory { 1 } else { links.unwrap_or(1) as usize };
        for ((parent, name), _) in names.into_iter().take(count) {
            self.remains.add_name(OldName::new(*parent, name, Some(index)))?;
        }
        Ok(())
    }

    /// A leftover is taken to name the last file that had its inode, unless the journal knows better.
    fn settle_leftovers(&mut self) -> Result<()> {
        let mut names = Vec::new();
        let mut claims: FxHashMap<InodeNo, usize> = FxHashMap::default();
        for (parent, OwnedEntry { name, inode, kind }) in std::mem::take(&mut self.leftovers) {
            if !self.seen.insert(((parent, name.clone()), inode)) {
                continue;
            }
            let lives = self.lives.get(&inode).map_or(&[][..], Vec::as_slice);
            let file = lives.last().and_then(|life| life.remnant).filter(|index| {
                kind.is_none_or(|kind| kind == self.remains.files[*index].inode.kind)
                    && !self.dated.contains_key(index)
            });
            *claims.entry(inode).or_default() += usize::from(file.is_some());

            let number = Some(inode).filter(|number| number.0 != 0);
            let is_doubtful = lives.len() > 1;
            names.push(OldName { number, is_doubtful, ..OldName::new(parent, &name, file) });
        }

        for mut name in names {
            name.is_doubtful |= name.number.is_some_and(|number| claims[&number] > 1);
            self.remains.add_name(name)?;
        }
        Ok(())
    }
}

impl Undeleter<'_> {
    pub(super) fn find_old_names(
        &self,
        directories: &[Inode],
        lives: &Lives,
        history: &History,
        remains: &mut Remains,
    ) -> Result<()> {
        let (dated, seen, leftovers) = Default::default();
        let mut search = Search { fs: self.fs, lives, history, remains, dated, seen, leftovers };
        let ended = || lives.values().flatten().filter_map(|life| Some((life.remnant?, life)));

        for directory in directories {
            unless_damaged(search.read_live(directory))?;
        }
        for (index, life) in ended() {
            let file = &search.remains.files[index].inode;
            if file.is_directory() && !file.encrypted {
                unless_damaged(search.read_deleted(index, life))?;
            }
        }
        search.remains.grow(0)?;

        for (index, life) in ended() {
            search.settle_dated(life, index)?;
        }
        search.settle_leftovers()
    }
}
