//! The file system of Sixth Edition Unix (1975), in blocks of 512 bytes.
//!
//! ```text
//!   0      1        2 … isize+1        isize+2 … fsize-1
//! | boot | super | inodes, 16 a block | data, indirect blocks, and the free list |
//! ```
//!
//! Read it in this order: `layout` for the records, `inode` for finding one, `file` for the block
//! map, `directory` for names, `free` for allocation, and `change` for how they combine.

mod audit;
mod change;
mod deleted;
mod directory;
mod faults;
mod file;
mod free;
mod inode;
mod inspect;
mod layout;
mod mkfs;
mod recognise;
mod repair;

use std::cell::Cell;
use std::ops::Range;
use std::rc::Rc;

use super::{
    Capabilities, Dots, EntrySearch, Evidence, FileSystem, Format, Inode, Inspect, KindRules,
    Lesson, LinkRules, Maker, NameRules, OpenOptions, Opened, Rules, Sample, Scan, SpaceRules,
    StepSearch, Usage,
};
use crate::base::{BlockNo, FileBlock, InodeNo, Result, Role, Run};
use crate::fs::common::slots;
use crate::volume::Volume;
use layout::{
    BLOCK_SIZE, FIRST_INODE_BLOCK, INODES_PER_BLOCK, LARGEST_FILE, MOST_LINKS, ROOT, SUPERBLOCK,
    Sizes, entry,
};

pub const FORMAT: Format = Format {
    evidence: Evidence::Structure,
    maker: Some(Maker { help: "", plan: &mkfs::plan, make: &mkfs::make }),
    samples: &[Sample {
        name: "v6",
        title: "Unix Version 6, of 1975",
        image: include_bytes!("../../../sample-images/v6.img"),
    }],
    lessons: &[Lesson { name: "v6", order: 80, script: include_str!("lesson.fsd") }],
    superblock_places: &|_| vec![512],
    ..Format::new("v6", &recognise::recognise, &|_, _| Ok(BLOCK_SIZE), &open)
};

const RULES: Rules = Rules {
    names: NameRules::exact(entry::NAME.width(), Dots::EVERYWHERE),
    links: LinkRules { most: MOST_LINKS, dot_counts: true },
    kinds: KindRules { subdirectories: true, symlinks: None, devices: true, pipes: false },
    space: SpaceRules {
        largest_file: LARGEST_FILE,
        holes: true,
        seek_past_end: true,
        direct_blocks: 8,
        mapped_per_block: 256,
        first_cluster: Run { start: BlockNo(0), count: 1 },
    },
    largest_id: Some(u8::MAX as u32),
    times: Some(0..=u32::MAX as i64),
};

struct V6 {
    volume: Rc<Volume>,
    sizes: Sizes,
    /// No inode below this one is free, so a search can start here.
    first_free_inode: Cell<InodeNo>,
}

fn open(volume: Rc<Volume>, _: &OpenOptions) -> Result<Opened> {
    Ok(Opened { fs: Box::new(V6::new(volume)?), notices: Vec::new() })
}

impl V6 {
    fn new(volume: Rc<Volume>) -> Result<V6> {
        let sizes = Sizes::parse(&volume.block(SUPERBLOCK, Role::Superblock)?)?;
        Ok(V6 { volume, sizes, first_free_inode: Cell::new(ROOT) })
    }

    /// A directory entry has 16 bits for the number, so any more in the table are out of reach.
    fn inode_count(&self) -> u64 {
        let in_table = self.sizes.inode_blocks * INODES_PER_BLOCK;
        u16::try_from(in_table).unwrap_or(u16::MAX).into()
    }

    fn inode_table(&self) -> Run {
        Run::new(FIRST_INODE_BLOCK, self.sizes.inode_blocks)
    }

    fn data_blocks(&self) -> Run {
        (self.inode_table().end().0..self.sizes.blocks).into()
    }

    /// The time, as an inode holds it.
    fn now(&self) -> u64 {
        inode::stored_time(self.volume.environment().clock.now())
    }
}

impl FileSystem for V6 {
    fn name(&self) -> &'static str {
        FORMAT.name
    }

    fn volume(&self) -> &Volume {
        &self.volume
    }

    fn rules(&self) -> &Rules {
        &RULES
    }

    fn capabilities(&self) -> Capabilities<'_> {
        Capabilities::all(self)
    }

    fn root(&self) -> InodeNo {
        ROOT
    }

    fn block_count(&self) -> u64 {
        self.sizes.blocks
    }

    /// V6 keeps no totals, so this counts.
    fn usage(&self) -> Result<Usage> {
        let inodes = self.inode_count();
        let mut free_inodes = inodes;
        self.each_inode(Scan::Everything, &mut |_, inode| {
            inode?;
            free_inodes -= 1;
            Ok(())
        })?;

        let free_blocks = self.free_list()?.blocks.iter().map(|run| run.end - run.start).sum();
        Ok(Usage { blocks: self.sizes.blocks, free_blocks, inodes, free_inodes })
    }

    fn fetch_inode(&self, number: InodeNo) -> Result<Inode> {
        self.read_inode(number)
    }

    fn search_map(&self, inode: &Inode, blocks: Range<FileBlock>, visit: StepSearch) -> Result<()> {
        // A device keeps its number where the addresses would be.
        if !inode.kind.has_contents() {
            return Ok(());
        }
        self.tree(inode).search(blocks, visit)
    }

    fn search_entries(&self, directory: &Inode, leftovers: bool, visit: EntrySearch) -> Result<()> {
        slots::search(self, directory, leftovers, visit)
    }

    fn forget(&self) {
        self.first_free_inode.set(ROOT);
    }
}
