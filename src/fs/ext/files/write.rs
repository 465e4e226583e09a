//! Changing a file's contents. Each change takes the block map out of the inode, works on it with
//! an allocator, and stores it back with the new size and block count.

use crate::base::{FileBlock, InodeNo, Result};
use crate::fs::common::blockmap::{BlockMap, PointerTree};
use crate::fs::ext::Ext;
use crate::fs::ext::groups::FileAllocator;
use crate::fs::ext::records::features::LARGE_FILE;
use crate::fs::ext::records::geometry::{OLD_FIRST_INODE, OLD_INODE_SIZE};
use crate::fs::ext::records::{inode, superblock};
use crate::fs::{Inode, Inspect, Read};

errors! {
    enum Fault {
        Invalid Reserved { inode: InodeNo } => "inode {inode} belongs to the file system itself";
        Corrupt Ext4Flags { inode: InodeNo }
            => "inode {inode} has ext4 flags, in a file system without ext4 features";
    }
}

impl Ext {
    pub(in crate::fs::ext) fn check_not_reserved(&self, inode: InodeNo) -> Result<()> {
        ensure!(!self.geometry.is_reserved(inode), Fault::Reserved { inode });
        Ok(())
    }

    /// A file whose blocks our writer knows how to change.
    pub(in crate::fs::ext) fn changeable_file(&self, number: InodeNo) -> Result<Inode> {
        let file = self.inode(number)?;
        ensure!(!file.reserved, Fault::Reserved { inode: number });
        let is_ext4 = inode::has_flag(&file, inode::EXTENTS | inode::INLINE | inode::ENCRYPTED);
        ensure!(!is_ext4, Fault::Ext4Flags { inode: number });
        Ok(file)
    }

    /// Writes into a file, and returns how many bytes fitted on the disk.
    pub(in crate::fs::ext) fn write_file(
        &self,
        number: InodeNo,
        offset: u64,
        bytes: &[u8],
    ) -> Result<usize> {
        let file = self.changeable_file(number)?;
        let mut map = self.pointer_tree(&file);
        let allocator = FileAllocator::new(self, number);
        allocator.aim_for(&map, FileBlock::holding(offset, self.geometry.block_size))?;

        let written = map.write(file.size, offset, bytes, &allocator)?;
        let size = if written > 0 { file.size.max(offset + written as u64) } else { file.size };
        self.store_map(&map, &allocator, size)?;
        Ok(written)
    }

    /// Makes a file shorter or longer.
    pub(in crate::fs::ext) fn resize_file(&self, number: InodeNo, size: u64) -> Result<()> {
        let file = self.changeable_file(number)?;
        let mut map = self.pointer_tree(&file);
        let allocator = FileAllocator::new(self, number);
        map.resize(file.size, size, &allocator)?;
        self.store_map(&map, &allocator, size)
    }

    /// Writes a changed map, and the file's new size, back to its inode.
    pub(in crate::fs::ext) fn store_map(
        &self,
        map: &PointerTree,
        allocator: &FileAllocator,
        size: u64,
    ) -> Result<()> {
        if size >= 1 << 31 {
            self.allow_large_files()?;
        }

        let now = self.now();
        let sectors_gained = allocator.gained.get() * (self.geometry.block_size / 512) as i64;
        self.edit_record(map.owner, &mut |record| {
            for (slot, root) in map.roots.iter().enumerate() {
                inode::BLOCK.at(slot).set(record, root.0);
            }
            inode::SIZE.set(record, size);
            inode::SIZE_HIGH.set(record, size >> 32);
            inode::SECTORS.add(record, sectors_gained);
            inode::MODIFIED.set(record, now);
            inode::CHANGED.set(record, now);
        })
    }

    /// Revision 0 has no feature flags, so it becomes revision 1 first.
    fn allow_large_files(&self) -> Result<()> {
        if superblock::features(&self.read_superblock(0)?).has(LARGE_FILE) {
            return Ok(());
        }
        self.edit_superblock(|record| {
            if superblock::REVISION.get(record) == 0 {
                superblock::REVISION.set(record, 1);
                superblock::FIRST_INODE.set(record, OLD_FIRST_INODE);
                superblock::INODE_SIZE.set(record, OLD_INODE_SIZE);
            }
            superblock::set_features(record, superblock::features(record).with(&[LARGE_FILE]));
        })
    }
}
