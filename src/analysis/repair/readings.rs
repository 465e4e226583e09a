//! Weighing the copies that a format keeps of its superblock and its tables.
//!
//! Where they differ, no copy is trusted for being the first. Each choice is tried on the volume
//! and taken back, and weighs as much as the tree that it explains.

use std::cmp::Reverse;
use std::rc::Rc;

use super::Reopen;
use super::inventory::{Inventory, Paths};
use super::rounds::Progress;
use crate::analysis::check::{self, Report};
use crate::base::{Result, if_sound};
use crate::fs::{Choice, Copies, FileSystem};

/// One way to read the disk.
pub struct Reading {
    /// With none, it is the disk as it stands.
    choices: Vec<Rc<Choice>>,
    pub inventory: Rc<Inventory>,
    errors: u64,
}

impl Reading {
    /// Drops all that the running command has written, and makes this reading's choices.
    pub fn apply(&self, reopen: Reopen, progress: &mut Progress) -> Result<Rc<dyn FileSystem>> {
        for choice in &self.choices {
            progress.record(&choice.finding, Some(choice.fix.clone()));
        }
        start_from(reopen, &self.choices)
    }
}

pub fn start_from(reopen: Reopen, choices: &[Rc<Choice>]) -> Result<Rc<dyn FileSystem>> {
    reopen()?.volume().start_over();
    let mut fs = reopen()?;
    for choice in choices {
        (choice.apply)(fs.volume())?;
        fs = reopen()?;
    }
    Ok(fs)
}

/// Whether the disk as it stands is the only reading.
pub fn is_undisputed(reopen: Reopen) -> Result<bool> {
    let has_one = matches!(&combinations(reopen)?[..], [choices] if choices.is_empty());
    Ok(has_one && start_from(reopen, &[])?.as_repair()?.guesses()?.is_empty())
}

/// Every reading, the heaviest first. `shown` and `report` are of the disk as it stands.
pub fn weigh(
    reopen: Reopen,
    shown: &Rc<Inventory>,
    report: &Report,
    paths: &mut Paths,
) -> Result<Vec<Reading>> {
    let mut readings = Vec::new();
    for choices in combinations(reopen)? {
        if choices.is_empty() {
            readings.push(Reading { choices, inventory: shown.clone(), errors: report.errors });
            continue;
        }
        let fs = start_from(reopen, &choices)?;
        let report = check::run_in_full(fs.as_audit()?)?;
        let inventory = Rc::new(Inventory::take(fs.as_repair()?, &report, paths)?);
        readings.push(Reading { choices, inventory, errors: report.errors });
    }

    readings.extend(best_guess(reopen, shown, report, paths)?);

    // Of two that weigh the same, the one that the format put first stays first.
    readings.sort_by_key(|reading| (Reverse(reading.inventory.sound_files()), reading.errors));
    Ok(readings)
}

/// The guess at a field that explains most, if any explains more than the disk does as it stands.
fn best_guess(
    reopen: Reopen,
    shown: &Inventory,
    report: &Report,
    paths: &mut Paths,
) -> Result<Option<Reading>> {
    let original = start_from(reopen, &[])?;
    let mut best: Option<Reading> = None;
    for guess in original.as_repair()?.guesses()? {
        (guess.apply)(original.volume())?;
        let tried = if_sound(reopen().and_then(|fs| {
            let report = check::run_in_full(fs.as_audit()?)?;
            Ok((Inventory::take(fs.as_repair()?, &report, paths)?, report.errors))
        }));
        original.volume().start_over();
        let Some((inventory, errors)) = tried? else { continue };

        let is_gain = inventory.sound_files() > shown.sound_files()
            || errors == 0 && inventory.sound_names() > shown.sound_names();
        if is_gain && errors < best.as_ref().map_or(report.errors, |best| best.errors) {
            best = Some(Reading {
                choices: vec![Rc::new(guess)],
                inventory: Rc::new(inventory),
                errors,
            });
        }
        if errors == 0 && best.is_some() {
            break;
        }
    }
    Ok(best)
}

/// Each choice of a superblock, with each choice of the tables that it leads to. There is always
/// at least one.
fn combinations(reopen: Reopen) -> Result<Vec<Vec<Rc<Choice>>>> {
    let mut combinations = vec![Vec::new()];
    for about in [Copies::Superblock, Copies::Tables] {
        let mut longer = Vec::new();
        for earlier in combinations {
            let dispute = start_from(reopen, &earlier)?.as_repair()?.dispute(about)?;
            if dispute.may_stand || dispute.choices.is_empty() {
                longer.push(earlier.clone());
            }
            for choice in dispute.choices {
                longer.push([&earlier[..], &[Rc::new(choice)]].concat());
            }
        }
        combinations = longer;
    }
    Ok(combinations)
}
