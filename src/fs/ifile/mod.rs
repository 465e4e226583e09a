//! ifile, a teaching format with no names and no superblock: exactly 64 MiB in 4096-byte blocks.
//!
//! ```text
//!   0 … 7            8 (or 8 … 2055)   9 (or 2056) … 16383
//! | 1,024 inodes   | block bitmap    | head blocks and data |
//! ```
//! An inode points at one head block, which points at up to 512 data blocks. We show one
//! directory whose names are the numbers of the inodes in use.

mod audit;
mod change;
mod deleted;
mod faults;
mod inspect;
mod layout;
mod recognise;
mod repair;

use std::ops::Range;
use std::rc::Rc;

use super::common::bitmap;
use super::common::blockmap::PointerTree;
use super::settings::{self, When};
use super::{
    Capabilities, Dots, Entry, EntrySearch, EntryState, Evidence, FileSystem, FileType, Format,
    FormatOption, Inode, InodePlace, KindRules, LinkRules, MakeOptions, Maker, NameRules, Next,
    OpenOptions, Opened, Plan, Rules, Sample, Settings, SpaceRules, StepSearch, Usage,
};
use crate::base::{BlockNo, FileBlock, InodeNo, Notes, Result, Role, Run, text};
use crate::volume::{Block, Volume};
use faults::Fault;
use layout::*;

pub const FORMAT: Format = Format {
    evidence: Evidence::Guess,
    maker: Some(Maker {
        help: "ifile needs no SIZE.",
        plan: &plan,
        // An empty ifile disk is all zeros.
        make: &|_, _, _| Ok(()),
    }),
    options: &[BITMAP_BLOCKS],
    samples: &[Sample {
        name: "ifile",
        title: "A teaching format whose inodes are in a file",
        image: include_bytes!("../../../sample-images/ifile.img.gz"),
    }],
    ..Format::new("ifile", &recognise::recognise, &|_, _| Ok(BLOCK_SIZE), &open)
};

const BITMAP_BLOCKS: FormatOption = FormatOption {
    value_name: "1|2048",
    choices: &["1", "2048"],
    ..FormatOption::number("bitmap-blocks", When::Both, "the layout of an ifile disk")
};

const RULES: Rules = Rules {
    // Any name gets as far as `create`, whose error says what names are here.
    names: NameRules::exact(usize::MAX, Dots::NOWHERE),
    links: LinkRules::NONE,
    kinds: KindRules::FILES_ONLY,
    space: SpaceRules {
        largest_file: LARGEST_FILE,
        holes: false,
        seek_past_end: true,
        direct_blocks: 0,
        mapped_per_block: 512,
        first_cluster: Run { start: BlockNo(0), count: 1 },
    },
    largest_id: Some(u16::MAX as u32),
    times: None,
};

struct Ifile {
    volume: Rc<Volume>,
    bitmap_blocks: u64,
}

/// The layout that the user chose, if any.
fn chosen_bitmap_blocks(settings: &Settings) -> Result<Option<u64>> {
    let chosen = settings.number(&BITMAP_BLOCKS)?;
    ensure!(matches!(chosen, None | Some(1 | LONG_BITMAP)), Fault::NoSuchLayout);
    Ok(chosen)
}

fn open(volume: Rc<Volume>, options: &OpenOptions) -> Result<Opened> {
    let chosen = chosen_bitmap_blocks(&options.settings)?;

    // Allocation takes the lowest free block, so the lowest in use shows where data starts.
    let map = volume.block(BITMAP, Role::BlockBitmap(None))?;
    let found = match bitmap::find(&map, BITMAP.0 + 1..BLOCKS, true) {
        Some(lowest) if lowest >= BITMAP.0 + LONG_BITMAP => LONG_BITMAP,
        _ => 1,
    };

    let fs = Ifile { volume, bitmap_blocks: chosen.unwrap_or(found) };
    Ok(Opened { fs: Box::new(fs), notices: Vec::new() })
}

fn plan(options: &MakeOptions) -> Result<Plan> {
    chosen_bitmap_blocks(&options.settings)?;
    let fixed = [
        (settings::BLOCK_SIZE, BLOCK_SIZE),
        (settings::BLOCKS, BLOCKS),
        (settings::INODES, INODES),
        (settings::INODE_SIZE, INODE_SIZE as u64),
    ];
    options.settings.require("ifile", &fixed)?;

    ensure!(options.size.is_none_or(|size| size == BLOCKS * BLOCK_SIZE), Fault::OtherSize);
    Ok(Plan { exact: true, ..Plan::new(BLOCK_SIZE, BLOCKS) })
}

