//! Deleted files. An entry keeps its size and its first cluster, and loses its first letter. The
//! chain is wiped, so the file is assumed to go on through the free clusters that follow.

use rangemap::RangeSet;
use rustc_hash::FxHashSet;

use super::Fat;
use super::directory::Slot;
use super::entries::{NameReader, is_piece, kind_of, state_of};
use super::geometry::Cluster;
use super::layout::*;
use super::name::{Record, ShortName};
use super::table::Link;
use crate::base::{BlockNo, InodeNo, Result, Role};
use crate::fs::common::remains::{Why, assume_chain, unless_damaged};
use crate::fs::{
    Deleted, EntryState, FileSystem, FileType, Inode, Inspect, Name, Next, OldName, Parent,
    Remains, Remnant, Rescue,
};

/// How many clusters are searched for the next part of a deleted directory.
const FARTHEST: u32 = 1 << 16;

messages! {
    enum Loss {
        Overwritten => "its first cluster no longer holds its entries";
    }
}

/// A deleted directory that is being read.
struct Reading {
    /// Among the remains.
    index: usize,
    names: NameReader,
    /// Its first cluster, until that has been read.
    first: Option<Cluster>,
    /// What its `..` must hold. Another directory may have had the cluster before or since.
    parent: Cluster,
    /// It grew after its files so far were written, so its next cluster comes after this one.
    highest: u32,
}

struct Search<'a> {
    fs: &'a Fat,
    remains: Remains,
    /// Sectors in use, and those found to hold a deleted directory.
    taken: RangeSet<u64>,
    /// Clusters that are known not to continue a directory.
    examined: RangeSet<u32>,
    /// The first cluster and size of each live file. Moving one leaves a deleted entry behind.
    live: FxHashSet<(Cluster, u64)>,
    /// The innermost last.
    waiting: Vec<Reading>,
}

impl Search<'_> {
    fn add(
        &mut self,
        parent: Parent,
        slot: Slot,
        record: &Record,
        name: &[u8],
        pieces: usize,
    ) -> Result<()> {
        let first = self.fs.first_cluster(record);
        let has_moved = self.live.contains(&(first, entry::SIZE.get(record)));
        let is_label = entry::ATTRIBUTES.get(record) & LABEL != 0;
        if has_moved && first != Cluster::NONE || is_label {
            return Ok(());
        }

        let inode = self.fs.decode_entry(self.fs.number_of(slot)?, record);
        let index = self.remains.add_file(Remnant::new(inode, record))?;
        let lacks_first_letter = record[0] == DELETED && pieces == 0;
        let name = OldName { lacks_first_letter, ..OldName::new(parent, name, Some(index)) };
        self.remains.add_name(name)?;

        if kind_of(record) == FileType::Directory {
            let names = NameReader::new(self.fs.page);
            let parent = match parent {
                Parent::Live(ROOT) => Cluster::NONE,
                Parent::Live(number) => self.fs.directory_numbered(number)?.first,
                Parent::Deleted(index) => self.fs.first_cluster(&self.remains.files[index].record),
            };
            self.waiting.push(Reading {
                index,
                names,
                first: Some(first),
                parent,
                highest: first.0,
            });
        }
        Ok(())
    }

    /// The slots of a cluster that nothing else has.
    fn read_free(&self, cluster: Cluster) -> Result<Option<Vec<Record>>> {
        let geometry = &self.fs.geometry;
        if !geometry.clusters().contains(&cluster.0)
            || self.taken.contains(&geometry.sector_of(cluster).0)
        {
            return Ok(None);
        }
        let mut records = vec![[0; ENTRY_SIZE]; geometry.cluster_size() as usize / ENTRY_SIZE];
        let start = geometry.sector_of(cluster).start(geometry.sector_size);
        let read = self.fs.volume.read(start, records.as_flattened_mut(), Role::Free);
        Ok(unless_damaged(read)?.map(|()| records))
    }

    /// The first free cluster after `highest` that holds nothing but deleted entries.
    fn find_continuation(&mut self, highest: u32) -> Result<Option<(Cluster, Vec<Record>)>> {
        let end = highest.saturating_add(FARTHEST).min(self.fs.geometry.clusters().end);
        let unexamined: Vec<_> = self.examined.gaps(&(highest.min(end)..end)).collect();
        for cluster in unexamined.into_iter().flatten() {
            self.examined.insert(cluster..cluster + 1);
            if let Some(records) = self.read_free(Cluster(cluster))?
                && looks_like_entries(&records)
            {
                return Ok(Some((Cluster(cluster), records)));
            }
        }
        Ok(None)
    }

    /// Reads one more cluster of a directory.
    fn read_on(&mut self, mut reading: Reading) -> Result<()> {
        let fs = self.fs;
        let found = match reading.first.take() {
            None => self.find_continuation(reading.highest)?,
            Some(first) => {
                let has_its_dots = |records: &Vec<Record>| {
                    let above = fs.first_cluster(&records[1]);
                    let is_root = Some(above) == fs.geometry.root_cluster;
                    ShortName::of(&records[0]) == ShortName::DOT
                        && fs.first_cluster(&records[0]) == first
                        && reading.parent == if is_root { Cluster::NONE } else { above }
                };
                let records = self.read_free(first)?.filter(has_its_dots);
                let survival = &mut self.remains.files[reading.index].survival;
                match records {
                    Some(_) => survival.doubt(Why::Assumed),
                    None => survival.lose(Loss::Overwritten),
                }
                records.map(|records| (first, records))
            }
        };
        let Some((cluster, records)) = found else { return Ok(()) };

        let sectors = fs.geometry.sectors_of(&(cluster.0..cluster.0 + 1));
        self.taken.insert(sectors.range());
        self.remains.files[reading.index].blocks.push(sectors);

        let place = self.waiting.len();
        for (slot, record) in (fs.first_slot(cluster).0..).zip(&records) {
            let (name, pieces) = reading.names.read(record, false);
            match state_of(record) {
                EntryState::Unused => return Ok(()),
                EntryState::Live | EntryState::Deleted if !ShortName::of(record).is_dot() => {
                    self.add(Parent::Deleted(reading.index), Slot(slot), record, name, pieces)?;
                    reading.highest = reading.highest.max(fs.first_cluster(record).0);
                }
                _ => {}
            }
        }
        // It is full, so there may be more. Its subdirectories were written first, and go first.
        self.waiting.insert(place, reading);
        Ok(())
    }

    /// Gives each regular file its clusters, once those of the directories are known.
    fn assume_chains(&mut self) -> Result<()> {
        let geometry = &self.fs.geometry;
        for index in 0..self.remains.files.len() {
            self.fs.volume.environment().cancel.check()?;
            let file = &mut self.remains.files[index];
            let first = self.fs.first_cluster(&file.record);
            if file.inode.is_directory() {
                continue;
            }

            if file.inode.size == 0 {
                file.survival.doubt(Why::Empty);
            } else if geometry.clusters().contains(&first.0) {
                let start = geometry.sector_of(first);
                let clusters = file.inode.size.div_ceil(geometry.cluster_size());
                let rest = start.0..geometry.end().0;
                let count = clusters * geometry.cluster_sectors;
                assume_chain(file, start, count, self.taken.gaps(&rest), geometry.sector_size);
            } else {
                file.survival.lose(Why::Wiped);
            }
            let runs = file.blocks.len();
            self.remains.grow(runs)?;
        }
        Ok(())
    }
}

