//! Finding, adding and removing names.
//!
//! A directory on disk can only be searched from its start. So that adding many names does not take
//! quadratic time, each one that is searched gets an index in memory.

use std::cell::RefCell;
use std::hash::BuildHasher;
use std::ops::Range;
use std::rc::Rc;

use rangemap::RangeSet;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::Fat;
use super::codepage::CodePage;
use super::directory::{Directory, Found, Slot};
use super::entries::is_piece;
use super::faults::{ChainFault, Fault};
use super::geometry::Cluster;
use super::layout::*;
use super::name::{self, Fit, Record, ShortName};
use crate::base::{Error, InodeNo, Notes, Result, Role, text};
use crate::fs::{EntryState, Next, disk_full};

/// How many directories keep their index.
const REMEMBERED: usize = 256;

/// Where a name is in its directory.
#[derive(Clone, Copy)]
pub struct Placed {
    pub slot: Slot,
    index: u64,
    pieces: usize,
    /// A hash of the name just as it is spelt.
    spelling: u64,
}

impl Placed {
    fn new(slot: Slot, index: u64, pieces: usize, name: &[u8]) -> Placed {
        Placed { slot, index, pieces, spelling: FxBuildHasher.hash_one(name) }
    }
}

#[derive(Default)]
pub struct Index {
    /// By the key of the long name, and of the short one. Of two alike, the first.
    names: FxHashMap<Vec<u8>, Placed>,
    /// The others, by their exact spelling. Linux ignores the case of ASCII letters only, so it can
    /// write two names that we take for one.
    rivals: FxHashMap<Vec<u8>, Placed>,
    has_duplicates: bool,
    /// The slots of deleted entries.
    gaps: RangeSet<u64>,
    /// For each count of slots, an index before which no gap is that long.
    gap_search_starts: FxHashMap<u64, u64>,
    /// The slot that marks the end, or the one after the last.
    end: u64,
    /// For each short name with `~1`, a tail below which all are taken.
    next_tails: FxHashMap<ShortName, u32>,
    /// What hides the rest of the directory.
    damage: Option<ChainFault>,
}

/// The keys by which an entry is found.
fn keys(name: &[u8], record: &[u8], pieces: usize, page: CodePage) -> Vec<Vec<u8>> {
    let mut keys = vec![name::key(name).into_owned()];
    if pieces > 0 {
        keys.push(name::key(&ShortName::of(record).text(page)).into_owned());
        keys.dedup();
    }
    keys
}

impl Index {
    fn learn(&mut self, found: &Found, page: CodePage) {
        let Found { slot, index, pieces, .. } = *found;
        if found.state != EntryState::Unused {
            self.end = index + 1;
        }
        if found.record[0] == DELETED {
            self.gaps.insert(index..index + 1);
        }
        if found.state == EntryState::Live {
            let placed = Placed::new(slot, index, pieces, found.name);
            for key in keys(found.name, found.record, pieces, page) {
                let first = *self.names.entry(key).or_insert(placed);
                self.has_duplicates |= first.slot != slot;
                if first.spelling != placed.spelling {
                    self.rivals.entry(found.name.to_vec()).or_insert(placed);
                }
            }
        }
    }

    /// A short name that nothing in the directory has.
    fn with_free_tail(&mut self, basis: ShortName, page: CodePage) -> ShortName {
        let next = self.next_tails.entry(basis.with_tail(1)).or_insert(1);
        while self.names.contains_key(&*name::key(&basis.with_tail(*next).text(page))) {
            *next += 1;
        }
        basis.with_tail(*next)
    }

    /// The first place with room for so many slots: in a gap, or else at the end.
    fn room_for(&mut self, count: u64) -> u64 {
        let start = self.gap_search_starts.entry(count).or_default();
        let mut gaps = self.gaps.overlapping(*start..u64::MAX);
        let gap = gaps.find(|gap| gap.end - gap.start >= count || gap.end == self.end);
        *start = gap.map_or(self.end, |gap| gap.start);
        *start
    }
}

impl Fat {
    fn index(&self, directory: Directory) -> Result<Rc<RefCell<Index>>> {
        if let Some(known) = self.indexes.borrow().get(&directory.entry) {
            return Ok(known.clone());
        }
        let mut index = Index::default();
        index.damage = self.search_slots(directory, false, &mut |found| {
            index.learn(&found, self.page);
            if found.state == EntryState::Deleted && self.is_spared(found.slot) {
                index.gaps.remove(found.index - found.pieces as u64..found.index + 1);
            }
            Ok(Next::GoOn)
        })?;

        let index = Rc::new(RefCell::new(index));
        let mut indexes = self.indexes.borrow_mut();
        if indexes.len() >= REMEMBERED {
            // The largest would cost the most to make again.
            let mut sizes: Vec<u64> = indexes.values().map(|kept| kept.borrow().end).collect();
            sizes.sort_unstable();
            indexes.retain(|_, kept| kept.borrow().end > sizes[REMEMBERED - REMEMBERED / 8]);
        }
        indexes.insert(directory.entry, index.clone());
        Ok(index)
    }

