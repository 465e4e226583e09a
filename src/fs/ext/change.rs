//! Changing ext2. The rules for link counts are in `fs/unix.rs`.

use super::allocate::FileAllocator;
use super::features::{Features, HAS_JOURNAL, LARGE_FILE, NEEDS_RECOVERY};
use super::geometry::{OLD_FIRST_INODE, OLD_INODE_SIZE};
use super::inode::{self, Mapping};
use super::{Ext, directory, superblock};
use crate::base::clock::Time;
use crate::base::{BlockNo, InodeNo, Result};
use crate::fs::blockmap::Tree;
use crate::fs::unix::{self, Unix};
use crate::fs::{Attributes, Change, FileType, Inode, Inspect, Name, NewNode, Read, disk_full};

/// Room for the nanosecond and creation times.
pub const EXTRA_INODE_BYTES: u64 = 32;

fn apply(attributes: &Attributes, record: &mut [u8], now: Time) {
    if let Some(mode) = attributes.mode {
        inode::MODE.set(record, inode::MODE.get(record) & !0o7777 | u64::from(mode));
    }
    for (id, low, high) in [
        (attributes.uid, inode::UID, inode::UID_HIGH),
        (attributes.gid, inode::GID, inode::GID_HIGH),
    ] {
        if let Some(id) = id {
            low.set(record, id.into());
            high.set(record, u64::from(id) >> 16);
        }
    }
    for (time, stamp) in [
        (attributes.accessed, inode::ACCESSED),
        (attributes.modified, inode::MODIFIED),
        (Some(now), inode::CHANGED),
    ] {
        time.into_iter().for_each(|time| stamp.set(record, time));
    }
}

impl Ext {
    /// A file whose blocks our writer knows how to change.
    fn changeable_file(&self, number: InodeNo) -> Result<Inode> {
        let file = self.inode(number)?;
        ensure!(!file.reserved, Invalid, "inode {number} belongs to the file system itself");
        let plain = !inode::has_flag(&file, inode::EXTENTS | inode::INLINE | inode::ENCRYPTED);
        ensure!(
            plain,
            Corrupt,
            "inode {number} has ext4 flags, in a file system without ext4 features"
        );
        Ok(file)
    }

    /// Writes a changed tree back to its inode.
    pub(super) fn store(&self, tree: &Tree, allocator: &FileAllocator, size: u64) -> Result<()> {
        if size >= 1 << 31 {
            self.allow_large_files()?;
        }
        let now = crate::base::interrupt::global().clock.now();
        self.edit_record(tree.owner, &mut |record| {
            inode::SIZE.set(record, size);
            inode::SIZE_HIGH.set(record, size >> 32);
            inode::SECTORS
                .add(record, allocator.gained.get() * (self.geometry.block_size / 512) as i64);
            tree.roots
                .iter()
                .enumerate()
                .for_each(|(slot, root)| inode::BLOCK.at(slot).set(record, *root));
            inode::MODIFIED.set(record, now);
            inode::CHANGED.set(record, now);
        })
    }

    /// Revision 0 has no feature flags, so it becomes revision 1 first.
    fn allow_large_files(&self) -> Result<()> {
        if Features::of(&self.read_superblock(0)?).has(LARGE_FILE) {
            return Ok(());
        }
        self.edit_superblock(|record| {
            if superblock::REVISION.get(record) == 0 {
                superblock::REVISION.set(record, 1);
                superblock::FIRST_INODE.set(record, OLD_FIRST_INODE);
                superblock::INODE_SIZE.set(record, OLD_INODE_SIZE);
            }
            Features::of(record).with(&[LARGE_FILE]).store(record);
        })
    }

