//! Mending a tree of pointers in place.

use super::coding::HOLE;
use super::tree::PointerTree;
use super::write::Allocator;
use crate::base::text::counted;
use crate::base::{BlockNo, FileBlock, Result, Role, Run};
use crate::fs::{Contested, Fix, Next, Step, StepKind, WHOLE_FILE, disk_full};

messages! {
    enum Done {
        Cleared { count: u64, first: FileBlock }
            => "cleared {}, from file block {first} on; the file reads as zeros there, and the \
                rest of it is kept", counted(*count, "pointer");
    }
}

/// The block that a pointer is in, and its level. `None` in the inode.
type Holder = Option<(BlockNo, u8)>;

impl PointerTree<'_> {
    /// Stores one pointer, in the inode or in a block of this level.
    fn repoint(&mut self, holder: Holder, slot: usize, to: BlockNo) -> Result<()> {
        let Some((block, level)) = holder else {
            self.roots[slot] = to;
            return Ok(());
        };
        let role = Role::Indirect(self.owner, level);
        self.volume.modify(block, role, |bytes| self.write_pointer(bytes, slot, to))
    }

    /// The steps that are damage, each with the pointer block that holds it and its level.
    fn broken_steps(&self) -> Result<Vec<(Step, Holder)>> {
        let mut steps = Vec::new();
        let mut path = Vec::new();
        self.search(WHOLE_FILE, &mut |step| {
            path.truncate(step.depth.into());
            let holder = path.last().copied();
            match step.kind {
                StepKind::Index(Role::Indirect(_, level)) => path.push((step.block, level)),
                StepKind::Broken(_) => steps.push((step, holder)),
                _ => {}
            }
            Ok(Next::GoOn)
        })?;
        Ok(steps)
    }

    /// Turns each pointer that cannot be followed into a hole.
    pub fn cut_broken(&mut self) -> Result<Fix> {
        let broken = self.broken_steps()?;
        let mut count = 0;
        for (step, holder) in &broken {
            // One step may stand for several pointers to data.
            let level = holder.map_or(
                self.shape.levels[step.slot.min(self.shape.levels.len() - 1)],
                |(_, level)| level - 1,
            );
            for slot in (step.slot..).take((step.count / self.span(level)) as usize) {
                self.repoint(*holder, slot, HOLE)?;
                count += 1;
            }
        }
        let first = broken.first().map_or(FileBlock(0), |(step, _)| step.first);
        Ok(Fix::altering(self.owner, Done::Cleared { count, first }))
    }

    /// Gives the file its own copy of each block that another has kept. True if there was any.
    pub fn copy_shared(
        &mut self,
        contested: &mut Contested,
        allocator: &dyn Allocator,
    ) -> Result<bool> {
        let mut copier = Copier { contested, allocator, has_copied: false, entered: Vec::new() };
        let mut first = FileBlock(0);
        for (slot, &level) in self.shape.levels.iter().enumerate() {
            copier.visit(self, Pointer { holder: None, slot, level, first }, self.roots[slot])?;
            first = first + self.span(level);
        }
        Ok(copier.has_copied)
    }
}

/// Where a pointer is, and what it covers.
struct Pointer {
    holder: Holder,
    slot: usize,
    level: u8,
    first: FileBlock,
}

struct Copier<'a> {
    contested: &'a mut Contested,
    allocator: &'a dyn Allocator,
    has_copied: bool,
    /// The pointer blocks that have been gone through. A second way to one is a broken pointer.
    entered: Vec<BlockNo>,
}

impl Copier<'_> {
    /// Goes through one pointer and all under it. A pointer block is copied before it is changed.
    fn visit(
        &mut self,
        tree: &mut PointerTree,
        pointer: Pointer,
        mut block: BlockNo,
    ) -> Result<()> {
        let Pointer { holder, slot, level, first } = pointer;
        let zone = Run::new(block, tree.zone());
        let is_readable = tree.valid.covers(zone) && tree.volume.has(zone);
        if block == HOLE || !is_readable || first >= tree.end {
            return Ok(());
        }
        if level > 0 {
            let Err(place) = self.entered.binary_search(&block) else { return Ok(()) };
            self.entered.insert(place, block);
        }

        let role = if level == 0 { tree.role } else { Role::Indirect(tree.owner, level) };
        if self.contested.must_copy(zone) {
            let copy = self.allocator.allocate(zone.count)?.ok_or_else(disk_full)?;
            for (from, to) in zone.range().zip(copy.range()) {
                tree.volume.write(BlockNo(to), &tree.volume.block(BlockNo(from), role)?, role)?;
            }
            block = copy.start;
            tree.repoint(holder, slot, block)?;
            self.has_copied = true;
        }

        if level > 0 {
            let bytes = tree.volume.block(block, role)?;
            for slot in 0..tree.per_block as usize {
                let first = first + slot as u64 * tree.span(level - 1);
                let below = Pointer { holder: Some((block, level)), slot, level: level - 1, first };
                self.visit(tree, below, tree.read_pointer(&bytes, slot))?;
            }
        }
        Ok(())
    }
}
