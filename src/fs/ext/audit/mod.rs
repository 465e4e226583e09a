//! What `check` adds for ext: the superblock and its backups here, then `layout`, `growth`,
//! `inodes`, `reserved`, `groups` and `unused`.
//! `encryption` and `values` have work only on a disk with those features.

mod blame;
mod encryption;
pub(super) mod extents;
pub(super) mod flaws;
mod groups;
mod growth;
mod inodes;
mod layout;
mod reserved;
mod unused;
mod values;

use super::records::features::{self, DIR_NLINK};
use super::records::{geometry, inode, superblock};
use super::{Ext, MOST_LINKS};
use crate::base::record::Field;
use crate::base::{Result, Role, is_zero};
use crate::fs::{Audit, Census, Code, FileSystem, FileType, Findings, Held, Inode, Salvage, Seen};
pub(super) use flaws::{Flaw, Objection};
pub(super) use values::Fault as ValueFault;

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

/// The checks of ext's own structures. It changes nothing.
pub struct Auditor<'a> {
    pub(in crate::fs::ext) fs: &'a Ext,
}

impl Auditor<'_> {
    fn audit_superblock(&self, bytes: &[u8], findings: &mut Findings) -> Result<()> {
        let state = superblock::STATE.get(bytes);
        if state & superblock::HAS_ERRORS != 0 {
            findings.note(Code::Superblock, Flaw::MarkedErrors);
        } else if state & superblock::CLEAN == 0 {
            findings.note(Code::Superblock, Flaw::NotClean);
        }

        self.audit_unused_fields(bytes, findings);
        self.audit_features(findings);
        self.audit_kept_blocks(findings)?;
        self.fs.journaling().audit_journal(findings)?;
        if !self.fs.journaling().orphans().is_empty() {
            findings.note(
                Code::Superblock,
                Flaw::Orphans { count: self.fs.journaling().orphans().len() as u64 },
            );
        }
        if self.fs.geometry.source_group != 0 {
            findings.note(Code::Backup, Flaw::FromBackup);
        }
        self.audit_backups(bytes, findings)
    }

    /// The fields that we can read the disk without, and so did not validate when opening it.
    fn audit_unused_fields(&self, bytes: &[u8], findings: &mut Findings) {
        let geometry = &self.fs.geometry;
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
        insist(superblock::LEAST_EXTRA, &|value| room == 0 || value <= room && value % 4 == 0);
        insist(superblock::WANTED_EXTRA, &|value| room == 0 || value <= room && value % 4 == 0);
        insist(superblock::RESERVED_BLOCKS, &|value| value <= geometry.blocks / 2);
        insist(superblock::LAST_ORPHAN, &|value| value <= geometry.inodes.into());
        for (field, feature) in [
            (superblock::ORPHAN_FILE, features::ORPHAN_FILE),
            (superblock::USER_QUOTA, features::QUOTA),
            (superblock::GROUP_QUOTA, features::QUOTA),
            (superblock::PROJECT_QUOTA, features::QUOTA),
        ] {
            insist(field, &|value| value == 0 || geometry.has(feature));
        }
        if geometry.has(features::BIT_64) {
            insist(superblock::RESERVED_BLOCKS_HIGH, &|value| value <= geometry.blocks >> 33);
        }
        if geometry.has(features::META_BG) {
            let blocks = geometry.groups.div_ceil(geometry.descriptors_per_block());
            insist(superblock::FIRST_META_GROUP, &|value| value <= blocks.into());
        }
        insist(superblock::LOG_FLEX, &|value| value < 32);
        insist(superblock::DESCRIPTOR_SIZE, &|size| {
            size == 0 || size.is_power_of_two() && size <= 1024
        });
        if geometry.has(features::METADATA_CHECKSUM) {
            insist(superblock::CHECKSUM_TYPE, &|value| value == 1);
        }
        if geometry.has(features::CASEFOLD) {
            insist(superblock::ENCODING, &|value| value == superblock::UTF_8);
        }
    }

    fn audit_features(&self, findings: &mut Findings) {
        use features::{BIT_64, CHECKSUM_SEED, EXTENTS, GROUP_CHECKSUM, METADATA_CHECKSUM};

        let geometry = &self.fs.geometry;
        let mut report = |flaw: Flaw| findings.error(Code::Superblock, flaw);
        let is_original = superblock::REVISION.get(&geometry.superblock) == 0;
        if is_original && geometry.features != features::Features::default() {
            report(Flaw::FeaturesTooEarly);
        }
        if geometry.has(GROUP_CHECKSUM) && geometry.has(METADATA_CHECKSUM) {
            report(Flaw::FeatureBarred { feature: GROUP_CHECKSUM, other: METADATA_CHECKSUM });
        }
        if geometry.has(CHECKSUM_SEED) && !geometry.has(METADATA_CHECKSUM) {
            report(Flaw::FeatureAlone { feature: CHECKSUM_SEED, needed: METADATA_CHECKSUM });
        }
        if geometry.has(BIT_64) && !geometry.has(EXTENTS) {
            report(Flaw::FeatureLacking { feature: BIT_64, needed: EXTENTS });
        }
    }

    fn audit_backups(&self, primary: &[u8], findings: &mut Findings) -> Result<()> {
        let mut blank = 0;
        for group in
            (1..self.fs.geometry.groups).filter(|group| self.fs.geometry.has_superblock(*group))
        {
            let copy = self.fs.read_superblock(group)?;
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

    fn inodes_to_expect(&self) -> u64 {
        let free = superblock::FREE_INODES.get(&self.geometry.superblock);
        u64::from(self.geometry.inodes).saturating_sub(free)
    }

    /// Whether a file's blocks may have another owner too. A bad block may fall on a backup, and
    /// Android's images store equal blocks once.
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
        let is_sound = self.auditor().audit_descriptors(findings)?;

        // The journal and the orphans are found through the descriptors.
        let salvaged = if is_sound { None } else { self.auditor().past_damaged_groups().ok() };
        let fs = salvaged.as_ref().map_or(self, |(fs, _)| fs);
        let audited = fs.auditor().audit_superblock(&bytes, findings);
        findings.damage(Code::Unreadable, None, audited)?;
        let audited = self.auditor().audit_mmp(findings);
        findings.damage(Code::Mmp, None, audited)?;
        Ok(is_sound)
    }

    fn salvage(&self) -> Option<Salvage> {
        let (fs, unknown) = self.auditor().past_damaged_groups().ok()?;
        Some(Salvage { fs: Box::new(fs), unknown })
    }

    /// A journal that was added to a mounted disk is an ordinary file, `/.journal`.
    fn needs_name(&self, file: &Inode) -> bool {
        file.number >= self.geometry.first_inode
            && file.number.0 == superblock::JOURNAL_INODE.get(&self.geometry.superblock)
    }

    fn audit_inode(&self, inode: &Inode, held: &Held, findings: &mut Findings) -> Result<()> {
        self.auditor().audit_file(inode, held, findings)
    }

    fn audit_entries(&self, directory: &Inode, findings: &mut Findings) -> Result<()> {
        if directory.reserved {
            Ok(())
        } else {
            self.auditor().audit_directory(directory, findings)
        }
    }

    fn audit_bitmap(&self, bitmap: Role, findings: &mut Findings) -> Result<()> {
        let (Role::BlockBitmap(Some(number)) | Role::InodeBitmap(Some(number))) = bitmap else {
            return Ok(());
        };
        let group = self.group(number)?;
        let is_intact = match bitmap {
            Role::BlockBitmap(_) => {
                self.bitmap_is_intact(&self.blocks_of(&group), &self.block_bitmap(&group)?)
            }
            _ => self.bitmap_is_intact(&self.inodes_of(&group), &self.inode_bitmap(&group)?),
        };
        if !is_intact {
            findings.error(Code::Checksum, Flaw::BitmapChecksum { bitmap });
        }
        Ok(())
    }

    /// With `dir_nlink`, a directory that has once outgrown the count keeps it at 1.
    fn links_agree(&self, seen: &Seen) -> bool {
        if seen.links == Some(seen.references) {
            return true;
        }
        let may_be_uncounted = seen.kind == FileType::Directory && self.geometry.has(DIR_NLINK);
        let is_indexed = || {
            self.fetch_inode(seen.number).is_ok_and(|found| inode::has_flag(&found, inode::INDEXED))
        };
        seen.links == Some(1) && may_be_uncounted && (seen.references > MOST_LINKS || is_indexed())
    }

    fn audit_bookkeeping(&self, census: &Census, findings: &mut Findings) -> Result<()> {
        self.quotas().audit_quotas(census, findings)?;
        let audited = self.auditor().audit_values(census, findings);
        findings.damage(Code::Attributes, None, audited)?;
        self.auditor().audit_groups(census, findings)?;
        self.auditor().audit_unused_inodes(census, findings)
    }
}
