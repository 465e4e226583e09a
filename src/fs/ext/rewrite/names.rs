//! Having a directory's entries name their inodes by the new numbers. An index goes by names
//! alone, so it stays as it is.

use super::Rewriter;
use crate::base::{BlockNo, FileBlock, InodeNo, Result};
use crate::fs::common::directory::DirectoryBlock;
use crate::fs::ext::directories::BlockKind;
use crate::fs::ext::records::inode::{self, Mapping};
use crate::fs::ext::records::{attribute, entry};
use crate::fs::{FileSystem, Inode};

impl Rewriter<'_> {
    pub(super) fn rewrite_directory(&self, directory: &Inode, record: &mut [u8]) -> Result<()> {
        if inode::mapping(directory) == Mapping::Inline {
            return self.rewrite_inline_directory(directory, record);
        }

        // Read by its map, since an encrypted directory's numbers are plain too.
        let renumbered = Inode { number: self.number_of(directory.number), ..directory.clone() };
        let end = FileBlock(directory.size.div_ceil(self.old.geometry.block_size));
        self.old.walk(directory, FileBlock(0)..end, &mut |step| {
            let indexes = step.first.0..step.end().min(end).0;
            for index in indexes.filter(|_| step.is_data()).map(FileBlock) {
                let number = step.disk_block(index);
                let bytes = self.old.volume.block(number, directory.role())?;
                self.rewrite_block(
                    directory,
                    &renumbered,
                    &DirectoryBlock { index, number, bytes },
                )?;
            }
            Ok(())
        })
    }

    fn rewrite_block(&self, old: &Inode, new: &Inode, block: &DirectoryBlock) -> Result<()> {
        self.old.directories().verify_block(old, block)?;
        let mut bytes = block.bytes.to_vec();
        self.renumber_chain(old, block.number, &mut bytes, 0)?;
        self.new.directories().seal_block(new, BlockKind::of(old, block), &mut bytes);

        if *bytes != *block.bytes {
            self.new.volume.write(self.place_of(block.number), &bytes, new.role())?;
        }
        Ok(())
    }

    /// The parent's number and a chain fill `i_block`, and an attribute may hold a second chain.
    fn rewrite_inline_directory(&self, directory: &Inode, record: &mut [u8]) -> Result<()> {
        let parent = inode::BLOCK.at(0);
        parent.set(record, self.number_of(InodeNo(parent.get(record))).0);
        self.renumber_chain(
            directory,
            BlockNo(0),
            &mut record[..inode::BLOCK.end()],
            parent.end(),
        )?;

        for found in attribute::in_inode(directory.number, record)? {
            if found.name == attribute::INLINE_DATA && !found.value.is_empty() {
                let bytes = &mut record[..found.value.end];
                self.renumber_chain(directory, BlockNo(0), bytes, found.value.start)?;
                found.clear_hash(record);
            }
        }
        Ok(())
    }

    /// Renumbers the entries from `start` to the end of `bytes`.
    fn renumber_chain(
        &self,
        directory: &Inode,
        block: BlockNo,
        bytes: &mut [u8],
        start: usize,
    ) -> Result<()> {
        let mut changes = Vec::new();
        for found in
            self.old.directories().chain(directory.number, block, bytes).entries_from(start)
        {
            let found = found?;
            changes.extend(self.numbers.get(&found.inode).map(|new| (found.offset, *new)));
        }
        for (offset, new) in changes {
            entry::INODE.set(&mut bytes[offset..], new.0);
        }
        Ok(())
    }
}
