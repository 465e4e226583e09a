//! Changing files and directories.

use std::rc::Rc;

use super::Fat;
use super::chain::Chain;
use super::directory::{Directory, Slot};
use super::entries::kind_of;
use super::faults::{ChainFault, Fault};
use super::geometry::{Cluster, Source};
use super::layout::*;
use super::name::{Record, ShortName};
use super::table::Link;
use crate::base::clock::Time;
use crate::base::{BlockNo, InodeNo, MIB, Notes, Result, Role, Run};
use crate::fs::common::blockmap::Mapped;
use crate::fs::common::dos_time::Stamp;
use crate::fs::common::only_group_zero;
use crate::fs::common::rename::replace_name;
use crate::fs::{Attributes, Change, FileSystem, FileType, Name, NewNode, NewUuid, disk_full};

/// A file that is being written.
struct OpenFile {
    slot: Slot,
    role: Role,
    first: Cluster,
    size: u64,
}

impl Fat {
    /// Fails unless a chain is whole, its file's alone, and long enough for `size` bytes.
    pub(super) fn sound_chain(&self, first: Cluster, size: u64, number: InodeNo) -> Result<()> {
        let chain = self.chain(first)?;
        let fault = match (&chain.fault, self.space()?.first_shared(&chain)) {
            (Some(fault), _) => fault.clone(),
            (None, Some((_, cluster))) => ChainFault::Shared { cluster },
            _ if chain.length() < size.div_ceil(self.geometry.cluster_size()) => {
                ChainFault::TooShort
            }
            _ => return Ok(()),
        };
        Err(self.damage(fault, number))
    }

    /// Makes a chain at least `length` clusters long, or as long as the disk allows.
    pub(super) fn grow_chain(&self, first: Cluster, length: u64) -> Result<Rc<Chain>> {
        let mut chain = self.chain(first)?;
        let missing = length.saturating_sub(chain.length());
        if missing > 0 {
            // While it is remembered, adding to it would copy it.
            self.chains.borrow_mut().remove(&first);
            self.lengthen(Rc::make_mut(&mut chain), missing)?;
            self.remember_chain(chain.nth(0).unwrap_or(Cluster::NONE), chain.clone());
        }
        Ok(chain)
    }

    fn open_file(&self, number: InodeNo) -> Result<OpenFile> {
        let slot = self.slot_of(number)?;
        let record = self.read_slot(slot)?;
        let (first, size) = (self.first_cluster(&record), entry::SIZE.get(&record));
        self.sound_chain(first, size, number)?;
        Ok(OpenFile { slot, role: Role::Data(number), first, size })
    }

    /// Brings the file's entry up to date.
    fn close_file(&self, file: &OpenFile) -> Result<()> {
        let now = self.volume.environment().clock.now();
        self.edit_slot(file.slot, |record| {
            self.set_first_cluster(record, file.first);
            entry::SIZE.set(record, file.size);
            entry::ATTRIBUTES.set(record, entry::ATTRIBUTES.get(record) | ARCHIVE);
            self.set_times(record, Some(now), Some(now));
        })
    }

    fn set_times(&self, record: &mut [u8], accessed: Option<Time>, written: Option<Time>) {
        if let Some(moment) = accessed {
            entry::ACCESSED_DATE.set(record, Stamp::of(moment, &self.zone).date);
        }
        if let Some(moment) = written {
            let stamp = Stamp::of(moment, &self.zone);
            entry::WRITTEN_DATE.set(record, stamp.date);
            entry::WRITTEN_TIME.set(record, stamp.time);
        }
    }

    /// Writes at an offset that is not past the file's end, and returns how many bytes fitted.
    fn write_within(&self, file: &mut OpenFile, offset: u64, bytes: &[u8]) -> Result<usize> {
        let (cluster_size, sector_size) = (self.geometry.cluster_size(), self.geometry.sector_size);
        let end = offset + bytes.len() as u64;
        let chain = self.grow_chain(file.first, end.div_ceil(cluster_size))?;
        file.first = chain.nth(0).unwrap_or(Cluster::NONE);

        let mut done = 0;
        for stretch in chain.from(offset / cluster_size) {
            let position = offset + done as u64;
            if position == end {
                break;
            }
            let sectors = self.geometry.sectors_of(&stretch.clusters);
            let skipped = (position - stretch.index * cluster_size) / sector_size;
            let run = Run::new(sectors.start + skipped, sectors.count - skipped);
            let within = position % sector_size;
            let mapped = Mapped { run, is_fresh: position - within >= file.size };
            done += mapped.write(&self.volume, within as usize, &bytes[done..], file.role)?;
        }
        file.size = file.size.max(offset + done as u64);
        Ok(done)
    }

