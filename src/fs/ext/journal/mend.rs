//! Mending the journal. What it has committed is replayed as far as it can be read. After that it
//! holds nothing that matters, so a damaged one is simply made again.

use super::records::*;
use super::{Journal, Replay, superblock_sum};
use crate::base::{Error, InodeNo, Result, Role, if_sound, is_zero};
use crate::fs::ext::mkfs::journal_size_for;
use crate::fs::ext::records::features::{HAS_JOURNAL, NEEDS_RECOVERY};
use crate::fs::ext::records::inode::{self, JOURNAL};
use crate::fs::ext::records::{extent, superblock};
use crate::fs::ext::repair::Mender;
use crate::fs::ext::{Ext, Upkeep};
use crate::fs::{FileSystem, FileType, Fix, Inode};

errors! {
    enum Fault {
        Unsupported External => "its journal needs recovery, and is on another device";
    }
}

messages! {
    enum Done {
        Replayed { work: String } => "replayed {work}, and emptied the journal";
        PartlyReplayed { work: String, cause: Error }
            => "replayed {work} and gave up the rest ({cause}), so the latest changes are lost";
        GaveUp { cause: Error }
            => "gave up what the journal holds ({cause}), so the latest changes are lost";
        Announced => "set needs_recovery, so that they are replayed";
        Named => "made the superblock name the journal again, since that is sound";
        MapRestored => "restored the journal's inode from the copy of its map in the superblock";
        Sealed => "gave the journal's inode a new checksum, since its map is sound";
        NewSuperblock => "wrote the journal's superblock anew, from the size of the journal";
        Remade => "made a new, empty journal, since the old one cannot be found";
        Dropped => "left the disk without a journal, since there is none and no room or call for one";
        ErrorCleared => "cleared the error, since the disk has now been checked";
    }
}

impl Mender {
    /// A mender for the file system as its superblock is now.
    pub(in crate::fs::ext) fn afresh(&self) -> Result<Mender> {
        let fs = Ext::new(self.fs.volume.clone(), self.fs.current_geometry()?);
        Ok(Mender::new(Ext { upkeep: Upkeep::LeftToCaller, ..fs }))
    }

    fn has_external_journal(&self) -> bool {
        let bytes = &self.fs.geometry.superblock;
        superblock::JOURNAL_INODE.get(bytes) == 0 && !is_zero(superblock::JOURNAL_UUID.bytes(bytes))
    }

    /// Writes what can be replayed as part of the repair, and ends the need for recovery.
    pub(in crate::fs::ext) fn replay_for_repair(&self) -> Result<Fix> {
        ensure!(
            !self.has_external_journal() || !self.fs.geometry.has(HAS_JOURNAL),
            Fault::External
        );
        if self.fs.geometry.has(HAS_JOURNAL) && self.verify_journal_structure().is_err() {
            self.salvage_journal()?;
        }
        let outcome = match self.afresh()?.fs.journaling().replay_journal() {
            Err(error) if error.stops_command() => return Err(error),
            outcome => outcome,
        };

        let afresh = self.afresh()?;
        if let Some(Some(journal)) = if_sound(afresh.fs.journaling().open_journal())? {
            let sequence = match &outcome {
                Ok(replay) if replay.shortfall.is_none() => replay.fresh_sequence,
                _ => journal.unused_sequence()?,
            };
            journal.mark_empty(sequence)?;
        }
        afresh.drop_feature(NEEDS_RECOVERY)?;

        let work = |replay: &Replay| replay.work().unwrap_or("nothing".into());
        Ok(Fix::new(match outcome {
            Err(cause) => Done::GaveUp { cause },
            Ok(replay) => match replay.shortfall.clone() {
                Some(cause) => Done::PartlyReplayed { work: work(&replay), cause },
                None => Done::Replayed { work: work(&replay) },
            },
        }))
    }

    fn verify_journal_structure(&self) -> Result<()> {
        self.fs.journaling().open_journal()?.map_or(Ok(()), |journal| journal.check_fields())
    }