    fn directory_damage(&self, fault: ChainFault, directory: Directory) -> Error {
        self.damage(fault, self.known_number(directory.entry))
    }

    /// Finds a name, long or short, in any case. Damage is an error only if it might hide the name.
    pub(super) fn find(
        &self,
        directory: Directory,
        name: &[u8],
        notes: &mut Notes,
    ) -> Result<Option<Placed>> {
        let index = self.index(directory)?;
        let index = index.borrow();
        let Some(placed) = index.rivals.get(name).or(index.names.get(&*name::key(name))) else {
            return index
                .damage
                .clone()
                .map_or(Ok(None), |fault| Err(self.directory_damage(fault, directory)));
        };

        notes.say(|| {
            let (sector, offset) = self.place_of(placed.slot);
            let passed = text::counted(placed.index, "slot");
            format!("read in order, ignoring case, past {passed}, to block {sector}, byte {offset}")
        });
        if placed.pieces > 0 {
            let pieces = placed.pieces as u64;
            notes.say(|| {
                format!("its long name is in the {} before that", text::counted(pieces, "slot"))
            });
        }
        Ok(Some(*placed))
    }

    /// The slot with this index in a directory, unless the directory is too short.
    pub(super) fn nth_slot(&self, directory: Directory, index: u64) -> Result<Option<Slot>> {
        let Some(first) = self.chain_start(directory) else {
            let start = self.geometry.fixed_root().start.0 * self.slots_per_sector();
            return Ok((index < self.geometry.root_entries).then_some(Slot(start + index)));
        };
        let each = self.geometry.cluster_size() / ENTRY_SIZE as u64;
        let Some(cluster) = self.chain(first)?.nth(index / each) else { return Ok(None) };
        if !self.claim(cluster, directory) {
            return Err(self.directory_damage(ChainFault::Shared { cluster }, directory));
        }
        Ok(Some(Slot(self.first_slot(cluster).0 + index % each)))
    }

    /// The same, but the directory grows by a cluster if it has to.
    fn nth_slot_or_grow(&self, directory: Directory, index: u64) -> Result<Slot> {
        if let Some(slot) = self.nth_slot(directory, index)? {
            return Ok(slot);
        }
        let entries = self.geometry.root_entries;
        let Some(first) = self.chain_start(directory) else { bail!(Fault::RootFull { entries }) };
        self.grow_directory(first, self.known_number(directory.entry))?;
        self.nth_slot(directory, index)?.ok_or_else(disk_full)
    }

    /// Adds a cluster of zeros to a directory's chain, or starts one. Returns that cluster.
    pub(super) fn grow_directory(&self, first: Cluster, number: InodeNo) -> Result<Cluster> {
        let length = self.chain(first)?.length();
        let chain = self.grow_chain(first, length + 1)?;
        let cluster = chain.nth(length).ok_or_else(disk_full)?;
        let zeros = vec![0; self.geometry.cluster_size() as usize];
        self.volume.write(self.geometry.sector_of(cluster), &zeros, Role::Directory(number))?;
        Ok(cluster)
    }

    /// The index of a directory that is safe to change.
    fn sound_index(&self, directory: Directory) -> Result<Rc<RefCell<Index>>> {
        if let Some(first) = self.chain_start(directory) {
            self.sound_chain(first, 1, self.known_number(directory.entry))?;
        }
        let index = self.index(directory)?;
        if let Some(fault) = index.borrow().damage.clone() {
            return Err(self.directory_damage(fault, directory));
        }
        Ok(index)
    }

    /// Writes `record` into a directory under a new name, after the pieces that this needs.
    pub(super) fn add_entry(
        &self,
        directory: Directory,
        name: &[u8],
        mut record: Record,
    ) -> Result<Slot> {
        let text = name::validate(name)?;
        let index = self.sound_index(directory)?;
        let index = &mut *index.borrow_mut();

        let (basis, fit) = name::shorten(text, self.page);
        let short = if fit == Fit::Lossy { index.with_free_tail(basis, self.page) } else { basis };
        entry::NAME.set_bytes(&mut record, &short.0);
        let (case, mut records) = match fit {
            Fit::Exact { case } => (case, Vec::new()),
            Fit::Nearly | Fit::Lossy => (0, name::pieces(text, short)),
        };
        entry::CASE.set(&mut record, case);
        let pieces = records.len();
        records.push(record);

        let start = index.room_for(records.len() as u64);
        let end = start + records.len() as u64;
        ensure!(end <= MOST_ENTRIES, Fault::DirectoryFull);
        let mut slot = Slot(0);
        for (at, record) in (start..).zip(&records) {
            slot = self.nth_slot_or_grow(directory, at)?;
            self.edit_slot(slot, |bytes| bytes.copy_from_slice(record))?;
        }

        if end > index.end {
            self.mark_end(directory, end)?;
            index.end = end;
        }
        index.gaps.remove(start..end);
        for key in keys(name, &record, pieces, self.page) {
            index.names.insert(key, Placed::new(slot, end - 1, pieces, name));
        }
        Ok(slot)
    }

