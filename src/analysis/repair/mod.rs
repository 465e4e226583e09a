//! `check --repair`. It works in three steps, all within the running command.
//!
//! 1. `readings`: where two copies of a structure differ, each gives one reading of the disk. The
//!    reading that explains the most files comes first.
//! 2. `rounds`: check, mend and check again. The fixes are in `blocks`, `names` and `lost`.
//! 3. `harm`: compare the files afterwards with the `inventory` that each reading had before. If a
//!    sound file was lost, the next reading is tried. What stays lost is named.
//!
//! Most damage is only to the bookkeeping, and has one reading. The fingerprints that the checks
//! take then show that nothing was harmed, and no inventory is needed.

mod blocks;
mod harm;
mod inventory;
mod lost;
mod names;
mod readings;
mod rounds;

use std::rc::Rc;

use super::check::{self, Report};
use crate::base::{Advice, Error, Result, text};
use crate::fs::{Code, Copies, FileSystem, Finding, Fix};
pub use harm::{Altered, Fate};
use inventory::{Inventory, Paths};
use readings::Reading;
use rounds::{Progress, Stage};

errors! {
    enum Fault {
        Invalid NotMended { errors: u64 } [Advice::RescueFiles]
            => "could not mend {}, so nothing was changed", text::counted(*errors, "error");
    }
}
messages! {
    enum Done {
        Followed => "it followed from another fault, and went with that";
    }
}

/// A finding, and what was done about it.
pub struct Mended {
    pub finding: Finding,
    pub fix: Option<Fix>,
}

pub struct Outcome {
    /// If it succeeded, every error with its fix, and then the notes that remain. If not, what it
    /// could not mend.
    pub findings: Vec<Mended>,
    pub altered: Vec<Altered>,
    /// The last check.
    pub report: Report,
    /// The caller must roll back unless this is `Ok`.
    pub result: Result<()>,
}

/// Gives the file system as it is now, with nothing remembered.
type Reopen<'a> = &'a mut dyn FnMut() -> Result<Rc<dyn FileSystem>>;

/// One go at mending the disk. Its changes are in the running command.
struct Attempt {
    progress: Progress,
    /// The last check.
    report: Report,
}

pub fn run(reopen: Reopen) -> Result<Outcome> {
    let fs = reopen()?;
    fs.as_repair()?.check_repairable()?;
    let mut report = check::run_in_full(fs.as_audit()?)?;
    let superblock = fs.as_repair()?.dispute(Copies::Superblock)?;
    if report.errors == 0 && (superblock.may_stand || superblock.choices.is_empty()) {
        let attempt = Attempt::make(reopen, report, Progress::default())?;
        return Ok(attempt.conclude(Vec::new()));
    }

    if hides_nothing(&report) && readings::is_undisputed(reopen)? {
        let before = std::mem::take(&mut report.census.fingerprint);
        let attempt = Attempt::make(reopen, report, Progress::default())?;
        if attempt.has_harmed_none_of(&before) {
            return Ok(attempt.conclude(Vec::new()));
        }
        report = check::run_in_full(readings::start_from(reopen, &[])?.as_audit()?)?;
    }

    let fs = reopen()?;
    let mut paths = Paths::default();
    let shown = Rc::new(Inventory::take(fs.as_repair()?, &report, &mut paths)?);
    let readings = readings::weigh(reopen, &shown, &report, &mut paths)?;
    let (chosen, attempt, after) = choose(reopen, &readings, report, &mut paths)?;
    let Some(after) = after else { return Ok(attempt.conclude(Vec::new())) };

    let fixes = attempt.progress.found.iter().filter_map(|mended| mended.fix.as_ref());
    let cut = fixes.filter_map(|fix| fix.altered).collect();
    let evidence = harm::Evidence { shown: &shown, readings: &readings, chosen, cut };
    let altered = harm::list(fs.volume(), &evidence, &after, &paths)?;
    Ok(attempt.conclude(altered))
}

/// Whether the check could read every file and name, so that its fingerprint has them all.
fn hides_nothing(report: &Report) -> bool {
    let is_mild = |code: &Code| {
        Stage::of(*code) == Stage::Bookkeeping
            || matches!(code, Code::LinkCount | Code::Unreachable | Code::DotDot)
    };
    report.is_complete
        && !report.census.unknown.has_owners
        && report.error_codes().iter().all(is_mild)
}