    /// Makes one fix to the journal, and leaves the next check to say whether that was enough.
    pub(in crate::fs::ext) fn mend_journal(&self) -> Result<Option<Fix>> {
        let afresh = self.afresh()?;
        let geometry = &afresh.fs.geometry;
        if geometry.has(HAS_JOURNAL)
            && let Some(Some(journal)) = if_sound(afresh.fs.journaling().open_journal())?
            && journal.check_fields().is_ok()
        {
            if journal.is_empty() {
                return Ok(None);
            }
            afresh.fs.require_feature(NEEDS_RECOVERY)?;
            return Ok(Some(Fix::new(Done::Announced)));
        }

        let done = match afresh.salvage_journal()? {
            Some(done) => done,
            None => afresh.replace_journal()?,
        };
        self.forget();
        Ok(Some(Fix::new(done)))
    }

    /// Makes the old journal usable, with whatever it holds, if its blocks can be found.
    fn salvage_journal(&self) -> Result<Option<Done>> {
        let geometry = &self.fs.geometry;
        let named = InodeNo(superblock::JOURNAL_INODE.get(&geometry.superblock));
        let mut found = None;
        for number in [named, JOURNAL] {
            let record = self.fs.with_record(number, |record, _| Ok(record.to_vec()));
            let Some(record) = if_sound(record)? else { continue };
            let is_intact = geometry.checksums.inode_is_intact(number, &record);
            let mut versions = vec![(record, (!is_intact).then_some(Done::Sealed))];
            if number == JOURNAL {
                versions.push((self.journal_record_from_backup(), Some(Done::MapRestored)));
            }
            for (record, done) in versions {
                let file = self.fs.decode_inode(number, &record);
                if found.is_none()
                    && let Some(journal) = self.credible_journal(&file)?
                {
                    found = Some((number, record, journal, done));
                }
            }
        }
        let Some((number, record, journal, mut done)) = found else { return Ok(None) };

        if done.is_some() {
            self.fs.edit_inode(number, |new| {
                new.copy_from_slice(&record);
                if inode::SECTORS.get(new) == 0 {
                    self.fs.add_blocks_held(new, journal.length() as i64);
                }
            })?;
        }
        if number != named || !geometry.has(HAS_JOURNAL) {
            self.set_field(superblock::JOURNAL_INODE, number.0)?;
            self.fs.require_feature(HAS_JOURNAL)?;
            done = Some(Done::Named);
        }
        if self.afresh()?.verify_journal_structure().is_err() {
            self.rewrite_journal_superblock(&journal)?;
            done = done.or(Some(Done::NewSuperblock));
        }
        Ok(done)
    }

    /// The journal's inode, as far as the superblock has a copy of it.
    fn journal_record_from_backup(&self) -> Vec<u8> {
        let copy = superblock::JOURNAL_BLOCKS.bytes(&self.fs.geometry.superblock);
        let (map, sizes) = copy.split_at(inode::BLOCK.width());
        let mut record = vec![0; self.fs.geometry.inode_size];
        inode::MODE.set(&mut record, FileType::File.mode_bits() | 0o600);
        inode::LINKS.set(&mut record, 1);
        inode::BLOCK.set_bytes(&mut record, map);
        inode::SIZE_HIGH.set_bytes(&mut record, &sizes[..4]);
        inode::SIZE.set_bytes(&mut record, &sizes[4..]);
        if map.starts_with(&extent::EMPTY_ROOT[..2]) {
            inode::FLAGS.set(&mut record, inode::EXTENTS);
        }
        record
    }

