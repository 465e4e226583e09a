//! What `check` adds for ext: the superblock, its backups, the groups and their counts.

use super::features::{self, DIR_NLINK};
use super::group::Group;
use super::{Ext, MOST_LINKS, inode, superblock, xattr};
use crate::base::numbers::overlap;
use crate::base::record::Field;
use crate::base::{InodeNo, Result, Run, is_zero, text};
use crate::fs::check::{Census, Code, Findings, Held, Seen};
use crate::fs::{Audit, FileType, Inode, Read, bitmap};
use crate::volume::Role;

/// What every copy of the superblock must agree on. Their counts are stale on healthy disks.
const GEOMETRY: [Field; 7] = [
    superblock::MAGIC,
    superblock::INODES,
    superblock::BLOCKS,
    superblock::FIRST_DATA_BLOCK,
    superblock::LOG_BLOCK_SIZE,
    superblock::BLOCKS_PER_GROUP,
    superblock::INODES_PER_GROUP,
];

impl Ext {
    fn audit_superblock(&self, bytes: &[u8], findings: &mut Findings) -> Result<()> {
        let (geometry, state) = (&self.geometry, superblock::STATE.get(bytes));
        if geometry.features.has(features::NEEDS_RECOVERY) {
            findings.note(
                Code::Journal,
                "the journal needs recovery; this checks the state after replaying it".into(),
            );
        } else if state & superblock::HAS_ERRORS != 0 {
            findings.note(Code::Superblock, "a kernel marked it as having errors".into());
        } else if state & superblock::CLEAN == 0 {
            findings.note(Code::Superblock, "it was not cleanly unmounted".into());
        }
        let clusters = geometry.blocks_per_group / geometry.cluster_blocks;
        let room = (geometry.inode_size - inode::BASE_SIZE) as u64;
        let fits_inode = |extra: Field| room == 0 || extra.get(bytes) <= room;
        for (field, sane) in [
            (superblock::CLUSTERS_PER_GROUP, superblock::CLUSTERS_PER_GROUP.get(bytes) == clusters),
            (
                superblock::LOG_CLUSTER_SIZE,
                1024u64.checked_shl(superblock::LOG_CLUSTER_SIZE.get(bytes) as u32)
                    == Some(geometry.cluster_blocks * geometry.block_size),
            ),
            (superblock::LEAST_EXTRA, fits_inode(superblock::LEAST_EXTRA)),
            (superblock::WANTED_EXTRA, fits_inode(superblock::WANTED_EXTRA)),
            (
                superblock::RESERVED_BLOCKS,
                superblock::RESERVED_BLOCKS.get(bytes) <= geometry.blocks / 2,
            ),
            (superblock::LAST_ORPHAN, superblock::LAST_ORPHAN.get(bytes) <= geometry.inodes.into()),
        ] {
            if !sane {
                findings.error(
                    Code::Superblock,
                    format!("the superblock's {} cannot be {}", field.name, field.get(bytes)),
                );
            }
        }
        findings.damage(Code::Journal, None, self.verify_journal())?;
        if !self.orphans().is_empty() {
            let orphans = text::counted(self.orphans().len() as u64, "file");
            findings.note(Code::Superblock, format!("{orphans} open at the time had been deleted or cut short; mounting finishes that"));
        }
        if geometry.source_group != 0 {
            findings.note(
                Code::Backup,
                "a backup's record of free space is stale, so that is not checked".into(),
            );
        }
        let mut blank = 0;
        for group in (1..geometry.groups).filter(|group| geometry.has_superblock(*group)) {
            let copy = self.read_superblock(group)?;
            if is_zero(&copy) {
                blank += 1;
            } else if let Some(field) =
                GEOMETRY.iter().find(|field| field.get(&copy) != field.get(bytes))
            {
                let (name, found, right) = (field.name, field.get(&copy), field.get(bytes));
                let message = format!(
                    "the superblock's copy in group {group} has {name} {found}, not {right}; it cannot stand in"
                );
                findings.error(Code::Backup, message);
            }
        }
        if blank > 0 {
            // Some tools, such as genext2fs and e2image, write none.
            findings.note(
                Code::Backup,
                format!("the superblock's backup is blank in {}", text::counted(blank, "group")),
            );
        }
        Ok(())
    }

