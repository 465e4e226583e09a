//! Orphans: files that were deleted while open, or being truncated, when the disk was last in use.
//! Linux lists them so that the next mount can finish the job, and until then they are no damage.

use std::collections::BTreeSet;

use super::features::ORPHANS_PRESENT;
use super::{Ext, inode, superblock};
use crate::base::record::little_endian;
use crate::base::{InodeNo, MIB, Result};
use crate::fs::{Read, content};

/// Each block of the orphan file ends in a magic number and a checksum.
const BLOCK_TAIL: usize = 8;
const LARGEST_ORPHAN_FILE: u64 = 64 * MIB;

impl Ext {
    pub(super) fn is_orphan(&self, number: InodeNo) -> bool {
        self.orphans().contains(&number)
    }

    /// Those that can be found. A damaged list shows up as damage in the inodes that it leaves out.
    pub(super) fn orphans(&self) -> &BTreeSet<InodeNo> {
        self.orphans.get_or_init(|| {
            let mut found = BTreeSet::new();
            let _ = self.list_orphans(&mut found);
            found.retain(|number| {
                (self.geometry.first_inode.0..=self.geometry.inodes).contains(&number.0)
            });
            found
        })
    }

    fn list_orphans(&self, found: &mut BTreeSet<InodeNo>) -> Result<()> {
        let bytes = &self.geometry.superblock;
        // The older way chains them through their deletion times.
        let mut next = InodeNo(superblock::LAST_ORPHAN.get(bytes) as u32);
        while next.0 != 0 && found.insert(next) {
            next = InodeNo(inode::DTIME.get(&self.inode(next)?.raw) as u32);
        }
        if self.geometry.features.has(ORPHANS_PRESENT) {
            let file = self.inode(InodeNo(superblock::ORPHAN_FILE.get(bytes) as u32))?;
            for block in content::read(self, &file, 0..LARGEST_ORPHAN_FILE)?
                .chunks_exact(self.geometry.block_size as usize)
            {
                found.extend(
                    block[..block.len() - BLOCK_TAIL]
                        .chunks(4)
                        .map(|slot| InodeNo(little_endian(slot) as u32)),
                );
            }
        }
        Ok(())
    }
}
