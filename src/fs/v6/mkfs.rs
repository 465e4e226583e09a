//! Making a V6 file system, with the proportions that its own `mkfs` chose.

use std::rc::Rc;

use super::V6;
use super::faults::Fault;
use super::inode::stored_time;
use super::layout::*;
use crate::base::{BlockNo, Result, Role};
use crate::fs::common::blockmap::Allocator;
use crate::fs::common::unix::Unix;
use crate::fs::{FileType, MakeOptions, NewNode, Plan, settings};
use crate::volume::Volume;

/// A PDP-11 branch that starts every boot program. Course readers take it for a magic number.
const BOOT_MAGIC: u16 = 0o407;

/// Enough for the inodes that were asked for, or else what V6's own formula gives.
fn inode_blocks(blocks: u64, options: &MakeOptions) -> Result<u64> {
    let count = match options.settings.number(&settings::INODES)? {
        Some(inodes) => inodes.div_ceil(INODES_PER_BLOCK),
        None => blocks / (43 + blocks / 1000),
    };
    Ok(count.max(1))
}

pub fn plan(options: &MakeOptions) -> Result<Plan> {
    let fixed = [(settings::BLOCK_SIZE, BLOCK_SIZE), (settings::INODE_SIZE, INODE_SIZE as u64)];
    options.settings.require("v6", &fixed)?;

    let blocks = options.total_blocks(BLOCK_SIZE)?;
    ensure!(blocks <= MOST_BLOCKS, Fault::TooManyBlocks);
    let inode_blocks = inode_blocks(blocks, options)?;
    ensure!(inode_blocks <= MOST_INODE_BLOCKS, Fault::TooManyInodes);

    // The root directory needs a block.
    let least = FIRST_INODE_BLOCK.0 + inode_blocks + 1;
    ensure!(blocks >= least, Fault::TooSmall { least });
    Ok(Plan::new(BLOCK_SIZE, blocks))
}

pub fn make(volume: Rc<Volume>, plan: &Plan, options: &MakeOptions) -> Result<()> {
    let inode_blocks = inode_blocks(plan.blocks, options)?;
    volume.write(BlockNo(0), &BOOT_MAGIC.to_le_bytes(), Role::Boot)?;
    volume.initialise(SUPERBLOCK, Role::Superblock, |bytes| {
        superblock::ISIZE.set(bytes, inode_blocks);
        superblock::FSIZE.set(bytes, plan.blocks);
        superblock::TIME.set(bytes, stored_time(volume.environment().clock.now()));
    })?;

    // The free list is a stack: freed from the top down, blocks come back from the bottom up.
    let fs = V6::new(volume)?;
    fs.free(fs.data_blocks())?;
    fs.new_inode(ROOT, &NewNode::of(FileType::Directory), 2)?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fresh(blocks: u64) -> V6 {
        let volume = Volume::in_memory(vec![0; (blocks * BLOCK_SIZE) as usize], BLOCK_SIZE);
        let options = MakeOptions { size: Some(blocks * BLOCK_SIZE), ..MakeOptions::default() };
        make(volume.clone(), &plan(&options).unwrap(), &options).unwrap();
        V6::new(volume).unwrap()
    }

    #[test]
    fn the_free_list_hands_out_every_block_once_and_in_order() {
        let fs = fresh(350);
        let taken: Vec<u64> =
            std::iter::from_fn(|| fs.allocate_block().unwrap()).map(|block| block.0).collect();
        // The root directory has the first.
        assert_eq!(taken, fs.data_blocks().range().skip(1).collect::<Vec<_>>());

        fs.free((100..300).into()).unwrap();
        let list = fs.free_list().unwrap();
        assert_eq!(list.blocks.into_iter().collect::<Vec<_>>(), vec![100..300; 1]);
        assert_eq!((list.links.len(), list.flaws.len()), (2, 0));
    }

    #[test]
    fn the_lowest_free_inode_is_taken() {
        let fs = fresh(100);
        let taken = [(); 3].map(|()| fs.ialloc().unwrap().0);
        fs.ifree(crate::base::InodeNo(3)).unwrap();
        assert_eq!((taken, fs.ialloc().unwrap().0), ([2, 3, 4], 3));
    }
}
