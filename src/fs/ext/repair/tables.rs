//! Finding a group's inode table and bitmaps again when its descriptor is wrong about them.
//!
//! There are three witnesses: the descriptor, its backup, and the habit of `mke2fs`, which puts
//! each table straight after another structure. What the blocks hold decides among them.

use super::Mender;
use rangemap::RangeSet;

use crate::base::{BlockNo, Result, Role, Run, is_zero};
use crate::fs::common::bitmap;
use crate::fs::ext::groups::Group;
use crate::fs::ext::records::inode;
use crate::fs::{FileType, disk_full};

/// How many of the gaps between the known structures are looked into.
const MOST_GAPS: usize = 8;
/// How many unowned blocks are searched for a table that no descriptor can place.
const MOST_SEARCHED: usize = 8192;
/// Two lost bitmaps may lie at the start of a gap, before the table.
const MOST_SKIPPED: u64 = 2;

/// The blocks that a table cannot be in.
pub struct Taken {
    pub by_structures: RangeSet<u64>,
    pub by_files: RangeSet<u64>,
}

impl Taken {
    fn has(&self, run: Run) -> bool {
        self.by_structures.overlaps(&run.range()) || self.by_files.overlaps(&run.range())
    }

    /// The stretches of `room` that nothing has, and that are long enough.
    fn gaps(&self, room: Run, length: u64) -> Vec<Run> {
        let mut gaps = Vec::new();
        for between in self.by_structures.gaps(&room.range()) {
            let free = self.by_files.gaps(&between).map(Run::from);
            gaps.extend(free.filter(|gap| gap.count >= length));
        }
        gaps
    }

    /// The places near the start of the first gaps.
    fn guesses(&self, room: Run, length: u64) -> Vec<BlockNo> {
        let mut starts = Vec::new();
        for gap in self.gaps(room, length).into_iter().take(MOST_GAPS) {
            starts.extend((0..=MOST_SKIPPED.min(gap.count - length)).map(|skip| gap.start + skip));
        }
        starts
    }
}

/// How much some blocks look like a group's inode table. The earlier fields count for more.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Score {
    /// The inodes that look alive, and that the bitmap marks.
    marked: usize,
    has_root: bool,
    alive: usize,
}

/// Where a table is to be from now on.
#[derive(Clone, Copy)]
pub struct Site {
    pub start: BlockNo,
    /// Whether the old table could not be found, so that an empty one was made.
    pub is_new: bool,
}

impl Mender {
    fn may_lie_at(&self, group: u32, run: Run, taken: &Taken) -> bool {
        self.fs.is_in_its_room(group, run) && !taken.by_structures.overlaps(&run.range())
    }

    /// The place where most inodes look alive. `named` are those that the descriptors give, the
    /// more credible first.
    pub(super) fn find_inode_table(
        &self,
        group: u32,
        named: &[BlockNo],
        taken: &Taken,
    ) -> Result<Site> {
        let length = self.fs.geometry.table_blocks();
        let room = self.fs.room_for_tables(group);
        let mut places = named.to_vec();
        places.retain(|start| self.may_lie_at(group, Run::new(*start, length), taken));

        if let [start, again] = places[..]
            && start == again
        {
            return Ok(Site { start, is_new: false });
        }

        // A guess must do better than a place that is named, and the inode bitmap must bear it out.
        let is_named = !places.is_empty();
        let mut best = places.first().map(|start| (*start, Score::default()));
        places.extend(taken.guesses(room, length));
        if !is_named || group == 0 {
            places.extend(self.search_for_table(group, taken)?);
        }
        for start in places {
            let mut score = self.score_as_table(group, start)?;
            if is_named && !named.contains(&start) {
                if score.marked * 2 < self.inodes_counted_in(group)? {
                    continue;
                }
                score.alive = 0;
            }
            if score.has_root && named.contains(&start) {
                return Ok(Site { start, is_new: false });
            }
            if score > best.map_or(Score::default(), |(_, score)| score) {
                best = Some((start, score));
            }
        }
        if let Some((start, _)) = best {
            return Ok(Site { start, is_new: false });
        }

        let start = self.find_room(room, length, taken)?;
        for block in Run::new(start, length).range() {
            self.fs.volume.initialise(BlockNo(block), Role::InodeTable(None), |_| {})?;
        }
        Ok(Site { start, is_new: true })
    }

