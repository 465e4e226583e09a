//! Taking and freeing clusters.
//!
//! Before the first change, the table and the directories are read once, to learn which clusters
//! are free and which damage has made unsafe to touch.

use std::cell::RefMut;
use std::collections::BTreeSet;
use std::ops::Range;

use super::Fat;
use super::bits::Bits;
use super::chain::Chain;
use super::geometry::Cluster;
use super::layout::*;
use super::table::Link;
use crate::base::{BlockNo, Result, Role};

pub struct Space {
    /// Free, and no damaged chain runs into them: allocating one of those would join two files.
    available: Bits,
    clusters: Range<u32>,
    /// As the table has it.
    pub free_count: u64,
    /// No cluster below this one is available.
    lowest: u32,
    /// Clusters that more than one link or entry leads to.
    shared: BTreeSet<u32>,
}

impl Space {
    /// Up to `most` consecutive clusters: from `goal` if that is free, or else the lowest.
    fn take(&mut self, goal: Option<u32>, most: u64) -> Option<Range<u32>> {
        let end = self.clusters.end;
        let start = match goal {
            Some(goal) if goal < end && self.available.get(goal) => goal,
            _ => {
                self.lowest = (self.lowest..end).find(|at| self.available.get(*at)).unwrap_or(end);
                self.lowest
            }
        };

        let mut taken = start..start;
        while (taken.len() as u64) < most && taken.end < end && self.available.get(taken.end) {
            self.available.set(taken.end, false);
            taken.end += 1;
        }
        self.free_count -= taken.len() as u64;
        (!taken.is_empty()).then_some(taken)
    }

    /// Keeps a free cluster from being taken.
    pub fn withhold(&mut self, Cluster(cluster): Cluster) {
        self.available.set(cluster, false);
    }

    fn give_back(&mut self, clusters: Range<u32>) {
        self.lowest = self.lowest.min(clusters.start);
        for cluster in clusters {
            self.free_count += u64::from(!self.available.get(cluster));
            self.available.set(cluster, true);
        }
    }

    /// The first cluster of a chain that something else leads to as well, and its index.
    pub fn first_shared(&self, chain: &Chain) -> Option<(u64, Cluster)> {
        if self.shared.is_empty() {
            return None;
        }
        chain.stretches.iter().find_map(|stretch| {
            let cluster = *self.shared.range(stretch.clusters.clone()).next()?;
            Some((stretch.index + u64::from(cluster - stretch.clusters.start), Cluster(cluster)))
        })
    }
}

