//! Numbering entries. FAT has no inodes, so a file's number is the place of its entry: the byte at
//! which that starts, divided by 32.
//!
//! A number is believed only if a directory lies at that place. So each directory claims its
//! clusters as it is read, which also finds two that share one.
//!
//! Places fit 32 bits on a volume of up to 128 GiB. On a larger one, only those of the first 64 GiB
//! are used as they are, and each cluster of a directory beyond gets a window in the numbers above.

use rustc_hash::FxHashMap;

use super::Fat;
use super::directory::{Directory, Slot};
use super::faults::Fault;
use super::geometry::Cluster;
use super::layout::ROOT;
use super::name::ShortName;
use crate::base::{InodeNo, Result, Role};

/// The first number of the first window.
const WINDOWS_START: u64 = 1 << 31;

#[derive(Default)]
pub struct Numbers {
    /// The directory that each cluster is part of, for those that have been read.
    owners: FxHashMap<Cluster, Directory>,
    /// Whether all have been.
    is_complete: bool,
    windows: FxHashMap<Cluster, u64>,
    clusters_by_window: FxHashMap<u64, Cluster>,
}

impl Fat {
    fn slots_per_cluster(&self) -> u64 {
        self.slots_per_sector() * self.geometry.cluster_sectors
    }

    pub(super) fn first_slot(&self, cluster: Cluster) -> Slot {
        Slot(self.geometry.sector_of(cluster).0 * self.slots_per_sector())
    }

    fn cluster_at(&self, slot: Slot) -> Option<Cluster> {
        self.geometry.cluster_of(self.place_of(slot).0)
    }

    /// Whether a place, or a number, is past those that stand for themselves.
    pub(super) fn is_far(&self, place: u64) -> bool {
        place >= WINDOWS_START && self.geometry.end().0 * self.slots_per_sector() > 1 << 32
    }

    /// Records that a cluster is this directory's. False if it is another's.
    pub(super) fn claim(&self, cluster: Cluster, directory: Directory) -> bool {
        let owners = &mut self.numbers.borrow_mut().owners;
        owners.entry(cluster).or_insert(directory).entry == directory.entry
    }

    /// For a directory that has been removed, or with `to` one whose entry has moved.
    pub(super) fn reassign(&self, first: Cluster, from: Slot, to: Option<Slot>) -> Result<()> {
        let chain = self.chain(first)?;
        let owners = &mut self.numbers.borrow_mut().owners;
        for cluster in chain.clusters() {
            if owners.get(&cluster).is_some_and(|owner| owner.entry == Some(from)) {
                match to {
                    Some(_) => owners.insert(cluster, Directory { first, entry: to }),
                    None => owners.remove(&cluster),
                };
            }
        }
        Ok(())
    }

    /// Reads every directory, once. Windows are given in the order of the clusters, so that they do
    /// not depend on what was looked at first.
    fn claim_all(&self) -> Result<()> {
        if self.numbers.borrow().is_complete {
            return Ok(());
        }
        let read_all = || self.each_file(&mut |_, _| {});
        self.volume.untraced(|| self.volume.without_notices(read_all))?;
        self.numbers.borrow_mut().is_complete = true;

        let mut clusters: Vec<Cluster> = self.numbers.borrow().owners.keys().copied().collect();
        clusters.sort_unstable();
        for cluster in clusters {
            if self.is_far(self.first_slot(Cluster(cluster.0 + 1)).0) {
                self.window_of(cluster)?;
            }
        }
        Ok(())
    }

    /// A cluster's window: the one that its number suggests, or else the next that is free.
    fn window_of(&self, cluster: Cluster) -> Result<u64> {
        let numbers = &mut *self.numbers.borrow_mut();
        if let Some(window) = numbers.windows.get(&cluster) {
            return Ok(*window);
        }

        let count = WINDOWS_START / self.slots_per_cluster();
        ensure!((numbers.windows.len() as u64) < count / 2, Fault::Unnumbered);
        let mut window = u64::from(cluster.0) % count;
        while numbers.clusters_by_window.contains_key(&window) {
            window = (window + 1) % count;
        }
        numbers.windows.insert(cluster, window);
        numbers.clusters_by_window.insert(window, cluster);
        Ok(window)
    }

