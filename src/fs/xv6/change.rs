//! Changing an xv6 file system. The rules for link counts are in `common/unix.rs`.

use super::Xv6;
use super::directory::SLOT;
use super::faults::Fault;
use super::layout::*;
use crate::base::{BlockNo, DeviceNumber, InodeNo, Message, Result};
use crate::fs::common::blockmap::Allocator;
use crate::fs::common::only_group_zero;
use crate::fs::common::unix::{self, Unix};
use crate::fs::{Attributes, Change, FileType, Inode, Inspect, Name, NewNode, disk_full};

impl Unix for Xv6 {
    fn new_inode(&self, parent: InodeNo, node: &NewNode, links: u32) -> Result<InodeNo> {
        let stored_type = match node.kind {
            FileType::Directory => DIRECTORY,
            FileType::Symlink => SYMLINK,
            FileType::Char => DEVICE,
            FileType::Block => bail!(Fault::BlockDevice),
            _ => FILE,
        };
        let inode = self.ialloc(stored_type)?;
        self.set_links(inode, links)?;

        if node.kind == FileType::Directory {
            let dots = [SLOT.encode(inode, b"."), SLOT.encode(parent, b"..")];
            self.write_all(inode, 0, &dots.concat())?;
        } else if node.kind == FileType::Symlink {
            self.write_all(inode, 0, node.target)?;
        } else if node.kind == FileType::Char {
            let DeviceNumber { major, minor } = node.device;
            ensure!(major.max(minor) <= LARGEST_SHORT, Fault::DeviceNumber);
            self.write_inode(inode, &mut |record| {
                dinode::MAJOR.set(record, major.into());
                dinode::MINOR.set(record, minor.into());
            })?;
        }
        Ok(inode)
    }

    fn destroy_inode(&self, number: InodeNo) -> Result<()> {
        self.resize_file(number, 0)?;
        self.set_links(number, 0)?;
        self.ifree(number)
    }

    fn set_links(&self, number: InodeNo, links: u32) -> Result<()> {
        self.write_inode(number, &mut |record| dinode::NLINK.set(record, links.into()))
    }

    fn add_entry(&self, at: Name, inode: InodeNo, _: FileType) -> Result<()> {
        self.add_name(at, inode)
    }

    /// The kernel clears the name too, and not only the number.
    fn remove_entry(&self, at: Name) -> Result<()> {
        self.replace_entry(at, &[0; ENTRY_SIZE])
    }

    fn set_parent(&self, directory: InodeNo, parent: InodeNo) -> Result<()> {
        self.replace_entry(Name { directory, name: b".." }, &SLOT.encode(parent, b".."))
    }

    /// Some tools leave every directory at one link. Such a one shows when it gains a subdirectory
    /// that is not its first, and it stays at 1, since 2 would be neither that nor right.
    fn may_stop_counting(&self, directory: &Inode) -> bool {
        directory.links == Some(1) && self.has_several_subdirectories(directory)
    }
}

impl Change for Xv6 {
    fn recover(&self, notices: &mut Vec<Message>) -> Result<bool> {
        self.finish_replay(notices)
    }

    fn end_command(&self) -> Result<Option<Message>> {
        self.commit()
    }

    /// It has been through the log already.
    fn commit_to_journal(&self) -> Result<()> {
        ensure!(self.geometry.log.count > 0, Fault::NoLog);
        Ok(())
    }

    fn reboot(&self) -> Result<Option<Message>> {
        self.recover_after_cut()
    }

    fn check_safe_to_change(&self) -> Result<()> {
        self.obstacle.clone().map_or(Ok(()), Err)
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

    /// An xv6 inode has none of them.
    fn set_attributes(&self, _: InodeNo, _: &Attributes) -> Result<()> {
        Ok(())
    }

    /// Only a type marks an inode as used, so it becomes an empty file with no links.
    fn allocate_inode(&self, group: Option<u32>) -> Result<InodeNo> {
        only_group_zero(self, group)?;
        self.ialloc(FILE)
    }

    fn allocate_block(&self, group: Option<u32>) -> Result<BlockNo> {
        only_group_zero(self, group)?;
        Ok(self.allocate(1)?.ok_or_else(disk_full)?.start)
    }

    fn claim_inode(&self, inode: InodeNo) -> Result<()> {
        self.allocate_inode_at(inode, FILE)
    }

    fn claim_block(&self, block: BlockNo) -> Result<()> {
        ensure!(self.geometry.data.contains(block), Fault::NotData { block });
        self.bitmap.mark(&self.volume, block.0..block.0 + 1, true)
    }

    fn free_inode(&self, inode: InodeNo) -> Result<()> {
        self.ifree(inode)
    }

    fn free_block(&self, block: BlockNo) -> Result<()> {
        self.free(block.into())
    }
}