impl Fat {
    pub(super) fn space(&self) -> Result<RefMut<'_, Space>> {
        let space = match self.space.take() {
            Some(space) => space,
            None => self.volume.untraced(|| self.volume.without_notices(|| self.survey_space()))?,
        };
        Ok(RefMut::map(self.space.borrow_mut(), |kept| kept.insert(space)))
    }

    fn survey_space(&self) -> Result<Space> {
        let clusters = self.geometry.clusters();
        let mut available = Bits::new(clusters.end);
        let mut led_to = Bits::new(clusters.end);
        let mut shared = BTreeSet::new();
        let mut lead_to = |Cluster(target)| {
            if clusters.contains(&target) {
                if led_to.get(target) {
                    shared.insert(target);
                }
                led_to.set(target, true);
            }
        };

        let mut free_count = 0;
        self.scan_table(clusters.clone(), |cluster, value| {
            match self.geometry.width.link(value) {
                Link::Free => {
                    available.set(cluster, true);
                    free_count += 1;
                }
                Link::Next(next) => lead_to(next),
                Link::Bad | Link::End => {}
            }
        })?;
        lead_to(self.geometry.root_cluster.unwrap_or(Cluster::NONE));
        self.each_file(&mut |_, found| lead_to(self.first_cluster(found.record)))?;

        available.remove_all(&led_to);
        Ok(Space { available, lowest: clusters.start, clusters, free_count, shared })
    }

    pub(super) fn count_free(&self) -> Result<u64> {
        if let Some(space) = &*self.space.borrow() {
            return Ok(space.free_count);
        }
        let mut count = 0;
        self.scan_table(self.geometry.clusters(), |_, value| count += u64::from(value == 0))?;
        Ok(count)
    }

    /// Adds up to `count` clusters to a chain: fewer only on a full disk.
    pub(super) fn lengthen(&self, chain: &mut Chain, count: u64) -> Result<()> {
        let wanted = chain.length() + count;
        while chain.length() < wanted {
            let goal = chain.last().map(|last| last + 1);
            let Some(taken) = self.space()?.take(goal, wanted - chain.length()) else { break };
            self.volume.note_allocated(self.geometry.sectors_of(&taken));

            let link =
                |at| if at + 1 < taken.end { Link::Next(Cluster(at + 1)) } else { Link::End };
            self.set_links(taken.clone(), link)?;
            if let Some(last) = chain.last() {
                self.set_link(last, Link::Next(Cluster(taken.start)))?;
            }
            chain.push(taken);
        }
        self.update_hints(chain.last())
    }

    /// Makes a free cluster a chain of one.
    pub(super) fn allocate_at(&self, Cluster(cluster): Cluster) -> Result<()> {
        let mut space = self.space()?;
        space.available.set(cluster, false);
        space.free_count = space.free_count.saturating_sub(1);
        drop(space);

        self.volume.note_allocated(self.geometry.sectors_of(&(cluster..cluster + 1)));
        self.set_link(cluster, Link::End)?;
        self.update_hints(Some(cluster))
    }

    /// Frees the clusters that have these indexes in a chain, and leaves their data where it is.
    pub(super) fn free_part(&self, chain: &Chain, indexes: Range<u64>) -> Result<()> {
        for stretch in chain.from(indexes.start).iter().take_while(|run| run.index < indexes.end) {
            let skipped = indexes.start.saturating_sub(stretch.index) as u32;
            let length = (indexes.end - stretch.index).min(stretch.clusters.len() as u64) as u32;
            self.free(stretch.clusters.start + skipped..stretch.clusters.start + length)?;
        }
        self.update_hints(None)
    }

    pub(super) fn free(&self, clusters: Range<u32>) -> Result<()> {
        if clusters.is_empty() {
            return Ok(());
        }
        self.space()?.give_back(clusters.clone());
        self.volume.note_freed(self.geometry.sectors_of(&clusters));
        self.set_links(clusters, |_| Link::Free)
    }

    /// FAT32's sector of hints, if it has its signatures.
    pub(super) fn fsinfo(&self) -> Result<Option<BlockNo>> {
        let Some(block) = self.geometry.fsinfo else { return Ok(None) };
        let bytes = self.volume.block(block, Role::Reserved)?;
        let is_marked = fsinfo::LEAD.bytes(&bytes) == FSINFO_LEAD
            && fsinfo::MARK.bytes(&bytes) == FSINFO_MARK
            && bytes[..512].ends_with(FSINFO_TRAIL);
        Ok(is_marked.then_some(block))
    }

    pub(super) fn update_hints(&self, last_taken: Option<u32>) -> Result<()> {
        let Some(block) = self.fsinfo()? else { return Ok(()) };
        let free_count = self.space()?.free_count;
        self.volume.modify(block, Role::Reserved, |bytes| {
            fsinfo::FREE.set(bytes, free_count);
            if let Some(cluster) = last_taken {
                fsinfo::NEXT.set(bytes, cluster.into());
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_goes_on_from_its_end_or_else_from_the_lowest_gap() {
        let mut space = Space {
            available: Bits::new(12),
            clusters: 2..12,
            free_count: 0,
            lowest: 12,
            shared: BTreeSet::new(),
        };
        space.give_back(3..5);
        space.give_back(8..12);
        assert_eq!(space.take(Some(9), 2), Some(9..11));
        assert_eq!(space.take(Some(7), 5), Some(3..5));
        assert_eq!(space.take(None, 5), Some(8..9));
        assert_eq!(space.take(Some(12), 5), Some(11..12));
        assert_eq!((space.take(None, 1), space.free_count), (None, 0));
    }
}
