//! Replaying the journal of ext3 and ext4 (jbd2, which is big-endian), in memory only.
//!
//! The journal is a ring of transactions. Each is descriptor blocks that say where the blocks after
//! them belong, revoke blocks that cancel earlier copies, and a commit block that makes it count.

use std::collections::BTreeMap;

use rangemap::RangeMap;

use super::checksum::Crc;
use super::features::{HAS_JOURNAL, NEEDS_RECOVERY};
use super::{Ext, superblock};
use crate::base::record::{Encoding, Field};
use crate::base::{BlockNo, InodeNo, Result, is_zero, text};
use crate::fs::{Read, StepKind, WHOLE_FILE, content};
use crate::volume::{Block, Role};

const MAGIC: u64 = 0xc03b_3998;
const DESCRIPTOR: u64 = 1;
const COMMIT: u64 = 2;
const SUPERBLOCK_1: u64 = 3;
const SUPERBLOCK_2: u64 = 4;
const REVOKE: u64 = 5;

/// The first kind of checksum: one CRC-32 in the commit block, of the whole transaction.
const CHECKSUM_1: u64 = 0x1;
static TRANSACTION_CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_MPEG_2);

const WIDE: u64 = 0x2;
const CHECKSUM_2: u64 = 0x8;
const CHECKSUM_3: u64 = 0x10;
const FAST_COMMIT: u64 = 0x20;
const KNOWN_FEATURES: u64 = 0x3f;
const DEFAULT_FAST_BLOCKS: u64 = 256;

/// The block began with the magic number, which was zeroed so as not to look like a header.
const ESCAPED: u64 = 1;
const SAME_UUID: u64 = 2;
const LAST_TAG: u64 = 8;

record! {
    mod header {
        SIGNATURE @ 0 "h_magic" Be(4) => "marks a journal block";
        TYPE @ 4 "h_blocktype" Be(4) => "which kind";
        SEQUENCE @ 8 "h_sequence" Be(4) => "its transaction";
        REVOKED_BYTES @ 12 "r_count" Be(4) => "in a revoke block, bytes used";
        COMMIT_SUM @ 16 "h_chksum" Be(4) => "in a commit block, its checksum";
    }
}
record! {
    mod start {
        BLOCK_SIZE @ 12 "s_blocksize" Be(4) => "bytes in a block";
        LENGTH @ 16 "s_maxlen" Be(4) => "blocks in the journal";
        FIRST @ 20 "s_first" Be(4) => "where the ring starts";
        SEQUENCE @ 24 "s_sequence" Be(4) => "the first transaction to replay";
        HEAD @ 28 "s_start" Be(4) => "its block; 0 if there is none";
        OPTIONS @ 36 "s_feature_compat" Be(4) => "may be ignored";
        FEATURES @ 40 "s_feature_incompat" Be(4) => "a reader must know these";
        UUID @ 48 "s_uuid" Uuid => "seeds the checksums";
        FAST_BLOCKS @ 84 "s_num_fc_blks" Be(4) => "blocks kept for fast commits";
        CHECKSUM @ 252 "s_checksum" Be(4) => "of its first 1024 bytes";
    }
}
record! {
    mod tag {
        TARGET @ 0 "t_blocknr" Be(4) => "where the block belongs";
        SHORT_SUM @ 4 "t_checksum" Be(2) => "version 2 checksum";
        FLAGS @ 6 "t_flags" Be(2) => "escaped, same UUID, last";
        TARGET_HIGH @ 8 "t_blocknr_high" Be(4) => "high 32 bits";
        SUM @ 12 "t_checksum" Be(4) => "version 3 checksum";
    }
}

/// A block's new contents, somewhere in the journal.
struct Logged {
    position: u64,
    sequence: u32,
    escaped: bool,
    sum: u64,
}

struct Journal<'a> {
    fs: &'a Ext,
    /// For each stretch of the journal, what to add to a position to get its block.
    blocks: RangeMap<u64, u64>,
    features: u64,
    seed: Option<Crc>,
}

