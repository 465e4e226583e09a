//! A node of an extent tree, taken into memory to be edited.

use std::ops::Range;

use crate::base::{BlockNo, FileBlock, Run};
use crate::fs::ext::records::extent::{self, END_OF_FILE, Entry, Extent};

/// One node on the way from the root to a leaf.
pub struct Node {
    /// `None` for the root, which is in the inode.
    pub block: Option<BlockNo>,
    /// 0 for a leaf.
    pub height: u64,
    pub entries: Vec<Entry>,
    /// The blocks of the file that it is responsible for.
    pub span: Range<FileBlock>,
    /// The index of the entry that leads on towards the leaf.
    pub slot: usize,
}

impl Node {
    pub fn extents(&self) -> impl Iterator<Item = Extent> {
        self.entries.iter().map(|entry| Extent::parse(entry))
    }

    /// Makes a leaf forget these blocks of the file, and learn `new` in their place. Returns the
    /// disk blocks that they had.
    pub fn replace(&mut self, blocks: &Range<FileBlock>, new: Option<Extent>) -> Vec<Run> {
        // Only the extents that are touched change, and one on each side, which may merge.
        let before =
            self.entries.partition_point(|entry| Extent::parse(entry).end() < blocks.start);
        let after = self.entries.partition_point(|entry| extent::first_block(entry) <= blocks.end);

        let mut pieces = Vec::from_iter(new);
        let mut dropped = Vec::new();
        for entry in &self.entries[before..after] {
            let old = Extent::parse(entry);
            pieces.extend(old.part(FileBlock(0)..blocks.start));
            pieces.extend(old.part(blocks.end..END_OF_FILE));
            dropped.extend(old.part(blocks.clone()).map(|part| part.run));
        }
        pieces.sort_by_key(|piece| piece.first);
        pieces.dedup_by(|next, last| last.absorb(*next));

        self.entries.splice(before..after, pieces.into_iter().map(Extent::encode));
        dropped
    }
}
