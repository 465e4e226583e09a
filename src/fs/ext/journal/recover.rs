//! Recovering a disk whose power was cut, as Linux does when it mounts one for writing.
//!
//! Opening has replayed the journal in memory. What is left is to finish the orphans, empty the
//! journal and say so in the superblock. All of it then reaches the image in one batch.

use std::fmt;

use super::{Journaling, Replay};
use crate::base::text::counted;
use crate::base::{Error, Message, Result};
use crate::fs::FileSystem;
use crate::fs::ext::records::features::{HAS_JOURNAL, NEEDS_RECOVERY, ORPHANS_PRESENT};
use crate::fs::ext::records::superblock;
use crate::volume::Mode;

errors! {
    enum Fault {
        ReadOnly CannotRecover { cause: Error }
            => "cannot write: its journal needs recovery, which fsdive cannot complete ({cause}); \
                run `check --repair` first";
        ReadOnly BadOrphans { cause: Error }
            => "cannot write: fsdive cannot finish its orphans ({cause}); run `check --repair` first";
        ReadOnly NeedsRecovery
            => "cannot write: it is mounted, or its journal needs recovery; run `check --repair` first";
        ReadOnly HasOrphans
            => "cannot write: it is mounted, or has orphans to finish; run `check --repair` first";
        ReadOnly RecordedError { number: i32 }
            => "cannot write: its journal has recorded the error {number}; run `check --repair` first";
    }
}

messages! {
    enum Notice {
        Replayed { replay: Replay }
            => "the journal needs recovery: {replay}; the file is untouched";
        NotReplayed { cause: Error }
            => "the journal needs recovery but cannot be replayed ({cause}); files may be stale";
        Recovered { recovery: Recovery }
            => "it was not cleanly unmounted, and has been recovered: {recovery}";
        RecoveredAside { recovery: Recovery }
            => "it was not cleanly unmounted, and has been recovered in memory: {recovery}; \
                the file is untouched";
    }
}

/// What a recovery did.
#[derive(Clone, Debug)]
struct Recovery {
    replay: Replay,
    orphans: u64,
}

impl fmt::Display for Recovery {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut steps = Vec::from_iter(self.replay.work().map(|work| format!("replayed {work}")));
        let orphans = self.replay.orphans + self.orphans;
        if orphans > 0 {
            steps.push(format!("finished deleting or truncating {}", counted(orphans, "orphan")));
        }
        if steps.is_empty() {
            return f.write_str("nothing was left half done");
        }
        f.write_str(&steps.join(", and "))
    }
}

impl Journaling<'_> {
    /// What to tell a user who will see the disk as the replay has left it.
    pub(in crate::fs::ext) fn replay_notice(&self) -> Option<Message> {
        Some(match self.fs.replay.clone()? {
            Ok(replay) => Notice::Replayed { replay }.into(),
            Err(cause) => Notice::NotReplayed { cause }.into(),
        })
    }

    /// Recovers the disk if it needs that, and returns whether it did. A failure is only a notice
    /// in scratch mode, or if a repair is possible.
    pub(in crate::fs::ext) fn recover_disk(&self, notices: &mut Vec<Message>) -> Result<bool> {
        if self.fs.replay.is_none() && !self.may_have_orphans() {
            return Ok(false);
        }

        let is_scratch = self.fs.volume.mode() == Mode::Scratch;
        let is_repairable = self.fs.check_fit_once_repaired().is_ok();
        match self.fs.volume.amend(|| self.finish_recovery()) {
            Ok(recovery) if is_scratch => notices.push(Notice::RecoveredAside { recovery }.into()),
            Ok(recovery) => notices.push(Notice::Recovered { recovery }.into()),
            Err(why) if (is_scratch || is_repairable) && !why.stops_command() => {
                self.fs.forget();
                notices.extend(self.replay_notice());
                notices.push(why.into());
                return Ok(false);
            }
            Err(why) => return Err(why),
        }
        Ok(true)
    }

    fn may_have_orphans(&self) -> bool {
        let geometry = &self.fs.geometry;
        geometry.has(ORPHANS_PRESENT) || superblock::LAST_ORPHAN.get(&geometry.superblock) != 0
    }

    fn finish_recovery(&self) -> Result<Recovery> {
        let replay = self.whole_replay()?;
        self.fs.check_fit_once_recovered()?;

        if self.fs.replay.is_some()
            && let Some(journal) = self.open_journal()?
        {
            journal.mark_empty(replay.fresh_sequence)?;
        } else {
            self.check_journal_empty()?;
        }

        let orphans = match self.finish_orphans() {
            Err(cause) if !cause.stops_command() => bail!(Fault::BadOrphans { cause }),
            outcome => outcome?,
        };

        self.renew_totals()?;
        self.fs.edit_superblock(|record| {
            let features = superblock::features(record).without(&[NEEDS_RECOVERY, ORPHANS_PRESENT]);
            superblock::set_features(record, features);
        })?;
        Ok(Recovery { replay, orphans })
    }

    /// The replay, unless it has left something out.
    fn whole_replay(&self) -> Result<Replay> {
        match self.fs.replay.clone() {
            Some(Err(cause) | Ok(Replay { shortfall: Some(cause), .. })) => {
                bail!(Fault::CannotRecover { cause })
            }
            Some(Ok(replay)) => Ok(replay),
            None => Ok(Replay::default()),
        }
    }

    /// Sets the superblock's free totals from the groups' counts, which are all that Linux keeps up
    /// to date while the disk is mounted.
    pub(in crate::fs::ext) fn renew_totals(&self) -> Result<()> {
        let usage = self.fs.count_free()?;
        self.fs.edit_superblock(|record| {
            let change = usage.free_blocks.wrapping_sub(superblock::free_blocks(record));
            superblock::add_free_blocks(record, change as i64);
            superblock::FREE_INODES.set(record, usage.free_inodes);
        })
    }

    /// Fails if there is anything left to recover.
    pub(in crate::fs::ext) fn check_recovered(&self) -> Result<()> {
        self.whole_replay()?;
        // A read-only volume refuses writes itself, and advises reopening, which would recover it.
        if self.fs.volume.mode() == Mode::ReadOnly
            && (self.fs.replay.is_some() || self.may_have_orphans())
        {
            return Ok(());
        }
        ensure!(
            self.fs.replay.is_none() && !self.fs.geometry.has(NEEDS_RECOVERY),
            Fault::NeedsRecovery
        );
        ensure!(!self.may_have_orphans(), Fault::HasOrphans);
        self.check_journal_empty()
    }

    fn check_journal_empty(&self) -> Result<()> {
        if self.fs.geometry.has(HAS_JOURNAL) {
            ensure!(
                self.open_journal()?.is_none_or(|found| found.is_empty()),
                Fault::NeedsRecovery
            );
        }
        Ok(())
    }

    /// Fails if Linux would reject the journal, or find an error recorded in it. That error is the
    /// only sign that the disk needs checking, so it must stay for e2fsck to see.
    pub(in crate::fs::ext) fn check_journal_sound(&self) -> Result<()> {
        if self.fs.geometry.has(HAS_JOURNAL)
            && let Some(journal) = self.open_journal()?
        {
            journal.check_fields()?;
            if let Some(number) = journal.recorded_error() {
                bail!(Fault::RecordedError { number });
            }
        }
        Ok(())
    }
}
