//! A file's eight addresses, which mean one of two things.
//!
//! ```text
//! small, to 4,096 bytes:  addr[0..8] ─▶ data
//! large:                  addr[0..7] ─▶ 256 addresses ─▶ data
//!                         addr[7]    ─▶ 256 addresses ─▶ 256 addresses ─▶ data, from byte 917,504
//! ```

use super::V6;
use super::layout::*;
use crate::base::{BlockNo, InodeNo, Result};
use crate::fs::blockmap::{MOST_ROOTS, Shape, Tree};
use crate::fs::{Inode, Inspect, Read, disk_full};
use crate::volume::Role;

const ADDRESSES: usize = 8;
const LARGEST_SMALL_FILE: u64 = ADDRESSES as u64 * BLOCK_SIZE;
const SMALL_FILE: Shape = Shape { name: "addr", levels: &[0; ADDRESSES], pointer_size: 2 };
pub const LARGE_FILE: Shape =
    Shape { name: "addr", levels: &[1, 1, 1, 1, 1, 1, 1, 2], pointer_size: 2 };

pub fn is_large(record: &[u8]) -> bool {
    inode::MODE.get(record) & LARGE != 0
}

pub fn shape_of(record: &[u8]) -> &'static Shape {
    if is_large(record) { &LARGE_FILE } else { &SMALL_FILE }
}

pub fn size_of(record: &[u8]) -> u64 {
    inode::SIZE_HIGH.get(record) << 16 | inode::SIZE_LOW.get(record)
}

pub fn now() -> u64 {
    crate::base::interrupt::global().clock.now().seconds.clamp(0, u32::MAX.into()) as u64
}

fn is_small(tree: &Tree) -> bool {
    tree.shape.levels == SMALL_FILE.levels
}

impl V6 {
    pub(super) fn tree(&self, file: &Inode) -> Tree<'_> {
        let mut roots = [0; MOST_ROOTS];
        roots[..ADDRESSES].copy_from_slice(&inode::ADDR.values(&file.raw));
        let (shape, valid) = (shape_of(&file.raw), self.data_blocks());
        Tree { volume: &self.volume, shape, roots, owner: file.number, role: file.role(), valid }
    }

    pub(super) fn write_file(
        &self,
        number: InodeNo,
        offset: u64,
        mut bytes: &[u8],
    ) -> Result<usize> {
        let file = self.inode(number)?;
        let mut tree = self.tree(&file);
        let mut written = 0;
        if is_small(&tree) && offset + bytes.len() as u64 > LARGEST_SMALL_FILE {
            // As in the kernel, the eight direct blocks fill first.
            let (direct, rest) = bytes.split_at(LARGEST_SMALL_FILE.saturating_sub(offset) as usize);
            written = tree.write(file.size, offset.min(LARGEST_SMALL_FILE), direct, self)?;
            bytes = if written == direct.len() && self.make_large(&mut tree)? { rest } else { &[] };
        }
        let size_after = |written: usize| {
            if written > 0 { file.size.max(offset + written as u64) } else { file.size }
        };
        if !bytes.is_empty() {
            written += tree.write(size_after(written), offset + written as u64, bytes, self)?;
        }
        if !is_large(&file.raw) && size_after(written) <= LARGEST_SMALL_FILE {
            // The disk may have filled before a new indirect block had anything new to point at.
            self.make_small(&mut tree)?;
        }
        self.store(&tree, size_after(written)).map(|()| written)
    }

    pub(super) fn resize_file(&self, number: InodeNo, size: u64) -> Result<()> {
        let file = self.inode(number)?;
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
    fn make_large(&self, tree: &mut Tree) -> Result<bool> {
        let direct = tree.roots;
        if direct.iter().any(|address| *address != 0) {
            let Some(indirect) = self.allocate_block()? else { return Ok(false) };
            self.volume.initialise(indirect, Role::Indirect(tree.owner, 1), |block| {
                for (place, address) in block.chunks_mut(2).zip(direct) {
                    place.copy_from_slice(&(address as u16).to_le_bytes());
                }
            })?;
            tree.roots = [0; MOST_ROOTS];
            tree.roots[0] = indirect.0;
        }
        tree.shape = &LARGE_FILE;
        Ok(true)
    }

    /// The reverse, for a file with nothing past its eighth block.
    fn make_small(&self, tree: &mut Tree) -> Result<()> {
        let indirect = BlockNo(tree.roots[0]);
        if !is_small(tree) && indirect.0 != 0 {
            let block = self.volume.block(indirect, Role::Indirect(tree.owner, 1))?;
            (0..ADDRESSES).for_each(|slot| tree.roots[slot] = LARGE_FILE.pointer(&block, slot));
            self.free_block(indirect)?;
        }
        tree.shape = &SMALL_FILE;
        Ok(())
    }

    fn store(&self, tree: &Tree, size: u64) -> Result<()> {
        self.edit_record(tree.owner, &mut |record| {
            let large = if is_small(tree) { 0 } else { LARGE };
            inode::MODE.set(record, inode::MODE.get(record) & !LARGE | large);
            inode::SIZE_HIGH.set(record, size >> 16);
            inode::SIZE_LOW.set(record, size);
            (0..ADDRESSES).for_each(|slot| inode::ADDR.at(slot).set(record, tree.roots[slot]));
            inode::MTIME.set(record, now());
        })
    }
}
