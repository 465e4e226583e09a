//! Mending extended attributes, and the inodes that hold large values.

use super::fixes::Done;
use crate::base::{BlockNo, InodeNo, Result, Role};
use crate::fs::ext::audit::Flaw;
use crate::fs::ext::records::attribute::{self, Stored, header};
use crate::fs::ext::records::checksum::Crc;
use crate::fs::ext::records::features::{EA_INODE, EXT_ATTR, INLINE_DATA};
use crate::fs::ext::records::inode;
use crate::fs::ext::repair::Mender;
use crate::fs::{FileSystem, FileType, Fix, Inode, Inspect, content};

impl Mender {
    pub(super) fn mend_attributes(&self, file: &Inode, flaw: Option<&Flaw>) -> Result<Option<Fix>> {
        let number = file.number;
        if let Some(Flaw::ValueUsers { counted, .. }) = flaw {
            return self.count_value_users(number, *counted).map(Some);
        }

        let before = self.fs.xattrs().read_attributes(file).ok();
        let mut kept = self.mend_attributes_in_inode(file)?;
        let mut done = None;
        if let Some((block, bytes)) = self.real_attribute_block(file)? {
            kept += self.mend_attribute_block(file, block, &bytes)?;
        } else if inode::attribute_block(self.fs.geometry.features, &file.raw).is_some() {
            self.point_at_attributes(number, BlockNo(0))?;
            done = Some(Done::AttributeBlockDropped);
        }
        self.recount_blocks(number)?;

        let after = self.fs.xattrs().read_attributes(&self.fs.fetch_inode(number)?).ok();
        let altered = (before.is_none() || before != after).then_some(number);
        Ok(Some(Fix { altered, ..Fix::new(done.unwrap_or(Done::AttributesKept { kept })) }))
    }

    pub(super) fn point_at_attributes(&self, number: InodeNo, block: BlockNo) -> Result<()> {
        self.fs.edit_inode(number, |record| {
            inode::ATTRIBUTES.set(record, block.0);
            if !self.fs.geometry.is_hurd() {
                inode::ATTRIBUTES_HIGH.set(record, block.0 >> 32);
            }
        })
    }

    /// A file's attribute block and its bytes, if it has the mark of one or any sound attribute.
    pub(super) fn real_attribute_block(&self, file: &Inode) -> Result<Option<(BlockNo, Vec<u8>)>> {
        let present = |block: &BlockNo| block.0 < self.fs.volume.blocks_present();
        let Some(block) = self.fs.shared_block(file).filter(present) else { return Ok(None) };
        let bytes = self.fs.volume.block(block, Role::Attributes(file.number))?;
        let is_real = header::SIGNATURE.get(&bytes) == attribute::MAGIC
            || Stored::salvage_block(&bytes).iter().any(|stored| stored.is_hash_of(&stored.value));
        Ok(is_real.then(|| (block, bytes.to_vec())))
    }

    /// Rewrites the attributes in the inode from those that are sound, and returns how many are
    /// kept.
    pub(super) fn mend_attributes_in_inode(&self, file: &Inode) -> Result<u64> {
        let (found, room) = self.fs.with_record(file.number, |record, _| {
            let has_any = attribute::start_in_inode(record).is_some();
            Ok((Stored::salvage_inode(record), has_any.then(|| attribute::inode_room(record))))
        })?;
        let Some(room) = room else { return Ok(0) };

        let mut kept = self.sound_attributes(file, found, room)?;
        for stored in kept.iter_mut().filter(|stored| stored.value_inode().is_none()) {
            *stored = stored.clone().without_hash();
        }
        self.fs.edit_inode(file.number, |record| attribute::write_in_inode(record, &kept))?;
        Ok(kept.len() as u64)
    }

