//! The shape of a tree of pointers, and the arithmetic that follows from it.

use crate::base::record::{Encoding, Field, Record, Title, little_endian};
use crate::base::{BlockNo, FileBlock, InodeNo, Line, Notes, Role, Run};
use crate::fs::{Step, StepKind};
use crate::volume::Volume;

/// No inode has more pointers than ext2's.
pub const MOST_ROOTS: usize = 15;
/// What a pointer to a hole holds.
pub(super) const HOLE: BlockNo = BlockNo(0);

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
        match root.kind {
            StepKind::Index(_) => {
                notes.say(|| format!("{pointer} covers file blocks {}", root.span()))
            }
            StepKind::Data => notes.say(|| format!("file block {target} has a direct pointer")),
            _ => {}
        }
        notes.work_out(|| leads_to(pointer, root));

        for (holder, step) in steps.iter().zip(&steps[1..]) {
            let covered_by_each = holder.count / self.pointers_per_block(block_size);
            let working = match covered_by_each {
                1 => format!("index = {target} - {}", holder.first),
                each => format!("index = ({target} - {}) / {each}", holder.first),
            };
            notes.work_out(|| Line::equation(working, step.slot));
            notes.work_out(|| leads_to(format!("block {}[{}]", holder.block, step.slot), step));
        }
    }
}

/// Says what a pointer holds, and what is there.
fn leads_to(pointer: String, step: &Step) -> Line {
    let what = match step.kind {
        StepKind::Index(Role::Indirect(_, level)) => {
            format!(", a {} block", Role::indirect_name(level))
        }
        StepKind::Hole => ", a hole".to_owned(),
        _ => ", the data block".to_owned(),
    };
    Line::equation(pointer, step.block).then(what)
}

/// One file's tree. Whoever changes it stores the roots back in the inode.
pub struct PointerTree<'a> {
    pub volume: &'a Volume,
    pub shape: &'static Shape,
    pub roots: [BlockNo; MOST_ROOTS],
    pub owner: InodeNo,
    /// Of its data blocks.
    pub role: Role,
    /// Where a pointer may point.
    pub valid: Run,
    /// A stored pointer counts in zones of 2 to this power blocks, and leads to a whole zone. It is
    /// 0 on all but Minix. The roots, like every other number here, count in blocks.
    pub zone_shift: u32,
    /// Whether several pointers may lead to one block of data.
    pub may_repeat: bool,
}

impl PointerTree<'_> {
    pub const NO_ROOTS: [BlockNo; MOST_ROOTS] = [HOLE; MOST_ROOTS];

    pub(super) fn pointers_per_block(&self) -> u64 {
        self.shape.pointers_per_block(self.volume.block_size())
    }

    /// The blocks in a zone.
    pub(super) fn zone(&self) -> u64 {
        1 << self.zone_shift
    }

    /// The block that this slot of a pointer block leads to.
    #[inline]
    pub(super) fn read_pointer(&self, block: &[u8], slot: usize) -> BlockNo {
        BlockNo(self.shape.read_pointer(block, slot).0 << self.zone_shift)
    }

    /// How many blocks of the file one pointer of this level covers: a zone at level 0, a block's
    /// worth of pointers at level 1, and so on. It is always a power of two.
    pub(super) fn span(&self, level: u8) -> u64 {
        self.zone() << (self.pointers_per_block().ilog2() * u32::from(level))
    }
}
