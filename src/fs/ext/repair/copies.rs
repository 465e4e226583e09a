//! The ways to settle whether the superblock and the descriptors are right, or their backups.
//!
//! Linux seldom writes the backups, so they are right only about what never changes.

use super::Mender;
use super::descriptors::sound_backup;
use crate::base::record::Field;
use crate::base::{BlockNo, Result, Role, if_sound};
use crate::fs::common::guesses;
use crate::fs::ext::records::checksum::{self, Checksums};
use crate::fs::ext::records::descriptor::wide;
use crate::fs::ext::records::features::{self, Feature, Features};
use crate::fs::ext::records::geometry::Geometry;
use crate::fs::ext::records::superblock as s;
use crate::fs::ext::{Ext, open};
use crate::fs::{Choice, Code, Dispute};
use crate::volume::Volume;

/// The fields that say where things are, and how they are to be read.
const STRUCTURAL: [Field; 33] = [
    s::INODES,
    s::BLOCKS,
    s::BLOCKS_HIGH,
    s::FIRST_DATA_BLOCK,
    s::LOG_BLOCK_SIZE,
    s::LOG_CLUSTER_SIZE,
    s::BLOCKS_PER_GROUP,
    s::CLUSTERS_PER_GROUP,
    s::INODES_PER_GROUP,
    s::CREATOR,
    s::REVISION,
    s::FIRST_INODE,
    s::INODE_SIZE,
    s::COMPAT,
    s::INCOMPAT,
    s::RO_COMPAT,
    s::UUID,
    s::RESERVED_DESCRIPTORS,
    s::JOURNAL_UUID,
    s::JOURNAL_INODE,
    s::HASH_SEED,
    s::DESCRIPTOR_SIZE,
    s::FIRST_META_GROUP,
    s::FLAGS,
    s::MMP_BLOCK,
    s::CHECKSUM_TYPE,
    s::USER_QUOTA,
    s::GROUP_QUOTA,
    s::PROJECT_QUOTA,
    s::BACKUP_GROUPS,
    s::CHECKSUM_SEED,
    s::ENCODING,
    s::ORPHAN_FILE,
];
/// The fields and the features that change in use, and only in the primary.
const LIVE: [Field; 5] = [s::MOUNT_TIME, s::WRITE_TIME, s::MOUNTS, s::LAST_MOUNTED, s::LAST_ORPHAN];
const LIVE_FEATURES: [Feature; 5] = [
    features::NEEDS_RECOVERY,
    features::ORPHANS_PRESENT,
    features::EXT_ATTR,
    features::LARGE_FILE,
    features::DIR_NLINK,
];
/// If at most this many fields differ from the backup, each is tried as the only wrong one.
const MOST_TRIED_ALONE: usize = 4;
const MOST_BACKUPS_ASKED: usize = 4;

