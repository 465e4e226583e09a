//! Free blocks. They are recorded in a bitmap, or in the table of chains, or nowhere. In the last
//! case a block is free if no file has it. Allocation takes the lowest.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use rangemap::RangeSet;

use super::Declared;
use super::faults::Fault;
use super::geometry::{BitmapAt, Bits};
use super::language::{Bitmap, Content, Number, Variable};
use super::spot::Spot;
use crate::base::numbers::overlap;
use crate::base::{BlockNo, ByteOffset, Result, Role, Run};
use crate::fs::common::blockmap::Allocator;
use crate::fs::common::stored_bitmap::StoredBitmap;
use crate::fs::{Audit, FileSystem, content};

/// A bitmap, and the block or inode that its bit 0 stands for.
pub struct Marks {
    pub map: Rc<StoredBitmap>,
    pub first: u64,
}

impl Marks {
    pub fn bits(&self, numbers: Range<u64>) -> Range<u64> {
        numbers.start.saturating_sub(self.first)..numbers.end.saturating_sub(self.first)
    }

    pub fn numbers(&self, bits: Range<u64>) -> Range<u64> {
        bits.start + self.first..bits.end + self.first
    }
}

impl Declared {
    /// Finds a bitmap's bytes, once. If it is a file, that takes a walk of the file's map.
    fn marks(
        &self,
        (bitmap, at): (&Option<Bitmap>, &Option<BitmapAt>),
        role: Role,
        found: &RefCell<Option<Rc<StoredBitmap>>>,
    ) -> Result<Option<Marks>> {
        let (Some(bitmap), Some(at), false) = (bitmap, at, self.is_making) else { return Ok(None) };
        if let Some(map) = &*found.borrow() {
            return Ok(Some(Marks { map: map.clone(), first: at.first }));
        }

        let mut parts = Vec::new();
        match at.home {
            Bits::At(ref bytes) => parts.push(ByteOffset(bytes.start)..ByteOffset(bytes.end)),
            Bits::InFile(inode) => {
                let file = self.with_record(inode, |record| self.decode(inode, record))?;
                let mut length = 0;
                content::segments(self, &file, 0..file.size, &mut |segment| {
                    if let Some(start) = segment.plain_start().filter(|_| segment.offset == length)
                    {
                        parts.push(start..start + segment.length);
                        length += segment.length;
                    }
                    Ok(())
                })?;
                ensure!(
                    length >= at.bytes,
                    Fault::NoBitmap { inode, needed: at.bytes, found: length }
                );
            }
        }

        let bits = 8 * parts.iter().map(|part| part.end - part.start).sum::<u64>();
        let map = Rc::new(StoredBitmap::new(parts, role, bitmap.style, 0..bits));
        found.replace(Some(map.clone()));
        Ok(Some(Marks { map, first: at.first }))
    }

    pub(super) fn block_marks(&self) -> Result<Option<Marks>> {
        let described = (&self.layout.block_bitmap, &self.geometry.block_bitmap);
        self.marks(described, Role::BlockBitmap(None), &self.learnt.block_bitmap)
    }

    pub(super) fn inode_marks(&self) -> Result<Option<Marks>> {
        let described = (&self.layout.inode_bitmap, &self.geometry.inode_bitmap);
        self.marks(described, Role::InodeBitmap(None), &self.learnt.inode_bitmap)
    }

    /// What the table holds for a free block, if it is the record of free space.
    pub(super) fn free_in_table(&self) -> Option<u64> {
        self.geometry.table.as_ref()?.free.filter(|_| self.layout.block_bitmap.is_none())
    }

    pub(super) fn has_free_record(&self) -> bool {
        self.layout.block_bitmap.is_some() && !self.is_making || self.free_in_table().is_some()
    }

    /// Those of these blocks that the record of free space calls used. `None` if there is no record.
    pub(super) fn recorded_blocks(&self, blocks: Range<u64>) -> Result<Option<RangeSet<u64>>> {
        if let Some(marks) = self.block_marks()? {
            let runs = marks.map.runs(&self.volume, marks.bits(blocks), true)?;
            return Ok(Some(runs.into_iter().map(|bits| marks.numbers(bits)).collect()));
        }
        let (Some(mut links), Some(free)) = (self.links(), self.free_in_table()) else {
            return Ok(None);
        };
        Ok(Some(links.runs_where(blocks, |value| value != free)?.into_iter().collect()))
    }

    /// Those of these blocks that are not free.
    pub(super) fn taken_blocks(&self, blocks: Range<u64>) -> Result<RangeSet<u64>> {
        match self.recorded_blocks(blocks.clone())? {
            Some(taken) => Ok(taken),
            None if blocks.is_empty() => Ok(RangeSet::new()),
            None => self.with_space(|space| {
                space.used.overlapping(&blocks).map(|used| overlap(used, &blocks)).collect()
            }),
        }
    }

    pub(super) fn count_free_blocks(&self) -> Result<u64> {
        let usable = self.geometry.usable;
        Ok(usable.count
            - self.taken_blocks(usable.range())?.iter().map(|run| run.end - run.start).sum::<u64>())
    }

