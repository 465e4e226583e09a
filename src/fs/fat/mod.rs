//! FAT12, FAT16 and FAT32: the file system of DOS, of memory cards and of EFI partitions.
//!
//! ```text
//! | boot, reserved | FAT 1 | FAT 2 | root, unless FAT32 | clusters 2, 3, 4 … |
//! ```
//! There are no inodes. A file's entry in its directory holds its name, its size and its first
//! cluster, and the file allocation table says which cluster follows each. Our blocks are sectors.
//!
//! Read it in this order: `layout` and `geometry`; `table` and `chain` for a file's clusters; `name`,
//! `entries` and `directory` for its name; `numbers`; and `free`, `index` and `change` for writing.
//! `boot`, `evidence`, `guess` and `plausible` matter only on a disk that is odd or damaged.

mod audit;
mod bits;
mod boot;
mod chain;
mod change;
mod codepage;
mod deleted;
mod directory;
mod entries;
mod evidence;
mod faults;
mod free;
mod geometry;
mod guess;
mod identity;
mod index;
mod inspect;
mod layout;
mod mkfs;
mod name;
mod numbers;
mod plausible;
mod repair;
mod resize;
mod table;

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use jiff::tz::TimeZone;
use rustc_hash::{FxHashMap, FxHashSet};

use super::common::dos_time::Stamp;
use super::common::views::FAT_VIEW;
use super::{
    Capabilities, Dots, Entry, EntrySearch, EntryState, Evidence, FileSystem, FileType, Format,
    Inode, KindRules, Lesson, LinkRules, Maker, NameRules, Next, OpenOptions, Opened, Precedence,
    Rules, Sample, SpaceRules, Step, StepKind, StepSearch, Usage,
};
use crate::base::record::Field;
use crate::base::{Clusters, FileBlock, InodeNo, Notes, Result, Run, Words, if_sound};
use crate::volume::Volume;
use chain::Chain;
use codepage::CodePage;
use directory::{Found, Slot};
use entries::{kind_of, state_of};
use faults::{ChainFault, Notice};
use geometry::{Cluster, Geometry, Source};
use layout::{ENTRY_SIZE, ROOT, entry};
use name::ShortName;

pub const FORMAT: Format = Format {
    varieties: &["fat12", "fat16", "fat32"],
    // A boot sector can outlive its file system, so formats with a magic number come first.
    evidence: Evidence::Structure,
    precedence: Precedence::Low,
    advise_rescue: &boot::advise_rescue,
    maker: Some(Maker {
        help: "For fat, the size chooses among 12, 16 and 32; a block is a sector, and --inodes \
        counts the fixed root's entries.",
        plan: &mkfs::plan,
        make: &mkfs::make,
    }),
    options: &[codepage::OPTION, mkfs::CLUSTER_SIZE, mkfs::FATS, mkfs::LABEL_OPTION],
    views: &[FAT_VIEW],
    samples: &[Sample {
        name: "fat",
        title: "FAT12, with long names",
        image: include_bytes!("../../../sample-images/fat.img"),
    }],
    lessons: &[Lesson { name: "names", order: 72, script: include_str!("lesson.fsd") }],
    superblock_places: &|_| vec![0],
    starts_here: &boot::leads_to_table,
    signatures: &[(510, b"\x55\xaa"), (54, b"FAT1")],
    ..Format::new("fat", &boot::recognise, &boot::sector_size, &open)
};

struct Fat {
    volume: Rc<Volume>,
    geometry: Geometry,
    source: Source,
    /// As the geometry has them.
    clusters: Range<u32>,
    rules: Rules,
    page: CodePage,
    zone: TimeZone,

    // What has been learnt of the volume so far.
    /// `None` until the copies of the table have been compared.
    spares: RefCell<Option<Rc<evidence::Spares>>>,
    /// End marks that have no file behind them, and whether there is nothing at all.
    true_ends: RefCell<FxHashMap<Slot, bool>>,
    chains: RefCell<FxHashMap<Cluster, Rc<Chain>>>,
    numbers: RefCell<numbers::Numbers>,
    /// By the directory's entry.
    indexes: RefCell<BTreeMap<Option<Slot>, Rc<RefCell<index::Index>>>>,
    space: RefCell<Option<free::Space>>,
    /// How many clusters the present pass over all files has followed.
    clusters_followed: Cell<u64>,
    /// Deleted entries whose slots are not to be reused, while `undelete` runs.
    spared: RefCell<FxHashSet<InodeNo>>,
}