impl Journal<'_> {
    fn read(&self, position: u64) -> Result<Block> {
        let shift = self
            .blocks
            .get(&position)
            .ok_or_else(|| error!(Corrupt, "the journal lacks its block {position}"))?;
        self.fs.volume.block(BlockNo(position.wrapping_add(*shift)), Role::Journal)
    }

    /// A descriptor or revoke block without its checksum, if that is right.
    fn body<'b>(&self, block: &'b [u8]) -> Option<&'b [u8]> {
        let Some(seed) = self.seed else { return Some(block) };
        let sum = Field { offset: block.len() - 4, ..tag::SUM };
        (seed.skipping(block, &[sum]).value() == sum.get(block)).then(|| &block[..sum.offset])
    }

    fn tags<'b>(&self, body: &'b [u8]) -> Vec<&'b [u8]> {
        let size = match self.features & CHECKSUM_3 {
            0 => {
                8 + if self.features & WIDE != 0 { 4 } else { 0 }
                    + if self.features & CHECKSUM_2 != 0 { 2 } else { 0 }
            }
            _ => 16,
        };
        let (mut at, mut tags) = (header::SEQUENCE.end(), Vec::new());
        while let Some(bytes) = body.get(at..at + size) {
            tags.push(bytes);
            if tag::FLAGS.get(bytes) & LAST_TAG != 0 {
                break;
            }
            at += size + if tag::FLAGS.get(bytes) & SAME_UUID == 0 { 16 } else { 0 };
        }
        tags
    }

    fn revoked(&self, body: &[u8]) -> Option<Vec<BlockNo>> {
        let width = if self.features & WIDE != 0 { 8 } else { 4 };
        let number = Field { encoding: Encoding::Be(width), ..tag::TARGET };
        let numbers =
            body.get(header::REVOKED_BYTES.end()..header::REVOKED_BYTES.get(body) as usize)?;
        Some(numbers.chunks_exact(width).map(|bytes| BlockNo(number.get(bytes))).collect())
    }

    /// The copies that committed transactions hold of each block, and how many transactions.
    fn scan(&self, first: &[u8]) -> Result<(BTreeMap<BlockNo, Vec<Logged>>, u64)> {
        let fast = match start::FAST_BLOCKS.get(first) {
            _ if self.features & FAST_COMMIT == 0 => 0,
            0 => DEFAULT_FAST_BLOCKS,
            given => given,
        };
        let ring = start::FIRST.get(first)..start::LENGTH.get(first).saturating_sub(fast);
        let (head, mut sequence) = (start::HEAD.get(first), start::SEQUENCE.get(first) as u32);
        ensure!(ring.contains(&head), Corrupt, "the journal starts outside itself");
        // Once round at most, whatever the blocks say.
        let mut positions = (head..ring.end).chain(ring.start..head);
        let (mut committed, mut transactions) = (BTreeMap::<_, Vec<_>>::new(), 0);
        let (mut logged, mut revoked) = (Vec::new(), Vec::new());
        let summed = start::OPTIONS.get(first) & CHECKSUM_1 != 0 && self.seed.is_none();
        let mut digest = TRANSACTION_CRC.digest();
        while let Some(position) = positions.next() {
            let block = self.read(position)?;
            if header::SIGNATURE.get(&block) != MAGIC
                || header::SEQUENCE.get(&block) != u64::from(sequence)
            {
                break;
            }
            let sealed = |seed: Crc| {
                seed.skipping(&block, &[header::COMMIT_SUM]).value()
                    == header::COMMIT_SUM.get(&block)
            };
            match header::TYPE.get(&block) {
                DESCRIPTOR if let Some(body) = self.body(&block) => {
                    digest.update(&block);
                    for (bytes, position) in self.tags(body).into_iter().zip(&mut positions) {
                        if summed {
                            digest.update(&self.read(position)?);
                        }
                        let high =
                            if self.features & WIDE != 0 { tag::TARGET_HIGH.get(bytes) } else { 0 };
                        let sum =
                            if self.features & CHECKSUM_3 != 0 { tag::SUM } else { tag::SHORT_SUM }
                                .get(bytes);
                        let copy = Logged {
                            position,
                            sequence,
                            escaped: tag::FLAGS.get(bytes) & ESCAPED != 0,
                            sum,
                        };
                        logged.push((BlockNo(high << 32 | tag::TARGET.get(bytes)), copy));
                    }
                }
                REVOKE
                    if let Some(blocks) = self.body(&block).and_then(|body| self.revoked(body)) =>
                {
                    revoked.extend(blocks)
                }
                COMMIT if self.seed.is_none_or(sealed) => {
                    let computed = u64::from(
                        std::mem::replace(&mut digest, TRANSACTION_CRC.digest()).finalize(),
                    );
                    if summed && ![0, computed].contains(&header::COMMIT_SUM.get(&block)) {
                        break;
                    }
                    logged
                        .drain(..)
                        .for_each(|(target, copy)| committed.entry(target).or_default().push(copy));
                    revoked.drain(..).for_each(|target| drop(committed.remove(&target)));
                    (sequence, transactions) = (sequence.wrapping_add(1), transactions + 1);
                }
                _ => break,
            }
        }
        Ok((committed, transactions))
    }

    /// A copy's bytes, unless they fail their checksum.
    fn contents(&self, copy: &Logged) -> Result<Option<Vec<u8>>> {
        let mut bytes = self.read(copy.position)?.to_vec();
        let mask = if self.features & CHECKSUM_3 != 0 { u64::MAX } else { 0xffff };
        let intact = self.seed.is_none_or(|seed| {
            seed.with(&copy.sequence.to_be_bytes()).with(&bytes).value() & mask == copy.sum
        });
        if copy.escaped {
            header::SIGNATURE.set(&mut bytes, MAGIC);
        }
        Ok(intact.then_some(bytes))
    }
}

