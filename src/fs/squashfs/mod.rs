//! SquashFS 4, the compressed file system of firmware and live CDs. It is only read.
//!
//! ```text
//! | superblock | data and fragments | inode table | directory table | lookup tables |
//! ```
//! Nothing is aligned, and nearly all is compressed. The ends of files are packed together into
//! *fragments*. An inode's number here is its place in the inode table, which entries hold.

mod directories;
mod files;
mod inspect;
mod layout;
mod metadata;

use std::ops::Range;
use std::rc::Rc;

use super::common::length;
use super::{
    Capabilities, EntrySearch, ExtendedAttributes, FileSystem, FileType, Format, Inline, Inode,
    OpenOptions, Opened, Precedence, Rules, Sample, StepSearch, Usage,
};
use crate::base::record::Field;
use crate::base::{ByteOffset, FileBlock, InodeNo, MIB, Memo, Result, Role};
use crate::disk::Codec;
use crate::volume::Volume;
use layout::{BLOCK_SIZE, CODECS, SIGNATURE, superblock};

pub const FORMAT: Format = Format {
    precedence: Precedence::Lowest,
    samples: &[Sample {
        name: "squashfs",
        title: "SquashFS, as in firmware; read-only",
        image: include_bytes!("../../../sample-images/squashfs.img.xz"),
    }],
    signatures: &[(0, SIGNATURE)],
    ..Format::new(
        "squashfs",
        &|device, _| Ok((device.read_up_to(ByteOffset(0), 4)? == SIGNATURE).then_some("SquashFS")),
        &|_, _| Ok(BLOCK_SIZE),
        &open,
    )
};

const MOST_REMEMBERED: u64 = 1 << 17;

errors! {
    enum Fault {
        Corrupt NoSignature => "it does not start with the signature of SquashFS";
        Unsupported Version { major: u64 } => "this is SquashFS {major}, and fsdive reads only version 4 (try unsquashfs)";
        Unsupported Compression { number: u64 } => "this SquashFS has the unknown compression {number}";
        Corrupt BadSuperblock => "the superblock of this SquashFS has impossible sizes or places";
    }
}

struct Squashfs {
    volume: Rc<Volume>,
    superblock: Vec<u8>,
    codec: Codec,
    /// By their place and width.
    numbers: Memo<(ByteOffset, usize), u64>,
    /// By the file and its block.
    bookmarks: Memo<(InodeNo, u64), files::Bookmark>,
    /// Those of the directories that have been listed, since no `..` is stored.
    parents: Memo<InodeNo, InodeNo>,
}

fn open(volume: Rc<Volume>, _: &OpenOptions) -> Result<Opened> {
    let mut bytes = vec![0; superblock::EXPORT_TABLE.end()];
    volume.read(ByteOffset(0), &mut bytes, Role::Superblock)?;
    let get = |field: Field| field.get(&bytes);
    ensure!(bytes.starts_with(SIGNATURE), Fault::NoSignature);
    ensure!(get(superblock::MAJOR) == 4, Fault::Version { major: get(superblock::MAJOR) });

    let number = get(superblock::COMPRESSION);
    let codec =
        *CODECS.get((number as usize).wrapping_sub(1)).ok_or(Fault::Compression { number })?;
    let size = get(superblock::DATA_SIZE);
    let is_sized =
        (BLOCK_SIZE..=MIB).contains(&size) && size == 1 << get(superblock::DATA_LOG).min(32);
    let places =
        [superblock::INODE_TABLE, superblock::DIRECTORIES, superblock::BYTES_USED].map(get);
    ensure!(is_sized && places.is_sorted() && places[2] < 1 << 60, Fault::BadSuperblock);

    let fs = Squashfs {
        volume,
        superblock: bytes,
        codec,
        numbers: Memo::holding(MOST_REMEMBERED),
        bookmarks: Memo::holding(MOST_REMEMBERED),
        parents: Memo::holding(MOST_REMEMBERED),
    };
    Ok(length::opened(fs, Vec::new()))
}

impl Squashfs {
    fn get(&self, field: Field) -> u64 {
        field.get(&self.superblock)
    }

    fn bytes_used(&self) -> u64 {
        self.get(superblock::BYTES_USED)
    }

    /// How many bytes of a file are compressed together.
    fn data_size(&self) -> u64 {
        self.get(superblock::DATA_SIZE)
    }
}

impl FileSystem for Squashfs {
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
        &Rules::UNIX
    }

    fn root(&self) -> InodeNo {
        InodeNo(self.get(superblock::ROOT))
    }

    fn block_count(&self) -> u64 {
        self.bytes_used().div_ceil(BLOCK_SIZE)
    }

    fn length(&self) -> u64 {
        self.bytes_used()
    }

    fn usage(&self) -> Result<Usage> {
        let inodes = self.get(superblock::INODES);
        Ok(Usage { blocks: self.block_count(), free_blocks: 0, inodes, free_inodes: 0 })
    }

    fn fetch_inode(&self, number: InodeNo) -> Result<Inode> {
        self.read_inode(number)
    }

    fn search_map(&self, inode: &Inode, blocks: Range<FileBlock>, visit: StepSearch) -> Result<()> {
        if inode.kind == FileType::File { self.search_blocks(inode, blocks, visit) } else { Ok(()) }
    }

    fn inline_data(&self, inode: &Inode) -> Result<Option<Inline>> {
        Ok(match inode.kind {
            FileType::Symlink => Some(Inline::Decoded(self.read_target(inode)?.0)),
            FileType::Directory => Some(Inline::Decoded(self.directory_bytes(inode)?)),
            _ => None,
        })
    }

    fn search_entries(&self, directory: &Inode, _: bool, visit: EntrySearch) -> Result<()> {
        self.read_entries(directory, visit)
    }

    fn parent_of(&self, directory: &Inode) -> Result<Option<InodeNo>> {
        Ok(self.parents.get(&directory.number))
    }

    fn extended_attributes(&self, inode: &Inode) -> Result<ExtendedAttributes> {
        self.read_attributes(inode)
    }

    fn portable_attributes(&self, inode: &Inode) -> Result<ExtendedAttributes> {
        self.read_attributes(inode)
    }
}
