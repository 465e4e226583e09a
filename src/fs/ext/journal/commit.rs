//! Writing a transaction, as Linux does under `data=ordered`. Only `crash --journal` needs this,
//! since our own crash journal keeps the image safe.
//!
//! 1. Mounting sets `needs_recovery` in the superblock.
//! 2. The files' data goes to its own place, before anything points at it.
//! 3. The journal's superblock says where the transaction will start.
//! 4. A descriptor and a copy of each other block go into the journal.
//! 5. The commit block follows. From now on, a replay would finish the job.
//! 6. The *checkpoint* writes each of those blocks to its own place.
//! 7. The journal's superblock says that it is empty again.
//! 8. Unmounting clears `needs_recovery`.

use super::records::*;
use super::{Journal, Journaling, superblock_sum};
use crate::base::record::Field;
use crate::base::{BlockNo, Error, InodeNo, Message, Notes, Result, Role, Run, if_sound};
use crate::fs::ext::Ext;
use crate::fs::ext::records::checksum::{Crc, seal_superblock};
use crate::fs::ext::records::features::{BIT_64, METADATA_CHECKSUM, NEEDS_RECOVERY};
use crate::fs::ext::records::{inode, superblock};
use crate::fs::ext::repair::Mender;
use crate::fs::{FileSystem, Inspect};
use crate::volume::Stage;

errors! {
    enum Fault {
        Invalid RawEdit => "a raw edit is no work of the file system's, so it has no transaction";
        Limit TooLarge { needed: u64, room: u64 }
            => "one transaction would take {needed} blocks, and the journal has room for {room}";
    }
}

messages! {
    enum Notice {
        Rebooted { done: Message } => "next boot: recovery {done}";
        CannotBoot { cause: Error } => "next boot: recovery fails: {cause}";
    }
}

/// A block that goes straight to its own place.
type Data = (BlockNo, Role);

/// A block that goes through the journal, with its new bytes.
struct Metadata {
    home: BlockNo,
    role: Role,
    bytes: Vec<u8>,
}

