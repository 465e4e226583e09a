//! Writing a new file system's descriptors and bitmaps, and their backups.
//!
//! The inode tables need no writing, since a new image is all zeros. On ext4 most bitmaps need none
//! either: their descriptors mark them as uninitialised.

use std::ops::Range;

use super::Formatter;
use super::layout::Layout;
use crate::base::{BlockNo, MIB, Result, Role, Run};
use crate::fs::common::bitmap;
use crate::fs::ext::records::checksum::{self, Checksums};
use crate::fs::ext::records::descriptor::{
    self, BLOCKS_UNINITIALISED, INODES_UNINITIALISED, TABLE_ZEROED, wide,
};
use crate::fs::ext::records::superblock;

impl Formatter<'_> {
    pub(super) fn make_groups(&self, layout: &Layout) -> Result<()> {
        let geometry = &self.fs.geometry;
        let is_lazy = geometry.checksums != Checksums::None;
        for number in 0..geometry.groups {
            let used = layout.used_in(geometry.group_blocks(number));
            self.make_descriptor(number, layout, &used, is_lazy)?;
            if !is_lazy {
                self.make_bitmaps(number, layout, &used)?;
            }
        }
        if is_lazy {
            self.initialise_needed_bitmaps(layout)?;
        }

        let free = geometry.blocks - geometry.first_data_block - layout.used_blocks();
        self.fs.edit_superblock(|record| {
            superblock::add_free_blocks(record, free as i64);
            superblock::FREE_INODES.set(record, geometry.inodes.into());
        })
    }

    fn make_descriptor(
        &self,
        number: u32,
        layout: &Layout,
        used: &[Range<u64>],
        is_lazy: bool,
    ) -> Result<()> {
        let used: u64 = used.iter().map(|bits| bits.end - bits.start).sum();
        let inodes = u64::from(self.fs.geometry.inodes_per_group);
        let index = number as usize;

        self.fs.edit_group(number, |record| {
            wide::BLOCK_BITMAP.set(record, layout.block_bitmaps[index].0);
            wide::INODE_BITMAP.set(record, layout.inode_bitmaps[index].0);
            wide::INODE_TABLE.set(record, layout.inode_tables[index].0);
            wide::FREE_BLOCKS.set(record, self.fs.geometry.group_blocks(number).count - used);
            wide::FREE_INODES.set(record, inodes);
            if is_lazy {
                let flags = BLOCKS_UNINITIALISED | INODES_UNINITIALISED | TABLE_ZEROED;
                descriptor::FLAGS.set(record, flags);
                wide::UNUSED_INODES.set(record, inodes);
            }
        })
    }

    /// The bits that stand for nothing are set, so that they are never given out.
    fn make_bitmaps(&self, number: u32, layout: &Layout, used: &[Range<u64>]) -> Result<()> {
        let geometry = &self.fs.geometry;
        let bits = 8 * geometry.block_size;
        let index = number as usize;

        let role = Role::BlockBitmap(Some(number));
        self.fs.volume.initialise(layout.block_bitmaps[index], role, |map| {
            for part in used {
                bitmap::fill(map, part.clone(), true);
            }
            bitmap::fill(map, geometry.group_blocks(number).count..bits, true);
        })?;
        self.fs.volume.initialise(
            layout.inode_bitmaps[index],
            Role::InodeBitmap(Some(number)),
            |map| {
                bitmap::fill(map, geometry.inodes_per_group.into()..bits, true);
            },
        )
    }

    /// Linux works out an uninitialised block bitmap from that group's descriptor alone. So a group
    /// that holds others' tables needs a real one. `e2fsck` wants one in the last group too.
    fn initialise_needed_bitmaps(&self, layout: &Layout) -> Result<()> {
        let geometry = &self.fs.geometry;
        let mut is_needed = vec![false; geometry.groups as usize];
        is_needed[geometry.groups as usize - 1] = true;
        for (starts, size) in [
            (&layout.block_bitmaps, 1),
            (&layout.inode_bitmaps, 1),
            (&layout.inode_tables, geometry.table_blocks()),
        ] {
            // A table is smaller than a group, so its first and last blocks find every group it is
            // in.
            for block in starts.iter().flat_map(|start| [*start, *start + (size - 1)]) {
                is_needed[geometry.group_of_block(block) as usize] = true;
            }
        }

        for number in (0..geometry.groups).filter(|number| is_needed[*number as usize]) {
            self.fs.edit_bitmap(
                number,
                &self.fs.blocks_of(&self.fs.raw_group(number)?),
                |_| {},
                |_| {},
            )?;
        }
        Ok(())
    }

    /// Copies the superblock and the descriptors to the groups that keep them.
    pub(in crate::fs::ext) fn write_backups(&self) -> Result<()> {
        let geometry = &self.fs.geometry;
        let mut copy = self.fs.read_superblock(0)?;
        for group in 1..geometry.groups {
            for (run, role) in geometry.group_header(group) {
                if role == Role::Superblock {
                    superblock::GROUP.set(&mut copy, group.min(0xffff).into());
                    checksum::seal_superblock(&mut copy);
                    self.fs.volume.write(run.start, &copy, role)?;
                } else if role == Role::Descriptors {
                    // Past the leading blocks, a group copies only the one with its own descriptor.
                    let own = u64::from(group / geometry.descriptors_per_block());
                    let first = if own < geometry.leading_descriptor_blocks() { 0 } else { group };
                    self.copy_descriptors(geometry.descriptor_place(first).0, run)?;
                }
            }
        }
        Ok(())
    }

    fn copy_descriptors(&self, from: BlockNo, to: Run) -> Result<()> {
        let size = self.fs.geometry.block_size;
        let per_piece = MIB / size;
        let mut piece = Vec::new();
        for done in (0..to.count).step_by(per_piece as usize) {
            piece.resize((per_piece.min(to.count - done) * size) as usize, 0);
            self.fs.volume.read((from + done).start(size), &mut piece, Role::Descriptors)?;
            self.fs.volume.write(to.start + done, &piece, Role::Descriptors)?;
        }
        Ok(())
    }
}
