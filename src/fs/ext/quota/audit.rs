//! What `check` adds for quotas: the files are sound, and their totals are what the inodes add
//! up to.

use std::collections::{BTreeMap, BTreeSet};

use super::Quotas;
use super::records::{Kind, Totals};
use super::survey::survey;
use crate::base::text::counted;
use crate::base::{InodeNo, Result, Role};
use crate::fs::ext::records::features::{NEEDS_RECOVERY, QUOTA};
use crate::fs::ext::records::inode;
use crate::fs::{Census, Code, FileSystem, FileType, Findings, Severity};

messages! {
    pub enum Flaw {
        Totals { kind: Kind, id: u32, stored: Totals, found: Totals }
            => "the quota file charges {kind} {id} for {}, but it has {}",
                in_words(*stored), in_words(*found);
    }
}

type ById = BTreeMap<u32, Totals>;

fn in_words(Totals { bytes, inodes }: Totals) -> String {
    format!("{} and {}", counted(bytes as u64, "byte"), counted(inodes as u64, "inode"))
}

impl Quotas<'_> {
    pub(in crate::fs::ext) fn audit_quotas(
        &self,
        census: &Census,
        findings: &mut Findings,
    ) -> Result<()> {
        let mut files = Vec::new();
        for kind in Kind::ALL {
            if let Some(Some(number)) =
                findings.damage(Code::Quota, None, self.quota_inode(kind))?
                && self.fs.geometry.has(QUOTA)
                && let Some(stored) =
                    findings.damage(Code::Quota, None, self.stored(kind, number))?
            {
                files.push((kind, stored));
            }
        }

        // With an inode that cannot be read, which has been reported, the true totals are unknown.
        if files.is_empty() || census.unknown.has_owners {
            return Ok(());
        }
        let Some(found) = findings.damage(Code::Quota, None, self.add_up(census))? else {
            return Ok(());
        };
        for (kind, stored) in files {
            let [least, most] = found.each_ref().map(|totals| &totals[kind as usize]);
            self.compare_totals(kind, &stored, least, most, findings);
        }
        Ok(())
    }

    /// The totals that a quota file has.
    fn stored(&self, kind: Kind, number: InodeNo) -> Result<ById> {
        let mut stored = ById::new();
        for (id, place) in self.with_quota_file(kind, number, |file| survey(file))?.entries {
            let block = self.fs.volume.block(place.block, Role::Data(number))?;
            stored.insert(id, Totals::of(&block[place.offset..]));
        }
        Ok(stored)
    }

    /// Adds up the true totals for users, groups and projects, twice: without and with the symbolic
    /// links kept as inline data. Only e2fsprogs makes those, and its checker does not count them.
    fn add_up(&self, census: &Census) -> Result<[[ById; 3]; 2]> {
        let mut found: [[ById; 3]; 2] = Default::default();
        for seen in &census.inodes {
            let number = seen.number;
            let mut charge =
                self.fs.with_record(number, |record, _| Ok(self.charge_for(number, record)))?;
            if charge.totals.inodes == 0 {
                continue;
            }

            charge.totals.inodes += self.count_attribute_inodes(number)?;
            let is_inline_link = seen.kind == FileType::Symlink
                && inode::has_flag(&self.fs.fetch_inode(number)?, inode::INLINE);
            for sums in &mut found[usize::from(is_inline_link)..] {
                for (by_id, id) in sums.iter_mut().zip(charge.ids) {
                    let totals = by_id.entry(id).or_default();
                    *totals = totals.plus(charge.totals);
                }
            }
        }
        Ok(found)
    }

    fn compare_totals(
        &self,
        kind: Kind,
        stored: &ById,
        found: &ById,
        with_links: &ById,
        findings: &mut Findings,
    ) {
        // A fast commit records inodes and no totals, so after a crash they may rightly lag.
        let may_lag = self.fs.geometry.has(NEEDS_RECOVERY);
        let severity = if may_lag { Severity::Note } else { Severity::Error };

        let ids: BTreeSet<u32> = stored.keys().chain(found.keys()).copied().collect();
        for id in ids {
            let [stored, found, with_links] =
                [stored, found, with_links].map(|all| all.get(&id).copied().unwrap_or_default());
            if stored != found && stored != with_links {
                findings.add(severity, Code::Quota, None, Flaw::Totals { kind, id, stored, found });
            }
        }
    }
}
