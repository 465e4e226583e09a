//! NTFS, the file system of Windows. It is only read.
//!
//! Everything in it is a file, even its own structures, and each file has a *record* in the master
//! file table (MFT). The boot sector says where the MFT starts, and its record 0 where the rest of it
//! is. A block here is a cluster, or 4 KiB of a larger one.

mod files;
mod index;
mod inspect;
mod layout;
mod records;
mod runs;

use std::cell::{Cell, OnceCell, RefCell};
use std::ops::Range;
use std::rc::Rc;

use super::common::extents::Extents;
use super::common::length;
use super::common::upcase::{self, Upcase};
use super::directory::offer_damage;
use super::{
    Capabilities, EntrySearch, ExtendedAttributes, FileSystem, FileType, Format, Inline, Inode,
    Inspect, Lesson, OpenOptions, Opened, Precedence, Rules, Sample, Settings, SpaceRules,
    StepSearch, Usage, count_of,
};
use crate::base::record::{Field, little_endian};
use crate::base::{
    BlockNo, ByteOffset, Clusters, FileBlock, InodeNo, KIB, MIB, Memo, Message, Notes, Result,
    Role, Run, Words, if_sound, text,
};
use crate::disk::{Device, SECTOR};
use crate::volume::Volume;
use files::Special;
use layout::*;
use records::{Attribute, File, Value};

pub const FORMAT: Format = Format {
    precedence: Precedence::Lowest,
    samples: &[Sample {
        name: "ntfs",
        title: "NTFS, with a stream and a compressed file; read-only",
        image: include_bytes!("../../../sample-images/ntfs.img.xz"),
    }],
    lessons: &[Lesson { name: "records", order: 97, script: include_str!("lesson.fsd") }],
    signatures: &[(3, SIGNATURE)],
    ..Format::new(
        "ntfs",
        &|device, _| Ok((device.read_up_to(ByteOffset(3), 8)? == SIGNATURE).then_some("NTFS")),
        &block_size,
        &open,
    )
};

/// In runs, of 24 bytes each.
const MOST_REMEMBERED: u64 = 1 << 16;

errors! {
    enum Fault {
        Corrupt BadBoot => "the boot sector of this NTFS has no signature, or impossible sizes";
        Corrupt NoData { number: InodeNo } => "record {number}, which is one of the volume's own, has no usable data";
    }
}
messages! {
    enum Notice {
        FromMirror => "the first record of the MFT is damaged, so its copy is used";
        Dirty => "Windows has marked it for checking, and its latest changes may be half made";
        Unfinished => "it was not shut down fully, and its log may hold changes that are missing here";
        AsciiOnly => "$UpCase is damaged, so only ASCII letters match in either case";
    }
}

struct Ntfs {
    volume: Rc<Volume>,
    boot: Vec<u8>,
    blocks: u64,
    cluster_blocks: u64,
    record_size: u64,
    rules: Rules,
    /// Where the MFT is, and how many records it has.
    mft: RefCell<Extents>,
    records: Cell<u64>,
    files: Memo<InodeNo, Rc<File>>,
    upcase: OnceCell<Upcase>,
}

/// The bytes in a cluster and in a record, if they are possible.
fn sizes(bytes: &[u8]) -> Option<(u64, u64)> {
    let power = |stored: u64| 1_u64.checked_shl(256 - stored as u32);
    let (sector, sectors, clusters) =
        (boot::SECTOR_SIZE.get(bytes), boot::CLUSTER.get(bytes), boot::RECORD.get(bytes));
    let cluster = sector.checked_mul(if sectors > 128 { power(sectors)? } else { sectors })?;
    let record = if clusters >= 128 { power(clusters)? } else { clusters.checked_mul(cluster)? };

    let is_within = |size: u64, most| size.is_power_of_two() && (SECTOR..=most).contains(&size);
    let is_possible =
        is_within(sector, 4 * KIB) && is_within(cluster, 2 * MIB) && is_within(record, 4 * KIB);
    (boot::FORMAT.bytes(bytes) == SIGNATURE && is_possible && boot::SECTORS.get(bytes) < 1 << 48)
        .then_some((cluster, record))
}

fn block_size(device: &dyn Device, _: &Settings) -> Result<u64> {
    let (cluster, _) = sizes(&device.read_up_to(ByteOffset(0), SECTOR)?).ok_or(Fault::BadBoot)?;
    Ok(cluster.min(4 * KIB))
}