fn place_of(number: InodeNo) -> Result<InodePlace> {
    ensure!(number != ROOT, Fault::NoDirectory);
    ensure!(number.0 < INODES, Fault::NoSuchInode { inode: number });
    let block = BlockNo(number.0 / INODES_PER_BLOCK);
    Ok(InodePlace::in_row(block, (number.0 % INODES_PER_BLOCK) as usize, INODE_SIZE))
}

fn decode(number: InodeNo, record: &[u8]) -> Inode {
    Inode {
        in_use: is_used(record),
        capacity: LARGEST_FILE,
        mode: Some((inode::MODE.get(record) & 0o7777) as u16),
        uid: Some(inode::UID.get_u32(record)),
        gid: Some(inode::GID.get_u32(record)),
        ..Inode::new(number, FileType::File, inode::SIZE.get(record), record)
    }
}

impl Ifile {
    fn data_blocks(&self) -> Run {
        (BITMAP.0 + self.bitmap_blocks..BLOCKS).into()
    }

    fn bitmap(&self) -> Result<Block> {
        self.volume.block(BITMAP, Role::BlockBitmap(None))
    }

    /// A file's block map, as its inode has it.
    fn tree(&self, file: &Inode) -> PointerTree<'_> {
        // Either layout's blocks will do, so that a wrong guess at the layout hides no file.
        let valid = (BITMAP.0 + 1..BLOCKS).into();
        PointerTree::new(&self.volume, &SHAPE, file, valid).with_roots(inode::HEAD, &file.raw)
    }

    /// The lowest first.
    fn free_inodes(&self) -> Result<Vec<InodeNo>> {
        let mut free = Vec::new();
        for number in (0..INODES).map(InodeNo) {
            if !self.fetch_inode(number)?.in_use {
                free.push(number);
            }
        }
        Ok(free)
    }
}

impl FileSystem for Ifile {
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
        BLOCKS
    }

    fn usage(&self) -> Result<Usage> {
        let free_blocks = bitmap::count(&self.bitmap()?, self.data_blocks().range(), false);
        let free_inodes = self.free_inodes()?.len() as u64;
        Ok(Usage { blocks: BLOCKS, free_blocks, inodes: INODES, free_inodes })
    }

    fn fetch_inode(&self, number: InodeNo) -> Result<Inode> {
        if number == ROOT {
            return Ok(Inode::new(ROOT, FileType::Directory, 0, &[]));
        }
        let place = place_of(number)?;
        let block = self.volume.block(place.block, Role::InodeTable(Some(number)))?;
        Ok(decode(number, &block[place.range()]))
    }

    fn search_map(&self, inode: &Inode, blocks: Range<FileBlock>, visit: StepSearch) -> Result<()> {
        self.tree(inode).search(blocks, visit)
    }

    /// Makes up an entry for each inode in use.
    fn search_entries(&self, _: &Inode, _: bool, visit: EntrySearch) -> Result<()> {
        for first in (0..INODES).step_by(INODES_PER_BLOCK as usize) {
            let block = place_of(InodeNo(first))?.block;
            let bytes = self.volume.block(block, Role::InodeTable(None))?;

            for (number, record) in (first..).zip(bytes.chunks(INODE_SIZE)) {
                if !is_used(record) {
                    continue;
                }
                let entry = Entry {
                    name: &number.to_string().into_bytes(),
                    inode: InodeNo(number),
                    kind: None,
                    state: EntryState::Live,
                    block,
                    offset: (number - first) as usize * INODE_SIZE,
                    length: INODE_SIZE,
                    slack: 0,
                };
                if visit(Ok(entry))? == Next::Stop {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    fn lookup(&self, _: &Inode, name: &[u8], notes: &mut Notes) -> Result<Option<InodeNo>> {
        let Some(number) = number_named(name) else { return Ok(None) };
        notes.say(|| {
            format!("nothing is searched: on ifile the name {} is the number", text::quoted(name))
        });
        Ok(if self.fetch_inode(number)?.in_use { Some(number) } else { None })
    }
}
