//! Declared layouts: one engine that runs any course's file system from a page of TOML.
//!
//! ```text
//! text ──language──▶ Layout ──geometry──▶ Geometry ──▶ Declared
//!                    fields and tests     this image's numbers
//! ```
//! `layouts/` has the descriptions that are built in, and `docs/layouts.md` has the language.
//!
//! Read it in this order: `language/layout` for what a description can say, `inode` for finding and
//! reading a file's record, `file` for its contents, `slots` and `names` for directories, `free` for
//! allocation, and `change` for how they combine.

mod audit;
pub mod built_in;
mod causes;
mod chains;
mod change;
mod decode;
mod deleted;
mod explain;
mod faults;
mod file;
mod format;
mod free;
mod free_inodes;
mod geometry;
mod inode;
mod inspect;
mod language;
mod maps;
mod mend_files;
mod mkfs;
mod names;
mod record;
mod repair;
mod runs;
mod slots;
mod spot;
mod survey;

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::rc::Rc;

use rangemap::RangeSet;
use rustc_hash::FxHashMap;

use super::common::stored_bitmap::StoredBitmap;
use super::{
    Capabilities, Dots, EntrySearch, FileSystem, FileType, Inode, KindRules, LinkRules, NameRules,
    Rules, SpaceRules, StepSearch, Usage,
};
use crate::base::{BlockNo, FileBlock, InodeNo, Notes, Result, Run, Words, text};
use crate::volume::Volume;
pub use format::{LONGEST_LAYOUT, load};
use geometry::Geometry;
pub use language::header;
use language::{Home, Layout, MapKind, Member, Stamp, StoredDots};

/// The longest target of a symbolic link, as on Linux.
const LONGEST_TARGET: u64 = 4095;

struct Declared {
    volume: Rc<Volume>,
    layout: &'static Layout,
    geometry: Geometry,
    rules: Rules,
    /// Whether all that a file's map needs of its record is in [`Inode::raw`].
    map_is_in_raw: bool,
    /// `mkfs` is at work, and the records of free space do not exist yet.
    is_making: bool,
    learnt: Learnt,
}

/// What has been read from the disk and is kept in step with it, to save reading it again.
#[derive(Default)]
struct Learnt {
    names: RefCell<survey::Names>,
    space: RefCell<Option<Space>>,
    block_bitmap: RefCell<Option<Rc<StoredBitmap>>>,
    inode_bitmap: RefCell<Option<Rc<StoredBitmap>>>,
    /// By their first blocks.
    chains: RefCell<FxHashMap<BlockNo, Rc<runs::Runs>>>,
    indexes: RefCell<FxHashMap<InodeNo, names::Index>>,
    /// Nothing below these is free, so a search can start there.
    first_free_block: Cell<u64>,
    first_free_inode: Cell<u64>,
    /// Some name has been seen to lack its NUL.
    has_long_name: Cell<bool>,
    /// Some directory has been seen to hold a dot, though the description has none.
    has_stray_dots: Cell<bool>,
    /// The running `check` has already said that the description lacks `none`, or `size`.
    has_noted_none: Cell<bool>,
    has_noted_size: Cell<bool>,
}

/// What the files' own maps say of the blocks.
#[derive(Default)]
struct Space {
    /// Kept up to date only if the layout has no record of free blocks.
    used: RangeSet<u64>,
    used_twice: RangeSet<u64>,
    /// Used, but free according to the layout's record.
    marked_free: RangeSet<u64>,
}