    /// The lowest free block among these, and some of those that follow it, up to `most` in all.
    fn find_free(&self, blocks: Range<u64>, most: u64) -> Result<Option<Run>> {
        let blocks = overlap(&blocks, &self.geometry.usable.range());
        if blocks.is_empty() {
            return Ok(None);
        }
        if let Some(marks) = self.block_marks()? {
            let bits = marks.map.find_free(&self.volume, marks.bits(blocks), most)?;
            return Ok(bits.map(|bits| marks.numbers(bits).into()));
        }

        let (Some(mut links), Some(free)) = (self.links(), self.free_in_table()) else {
            let gap = self.with_space(|space| space.used.gaps(&blocks).next())?;
            return Ok(gap.map(|gap| Run::new(BlockNo(gap.start), most.min(gap.end - gap.start))));
        };
        let mut found: Option<Run> = None;
        for block in blocks {
            match (links.get(block)? == free, &mut found) {
                (true, Some(run)) if run.count < most => run.count += 1,
                (_, Some(_)) => break,
                (true, None) => found = Some(BlockNo(block).into()),
                (false, None) => {}
            }
        }
        Ok(found)
    }

    /// The free blocks that lie in a row from `start`, up to `most` of them.
    pub(super) fn free_row_at(&self, start: BlockNo, most: u64) -> Result<Option<Run>> {
        let mut row = Run::new(start, 0);
        while let Some(run) = self.find_free(row.end().0..(start + most).0, most - row.count)?
            && run.start == row.end()
        {
            row.count += run.count;
        }
        Ok(Some(row).filter(|row| row.count > 0))
    }

    /// The first row of so many free blocks, or else the longest that there is.
    pub(super) fn find_row(&self, count: u64) -> Result<Option<Run>> {
        let mut longest: Option<Run> = None;
        let mut from = self.learnt.first_free_block.get();
        while let Some(first) = self.find_free(from..u64::MAX, 1)?
            && let Some(row) = self.free_row_at(first.start, count)?
        {
            if longest.is_none() {
                self.learnt.first_free_block.set(row.start.0);
            }
            if row.count == count {
                return Ok(Some(row));
            }
            longest = longest.filter(|longest| longest.count >= row.count).or(Some(row));
            from = row.end().0;
        }
        Ok(longest)
    }

    /// Marks free blocks as used or the reverse, and keeps any count of them right.
    pub(super) fn mark_blocks(&self, run: Run, is_used: bool) -> Result<()> {
        let data = self.geometry.usable;
        ensure!(data.covers(run), Fault::NotData { block: run.start, data });
        if let Some(marks) = self.block_marks()? {
            marks.map.mark(&self.volume, marks.bits(run.range()), is_used)?;
        }
        if is_used {
            self.link_run(run)?;
        } else if let Some(mut links) = self.links()
            && let Some(free) = links.at.free
        {
            links.set(run, |_| free)?;
        }

        if !self.has_free_record() {
            self.with_space(|space| {
                if is_used {
                    space.used.insert(run.range())
                } else {
                    space.used.remove(run.range())
                }
            })?;
        }
        if !is_used {
            self.learnt.first_free_block.update(|first| first.min(run.start.0));
        }
        self.count_freed(
            Variable::FreeBlocks,
            if is_used { -Number::from(run.count) } else { run.count.into() },
        )
    }

    /// Allocates these very blocks, which are marked free.
    pub(super) fn take(&self, run: Run) -> Result<()> {
        self.validate(run)?;
        self.mark_blocks(run, true)?;
        self.volume.note_allocated(run);
        Ok(())
    }

    pub(super) fn superblock_spot(&self) -> Spot {
        Spot::at(
            self.geometry.superblock_at,
            self.geometry.superblock.len(),
            self.geometry.block_size,
        )
    }

    /// Moves each field of the superblock that counts free blocks or inodes, since so many more
    /// are free.
    pub(super) fn count_freed(&self, variable: Variable, count: Number) -> Result<()> {
        for rule in self.superblock_rules() {
            let Content::Number(value) = &rule.value else { continue };
            if !value.uses(variable) || self.is_making {
                continue;
            }
            let with = |free| {
                value.number(
                    self.geometry.scope().with(&[(variable, free)]),
                    &self.geometry.superblock,
                )
            };
            let change = count.saturating_mul(with(1)? - with(0)?);
            self.superblock_spot().edit(&self.volume, Role::Superblock, |bytes| {
                // A count that was wrong stops at its ends.
                let sum = rule.member.get(bytes).saturating_add(change);
                rule.member.set(bytes, sum.clamp(0, rule.member.largest().into()));
                Ok(())
            })?;
        }
        Ok(())
    }
}

impl Allocator for Declared {
    fn allocate(&self, most: u64) -> Result<Option<Run>> {
        let found = self.find_free(self.learnt.first_free_block.get()..u64::MAX, most)?;
        if let Some(run) = found {
            self.take(run)?;
            self.learnt.first_free_block.set(run.end().0);
        }
        Ok(found)
    }

    fn free(&self, run: Run) -> Result<()> {
        self.volume.note_freed(run);
        if self.has_no_inodes() {
            let holders = &mut self.learnt.names.borrow_mut().directory_blocks;
            run.range().for_each(|block| _ = holders.remove(&BlockNo(block)));
        }
        self.mark_blocks(run, false)
    }

    /// Fails if a block is marked free though a file has it, or if two files have it.
    fn validate(&self, run: Run) -> Result<()> {
        let first_in = |blocks: &RangeSet<u64>| {
            blocks
                .overlapping(run.range())
                .next()
                .map(|found| BlockNo(found.start.max(run.start.0)))
        };
        match self
            .with_space(|space| (first_in(&space.marked_free), first_in(&space.used_twice)))?
        {
            (Some(block), _) => bail!(Fault::MarkedFree {
                what: self.words().label(block.into()),
                record: self.free_record()
            }),
            (_, Some(block)) => bail!(Fault::Shared { block }),
            _ => Ok(()),
        }
    }
}
