//! Which of a command's block writes reach the disk if the power fails, and what comes of that.

use std::collections::BTreeSet;

use rangemap::RangeSet;

use super::check;
use crate::base::text::{self, counted};
use crate::base::{BlockNo, Result, Role};
use crate::fs::{Code, FileSystem};
use crate::volume::{Access, Recording};

/// With this many writes or fewer, every subset is tried.
pub const MOST_FOR_SUBSETS: u64 = 5;
/// Each cut takes a `check` of its own.
pub const MOST_FOR_CUTS: u64 = 1000;

errors! {
    enum Fault {
        Invalid NothingWritten => "that command wrote nothing, so there is nothing to cut short";
        Invalid NotAList { typed: Vec<u8> }
            => "{} is not a list of writes, such as 1,3 or 1-4,7 or none", text::quoted(typed);
        Invalid NoSuchWrite { number: u64, count: u64 }
            => "there is no write {number}: that command has {}", counted(*count, "block write");
        Limit TooMany { count: u64 }
            => "--all tries up to {MOST_FOR_CUTS} block writes, and that command has {count}";
    }
}

/// The numbers of the block writes that reach the disk. The first write is 1.
#[derive(Clone, Default)]
pub struct Kept(pub RangeSet<u64>);

impl Kept {
    /// The first so many.
    pub fn first(count: u64) -> Kept {
        Kept((count > 0).then(|| 1..count.saturating_add(1)).into_iter().collect())
    }

    /// Reads a list such as `1-4,7`.
    pub fn parse(typed: &[u8]) -> Result<Kept> {
        const LAST: u64 = u64::MAX - 1;

        let mut kept = Kept::default();
        if matches!(typed, b"" | b"0" | b"none") {
            return Ok(kept);
        }
        for item in typed.split(|byte| *byte == b',') {
            let ends = item.split(|byte| *byte == b'-');
            let ends: Vec<_> = ends.map(|end| text::parse_number(end.trim_ascii()).ok()).collect();
            match ends[..] {
                [Some(only @ 1..=LAST)] => kept.0.insert(only..only + 1),
                [Some(first @ 1..), Some(last @ ..=LAST)] if first <= last => {
                    kept.0.insert(first..last + 1);
                }
                _ => bail!(Fault::NotAList { typed: typed.to_vec() }),
            }
        }
        Ok(kept)
    }

    /// Fails if it names a write that the command does not have.
    pub fn check_within(&self, recording: &Recording) -> Result<()> {
        let (number, count) = (self.0.last().map_or(0, |last| last.end - 1), recording.count());
        ensure!(number <= count, Fault::NoSuchWrite { number, count });
        Ok(())
    }

    /// Whether no write is kept after one that is lost.
    pub fn is_in_order(&self) -> bool {
        self.0.iter().all(|numbers| numbers.start == 1)
    }
}

/// Fails unless there is something to cut.
pub fn check_has_writes(has_writes: bool) -> Result<()> {
    ensure!(has_writes, Fault::NothingWritten);
    Ok(())
}

/// Each cut of so many writes, and then, if they are few, each other subset.
pub fn every_case(count: u64) -> Result<Vec<Kept>> {
    ensure!(count <= MOST_FOR_CUTS, Fault::TooMany { count });
    let mut cases: Vec<Kept> = (0..=count).map(Kept::first).collect();
    if count <= MOST_FOR_SUBSETS {
        let mut masks: Vec<u64> = (0..1 << count).collect();
        masks.sort_by_key(|mask| mask.count_ones());
        for mask in masks {
            let numbers = (1..=count).filter(|number| mask >> (number - 1) & 1 == 1);
            let subset = Kept(numbers.map(|number| number..number + 1).collect());
            if !subset.is_in_order() {
                cases.push(subset);
            }
        }
    }
    Ok(cases)
}

/// A command's writes in order, each with whether it reached the disk.
pub struct PowerCut {
    pub writes: Vec<(Access, bool)>,
    pub kept: Kept,
}

/// How much of the command the disk has, leaving its log or journal aside.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Progress {
    Nothing,
    OnlyData,
    Part,
    All,
}

/// What one case leaves on the disk.
pub struct Aftermath {
    pub kept: Kept,
    pub errors: u64,
    /// The kinds of those errors.
    pub codes: BTreeSet<Code>,
    pub progress: Progress,
    /// A file has a new block that was never written. No checker can tell that.
    pub has_stale_data: bool,
}

/// The textbook's table: a command's writes, and every case.
pub struct CrashTable {
    pub writes: Vec<Access>,
    pub cases: Vec<Aftermath>,
}

impl Aftermath {
    /// Examines a file system on which the running command has been cut.
    pub fn of(fs: &dyn FileSystem, recording: &Recording, kept: Kept) -> Result<Aftermath> {
        let volume = fs.volume();
        let report = volume.without_notices(|| check::run(fs.as_audit()?))?;

        let (mut is_whole, mut has_data, mut has_metadata) = (true, false, false);
        let mut has_stale_data = false;
        let is_log = |role| matches!(role, Role::Journal | Role::Log | Role::LogHeader);
        for write in recording.writes.iter().filter(|write| !is_log(write.role)) {
            for block in write.run.range().map(BlockNo) {
                // A short image lacks a block until it is written.
                let now = volume.block(block, write.role).ok();
                let is_done = now == recording.last_bytes(block)?;
                // A new block is no part of the file system until something points at it.
                let is_fresh = recording.fresh.contains(&block.0);
                let counts = !is_fresh || report.census.used.contains(&block.0);
                let is_changed = counts && now != volume.block_before_command(block).ok();

                is_whole &= is_done;
                if let Role::Data(_) = write.role {
                    has_data |= is_changed;
                    has_stale_data |= is_fresh && counts && !is_done;
                } else {
                    has_metadata |= is_changed;
                }
            }
        }
        volume.environment().cancel.check()?;

        let progress = match (is_whole, has_metadata, has_data) {
            (true, ..) => Progress::All,
            (_, true, _) => Progress::Part,
            (_, _, true) => Progress::OnlyData,
            _ => Progress::Nothing,
        };
        let codes = report.error_codes();
        Ok(Aftermath { kept, errors: report.errors, codes, progress, has_stale_data })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_have_numbers_and_ranges() {
        let kept = Kept::parse(b"7, 1-3,4").unwrap();
        assert_eq!(Vec::from_iter(kept.0), [1..5, 7..8]);
        for typed in ["1,", "3-1", "0,1", "a", "1-2-3", "18446744073709551615"] {
            assert!(Kept::parse(typed.as_bytes()).is_err(), "{typed}");
        }
    }

    #[test]
    fn subsets_are_tried_only_of_a_few_writes() {
        let counts = [1, 3, 5, 6].map(|writes| every_case(writes).unwrap().len());
        assert_eq!(counts, [2, 8, 32, 7]);
    }
}
