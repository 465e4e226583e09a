//! Reading a tree of pointers. Pointers that lead to consecutive blocks are reported as one step,
//! so that the data can be read in one go.
//!
//! For one block this is plain division. In a large V6 file each address covers 256 blocks, so
//! block 300 is under `addr[300 / 256]`, in slot `300 % 256` of that pointer block. `root_for` and
//! `slot_below` in `grow.rs` do just that. Here the same division picks a range of slots at each
//! level, in `wanted_slots`.

use std::ops::Range;

use super::coding::HOLE;
use super::guard::Guard;
use super::tree::PointerTree;
use crate::base::{BlockNo, FileBlock, Result, Role, Run};
use crate::fs::{Next, Step, StepKind, StepSearch, WHOLE_FILE};

impl PointerTree<'_> {
    /// Visits the pointers that cover these blocks of the file.
    pub fn search(&self, wanted: Range<FileBlock>, visit: StepSearch) -> Result<()> {
        // A walk to the very end has nothing to say of the holes after the last pointer.
        let mut used = 0;
        for (slot, root) in self.roots.iter().enumerate() {
            if *root != HOLE || wanted.end != WHOLE_FILE.end {
                used = slot + 1;
            }
        }

        let wanted = wanted.start..wanted.end.min(self.end);
        if wanted.start >= self.end {
            return Ok(());
        }

        let guard = Guard::new(self.volume, self.valid, self.may_repeat);
        let mut walk = Walk { tree: self, wanted, visit, guard, next: Next::GoOn };
        let mut row = Row { block: None, slots: 0..0, level: 0, first: FileBlock(0), depth: 0 };
        for alike in self.shape.levels.chunk_by(|a, b| a == b) {
            row.slots = row.slots.end..used.min(row.slots.end + alike.len());
            row.level = alike[0];
            walk.visit_row(&row)?;
            if row.slots.end == used {
                break;
            }
            row.first = row.first + alike.len() as u64 * self.span(row.level);
        }
        Ok(())
    }
}

/// Neighbouring pointers of one level: some of the inode's, or all of a pointer block's.
struct Row<'a> {
    /// `None` in the inode.
    block: Option<&'a [u8]>,
    slots: Range<usize>,
    level: u8,
    /// The block of the file at which its first pointer starts.
    first: FileBlock,
    depth: u8,
}

struct Walk<'a, 'v> {
    tree: &'a PointerTree<'a>,
    wanted: Range<FileBlock>,
    visit: StepSearch<'v>,
    guard: Guard<'a>,
    /// What the visitor last said.
    next: Next,
}

impl Walk<'_, '_> {
    #[inline]
    fn pointer(&self, row: &Row, slot: usize) -> BlockNo {
        match row.block {
            Some(bytes) => self.tree.read_pointer(bytes, slot),
            None => self.tree.roots[slot],
        }
    }

    /// The slots of `row` that cover any of the wanted blocks.
    fn wanted_slots(&self, row: &Row) -> Range<usize> {
        if self.wanted == WHOLE_FILE {
            return row.slots.clone();
        }
        let span = self.tree.span(row.level);
        let slot_at = |index: u64| row.slots.start + index.min(row.slots.len() as u64) as usize;
        // Subtracting blocks stops at 0, so a row that starts later is taken from its first slot.
        let start = (self.wanted.start - row.first) / span;
        let end = (self.wanted.end - row.first).div_ceil(span);
        slot_at(start)..slot_at(end)
    }

    /// How many pointers from the start of `slots` make one step: holes, or consecutive data.
    fn count_alike(&self, row: &Row, slots: Range<usize>) -> usize {
        let first = self.pointer(row, slots.start);
        let mut count = 1;
        while slots.start + count < slots.end {
            let next = self.pointer(row, slots.start + count);
            let follows = if first == HOLE {
                next == HOLE
            } else {
                let expected = first + count as u64 * self.tree.zone();
                row.level == 0 && next == expected && self.tree.valid.contains(next)
            };
            if !follows {
                break;
            }
            count += 1;
        }
        count
    }

    fn visit_row(&mut self, row: &Row) -> Result<()> {
        let span = self.tree.span(row.level);
        let Range { start: mut slot, end } = self.wanted_slots(row);
        while slot < end && self.next == Next::GoOn {
            let alike = self.count_alike(row, slot..end);
            let first = row.first + (slot - row.slots.start) as u64 * span;
            let (block, count) = (self.pointer(row, slot), alike as u64 * span);
            let step = |kind| Step { kind, depth: row.depth, slot, first, count, block };

            if block == HOLE {
                self.next = (self.visit)(step(StepKind::Hole))?;
            } else if row.level > 0 {
                self.descend(step(StepKind::Hole), row.level)?;
            } else if self.guard.admits(Run::new(block, count)) {
                self.next = (self.visit)(step(StepKind::Data))?;
            } else {
                self.next = (self.visit)(step(self.guard.objection_to(Run::new(block, count))?))?;
            }
            slot += alike;
        }
        Ok(())
    }

    /// Visits the pointer block that `step` leads to, and then the pointers in it.
    fn descend(&mut self, step: Step, level: u8) -> Result<()> {
        let role = Role::Indirect(self.tree.owner, level);
        let bytes = match self.guard.enter(step.block, role)? {
            Ok(bytes) => bytes,
            Err(damage) => {
                self.next = (self.visit)(Step { kind: StepKind::Broken(damage), ..step })?;
                return Ok(());
            }
        };

        let row = Row {
            block: Some(&bytes),
            slots: 0..self.tree.per_block as usize,
            level: level - 1,
            first: step.first,
            depth: step.depth + 1,
        };
        self.next = (self.visit)(Step { kind: StepKind::Index(role), ..step })?;
        self.visit_row(&row)
    }
}
