//! Which clusters a file has: a row of them, or else a chain through the FAT.

use std::rc::Rc;

use rangemap::RangeSet;

use super::Exfat;
use super::layout::*;
use crate::base::record::little_endian;
use crate::base::{BlockNo, Error, MIB, Result, Role, Run};
use crate::fs::common::extents::Extents;

pub const LARGEST_DIRECTORY: u64 = 256 * MIB;

messages! {
    enum Flaw {
        Outside { cluster: u64 } => "its clusters lead to {cluster}, which the volume does not have";
        Short { count: u64 } => "its chain ends after {count} clusters, before the file does";
        Loop { cluster: u64 } => "its chain comes back to cluster {cluster}";
    }
}

/// What an entry says of a file's clusters.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Allocation {
    pub first: u64,
    /// In bytes. The root has none, and goes on to the end of its chain.
    pub size: Option<u64>,
    pub is_in_row: bool,
}

impl Allocation {
    /// That of a stream's or a table's entry.
    pub fn of(entry: &[u8]) -> Allocation {
        let is_in_row = entry[0] | IN_USE == STREAM && stream::FLAGS.get(entry) & NO_CHAIN != 0;
        Allocation {
            first: stream::FIRST.get(entry),
            size: Some(stream::SIZE.get(entry)),
            is_in_row,
        }
    }
}

impl Exfat {
    pub(super) fn cluster_sectors(&self) -> u64 {
        1 << self.get(boot::CLUSTER_LOG)
    }

    pub(super) fn cluster_size(&self) -> u64 {
        self.cluster_sectors() * self.sector_size()
    }

    fn has_cluster(&self, cluster: u64) -> bool {
        (FIRST_CLUSTER..FIRST_CLUSTER + self.get(boot::CLUSTERS)).contains(&cluster)
    }

    /// The sectors of so many clusters from `first`, if the volume has them.
    pub(super) fn sectors_of(&self, first: u64, count: u64) -> Option<Run> {
        let start = || self.get(boot::HEAP) + (first - FIRST_CLUSTER) * self.cluster_sectors();
        let has_all = self.has_cluster(first) && self.has_cluster(first + count - 1);
        has_all.then(|| Run::new(BlockNo(start()), count * self.cluster_sectors()))
    }

    pub(super) fn fat_start(&self) -> BlockNo {
        let is_second = self.get(boot::FATS) == 2 && self.get(boot::FLAGS) & SECOND_FAT != 0;
        BlockNo(self.get(boot::FAT) + u64::from(is_second) * self.get(boot::FAT_SECTORS))
    }

    /// The FAT's entry for a cluster that the volume has.
    pub(super) fn next_cluster(&self, cluster: u64) -> Result<u64> {
        let size = self.sector_size();
        let sector = self.volume.block(self.fat_start() + 4 * cluster / size, Role::Fat)?;
        Ok(little_endian(&sector[(4 * cluster % size) as usize..][..4]))
    }

    pub(super) fn extents_of(&self, allocation: Allocation) -> Result<Rc<Extents>> {
        let count = allocation.size.unwrap_or(LARGEST_DIRECTORY).div_ceil(self.cluster_size());
        if allocation.is_in_row || count == 0 {
            let mut extents = Extents::default();
            match self.sectors_of(allocation.first, count.max(1)) {
                _ if count == 0 => {}
                Some(run) => extents.push(run),
                None => {
                    extents.damage =
                        Some(Flaw::Outside { cluster: allocation.first + count - 1 }.into())
                }
            }
            return Ok(Rc::new(extents));
        }

        self.chains.get_or(allocation, || {
            let extents = self.follow(allocation, count)?;
            let weight = 1 + extents.list.len() as u64;
            Ok((Rc::new(extents), weight))
        })
    }

    fn follow(&self, allocation: Allocation, count: u64) -> Result<Extents> {
        let (mut extents, mut seen) = (Extents::default(), RangeSet::new());
        let mut cluster = allocation.first;
        for done in 0..count {
            let flaw = match self.sectors_of(cluster, 1) {
                None if cluster == END_OF_CHAIN && allocation.size.is_none() => break,
                None if cluster == END_OF_CHAIN => Flaw::Short { count: done },
                None => Flaw::Outside { cluster },
                Some(_) if seen.contains(&cluster) => Flaw::Loop { cluster },
                Some(run) => {
                    extents.push(run);
                    seen.insert(cluster..cluster + 1);
                    cluster = self.next_cluster(cluster)?;
                    continue;
                }
            };
            extents.damage = Some(flaw.into());
            break;
        }
        Ok(extents)
    }

    /// Reads the bitmap or the up-case table a piece at a time.
    pub(super) fn read_table(
        &self,
        entry: &[u8],
        role: Role,
        visit: &mut dyn FnMut(&[u8]),
    ) -> Result<()> {
        let (extents, mut left) = (self.extents_of(Allocation::of(entry))?, table::SIZE.get(entry));
        for sector in extents.list.iter().flat_map(|extent| extent.run.range()) {
            if left == 0 {
                break;
            }
            let length = left.min(self.sector_size());
            visit(&self.volume.block(BlockNo(sector), role)?[..length as usize]);
            left -= length;
        }
        extents.damage.clone().map_or(Ok(()), |why| Err(Error::Corrupt(why).about(role.kind())))
    }
}
