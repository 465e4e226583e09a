//! A table of inodes: records of one size, so many to a block. V6, xv6 and Minix each have one.

use crate::base::{BlockNo, InodeNo, Line, Notes, Result};
use crate::fs::InodePlace;

errors! {
    pub enum TableFault {
        Invalid NoSuchInode { inode: InodeNo, last: u64 }
            => "there is no inode {inode}; they are 1 to {last}";
    }
}

/// Inodes are numbered from 1, because 0 marks a free directory entry.
pub struct InodeTable {
    pub start: BlockNo,
    pub inode_size: u64,
    pub per_block: u64,
    /// Whether the table has a place for inode 0 all the same.
    pub has_zero: bool,
    pub last: u64,
}

impl InodeTable {
    /// Finds an inode's record, and explains the calculation in `notes`.
    #[inline]
    pub fn place(&self, inode: InodeNo, notes: &mut Notes) -> Result<InodePlace> {
        let InodeTable { start, inode_size, per_block, has_zero, last } = *self;
        ensure!((1..=last).contains(&inode.0), TableFault::NoSuchInode { inode, last });

        let position = if has_zero { inode.0 } else { inode.0 - 1 };
        let block = start + position / per_block;
        let index = (position % per_block) as usize;
        notes.work_out(|| {
            let position = if has_zero { inode.to_string() } else { format!("({inode}-1)") };
            let working = format!("inode {inode} is in block {start} + {position}/{per_block}");
            Line::equation(working, block).then(format!(", at index {index}"))
        });
        Ok(InodePlace::in_row(block, index, inode_size as usize))
    }
}
