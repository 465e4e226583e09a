//! The seven calls that course handouts on ext2 teach, written the plain way.
//!
//! | Call | What it does | Used by |
//! |---|---|---|
//! | [`fetch_inode`] | reads an inode from its table | every command |
//! | [`write_inode`] | changes it there | `iset` |
//! | [`inode_in_use`] | tests its bit in the bitmap | `itest` |
//! | [`allocate_inode`] | finds a clear bit, and sets it | `ialloc` |
//! | [`free_inode`] | clears its bit | `ifree` |
//! | [`fetch_block_from_file`] | finds and reads one block of a file | `read` |
//! | [`write_block_to_file`] | finds or allocates one, and writes it | `write` |
//!
//! `cat`, `put` and their like move whole runs of blocks instead, through `fs/common/blockmap`.
//! That is the fast way, and `tests.rs` holds it to this one.

mod blocks;
mod inodes;
#[cfg(test)]
mod tests;

pub use blocks::{fetch_block_from_file, write_block_to_file};
pub use inodes::{allocate_inode, fetch_inode, free_inode, inode_in_use, write_inode};
