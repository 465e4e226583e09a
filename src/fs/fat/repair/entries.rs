//! Mending directory entries: their short names, their sizes, and `.` and `..`.

use crate::base::text::escape;
use crate::base::{InodeNo, Notes, Result};
use crate::fs::common::fixes::Done as Common;
use crate::fs::fat::Fat;
use crate::fs::fat::audit::Untidy;
use crate::fs::fat::directory::{Directory, Slot};
use crate::fs::fat::entries::kind_of;
use crate::fs::fat::faults::{ChainFault, Fault, Flaw};
use crate::fs::fat::layout::*;
use crate::fs::fat::name::{self, Record, ShortName};
use crate::fs::{Change, EntryPlace, FileSystem, FileType, Finding, Fix, Inode, Next};

messages! {
    enum Done {
        DirectorySize => "set it to 0, since a directory is as long as its chain";
        Hollow => "removed the entry, since a directory with no clusters holds nothing";
        MadeFile => "made it a file, and left its bytes alone";
        MadeDirectory => "made it a directory again";
        Cleared => "marked those slots as deleted; the entries around them stay";
        NewShortName { name: Vec<u8> } => "gave it the short name {}", escape(name);
    }
}

impl Fat {
    pub(super) fn slot_at(&self, place: EntryPlace) -> Slot {
        Slot(place.block.0 * self.slots_per_sector() + (place.offset / ENTRY_SIZE) as u64)
    }

    /// Whether a subdirectory's entry is where a `.` or a `..` belongs. It is then one of those, with
    /// its name ruined.
    pub(super) fn is_ruined_dot(&self, file: &Inode) -> Result<bool> {
        if !file.is_directory() || file.number == ROOT {
            return Ok(false);
        }
        let slot = self.slot_of(file.number)?;
        let holder = self.directory_at(slot).filter(|holder| holder.entry.is_some());
        Ok(holder.is_some_and(|holder| {
            let start = self.first_slot(holder.first).0;
            (start..start + 2).contains(&slot.0)
        }))
    }

    /// Takes an entry out and puts it in again, which gives it a sound short name.
    pub(super) fn reenter(
        &self,
        directory: Directory,
        slot: Slot,
        name: &[u8],
    ) -> Result<ShortName> {
        let record = self.read_slot(slot)?;
        self.space()?;
        self.remove_entry(directory, slot)?;
        let new = self.add_entry(directory, name, record)?;
        if kind_of(&record) == FileType::Directory {
            self.reassign(self.first_cluster(&record), slot, Some(new))?;
            self.indexes.borrow_mut().remove(&Some(slot));
        }
        Ok(ShortName::of(&self.read_slot(new)?))
    }

    /// Mends the short name of the last entry in a directory that `is_it` picks.
    fn mend_short_name(
        &self,
        directory: Directory,
        is_it: impl Fn(Slot, &Record) -> bool,
    ) -> Result<Option<Fix>> {
        let mut last = None;
        self.search_slots(directory, false, &mut |found| {
            if found.is_file() && is_it(found.slot, found.record) {
                let short = ShortName::of(found.record).without_damaged_padding();
                let mut name = Vec::new();
                short.push_text(entry::CASE.get(found.record), self.page, &mut name);
                last =
                    Some((found.slot, if found.pieces > 0 { found.name.to_vec() } else { name }));
            }
            Ok(Next::GoOn)
        })?;
        let Some((slot, old)) = last else { return Ok(None) };

        let mut new = name::made_valid(&old);
        while self
            .find(directory, &new, &mut Notes::silent())?
            .is_some_and(|other| other.slot != slot)
        {
            new.insert(0, b'_');
        }
        let name = self.reenter(directory, slot, &new)?.text(self.page);
        Ok(Some(Fix::new(Done::NewShortName { name })))
    }

    fn set_kind(&self, number: InodeNo, kind: FileType) -> Result<()> {
        let bit = if kind == FileType::Directory { DIRECTORY } else { 0 };
        self.indexes.take();
        self.edit_slot(self.slot_of(number)?, |record| {
            entry::ATTRIBUTES.set(record, entry::ATTRIBUTES.get(record) & !DIRECTORY | bit);
        })
    }

