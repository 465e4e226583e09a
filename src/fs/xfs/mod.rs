//! XFS, versions 4 and 5: the file system of Red Hat's servers. It is only read.
//!
//! ```text
//! | allocation group 0                           | group 1 | …
//! | superblock, 3 headers | trees, inodes, data  |
//! ```
//! Where ext has bitmaps and tables in fixed places, XFS has B+trees, and makes inodes as it needs
//! them. Version 5 gives all of that checksums.

mod attributes;
mod blocks;
mod directories;
mod extents;
mod groups;
mod hash_tree;
mod inodes;
mod inspect;
mod layout;
mod log;

use std::borrow::Cow;
use std::ops::Range;
use std::rc::Rc;

use super::common::length;
use super::{
    Capabilities, Dots, EntrySearch, ExtendedAttributes, FileSystem, FileType, Format, Inline,
    Inode, NameRules, OpenOptions, Opened, Precedence, Rules, Sample, Settings, StepSearch, Usage,
};
use crate::base::record::Field;
use crate::base::{Advice, BlockNo, ByteOffset, FileBlock, InodeNo, KIB, Notes, Result, Role};
use crate::disk::{Device, SECTOR};
use crate::volume::Volume;
use inodes::Side;
use layout::*;

pub const FORMAT: Format = Format {
    precedence: Precedence::Lowest,
    samples: &[Sample {
        name: "xfs",
        title: "XFS, with an extent B+tree; read-only",
        image: include_bytes!("../../../sample-images/xfs.img.xz"),
    }],
    signatures: &[(0, SIGNATURE)],
    starts_here: &is_first_group,
    ..Format::new(
        "xfs",
        &|device, _| Ok((device.read_up_to(ByteOffset(0), 4)? == SIGNATURE).then_some("XFS")),
        &block_size,
        &open,
    )
};

errors! {
    enum Fault {
        Corrupt BadSuperblock => "the superblock of this XFS has no signature, or impossible sizes";
        Corrupt Checksum [Advice::IgnoreChecksums] => "the superblock of this XFS fails its checksum";
        Unsupported Version { version: u64 } => "this is XFS {version}, and fsdive reads only versions 4 and 5";
        Unsupported OldDirectories => "this XFS has IRIX's first kind of directory, which fsdive cannot read";
        Unsupported Features { bits: u64 } => "this XFS has features that fsdive does not know ({bits:#x})";
        Unsupported Realtime => "its data is on a real-time device, and not in this image";
        Corrupt NotLocal { size: u64 } => "its {size} bytes cannot be in its inode, as that says";
    }
}
messages! {
    enum Notice {
        NeedsRepair => "it is marked as needing xfs_repair, and may be half changed";
    }
}

struct Xfs {
    volume: Rc<Volume>,
    superblock: Vec<u8>,
    is_version_5: bool,
    /// Whether directory entries have their files' types.
    has_types: bool,
    rules: Rules,
}

fn block_size(device: &dyn Device, _: &Settings) -> Result<u64> {
    let bytes = device.read_up_to(ByteOffset(0), SECTOR)?;
    let size = superblock::BLOCK_SIZE.get(&bytes);
    ensure!(
        bytes.starts_with(SIGNATURE)
            && size.is_power_of_two()
            && (SECTOR..=64 * KIB).contains(&size),
        Fault::BadSuperblock
    );
    Ok(size)
}

/// Every group starts with a superblock. The next header says which group it is.
fn is_first_group(device: &dyn Device) -> bool {
    let sector = |at| device.read_up_to(ByteOffset(at), SECTOR).unwrap_or_default();
    let header = sector(superblock::SECTOR_SIZE.get(&sector(0)));
    header.starts_with(b"XAGF") && agf::GROUP.get(&header) == 0
}

fn is_possible(bytes: &[u8]) -> bool {
    let get = |field: Field| field.get(bytes);
    let (block_size, inode_size, sector) =
        (get(superblock::BLOCK_SIZE), get(superblock::INODE_SIZE), get(superblock::SECTOR_SIZE));
    let group_blocks = get(superblock::GROUP_BLOCKS);
    sector.is_power_of_two()
        && (SECTOR..=block_size).contains(&sector)
        && (256..=2048).contains(&inode_size)
        && inode_size << get(superblock::INODE_BITS).min(16) == block_size
        && block_size << get(superblock::DIRECTORY_LOG).min(16) <= 64 * KIB
        && group_blocks >= 64
        && u64::from(group_blocks.next_power_of_two().ilog2()) == get(superblock::GROUP_BITS)
        && (1..1 << 46).contains(&get(superblock::BLOCKS))
        && get(superblock::BLOCKS).div_ceil(group_blocks) == get(superblock::GROUPS)
}

