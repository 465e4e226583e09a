//! The journal of ext3 and ext4, which Linux calls jbd2, and all else that follows a power cut.
//!
//! Linux writes changed blocks to the journal first, and to their own places later. After a crash
//! the journal may so hold newer blocks than the disk, and *replaying* it copies them over.
//!
//! | File | Its job |
//! |---|---|
//! | `scan` | finds the committed transactions |
//! | `fast` | the fast commits that may follow them |
//! | `replay` | lays both over the volume, in memory; enough for reading |
//! | `orphans` | files that were half deleted or half truncated |
//! | `recover` | finishes the job, so that the disk can be written |
//! | `commit` | writes a transaction, for `crash --journal` |
//! | `log_view` | the `log` command |
//! | `history` | the old transactions that are still there, for `deleted` |
//! | `audit` | what `check` says about all this |
//! | `mend` | what `check --repair` does about it |

mod audit;
mod commit;
mod fast;
mod history;
mod log_view;
mod mend;
mod orphans;
pub(super) mod records;
mod recover;
mod replay;
mod scan;

use rangemap::RangeMap;

pub use history::{History, Moment};
pub use replay::Replay;

use super::Ext;
use super::records::checksum::Crc;
use super::records::superblock;
use crate::base::record::Field;
use crate::base::{Advice, BlockNo, InodeNo, Result, Role};
use crate::fs::{FileSystem, Inode, WHOLE_FILE};
use crate::volume::{Block, Volume};
use records::*;

