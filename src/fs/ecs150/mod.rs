//! ECS150FS, the FAT-like file system of an operating-systems course, in blocks of 4096 bytes.
//!
//! ```text
//!   0       1 … F     F+1              F+2 …
//! | super | FAT     | root directory | N data blocks |
//! ```
//! There are no inodes: a file's entry in the root holds its name, its size and its first data
//! block, and the FAT says which block follows each. We use the entry's slot as the inode number.

mod audit;
mod change;
mod fat;
mod inspect;
mod layout;

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use super::registry::{Format, MakeOptions, OpenOptions, Opened, Plan};
use super::{
    Entry, EntryState, EntryVisitor, FileType, Inode, Limits, Read, Step, StepKind, StepVisitor,
    Usage, content,
};
use crate::base::numbers::overlap;
use crate::base::{BlockNo, InodeNo, Notes, Result, is_zero, text};
use crate::volume::{Block, Role, Volume};
use fat::Fat;
use layout::*;

pub const FORMAT: Format = Format {
    name: "ecs150",
    varieties: &[],
    recognise: |window| {
        Ok(window.read_up_to(crate::base::ByteOffset(0), SIGNATURE.len() as u64)? == SIGNATURE)
    },
    describe: |_| "ecs150",
    block_size: |_, _| Ok(BLOCK_SIZE),
    open,
    plan,
    make,
};

struct Ecs150 {
    volume: Rc<Volume>,
    geometry: Geometry,
    /// The superblock contradicts itself, so `geometry` is our best reading of it.
    guessed: bool,
    fat: RefCell<Option<Fat>>,
}

fn open(volume: Rc<Volume>, _: &OpenOptions) -> Result<Opened> {
    let bytes = volume.block(BlockNo(0), Role::Superblock)?;
    ensure!(bytes.starts_with(SIGNATURE), Invalid, "has no ECS150FS signature");
    let Some(geometry) = Geometry::best_reading(&bytes, volume.blocks_present()) else {
        bail!(Corrupt, "the ECS150FS superblock describes no possible disk")
    };
    let guessed = !geometry.matches(&bytes);
    let mut notices = Vec::new();
    if guessed {
        let blocks = geometry.data_blocks;
        notices.push(
            format!("the superblock contradicts itself; assuming {blocks} data blocks").into(),
        );
    } else if volume.blocks_present() < geometry.total() {
        let (present, total) = (volume.blocks_present(), geometry.total());
        notices
            .push(format!("the image is truncated: it has {present} of its {total} blocks").into());
    }
    Ok(Opened {
        fs: Box::new(Ecs150 { volume, geometry, guessed, fat: RefCell::default() }),
        notices,
    })
}

fn plan(options: &MakeOptions) -> Result<Plan> {
    let fixed = [
        ("--block-size", options.block_size, BLOCK_SIZE),
        ("--inodes", options.inodes, SLOTS.into()),
        ("--inode-size", options.inode_size, ENTRY_SIZE as u64),
    ];
    MakeOptions::require("ecs150", &fixed)?;
    options.no_bitmap_layout()?;
    let data_blocks = match options.blocks {
        Some(count) => count,
        None => Geometry::filling(options.total_blocks(BLOCK_SIZE)?).data_blocks,
    };
    let allowed = (1..=MOST_FORMATTED).contains(&data_blocks);
    ensure!(
        allowed,
        Limit,
        "a new ECS150FS has 1 to {MOST_FORMATTED} data blocks, not {data_blocks}"
    );
    Ok(Plan { block_size: BLOCK_SIZE, blocks: Geometry { data_blocks }.total(), exact: true })
}

fn make(volume: Rc<Volume>, plan: &Plan, _: &MakeOptions) -> Result<()> {
    volume.initialise(BlockNo(0), Role::Superblock, |bytes| {
        superblock::SIGNATURE.set_bytes(bytes, SIGNATURE);
        Geometry::filling(plan.blocks)
            .fields()
            .iter()
            .for_each(|(field, value)| field.set(bytes, *value));
    })?;
    volume.write(FIRST_FAT_BLOCK, &END_OF_CHAIN.to_le_bytes(), Role::Fat)
}

/// The root directory's entries.
fn parse(block: BlockNo, bytes: &[u8]) -> impl Iterator<Item = Entry<'_>> {
    bytes.chunks_exact(ENTRY_SIZE).enumerate().map(move |(slot, record)| {
        let field = entry::NAME.bytes(record);
        let (state, name) = match field[0] {
            0 if is_zero(field) => (EntryState::Unused, &[][..]),
            // Deleting clears only the first byte.
            0 => (EntryState::Deleted, text::until_nul(&field[1..])),
            _ => (EntryState::Live, text::until_nul(field)),
        };
        let (offset, slack) = (slot * ENTRY_SIZE, field.len() - name.len());
        Entry {
            name,
            inode: InodeNo(slot as u32),
            kind: None,
            state,
            block,
            offset,
            length: ENTRY_SIZE,
            slack,
        }
    })
}

