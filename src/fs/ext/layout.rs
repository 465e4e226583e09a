//! Surveys of the whole disk: its own structures, its inodes, and what the bitmaps mark.

use rangemap::RangeSet;

use super::features::MMP;
use super::group::Group;
use super::{Ext, inode, superblock};
use crate::base::numbers::overlap;
use crate::base::{BlockNo, InodeNo, KIB, Result, Run};
use crate::fs::inspect::InodeVisitor;
use crate::fs::{Inode, Scan, bitmap};
use crate::volume::Role;

/// How much of an inode table is read at a time.
const SCAN_BYTES: u64 = 128 * KIB;

impl Ext {
    pub(super) fn own_blocks(&self) -> Result<Vec<(Run, Role)>> {
        let geometry = &self.geometry;
        let mut parts = Vec::new();
        if geometry.superblock_block(0).0 > 0 {
            parts.push((BlockNo(0).into(), Role::Boot));
        }
        if geometry.features.has(MMP) {
            parts.push((
                BlockNo(superblock::MMP_BLOCK.get(&geometry.superblock)).into(),
                Role::Reserved,
            ));
        }
        for number in 0..geometry.groups {
            parts.extend(self.group_layout(&self.raw_group(number)?));
        }
        parts.retain(|(run, _)| run.end().0 <= geometry.blocks);
        Ok(parts)
    }

    /// Reads the inode tables in order and in bulk, past the cache.
    pub(super) fn scan_inodes(&self, scan: Scan, visit: InodeVisitor) -> Result<()> {
        let (geometry, mut buffer) = (&self.geometry, Vec::new());
        let (size, per_block) = (geometry.inode_size as u64, geometry.inodes_per_block());
        for number in 0..geometry.groups {
            let group = match self.group(number) {
                Err(error) if !error.stops_command() && scan == Scan::Trusting => continue,
                found => found?,
            };
            if scan == Scan::Trusting && group.free_inodes == u64::from(geometry.inodes_per_group) {
                continue;
            }
            let written =
                Run::new(group.inode_table.start, group.initialised_inodes.div_ceil(per_block));
            if written.end().0 > self.volume.blocks_present() && scan == Scan::Trusting
                || self.volume.is_blank(written)
            {
                continue;
            }
            for first in (0..group.initialised_inodes).step_by((SCAN_BYTES / size) as usize) {
                let count = (SCAN_BYTES / size).min(group.initialised_inodes - first);
                let blocks = Run::new(written.start + first / per_block, count.div_ceil(per_block));
                if self.volume.is_blank(blocks) {
                    continue;
                }
                buffer.resize((count * size) as usize, 0);
                self.volume.read(
                    blocks.start.start(geometry.block_size),
                    &mut buffer,
                    Role::InodeTable(None),
                )?;
                for (index, record) in
                    (geometry.first_inode_of(number) + first..).zip(buffer.chunks(size as usize))
                {
                    let number = InodeNo(index as u32);
                    // A free inode with a mode and no deletion time was freed by halves.
                    let half_freed = inode::MODE.get(record) != 0 && inode::DTIME.get(record) == 0;
                    let (linked, is_orphan) =
                        (inode::LINKS.get(record) > 0, self.is_orphan(number));
                    if !(linked
                        || is_orphan
                        || number < geometry.first_inode
                        || half_freed && scan == Scan::Everything)
                    {
                        continue;
                    }
                    let mut copy = self.scanned.take().map(|(.., bytes)| bytes).unwrap_or_default();
                    record.clone_into(&mut copy);
                    let start = written.start.0 * geometry.block_size
                        + (index - geometry.first_inode_of(group.number)) * size;
                    self.scanned.replace(Some((number, start, copy)));
                    match self.verified_inode(number, record) {
                        // It holds its blocks and its bit, and needs no name.
                        Ok(file) if is_orphan && !linked => {
                            visit(number, Ok(Inode { in_use: true, reserved: true, ..file }))?
                        }
                        // A backup cannot tell which parts of the table were never written.
                        Err(_) if geometry.source_group != 0 => {}
                        found => visit(number, found)?,
                    }
                }
            }
        }
        Ok(())
    }

    /// The blocks that one group's bitmap marks as used.
    fn marked_in(&self, group: &Group) -> Result<Vec<Run>> {
        let (geometry, blocks) = (&self.geometry, self.geometry.group_blocks(group.number));
        let block_of =
            |bit: u64| (blocks.start.0 + bit * geometry.cluster_blocks).min(blocks.end().0);
        let map = self.block_bitmap(group)?;
        let runs = bitmap::runs(&map, 0..geometry.group_clusters(group.number), true);
        Ok(runs.map(|bits| (block_of(bits.start)..block_of(bits.end)).into()).collect())
    }

    pub(super) fn marked(&self, within: Run) -> Result<RangeSet<u64>> {
        let geometry = &self.geometry;
        let mut marked: RangeSet<u64> = Some(0..geometry.first_data_block)
            .into_iter()
            .filter(|boot| !boot.is_empty())
            .collect();
        let mut unwritten = RangeSet::new();
        for number in geometry.group_of_block(within.start)
            ..=geometry.group_of_block(within.start + (within.count - 1))
        {
            match self.group(number)? {
                group if group.has_block_bitmap() => {
                    marked.extend(self.marked_in(&group)?.into_iter().map(Run::range))
                }
                _ => unwritten.insert(geometry.group_blocks(number).range()),
            }
        }
        if !unwritten.is_empty() {
            // A bitmap that was never written stands for the file system's own blocks alone.
            for (run, _) in self.own_blocks()? {
                let cluster = geometry.cluster_blocks;
                let own = run.start.0 / cluster * cluster..run.end().0.next_multiple_of(cluster);
                marked.extend(unwritten.overlapping(&own).map(|group| overlap(group, &own)));
            }
        }
        Ok(marked)
    }
}
