//! Adding, removing and finding names.
//!
//! A directory that is being changed gets an index in memory. Otherwise each new name would read
//! all the others, and filling a directory would take the square of its size.

use std::collections::BTreeSet;
use std::ops::Range;

use rangemap::RangeSet;
use rustc_hash::FxHashMap;

use super::Declared;
use super::faults::Fault;
use super::geometry::RootAt;
use super::language::{Directories, Growth, StoredDots, Variable};
use super::record::{apply_all, store};
use super::slots::{SlotState, is_dot};
use super::spot::Spot;
use crate::base::{Error, InodeNo, Notes, Result, Role, text};
use crate::fs::common::blockmap::Allocator;
use crate::fs::{FileSystem, FileType, Inode, Name, NewNode, Next, linear_search};

/// With more indexes than this, those of small directories are dropped.
const MOST_INDEXES: usize = 64;
const SMALL: usize = 256;

/// What is in each slot of one directory.
#[derive(Default)]
pub struct Index {
    /// The first slot that has each name, dots too, and the file there.
    names: FxHashMap<Box<[u8]>, (u64, InodeNo)>,
    /// Some name is in more than one slot.
    has_repeats: bool,
    /// A directory may claim any number of these, so they are kept as ranges.
    vacant: RangeSet<u64>,
    /// The slot that marks the end, if one does.
    end: Option<u64>,
    /// The slots that are in use.
    used: BTreeSet<u64>,
}

impl Index {
    fn add_vacant(&mut self, slots: Range<u64>) {
        if !slots.is_empty() {
            self.vacant.insert(slots);
        }
    }
}

impl Declared {
    pub(super) fn look_up(
        &self,
        directory: &Inode,
        name: &[u8],
        notes: &mut Notes,
    ) -> Result<Option<InodeNo>> {
        if self.layout.directories.is_none() {
            let Ok(number) = self.number_named(name) else { return Ok(None) };
            notes.say(|| {
                format!("nothing is searched: here the name {} is the number", text::quoted(name))
            });
            return Ok(self.fetch_inode(number)?.in_use.then_some(number));
        }

        // `explain` and `trace` show the search that the course's own code would make.
        let is_watched = notes.is_recording() || self.volume.is_traced();
        match self.learnt.indexes.borrow().get(&directory.number) {
            Some(index) if !is_watched && !is_dot(name) => {
                return Ok(index.names.get(name).map(|(_, file)| *file));
            }
            _ => {}
        }
        linear_search(self, directory, name, notes)
    }

    /// Where there are no directories: the inode that a name stands for. `07` is not `7`.
    pub(super) fn number_named(&self, name: &[u8]) -> Result<InodeNo> {
        let numbers = self.geometry.inodes.lowest..self.geometry.inodes.numbers.end;
        let number = str::from_utf8(name).ok().and_then(|name| name.parse::<u64>().ok());
        let is_plain =
            |number: &u64| number.to_string().as_bytes() == name && numbers.contains(number);
        let number = number.filter(is_plain).map(InodeNo).filter(|number| !self.is_fixed(*number));
        number.ok_or(
            Fault::NotANumber {
                layout: self.layout.name,
                first: numbers.start,
                last: numbers.end - 1,
            }
            .into(),
        )
    }

    /// It reads the whole directory, so that one with damage anywhere is not changed.
    fn read_index(&self, directory: &Inode) -> Result<Index> {
        let all = self.directories()?;
        let mut index = Index::default();
        self.search_slots(directory, &mut |slot| {
            let slot = slot?;
            match self.state_of(all, slot.bytes)? {
                SlotState::End => index.end = Some(slot.index),
                SlotState::Unused => index.vacant.insert(slot.index..slot.index + 1),
                SlotState::Used => {
                    let (name, file) = (all.name_in(slot.bytes), self.number_in(all, slot));
                    index.has_repeats |= index.names.contains_key(name);
                    index.names.entry(name.into()).or_insert((slot.index, file));
                    index.used.insert(slot.index);
                }
            }
            Ok(if index.end.is_some() { Next::Stop } else { Next::GoOn })
        })?;
        Ok(index)
    }

