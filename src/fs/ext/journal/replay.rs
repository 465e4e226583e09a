//! Replaying the journal in memory. Every opening does this, and it never touches the image.

use std::fmt;

use super::{Journal, Journaling};
use crate::fs::ext::{Ext, Upkeep};
use rangemap::RangeSet;

use super::records::start;
use super::scan::Committed;
use crate::base::text::counted;
use crate::base::{BlockNo, Error, Result, Role};
use crate::fs::ext::records::features::HAS_JOURNAL;

errors! {
    enum Fault {
        Unsupported External => "it is on another device";
        Corrupt NoJournal => "the file system has no journal";
        Corrupt DamagedBlocks { count: u64 }
            => "the journal has {}", counted(*count, "damaged block");
        Corrupt DamagedTransaction { sequence: u32 }
            => "the journal's transaction {sequence} is damaged";
        Unsupported FastCommits { cause: Error } => "its fast commits cannot be replayed: {cause}";
    }
}

/// How a replay went.
#[derive(Clone, Debug, Default)]
pub struct Replay {
    pub(super) transactions: u64,
    pub(super) fast_commits: u64,
    /// How many orphans were finished along with the fast commits.
    pub(super) orphans: u64,
    /// A number for the next transaction, which nothing in the journal has.
    pub(super) fresh_sequence: u32,
    /// Why something that was committed is missing. What remains is good for reading only.
    pub(super) shortfall: Option<Error>,
}

impl Replay {
    /// What was replayed, if anything.
    pub(super) fn work(&self) -> Option<String> {
        let transactions = counted(self.transactions, "transaction");
        match (self.transactions, self.fast_commits) {
            (0, 0) => None,
            (_, 0) => Some(transactions),
            (_, fast) => Some(format!("{transactions} and {}", counted(fast, "fast commit"))),
        }
    }
}

impl fmt::Display for Replay {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.work() {
            Some(work) => write!(f, "replayed {work} in memory")?,
            None if self.shortfall.is_some() => f.write_str("replayed nothing")?,
            None => f.write_str("it holds no transactions")?,
        }
        match &self.shortfall {
            Some(why) => write!(f, ", but files may be stale ({why})"),
            None => Ok(()),
        }
    }
}

impl Journal<'_> {
    /// The blocks of the disk that the journal itself takes.
    fn own_blocks(&self) -> RangeSet<u64> {
        let stretches = self.shifts.iter();
        stretches
            .map(|(at, shift)| at.start.wrapping_add(*shift)..at.end.wrapping_add(*shift))
            .collect()
    }
}

impl Journaling<'_> {
    /// Lays all that the journal has committed over the volume. This `Ext` is out of date then.
    pub(in crate::fs::ext) fn replay_journal(&self) -> Result<Replay> {
        ensure!(self.fs.geometry.has(HAS_JOURNAL), Fault::NoJournal);
        let Some(journal) = self.open_journal()? else { bail!(Fault::External) };
        if journal.is_empty() {
            let fresh_sequence = start::SEQUENCE.get_u32(&journal.start).wrapping_add(1);
            return Ok(Replay { fresh_sequence, ..Replay::default() });
        }

        let committed = journal.scan()?;
        let sequence = committed.next_sequence;
        let mut replay = Replay {
            transactions: committed.transactions,
            fresh_sequence: sequence.wrapping_add(1),
            ..Replay::default()
        };

        let count = self.overlay_copies(&journal, &committed)?;
        if count > 0 {
            replay.shortfall = Some(Fault::DamagedBlocks { count }.into());
        } else if committed.ends_in_damage {
            replay.shortfall = Some(Fault::DamagedTransaction { sequence }.into());
        } else if let Err(cause) = self.overlay_fast_commits(&journal, sequence, &mut replay) {
            ensure!(!cause.stops_command(), cause);
            replay.shortfall = Some(Fault::FastCommits { cause }.into());
        }
        Ok(replay)
    }

    /// Uses the newest good copy of each block, and returns how many newer ones were no good.
    fn overlay_copies(&self, journal: &Journal, committed: &Committed) -> Result<u64> {
        let own_blocks = journal.own_blocks();
        // The journal may hold a superblock that has grown the disk. Blocks are replayed in order,
        // so that superblock is in place before any of the new blocks is tested.
        let is_inside = |target: BlockNo| {
            target.0 < self.fs.geometry.blocks
                || self.fs.current_geometry().is_ok_and(|grown| target.0 < grown.blocks)
        };

        let mut damaged = 0;
        for (&target, copies) in &committed.copies {
            let is_possible = is_inside(target) && !own_blocks.contains(&target.0);
            for copy in copies.iter().rev() {
                if is_possible && let Some(bytes) = journal.contents(copy)? {
                    // A repair writes the block as part of its one change, so that it can be undone
                    // too.
                    if self.fs.upkeep == Upkeep::LeftToCaller {
                        self.fs.volume.write(target, &bytes, Role::Raw)?;
                    } else {
                        self.fs.volume.overlay(target, &bytes)?;
                    }
                    break;
                }
                damaged += 1;
            }
        }
        Ok(damaged)
    }

    /// Replays all the fast commits of this transaction, or none.
    fn overlay_fast_commits(
        &self,
        journal: &Journal,
        sequence: u32,
        replay: &mut Replay,
    ) -> Result<()> {
        let commits = journal.fast_commits(sequence, self.fs.geometry.inode_size)?;
        if commits.is_empty() {
            return Ok(());
        }

        let fs = Ext::new(self.fs.volume.clone(), self.fs.current_geometry()?);
        let work = || {
            // Empty the journal, or a copy made by `save` would replay it over these changes.
            journal.mark_empty(replay.fresh_sequence)?;
            fs.journaling().replay_fast_commits(&commits)
        };
        replay.orphans = if self.fs.upkeep == Upkeep::LeftToCaller {
            work()?
        } else {
            self.fs.volume.amend(work)?
        };
        replay.fast_commits = commits.len() as u64;
        Ok(())
    }
}
