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
mod detect;
mod inspect;

use std::ops::Range;
use std::rc::Rc;

use super::blockmap::{MOST_ROOTS, Shape, Tree};
use super::registry::{Format, MakeOptions, OpenOptions, Opened, Plan};
use super::{
    Entry, EntryState, EntryVisitor, FileType, Inode, InodePlace, Limits, Read, StepVisitor, Usage,
    bitmap,
};
use crate::base::{BlockNo, InodeNo, MIB, Notes, Result, Run, text};
use crate::volume::{Block, Role, Volume};

const BLOCK_SIZE: u64 = 4096;
const BLOCKS: u64 = 16_384;
const INODES: u32 = 1024;
const INODE_SIZE: usize = 32;
const INODES_PER_BLOCK: u32 = 128;
const ROOT: InodeNo = InodeNo(INODES);
const BITMAP: BlockNo = BlockNo(8);
/// The assignment's formula sets aside a block for every eight, though one block holds all the bits.
const LONG_BITMAP: u64 = BLOCKS / 8;
const LARGEST_FILE: u64 = 2 * MIB;
const USED: u64 = 1;
const SHAPE: Shape = Shape { name: "head", levels: &[1], pointer_size: 8 };

record! {
    mod inode {
        UID @ 0 "uid" Le(2) => "owner";
        GID @ 2 "gid" Le(2) => "group";
        MODE @ 4 "mode" Le(2), Octal => "permissions";
        FLAGS @ 6 "flags" Le(2), Flags(&[(USED, "used")]) => "bit 0 is set if in use";
        SIZE @ 8 "size" Le(8) => "bytes in the file";
        RESERVED @ 16 "reserved" Bytes(8) => "unused";
        HEAD @ 24 "head" Le(8) => "block of 512 pointers";
    }
}

pub const FORMAT: Format = Format {
    name: "ifile",
    varieties: &[],
    recognise: detect::recognise,
    describe: |_| "ifile",
    block_size: |_, _| Ok(BLOCK_SIZE),
    open,
    plan,
    // An empty ifile disk is all zeros.
    make: |_, _, _| Ok(()),
};

struct Ifile {
    volume: Rc<Volume>,
    bitmap_blocks: u64,
}

fn check_layout(bitmap_blocks: Option<u64>) -> Result<()> {
    let known = matches!(bitmap_blocks, None | Some(1 | LONG_BITMAP));
    ensure!(known, Invalid, "--bitmap-blocks is 1 or {LONG_BITMAP}");
    Ok(())
}

fn open(volume: Rc<Volume>, options: &OpenOptions) -> Result<Opened> {
    check_layout(options.bitmap_blocks)?;
    let lowest =
        bitmap::find(&volume.block(BITMAP, Role::BlockBitmap(None))?, BITMAP.0 + 1..BLOCKS, true);
    let detected =
        if lowest.is_some_and(|block| block >= BITMAP.0 + LONG_BITMAP) { LONG_BITMAP } else { 1 };
    let fs = Ifile { volume, bitmap_blocks: options.bitmap_blocks.unwrap_or(detected) };
    Ok(Opened { fs: Box::new(fs), notices: Vec::new() })
}

fn plan(options: &MakeOptions) -> Result<Plan> {
    check_layout(options.bitmap_blocks)?;
    let fixed = [
        ("--block-size", options.block_size, BLOCK_SIZE),
        ("--blocks", options.blocks, BLOCKS),
        ("--inodes", options.inodes, INODES.into()),
        ("--inode-size", options.inode_size, INODE_SIZE as u64),
    ];
    MakeOptions::require("ifile", &fixed)?;
    let exact = options.size.is_none_or(|size| size == BLOCKS * BLOCK_SIZE);
    ensure!(exact, Limit, "an ifile disk is always 64M; leave SIZE out");
    Ok(Plan { block_size: BLOCK_SIZE, blocks: BLOCKS, exact })
}

/// The inode that a name stands for. Only one spelling counts, so `07` is not `7`.
fn number_named(name: &[u8]) -> Option<InodeNo> {
    let number: u32 = str::from_utf8(name).ok()?.parse().ok()?;
    (number < INODES && number.to_string().as_bytes() == name).then_some(InodeNo(number))
}

fn place_of(number: InodeNo) -> Result<InodePlace> {
    ensure!(number != ROOT, Invalid, "ifile has no directory on disk; `ls -l` shows the inodes");
    ensure!(number.0 < INODES, Invalid, "there is no inode {number}; they are 0 to {}", INODES - 1);
    let (block, index) = (number.0 / INODES_PER_BLOCK, number.0 % INODES_PER_BLOCK);
    Ok(InodePlace { block: BlockNo(block.into()), index: index as usize, size: INODE_SIZE })
}

