//! Which fix goes with each finding that is about the whole disk, and not about a user's file.

use std::collections::BTreeMap;

use super::Mender;
use crate::base::{InodeNo, Result};
use crate::fs::ext::audit::flaws::Flaw;
use crate::fs::ext::groups;
use crate::fs::ext::records::features::{Features, NEEDS_RECOVERY, RESIZE_INODE};
use crate::fs::ext::records::{geometry, inode};
use crate::fs::{Code, Finding, Fix, Severity};

errors! {
    enum Fault {
        Unsupported UnknownFeatures { features: Features }
            => "a repair could harm the unknown ext feature {}", features.names().join(", ");
        Corrupt NoPrimary => "no primary superblock can be made from the backup";
    }
}

/// Findings, each with what was done about it.
type Mended<'a> = Vec<(&'a Finding, Fix)>;

/// The same fix for every finding that has one of these codes.
fn for_codes<'a>(findings: &'a [Finding], codes: &[Code], fix: &Fix) -> Mended<'a> {
    let concerned = findings.iter().filter(|finding| codes.contains(&finding.code));
    concerned.map(|finding| (finding, fix.clone())).collect()
}

impl Mender {
    /// Mends the superblock, the descriptors and the journal's transactions, in that order. Until
    /// they are right, other findings may come from reading the wrong or stale blocks.
    pub(super) fn mend_foundations<'a>(&self, findings: &'a [Finding]) -> Result<Mended<'a>> {
        let first_error = |codes: &[Code]| {
            let mut errors = findings.iter().filter(|found| found.severity == Severity::Error);
            errors.find(|found| codes.contains(&found.code))
        };

        ensure!(self.fs.geometry.source_group == 0, Fault::NoPrimary);
        if self.fs.current_geometry().is_err() {
            return Ok(for_codes(findings, &[Code::Superblock], &self.rewrite_superblock()?));
        }
        let features = self.fs.geometry.features.unknown_to_repair();
        ensure!(features == Features::default(), Fault::UnknownFeatures { features });

        // Blocks wrongly kept for growth would seem to lie on the tables.
        for finding in findings {
            if let Some(Flaw::KeptForNothing { .. }) = finding.message.get() {
                return Ok(vec![(finding, self.release_kept_blocks()?)]);
            }
        }

        let suspects = self.fs.groups_in_conflict()?;
        if !suspects.is_empty() {
            if let Some(fix) = self.restore_flex_groups()? {
                return Ok(for_codes(findings, &[Code::Group], &fix));
            }
            return Ok(match_to_groups(findings, self.mend_descriptors(&suspects)?));
        }
        if self.fs.geometry.has(NEEDS_RECOVERY) {
            return Ok(for_codes(findings, &[Code::Journal], &self.replay_for_repair()?));
        }

        let symptoms = [Code::DuplicateBlock, Code::BadInode, Code::Unreachable, Code::Padding];
        if let Some(symptom) = first_error(&symptoms)
            && let Some((_, fix)) = self.mend_descriptors(&self.groups_in_doubt(findings)?)?.pop()
        {
            return Ok(vec![(symptom, fix)]);
        }

        let mut mended = Vec::new();
        for finding in findings {
            mended.extend(self.mend_quota_number(finding)?.map(|fix| (finding, fix)));
        }
        Ok(mended)
    }

    /// Mends a finding about the disk's own structures. `None` for any other, or if it has to wait.
    pub(super) fn mend_layout(&self, finding: &Finding) -> Result<Option<Fix>> {
        if let Some(geometry::Fault::Impossible { field, .. }) = finding.message.get() {
            return self.reset_field(field);
        }
        let fix = match finding.message.get() {
            Some(&Flaw::BackupDiffers { group, .. }) => return self.rewrite_backup(group),
            Some(&(Flaw::NotMmp { block } | Flaw::MmpChecksum { block })) => {
                return self.rewrite_mmp(block);
            }
            Some(&(Flaw::FeatureBarred { feature, .. } | Flaw::FeatureAlone { feature, .. })) => {
                self.drop_feature(feature)?
            }
            Some(&Flaw::FeatureLacking { needed, .. }) => self.add_feature(needed)?,
            Some(Flaw::FeaturesTooEarly) => self.upgrade_revision()?,
            Some(&Flaw::BitmapChecksum { bitmap }) => self.reseal_bitmap(bitmap)?,
            Some(&(Flaw::LastUninitialised { group } | Flaw::HostUninitialised { group, .. })) => {
                self.initialise_block_bitmap(group)?
            }
            Some(&Flaw::LazyWithoutChecksum { group }) => self.clear_lazy_marks(group)?,
            Some(&Flaw::TooManyUnused { group, .. }) => self.recount_unused_inodes(group)?,
            Some(&Flaw::NotUnused { last, .. }) => self.revive_inodes(last)?,
            Some(Flaw::BadStructure { .. }) => self.mend_bad_block_list()?,
            Some(Flaw::LeftOrphan) if let Some(number) = finding.inode => {
                self.mark_deleted(number)?
            }
            _ => match (finding.code, finding.inode) {
                (Code::Journal, _) => return self.mend_journal(),
                (Code::Superblock, _) => return self.mend_orphans(),
                (Code::Quota, _) => return self.mend_quota(finding),
                (_, Some(number)) => return self.mend_reserved(number, finding),
                _ => return Ok(None),
            },
        };
        Ok(Some(fix))
    }

    /// Mends a reserved inode. A file that the superblock names is only made a regular file here;
    /// the rest is mended as for a user's file.
    fn mend_reserved(&self, number: InodeNo, finding: &Finding) -> Result<Option<Fix>> {
        let geometry = &self.fs.geometry;
        let is_misshapen = matches!(
            finding.message.get(),
            Some(Flaw::ReservedMode { .. } | Flaw::ReservedInUse | Flaw::ReservedFree)
        );
        let fix = if number == inode::BAD_BLOCKS {
            self.mend_bad_block_list()?
        } else if number == inode::RESIZE && geometry.has(RESIZE_INODE) {
            self.remake_resize_inode()?
        } else if !is_misshapen {
            return Ok(None);
        } else if geometry.system_inodes.contains(&number) {
            self.make_regular(number)?
        } else {
            self.blank_reserved(number)?
        };
        Ok(Some(fix))
    }

    /// Acts on a note once no errors remain: finishes orphans, marks the disk clean, and so on.
    pub(super) fn settle(&self, note: &Finding) -> Result<Option<Fix>> {
        match note.message.get() {
            Some(Flaw::Orphans { .. }) => self.finish_listed_orphans().map(Some),
            Some(flaw) => self.settle_superblock(flaw),
            None if note.code == Code::Journal => self.clear_journal_error(),
            None => Ok(None),
        }
    }
}

/// Pairs each finding about a descriptor with the fix for its group, or else with the first.
fn match_to_groups(findings: &[Finding], fixes: Vec<(u32, Fix)>) -> Mended<'_> {
    let fixes = BTreeMap::from_iter(fixes);
    let mut mended = Vec::new();
    for finding in findings.iter().filter(|finding| finding.code == Code::Group) {
        let fix = match finding.message.get::<groups::Fault>() {
            Some(fault) => fixes.get(&fault.group()),
            None if finding.message.get::<Flaw>().is_some() => None,
            None => fixes.values().next(),
        };
        mended.extend(fix.map(|fix| (finding, fix.clone())));
    }
    mended
}
