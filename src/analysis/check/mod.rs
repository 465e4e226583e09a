//! The consistency checker. It works out from the inodes and directories what the bookkeeping
//! ought to say, and compares.
//!
//! ```text
//! 1. geometry      the superblock and the layout                   the format
//! 2. blocks        what each inode holds; nothing is held twice    `blocks`, then the format
//! 3. directories   entries, the shape of the tree, link counts     `names`
//! 4. bookkeeping   the record of free space, and the counts        `blocks`, then the format
//! ```
//! A format's part is its implementation of `Audit`. One that is only read gets less: `verify`.

mod blocks;
pub mod causes;
mod faults;
pub mod fingerprint;
mod inodes;
mod names;
mod paths;
pub mod read_back;
mod verify;

use std::collections::BTreeSet;

use crate::base::Result;
use crate::fs::{Audit, Census, FileSystem, Findings, Salvage};
pub use crate::fs::{Code, Finding, Severity};
pub(super) use faults::Target;
pub use faults::{BlockFault, NameFault};
pub(super) use inodes::seen;

pub struct Report {
    pub findings: Vec<Finding>,
    pub errors: u64,
    pub notes: u64,
    /// How many of each are in use.
    pub inodes: u64,
    pub used_blocks: u64,
    pub census: Census,
    /// False if damage kept some passes from running.
    pub is_complete: bool,
    /// False if it had only the lesser check.
    pub is_thorough: bool,
}

impl Report {
    /// The kinds of its errors.
    pub fn error_codes(&self) -> BTreeSet<Code> {
        let errors = self.findings.iter().filter(|finding| finding.severity == Severity::Error);
        errors.map(|error| error.code).collect()
    }

    /// Drops the findings of all other kinds, and returns how many they were.
    pub fn keep_only(&mut self, codes: &[Code]) -> u64 {
        let mut dropped = 0;
        for finding in self.findings.extract_if(.., |finding| !codes.contains(&finding.code)) {
            let is_error = finding.severity == Severity::Error;
            let total = if is_error { &mut self.errors } else { &mut self.notes };
            *total = total.saturating_sub(finding.stands_for());
            dropped += finding.stands_for();
        }
        dropped
    }
}

/// Checks a whole file system. Damage is never an error here: it is what the report is for.
pub fn run(fs: &dyn Audit) -> Result<Report> {
    run_into(fs, Findings::default())
}

/// The best check that the format has.
pub fn run_best(fs: &dyn FileSystem) -> Result<Report> {
    let Some(fs) = fs.capabilities().verify else { return run(fs.as_audit()?) };
    let (mut census, mut findings) = (Census::default(), Findings::default());
    verify::run(fs, &mut census, &mut findings)?;
    Ok(Report { is_thorough: false, ..report_on(fs, census, findings) })
}

/// Like [`run`], with no limit on the findings of one kind, and with a fingerprint.
pub fn run_in_full(fs: &dyn Audit) -> Result<Report> {
    run_into(fs, Findings::keeping_all())
}

fn run_into(fs: &dyn Audit, mut findings: Findings) -> Result<Report> {
    let mut census = Census::default();
    let mut salvaged = None;
    let geometry = fs.audit_geometry(&mut findings);
    let is_readable = matches!(geometry, Ok(true));
    let outcome = match geometry {
        Ok(true) => passes(fs, &mut census, &mut findings),
        Ok(false) if let Some(Salvage { fs, unknown }) = fs.salvage() => {
            census.unknown = unknown;
            passes(&**salvaged.insert(fs), &mut census, &mut findings)
        }
        stopped => stopped.map(drop),
    };
    let is_complete = is_readable && outcome.is_ok();
    findings.damage(
        Code::Unreadable,
        None,
        outcome.map_err(|error| error.about("cannot go on")),
    )?;
    Ok(Report { is_complete, ..report_on(salvaged.as_deref().unwrap_or(fs), census, findings) })
}

fn report_on(fs: &dyn FileSystem, census: Census, findings: Findings) -> Report {
    let errors = findings.total(Severity::Error);
    let notes = findings.total(Severity::Note);
    let mut findings = findings.into_list();
    paths::add_paths(fs, &census, &mut findings);

    let used_blocks = census.used.iter().map(|range| range.end - range.start).sum();
    let inodes = census.inodes.iter().filter(|seen| !seen.reserved).count() as u64;
    Report {
        findings,
        errors,
        notes,
        inodes,
        used_blocks,
        census,
        is_complete: true,
        is_thorough: true,
    }
}

/// All that follow the geometry.
fn passes(fs: &dyn Audit, census: &mut Census, findings: &mut Findings) -> Result<()> {
    let directories = blocks::take_census(fs, census, findings)?;
    names::check(fs, census, directories, findings)?;
    if !fs.has_current_bookkeeping() {
        return Ok(());
    }

    let compared = blocks::compare_with_free_record(fs, census, findings);
    findings.damage(Code::Unreadable, None, compared)?;
    fs.audit_bookkeeping(census, findings)?;
    if findings.total(Severity::Error) > 0 && !findings.keeps_all() {
        fs.sum_up(census, findings)?;
    }
    Ok(())
}