    /// Lends a directory's index, after reading it if need be.
    fn with_index<T>(&self, directory: InodeNo, work: impl FnOnce(&mut Index) -> T) -> Result<T> {
        if let Some(index) = self.learnt.indexes.borrow_mut().get_mut(&directory) {
            return Ok(work(index));
        }
        let index = self.read_index(&self.fetch_inode(directory)?)?;

        let mut indexes = self.learnt.indexes.borrow_mut();
        if indexes.len().is_multiple_of(MOST_INDEXES) {
            indexes.retain(|_, index| index.names.len() > SMALL);
        }
        Ok(work(indexes.entry(directory).or_insert(index)))
    }

    pub(super) fn drop_index(&self, directory: InodeNo) {
        self.learnt.indexes.borrow_mut().remove(&directory);
    }

    /// How many entries a directory has, if its size field says that.
    pub(super) fn entries_for_size(&self, directory: InodeNo) -> Result<u64> {
        if !self.size_counts_entries() {
            return Ok(0);
        }
        self.with_index(directory, |index| index.used.len() as u64)
    }

    /// The slot that has a name, and the file there.
    pub(super) fn find_slot(&self, at: Name) -> Result<Option<(u64, InodeNo)>> {
        self.with_index(at.directory, |index| index.names.get(at.name).copied())
    }

    /// Puts a name in a slot's bytes, and makes sure that they are then a live entry of that name.
    pub(super) fn set_name(&self, all: &Directories, slot: &mut [u8], name: &[u8]) -> Result<()> {
        all.name.field.set_bytes(slot, name);
        if let Some(length) = &all.name_length {
            store(length, slot, name.len() as u64)?;
        }
        for test in all.unused.iter().chain(&all.end) {
            test.make(false, self.geometry.scope(), slot)?;
        }

        let is_live = self.state_of(all, slot)? == SlotState::Used && all.name_in(slot) == name;
        ensure!(
            is_live && name.len() <= self.rules.names.longest,
            Fault::BadName { layout: self.layout.name, name: name.to_vec() }
        );
        Ok(())
    }

    /// The bytes of an entry that names an inode.
    pub(super) fn new_entry(&self, name: &[u8], file: InodeNo, kind: FileType) -> Result<Vec<u8>> {
        let (all, scope) = (self.directories()?, self.geometry.scope());
        let mut slot = vec![0; all.row.bytes];
        let Some(inode) = &all.inode else { return Ok(slot) };

        apply_all(&all.new, scope, &mut slot)?;
        all.row.set_kind(kind, scope, &mut slot)?;
        store(inode, &mut slot, file.0)?;
        self.set_name(all, &mut slot, name)?;

        // The number may be the very one that marks a slot as unused.
        ensure!(
            inode.field.get(&slot) == file.0,
            Fault::DoesNotFit { field: inode.name(), value: file.0.into() }
        );
        Ok(slot)
    }

    pub(super) fn write_slot(&self, directory: InodeNo, spot: Spot, bytes: &[u8]) -> Result<()> {
        self.validate(spot.block.into())?;
        spot.write(&self.volume, Role::Directory(directory), bytes)
    }

    /// Finds a slot for a new name. If none is unused, the directory grows.
    pub(super) fn vacant_slot(&self, directory: InodeNo) -> Result<(u64, Spot)> {
        if self.volume.is_traced() {
            self.drop_index(directory);
        }
        let first = |index: &mut Index| index.vacant.first().map(|slots| slots.start).or(index.end);
        let slot = match self.with_index(directory, first)? {
            Some(slot) => slot,
            None => self.grow_directory(directory)?,
        };
        Ok((slot, self.spot_of_slot(&self.volume.untraced(|| self.fetch_inode(directory))?, slot)?))
    }

    /// Adds one slot or more, and returns the first.
    fn grow_directory(&self, number: InodeNo) -> Result<u64> {
        let (all, spacing) = (self.directories()?, self.spacing_of(number));
        let count = spacing.count_before(self.fetch_inode(number)?.size);
        let length = self.length_with(all, self.geometry.fixed_slots.unwrap_or(count + 1));

        let is_region =
            number == self.geometry.root && matches!(self.geometry.root_at, RootAt::Region(_));
        let has_room =
            spacing.count_before(length) > count && length <= self.rules.space.largest_file;
        ensure!(
            has_room && !is_region,
            Fault::DirectoryFull { layout: self.layout.name, slots: count }
        );

        let mut directory = self.open_file(number)?;
        directory.resize(length)?;
        directory.store(false)?;

        let added =
            count..spacing.count_before(self.volume.untraced(|| self.fetch_inode(number))?.size);
        self.with_index(number, |index| match all.end {
            Some(_) => index.end = Some(count),
            None => index.add_vacant(added),
        })?;
        Ok(count)
    }

