//! Changing a V6 file system. The rules for link counts are in `fs/unix.rs`.

use super::layout::*;
use super::{V6, directory, file};
use crate::base::clock::Time;
use crate::base::platform::Device;
use crate::base::{BlockNo, InodeNo, Result};
use crate::fs::unix::{self, Unix};
use crate::fs::{
    Attributes, Change, FileType, Inspect, Name, NewNode, Read, disk_full, only_group_zero,
};

fn apply(attributes: &Attributes, record: &mut [u8]) {
    let mode = attributes.mode.map(|mode| inode::MODE.get(record) & !PERMISSIONS | u64::from(mode));
    let clamp = |time: Time| time.seconds.clamp(0, u32::MAX.into()) as u64;
    for (field, value) in [
        (inode::MODE, mode),
        (inode::UID, attributes.uid.map(u64::from)),
        (inode::GID, attributes.gid.map(u64::from)),
        (inode::ATIME, attributes.accessed.map(clamp)),
        (inode::MTIME, attributes.modified.map(clamp)),
    ] {
        value.into_iter().for_each(|value| field.set(record, value));
    }
}

impl Unix for V6 {
    fn new_inode(&self, parent: InodeNo, node: &NewNode, links: u32) -> Result<InodeNo> {
        let Device { major, minor } = node.device;
        ensure!(major.max(minor) <= 255, Limit, "V6 device numbers are at most 255");
        let kind = match node.kind {
            FileType::Directory => DIRECTORY,
            FileType::Char => CHARACTER_DEVICE,
            FileType::Block => BLOCK_DEVICE,
            _ => 0,
        };
        let number = self.allocate_inode()?;
        self.edit_record(number, &mut |record| {
            inode::MODE.set(record, ALLOCATED | kind);
            inode::NLINK.set(record, links.into());
            inode::ADDR.at(0).set(record, (major << 8 | minor).into());
            inode::ATIME.set(record, file::now());
            inode::MTIME.set(record, file::now());
            apply(&node.attributes, record);
        })?;
        if kind == DIRECTORY {
            let dots = [directory::encode(number, b"."), directory::encode(parent, b"..")];
            if self.write_file(number, 0, dots.as_flattened())? == 0 {
                return Err(disk_full());
            }
        }
        Ok(number)
    }

    fn destroy_inode(&self, number: InodeNo) -> Result<()> {
        if self.inode(number)?.kind.has_contents() {
            self.resize_file(number, 0)?;
        }
        self.set_links(number, 0)?;
        self.free_inode(number)
    }

    fn set_links(&self, number: InodeNo, links: u32) -> Result<()> {
        self.edit_record(number, &mut |record| inode::NLINK.set(record, links.into()))
    }

    fn add_entry(&self, at: Name, inode: InodeNo, _: FileType) -> Result<()> {
        self.enter(at, inode)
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
        self.edit_record(inode, &mut |record| apply(attributes, record))
    }

    fn take_inode(&self, group: Option<u32>) -> Result<InodeNo> {
        only_group_zero(self, group)?;
        self.allocate_inode()
    }

    fn take_block(&self, group: Option<u32>) -> Result<BlockNo> {
        only_group_zero(self, group)?;
        self.allocate_block()?.ok_or_else(disk_full)
    }

    fn release_inode(&self, inode: InodeNo) -> Result<()> {
        self.free_inode(inode)
    }

    fn release_block(&self, block: BlockNo) -> Result<()> {
        self.free_block(block)
    }
}