    /// The number of the entry in a slot of a directory.
    pub(super) fn number_of(&self, slot: Slot) -> Result<InodeNo> {
        let mut number = slot.0;
        if self.is_far(slot.0) {
            self.claim_all()?;
            let cluster = self.cluster_at(slot).ok_or(Fault::Unnumbered)?;
            let start = WINDOWS_START + self.window_of(cluster)? * self.slots_per_cluster();
            number = start + (slot.0 - self.first_slot(cluster).0);
        }
        Ok(InodeNo(u32::try_from(number).map_err(|_| Fault::Unnumbered)?.into()))
    }

    /// A directory's number, for labelling its blocks. The root's stands in while windows are
    /// being worked out.
    pub(super) fn known_number(&self, entry: Option<Slot>) -> InodeNo {
        match entry {
            Some(slot) if !self.is_far(slot.0) || self.numbers.borrow().is_complete => {
                self.number_of(slot).unwrap_or(ROOT)
            }
            _ => ROOT,
        }
    }

    /// The slot that a number stands for, which must be in a directory.
    pub(super) fn slot_of(&self, number: InodeNo) -> Result<Slot> {
        ensure!(number != ROOT, Fault::RootHasNoEntry);
        let mut slot = Slot(number.0);
        if self.is_far(slot.0) {
            self.claim_all()?;
            let (beyond, each) = (slot.0 - WINDOWS_START, self.slots_per_cluster());
            let cluster = self.numbers.borrow().clusters_by_window.get(&(beyond / each)).copied();
            slot = Slot(
                self.first_slot(cluster.ok_or(Fault::NoSuchEntry { number })?).0 + beyond % each,
            );
        }

        if self.directory_at(slot).is_none() {
            self.claim_all()?;
        }
        ensure!(self.directory_at(slot).is_some(), Fault::NoSuchEntry { number });
        Ok(slot)
    }

    /// The directory that a slot is in, if that has been read.
    pub(super) fn directory_at(&self, slot: Slot) -> Option<Directory> {
        let root_start = self.geometry.fixed_root().start.0 * self.slots_per_sector();
        let is_in_root = (root_start..root_start + self.geometry.root_entries).contains(&slot.0);
        if is_in_root && self.geometry.root_cluster.is_none() {
            return Some(Directory::ROOT);
        }
        self.numbers.borrow().owners.get(&self.cluster_at(slot)?).copied()
    }

    pub(super) fn role_at(&self, slot: Slot) -> Role {
        Role::Directory(self.known_number(self.directory_at(slot).and_then(|holder| holder.entry)))
    }

    /// The directory that a `.` or `..` in `slot` names. Such an entry holds only a cluster, so
    /// that is looked up. If no directory starts there, the entry stands for itself.
    pub(super) fn named_by_dot(&self, slot: Slot, record: &[u8]) -> Result<InodeNo> {
        let cluster = self.first_cluster(record);
        if cluster == Cluster::NONE && ShortName::of(record) == ShortName::DOT_DOT {
            return Ok(ROOT);
        }
        if !self.numbers.borrow().owners.contains_key(&cluster) {
            self.claim_all()?;
        }

        let owner = self.numbers.borrow().owners.get(&cluster).copied();
        match owner {
            Some(Directory { entry: None, .. }) if Some(cluster) == self.geometry.root_cluster => {
                Ok(ROOT)
            }
            Some(Directory { first, entry: Some(entry) }) if first == cluster => {
                self.number_of(entry)
            }
            _ => self.number_of(slot),
        }
    }
}
