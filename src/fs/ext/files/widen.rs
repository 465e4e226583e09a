//! Giving an old inode the extra fields that new ones have, as Linux does when it changes one.
//! They hold the nanoseconds of its times, and the years after 2038.

use crate::base::{InodeNo, Result};
use crate::fs::FileSystem;
use crate::fs::ext::Ext;
use crate::fs::ext::records::attribute::{self, Stored};
use crate::fs::ext::records::inode;

impl Ext {
    /// Adds the extra fields to an inode, unless its attributes would then no longer fit.
    pub(in crate::fs::ext) fn widen_inode(&self, number: InodeNo) -> Result<()> {
        let end = inode::BASE_SIZE + inode::EXTRA_BYTES as usize;
        if self.geometry.inode_size < end || self.geometry.is_reserved(number) {
            return Ok(());
        }
        let is_narrow = |record: &[u8]| inode::EXTRA_SIZE.get(record) < inode::EXTRA_BYTES;
        let narrow =
            self.with_record(number, |record, _| Ok(is_narrow(record).then(|| record.to_vec())))?;
        let Some(mut record) = narrow else { return Ok(()) };

        // What lies past the old fields is attributes, or else stale bytes.
        self.fetch_inode(number)?;
        let attributes = Stored::all_in_inode(number, &record)?;
        let old_end = inode::BASE_SIZE + inode::EXTRA_SIZE.get(&record) as usize;
        record[old_end..].fill(0);
        inode::EXTRA_SIZE.set(&mut record, inode::EXTRA_BYTES);
        if attribute::write_in_inode(&mut record, &attributes) {
            self.edit_inode(number, |old| old.copy_from_slice(&record))?;
        }
        Ok(())
    }
}