    fn audit_bitmap(
        &self,
        map: &[u8],
        role: Role,
        used: u64,
        summed: u64,
        sum: u64,
        findings: &mut Findings,
    ) {
        let mask = if self.geometry.descriptor_size >= 64 { u64::MAX } else { 0xffff };
        if self
            .geometry
            .checksums
            .seed()
            .is_some_and(|seed| seed.with(&map[..(summed / 8) as usize]).value() & mask != sum)
        {
            findings.error(Code::Checksum, format!("{role}: it fails its checksum"));
        }
        if bitmap::find(map, used..8 * map.len() as u64, false).is_some() {
            findings.error(
                Code::Padding,
                format!(
                    "{role}: the bits after the first {used} stand for nothing, and must be set"
                ),
            );
        }
    }

    /// Compares a group's inode bitmap with its inodes, and returns how many it leaves free.
    fn audit_inode_bitmap(
        &self,
        group: &Group,
        inodes: &[Seen],
        findings: &mut Findings,
    ) -> Result<u64> {
        let (first, count) =
            (self.geometry.first_inode_of(group.number), u64::from(self.geometry.inodes_per_group));
        let map = self.inode_bitmap(group)?;
        if group.has_inode_bitmap() {
            self.audit_bitmap(
                &map,
                Role::InodeBitmap(group.number),
                count,
                count,
                group.inode_bitmap_sum,
                findings,
            );
        }
        // The bits that differ from what the inodes call for.
        let mut expected = vec![0; map.len()];
        bitmap::fill(
            &mut expected,
            0..u64::from(self.geometry.first_inode.0).saturating_sub(first).min(count),
            true,
        );
        for bit in inodes.iter().map(|seen| u64::from(seen.number.0) - first) {
            bitmap::fill(&mut expected, bit..bit + 1, true);
        }
        let only = |these: &[u8], not: &[u8]| {
            these.iter().zip(not).map(|(a, b)| a & !b).collect::<Vec<u8>>()
        };
        for bit in bitmap::runs(&only(&expected, &map), 0..count, true).flatten() {
            let message =
                "is in use, but free in the inode bitmap; the next new file could overwrite it";
            findings.inode_error(
                Code::InodeMarkedFree,
                InodeNo((first + bit) as u32),
                message.into(),
            );
        }
        for bits in bitmap::runs(&only(&map, &expected), 0..count, true) {
            let leaked =
                Run::from(first + bits.start..first + bits.end).label().replace("block", "inode");
            findings.error(Code::LeakedInode, format!("{leaked}: marked in the inode bitmap, but not in use; it was allocated and never filled in, or deleted and never freed"));
        }
        Ok(bitmap::count(&map, 0..count, false))
    }

    /// Returns the group's free blocks and inodes, as its bitmaps have them.
    fn audit_group(
        &self,
        number: u32,
        census: &Census,
        findings: &mut Findings,
    ) -> Result<(u64, u64)> {
        let (geometry, group) = (&self.geometry, self.group(number)?);
        let (blocks, clusters) =
            (geometry.group_blocks(number).range(), geometry.group_clusters(number));
        let free_clusters = if group.has_block_bitmap() {
            let (map, summed) =
                (self.block_bitmap(&group)?, geometry.blocks_per_group / geometry.cluster_blocks);
            self.audit_bitmap(
                &map,
                Role::BlockBitmap(Some(number)),
                clusters,
                summed,
                group.block_bitmap_sum,
                findings,
            );
            bitmap::count(&map, 0..clusters, false)
        } else {
            let used = census
                .used
                .overlapping(&blocks)
                .map(|used| Run::from(overlap(used, &blocks)).count);
            clusters - used.sum::<u64>().div_ceil(geometry.cluster_blocks)
        };
        let below = |group| {
            census
                .inodes
                .partition_point(|seen| u64::from(seen.number.0) < geometry.first_inode_of(group))
        };
        let inodes = &census.inodes[below(number)..below(number + 1)];
        let free_inodes = self.audit_inode_bitmap(&group, inodes, findings)?;
        let directories =
            inodes.iter().filter(|seen| seen.kind == FileType::Directory).count() as u64;
        for (code, what, stored, source, counted) in [
            (Code::FreeCount, "free blocks", group.free_clusters, "bitmap", free_clusters),
            (Code::FreeCount, "free inodes", group.free_inodes, "bitmap", free_inodes),
            (Code::DirectoryCount, "directories", group.directories, "inode table", directories),
        ] {
            if stored != counted {
                findings.error(code, format!("group {number}: its descriptor counts {stored} {what}, but its {source} has {counted}"));
            }
        }
        Ok((free_clusters * geometry.cluster_blocks, free_inodes))
    }
}

