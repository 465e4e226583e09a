//! Finding a superblock, the primary or a backup, and opening the file system from it.

use std::rc::Rc;

use super::Ext;
use super::records::features::NEEDS_RECOVERY;
use super::records::geometry::{self, Geometry};
use super::records::{checksum, superblock};
use crate::base::{Advice, BlockNo, Error, Message, Result, Role, text};
use crate::disk::Device;
use crate::fs::settings::When;
use crate::fs::{FormatOption, OpenOptions, Opened, Settings};
use crate::volume::{Mode, Volume};

pub const SUPERBLOCK: FormatOption = FormatOption {
    selects_format: true,
    ..FormatOption::number(
        "superblock",
        When::Opening,
        "read ext from the backup superblock in block N",
    )
};

const BLOCK_SIZES: [u64; 7] = [1024, 2048, 4096, 8192, 16_384, 32_768, 65_536];
/// Groups that are smaller than usual are looked for down to 256 blocks of 1 KiB.
const MOST_HALVINGS: u32 = 5;
/// Naming the primary superblock asks for the best that can be made of it, whatever its checksum.
const PRIMARY: BlockNo = BlockNo(1);

errors! {
    enum Fault {
        Invalid NoBackup { block: BlockNo } => "block {block} holds no usable ext superblock";
        Corrupt BackupSurvives { why: Message, block: BlockNo } [advice_after(why, *block)]
            => "{why}; a backup of the ext superblock survives";
        Corrupt RestIsCredible { why: Message } [open_with(PRIMARY)]
            => "{why}; the rest of it is credible";
        Truncated NoDescriptors => "it is smaller than its own group descriptors";
        Corrupt GeometryChanged => "the superblock no longer has the geometry it was opened with";
    }
}

messages! {
    enum Notice {
        BackupSurvives { block: BlockNo } [open_with(*block)]
            => "a backup of the ext superblock survives";
        Truncated { first: u64, last: u64, bytes: u64 }
            => "the image is truncated: blocks {first}-{last} are missing ({})", text::size(*bytes);
    }
}

fn open_with(backup: BlockNo) -> Advice {
    Advice::OpenWith { option: SUPERBLOCK.key, value: backup.0 }
}

/// A superblock that only fails its checksum can also be read as it is.
fn advice_after(why: &Message, backup: BlockNo) -> Advice {
    match why.advice() {
        Some(Advice::IgnoreChecksums) => {
            Advice::IgnoreChecksumsOr { option: SUPERBLOCK.key, value: backup.0 }
        }
        _ => open_with(backup),
    }
}

/// Gives a copy of the superblock the checksum that it should have. True if it had another.
fn reseal(bytes: &mut [u8]) -> bool {
    let is_bad = bytes.len() == superblock::SIZE
        && superblock::MAGIC.get(bytes) == superblock::EXT_MAGIC
        && !checksum::superblock_is_intact(superblock::features(bytes), bytes);
    if is_bad {
        checksum::seal_superblock(bytes);
    }
    is_bad
}

fn primary(device: &dyn Device) -> Result<Vec<u8>> {
    device.read_up_to(superblock::START, superblock::SIZE as u64)
}

pub fn recognise(device: &dyn Device, _: &Settings) -> Result<Option<&'static str>> {
    let mut bytes = primary(device)?;
    if superblock::MAGIC.get_if_present(&bytes) != Some(superblock::EXT_MAGIC) {
        return Ok(None);
    }
    bytes.resize(superblock::SIZE, 0);
    Ok(Some(superblock::features(&bytes).generation()))
}

/// A backup says which group it is in.
pub fn is_primary(device: &dyn Device) -> bool {
    primary(device).is_ok_and(|it| superblock::GROUP.get(&it) == 0 && Geometry::parse(&it).is_ok())
}

/// Reads the superblock in this block. Only the superblock knows the block size, so each size is
/// tried.
pub fn backup_in(device: &dyn Device, block: BlockNo) -> Option<Geometry> {
    if block == PRIMARY {
        return Geometry::make_sense_of(&primary(device).ok()?);
    }
    for size in BLOCK_SIZES {
        if let Ok(bytes) = device.read_up_to(block.start(size), superblock::SIZE as u64)
            && let Ok(geometry) = Geometry::parse(&bytes)
            && geometry.block_size == size
        {
            let source_group = geometry.group_of_block(block);
            if geometry.superblock_block(source_group) == block {
                return Some(Geometry { source_group, ..geometry });
            }
        }
    }
    None
}

