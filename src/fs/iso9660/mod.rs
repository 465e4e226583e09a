//! ISO 9660, the file system of CDs and installers. It is only read.
//!
//! ```text
//! | 16 sectors for booting | volume descriptors | path tables | directories and files |
//! ```
//! A file is one run of sectors, and its directory record is all that describes it. So an inode's
//! number here is the byte at which that record starts. Two extensions give longer names: Rock
//! Ridge adds to each record, while Joliet is a second tree of directories over the same data.

mod directories;
mod files;
mod inspect;
mod layout;
mod rock_ridge;

use std::ops::Range;
use std::rc::Rc;

use super::common::length;
use super::{
    Capabilities, Dots, Entry, EntrySearch, ExtendedAttributes, FileSystem, FileType, Format,
    Inline, Inode, Inspect, NameRules, OpenOptions, Opened, Precedence, Rules, Sample, Settings,
    StepSearch, Usage, linear_search,
};
use crate::base::{BlockNo, ByteOffset, FileBlock, InodeNo, Notes, Result, Role, Words, if_sound};
use crate::disk::Device;
use crate::volume::{Block, Volume};
use directories::{directory_at, system_use};
use layout::*;

pub const FORMAT: Format = Format {
    precedence: Precedence::Lowest,
    samples: &[Sample {
        name: "iso9660",
        title: "ISO 9660 with Rock Ridge; read-only",
        image: include_bytes!("../../../sample-images/iso9660.img.xz"),
    }],
    holds_partitions: true,
    signatures: &[(FIRST_DESCRIPTOR * SECTOR + 1, SIGNATURE)],
    starts_here: &starts_here,
    ..Format::new("iso9660", &recognise, &|_, _| Ok(SECTOR), &open)
};

const MOST_DESCRIPTORS: u64 = 100;

errors! {
    enum Fault {
        Unsupported NoAttributes => "fsdive reads no extended attributes on iso9660";
        Corrupt NoPrimary => "this ISO 9660 has no primary volume descriptor";
        Unsupported BlockSize { size: u64 } => "this ISO 9660 has blocks of {size} bytes, and fsdive reads only those of 2048";
    }
}
messages! {
    enum Notice {
        AlsoUdf => "this disc has a UDF file system too, which may hold other files; fsdive cannot read that (try 7z)";
    }
}

/// Where the names come from.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Naming {
    /// Its entries start so many bytes into the end of a record.
    RockRidge {
        skip: usize,
    },
    Joliet,
    Plain,
}

struct Iso {
    volume: Rc<Volume>,
    descriptors: Vec<Block>,
    primary: Block,
    root: InodeNo,
    naming: Naming,
    rules: Rules,
}

fn has_signature(device: &dyn Device, sector: u64) -> Result<bool> {
    Ok(device.read_up_to(ByteOffset(sector * SECTOR + 1), 5)? == SIGNATURE)
}

fn recognise(device: &dyn Device, _: &Settings) -> Result<Option<&'static str>> {
    Ok(has_signature(device, FIRST_DESCRIPTOR)?.then_some("ISO"))
}

/// Every descriptor has the signature, and only the first counts.
fn starts_here(device: &dyn Device) -> bool {
    matches!(has_signature(device, FIRST_DESCRIPTOR - 1), Ok(false))
}

fn root_of(descriptor: &[u8]) -> InodeNo {
    directory_at(BlockNo(descriptor::ROOT.get(descriptor)))
}

fn is_joliet(bytes: &[u8]) -> bool {
    descriptor::TYPE.get(bytes) == SUPPLEMENTARY
        && matches!(descriptor::ESCAPES.bytes(bytes), [b'%', b'/', b'@' | b'C' | b'E', ..])
}

