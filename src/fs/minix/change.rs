//! Changing a Minix file system. The rules for link counts are in `common/unix.rs`.

use super::Minix;
use super::faults::Fault;
use super::inode::stored_time;
use super::layout::*;
use crate::base::{BlockNo, DeviceNumber, InodeNo, Result};
use crate::fs::common::blockmap::Allocator;
use crate::fs::common::only_group_zero;
use crate::fs::common::slots::Slots;
use crate::fs::common::unix::{self, Unix};
use crate::fs::{Attributes, Change, FileSystem, FileType, Inspect, Name, NewNode, disk_full};

impl Unix for Minix {
    fn new_inode(&self, parent: InodeNo, node: &NewNode, links: u32) -> Result<InodeNo> {
        let DeviceNumber { major, minor } = node.device;
        ensure!(major.max(minor) <= 255, Fault::DeviceNumber);

        // A free inode may still look like a file. If it has a name too, the bitmap is wrong.
        let inode = self.ialloc()?;
        let is_taken = self.fetch_inode(inode)?.in_use && self.reachable()?.contains(&inode);
        ensure!(!is_taken, Fault::InodeMarkedFree { inode });

        let fields = &self.fields;
        self.write_inode(inode, &mut |record| {
            record.fill(0);
            fields.mode.set(record, node.kind.mode_bits());
            fields.links.set(record, links.into());
            if matches!(node.kind, FileType::Char | FileType::Block) {
                fields.zone.at(0).set(record, (major << 8 | minor).into());
            }
            for time in fields.atime.into_iter().chain([fields.mtime]) {
                time.set(record, self.now());
            }
        })?;

        if node.kind == FileType::Directory {
            let dots =
                [self.slot_layout().encode(inode, b"."), self.slot_layout().encode(parent, b"..")];
            self.write_all(inode, 0, &dots.concat())?;
        } else if node.kind == FileType::Symlink {
            self.write_all(inode, 0, node.target)?;
        }
        self.set_attributes(inode, &node.attributes)?;
        Ok(inode)
    }

    fn destroy_inode(&self, number: InodeNo) -> Result<()> {
        if self.fetch_inode(number)?.kind.has_contents() {
            self.resize_file(number, 0)?;
        }
        self.update(number, |record| {
            self.fields.links.set(record, 0);
            self.fields.mode.set(record, 0);
        })?;
        self.ifree(number)
    }

    fn set_links(&self, number: InodeNo, links: u32) -> Result<()> {
        self.update(number, |record| self.fields.links.set(record, links.into()))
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

impl Change for Minix {
    fn check_safe_to_change(&self) -> Result<()> {
        let dialect = self.geometry.dialect;
        ensure!(!dialect.is_big_endian, Fault::BigEndian);
        let flags = self.geometry.features;
        ensure!(flags == 0, Fault::Features { flags });
        Ok(())
    }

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
        let fields = &self.fields;
        let Attributes { mode, uid, gid, accessed, modified } = *attributes;
        let most = fields.gid.largest();
        ensure!(gid.is_none_or(|gid| u64::from(gid) <= most), Fault::LargeGroup { most });

        self.update(inode, |record| {
            let kind = fields.mode.get(record) & !PERMISSIONS;
            let changes = [
                mode.map(|mode| (fields.mode, kind | u64::from(mode))),
                uid.map(|uid| (fields.uid, uid.into())),
                gid.map(|gid| (fields.gid, gid.into())),
                fields.atime.zip(accessed.map(stored_time)),
                modified.map(|time| (fields.mtime, stored_time(time))),
            ];
            for (field, value) in changes.into_iter().flatten() {
                field.set(record, value);
            }
        })
    }

    fn allocate_inode(&self, group: Option<u32>) -> Result<InodeNo> {
        only_group_zero(self, group)?;
        self.ialloc()
    }

    fn allocate_block(&self, group: Option<u32>) -> Result<BlockNo> {
        only_group_zero(self, group)?;
        Ok(self.allocate(1)?.ok_or_else(disk_full)?.start)
    }

    fn claim_inode(&self, inode: InodeNo) -> Result<()> {
        let bit = self.inode_bit(inode)?;
        self.inode_map.mark(&self.volume, bit..bit + 1, true)
    }

    fn claim_block(&self, block: BlockNo) -> Result<()> {
        self.zone_map.mark(&self.volume, self.bits_of(block.into())?, true)
    }

    fn free_inode(&self, inode: InodeNo) -> Result<()> {
        self.ifree(inode)
    }

    fn free_block(&self, block: BlockNo) -> Result<()> {
        self.free(block.into())
    }
}
