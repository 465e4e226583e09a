//! ext2, and ext3 and ext4, which add features to the same layout.
//!
//! ```text
//! | boot | group 0 | group 1 | …
//!
//! group: | superblock | descriptors | block bitmap | inode bitmap | inode table | data |
//!         └─ copies, in some groups ┘
//! ```
//!
//! Start with `calls`, the seven functions that course handouts teach.
//!
//! [`Ext`] is the core: the superblock's geometry, and these.
//!
//! | Folder | What is in it |
//! |---|---|
//! | `records` | each structure on the disk, byte for byte |
//! | `groups` | the descriptors and bitmaps, and the two allocators |
//! | `files` | inodes and their block maps, extent trees too |
//!
//! Each feature is a type that borrows the core.
//!
//! | Folder | Type | Its job |
//! |---|---|---|
//! | `directories` | `Directories` | finding, adding and removing names |
//! | `files/attributes` | `Xattrs` | extended attributes and ACLs |
//! | `policy` | `Policy` | Linux's rules for flags and inheritance |
//! | `quota` | `Quotas` | each owner's totals of space and inodes |
//! | `journal` | `Journaling` | what to do after a crash |
//! | `inspect` | `Inspector` | the structures, for the views |
//! | `audit` | `Auditor` | what `check` adds for ext |
//! | `deleted` | `Undeleter` | what is left of deleted files |
//! | `mkfs` | `Formatter` | making a new one |
//!
//! `repair` has the `Mender`, which works on a core of its own. `resize` and `identity` read one core
//! and write another, and `rewrite` carries the files across. This file and `change` join it all
//! to the contract that every format has.

mod audit;
mod calls;
mod change;
mod deleted;
mod directories;
mod files;
mod groups;
mod identity;
mod inspect;
mod journal;
mod mkfs;
mod open;
mod policy;
mod quota;
mod records;
mod repair;
mod resize;
mod rewrite;

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::rc::Rc;

use rangemap::{RangeMap, RangeSet};

use super::{
    Capabilities, Dots, EntrySearch, Evidence, ExtendedAttributes, FileSystem, Format, Inline,
    Inode, KindRules, Lesson, LinkRules, Maker, NameRules, Rules, Sample, SpaceRules, StepSearch,
    Usage,
};
use crate::base::clock::Time;
use crate::base::{BlockNo, FileBlock, InodeNo, Notes, Result, Role, Run};
use crate::volume::{Block, Volume};
use records::geometry::Geometry;
use records::inode::{self, Mapping};

const MOST_LINKS: u32 = 65_000;

pub const FORMAT: Format = Format {
    varieties: &["ext3", "ext4"],
    evidence: Evidence::MagicNumber,
    advise_rescue: &open::advise_backup,
    maker: Some(Maker {
        help: "ext2, ext3 and ext4 have blocks of 1024 to 65536 bytes (by default 1024, or 4096 from \
        512M), and inodes of 256 by default. ext3 and ext4 get mke2fs's usual features, and from \
        2048 blocks a journal. -o features=inline_data,^flex_bg adds and leaves out features.",
        plan: &mkfs::plan,
        make: &mkfs::make,
    }),
    options: &[open::SUPERBLOCK, mkfs::FEATURES],
    views: &[inspect::GROUPS, super::common::views::LOG_VIEW],
    samples: &[
        Sample {
            name: "ext2",
            title: "ext2 in a VirtualBox disk; the one to start with",
            image: include_bytes!("../../../sample-images/ext2.vdi"),
        },
        Sample {
            name: "ext4",
            title: "ext4, with extents and a journal",
            image: include_bytes!("../../../sample-images/ext4.img.gz"),
        },
    ],
    lessons: &[
        Lesson { name: "tour", order: 10, script: include_str!("lessons/tour.fsd") },
        Lesson { name: "lookup", order: 20, script: include_str!("lessons/lookup.fsd") },
        Lesson { name: "inodes", order: 30, script: include_str!("lessons/inodes.fsd") },
        Lesson { name: "links", order: 40, script: include_str!("lessons/links.fsd") },
        Lesson { name: "descriptors", order: 50, script: include_str!("lessons/descriptors.fsd") },
        Lesson { name: "deleting", order: 60, script: include_str!("lessons/deleting.fsd") },
        Lesson { name: "crash", order: 90, script: include_str!("lessons/crash.fsd") },
        Lesson { name: "journal", order: 92, script: include_str!("lessons/journal.fsd") },
        Lesson { name: "ext4", order: 95, script: include_str!("lessons/ext4.fsd") },
    ],
    superblock_places: &|_| vec![1024],
    starts_here: &open::is_primary,
    signatures: &[(1080, b"\x53\xef")],
    ..Format::new("ext2", &open::recognise, &open::block_size, &open::open)
};

