//! Carrying every file across from one core to another, whose blocks, inode numbers or checksums
//! differ. The blocks have been copied already. What is left is all that points at them.
//!
//! `maps` rewrites a file's block map, and `names` a directory's entries.

mod maps;
mod names;

use rustc_hash::{FxHashMap, FxHashSet};

use super::records::attribute::{self, Attribute};
use super::records::inode::{self, Mapping};
use super::records::{features, mmp, superblock};
use super::{Ext, Upkeep};
use crate::base::{BlockNo, InodeNo, Result, Role};
use crate::fs::common::relocation::Relocation;
use crate::fs::{Inode, Scan};

pub struct Rewriter<'a> {
    old: &'a Ext,
    /// Its groups are in order, and its files are not yet.
    new: &'a Ext,
    blocks: &'a Relocation,
    /// The inodes that get another number.
    numbers: FxHashMap<InodeNo, InodeNo>,
    /// The attribute blocks that are done. Several files may share one.
    attribute_blocks: FxHashSet<BlockNo>,
    /// The files whose maps have gained or lost blocks.
    gains: Vec<(InodeNo, i64)>,
}

impl<'a> Rewriter<'a> {
    pub fn new(old: &'a Ext, new: &'a Ext, blocks: &'a Relocation) -> Rewriter<'a> {
        debug_assert!(new.upkeep == Upkeep::LeftToCaller);
        let (numbers, attribute_blocks) = Default::default();
        Rewriter { old, new, blocks, numbers, attribute_blocks, gains: Vec::new() }
    }

    /// Gives a new number to each inode whose group is gone.
    fn renumber_inodes(&mut self) -> Result<()> {
        let (old, new) = (self.old, self.new);
        if new.geometry.inodes >= old.geometry.inodes {
            return Ok(());
        }
        old.scan_inodes(Scan::Trusting, &mut |number, file| {
            if number.0 > new.geometry.inodes.into() {
                self.numbers.insert(number, new.allocate_inode_near(0, file?.is_directory())?);
            }
            Ok(())
        })
    }

    fn number_of(&self, old: InodeNo) -> InodeNo {
        self.numbers.get(&old).copied().unwrap_or(old)
    }

    fn place_of(&self, old: BlockNo) -> BlockNo {
        BlockNo(self.blocks.place_of(old.0))
    }

    fn has_new_seed(&self) -> bool {
        self.old.geometry.checksums.seed() != self.new.geometry.checksums.seed()
    }

    /// Rewrites every file, and returns the file system as it then is.
    pub fn run(mut self) -> Result<Ext> {
        self.renumber_inodes()?;
        if !self.blocks.is_empty() || !self.numbers.is_empty() || self.has_new_seed() {
            self.old.scan_inodes(Scan::Trusting, &mut |_, file| self.rewrite_file(&file?))?;
        }
        self.rewrite_superblock()?;

        // The quota files are whole again by now, so they can follow the counts of blocks.
        let fs = Ext::new(self.new.volume.clone(), self.new.current_geometry()?);
        for (number, gained) in self.gains {
            fs.edit_inode(number, |record| fs.add_blocks_held(record, gained))?;
        }

        let journal = InodeNo(superblock::JOURNAL_INODE.get(&fs.geometry.superblock));
        if journal.0 != 0 && fs.geometry.has(features::HAS_JOURNAL) {
            fs.formatter().back_up_journal_map(journal)?;
        }
        fs.journaling().reseal_orphan_file()?;
        Ok(fs)
    }

    /// The superblock names some inodes, and one block.
    fn rewrite_superblock(&self) -> Result<()> {
        use superblock::{GROUP_QUOTA, JOURNAL_INODE, ORPHAN_FILE, PROJECT_QUOTA, USER_QUOTA};
        let guard =
            self.place_of(BlockNo(superblock::MMP_BLOCK.get(&self.old.geometry.superblock)));
        self.new.edit_superblock(|record| {
            for field in [JOURNAL_INODE, USER_QUOTA, GROUP_QUOTA, PROJECT_QUOTA, ORPHAN_FILE] {
                field.set(record, self.number_of(InodeNo(field.get(record))).0);
            }
            superblock::MMP_BLOCK.set(record, guard.0);
        })?;

        if self.new.geometry.has(features::MMP) {
            let checksums = self.new.geometry.checksums;
            self.new.volume.modify(guard, Role::Reserved, |bytes| mmp::seal(checksums, bytes))?;
        }
        Ok(())
    }

    fn rewrite_file(&mut self, file: &Inode) -> Result<()> {
        // It describes the layout, and is made anew when that changes.
        if file.number == inode::RESIZE {
            return Ok(());
        }

        let number = self.number_of(file.number);
        let original = self.old.with_record(file.number, |record, _| Ok(record.to_vec()))?;
        let mut record = original.clone();

        // An inode's number seeds the checksums of its map and of its directory blocks.
        let is_resealed = self.old.geometry.checksums.inode_seed(file.number, &record)
            != self.new.geometry.checksums.inode_seed(number, &record);
        match inode::mapping(file) {
            Mapping::Pointers => self.rewrite_pointers(file, &mut record)?,
            Mapping::Extents => self.rewrite_extents(file, &mut record, is_resealed)?,
            Mapping::Inline | Mapping::None => {}
        }
        if file.is_directory() && (is_resealed || !self.numbers.is_empty()) {
            self.rewrite_directory(file, &mut record)?;
        }
        self.rewrite_attributes(file, &mut record)?;

        if number != file.number || record != original {
            self.new.edit_inode(number, |new| new.copy_from_slice(&record))?;
        }
        Ok(())
    }

    fn rewrite_attributes(&mut self, file: &Inode, record: &mut [u8]) -> Result<()> {
        let has_holders = self.old.geometry.has(features::EA_INODE) && !self.numbers.is_empty();
        if has_holders {
            self.renumber_values(&attribute::in_inode(file.number, record)?, record);
        }

        let Some(old) = inode::attribute_block(self.old.geometry.features, record) else {
            return Ok(());
        };
        let block = self.place_of(old);
        if block != old {
            inode::ATTRIBUTES.set(record, block.0);
            inode::ATTRIBUTES_HIGH.set(record, block.0 >> 32);
        }

        // A block's own number is part of its checksum.
        let may_change = block != old || has_holders || self.has_new_seed();
        if may_change
            && self.attribute_blocks.insert(old)
            && let Some((_, original)) = self.old.xattrs().attribute_block(file)?
        {
            let mut bytes = original.to_vec();
            self.renumber_values(&attribute::in_block(file.number, &bytes)?, &mut bytes);
            self.new.xattrs().seal_attribute_block(block, &mut bytes);
            if *bytes != *original {
                self.new.volume.write(block, &bytes, Role::Attributes(file.number))?;
            }
        }
        Ok(())
    }

    /// A large value is the contents of an inode of its own.
    fn renumber_values(&self, attributes: &[Attribute], bytes: &mut [u8]) {
        for attribute in attributes {
            if let Some(holder) = attribute.value_inode {
                attribute.set_value_inode(bytes, self.number_of(holder));
            }
        }
    }
}
