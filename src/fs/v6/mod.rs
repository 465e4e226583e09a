//! The file system of Sixth Edition Unix (1975), in blocks of 512 bytes.
//!
//! ```text
//!   0      1        2 … isize+1        isize+2 … fsize-1
//! | boot | super | inodes, 16 a block | data, indirect blocks, and the free list |
//! ```
//!
//! Read it in this order: `layout` for the records, this file for inodes, `file` for the block
//! map, `directory` for names, `free` for allocation, and `change` for how they combine.

mod audit;
mod change;
mod directory;
mod file;
mod free;
mod inspect;
mod layout;
mod mkfs;

use std::cell::Cell;
use std::ops::Range;
use std::rc::Rc;

use super::registry::{Format, OpenOptions, Opened};
use super::{
    EntryVisitor, FileType, Inode, InodePlace, Inspect, Limits, Read, Scan, StepVisitor, Usage,
    content,
};
use crate::base::clock::Time;
use crate::base::platform::Device;
use crate::base::record::little_endian;
use crate::base::{BlockNo, InodeNo, Notes, Result, Run};
use crate::volume::{Role, Volume};
use layout::*;

pub const FORMAT: Format = Format {
    name: "v6",
    varieties: &[],
    recognise,
    describe: |_| "v6",
    block_size: |_, _| Ok(BLOCK_SIZE),
    open,
    plan: mkfs::plan,
    make: mkfs::make,
};

struct V6 {
    volume: Rc<Volume>,
    /// Blocks of inodes.
    isize: u64,
    /// Blocks in all.
    fsize: u64,
    /// No inode below this one is free.
    first_free_inode: Cell<u32>,
}

fn check_superblock(bytes: &[u8]) -> Result<()> {
    let (isize, fsize) = (superblock::ISIZE.get(bytes), superblock::FSIZE.get(bytes));
    let sane = (1..=MOST_INODE_BLOCKS).contains(&isize) && FIRST_INODE_BLOCK + isize < fsize;
    ensure!(sane, Corrupt, "the V6 superblock has {isize} blocks of inodes in {fsize} blocks");
    Ok(())
}

/// V6 has no magic number, so look for a sane superblock and a root that names itself twice.
fn recognise(window: &dyn crate::disk::Device) -> Result<bool> {
    let block =
        |number: u64| window.read_up_to(crate::base::ByteOffset(number * BLOCK_SIZE), BLOCK_SIZE);
    let (start, root) = (block(SUPERBLOCK.0)?, block(FIRST_INODE_BLOCK)?);
    let size = file::size_of(&root);
    let plausible = check_superblock(&start).is_ok()
        && superblock::NFREE.get(&start).max(superblock::NINODE.get(&start)) <= LIST_LENGTH as u64
        && inode::MODE.get(&root) & (ALLOCATED | TYPE_MASK) == ALLOCATED | DIRECTORY
        && size >= 2 * ENTRY_SIZE as u64
        && size.is_multiple_of(ENTRY_SIZE as u64);
    if !plausible {
        return Ok(false);
    }
    let mut first = block(inode::ADDR.at(0).get(&root))?;
    if file::is_large(&root) {
        first = block(little_endian(first.get(..2).unwrap_or_default()))?;
    }
    let names_root = |name: &[u8]| {
        directory::parse(BlockNo(0), &first)
            .take(2)
            .any(|entry| entry.inode == ROOT && entry.name == name)
    };
    Ok(names_root(b".") && names_root(b".."))
}

fn open(volume: Rc<Volume>, _: &OpenOptions) -> Result<Opened> {
    Ok(Opened { fs: Box::new(V6::new(volume)?), notices: Vec::new() })
}

impl V6 {
    fn new(volume: Rc<Volume>) -> Result<V6> {
        let bytes = volume.block(SUPERBLOCK, Role::Superblock)?;
        check_superblock(&bytes)?;
        let (isize, fsize) = (superblock::ISIZE.get(&bytes), superblock::FSIZE.get(&bytes));
        Ok(V6 { volume, isize, fsize, first_free_inode: Cell::new(ROOT.0) })
    }

    /// A directory entry has 16 bits for the number.
    fn inode_count(&self) -> u32 {
        (self.isize * INODES_PER_BLOCK).min(u16::MAX.into()) as u32
    }