fn open(volume: Rc<Volume>, _: &OpenOptions) -> Result<Opened> {
    let mut bytes = volume.block(BlockNo(0), Role::Superblock)?.to_vec();
    let version = superblock::VERSION.get(&bytes);
    ensure!(matches!(version & 0xf, 4 | 5), Fault::Version { version: version & 0xf });
    ensure!(is_possible(&bytes), Fault::BadSuperblock);
    bytes.truncate(superblock::SECTOR_SIZE.get(&bytes) as usize);

    let is_version_5 = version & 0xf == 5;
    if is_version_5 && !blocks::is_intact(&bytes, superblock::CHECKSUM.offset) {
        volume.bad_checksum(Fault::Checksum)?;
    }
    let features = if is_version_5 { superblock::FEATURES.get(&bytes) } else { 0 };
    ensure!(features & !KNOWN_FEATURES == 0, Fault::Features { bits: features & !KNOWN_FEATURES });
    ensure!(is_version_5 || version & SECOND_DIRECTORIES != 0, Fault::OldDirectories);

    let mut rules = Rules { names: NameRules::exact(255, Dots::EVERYWHERE), ..Rules::UNIX };
    if version & IGNORES_CASE != 0 {
        rules.names.key = |name| Cow::Owned(name.to_ascii_lowercase());
    }
    let has_types = features & HAS_TYPES != 0
        || !is_version_5 && superblock::OLD_FEATURES.get(&bytes) & OLD_HAS_TYPES != 0;
    let fs = Xfs { volume, superblock: bytes, is_version_5, has_types, rules };

    let mut notices = Vec::from_iter(fs.log_notice()?);
    notices.extend(fs.has_feature(NEEDS_REPAIR).then(|| Notice::NeedsRepair.into()));
    Ok(length::opened(fs, notices))
}

impl Xfs {
    fn get(&self, field: Field) -> u64 {
        field.get(&self.superblock)
    }

    fn block_size(&self) -> u64 {
        self.volume.block_size()
    }

    fn has_feature(&self, feature: u64) -> bool {
        self.is_version_5 && self.get(superblock::FEATURES) & feature != 0
    }
}

impl FileSystem for Xfs {
    fn name(&self) -> &'static str {
        FORMAT.name
    }

    fn volume(&self) -> &Volume {
        &self.volume
    }

    fn capabilities(&self) -> Capabilities<'_> {
        Capabilities::reading(self)
    }

    fn rules(&self) -> &Rules {
        &self.rules
    }

    fn root(&self) -> InodeNo {
        InodeNo(self.get(superblock::ROOT))
    }

    fn block_count(&self) -> u64 {
        self.get(superblock::BLOCKS)
    }

    fn usage(&self) -> Result<Usage> {
        let (blocks, inodes) = (self.block_count(), self.get(superblock::INODES));
        let free_blocks = self.get(superblock::FREE_BLOCKS).min(blocks);
        Ok(Usage {
            blocks,
            free_blocks,
            inodes,
            free_inodes: self.get(superblock::FREE_INODES).min(inodes),
        })
    }

    fn fetch_inode(&self, number: InodeNo) -> Result<Inode> {
        self.read_inode(number)
    }

    fn search_map(&self, inode: &Inode, blocks: Range<FileBlock>, visit: StepSearch) -> Result<()> {
        if !inode.kind.has_contents() {
            return Ok(());
        }
        ensure!(inode::FLAGS.get(&inode.raw) & IS_REALTIME == 0, Fault::Realtime);
        self.search_fork(&self.fork(inode.number, Side::Data)?, blocks, visit)
    }

    fn inline_data(&self, inode: &Inode) -> Result<Option<Inline>> {
        let is_local = inode::FORMAT.get(&inode.raw) == LOCAL;
        if !is_local && inode.kind != FileType::Symlink {
            return Ok(None);
        }
        let fork = self.fork(inode.number, Side::Data)?;
        if !is_local {
            return Ok(Some(Inline::Decoded(self.read_target(inode, &fork)?)));
        }
        ensure!(
            inode.size <= fork.bytes.len() as u64 && inode.kind != FileType::File,
            Fault::NotLocal { size: inode.size }
        );
        Ok(Some(Inline::At(vec![fork.start..fork.start + inode.size])))
    }

    fn search_entries(&self, directory: &Inode, leftovers: bool, visit: EntrySearch) -> Result<()> {
        self.read_entries(directory, leftovers, visit)
    }

    fn lookup(&self, directory: &Inode, name: &[u8], notes: &mut Notes) -> Result<Option<InodeNo>> {
        self.find(directory, name, notes)
    }

    fn extended_attributes(&self, inode: &Inode) -> Result<ExtendedAttributes> {
        self.portable_attributes(inode)
    }

    fn portable_attributes(&self, inode: &Inode) -> Result<ExtendedAttributes> {
        self.read_attributes(inode)?.into_iter().map(attributes::portable).collect()
    }
}