/// The course's code assumes that pointers `0 ..= size / 4096` are all allocated. So an empty file
/// has one data block, a file of exactly 4096 bytes has two, and there are no holes.
fn blocks_for(size: u64) -> u64 {
    (size / BLOCK_SIZE + 1).min(LARGEST_FILE / BLOCK_SIZE)
}

impl Ifile {
    fn allocatable(&self) -> Run {
        (BITMAP.0 + self.bitmap_blocks..BLOCKS).into()
    }

    fn bitmap(&self) -> Result<Block> {
        self.volume.block(BITMAP, Role::BlockBitmap(None))
    }

    fn tree(&self, file: &Inode) -> Tree<'_> {
        let mut roots = [0; MOST_ROOTS];
        roots[0] = inode::HEAD.get(&file.raw);
        // Either layout's blocks will do, so that a wrong guess at the layout hides no file.
        let valid = (BITMAP.0 + 1..BLOCKS).into();
        Tree {
            volume: &self.volume,
            shape: &SHAPE,
            roots,
            owner: file.number,
            role: file.role(),
            valid,
        }
    }

    fn used_inodes(&self) -> Result<Vec<InodeNo>> {
        let used =
            |number| self.inode(InodeNo(number)).map(|file| file.in_use.then_some(file.number));
        (0..INODES).filter_map(|number| used(number).transpose()).collect()
    }
}

impl Read for Ifile {
    fn name(&self) -> &'static str {
        FORMAT.name
    }

    fn volume(&self) -> &Volume {
        &self.volume
    }

    fn limits(&self) -> Limits {
        Limits {
            // Any name gets as far as `create`, whose error says what names are here.
            name_length: usize::MAX,
            file_size: LARGEST_FILE,
            direct_blocks: 0,
            links: 1,
            owner: Some(u16::MAX.into()),
            symlink: None,
            subdirectories: false,
            holes: false,
            seek_past_end: true,
            devices: false,
            pipes: false,
        }
    }

    fn root(&self) -> InodeNo {
        ROOT
    }

    fn block_count(&self) -> u64 {
        BLOCKS
    }

    fn usage(&self) -> Result<Usage> {
        let free_blocks = bitmap::count(&self.bitmap()?, self.allocatable().range(), false);
        let free_inodes = u64::from(INODES) - self.used_inodes()?.len() as u64;
        Ok(Usage { blocks: BLOCKS, free_blocks, inodes: INODES.into(), free_inodes })
    }

    fn inode(&self, number: InodeNo) -> Result<Inode> {
        if number == ROOT {
            return Ok(Inode::new(ROOT, FileType::Directory, 0, &[]));
        }
        let place = place_of(number)?;
        let block = self.volume.block(place.block, Role::InodeTable(Some(number)))?;
        let record = &block[place.range()];
        Ok(Inode {
            in_use: inode::FLAGS.get(record) & USED != 0,
            capacity: LARGEST_FILE,
            mode: Some(inode::MODE.get(record) as u16 & 0o7777),
            uid: Some(inode::UID.get(record) as u32),
            gid: Some(inode::GID.get(record) as u32),
            ..Inode::new(number, FileType::File, inode::SIZE.get(record), record)
        })
    }

    fn walk(&self, inode: &Inode, blocks: Range<u64>, visit: StepVisitor) -> Result<()> {
        self.tree(inode).walk(blocks, visit)
    }

    fn entries(&self, _: &Inode, _: bool, visit: EntryVisitor) -> Result<()> {
        for first in (0..INODES).step_by(INODES_PER_BLOCK as usize) {
            let block = place_of(InodeNo(first))?.block;
            let bytes = self.volume.block(block, Role::InodeTable(None))?;
            for (index, record) in bytes.chunks(INODE_SIZE).enumerate() {
                if inode::FLAGS.get(record) & USED != 0 {
                    let (inode, offset, state) =
                        (InodeNo(first + index as u32), index * INODE_SIZE, EntryState::Live);
                    let name = &inode.to_string().into_bytes();
                    visit(Ok(Entry {
                        name,
                        inode,
                        kind: None,
                        state,
                        block,
                        offset,
                        length: INODE_SIZE,
                        slack: 0,
                    }))?;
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
        Ok(self.inode(number)?.in_use.then_some(number))
    }
}