fn open(volume: Rc<Volume>, _: &OpenOptions) -> Result<Opened> {
    let (mut descriptors, mut notices) = (Vec::new(), Vec::new());
    for block in (FIRST_DESCRIPTOR..FIRST_DESCRIPTOR + MOST_DESCRIPTORS).map(BlockNo) {
        let Some(bytes) = if_sound(volume.block(block, Role::Superblock))? else { break };
        match descriptor::ID.bytes(&bytes) {
            SIGNATURE => descriptors.push(bytes),
            b"BEA01" => notices.push(Notice::AlsoUdf.into()),
            _ => break,
        }
    }
    let primary = descriptors
        .iter()
        .find(|it| descriptor::TYPE.get(it) == PRIMARY)
        .ok_or(Fault::NoPrimary)?
        .clone();
    let size = descriptor::BLOCK_SIZE.get(&primary);
    ensure!(size == SECTOR, Fault::BlockSize { size });

    let (root, naming) = (root_of(&primary), Naming::Plain);
    let mut fs = Iso { volume, descriptors, primary, root, naming, rules: Rules::TIMED };
    if let Some(skip) = fs.rock_ridge_skip()? {
        (fs.naming, fs.rules) = (Naming::RockRidge { skip }, Rules::UNIX);
    } else if let Some(joliet) = fs.descriptors.iter().find(|it| is_joliet(it)) {
        (fs.naming, fs.root) = (Naming::Joliet, root_of(joliet));
    }
    fs.rules.names = NameRules::exact(255, Dots::EVERYWHERE);
    Ok(length::opened(fs, notices))
}

impl Iso {
    /// The root's own record starts with `SP` if records have entries. Those may be Apple's instead.
    fn rock_ridge_skip(&self) -> Result<Option<usize>> {
        let role = Role::Directory(self.root);
        let record = self.record_at(ByteOffset(self.root.0), role)?;
        let area @ [b'S', b'P', _, _, 0xbe, 0xef, skip, ..] = system_use(&record) else {
            return Ok(None);
        };
        let kinds = self.read_rock_ridge(area, role)?.kinds;
        Ok(kinds.iter().any(|kind| matches!(kind, b"PX" | b"RR" | b"ER")).then_some((*skip).into()))
    }
}

impl FileSystem for Iso {
    fn name(&self) -> &'static str {
        FORMAT.name
    }

    fn volume(&self) -> &Volume {
        &self.volume
    }

    fn capabilities(&self) -> Capabilities<'_> {
        Capabilities::reading(self)
    }

    fn rules(&self) -> &Rules {
        &self.rules
    }

    fn words(&self) -> Words {
        Words {
            inode: "record",
            heading: "Record",
            table: "directory",
            counts: ["Records", "Free records"],
            ..Words::UNIX
        }
    }

    fn root(&self) -> InodeNo {
        self.root
    }

    fn block_count(&self) -> u64 {
        descriptor::SECTORS.get(&self.primary)
    }

    fn usage(&self) -> Result<Usage> {
        Ok(Usage { blocks: self.block_count(), free_blocks: 0, inodes: 0, free_inodes: 0 })
    }

    fn fetch_inode(&self, number: InodeNo) -> Result<Inode> {
        self.read_inode(number)
    }

    fn search_map(&self, inode: &Inode, blocks: Range<FileBlock>, visit: StepSearch) -> Result<()> {
        self.search_extents(inode, blocks, visit)
    }

    fn inline_data(&self, inode: &Inode) -> Result<Option<Inline>> {
        if inode.kind != FileType::Symlink {
            return Ok(None);
        }
        let role = Role::InodeTable(Some(inode.number));
        Ok(Some(Inline::Decoded(
            self.rock_ridge_of(&self.inode_bytes(inode.number)?, role)?.target,
        )))
    }

    fn search_entries(&self, directory: &Inode, _: bool, visit: EntrySearch) -> Result<()> {
        self.read_entries(directory, visit)
    }

    /// A plain name is shown in small letters, and found by the stored capitals too.
    fn lookup(&self, directory: &Inode, name: &[u8], notes: &mut Notes) -> Result<Option<InodeNo>> {
        let mut found = linear_search(self, directory, name, notes)?;
        if found.is_none() && self.naming == Naming::Plain {
            self.entries(directory, false, &mut |entry| {
                let is_it = |entry: &Entry| self.alias(entry).is_some_and(|stored| stored == name);
                found = found.or(entry.ok().filter(is_it).map(|entry| entry.inode));
                Ok(())
            })?;
        }
        Ok(found)
    }

    fn extended_attributes(&self, _: &Inode) -> Result<ExtendedAttributes> {
        bail!(Fault::NoAttributes)
    }
}
