//! Telling real entries from bytes that only lie where entries do. A directory has no checksum, so
//! an entry is judged by whether its fields make sense, and by what it leads to.

use super::Fat;
use super::directory::{Directory, Found, Slot};
use super::entries::{kind_of, state_of};
use super::faults::Notice;
use super::geometry::Cluster;
use super::layout::*;
use super::name::{Record, ShortName};
use super::table::Link;
use crate::base::{ByteOffset, InodeNo, Result, Role, Run, if_sound};
use crate::fs::{EntryState, FileType};

/// The bits of an entry's attributes and of its case field that no system sets.
const UNUSED_ATTRIBUTES: u64 = 0xc0;
const UNUSED_CASE: u64 = !(LOWER_BASE | LOWER_EXTENSION | ONLY_LONG_NAME);
/// So many slots behind an end mark are looked into, in each reading of a directory.
const MOST_FOLLOWED: usize = 256;

/// A slot behind the end mark that is not empty or deleted.
pub struct Straggler {
    pub index: u64,
    pub slot: Slot,
    record: Record,
}

impl Fat {
    /// Whether a slot holds erased flash, noise or a file's bytes. One wrong field is not enough:
    /// an entry is noise only if it has two, and its size or its cluster is among them.
    #[inline]
    pub(super) fn is_noise(&self, record: &Record) -> bool {
        let (size, Cluster(first)) = (entry::SIZE.get(record), self.first_cluster(record));
        let is_too_large = size > self.geometry.total_sectors * self.geometry.sector_size;
        let is_outside = first != Cluster::NONE.0 && !self.clusters.contains(&first);
        if !is_too_large && !is_outside {
            return false;
        }

        let attributes = entry::ATTRIBUTES.get(record);
        let name = ShortName::of(record);
        let oddities = [
            is_too_large,
            is_outside,
            !name.is_dot() && name.has_forbidden_byte(),
            attributes & UNUSED_ATTRIBUTES != 0 || attributes & LABEL != 0,
            entry::CASE.get(record) & UNUSED_CASE != 0 || entry::CREATED_TICKS.get(record) > 199,
        ];
        oddities.into_iter().filter(|is_odd| *is_odd).count() >= 2
    }

    /// Whether a cluster starts with a `.` that names it.
    pub(super) fn starts_a_directory(&self, cluster: Cluster) -> Result<bool> {
        let is_its_dot = |record: &Record| {
            ShortName::of(record) == ShortName::DOT && self.first_cluster(record) == cluster
        };
        // Some tools give the dot a long name, whose piece comes before it.
        Ok(self.first_two_slots(cluster)?.iter().any(is_its_dot))
    }

    /// Whether anything is left of a `.` or a `..` there.
    pub(super) fn has_any_dot(&self, cluster: Cluster) -> Result<bool> {
        Ok(self.first_two_slots(cluster)?.iter().any(|record| ShortName::of(record).is_dot()))
    }

    fn first_two_slots(&self, cluster: Cluster) -> Result<Vec<Record>> {
        if !self.clusters.contains(&cluster.0) {
            return Ok(Vec::new());
        }
        let sector = self.geometry.sector_of(cluster);
        let bytes = if_sound(self.volume.untraced(|| self.volume.block(sector, Role::Raw)))?;
        Ok(bytes.map_or(Vec::new(), |bytes| bytes.as_chunks().0[..2].to_vec()))
    }

    /// Whether an entry has a valid name, and a chain that bears it out.
    fn is_borne_out(&self, record: &Record) -> Result<bool> {
        let (first, size) = (self.first_cluster(record), entry::SIZE.get(record));
        if state_of(record) != EntryState::Live
            || ShortName::of(record).has_forbidden_byte()
            || entry::ATTRIBUTES.get(record) & UNUSED_ATTRIBUTES != 0
        {
            return Ok(false);
        }
        if kind_of(record) == FileType::Directory {
            return Ok(
                self.starts_a_directory(first)? && self.cursor().link(first.0)? != Link::Free
            );
        }
        let chain = self.chain(first)?;
        Ok(chain.fault.is_none() && chain.length() == size.div_ceil(self.geometry.cluster_size()))
    }

