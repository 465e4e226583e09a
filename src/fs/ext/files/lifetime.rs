//! An inode's life: it is filled in, its owner, mode and times change, and it is destroyed.

use crate::base::clock::Time;
use crate::base::{InodeNo, Result};
use crate::fs::ext::Ext;
use crate::fs::ext::records::entry;
use crate::fs::ext::records::inode::{self, Mapping};
use crate::fs::{Attributes, FileType, Inspect, NewNode, Read, disk_full};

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
        let number = self.allocate_inode(group, node.kind == FileType::Directory)?;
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

        self.edit_record(number, &mut |record| {
            record.fill(0);
            inode::EXTRA_SIZE.set_if_present(record, inode::EXTRA_BYTES);
            inode::MODE.set(record, inode::type_bits(node.kind));
            inode::LINKS.set(record, links.into());
            for stamp in [inode::ACCESSED, inode::MODIFIED, inode::BORN] {
                stamp.set(record, now);
            }
            apply(&node.attributes, record, now);
            inode::set_device(record, node.device);
            if is_short_link {
                inode::BLOCK.set_bytes(record, node.target);
                inode::SIZE.set(record, node.target.len() as u64);
            }
        })?;

        if node.kind == FileType::Directory {
            let kind = self.entry_type(FileType::Directory);
            self.grow_directory(&self.inode(number)?, |block| {
                let (dot, rest) = block.split_at_mut(entry::size_for(1));
                entry::encode(dot, b".", number, kind);
                entry::encode(rest, b"..", parent, kind);
            })?;
        } else if is_link && !is_short_link {
            ensure!(self.write_file(number, 0, node.target)? == node.target.len(), disk_full());
        }
        Ok(())
    }

    pub(in crate::fs::ext) fn change_attributes(
        &self,
        number: InodeNo,
        attributes: &Attributes,
    ) -> Result<()> {
        self.check_not_reserved(number)?;
        self.edit_record(number, &mut |record| apply(attributes, record, self.now()))
    }

    /// Frees a file's blocks and then its inode. Most of the record stays, as it does under Linux.
    pub(in crate::fs::ext) fn free_file(&self, number: InodeNo) -> Result<()> {
        let file = self.changeable_file(number)?;
        if inode::mapping(&file) == Mapping::Pointers {
            self.resize_file(number, 0)?;
        }
        self.release_attributes(&file)?;
        self.forget_names(number);

        // A deletion time below the inode count would be read as a link in the orphan list.
        let deleted = self.now().seconds.clamp(self.geometry.inodes.into(), u32::MAX.into());
        self.edit_record(number, &mut |record| {
            for field in [inode::LINKS, inode::SECTORS, inode::ATTRIBUTES] {
                field.set(record, 0);
            }
            inode::DTIME.set(record, deleted as u64);
        })?;
        self.mark_inode(number, false, file.is_directory())
    }
}
