//! Changing ext: which disks may be changed, and what each change comes down to. The rules for
//! link counts are in `fs/common/unix.rs`, and those for flags and inheritance in `policy`.

use super::policy::Effect;
use super::records::features::{
    BIGALLOC, DIR_NLINK, FLEX_BG, Features, HAS_JOURNAL, MMP, NO_WRITING,
};
use super::records::{inode, mmp, superblock};
use super::{Ext, calls};
use crate::base::clock::Time;
use crate::base::{BlockNo, InodeNo, Message, Result, Role};
use crate::fs::common::unix::{self, Unix};
use crate::fs::{Attributes, Change, FileType, Inode, Name, NewNode, NewUuid, disk_full};
use crate::volume::Mode;

errors! {
    enum Fault {
        ReadOnly Features { features: Features }
            => "cannot write: fsdive does not write ext4 with {}", features.names().join(", ");
        ReadOnly InUse
            => "cannot write: its multiple-mount protection (mmp) says that it is in use";
        ReadOnly Hurd => "cannot write: it was made for the Hurd, whose inodes have other fields";
        ReadOnly Backup
            => "cannot write: it was opened from a backup superblock, whose counts are stale";
        ReadOnly Truncated => "cannot write: the image is truncated";
        ReadOnly HasErrors => "cannot write: it is marked as having errors; run `check --repair` first";
        ReadOnly NotClean
            => "cannot write: it is mounted, or was not cleanly unmounted; run `check --repair` first";
        Full NoBlockInGroup { group: u32 } => "group {group} has no free block";
        Invalid NoGroup { block: BlockNo } => "block {block} is in no group";
    }
}

impl Ext {
    /// The disk's features that fsdive cannot write. The `read-only` feature does not count in
    /// scratch mode, which leaves the image alone.
    pub(super) fn unwritable_features(&self) -> Features {
        let features = self.geometry.features.unwritable();
        if self.volume.mode() == Mode::Scratch { features.without(&[NO_WRITING]) } else { features }
    }

    /// Fails unless we understand all that a writer must, and the disk is whole and at rest.
    fn check_fit_to_write(&self) -> Result<()> {
        self.check_fit_once_recovered()?;
        self.journaling().check_recovered()
    }

    /// Fails on problems that repair cannot fix.
    pub(super) fn check_fit_once_repaired(&self) -> Result<()> {
        let geometry = &self.geometry;
        // A repair knows about clusters, though other changes do not.
        let features = self.unwritable_features().without(&[BIGALLOC]);
        ensure!(features == Features::default(), Fault::Features { features });
        ensure!(!geometry.is_hurd(), Fault::Hurd);
        ensure!(self.volume.blocks_present() >= geometry.blocks, Fault::Truncated);

        // A damaged MMP block cannot show that another machine has the disk, so it is ignored.
        let is_claimed = self.sound_mmp_block().is_some() && self.is_claimed_by_mmp()?;
        ensure!(!is_claimed, Fault::InUse);
        Ok(())
    }

    /// Fails on problems that recovery cannot fix, or that would make recovery unsafe.
    pub(super) fn check_fit_once_recovered(&self) -> Result<()> {
        let features = self.unwritable_features();
        ensure!(features == Features::default(), Fault::Features { features });
        self.check_fit_once_repaired()?;
        ensure!(self.geometry.source_group == 0, Fault::Backup);

        let bytes = self.read_superblock(0)?;
        let state = superblock::STATE.get(&bytes);
        ensure!(state & superblock::HAS_ERRORS == 0, Fault::HasErrors);
        ensure!(state & superblock::CLEAN != 0, Fault::NotClean);

        self.check_layout()?;
        self.journaling().check_journal_sound()?;
        ensure!(!self.is_claimed_by_mmp()?, Fault::InUse);
        Ok(())
    }

    /// Fails unless the allocators can trust every descriptor.
    pub(super) fn check_layout(&self) -> Result<()> {
        for group in 0..self.geometry.groups {
            self.check_group_layout(group)?;
        }
        if self.geometry.has(FLEX_BG) {
            self.check_structures_apart()?;
        }
        Ok(())
    }