    /// What is not empty or deleted among the slots that follow the one with this index.
    pub(super) fn slots_behind(&self, directory: Directory, end: u64) -> Result<Vec<Straggler>> {
        let each = self.slots_per_sector();
        let (runs, slots): (Vec<Run>, u64) = match self.chain_start(directory) {
            None => (vec![self.geometry.fixed_root()], self.geometry.root_entries),
            Some(first) => {
                let stretches = &self.chain(first)?.stretches;
                let runs = stretches.iter().map(|run| self.geometry.sectors_of(&run.clusters));
                (runs.collect(), MOST_ENTRIES)
            }
        };

        let mut stragglers = Vec::new();
        let mut start = 0;
        for run in runs {
            let wanted = start.max(end + 1)..slots.min(start + run.count * each);
            let first = run.start.0 * each + (wanted.start - start);
            start += run.count * each;
            if wanted.is_empty() {
                continue;
            }

            let mut bytes = vec![0; (wanted.end - wanted.start) as usize * ENTRY_SIZE];
            let place = ByteOffset(first * ENTRY_SIZE as u64);
            if_sound(self.volume.untraced(|| self.volume.read(place, &mut bytes, Role::Raw)))?;
            for ((index, slot), record) in wanted.zip(first..).zip(bytes.as_chunks().0) {
                if !matches!(record[0], END_OF_DIRECTORY | DELETED) {
                    stragglers.push(Straggler { index, slot: Slot(slot), record: *record });
                }
            }
        }
        Ok(stragglers)
    }

    /// A zeroed sector looks like a directory's end. The end is false if an entry behind it leads
    /// to a sound chain. Returns the index of the next such entry.
    pub(super) fn entry_behind(
        &self,
        directory: Directory,
        end: Slot,
        index: u64,
    ) -> Result<Option<u64>> {
        if self.true_ends.borrow().contains_key(&end) {
            return Ok(None);
        }
        let stragglers = self.slots_behind(directory, index)?;
        for straggler in stragglers.iter().take(MOST_FOLLOWED) {
            if self.volume.untraced(|| self.is_borne_out(&straggler.record))? {
                return Ok(Some(straggler.index));
            }
        }
        self.true_ends.borrow_mut().insert(end, stragglers.is_empty());
        Ok(None)
    }

    /// Whether only empty and deleted slots are known to follow this end mark.
    pub(super) fn has_nothing_behind(&self, end: Slot) -> bool {
        self.true_ends.borrow().get(&end) == Some(&true)
    }

    /// Whether a file's entry leads to a directory, and has only lost the attribute that says so.
    pub(super) fn is_disguised_directory(&self, record: &[u8]) -> Result<bool> {
        let is_empty_file = kind_of(record) == FileType::File && entry::SIZE.get(record) == 0;
        Ok(is_empty_file && self.starts_a_directory(self.first_cluster(record))?)
    }

    /// Gives a notice if a slot shows that a listing of its directory is not the whole truth.
    pub(super) fn tell_of_hidden_files(&self, directory: InodeNo, found: &Found) -> Result<()> {
        let (block, _) = self.place_of(found.slot);
        let name = || found.name.to_vec();
        let notice = match found.state {
            EntryState::Live if self.is_disguised_directory(found.record)? => {
                Notice::Disguised { name: name() }
            }
            EntryState::Label if self.first_cluster(found.record) != Cluster::NONE => {
                Notice::LabelWithChain { name: name() }
            }
            _ if found.is_false_end => Notice::FalseEnd { directory },
            EntryState::Unused if found.index == 0 && directory != ROOT => {
                Notice::NoStart { block }
            }
            _ => return Ok(()),
        };
        self.volume.notify(notice);
        Ok(())
    }
}