errors! {
    enum Fault {
        Corrupt MissingBlock { position: u64 } => "the journal lacks its block {position}";
        Corrupt NoSuperblock => "the journal has no valid superblock";
        Unsupported NoJournal { format: &'static str } => "this {format} has no journal on the disk";
        Unsupported UnknownFeatures => "the journal has unknown features";
        Corrupt Checksum [Advice::IgnoreChecksums]
            => "the journal's superblock fails its checksum";
        Corrupt TooShort => "the journal is shorter than it claims";
        Corrupt Impossible { field: &'static str, value: u64 }
            => "the journal's {field} cannot be {value}";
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
    fn block_at(&self, position: u64) -> Result<BlockNo> {
        let shift = self.shifts.get(&position).ok_or(Fault::MissingBlock { position })?;
        Ok(BlockNo(position.wrapping_add(*shift)))
    }

    fn read(&self, position: u64) -> Result<Block> {
        self.volume.block(self.block_at(position)?, Role::Journal)
    }

    /// How many blocks it has before its first gap.
    fn length(&self) -> u64 {
        self.shifts.gaps(&(0..u64::MAX)).next().map_or(0, |gap| gap.start)
    }

    fn has(&self, feature: u64) -> bool {
        self.features & feature != 0
    }

    fn is_empty(&self) -> bool {
        start::HEAD.get(&self.start) == 0
    }

    /// The error with which a kernel gave the journal up, if one did.
    fn recorded_error(&self) -> Option<i32> {
        Some(start::ERROR.get_u32(&self.start) as i32).filter(|number| *number != 0)
    }

    /// Fails on a value that we could read past, but for which Linux or e2fsck rejects the journal.
    fn check_fields(&self) -> Result<()> {
        let insist = |field: Field, is_possible: &dyn Fn(u64) -> bool| {
            let value = field.get(&self.start);
            ensure!(is_possible(value), Fault::Impossible { field: field.name, value });
            Ok::<_, Fault>(())
        };

        let length = start::LENGTH.get(&self.start);
        insist(start::LENGTH, &|length| length >= FEWEST_BLOCKS)?;
        ensure!(self.length() >= length, Fault::MissingBlock { position: self.length() });
        insist(start::FIRST, &|first| first > 0 && first + FEWEST_BLOCKS <= length + 1)?;
        insist(start::HEAD, &|head| head == 0 || self.ring().contains(&head))?;
        if header::TYPE.get(&self.start) == SUPERBLOCK_1 {
            return Ok(());
        }

        let is_summed = self.seed.is_some();
        insist(start::FEATURES, &|_| !(self.has(CHECKSUM_2) && self.has(CHECKSUM_3)))?;
        insist(start::OPTIONS, &|options| !is_summed || options & CHECKSUM_1 == 0)?;
        insist(start::WRITER_FEATURES, &|features| features == 0)?;
        insist(start::USERS, &|users| users <= 1)?;
        insist(start::CHECKSUM_TYPE, &|kind| !is_summed || kind == CRC_32C)?;
        insist(start::FAST_BLOCKS, &|blocks| blocks < length)?;
        Ok(())
    }

    /// Marks the journal as holding nothing. Its old blocks stay, so the next transaction must have
    /// a `sequence` that none of them has.
    fn mark_empty(&self, sequence: u32) -> Result<()> {
        self.volume.modify(self.block_at(0)?, Role::Journal, |bytes| {
            start::HEAD.set(bytes, 0);
            start::SEQUENCE.set(bytes, sequence.into());
            // Linux sets `FAST_COMMIT` only while mounted, so that older kernels can take the disk.
            if self.has(FAST_COMMIT) {
                start::FEATURES.set(bytes, self.features & !FAST_COMMIT);
            }
            if self.seed.is_some() {
                start::CHECKSUM.set(bytes, superblock_sum(bytes));
            }
        })
    }
}

fn superblock_sum(block: &[u8]) -> u64 {
    Crc::START.skipping(&block[..1024], &[start::CHECKSUM]).value()
}

/// The journal and the list of orphans: all that recovers from a crash.
pub struct Journaling<'a> {
    pub(in crate::fs::ext) fs: &'a Ext,
}

impl<'a> Journaling<'a> {
    /// `None` if there is no journal, or it is on another device.
    fn open_journal(&self) -> Result<Option<Journal<'a>>> {
        let number = InodeNo(superblock::JOURNAL_INODE.get(&self.fs.geometry.superblock));
        if number.0 == 0 {
            return Ok(None);
        }

        self.open_journal_in(&self.fs.fetch_inode(number)?).map(Some)
    }

    /// The same, for what cannot be done without one.
    fn needed_journal(&self) -> Result<Journal<'a>> {
        Ok(self.open_journal()?.ok_or(Fault::NoJournal { format: self.fs.name() })?)
    }

    /// Finds the blocks of a journal, without reading any.
    fn map_journal(&self, file: &Inode) -> Result<Journal<'a>> {
        let mut shifts = RangeMap::new();
        self.fs.walk(file, WHOLE_FILE, &mut |step| {
            if step.is_data() {
                shifts.insert(step.span().range(), step.block.0.wrapping_sub(step.first.0));
            }
            step.check_sound(file.number)
        })?;
        Ok(Journal {
            volume: &self.fs.volume,
            shifts,
            start: Block::default(),
            features: 0,
            seed: None,
        })
    }

    fn open_journal_in(&self, file: &Inode) -> Result<Journal<'a>> {
        let mut journal = self.map_journal(file)?;
        let first = journal.read(0)?;
        let is_superblock = header::SIGNATURE.get(&first) == MAGIC
            && matches!(header::TYPE.get(&first), SUPERBLOCK_1 | SUPERBLOCK_2)
            && start::BLOCK_SIZE.get(&first) == self.fs.geometry.block_size;
        ensure!(is_superblock, Fault::NoSuperblock);
        if header::TYPE.get(&first) == SUPERBLOCK_2 {
            journal.features = start::FEATURES.get(&first);
        }
        ensure!(!journal.has(!KNOWN_FEATURES), Fault::UnknownFeatures);

        if journal.has(CHECKSUM_2 | CHECKSUM_3) {
            if superblock_sum(&first) != start::CHECKSUM.get(&first) {
                self.fs.volume.bad_checksum(Fault::Checksum)?;
            }
            journal.seed = Some(Crc::START.with(start::UUID.bytes(&first)));
        }
        let last = start::LENGTH.get(&first).wrapping_sub(1);
        ensure!(journal.shifts.contains_key(&last), Fault::TooShort);

        journal.start = first;
        Ok(journal)
    }
}
