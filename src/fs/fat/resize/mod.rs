//! Growing and shrinking FAT.
//!
//! ```text
//! | boot | FAT | FAT | root | 2 | 3 | 4 | 5 | 6 |
//! | boot | FAT ...... | FAT ...... | root | 2 | 3 | 4 | 5 | 6 | 7 | 8 |
//! ```
//! Longer tables take over the first clusters. Only those are moved: all the others stay where
//! they are, and get lower numbers. So a plan counts clusters by their old numbers throughout.
//!
//! `shape` works out the new geometry, and `rewrite` writes the tables and directories.

mod rewrite;
mod shape;

use std::ops::Range;

use rangemap::RangeSet;

use super::Fat;
use super::geometry::{Cluster, Geometry, Source, Width};
use super::table::Link;
use crate::base::{Advice, Message, Result, Run};
use crate::fs::common::relocation::Relocation;
use crate::fs::{Resize, ResizePlan, Resizer, count_of};

errors! {
    enum Fault {
        Unsupported NoFields [Advice::RunCheck] => "its boot sector does not describe it";
    }
}

messages! {
    enum Notice {
        Wider { old: Width, new: Width }
            => "it has too many clusters for {}, and is now {}{}", old.title(), new.title(),
                if *new == Width::Fat32 { "; any boot code is gone" } else { "" };
        Fewest { width: Width, count: u64, each: u64 }
            => "{} has at least {count} clusters, and these have {each} bytes", width.title();
    }
}

/// Which clusters are in use, and which are bad.
struct Survey<'a> {
    fs: &'a Fat,
    used: RangeSet<u64>,
    bad: RangeSet<u64>,
}

struct Plan {
    geometry: Geometry,
    /// How many of the first clusters the tables take over.
    lost: u64,
    relocation: Relocation,
    /// Where a root of fixed size goes, when it becomes a chain.
    root: Vec<u64>,
    free_clusters: u64,
}

impl Resize for Fat {
    fn survey(&self) -> Result<Box<dyn Resizer + '_>> {
        ensure!(self.source == Source::BootSector, Fault::NoFields);

        let (mut used, mut bad): (Vec<Range<u64>>, _) = (Vec::new(), RangeSet::new());
        self.scan_table(self.geometry.clusters(), |cluster, value| {
            let cluster = u64::from(cluster);
            match (self.geometry.width.link(value), used.last_mut()) {
                (Link::Free, _) => {}
                (Link::Bad, _) => bad.insert(cluster..cluster + 1),
                (_, Some(last)) if last.end == cluster => last.end += 1,
                _ => used.push(cluster..cluster + 1),
            }
        })?;
        Ok(Box::new(Survey { fs: self, used: used.into_iter().collect(), bad }))
    }
}

impl Survey<'_> {
    /// The sectors of clusters, by their old numbers. They may lie past the old end.
    fn sectors_of(&self, clusters: &Range<u64>) -> Run {
        let old = &self.fs.geometry;
        let skipped = (clusters.start - u64::from(Cluster::FIRST.0)) * old.cluster_sectors;
        Run::new(old.data_start() + skipped, (clusters.end - clusters.start) * old.cluster_sectors)
    }

    fn place_clusters(&self, geometry: Geometry) -> Option<Plan> {
        let old = &self.fs.geometry;
        let lost = (geometry.data_start() - old.data_start()) / old.cluster_sectors;
        let first = u64::from(Cluster::FIRST.0) + lost;
        let kept = first..first + geometry.clusters().len() as u64;
        if self.bad.overlaps(&(0..first)) {
            return None;
        }

        let mut evicted = self.used.clone();
        evicted.remove(kept.clone());
        let mut free: RangeSet<u64> = self.used.gaps(&kept).collect();
        for bad in self.bad.iter() {
            free.remove(bad.clone());
        }
        let relocation = Relocation::pack(&evicted, &mut free)?;

        let mut wanted = 0;
        if geometry.width == Width::Fat32 && old.root_cluster.is_none() {
            wanted = old.fixed_root().count.div_ceil(old.cluster_sectors);
        }
        let free_clusters = count_of(&free).checked_sub(wanted)?;
        let root = free.into_iter().flatten().take(wanted as usize).collect();
        Some(Plan { geometry, lost, relocation, root, free_clusters })
    }
}

impl Resizer for Survey<'_> {
    fn needed_blocks(&self) -> RangeSet<u64> {
        let clusters = self.used.iter().map(|clusters| self.sectors_of(clusters).range());
        clusters.chain(Some(0..self.fs.geometry.data_start().0)).collect()
    }

    fn largest(&self) -> (u64, Message) {
        shape::largest(&self.fs.geometry)
    }

    fn hindrance(&self) -> Option<Message> {
        let old = &self.fs.geometry;
        let count = shape::fewest_clusters(old);
        let notice = Notice::Fewest { width: old.width, count, each: old.cluster_size() };
        (count > count_of(&self.used)).then(|| notice.into())
    }

    fn plan(&self, sectors: u64) -> Result<Option<ResizePlan<'_>>> {
        let old = &self.fs.geometry;
        let Some(plan) = shape::resized(old, sectors).and_then(|new| self.place_clusters(new))
        else {
            return Ok(None);
        };

        let moves = plan.relocation.moves();
        let moves =
            moves.map(|(from, to)| (self.sectors_of(&from), self.sectors_of(&(to..to)).start));
        let wider = Some(plan.geometry.width).filter(|width| *width != old.width);
        Ok(Some(ResizePlan {
            blocks: plan.geometry.end().0,
            free_blocks: plan.free_clusters * old.cluster_sectors,
            moves: moves.collect(),
            partition_type: wider.map(Width::partition_type),
            notices: Vec::from_iter(wider.map(|new| Notice::Wider { old: old.width, new }.into())),
            rewrite: Box::new(move |volume| rewrite::write(self, &plan, volume)),
        }))
    }
}
