//! The checksum of a directory's block. Where it is kept depends on the kind of block.
//!
//! A block's last bytes do not tell its kind. When Linux turns a block of entries into the root of
//! an index, it leaves the old ending in place. So whoever writes a block says what it is.

use super::{Directories, htree};
use crate::base::{Advice, BlockNo, FileBlock, Message, Result};
use crate::fs::common::blockmap::Allocator;
use crate::fs::common::directory::DirectoryBlock;
use crate::fs::ext::groups::FileAllocator;
use crate::fs::ext::records::{entry, inode};
use crate::fs::{FileSystem, Inode};

errors! {
    pub enum Fault {
        Corrupt Checksum { block: BlockNo } [Advice::IgnoreChecksums]
            => "its directory block {block} fails its checksum";
    }
}

/// What a block of a directory holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BlockKind {
    Entries,
    /// `.`, `..` and the top of the index.
    IndexRoot,
    /// A lower node of the index.
    IndexNode,
}

impl BlockKind {
    /// The kind of a block that has been read, decided as Linux decides it.
    pub(in crate::fs::ext) fn of(directory: &Inode, block: &DirectoryBlock) -> BlockKind {
        // A lower node looks like one unused entry that takes the whole block.
        let length = block.bytes.len();
        if !inode::has_flag(directory, inode::INDEXED) {
            BlockKind::Entries
        } else if block.index == FileBlock(0) {
            BlockKind::IndexRoot
        } else if entry::length_of(&block.bytes, length) == length {
            BlockKind::IndexNode
        } else {
            BlockKind::Entries
        }
    }
}

impl Directories<'_> {
    /// Verifies a block's checksum, where there are checksums.
    pub(in crate::fs::ext) fn verify_block(
        &self,
        directory: &Inode,
        block: &DirectoryBlock,
    ) -> Result<()> {
        let Some(seed) = self.fs.geometry.checksums.inode_seed(directory.number, &directory.raw)
        else {
            return Ok(());
        };

        let is_intact = match BlockKind::of(directory, block) {
            BlockKind::Entries => entry::block_is_intact(seed, &block.bytes),
            node => htree::node_is_intact(seed, &block.bytes, node == BlockKind::IndexRoot),
        };
        if !is_intact {
            let fault = Message::from(Fault::Checksum { block: block.number });
            self.fs.volume.bad_checksum(fault.in_inode(directory.number))?;
        }
        Ok(())
    }

    /// Renews a block's checksum, where there are checksums.
    pub(in crate::fs::ext) fn seal_block(
        &self,
        directory: &Inode,
        kind: BlockKind,
        bytes: &mut [u8],
    ) {
        let Some(seed) = self.fs.geometry.checksums.inode_seed(directory.number, &directory.raw)
        else {
            return;
        };
        match kind {
            BlockKind::Entries => entry::seal_block(seed, bytes),
            node => htree::seal_node(seed, bytes, node == BlockKind::IndexRoot),
        }
    }

    /// The kind of a block that has a name in it. The names in an index's root are `.` and `..`.
    pub(in crate::fs::ext) fn kind_with_names(
        &self,
        directory: &Inode,
        block: BlockNo,
    ) -> Result<BlockKind> {
        let mut kind = BlockKind::Entries;
        if inode::has_flag(directory, inode::INDEXED) {
            self.fs.walk(directory, FileBlock(0)..FileBlock(1), &mut |step| {
                if step.is_data() && step.disk_block(FileBlock(0)) == block {
                    kind = BlockKind::IndexRoot;
                }
                Ok(())
            })?;
        }
        Ok(kind)
    }

    /// Changes a block that has been verified, and renews its checksum. `kind` is what the block
    /// holds afterwards.
    pub(in crate::fs::ext) fn edit_directory_block<T>(
        &self,
        directory: &Inode,
        block: BlockNo,
        kind: BlockKind,
        edit: impl FnOnce(&mut [u8]) -> T,
    ) -> Result<T> {
        FileAllocator::new(self.fs, directory.number).validate(block.into())?;
        self.fs.volume.modify(block, directory.role(), |bytes| {
            let result = edit(bytes);
            self.seal_block(directory, kind, bytes);
            result
        })
    }
}
