//! Weighing one copy against another, by how much of the tree each explains.
//!
//! Every system reads the first table. If the others differ from it, it may be the damaged one, so
//! each sector that they disagree on is read from the table that fits the directories best.

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::rc::Rc;

use rangemap::RangeMap;

use super::Fat;
use super::bits::Bits;
use super::entries::kind_of;
use super::geometry::Cluster;
use super::layout::*;
use super::table::{Cursor, Link};
use crate::base::{KIB, Result, Role};
use crate::fs::FileType;

/// At most so many mixtures of the tables are weighed, and fewer on a large volume.
const MOST_TRIALS: u32 = 64;
const MOST_CLUSTERS_WEIGHED: u32 = 1 << 25;
/// So many end marks in a row that no file owns are erased flash, and not lost files.
const ERASED_RUN: u32 = 16;

/// For sectors of the table, counted from its start, the copy that is read in place of the first.
pub type Spares = RangeMap<u64, u64>;

/// How well a geometry and a table explain the directories. The earlier fields count for more.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Weight {
    /// Files whose chain is whole, their own, and as long as their size says.
    pub sound: u64,
    /// The clusters that files lead to, as far as each file needs them.
    pub reached: u64,
    /// The image is as large as the geometry says.
    fits_image: bool,
    /// Entries of the table that no writer would have left.
    odd: Reverse<u64>,
    pub unsound: Reverse<u64>,
}

impl Weight {
    /// Whether more can be read by this than by the other, and it is not just tidier.
    fn reads_more_than(self, other: Weight) -> bool {
        (self.sound, self.reached) > (other.sound, other.reached)
    }

    pub fn is_faultless(self) -> bool {
        self.odd.0 == 0 && self.unsound.0 == 0
    }
}

impl Fat {
    /// The same volume, with its table made up of these copies.
    pub(super) fn reading(&self, spares: Spares) -> Fat {
        let other = Fat::new(self.volume.clone(), self.geometry, self.source, self.page);
        other.spares.replace(Some(Rc::new(spares)));
        other
    }

    /// The sectors that are read from another table, because more files can be read that way.
    pub(super) fn spares(&self) -> Result<Rc<Spares>> {
        if let Some(known) = &*self.spares.borrow() {
            return Ok(known.clone());
        }
        let mut spares = Spares::new();
        let disputed = self.volume.untraced(|| self.disputed_sectors())?;
        if !disputed.is_empty() {
            let (best, weight) = self.best_mixture(&disputed)?;
            if weight.reads_more_than(self.reading(Spares::new()).weight()?) {
                spares = best;
            }
        }
        Ok(self.spares.borrow_mut().insert(Rc::new(spares)).clone())
    }

    /// The sectors of the table, counted from its start, on which the copies disagree.
    pub(super) fn disputed_sectors(&self) -> Result<Vec<u64>> {
        let mut disputed = Vec::new();
        for copy in self.geometry.mirrors() {
            if self.volume.has(self.geometry.fat(copy)) {
                disputed.extend(self.stale_sectors(copy)?);
            }
        }
        disputed.sort_unstable();
        disputed.dedup();
        Ok(disputed)
    }

    /// Those in which one copy differs from the first.
    pub(super) fn stale_sectors(&self, copy: u64) -> Result<Vec<u64>> {
        let size = self.geometry.sector_size;
        let tables = [self.geometry.live_fat(), self.geometry.fat(copy)];
        // What follows the last entry does not matter.
        let length = self.geometry.width.bytes_of(self.geometry.clusters().end - 1).end;

        let mut stale = Vec::new();
        let mut pieces = [Vec::new(), Vec::new()];
        for start in (0..length).step_by(64 * KIB as usize) {
            for (table, piece) in tables.iter().zip(&mut pieces) {
                piece.resize((length - start).min(64 * KIB) as usize, 0);
                self.volume.read(table.start.start(size) + start, piece, Role::Fat)?;
            }
            let pairs = pieces[0].chunks(size as usize).zip(pieces[1].chunks(size as usize));
            for (sector, (first, other)) in (start / size..).zip(pairs) {
                if first != other {
                    stale.push(sector);
                }
            }
        }
        Ok(stale)
    }