    /// Does what Linux does before it writes to a file.
    fn prepare_to_write(&self, number: InodeNo, offset: u64) -> Result<()> {
        self.policy().check_flags_allow_write(number, offset)?;
        self.widen_inode(number)?;
        self.xattrs().drop_capabilities(number)
    }

    fn sound_mmp_block(&self) -> Option<BlockNo> {
        let geometry = &self.geometry;
        let block = BlockNo(superblock::MMP_BLOCK.get(&geometry.superblock));
        if !geometry.has(MMP) || !geometry.valid_blocks().contains(block) {
            return None;
        }
        let bytes = self.volume.block(block, Role::Reserved).ok()?;
        let has_magic = mmp::SIGNATURE.get(&bytes) == mmp::MAGIC;
        (has_magic && mmp::is_intact(geometry.checksums, &bytes)).then_some(block)
    }

    /// Whether multiple-mount protection (MMP) says that a machine has the disk mounted.
    fn is_claimed_by_mmp(&self) -> Result<bool> {
        if !self.geometry.has(MMP) {
            return Ok(false);
        }
        let block = BlockNo(superblock::MMP_BLOCK.get(&self.geometry.superblock));
        let bytes = self.volume.block(block, Role::Reserved)?;
        Ok(mmp::SEQUENCE.get(&bytes) != mmp::UNMOUNTED)
    }
}

impl Unix for Ext {
    fn new_inode(&self, parent: InodeNo, node: &NewNode, links: u32) -> Result<InodeNo> {
        let inheritance = self.policy().inheritance(parent, node.kind)?;
        let number = self.make_inode(parent, &inheritance.applied_to(node), links)?;
        self.policy().pass_on(&inheritance, number)?;
        Ok(number)
    }

    fn destroy_inode(&self, number: InodeNo) -> Result<()> {
        self.free_file(number)
    }

    fn set_links(&self, number: InodeNo, links: u32) -> Result<()> {
        self.edit_inode(number, |record| {
            inode::LINKS.set(record, links.into());
            inode::CHANGED.set(record, self.now());
        })
    }

    fn add_entry(&self, at: Name, inode: InodeNo, kind: FileType) -> Result<()> {
        self.directories().add_name(at, inode, kind)
    }

    fn remove_entry(&self, at: Name) -> Result<()> {
        self.directories().remove_name(at)
    }

    fn set_parent(&self, directory: InodeNo, parent: InodeNo) -> Result<()> {
        self.directories().change_parent(directory, parent)
    }

    fn may_stop_counting(&self, directory: &Inode) -> bool {
        self.geometry.has(DIR_NLINK) && inode::has_flag(directory, inode::INDEXED)
    }
}

impl Change for Ext {
    fn recover(&self, notices: &mut Vec<Message>) -> Result<bool> {
        self.journaling().recover_disk(notices)
    }

    fn has_idle_journal(&self) -> bool {
        self.geometry.has(HAS_JOURNAL)
    }

    fn commit_to_journal(&self) -> Result<()> {
        self.journaling().commit()
    }

    fn reboot(&self) -> Result<Option<Message>> {
        self.journaling().recover_after_cut()
    }

    fn check_safe_to_change(&self) -> Result<()> {
        if !self.is_known_changeable.get() {
            self.check_fit_to_write()?;
            self.is_known_changeable.set(true);
        }
        Ok(())
    }

    fn create(&self, at: Name, node: &NewNode) -> Result<InodeNo> {
        self.policy().check_flags_allow(at.directory, Effect::Adds)?;
        let number = unix::create(self, at, node)?;
        self.xattrs().inherit_acl(at.directory, number, node)?;
        Ok(number)
    }

    fn link(&self, at: Name, inode: InodeNo) -> Result<()> {
        self.policy().check_may_enter(at.directory, inode)?;
        unix::link(self, at, inode)
    }

