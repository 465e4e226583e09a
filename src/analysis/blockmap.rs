//! A file's whole block map, with every hole spelled out.

use std::ops::Range;

use crate::base::{BlockNo, Error, FileBlock, InodeNo, Result};
use crate::fs::{FileSystem, Inode, Step, StepKind, WHOLE_FILE};

/// Where each block of one file is kept.
pub struct BlockMap {
    pub inode: InodeNo,
    /// The file's size in bytes.
    pub size: u64,
    pub block_size: u64,
    /// Whether the contents are kept in the inode itself, so that there is nothing to map.
    pub is_inline: bool,
    /// In file order. The steps inside an index block follow it, one deeper.
    pub steps: Vec<Step>,
    /// Why the steps do not tell the whole story, if they do not.
    pub damage: Option<Error>,
}

impl BlockMap {
    /// Reads as much of the map as damage allows.
    pub fn read(fs: &dyn FileSystem, inode: &Inode) -> Result<BlockMap> {
        let mut steps = Vec::new();
        let walked = fs.walk(inode, WHOLE_FILE, &mut |step| {
            steps.push(step.clone());
            Ok(())
        });
        let broken = steps.iter().find_map(|step| step.check_sound(inode.number).err());

        let block_size = fs.volume().block_size();
        let is_inline = fs.inline_data(inode)?.is_some();
        let file_blocks = if is_inline { 0 } else { inode.size.div_ceil(block_size) };
        Ok(BlockMap {
            inode: inode.number,
            size: inode.size,
            block_size,
            is_inline,
            steps: with_holes(steps, file_blocks),
            damage: walked.err().or(broken),
        })
    }

    /// How many blocks of the disk the file takes, its index blocks included.
    pub fn blocks_held(&self) -> u64 {
        self.steps.iter().filter_map(Step::run).map(|run| run.count).sum()
    }
}

/// Gives each hole in a file of `file_blocks` blocks one step. A pointer tree reports holes pointer
/// by pointer, even past the file's end, while an extent tree only leaves gaps.
fn with_holes(steps: Vec<Step>, file_blocks: u64) -> Vec<Step> {
    let end = FileBlock(file_blocks);
    let mut all = Vec::new();
    let mut reached = FileBlock(0);
    for step in steps {
        push_hole(&mut all, step.depth, reached..step.first.min(end));

        // An index block maps nothing itself: the steps inside it do.
        let is_index = matches!(step.kind, StepKind::Index(_));
        reached = if is_index { step.first } else { step.end() };

        if matches!(step.kind, StepKind::Hole) {
            push_hole(&mut all, step.depth, step.first..step.end().min(end));
        } else {
            all.push(step);
        }
    }
    push_hole(&mut all, 0, reached..end);
    all
}

/// Adds a hole, unless it is empty. It joins a hole just before it at the same depth.
fn push_hole(steps: &mut Vec<Step>, depth: u8, blocks: Range<FileBlock>) {
    if blocks.is_empty() {
        return;
    }

    let count = blocks.end - blocks.start;
    if let Some(last) = steps.last_mut()
        && matches!(last.kind, StepKind::Hole)
        && last.depth == depth
    {
        last.count = last.count.saturating_add(count);
        return;
    }

    let first = blocks.start;
    steps.push(Step { kind: StepKind::Hole, depth, slot: 0, first, count, block: BlockNo(0) });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Role;

    fn step(kind: StepKind, depth: u8, blocks: Range<u64>) -> Step {
        let count = blocks.end - blocks.start;
        Step { kind, depth, slot: 0, first: FileBlock(blocks.start), count, block: BlockNo(100) }
    }

    /// The depth and the file blocks of each hole.
    fn holes(steps: Vec<Step>, file_blocks: u64) -> Vec<(u8, Range<u64>)> {
        let all = with_holes(steps, file_blocks);
        let holes = all.iter().filter(|step| matches!(step.kind, StepKind::Hole));
        holes.map(|step| (step.depth, step.span().range())).collect()
    }

    #[test]
    fn gaps_between_extents_become_holes() {
        let extents = vec![step(StepKind::Data, 0, 2..4), step(StepKind::Data, 0, 7..8)];
        assert_eq!(holes(extents, 10), [(0, 0..2), (0, 4..7), (0, 8..10)]);
        assert_eq!(holes(Vec::new(), 3), [(0, 0..3)]);
        assert_eq!(holes(Vec::new(), 0), []);
    }

    #[test]
    fn holes_join_at_one_depth_and_stop_at_the_end_of_the_file() {
        let pointers = vec![
            step(StepKind::Hole, 0, 0..1),
            step(StepKind::Hole, 0, 1..12),
            step(StepKind::Index(Role::Indirect(InodeNo(12), 1)), 0, 12..268),
            step(StepKind::Data, 1, 12..13),
            step(StepKind::Hole, 1, 13..268),
            step(StepKind::Hole, 0, 268..1000),
            step(StepKind::Hole, 0, 1000..9000),
        ];
        assert_eq!(holes(pointers, 300), [(0, 0..12), (1, 13..268), (0, 268..300)]);
    }

    #[test]
    fn blocks_past_the_end_of_the_file_are_kept() {
        let all = with_holes(vec![step(StepKind::Unwritten, 0, 5..9)], 2);
        let spans: Vec<Range<u64>> = all.iter().map(|step| step.span().range()).collect();
        assert_eq!(spans, [0..2, 5..9]);
    }
}
