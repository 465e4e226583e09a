//! The shape of a tree of pointers, and the arithmetic that follows from it.

use smallvec::{SmallVec, smallvec};

use super::coding::{Coding, HOLE};
use crate::base::record::{Encoding, Field, Record, Title, little_endian};
use crate::base::{BlockNo, FileBlock, InodeNo, Line, Notes, Role, Run};
use crate::fs::{Inode, Step, StepKind, WHOLE_FILE};
use crate::volume::Volume;

/// The pointers in an inode. As many as ext2 has need no allocation.
type Roots = SmallVec<[BlockNo; 15]>;

record! {
    mod pointers {
        ALL @ 0 "pointer" Array(0, 4) => "block numbers; 0 is a hole";
    }
}

pub struct Shape {
    /// What the format calls the inode's pointers.
    pub name: &'static str,
    /// For each of them, how many pointer blocks lie between it and the data.
    pub levels: &'static [u8],
    /// How a pointer is stored in a pointer block, such as `Le(4)`.
    pub pointer: Encoding,
}

impl Shape {
    /// The pointer in this slot of a pointer block.
    #[inline]
    pub fn slot(&self, slot: usize) -> Field {
        let first = Field { encoding: self.pointer, ..pointers::ALL };
        Field { offset: slot * first.width(), ..first }
    }

    #[inline]
    pub fn read_pointer(&self, block: &[u8], slot: usize) -> BlockNo {
        match self.pointer {
            // The usual size gets a line of its own, which the compiler makes one instruction.
            Encoding::Le(4) => BlockNo(little_endian(&block[4 * slot..][..4])),
            _ => BlockNo(self.slot(slot).get(block)),
        }
    }

    pub fn pointers_per_block(&self, block_size: u64) -> u64 {
        block_size >> self.slot(0).width().ilog2()
    }

    /// How many blocks a file of this shape can have.
    pub fn capacity(&self, block_size: u64) -> u64 {
        let per_block = self.pointers_per_block(block_size);
        self.levels.iter().map(|level| per_block.pow((*level).into())).sum()
    }

    /// A pointer block, for the views.
    pub fn record(&self, role: Role, bytes: &[u8]) -> Record {
        let width = self.slot(0).width();
        let record = Record::new(Title::WholeBlock(role), bytes, pointers::FIELDS);
        record.ending_in(match self.pointer {
            Encoding::Be(_) => Encoding::BeArray(bytes.len() / width, width),
            _ => Encoding::Array(bytes.len() / width, width),
        })
    }

    /// Writes out the arithmetic behind the `steps` that lead to block `target` of a file.
    pub fn explain(&self, block_size: u64, target: FileBlock, steps: &[Step], notes: &mut Notes) {
        let Some(root) = steps.first() else { return };
        let pointer = format!("{}[{}]", self.name, root.slot);
        let per_block = self.pointers_per_block(block_size);
        explain_route(pointer, per_block, target, steps, notes, &|step| step.block.0);
    }
}

/// Tells the way from the inode's `pointer` down the `steps`. `stored` gives what the pointer of
/// a step holds.
pub fn explain_route(
    pointer: String,
    per_block: u64,
    target: FileBlock,
    steps: &[Step],
    notes: &mut Notes,
    stored: &dyn Fn(&Step) -> u64,
) {
    let Some(root) = steps.first() else { return };
    match root.kind {
        StepKind::Index(_) => notes.say(|| format!("{pointer} covers file blocks {}", root.span())),
        StepKind::Data => notes.say(|| format!("file block {target} has a direct pointer")),
        _ => {}
    }
    notes.work_out(|| leads_to(pointer, stored(root), root));

    for (holder, step) in steps.iter().zip(&steps[1..]) {
        let working = match holder.count / per_block {
            1 => format!("index = {target} - {}", holder.first),
            each => format!("index = ({target} - {}) / {each}", holder.first),
        };
        notes.work_out(|| Line::equation(working, step.slot));
        let pointer = format!("block {}[{}]", holder.block, step.slot);
        notes.work_out(|| leads_to(pointer, stored(step), step));
    }
}

