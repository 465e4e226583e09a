//! Checking each group's bitmaps and counts against what the files turned out to use.

use super::Auditor;
use super::flaws::Flaw;
use crate::base::numbers::overlap;
use crate::base::{InodeNo, KIB, Result, Role, Run};
use crate::fs::common::bitmap;
use crate::fs::ext::groups::Group;
use crate::fs::ext::records::{attribute, superblock};
use crate::fs::{Census, Code, FileType, Findings, Seen};

/// How much of an inode table is read at a time.
const PIECE_BYTES: u64 = 128 * KIB;

impl Auditor<'_> {
    pub(super) fn audit_groups(&self, census: &Census, findings: &mut Findings) -> Result<()> {
        let geometry = &self.fs.geometry;
        let mut free_blocks = 0;
        let mut free_inodes = 0;
        for number in 0..geometry.groups {
            let (clusters, inodes) = self.audit_group(&self.fs.group(number)?, census, findings)?;
            free_blocks += clusters * geometry.cluster_blocks;
            free_inodes += inodes;
        }

        // Only notes, as for e2fsck: Linux works the totals out afresh whenever it mounts.
        let bytes = self.fs.read_superblock(geometry.source_group)?;
        for (what, stored, counted) in [
            ("blocks", superblock::free_blocks(&bytes), free_blocks),
            ("inodes", superblock::FREE_INODES.get(&bytes), free_inodes),
        ] {
            if stored != counted && self.fs.damaged_groups.is_empty() {
                findings.note(Code::FreeCount, Flaw::Total { what, stored, counted });
            }
        }

        for (&block, &counted) in &census.shared {
            let stored = attribute::header::USERS.get(&self.fs.volume.block(block, Role::Raw)?);
            if stored < counted || stored > counted && !census.unknown.has_owners {
                findings.error(Code::Attributes, Flaw::AttributeUsers { block, stored, counted });
            }
        }
        Ok(())
    }

    /// Returns the group's free clusters and inodes, as its bitmaps have them.
    fn audit_group(
        &self,
        group: &Group,
        census: &Census,
        findings: &mut Findings,
    ) -> Result<(u64, u64)> {
        let before_group = |group| {
            let first = self.fs.geometry.first_inode_of(group);
            census.inodes.partition_point(|seen| seen.number.0 < first)
        };
        let inodes = &census.inodes[before_group(group.number)..before_group(group.number + 1)];

        // If a bitmap or the inode table is lost, the descriptor's count for it is taken on trust.
        let lost = self.fs.lost_tables(group.number);
        let Group { mut free_clusters, mut free_inodes, mut directories, .. } = *group;
        if !lost.block_bitmap {
            free_clusters = self.audit_block_bitmap(group, census, findings)?;
        }
        if !lost.inode_bitmap && !lost.inode_table {
            free_inodes = self.audit_inode_bitmap(group, inodes, findings)?;
        }
        if !lost.inode_table {
            let found =
                inodes.iter().filter(|seen| seen.kind == FileType::Directory).count() as u64;
            let is_in_doubt = |seen: &Seen| seen.is_unreadable() && seen.kind == FileType::Unknown;
            if directories <= found || !inodes.iter().any(is_in_doubt) {
                directories = found;
            }
        }

        for (code, what, stored, source, counted) in [
            (Code::FreeCount, "free blocks", group.free_clusters, "bitmap", free_clusters),
            (Code::FreeCount, "free inodes", group.free_inodes, "bitmap", free_inodes),
            (Code::DirectoryCount, "directories", group.directories, "inode table", directories),
        ] {
            if stored != counted {
                let group = group.number;
                findings.error(code, Flaw::GroupCount { group, what, stored, source, counted });
            }
        }
        Ok((free_clusters, free_inodes))
    }

    /// Returns how many clusters it leaves free. The shared passes have compared its bits already.
    fn audit_block_bitmap(
        &self,
        group: &Group,
        census: &Census,
        findings: &mut Findings,
    ) -> Result<u64> {
        let geometry = &self.fs.geometry;
        let clusters = geometry.group_clusters(group.number);
        if !group.has_block_bitmap() {
            let blocks = geometry.group_blocks(group.number).range();
            let mut used = 0;
            for run in census.used.overlapping(&blocks) {
                used += Run::from(overlap(run, &blocks)).count;
            }
            return Ok(clusters - used.div_ceil(geometry.cluster_blocks));
        }

        let map = self.fs.block_bitmap(group)?;
        let role = Role::BlockBitmap(Some(group.number));
        if !self.fs.bitmap_is_intact(&self.fs.blocks_of(group), &map) {
            findings.error(Code::Checksum, Flaw::BitmapChecksum { bitmap: role });
        }
        audit_padding(&map, clusters, role, findings);
        Ok(bitmap::count(&map, 0..clusters, false))
    }

    /// Compares a group's inode bitmap with its inodes, and returns how many it leaves free.
    fn audit_inode_bitmap(
        &self,
        group: &Group,
        inodes: &[Seen],
        findings: &mut Findings,
    ) -> Result<u64> {
        let first = self.fs.geometry.first_inode_of(group.number);
        let count = u64::from(self.fs.geometry.inodes_per_group);
        // Most groups of a large disk have never been used.
        let is_untouched = !group.has_inode_bitmap() && group.initialised_inodes == 0;
        if is_untouched && inodes.is_empty() && first >= self.fs.geometry.first_inode.0 {
            return Ok(count);
        }

        let map = self.fs.inode_bitmap(group)?;
        if group.has_inode_bitmap() {
            let role = Role::InodeBitmap(Some(group.number));
            if !self.fs.bitmap_is_intact(&self.fs.inodes_of(group), &map) {
                findings.error(Code::Checksum, Flaw::BitmapChecksum { bitmap: role });
            }
            audit_padding(&map, count, role, findings);
        }

        let mut expected = vec![0; map.len()];
        let reserved = self.fs.geometry.first_inode.0.saturating_sub(first).min(count);
        bitmap::fill(&mut expected, 0..reserved, true);
        for seen in inodes {
            let bit = seen.number.0 - first;
            bitmap::fill(&mut expected, bit..bit + 1, true);
        }

        let audited = self.audit_free_inodes(group, &expected, findings);
        findings.damage(Code::Unreadable, None, audited)?;
        for bit in bitmap::runs(&without(&expected, &map), 0..count, true).flatten() {
            let inode = InodeNo(first + bit);
            findings.inode_error(Code::InodeMarkedFree, inode, Flaw::InodeMarkedFree);
        }
        for bits in bitmap::runs(&without(&map, &expected), 0..count, true) {
            let inodes = Run::from(first + bits.start..first + bits.end);
            findings.error(Code::LeakedInode, Flaw::LeakedInodes { inodes });
        }
        Ok(bitmap::count(&map, 0..count, false))
    }

    /// Verifies the checksums of the inodes that are not `in_use`, in the part of the table that
    /// has been written.
    fn audit_free_inodes(
        &self,
        group: &Group,
        in_use: &[u8],
        findings: &mut Findings,
    ) -> Result<()> {
        let geometry = &self.fs.geometry;
        if geometry.checksums.seed().is_none() {
            return Ok(());
        }

        let size = geometry.inode_size as u64;
        let per_piece = PIECE_BYTES / size;
        let table = group.inode_table.start.start(geometry.block_size);
        let mut records = Vec::new();
        for first in (0..group.initialised_inodes).step_by(per_piece as usize) {
            let piece = first..group.initialised_inodes.min(first + per_piece);
            if bitmap::find(in_use, piece.clone(), false).is_none() {
                continue;
            }
            records.resize(((piece.end - first) * size) as usize, 0);
            self.fs.volume.read(table + first * size, &mut records, Role::InodeTable(None))?;

            for index in bitmap::runs(in_use, piece, false).flatten() {
                let number = InodeNo(geometry.first_inode_of(group.number) + index);
                let record = &records[((index - first) * size) as usize..][..size as usize];
                if !geometry.checksums.inode_is_intact(number, record) {
                    findings.inode_error(Code::Checksum, number, Flaw::FreeInodeChecksum);
                }
            }
        }
        Ok(())
    }
}

fn audit_padding(map: &[u8], used: u64, bitmap: Role, findings: &mut Findings) {
    if bitmap::find(map, used..8 * map.len() as u64, false).is_some() {
        findings.error(Code::Padding, Flaw::Padding { bitmap, used });
    }
}

/// The bits that are set in `these` and not in `those`.
fn without(these: &[u8], those: &[u8]) -> Vec<u8> {
    these.iter().zip(those).map(|(this, that)| this & !that).collect()
}
