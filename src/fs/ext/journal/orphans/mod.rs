//! Orphans: files that were deleted while open, or being truncated, when the disk was last in use.
//! Linux lists them so that the next mount can finish the job, and until then they are no damage.
//!
//! The older list is a chain: the superblock names the first, and each one's `i_dtime` the next.
//! The newer is the *orphan file*, whose blocks are arrays of inode numbers.

mod mend;

use std::collections::BTreeSet;

use super::Journaling;
use crate::base::record::little_endian;
use crate::base::{BlockNo, FileBlock, InodeNo, MIB, Result, is_zero};
use crate::fs::common::blockmap::Allocator;
use crate::fs::ext::groups::FileAllocator;
use crate::fs::ext::records::features::{ORPHAN_FILE, ORPHANS_PRESENT};
use crate::fs::ext::records::inode::{self, Mapping};
use crate::fs::ext::records::superblock;
use crate::fs::{FileSystem, FileType, Inode, Inspect};

const MAGIC: u64 = 0x0b10_ca04;
const LARGEST_ORPHAN_FILE: u64 = 64 * MIB;

record! {
    mod tail {
        SIGNATURE @ 0 "ob_magic" Le(4), Hex => "marks a block of the orphan file";
        CHECKSUM @ 4 "ob_checksum" Le(4), Hex => "of the block's number and its slots";
    }
}

errors! {
    enum Fault {
        Corrupt Impossible { inode: InodeNo }
            => "inode {inode} is listed as an orphan, and cannot be one";
        Corrupt Free { inode: InodeNo } => "inode {inode} is listed as an orphan, but is free";
        Corrupt Circle { inode: InodeNo } => "the chain of orphans comes back to inode {inode}";
        Corrupt NoFile => "orphan_present is set, but there is no orphan file";
        Corrupt FileSize { size: u64 } => "the orphan file cannot have {size} bytes";
        Corrupt Hole => "the orphan file has a hole";
        Corrupt NoMagic { block: BlockNo }
            => "block {block} of the orphan file has no magic number";
        Corrupt Checksum { block: BlockNo }
            => "block {block} of the orphan file fails its checksum";
        Corrupt Unannounced => "the orphan file is not empty, but orphan_present is not set";
    }
}

/// Where the slots of one of the orphan file's blocks end.
fn tail_start(block: &[u8]) -> usize {
    block.len() - tail::CHECKSUM.end()
}