fn open(volume: Rc<Volume>, _: &OpenOptions) -> Result<Opened> {
    let boot = volume.bytes(ByteOffset(0), SECTOR, Role::Boot)?;
    let (cluster, record_size) = sizes(&boot).ok_or(Fault::BadBoot)?;
    let cluster_blocks = cluster / volume.block_size();
    let space =
        SpaceRules { first_cluster: Run::new(BlockNo(0), cluster_blocks), ..Rules::PLAIN.space };
    let fs = Ntfs {
        blocks: boot::SECTORS.get(&boot) * boot::SECTOR_SIZE.get(&boot) / cluster * cluster_blocks,
        volume,
        boot,
        cluster_blocks,
        record_size,
        rules: Rules { names: upcase::NAMES, largest_id: None, space, ..Rules::UNIX },
        mft: RefCell::default(),
        records: Cell::new(0),
        files: Memo::holding(MOST_REMEMBERED),
        upcase: OnceCell::new(),
    };

    let mut notices = Vec::new();
    if let Err(why) = fs.find_mft(boot::MFT) {
        if_sound(fs.find_mft(boot::MIRROR))?.ok_or(why)?;
        notices.push(Notice::FromMirror.into());
    }
    notices.extend(fs.state_notice()?);
    Ok(length::opened(fs, notices))
}

impl Ntfs {
    fn block_size(&self) -> u64 {
        self.volume.block_size()
    }

    fn cluster_size(&self) -> u64 {
        self.cluster_blocks * self.block_size()
    }

    /// Reads the MFT's own record, from the cluster that this field of the boot sector has.
    fn find_mft(&self, field: Field) -> Result<()> {
        let mut start = Extents::default();
        start.push(Run::new(BlockNo(field.get(&self.boot).saturating_mul(self.cluster_blocks)), 8));
        self.mft.replace(start);
        self.records.set(1);
        self.adopt_mft(&self.read_file(MFT, &self.read_record(MFT)?)?)
    }

    fn adopt_mft(&self, file: &File) -> Result<()> {
        let Some(Attribute { value: Value::Outside(extents), size, valid_length, .. }) =
            file.find(DATA, b"")
        else {
            bail!(Fault::NoData { number: MFT })
        };
        // Reading its record again must not make us forget the later parts.
        if self.records.get() == 1 || extents.end > self.mft.borrow().end {
            self.mft.replace(extents.clone());
            self.records.set(
                (*size).min(*valid_length).min(self.volume.device().size()) / self.record_size,
            );
        }
        Ok(())
    }

    /// Some of the data of one of the volume's own files.
    fn own_data(&self, number: InodeNo, bytes: Range<u64>, role: Role) -> Result<Vec<u8>> {
        self.read_value(
            self.file(number)?.find(DATA, b"").ok_or(Fault::NoData { number })?,
            bytes,
            role,
        )
    }

    /// Says if Windows has left it half changed.
    fn state_notice(&self) -> Result<Option<Message>> {
        let volume = if_sound(self.file(VOLUME))?;
        let flags =
            volume.as_ref().and_then(|it| it.values(VOLUME_INFORMATION).next()?.get(10).copied());
        if flags.is_some_and(|flags| flags & 1 != 0) {
            return Ok(Some(Notice::Dirty.into()));
        }

        // The log's first page says where its restart area is. That says whether a client has the
        // log open, and whether the volume is clean.
        let page = if_sound(self.own_data(LOG, 0..SECTOR, Role::Journal))?
            .filter(|page| page.starts_with(b"RSTR"));
        let area = page
            .as_ref()
            .and_then(|page| page.get(little_endian(&page[24..26]) as usize..)?.get(..16));
        Ok(area
            .filter(|area| area[12..14] != [0xff; 2] && area[14] & 2 == 0)
            .map(|_| Notice::Unfinished.into()))
    }

    fn upcase(&self) -> Result<&Upcase> {
        if let Some(known) = self.upcase.get() {
            return Ok(known);
        }
        let bytes = self
            .volume
            .untraced(|| if_sound(self.own_data(UPCASE, 0..128 * KIB, Role::Data(UPCASE))))?;
        let table = bytes.map(|bytes| Upcase(text::utf16_units(&bytes).collect()));
        let table =
            table.filter(|table| table.0.starts_with(&Upcase::ascii().0)).unwrap_or_else(|| {
                self.volume.notify(Notice::AsciiOnly);
                Upcase::ascii()
            });
        Ok(self.upcase.get_or_init(|| table))
    }
}