    /// The journal in this file, if it is long enough and has no gap. Unless it is the reserved
    /// inode, which can be nothing else, it must start like a journal too.
    fn credible_journal(&self, file: &Inode) -> Result<Option<Journal<'_>>> {
        let Some(journal) = if_sound(self.fs.journaling().map_journal(file))? else {
            return Ok(None);
        };
        if !file.in_use || file.kind != FileType::File || journal.length() < FEWEST_BLOCKS {
            return Ok(None);
        }
        if header::SIGNATURE.get(&journal.read(0)?) == MAGIC {
            return Ok(Some(journal));
        }
        // Its first block is about to be overwritten, so nothing else may have that.
        let is_its_own = file.number == JOURNAL
            && self.fs.geometry.has(HAS_JOURNAL)
            && !self.blocks_in_use(Some(JOURNAL))?.contains(&journal.block_at(0)?.0);
        Ok(is_its_own.then_some(journal))
    }

    /// Writes a new journal superblock. The old head, sequence and features stay, if credible.
    fn rewrite_journal_superblock(&self, journal: &Journal) -> Result<()> {
        let old = journal.read(0)?;
        let (block, length) = (journal.block_at(0)?, journal.length());
        let features = start::FEATURES.get(&old);
        let is_credible = header::SIGNATURE.get(&old) == MAGIC
            && features & !KNOWN_FEATURES == 0
            && features & (CHECKSUM_2 | CHECKSUM_3) != CHECKSUM_2 | CHECKSUM_3
            && (1..length).contains(&start::HEAD.get(&old));
        let sequence = journal.unused_sequence()?;

        self.fs.formatter().make_journal_superblock(block, length)?;
        self.fs.volume.modify(block, Role::Journal, |bytes| {
            start::SEQUENCE.set(bytes, sequence.into());
            if !is_credible {
                return;
            }
            for field in [start::SEQUENCE, start::HEAD, start::FEATURES, start::UUID] {
                field.set_bytes(bytes, field.bytes(&old));
            }
            if start::FAST_BLOCKS.get(&old) < length {
                start::FAST_BLOCKS.set(bytes, start::FAST_BLOCKS.get(&old));
            }
            if features & (CHECKSUM_2 | CHECKSUM_3) != 0 {
                start::CHECKSUM_TYPE.set(bytes, CRC_32C);
                start::CHECKSUM.set(bytes, superblock_sum(bytes));
            }
        })
    }

    fn replace_journal(&self) -> Result<Done> {
        self.fs.edit_superblock(|record| {
            for field in [superblock::JOURNAL_INODE, superblock::JOURNAL_BACKUP] {
                field.set(record, 0);
            }
            superblock::JOURNAL_UUID.set_bytes(record, &[]);
            superblock::JOURNAL_BLOCKS.set_bytes(record, &[]);
        })?;
        self.drop_feature(HAS_JOURNAL)?;
        let afresh = self.afresh()?;
        afresh.discard_own_file(JOURNAL)?;

        // Half of the room stays free, for the rest of the repair.
        let size =
            journal_size_for(afresh.fs.geometry.blocks, afresh.fs.count_free()?.free_blocks / 2);
        let Some(blocks) = size.filter(|_| self.fs.geometry.has(HAS_JOURNAL)) else {
            return Ok(Done::Dropped);
        };
        afresh.fs.formatter().make_journal(blocks)?;
        let journal = afresh.fs.journaling().map_journal(&afresh.fs.fetch_inode(JOURNAL)?)?;
        journal.mark_empty(journal.unused_sequence()?)?;
        Ok(Done::Remade)
    }

    pub(in crate::fs::ext) fn clear_journal_error(&self) -> Result<Option<Fix>> {
        let erring = self
            .fs
            .journaling()
            .open_journal()?
            .filter(|journal| journal.recorded_error().is_some());
        let Some(journal) = erring else { return Ok(None) };
        self.fs.volume.modify(journal.block_at(0)?, Role::Journal, |bytes| {
            start::ERROR.set(bytes, 0);
            if journal.seed.is_some() {
                start::CHECKSUM.set(bytes, superblock_sum(bytes));
            }
        })?;
        Ok(Some(Fix::new(Done::ErrorCleared)))
    }
}

impl Journal<'_> {
    /// A number above that of every transaction whose blocks are still lying there.
    fn unused_sequence(&self) -> Result<u32> {
        let mut latest = 0;
        for position in 1..self.length() {
            let block = self.read(position)?;
            if header::SIGNATURE.get(&block) == MAGIC {
                latest = latest.max(header::SEQUENCE.get_u32(&block));
            }
        }
        Ok(latest.wrapping_add(2))
    }
}
