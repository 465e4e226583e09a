//! A file: finding its inode, reading its fields, and changing its contents.
//!
//! ```text
//! zone[0..7] ─▶ data
//! zone[7]    ─▶ zone numbers ─▶ data
//! zone[8]    ─▶ zone numbers ─▶ zone numbers ─▶ data
//! zone[9]    ─▶ one level more, from version 2
//! ```
//! An indirect zone uses only its first block. `common/blockmap` walks and grows the tree.

use super::Minix;
use super::faults::Fault;
use super::layout::*;
use crate::base::clock::Time;
use crate::base::record::Field;
use crate::base::{DeviceNumber, InodeNo, Notes, Result, Role};
use crate::fs::common::blockmap::{BlockMap, Coding, PointerTree};
use crate::fs::common::inode_table::InodeTable;
use crate::fs::{FileType, Inode, InodePlace, Inspect};

/// The nearest time that 32 unsigned bits can hold.
pub fn stored_time(time: Time) -> u64 {
    time.seconds.clamp(0, u32::MAX.into()).unsigned_abs()
}

impl Minix {
    pub(super) fn place_of(&self, number: InodeNo, notes: &mut Notes) -> Result<InodePlace> {
        let table = InodeTable {
            start: self.geometry.inode_table().start,
            inode_size: self.geometry.dialect.inode_size(),
            per_block: self.geometry.inodes_per_block(),
            has_zero: false,
            last: self.geometry.inodes,
        };
        table.place(number, notes)
    }

    pub(super) fn read_inode(&self, number: InodeNo) -> Result<Inode> {
        let place = self.place_of(number, &mut Notes::silent())?;
        let block = self.volume.block(place.block, Role::InodeTable(Some(number)))?;
        Ok(self.decode_inode(number, &block[place.range()]))
    }

    pub(super) fn decode_inode(&self, number: InodeNo, record: &[u8]) -> Inode {
        let fields = &self.fields;
        let mode = fields.mode.get(record);
        let links = fields.links.get_u32(record);
        let kind = FileType::of_mode(fields.mode.get_u32(record));
        let time = |field: Field| Time::from_seconds(field.get_u32(record).into());

        // A device keeps its two numbers in the first zone slot, a byte each.
        let slot = fields.zone.at(0).get_u32(record);
        let device = DeviceNumber { major: slot >> 8 & 0xff, minor: slot & 0xff };

        Inode {
            in_use: mode != 0 && links != 0,
            capacity: self.geometry.capacity(),
            mode: Some((mode & PERMISSIONS) as u16),
            links: Some(links),
            uid: Some(fields.uid.get_u32(record)),
            gid: Some(fields.gid.get_u32(record)),
            accessed: fields.atime.map(time),
            modified: Some(time(fields.mtime)),
            changed: fields.ctime.map(time),
            device: matches!(kind, FileType::Char | FileType::Block).then_some(device),
            ..Inode::new(number, kind, fields.size.get(record), record)
        }
    }

    /// The time, as an inode holds it.
    pub(super) fn now(&self) -> u64 {
        stored_time(self.volume.environment().clock.now())
    }

    /// Changes an inode's record, and notes when, if the version has room for that.
    pub(super) fn update(&self, number: InodeNo, edit: impl Fn(&mut [u8])) -> Result<()> {
        self.write_inode(number, &mut |record| {
            edit(record);
            if let Some(ctime) = self.fields.ctime {
                ctime.set(record, self.now());
            }
        })
    }

    /// A file's block map, as its inode has it.
    pub(super) fn tree(&self, file: &Inode) -> PointerTree<'_> {
        let (shape, data) = (self.geometry.dialect.shape(), self.geometry.data_blocks());
        let tree = PointerTree::new(&self.volume, shape, file, data);
        PointerTree { coding: Coding::Zones(self.geometry.shift), ..tree }
            .with_roots(self.fields.zone, &file.raw)
    }

    /// Writes into a file, and returns how many bytes fitted on the disk.
    pub(super) fn write_file(&self, number: InodeNo, offset: u64, bytes: &[u8]) -> Result<usize> {
        let file = self.read_inode(number)?;
        let mut tree = self.tree(&file);
        let written = tree.write(file.size, offset, bytes, self)?;

        let end = if written == 0 { 0 } else { offset + written as u64 };
        ensure!(end <= LARGEST_FILE, Fault::LargeFile);
        self.store(&tree, file.size.max(end))?;
        Ok(written)
    }

    pub(super) fn resize_file(&self, number: InodeNo, size: u64) -> Result<()> {
        let file = self.read_inode(number)?;
        let mut tree = self.tree(&file);
        tree.resize(file.size, size, self)?;
        self.store(&tree, size)
    }

    /// Writes a changed map, and the file's new size, back to its inode.
    pub(super) fn store_roots(&self, tree: &PointerTree) -> Result<()> {
        self.write_inode(tree.owner, &mut |record| tree.store_roots(self.fields.zone, record))
    }

    fn store(&self, tree: &PointerTree, size: u64) -> Result<()> {
        self.store_roots(tree)?;
        self.update(tree.owner, |record| {
            self.fields.size.set(record, size);
            self.fields.mtime.set(record, self.now());
        })
    }
}
