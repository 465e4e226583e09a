//! What `check` says about the journal and the orphans.

use super::{Journaling, Replay};
use crate::base::{Error, Result, is_zero};
use crate::fs::ext::records::features::{HAS_JOURNAL, NEEDS_RECOVERY};
use crate::fs::ext::records::superblock;
use crate::fs::{Code, Findings};

errors! {
    enum Fault {
        Corrupt FeatureDisagrees
            => "the has_journal feature and the superblock's journal do not agree";
        Corrupt Unannounced => "the journal holds transactions, but needs_recovery is not set";
    }
}

messages! {
    enum Note {
        NeedsRecovery => "the journal needs recovery";
        Replayed => "the journal needs recovery; this checks the state after replaying it";
        NotReplayed { cause: Error }
            => "the journal needs recovery but cannot be replayed ({cause}); this checks the disk \
                without it";
        PartlyReplayed { cause: Error }
            => "the journal needs recovery but was replayed only in part ({cause})";
        RecordedError { number: i32 } => "a kernel recorded the error {number} in the journal";
    }
}

impl Journaling<'_> {
    pub(in crate::fs::ext) fn audit_journal(&self, findings: &mut Findings) -> Result<()> {
        match self.fs.replay.clone() {
            Some(Ok(Replay { shortfall: Some(cause @ Error::Corrupt(_)), .. })) => {
                findings.error(Code::Journal, Note::PartlyReplayed { cause });
            }
            Some(Ok(Replay { shortfall: Some(cause), .. })) => {
                findings.note(Code::Journal, Note::PartlyReplayed { cause });
            }
            Some(Ok(_)) => findings.note(Code::Journal, Note::Replayed),
            Some(Err(cause)) => findings.note(Code::Journal, Note::NotReplayed { cause }),
            None if self.fs.geometry.has(NEEDS_RECOVERY) => {
                findings.note(Code::Journal, Note::NeedsRecovery);
            }
            None => {}
        }

        let verified = self.verify_journal(findings);
        findings.damage(Code::Journal, None, verified)?;
        // A backup superblock knows nothing of the orphans.
        if self.fs.geometry.source_group == 0 {
            findings.damage(Code::Superblock, None, self.verified_orphans())?;
        }
        Ok(())
    }

    /// Fails unless the journal's superblock is sound, and agrees with the file system's.
    fn verify_journal(&self, findings: &mut Findings) -> Result<()> {
        let geometry = &self.fs.geometry;
        let is_named = superblock::JOURNAL_INODE.get(&geometry.superblock) != 0
            || !is_zero(superblock::JOURNAL_UUID.bytes(&geometry.superblock));
        ensure!(is_named == geometry.has(HAS_JOURNAL), Fault::FeatureDisagrees);

        let Some(journal) = self.open_journal()? else { return Ok(()) };
        if let Some(number) = journal.recorded_error() {
            findings.note(Code::Journal, Note::RecordedError { number });
        }
        journal.check_fields()?;
        ensure!(journal.is_empty() || geometry.has(NEEDS_RECOVERY), Fault::Unannounced);
        Ok(())
    }
}
