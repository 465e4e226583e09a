//! Writing into a qcow2. New clusters go at the end of the file, and every table change,
//! reference counts included, joins the batch in the crash journal. That is why no qcow2 library is
//! used: one would order its own writes.

use std::rc::Rc;

use super::layout::{
    COMPRESSED, DIRTY, EXTENDED_L2, FEATURES, MARKED_CORRUPT, SOLE_USER, header, table,
};
use super::{Qcow2, export};
use crate::base::device::Device;
use crate::base::record::flag_names;
use crate::base::{Advice, ByteOffset, Cancel, Result};
use crate::disk::SECTOR;
use crate::disk::container::Container;

errors! {
    enum Fault {
        ReadOnly Hindered { by: Hindrances } [Advice::UseScratch]
            => "cannot write a qcow2 with: {}", by.names().join(", ");
        Corrupt WideRefcounts => "qcow2 refcounts exceed 64 bits";
        Truncated TableMissing => "a qcow2 table is past the file's end";
        Corrupt TablesOverlap => "two qcow2 tables overlap";
        Truncated ClustersMissing => "the qcow2 uses clusters past the end of the file";
    }
}

/// What a qcow2 has that we could not keep up to date.
#[derive(Clone, Debug, Default, PartialEq)]
struct Hindrances {
    features: u64,
    has_snapshots: bool,
    has_bitmaps: bool,
}

impl Hindrances {
    fn names(&self) -> Vec<String> {
        let mut names = flag_names(self.features, FEATURES);
        if self.has_snapshots {
            names.push("internal snapshots".into());
        }
        if self.has_bitmaps {
            names.push("bitmaps".into());
        }
        names
    }
}

impl Qcow2 {
    /// Makes the empty `file` a qcow2 of `size` zeros.
    pub fn create(file: Rc<dyn Device>, size: u64) -> Result<Qcow2> {
        export::Writer::new(&*file, size)?.finish()?;
        let start = file.read_up_to(ByteOffset(0), SECTOR)?;
        Qcow2::open(file, &start)
    }

    /// Fails if the image has something that our writes would leave out of date.
    pub fn check_features_writable(&self) -> Result<()> {
        let by = Hindrances {
            features: self.get(header::INCOMPATIBLE) & (DIRTY | MARKED_CORRUPT | EXTENDED_L2),
            has_snapshots: self.get(header::SNAPSHOTS) != 0,
            has_bitmaps: self.get(header::AUTOCLEAR) != 0,
        };
        ensure!(by == Hindrances::default(), Fault::Hindered { by });
        ensure!(self.get(header::REFCOUNT_ORDER) <= 6, Fault::WideRefcounts);
        Ok(())
    }

    /// Notes where the header and every table are, so that no data is written over them.
    pub fn reserve_tables(&self) -> Result<()> {
        self.reserve(ByteOffset(0), self.cluster_size)?;
        let refcounts = self.refcount_table()?;
        self.reserve_two_levels(self.l1_entry(0), self.get(header::L1_SIZE))?;
        self.reserve_two_levels(refcounts.start, refcounts.entries)
    }

    /// Reserves a table, and each cluster that it points to.
    fn reserve_two_levels(&self, start: ByteOffset, entries: u64) -> Result<()> {
        self.reserve(start, 8 * entries)?;
        for index in 0..entries {
            if let Some(cluster) = self.follow(start + 8 * index)? {
                self.reserve(cluster, self.cluster_size)?;
            }
        }
        Ok(())
    }

    fn reserve(&self, start: ByteOffset, length: u64) -> Result<()> {
        let bytes = start.0..(start + length.max(1)).0;
        ensure!(bytes.end <= self.file().size(), Fault::TableMissing);
        ensure!(!self.reserved.borrow().overlaps(&bytes), Fault::TablesOverlap);
        self.reserved.borrow_mut().insert(bytes);
        Ok(())
    }

    /// Fails if the file has lost its end, since new clusters would go where the lost ones were.
    pub fn check_not_cut_short(&self, cancel: &Cancel) -> Result<()> {
        let next_cluster = self.file().size().div_ceil(self.cluster_size);
        if !self.is_counted(next_cluster)? {
            return Ok(());
        }

        // Either the file was cut, or its maker counted clusters that it never used, as `e2image`
        // does. Only the L2 tables can tell.
        for index in 0..self.get(header::L1_SIZE) {
            cancel.check()?;
            let Some(l2_table) = self.follow(self.l1_entry(index))? else { continue };
            for bytes in self.file().read_up_to(l2_table, self.cluster_size)?.chunks(8) {
                let entry = table::ENTRY.get(bytes);
                let data = if entry & COMPRESSED != 0 {
                    Some(self.packed(entry).offset)
                } else {
                    self.cluster_in(entry)?
                };
                ensure!(data.is_none_or(|at| at.0 < self.file().size()), Fault::ClustersMissing);
            }
        }
        Ok(())
    }

    /// Gives a cluster of the disk a new cluster of the file, filled with `contents` or zeros.
    pub fn allocate_cluster(&self, guest: u64, contents: Option<&[u8]>) -> Result<()> {
        let l2_table = self.find_or_make_l2_table(guest / self.l2_entries())?;
        let entry_at = l2_table + 8 * (guest % self.l2_entries());
        let old_entry = self.tables.entry(entry_at, &table::ENTRY)?;

        let host = self.new_clusters(1)?;
        if let Some(contents) = contents {
            self.file().write_unreferenced(host, contents)?;
        }
        self.tables.set_entry(entry_at, &table::ENTRY, host.0 | SOLE_USER)?;
        self.release_data(old_entry)
    }

    /// Lets go of what an L2 entry held: compressed bytes, or a cluster, even one of zeros.
    pub fn release_data(&self, entry: u64) -> Result<()> {
        if entry & COMPRESSED != 0 {
            let packed = self.packed(entry);
            self.release(packed.offset, packed.length)?;
        } else if let Some(cluster) = self.cluster_in(entry)? {
            self.release(cluster, self.cluster_size)?;
        }
        Ok(())
    }

    fn find_or_make_l2_table(&self, l1_index: u64) -> Result<ByteOffset> {
        let entry_at = self.l1_entry(l1_index);
        if let Some(l2_table) = self.follow(entry_at)? {
            return Ok(l2_table);
        }
        let l2_table = self.new_clusters(1)?;
        self.tables.set_entry(entry_at, &table::ENTRY, l2_table.0 | SOLE_USER)?;
        Ok(l2_table)
    }
}