/// A backup, if there is one where `mke2fs` puts them: by default, or with smaller groups.
pub fn find_backup(device: &dyn Device) -> Option<BlockNo> {
    for halvings in 0..=MOST_HALVINGS {
        for group in [1, 3, 5, 7] {
            for size in BLOCK_SIZES {
                let first_data_block = if size == 1024 { 1 } else { 0 };
                let block =
                    BlockNo(first_data_block + group * ((8 * size) >> halvings).min(65_528));
                if backup_in(device, block).is_some() {
                    return Some(block);
                }
            }
        }
    }
    None
}

pub fn advise_backup(device: &dyn Device) -> Option<Message> {
    Some(Notice::BackupSurvives { block: find_backup(device)? }.into())
}

fn find_geometry(device: &dyn Device, settings: &Settings) -> Result<Geometry> {
    if let Some(number @ 1..) = settings.number(&SUPERBLOCK)? {
        let block = BlockNo(number);
        return Ok(backup_in(device, block).ok_or(Fault::NoBackup { block })?);
    }
    let mut bytes = primary(device)?;
    if settings.ignore_checksums {
        reseal(&mut bytes);
    }
    match Geometry::parse(&bytes) {
        Err(Error::Corrupt(why)) if let Some(block) = find_backup(device) => {
            bail!(Fault::BackupSurvives { why, block })
        }
        Err(Error::Corrupt(why)) if backup_in(device, PRIMARY).is_some() => {
            bail!(Fault::RestIsCredible { why })
        }
        outcome => outcome,
    }
}

/// The primary superblock, if a repair has given the volume one that the device may still lack.
fn repaired_geometry(volume: &Volume) -> Option<Geometry> {
    if !volume.is_changing() && !volume.has_history() {
        return None;
    }
    let mut bytes = [0; superblock::SIZE];
    volume.read(superblock::START, &mut bytes, Role::Superblock).ok()?;
    Geometry::parse(&bytes).ok().filter(|geometry| geometry.block_size == volume.block_size())
}

pub fn block_size(device: &dyn Device, settings: &Settings) -> Result<u64> {
    Ok(find_geometry(device, settings)?.block_size)
}

pub fn open(volume: Rc<Volume>, options: &OpenOptions) -> Result<Opened> {
    let geometry = match repaired_geometry(&volume) {
        Some(geometry) => geometry,
        None => find_geometry(volume.device(), &options.settings)?,
    };
    let mut fs = Ext::new(volume.clone(), geometry);
    let mut notices: Vec<Message> = Vec::new();

    if options.settings.ignore_checksums && !options.again {
        // Reading the superblock again reports a bad checksum that was ignored above.
        fs.current_geometry()?;
    }

    let needs_recovery = fs.geometry.has(NEEDS_RECOVERY) && fs.geometry.source_group == 0;
    let mut replay = None;
    if needs_recovery && !options.again {
        replay = match fs.journaling().replay_journal() {
            Err(error) if error.stops_command() => return Err(error),
            outcome => Some(outcome),
        };
    }
    // The volume may by now have a newer superblock than the device.
    if needs_recovery || options.again {
        let is_guessed = options.settings.number(&SUPERBLOCK)? == Some(PRIMARY.0);
        let geometry = match fs.current_geometry() {
            Err(Error::Corrupt(_)) if is_guessed => fs.geometry,
            outcome => outcome?,
        };
        fs = Ext { replay, ..Ext::new(volume.clone(), geometry) };
    }
    // Only read-only mode reports the replay here. In the others, the recovery reports it.
    if volume.mode() == Mode::ReadOnly {
        notices.extend(fs.journaling().replay_notice());
    }

    let (present, blocks) = (volume.blocks_present(), fs.geometry.blocks);
    if present < blocks {
        let bytes = (blocks - present) * volume.block_size();
        notices.push(Notice::Truncated { first: present, last: blocks - 1, bytes }.into());
    }

    // A wild group count must not send us through millions of descriptors that are not there.
    let descriptors = u64::from(fs.geometry.groups) * fs.geometry.descriptor_size as u64;
    ensure!(descriptors <= volume.device().size(), Fault::NoDescriptors);
    Ok(Opened { fs: Box::new(fs), notices })
}

impl Ext {
    /// What the superblock says now, after a replay or a raw edit.
    pub(super) fn current_geometry(&self) -> Result<Geometry> {
        let source_group = self.geometry.source_group;
        let mut bytes = self.read_superblock(source_group)?;
        if reseal(&mut bytes) {
            self.volume.bad_checksum(geometry::Fault::Checksum)?;
        }

        let geometry = Geometry::parse(&bytes)?;
        let fits =
            geometry.block_size == self.volume.block_size() && source_group < geometry.groups;
        ensure!(fits, Fault::GeometryChanged);
        Ok(Geometry { source_group, ..geometry })
    }
}