fn open(volume: Rc<Volume>, options: &OpenOptions) -> Result<Opened> {
    let fs = boot::open(volume, CodePage::chosen_in(&options.settings)?)?;
    let (present, total) = (fs.volume.blocks_present(), fs.block_count());
    let mut notices = Vec::new();
    match fs.source {
        Source::Backup(_) => notices.push(Notice::FromBackup.into()),
        Source::Guess => notices.push(Notice::Guessed.into()),
        Source::BootSector | Source::MediaByte => {}
    }
    if present < total {
        notices.push(Notice::Truncated { present, total }.into());
    }
    if fs.dirty_flags().is_ok_and(|places| !places.is_empty()) {
        notices.push(Notice::Dirty.into());
    }
    Ok(Opened { fs: Box::new(fs), notices })
}

impl Fat {
    /// Whether the image reaches the end of the last cluster. Sectors past that are never used.
    fn has_every_cluster(&self) -> bool {
        self.volume.blocks_present() >= self.geometry.end().0
    }

    fn new(volume: Rc<Volume>, geometry: Geometry, source: Source, page: CodePage) -> Fat {
        let rules = Rules {
            names: NameRules {
                // The real limit is in UTF-16 units, of which each may take three bytes.
                longest: 3 * name::LONGEST,
                key: name::key,
                dots: Dots { in_root: false, in_others: true },
            },
            links: LinkRules::NONE,
            kinds: KindRules { subdirectories: true, ..KindRules::FILES_ONLY },
            space: SpaceRules {
                largest_file: u32::MAX.into(),
                holes: false,
                seek_past_end: true,
                // The FAT maps every file, and takes no more room as they grow.
                direct_blocks: u64::MAX,
                mapped_per_block: u64::MAX,
                first_cluster: Run::new(geometry.data_start(), geometry.cluster_sectors),
            },
            largest_id: None,
            // From 1980 to 2107, less a day at each end for the zone.
            times: Some(315_619_200..=4_354_732_799),
        };
        Fat {
            zone: volume.environment().clock.zone(),
            volume,
            geometry,
            source,
            clusters: geometry.clusters(),
            rules,
            page,
            spares: RefCell::default(),
            true_ends: RefCell::default(),
            chains: RefCell::default(),
            numbers: RefCell::default(),
            indexes: RefCell::default(),
            space: RefCell::default(),
            clusters_followed: Cell::default(),
            spared: RefCell::default(),
        }
    }

    /// Where a file's chain starts, unless it is the fixed root.
    fn chain_start_of(&self, inode: &Inode) -> Option<Cluster> {
        if inode.number == ROOT {
            self.geometry.root_cluster
        } else {
            Some(self.first_cluster(&inode.raw))
        }
    }

    /// A directory is as long as its chain.
    fn chain_bytes(&self, first: Cluster) -> Result<u64> {
        Ok(self.chain(first)?.length() * self.geometry.cluster_size())
    }

    /// The file that an entry describes, as far as the entry alone tells.
    fn decode_entry(&self, number: InodeNo, record: &[u8]) -> Inode {
        let get = |field: Field| field.get(record);
        let moment = |date, time, ticks| Stamp { date, time, ticks }.moment(&self.zone);
        Inode {
            in_use: state_of(record) == EntryState::Live && !ShortName::of(record).is_dot(),
            accessed: moment(get(entry::ACCESSED_DATE), 0, 0),
            modified: moment(get(entry::WRITTEN_DATE), get(entry::WRITTEN_TIME), 0),
            born: moment(
                get(entry::CREATED_DATE),
                get(entry::CREATED_TIME),
                get(entry::CREATED_TICKS),
            ),
            ..Inode::new(number, kind_of(record), get(entry::SIZE), record)
        }
    }

    /// What the layers above know an entry by.
    fn entry_of<'a>(&self, found: &Found<'a>) -> Result<Entry<'a>> {
        let Found { slot, record, state, name, .. } = *found;
        let is_dot = state == EntryState::Live && !found.is_file();
        let inode = if is_dot { self.named_by_dot(slot, record)? } else { self.number_of(slot)? };
        let kind = matches!(state, EntryState::Live | EntryState::Deleted).then(|| kind_of(record));
        let (block, offset) = self.place_of(slot);
        Ok(Entry { name, inode, kind, state, block, offset, length: ENTRY_SIZE, slack: 0 })
    }
}

