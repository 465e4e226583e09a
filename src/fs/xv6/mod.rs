//! The file system of xv6, the teaching operating system, in its four layouts.
//!
//! ```text
//!   0      1       2 …
//! | boot | super | log | inodes | bitmap | data and indirect blocks |
//! ```
//!
//! Older disks have the log at the end, or none. There are no owners, modes, times or holes.
//!
//! Read it in this order: `layout` for the records, `geometry` for where things are, `inode` for a
//! file, `directory` for names, `free` for allocation, `change` for how they combine, and `log` for
//! how a change survives a crash. `edition`, `detect`, `addresses` and `open` work out which xv6
//! made a disk.

mod addresses;
mod audit;
mod change;
mod deleted;
mod detect;
mod directory;
mod edition;
mod faults;
mod free;
mod geometry;
mod inode;
mod inspect;
mod layout;
mod log;
mod log_view;
mod mkfs;
mod open;
mod repair;

use std::cell::Cell;
use std::ops::Range;
use std::rc::Rc;

use super::{
    Capabilities, Dots, EntrySearch, Evidence, FileSystem, Format, Inode, KindRules, Lesson,
    LinkRules, Maker, NameRules, Precedence, Rules, Sample, SpaceRules, StepSearch, Usage,
};
use crate::base::{BlockNo, Error, FileBlock, InodeNo, Result, Run};
use crate::fs::common::slots;
use crate::fs::common::stored_bitmap::StoredBitmap;
use crate::volume::Volume;
use addresses::{Addresses, Source};
use geometry::Geometry;
use layout::{LARGEST_SHORT, LONGEST_TARGET, ROOT, dirent};

pub const FORMAT: Format = Format {
    evidence: Evidence::Structure,
    precedence: Precedence::Low,
    maker: Some(Maker {
        help: "xv6 has the riscv layout, with blocks of 1024 bytes, unless -o layout= says x86, \
        log-at-end or no-log, which have blocks of 512. -o log=N sizes the log, and -o direct=11 \
        is for the large-file lab.",
        plan: &mkfs::plan,
        make: &mkfs::make,
    }),
    options: &[edition::LAYOUT, addresses::DIRECT, mkfs::LOG],
    views: &[super::common::views::LOG_VIEW],
    samples: &[
        Sample {
            name: "xv6",
            title: "xv6, of MIT, with its log",
            image: include_bytes!("../../../sample-images/xv6.img"),
        },
        Sample {
            name: "xv6-no-log",
            title: "xv6 without a log",
            image: include_bytes!("../../../sample-images/xv6-no-log.img"),
        },
    ],
    lessons: &[Lesson { name: "log", order: 87, script: include_str!("lesson.fsd") }],
    superblock_places: &|_| vec![1024, 512],
    signatures: &[(1024, b"\x40\x30\x20\x10")],
    ..Format::new("xv6", &detect::recognise, &detect::block_size, &open::open)
};

struct Xv6 {
    volume: Rc<Volume>,
    geometry: Geometry,
    addresses: Addresses,
    /// How we came by `addresses`.
    source: Source,
    rules: Rules,
    /// Why the disk must not be changed, as opening found it.
    obstacle: Option<Error>,
    bitmap: StoredBitmap,
    /// No inode below this one is free, so a search can start here.
    first_free_inode: Cell<u64>,
}

fn rules_of(block_size: u64, addresses: Addresses) -> Rules {
    let symlinks = Some(LONGEST_TARGET);
    Rules {
        names: NameRules::exact(dirent::NAME.width(), Dots::EVERYWHERE),
        links: LinkRules { most: LARGEST_SHORT, dot_counts: false },
        kinds: KindRules { subdirectories: true, symlinks, devices: true, pipes: false },
        space: SpaceRules {
            largest_file: (addresses.shape().capacity(block_size) * block_size)
                .min(u32::MAX.into()),
            holes: false,
            seek_past_end: false,
            direct_blocks: addresses.direct() as u64,
            mapped_per_block: addresses.shape().pointers_per_block(block_size),
            first_cluster: Run::new(BlockNo(0), 1),
        },
        largest_id: None,
        times: None,
    }
}

impl Xv6 {
    fn new(volume: Rc<Volume>, geometry: Geometry, addresses: Addresses) -> Xv6 {
        Xv6 {
            volume,
            addresses,
            source: Source::Assumed,
            rules: rules_of(geometry.block_size, addresses),
            obstacle: None,
            first_free_inode: Cell::new(ROOT.0),
            bitmap: free::bitmap(&geometry),
            geometry,
        }
    }
}

impl FileSystem for Xv6 {
    fn name(&self) -> &'static str {
        "xv6"
    }

    fn volume(&self) -> &Volume {
        &self.volume
    }

    fn rules(&self) -> &Rules {
        &self.rules
    }

    fn capabilities(&self) -> Capabilities<'_> {
        Capabilities::all(self)
    }

    fn root(&self) -> InodeNo {
        ROOT
    }

    fn block_count(&self) -> u64 {
        self.geometry.blocks
    }

    /// xv6 keeps no totals, so this counts.
    fn usage(&self) -> Result<Usage> {
        Ok(Usage {
            blocks: self.geometry.blocks,
            free_blocks: self.bitmap.count_free(&self.volume)?,
            inodes: self.geometry.inodes,
            free_inodes: self.count_free_inodes()?,
        })
    }

    fn fetch_inode(&self, number: InodeNo) -> Result<Inode> {
        self.read_inode(number)
    }

    fn search_map(&self, inode: &Inode, blocks: Range<FileBlock>, visit: StepSearch) -> Result<()> {
        self.search_addresses(inode, blocks, visit)
    }

    fn link_target<'a>(&self, contents: &'a [u8]) -> &'a [u8] {
        inode::link_target(contents)
    }

    fn search_entries(&self, directory: &Inode, leftovers: bool, visit: EntrySearch) -> Result<()> {
        slots::search(self, directory, leftovers, visit)
    }

    fn forget(&self) {
        self.first_free_inode.set(ROOT.0);
        self.bitmap.forget();
    }
}
