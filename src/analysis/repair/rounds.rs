//! Check, mend what was found, and check again, until nothing is wrong.
//!
//! One fault often hides or causes others, so they are taken in stages. A stage that changes what
//! the later ones rely on ends its round.
//!
//! ```text
//! layout        the superblock and the tables of the layout     the format    ends the round
//! inodes        those that cannot be read, or have no type      the format    ends the round
//! sharing       blocks used twice are copied                    `blocks`      ends the round
//! maps          pointers that lead nowhere; sizes               the format    ends the round
//! bookkeeping   free space and counts; blocks with no owner     `blocks`
//! names         entries, dots, link counts, lost+found          `names`
//! ```
//! Sharing comes before maps, since a "map" that is really another file's data must not be edited.

use rustc_hash::FxHashMap;

use super::{Mended, Reopen};
use crate::analysis::check::{self, Report};
use crate::base::{Error, InodeNo, Result};
use crate::fs::{Code, Finding, Fix, LostBlocks, Mend, Repair, Severity};

/// Real damage takes a handful. More means that the fixes are going round in a circle.
const MOST_ROUNDS: usize = 40;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    Layout,
    Inodes,
    Sharing,
    Maps,
    Bookkeeping,
    Names,
}

impl Stage {
    const ALL: [Stage; 6] = [
        Stage::Layout,
        Stage::Inodes,
        Stage::Sharing,
        Stage::Maps,
        Stage::Bookkeeping,
        Stage::Names,
    ];

    pub fn of(code: Code) -> Stage {
        use Code::*;
        match code {
            Superblock | Backup | Group | ImageSize | Journal | Mmp | BadBlock | Dirty => {
                Stage::Layout
            }
            Unreadable | Checksum | BadInode => Stage::Inodes,
            DuplicateBlock => Stage::Sharing,
            BadPointer | Size | BlockCount | Attributes | Encryption => Stage::Maps,
            BlockMarkedFree | LeakedBlock | InodeMarkedFree | LeakedInode | FreeCount
            | DirectoryCount | FreeList | Fat | Padding | Label | Summary => Stage::Bookkeeping,
            BadEntry | DuplicateName | DanglingEntry | EntryType | Index | Dot | DotDot | Loop
            | Unreachable | LinkCount | Quota => Stage::Names,
        }
    }
}

/// What lasts from one round to the next.
#[derive(Default)]
pub struct Progress {
    /// Each error that any round has found, once, and where in that list it is.
    pub found: Vec<Mended>,
    places: FxHashMap<(Option<InodeNo>, String), usize>,
    /// Some file's map or inode could not be understood. A block that seems to have no owner may be
    /// that file's, so its bytes are kept.
    pub has_doubted: bool,
    /// An earlier attempt ran out of room, so such blocks are freed after all.
    pub is_short_of_room: bool,
    /// Why the latest fix that failed did so.
    pub failure: Option<Error>,
}

impl Progress {
    pub fn short_of_room() -> Progress {
        Progress { is_short_of_room: true, ..Progress::default() }
    }

    pub fn has_met(&self, code: Code) -> bool {
        self.found.iter().any(|mended| mended.finding.code == code)
    }

    pub fn record(&mut self, finding: &Finding, fix: Option<Fix>) {
        let next = self.found.len();
        let place =
            *self.places.entry((finding.inode, finding.message.to_string())).or_insert(next);
        match self.found.get_mut(place) {
            Some(earlier) => earlier.fix = earlier.fix.take().or(fix),
            None => self.found.push(Mended { finding: finding.clone(), fix }),
        }
    }
}

/// One check's errors, and the fixes that are made for them.
pub struct Round<'a> {
    pub fs: &'a dyn Repair,
    pub mender: &'a dyn Mend,
    pub report: &'a Report,
    pub progress: &'a mut Progress,
}

/// Goes on from the check that gave `report`, and returns the last check.
pub fn run(reopen: Reopen, mut report: Report, progress: &mut Progress) -> Result<Report> {
    let mut fs = reopen()?;
    fs.volume().distrust_free_blocks();
    for _ in 0..MOST_ROUNDS {
        let mut has_mended = false;
        let made = fs.as_repair()?.with_mender(&mut |mender| {
            has_mended = Round { fs: mender.fs(), mender, report: &report, progress }.run()?;
            Ok(())
        });
        match made {
            Ok(()) if has_mended => {}
            Ok(()) => break,
            Err(error) if error.stops_command() => return Err(error),
            Err(error) => {
                // A fix that stopped half way has left a state that nothing may be built on.
                progress.failure = Some(error);
                break;
            }
        }
        fs = reopen()?;
        report = check::run_in_full(fs.as_audit()?)?;
    }
    Ok(report)
}

impl<'a> Round<'a> {
    pub fn errors(&self) -> impl Iterator<Item = &'a Finding> + use<'a> {
        self.report.findings.iter().filter(|finding| finding.severity == Severity::Error)
    }

    /// Returns whether anything was mended.
    fn run(&mut self) -> Result<bool> {
        self.progress.has_doubted |=
            self.report.census.unknown.has_owners || self.fs.lost_blocks() == LostBlocks::Kept;
        let mut fixes = self.mender.mend_first(&self.report.findings)?;
        if fixes.is_empty() && self.report.errors == 0 {
            for note in &self.report.findings {
                fixes.extend(self.fs.mend_last(note)?.map(|fix| (note, fix)));
            }
        }
        if !fixes.is_empty() {
            for (finding, fix) in fixes {
                self.progress.record(finding, Some(fix));
            }
            return Ok(true);
        }

        for finding in self.errors() {
            self.progress.record(finding, None);
        }
        // An entry with no file behind it may be all that is left of an inode that had blocks.
        self.progress.has_doubted |= self.errors().any(|error| error.code == Code::DanglingEntry);

        let mut has_mended = false;
        for stage in Stage::ALL {
            let errors: Vec<&Finding> =
                self.errors().filter(|finding| Stage::of(finding.code) == stage).collect();
            if errors.is_empty() {
                continue;
            }
            if matches!(stage, Stage::Sharing | Stage::Maps) {
                self.protect_blocks_in_use()?;
            }

            let (is_partly_mended, rest) = self.offer_to_format(&errors)?;
            has_mended |= is_partly_mended;
            has_mended |= match stage {
                Stage::Layout => false,
                Stage::Inodes => self.remake_root(&rest)?,
                Stage::Sharing => self.copy_shared(&rest)?,
                Stage::Maps => self.cut_maps(&rest)?,
                Stage::Bookkeeping => self.mend_bookkeeping(&rest)?,
                // The format may have moved entries, so what is known of their places is stale.
                Stage::Names => !is_partly_mended && self.mend_names(&rest)?,
            };
            // Adopting a lost block makes new names too.
            let has_adopted =
                stage == Stage::Bookkeeping && self.fs.lost_blocks() == LostBlocks::Adopted;
            if has_mended && (stage < Stage::Bookkeeping || has_adopted) {
                break;
            }
        }
        Ok(has_mended)
    }

    /// Returns whether the format mended any, and those that it did not.
    fn offer_to_format(&mut self, errors: &[&'a Finding]) -> Result<(bool, Vec<&'a Finding>)> {
        let mut rest = Vec::new();
        for finding in errors {
            match self.mender.mend(finding)? {
                Some(fix) => {
                    self.progress.has_doubted |=
                        fix.altered.is_some() || finding.code == Code::BadInode;
                    self.progress.record(finding, Some(fix));
                }
                None => rest.push(*finding),
            }
        }
        Ok((rest.len() < errors.len(), rest))
    }
}