/// An open ext file system.
struct Ext {
    volume: Rc<Volume>,
    geometry: Geometry,
    rules: Rules,
    upkeep: Upkeep,
    /// Groups whose descriptors are followed although they are damaged. Only `check` has any.
    damaged_groups: BTreeMap<u32, groups::Lost>,
    /// How the journal's replay went, if it needed one when the volume was opened.
    replay: Option<Result<journal::Replay>>,

    // The fields below are caches, except for `spared`.
    /// The group last asked about, and where its inode table is.
    last_table: Cell<Option<(u32, BlockNo)>>,
    scanned: files::Scanned,
    name_caches: RefCell<directories::NameCaches>,
    attribute_blocks: RefCell<files::KnownBlocks>,
    full_of_blocks: RefCell<groups::FullGroups>,
    full_of_inodes: RefCell<groups::FullGroups>,
    quota_surveys: RefCell<quota::Surveys>,
    structures: RefCell<RangeSet<u64>>,
    system_files: RefCell<Option<RangeMap<u64, Role>>>,
    orphans: OnceCell<BTreeSet<InodeNo>>,
    is_known_changeable: Cell<bool>,

    /// Deleted files whose names are not to be overwritten, while `undelete` runs.
    spared: RefCell<deleted::Spared>,
}

/// Who keeps the quota totals in step with a change, heeds an inode's flags, and keeps files off
/// the journal's blocks. It is fixed when an [`Ext`] is made.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Upkeep {
    /// Each change sees to these itself.
    Usual,
    /// They are skipped, since what they rely on may be damaged or half rewritten.
    LeftToCaller,
}

fn rules_for(geometry: &Geometry) -> Rules {
    let has_extents = geometry.has(records::features::EXTENTS);
    let longest_target = geometry.block_size as usize - 1;
    Rules {
        names: NameRules::exact(records::entry::LONGEST_NAME, Dots::EVERYWHERE),
        links: LinkRules { most: MOST_LINKS, dot_counts: true },
        kinds: KindRules {
            subdirectories: true,
            symlinks: Some(longest_target),
            devices: true,
            pipes: true,
        },
        space: SpaceRules {
            largest_file: geometry.largest_file(has_extents),
            holes: true,
            seek_past_end: true,
            // At worst each block is an extent of 12 bytes, in a leaf that is half full.
            direct_blocks: if has_extents { 4 } else { 12 },
            mapped_per_block: geometry.block_size / if has_extents { 25 } else { 4 },
            first_cluster: Run::new(BlockNo(0), geometry.cluster_blocks),
        },
        largest_id: Some(u32::MAX),
        times: Some(i32::MIN.into()..=i32::MAX.into()),
    }
}

impl Ext {
    fn new(volume: Rc<Volume>, geometry: Geometry) -> Ext {
        Ext {
            volume,
            rules: rules_for(&geometry),
            geometry,
            damaged_groups: BTreeMap::new(),
            replay: None,
            last_table: Cell::default(),
            scanned: files::Scanned::default(),
            name_caches: RefCell::default(),
            attribute_blocks: RefCell::default(),
            full_of_blocks: RefCell::default(),
            full_of_inodes: RefCell::default(),
            quota_surveys: RefCell::default(),
            structures: RefCell::default(),
            system_files: RefCell::default(),
            orphans: OnceCell::new(),

            is_known_changeable: Cell::new(false),
            upkeep: Upkeep::Usual,
            spared: RefCell::default(),
        }
    }

    /// The same file system, with nothing worked out yet.
    fn duplicate(&self) -> Ext {
        Ext { replay: self.replay.clone(), ..Ext::new(self.volume.clone(), self.geometry.clone()) }
    }

