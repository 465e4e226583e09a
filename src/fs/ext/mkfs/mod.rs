//! Making a file system. `design` chooses its numbers, and this writes it.

mod design;

use std::rc::Rc;

pub use design::plan;

use super::Ext;
use super::records::inode::ROOT;
use super::records::{descriptor, superblock};
use crate::base::{InodeNo, KIB, Result, Role};
use crate::fs::common::bitmap;
use crate::fs::{Attributes, Change, FileType, MakeOptions, Name, NewNode, Plan, Read};
use crate::volume::Volume;

/// So that `e2fsck` can reconnect files without allocating.
const LOST_AND_FOUND_BYTES: u64 = 12 * KIB;

pub fn make(volume: Rc<Volume>, plan: &Plan, options: &MakeOptions) -> Result<()> {
    Ext::new(volume, design::design(plan.block_size, plan.blocks, &options.settings)?).format()
}

impl Ext {
    fn format(&self) -> Result<()> {
        self.make_superblock()?;
        for group in 0..self.geometry.groups {
            self.make_group(group)?;
        }

        for number in (1..self.geometry.first_inode.0).map(InodeNo) {
            self.mark_inode(number, true, number == ROOT)?;
        }
        self.initialise_inode(ROOT, ROOT, &NewNode::of(FileType::Directory), 2)?;
        self.make_lost_and_found()?;
        self.write_backups()
    }

    fn make_superblock(&self) -> Result<()> {
        let clock = &self.volume.environment().clock;
        let now = clock.now().seconds.clamp(0, u32::MAX.into()) as u64;
        self.edit_superblock(|bytes| {
            bytes.copy_from_slice(&self.geometry.superblock);
            superblock::UUID.set_bytes(bytes, &clock.new_uuid());
            superblock::HASH_SEED.set_bytes(bytes, &clock.new_uuid());
            for time in [superblock::WRITE_TIME, superblock::CHECK_TIME, superblock::MADE] {
                time.set(bytes, now);
            }
        })
    }

    /// The inode table needs no writing: a new image is all zeros.
    fn make_group(&self, number: u32) -> Result<()> {
        let geometry = &self.geometry;
        let blocks = geometry.group_blocks(number);
        let used = design::overhead(geometry, number);
        let inodes = u64::from(geometry.inodes_per_group);

        let block_bitmap = blocks.start + (used - geometry.table_blocks() - 2);
        let inode_bitmap = block_bitmap + 1;
        self.edit_group(number, |record| {
            descriptor::BLOCK_BITMAP.set(record, block_bitmap.0);
            descriptor::INODE_BITMAP.set(record, inode_bitmap.0);
            descriptor::INODE_TABLE.set(record, inode_bitmap.0 + 1);
            descriptor::FREE_BLOCKS.set(record, blocks.count - used);
            descriptor::FREE_INODES.set(record, inodes);
        })?;

        // The bits that stand for nothing are set, so that they are never given out.
        let bits = 8 * geometry.block_size;
        self.volume.initialise(block_bitmap, Role::BlockBitmap(Some(number)), |map| {
            bitmap::fill(map, 0..used, true);
            bitmap::fill(map, blocks.count..bits, true);
        })?;
        self.volume.initialise(inode_bitmap, Role::InodeBitmap(number), |map| {
            bitmap::fill(map, inodes..bits, true);
        })?;

        self.edit_superblock(|record| {
            superblock::FREE_BLOCKS.add(record, (blocks.count - used) as i64);
            superblock::FREE_INODES.add(record, inodes as i64);
        })
    }

    fn make_lost_and_found(&self) -> Result<()> {
        let attributes = Attributes { mode: Some(0o700), ..Attributes::default() };
        let node = NewNode { attributes, ..NewNode::of(FileType::Directory) };
        let number = self.create(Name { directory: ROOT, name: b"lost+found" }, &node)?;

        let spare = self.usage()?.free_blocks / 8;
        for _ in 1..(LOST_AND_FOUND_BYTES / self.geometry.block_size).min(spare) {
            self.grow_directory(&self.inode(number)?, |_| {})?;
        }
        Ok(())
    }

    /// Copies the superblock and the descriptors to the groups that keep them.
    fn write_backups(&self) -> Result<()> {
        let geometry = &self.geometry;
        let size = geometry.block_size;
        let mut descriptors = vec![0; (geometry.leading_descriptor_blocks() * size) as usize];
        let table = geometry.superblock_block(0) + 1;
        self.volume.read(table.start(size), &mut descriptors, Role::Descriptors)?;

        let mut copy = self.read_superblock(0)?;
        for group in (1..geometry.groups).filter(|group| geometry.has_superblock(*group)) {
            let block = geometry.superblock_block(group);
            superblock::GROUP.set(&mut copy, group.min(0xffff).into());
            self.volume.write(block, &copy, Role::Superblock)?;
            self.volume.write(block + 1, &descriptors, Role::Descriptors)?;
        }
        Ok(())
    }

    /// A new file system in memory, of so many blocks of 1 KiB.
    #[cfg(test)]
    pub(super) fn for_tests(blocks: u64) -> Ext {
        let volume = Volume::in_memory(vec![0; (blocks * KIB) as usize], KIB);
        let fs = Ext::new(volume, design::design(KIB, blocks, &Default::default()).unwrap());
        fs.format().unwrap();
        fs
    }
}