    /// Tries each copy for all the disputed sectors, then for each half of them, and so on down to
    /// single sectors. A copy is taken wherever it does better than what was chosen before.
    pub(super) fn best_mixture(&self, disputed: &[u64]) -> Result<(Spares, Weight)> {
        let mut best = Spares::new();
        let mut best_weight = self.reading(best.clone()).weight()?;
        let mut trials =
            (MOST_CLUSTERS_WEIGHED / self.geometry.clusters().end).clamp(4, MOST_TRIALS);

        let mut waiting = VecDeque::from([disputed]);
        while let Some(part @ &[first, ..]) = waiting.pop_front() {
            let sectors = first..part[part.len() - 1] + 1;
            for copy in 0..self.geometry.fats {
                let mut trial = best.clone();
                trial.remove(sectors.clone());
                trial.extend((copy > 0).then(|| (sectors.clone(), copy)));
                if trial == best || trials == 0 {
                    continue;
                }
                trials -= 1;
                let weight = self.reading(trial.clone()).weight()?;
                if weight > best_weight {
                    (best, best_weight) = (trial, weight);
                }
            }

            if best_weight.is_faultless() || trials == 0 {
                break;
            }
            if part.len() > 1 {
                let (lower, upper) = part.split_at(part.len() / 2);
                waiting.extend([lower, upper]);
            }
        }
        Ok((best, best_weight))
    }

    /// Follows every file's chain, and then looks at the entries of the table that are left.
    pub(super) fn weight(&self) -> Result<Weight> {
        self.volume.untraced(|| {
            self.volume.without_notices(|| {
                let mut scales = Scales {
                    fs: self,
                    cursor: self.cursor(),
                    owned: Bits::new(self.geometry.clusters().end),
                    weight: Weight::default(),
                };
                scales.weight.fits_image = self.has_every_cluster();
                scales.weigh_files()?;
                scales.weigh_the_rest()?;
                Ok(scales.weight)
            })
        })
    }
}

/// One weighing.
struct Scales<'a> {
    fs: &'a Fat,
    cursor: Cursor<'a>,
    owned: Bits,
    weight: Weight,
}

impl Scales<'_> {
    fn weigh_files(&mut self) -> Result<()> {
        let fs = self.fs;
        let (mut files, mut directories) = (Vec::new(), Vec::new());
        let damaged = fs.each_file(&mut |_, found| {
            let (first, size) = (fs.first_cluster(found.record), entry::SIZE.get(found.record));
            // An empty file is no evidence, since the entries of a table can look like one.
            if kind_of(found.record) == FileType::Directory {
                directories.push(first);
            } else if first != Cluster::NONE || size > 0 {
                files.push((first, size));
            }
        })?;
        self.weight.unsound.0 += damaged;

        // Files come first, since only they say how long their chains should be.
        for (first, size) in files {
            let is_sound = self.follow(first, Some(size.div_ceil(fs.geometry.cluster_size())))?;
            self.count(is_sound);
        }
        for first in directories {
            let is_sound = self.follow(first, None)? && fs.starts_a_directory(first)?;
            self.count(is_sound);
        }
        if let Some(root) = fs.geometry.root_cluster {
            let is_sound = self.follow(root, None)?;
            self.count(is_sound);
        }
        Ok(())
    }

    fn count(&mut self, is_sound: bool) {
        if is_sound {
            self.weight.sound += 1;
        } else {
            self.weight.unsound.0 += 1;
        }
    }

    /// Takes a chain's clusters. True if it ends properly, and after `wanted` of them if given.
    fn follow(&mut self, first: Cluster, wanted: Option<u64>) -> Result<bool> {
        let mut link = if first == Cluster::NONE { Link::End } else { Link::Next(first) };
        let mut length = 0;
        while let Link::Next(Cluster(cluster)) = link {
            let exists = self.fs.clusters.contains(&cluster);
            if !exists || self.owned.get(cluster) || wanted == Some(length) {
                return Ok(false);
            }
            link = self.cursor.link(cluster)?;
            if matches!(link, Link::Next(_) | Link::End) {
                self.owned.set(cluster, true);
                self.weight.reached += 1;
                length += 1;
            }
        }
        Ok(link == Link::End && wanted.is_none_or(|wanted| wanted == length))
    }

    /// A chain that has lost its entry is not held against a table, since it may be a lost file.
    fn weigh_the_rest(&mut self) -> Result<()> {
        let clusters = self.fs.geometry.clusters();
        let (mut lost, mut led_to) = (Bits::new(clusters.end), Bits::new(clusters.end));
        let (mut odd, mut ends_in_a_row) = (0, 0);
        self.fs.scan_table(clusters.clone(), |cluster, value| {
            let link = self.fs.geometry.width.link(value);
            let is_lost = link != Link::Free && !self.owned.get(cluster);
            lost.set(cluster, is_lost);
            ends_in_a_row = if is_lost && link == Link::End { ends_in_a_row + 1 } else { 0 };
            odd += u64::from(ends_in_a_row >= ERASED_RUN);

            if let Link::Next(Cluster(next)) = link
                && is_lost
            {
                if clusters.contains(&next) && !led_to.get(next) && next != cluster {
                    led_to.set(next, true);
                } else {
                    odd += 1;
                }
            }
        })?;

        led_to.remove_all(&lost);
        self.weight.odd = Reverse(odd + led_to.count());
        Ok(())
    }
}
