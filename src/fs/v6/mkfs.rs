//! Making a V6 file system, with the proportions that its own `mkfs` chose.

use std::rc::Rc;

use super::layout::*;
use super::{V6, file};
use crate::base::{BlockNo, Result};
use crate::fs::registry::{MakeOptions, Plan};
use crate::fs::unix::Unix;
use crate::fs::{FileType, NewNode};
use crate::volume::{Role, Volume};

/// A PDP-11 branch that starts every boot program. Course readers take it for a magic number.
const BOOT_MAGIC: u16 = 0o407;

fn inode_blocks(blocks: u64, options: &MakeOptions) -> u64 {
    let asked = options.inodes.map(|inodes| inodes.div_ceil(INODES_PER_BLOCK));
    asked.unwrap_or(blocks / (43 + blocks / 1000)).max(1)
}

pub fn plan(options: &MakeOptions) -> Result<Plan> {
    let fixed = [
        ("--block-size", options.block_size, BLOCK_SIZE),
        ("--inode-size", options.inode_size, INODE_SIZE as u64),
    ];
    MakeOptions::require("v6", &fixed)?;
    options.no_bitmap_layout()?;
    let blocks = options.total_blocks(BLOCK_SIZE)?;
    ensure!(blocks <= MOST_BLOCKS, Limit, "V6 has at most {MOST_BLOCKS} blocks, just under 32M");
    let isize = inode_blocks(blocks, options);
    ensure!(isize <= MOST_INODE_BLOCKS, Limit, "V6 has at most 65535 inodes");
    let least = FIRST_INODE_BLOCK + isize + 1;
    ensure!(blocks >= least, Limit, "this V6 file system needs at least {least} blocks");
    Ok(Plan { block_size: BLOCK_SIZE, blocks, exact: false })
}

pub fn make(volume: Rc<Volume>, plan: &Plan, options: &MakeOptions) -> Result<()> {
    volume.write(BlockNo(0), &BOOT_MAGIC.to_le_bytes(), Role::Boot)?;
    volume.initialise(SUPERBLOCK, Role::Superblock, |bytes| {
        superblock::ISIZE.set(bytes, inode_blocks(plan.blocks, options));
        superblock::FSIZE.set(bytes, plan.blocks);
        superblock::TIME.set(bytes, file::now());
    })?;
    let fs = V6::new(volume)?;
    // The free list is a stack: freed from the top down, blocks come back from the bottom up.
    fs.data_blocks().range().rev().try_for_each(|block| fs.free_block(BlockNo(block)))?;
    fs.new_inode(ROOT, &NewNode::of(FileType::Directory), 2).map(drop)
}
