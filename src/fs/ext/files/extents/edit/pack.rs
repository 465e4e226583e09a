//! Keeping a small extent tree as narrow as it can be.
//!
//! Edits in the middle of a file leave nodes partly empty. That is valid, and Linux leaves them so,
//! but `e2fsck` then offers to optimise the tree. Packing one costs a reading of all of it, so only
//! small trees are packed.

use super::ExtentTree;
use super::node::Node;
use crate::base::{BlockNo, Result};
use crate::fs::common::blockmap::Allocator;
use crate::fs::disk_full;
use crate::fs::ext::records::extent::{self, Entry};

/// With blocks of 4 KiB, this many leaves hold over 20,000 extents.
const MOST_LEAVES: usize = 64;

/// The extents and the node blocks of a whole tree.
#[derive(Default)]
struct Contents {
    extents: Vec<Entry>,
    /// The blocks that hold the leaves. `others` has those of the nodes above them.
    leaves: Vec<BlockNo>,
    others: Vec<BlockNo>,
}

impl ExtentTree<'_> {
    /// Fills every node but the last of each level, and frees the blocks that this saves.
    pub(super) fn pack(&mut self, allocator: &dyn Allocator) -> Result<()> {
        let mut contents = Contents::default();
        let mut root = self.read_root()?;
        if root.height == 0 || !self.gather(&mut root, &mut contents, allocator)? {
            return Ok(());
        }

        let room = extent::room_in(self.fs.geometry.block_size as usize);
        let Contents { extents: mut entries, leaves, others } = contents;
        let is_narrowest = leaves.len() * room - entries.len() <= room && others.len() <= 1;
        let is_lowest = others.is_empty() || leaves.len() > extent::room_in(self.root.len());
        if is_narrowest && is_lowest {
            return Ok(());
        }

        // Each level is built from the one below, until one fits in the inode.
        let mut blocks = leaves.into_iter().chain(others);
        let mut height = 0;
        while entries.len() > extent::room_in(self.root.len()) {
            let mut pointers = Vec::new();
            for node in entries.chunks(room) {
                pointers.push(self.write_node(
                    blocks.next().ok_or_else(disk_full)?,
                    height,
                    node,
                )?);
            }
            entries = pointers;
            height += 1;
        }
        extent::encode_node(&mut self.root, height, &entries, None);

        for spare in blocks {
            allocator.free(spare.into())?;
        }
        Ok(())
    }

    /// Collects what is below `node`. False if that is too much to pack.
    fn gather(
        &self,
        node: &mut Node,
        all: &mut Contents,
        allocator: &dyn Allocator,
    ) -> Result<bool> {
        if node.height > 2
            || node.height == 1 && all.leaves.len() + node.entries.len() > MOST_LEAVES
        {
            return Ok(false);
        }

        for slot in 0..node.entries.len() {
            node.slot = slot;
            let mut child = self.read_child(node, allocator)?;
            if child.height == 0 {
                all.leaves.extend(child.block);
                all.extents.append(&mut child.entries);
            } else {
                all.others.extend(child.block);
                if !self.gather(&mut child, all, allocator)? {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }
}
