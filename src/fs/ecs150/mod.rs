//! ECS150FS, the FAT-like file system of an operating-systems course, in blocks of 4096 bytes.
//!
//! ```text
//!   0       1 … F     F+1              F+2 …
//! | super | FAT     | root directory | N data blocks |
//! ```
//! There are no inodes: a file's entry in the root holds its name, its size and its first data
//! block, and the FAT says which block follows each. We use the entry's slot as the inode number.
//!
//! Read it in this order: `layout` for the records, `directory` for the root, `chain` for following
//! the FAT, `table` for allocation, and `change` for how they combine.

mod audit;
mod chain;
mod change;
mod deleted;
mod directory;
mod faults;
mod inspect;
mod layout;
mod mkfs;
mod repair;
mod table;

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use super::common::directory::offer;
use super::{
    Capabilities, Dots, Entry, EntrySearch, EntryState, FileSystem, FileType, Format, Inode,
    KindRules, Lesson, LinkRules, Maker, NameRules, OpenOptions, Opened, Rules, Sample, Settings,
    SpaceRules, StepSearch, Usage,
};
use crate::base::{BlockNo, ByteOffset, FileBlock, InodeNo, Result, Role, Run, Words};
use crate::disk::Device;
use crate::volume::Volume;
use faults::{Fault, Notice};
use layout::{BLOCK_SIZE, FREE, Geometry, ROOT, SIGNATURE, SLOTS, entry};
use table::{Fat, Trust};

pub const FORMAT: Format = Format {
    maker: Some(Maker {
        help: "For ecs150, --blocks counts data blocks.",
        plan: &mkfs::plan,
        make: &mkfs::make,
    }),
    views: &[super::common::views::FAT_VIEW],
    samples: &[Sample {
        name: "ecs150",
        title: "ECS150FS, a simple FAT of UC Davis",
        image: include_bytes!("../../../sample-images/ecs150.fs"),
    }],
    lessons: &[Lesson { name: "fat", order: 70, script: include_str!("lesson.fsd") }],
    superblock_places: &|_| vec![0],
    signatures: &[(0, SIGNATURE)],
    ..Format::new("ecs150", &recognise, &|_, _| Ok(BLOCK_SIZE), &open)
};

const RULES: Rules = Rules {
    // A name must leave room for its NUL.
    names: NameRules::exact(entry::NAME.width() - 1, Dots::NOWHERE),
    links: LinkRules::NONE,
    kinds: KindRules::FILES_ONLY,
    space: SpaceRules {
        largest_file: u32::MAX as u64,
        holes: false,
        seek_past_end: false,
        // The FAT maps every file, and takes no more room as they grow.
        direct_blocks: u64::MAX,
        mapped_per_block: u64::MAX,
        first_cluster: Run { start: BlockNo(0), count: 1 },
    },
    largest_id: None,
    times: None,
};

struct Ecs150 {
    volume: Rc<Volume>,
    geometry: Geometry,
    /// The superblock contradicts itself, so `geometry` is our best reading of it.
    is_guessed: bool,
    /// Read when it is first needed.
    fat: RefCell<Option<Fat>>,
}

fn recognise(device: &dyn Device, _: &Settings) -> Result<Option<&'static str>> {
    let start = device.read_up_to(ByteOffset(0), SIGNATURE.len() as u64)?;
    Ok(if start == SIGNATURE { Some(FORMAT.name) } else { None })
}

fn open(volume: Rc<Volume>, _: &OpenOptions) -> Result<Opened> {
    let bytes = volume.block(BlockNo(0), Role::Superblock)?;
    let present = volume.blocks_present();
    let mut reading = Geometry::best_reading(&bytes, present);
    // Five numbers that agree are as good as the signature, which a repair can then write again.
    let adds_up = reading.is_some_and(|geometry| geometry.matches(&bytes));
    if !bytes.starts_with(SIGNATURE) && !adds_up {
        reading = Some(geometry_without_superblock(&volume)?);
    }
    let geometry = reading.ok_or(Fault::NoPossibleDisk)?;

    let is_guessed = !geometry.matches(&bytes);
    let mut notices = Vec::new();
    if is_guessed {
        notices.push(Notice::Guessed { data_blocks: geometry.data_blocks }.into());
    } else if present < geometry.total() {
        notices.push(Notice::Truncated { present, total: geometry.total() }.into());
    }

    let fs = Ecs150 { volume, geometry, is_guessed, fat: RefCell::default() };
    Ok(Opened { fs: Box::new(fs), notices })
}

/// The image's size gives all five numbers. They are believed if the FAT is sound by them.
fn geometry_without_superblock(volume: &Volume) -> Result<Geometry> {
    let geometry = Geometry::filling(volume.blocks_present());
    ensure!(geometry.is_possible(), Fault::NoSignature);

    let fat = volume.block(layout::FIRST_FAT_BLOCK, Role::Fat)?;
    let mut entries = fat.as_chunks().0.iter().map(|pair| u16::from_le_bytes(*pair));
    let is_link =
        |next: u16| next == layout::END_OF_CHAIN || u64::from(next) < geometry.data_blocks;
    ensure!(
        entries.next() == Some(layout::END_OF_CHAIN) && entries.all(is_link),
        Fault::NoSignature
    );
    Ok(geometry)
}

impl FileSystem for Ecs150 {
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
        self.geometry.total()
    }

    fn usage(&self) -> Result<Usage> {
        let free = self.with_fat(|fat| fat.entries.iter().filter(|next| **next == FREE).count())?;
        Ok(Usage {
            blocks: self.block_count(),
            free_blocks: free as u64,
            inodes: SLOTS,
            free_inodes: self.free_slots()?.len() as u64,
        })
    }

    fn fetch_inode(&self, number: InodeNo) -> Result<Inode> {
        if number == ROOT {
            return Ok(Inode::new(ROOT, FileType::Directory, BLOCK_SIZE, &[]));
        }
        let bytes = self.root_directory()?;
        let record = &bytes[self.place_of(number)?.range()];
        let file = Inode::new(number, FileType::File, entry::SIZE.get(record), record);
        Ok(Inode { in_use: directory::is_live(record), ..file })
    }

    fn words(&self) -> Words {
        let fat_starts_at = Some(self.geometry.data_block(0));
        Words { inode: "slot", counts: ["Slots", "Free slots"], fat_starts_at, ..Words::UNIX }
    }

    fn search_map(&self, inode: &Inode, blocks: Range<FileBlock>, visit: StepSearch) -> Result<()> {
        self.search_chain(inode, blocks, Trust::Undisputed, visit)
    }

    fn search_entries(&self, _: &Inode, leftovers: bool, visit: EntrySearch) -> Result<()> {
        let is_shown = |entry: &Entry| match entry.state {
            EntryState::Live => true,
            EntryState::Deleted => leftovers,
            _ => false,
        };
        let bytes = self.root_directory()?;
        offer(directory::parse(self.geometry.root_block(), &bytes).filter(is_shown), visit)?;
        Ok(())
    }

    fn forget(&self) {
        self.fat.take();
    }
}
