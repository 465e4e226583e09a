//! exFAT, the file system of large memory cards. It is only read.
//!
//! ```text
//! | boot region | its copy | FAT | clusters: bitmap, up-case table, directories, files |
//! ```
//! Unlike FAT it has a bitmap of free clusters, and a file that lies in one piece needs no chain.
//! A block here is a sector.

mod clusters;
mod deleted;
mod entries;
mod inspect;
mod layout;

use std::cell::OnceCell;
use std::ops::Range;
use std::rc::Rc;

use super::common::extents::Extents;
use super::common::length;
use super::common::upcase::{self, Upcase};
use super::{
    Capabilities, EntrySearch, FileSystem, FileType, Format, Inode, Inspect, Next, OpenOptions,
    Opened, Precedence, Rules, Sample, Settings, SpaceRules, StepSearch, Usage, count_of,
};
use crate::base::record::{Field, little_endian};
use crate::base::{
    BlockNo, ByteOffset, Clusters, FileBlock, InodeNo, KIB, Memo, Notes, Result, Role, Run, Words,
    if_sound, text,
};
use crate::disk::Device;
use crate::volume::Volume;
use clusters::Allocation;
use layout::*;

pub const FORMAT: Format = Format {
    precedence: Precedence::Lowest,
    samples: &[Sample {
        name: "exfat",
        title: "exFAT, as on a large card; read-only",
        image: include_bytes!("../../../sample-images/exfat.img.xz"),
    }],
    signatures: &[(3, SIGNATURE)],
    ..Format::new("exfat", &recognise, &sector_size, &open)
};

/// The root has no entry. No other number is so low.
const ROOT: InodeNo = InodeNo(1);
const MOST_REMEMBERED: u64 = 1 << 18;

errors! {
    enum Fault {
        Corrupt BadBoot => "the boot sector of this exFAT has impossible sizes or places";
        Corrupt BootChecksum { sector: u64 } => "the boot region at sector {sector} fails its checksum";
        Corrupt NoTable { role: Role } => "the root has no entry for the {role}";
        Corrupt BadUpcase => "the up-case table fails its checksum";
    }
}
messages! {
    enum Notice {
        FromBackup => "the boot region is damaged, so its copy is used";
        Dirty => "it was not unmounted cleanly, and its latest changes may be half made";
        AsciiOnly => "the up-case table is damaged, so only ASCII letters match in either case";
    }
}

struct Exfat {
    volume: Rc<Volume>,
    boot: Vec<u8>,
    rules: Rules,
    upcase: OnceCell<Upcase>,
    chains: Memo<Allocation, Rc<Extents>>,
    /// Those of the directories that have been listed, since no `..` is stored.
    parents: Memo<InodeNo, InodeNo>,
}

fn recognise(device: &dyn Device, _: &Settings) -> Result<Option<&'static str>> {
    Ok((device.read_up_to(ByteOffset(3), 8)? == SIGNATURE).then_some("exFAT"))
}

/// The copy of the boot sector says it too, and is where that size puts it.
fn sector_size(device: &dyn Device, _: &Settings) -> Result<u64> {
    for is_copy in [true, false] {
        for log in 9..=12 {
            let sector = device
                .read_up_to(ByteOffset(if is_copy { BOOT_SECTORS << log } else { 0 }), 512)?;
            if boot::FORMAT.bytes(&sector) == SIGNATURE && boot::SECTOR_LOG.get(&sector) == log {
                return Ok(1 << log);
            }
        }
    }
    bail!(Fault::BadBoot)
}

/// The boot sector of the region that starts at `sector`, and whether that passes its checksum.
fn read_boot(volume: &Volume, sector: u64) -> Result<(Vec<u8>, bool)> {
    let size = volume.block_size();
    let region = volume.bytes(BlockNo(sector).start(size), BOOT_SECTORS * size, Role::Boot)?;
    let (summed, sums) = region.split_at(region.len() - size as usize);
    let sum = sum_32(without(summed, &[boot::FLAGS, boot::PERCENT]));
    let is_intact = boot::FORMAT.bytes(summed) == SIGNATURE
        && sums.chunks(4).all(|it| little_endian(it) == sum);
    Ok((region[..512].to_vec(), is_intact))
}

fn is_possible(bytes: &[u8], sector_size: u64) -> bool {
    let get = |field: Field| field.get(bytes);
    let cluster_log = get(boot::CLUSTER_LOG);
    cluster_log + u64::from(sector_size.ilog2()) <= 25
        && (1..=2).contains(&get(boot::FATS))
        && get(boot::FAT) >= 2 * BOOT_SECTORS
        && get(boot::FAT) + get(boot::FATS) * get(boot::FAT_SECTORS) <= get(boot::HEAP)
        && 4 * (get(boot::CLUSTERS) + FIRST_CLUSTER) <= get(boot::FAT_SECTORS) * sector_size
        && get(boot::HEAP) + (get(boot::CLUSTERS) << cluster_log) <= get(boot::SECTORS)
        && get(boot::SECTORS) < 1 << 50
}

