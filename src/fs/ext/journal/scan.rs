//! Finding the committed transactions. The journal is a ring, and each transaction in it is:
//!
//! ```text
//! | descriptor | copy | copy | … | descriptor | copy | … | revoke | commit |
//! ```
//! A descriptor has a *tag* for each copy after it, which says where that block belongs. A revoke
//! block cancels earlier copies. Only the commit block makes the transaction count.

use std::collections::BTreeMap;
use std::ops::Range;

use super::Journal;
use super::records::*;
use crate::base::crc::start_big_endian_crc32;
use crate::base::record::{Encoding, Field};
use crate::base::{BlockNo, Result};

errors! {
    enum Fault {
        Corrupt StartsOutside => "the journal starts outside itself";
    }
}

/// A block's new contents, somewhere in the journal.
pub struct Logged {
    pub(super) position: u64,
    sequence: u32,
    pub(super) is_escaped: bool,
    checksum: u64,
}

/// What the committed transactions hold.
#[derive(Default)]
pub struct Committed {
    /// The logged copies of each block of the disk, oldest first.
    pub copies: BTreeMap<BlockNo, Vec<Logged>>,
    pub transactions: u64,
    /// The number of the first transaction that is not among these.
    pub next_sequence: u32,
    /// Whether transaction `next_sequence` was committed too, but is damaged.
    pub ends_in_damage: bool,
}

/// One transaction that has its commit block.
#[derive(Default)]
pub(super) struct Transaction {
    pub copies: Vec<(BlockNo, Logged)>,
    pub revoked: Vec<BlockNo>,
    time: u64,
    pub is_damaged: bool,
}

impl Journal<'_> {
    /// The positions that transactions use. Fast commits have the rest.
    pub(super) fn ring(&self) -> Range<u64> {
        let fast_blocks = match start::FAST_BLOCKS.get(&self.start) {
            _ if !self.has(FAST_COMMIT) => 0,
            0 => DEFAULT_FAST_BLOCKS,
            given => given,
        };
        start::FIRST.get(&self.start)..start::LENGTH.get(&self.start).saturating_sub(fast_blocks)
    }

    pub(super) fn scan(&self) -> Result<Committed> {
        let ring = self.ring();
        let head = start::HEAD.get(&self.start);
        ensure!(ring.contains(&head), Fault::StartsOutside);

        // Once round at most, whatever the blocks say.
        let mut positions = (head..ring.end).chain(ring.start..head);
        let mut sequence = start::SEQUENCE.get_u32(&self.start);
        let mut committed = Committed::default();
        let mut time = 0;
        while let Some(transaction) = self.read_transaction(sequence, &mut positions)? {
            if transaction.is_damaged {
                // A bad transaction is not damage if it is older than the one before (a leftover),
                // or is a final asynchronous commit that never finished.
                let is_unfinished = self.has(ASYNC_COMMIT)
                    && self.read_transaction(sequence.wrapping_add(1), &mut positions)?.is_none();
                committed.ends_in_damage = transaction.time >= time && !is_unfinished;
                break;
            }
            time = transaction.time;

            for (target, copy) in transaction.copies {
                committed.copies.entry(target).or_default().push(copy);
            }
            for target in transaction.revoked {
                committed.copies.remove(&target);
            }
            committed.transactions += 1;
            sequence = sequence.wrapping_add(1);
        }
        committed.next_sequence = sequence;
        Ok(committed)
    }

    /// Reads one transaction. `None` if the blocks at these positions stop short of a commit block.
    pub(super) fn read_transaction(
        &self,
        sequence: u32,
        positions: &mut dyn Iterator<Item = u64>,
    ) -> Result<Option<Transaction>> {
        let mut transaction = Transaction::default();
        let has_old_sum = start::OPTIONS.get(&self.start) & CHECKSUM_1 != 0 && self.seed.is_none();
        let mut old_sum = start_big_endian_crc32();

        while let Some(position) = positions.next() {
            let block = self.read(position)?;
            if header::SIGNATURE.get(&block) != MAGIC
                || header::SEQUENCE.get_u32(&block) != sequence
            {
                break;
            }

            match header::TYPE.get(&block) {
                DESCRIPTOR => {
                    let (body, is_intact) = self.body_of(&block);
                    transaction.is_damaged |= !is_intact;
                    old_sum.update(&block);
                    for (tag, position) in tags_in(body, self.features)
                        .into_iter()
                        .map(|place| &body[place])
                        .zip(&mut *positions)
                    {
                        if has_old_sum {
                            old_sum.update(&self.read(position)?);
                        }
                        transaction.copies.push(self.parse_tag(tag, position, sequence));
                    }
                }
                REVOKE => {
                    let (body, is_intact) = self.body_of(&block);
                    match self.revoked_in(body) {
                        Some(revoked) if is_intact => transaction.revoked.extend(revoked),
                        _ => transaction.is_damaged = true,
                    }
                }
                COMMIT => {
                    let stored = header::COMMIT_SUM.get(&block);
                    let is_intact = match self.seed {
                        Some(seed) => {
                            seed.skipping(&block, &[header::COMMIT_SUM]).value() == stored
                        }
                        None => !has_old_sum || stored == 0 || stored == old_sum.finalize(),
                    };
                    transaction.is_damaged |= !is_intact;
                    transaction.time = header::COMMIT_TIME.get(&block);
                    return Ok(Some(transaction));
                }
                _ => break,
            }
        }
        Ok(None)
    }

    /// A descriptor or revoke block without the checksum at its end, and whether that is right.
    pub(super) fn body_of<'b>(&self, block: &'b [u8]) -> (&'b [u8], bool) {
        let Some(seed) = self.seed else { return (block, true) };
        let sum = Field { offset: block.len() - 4, ..tag::SUM };
        (&block[..sum.offset], seed.skipping(block, &[sum]).value() == sum.get(block))
    }

    pub(super) fn parse_tag(&self, tag: &[u8], position: u64, sequence: u32) -> (BlockNo, Logged) {
        let high = if self.has(WIDE) { tag::TARGET_HIGH.get(tag) } else { 0 };
        let checksum =
            if self.has(CHECKSUM_3) { tag::SUM.get(tag) } else { tag::SHORT_SUM.get(tag) };
        let is_escaped = tag::FLAGS.get(tag) & ESCAPED != 0;
        (
            BlockNo(high << 32 | tag::TARGET.get(tag)),
            Logged { position, sequence, is_escaped, checksum },
        )
    }

    fn revoked_in(&self, body: &[u8]) -> Option<Vec<BlockNo>> {
        let width = if self.has(WIDE) { 8 } else { 4 };
        let number = Field { encoding: Encoding::Be(width), ..tag::TARGET };
        let list =
            body.get(header::REVOKED_BYTES.end()..header::REVOKED_BYTES.get(body) as usize)?;
        Some(list.chunks_exact(width).map(|bytes| BlockNo(number.get(bytes))).collect())
    }

    /// A copy's bytes, unless they fail their checksum.
    pub(super) fn contents(&self, copy: &Logged) -> Result<Option<Vec<u8>>> {
        let mut bytes = self.read(copy.position)?.to_vec();
        if let Some(seed) = self.seed {
            let mask = if self.has(CHECKSUM_3) { u64::MAX } else { 0xffff };
            if seed.with(&copy.sequence.to_be_bytes()).with(&bytes).value() & mask != copy.checksum
            {
                return Ok(None);
            }
        }
        if copy.is_escaped {
            header::SIGNATURE.set(&mut bytes, MAGIC);
        }
        Ok(Some(bytes))
    }
}