/// Whether a cluster could be a later part of a deleted directory.
fn looks_like_entries(records: &[Record]) -> bool {
    let is_deleted = |record: &Record| {
        let is_file = entry::ATTRIBUTES.get(record) & 0xc8 == 0
            && !ShortName::of(record).has_forbidden_byte();
        record[0] == DELETED && (is_file || is_piece(record) && entry::CLUSTER.get(record) == 0)
    };
    let mut used = records.iter().take_while(|record| record[0] != END_OF_DIRECTORY);
    is_deleted(&records[0]) && used.all(is_deleted)
}

impl Fat {
    pub(super) fn is_spared(&self, slot: Slot) -> bool {
        let spared = self.spared.borrow();
        !spared.is_empty() && self.number_of(slot).is_ok_and(|number| spared.contains(&number))
    }

    fn clusters_of(&self, file: &Remnant) -> Vec<Cluster> {
        let each = self.geometry.cluster_sectors as usize;
        let sectors = file.blocks.iter().flat_map(|run| run.range().step_by(each));
        sectors.filter_map(|sector| self.geometry.cluster_of(BlockNo(sector))).collect()
    }
}

impl Deleted for Fat {
    fn remains(&self, directories: &[Inode]) -> Result<Remains> {
        let mut live = FxHashSet::default();
        self.each_file(&mut |_, found| {
            live.insert((self.first_cluster(found.record), entry::SIZE.get(found.record)));
        })?;
        let mut search = Search {
            fs: self,
            remains: Remains::default(),
            taken: self.marked_blocks((0..self.block_count()).into())?,
            examined: RangeSet::new(),
            live,
            waiting: Vec::new(),
        };

        for directory in directories {
            let parent = Parent::Live(directory.number);
            unless_damaged(self.search_slots(self.directory(directory)?, false, &mut |found| {
                if found.state == EntryState::Deleted {
                    search.add(parent, found.slot, found.record, found.name, found.pieces)?;
                }
                Ok(Next::GoOn)
            }))?;
            search.remains.grow(0)?;
        }
        while let Some(reading) = search.waiting.pop() {
            search.read_on(reading)?;
        }
        search.assume_chains()?;
        Ok(search.remains)
    }

    fn revive(&self, file: &Remnant, at: Name) -> Result<InodeNo> {
        let clusters = self.clusters_of(file);
        for link in clusters.windows(2) {
            self.set_link(link[0].0, Link::Next(link[1]))?;
        }
        let first = clusters.first().copied().unwrap_or(Cluster::NONE);
        self.chains.borrow_mut().remove(&first);

        let mut record = [0; ENTRY_SIZE];
        record.copy_from_slice(&file.record);
        self.set_first_cluster(&mut record, first);

        let parent = self.directory_numbered(at.directory)?;
        let slot = self.add_entry(parent, at.name, record)?;
        self.touch_directory(parent)?;
        self.number_of(slot)
    }

    fn sparing(&self, rescue: &Rescue, work: &mut dyn FnMut() -> Result<()>) -> Result<()> {
        let mut space = self.space()?;
        for cluster in rescue.spared.iter().flat_map(|file| self.clusters_of(file)) {
            space.withhold(cluster);
        }
        drop(space);
        self.spared.replace(rescue.spared.iter().map(|file| file.inode.number).collect());
        self.indexes.take();

        let outcome = work();
        self.spared.take();
        self.indexes.take();
        self.space.take();
        outcome
    }
}
