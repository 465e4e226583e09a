//! Changing a file's contents. Each change takes the block map out of the inode, works on it with
//! an allocator, and stores it back with the new size and block count.

use super::extents::ExtentTree;
use crate::base::{FileBlock, InodeNo, Result, text};
use crate::fs::common::blockmap::BlockMap;
use crate::fs::ext::files::PointerTree;
use crate::fs::ext::groups::FileAllocator;
use crate::fs::ext::records::features::{self, Feature};
use crate::fs::ext::records::geometry::{OLD_FIRST_INODE, OLD_INODE_SIZE};
use crate::fs::ext::records::inode::Mapping;
use crate::fs::ext::records::{extent, inode, superblock};
use crate::fs::ext::{Ext, calls};
use crate::fs::{FileSystem, Inode};

errors! {
    enum Fault {
        Invalid Reserved { inode: InodeNo } => "inode {inode} belongs to the file system itself";
        Corrupt Ext4Flags { inode: InodeNo }
            => "inode {inode} has ext4 flags, in a file system without ext4 features";
        Unsupported Encrypted => "is encrypted, and fsdive cannot change what is in it";
        Unsupported Verity => "is sealed with fs-verity, so its contents cannot change";
        Limit PastPointers { most: u64 }
            => "a file that has pointers and no extents holds at most {most} bytes ({})",
                text::size(*most);
    }
}

impl Ext {
    pub(in crate::fs::ext) fn check_not_reserved(&self, inode: InodeNo) -> Result<()> {
        ensure!(!self.geometry.is_reserved(inode), Fault::Reserved { inode });
        Ok(())
    }

    /// Fetches an inode. Fails if it is reserved, or has flags whose features the disk lacks.
    pub(in crate::fs::ext) fn ordinary_file(&self, number: InodeNo) -> Result<Inode> {
        let file = self.fetch_inode(number)?;
        ensure!(!file.reserved, Fault::Reserved { inode: number });
        for (flag, feature) in [
            (inode::EXTENTS, features::EXTENTS),
            (inode::INLINE, features::INLINE_DATA),
            (inode::ENCRYPTED, features::ENCRYPT),
        ] {
            let is_allowed = !inode::has_flag(&file, flag) || self.geometry.has(feature);
            ensure!(is_allowed, Fault::Ext4Flags { inode: number });
        }
        Ok(file)
    }

    /// Fetches an ordinary file. Fails if encryption or fs-verity forbids changing its contents.
    pub(in crate::fs::ext) fn changeable_file(&self, number: InodeNo) -> Result<Inode> {
        let file = self.ordinary_file(number)?;
        ensure!(!file.encrypted, Fault::Encrypted);
        ensure!(!inode::has_flag(&file, inode::VERITY), Fault::Verity);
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
        let end = offset + bytes.len() as u64;
        let patch = |old: &mut [u8]| old[offset as usize..end as usize].copy_from_slice(bytes);
        if self.edit_inline(&file, file.size.max(end), patch)? {
            return Ok(bytes.len());
        }

        let file = self.with_blocks(file)?;
        self.check_reach(&file, end)?;
        let mut written = 0;
        self.change_map(&file, |map, allocator| {
            allocator.aim_for(map, FileBlock::holding(offset, self.geometry.block_size))?;
            written = map.write(file.size, offset, bytes, allocator)?;
            Ok(if written > 0 { file.size.max(offset + written as u64) } else { file.size })
        })?;
        Ok(written)
    }

    /// Writes into a file through `write_block_to_file`, a block at a time. The handouts know only
    /// pointers, so a file with extents or inline data goes through `write_file`.
    pub(in crate::fs::ext) fn write_file_by_block(
        &self,
        number: InodeNo,
        offset: u64,
        bytes: &[u8],
    ) -> Result<usize> {
        let file = self.changeable_file(number)?;
        if inode::mapping(&file) != Mapping::Pointers || self.geometry.has(features::INLINE_DATA) {
            return self.write_file(number, offset, bytes);
        }
        let (size, end) = (self.geometry.block_size, offset + bytes.len() as u64);
        self.check_reach(&file, end)?;

        let allocator = FileAllocator::for_map_of(self, &file);
        let mut tree = self.pointer_tree(&file);
        allocator.aim_for(&tree, FileBlock::holding(offset, size))?;
        tree.clear_past_end(file.size, offset..end, &allocator)?;

        let mut done = 0;
        while done < bytes.len() {
            let position = offset + done as u64;
            let (block, within) = (FileBlock::holding(position, size), (position % size) as usize);
            let part = &bytes[done..bytes.len().min(done + size as usize - within)];
            if !calls::write_block_to_file(self, &mut tree, block, within, part, &allocator)? {
                break;
            }
            done += part.len();
        }

        let new_size = if done > 0 { file.size.max(offset + done as u64) } else { file.size };
        self.store_map(number, &root_of(&tree), new_size, &allocator)?;
        Ok(done)
    }