impl Journaling<'_> {
    pub(in crate::fs::ext) fn is_orphan(&self, number: InodeNo) -> bool {
        self.orphans().contains(&number)
    }

    /// Returns the orphans that can be found. `check` reports any damage that hides the rest.
    pub(in crate::fs::ext) fn orphans(&self) -> &BTreeSet<InodeNo> {
        self.fs.orphans.get_or_init(|| {
            let mut found = BTreeSet::new();
            let _ = self.follow_chain(&mut found);
            if self.fs.geometry.has(ORPHANS_PRESENT) {
                let _ = self.read_orphan_file(&mut found);
            }
            found
        })
    }

    /// Returns all the orphans, or fails if either list is damaged.
    pub(super) fn verified_orphans(&self) -> Result<BTreeSet<InodeNo>> {
        let mut found = BTreeSet::new();
        self.follow_chain(&mut found)?;
        self.read_orphan_file(&mut found)?;
        Ok(found)
    }

    fn listed_orphan(&self, inode: InodeNo) -> Result<Inode> {
        let geometry = &self.fs.geometry;
        let is_ordinary = (geometry.first_inode.0..=u64::from(geometry.inodes)).contains(&inode.0);
        ensure!(is_ordinary && !geometry.is_reserved(inode), Fault::Impossible { inode });
        ensure!(self.fs.inode_in_use(inode)?, Fault::Free { inode });
        self.fs.fetch_inode(inode)
    }

    fn follow_chain(&self, found: &mut BTreeSet<InodeNo>) -> Result<()> {
        let mut inode = InodeNo(superblock::LAST_ORPHAN.get(&self.fs.geometry.superblock));
        while inode.0 != 0 {
            let orphan = self.listed_orphan(inode)?;
            ensure!(found.insert(inode), Fault::Circle { inode });
            inode = InodeNo(inode::DTIME.get(&orphan.raw));
        }
        Ok(())
    }

    /// The orphan file and its blocks, if there is one.
    fn orphan_file(&self) -> Result<Option<(Inode, Vec<BlockNo>)>> {
        let geometry = &self.fs.geometry;
        if !geometry.has(ORPHAN_FILE) {
            ensure!(!geometry.has(ORPHANS_PRESENT), Fault::NoFile);
            return Ok(None);
        }

        let file =
            self.fs.fetch_inode(InodeNo(superblock::ORPHAN_FILE.get(&geometry.superblock)))?;
        ensure!(file.size <= LARGEST_ORPHAN_FILE, Fault::FileSize { size: file.size });
        let end = FileBlock(file.size / geometry.block_size);

        let mut blocks = Vec::new();
        self.fs.walk(&file, FileBlock(0)..end, &mut |step| {
            if step.is_data() {
                let inside = step.first.0..step.end().min(end).0;
                blocks.extend(inside.map(|index| step.disk_block(FileBlock(index))));
            }
            step.check_sound(file.number)
        })?;
        ensure!(blocks.len() as u64 == end.0, Fault::Hole);
        Ok(Some((file, blocks)))
    }

    fn orphan_block_sum(&self, file: &Inode, block: BlockNo, slots: &[u8]) -> Option<u64> {
        let seed = self.fs.geometry.checksums.inode_seed(file.number, &file.raw)?;
        Some(seed.with(&block.0.to_le_bytes()).with(slots).value())
    }

    /// Renews the checksums of the orphan file's blocks, which depend on where those are.
    pub(in crate::fs::ext) fn reseal_orphan_file(&self) -> Result<()> {
        let Some((file, blocks)) = self.orphan_file()? else { return Ok(()) };
        for block in blocks {
            self.fs.volume.modify(block, file.role(), |bytes| {
                let (slots, tail) = bytes.split_at_mut(tail_start(bytes));
                if let Some(sum) = self.orphan_block_sum(&file, block, slots) {
                    tail::CHECKSUM.set(tail, sum);
                }
            })?;
        }
        Ok(())
    }

    fn read_orphan_file(&self, found: &mut BTreeSet<InodeNo>) -> Result<()> {
        let Some((file, blocks)) = self.orphan_file()? else { return Ok(()) };
        for block in blocks {
            let bytes = self.fs.volume.block(block, file.role())?;
            let (slots, tail) = bytes.split_at(tail_start(&bytes));
            ensure!(tail::SIGNATURE.get(tail) == MAGIC, Fault::NoMagic { block });
            if let Some(sum) = self.orphan_block_sum(&file, block, slots) {
                ensure!(sum == tail::CHECKSUM.get(tail), Fault::Checksum { block });
            }

            for slot in slots.chunks(4).filter(|slot| !is_zero(slot)) {
                ensure!(self.fs.geometry.has(ORPHANS_PRESENT), Fault::Unannounced);
                found.insert(self.listed_orphan(InodeNo(little_endian(slot)))?.number);
            }
        }
        Ok(())
    }

    /// Empties both lists, and returns the orphans that they had.
    pub(super) fn take_orphans(&self) -> Result<BTreeSet<InodeNo>> {
        let orphans = self.verified_orphans()?;
        for &number in &orphans {
            self.fs.edit_inode(number, |record| inode::DTIME.set(record, 0))?;
        }
        self.fs.edit_superblock(|record| superblock::LAST_ORPHAN.set(record, 0))?;

        let Some((file, blocks)) = self.orphan_file()? else { return Ok(orphans) };
        for block in blocks {
            let bytes = self.fs.volume.block(block, file.role())?;
            if is_zero(&bytes[..tail_start(&bytes)]) {
                continue;
            }
            FileAllocator::new(self.fs, file.number).validate(block.into())?;
            self.fs.volume.modify(block, file.role(), |bytes| {
                let (slots, tail) = bytes.split_at_mut(tail_start(bytes));
                slots.fill(0);
                if let Some(sum) = self.orphan_block_sum(&file, block, slots) {
                    tail::CHECKSUM.set(tail, sum);
                }
            })?;
        }
        Ok(orphans)
    }

    /// Deletes those that have no name and truncates the others. Returns how many there were.
    pub(super) fn finish_orphans(&self) -> Result<u64> {
        let orphans = self.take_orphans()?;
        for &number in &orphans {
            if self.fs.fetch_inode(number)?.in_use {
                self.finish_truncating(number)?;
            } else {
                self.fs.free_file(number)?;
            }
        }
        Ok(orphans.len() as u64)
    }

    /// Frees an orphan's blocks past its end. Its inode has the new size already.
    pub(super) fn finish_truncating(&self, number: InodeNo) -> Result<()> {
        let file = self.fs.ordinary_file(number)?;
        let has_map = matches!(inode::mapping(&file), Mapping::Pointers | Mapping::Extents);
        // A file that is sealed with fs-verity keeps its hashes past its end.
        if !has_map || inode::has_flag(&file, inode::VERITY) {
            return Ok(());
        }

        self.fs.change_map(&file, |map, allocator| {
            if file.kind == FileType::File && !file.encrypted {
                map.resize(file.size, file.size, allocator)?;
            } else {
                // Zeros in the last block would spoil what is encrypted there.
                map.truncate(
                    FileBlock(file.size.div_ceil(self.fs.geometry.block_size)),
                    allocator,
                )?;
            }
            Ok(file.size)
        })
    }
}
