//! The file system of MINIX, which was also Linux's first, in its three versions.
//!
//! ```text
//!   0      1       2 …
//! | boot | super | inode bitmap | zone bitmap | inodes | zones: data and indirect blocks |
//! ```
//!
//! Files get space by the *zone*, which is one block or a power of two of them. The disk stores
//! zone numbers; all that leaves this folder counts in blocks.
//!
//! Read it in this order: `layout` for the records, `dialect` for how the versions differ,
//! `geometry` for where things are, `inode` for a file, `directory` for names, `free` for
//! allocation, and `change` for how they combine.

mod audit;
mod change;
mod deleted;
mod dialect;
mod directory;
mod faults;
mod free;
mod geometry;
mod inode;
mod inspect;
mod layout;
mod mkfs;
mod repair;

use std::ops::Range;
use std::rc::Rc;

use super::{
    Capabilities, Dots, EntrySearch, Evidence, FileSystem, Format, Inode, KindRules, Lesson,
    LinkRules, Maker, NameRules, OpenOptions, Opened, Precedence, Rules, Sample, SpaceRules,
    StepSearch, Usage,
};
use crate::base::{BlockNo, ByteOffset, FileBlock, InodeNo, Result, Role, Run};
use crate::fs::common::slots;
use crate::fs::common::stored_bitmap::StoredBitmap;
use crate::volume::Volume;
use dialect::InodeFields;
use faults::Fault;
use geometry::Geometry;
use layout::{DIRECT_ZONES, LARGEST_FILE, ROOT, SUPERBLOCK_AT, SUPERBLOCK_SIZE};

pub const FORMAT: Format = Format {
    varieties: &["minix1", "minix2", "minix3"],
    evidence: Evidence::MagicNumber,
    precedence: Precedence::Low,
    maker: Some(Maker {
        help: "minix is minix3, which has blocks of 1024 (the default) to 32768 bytes. minix1 and \
        minix2 have names of 30 bytes, or of 14 with -o names=14. -o zone-size=N makes zones \
        larger than blocks, which Linux cannot mount.",
        plan: &mkfs::plan,
        make: &mkfs::make,
    }),
    options: &[mkfs::NAMES, mkfs::ZONE_SIZE],
    samples: &[Sample {
        name: "minix",
        title: "Minix, which Linux began with",
        image: include_bytes!("../../../sample-images/minix.img"),
    }],
    lessons: &[Lesson { name: "minix", order: 85, script: include_str!("lesson.fsd") }],
    superblock_places: &|_| vec![1024],
    // The magic number, and after it the state of a clean disk or the padding of version 3.
    signatures: &[
        (1040, b"\x7f\x13\x01\0"),
        (1040, b"\x8f\x13\x01\0"),
        (1040, b"\x68\x24\x01\0"),
        (1040, b"\x78\x24\x01\0"),
        (1048, b"\x5a\x4d\0\0"),
    ],
    ..Format::new(
        "minix",
        &geometry::recognise,
        &|device, _| Ok(Geometry::read(device)?.block_size),
        &open,
    )
};

struct Minix {
    volume: Rc<Volume>,
    geometry: Geometry,
    fields: InodeFields,
    rules: Rules,
    inode_map: StoredBitmap,
    zone_map: StoredBitmap,
}

fn open(volume: Rc<Volume>, _: &OpenOptions) -> Result<Opened> {
    // Through the volume, which may hold changes that the device has not seen.
    let mut bytes = [0; SUPERBLOCK_SIZE as usize];
    volume.read(ByteOffset(SUPERBLOCK_AT), &mut bytes, Role::Superblock)?;
    let geometry = Geometry::parse(&bytes)?;
    let size = geometry.block_size;
    ensure!(size == volume.block_size(), Fault::BadBlockSize { size });

    let (present, table) = (volume.blocks_present(), geometry.inode_table());
    ensure!(table.end().0 <= present, Fault::NoTable { present, table });
    Ok(Opened { fs: Box::new(Minix::new(volume, geometry)), notices: Vec::new() })
}

/// The limits on links and on their targets are Linux's.
fn rules_of(geometry: &Geometry) -> Rules {
    let Geometry { dialect, block_size, .. } = *geometry;
    let symlinks = Some(block_size.min(4096) as usize - 1);
    Rules {
        names: NameRules::exact(dialect.name_length, Dots::EVERYWHERE),
        links: LinkRules {
            most: if dialect.version == 1 { 250 } else { 65_530 },
            dot_counts: true,
        },
        kinds: KindRules { subdirectories: true, symlinks, devices: true, pipes: true },
        space: SpaceRules {
            largest_file: geometry.capacity().min(LARGEST_FILE),
            holes: true,
            seek_past_end: true,
            direct_blocks: DIRECT_ZONES as u64 * geometry.zone_blocks(),
            mapped_per_block: dialect.shape().pointers_per_block(block_size),
            first_cluster: Run::new(BlockNo(0), geometry.zone_blocks()),
        },
        largest_id: Some(u16::MAX.into()),
        times: Some(0..=u32::MAX.into()),
    }
}

impl Minix {
    fn new(volume: Rc<Volume>, geometry: Geometry) -> Minix {
        Minix {
            volume,
            geometry,
            fields: geometry.dialect.inode_fields(),
            rules: rules_of(&geometry),
            inode_map: free::inode_map(&geometry),
            zone_map: free::zone_map(&geometry),
        }
    }
}

impl FileSystem for Minix {
    fn name(&self) -> &'static str {
        self.geometry.dialect.name()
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
        self.geometry.blocks()
    }

    /// Minix keeps no totals, so this counts.
    fn usage(&self) -> Result<Usage> {
        Ok(Usage {
            blocks: self.geometry.blocks(),
            free_blocks: self.zone_map.count_free(&self.volume)? << self.geometry.shift,
            inodes: self.geometry.inodes,
            free_inodes: self.inode_map.count_free(&self.volume)?,
        })
    }

    fn fetch_inode(&self, number: InodeNo) -> Result<Inode> {
        self.read_inode(number)
    }

    fn search_map(&self, inode: &Inode, blocks: Range<FileBlock>, visit: StepSearch) -> Result<()> {
        // A device keeps its number where the zones would be.
        if !inode.kind.has_contents() {
            return Ok(());
        }
        self.tree(inode).search(blocks, visit)
    }

    fn search_entries(&self, directory: &Inode, leftovers: bool, visit: EntrySearch) -> Result<()> {
        slots::search(self, directory, leftovers, visit)
    }

    fn largest_gid(&self) -> Option<u32> {
        Some(self.fields.gid.largest() as u32)
    }

    fn forget(&self) {
        self.inode_map.forget();
        self.zone_map.forget();
    }
}