impl Journaling<'_> {
    /// Puts what the running command has written into the order of the steps above.
    pub(in crate::fs::ext) fn commit(&self) -> Result<()> {
        let volume = &self.fs.volume;
        let journal = self.as_mounted(self.needed_journal()?);
        let written = volume.take_unlogged();
        ensure!(!written.is_empty(), Fault::RawEdit);
        let (data, metadata) = self.sort_out(&written, &journal)?;

        let home = self.fs.geometry.superblock_block(0);
        let at_rest = volume.block(home, Role::Superblock)?;
        let mounted = self.needing_recovery(&volume.block_before_command(home)?);
        volume.unlist_writes();
        volume.write_next(home, Role::Superblock, Some(Stage::Mount), &mounted)?;
        for (block, role) in data {
            volume.list_write(block.into(), role, Some(Stage::Data));
        }

        if !metadata.is_empty() {
            let sequence = start::SEQUENCE.get_u32(&journal.start);
            journal.write_start(Stage::Begin, journal.ring().start, sequence)?;
            journal.write_transaction(&metadata, sequence, self.fs.now().seconds)?;
            for Metadata { home, role, bytes } in &metadata {
                volume.write_next(*home, *role, Some(Stage::Checkpoint), bytes)?;
            }
            journal.write_start(Stage::End, 0, sequence.wrapping_add(1))?;
        }
        volume.write_next(home, Role::Superblock, Some(Stage::Unmount), &at_rest)
    }

    /// The journal with the features that Linux gives it when it mounts this file system.
    fn as_mounted<'a>(&self, mut journal: Journal<'a>) -> Journal<'a> {
        if header::TYPE.get(&journal.start) == SUPERBLOCK_1 {
            return journal;
        }
        let mut bytes = journal.start.to_vec();
        journal.features &= REVOKES | WIDE;
        journal.seed = None;
        if self.fs.geometry.has(BIT_64) {
            journal.features |= WIDE;
        }
        if self.fs.geometry.has(METADATA_CHECKSUM) {
            journal.features |= CHECKSUM_3;
            journal.seed = Some(Crc::START.with(start::UUID.bytes(&bytes)));
            start::CHECKSUM_TYPE.set(&mut bytes, CRC_32C);
        }
        start::OPTIONS.set(&mut bytes, 0);
        start::FEATURES.set(&mut bytes, journal.features);
        Journal { start: bytes.into(), ..journal }
    }

    /// Parts the blocks into the data that goes first, and the rest, which must fit the journal.
    fn sort_out(
        &self,
        written: &[(Run, Role)],
        journal: &Journal,
    ) -> Result<(Vec<Data>, Vec<Metadata>)> {
        let volume = &self.fs.volume;
        let (mut data, mut logged) = (Vec::new(), Vec::new());
        for &(run, role) in written {
            let may_go_first = matches!(role, Role::Data(file) if self.has_ordered_data(file)?);
            for block in run.range().map(BlockNo) {
                // Until the commit, a block that the command has freed is still its old owner's.
                let goes_first = may_go_first && !volume.has_freed(block);
                if goes_first { &mut data } else { &mut logged }.push((block, role));
            }
        }

        let needed = (logged.len() + logged.len().div_ceil(journal.most_tags()) + 1) as u64;
        let ring = Run::from(journal.ring());
        let room = ring.count.saturating_sub(start::FAST_BLOCKS.get(&journal.start));
        ensure!(needed <= room, Fault::TooLarge { needed, room });

        let mut metadata = Vec::new();
        for (home, role) in logged {
            let bytes = volume.block(home, role)?;
            let is_superblock = home == self.fs.geometry.superblock_block(0);
            let bytes = if is_superblock { self.needing_recovery(&bytes) } else { bytes.to_vec() };
            metadata.push(Metadata { home, role, bytes });
        }
        Ok((data, metadata))
    }

    /// Whether a file's data may be written before the commit. A quota file counts as metadata. And
    /// a file that has shrunk has had zeros put in its last block, which its old size would show.
    fn has_ordered_data(&self, file: InodeNo) -> Result<bool> {
        let geometry = &self.fs.geometry;
        if geometry.is_reserved(file) || geometry.system_inodes.contains(&file) {
            return Ok(false);
        }
        let place = self.fs.inode_place(file, &mut Notes::silent())?;
        let block = self.fs.volume.block_before_command(place.block)?;
        let old = &block[place.range()];
        let old_size = inode::SIZE_HIGH.get(old) << 32 | inode::SIZE.get(old);
        Ok(inode::LINKS.get(old) == 0 || self.fs.fetch_inode(file)?.size >= old_size)
    }

    /// The superblock's block as it is while the disk is mounted.
    fn needing_recovery(&self, block: &[u8]) -> Vec<u8> {
        let geometry = &self.fs.geometry;
        let mut block = block.to_vec();
        let record = &mut block[geometry.superblock_bytes(geometry.superblock_block(0))];
        superblock::set_features(record, superblock::features(record).with(&[NEEDS_RECOVERY]));
        seal_superblock(record);
        block
    }

    /// Replays the journal if the cut has left the disk in need of that, as the next boot would.
    pub(in crate::fs::ext) fn recover_after_cut(&self) -> Result<Option<Message>> {
        let geometry = if_sound(self.fs.current_geometry())?;
        let Some(geometry) = geometry.filter(|found| found.has(NEEDS_RECOVERY)) else {
            return Ok(None);
        };
        let mender = Mender::new(Ext::new(self.fs.volume.clone(), geometry));
        Ok(Some(match mender.replay_for_repair() {
            Ok(fix) => Notice::Rebooted { done: fix.message }.into(),
            Err(cause) if cause.stops_command() => return Err(cause),
            Err(cause) => Notice::CannotBoot { cause }.into(),
        }))
    }
}