fn open(volume: Rc<Volume>, _: &OpenOptions) -> Result<Opened> {
    let mut notices = Vec::new();
    let (mut boot, is_intact) = read_boot(&volume, 0)?;
    if !is_intact {
        match if_sound(read_boot(&volume, BOOT_SECTORS))? {
            Some((copy, true)) => {
                boot = copy;
                notices.push(Notice::FromBackup.into());
            }
            _ => volume.bad_checksum(Fault::BootChecksum { sector: 0 })?,
        }
    }
    ensure!(is_possible(&boot, volume.block_size()), Fault::BadBoot);
    if boot::FLAGS.get(&boot) & DIRTY != 0 {
        notices.push(Notice::Dirty.into());
    }

    let first_cluster = Run::new(BlockNo(boot::HEAP.get(&boot)), 1 << boot::CLUSTER_LOG.get(&boot));
    let space = SpaceRules { first_cluster, ..Rules::PLAIN.space };
    let fs = Exfat {
        volume,
        boot,
        rules: Rules { names: upcase::NAMES, space, ..Rules::TIMED },
        upcase: OnceCell::new(),
        chains: Memo::holding(MOST_REMEMBERED),
        parents: Memo::holding(MOST_REMEMBERED),
    };
    Ok(length::opened(fs, notices))
}

impl Exfat {
    fn get(&self, field: Field) -> u64 {
        field.get(&self.boot)
    }

    fn sector_size(&self) -> u64 {
        self.volume.block_size()
    }

    /// The root's entry for the label, the bitmap or the up-case table.
    fn root_entry(&self, entry_type: u8) -> Result<Option<Vec<u8>>> {
        let is_second = self.fat_start().0 != self.get(boot::FAT);
        let mut found = None;
        self.each_slot(self.root_allocation(), Role::Directory(ROOT), &mut |_, entry| {
            let is_active =
                entry_type != BITMAP || table::FLAGS.get(entry) & 1 == u64::from(is_second);
            found = (entry[0] == entry_type && is_active).then(|| entry.to_vec());
            Ok(if found.is_some() { Next::Stop } else { Next::GoOn })
        })?;
        Ok(found)
    }

    fn table_entry(&self, entry_type: u8, role: Role) -> Result<Vec<u8>> {
        Ok(self.root_entry(entry_type)?.ok_or(Fault::NoTable { role })?)
    }

    fn read_upcase(&self) -> Result<Upcase> {
        let entry = self.table_entry(UPCASE, UPCASE_TABLE)?;
        ensure!(table::SIZE.get(&entry) <= 128 * KIB, Fault::BadUpcase);
        let mut bytes = Vec::new();
        self.read_table(&entry, UPCASE_TABLE, &mut |piece| bytes.extend(piece))?;
        ensure!(sum_32(bytes.iter().copied()) == table::CHECKSUM.get(&entry), Fault::BadUpcase);

        // 0xffff and a count stand for so many units that are their own capitals.
        let (mut capitals, mut units) = (Vec::new(), text::utf16_units(&bytes));
        while let Some(unit) = units.next().filter(|_| capitals.len() <= 0xffff) {
            let next = capitals.len();
            match if unit == 0xffff { units.next() } else { None } {
                Some(count) => {
                    capitals.extend((next..next + usize::from(count)).map(|unit| unit as u16))
                }
                None => capitals.push(unit),
            }
        }
        Ok(Upcase(capitals))
    }

    fn upcase(&self) -> Result<&Upcase> {
        if let Some(known) = self.upcase.get() {
            return Ok(known);
        }
        let table = if_sound(self.read_upcase())?.unwrap_or_else(|| {
            self.volume.notify(Notice::AsciiOnly);
            Upcase::ascii()
        });
        Ok(self.upcase.get_or_init(|| table))
    }
}

impl FileSystem for Exfat {
    fn name(&self) -> &'static str {
        FORMAT.name
    }

    fn volume(&self) -> &Volume {
        &self.volume
    }

    fn capabilities(&self) -> Capabilities<'_> {
        Capabilities { deleted: Some(self), ..Capabilities::reading(self) }
    }

    fn rules(&self) -> &Rules {
        &self.rules
    }

    fn words(&self) -> Words {
        Words {
            inode: "entry",
            heading: "Entry",
            table: "directory",
            counts: ["Entries", "Free entries"],
            clusters: Some(Clusters {
                first: self.rules.space.first_cluster,
                first_number: FIRST_CLUSTER,
            }),
            fat_starts_at: None,
        }
    }

    fn root(&self) -> InodeNo {
        ROOT
    }

    fn block_count(&self) -> u64 {
        self.get(boot::SECTORS)
    }

    fn usage(&self) -> Result<Usage> {
        let blocks = self.block_count();
        let end = self.get(boot::HEAP) + self.get(boot::CLUSTERS) * self.cluster_sectors();
        let used = count_of(&self.marked_blocks((0..blocks).into())?);
        Ok(Usage { blocks, free_blocks: end - used, inodes: 0, free_inodes: 0 })
    }

    fn fetch_inode(&self, number: InodeNo) -> Result<Inode> {
        if number == ROOT {
            let size = self.extents_of(self.root_allocation())?.end * self.sector_size();
            return Ok(Inode::new(ROOT, FileType::Directory, size, &[]));
        }
        Ok(self.inode_of(
            number,
            &self.read_set(self.slot_of(number)?, Role::InodeTable(Some(number)))?,
        ))
    }

    fn search_map(&self, inode: &Inode, blocks: Range<FileBlock>, visit: StepSearch) -> Result<()> {
        self.extents_of(self.allocation_of(inode))?.search(blocks, visit)
    }

    fn search_entries(&self, directory: &Inode, leftovers: bool, visit: EntrySearch) -> Result<()> {
        self.read_entries(directory, leftovers, visit)
    }

    fn lookup(&self, directory: &Inode, name: &[u8], notes: &mut Notes) -> Result<Option<InodeNo>> {
        self.find(directory, name, notes)
    }

    fn parent_of(&self, directory: &Inode) -> Result<Option<InodeNo>> {
        Ok(self.parents.get(&directory.number))
    }

    fn forget(&self) {
        self.chains.clear();
    }
}
