//! The tree of block pointers that ext2, V6 and ifile all use, each in its own shape.
//!
//! ```text
//! inode ─┬─ level 0 ──────────────────────────────▶ data
//!        ├─ level 1 ──────────────▶ pointers ─────▶ data
//!        └─ level 2 ─▶ pointers ──▶ pointers ─────▶ data
//! ```
//! A zero pointer at any level is a hole.

use std::ops::Range;

use rustc_hash::FxHashSet;

use super::{Step, StepKind, StepVisitor};
use crate::base::numbers::overlap;
use crate::base::record::{Encoding, Record, little_endian};
use crate::base::{BlockNo, InodeNo, Notes, Result, Run};
use crate::volume::{Block, Role, Volume};

pub const MOST_ROOTS: usize = 15;

pub struct Shape {
    /// What the format calls the inode's pointers.
    pub name: &'static str,
    /// For each of them, how many pointer blocks lie between it and the data.
    pub levels: &'static [u8],
    pub pointer_size: usize,
}

record! {
    mod pointers {
        ALL @ 0 "pointer" Array(0, 4) => "block numbers; 0 is a hole";
    }
}

impl Shape {
    pub fn per_block(&self, block_size: u64) -> u64 {
        block_size >> self.pointer_size.ilog2()
    }

    /// How many blocks a file of this shape can have.
    pub fn capacity(&self, block_size: u64) -> u64 {
        self.levels.iter().map(|level| self.per_block(block_size).pow((*level).into())).sum()
    }

    #[inline]
    pub fn pointer(&self, block: &[u8], slot: usize) -> u64 {
        match self.pointer_size {
            4 => little_endian(&block[4 * slot..][..4]),
            size => little_endian(&block[size * slot..][..size]),
        }
    }

    /// A pointer block, for the views.
    pub fn record(&self, role: Role, bytes: &[u8]) -> Record {
        let encoding = Encoding::Array(bytes.len() / self.pointer_size, self.pointer_size);
        Record::new(crate::base::record::Title::WholeBlock(role), bytes, pointers::FIELDS)
            .ending_in(encoding)
    }

    /// Writes out the arithmetic behind the `steps` that lead to block `target` of a file.
    pub fn explain(&self, block_size: u64, target: u64, steps: &[Step], notes: &mut Notes) {
        let per_block = self.per_block(block_size);
        let mut above: Option<&Step> = None;
        for step in steps {
            let (slot, block) = (step.slot, step.block);
            let leads_to = match &step.kind {
                StepKind::Index(Role::Indirect(_, level)) => {
                    format!("{block}, a {} block", Role::indirect_name(*level))
                }
                StepKind::Hole => "0, a hole".to_owned(),
                _ => format!("{block}, the data block"),
            };
            let Some(holder) = above.replace(step) else {
                let (name, span) = (self.name, step.span());
                match step.kind {
                    StepKind::Index(_) => {
                        notes.say(|| format!("{name}[{slot}] covers file blocks {span}"))
                    }
                    StepKind::Data => {
                        notes.say(|| format!("file block {target} has a direct pointer"))
                    }
                    _ => {}
                }
                notes.say(|| format!("{name}[{slot}] = {leads_to}"));
                continue;
            };
            let (first, each) = (holder.first, holder.count / per_block);
            notes.say(|| match each {
                1 => format!("index = {target} - {first} = {slot}"),
                _ => format!("index = ({target} - {first}) / {each} = {slot}"),
            });
            notes.say(|| format!("block {}[{slot}] = {leads_to}", holder.block));
        }
    }
}

/// One file's tree.
pub struct Tree<'a> {
    pub volume: &'a Volume,
    pub shape: &'static Shape,
    pub roots: [u64; MOST_ROOTS],
    pub owner: InodeNo,
    /// Of its data blocks.
    pub role: Role,
    /// Where a pointer may point.
    pub valid: Run,
}

/// Keeps a walk of a damaged map short: no honest map visits one of its own blocks twice, or has
/// more data than the image has blocks.
pub struct Guard<'a> {
    volume: &'a Volume,
    valid: Run,
    visited: FxHashSet<BlockNo>,
    mapped: u64,
    present: u64,
}

