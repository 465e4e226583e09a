//! ext2, which we read and write, and ext3 and ext4, which add features to the same layout.
//!
//! ```text
//! | boot | group 0 | group 1 | …
//!
//! group: | superblock | descriptors | block bitmap | inode bitmap | inode table | data |
//!         └─ copies, in some groups ┘
//! ```
//!
//! Reading: `superblock` and `geometry`, `group`, `inode`, `directory`. Writing: `allocate`,
//! `names`, `change`. Later features each have a file: `extent`, `htree`, `xattr`, `checksum`,
//! `journal`.

mod allocate;
mod audit;
mod audit_inode;
mod change;
mod checksum;
mod directory;
mod extent;
mod features;
mod geometry;
mod group;
mod hash;
mod htree;
mod inode;
mod inspect;
mod journal;
mod layout;
mod mkfs;
mod names;
mod open;
mod orphans;
mod superblock;
mod xattr;

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::BTreeSet;
use std::ops::Range;
use std::rc::Rc;

pub use open::backup_advice;

use super::registry::Format;
use super::{EntryVisitor, Inode, Limits, Read, StepVisitor, Usage};
use crate::base::{BlockNo, InodeNo, Notes, Result};
use crate::volume::Volume;
use geometry::Geometry;

const ROOT: InodeNo = InodeNo(2);
const MOST_LINKS: u32 = 65_000;
const LONGEST_NAME: usize = 255;

pub const FORMAT: Format = Format {
    name: "ext2",
    varieties: &["ext3", "ext4"],
    recognise: open::recognise,
    describe: open::describe,
    block_size: open::block_size,
    open: open::open,
    plan: mkfs::plan,
    make: mkfs::make,
};

struct Ext {
    volume: Rc<Volume>,
    geometry: Geometry,
    /// The group last asked about, and where its inode table is.
    last_table: Cell<Option<(u32, BlockNo)>>,
    /// During a scan of the tables: the inode being visited, where it starts, and its bytes.
    scanned: RefCell<Option<(InodeNo, u64, Vec<u8>)>>,
    names: RefCell<names::Indexes>,
    full: RefCell<allocate::FullGroups>,
    orphans: OnceCell<BTreeSet<InodeNo>>,
    known_changeable: Cell<bool>,
}

impl Ext {
    fn new(volume: Rc<Volume>, geometry: Geometry) -> Ext {
        Ext {
            volume,
            geometry,
            last_table: Cell::default(),
            scanned: RefCell::default(),
            names: RefCell::default(),
            full: RefCell::default(),
            orphans: OnceCell::new(),
            known_changeable: Cell::new(false),
        }
    }
}

impl Read for Ext {
    fn name(&self) -> &'static str {
        self.geometry.features.generation()
    }

    fn volume(&self) -> &Volume {
        &self.volume
    }

    fn limits(&self) -> Limits {
        Limits {
            name_length: LONGEST_NAME,
            // i_blocks counts sectors in 32 bits, and must have room for the indirect blocks too.
            file_size: self.geometry.indirect_capacity.min((1 << 41) - (1 << 32)),
            direct_blocks: 12,
            links: MOST_LINKS,
            owner: Some(u32::MAX),
            symlink: Some(self.geometry.block_size as usize - 1),
            subdirectories: true,
            holes: true,
            seek_past_end: true,
            devices: true,
            pipes: true,
        }
    }

    fn root(&self) -> InodeNo {
        ROOT
    }

    fn block_count(&self) -> u64 {
        self.geometry.blocks
    }

    /// From the groups, as Linux does: the superblock's totals lag on a disk that was in use.
    fn usage(&self) -> Result<Usage> {
        let (blocks, inodes) = (self.geometry.blocks, self.geometry.inodes.into());
        let mut usage = Usage { blocks, free_blocks: 0, inodes, free_inodes: 0 };
        for number in 0..self.geometry.groups {
            let group = self.raw_group(number)?;
            usage.free_blocks = (usage.free_blocks
                + group.free_clusters * self.geometry.cluster_blocks)
                .min(blocks);
            usage.free_inodes = (usage.free_inodes + group.free_inodes).min(inodes);
        }
        Ok(usage)
    }

    fn inode(&self, number: InodeNo) -> Result<Inode> {
        self.with_record(number, |record, _| self.verified_inode(number, record))
    }

    fn walk(&self, inode: &Inode, blocks: Range<u64>, visit: StepVisitor) -> Result<()> {
        match inode::mapping(inode) {
            inode::Mapping::Indirect => self.tree(inode).walk(blocks, visit),
            inode::Mapping::Extents => self.walk_extents(inode, blocks, visit),
            inode::Mapping::Inline | inode::Mapping::None => Ok(()),
        }
    }

    fn inline_data(&self, inode: &Inode) -> Result<Option<Vec<Range<u64>>>> {
        (inode::mapping(inode) == inode::Mapping::Inline)
            .then(|| self.inline_places(inode))
            .transpose()
    }

    fn entries(&self, directory: &Inode, leftovers: bool, visit: EntryVisitor) -> Result<()> {
        self.read_entries(directory, leftovers, visit)
    }

    fn lookup(&self, directory: &Inode, name: &[u8], notes: &mut Notes) -> Result<Option<InodeNo>> {
        self.find_name(directory, name, notes)
    }

    fn extended_attributes(&self, inode: &Inode) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
        self.read_attributes(inode)
    }

    fn forget(&self) {
        self.last_table.take();
        self.names.take();
        self.full.take();
    }
}
