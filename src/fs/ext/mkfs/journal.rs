//! A new, empty journal. Only its first block is written: the rest must be zeros, and is already.

use super::Formatter;
use super::design::add_features;
use crate::base::{BlockNo, FileBlock, InodeNo, Result, Role};
use crate::fs::ext::journal::records::{MAGIC, SUPERBLOCK_2, header, start};
use crate::fs::ext::records::features::HAS_JOURNAL;
use crate::fs::ext::records::inode::{self, JOURNAL};
use crate::fs::ext::records::superblock;
use crate::fs::{FileSystem, disk_full};

/// Linux accepts no smaller journal.
const SMALLEST: u64 = 1024;
const LARGEST: u64 = 262_144;
/// A disk of fewer blocks than the first number has a journal of the second, as under `mke2fs`.
const SIZES: [(u64, u64); 8] = [
    (2 << 10, 0),
    (32 << 10, SMALLEST),
    (256 << 10, 4096),
    (512 << 10, 8192),
    (4 << 20, 16_384),
    (8 << 20, 32_768),
    (16 << 20, 65_536),
    (32 << 20, 131_072),
];

record! {
    mod sharing {
        USERS @ 64 "s_nr_users" Be(4) => "file systems that use it";
    }
}

/// The journal's size on a disk of `blocks` blocks, or `None` if none fits. It is smaller than
/// usual if too few blocks are `free`.
pub fn size_for(blocks: u64, free: u64) -> Option<u64> {
    let mut size = SIZES.iter().find(|(below, _)| blocks < *below).map_or(LARGEST, |row| row.1);
    // An eighth more must be free, for the journal's map and the first directories.
    while size + size / 8 > free {
        size /= 2;
    }
    if size >= SMALLEST { Some(size) } else { None }
}

impl Formatter<'_> {
    pub(in crate::fs::ext) fn make_journal(&self, blocks: u64) -> Result<()> {
        let geometry = &self.fs.geometry;
        self.make_own_file(JOURNAL)?;

        // The journal goes in the middle of the disk, to keep seeks to and from it short.
        let mut first = BlockNo(0);
        self.fs.change_map(&self.fs.fetch_inode(JOURNAL)?, |map, allocator| {
            allocator.aim_at(geometry.group_blocks(geometry.groups / 2).start);
            let mut done = 0;
            while done < blocks {
                let mapped = map.bmap(FileBlock(done), blocks - done, allocator)?;
                let run = mapped.ok_or_else(disk_full)?.run;
                if done == 0 {
                    first = run.start;
                }
                done += run.count;
            }
            Ok(blocks * geometry.block_size)
        })?;

        self.make_journal_superblock(first, blocks)?;
        self.announce_journal()
    }

    /// Writes an empty journal's superblock, with no features: Linux sets those when it mounts.
    pub(in crate::fs::ext) fn make_journal_superblock(
        &self,
        block: BlockNo,
        length: u64,
    ) -> Result<()> {
        self.fs.volume.initialise(block, Role::Journal, |bytes| {
            for (field, value) in [
                (header::SIGNATURE, MAGIC),
                (header::TYPE, SUPERBLOCK_2),
                (start::BLOCK_SIZE, self.fs.geometry.block_size),
                (start::LENGTH, length),
                (start::FIRST, 1),
                (start::SEQUENCE, 1),
                (sharing::USERS, 1),
            ] {
                field.set(bytes, value);
            }
            start::UUID.set_bytes(bytes, superblock::UUID.bytes(&self.fs.geometry.superblock));
        })
    }

    fn announce_journal(&self) -> Result<()> {
        self.fs.edit_superblock(|record| {
            add_features(record, &[HAS_JOURNAL]);
            superblock::JOURNAL_INODE.set(record, JOURNAL.0);
        })?;
        self.back_up_journal_map(JOURNAL)
    }

    /// The superblock has a copy of the journal's map, in case its inode is lost.
    pub(in crate::fs::ext) fn back_up_journal_map(&self, journal: InodeNo) -> Result<()> {
        let file = self.fs.fetch_inode(journal)?;
        let copy = [inode::BLOCK, inode::SIZE_HIGH, inode::SIZE].map(|part| part.bytes(&file.raw));
        self.fs.edit_superblock(|record| {
            superblock::JOURNAL_BLOCKS.set_bytes(record, &copy.concat());
            superblock::JOURNAL_BACKUP.set(record, 1);
        })
    }
}
