//! Finding a file's record, and reading it. The record is an inode, or else a directory entry.
//!
//! An entry has no number of its own, so it is numbered by its place: its block, times the slots in
//! a block, plus its slot.

use std::borrow::Cow;

use super::Declared;
use super::faults::{Fault, Notice};
use super::geometry::RootAt;
use super::language::{Home, MapKind, Member, Scope, Stamp, Variable};
use super::record::{apply_all, store};
use super::spot::Spot;
use crate::base::clock::Time;
use crate::base::{BlockNo, InodeNo, Result, Role, is_zero};
use crate::fs::common::blockmap::HOLE;
use crate::fs::{FileSystem, FileType, Inode, NewNode};

impl Declared {
    /// Whether this is the root, and that has no record on the disk.
    pub(super) fn lacks_record(&self, number: InodeNo) -> bool {
        number == self.geometry.root
            && !matches!(self.geometry.root_at, RootAt::Inode | RootAt::Entry(_))
    }

    /// Where a file's record is.
    pub(super) fn spot_of(&self, number: InodeNo) -> Result<Spot> {
        Ok(self.locate(number)?.0)
    }

    /// The role of the block that has a file's record.
    pub(super) fn role_of_record(&self, number: InodeNo) -> Role {
        match self.locate(number) {
            Ok((_, role)) => role,
            Err(_) if !self.has_no_inodes() => Role::InodeTable(Some(number)),
            Err(_) if number == self.geometry.root => Role::Superblock,
            Err(_) => Role::Directory(self.geometry.root),
        }
    }

    /// Where a file's record is, and the role of that block.
    #[inline]
    fn locate(&self, number: InodeNo) -> Result<(Spot, Role)> {
        let (geometry, length) = (&self.geometry, self.layout.file.row.bytes);
        ensure!(!self.lacks_record(number), Fault::RootHasNoRecord { layout: self.layout.name });
        if let RootAt::Entry(byte) = geometry.root_at
            && number == geometry.root
        {
            return Ok((Spot::at(byte, length, geometry.block_size), Role::Superblock));
        }
        if self.has_no_inodes() {
            return self.locate_entry(number);
        }

        let (numbers, noun) = (&geometry.inodes.numbers, self.layout.words.inode);
        let (first, last) = (numbers.start, numbers.end - 1);
        ensure!(
            numbers.contains(&number.0),
            Fault::NoSuchInode { noun, inode: number, first, last }
        );
        let spot = Spot::at(geometry.inode_at(number), length, geometry.block_size);
        Ok((spot, Role::InodeTable(Some(number))))
    }

    /// An entry's number is believed only if some directory has that block.
    #[inline]
    fn locate_entry(&self, number: InodeNo) -> Result<(Spot, Role)> {
        let (each, size) = (self.geometry.slots.most_in_block(), self.geometry.block_size);
        let (block, slot) = (BlockNo(number.0 / each), number.0 % each);
        let missing = Fault::NoSuchEntry { inode: number };
        let Some(holder) = self.directory_block(block)? else { bail!(missing) };

        // Slots that straddle blocks are at other bytes in each block.
        let (spacing, start) = (self.spacing_of(holder.directory), holder.index.start(size));
        let mut offset = slot * spacing.stride;
        if !spacing.is_regular() {
            offset = spacing.position(spacing.first_from(start + offset)) - start;
        }
        ensure!(offset < size && offset < (slot + 1) * spacing.stride, missing);
        let next =
            if offset + spacing.size <= size { Some(block) } else { self.block_after(block)? };
        let Some(next) = next else { bail!(missing) };

        let spot = Spot { block, offset: offset as usize, length: spacing.size as usize, next };
        Ok((spot, Role::Directory(holder.directory)))
    }

    #[inline]
    pub(super) fn with_record<T>(
        &self,
        number: InodeNo,
        work: impl FnOnce(&[u8]) -> Result<T>,
    ) -> Result<T> {
        let (spot, role) = self.locate(number)?;
        spot.read(&self.volume, role, work)
    }

    /// Changes a file's record, if it has one. The textbook calls this `iupdate`.
    pub(super) fn update(
        &self,
        number: InodeNo,
        edit: impl FnOnce(&mut [u8]) -> Result<()>,
    ) -> Result<()> {
        if self.lacks_record(number) {
            return Ok(());
        }
        let (spot, role) = self.locate(number)?;
        spot.edit(&self.volume, role, edit)
    }

    /// All of a file's record. A root without one gets zeros.
    pub(super) fn whole_record(&self, number: InodeNo) -> Result<Vec<u8>> {
        if self.lacks_record(number) {
            return Ok(vec![0; self.layout.file.row.bytes]);
        }
        self.volume.untraced(|| self.with_record(number, |record| Ok(record.to_vec())))
    }

