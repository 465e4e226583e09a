//! Changing inline data. With the `inline_data` feature a small file needs no block: its first 60
//! bytes are in `i_block`, and the rest is an attribute in the same inode.

use crate::base::{InodeNo, Result};
use crate::fs::ext::Ext;
use crate::fs::ext::records::features::INLINE_DATA;
use crate::fs::ext::records::{attribute, inode};
use crate::fs::{FileSystem, FileType, Inode, content, disk_full};

impl Ext {
    /// Makes these bytes the whole of a file that has no blocks. False if its inode has no room.
    pub(in crate::fs::ext) fn store_inline(&self, number: InodeNo, bytes: &[u8]) -> Result<bool> {
        let (head, rest) = bytes.split_at(bytes.len().min(inode::BLOCK.width()));
        let mut record = self.with_record(number, |record, _| Ok(record.to_vec()))?;
        if !attribute::set_inline_value(number, &mut record, Some(rest))? {
            return Ok(false);
        }

        let flags = inode::FLAGS.get(&record) & !inode::EXTENTS | inode::INLINE;
        inode::FLAGS.set(&mut record, flags);
        inode::BLOCK.set_bytes(&mut record, head);
        inode::set_size(&mut record, bytes.len() as u64);
        inode::touch(&mut record, self.now());
        self.edit_inode(number, |old| old.copy_from_slice(&record))?;
        Ok(true)
    }

    /// Gives a file this size and lets `edit` change its bytes, if it can be inline afterwards.
    pub(super) fn edit_inline(
        &self,
        file: &Inode,
        size: u64,
        edit: impl FnOnce(&mut [u8]),
    ) -> Result<bool> {
        let is_empty = file.kind == FileType::File && file.size == 0 && file.sectors == Some(0);
        let may_become_inline = is_empty && size > 0 && self.geometry.has(INLINE_DATA);
        let is_possible = inode::has_flag(file, inode::INLINE) || may_become_inline;
        if !is_possible || size > self.geometry.inode_size as u64 {
            return Ok(false);
        }

        let mut bytes = content::read(self, file, 0..size)?;
        bytes.resize(size as usize, 0);
        edit(&mut bytes);
        self.store_inline(file.number, &bytes)
    }

    /// Drops a file's inline data, and leaves it empty with a block map.
    pub(in crate::fs::ext) fn clear_inline(&self, number: InodeNo) -> Result<()> {
        self.edit_inode(number, |record| {
            inode::FLAGS.set(record, inode::FLAGS.get(record) & !inode::INLINE);
            inode::set_size(record, 0);
            self.start_map(record);
            attribute::set_inline_value(number, record, None)
        })??;
        Ok(())
    }

    /// The same file with a block map, to which any inline data has moved.
    pub(super) fn with_blocks(&self, file: Inode) -> Result<Inode> {
        if !inode::has_flag(&file, inode::INLINE) {
            return Ok(file);
        }
        // Past what is stored, an inline file reads as zeros.
        let bytes = content::read(self, &file, 0..self.geometry.inode_size as u64)?;
        self.clear_inline(file.number)?;

        self.change_map(&self.fetch_inode(file.number)?, |map, allocator| {
            ensure!(map.write(0, 0, &bytes, allocator)? == bytes.len(), disk_full());
            Ok(file.size)
        })?;
        self.fetch_inode(file.number)
    }
}