impl<'a> Guard<'a> {
    pub fn new(volume: &'a Volume, valid: Run) -> Guard<'a> {
        Guard {
            volume,
            valid,
            visited: FxHashSet::default(),
            mapped: 0,
            present: volume.blocks_present(),
        }
    }

    fn outside(&self, run: Run) -> Option<StepKind> {
        let valid = self.valid;
        let outside = !valid.covers(run);
        outside.then(|| {
            StepKind::Broken(format!("its map points at {}, outside blocks {valid}", run.label()))
        })
    }

    /// `kind`, if this run of data is credible.
    pub fn data(&mut self, run: Run, kind: StepKind) -> Result<StepKind> {
        if let Some(broken) = self.outside(run) {
            return Ok(broken);
        }
        if self.visited.contains(&run.start) {
            return Ok(StepKind::Broken(format!("its map loops back to block {}", run.start)));
        }
        let present = self.present;
        let readable = overlap(&run.range(), &(0..present));
        self.mapped += readable.end - readable.start;
        ensure!(self.mapped <= present, Corrupt, "its map has more blocks than the whole image");
        Ok(kind)
    }

    /// Reads a block of the map, or says why that cannot be done.
    pub fn enter(
        &mut self,
        block: BlockNo,
        role: Role,
    ) -> Result<std::result::Result<Block, StepKind>> {
        if let Some(broken) = self.outside(block.into()) {
            return Ok(Err(broken));
        }
        if !self.visited.insert(block) {
            return Ok(Err(StepKind::Broken(format!("its map loops back to block {block}"))));
        }
        match self.volume.block(block, role) {
            Ok(bytes) => Ok(Ok(bytes)),
            Err(error) if error.stops_command() => Err(error),
            Err(error) => Ok(Err(StepKind::Broken(format!("its map cannot be read ({error})")))),
        }
    }
}

impl Tree<'_> {
    pub fn per_block(&self) -> u64 {
        self.shape.per_block(self.volume.block_size())
    }

    /// How many blocks of the file one pointer of this level covers.
    pub fn span(&self, level: u8) -> u64 {
        1 << (self.per_block().ilog2() * u32::from(level))
    }

    pub fn walk(&self, blocks: Range<u64>, visit: StepVisitor) -> Result<()> {
        let mut walk =
            Walk { tree: self, blocks, visit, guard: Guard::new(self.volume, self.valid) };
        let (mut slot, mut first) = (0, 0);
        // A walk to the very end has nothing to say of the holes after the last pointer.
        let used = match walk.blocks.end {
            u64::MAX => self.roots.iter().rposition(|root| *root != 0).map_or(0, |last| last + 1),
            _ => MOST_ROOTS,
        };
        for alike in self.shape.levels[..used.min(self.shape.levels.len())].chunk_by(|a, b| a == b)
        {
            walk.pointers(Pointers::InInode, slot..slot + alike.len(), alike[0], first, 0)?;
            first += alike.len() as u64 * self.span(alike[0]);
            slot += alike.len();
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
enum Pointers<'a> {
    InInode,
    InBlock(&'a [u8]),
}

struct Walk<'a, 'v> {
    tree: &'a Tree<'a>,
    blocks: Range<u64>,
    visit: StepVisitor<'v>,
    guard: Guard<'a>,
}

impl Walk<'_, '_> {
    /// Visits pointers of one level, the first of which covers the file from block `base`.
    fn pointers(
        &mut self,
        pointers: Pointers,
        slots: Range<usize>,
        level: u8,
        base: u64,
        depth: u8,
    ) -> Result<()> {
        let (tree, span) = (self.tree, self.tree.span(level));
        let pointer = |slot: usize| match pointers {
            Pointers::InInode => tree.roots[slot],
            Pointers::InBlock(bytes) => tree.shape.pointer(bytes, slot),
        };
        let slot_at = |index: u64| slots.start + index.min(slots.len() as u64) as usize;
        let mut slot = slot_at(self.blocks.start.saturating_sub(base) >> span.ilog2());
        let end =
            slot_at(self.blocks.end.saturating_sub(base).saturating_add(span - 1) >> span.ilog2());
        while slot < end {
            let block = BlockNo(pointer(slot));
            let follows = |next: &usize| match block.0 {
                0 => pointer(*next) == 0,
                _ => {
                    let expected = block + (next - slot) as u64;
                    level == 0 && pointer(*next) == expected.0 && tree.valid.contains(expected)
                }
            };
            let alike = 1 + (slot + 1..end).take_while(follows).count();
            let first = base + (slot - slots.start) as u64 * span;
            let step = |kind| Step { kind, depth, slot, first, count: alike as u64 * span, block };
            if block.0 == 0 {
                (self.visit)(step(StepKind::Hole))?;
            } else if level == 0 {
                let kind = self.guard.data(Run::new(block, alike as u64), StepKind::Data)?;
                (self.visit)(step(kind))?;
            } else {
                let role = Role::Indirect(tree.owner, level);
                match self.guard.enter(block, role)? {
                    Ok(bytes) => {
                        (self.visit)(step(StepKind::Index(role)))?;
                        self.pointers(
                            Pointers::InBlock(&bytes),
                            0..tree.per_block() as usize,
                            level - 1,
                            first,
                            depth + 1,
                        )?;
                    }
                    Err(broken) => (self.visit)(step(broken))?,
                }
            }
            slot += alike;
        }
        Ok(())
    }
}
