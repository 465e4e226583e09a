//! Surveys of the whole disk: its own structures, its inodes, and what the bitmaps mark.

use std::collections::BTreeSet;
use std::rc::Rc;

use rangemap::RangeSet;

use super::Group;
use crate::base::numbers::overlap;
use crate::base::{BlockNo, InodeNo, KIB, Result, Role, Run};
use crate::fs::common::bitmap;
use crate::fs::ext::Ext;
use crate::fs::ext::records::features::MMP;
use crate::fs::ext::records::{inode, superblock};
use crate::fs::{Inode, InodeVisitor, Scan, Usage};

/// How much of an inode table is read at a time.
const SCAN_BYTES: u64 = 128 * KIB;

impl Ext {
    /// Adds up the groups' free counts, as Linux does: the superblock's lag on a disk that was in
    /// use.
    pub(in crate::fs::ext) fn count_free(&self) -> Result<Usage> {
        let geometry = &self.geometry;
        let (blocks, inodes) = (geometry.blocks, geometry.inodes.into());

        let mut usage = Usage { blocks, free_blocks: 0, inodes, free_inodes: 0 };
        for number in 0..geometry.groups {
            let group = self.raw_group(number)?;
            let free_blocks = group.free_clusters * geometry.cluster_blocks;
            usage.free_blocks = blocks.min(usage.free_blocks + free_blocks);
            usage.free_inodes = inodes.min(usage.free_inodes + group.free_inodes);
        }
        Ok(usage)
    }

    /// The blocks that hold the file system's own structures.
    pub(in crate::fs::ext) fn own_blocks(&self) -> Result<Vec<(Run, Role)>> {
        let geometry = &self.geometry;
        let mut parts = Vec::with_capacity(3 * geometry.groups.min(1 << 16) as usize + 128);
        if geometry.superblock_block(0).0 > 0 {
            parts.push((BlockNo(0).into(), Role::Boot));
        }
        if geometry.has(MMP) {
            let block = BlockNo(superblock::MMP_BLOCK.get(&geometry.superblock));
            parts.push((block.into(), Role::Reserved));
        }
        for number in 0..geometry.groups {
            let layout = self.group_layout(&self.raw_group(number)?);
            let lost = self.lost_tables(number);
            parts.extend(layout.into_iter().filter(|(_, role)| !lost.includes(*role)));
        }

        parts.retain(|(run, _)| run.end().0 <= geometry.blocks);
        Ok(parts)
    }

    /// Visits the inodes that are in use, in order.
    pub(in crate::fs::ext) fn scan_inodes(&self, scan: Scan, visit: InodeVisitor) -> Result<()> {
        // A visitor may start a scan of its own.
        let (piece, reached) = (self.scanned.piece.take(), self.scanned.reached.take());
        let outcome = self.scan_groups(scan, visit);
        self.scanned.piece.replace(piece);
        self.scanned.reached.set(reached);
        outcome
    }

    fn scan_groups(&self, scan: Scan, visit: InodeVisitor) -> Result<()> {
        let is_trusting = scan == Scan::Trusting;
        let mut buffer = Rc::default();
        for number in 0..self.geometry.groups {
            let group = match self.group(number) {
                Err(error) if is_trusting && !error.stops_command() => continue,
                found => found?,
            };

            let blocks = group.initialised_inodes.div_ceil(self.geometry.inodes_per_block());
            let written = Run::new(group.inode_table.start, blocks);
            let is_empty = group.free_inodes == u64::from(self.geometry.inodes_per_group);
            let is_cut_off = written.end().0 > self.volume.blocks_present();
            if is_trusting && (is_empty || is_cut_off) || self.volume.is_blank(written) {
                continue;
            }
            self.scan_table(&group, scan, &mut buffer, visit)?;
        }
        Ok(())
    }

    /// Reads one group's table in large pieces, past the cache.
    fn scan_table(
        &self,
        group: &Group,
        scan: Scan,
        buffer: &mut Rc<Vec<u8>>,
        visit: InodeVisitor,
    ) -> Result<()> {
        let geometry = &self.geometry;
        let size = geometry.inode_size as u64;
        let per_block = geometry.inodes_per_block();
        let per_piece = SCAN_BYTES / size;

        for first in (0..group.initialised_inodes).step_by(per_piece as usize) {
            let count = per_piece.min(group.initialised_inodes - first);
            let piece =
                Run::new(group.inode_table.start + first / per_block, count.div_ceil(per_block));
            if self.volume.is_blank(piece) {
                continue;
            }
            let start = piece.start.start(geometry.block_size);
            self.scanned.reached.take();
            self.scanned.piece.take();
            let bytes = Rc::make_mut(buffer);
            bytes.resize((count * size) as usize, 0);
            self.volume.read(start, bytes, Role::InodeTable(None))?;

            // Checksums go faster one right after another, since the processor then overlaps them.
            let numbers = (geometry.first_inode_of(group.number) + first..).map(InodeNo);
            let records = numbers.zip(buffer.chunks(size as usize));
            let is_plain = |(number, record)| {
                inode::LINKS.get(record) > 0 && geometry.checksums.inode_is_intact(number, record)
            };
            let are_plain: Vec<bool> = records.clone().map(is_plain).collect();

            self.scanned.piece.replace(buffer.clone());
            for (index, (number, record)) in records.enumerate() {
                let at = index * size as usize;
                self.scanned.reached.set(Some((number, at, start + at as u64)));
                if are_plain[index] {
                    visit(number, Ok(self.decode_inode(number, record)))?;
                } else {
                    self.visit_record(number, record, scan, visit)?;
                }
            }
        }
        Ok(())
    }