impl FileSystem for Fat {
    fn name(&self) -> &'static str {
        self.geometry.width.name()
    }

    fn volume(&self) -> &Volume {
        &self.volume
    }

    fn rules(&self) -> &Rules {
        &self.rules
    }

    fn words(&self) -> Words {
        let first = self.rules.space.first_cluster;
        Words {
            inode: "entry",
            heading: "Entry",
            clusters: Some(Clusters { first, first_number: Cluster::FIRST.0.into() }),
            ..Words::UNIX
        }
    }

    fn time_step(&self) -> u64 {
        2
    }

    fn capabilities(&self) -> Capabilities<'_> {
        Capabilities { resize: Some(self), ..Capabilities::all(self) }
    }

    fn root(&self) -> InodeNo {
        ROOT
    }

    fn block_count(&self) -> u64 {
        self.geometry.end().0
    }

    fn length(&self) -> u64 {
        self.geometry.total_sectors * self.geometry.sector_size
    }

    fn usage(&self) -> Result<Usage> {
        let free_blocks = self.count_free()? * self.geometry.cluster_sectors;
        Ok(Usage { blocks: self.block_count(), free_blocks, inodes: 0, free_inodes: 0 })
    }

    fn fetch_inode(&self, number: InodeNo) -> Result<Inode> {
        if number == ROOT {
            let size = match self.geometry.root_cluster {
                Some(first) => self.chain_bytes(first)?,
                None => self.geometry.root_entries * ENTRY_SIZE as u64,
            };
            return Ok(Inode::new(ROOT, FileType::Directory, size, &[]));
        }

        let record = self.read_slot(self.slot_of(number)?)?;
        let mut inode = self.decode_entry(number, &record);
        if inode.is_directory() && inode.in_use {
            inode.size = self.chain_bytes(self.first_cluster(&record))?;
        }
        Ok(inode)
    }

    fn search_map(&self, inode: &Inode, blocks: Range<FileBlock>, visit: StepSearch) -> Result<()> {
        let Some(first) = self.chain_start_of(inode) else {
            let root = self.geometry.fixed_root();
            if blocks.start.0 < root.count {
                visit(Step::top(StepKind::Data, FileBlock(0), root.count, root.start))?;
            }
            return Ok(());
        };
        self.search_chain(&*self.chain(first)?, inode.size, blocks, visit)
    }

    /// Two chains that meet go on together, and what they share can be right for only one. A chain
    /// that does not even fit its file's size is taken to be the wrong one.
    fn vouch_for(&self, inode: &Inode, bytes: &Range<u64>) -> Result<()> {
        let Some(first) = self.chain_start_of(inode) else { return Ok(()) };
        let chain = self.chain(first)?;
        let shared = if_sound(self.space())?.and_then(|space| space.first_shared(&chain));
        let cluster_size = self.geometry.cluster_size();
        let Some((_, cluster)) = shared.filter(|(index, _)| index * cluster_size < bytes.end)
        else {
            return Ok(());
        };

        // A chain that loops leads to its own cluster twice, and reading it says so.
        if matches!(chain.fault, Some(ChainFault::Loops { cluster: again }) if again == cluster) {
            return Ok(());
        }
        let fits = chain.fault.is_none() && chain.length() == inode.size.div_ceil(cluster_size);
        ensure!(fits, self.damage(ChainFault::Shared { cluster }, inode.number));
        self.volume.notify(Notice::Shared { entry: inode.number, cluster });
        Ok(())
    }

    fn search_entries(&self, directory: &Inode, leftovers: bool, visit: EntrySearch) -> Result<()> {
        let mut has_failed = false;
        let searched = self.search_slots(self.directory(directory)?, leftovers, &mut |found| {
            self.tell_of_hidden_files(directory.number, &found)?;
            if !leftovers && found.state != EntryState::Live || found.state == EntryState::Unused {
                return Ok(Next::GoOn);
            }
            visit(self.entry_of(&found)).inspect_err(|_| has_failed = true)
        });
        match searched {
            Ok(None) => Ok(()),
            Ok(Some(fault)) => visit(Err(self.damage(fault, directory.number))).map(drop),
            Err(error) if has_failed || error.stops_command() => Err(error),
            Err(damage) => visit(Err(damage)).map(drop),
        }
    }

    fn lookup(&self, directory: &Inode, name: &[u8], notes: &mut Notes) -> Result<Option<InodeNo>> {
        let Some(placed) = self.find(self.directory(directory)?, name, notes)? else {
            return Ok(None);
        };
        if matches!(name, b"." | b"..") {
            return self.named_by_dot(placed.slot, &self.read_slot(placed.slot)?).map(Some);
        }
        self.number_of(placed.slot).map(Some)
    }

    fn forget(&self) {
        self.spares.take();
        self.true_ends.take();
        self.chains.take();
        self.numbers.take();
        self.indexes.take();
        self.space.take();
    }
}