    /// How many files the descriptor counts. A stale copy of one block of the table has few of them.
    fn inodes_counted_in(&self, group: u32) -> Result<usize> {
        let geometry = &self.fs.geometry;
        let first = geometry.first_inode_of(group);
        let reserved = geometry.first_inode.0.saturating_sub(first);
        let others = reserved + self.fs.raw_group(group)?.free_inodes;
        Ok(u64::from(geometry.inodes_per_group).saturating_sub(others) as usize)
    }

    /// The first few unowned blocks where inodes that look alive begin.
    fn search_for_table(&self, group: u32, taken: &Taken) -> Result<Vec<BlockNo>> {
        let length = self.fs.geometry.table_blocks();
        let gaps = taken.gaps(self.fs.room_for_tables(group), length);
        let starts = gaps.iter().flat_map(|gap| gap.start.0..=gap.end().0 - length);

        let mut found = Vec::new();
        let mut was_alive = false;
        for start in starts.take(MOST_SEARCHED).map(BlockNo) {
            let is_alive = !self.alive_in_table(group, Run::from(start))?.is_empty();
            if is_alive && !was_alive && found.len() < MOST_GAPS {
                found.push(start);
            }
            was_alive = is_alive;
        }
        Ok(found)
    }

    fn score_as_table(&self, group: u32, start: BlockNo) -> Result<Score> {
        let alive = self.alive_in_table(group, Run::new(start, self.fs.geometry.table_blocks()))?;
        let mut score = Score { alive: alive.len(), ..Score::default() };

        // The first inode of all lists the bad blocks, and never looks alive.
        if group == 0 && alive.first() == Some(&0) {
            return Ok(Score::default());
        }
        if group == 0 && alive.first() == Some(&1) {
            let mut record = vec![0; self.fs.geometry.inode_size];
            let place = start.start(self.fs.geometry.block_size) + record.len() as u64;
            self.fs.volume.read(place, &mut record, Role::InodeTable(None))?;
            score.has_root = inode::kind_of(&record) == FileType::Directory;
        }
        let bitmap = self.fs.raw_group(group)?.inode_bitmap;
        if self.fs.is_in_its_room(group, bitmap.into()) {
            let map = self.fs.volume.block(bitmap, Role::InodeBitmap(Some(group)))?;
            score.marked = alive.iter().filter(|index| bitmap::is_set(&map, **index)).count();
        }
        Ok(score)
    }

    /// Whether a block has as many free bits as the descriptor counts for this bitmap.
    pub(super) fn fits_count(&self, group: &Group, role: Role, block: BlockNo) -> Result<bool> {
        let (bits, free) = self.bits_and_free(group, role);
        let map = self.fs.volume.block(block, role)?;
        Ok(!is_zero(&map) && bitmap::count(&map, 0..bits, false) == free)
    }

    fn bits_and_free(&self, group: &Group, role: Role) -> (u64, u64) {
        match role {
            Role::InodeBitmap(_) => (self.fs.geometry.inodes_per_group.into(), group.free_inodes),
            _ => (self.fs.geometry.group_clusters(group.number), group.free_clusters),
        }
    }

    /// Finds a group's bitmap, or makes an empty one. Its bits can be worked out again, so what
    /// matters is that it overwrites nothing.
    pub(super) fn find_bitmap(
        &self,
        group: &Group,
        role: Role,
        named: &[BlockNo],
        taken: &Taken,
    ) -> Result<Site> {
        let room = self.fs.room_for_tables(group.number);
        let mut named = named.to_vec();
        named.retain(|block| self.may_lie_at(group.number, (*block).into(), taken));

        for &start in named.iter().chain(&taken.guesses(room, 1)) {
            if self.fits_count(group, role, start)? {
                return Ok(Site { start, is_new: false });
            }
        }
        if let Some(&start) = named.iter().find(|block| !taken.has((**block).into())) {
            return Ok(Site { start, is_new: false });
        }

        let start = self.find_room(room, 1, taken)?;
        self.fs.volume.write(start, &self.empty_bitmap(self.bits_and_free(group, role).0), role)?;
        Ok(Site { start, is_new: true })
    }

    /// Blocks that nothing uses. Blank ones are best, since others may be a lost file's.
    fn find_room(&self, room: Run, length: u64, taken: &Taken) -> Result<BlockNo> {
        let gaps = taken.gaps(room, length);
        for gap in &gaps {
            let mut start = gap.start;
            for block in gap.range().map(BlockNo) {
                if !is_zero(&self.fs.volume.block(block, Role::Raw)?) {
                    start = block + 1;
                } else if block + 1 == start + length {
                    return Ok(start);
                }
            }
        }
        Ok(gaps.first().ok_or_else(disk_full)?.start)
    }
}
