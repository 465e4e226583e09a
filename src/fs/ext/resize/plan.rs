//! Where each structure and each file's block goes in the resized file system.

use std::ops::Range;

use rangemap::RangeSet;

use super::Survey;
use crate::base::numbers::overlap;
use crate::base::{BlockNo, Run};
use crate::fs::common::relocation::Relocation;
use crate::fs::count_of;
use crate::fs::ext::records::features::{EXTENTS, FLEX_BG, RESIZE_INODE, STABLE_INODES};
use crate::fs::ext::records::geometry::Geometry;
use crate::fs::ext::records::superblock;

/// A group's block bitmap, inode bitmap and inode table.
pub type Tables = [Run; 3];

pub struct Plan {
    pub geometry: Geometry,
    pub tables: Vec<Tables>,
    pub relocation: Relocation,
    /// Every block that is in use once the files have moved.
    pub used: RangeSet<u64>,
    pub free_blocks: u64,
}

impl Plan {
    /// `None` if the files do not fit this geometry.
    pub fn new(survey: &Survey, geometry: Geometry) -> Option<Plan> {
        if !has_inodes_enough(survey, &geometry) {
            return None;
        }
        let mut placer = Placer::new(survey, &geometry)?;
        let tables = placer.place_tables(survey)?;
        let Placer { fixed, occupied, .. } = placer;

        let mut evicted = RangeSet::new();
        for barred in fixed.iter().cloned().chain(Some(geometry.blocks..u64::MAX)) {
            evicted.extend(survey.held.overlapping(&barred).map(|held| overlap(held, &barred)));
        }
        if survey.bad.iter().any(|bad| evicted.overlaps(bad)) {
            return None;
        }

        let everything = 0..geometry.blocks;
        let mut free: RangeSet<u64> = occupied.gaps(&everything).collect();
        let relocation = Relocation::pack(&evicted, &mut free)?;

        // An extent that is cut in two may cost its tree a leaf, and a node above that.
        let stays = |block: u64| survey.held.contains(&block) && !evicted.contains(&block);
        let edges = evicted.iter().flat_map(|run| [run.start - 1, run.end]).filter(|at| stays(*at));
        let cuts = if geometry.has(EXTENTS) { relocation.cuts + edges.count() as u64 } else { 0 };
        let margin = 2 * cuts + u64::from(geometry.has(RESIZE_INODE));

        let free_blocks = count_of(&free).checked_sub(margin)?;
        let used = free.gaps(&everything).collect();
        Some(Plan { geometry, tables, relocation, used, free_blocks })
    }

    /// The inode tables that go elsewhere, as far as they have been written.
    pub fn table_moves(&self, survey: &Survey) -> Vec<(Run, BlockNo)> {
        let mut moves = Vec::new();
        for (old, [.., new]) in survey.groups.iter().zip(&self.tables) {
            if old.inode_table != *new {
                moves.push((survey.written_table(old), new.start));
            }
        }
        moves
    }
}

/// Whether the groups that stay have room for the inodes of those that go.
fn has_inodes_enough(survey: &Survey, geometry: &Geometry) -> bool {
    let (staying, going) =
        survey.groups.split_at(survey.groups.len().min(geometry.groups as usize));
    let each = u64::from(geometry.inodes_per_group);
    let moving: u64 = going.iter().map(|group| each.saturating_sub(group.free_inodes)).sum();
    let room: u64 = staying.iter().map(|group| group.free_inodes).sum();
    moving <= room && (moving == 0 || !geometry.has(STABLE_INODES))
}

struct Placer<'a> {
    geometry: &'a Geometry,
    /// The blocks of the structures that have their place.
    fixed: RangeSet<u64>,
    /// Those, and the blocks of files.
    occupied: RangeSet<u64>,
}

impl<'a> Placer<'a> {
    /// Starts with the superblocks and descriptors, about whose places there is no choice.
    fn new(survey: &Survey, geometry: &'a Geometry) -> Option<Placer<'a>> {
        let mut placer = Placer { geometry, fixed: RangeSet::new(), occupied: survey.held.clone() };
        placer.take(0..geometry.superblock_block(0).0 + 1);
        for group in 0..geometry.groups {
            for (run, _) in geometry.group_header(group) {
                if !geometry.group_blocks(group).covers(run) && run.start.0 > 0 {
                    return None;
                }
                placer.take(run.range());
            }
        }
        Some(placer)
    }

    fn take(&mut self, blocks: Range<u64>) {
        if !blocks.is_empty() {
            self.fixed.insert(blocks.clone());
            self.occupied.insert(blocks);
        }
    }

    fn place_tables(&mut self, survey: &Survey) -> Option<Vec<Tables>> {
        let geometry = self.geometry;
        let mut places: Vec<[Option<Run>; 3]> = vec![[None; 3]; geometry.groups as usize];

        // A table stays where it is if it can.
        for (group, places) in survey.groups.iter().zip(&mut places) {
            for ((run, _), place) in group.tables().into_iter().zip(places) {
                if run.end().0 <= geometry.blocks && !self.fixed.overlaps(&run.range()) {
                    self.take(run.range());
                    *place = Some(run);
                }
            }
        }

        // With flex_bg, the tables of one kind follow one another for several groups.
        let log_flex = superblock::LOG_FLEX.get(&geometry.superblock).min(31);
        let together = if geometry.has(FLEX_BG) { 1 << log_flex } else { 1 };
        for (first, neighbours) in (0..).step_by(together).zip(places.chunks_mut(together)) {
            for (kind, size) in [1, 1, geometry.table_blocks()].into_iter().enumerate() {
                for (group, places) in (first..).zip(neighbours.iter_mut()) {
                    if places[kind].is_none() {
                        let first_new = survey.groups.len() as u32;
                        let home = if group >= first_new { first.max(first_new) } else { first };
                        places[kind] = Some(self.find_room(home, size)?);
                    }
                }
            }
        }
        places.into_iter().map(|[blocks, inodes, table]| Some([blocks?, inodes?, table?])).collect()
    }

    /// Takes `size` blocks in a row: free ones if there are any, or else some that files must leave.
    fn find_room(&mut self, home: u32, size: u64) -> Option<Run> {
        let (own, end) = (self.geometry.group_blocks(home), self.geometry.blocks);
        let rooms = match self.geometry.has(FLEX_BG) {
            true => vec![own.start.0..end, 0..end],
            false => vec![own.range()],
        };

        let mut gaps = [&self.occupied, &self.fixed]
            .into_iter()
            .flat_map(|taken| rooms.iter().flat_map(|room| taken.gaps(room)));
        let run = Run::new(BlockNo(gaps.find(|gap| gap.end - gap.start >= size)?.start), size);
        drop(gaps);
        self.take(run.range());
        Some(run)
    }
}