    /// Shows an inode that has no links, or a bad checksum, to the visitor, unless it is plainly free.
    #[inline]
    fn visit_record(
        &self,
        number: InodeNo,
        record: &[u8],
        scan: Scan,
        visit: InodeVisitor,
    ) -> Result<()> {
        let is_linked = inode::LINKS.get(record) > 0;
        let is_orphan = !is_linked && self.journaling().is_orphan(number);
        // An inode with a mode, but no links and no deletion time, was only half freed.
        let is_half_freed = inode::MODE.get(record) != 0 && inode::DTIME.get(record) == 0
            || self.points_at_orphan(record);
        let is_wanted = is_linked
            || is_orphan
            || number < self.geometry.first_inode
            || is_half_freed && scan == Scan::Everything;
        if !is_wanted {
            return Ok(());
        }

        match self.verified_inode(number, record) {
            // An orphan still holds its blocks and its bitmap bit, but needs no name.
            Ok(file) if is_orphan => {
                visit(number, Ok(Inode { in_use: true, reserved: true, ..file }))
            }
            // A backup cannot tell which parts of the table were never written.
            Err(_) if self.geometry.source_group != 0 => Ok(()),
            found => visit(number, found),
        }
    }

    /// Whether `i_dtime` is an inode's number, as in the chain of orphans. With a clock that starts
    /// at 1970 there is no telling.
    pub(in crate::fs::ext) fn points_at_orphan(&self, record: &[u8]) -> bool {
        let numbers = 1..u64::from(self.geometry.inodes);
        let times = [superblock::WRITE_TIME, superblock::MOUNT_TIME, superblock::MADE];
        numbers.contains(&inode::DTIME.get(record))
            && !times.iter().any(|time| numbers.contains(&time.get(&self.geometry.superblock)))
    }

    /// The blocks that the bitmaps mark as used, in the groups that `within` touches.
    pub(in crate::fs::ext) fn marked_in_bitmaps(&self, within: Run) -> Result<RangeSet<u64>> {
        let geometry = &self.geometry;
        let cluster = geometry.cluster_blocks;
        let mut marked = RangeSet::new();
        if geometry.first_data_block > 0 {
            marked.insert(0..geometry.first_data_block);
        }

        let mut without_bitmap = RangeSet::new();
        let last_group = geometry.group_of_block(within.start + (within.count - 1));
        for number in geometry.group_of_block(within.start)..=last_group {
            let group = self.group(number)?;
            let blocks = geometry.group_blocks(number).range();
            if !group.has_block_bitmap() {
                without_bitmap.insert(blocks);
                continue;
            }
            let block_of = |bit: u64| blocks.end.min(blocks.start + bit * cluster);
            let map = self.block_bitmap(&group)?;
            for bits in bitmap::runs(&map, 0..geometry.group_clusters(number), true) {
                marked.insert(block_of(bits.start)..block_of(bits.end));
            }
        }

        // A bitmap that was never written stands for the file system's own blocks alone.
        if !without_bitmap.is_empty() {
            for (run, _) in self.own_blocks()? {
                let own = run.start.0 / cluster * cluster..run.end().0.next_multiple_of(cluster);
                marked.extend(without_bitmap.overlapping(&own).map(|group| overlap(group, &own)));
            }
        }
        Ok(marked)
    }

    /// The groups whose descriptors cannot be followed, or whose tables lie on another's.
    pub(in crate::fs::ext) fn groups_in_conflict(&self) -> Result<BTreeSet<u32>> {
        let mut groups = BTreeSet::new();
        let mut parts = Vec::new();
        for number in 0..self.geometry.groups {
            parts
                .extend(self.geometry.group_header(number).into_iter().map(|(run, _)| (run, None)));
            if self.check_group_layout(number).is_ok() {
                parts.extend(self.group(number)?.tables().map(|(run, _)| (run, Some(number))));
            } else {
                groups.insert(number);
            }
        }

        parts.sort_by_key(|(run, _)| run.start);
        for ((earlier, one), (later, other)) in parts.iter().zip(parts.iter().skip(1)) {
            if earlier.overlaps(*later) {
                groups.extend(one.iter().chain(other));
            }
        }
        Ok(groups)
    }
}
