//! With `ea_inode`, a large value is the contents of an inode that no directory names.
//!
//! Such an inode has other uses for its times. `i_atime` is the checksum of the value. `i_ctime`
//! and `i_version` are the halves of a count of the entries that refer to it, in which an entry in
//! a shared block counts once.

use super::Xattrs;
use crate::base::{Advice, Error, InodeNo, Result};
use crate::fs::ext::records::attribute::{Key, Stored};
use crate::fs::ext::records::checksum::Crc;
use crate::fs::ext::records::features::EA_INODE;
use crate::fs::ext::records::inode;
use crate::fs::{Attributes, FileSystem, FileType, NewNode, disk_full};

errors! {
    enum Fault {
        Corrupt NotItsValue { holder: InodeNo } [Advice::RunCheck]
            => "an attribute has its value in inode {holder}, which does not agree";
    }
}

fn references(record: &[u8]) -> u64 {
    inode::CTIME.get(record) << 32 | inode::VERSION.get(record)
}

fn set_references(record: &mut [u8], count: u64) {
    inode::CTIME.set(record, count >> 32);
    inode::CTIME_EXTRA.set_if_present(record, 0);
    inode::VERSION.set(record, count);
}

impl Xattrs<'_> {
    /// Puts a value in a new inode, and returns an entry for it. That is not counted until it is
    /// stored.
    pub(super) fn make_value_inode(
        &self,
        owner: InodeNo,
        key: Key,
        value: &[u8],
    ) -> Result<Stored> {
        let user = self.fs.fetch_inode(owner)?;
        let attributes =
            Attributes { mode: Some(0o600), uid: user.uid, gid: user.gid, ..Attributes::default() };
        let node = NewNode { attributes, ..NewNode::of(FileType::File) };

        let (group, _) = self.fs.geometry.group_of_inode(owner)?;
        let holder = self.fs.allocate_inode_near(group, false)?;
        self.fs.check_unused(holder)?;
        self.fs.initialise_inode(holder, inode::ROOT, &node, 1)?;
        // Not `write_file`, since Linux cannot read a value that is inline.
        self.fs.change_map(&self.fs.fetch_inode(holder)?, |map, allocator| {
            ensure!(map.write(0, 0, value, allocator)? == value.len(), disk_full());
            Ok(value.len() as u64)
        })?;

        let sum = Crc::seed_of(self.fs.geometry.features, &self.fs.geometry.superblock).with(value);
        self.fs.edit_inode(holder, |record| {
            inode::FLAGS.set(record, inode::FLAGS.get(record) | inode::ATTRIBUTE_VALUE);
            inode::ATIME.set(record, sum.value());
            set_references(record, 0);
        })?;
        Ok(key.with_value_in(holder, value.len(), sum.to_bytes()))
    }

    /// Counts the references of a `new` list of attributes, in place of those of an `old` one.
    pub(super) fn hand_over_values(
        &self,
        owner: InodeNo,
        old: &[Stored],
        new: &[Stored],
    ) -> Result<()> {
        // Count the new list first, so that a value in both is never freed on the way.
        for (list, change) in [(new, 1), (old, -1)] {
            for stored in list {
                if let Some(holder) = stored.value_inode() {
                    self.add_references(owner, holder, stored, change)?;
                }
            }
        }
        Ok(())
    }

    fn add_references(
        &self,
        owner: InodeNo,
        holder: InodeNo,
        entry: &Stored,
        change: i64,
    ) -> Result<()> {
        let count =
            self.references_to(holder, entry)?.and_then(|old| old.checked_add_signed(change));
        let Some(count) = count else {
            return Err(Error::from(Fault::NotItsValue { holder }).in_inode(owner));
        };
        if count > 0 {
            return self.fs.edit_inode(holder, |record| set_references(record, count));
        }

        // No entry uses the value now. Clear the flag, so that it can be freed as an ordinary file.
        self.fs.edit_inode(holder, |record| {
            inode::FLAGS.set(record, inode::FLAGS.get(record) & !inode::ATTRIBUTE_VALUE);
            set_references(record, 0);
        })?;
        self.fs.free_file(holder)
    }

    /// An inode's count of references, if it really holds this entry's value.
    fn references_to(&self, holder: InodeNo, entry: &Stored) -> Result<Option<u64>> {
        let geometry = &self.fs.geometry;
        if !geometry.has(EA_INODE)
            || holder.0 > u64::from(geometry.inodes)
            || geometry.is_reserved(holder)
        {
            return Ok(None);
        }

        let file = self.fs.fetch_inode(holder)?;
        let is_value = file.in_use && inode::has_flag(&file, inode::ATTRIBUTE_VALUE);
        let is_this_one =
            file.size == entry.value_size() && entry.is_hash_of(inode::ATIME.bytes(&file.raw));
        if !is_value || !is_this_one {
            return Ok(None);
        }

        // Refuse a value inode that has value inodes of its own: freeing it might never end.
        let mut has_values = false;
        self.each_attribute(&file, |attribute, _, _| {
            has_values |= attribute.value_inode.is_some();
            Ok(())
        })?;
        Ok(if has_values { None } else { Some(references(&file.raw)) })
    }

    /// A file's `i_blocks` includes the blocks of its values, even if others share them.
    pub(super) fn blocks_of_values<'a>(&self, all: impl Iterator<Item = &'a Stored>) -> i64 {
        let large = all.filter(|stored| stored.value_inode().is_some());
        large.map(|stored| stored.value_size().div_ceil(self.fs.geometry.block_size) as i64).sum()
    }
}
