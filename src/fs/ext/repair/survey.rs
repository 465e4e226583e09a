//! What the repairs of the layout must know before they take a block, at a time when neither the
//! bitmaps nor a census can be believed.

use super::Mender;
use crate::fs::{Inspect, Scan, holdings};
use rangemap::RangeSet;

use crate::base::{InodeNo, Result, Role, Run, if_sound};

impl Mender {
    /// The blocks of every file that can be found, but for one.
    pub(super) fn blocks_of_files(&self, except: Option<InodeNo>) -> Result<RangeSet<u64>> {
        let (fs, _) = self.fs.auditor().past_damaged_groups()?;
        let mut blocks = RangeSet::new();
        fs.scan_inodes(Scan::Everything, &mut |number, found| {
            let file = match found {
                _ if except == Some(number) => return Ok(()),
                Ok(file) => file,
                // The inode may have only a bad checksum, so its blocks still count.
                Err(_) => {
                    fs.with_record(number, |record, _| Ok(fs.decode_inode(number, record)))?
                }
            };
            holdings::add_file_blocks(&fs, &file, &mut blocks)
        })?;
        Ok(blocks)
    }

    /// The blocks of every file but `except`, and those of the file system's own structures.
    pub(in crate::fs::ext) fn blocks_in_use(
        &self,
        except: Option<InodeNo>,
    ) -> Result<RangeSet<u64>> {
        let mut used = self.blocks_of_files(except)?;
        used.extend(self.fs.structures()?.iter().cloned());
        Ok(used)
    }

    /// Blanks one of the file system's own inodes, frees the blocks that only it has, and makes
    /// sure that the allocator can be used to make it anew.
    pub(in crate::fs::ext) fn discard_own_file(&self, number: InodeNo) -> Result<()> {
        let mut marked = self.fs.marked_in_bitmaps((0..self.fs.geometry.blocks).into())?;
        let old =
            self.fs.with_record(number, |record, _| Ok(self.fs.decode_inode(number, record)))?;

        // Free the blocks only if the whole map is sound: a broken one may point into other files.
        let mut held = Vec::new();
        let walked = self.fs.walk_held(&old, &mut |step| {
            held.extend(step.run().filter(|run| run.count > 0));
            step.check_sound(number)
        });
        if if_sound(walked)?.is_some() {
            for run in held {
                marked.remove(run.range());
            }
        }

        self.fs.edit_unsealed(number, |record| record.fill(0))?;
        self.mark_also_what_is_used(marked)
    }

    /// Writes the block bitmaps so that they have these blocks, and all that are in use.
    fn mark_also_what_is_used(&self, mut marked: RangeSet<u64>) -> Result<()> {
        marked.extend(self.blocks_in_use(None)?);
        for number in 0..self.fs.geometry.groups {
            self.rewrite_block_bitmap(&self.fs.group(number)?, &marked)?;
        }
        self.forget();
        self.fs.journaling().renew_totals()
    }

    /// The indices of the inodes that would look alive if a group's table started with these blocks.
    pub(super) fn alive_in_table(&self, group: u32, table: Run) -> Result<Vec<u64>> {
        let geometry = &self.fs.geometry;
        let mut alive = Vec::new();
        if self.fs.volume.is_blank(table) {
            return Ok(alive);
        }

        for offset in 0..table.count {
            let bytes = self.fs.volume.block(table.start + offset, Role::InodeTable(None))?;
            let indices = offset * geometry.inodes_per_block()..geometry.inodes_per_group.into();
            for (index, record) in indices.zip(bytes.chunks(geometry.inode_size)) {
                let number = InodeNo(geometry.first_inode_of(group) + index);
                if self.fs.looks_alive(number, record) {
                    alive.push(index);
                }
            }
        }
        Ok(alive)
    }
}
