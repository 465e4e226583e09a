//! Walking a block map. Pointer trees, extent trees and chains are all reported as steps.

use std::fmt;
use std::ops::Range;

use crate::base::{BlockNo, Error, FileBlock, InodeNo, Message, Result, Role, Run};
use crate::disk::Codec;
use crate::volume::Packing;

messages! {
    /// Why a step is broken, when the map itself may well be sound.
    pub enum Unreadable {
        MapBlock { cause: Error } => "its map cannot be read ({cause})";
    }
}

/// One stop on a walk through a block map.
#[derive(Clone, Debug)]
pub struct Step {
    pub kind: StepKind,
    /// How deep in the map the step is: 0 in the inode, 1 in a block that it points at, and so on.
    pub depth: u8,
    /// The index of this pointer or extent within the inode or map block that holds it.
    pub slot: usize,
    /// The blocks of the file that it covers: `count` from `first`.
    pub first: FileBlock,
    pub count: u64,
    /// Where on the disk it leads.
    pub block: BlockNo,
}

#[derive(Clone, Debug)]
pub enum StepKind {
    Data,
    /// Data that is compressed, or does not start at a block.
    Packed(Box<PackedData>),
    /// Allocated and never written: it reads as zeros, whatever the disk holds.
    Unwritten,
    Hole,
    /// A block of the map itself. The steps inside it follow, one deeper.
    Index(Role),
    /// Damage. What it covers cannot be read.
    Broken(Message),
}

#[derive(Clone, Debug)]
pub struct PackedData {
    pub packing: Packing,
    /// How many of the unpacked bytes come before the step's own, and are other files'.
    pub skip: u64,
    /// The blocks of its first place.
    pub run: Run,
}

impl fmt::Display for PackedData {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let PackedData { packing, skip, .. } = self;
        let form = packing.codec.map_or("plain data", Codec::name);
        write!(f, "{} bytes of {form} at byte {}", packing.length(), packing.start())?;
        if *skip > 0 { write!(f, ", after {skip} of other files") } else { Ok(()) }
    }
}

impl Step {
    /// A step directly in the inode, for these blocks of the file.
    pub fn packed(blocks: Range<u64>, packing: Packing, skip: u64, block_size: u64) -> Step {
        let end = packing.places.first().map_or(0, |place| place.end.0.div_ceil(block_size));
        let run = Run::from(packing.start().block(block_size).0..end);
        let kind = StepKind::Packed(Box::new(PackedData { packing, skip, run }));
        Step::top(kind, FileBlock(blocks.start), blocks.end - blocks.start, run.start)
    }

    /// A step directly in the inode.
    pub fn top(kind: StepKind, first: FileBlock, count: u64, block: BlockNo) -> Step {
        Step { kind, depth: 0, slot: 0, first, count, block }
    }

    pub fn is_data(&self) -> bool {
        matches!(self.kind, StepKind::Data)
    }

    /// The disk blocks that this step occupies.
    pub fn run(&self) -> Option<Run> {
        match &self.kind {
            StepKind::Packed(data) => Some(data.run),
            StepKind::Data | StepKind::Unwritten => Some(Run::new(self.block, self.count)),
            StepKind::Index(_) => Some(self.block.into()),
            StepKind::Hole | StepKind::Broken(_) => None,
        }
    }

    /// The block of the file after the last that it covers.
    pub fn end(&self) -> FileBlock {
        self.first + self.count
    }

    pub fn file_blocks(&self) -> Range<FileBlock> {
        self.first..self.end()
    }

    /// Where one of the file blocks that a step of data covers is on the disk.
    pub fn disk_block(&self, block: FileBlock) -> BlockNo {
        self.block + (block - self.first)
    }

    /// The file blocks that it covers as bare numbers, which print as "7" or "7-9".
    pub fn span(&self) -> Run {
        (self.first.0..self.end().0).into()
    }

    /// Fails if the step is damage in the map of `inode`.
    pub fn check_sound(&self, inode: InodeNo) -> Result<()> {
        match &self.kind {
            StepKind::Broken(why) => Err(Error::Corrupt(why.clone().in_inode(inode))),
            _ => Ok(()),
        }
    }
}