    fn unlink(&self, at: Name, inode: InodeNo) -> Result<()> {
        self.policy().check_flags_allow(at.directory, Effect::Alters)?;
        self.policy().check_flags_allow(inode, Effect::Alters)?;
        unix::unlink(self, at, inode)
    }

    /// As under Linux, a file that is renamed gets a new `ctime`.
    fn rename(&self, from: Name, to: Name, inode: InodeNo) -> Result<InodeNo> {
        self.policy().check_flags_allow(from.directory, Effect::Alters)?;
        self.policy().check_may_enter(to.directory, inode)?;
        self.change_attributes(inode, &Attributes::default())?;
        unix::rename(self, from, to, inode)
    }

    fn check_may_write(&self, number: InodeNo, appends: bool) -> Result<()> {
        self.policy().check_flags_allow(number, if appends { Effect::Adds } else { Effect::Alters })
    }

    fn touch(&self, number: InodeNo, now: Time) -> Result<()> {
        self.policy().check_flags_allow(number, Effect::Adds)?;
        self.change_attributes(number, &Attributes::times(now))
    }

    fn write(&self, number: InodeNo, offset: u64, bytes: &[u8]) -> Result<usize> {
        self.prepare_to_write(number, offset)?;
        self.write_file(number, offset, bytes)
    }

    fn write_by_block(&self, number: InodeNo, offset: u64, bytes: &[u8]) -> Result<usize> {
        self.prepare_to_write(number, offset)?;
        self.write_file_by_block(number, offset, bytes)
    }

    fn truncate(&self, number: InodeNo, size: u64) -> Result<()> {
        self.policy().check_flags_allow(number, Effect::Alters)?;
        self.widen_inode(number)?;
        self.xattrs().drop_capabilities(number)?;
        self.resize_file(number, size)
    }

    fn set_attributes(&self, number: InodeNo, attributes: &Attributes) -> Result<()> {
        self.policy().check_flags_allow(number, Effect::Alters)?;
        self.policy().drop_set_id(number, attributes)?;
        self.change_attributes(number, attributes)?;
        self.xattrs().follow_change(number, attributes)
    }

    fn set_extended_attribute(&self, number: InodeNo, name: &[u8], value: &[u8]) -> Result<()> {
        self.policy().check_flags_allow(number, Effect::Alters)?;
        self.xattrs().set_attribute(number, name, value)
    }

    fn remove_extended_attribute(&self, number: InodeNo, name: &[u8]) -> Result<bool> {
        self.policy().check_flags_allow(number, Effect::Alters)?;
        self.xattrs().remove_attribute(number, name)
    }

    fn set_label(&self, label: &[u8]) -> Result<()> {
        self.change_label(label)
    }

    fn set_uuid(&self, uuid: &NewUuid) -> Result<()> {
        self.change_uuid(uuid)
    }

    fn allocate_inode(&self, group: Option<u32>) -> Result<InodeNo> {
        calls::allocate_inode(self, group)
    }

    fn allocate_block(&self, group: Option<u32>) -> Result<BlockNo> {
        let Some(group) = group else {
            return Ok(self.allocate_blocks(BlockNo(0), 1)?.ok_or_else(disk_full)?.start);
        };
        self.geometry.check_group(group)?;
        let run = self.allocate_blocks_in(group, BlockNo(0), 1)?;
        Ok(run.ok_or(Fault::NoBlockInGroup { group })?.start)
    }

    fn claim_inode(&self, inode: InodeNo) -> Result<()> {
        self.mark_inode(inode, true, false)
    }

    fn claim_block(&self, block: BlockNo) -> Result<()> {
        ensure!(block.0 >= self.geometry.first_data_block, Fault::NoGroup { block });
        self.claim_blocks(block.into())
    }

    fn free_inode(&self, inode: InodeNo) -> Result<()> {
        calls::free_inode(self, inode)
    }

    fn free_block(&self, block: BlockNo) -> Result<()> {
        ensure!(block.0 >= self.geometry.first_data_block, Fault::NoGroup { block });
        self.free_blocks(block.into())
    }
}