impl Journal<'_> {
    /// How many tags a descriptor has room for, beside its header, a UUID and its checksum.
    fn most_tags(&self) -> usize {
        let taken = header::SEQUENCE.end() + start::UUID.width() + tag::SUM.width();
        (self.start.len() - taken) / tag_size(self.features)
    }

    fn write(&self, position: u64, stage: Stage, bytes: &[u8]) -> Result<()> {
        self.volume.write_next(self.block_at(position)?, Role::Journal, Some(stage), bytes)
    }

    /// Steps 3 and 7. A `head` of 0 means that the journal is empty.
    fn write_start(&self, stage: Stage, head: u64, sequence: u32) -> Result<()> {
        let mut bytes = self.start.to_vec();
        start::HEAD.set(&mut bytes, head);
        start::SEQUENCE.set(&mut bytes, sequence.into());
        if self.seed.is_some() {
            let sum = superblock_sum(&bytes);
            start::CHECKSUM.set(&mut bytes, sum);
        }
        self.write(0, stage, &bytes)
    }

    /// Steps 4 and 5.
    fn write_transaction(&self, metadata: &[Metadata], sequence: u32, time: i64) -> Result<()> {
        let mut position = self.ring().start;
        for group in metadata.chunks(self.most_tags()) {
            self.write(position, Stage::Descriptor, &self.descriptor_of(group, sequence))?;
            position += 1;
            for block in group {
                self.write(position, Stage::Copy(block.home), &escaped(&block.bytes))?;
                position += 1;
            }
        }

        let mut commit = self.blank_block(COMMIT, sequence);
        header::COMMIT_TIME.set(&mut commit, time.max(0).cast_unsigned());
        self.seal(&mut commit, header::COMMIT_SUM);
        self.write(position, Stage::Commit, &commit)
    }

    fn descriptor_of(&self, group: &[Metadata], sequence: u32) -> Vec<u8> {
        let mut descriptor = self.blank_block(DESCRIPTOR, sequence);
        let mut at = header::SEQUENCE.end();
        for (index, block) in group.iter().enumerate() {
            let copy = escaped(&block.bytes);
            let mut flags = if index == 0 { 0 } else { SAME_UUID };
            if copy != block.bytes {
                flags |= ESCAPED;
            }
            if index + 1 == group.len() {
                flags |= LAST_TAG;
            }

            let tag = &mut descriptor[at..];
            tag::TARGET.set(tag, block.home.0 & u64::from(u32::MAX));
            tag::FLAGS.set(tag, flags);
            if self.has(WIDE) {
                tag::TARGET_HIGH.set(tag, block.home.0 >> 32);
            }
            if let Some(seed) = self.seed {
                tag::SUM.set(tag, seed.with(&sequence.to_be_bytes()).with(&copy).value());
            }
            at += tag_size(self.features);

            // Only the first tag is followed by the journal's UUID.
            if index == 0 {
                let uuid = start::UUID.bytes(&self.start);
                descriptor[at..at + uuid.len()].copy_from_slice(uuid);
                at += uuid.len();
            }
        }

        let tail = Field { offset: descriptor.len() - tag::SUM.width(), ..tag::SUM };
        self.seal(&mut descriptor, tail);
        descriptor
    }

    fn blank_block(&self, kind: u64, sequence: u32) -> Vec<u8> {
        let mut block = vec![0; self.start.len()];
        header::SIGNATURE.set(&mut block, MAGIC);
        header::TYPE.set(&mut block, kind);
        header::SEQUENCE.set(&mut block, sequence.into());
        block
    }

    /// Gives a block its checksum, if the journal has those.
    fn seal(&self, block: &mut [u8], sum: Field) {
        if let Some(seed) = self.seed {
            sum.set(block, seed.skipping(block, &[sum]).value());
        }
    }
}

/// A block as the journal holds it: one that starts like a header has those bytes zeroed.
fn escaped(block: &[u8]) -> Vec<u8> {
    let mut copy = block.to_vec();
    if header::SIGNATURE.get(block) == MAGIC {
        header::SIGNATURE.set(&mut copy, 0);
    }
    copy
}