    /// There are no holes, so a file grows by real clusters of zeros.
    fn extend(&self, file: &mut OpenFile, size: u64) -> Result<()> {
        if size <= file.size {
            return Ok(());
        }
        let needed = size.div_ceil(self.geometry.cluster_size());
        let missing = needed.saturating_sub(self.chain(file.first)?.length());
        ensure!(missing <= self.count_free()?, disk_full());

        let zeros = vec![0; MIB.min(size - file.size) as usize];
        while file.size < size {
            let length = (size - file.size).min(MIB - file.size % MIB) as usize;
            ensure!(self.write_within(file, file.size, &zeros[..length])? == length, disk_full());
        }
        Ok(())
    }

    pub(super) fn directory_numbered(&self, number: InodeNo) -> Result<Directory> {
        self.directory(&self.fetch_inode(number)?)
    }

    /// Gives a new directory its first cluster, with `.` and `..` in it.
    fn start_directory(&self, slot: Slot, parent: Directory, template: Record) -> Result<()> {
        let first = self.grow_directory(Cluster::NONE, self.number_of(slot)?)?;
        self.claim(first, Directory { first, entry: Some(slot) });

        self.write_dots(self.first_slot(first), first, parent.first, template)?;
        self.edit_slot(slot, |record| self.set_first_cluster(record, first))
    }

    pub(super) fn write_dots(
        &self,
        start: Slot,
        own: Cluster,
        parent: Cluster,
        template: Record,
    ) -> Result<()> {
        for (place, (name, cluster)) in
            (start.0..).zip([(ShortName::DOT, own), (ShortName::DOT_DOT, parent)])
        {
            self.edit_slot(Slot(place), |record| {
                record.copy_from_slice(&template);
                entry::NAME.set_bytes(record, &name.0);
                self.set_first_cluster(record, cluster);
            })?;
        }
        Ok(())
    }

    /// An entry that has no name or chain yet. Its times are the present, unless they are given.
    pub(super) fn new_record(&self, attributes: u64, given: &Attributes) -> Record {
        let mut record = [0; ENTRY_SIZE];
        entry::ATTRIBUTES.set(&mut record, attributes);

        let now = self.volume.environment().clock.now();
        let created = Stamp::of(now, &self.zone);
        entry::CREATED_DATE.set(&mut record, created.date);
        entry::CREATED_TIME.set(&mut record, created.time);
        entry::CREATED_TICKS.set(&mut record, created.ticks);
        self.set_times(&mut record, given.accessed.or(Some(now)), given.modified.or(Some(now)));
        record
    }

    /// Records that a name has come to a directory, or left it.
    pub(super) fn touch_directory(&self, directory: Directory) -> Result<()> {
        let Some(slot) = directory.entry else { return Ok(()) };
        let now = self.volume.environment().clock.now();
        self.edit_slot(slot, |record| self.set_times(record, None, Some(now)))
    }
}

impl Change for Fat {
    fn check_safe_to_change(&self) -> Result<()> {
        ensure!(matches!(self.source, Source::BootSector | Source::MediaByte), Fault::FromBackup);
        ensure!(self.has_every_cluster(), Fault::Truncated);
        ensure!(self.spares()?.is_empty(), Fault::FromSpare);
        Ok(())
    }

    fn create(&self, at: Name, node: &NewNode) -> Result<InodeNo> {
        let is_directory = node.kind == FileType::Directory;
        let record =
            self.new_record(if is_directory { DIRECTORY } else { ARCHIVE }, &node.attributes);
        let parent = self.directory_numbered(at.directory)?;
        let slot = self.add_entry(parent, at.name, record)?;
        if is_directory {
            self.start_directory(slot, parent, record)?;
        }
        self.touch_directory(parent)?;
        self.number_of(slot)
    }

    /// A damaged file can go too: only the clusters that are surely its own are freed.
    fn unlink(&self, at: Name, number: InodeNo) -> Result<()> {
        let slot = self.slot_of(number)?;
        let record = self.read_slot(slot)?;
        let first = self.first_cluster(&record);
        let chain = self.chain(first)?;
        let shared = self.space()?.first_shared(&chain);

        let parent = self.directory_numbered(at.directory)?;
        self.remove_entry(parent, slot)?;
        if kind_of(&record) == FileType::Directory {
            self.reassign(first, slot, None)?;
            self.indexes.borrow_mut().remove(&Some(slot));
        }
        self.free_part(&chain, 0..shared.map_or(chain.length(), |(index, _)| index))?;
        self.chains.borrow_mut().remove(&first);

        // With this file gone, another may no longer share its clusters.
        if shared.is_some() || chain.fault.is_some() {
            self.space.take();
        }
        self.touch_directory(parent)
    }

