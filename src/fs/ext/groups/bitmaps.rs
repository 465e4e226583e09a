//! Reading and changing a group's two bitmaps.
//!
//! On ext4 a bitmap has a checksum in the descriptor, and may not have been written at all: the
//! descriptor then marks it *uninitialised*, which is how `mkfs` can be instant. The first change
//! writes it.

use std::cell::Ref;
use std::ops::Range;

use rangemap::{RangeMap, RangeSet};

use super::Group;
use crate::base::numbers::overlap;
use crate::base::{Advice, BlockNo, Result, Role, Run};
use crate::fs::common::bitmap;
use crate::fs::ext::records::descriptor::{self, Wide, wide};
use crate::fs::ext::{Ext, Upkeep};
use crate::fs::{FileSystem, Inspect, WHOLE_FILE};
use crate::volume::Block;

errors! {
    enum Fault {
        Corrupt Checksum { bitmap: Role } [Advice::RunCheck] => "the {bitmap}, fails its checksum";
        Corrupt NotUnused { bitmap: Role } [Advice::RunCheck]
            => "the {bitmap}, is marked uninitialised, but its group is in use";
        Corrupt Overlap { one: Role, block: BlockNo, other: Role }
            => "the {one} at block {block} overlaps the {other}";
    }
}

/// A group's block bitmap or inode bitmap, described so that one piece of code serves both.
pub struct Bitmap {
    block: BlockNo,
    role: Role,
    /// How many bits stand for a cluster or an inode, and how many the checksum covers.
    used_bits: u64,
    summed_bits: u64,
    /// This bitmap's "uninitialised" flag if the descriptor has it set, and otherwise 0.
    uninitialised: u64,
    free: u64,
    stored_sum: u64,
    sum_field: Wide,
}

impl Ext {
    pub(in crate::fs::ext) fn blocks_of(&self, group: &Group) -> Bitmap {
        Bitmap {
            block: group.block_bitmap,
            role: Role::BlockBitmap(Some(group.number)),
            used_bits: self.geometry.group_clusters(group.number),
            summed_bits: self.geometry.blocks_per_group / self.geometry.cluster_blocks,
            uninitialised: group.flags & descriptor::BLOCKS_UNINITIALISED,
            free: group.free_clusters,
            stored_sum: group.block_bitmap_sum,
            sum_field: wide::BLOCK_BITMAP_SUM,
        }
    }

    pub(in crate::fs::ext) fn inodes_of(&self, group: &Group) -> Bitmap {
        Bitmap {
            block: group.inode_bitmap,
            role: Role::InodeBitmap(Some(group.number)),
            used_bits: self.geometry.inodes_per_group.into(),
            summed_bits: self.geometry.inodes_per_group.into(),
            uninitialised: group.flags & descriptor::INODES_UNINITIALISED,
            free: group.free_inodes,
            stored_sum: group.inode_bitmap_sum,
            sum_field: wide::INODE_BITMAP_SUM,
        }
    }

    pub(in crate::fs::ext) fn block_bitmap(&self, group: &Group) -> Result<Block> {
        self.read_bitmap(&self.blocks_of(group))
    }

    pub(in crate::fs::ext) fn inode_bitmap(&self, group: &Group) -> Result<Block> {
        self.read_bitmap(&self.inodes_of(group))
    }

    /// An uninitialised bitmap marks only the file system's own blocks, and the bits after the end.
    fn read_bitmap(&self, which: &Bitmap) -> Result<Block> {
        if which.uninitialised == 0 {
            return self.volume.block(which.block, which.role);
        }

        let size = self.geometry.block_size;
        let mut map = vec![0; size as usize];
        bitmap::fill(&mut map, which.used_bits..8 * size, true);
        if let Role::BlockBitmap(Some(group)) = which.role {
            let blocks = self.geometry.group_blocks(group).range();
            let cluster = self.geometry.cluster_blocks;
            for own in self.structures()?.overlapping(&blocks) {
                let Range { start, end } = overlap(own, &blocks);
                let bits = (start - blocks.start) / cluster..(end - blocks.start).div_ceil(cluster);
                bitmap::fill(&mut map, bits, true);
            }
        }
        Ok(map.into())
    }

    /// A small descriptor has room for only half of a bitmap's checksum.
    fn bitmap_sum(&self, which: &Bitmap, map: &[u8]) -> Option<u64> {
        let sum = self.geometry.checksums.seed()?.with(&map[..(which.summed_bits / 8) as usize]);
        Some(if self.geometry.descriptor_size >= 64 { sum.value() } else { sum.value() & 0xffff })
    }

    pub(in crate::fs::ext) fn bitmap_is_intact(&self, which: &Bitmap, map: &[u8]) -> bool {
        self.bitmap_sum(which, map).is_none_or(|sum| sum == which.stored_sum)
    }

