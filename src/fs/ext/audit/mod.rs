//! What `check` adds for ext: the superblock and its backups here, then `inodes`, then `groups`.

mod flaws;
mod groups;
mod inodes;

use super::records::features::{self, DIR_NLINK};
use super::records::{geometry, inode, superblock};
use super::{Ext, MOST_LINKS};
use crate::base::record::Field;
use crate::base::{Result, is_zero};
use crate::fs::{Audit, Census, Code, FileType, Findings, Held, Inode, Read, Seen};
use flaws::Flaw;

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
        let state = superblock::STATE.get(bytes);
        if self.geometry.has(features::NEEDS_RECOVERY) {
            findings.note(Code::Journal, Flaw::NeedsRecovery);
        } else if state & superblock::HAS_ERRORS != 0 {
            findings.note(Code::Superblock, Flaw::MarkedErrors);
        } else if state & superblock::CLEAN == 0 {
            findings.note(Code::Superblock, Flaw::NotClean);
        }

        self.audit_unused_fields(bytes, findings);
        findings.damage(Code::Journal, None, self.verify_journal())?;
        if !self.orphans().is_empty() {
            findings.note(Code::Superblock, Flaw::Orphans { count: self.orphans().len() as u64 });
        }
        if self.geometry.source_group != 0 {
            findings.note(Code::Backup, Flaw::FromBackup);
        }
        self.audit_backups(bytes, findings)
    }

    /// The fields that we can read the disk without, and so did not validate when opening it.
    fn audit_unused_fields(&self, bytes: &[u8], findings: &mut Findings) {
        let geometry = &self.geometry;
        let mut insist = |field: Field, is_possible: &dyn Fn(u64) -> bool| {
            let value = field.get(bytes);
            if !is_possible(value) {
                let flaw = geometry::Fault::Impossible { field: field.name, value };
                findings.error(Code::Superblock, flaw);
            }
        };

        let clusters = geometry.blocks_per_group / geometry.cluster_blocks;
        let log_cluster = u64::from((geometry.cluster_blocks * geometry.block_size / 1024).ilog2());
        insist(superblock::CLUSTERS_PER_GROUP, &|value| value == clusters);
        insist(superblock::LOG_CLUSTER_SIZE, &|value| value == log_cluster);

        let room = (geometry.inode_size - inode::BASE_SIZE) as u64;
        insist(superblock::LEAST_EXTRA, &|value| room == 0 || value <= room);
        insist(superblock::WANTED_EXTRA, &|value| room == 0 || value <= room);
        insist(superblock::RESERVED_BLOCKS, &|value| value <= geometry.blocks / 2);
        insist(superblock::LAST_ORPHAN, &|value| value <= geometry.inodes.into());
    }

    fn audit_backups(&self, primary: &[u8], findings: &mut Findings) -> Result<()> {
        let mut blank = 0;
        for group in (1..self.geometry.groups).filter(|group| self.geometry.has_superblock(*group))
        {
            let copy = self.read_superblock(group)?;
            if is_zero(&copy) {
                blank += 1;
                continue;
            }
            for field in GEOMETRY {
                let (found, right) = (field.get(&copy), field.get(primary));
                if found != right {
                    let flaw = Flaw::BackupDiffers { group, field: field.name, found, right };
                    findings.error(Code::Backup, flaw);
                    break;
                }
            }
        }

        // Some tools, such as genext2fs and e2image, write none.
        if blank > 0 {
            findings.note(Code::Backup, Flaw::BlankBackups { count: blank });
        }
        Ok(())
    }
}

impl Audit for Ext {
    fn free_record(&self) -> &'static str {
        "the block bitmap"
    }

    /// A bad block may fall on a backup, and Android's images store equal blocks once.
    fn may_overlap(&self, file: &Inode) -> bool {
        let may_share = file.kind == FileType::File && self.geometry.has(features::SHARED_BLOCKS);
        file.number == inode::BAD_BLOCKS || may_share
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
            findings.error(Code::ImageSize, Flaw::ShortImage { blocks, present });
        }

        let bytes = self.read_superblock(self.geometry.source_group)?;
        let audited = self.audit_superblock(&bytes, findings);
        findings.damage(Code::Unreadable, None, audited)?;

        let mut is_sound = true;
        for group in 0..self.geometry.groups {
            is_sound &=
                findings.damage(Code::Group, None, self.check_group_layout(group))?.is_some();
        }
        Ok(is_sound)
    }

    fn audit_inode(&self, inode: &Inode, held: &Held, findings: &mut Findings) -> Result<()> {
        self.audit_file(inode, held, findings)
    }

    /// With `dir_nlink`, a directory that has once outgrown the count keeps it at 1.
    fn links_agree(&self, seen: &Seen) -> bool {
        if seen.links == Some(seen.references) {
            return true;
        }
        let may_be_uncounted = seen.kind == FileType::Directory && self.geometry.has(DIR_NLINK);
        let is_indexed =
            || self.inode(seen.number).is_ok_and(|found| inode::has_flag(&found, inode::INDEXED));
        seen.links == Some(1) && may_be_uncounted && (seen.references > MOST_LINKS || is_indexed())
    }

    fn audit_bookkeeping(&self, census: &Census, findings: &mut Findings) -> Result<()> {
        self.audit_quotas(census, findings)?;
        self.audit_groups(census, findings)
    }
}
