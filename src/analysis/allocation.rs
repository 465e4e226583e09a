//! What a file system's own bookkeeping says is used and free. It may be wrong: `ownership` finds
//! out what really uses a block.

use crate::base::{BlockNo, InodeNo, Result, Words};
use crate::fs::{FileSystem, Usage};

errors! {
    enum Fault {
        Invalid NoSuchBlock { block: BlockNo, last: BlockNo }
            => "there is no block {block}; the last is {last}";
        Invalid InodeAlreadyUsed { inode: InodeNo } => "inode {inode} is already used";
        Invalid BlockAlreadyUsed { block: BlockNo } => "block {block} is already used";
        Invalid InodeAlreadyFree { inode: InodeNo } => "inode {inode} is already free";
        Invalid BlockAlreadyFree { block: BlockNo } => "block {block} is already free";
    }
}

/// How full a file system is.
pub struct Space {
    pub block_size: u64,
    pub usage: Usage,
    words: Words,
}

impl Space {
    /// Reads the file system's own counts.
    pub fn of(fs: &dyn FileSystem) -> Result<Space> {
        Ok(Space { block_size: fs.volume().block_size(), usage: fs.usage()?, words: fs.words() })
    }

    /// How many clusters there are and how many are free, on a format that is counted in them.
    pub fn clusters(&self) -> Option<(u64, u64)> {
        let first = self.words.clusters?.first;
        let total = self.usage.blocks.saturating_sub(first.start.0) / first.count;
        Some((total, self.usage.free_blocks / first.count))
    }
}

/// One of the things that a file system allocates.
#[derive(Clone, Copy)]
pub enum Unit {
    Inode(InodeNo),
    Block(BlockNo),
}

/// What the bitmap, free list or FAT says of one inode or block.
pub struct Marking {
    pub unit: Unit,
    pub is_used: bool,
}

/// Fails unless the file system has a block of this number.
pub fn check_block(fs: &dyn FileSystem, block: BlockNo) -> Result<()> {
    let last = BlockNo(fs.block_count().saturating_sub(1));
    ensure!(block <= last, Fault::NoSuchBlock { block, last });
    Ok(())
}

/// Looks up whether an inode or a block is marked as used.
pub fn marking(fs: &dyn FileSystem, unit: Unit) -> Result<Marking> {
    let is_used = match unit {
        Unit::Inode(inode) => fs.as_inspect()?.inode_in_use(inode)?,
        Unit::Block(block) => {
            check_block(fs, block)?;
            fs.as_inspect()?.marked_blocks(block.into())?.contains(&block.0)
        }
    };
    Ok(Marking { unit, is_used })
}

/// Marks this very inode or block as used. It must be marked free.
pub fn mark_used(fs: &dyn FileSystem, unit: Unit) -> Result<Unit> {
    let is_used = marking(fs, unit)?.is_used;
    match unit {
        Unit::Inode(inode) => {
            ensure!(!is_used, Fault::InodeAlreadyUsed { inode });
            fs.as_change()?.claim_inode(inode)?;
        }
        Unit::Block(block) => {
            ensure!(!is_used, Fault::BlockAlreadyUsed { block });
            fs.as_change()?.claim_block(block)?;
        }
    }
    Ok(unit)
}

/// Marks an inode or a block as free, whether or not something still uses it. Freeing it twice is
/// refused, since that would put the free counts wrong.
pub fn mark_free(fs: &dyn FileSystem, unit: Unit) -> Result<()> {
    let is_used = marking(fs, unit)?.is_used;
    match unit {
        Unit::Inode(inode) => {
            ensure!(is_used, Fault::InodeAlreadyFree { inode });
            fs.as_change()?.free_inode(inode)
        }
        Unit::Block(block) => {
            ensure!(is_used, Fault::BlockAlreadyFree { block });
            fs.as_change()?.free_block(block)
        }
    }
}