    fn now(&self) -> Time {
        self.volume.environment().clock.now()
    }

    /// The superblock of a group, as it is now.
    fn read_superblock(&self, group: u32) -> Result<Vec<u8>> {
        let block = self.geometry.superblock_block(group);
        let bytes = self.volume.block(block, Role::Superblock)?;
        Ok(bytes[self.geometry.superblock_bytes(block)].to_vec())
    }

    fn edit_superblock(&self, edit: impl FnOnce(&mut [u8])) -> Result<()> {
        let block = self.geometry.superblock_block(0);
        let place = self.geometry.superblock_bytes(block);
        self.volume.modify(block, Role::Superblock, |bytes| {
            let record = &mut bytes[place];
            edit(record);
            records::checksum::seal_superblock(record);
        })
    }
}

impl FileSystem for Ext {
    fn name(&self) -> &'static str {
        self.geometry.features.generation()
    }

    fn volume(&self) -> &Volume {
        &self.volume
    }

    fn rules(&self) -> &Rules {
        &self.rules
    }

    fn capabilities(&self) -> Capabilities<'_> {
        Capabilities { resize: Some(self), ..Capabilities::all(self) }
    }

    fn root(&self) -> InodeNo {
        inode::ROOT
    }

    fn block_count(&self) -> u64 {
        self.geometry.blocks
    }

    fn usage(&self) -> Result<Usage> {
        self.count_free()
    }

    fn fetch_inode(&self, number: InodeNo) -> Result<Inode> {
        calls::fetch_inode(self, number)
    }

    fn search_map(&self, inode: &Inode, blocks: Range<FileBlock>, visit: StepSearch) -> Result<()> {
        self.search_file(inode, blocks, visit)
    }

    fn fetch_block_from_file(&self, file: &Inode, block: FileBlock) -> Result<Option<Block>> {
        if inode::mapping(file) != Mapping::Pointers {
            return Ok(None);
        }
        calls::fetch_block_from_file(self, file, block).map(Some)
    }

    fn inline_data(&self, inode: &Inode) -> Result<Option<Inline>> {
        if inode::mapping(inode) != Mapping::Inline {
            return Ok(None);
        }
        Ok(Some(Inline::At(self.inline_places(inode)?)))
    }

    fn search_entries(&self, directory: &Inode, leftovers: bool, visit: EntrySearch) -> Result<()> {
        self.directories().read_entries(directory, leftovers, visit)
    }

    fn lookup(&self, directory: &Inode, name: &[u8], notes: &mut Notes) -> Result<Option<InodeNo>> {
        self.directories().find_name(directory, name, notes)
    }

    fn extended_attributes(&self, inode: &Inode) -> Result<ExtendedAttributes> {
        self.xattrs().read_attributes(inode)
    }

    fn portable_attributes(&self, inode: &Inode) -> Result<ExtendedAttributes> {
        self.xattrs().export_attributes(inode)
    }

    fn forget(&self) {
        self.last_table.take();

        self.structures.take();
        self.system_files.take();
        self.name_caches.take();
        self.attribute_blocks.take();
        self.quota_surveys.take();
        self.full_of_blocks.take();
        self.full_of_inodes.take();
    }
}

/// The features. Each borrows the core, and its methods are in its own folder.
impl Ext {
    fn journaling(&self) -> journal::Journaling<'_> {
        journal::Journaling { fs: self }
    }

    fn quotas(&self) -> quota::Quotas<'_> {
        quota::Quotas { fs: self }
    }

    fn xattrs(&self) -> files::Xattrs<'_> {
        files::Xattrs { fs: self }
    }

    fn directories(&self) -> directories::Directories<'_> {
        directories::Directories { fs: self }
    }

    fn auditor(&self) -> audit::Auditor<'_> {
        audit::Auditor { fs: self }
    }

    fn undeleter(&self) -> deleted::Undeleter<'_> {
        deleted::Undeleter { fs: self }
    }

    fn formatter(&self) -> mkfs::Formatter<'_> {
        mkfs::Formatter { fs: self }
    }

    fn inspector(&self) -> inspect::Inspector<'_> {
        inspect::Inspector { fs: self }
    }

    fn policy(&self) -> policy::Policy<'_> {
        policy::Policy { fs: self }
    }
}
