//! Orphans: files that were deleted while open, or being truncated, when the disk was last in use.
//! Linux lists them so that the next mount can finish the job, and until then they are no damage.

use std::collections::BTreeSet;

use crate::base::record::little_endian;
use crate::base::{InodeNo, MIB, Result};
use crate::fs::ext::Ext;
use crate::fs::ext::records::features::ORPHANS_PRESENT;
use crate::fs::ext::records::{inode, superblock};
use crate::fs::{Read, content};

/// Each block of the orphan file ends in a magic number and a checksum.
const BLOCK_TAIL: usize = 8;
const LARGEST_ORPHAN_FILE: u64 = 64 * MIB;

impl Ext {
    pub(in crate::fs::ext) fn is_orphan(&self, number: InodeNo) -> bool {
        self.orphans().contains(&number)
    }

    /// Those that can be found. A damaged list shows up as damage in the inodes that it leaves out.
    pub(in crate::fs::ext) fn orphans(&self) -> &BTreeSet<InodeNo> {
        self.orphans.get_or_init(|| {
            let mut found = BTreeSet::new();
            let _ = self.list_orphans(&mut found);
            let ordinary = self.geometry.first_inode.0..=self.geometry.inodes;
            found.retain(|number| ordinary.contains(&number.0));
            found
        })
    }

    fn list_orphans(&self, found: &mut BTreeSet<InodeNo>) -> Result<()> {
        let geometry = &self.geometry;

        // The older way chains them through their deletion times.
        let mut next = InodeNo(superblock::LAST_ORPHAN.get_u32(&geometry.superblock));
        while next.0 != 0 && found.insert(next) {
            next = InodeNo(inode::DTIME.get_u32(&self.inode(next)?.raw));
        }

        // The newer way is a file of inode numbers.
        if geometry.has(ORPHANS_PRESENT) {
            let file =
                self.inode(InodeNo(superblock::ORPHAN_FILE.get_u32(&geometry.superblock)))?;
            let bytes = content::read(self, &file, 0..LARGEST_ORPHAN_FILE)?;
            for block in bytes.chunks_exact(geometry.block_size as usize) {
                for slot in block[..block.len() - BLOCK_TAIL].chunks(4) {
                    found.insert(InodeNo(little_endian(slot) as u32));
                }
            }
        }
        Ok(())
    }
}