    /// Changes a bitmap, and then the group's descriptor: `count` is to adjust its counts.
    pub(in crate::fs::ext) fn edit_bitmap<T>(
        &self,
        group: u32,
        which: &Bitmap,
        edit: impl FnOnce(&mut [u8]) -> T,
        count: impl FnOnce(&mut [u8]),
    ) -> Result<T> {
        if which.uninitialised != 0 {
            let map = self.read_bitmap(which)?;
            let is_unused = bitmap::count(&map, 0..which.used_bits, false) == which.free;
            ensure!(is_unused, Fault::NotUnused { bitmap: which.role });
            self.volume.initialise(which.block, which.role, |new| new.copy_from_slice(&map))?;
        }

        // A fresh checksum must not make a damaged bitmap look sound.
        let (result, sum) = self.volume.modify(which.block, which.role, |map| {
            let is_sound = which.uninitialised != 0 || self.bitmap_is_intact(which, map);
            ensure!(is_sound, Fault::Checksum { bitmap: which.role });
            Ok::<_, Fault>((edit(map), self.bitmap_sum(which, map)))
        })??;

        self.edit_group(group, |record| {
            descriptor::FLAGS.set(record, descriptor::FLAGS.get(record) & !which.uninitialised);
            if let Some(sum) = sum {
                which.sum_field.set(record, sum);
            }
            count(record);
        })?;
        Ok(result)
    }

    /// Makes a bitmap, its checksum and its count of free bits all fit `map`, whatever they were.
    /// One that is rightly marked uninitialised stays so.
    pub(in crate::fs::ext) fn replace_bitmap(
        &self,
        group: u32,
        which: &Bitmap,
        map: &[u8],
        free_field: Wide,
    ) -> Result<()> {
        let free = bitmap::count(map, 0..which.used_bits, false);
        let is_same = *self.read_bitmap(which)? == *map;
        let is_sealed = which.uninitialised != 0 || self.bitmap_is_intact(which, map);
        if is_same && is_sealed && free == which.free {
            return Ok(());
        }

        if !is_same {
            self.volume.write(which.block, map, which.role)?;
        }
        self.edit_group(group, |record| {
            if !is_same {
                descriptor::FLAGS.set(record, descriptor::FLAGS.get(record) & !which.uninitialised);
            }
            if let Some(sum) = self.bitmap_sum(which, map) {
                which.sum_field.set(record, sum);
            }
            free_field.set(record, free);
        })
    }

    /// The file system's own blocks, wherever they are. With `flex_bg` a group may hold any
    /// other's.
    pub(in crate::fs::ext) fn structures(&self) -> Result<Ref<'_, RangeSet<u64>>> {
        if self.structures.borrow().is_empty() {
            self.structures.replace(joined(&self.own_blocks()?));
        }
        Ok(self.structures.borrow())
    }

    /// A block of `run` that one of the file system's own files holds, such as the journal.
    pub(super) fn system_file_within(&self, run: Run) -> Result<Option<(BlockNo, Role)>> {
        // A repair skips this test: those files may be damaged, and the bitmaps already cover them.
        if self.upkeep == Upkeep::LeftToCaller {
            return Ok(None);
        }
        let mut known = self.system_files.borrow_mut();
        if known.is_none() {
            *known = Some(self.blocks_of_system_files()?);
        }
        let blocks = run.range();
        let found = known.iter().flat_map(|all| all.overlapping(&blocks)).next();
        Ok(found.map(|(own, role)| (run.start.max(BlockNo(own.start)), *role)))
    }

    fn blocks_of_system_files(&self) -> Result<RangeMap<u64, Role>> {
        let mut all = RangeMap::new();
        for number in self.geometry.system_inodes.into_iter().filter(|number| number.0 != 0) {
            let file = self.fetch_inode(number)?;
            let role = self.contents_role(&file);
            self.walk(&file, WHOLE_FILE, &mut |step| {
                all.extend(step.run().map(|run| (run.range(), role)));
                step.check_sound(number)
            })?;
        }
        Ok(all)
    }

    /// Fails if structures of different groups claim one block.
    pub(in crate::fs::ext) fn check_structures_apart(&self) -> Result<()> {
        let mut parts: Vec<(Run, Role)> = self.own_blocks()?;
        let claimed: u64 = parts.iter().map(|(run, _)| run.count).sum();
        if claimed == joined(&parts).iter().map(|row| row.end - row.start).sum::<u64>() {
            return Ok(());
        }

        // Some block is claimed twice. Find out by what.
        parts.retain(|(run, _)| run.count > 0);
        parts.sort_by_key(|(run, _)| run.start);
        for (&(earlier, other), &(run, one)) in parts.iter().zip(parts.iter().skip(1)) {
            ensure!(!earlier.overlaps(run), Fault::Overlap { one, block: run.start, other });
        }
        Ok(())
    }
}

/// The blocks of all these structures.
fn joined(parts: &[(Run, Role)]) -> RangeSet<u64> {
    // Most follow one of the last few, and the set is slow to join them one at a time.
    let mut rows: Vec<Range<u64>> = Vec::new();
    for (run, _) in parts.iter().filter(|(run, _)| run.count > 0) {
        match rows.iter_mut().rev().take(4).find(|row| row.end == run.start.0) {
            Some(row) => row.end = run.end().0,
            None => rows.push(run.range()),
        }
    }
    rows.into_iter().collect()
}
