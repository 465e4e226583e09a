//! Mending the reserved inodes: the list of bad blocks, the resize inode, and those not in use.

use super::Mender;
use rangemap::RangeSet;

use crate::base::{BlockNo, InodeNo, Result, Role, Run};
use crate::fs::ext::records::features::{EXTENTS, RESIZE_INODE};
use crate::fs::ext::records::inode::{self, BAD_BLOCKS, RESIZE, SHAPE};
use crate::fs::ext::records::superblock;
use crate::fs::{FileType, Fix};

messages! {
    enum Done {
        Blanked => "blanked the inode, which nothing uses";
        NoList => "emptied the list of bad blocks, since the inode does not look like one";
        Pruned => "kept in the list of bad blocks only those that exist, and that hold none of \
            the file system's structures, which could be read";
        Regular => "made it a plain file in use, as the superblock expects";
        NoneKept => "kept no blocks for more descriptors, which only growing a mounted disk needs";
        NewResize => "made the resize inode anew, since it follows from the layout alone";
    }
}

/// The walk over the list of bad blocks.
struct Pruning {
    /// The blocks that cannot hold the list's pointers. Each visited block is added, to stop loops.
    taken: RangeSet<u64>,
    /// What may not be listed as bad.
    vital: RangeSet<u64>,
    kept: i64,
}

impl Mender {
    /// Zeroes a reserved inode. Any blocks that it had turn up as leaked in the next round.
    pub(super) fn blank_reserved(&self, number: InodeNo) -> Result<Fix> {
        self.fs.edit_unsealed(number, |record| record.fill(0))?;
        Ok(Fix::new(Done::Blanked))
    }

    /// Makes an inode that the superblock names a regular file in use. Its contents are checked
    /// next.
    pub(super) fn make_regular(&self, number: InodeNo) -> Result<Fix> {
        self.fs.edit_inode(number, |record| {
            inode::MODE.set(record, FileType::File.mode_bits() | 0o600);
            inode::LINKS.set(record, 1);
            for field in [inode::DTIME, inode::ATTRIBUTES, inode::ATTRIBUTES_HIGH] {
                field.set(record, 0);
            }
            let kept = if self.fs.geometry.has(EXTENTS) { inode::EXTENTS } else { 0 };
            inode::FLAGS.set(record, inode::FLAGS.get(record) & kept);
        })?;
        Ok(Fix::new(Done::Regular))
    }

    pub(super) fn release_kept_blocks(&self) -> Result<Fix> {
        self.set_field(superblock::RESERVED_DESCRIPTORS, 0)?;
        self.drop_feature(RESIZE_INODE)?;
        Ok(Fix::new(Done::NoneKept))
    }

    pub(super) fn remake_resize_inode(&self) -> Result<Fix> {
        if !self.fs.has_feature_on_disk(RESIZE_INODE) {
            return self.blank_reserved(RESIZE);
        }
        // The blocks that it lists are about to be overwritten, so no file may be in them.
        let files = self.blocks_of_files(Some(RESIZE))?;
        let is_reserved = |(_, role): &(Run, Role)| *role == Role::Reserved;
        let mut kept = self.fs.geometry.group_header(0).into_iter().filter(is_reserved);
        let is_overlaid = kept.any(|(run, _)| files.overlaps(&run.range()));

        self.discard_own_file(RESIZE)?;
        if is_overlaid
            || self.fs.count_free()?.free_blocks == 0
            || !self.fs.auditor().resize_inode_can_exist()
        {
            return self.release_kept_blocks();
        }
        self.fs.formatter().make_resize_inode()?;
        Ok(Fix::new(Done::NewResize))
    }

    pub(super) fn mend_bad_block_list(&self) -> Result<Fix> {
        let mut record = self.fs.with_record(BAD_BLOCKS, |record, _| Ok(record.to_vec()))?;
        if !inode::could_list_bad_blocks(&record) {
            self.blank_reserved(BAD_BLOCKS)?;
            return Ok(Fix::new(Done::NoList));
        }

        let taken = self.blocks_in_use(Some(BAD_BLOCKS))?;
        let vital =
            self.fs.auditor().vital_blocks()?.into_iter().map(|(run, _)| run.range()).collect();
        let mut pruning = Pruning { taken, vital, kept: 0 };
        for (slot, &levels) in SHAPE.levels.iter().enumerate() {
            let field = inode::BLOCK.at(slot);
            if !self.prune(BlockNo(field.get(&record)), levels.into(), &mut pruning)? {
                field.set(&mut record, 0);
            }
        }

        self.fs.edit_inode(BAD_BLOCKS, |new| {
            new.copy_from_slice(&record);
            for field in [inode::SECTORS, inode::FLAGS, inode::DTIME] {
                field.set(new, 0);
            }
            self.fs.add_blocks_held(new, pruning.kept);
        })?;
        Ok(Fix::new(Done::Pruned))
    }

    /// Returns whether a pointer of the bad-block list may stay, and zeroes those below that may
    /// not.
    fn prune(&self, block: BlockNo, levels: u64, pruning: &mut Pruning) -> Result<bool> {
        let barred = if levels == 0 { &pruning.vital } else { &pruning.taken };
        if !self.fs.geometry.valid_blocks().contains(block) || barred.contains(&block.0) {
            return Ok(false);
        }
        pruning.taken.insert(Run::from(block).range());
        pruning.kept += 1;
        if levels == 0 {
            return Ok(true);
        }

        pruning.vital.insert(Run::from(block).range());
        let role = Role::Indirect(BAD_BLOCKS, 1);
        let mut pointers = self.fs.volume.block(block, role)?.to_vec();
        for slot in (0..pointers.len() / 4).map(|slot| SHAPE.slot(slot)) {
            if !self.prune(BlockNo(slot.get(&pointers)), levels - 1, pruning)? {
                slot.set(&mut pointers, 0);
            }
        }
        self.fs.volume.write(block, &pointers, role)?;
        Ok(true)
    }
}