    /// A directory with no chain is an empty file if it has a file's archive bit.
    pub(super) fn mend_hollow_directory(&self, number: InodeNo) -> Result<Fix> {
        if entry::ATTRIBUTES.get(&self.fetch_inode(number)?.raw) & ARCHIVE != 0 {
            return self.set_kind(number, FileType::File).and(Ok(Fix::new(Done::MadeFile)));
        }
        self.free_inode(number)?;
        self.indexes.take();
        Ok(Fix::new(Done::Hollow))
    }

    /// Marks a directory's noise or its false end marks as deleted, if the finding is about those.
    pub(super) fn clear_slots(&self, finding: &Finding) -> Result<Option<Fix>> {
        let kind = match (finding.message.get(), finding.message.get()) {
            (Some(ChainFault::Noise { .. }), _) => Untidy::Noise,
            (_, Some(Flaw::FalseEnd { .. })) => Untidy::FalseEnd,
            _ => return Ok(None),
        };
        let Some(directory) = finding.inode else { return Ok(None) };
        self.tidy(directory, kind, |record| record[0] = DELETED)?;
        Ok(Some(Fix::altering(directory, Done::Cleared)))
    }

    pub(super) fn mend_file(&self, flaw: &Flaw, number: InodeNo) -> Result<Option<Fix>> {
        let file = self.fetch_inode(number)?;
        if !file.in_use {
            return Ok(None);
        }
        let set_size =
            |size| self.edit_slot(self.slot_of(number)?, |record| entry::SIZE.set(record, size));
        Ok(Some(match flaw {
            // A chain that is too long may hold what was written just before a power cut.
            Flaw::ChainLength { .. } => {
                let size =
                    self.chain_bytes(self.first_cluster(&file.raw))?.min(entry::SIZE.largest());
                set_size(size)?;
                Fix::altering(number, Common::SetSize { size })
            }
            Flaw::NoDirectory => {
                self.set_kind(number, FileType::File)?;
                if entry::SIZE.get(&file.raw) == 0 {
                    set_size(file.size.min(entry::SIZE.largest()))?;
                }
                Fix::new(Done::MadeFile)
            }
            Flaw::NoFile => {
                self.set_kind(number, FileType::Directory)?;
                Fix::new(Done::MadeDirectory)
            }
            Flaw::DirectorySize { .. } => set_size(0).map(|()| Fix::new(Done::DirectorySize))?,
            Flaw::ShortName { .. } if self.is_ruined_dot(&file)? => return Ok(None),
            Flaw::ShortName { .. } => {
                let slot = self.slot_of(number)?;
                let directory = self.directory_at(slot).ok_or(Fault::NoSuchEntry { number })?;
                return self.mend_short_name(directory, |found, _| found == slot);
            }
            Flaw::ShortNameTwice { name } => {
                let has_it = |_, record: &Record| ShortName::of(record).text(self.page) == *name;
                return self.mend_short_name(self.directory(&file)?, has_it);
            }
            _ => return Ok(None),
        }))
    }

    /// A file whose entry is in one of the first two slots keeps it, further on.
    pub(super) fn restore_dots(&self, number: InodeNo, parent: InodeNo) -> Result<()> {
        let directory = self.directory(&self.fetch_inode(number)?)?;
        let start = self.first_slot(directory.first);
        let mut displaced = Vec::new();
        self.search_slots(directory, false, &mut |found| {
            // An entry whose name is ruined but which leads here is one of the two.
            let leads_here = kind_of(found.record) == FileType::Directory && found.index < 2;
            if found.is_file() && found.index < 2 && !leads_here {
                displaced.push((found.name.to_vec(), *found.record));
            }
            Ok(if found.index < 1 { Next::GoOn } else { Next::Stop })
        })?;

        let above = self.directory(&self.fetch_inode(parent)?)?.first;
        let template = self.new_record(DIRECTORY, &Default::default());
        self.write_dots(start, directory.first, above, template)?;
        self.indexes.take();
        for (name, record) in displaced {
            self.add_entry(directory, &name::made_valid(&name), record)?;
        }
        Ok(())
    }
}