    /// Finds the root a free slot for the volume's label.
    pub(super) fn slot_for_label(&self) -> Result<Slot> {
        let index = self.sound_index(Directory::ROOT)?;
        let end = index.borrow().end;
        let at = index.borrow_mut().room_for(1);
        let slot = self.nth_slot_or_grow(Directory::ROOT, at)?;
        if at >= end {
            self.mark_end(Directory::ROOT, at + 1)?;
        }
        self.indexes.borrow_mut().remove(&None);
        Ok(slot)
    }

    /// Gives the entry that has this short name the next free tail. False if the name is not just
    /// a short name that stands for a long one.
    pub(super) fn change_short_name(&self, directory: Directory, alias: &[u8]) -> Result<bool> {
        let Some(placed) = self.find(directory, alias, &mut Notes::silent())? else {
            return Ok(false);
        };
        let mut slots = Vec::new();
        let mut pieces = Vec::new();
        for at in placed.index - placed.pieces as u64..placed.index {
            let slot = self.nth_slot_or_grow(directory, at)?;
            slots.push(slot);
            pieces.push(self.read_slot(slot)?);
        }
        let mut long = Vec::new();
        name::push_long_name(&pieces, &mut long);
        if long.is_empty() || name::key(&long) == name::key(alias) {
            return Ok(false);
        }

        let index = self.sound_index(directory)?;
        let index = &mut *index.borrow_mut();
        let (basis, _) = name::shorten(&String::from_utf8_lossy(&long), self.page);
        let short = index.with_free_tail(basis, self.page);
        for slot in slots {
            self.edit_slot(slot, |bytes| piece::CHECKSUM.set(bytes, short.checksum().into()))?;
        }
        self.edit_slot(placed.slot, |bytes| entry::NAME.set_bytes(bytes, &short.0))?;

        index.names.remove(&*name::key(alias));
        index.names.insert(name::key(&short.text(self.page)).into_owned(), placed);
        Ok(true)
    }

    /// What lies past the end of a directory may be junk, which must not come into it as it grows.
    fn mark_end(&self, directory: Directory, index: u64) -> Result<()> {
        if let Some(slot) = self.nth_slot(directory, index)?
            && self.read_slot(slot)?[0] != END_OF_DIRECTORY
        {
            self.edit_slot(slot, |bytes| bytes.fill(0))?;
        }
        Ok(())
    }

    /// Marks the entry in `slot` as deleted, and the pieces of its name.
    pub(super) fn remove_entry(&self, directory: Directory, slot: Slot) -> Result<()> {
        let last = self.index_in(directory, slot)?;
        let record = self.read_slot(slot)?;
        let checksum = u64::from(ShortName::of(&record).checksum());

        // Going back from the entry, to the piece that is marked as the last.
        let mut slots = vec![slot];
        let mut pieces = Vec::new();
        for at in (0..last).rev() {
            let Some(before) = self.nth_slot(directory, at)? else { break };
            let piece = self.read_slot(before)?;
            if !is_piece(&piece) || piece[0] == DELETED || piece::CHECKSUM.get(&piece) != checksum {
                break;
            }
            slots.insert(0, before);
            pieces.insert(0, piece);
            if piece::ORDER.get(&piece) & LAST_PIECE != 0 {
                break;
            }
        }
        for slot in &slots {
            self.edit_slot(*slot, |bytes| bytes[0] = DELETED)?;
        }

        let mut name = Vec::new();
        name::push_long_name(&pieces, &mut name);
        let mut indexes = self.indexes.borrow_mut();
        let Some(index) = indexes.remove(&directory.entry) else { return Ok(()) };
        if index.borrow_mut().forget(
            &keys(&name, &record, 1, self.page),
            slot,
            last + 1 - slots.len() as u64..last + 1,
        ) {
            indexes.insert(directory.entry, index);
        }
        Ok(())
    }

    /// Which slot of its directory this is.
    fn index_in(&self, directory: Directory, slot: Slot) -> Result<u64> {
        let each = self.slots_per_sector();
        let Some(first) = self.chain_start(directory) else {
            return Ok(slot.0 - self.geometry.fixed_root().start.0 * each);
        };
        for stretch in &self.chain(first)?.stretches {
            let sectors = self.geometry.sectors_of(&stretch.clusters);
            if sectors.contains(self.place_of(slot).0) {
                let before = stretch.index * self.geometry.cluster_sectors * each;
                return Ok(before + (slot.0 - sectors.start.0 * each));
            }
        }
        bail!(Error::NotFound)
    }
}

impl Index {
    /// Takes out an entry that had these keys and slots. False if the index must be made afresh,
    /// because another entry may have had one of the keys too.
    fn forget(&mut self, keys: &[Vec<u8>], slot: Slot, indexes: Range<u64>) -> bool {
        for key in keys {
            if self.names.get(key).is_some_and(|placed| placed.slot == slot) {
                self.names.remove(key);
            }
        }
        self.gaps.insert(indexes.clone());
        let widened = self.gaps.get(&indexes.start).map_or(0, |gap| gap.start);
        for start in self.gap_search_starts.values_mut() {
            *start = widened.min(*start);
        }
        !self.has_duplicates
    }
}