    /// Fills in an inode that has just been allocated.
    pub(super) fn initialise_inode(
        &self,
        number: InodeNo,
        parent: InodeNo,
        node: &NewNode,
        links: u32,
    ) -> Result<()> {
        let (now, fits) = (
            crate::base::interrupt::global().clock.now(),
            node.target.len() < inode::BLOCK.width(),
        );
        let code =
            inode::TYPES.iter().find(|(kind, ..)| *kind == node.kind).map_or(0, |found| found.1);
        self.edit_record(number, &mut |record| {
            record.fill(0);
            inode::EXTRA_SIZE.set(record, EXTRA_INODE_BYTES);
            inode::MODE.set(record, code << 12);
            inode::LINKS.set(record, links.into());
            [inode::ACCESSED, inode::MODIFIED, inode::BORN]
                .iter()
                .for_each(|stamp| stamp.set(record, now));
            apply(&node.attributes, record, now);
            inode::set_device(record, node.device);
            if node.kind == FileType::Symlink && fits {
                inode::BLOCK.set_bytes(record, node.target);
                inode::SIZE.set(record, node.target.len() as u64);
            }
        })?;
        if node.kind == FileType::Directory {
            self.grow_directory(&self.inode(number)?, |block| {
                let (dot, rest) = block.split_at_mut(directory::size_for(1));
                self.encode_entry(dot, b".", number, node.kind);
                self.encode_entry(rest, b"..", parent, node.kind);
            })?;
        } else if !fits && self.write(number, 0, node.target)? < node.target.len() {
            return Err(disk_full());
        }
        Ok(())
    }

    fn refusal(&self) -> Result<Option<String>> {
        let (geometry, bytes) = (&self.geometry, self.read_superblock(0)?);
        let (state, unwritable) =
            (superblock::STATE.get(&bytes), geometry.features.unwritable().names());
        let needs_recovery = geometry.features.has(NEEDS_RECOVERY)
            || geometry.features.has(HAS_JOURNAL) && self.journal_has_work()?;
        Ok(Some(if needs_recovery {
            "its journal needs recovery; run e2fsck on it first".into()
        } else if !unwritable.is_empty() {
            format!(
                "ext4 is read-only for now; fsdive does not write the features {}",
                unwritable.join(", ")
            )
        } else if superblock::CREATOR.get(&bytes) == superblock::HURD {
            "it was made for the Hurd, whose inodes have other fields".into()
        } else if geometry.source_group != 0 {
            "it was opened from a backup superblock, whose counts are stale".into()
        } else if self.volume.blocks_present() < geometry.blocks {
            "the image is truncated".into()
        } else if state & superblock::HAS_ERRORS != 0 {
            "it is marked as having errors; run e2fsck on it first".into()
        } else if state & superblock::CLEAN == 0 || superblock::LAST_ORPHAN.get(&bytes) != 0 {
            "it is mounted, or was not cleanly unmounted; run e2fsck on it first".into()
        } else {
            (0..geometry.groups).try_for_each(|number| self.check_apart(&self.group(number)?))?;
            return Ok(None);
        }))
    }
}

impl Unix for Ext {
    fn new_inode(&self, parent: InodeNo, node: &NewNode, links: u32) -> Result<InodeNo> {
        let fits = node.device.major < 1 << 12 && node.device.minor < 1 << 20;
        ensure!(fits, Limit, "ext2 device numbers are at most 4095 and 1048575");
        let (group, _) = self.geometry.group_of_inode(parent)?;
        let number = self.allocate_inode(group, node.kind == FileType::Directory)?;
        let unused = self.with_record(number, |record, _| Ok(inode::LINKS.get(record) == 0))?;
        ensure!(unused, Corrupt, "inode {number} is in use but marked free; `check` says more");
        self.initialise_inode(number, parent, node, links).map(|()| number)
    }