impl Ext {
    /// The journal and its first block, unless it is on another device.
    fn open_journal(&self) -> Result<Option<(Journal<'_>, Block)>> {
        let number = InodeNo(superblock::JOURNAL_INODE.get(&self.geometry.superblock) as u32);
        if number.0 == 0 {
            return Ok(None);
        }
        let mut journal = Journal { fs: self, blocks: RangeMap::new(), features: 0, seed: None };
        self.walk(&self.inode(number)?, WHOLE_FILE, &mut |step| {
            if step.kind == StepKind::Data {
                journal.blocks.insert(step.span().range(), step.block.0.wrapping_sub(step.first));
            }
            content::refuse_broken(number, &step)
        })?;
        let first = journal.read(0)?;
        let sane = header::SIGNATURE.get(&first) == MAGIC
            && matches!(header::TYPE.get(&first), SUPERBLOCK_1 | SUPERBLOCK_2)
            && start::BLOCK_SIZE.get(&first) == self.geometry.block_size;
        ensure!(sane, Corrupt, "the journal has no valid superblock");
        if header::TYPE.get(&first) == SUPERBLOCK_2 {
            journal.features = start::FEATURES.get(&first);
        }
        ensure!(
            journal.features & !KNOWN_FEATURES == 0,
            Unsupported,
            "the journal has unknown features"
        );
        journal.seed = (journal.features & (CHECKSUM_2 | CHECKSUM_3) != 0)
            .then(|| Crc::START.with(start::UUID.bytes(&first)));
        let sealed = journal.seed.is_none()
            || Crc::START.skipping(&first[..1024], &[start::CHECKSUM]).value()
                == start::CHECKSUM.get(&first);
        ensure!(sealed, Corrupt, "the journal's superblock fails its checksum");
        ensure!(
            journal.blocks.contains_key(&start::LENGTH.get(&first).wrapping_sub(1)),
            Corrupt,
            "the journal is shorter than it claims"
        );
        Ok(Some((journal, first)))
    }

    pub(super) fn journal_has_work(&self) -> Result<bool> {
        Ok(self.open_journal()?.is_some_and(|(_, first)| start::HEAD.get(&first) != 0))
    }

    /// Fails unless the superblock and the journal agree about it.
    pub(super) fn verify_journal(&self) -> Result<()> {
        let (bytes, features) = (&self.geometry.superblock, self.geometry.features);
        let named = superblock::JOURNAL_INODE.get(bytes) != 0
            || !is_zero(superblock::JOURNAL_UUID.bytes(bytes));
        ensure!(
            named == features.has(HAS_JOURNAL),
            Corrupt,
            "the has_journal feature and the superblock's journal do not agree"
        );
        let owned_up = !self.journal_has_work()? || features.has(NEEDS_RECOVERY);
        ensure!(owned_up, Corrupt, "the journal holds transactions, but needs_recovery is not set");
        Ok(())
    }

    /// Lays the newest good copy of each journalled block over the volume, and says how it went.
    pub(super) fn replay_journal(&self) -> Result<String> {
        let Some((journal, first)) = self.open_journal()? else {
            bail!(Unsupported, "it is on another device")
        };
        if start::HEAD.get(&first) == 0 {
            return Ok("it holds no transactions".into());
        }
        let (committed, transactions) = journal.scan(&first)?;
        let mut bad = 0;
        for (target, copies) in committed {
            for copy in copies.iter().rev() {
                match journal.contents(copy)?.filter(|_| target.0 < self.geometry.blocks) {
                    Some(bytes) => {
                        self.volume.overlay(target, &bytes)?;
                        break;
                    }
                    None => bad += 1,
                }
            }
        }
        let mut outcome =
            format!("replayed {} in memory", text::counted(transactions, "transaction"));
        if bad > 0 {
            outcome += &format!(", without {}", text::counted(bad, "damaged block"));
        }
        if journal.features & FAST_COMMIT != 0 {
            outcome += ", without any fast commits after them";
        }
        Ok(outcome)
    }
}