    /// The entry moves, and with it the file's number.
    fn rename(&self, from: Name, to: Name, number: InodeNo) -> Result<InodeNo> {
        let old_slot = self.slot_of(number)?;
        let mut record = self.read_slot(old_slot)?;
        let old_parent = self.directory_numbered(from.directory)?;
        let new_parent = self.directory_numbered(to.directory)?;

        // A backup program takes a renamed file for a new one.
        if kind_of(&record) == FileType::File {
            let attributes = entry::ATTRIBUTES.get(&record) | ARCHIVE;
            entry::ATTRIBUTES.set(&mut record, attributes);
        }

        // The survey must see the file once, so it comes while that has just one entry.
        let add = || self.add_entry(new_parent, to.name, record);
        let remove = || {
            self.space()?;
            self.remove_entry(old_parent, old_slot)
        };
        self.space()?;
        let slot = replace_name(self, from, to, add, remove)?;

        if kind_of(&record) == FileType::Directory {
            let first = self.first_cluster(&record);
            self.reassign(first, old_slot, Some(slot))?;
            self.indexes.borrow_mut().remove(&Some(old_slot));

            let moved = Directory { first, entry: Some(slot) };
            if from.directory != to.directory
                && let Some(dot_dot) = self.find(moved, b"..", &mut Notes::silent())?
            {
                self.edit_slot(dot_dot.slot, |bytes| {
                    self.set_first_cluster(bytes, new_parent.first)
                })?;
            }
        }
        self.touch_directory(old_parent)?;
        self.touch_directory(new_parent)?;
        self.number_of(slot)
    }

    fn free_alias(&self, at: Name) -> Result<bool> {
        self.change_short_name(self.directory_numbered(at.directory)?, at.name)
    }

    fn write(&self, number: InodeNo, offset: u64, bytes: &[u8]) -> Result<usize> {
        let mut file = self.open_file(number)?;
        self.extend(&mut file, offset)?;
        let written = self.write_within(&mut file, offset, bytes)?;
        self.close_file(&file)?;
        Ok(written)
    }

    fn truncate(&self, number: InodeNo, size: u64) -> Result<()> {
        let mut file = self.open_file(number)?;
        self.extend(&mut file, size)?;

        let chain = self.chain(file.first)?;
        let kept = size.div_ceil(self.geometry.cluster_size());
        if kept < chain.length() {
            self.chains.borrow_mut().remove(&file.first);
            match kept.checked_sub(1).and_then(|index| chain.nth(index)) {
                Some(last) => self.set_link(last.0, Link::End)?,
                None => file.first = Cluster::NONE,
            }
            self.free_part(&chain, kept..chain.length())?;
        }
        self.close_file(&OpenFile { size, ..file })
    }

    /// Only times can be kept, and the root has nowhere to keep even those.
    fn set_attributes(&self, number: InodeNo, attributes: &Attributes) -> Result<()> {
        if number == ROOT {
            return Ok(());
        }
        let Attributes { accessed, modified, .. } = *attributes;
        self.edit_slot(self.slot_of(number)?, |record| self.set_times(record, accessed, modified))
    }

    fn set_label(&self, label: &[u8]) -> Result<()> {
        self.change_label(label)
    }

    fn set_uuid(&self, uuid: &NewUuid) -> Result<()> {
        self.change_serial(uuid)
    }

    fn allocate_inode(&self, _: Option<u32>) -> Result<InodeNo> {
        bail!(Fault::EntryNeedsName)
    }

    fn allocate_block(&self, group: Option<u32>) -> Result<BlockNo> {
        only_group_zero(self, group)?;
        let cluster = self.grow_chain(Cluster::NONE, 1)?.nth(0).ok_or_else(disk_full)?;
        Ok(self.geometry.sector_of(cluster))
    }

    fn claim_inode(&self, _: InodeNo) -> Result<()> {
        bail!(Fault::EntryNeedsName)
    }

    fn claim_block(&self, block: BlockNo) -> Result<()> {
        self.allocate_at(self.geometry.cluster_of(block).ok_or(Fault::NotInFat { block })?)
    }

    fn free_inode(&self, number: InodeNo) -> Result<()> {
        self.edit_slot(self.slot_of(number)?, |record| record[0] = DELETED)
    }

    fn free_block(&self, block: BlockNo) -> Result<()> {
        let Cluster(cluster) = self.geometry.cluster_of(block).ok_or(Fault::NotInFat { block })?;
        self.free(cluster..cluster + 1)?;
        self.update_hints(None)
    }
}