impl Ecs150 {
    fn directory(&self) -> Result<Block> {
        self.volume.block(self.geometry.root_block(), Role::Directory(ROOT))
    }

    fn free_slots(&self) -> Result<Vec<InodeNo>> {
        let bytes = self.directory()?;
        let entries = parse(self.geometry.root_block(), &bytes);
        Ok(entries
            .filter(|entry| entry.state != EntryState::Live)
            .map(|entry| entry.inode)
            .collect())
    }

    /// Visits the chain in runs, then whatever stopped it. `trusted` leaves out disputed blocks.
    fn walk_chain(
        &self,
        file: &Inode,
        blocks: Range<u64>,
        trusted: bool,
        visit: StepVisitor,
    ) -> Result<()> {
        if file.number == ROOT {
            let block = self.geometry.root_block();
            let only = Step { kind: StepKind::Data, depth: 0, slot: 0, first: 0, count: 1, block };
            return if blocks.contains(&0) { visit(only) } else { Ok(()) };
        }
        let chain = self.chain(file.number)?;
        let (length, fault) = chain.readable(trusted);
        let wanted = overlap(&blocks, &(0..length as u64));
        let mut first = wanted.start;
        let indexes =
            chain.indexes.get(wanted.start as usize..wanted.end as usize).unwrap_or_default();
        for run in indexes.chunk_by(|a, b| a + 1 == *b) {
            let (block, count) = (self.geometry.data_block(run[0]), run.len() as u64);
            visit(Step {
                kind: StepKind::Data,
                depth: 0,
                slot: run[0].into(),
                first,
                count,
                block,
            })?;
            first += count;
        }
        let Some(why) = fault.filter(|_| blocks.end > length as u64) else { return Ok(()) };
        let (first, kind) = (length as u64, StepKind::Broken(why.to_owned()));
        let count = file.size.div_ceil(BLOCK_SIZE).saturating_sub(first).max(1);
        visit(Step { kind, depth: 0, slot: 0, first, count, block: BlockNo(0) })
    }
}

impl Read for Ecs150 {
    fn name(&self) -> &'static str {
        FORMAT.name
    }

    fn volume(&self) -> &Volume {
        &self.volume
    }

    fn limits(&self) -> Limits {
        Limits {
            name_length: entry::NAME.width() - 1,
            file_size: u32::MAX.into(),
            direct_blocks: u64::MAX,
            links: 1,
            owner: None,
            symlink: None,
            subdirectories: false,
            holes: false,
            seek_past_end: false,
            devices: false,
            pipes: false,
        }
    }

    fn root(&self) -> InodeNo {
        ROOT
    }

    fn block_count(&self) -> u64 {
        self.geometry.total()
    }

    fn usage(&self) -> Result<Usage> {
        let free_blocks =
            self.with_fat(|fat| fat.entries.iter().filter(|next| **next == FREE).count())? as u64;
        let free_inodes = self.free_slots()?.len() as u64;
        Ok(Usage { blocks: self.block_count(), free_blocks, inodes: SLOTS.into(), free_inodes })
    }

    fn inode(&self, number: InodeNo) -> Result<Inode> {
        if number == ROOT {
            return Ok(Inode::new(ROOT, FileType::Directory, BLOCK_SIZE, &[]));
        }
        let bytes = self.directory()?;
        let record = &bytes[self.place_of(number)?.range()];
        let file = Inode::new(number, FileType::File, entry::SIZE.get(record), record);
        Ok(Inode { in_use: record[0] != 0, ..file })
    }

    fn walk(&self, inode: &Inode, blocks: Range<u64>, visit: StepVisitor) -> Result<()> {
        self.walk_chain(inode, blocks, true, visit)
    }

    fn entries(&self, _: &Inode, leftovers: bool, visit: EntryVisitor) -> Result<()> {
        let bytes = self.directory()?;
        let shown = |entry: &Entry| {
            entry.state == EntryState::Live || leftovers && entry.state == EntryState::Deleted
        };
        parse(self.geometry.root_block(), &bytes)
            .filter(shown)
            .try_for_each(|entry| visit(Ok(entry)))
    }

    fn lookup(&self, directory: &Inode, name: &[u8], notes: &mut Notes) -> Result<Option<InodeNo>> {
        content::scan_for(self, directory, name, notes)
    }

    fn forget(&self) {
        self.fat.take();
    }
}
