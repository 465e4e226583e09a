//! An inode's life: it is filled in, its owner, mode and times change, and it is destroyed.

use crate::base::clock::Time;
use crate::base::{FileBlock, InodeNo, Result};
use crate::fs::ext::Ext;
use crate::fs::ext::records::checksum::Crc;
use crate::fs::ext::records::inode::{self, Mapping};
use crate::fs::ext::records::superblock;
use crate::fs::{Attributes, FileType, NewNode, disk_full};

errors! {
    enum Fault {
        Limit DeviceNumber => "ext2 device numbers are at most 4095 and 1048575";
    }
}

/// Stores the attributes that are given. The inode has changed, so its `ctime` moves too.
fn apply(attributes: &Attributes, record: &mut [u8], now: Time) {
    if let Some(mode) = attributes.mode {
        inode::MODE.set(record, inode::MODE.get(record) & !0o7777 | u64::from(mode));
    }
    if let Some(uid) = attributes.uid {
        inode::UID.set(record, uid.into());
        inode::UID_HIGH.set(record, u64::from(uid) >> 16);
    }
    if let Some(gid) = attributes.gid {
        inode::GID.set(record, gid.into());
        inode::GID_HIGH.set(record, u64::from(gid) >> 16);
    }
    if let Some(time) = attributes.accessed {
        inode::ACCESSED.set(record, time);
    }
    if let Some(time) = attributes.modified {
        inode::MODIFIED.set(record, time);
    }
    inode::CHANGED.set(record, now);
}

impl Ext {
    /// Allocates an inode near its parent's, and fills it in.
    pub(in crate::fs::ext) fn make_inode(
        &self,
        parent: InodeNo,
        node: &NewNode,
        links: u32,
    ) -> Result<InodeNo> {
        ensure!(node.device.major < 1 << 12 && node.device.minor < 1 << 20, Fault::DeviceNumber);

        let (group, _) = self.geometry.group_of_inode(parent)?;
        let number = self.allocate_inode_near(group, node.kind == FileType::Directory)?;
        self.check_unused(number)?;
        self.initialise_inode(number, parent, node, links)?;
        Ok(number)
    }

    /// Fills in an inode that has just been allocated.
    pub(in crate::fs::ext) fn initialise_inode(
        &self,
        number: InodeNo,
        parent: InodeNo,
        node: &NewNode,
        links: u32,
    ) -> Result<()> {
        let now = self.now();
        // A short link keeps its target where the block map would be.
        let is_link = node.kind == FileType::Symlink;
        let is_short_link = is_link && node.target.len() < inode::BLOCK.width();

        self.edit_inode(number, |record| {
            let generation = self.next_generation(number, record);
            record.fill(0);
            inode::GENERATION.set(record, generation);
            inode::EXTRA_SIZE.set_if_present(record, self.extra_size());
            inode::MODE.set(record, node.kind.mode_bits());
            inode::LINKS.set(record, links.into());
            for stamp in [inode::ACCESSED, inode::MODIFIED, inode::BORN] {
                stamp.set(record, now);
            }
            apply(&node.attributes, record, now);

            if is_short_link {
                inode::BLOCK.set_bytes(record, node.target);
                inode::set_size(record, node.target.len() as u64);
            } else if node.kind.has_contents() {
                self.start_map(record);
            } else {
                inode::set_device(record, node.device);
            }
        })?;

        if node.kind == FileType::Directory {
            self.directories().start_directory(number, parent)?;
        } else if is_link && !is_short_link {
            ensure!(self.write_file(number, 0, node.target)? == node.target.len(), disk_full());
        }
        Ok(())
    }

    /// A number that tells this life of an inode from its earlier ones. It also seeds the file's
    /// checksums, so that a block left over from one of those cannot pass for its own.
    fn next_generation(&self, number: InodeNo, old_record: &[u8]) -> u64 {
        let old = inode::GENERATION.get(old_record);
        if self.geometry.features.is_ext4() && old == 0 {
            let uuid = superblock::UUID.bytes(&self.geometry.superblock);
            let now = self.now().seconds.to_le_bytes();
            return Crc::START.with(uuid).with(&now).with(&(number.0 as u32).to_le_bytes()).value();
        }
        if inode::MODE.get(old_record) == 0 { old } else { old + 1 }
    }

    /// How much of a large inode is for fields. The superblock may ask for more than we know.
    fn extra_size(&self) -> u64 {
        let room = (self.geometry.inode_size - inode::BASE_SIZE) as u64;
        let wanted = superblock::WANTED_EXTRA.get(&self.geometry.superblock);
        let is_possible = wanted <= room && wanted.is_multiple_of(4);
        if is_possible { wanted.max(inode::EXTRA_BYTES) } else { inode::EXTRA_BYTES }
    }

    pub(in crate::fs::ext) fn change_attributes(
        &self,
        number: InodeNo,
        attributes: &Attributes,
    ) -> Result<()> {
        self.check_not_reserved(number)?;
        self.widen_inode(number)?;
        self.edit_inode(number, |record| apply(attributes, record, self.now()))
    }

    /// Frees a file's blocks and then its inode. Most of the record stays, as it does under Linux.
    pub(in crate::fs::ext) fn free_file(&self, number: InodeNo) -> Result<()> {
        let file = self.ordinary_file(number)?;
        if matches!(inode::mapping(&file), Mapping::Pointers | Mapping::Extents) {
            self.change_map(&file, |map, allocator| {
                map.truncate(FileBlock(0), allocator)?;
                Ok(0)
            })?;
        }
        self.quotas()
            .charge_attribute_inodes(number, -self.quotas().count_attribute_inodes(number)?)?;
        self.xattrs().release_attributes(&file)?;
        self.directories().forget_names(number);

        // A deletion time below the inode count would be read as a link in the orphan list.
        let deleted = self.now().seconds.clamp(self.geometry.inodes.into(), u32::MAX.into());
        self.edit_inode(number, |record| {
            for field in [inode::LINKS, inode::SECTORS, inode::ATTRIBUTES, inode::ATTRIBUTES_HIGH] {
                field.set(record, 0);
            }
            inode::DTIME.set(record, deleted as u64);
        })?;
        self.mark_inode(number, false, file.is_directory())
    }
}