    /// Makes a file shorter or longer.
    pub(in crate::fs::ext) fn resize_file(&self, number: InodeNo, size: u64) -> Result<()> {
        let file = self.changeable_file(number)?;
        if inode::has_flag(&file, inode::INLINE) && self.edit_inline(&file, size, |_| {})? {
            return Ok(());
        }

        let file = self.with_blocks(file)?;
        self.check_reach(&file, size)?;
        self.change_map(&file, |map, allocator| {
            map.resize(file.size, size, allocator)?;
            Ok(size)
        })
    }

    /// Fails if this file's kind of map cannot reach `size`. `Rules` has the limit for new files,
    /// but an old file may still have pointers, which reach less far.
    fn check_reach(&self, file: &Inode, size: u64) -> Result<()> {
        let most = self.geometry.largest_file(inode::has_flag(file, inode::EXTENTS));
        ensure!(size <= most.max(file.size), Fault::PastPointers { most });
        Ok(())
    }

    /// Gives an inode's record an empty map, of the kind that new files get.
    pub(in crate::fs::ext) fn start_map(&self, record: &mut [u8]) {
        if self.geometry.has(features::EXTENTS) {
            inode::FLAGS.set(record, inode::FLAGS.get(record) | inode::EXTENTS);
            inode::BLOCK.set_bytes(record, &extent::EMPTY_ROOT);
        } else {
            inode::BLOCK.set_bytes(record, &[]);
        }
    }

    /// Lends a file's block map to `work`, which returns the file's new size, and then writes the
    /// inode back.
    pub(in crate::fs::ext) fn change_map(
        &self,
        file: &Inode,
        work: impl FnOnce(&mut dyn BlockMap, &FileAllocator) -> Result<u64>,
    ) -> Result<()> {
        let allocator = FileAllocator::for_map_of(self, file);
        if inode::has_flag(file, inode::EXTENTS) {
            let mut tree = ExtentTree::of(self, file);
            let size = work(&mut tree, &allocator)?;
            self.store_map(file.number, &tree.root, size, &allocator)
        } else {
            let mut tree = self.pointer_tree(file);
            let size = work(&mut tree, &allocator)?;
            self.store_map(file.number, &root_of(&tree), size, &allocator)
        }
    }

    /// Writes an inode back with its new `i_block`, size, block count and times.
    fn store_map(
        &self,
        number: InodeNo,
        root: &extent::Root,
        size: u64,
        allocator: &FileAllocator,
    ) -> Result<()> {
        if size >= 1 << 31 {
            self.require_feature(features::LARGE_FILE)?;
        }

        let now = self.now();
        self.edit_inode(number, |record| {
            inode::BLOCK.set_bytes(record, root);
            inode::set_size(record, size);
            self.add_blocks_held(record, allocator.gained.get());
            inode::touch(record, now);
        })
    }

    /// Changes `i_blocks` by so many blocks. With `huge_file` it has 48 bits, which is enough
    /// for the sectors of any file.
    pub(in crate::fs::ext) fn add_blocks_held(&self, record: &mut [u8], blocks: i64) {
        let change = blocks * (self.geometry.block_size / 512) as i64;
        if !self.geometry.has(features::HUGE_FILE) {
            return inode::SECTORS.add(record, change);
        }
        let sectors = self.sectors_of(record).saturating_add_signed(change);
        inode::SECTORS.set(record, sectors);
        inode::SECTORS_HIGH.set(record, sectors >> 32);
        inode::FLAGS.set(record, inode::FLAGS.get(record) & !inode::HUGE);
    }

    /// Whether the file system has a feature, which it may have gained since it was opened.
    pub(in crate::fs::ext) fn has_feature_on_disk(&self, feature: Feature) -> bool {
        let is_declared = |record: Vec<u8>| superblock::features(&record).has(feature);
        self.geometry.has(feature) || self.read_superblock(0).is_ok_and(is_declared)
    }

    /// Sets a feature that is declared when it is first used. Revision 0 has no feature flags, so
    /// it becomes revision 1 first.
    pub(in crate::fs::ext) fn require_feature(&self, feature: Feature) -> Result<()> {
        if superblock::features(&self.read_superblock(0)?).has(feature) {
            return Ok(());
        }
        self.edit_superblock(|record| {
            if superblock::REVISION.get(record) == 0 {
                superblock::REVISION.set(record, 1);
                superblock::FIRST_INODE.set(record, OLD_FIRST_INODE);
                superblock::INODE_SIZE.set(record, OLD_INODE_SIZE);
            }
            superblock::set_features(record, superblock::features(record).with(&[feature]));
        })
    }
}

/// The fifteen pointers of a tree, as `i_block` holds them.
fn root_of(tree: &PointerTree) -> extent::Root {
    let mut root = extent::EMPTY_ROOT;
    for (slot, pointer) in tree.roots.iter().enumerate() {
        inode::SHAPE.slot(slot).set(&mut root, pointer.0);
    }
    root
}