messages! {
    enum Flaw {
        Ruined => "the primary superblock is damaged";
        FieldDiffers { field: &'static str, block: BlockNo }
            => "the superblock's {field} differs from that of its backup in block {block}";
        PlacesDiffer { groups: Vec<u32> }
            => "the descriptors and their backup disagree on where the tables of group {}{} are",
                groups[0], if groups.len() > 1 { " and others" } else { "" };
    }
}
messages! {
    enum Done {
        Restored { block: BlockNo }
            => "wrote the superblock anew from its backup in block {block}; the counts follow";
        FieldTaken => "took the backup's value, which explains the files better";
        PlacesTaken => "took the backup's places, which explain the files better";
        Resealed => "gave it a new checksum, since it explains the files better than its backup";
    }
}

fn copy_field(field: Field, from: &[u8], to: &mut [u8]) {
    field.set_bytes(to, field.bytes(from));
}

/// The backup as a primary, with what only the old primary knows, if that is still a superblock.
fn as_primary(backup: &Geometry, primary: &[u8]) -> Vec<u8> {
    let mut bytes = backup.superblock.clone();
    s::GROUP.set(&mut bytes, 0);
    let mut live = vec![features::EXT_ATTR, features::LARGE_FILE];
    if s::MAGIC.get(primary) == s::EXT_MAGIC {
        LIVE.iter().for_each(|field| copy_field(*field, primary, &mut bytes));
        live = LIVE_FEATURES.into_iter().filter(|one| s::features(primary).has(*one)).collect();
    }
    if s::REVISION.get(&bytes) > 0 {
        let passing = [features::NEEDS_RECOVERY, features::ORPHANS_PRESENT];
        s::set_features(&mut bytes, backup.features.without(&passing).with(&live));
    }
    bytes
}

impl Mender {
    /// The first backup superblock that makes sense: where the primary says, or where they usually are.
    pub(in crate::fs::ext) fn backup_superblock(&self) -> Option<Geometry> {
        let (geometry, device) = (&self.fs.geometry, self.fs.volume.device());
        let holders = (geometry.source_group.max(1)..geometry.groups)
            .filter(|group| geometry.has_superblock(*group));
        let named = holders.take(MOST_BACKUPS_ASKED).map(|group| geometry.superblock_block(group));

        let blocks = named.chain(std::iter::once_with(|| open::find_backup(device)).flatten());
        let mut backups = blocks.filter_map(|block| open::backup_in(device, block));
        backups.find(|backup| backup.block_size == geometry.block_size && backup.source_group > 0)
    }

    pub(super) fn superblock_dispute(&self) -> Result<Dispute> {
        let is_from_backup = self.fs.geometry.source_group != 0;
        // A feature that we do not know may be real, and have been turned on in the primary alone.
        let is_unknown = self.fs.geometry.features.unknown_to_repair() != Features::default();
        let backup = self.backup_superblock().filter(|_| is_from_backup || !is_unknown);
        let Some(backup) = backup else { return Ok(Dispute::default()) };

        let primary = self.fs.read_superblock(0)?;
        let whole = as_primary(&backup, &primary);
        let block = backup.superblock_block(backup.source_group);
        let differs = |field: &Field| field.bytes(&primary) != field.bytes(&whole);
        let disputed: Vec<Field> = STRUCTURAL.into_iter().filter(differs).collect();
        let is_intact = Geometry::parse(&primary).is_ok();
        if is_intact && disputed.is_empty() && !is_from_backup {
            return Ok(Dispute::default());
        }

        let mut ways = Vec::new();
        for field in disputed.iter().filter(|_| disputed.len() <= MOST_TRIED_ALONE) {
            let mut bytes = primary.clone();
            copy_field(*field, &whole, &mut bytes);
            ways.push((bytes, Flaw::FieldDiffers { field: field.name, block }, Done::FieldTaken));
        }
        // If the old checksum fails, any byte may be wrong, unless one field makes it right again.
        let is_proven = |bytes: &Vec<u8>| checksum::superblock_is_intact(s::features(bytes), bytes);
        let place = if is_intact {
            ways.len()
        } else {
            ways.iter().take_while(|way| is_proven(&way.0)).count()
        };
        if !is_intact || disputed.len() != 1 {
            ways.insert(place, (whole, Flaw::Ruined, Done::Restored { block }));
        }
        if !is_intact && !disputed.is_empty() {
            ways.push((primary, Flaw::Ruined, Done::Resealed));
        }

        let choices =
            ways.into_iter().filter_map(|(bytes, flaw, done)| self.choice_of(bytes, flaw, done));
        let may_stand = !is_from_backup && self.fs.check_fit_once_repaired().is_ok();
        Ok(Dispute { may_stand, choices: choices.collect() })
    }

    /// Guesses at single wrong superblock fields, for a disk with no backup. No guess turns a check
    /// off, since that would hide damage.
    pub(super) fn superblock_guesses(&self) -> Result<Vec<Choice>> {
        if self.backup_superblock().is_some() {
            return Ok(Vec::new());
        }
        let primary = self.fs.read_superblock(0)?;
        let mut changes = vec![(s::FIRST_INODE, 11), (s::REVISION, 1), (s::DESCRIPTOR_SIZE, 64)];
        changes.extend([128, 256, 512, 1024].map(|size| (s::INODE_SIZE, size)));

        // If the two counts of inodes disagree, only the files can tell which is right.
        let groups = u64::from(self.fs.geometry.groups);
        changes
            .push((s::INODES, (s::INODES_PER_GROUP.get(&primary) * groups).min(u32::MAX.into())));
        changes.push((s::INODES_PER_GROUP, s::INODES.get(&primary) / groups));

        for feature in
            [features::FILETYPE, features::EXTENTS, features::BIT_64, features::INLINE_DATA]
        {
            let mut bytes = primary.clone();
            s::set_features(&mut bytes, s::features(&primary).with(&[feature]));
            changes.push((s::INCOMPAT, s::INCOMPAT.get(&bytes)));
        }

        let block = self.fs.geometry.superblock_block(0);
        let place = (block, self.fs.geometry.superblock_bytes(block).start);
        let mut choices = Vec::new();
        for (field, value) in changes {
            let mut bytes = primary.clone();
            field.set(&mut bytes, value);
            checksum::seal_superblock(&mut bytes);
            if field.get(&primary) != value && Geometry::parse(&bytes).is_ok() {
                choices.push(guesses::guess(field, field.get(&primary), place, bytes));
            }
        }
        Ok(choices)
    }

    /// Builds the choice that makes these bytes the primary superblock. `None` if the result could
    /// not be repaired.
    fn choice_of(&self, mut bytes: Vec<u8>, flaw: Flaw, done: Done) -> Option<Choice> {
        checksum::seal_superblock(&mut bytes);
        let geometry = Geometry::parse(&bytes).ok()?;
        let (block, size) = (geometry.superblock_block(0), geometry.block_size);
        let place = geometry.superblock_bytes(block);
        if size != self.fs.geometry.block_size {
            return None;
        }
        Ext::new(self.fs.volume.clone(), geometry).check_fit_once_repaired().ok()?;

        let put = move |volume: &Volume| {
            volume.modify(block, Role::Superblock, |old| old[place.clone()].copy_from_slice(&bytes))
        };
        Some(Choice::new(Code::Superblock, flaw, done, Box::new(put)))
    }

    /// Only the places of the tables are taken from a backup. A descriptor that failed its checksum
    /// goes on failing it, so that its counts and marks are not believed.
    pub(super) fn descriptor_dispute(&self) -> Result<Dispute> {
        let backups = if_sound(self.backups())?.unwrap_or_default();
        let (mut groups, mut records) = (Vec::new(), Vec::new());
        for number in 0..self.fs.geometry.groups {
            let Some(backup) = sound_backup(&backups, number) else { continue };
            let (own, spare) = (self.fs.raw_group(number)?, backup.raw_group(number)?);
            if own.tables() == spare.tables() {
                continue;
            }

            let mut record = self.fs.descriptor_bytes(number)?;
            let fields = [wide::BLOCK_BITMAP, wide::INODE_BITMAP, wide::INODE_TABLE];
            for (field, (run, _)) in fields.into_iter().zip(spare.tables()) {
                field.set(&mut record, run.start.0);
            }
            if own.is_intact && self.fs.geometry.checksums != Checksums::None {
                self.fs.geometry.checksums.seal_descriptor(number, &mut record);
            }
            groups.push(number);
            records.push((self.fs.geometry.descriptor_place(number), record));
        }
        if groups.is_empty() {
            return Ok(Dispute::default());
        }

        let put = move |volume: &Volume| {
            for ((block, place), record) in &records {
                let copy = |old: &mut [u8]| old[place.clone()].copy_from_slice(record);
                volume.modify(*block, Role::Descriptors, copy)?;
            }
            Ok(())
        };
        let choice = Choice::new(
            Code::Group,
            Flaw::PlacesDiffer { groups },
            Done::PlacesTaken,
            Box::new(put),
        );
        Ok(Dispute { may_stand: true, choices: vec![choice] })
    }
}