/// Says what a pointer holds, and what is there.
fn leads_to(pointer: String, stored: u64, step: &Step) -> Line {
    let what = match step.kind {
        StepKind::Index(Role::Indirect(_, level)) => {
            format!(", a {} block", Role::indirect_name(level))
        }
        StepKind::Hole => return Line::equation(pointer, stored).then(", a hole".to_owned()),
        _ => ", the data block".to_owned(),
    };
    if stored == step.block.0 {
        return Line::equation(pointer, stored).then(what);
    }
    Line::equation(pointer, stored).then(format!(", which leads to block {}{what}", step.block))
}

/// One file's tree. Whoever changes it stores the roots back in the inode.
pub struct PointerTree<'a> {
    pub volume: &'a Volume,
    pub shape: &'static Shape,
    /// One for each of the shape's levels. Like every other number here, they count in blocks.
    pub roots: Roots,
    pub owner: InodeNo,
    /// Of its data blocks.
    pub role: Role,
    /// Where a pointer may point.
    pub valid: Run,
    pub coding: Coding,
    /// The pointers in a pointer block, which need not fill it.
    pub per_block: u64,
    /// Pointers that cover nothing before this block of the file are not looked at. In many
    /// courses' formats they hold garbage.
    pub end: FileBlock,
    /// Whether several pointers may lead to one block of data.
    pub may_repeat: bool,
}

impl<'a> PointerTree<'a> {
    /// An empty tree for this file, with plain block numbers for pointers.
    #[inline(always)]
    pub fn new(volume: &'a Volume, shape: &'static Shape, file: &Inode, valid: Run) -> Self {
        PointerTree {
            volume,
            shape,
            roots: match shape.levels.len() {
                few @ ..=15 => Roots::from_buf_and_len([HOLE; 15], few),
                many => smallvec![HOLE; many],
            },
            owner: file.number,
            role: file.role(),
            valid,
            coding: Coding::PLAIN,
            per_block: shape.pointers_per_block(volume.block_size()),
            end: WHOLE_FILE.end,
            may_repeat: false,
        }
    }

    /// Takes the roots from an array in the inode's record.
    #[inline(always)]
    pub fn with_roots(mut self, array: Field, record: &[u8]) -> Self {
        self.read_roots(array, record);
        self
    }

    /// The same in place, which spares a walk of many files from copying each tree.
    #[inline(always)]
    pub fn read_roots(&mut self, array: Field, record: &[u8]) {
        for (slot, root) in self.roots.iter_mut().enumerate() {
            *root = self.coding.block(array.at(slot).get(record));
        }
    }

    /// Puts the roots back in that array.
    pub fn store_roots(&self, array: Field, record: &mut [u8]) {
        for (slot, root) in self.roots.iter().enumerate() {
            array.at(slot).set(record, self.coding.pointer(*root));
        }
    }

    /// The blocks in a zone.
    pub(super) fn zone(&self) -> u64 {
        self.coding.zone()
    }

    /// The block that this slot of a pointer block leads to.
    #[inline]
    pub(super) fn read_pointer(&self, block: &[u8], slot: usize) -> BlockNo {
        self.coding.block(self.shape.read_pointer(block, slot).0)
    }

    pub(super) fn write_pointer(&self, block: &mut [u8], slot: usize, to: BlockNo) {
        self.shape.slot(slot).set(block, self.coding.pointer(to));
    }

    /// Whether a pointer block has only holes from this slot on.
    pub(super) fn is_clear_from(&self, block: &[u8], first: usize) -> bool {
        (first..self.per_block as usize).all(|slot| self.read_pointer(block, slot) == HOLE)
    }

    /// Makes holes of a pointer block's slots from this one on.
    pub(super) fn clear_from(&self, block: &mut [u8], first: usize) {
        for slot in first..self.per_block as usize {
            self.write_pointer(block, slot, HOLE);
        }
    }

    /// How many blocks of the file one pointer of this level covers: a zone at level 0, a block's
    /// worth of pointers at level 1, and so on.
    pub(super) fn span(&self, level: u8) -> u64 {
        self.zone() * self.per_block.pow(level.into())
    }
}