    fn data_blocks(&self) -> Run {
        (FIRST_INODE_BLOCK + self.isize..self.fsize).into()
    }

    /// Inodes are numbered from 1, because 0 marks a free directory entry.
    fn place_of(&self, number: InodeNo, notes: &mut Notes) -> Result<InodePlace> {
        let last = self.inode_count();
        ensure!(
            (1..=last).contains(&number.0),
            Invalid,
            "there is no inode {number}; they are 1 to {last}"
        );
        let position = u64::from(number.0) - 1;
        let (block, index) =
            (FIRST_INODE_BLOCK + position / INODES_PER_BLOCK, position % INODES_PER_BLOCK);
        notes.say(|| {
            format!("inode {number} is in block 2 + ({number}-1)/16 = {block}, at index {index}")
        });
        Ok(InodePlace { block: BlockNo(block), index: index as usize, size: INODE_SIZE })
    }
}

fn decode_inode(number: InodeNo, record: &[u8]) -> Inode {
    let mode = inode::MODE.get(record);
    let kind = match mode & TYPE_MASK {
        DIRECTORY => FileType::Directory,
        CHARACTER_DEVICE => FileType::Char,
        BLOCK_DEVICE => FileType::Block,
        _ => FileType::File,
    };
    let address = inode::ADDR.at(0).get(record) as u32;
    Inode {
        in_use: mode & ALLOCATED != 0,
        capacity: file::shape_of(record).capacity(BLOCK_SIZE) * BLOCK_SIZE,
        mode: Some((mode & PERMISSIONS) as u16),
        links: Some(inode::NLINK.get(record) as u32),
        uid: Some(inode::UID.get(record) as u32),
        gid: Some(inode::GID.get(record) as u32),
        accessed: Some(Time::from_seconds(inode::ATIME.get(record) as i64)),
        modified: Some(Time::from_seconds(inode::MTIME.get(record) as i64)),
        device: (!kind.has_contents())
            .then_some(Device { major: address >> 8, minor: address & 0xff }),
        ..Inode::new(number, kind, file::size_of(record), record)
    }
}

impl Read for V6 {
    fn name(&self) -> &'static str {
        FORMAT.name
    }

    fn volume(&self) -> &Volume {
        &self.volume
    }

    fn limits(&self) -> Limits {
        Limits {
            name_length: entry::NAME.width(),
            file_size: LARGEST_FILE,
            direct_blocks: 8,
            links: MOST_LINKS,
            owner: Some(u8::MAX.into()),
            symlink: None,
            subdirectories: true,
            holes: true,
            seek_past_end: true,
            devices: true,
            pipes: false,
        }
    }

    fn root(&self) -> InodeNo {
        ROOT
    }

    fn block_count(&self) -> u64 {
        self.fsize
    }

    /// V6 keeps no totals, so this counts.
    fn usage(&self) -> Result<Usage> {
        let mut used = 0;
        self.each_inode(Scan::Everything, &mut |_, inode| inode.map(|_| used += 1))?;
        let free_blocks = self.free_list()?.blocks.iter().map(|run| run.end - run.start).sum();
        let inodes = u64::from(self.inode_count());
        Ok(Usage { blocks: self.fsize, free_blocks, inodes, free_inodes: inodes - used })
    }

    fn inode(&self, number: InodeNo) -> Result<Inode> {
        let place = self.place_of(number, &mut Notes::silent())?;
        let block = self.volume.block(place.block, self.inode_role(number))?;
        Ok(decode_inode(number, &block[place.range()]))
    }

    fn walk(&self, inode: &Inode, blocks: Range<u64>, visit: StepVisitor) -> Result<()> {
        if inode.kind.has_contents() { self.tree(inode).walk(blocks, visit) } else { Ok(()) }
    }

    fn entries(&self, directory: &Inode, leftovers: bool, visit: EntryVisitor) -> Result<()> {
        self.read_entries(directory, leftovers, visit)
    }

    fn lookup(&self, directory: &Inode, name: &[u8], notes: &mut Notes) -> Result<Option<InodeNo>> {
        content::scan_for(self, directory, name, notes)
    }

    fn forget(&self) {
        self.first_free_inode.set(ROOT.0);
    }
}