/// Mends the disk by the reading that loses the fewest sound files. Returns that reading, the
/// attempt, and the files afterwards if it succeeded.
fn choose<'a>(
    reopen: Reopen,
    readings: &'a [Reading],
    first_check: Report,
    paths: &mut Paths,
) -> Result<(&'a Reading, Attempt, Option<Inventory>)> {
    let mut attempt_by = |reading: &Reading, check: Option<Report>| -> Result<_> {
        let mut attempt = Attempt::by(reading, reopen, check, Progress::default())?;
        if attempt
            .progress
            .failure
            .as_ref()
            .is_some_and(|why| matches!(why.cause(), Error::Full(_)))
        {
            attempt = Attempt::by(reading, reopen, None, Progress::short_of_room())?;
        }
        if !attempt.has_succeeded() {
            return Ok((attempt, None, None));
        }
        let fs = reopen()?;
        let after = Inventory::take(fs.as_repair()?, &attempt.report, paths)?;
        // The count serves only to choose between readings.
        let lost = match readings {
            [_] => None,
            _ => Some(harm::count_lost(fs.volume(), readings, &after)?),
        };
        Ok((attempt, Some(after), lost))
    };

    let mut best = &readings[0];
    let (attempt, after, lost) = attempt_by(best, Some(first_check))?;
    if lost == Some(0) || readings.len() == 1 {
        return Ok((best, attempt, after));
    }

    // If the likeliest reading cannot be mended, only one that loses nothing may take its place.
    let mut least_lost = lost.unwrap_or(1);
    for reading in &readings[1..] {
        if let (_, _, Some(lost)) = attempt_by(reading, None)?
            && lost < least_lost
        {
            (best, least_lost) = (reading, lost);
        }
    }
    let (attempt, after, _) = attempt_by(best, None)?;
    Ok((best, attempt, after))
}

impl Attempt {
    /// Starts afresh from a reading. `check` is of the disk as it stands, if one is at hand.
    fn by(
        reading: &Reading,
        reopen: Reopen,
        check: Option<Report>,
        mut progress: Progress,
    ) -> Result<Attempt> {
        let fs = reading.apply(reopen, &mut progress)?;
        let report = match check {
            Some(report) if !fs.volume().is_changing() => report,
            _ => check::run_in_full(fs.as_audit()?)?,
        };
        Attempt::make(reopen, report, progress)
    }

    fn make(reopen: Reopen, report: Report, mut progress: Progress) -> Result<Attempt> {
        let report = rounds::run(reopen, report, &mut progress)?;
        // The commands that follow must not get a file system that thinks it is under repair.
        reopen()?;
        Ok(Attempt { progress, report })
    }

    fn has_succeeded(&self) -> bool {
        self.report.errors == 0 && self.progress.failure.is_none()
    }

    fn has_harmed_none_of(&self, fingerprint: &[u64]) -> bool {
        let mut fixes = self.progress.found.iter().filter_map(|mended| mended.fix.as_ref());
        self.has_succeeded()
            && fixes.all(|fix| fix.altered.is_none())
            && check::fingerprint::keeps_all(fingerprint, &self.report.census.fingerprint)
    }

    fn conclude(mut self, altered: Vec<Altered>) -> Outcome {
        let remaining = std::mem::take(&mut self.report.findings).into_iter();
        let remaining = remaining.map(|finding| Mended { finding, fix: None });
        if !self.has_succeeded() {
            let not_mended = Fault::NotMended { errors: self.report.errors.max(1) };
            let result = Err(match self.progress.failure {
                Some(why) => why.about(not_mended),
                None => not_mended.into(),
            });
            return Outcome { findings: remaining.collect(), altered, report: self.report, result };
        }

        let mut findings = self.progress.found;
        for mended in &mut findings {
            mended.fix.get_or_insert_with(|| Fix::new(Done::Followed));
        }
        findings.extend(remaining);
        Outcome { findings, altered, report: self.report, result: Ok(()) }
    }
}