impl Audit for Ext {
    fn free_record(&self) -> &'static str {
        "the block bitmap"
    }

    fn cluster_blocks(&self) -> u64 {
        self.geometry.cluster_blocks
    }

    /// A bad block may fall on a backup, and Android's images store equal blocks once.
    fn may_overlap(&self, file: &Inode) -> bool {
        file.number == inode::BAD_BLOCKS
            || file.kind == FileType::File && self.geometry.features.has(features::SHARED_BLOCKS)
    }

    fn has_current_bookkeeping(&self) -> bool {
        self.geometry.source_group == 0
    }

    fn audit_geometry(&self, findings: &mut Findings) -> Result<bool> {
        if findings.damage(Code::Superblock, None, self.current_geometry())?.is_none() {
            return Ok(false);
        }
        let (present, blocks) = (self.volume.blocks_present(), self.geometry.blocks);
        if present < blocks {
            findings.error(
                Code::ImageSize,
                format!("the superblock counts {blocks} blocks, but the image has only {present}"),
            );
        }
        let audited =
            self.audit_superblock(&self.read_superblock(self.geometry.source_group)?, findings);
        findings.damage(Code::Unreadable, None, audited)?;
        let mut sound = true;
        for number in 0..self.geometry.groups {
            let checked = self.group(number).and_then(|group| self.check_apart(&group));
            sound &= findings.damage(Code::Group, None, checked)?.is_some();
        }
        Ok(sound)
    }

    fn audit_inode(&self, inode: &Inode, held: &Held, findings: &mut Findings) -> Result<()> {
        self.audit_file(inode, held, findings)
    }

    /// With `dir_nlink`, a directory that has once outgrown the count keeps it at 1.
    fn links_agree(&self, seen: &Seen) -> bool {
        let is_indexed =
            || self.inode(seen.number).is_ok_and(|found| inode::has_flag(&found, inode::INDEXED));
        let may_be_uncounted =
            seen.kind == FileType::Directory && self.geometry.features.has(DIR_NLINK);
        seen.links == Some(seen.references)
            || seen.links == Some(1)
                && may_be_uncounted
                && (seen.references > MOST_LINKS || is_indexed())
    }

    fn audit_bookkeeping(&self, census: &Census, findings: &mut Findings) -> Result<()> {
        let (mut free_blocks, mut free_inodes) = (0, 0);
        for number in 0..self.geometry.groups {
            let (blocks, inodes) = self.audit_group(number, census, findings)?;
            (free_blocks, free_inodes) = (free_blocks + blocks, free_inodes + inodes);
        }
        let bytes = self.read_superblock(self.geometry.source_group)?;
        let high = if self.geometry.features.has(features::BIT_64) {
            superblock::FREE_BLOCKS_HIGH.get(&bytes)
        } else {
            0
        };
        // Only notes, as for e2fsck: Linux works the totals out afresh whenever it mounts.
        for (what, stored, counted) in [
            ("blocks", high << 32 | superblock::FREE_BLOCKS.get(&bytes), free_blocks),
            ("inodes", superblock::FREE_INODES.get(&bytes), free_inodes),
        ] {
            if stored != counted {
                let message = format!(
                    "the superblock counts {stored} free {what}, but the bitmaps have {counted}"
                );
                findings.note(Code::FreeCount, message);
            }
        }
        for (block, users) in &census.shared {
            let counted = xattr::header::USERS.get(&self.volume.block(*block, Role::Raw)?);
            if counted != *users {
                findings.error(
                    Code::Attributes,
                    format!("attribute block {block} counts {counted} users, but has {users}"),
                );
            }
        }
        Ok(())
    }
}
