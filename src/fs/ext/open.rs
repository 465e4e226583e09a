//! Finding a superblock, the primary or a backup, and opening the file system from it.

use std::rc::Rc;

use super::features::{Features, NEEDS_RECOVERY};
use super::geometry::Geometry;
use super::{Ext, superblock};
use crate::base::{BlockNo, Error, Result, text};
use crate::fs::registry::{OpenOptions, Opened};
use crate::volume::{Mode, Role, Volume};

const BLOCK_SIZES: [u64; 7] = [1024, 2048, 4096, 8192, 16_384, 32_768, 65_536];

pub fn recognise(window: &dyn crate::disk::Device) -> Result<bool> {
    let bytes =
        window.read_up_to(crate::base::ByteOffset(superblock::OFFSET), superblock::SIZE as u64)?;
    Ok(superblock::MAGIC.get(&bytes) == superblock::EXT_MAGIC)
}

pub fn describe(window: &dyn crate::disk::Device) -> &'static str {
    Features::of(
        &window
            .read_up_to(crate::base::ByteOffset(superblock::OFFSET), superblock::SIZE as u64)
            .unwrap_or_default(),
    )
    .generation()
}

/// The copy in this block, whose size only the copy itself can tell.
fn backup_in(window: &dyn crate::disk::Device, block: u64) -> Option<Geometry> {
    BLOCK_SIZES.into_iter().find_map(|size| {
        let bytes = window
            .read_up_to(crate::base::ByteOffset(block.checked_mul(size)?), superblock::SIZE as u64)
            .ok()?;
        let geometry =
            Geometry::parse(&bytes).ok().filter(|geometry| geometry.block_size == size)?;
        let source_group = geometry.group_of_block(BlockNo(block));
        (geometry.superblock_block(source_group).0 == block)
            .then_some(Geometry { source_group, ..geometry })
    })
}

/// How to open a backup, if there is one where `mke2fs` puts them by default.
pub fn backup_advice(window: &dyn crate::disk::Device) -> Option<String> {
    let in_group = |group: u64| {
        BLOCK_SIZES.map(|size| group * (8 * size).min(65_528) + u64::from(size == 1024))
    };
    let block = [1, 3, 5, 7]
        .into_iter()
        .flat_map(in_group)
        .find(|block| backup_in(window, *block).is_some())?;
    Some(format!("a backup of the ext superblock survives: open it with --superblock {block}"))
}

fn with_advice(window: &dyn crate::disk::Device, error: Error) -> Error {
    match (error, backup_advice(window)) {
        (Error::Corrupt(why), Some(advice)) => error!(Corrupt, "{why}; {advice}"),
        (error, _) => error,
    }
}

fn find_geometry(window: &dyn crate::disk::Device, options: &OpenOptions) -> Result<Geometry> {
    match options.superblock {
        Some(block @ 1..) => backup_in(window, block)
            .ok_or_else(|| error!(Invalid, "block {block} holds no usable ext superblock")),
        _ => Geometry::parse(
            &window
                .read_up_to(crate::base::ByteOffset(superblock::OFFSET), superblock::SIZE as u64)?,
        )
        .map_err(|error| with_advice(window, error)),
    }
}

pub fn block_size(window: &dyn crate::disk::Device, options: &OpenOptions) -> Result<u64> {
    Ok(find_geometry(window, options)?.block_size)
}

pub fn open(volume: Rc<Volume>, options: &OpenOptions) -> Result<Opened> {
    let mut fs = Ext::new(volume.clone(), find_geometry(volume.device(), options)?);
    let mut notices = Vec::new();
    let dirty = fs.geometry.features.has(NEEDS_RECOVERY) && fs.geometry.source_group == 0;
    // Writing is refused while the journal needs recovery, so there is nothing to replay for.
    if dirty && !options.again && volume.mode() != Mode::Write {
        notices.push(crate::base::Message::from(match fs.replay_journal() {
            Ok(outcome) => format!("the journal needs recovery: {outcome}; the file is untouched"),
            Err(error) if error.stops_command() => return Err(error),
            Err(error) => format!(
                "the journal needs recovery but cannot be replayed ({error}); files may be stale"
            ),
        }));
    }
    if dirty || options.again {
        fs = Ext::new(volume.clone(), fs.current_geometry()?);
    }
    let (present, blocks) = (volume.blocks_present(), fs.geometry.blocks);
    if present < blocks {
        let missing = text::size((blocks - present) * volume.block_size());
        notices.push(
            format!(
                "the image is truncated: blocks {present}-{} are missing ({missing})",
                blocks - 1
            )
            .into(),
        );
    }
    // A wild group count must not send us through millions of descriptors that are not there.
    let descriptors = u64::from(fs.geometry.groups) * fs.geometry.descriptor_size as u64;
    ensure!(
        descriptors <= volume.device().size(),
        Truncated,
        "it is smaller than its own group descriptors"
    );
    Ok(Opened { fs: Box::new(fs), notices })
}

impl Ext {
    /// The superblock of a group, as it is now.
    pub(super) fn read_superblock(&self, group: u32) -> Result<Vec<u8>> {
        let block = self.geometry.superblock_block(group);
        let bytes = self.volume.block(block, Role::Superblock)?;
        Ok(bytes[self.geometry.superblock_offset(block)..][..superblock::SIZE].to_vec())
    }

    pub(super) fn edit_superblock(&self, edit: impl FnOnce(&mut [u8])) -> Result<()> {
        let block = self.geometry.superblock_block(0);
        let offset = self.geometry.superblock_offset(block);
        self.volume
            .modify(block, Role::Superblock, |bytes| edit(&mut bytes[offset..][..superblock::SIZE]))
    }

    /// What the superblock says now, after a replay or a raw edit.
    pub(super) fn current_geometry(&self) -> Result<Geometry> {
        let source_group = self.geometry.source_group;
        let geometry = Geometry::parse(&self.read_superblock(source_group)?)?;
        let same =
            geometry.block_size == self.volume.block_size() && source_group < geometry.groups;
        ensure!(same, Corrupt, "the superblock no longer has the geometry it was opened with");
        Ok(Geometry { source_group, ..geometry })
    }
}
