//! A file's eight addresses, which mean one of two things.
//!
//! ```text
//! small, to 4,096 bytes:  addr[0..8] ─▶ data
//! large:                  addr[0..7] ─▶ 256 addresses ─▶ data
//!                         addr[7]    ─▶ 256 addresses ─▶ 256 addresses ─▶ data, from byte 917,504
//! ```
//! A flag in the mode says which. Both are trees of pointers, so `common/blockmap` finds and
//! allocates the blocks. What is V6's own, and is here, is the change from one shape to the other.

use super::V6;
use super::inode::{ADDRESSES, LARGE_FILE, SMALL_FILE, is_large, shape_of};
use super::layout::*;
use crate::base::{InodeNo, Result, Role};
use crate::fs::common::blockmap::{BlockMap, HOLE, PointerTree};
use crate::fs::{Inode, Inspect, disk_full};

const LARGEST_SMALL_FILE: u64 = ADDRESSES as u64 * BLOCK_SIZE;

fn is_small(tree: &PointerTree) -> bool {
    tree.shape.levels == SMALL_FILE.levels
}

impl V6 {
    /// A file's block map, as its inode has it.
    pub(super) fn tree(&self, file: &Inode) -> PointerTree<'_> {
        PointerTree::new(&self.volume, shape_of(&file.raw), file, self.data_blocks())
            .with_roots(dinode::ADDR, &file.raw)
    }

    /// Writes into a file, and returns how many bytes fitted on the disk.
    pub(super) fn write_file(&self, number: InodeNo, offset: u64, bytes: &[u8]) -> Result<usize> {
        let file = self.read_inode(number)?;
        let mut tree = self.tree(&file);
        let size_after = |written: usize| match written {
            0 => file.size,
            _ => file.size.max(offset + written as u64),
        };

        // `tree.write` is in `blockmap/write.rs`. It gets blocks from `self`, the `Allocator` in
        // `free.rs`. As in the kernel, a small file fills its eight blocks before it becomes large.
        let mut written = 0;
        let mut has_room = true;
        if is_small(&tree) && offset + bytes.len() as u64 > LARGEST_SMALL_FILE {
            let direct = &bytes[..LARGEST_SMALL_FILE.saturating_sub(offset) as usize];
            written = tree.write(file.size, offset.min(LARGEST_SMALL_FILE), direct, self)?;
            has_room = written == direct.len() && self.make_large(&mut tree)?;
        }

        let rest = &bytes[written..];
        if has_room && !rest.is_empty() {
            written += tree.write(size_after(written), offset + written as u64, rest, self)?;
        }

        // The disk may have filled before a new indirect block had anything new to point at.
        if !is_large(&file.raw) && size_after(written) <= LARGEST_SMALL_FILE {
            self.make_small(&mut tree)?;
        }
        self.store(&tree, size_after(written))?;
        Ok(written)
    }

    /// Makes a file shorter or longer, and gives it the shape that suits its new size.
    pub(super) fn resize_file(&self, number: InodeNo, size: u64) -> Result<()> {
        let file = self.read_inode(number)?;
        let mut tree = self.tree(&file);
        tree.resize(file.size, size, self)?;

        if size <= LARGEST_SMALL_FILE {
            self.make_small(&mut tree)?;
        } else if is_small(&tree) && !self.make_large(&mut tree)? {
            return Err(disk_full());
        }
        self.store(&tree, size)
    }

    /// Moves the eight addresses into a new indirect block. False if the disk is full.
    fn make_large(&self, tree: &mut PointerTree) -> Result<bool> {
        // A file that is all holes has nothing to move.
        if tree.roots.iter().any(|root| *root != HOLE) {
            let Some(indirect) = self.allocate_block()? else { return Ok(false) };
            self.volume.initialise(indirect, Role::Indirect(tree.owner, 1), |block| {
                for slot in 0..ADDRESSES {
                    LARGE_FILE.slot(slot).set(block, tree.roots[slot].0);
                }
            })?;
            tree.roots.fill(HOLE);
            tree.roots[0] = indirect;
        }
        tree.shape = &LARGE_FILE;
        Ok(true)
    }

    /// The reverse, for a file with nothing past its eighth block.
    fn make_small(&self, tree: &mut PointerTree) -> Result<()> {
        let indirect = tree.roots[0];
        if !is_small(tree) && indirect != HOLE {
            let block = self.volume.block(indirect, Role::Indirect(tree.owner, 1))?;
            for slot in 0..ADDRESSES {
                tree.roots[slot] = LARGE_FILE.read_pointer(&block, slot);
            }
            self.free_block(indirect)?;
        }
        tree.shape = &SMALL_FILE;
        Ok(())
    }

    /// Writes a changed map, and the file's new size, back to its inode. `write_inode` is the
    /// textbook's `iupdate`, which all formats share in `contract/inspect.rs`.
    fn store(&self, tree: &PointerTree, size: u64) -> Result<()> {
        let large = if is_small(tree) { 0 } else { LARGE };
        self.write_inode(tree.owner, &mut |record| {
            dinode::MODE.set(record, dinode::MODE.get(record) & !LARGE | large);
            dinode::SIZE_HIGH.set(record, size >> 16);
            dinode::SIZE_LOW.set(record, size);
            tree.store_roots(dinode::ADDR, record);
            dinode::MTIME.set(record, self.now());
        })
    }
}
