//! Choosing where a file's blocks go, so that it is contiguous where it can be.
//!
//! A file starts in its inode's group, and each request aims at the block after the last that it
//! got. ext2 then takes whatever is nearest. A file with extents pays an entry for every break, so
//! when it cannot go straight on, it passes over the gaps that are too small for it.

use std::cell::Cell;

use crate::base::{BlockNo, FileBlock, InodeNo, KIB, MIB, Result, Role, Run};
use crate::fs::common::bitmap;
use crate::fs::common::blockmap::{Allocator, BlockMap};
use crate::fs::ext::Ext;
use crate::fs::ext::records::inode;
use crate::fs::{Inode, Next};

/// A write of this size is probably one of many, and looks for room for the others too.
const LARGE_WRITE: u64 = 64 * KIB;
const ROOM_TO_GROW: u64 = 8 * MIB;
/// A search for a long run gives up after reading this many bitmaps.
const MOST_BITMAPS: u32 = 64;
/// A pointer has 32 bits, even on a disk with more blocks.
const LAST_POINTER: BlockNo = BlockNo(u32::MAX as u64);

errors! {
    enum Fault {
        Corrupt PointsAtStructure { block: BlockNo, role: Role }
            => "a file points at block {block}, which holds the {role}";
    }
}

/// Allocates for one file, and counts what it gains.
pub struct FileAllocator<'a> {
    fs: &'a Ext,
    /// The start of the inode's group.
    home: BlockNo,
    goal: Cell<BlockNo>,
    has_extents: bool,
    /// Whether the file is one of the file system's own, such as a quota file.
    is_reserved: bool,
    /// Blocks allocated less blocks freed, for `i_blocks`.
    pub gained: Cell<i64>,
}

impl<'a> FileAllocator<'a> {
    pub(in crate::fs::ext) fn new(fs: &'a Ext, file: InodeNo) -> FileAllocator<'a> {
        let group = fs.geometry.group_of_inode(file).map_or(0, |(group, _)| group);
        let home = fs.geometry.group_blocks(group).start;
        let (goal, is_reserved) = (Cell::new(home), fs.geometry.is_reserved(file));
        FileAllocator { fs, home, goal, has_extents: false, is_reserved, gained: Cell::new(0) }
    }

    /// Makes an allocator that suits the file's kind of map: extents or pointers.
    pub(in crate::fs::ext) fn for_map_of(fs: &'a Ext, file: &Inode) -> FileAllocator<'a> {
        let has_extents = inode::has_flag(file, inode::EXTENTS);
        FileAllocator { has_extents, ..FileAllocator::new(fs, file.number) }
    }

    pub fn aim_at(&self, goal: BlockNo) {
        self.goal.set(goal);
    }

    /// Aims just after whatever comes before this block of the file.
    pub fn aim_for(&self, map: &dyn BlockMap, block: FileBlock) -> Result<()> {
        let Some(before) = block.0.checked_sub(1) else { return Ok(()) };
        map.search(FileBlock(before)..block, &mut |step| {
            if let Some(run) = step.run() {
                self.goal.set(run.end());
            }
            Ok(Next::GoOn)
        })
    }

    /// Where the next `count` blocks of a file with extents are best looked for.
    fn goal_for_extent(&self, count: u64) -> Result<BlockNo> {
        let (fs, goal) = (self.fs, self.goal.get());
        let is_continuing = goal != self.home;
        if count == 1 || is_continuing && fs.is_free(goal)? {
            return Ok(goal);
        }

        let size = fs.geometry.block_size;
        let roomy = (ROOM_TO_GROW / size).min(fs.geometry.blocks_per_group / 2);
        if count * size >= LARGE_WRITE
            && let Some(start) = fs.find_long_run(goal, roomy.max(count))?
        {
            return Ok(start);
        }
        Ok(fs.find_long_run(goal, count)?.unwrap_or(goal))
    }
}

impl Ext {
    fn is_free(&self, block: BlockNo) -> Result<bool> {
        let number = self.geometry.group_of_block(block);
        let blocks = self.geometry.group_blocks(number);
        let map = self.block_bitmap(&self.raw_group(number)?)?;
        Ok(blocks.contains(block) && !bitmap::is_set(&map, block - blocks.start))
    }

    /// The start of a free run of this length, in the group of `near` or one soon after it.
    fn find_long_run(&self, near: BlockNo, length: u64) -> Result<Option<BlockNo>> {
        let start = self.geometry.group_of_block(near);
        let mut bitmaps_read = 0;
        for number in (start..self.geometry.groups).chain(0..start) {
            if !self.full_of_blocks.borrow().may_have_run(number, length) {
                continue;
            }

            let group = self.raw_group(number)?;
            let mut longest = group.free_clusters;
            if longest >= length {
                let blocks = self.geometry.group_blocks(number);
                let map = self.block_bitmap(&group)?;
                let mut from = self.full_of_blocks.borrow().first_candidate_bit(number);
                longest = 0;
                while let Some(first) = bitmap::find(&map, from..blocks.count, false) {
                    let limit = blocks.count.min(first + length);
                    from = bitmap::find(&map, first..limit, true).unwrap_or(limit);
                    if from - first == length {
                        return Ok(Some(blocks.start + first));
                    }
                    longest = longest.max(from - first);
                }
                bitmaps_read += 1;
            }

            self.full_of_blocks.borrow_mut().note_longest_run(number, longest);
            if bitmaps_read == MOST_BITMAPS {
                break;
            }
        }
        Ok(None)
    }
}

impl Allocator for FileAllocator<'_> {
    fn allocate(&self, most: u64) -> Result<Option<Run>> {
        let goal = if self.has_extents { self.goal_for_extent(most)? } else { self.goal.get() };
        let mut found = self.fs.allocate_blocks(goal, most)?;

        // What a pointer cannot reach is given back, and the start of the disk is tried instead.
        for second_goal in [Some(BlockNo(0)), None] {
            if let Some(run) = found.filter(|run| !self.has_extents && run.end() > LAST_POINTER) {
                self.fs.free_blocks(run)?;
                found = match second_goal {
                    Some(goal) => self.fs.allocate_blocks(goal, most)?,
                    None => None,
                };
            }
        }

        if let Some(run) = found {
            self.goal.set(run.end());
            self.gained.update(|gained| gained + run.count as i64);
        }
        Ok(found)
    }

    /// The nodes of an extent tree go near the inode, out of the way of the data.
    fn allocate_for_map(&self) -> Result<Option<BlockNo>> {
        let Some(run) = self.fs.allocate_blocks(self.home, 1)? else { return Ok(None) };
        self.gained.update(|gained| gained + 1);
        Ok(Some(run.start))
    }

    fn free(&self, run: Run) -> Result<()> {
        self.gained.update(|gained| gained - run.count as i64);
        self.fs.free_blocks(run)
    }

    fn validate(&self, run: Run) -> Result<()> {
        if !self.is_reserved
            && let Some((block, role)) = self.fs.system_file_within(run)?
        {
            bail!(Fault::PointsAtStructure { block, role });
        }
        for (number, part) in self.fs.split_by_group(run) {
            let group = self.fs.raw_group(number)?;
            if let Some((block, role)) = self.fs.structure_within(&group, part)? {
                bail!(Fault::PointsAtStructure { block, role });
            }
        }
        Ok(())
    }
}
