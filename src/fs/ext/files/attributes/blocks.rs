//! Attribute blocks, which files with equal attributes share. A block counts its users, and one
//! that has several is never changed: the file that wants a change gets another.
//!
//! The disk has no index of these blocks. So, like Linux, we can share only those that we have met.

use super::Xattrs;
use rustc_hash::FxHashMap;

use crate::base::{BlockNo, InodeNo, Result, Role};
use crate::fs::common::blockmap::Allocator;
use crate::fs::ext::groups::FileAllocator;
use crate::fs::ext::records::attribute::{self, Stored, header};
use crate::fs::ext::records::features::EA_INODE;
use crate::fs::{Inode, disk_full};

const MOST_USERS: u64 = 1024;
const MOST_REMEMBERED: usize = 1 << 16;

/// Attribute blocks that are in use, by the hash in their header.
#[derive(Default)]
pub struct KnownBlocks(FxHashMap<u64, BlockNo>);

impl Xattrs<'_> {
    /// Notes a block of a live file, unless its hash is 0, which forbids sharing.
    pub(super) fn remember_attribute_block(&self, block: BlockNo, bytes: &[u8]) {
        let known = &mut self.fs.attribute_blocks.borrow_mut().0;
        if known.len() >= MOST_REMEMBERED {
            known.clear();
        }
        let hash = header::HASH.get(bytes);
        if hash != 0 && (1..MOST_USERS).contains(&header::USERS.get(bytes)) {
            known.insert(hash, block);
        }
    }

    /// Stops offering a block for sharing, before it is freed or rewritten.
    fn forget_attribute_block(&self, block: BlockNo, bytes: &[u8]) {
        let known = &mut self.fs.attribute_blocks.borrow_mut().0;
        let hash = header::HASH.get(bytes);
        if known.get(&hash) == Some(&block) {
            known.remove(&hash);
        }
    }

    /// A known block with just these attributes, which can take another user.
    fn equal_block(&self, owner: InodeNo, wanted: &[Stored]) -> Result<Option<BlockNo>> {
        let known =
            self.fs.attribute_blocks.borrow().0.get(&attribute::block_hash(wanted)).copied();
        let Some(block) = known else { return Ok(None) };

        let bytes = self.read_attribute_block(owner, block)?;
        let has_room = header::USERS.get(&bytes) < MOST_USERS;
        Ok(if has_room && Stored::all_in_block(owner, &bytes)? == wanted { known } else { None })
    }

    /// Trades a file's block for one with these attributes, if there are any. The caller updates
    /// the inode.
    pub(super) fn replace_attribute_block(
        &self,
        file: &Inode,
        attributes: &[Stored],
    ) -> Result<Option<BlockNo>> {
        let owner = file.number;
        let allocator = FileAllocator::new(self.fs, owner);
        if attributes.is_empty() {
            self.leave_attribute_block(file)?;
            return Ok(None);
        }

        if let Some(block) = self.equal_block(owner, attributes)? {
            allocator.validate(block.into())?;
            self.add_users(owner, block, 1)?;
            self.leave_attribute_block(file)?;
            return Ok(Some(block));
        }

        if let Some((block, bytes)) = self.attribute_block(file)?
            && header::USERS.get(&bytes) <= 1
        {
            allocator.validate(block.into())?;
            self.forget_attribute_block(block, &bytes);
            self.hand_over_values(owner, &Stored::all_in_block(owner, &bytes)?, attributes)?;
            self.write_attribute_block(owner, block, attributes)?;
            return Ok(Some(block));
        }

        let block = allocator.allocate_for_map()?.ok_or_else(disk_full)?;
        self.hand_over_values(owner, &[], attributes)?;
        self.write_attribute_block(owner, block, attributes)?;
        self.leave_attribute_block(file)?;
        Ok(Some(block))
    }

    /// Gives up a file's share of its block. The last user frees it.
    pub(super) fn leave_attribute_block(&self, file: &Inode) -> Result<()> {
        let owner = file.number;
        let Some((block, bytes)) = self.attribute_block(file)? else { return Ok(()) };
        FileAllocator::new(self.fs, owner).validate(block.into())?;
        if header::USERS.get(&bytes) > 1 {
            return self.add_users(owner, block, -1);
        }

        if self.fs.geometry.has(EA_INODE) {
            self.hand_over_values(owner, &Stored::all_in_block(owner, &bytes)?, &[])?;
        }
        self.forget_attribute_block(block, &bytes);
        self.fs.free_blocks(block.into())
    }

    fn write_attribute_block(&self, owner: InodeNo, block: BlockNo, all: &[Stored]) -> Result<()> {
        let mut bytes = attribute::new_block(owner, self.fs.geometry.block_size, all)?;
        self.seal_attribute_block(block, &mut bytes);
        self.remember_attribute_block(block, &bytes);
        self.fs.volume.initialise(block, Role::Attributes(owner), |new| new.copy_from_slice(&bytes))
    }

    fn add_users(&self, owner: InodeNo, block: BlockNo, change: i64) -> Result<()> {
        self.fs.volume.modify(block, Role::Attributes(owner), |bytes| {
            header::USERS.add(bytes, change);
            self.seal_attribute_block(block, bytes);
        })
    }

    pub(in crate::fs::ext) fn seal_attribute_block(&self, block: BlockNo, bytes: &mut [u8]) {
        if let Some(sum) = self.attribute_block_sum(block, bytes) {
            header::CHECKSUM.set(bytes, sum);
        }
    }
}