    fn destroy_inode(&self, number: InodeNo) -> Result<()> {
        let file = self.changeable_file(number)?;
        if inode::mapping(&file) == Mapping::Indirect {
            self.truncate(number, 0)?;
        }
        self.release_attributes(&file)?;
        self.drop_index(number);
        // A deletion time below the inode count would be read as a link in the orphan list.
        let deleted = crate::base::interrupt::global()
            .clock
            .now()
            .seconds
            .clamp(i64::from(self.geometry.inodes), u32::MAX.into());
        self.edit_record(number, &mut |record| {
            [inode::LINKS, inode::SECTORS, inode::ATTRIBUTES]
                .iter()
                .for_each(|field| field.set(record, 0));
            inode::DTIME.set(record, deleted as u64);
        })?;
        self.mark_inode(number, false, file.is_directory())
    }

    fn set_links(&self, number: InodeNo, links: u32) -> Result<()> {
        self.edit_record(number, &mut |record| {
            inode::LINKS.set(record, links.into());
            inode::CHANGED.set(record, crate::base::interrupt::global().clock.now());
        })
    }

    fn add_entry(&self, at: Name, inode: InodeNo, kind: FileType) -> Result<()> {
        self.changeable_file(at.directory)?;
        self.enter(at, inode, kind)
    }

    fn remove_entry(&self, at: Name) -> Result<()> {
        self.erase(at)
    }

    fn set_parent(&self, directory: InodeNo, parent: InodeNo) -> Result<()> {
        self.repoint(Name { directory, name: b".." }, parent)
    }
}

impl Change for Ext {
    fn check_changeable(&self) -> Result<()> {
        if !self.known_changeable.get() {
            if let Some(reason) = self.refusal()? {
                bail!(ReadOnly, "cannot write: {reason}");
            }
            self.known_changeable.set(true);
        }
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
        self.set_attributes(inode, &Attributes::default())?;
        unix::rename(self, from, to, inode)
    }

    fn write(&self, number: InodeNo, offset: u64, bytes: &[u8]) -> Result<usize> {
        let file = self.changeable_file(number)?;
        let (mut tree, allocator) = (self.tree(&file), self.allocator(&file));
        allocator.follow(&tree, offset / self.geometry.block_size)?;
        let written = tree.write(file.size, offset, bytes, &allocator)?;
        let end = if written > 0 { offset + written as u64 } else { 0 };
        self.store(&tree, &allocator, file.size.max(end)).map(|()| written)
    }

    fn truncate(&self, number: InodeNo, size: u64) -> Result<()> {
        let file = self.changeable_file(number)?;
        let (mut tree, allocator) = (self.tree(&file), self.allocator(&file));
        tree.resize(file.size, size, &allocator)?;
        self.store(&tree, &allocator, size)
    }

    fn set_attributes(&self, number: InodeNo, attributes: &Attributes) -> Result<()> {
        ensure!(
            !self.is_reserved(number),
            Invalid,
            "inode {number} belongs to the file system itself"
        );
        self.edit_record(number, &mut |record| {
            apply(attributes, record, crate::base::interrupt::global().clock.now())
        })
    }

    fn take_inode(&self, group: Option<u32>) -> Result<InodeNo> {
        let Some(group) = group else { return self.allocate_inode(0, false) };
        self.geometry.check_group(group)?;
        self.allocate_inode_in(group, false)?
            .ok_or_else(|| error!(Full, "group {group} has no free inode"))
    }

    fn take_block(&self, group: Option<u32>) -> Result<BlockNo> {
        let Some(group) = group else {
            return Ok(self.allocate_blocks(BlockNo(0), 1)?.ok_or_else(disk_full)?.start);
        };
        self.geometry.check_group(group)?;
        let run = self.allocate_blocks_in(group, BlockNo(0), 1)?;
        Ok(run.ok_or_else(|| error!(Full, "group {group} has no free block"))?.start)
    }

    fn release_inode(&self, inode: InodeNo) -> Result<()> {
        self.mark_inode(inode, false, false)
    }

    fn release_block(&self, block: BlockNo) -> Result<()> {
        ensure!(block.0 >= self.geometry.first_data_block, Invalid, "block {block} is in no group");
        self.free_blocks(block.into())
    }
}
