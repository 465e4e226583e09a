//! The journal of ext3 and ext4, which Linux calls jbd2.
//!
//! Linux writes changed blocks to the journal first, and to their own places later. After a crash
//! the journal may so hold newer blocks than the disk, and *replaying* it copies them over. We do
//! that in memory only. `scan` finds the copies, and `orphans` the other work that a crash leaves.

mod orphans;
pub(super) mod records;
mod scan;

use std::fmt;

use rangemap::RangeMap;

use super::Ext;
use super::records::checksum::Crc;
use super::records::features::{HAS_JOURNAL, NEEDS_RECOVERY};
use super::records::superblock;
use crate::base::text::counted;
use crate::base::{BlockNo, InodeNo, Result, Role, is_zero};
use crate::fs::{Read, WHOLE_FILE};
use crate::volume::{Block, Volume};
use records::*;

errors! {
    enum Fault {
        Corrupt MissingBlock { position: u64 } => "the journal lacks its block {position}";
        Corrupt NoSuperblock => "the journal has no valid superblock";
        Unsupported UnknownFeatures => "the journal has unknown features";
        Corrupt Checksum => "the journal's superblock fails its checksum";
        Corrupt TooShort => "the journal is shorter than it claims";
        Corrupt FeatureDisagrees => "the has_journal feature and the superblock's journal do not agree";
        Corrupt Unannounced => "the journal holds transactions, but needs_recovery is not set";
        Unsupported External => "it is on another device";
    }
}

/// The journal is a file. A *position* is one of its blocks.
struct Journal<'a> {
    volume: &'a Volume,
    /// For each stretch of the journal, what to add to a position to get its block of the disk.
    shifts: RangeMap<u64, u64>,
    /// The journal's own superblock.
    start: Block,
    features: u64,
    seed: Option<Crc>,
}

impl Journal<'_> {
    fn read(&self, position: u64) -> Result<Block> {
        let shift = self.shifts.get(&position).ok_or(Fault::MissingBlock { position })?;
        self.volume.block(BlockNo(position.wrapping_add(*shift)), Role::Journal)
    }

    fn has(&self, feature: u64) -> bool {
        self.features & feature != 0
    }

    fn is_empty(&self) -> bool {
        start::HEAD.get(&self.start) == 0
    }
}

/// How a replay went.
#[derive(Clone, Copy, Debug)]
pub enum Replay {
    Empty,
    Done { transactions: u64, damaged_blocks: u64, skipped_fast_commits: bool },
}

impl fmt::Display for Replay {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Replay::Done { transactions, damaged_blocks, skipped_fast_commits } = *self else {
            return f.write_str("it holds no transactions");
        };
        write!(f, "replayed {} in memory", counted(transactions, "transaction"))?;
        if damaged_blocks > 0 {
            write!(f, ", without {}", counted(damaged_blocks, "damaged block"))?;
        }
        if skipped_fast_commits {
            f.write_str(", without any fast commits after them")?;
        }
        Ok(())
    }
}

impl Ext {
    /// `None` if there is no journal, or it is on another device.
    fn open_journal(&self) -> Result<Option<Journal<'_>>> {
        let number = InodeNo(superblock::JOURNAL_INODE.get_u32(&self.geometry.superblock));
        if number.0 == 0 {
            return Ok(None);
        }

        let mut shifts = RangeMap::new();
        self.walk(&self.inode(number)?, WHOLE_FILE, &mut |step| {
            if step.is_data() {
                shifts.insert(step.span().range(), step.block.0.wrapping_sub(step.first.0));
            }
            step.check_sound(number)
        })?;
        let mut journal = Journal {
            volume: &self.volume,
            shifts,
            start: Block::default(),
            features: 0,
            seed: None,
        };

        let first = journal.read(0)?;
        let is_superblock = header::SIGNATURE.get(&first) == MAGIC
            && matches!(header::TYPE.get(&first), SUPERBLOCK_1 | SUPERBLOCK_2)
            && start::BLOCK_SIZE.get(&first) == self.geometry.block_size;
        ensure!(is_superblock, Fault::NoSuperblock);
        if header::TYPE.get(&first) == SUPERBLOCK_2 {
            journal.features = start::FEATURES.get(&first);
        }
        ensure!(!journal.has(!KNOWN_FEATURES), Fault::UnknownFeatures);

        if journal.has(CHECKSUM_2 | CHECKSUM_3) {
            let sum = Crc::START.skipping(&first[..1024], &[start::CHECKSUM]);
            ensure!(sum.value() == start::CHECKSUM.get(&first), Fault::Checksum);
            journal.seed = Some(Crc::START.with(start::UUID.bytes(&first)));
        }
        let last = start::LENGTH.get(&first).wrapping_sub(1);
        ensure!(journal.shifts.contains_key(&last), Fault::TooShort);

        journal.start = first;
        Ok(Some(journal))
    }

    pub(super) fn journal_has_work(&self) -> Result<bool> {
        Ok(self.open_journal()?.is_some_and(|journal| !journal.is_empty()))
    }

    /// Fails unless the superblock and the journal agree about it.
    pub(super) fn verify_journal(&self) -> Result<()> {
        let geometry = &self.geometry;
        let is_named = superblock::JOURNAL_INODE.get(&geometry.superblock) != 0
            || !is_zero(superblock::JOURNAL_UUID.bytes(&geometry.superblock));
        ensure!(is_named == geometry.has(HAS_JOURNAL), Fault::FeatureDisagrees);
        ensure!(!self.journal_has_work()? || geometry.has(NEEDS_RECOVERY), Fault::Unannounced);
        Ok(())
    }

    /// Lays the newest good copy of each journalled block over the volume.
    pub(super) fn replay_journal(&self) -> Result<Replay> {
        let Some(journal) = self.open_journal()? else { bail!(Fault::External) };
        if journal.is_empty() {
            return Ok(Replay::Empty);
        }

        let committed = journal.scan()?;
        let mut damaged_blocks = 0;
        for (target, copies) in committed.copies {
            for copy in copies.iter().rev() {
                if let Some(bytes) = journal.contents(copy)?
                    && target.0 < self.geometry.blocks
                {
                    self.volume.overlay(target, &bytes)?;
                    break;
                }
                damaged_blocks += 1;
            }
        }

        let skipped_fast_commits = journal.has(FAST_COMMIT);
        Ok(Replay::Done {
            transactions: committed.transactions,
            damaged_blocks,
            skipped_fast_commits,
        })
    }
}
