//! Changing the size of a qcow2's disk. Its file never gets shorter: the clusters that a smaller
//! disk gives up stay in it, with no user.

use super::Qcow2;
use super::export::{Fault, LARGEST_L1_TABLE};
use super::layout::{header, table};
use super::refcounts::HEADER;
use crate::base::Result;
use crate::disk::container::Container;

impl Qcow2 {
    pub(super) fn resize(&self, size: u64) -> Result<()> {
        let clusters = size.div_ceil(self.cluster_size);
        self.drop_clusters_from(size.min(self.size()).div_ceil(self.cluster_size))?;
        self.lengthen_l1_table(clusters.div_ceil(self.l2_entries()))?;

        self.tables.set_entry(HEADER, &header::SIZE, size)?;
        self.reread_header();
        Ok(())
    }

    /// Unmaps the clusters of the disk from `first` on, and frees the L2 tables that only they use.
    fn drop_clusters_from(&self, first: u64) -> Result<()> {
        let entries = self.l2_entries();
        for index in first / entries..self.tables.entry(HEADER, &header::L1_SIZE)? {
            let Some(l2_table) = self.follow(self.l1_entry(index))? else { continue };
            let kept = first.saturating_sub(index * entries);

            for slot in kept..entries {
                let entry = self.tables.entry(l2_table + 8 * slot, &table::ENTRY)?;
                self.release_data(entry)?;
                if kept > 0 && entry != 0 {
                    self.tables.set_entry(l2_table + 8 * slot, &table::ENTRY, 0)?;
                }
            }
            if kept == 0 {
                self.tables.set_entry(self.l1_entry(index), &table::ENTRY, 0)?;
                self.release(l2_table, self.cluster_size)?;
            }
        }
        Ok(())
    }

    /// Moves the L1 table to the end of the file, unless it has so many entries already.
    fn lengthen_l1_table(&self, entries: u64) -> Result<()> {
        let old_entries = self.tables.entry(HEADER, &header::L1_SIZE)?;
        if entries <= old_entries {
            return Ok(());
        }
        ensure!(8 * entries <= LARGEST_L1_TABLE, Fault::TooLarge);

        let start = self.new_clusters((8 * entries).div_ceil(self.cluster_size))?;
        for index in 0..old_entries {
            let entry = self.tables.entry(self.l1_entry(index), &table::ENTRY)?;
            self.tables.set_entry(start + 8 * index, &table::ENTRY, entry)?;
        }
        self.release(self.l1_entry(0), 8 * old_entries)?;
        self.tables.set_entry(HEADER, &header::L1_OFFSET, start.0)?;
        self.tables.set_entry(HEADER, &header::L1_SIZE, entries)
    }
}
