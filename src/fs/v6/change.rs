//! Changing a V6 file system. The rules for link counts are in `common/unix.rs`.

use super::faults::Fault;
use super::inode::stored_time;
use super::layout::*;
use super::{V6, directory};
use crate::base::{BlockNo, DeviceNumber, InodeNo, Result};
use crate::fs::common::only_group_zero;
use crate::fs::common::unix::{self, Unix};
use crate::fs::{Attributes, Change, FileSystem, FileType, Inspect, Name, NewNode, disk_full};

/// Stores those of the attributes that were given in an inode's record.
fn apply(attributes: &Attributes, record: &mut [u8]) {
    if let Some(mode) = attributes.mode {
        dinode::MODE.set(record, dinode::MODE.get(record) & !PERMISSIONS | u64::from(mode));
    }
    if let Some(uid) = attributes.uid {
        dinode::UID.set(record, uid.into());
    }
    if let Some(gid) = attributes.gid {
        dinode::GID.set(record, gid.into());
    }
    if let Some(time) = attributes.accessed {
        dinode::ATIME.set(record, stored_time(time));
    }
    if let Some(time) = attributes.modified {
        dinode::MTIME.set(record, stored_time(time));
    }
}

impl Unix for V6 {
    fn new_inode(&self, parent: InodeNo, node: &NewNode, links: u32) -> Result<InodeNo> {
        let DeviceNumber { major, minor } = node.device;
        ensure!(major.max(minor) <= 255, Fault::DeviceNumber);
        let type_bits = match node.kind {
            FileType::Directory => DIRECTORY,
            FileType::Char => CHARACTER_DEVICE,
            FileType::Block => BLOCK_DEVICE,
            _ => 0,
        };

        let number = self.ialloc()?;
        self.write_inode(number, &mut |record| {
            dinode::MODE.set(record, ALLOCATED | type_bits);
            dinode::NLINK.set(record, links.into());
            dinode::ADDR.at(0).set(record, (major << 8 | minor).into());
            dinode::ATIME.set(record, self.now());
            dinode::MTIME.set(record, self.now());
            apply(&node.attributes, record);
        })?;

        if node.kind == FileType::Directory {
            let dots =
                [directory::SLOT.encode(number, b"."), directory::SLOT.encode(parent, b"..")];
            self.write_all(number, 0, &dots.concat())?;
        }
        Ok(number)
    }

    fn destroy_inode(&self, number: InodeNo) -> Result<()> {
        if self.fetch_inode(number)?.kind.has_contents() {
            self.resize_file(number, 0)?;
        }
        self.set_links(number, 0)?;
        self.ifree(number)
    }

    fn set_links(&self, number: InodeNo, links: u32) -> Result<()> {
        self.write_inode(number, &mut |record| dinode::NLINK.set(record, links.into()))
    }

    fn add_entry(&self, at: Name, inode: InodeNo, _: FileType) -> Result<()> {
        self.add_name(at, inode)
    }

    fn remove_entry(&self, at: Name) -> Result<()> {
        self.repoint(at, InodeNo(0))
    }

    fn set_parent(&self, directory: InodeNo, parent: InodeNo) -> Result<()> {
        self.repoint(Name { directory, name: b".." }, parent)
    }
}

impl Change for V6 {
    fn create(&self, at: Name, node: &NewNode) -> Result<InodeNo> {
        unix::create(self, at, node)
    }

    fn link(&self, at: Name, inode: InodeNo) -> Result<()> {
        unix::link(self, at, inode)
    }

    fn unlink(&self, at: Name, inode: InodeNo) -> Result<()> {
        unix::unlink(self, at, inode)
    }

    fn rename(&self, from: Name, to: Name, inode: InodeNo) -> Result<InodeNo> {
        unix::rename(self, from, to, inode)
    }

    fn write(&self, inode: InodeNo, offset: u64, bytes: &[u8]) -> Result<usize> {
        self.write_file(inode, offset, bytes)
    }

    fn truncate(&self, inode: InodeNo, size: u64) -> Result<()> {
        self.resize_file(inode, size)
    }

    fn set_attributes(&self, inode: InodeNo, attributes: &Attributes) -> Result<()> {
        self.write_inode(inode, &mut |record| apply(attributes, record))
    }

    fn allocate_inode(&self, group: Option<u32>) -> Result<InodeNo> {
        only_group_zero(self, group)?;
        self.ialloc()
    }

    fn allocate_block(&self, group: Option<u32>) -> Result<BlockNo> {
        only_group_zero(self, group)?;
        self.allocate_block()?.ok_or_else(disk_full)
    }

    fn claim_inode(&self, inode: InodeNo) -> Result<()> {
        self.allocate_inode_at(inode)
    }

    fn claim_block(&self, block: BlockNo) -> Result<()> {
        self.allocate_block_at(block)
    }

    fn free_inode(&self, inode: InodeNo) -> Result<()> {
        self.ifree(inode)
    }

    fn free_block(&self, block: BlockNo) -> Result<()> {
        self.free_block(block)
    }
}