impl FileSystem for Ntfs {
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
        let clusters = Clusters { first: self.rules.space.first_cluster, first_number: 0 };
        Words {
            inode: "record",
            heading: "Record",
            table: "MFT",
            counts: ["Records", "Free records"],
            clusters: (self.cluster_blocks > 1).then_some(clusters),
            fat_starts_at: None,
        }
    }

    fn root(&self) -> InodeNo {
        ROOT
    }

    fn block_count(&self) -> u64 {
        self.blocks
    }

    /// The sector after those that it counts has a copy of the boot sector.
    fn length(&self) -> u64 {
        let sector = boot::SECTOR_SIZE.get(&self.boot);
        let counted = boot::SECTORS.get(&self.boot) * sector;
        if self.volume.device().size() == counted { counted } else { counted + sector }
    }

    fn usage(&self) -> Result<Usage> {
        let used = count_of(&self.marked_blocks((0..self.blocks).into())?);
        let (inodes, mut free_inodes) = (self.records.get(), 0);
        if let Some(bitmap) = self.file(MFT)?.find(INDEX_BITMAP, b"") {
            let bytes = self.read_value(
                bitmap,
                0..bitmap.size.min(inodes.div_ceil(8)),
                Role::InodeBitmap(None),
            )?;
            free_inodes =
                inodes.saturating_sub(bytes.iter().map(|byte| u64::from(byte.count_ones())).sum());
        }
        Ok(Usage { blocks: self.blocks, free_blocks: self.blocks - used, inodes, free_inodes })
    }

    fn fetch_inode(&self, number: InodeNo) -> Result<Inode> {
        self.read_inode(number)
    }

    fn search_map(&self, inode: &Inode, blocks: Range<FileBlock>, visit: StepSearch) -> Result<()> {
        match self.file_of(inode.number)?.contents(inode.number) {
            Some(contents) if inode.is_directory() => {
                // A directory's flag only says that new files in it are to be compressed.
                self.search_runs(&Attribute { flags: 0, ..contents.clone() }, blocks, visit)
            }
            Some(contents) => self.search_runs(contents, blocks, visit),
            None => Ok(()),
        }
    }

    fn vouch_for(&self, inode: &Inode, _: &Range<u64>) -> Result<()> {
        let file = self.file_of(inode.number)?;
        if inode.kind == FileType::File && inode.number == file.number {
            self.check_has_data(&file)
        } else {
            Ok(())
        }
    }

    fn inline_data(&self, inode: &Inode) -> Result<Option<Inline>> {
        let file = self.file_of(inode.number)?;
        if inode.kind == FileType::Symlink
            && let Some(Special::Link(target)) = self.special(&file)?
        {
            return Ok(Some(Inline::Decoded(target)));
        }
        let Some(Value::Resident { record, offset, bytes }) =
            file.contents(inode.number).map(|it| &it.value)
        else {
            return Ok(None);
        };
        Ok(Some(Inline::At(self.resident_places(*record, *offset..offset + bytes.len())?)))
    }

    fn search_entries(&self, directory: &Inode, leftovers: bool, visit: EntrySearch) -> Result<()> {
        offer_damage(self.read_entries(&*self.file_of(directory.number)?, leftovers, visit), visit)
    }

    /// A name that no entry has may be `NAME:STREAM`. The root's own entry is called `.`.
    fn lookup(&self, directory: &Inode, name: &[u8], notes: &mut Notes) -> Result<Option<InodeNo>> {
        let file = self.file_of(directory.number)?;
        let found = self.find(&file, name, notes)?;
        let whole = name.strip_suffix(b":$DATA").unwrap_or(name);
        let (None, Some(colon)) = (found, whole.iter().rposition(|byte| *byte == b':')) else {
            return Ok(found);
        };

        let record = match &whole[..colon] {
            b"" | b"." => Some(file.number),
            name => self.find(&file, name, &mut Notes::silent())?,
        };
        match (record, &whole[colon + 1..]) {
            (Some(record), stream @ [_, ..]) => self.stream_named(record, stream),
            _ => Ok(record),
        }
    }

    fn parent_of(&self, directory: &Inode) -> Result<Option<InodeNo>> {
        let file = self.file_of(directory.number)?;
        Ok(file
            .values(FILE_NAME)
            .next()
            .and_then(|name| name.get(..8))
            .map(|parent| record_of(little_endian(parent))))
    }

    fn extended_attributes(&self, inode: &Inode) -> Result<ExtendedAttributes> {
        self.streams_as_attributes(inode, false)
    }

    fn portable_attributes(&self, inode: &Inode) -> Result<ExtendedAttributes> {
        self.streams_as_attributes(inode, true)
    }

    fn forget(&self) {
        self.files.clear();
    }
}
