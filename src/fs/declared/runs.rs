//! A file's blocks as a list of runs, which is what both a chain and a few extents come to.

use std::ops::Range;

use crate::base::{BlockNo, FileBlock, Message, Result, Run};
use crate::fs::{Next, Step, StepKind, StepSearch};

#[derive(Clone, Default)]
pub struct Runs {
    /// Each with the block of the file at which it starts.
    pub list: Vec<(FileBlock, Run)>,
    /// Why there are no more, if that is damage.
    pub fault: Option<Message>,
}

impl Runs {
    /// How many blocks there are.
    pub fn length(&self) -> u64 {
        self.list.last().map_or(0, |(first, run)| first.0 + run.count)
    }

    pub fn last_block(&self) -> Option<BlockNo> {
        self.list.last().map(|(_, run)| run.start + (run.count - 1))
    }

    /// Adds a run of its own.
    pub fn push(&mut self, run: Run) {
        self.list.push((FileBlock(self.length()), run));
    }

    /// Adds blocks, to the last run if they follow it.
    pub fn append(&mut self, run: Run) {
        match self.list.last_mut() {
            Some((_, last)) if last.end() == run.start => last.count += run.count,
            _ => self.push(run),
        }
    }

    fn index_of(&self, block: FileBlock) -> usize {
        self.list.partition_point(|(first, run)| *first + run.count <= block)
    }

    /// The disk blocks that lie in a row from this block of the file.
    pub fn from(&self, block: FileBlock) -> Option<Run> {
        let (first, run) = self.list.get(self.index_of(block))?;
        Some(Run::new(run.start + (block - *first), run.count - (block - *first)))
    }

    /// Takes off the blocks from `end` on, and returns them.
    pub fn split_off(&mut self, end: FileBlock) -> Vec<Run> {
        let Some(rest) = self.from(end) else { return Vec::new() };
        let index = self.index_of(end);
        let mut taken = vec![rest];
        taken.extend(self.list.drain(index + 1..).map(|(_, run)| run));

        self.list[index].1.count -= rest.count;
        self.list.pop_if(|(_, run)| run.count == 0);
        taken
    }

    /// Visits the runs that have any of these blocks, and then any damage. The file should have
    /// `needed` blocks.
    pub fn search(&self, blocks: Range<FileBlock>, needed: u64, visit: StepSearch) -> Result<()> {
        for (slot, &(first, run)) in self.list.iter().enumerate().skip(self.index_of(blocks.start))
        {
            if first >= blocks.end
                || visit(Step { slot, ..Step::top(StepKind::Data, first, run.count, run.start) })?
                    == Next::Stop
            {
                return Ok(());
            }
        }

        let end = FileBlock(self.length());
        if let Some(why) = self.fault.as_ref().filter(|_| blocks.end > end) {
            let lost = needed.saturating_sub(end.0).max(1);
            visit(Step::top(StepKind::Broken(why.clone()), end, lost, BlockNo(0)))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn splitting_gives_back_the_blocks_in_order() {
        let mut runs = Runs::default();
        for blocks in [10..13, 13..14, 20..22] {
            runs.append(blocks.into());
        }
        assert_eq!((runs.list.len(), runs.from(FileBlock(1))), (2, Some((11..14).into())));
        assert_eq!(runs.clone().split_off(FileBlock(3)), [(13..14).into(), (20..22).into()]);
        assert_eq!(runs.split_off(FileBlock(4)), [(20..22).into()]);
        assert_eq!(runs.last_block(), Some(BlockNo(13)));
    }
}
