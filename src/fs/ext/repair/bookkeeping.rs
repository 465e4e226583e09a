//! Writing each group's bitmaps and counts afresh, from what the files turned out to use.

use super::Mender;
use rangemap::RangeSet;

use crate::base::numbers::overlap;
use crate::base::{Result, Role};
use crate::fs::common::bitmap;
use crate::fs::ext::groups::Group;
use crate::fs::ext::records::descriptor::wide;
use crate::fs::{Census, FileType, Fix, Seen};

messages! {
    enum Done {
        Sealed => "gave it a new checksum; each of its bits is compared with the files anyway";
    }
}

impl Mender {
    pub(super) fn rewrite_bookkeeping(&self, census: &Census, used: &RangeSet<u64>) -> Result<()> {
        let before_group = |group| {
            let first = self.fs.geometry.first_inode_of(group);
            census.inodes.partition_point(|seen| seen.number.0 < first)
        };
        for number in 0..self.fs.geometry.groups {
            let group = self.fs.group(number)?;
            let inodes = &census.inodes[before_group(number)..before_group(number + 1)];
            self.rewrite_block_bitmap(&group, used)?;
            self.rewrite_inode_bitmap(&group, inodes)?;
        }
        self.fs.journaling().renew_totals()
    }

    pub(super) fn rewrite_block_bitmap(&self, group: &Group, used: &RangeSet<u64>) -> Result<()> {
        let geometry = &self.fs.geometry;
        let blocks = geometry.group_blocks(group.number).range();
        let cluster = geometry.cluster_blocks;

        let mut map = self.empty_bitmap(geometry.group_clusters(group.number));
        for run in used.overlapping(&blocks).map(|run| overlap(run, &blocks)) {
            let (start, end) = (run.start - blocks.start, run.end - blocks.start);
            bitmap::fill(&mut map, start / cluster..end.div_ceil(cluster), true);
        }
        self.fs.replace_bitmap(group.number, &self.fs.blocks_of(group), &map, wide::FREE_BLOCKS)
    }

    fn rewrite_inode_bitmap(&self, group: &Group, inodes: &[Seen]) -> Result<()> {
        let geometry = &self.fs.geometry;
        let first = geometry.first_inode_of(group.number);
        let count = u64::from(geometry.inodes_per_group);

        let mut map = self.empty_bitmap(count);
        let reserved = geometry.first_inode.0.saturating_sub(first).min(count);
        bitmap::fill(&mut map, 0..reserved, true);
        for bit in inodes.iter().map(|seen| seen.number.0 - first) {
            bitmap::fill(&mut map, bit..bit + 1, true);
        }
        self.fs.replace_bitmap(group.number, &self.fs.inodes_of(group), &map, wide::FREE_INODES)?;

        let found = inodes.iter().filter(|seen| seen.kind == FileType::Directory).count() as u64;
        if found != group.directories {
            self.fs.edit_group(group.number, |record| wide::DIRECTORIES.set(record, found))?;
        }
        Ok(())
    }

    pub(super) fn reseal_bitmap(&self, role: Role) -> Result<Fix> {
        if let Role::BlockBitmap(Some(number)) = role {
            let group = self.fs.group(number)?;
            let map = self.fs.block_bitmap(&group)?;
            self.fs.replace_bitmap(number, &self.fs.blocks_of(&group), &map, wide::FREE_BLOCKS)?;
        } else if let Role::InodeBitmap(Some(number)) = role {
            let group = self.fs.group(number)?;
            let map = self.fs.inode_bitmap(&group)?;
            self.fs.replace_bitmap(number, &self.fs.inodes_of(&group), &map, wide::FREE_INODES)?;
        }
        Ok(Fix::new(Done::Sealed))
    }

    /// A bitmap with so many free bits. The rest stand for nothing, and are set.
    pub(super) fn empty_bitmap(&self, bits: u64) -> Vec<u8> {
        let size = self.fs.geometry.block_size;
        let mut map = vec![0; size as usize];
        bitmap::fill(&mut map, bits..8 * size, true);
        map
    }
}
