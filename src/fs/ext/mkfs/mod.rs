//! Making a file system. `choice` settles its features, `design` its numbers and `layout` the
//! places of its tables, and `groups` writes those. ext3 and ext4 then get two files of their own:
//! `resize` and `journal`.

mod choice;
mod design;
mod groups;
mod journal;
mod layout;
mod resize;

use std::rc::Rc;

pub use choice::FEATURES;
pub(super) use design::{MOST_GROUPS, is_last_group_useful};
pub(super) use journal::size_for as journal_size_for;

use super::Ext;
use super::directories::BlockKind;
use super::records::features::{CHECKSUM_SEED, HAS_JOURNAL, INLINE_DATA, RESIZE_INODE};
use super::records::geometry::Geometry;
use super::records::inode::ROOT;
use super::records::{checksum, superblock};
use crate::base::clock::Clock;
use crate::base::{InodeNo, KIB, Result};
use crate::fs::{Attributes, Change, FileSystem, FileType, MakeOptions, Name, NewNode, Plan};
use crate::volume::Volume;
use choice::{Choice, Variety};
use layout::Layout;

messages! {
    enum Notice {
        NoJournal => "it is too small for a journal, and has none";
        NoJournalSoExt2 => "it is too small for a journal, and without one it is ext2";
    }
}

/// All that is decided before anything is written.
struct Blueprint {
    choice: Choice,
    geometry: Geometry,
    layout: Layout,
    journal_blocks: Option<u64>,
}

impl Blueprint {
    fn new(options: &MakeOptions) -> Result<Blueprint> {
        let choice = Choice::of(options)?;
        let geometry = design::design(choice, options)?;
        let layout = Layout::of(&geometry)?;

        let free = geometry.blocks - layout.used_blocks();
        let journal_blocks =
            journal::size_for(geometry.blocks, free).filter(|_| choice.has(HAS_JOURNAL));
        Ok(Blueprint { choice, geometry, layout, journal_blocks })
    }
}

pub fn plan(options: &MakeOptions) -> Result<Plan> {
    let Blueprint { choice, geometry, journal_blocks, .. } = Blueprint::new(options)?;
    let mut plan = Plan::new(geometry.block_size, geometry.blocks);
    if choice.has(HAS_JOURNAL) && journal_blocks.is_none() {
        let is_ext4 = choice.features.is_ext4();
        plan.notices.push(if is_ext4 { Notice::NoJournal } else { Notice::NoJournalSoExt2 }.into());
    }
    Ok(plan)
}

pub fn make(volume: Rc<Volume>, _: &Plan, options: &MakeOptions) -> Result<()> {
    format(volume, Blueprint::new(options)?)?;
    Ok(())
}

/// Gives a design its UUID, which seeds every checksum, and its times.
fn with_identity(geometry: Geometry, clock: &Clock) -> Result<Geometry> {
    let mut bytes = geometry.superblock;
    superblock::UUID.set_bytes(&mut bytes, &clock.new_uuid());
    superblock::HASH_SEED.set_bytes(&mut bytes, &clock.new_uuid());

    if superblock::features(&bytes).has(CHECKSUM_SEED) {
        let seed = checksum::Crc::START.with(superblock::UUID.bytes(&bytes));
        superblock::CHECKSUM_SEED.set(&mut bytes, seed.value());
    }

    let now = clock.now().seconds.clamp(0, u32::MAX.into()) as u64;
    for time in [superblock::WRITE_TIME, superblock::CHECK_TIME, superblock::MADE] {
        time.set(&mut bytes, now);
    }
    checksum::seal_superblock(&mut bytes);
    Geometry::parse(&bytes)
}

/// Lays a new file system out on a blank volume.
fn format(volume: Rc<Volume>, blueprint: Blueprint) -> Result<Ext> {
    let Blueprint { choice, geometry, layout, journal_blocks } = blueprint;
    let variety = choice.variety;
    let geometry = with_identity(geometry, &volume.environment().clock)?;
    let fs = Ext::new(volume, geometry);
    fs.edit_superblock(|bytes| bytes.copy_from_slice(&fs.geometry.superblock))?;
    fs.formatter().make_groups(&layout)?;
    // The bitmaps lie all over the disk, so the host is slow to place them.
    fs.volume.stream_now()?;

    for number in (1..fs.geometry.first_inode.0).map(InodeNo) {
        fs.mark_inode(number, true, number == ROOT)?;
    }
    fs.initialise_inode(ROOT, ROOT, &NewNode::of(FileType::Directory), 2)?;
    fs.formatter().make_lost_and_found(variety)?;

    if fs.geometry.has(RESIZE_INODE) {
        fs.formatter().make_resize_inode()?;
    }
    if let Some(blocks) = journal_blocks {
        fs.formatter().make_journal(blocks)?;
    }
    if variety != Variety::Ext2 {
        fs.formatter().record_overhead(layout.used_blocks() + journal_blocks.unwrap_or(0))?;
    }
    if choice.has(INLINE_DATA) {
        fs.require_feature(INLINE_DATA)?;
    }
    fs.formatter().write_backups()?;
    Ok(fs)
}

#[cfg(test)]
impl Ext {
    /// A new ext2 in memory, of so many blocks of 1 KiB.
    pub(super) fn for_tests(blocks: u64) -> Ext {
        let volume = Volume::in_memory(vec![0; (blocks * KIB) as usize], KIB);
        let options = MakeOptions { size: Some(blocks * KIB), ..MakeOptions::default() };
        format(volume, Blueprint::new(&options).unwrap()).unwrap()
    }
}

/// The steps of [`format`].
pub struct Formatter<'a> {
    pub(in crate::fs::ext) fs: &'a Ext,
}

impl Formatter<'_> {
    /// Makes lost+found with spare blocks, so that `e2fsck` can reconnect files without allocating.
    fn make_lost_and_found(&self, variety: Variety) -> Result<()> {
        let node = private(FileType::Directory, 0o700);
        let number = self.fs.create(Name { directory: ROOT, name: b"lost+found" }, &node)?;

        let size = self.fs.geometry.block_size;
        let wanted = match variety {
            Variety::Ext2 => 12 * KIB / size,
            Variety::Ext3 | Variety::Ext4 => (16 * KIB / size).clamp(2, 12),
        };
        let spare = self.fs.usage()?.free_blocks / 8;
        for _ in 1..wanted.min(spare) {
            self.fs.directories().grow_directory(
                &self.fs.fetch_inode(number)?,
                BlockKind::Entries,
                |_| {},
            )?;
        }
        Ok(())
    }

    /// Makes one of the reserved inodes an empty file.
    pub(super) fn make_own_file(&self, number: InodeNo) -> Result<()> {
        self.fs.initialise_inode(number, ROOT, &private(FileType::File, 0o600), 1)
    }

    /// Stores how many blocks the file system itself takes. A count too large for the field is
    /// stored as 0, which tells Linux to work it out.
    fn record_overhead(&self, in_groups: u64) -> Result<()> {
        let overhead = u32::try_from(self.fs.geometry.first_data_block + in_groups).unwrap_or(0);
        self.fs.edit_superblock(|record| superblock::OVERHEAD.set(record, overhead.into()))
    }
}

fn private(kind: FileType, mode: u16) -> NewNode<'static> {
    let attributes = Attributes { mode: Some(mode), ..Attributes::default() };
    NewNode { attributes, ..NewNode::of(kind) }
}