    /// The length of a directory that needs so many slots.
    pub(super) fn length_with(&self, all: &Directories, slots: u64) -> u64 {
        let length = self.geometry.slots.end_of(slots);
        if self.is_whole_chain(all) || matches!(all.growth, Growth::ByBlock) {
            length.next_multiple_of(self.geometry.block_size)
        } else {
            length
        }
    }

    /// Writes a live entry into the slot that [`Declared::vacant_slot`] gave.
    pub(super) fn fill_slot(
        &self,
        at: Name,
        (slot, spot): (u64, Spot),
        file: InodeNo,
        bytes: &[u8],
    ) -> Result<()> {
        self.write_slot(at.directory, spot, bytes)?;
        let was_the_end = self.with_index(at.directory, |index| {
            index.vacant.remove(slot..slot + 1);
            index.used.insert(slot);
            index.names.insert(at.name.into(), (slot, file));
            index.end.take_if(|end| *end == slot).is_some()
        })?;
        if !was_the_end {
            return Ok(());
        }

        // What follows an end mark may be anything, so the mark moves on.
        let directory = self.volume.untraced(|| self.fetch_inode(at.directory))?;
        if slot + 1 < self.spacing_of(at.directory).count_before(directory.size) {
            let (all, next) = (self.directories()?, self.spot_of_slot(&directory, slot + 1)?);
            if next.read(&self.volume, directory.role(), |bytes| self.state_of(all, bytes))?
                != SlotState::End
            {
                self.write_slot(at.directory, next, &self.blank_slot()?)?;
            }
            self.with_index(at.directory, |index| index.end = Some(slot + 1))?;
        }
        Ok(())
    }

    /// Adds an entry that names an inode. The textbook calls this `dirlink`.
    pub(super) fn add_name(&self, at: Name, file: InodeNo, kind: FileType) -> Result<()> {
        let bytes = self.new_entry(at.name, file, kind)?;
        self.fill_slot(at, self.vacant_slot(at.directory)?, file, &bytes)
    }

    pub(super) fn remove_name(&self, at: Name) -> Result<()> {
        let (slot, _) = self.find_slot(at)?.ok_or(Error::NotFound)?;
        let has_repeats = self.with_index(at.directory, |index| {
            index.names.remove(at.name);
            index.has_repeats
        })?;
        self.empty_slot(at.directory, slot)?;
        if has_repeats {
            self.drop_index(at.directory);
        }
        Ok(())
    }

    /// Marks a slot as unused, or closes the gap with the directory's last entry.
    pub(super) fn empty_slot(&self, number: InodeNo, slot: u64) -> Result<()> {
        let (all, directory) = (self.directories()?, self.fetch_inode(number)?);
        let (spot, scope) = (self.spot_of_slot(&directory, slot)?, self.geometry.scope());
        let (false, Some(unused)) = (all.compacts, &all.unused) else {
            return self.close_gap(&directory, slot, spot);
        };

        let mut bytes = spot.bytes(&self.volume, directory.role())?;
        unused.make(true, scope, &mut bytes)?;
        ensure!(self.state_of(all, &bytes)? == SlotState::Unused, unused.unsolved());
        self.write_slot(number, spot, &bytes)?;
        self.with_index(number, |index| {
            index.used.remove(&slot);
            index.vacant.insert(slot..slot + 1);
        })
    }

    fn close_gap(&self, directory: &Inode, slot: u64, spot: Spot) -> Result<()> {
        let (all, number) = (self.directories()?, directory.number);
        let last = self.with_index(number, |index| index.used.pop_last())?.unwrap_or(slot);
        let last_spot = self.spot_of_slot(directory, last)?;
        if last != slot {
            let moved = last_spot.bytes(&self.volume, directory.role())?;
            self.write_slot(number, spot, &moved)?;
            self.with_index(number, |index| {
                index.names.get_mut(all.name_in(&moved)).map(|found| found.0 = slot)
            })?;
        }
        self.write_slot(number, last_spot, &self.blank_slot()?)?;

        let mut count = self.spacing_of(number).count_before(directory.size);
        if self.geometry.fixed_slots.is_none() && !self.lacks_record(number) {
            let mut open = self.open_file(number)?;
            open.resize(self.length_with(all, last))?;
            open.store(false)?;
            count = self.geometry.slots.count_before(self.fetch_inode(number)?.size);
        }
        self.with_index(number, |index| {
            index.vacant.remove(last..u64::MAX);
            match all.end {
                Some(_) => index.end = (last < count).then_some(last),
                None => index.add_vacant(last..count),
            }
        })
    }

