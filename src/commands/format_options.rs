//! The options that belong to particular formats, and how they reach those formats.

use super::args::Args;
use super::flag::{Flag, Operand};
use crate::base::Result;
use crate::fs::registry::{MakeOptions, OpenOptions};

const SUPERBLOCK: Flag =
    Flag::long("superblock", "read ext from the backup superblock in block N").number();
const BITMAP_BLOCKS: Flag = Flag::long("bitmap-blocks", "the layout of an ifile disk")
    .value("1|2048", Operand::Choice(&["1", "2048"]));
const BLOCK_SIZE: Flag =
    Flag::long("block-size", "ext2: 1024 to 65536; default 1024, or 4096 from 512M").number();
const BLOCKS: Flag =
    Flag::long("blocks", "data blocks for ecs150, and all blocks otherwise").number();
const INODES: Flag = Flag::long("inodes", "at least this many inodes").number();
const INODE_SIZE: Flag = Flag::long("inode-size", "ext2: default 256").number();

/// Those that the command line and `mount` take.
pub fn for_opening() -> Vec<Flag> {
    vec![SUPERBLOCK, BITMAP_BLOCKS]
}

/// Those that `mkfs` takes.
pub fn for_making() -> Vec<Flag> {
    vec![BLOCK_SIZE, BLOCKS, INODES, INODE_SIZE, BITMAP_BLOCKS]
}

/// What the arguments tell a format about opening a file system.
pub fn open_options(args: &Args) -> Result<OpenOptions> {
    Ok(OpenOptions {
        superblock: args.number_of(SUPERBLOCK)?,
        bitmap_blocks: args.number_of(BITMAP_BLOCKS)?,
        again: false,
    })
}

/// What the arguments tell a format about making a file system on a disk of `size` bytes.
pub fn make_options(args: &Args, size: Option<u64>) -> Result<MakeOptions> {
    Ok(MakeOptions {
        size,
        block_size: args.number_of(BLOCK_SIZE)?,
        blocks: args.number_of(BLOCKS)?,
        inodes: args.number_of(INODES)?,
        inode_size: args.number_of(INODE_SIZE)?,
        bitmap_blocks: args.number_of(BITMAP_BLOCKS)?,
    })
}
