//! The resize inode, which owns the blocks that are kept for more descriptors.
//!
//! It is a file with no contents that matter. Its map is arranged so that each kept block of group
//! 0 counts as a block of pointers, and lists its own copies in the other groups:
//!
//! ```text
//! i_block[13] ─▶ pointers ─▶ a kept block in group 0 ─▶ the same block in groups 1, 3, 5, 7, …
//! ```

use super::Formatter;
use crate::base::{BlockNo, Result, Role, Run, is_zero};
use crate::fs::disk_full;
use crate::fs::ext::records::inode::{self, RESIZE, RESIZE_SLOT, SHAPE};
use crate::fs::ext::records::{features, superblock};

impl Formatter<'_> {
    pub(in crate::fs::ext) fn make_resize_inode(&self) -> Result<()> {
        let geometry = &self.fs.geometry;
        let table = geometry.superblock_block(0) + 1;
        let count = superblock::RESERVED_DESCRIPTORS.get(&geometry.superblock);
        let kept = Run::new(table + geometry.leading_descriptor_blocks(), count);

        // Each kept block has the slot of its place in the table of descriptors, which wraps round.
        let per_block = geometry.block_size / 4;
        let top = self.fs.allocate_blocks(BlockNo(0), 1)?.ok_or_else(disk_full)?.start;
        self.fs.volume.initialise(top, Role::Indirect(RESIZE, 2), |pointers| {
            for block in kept.range() {
                SHAPE.slot(((block - table.0) % per_block) as usize).set(pointers, block);
            }
        })?;
        let copies = self.list_copies(kept)?;

        let size = (12 + per_block + per_block * per_block) * geometry.block_size;
        if size >= 1 << 31 {
            self.fs.require_feature(features::LARGE_FILE)?;
        }
        self.make_own_file(RESIZE)?;
        self.fs.edit_inode(RESIZE, |record| {
            // The resize inode never has extents. Its size is the end of the double-indirect tree.
            inode::FLAGS.set(record, 0);
            inode::BLOCK.set_bytes(record, &[]);
            inode::BLOCK.at(RESIZE_SLOT).set(record, top.0);
            inode::set_size(record, size);
            // Where there are clusters, each of its blocks is counted as a whole one.
            let held = (1 + kept.count + copies) * geometry.cluster_blocks;
            self.fs.add_blocks_held(record, held as i64);
        })
    }

    fn is_zeroed(&self, block: BlockNo) -> Result<bool> {
        Ok(self.fs.volume.is_blank(block.into())
            || is_zero(&self.fs.volume.block(block, Role::Reserved)?))
    }

    /// Fills each kept block with pointers to its copies, and returns how many those are in all.
    fn list_copies(&self, kept: Run) -> Result<u64> {
        let geometry = &self.fs.geometry;
        let holders: Vec<u32> =
            (1..geometry.groups).filter(|group| geometry.has_superblock(*group)).collect();

        for block in kept.range() {
            // With no copies to list, a block that is blank already need not be written.
            if holders.is_empty() && self.is_zeroed(BlockNo(block))? {
                continue;
            }
            self.fs.volume.initialise(BlockNo(block), Role::Reserved, |pointers| {
                for (slot, group) in holders.iter().enumerate() {
                    let copy = block + u64::from(*group) * geometry.blocks_per_group;
                    SHAPE.slot(slot).set(pointers, copy);
                }
            })?;
        }
        Ok(kept.count * holders.len() as u64)
    }
}
