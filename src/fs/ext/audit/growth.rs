//! Checking what lets a disk grow: the blocks kept for more descriptors, and the resize inode that
//! lists them. `mkfs/resize.rs` has a picture.

use super::flaws::Flaw;
use crate::base::{BlockNo, Result, Role};
use crate::fs::ext::Ext;
use crate::fs::ext::records::features::{META_BG, RESIZE_INODE};
use crate::fs::ext::records::inode::{self, RESIZE, RESIZE_SLOT, SHAPE};
use crate::fs::ext::records::superblock;
use crate::fs::{Code, Findings, Inode};

impl Ext {
    pub(super) fn audit_kept_blocks(&self, findings: &mut Findings) {
        let geometry = &self.geometry;
        let count = superblock::RESERVED_DESCRIPTORS.get(&geometry.superblock);
        let is_possible = geometry.has(RESIZE_INODE) && count <= geometry.block_size / 4;
        if count > 0 && !is_possible {
            findings.error(Code::Superblock, Flaw::KeptForNothing { count });
        }
        if geometry.has(RESIZE_INODE) && geometry.has(META_BG) {
            let flaw = Flaw::FeatureBarred { feature: RESIZE_INODE, other: META_BG };
            findings.error(Code::Superblock, flaw);
        }
    }

    /// The groups that have a copy of each kept block.
    fn groups_with_copies(&self) -> Vec<u32> {
        (1..self.geometry.groups).filter(|group| self.geometry.has_superblock(*group)).collect()
    }

    /// Each kept block lists its copies, in pointers of 32 bits.
    pub(in crate::fs::ext) fn resize_inode_can_exist(&self) -> bool {
        let geometry = &self.geometry;
        self.groups_with_copies().len() as u64 <= geometry.block_size / 4
            && geometry.blocks <= u32::MAX.into()
    }

    pub(super) fn audit_resize_inode(&self, file: &Inode, findings: &mut Findings) -> Result<()> {
        if !self.lists_kept_blocks(file)? {
            findings.inode_error(Code::BadInode, RESIZE, Flaw::ResizeList);
        }
        Ok(())
    }

    fn lists_kept_blocks(&self, file: &Inode) -> Result<bool> {
        let geometry = &self.geometry;
        let mut roots = inode::BLOCK.values(&file.raw);
        let top = BlockNo(std::mem::take(&mut roots[RESIZE_SLOT]));
        if !file.in_use || roots.iter().any(|root| *root != 0) {
            return Ok(false);
        }
        // The walk over its map has reported that.
        if !geometry.valid_blocks().contains(top) {
            return Ok(true);
        }

        let pointers = self.volume.block(top, Role::Indirect(RESIZE, 2))?;
        let per_block = geometry.block_size / 4;
        let table = geometry.superblock_block(0).0 + 1;
        let holders = self.groups_with_copies();
        let header = geometry.group_header(0);
        let kept = header.iter().filter(|(_, role)| *role == Role::Reserved);

        let mut held = 1;
        for block in kept.flat_map(|(run, _)| run.range()) {
            if SHAPE.slot(((block - table) % per_block) as usize).get(&pointers) != block {
                return Ok(false);
            }
            let copies = self.volume.block(BlockNo(block), Role::Reserved)?;
            for (slot, group) in (0..per_block as usize).zip(&holders) {
                let copy = block + u64::from(*group) * geometry.blocks_per_group;
                if SHAPE.slot(slot).get(&copies) != copy {
                    return Ok(false);
                }
            }
            held += 1 + holders.len() as u64;
        }
        let sectors = held * (geometry.block_size / 512);
        let is_plain = !inode::has_flag(file, inode::EXTENTS | inode::INLINE | inode::INDEXED);
        Ok(is_plain && (geometry.cluster_blocks > 1 || file.sectors == Some(sectors)))
    }
}