    /// Gives an entry another name, in the slot that it has.
    pub(super) fn rename_in_place(&self, from: Name, name: &[u8]) -> Result<()> {
        let (slot, file) = self.find_slot(from)?.ok_or(Error::NotFound)?;
        let directory = self.fetch_inode(from.directory)?;
        let spot = self.spot_of_slot(&directory, slot)?;
        let mut bytes = spot.bytes(&self.volume, directory.role())?;
        self.set_name(self.directories()?, &mut bytes, name)?;

        let has_repeats = self.with_index(from.directory, |index| {
            index.names.remove(from.name);
            index.has_repeats
        })?;
        self.fill_slot(Name { name, ..from }, (slot, spot), file, &bytes)?;
        if has_repeats {
            self.drop_index(from.directory);
        }
        self.note_new_name(from.directory, FileType::File, 0)
    }

    /// Sets a directory's size afresh, if that counts its entries.
    pub(super) fn store_entry_count(&self, directory: InodeNo) -> Result<()> {
        if !self.size_counts_entries() || self.lacks_record(directory) {
            return Ok(());
        }
        self.open_file(directory)?.store(false)
    }

    fn size_counts_entries(&self) -> bool {
        let size = self.layout.directories.as_ref().and_then(|all| all.size.as_ref());
        size.is_some_and(|size| size.uses(Variable::Entries))
    }

    /// Brings a directory's own record into line, after it has gained or lost (-1) a file of this kind.
    pub(super) fn note_new_name(
        &self,
        directory: InodeNo,
        kind: FileType,
        change: i128,
    ) -> Result<()> {
        let file = &self.layout.file;
        self.store_entry_count(directory)?;

        let is_root = directory == self.geometry.root;
        let with_one = self.directory_links(1, (kind == FileType::Directory).into(), is_root)?;
        let links = change * (with_one - self.directory_links(0, 0, is_root)?);
        let counted = file.links.as_ref().filter(|_| links != 0);
        if counted.is_none() && file.modified.is_none() && file.changed.is_none() {
            return Ok(());
        }
        self.update(directory, |record| {
            file.touch(record, self.now(), true);
            // A count that was too low does not sink to nothing.
            counted
                .map_or(Ok(()), |member| store(member, record, (member.get(record) + links).max(1)))
        })
    }

    /// The dots that a new directory gets.
    pub(super) fn dots_of(
        &self,
        all: &Directories,
        directory: InodeNo,
    ) -> &'static [&'static [u8]] {
        match all.dots {
            _ if directory == self.geometry.root && !all.has_dots_in_root => &[],
            StoredDots::Both => &[b".", b".."],
            StoredDots::Dot => &[b"."],
            StoredDots::None | StoredDots::Ignored => &[],
        }
    }

    /// Makes `.` or `..` lead to a directory, and adds it if it is missing.
    pub(super) fn set_dot(&self, at: Name, target: InodeNo) -> Result<()> {
        let place = match self.find_slot(at)? {
            Some((slot, _)) => (slot, self.spot_of_slot(&self.fetch_inode(at.directory)?, slot)?),
            None => self.vacant_slot(at.directory)?,
        };
        if !self.has_no_inodes() {
            return self.fill_slot(
                at,
                place,
                target,
                &self.new_entry(at.name, target, FileType::Directory)?,
            );
        }

        // Without inodes, a dot is a copy of the record of the directory that it leads to.
        let mut record = self.whole_record(target)?;
        if self.lacks_record(target) {
            record = self.new_record(target, &NewNode::of(FileType::Directory))?;
            let first = self.spot_of_slot(&self.fetch_inode(target)?, 0)?.block;
            self.layout.map.pointers[0].field.set(&mut record, self.geometry.coding.pointer(first));
        }
        self.set_name(self.directories()?, &mut record, at.name)?;
        self.fill_slot(at, place, target, &record)
    }
}
