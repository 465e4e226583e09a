//! Checking what lets a disk grow: the blocks kept for more descriptors, and the resize inode that
//! lists them. `mkfs/resize.rs` has a picture.

use super::Auditor;
use super::flaws::Flaw;
use crate::base::{BlockNo, Result, Role, Run, is_zero};
use crate::fs::ext::records::features::{META_BG, RESIZE_INODE};
use crate::fs::ext::records::inode::{self, RESIZE, RESIZE_SLOT, SHAPE};
use crate::fs::ext::records::superblock;
use crate::fs::{Code, Findings, Inode};

impl Auditor<'_> {
    pub(super) fn audit_kept_blocks(&self, findings: &mut Findings) -> Result<()> {
        let geometry = &self.fs.geometry;
        let count = superblock::RESERVED_DESCRIPTORS.get(&geometry.superblock);

        // One table among the kept blocks may mean a wrong descriptor. Two mean a wrong count.
        let first = geometry.superblock_block(0) + 1 + geometry.leading_descriptor_blocks();
        let tables = self.fs.raw_group(0)?.tables();
        let overlaid = tables.iter().filter(|(run, _)| Run::new(first, count).contains(run.start));
        let is_possible =
            geometry.has(RESIZE_INODE) && count <= geometry.block_size / 4 && overlaid.count() < 2;
        if count > 0 && !is_possible {
            findings.error(Code::Superblock, Flaw::KeptForNothing { count });
        }
        if geometry.has(RESIZE_INODE) && geometry.has(META_BG) {
            let flaw = Flaw::FeatureBarred { feature: RESIZE_INODE, other: META_BG };
            findings.error(Code::Superblock, flaw);
        }
        Ok(())
    }

    /// The groups that have a copy of each kept block.
    fn groups_with_copies(&self) -> Vec<u32> {
        (1..self.fs.geometry.groups)
            .filter(|group| self.fs.geometry.has_superblock(*group))
            .collect()
    }

    /// Whether the disk is small enough for a resize inode: each kept block must list all its
    /// copies, in pointers of 32 bits.
    pub(in crate::fs::ext) fn resize_inode_can_exist(&self) -> bool {
        let geometry = &self.fs.geometry;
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
        let geometry = &self.fs.geometry;
        let mut roots = inode::BLOCK.values(&file.raw);
        let top = BlockNo(std::mem::take(&mut roots[RESIZE_SLOT]));
        if !file.in_use || roots.iter().any(|root| *root != 0) {
            return Ok(false);
        }
        // The walk over the inode's map has already reported a pointer outside the disk.
        if !geometry.valid_blocks().contains(top) {
            return Ok(true);
        }

        let per_block = geometry.block_size / 4;
        let table = geometry.superblock_block(0).0 + 1;
        let holders = self.groups_with_copies();
        let header = geometry.group_header(0);
        let kept = header.iter().filter(|(_, role)| *role == Role::Reserved);

        let mut top_pointers = vec![0; per_block as usize];
        let (mut held, mut last) = (1, 0);
        for block in kept.flat_map(|(run, _)| run.range()) {
            let slot = (block - table) % per_block;
            top_pointers[slot as usize] = block;
            let shifts = holders.iter().map(|group| u64::from(*group) * geometry.blocks_per_group);
            let copies: Vec<u64> = shifts.map(|shift| block + shift).collect();
            if !is_list_of(&self.fs.volume.block(BlockNo(block), Role::Reserved)?, &copies) {
                return Ok(false);
            }
            held += 1 + copies.len() as u64;
            if !copies.is_empty() {
                last = last.max(11 + (1 + slot) * per_block + copies.len() as u64);
            }
        }
        if !is_list_of(&self.fs.volume.block(top, Role::Indirect(RESIZE, 2))?, &top_pointers)
            || !(last * geometry.block_size..=file.capacity).contains(&file.size)
        {
            return Ok(false);
        }

        let sectors = held * geometry.cluster_blocks * (geometry.block_size / 512);
        let is_plain = !inode::has_flag(file, inode::EXTENTS | inode::INLINE | inode::INDEXED);
        Ok(is_plain && file.sectors == Some(sectors))
    }
}

/// Whether a block has these pointers, and then only zeros.
fn is_list_of(block: &[u8], pointers: &[u64]) -> bool {
    let (used, rest) = block.split_at(block.len().min(4 * pointers.len()));
    let stored = (0..used.len() / 4).map(|slot| SHAPE.slot(slot).get(used));
    stored.zip(pointers).all(|(stored, pointer)| stored == *pointer) && is_zero(rest)
}