    /// The block is rewritten where it is, which mends it for all who share it.
    fn mend_attribute_block(&self, file: &Inode, block: BlockNo, old: &[u8]) -> Result<u64> {
        let (number, size) = (file.number, self.fs.geometry.block_size);
        let found = Stored::salvage_block(old);
        let mut kept = self.sound_attributes(file, found, attribute::block_room(size))?;
        kept.sort_by(Stored::block_order);

        let mut bytes = attribute::new_block(number, size, &kept)?;
        header::USERS.set(&mut bytes, header::USERS.get(old).max(1));
        self.fs.xattrs().seal_attribute_block(block, &mut bytes);
        self.fs.volume.write(block, &bytes, Role::Attributes(number))?;
        self.fs.require_feature(EXT_ATTR)?;
        Ok(kept.len() as u64)
    }

    /// Returns the attributes whose value can be found and that fit in `room`, with correct hashes.
    fn sound_attributes(
        &self,
        file: &Inode,
        found: Vec<Stored>,
        mut room: usize,
    ) -> Result<Vec<Stored>> {
        let mut kept = Vec::new();
        for stored in found {
            let hashed = match stored.value_inode() {
                Some(holder) => self.claim_value(file, holder, &stored)?,
                None => Some(stored.value.clone()),
            };
            if let Some(hashed) = hashed.filter(|_| stored.size() <= room) {
                room -= stored.size();
                kept.push(stored.with_hash_of(&hashed));
            }
        }
        Ok(kept)
    }

    /// What the entry's hash is made from, if `holder` really has its value.
    fn claim_value(
        &self,
        file: &Inode,
        holder: InodeNo,
        entry: &Stored,
    ) -> Result<Option<Vec<u8>>> {
        let is_possible = holder >= self.fs.geometry.first_inode
            && holder.0 <= u64::from(self.fs.geometry.inodes)
            && !inode::has_flag(file, inode::ATTRIBUTE_VALUE);
        if !is_possible {
            return Ok(None);
        }

        let value = self.unverified_inode(holder)?;
        let sum = inode::ATIME.bytes(&value.raw);
        let is_it = value.in_use
            && value.kind == FileType::File
            && value.size == entry.value_size()
            && (inode::has_flag(&value, inode::ATTRIBUTE_VALUE) || entry.is_hash_of(sum));
        if !is_it {
            return Ok(None);
        }
        self.change_flags(holder, 0, inode::ATTRIBUTE_VALUE)?;
        self.fs.require_feature(EA_INODE)?;
        Ok(Some(sum.to_vec()))
    }

    fn count_value_users(&self, number: InodeNo, count: u64) -> Result<Fix> {
        if count == 0 {
            self.change_flags(number, inode::ATTRIBUTE_VALUE, 0)?;
            return Ok(Fix::new(Done::NoLongerValue));
        }
        self.fs.edit_inode(number, |record| {
            inode::CTIME.set(record, count >> 32);
            inode::VERSION.set(record, count);
        })?;
        Ok(Fix::new(Done::Users { count }))
    }

    /// Recomputes the hash that a value inode stores, from the bytes that it holds.
    pub(super) fn rehash_value(&self, holder: &Inode) -> Result<Option<Fix>> {
        if !inode::has_flag(holder, inode::ATTRIBUTE_VALUE) {
            return Ok(None);
        }
        let value = content::read(&self.fs, holder, 0..attribute::LARGEST_VALUE)?;
        let sum =
            Crc::seed_of(self.fs.geometry.features, &self.fs.geometry.superblock).with(&value);
        self.fs.edit_inode(holder.number, |record| inode::ATIME.set(record, sum.value()))?;
        Ok(Some(Fix::altering(holder.number, Done::ValueRehashed)))
    }

    /// Sets an attribute block's count of users. A block without the magic number may be another
    /// file's data, and is left alone.
    pub(super) fn count_attribute_users(&self, block: BlockNo, count: u64) -> Result<Option<Fix>> {
        let mut bytes = self.fs.volume.block(block, Role::Raw)?.to_vec();
        if header::SIGNATURE.get(&bytes) != attribute::MAGIC {
            return Ok(None);
        }
        if self.fs.geometry.has(INLINE_DATA) {
            self.move_out_inline_links(block)?;
        }
        header::USERS.set(&mut bytes, count);
        self.fs.xattrs().seal_attribute_block(block, &mut bytes);
        self.fs.volume.write(block, &bytes, Role::Raw)?;
        Ok(Some(Fix::new(Done::Users { count })))
    }
}