    /// As much of a file's record as its map needs.
    #[inline]
    pub(super) fn record_for_map<'a>(&self, file: &'a Inode) -> Result<Cow<'a, [u8]>> {
        if self.map_is_in_raw {
            Ok(Cow::Borrowed(&file.raw))
        } else {
            self.whole_record(file.number).map(Cow::Owned)
        }
    }

    /// Does `work` with the scope of one file's tests.
    #[inline]
    pub(super) fn in_scope_of<T>(&self, number: InodeNo, work: impl FnOnce(Scope) -> T) -> T {
        work(self.geometry.scope().with(&[(Variable::InodeNumber, number.0)]))
    }

    pub(super) fn now(&self) -> Time {
        self.volume.environment().clock.now()
    }

    pub(super) fn read_inode(&self, number: InodeNo) -> Result<Inode> {
        if self.lacks_record(number) {
            return self.root_without_record();
        }
        self.with_record(number, |record| {
            let mut inode = self.decode(number, record)?;
            inode.in_use = inode.in_use && self.is_held(&inode, record)?;
            if inode.in_use && inode.size == 0 && !inode.is_directory() {
                self.note_missing_chain(number, record);
            }
            Ok(inode)
        })
    }

    /// Whether a record that looks in use really is. A free inode may well hold garbage.
    fn is_held(&self, inode: &Inode, record: &[u8]) -> Result<bool> {
        let number = inode.number;
        match self.layout.home {
            Home::Entries => Ok(true),
            Home::Blocks(_) => {
                // An entry may lead to a block that is no inode at all.
                let has_tests =
                    self.layout.file.has_test_for_use() || !self.layout.file.row.kinds.is_empty();
                let is_plausible =
                    inode.kind != FileType::Unknown && (has_tests || inode.size <= inode.capacity);
                Ok(self.is_fixed(number)
                    || is_plausible && self.can_be_inode(number) && self.is_named(number)?)
            }
            Home::Table(_) if number.0 < self.geometry.inodes.lowest && !self.is_fixed(number) => {
                Ok(!is_zero(record) && self.is_named(number)?)
            }
            Home::Table(_) => match self.volume.untraced(|| self.inode_bit(number))? {
                Some(true) => Ok(true),
                Some(false) => {
                    Ok(self.is_fixed(number) || !is_zero(record) && self.is_named(number)?)
                }
                None => Ok(self.layout.file.has_test_for_use() || self.is_named(number)?),
            },
        }
    }

    /// Whether the description itself names this inode.
    pub(super) fn is_fixed(&self, number: InodeNo) -> bool {
        number == self.geometry.root || self.geometry.own_files().any(|own| own == number)
    }

    /// Where inodes are blocks: whether this one is among the data.
    fn can_be_inode(&self, number: InodeNo) -> bool {
        self.geometry
            .usable
            .contains(BlockNo(self.geometry.inode_at(number) / self.geometry.block_size))
    }

    fn root_without_record(&self) -> Result<Inode> {
        let size = match &self.geometry.root_at {
            RootAt::Region(bytes) => {
                bytes.end - bytes.start + bytes.start % self.geometry.block_size
            }
            RootAt::Chain(first) => self.chain(*first)?.length() * self.geometry.block_size,
            _ => 0,
        };
        Ok(Inode::new(self.geometry.root, FileType::Directory, size, &[]))
    }

    /// A record as its own fields have it.
    pub(super) fn decode(&self, number: InodeNo, record: &[u8]) -> Result<Inode> {
        let file = &self.layout.file;
        let (kind, mut in_use) = self.in_scope_of(number, |scope| -> Result<_> {
            Ok((file.row.kind_of(scope, record)?, file.says_in_use(scope, record)?))
        })?;
        if self.has_no_inodes() && number != self.geometry.root {
            in_use &= self.is_file_in_slot(record)?;
        }

        let reserved = self.geometry.own_files().any(|own| own == number);
        let kind = match kind {
            _ if reserved => FileType::File,
            Some(kind) => kind,
            None if number == self.geometry.root => FileType::Directory,
            None => self.kind_by_entry(number)?,
        };
        let size = if in_use && kind == FileType::Directory {
            self.directory_length(record)?
        } else {
            self.file_length(record)
        };

        let id = |member: &Member| member.field.get(record).min(u32::MAX.into()) as u32;
        let time = |stamp: &Option<Stamp>| stamp.as_ref().and_then(|stamp| stamp.get(record));
        Ok(Inode {
            in_use,
            reserved,
            capacity: self.geometry.capacity * self.geometry.block_size,
            mode: file.permissions(record),
            links: file.links.as_ref().map(id),
            uid: file.uid.as_ref().map(id),
            gid: file.gid.as_ref().map(id),
            accessed: time(&file.accessed),
            modified: time(&file.modified),
            changed: time(&file.changed),
            born: time(&file.created),
            ..Inode::new(number, kind, size, record)
        })
    }

    /// A file whose chain was never begun has no bytes to give, whatever its size says.
    fn file_length(&self, record: &[u8]) -> u64 {
        if self.lacks_chain(record) { 0 } else { self.layout.file.size.field.get(record) }
    }

    fn lacks_chain(&self, record: &[u8]) -> bool {
        matches!(self.layout.map.kind, MapKind::Chain) && self.first_of_chain(record) == HOLE
    }

    fn note_missing_chain(&self, number: InodeNo, record: &[u8]) {
        let size = self.layout.file.size.field.get(record);
        if size > 0 {
            self.volume.notify(Notice::NoChain { file: self.words().name(number), size });
        }
    }

    /// The record of a new file that has no blocks.
    pub(super) fn new_record(&self, number: InodeNo, node: &NewNode) -> Result<Vec<u8>> {
        let (file, map) = (&self.layout.file, &self.layout.map);
        let mut record = vec![0; file.row.bytes];
        let none = self.geometry.coding.pointer(HOLE);
        if none != 0 {
            map.pointers.iter().for_each(|pointer| pointer.field.set(&mut record, none));
        }

        if let Some(links) = &file.links {
            let is_root = number == self.geometry.root;
            let count = if node.kind == FileType::Directory {
                self.directory_links(0, 0, is_root)?
            } else {
                1
            };
            store(links, &mut record, count)?;
        }
        file.set_times(&mut record, self.now());
        file.set_attributes(&mut record, &node.attributes)?;

        self.in_scope_of(number, |scope| {
            apply_all(&file.new, scope, &mut record)?;
            apply_all(&file.always, scope, &mut record)?;
            file.mark_in_use(scope, &mut record)?;
            file.row.set_kind(node.kind, scope, &mut record)?;
            file.mark_in_use(scope, &mut record)
        })?;
        Ok(record)
    }
}
