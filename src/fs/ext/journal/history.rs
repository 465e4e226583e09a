//! The journal as a history of the disk. Its transactions stay in the ring after they have been
//! written to their places, until newer ones come round and overwrite them.

use std::cell::Cell;
use std::collections::BTreeMap;

use super::records::*;
use super::scan::{Logged, Transaction};
use super::{Journal, Journaling};
use crate::base::{BlockNo, ByteOffset, Result, Run};

/// Unmounting and mounting again skips so many transaction numbers.
const SKIPPED_BY_MOUNT: u32 = 2;

/// When something happened, counted in transactions.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
pub struct Moment(u32);

impl Moment {
    /// After the last transaction: the disk as it is.
    pub const NOW: Moment = Moment(1 << 31);
}

/// A block as one transaction left it.
pub struct OldBlock {
    pub moment: Moment,
    logged: Logged,
}

/// A transaction, and the positions that it takes.
struct Placed {
    moment: Moment,
    start: u64,
    /// The position after its commit block.
    end: u64,
    transaction: Transaction,
}

#[derive(Default)]
pub struct History<'a> {
    journal: Option<Journal<'a>>,
    /// The journal's copies of each block of the disk, oldest first.
    pub copies: BTreeMap<BlockNo, Vec<OldBlock>>,
    /// When each block stopped being metadata.
    revoked: BTreeMap<BlockNo, Vec<Moment>>,
    /// The transactions just before which part of the history has been overwritten, in order.
    breaks: Vec<Moment>,
}

impl History<'_> {
    /// Whether the journal has all that happened after one moment, up to and with another.
    pub fn is_complete(&self, after: Moment, until: Moment) -> bool {
        let next = self.breaks.get(self.breaks.partition_point(|moment| *moment <= after));
        next.is_none_or(|moment| *moment > until)
    }

    /// The copy that shows a block as it was at `moment`.
    pub fn copy_at(&self, block: BlockNo, moment: Moment) -> Option<&OldBlock> {
        let copies = self.copies.get(&block)?;
        let copy = copies[..copies.partition_point(|copy| copy.moment <= moment)].last()?;
        let mut revoked = self.revoked.get(&block).into_iter().flatten();
        if revoked.any(|when| (copy.moment..=moment).contains(when)) { None } else { Some(copy) }
    }

    /// A copy's bytes, unless they fail their checksum.
    pub fn read(&self, copy: &OldBlock) -> Result<Option<Vec<u8>>> {
        self.journal.as_ref().map_or(Ok(None), |journal| journal.contents(&copy.logged))
    }

    /// Where in the volume a copy is.
    pub fn place_of(&self, copy: &OldBlock) -> Option<ByteOffset> {
        let journal = self.journal.as_ref()?;
        Some(journal.block_at(copy.logged.position).ok()?.start(journal.volume.block_size()))
    }
}

impl OldBlock {
    /// Whether its first bytes are stored as zeros.
    pub fn is_escaped(&self) -> bool {
        self.logged.is_escaped
    }
}

impl Journal<'_> {
    /// Goes once round the ring, and finds all that was committed before transaction `next`.
    fn every_transaction(&self, next: u32) -> Result<Vec<Placed>> {
        let ring = self.ring();
        let mut found: Vec<Placed> = Vec::new();
        let mut start = ring.start;
        while start < ring.end {
            let Some(sequence) = self.sequence_at(start)? else {
                start += 1;
                continue;
            };

            // A transaction that wraps round the ring must end before the first one found.
            let wrapped_end = found.first().map_or(start, |first| first.start);
            let length = Cell::new(0);
            let positions = (start..ring.end).chain(ring.start..wrapped_end);
            let mut positions = positions.inspect(|_| length.set(length.get() + 1));
            let transaction = self.read_transaction(sequence, &mut positions)?;

            // Without a commit block, the block that was read last may start another.
            let end = start + length.get() - u64::from(transaction.is_none());
            let age = next.wrapping_sub(sequence);
            if let Some(transaction) = transaction
                && !transaction.is_damaged
                && (1..Moment::NOW.0).contains(&age)
            {
                let moment = Moment(Moment::NOW.0 - age);
                let end = if end < ring.end { end } else { end - ring.end + ring.start };
                found.push(Placed { moment, start, end, transaction });
            }
            start = end.max(start + 1);
        }
        found.sort_by_key(|placed| placed.moment);
        Ok(found)
    }

    /// Where the newest transaction before `next` starts, whether or not it was committed.
    pub(super) fn newest_start(&self, next: u32) -> Result<Option<u64>> {
        let last = self.every_transaction(next)?.pop();
        let mut candidates = vec![self.ring().start];
        candidates.extend(last.iter().flat_map(|last| [last.end, last.start]));

        // An unfinished one follows the last that was committed, or starts the ring afresh.
        let mut newest = None;
        for position in candidates.into_iter().rev() {
            if let Some(age) = self.sequence_at(position)?.map(|found| next.wrapping_sub(found))
                && (1..newest.map_or(Moment::NOW.0, |(age, _)| age)).contains(&age)
            {
                newest = Some((age, position));
            }
        }
        Ok(newest.map(|(_, position)| position))
    }

    /// The transaction that the block at this position is a header of.
    fn sequence_at(&self, position: u64) -> Result<Option<u32>> {
        if self.volume.is_blank(Run::from(self.block_at(position)?)) {
            return Ok(None);
        }
        let block = self.read(position)?;
        Ok((header::SIGNATURE.get(&block) == MAGIC).then(|| header::SEQUENCE.get_u32(&block)))
    }

    /// Whether nothing can have come between two transactions. Linux goes on where it left off, or
    /// after a mount perhaps from the start of the ring.
    fn follows(&self, earlier: &Placed, later: &Placed) -> bool {
        let step = later.moment.0 - earlier.moment.0;
        later.start == earlier.end
            || later.start == self.ring().start && step <= SKIPPED_BY_MOUNT + 1
    }
}

impl<'a> Journaling<'a> {
    /// Reads the old transactions. The history is empty if the disk holds no journal.
    pub(in crate::fs::ext) fn history(&self) -> Result<History<'a>> {
        let Some(journal) = self.open_journal()? else { return Ok(History::default()) };
        let next = match &self.fs.replay {
            Some(Ok(replay)) => replay.fresh_sequence,
            _ => start::SEQUENCE.get_u32(&journal.start),
        };

        let all = journal.every_transaction(next)?;
        let mut history = History::default();
        for pair in all.windows(2).filter(|pair| !journal.follows(&pair[0], &pair[1])) {
            history.breaks.push(pair[1].moment);
        }

        for Placed { moment, transaction, .. } in all {
            for (block, logged) in transaction.copies {
                history.copies.entry(block).or_default().push(OldBlock { moment, logged });
            }
            for block in transaction.revoked {
                history.revoked.entry(block).or_default().push(moment);
            }
        }
        history.journal = Some(journal);
        Ok(history)
    }
}