fn rules_of(layout: &Layout, geometry: &Geometry) -> Rules {
    let (file, directories) = (&layout.file, layout.directories.as_ref());
    // Extents and chains have no limit of their own, and end by filling the disk.
    let mut largest_file = file.size.largest().min(i64::MAX as u64);
    if let MapKind::Tree { .. } = layout.map.kind {
        largest_file = largest_file.min(geometry.capacity * geometry.block_size);
    }
    let has_links = |row: &language::Row| row.has_kind(FileType::Symlink);
    let has_symlinks = has_links(&file.row) || directories.is_some_and(|all| has_links(&all.row));
    let largest =
        |member: Option<Member>| member.map(|member| member.largest().min(u32::MAX.into()) as u32);

    // Without directories, any name gets as far as `create`, whose error says what names are here.
    let mut names = NameRules::exact(usize::MAX, Dots::NOWHERE);
    if let Some(all) = directories {
        names.longest = all.name.field.width() - usize::from(all.name.needs_nul);
        names.longest = names.longest.min(largest(all.name_length).unwrap_or(u32::MAX) as usize);
        if all.dots == StoredDots::Both && all.inode.is_some() {
            names.dots = Dots { in_root: all.has_dots_in_root, in_others: true };
        }
    }

    let direct_blocks = match &layout.map.kind {
        MapKind::Tree { shape, .. } => {
            shape.levels.iter().filter(|level| **level == 0).count() as u64
        }
        _ => u64::MAX,
    };
    let has_owners = file.mode.is_some() || file.uid.is_some() || file.gid.is_some();
    Rules {
        names,
        links: LinkRules { most: largest(file.links).unwrap_or(1).max(1), dot_counts: true },
        kinds: KindRules {
            subdirectories: directories.is_some_and(|all| all.is_nested),
            symlinks: has_symlinks.then_some(largest_file.min(LONGEST_TARGET) as usize),
            ..KindRules::FILES_ONLY
        },
        space: SpaceRules {
            largest_file,
            holes: layout.map.has_holes,
            seek_past_end: true,
            direct_blocks,
            mapped_per_block: geometry.per_block,
            first_cluster: Run::new(BlockNo(0), 1),
        },
        largest_id: has_owners.then(|| largest(file.uid).unwrap_or(0)),
        times: file.modified.as_ref().map(Stamp::range),
    }
}

impl Declared {
    fn new(volume: Rc<Volume>, layout: &'static Layout, geometry: Geometry) -> Declared {
        let mut for_map: Vec<&Member> = layout.map.pointers.iter().collect();
        for_map.extend(layout.map.holds.iter().flat_map(|holds| holds.fields_used()));
        if let MapKind::Extents { lengths } = &layout.map.kind {
            for_map.extend(lengths);
        }

        Declared {
            volume,
            layout,
            rules: rules_of(layout, &geometry),
            geometry,
            map_is_in_raw: for_map.iter().all(|member| member.field.end() <= Inode::RAW_BYTES),
            is_making: false,
            learnt: Learnt::default(),
        }
    }

    /// Whether directory entries describe their files, so that there are no inodes.
    fn has_no_inodes(&self) -> bool {
        matches!(self.layout.home, Home::Entries)
    }
}

impl FileSystem for Declared {
    fn name(&self) -> &'static str {
        self.layout.name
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

    fn words(&self) -> Words {
        // Where a table's index is not the block's own number, messages give both.
        let first =
            self.geometry.table.as_ref().and_then(|table| u64::try_from(table.first_block).ok());
        Words { fat_starts_at: first.filter(|first| *first > 0).map(BlockNo), ..self.layout.words }
    }

    fn root(&self) -> InodeNo {
        self.geometry.root
    }

    fn block_count(&self) -> u64 {
        self.geometry.blocks
    }

    fn usage(&self) -> Result<Usage> {
        let free_blocks = self.count_free_blocks()?;
        let (inodes, free_inodes) = self.count_inodes(free_blocks)?;
        Ok(Usage { blocks: self.geometry.blocks, free_blocks, inodes, free_inodes })
    }

    fn fetch_inode(&self, number: InodeNo) -> Result<Inode> {
        self.read_inode(number)
    }

    fn search_map(&self, inode: &Inode, blocks: Range<FileBlock>, visit: StepSearch) -> Result<()> {
        self.search_blocks_of(inode, blocks, visit)
    }

    /// C programs often store a target with its NUL.
    fn link_target<'a>(&self, contents: &'a [u8]) -> &'a [u8] {
        text::until_nul(contents)
    }

    fn search_entries(&self, directory: &Inode, leftovers: bool, visit: EntrySearch) -> Result<()> {
        match &self.layout.directories {
            Some(all) => self.search_directory(all, directory, leftovers, visit),
            None => self.search_numbers(visit),
        }
    }

    fn lookup(&self, directory: &Inode, name: &[u8], notes: &mut Notes) -> Result<Option<InodeNo>> {
        self.look_up(directory, name, notes)
    }

    fn largest_gid(&self) -> Option<u32> {
        let largest =
            self.layout.file.gid.map_or(0, |gid| gid.largest().min(u32::MAX.into()) as u32);
        self.rules.largest_id.and(Some(largest))
    }

    fn forget(&self) {
        let learnt = &self.learnt;
        learnt.names.take();
        learnt.space.take();
        learnt.block_bitmap.take();
        learnt.inode_bitmap.take();
        learnt.chains.take();
        learnt.indexes.take();
        learnt.first_free_block.take();
        learnt.first_free_inode.take();
        learnt.has_stray_dots.take();
    }
}
