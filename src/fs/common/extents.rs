//! A block map that has been read whole, as a sorted list of runs.

use std::ops::Range;

use crate::base::{BlockNo, FileBlock, Message, Result, Run};
use crate::fs::{Next, Step, StepKind, StepSearch};

#[derive(Clone, Copy)]
pub struct Extent {
    pub first: FileBlock,
    pub run: Run,
}

impl Extent {
    pub fn end(&self) -> FileBlock {
        self.first + self.run.count
    }
}

#[derive(Clone, Default)]
pub struct Extents {
    /// In file order. The gaps between them are holes.
    pub list: Vec<Extent>,
    /// The block of the file up to which the map could be read.
    pub end: u64,
    /// Why it could be read no further.
    pub damage: Option<Message>,
}

impl Extents {
    /// Adds the file's next blocks.
    pub fn push(&mut self, run: Run) {
        let first = FileBlock(self.end);
        match self.list.last_mut() {
            Some(last) if last.end() == first && last.run.end() == run.start => {
                last.run.count += run.count
            }
            _ => self.list.push(Extent { first, run }),
        }
        self.end += run.count;
    }

    /// The extents that have any of these blocks, each with its index.
    pub fn covering(&self, blocks: Range<FileBlock>) -> impl Iterator<Item = (usize, &Extent)> {
        let start = self.list.partition_point(|extent| extent.end() <= blocks.start);
        (start..).zip(&self.list[start..]).take_while(move |(_, extent)| extent.first < blocks.end)
    }

    pub fn disk_block(&self, block: FileBlock) -> Option<BlockNo> {
        let (_, extent) = self.covering(block..block + 1).next()?;
        Some(extent.run.start + (block - extent.first))
    }

    pub fn search(&self, blocks: Range<FileBlock>, visit: StepSearch) -> Result<()> {
        for (slot, Extent { first, run }) in self.covering(blocks.clone()) {
            if visit(Step { slot, ..Step::top(StepKind::Data, *first, run.count, run.start) })?
                == Next::Stop
            {
                return Ok(());
            }
        }
        self.offer_damage(blocks, visit)
    }

    /// Shows a search the damage, if these blocks reach it.
    pub fn offer_damage(&self, blocks: Range<FileBlock>, visit: StepSearch) -> Result<()> {
        if let Some(why) = self.damage.clone().filter(|_| blocks.end.0 > self.end) {
            visit(Step::top(StepKind::Broken(why), FileBlock(self.end), 1, BlockNo(0)))?;
        }
        Ok(())
    }
}
