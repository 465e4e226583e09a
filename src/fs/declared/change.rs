//! Changing a declared layout. A file has one of three lives: as an inode that entries name, as an
//! entry that is its own record, or as an inode whose name is its number.

use super::Declared;
use super::faults::Fault;
use super::language::Home;
use super::record::store;
use crate::base::{BlockNo, Error, FileBlock, InodeNo, Result};
use crate::fs::common::blockmap::Allocator;
use crate::fs::common::only_group_zero;
use crate::fs::common::unix::{self, Unix};
use crate::fs::{Attributes, Change, FileSystem, FileType, Name, NewNode, WHOLE_FILE, disk_full};

impl Declared {
    /// Gives a file whose record has just been written all that it starts with.
    pub(super) fn furnish(&self, number: InodeNo, parent: InodeNo, node: &NewNode) -> Result<()> {
        match node.kind {
            FileType::Directory => self.furnish_directory(number, parent)?,
            FileType::Symlink => self.write_all(number, 0, node.target)?,
            _ if self.layout.map.holds.is_some() => self.truncate(number, 0)?,
            _ => return Ok(()),
        }
        // Writing has set the times to the present.
        if node.attributes.modified.is_some() {
            self.set_attributes(number, &node.attributes)
        } else {
            Ok(())
        }
    }

    fn furnish_directory(&self, number: InodeNo, parent: InodeNo) -> Result<()> {
        let all = self.directories()?;
        self.drop_index(number);

        // A chain that is as long as its blocks needs one, so that there is a chain to add to.
        let slots = self.geometry.fixed_slots.unwrap_or(self.is_whole_chain(all).into());
        if !self.lacks_record(number) {
            let mut directory = self.open_file(number)?;
            directory.resize(self.length_with(all, slots))?;
            directory.store(false)?;
            self.drop_index(number);
        }

        for (name, target) in self.dots_of(all, number).iter().zip([number, parent]) {
            self.set_dot(Name { directory: number, name }, target)?;
        }
        self.store_entry_count(number)
    }

    /// Frees all of a file's blocks. `unname` comes first, so that a crash leaves no name without them.
    fn discard(&self, number: InodeNo, unname: impl FnOnce() -> Result<()>) -> Result<()> {
        if self.fetch_inode(number)?.kind == FileType::Char {
            return unname();
        }
        let mut file = self.open_file(number)?;
        unname()?;
        file.map().truncate(FileBlock(0), self)
    }

    /// Where entries are records: writes one under this name, and returns its number.
    fn place_record(
        &self,
        at: Name,
        record_for: impl FnOnce(InodeNo) -> Result<Vec<u8>>,
    ) -> Result<InodeNo> {
        let place = self.vacant_slot(at.directory)?;
        let number = self.number_at(place.1);
        let mut record = record_for(number)?;
        self.set_name(self.directories()?, &mut record, at.name)?;
        self.fill_slot(at, place, number, &record)?;
        Ok(number)
    }

    /// A file's record, as it must be under another number.
    fn renumbered(&self, old: InodeNo, new: InodeNo) -> Result<Vec<u8>> {
        let mut record = self.whole_record(old)?;
        for rule in &self.layout.file.always {
            if !rule.counts_blocks() {
                self.in_scope_of(new, |scope| rule.apply(scope, &mut record))?;
            }
        }
        Ok(record)
    }

    /// Within its directory an entry only changes its name. Otherwise the whole record moves.
    fn move_entry(&self, from: Name, to: Name, old: InodeNo) -> Result<InodeNo> {
        let file = self.fetch_inode(old)?;
        if from.directory == to.directory {
            self.rename_in_place(from, to.name)?;
            return Ok(old);
        }

        let new = self.place_record(to, |new| self.renumbered(old, new))?;
        self.remove_name(from)?;
        if file.is_directory() {
            self.drop_index(old);
            self.hand_over_blocks(new)?;
            self.set_parent(new, to.directory)?;
        }
        self.note_new_name(from.directory, file.kind, -1)?;
        self.note_new_name(to.directory, file.kind, 1)?;
        Ok(new)
    }

    /// A directory whose entry has moved has a new number, and its blocks must be known by that.
    fn hand_over_blocks(&self, directory: InodeNo) -> Result<()> {
        self.walk(&self.fetch_inode(directory)?, WHOLE_FILE, &mut |step| {
            let holders = &mut self.learnt.names.borrow_mut().directory_blocks;
            for block in step.run().into_iter().flat_map(|run| run.range()) {
                holders.entry(BlockNo(block)).and_modify(|holder| holder.directory = directory);
            }
            Ok(())
        })
    }

    /// Where names are numbers: puts a record in the free inode that has this name.
    fn take_number(
        &self,
        name: &[u8],
        record_for: impl FnOnce(InodeNo) -> Result<Vec<u8>>,
    ) -> Result<InodeNo> {
        let number = self.number_named(name)?;
        let record = record_for(number)?;
        self.with_space(|_| ())?;
        if self.inode_bit(number)? != Some(true) {
            self.mark_inode(number, true)?;
        }
        self.write_record(number, &record)?;
        Ok(number)
    }

    pub(super) fn write_record(&self, number: InodeNo, record: &[u8]) -> Result<()> {
        self.spot_of(number)?.write(&self.volume, self.role_of_record(number), record)
    }

    /// Fails unless the layout says somewhere which inodes are free.
    fn check_inodes_are_recorded(&self) -> Result<()> {
        let layout = self.layout;
        ensure!(!self.has_no_inodes(), Fault::SlotNeedsName { layout: layout.name });
        let is_recorded = match layout.home {
            Home::Blocks(_) => self.has_free_record(),
            _ => layout.inode_bitmap.is_some() || layout.file.has_test_for_use(),
        };
        ensure!(is_recorded, Fault::NoFreeRecord { layout: layout.name, what: "inodes" });
        Ok(())
    }

    /// Marks an inode as used or free, in whichever one place records that.
    fn set_inode_state(&self, number: InodeNo, is_used: bool) -> Result<()> {
        self.check_inodes_are_recorded()?;
        if let Home::Blocks(_) = self.layout.home {
            let block = self.block_of_inode(number)?;
            return if is_used { self.claim_block(block) } else { self.free_block(block) };
        }

        self.mark_inode(number, is_used)?;
        match (&self.layout.inode_bitmap, is_used) {
            (Some(_), _) => Ok(()),
            (None, true) => {
                self.write_record(number, &self.new_record(number, &NewNode::of(FileType::File))?)
            }
            (None, false) => self.update(number, |record| {
                self.in_scope_of(number, |scope| self.layout.file.mark_free(scope, record))
            }),
        }
    }

    fn check_blocks_are_recorded(&self) -> Result<()> {
        ensure!(
            self.has_free_record(),
            Fault::NoFreeRecord { layout: self.layout.name, what: "blocks" }
        );
        Ok(())
    }
}

/// A directory's link count follows its own rule, so it is kept where names come and go.
impl Unix for Declared {
    fn new_inode(&self, parent: InodeNo, node: &NewNode, _: u32) -> Result<InodeNo> {
        self.with_space(|_| ())?;
        let number = self.ialloc()?;
        self.write_record(number, &self.new_record(number, node)?)?;
        if self.needs_names() {
            self.note_freed(number);
            self.note_named(number, Some(node.kind));
        }
        self.furnish(number, parent, node)?;
        Ok(number)
    }

    fn destroy_inode(&self, number: InodeNo) -> Result<()> {
        self.discard(number, || Ok(()))?;
        self.ifree(number)
    }

    fn set_links(&self, number: InodeNo, links: u32) -> Result<()> {
        let file = &self.layout.file;
        match &file.links {
            Some(member) if !self.volume.untraced(|| self.fetch_inode(number))?.is_directory() => {
                self.update(number, |record| {
                    file.touch(record, self.now(), false);
                    store(member, record, links)
                })
            }
            _ => Ok(()),
        }
    }

    fn add_entry(&self, at: Name, inode: InodeNo, kind: FileType) -> Result<()> {
        self.add_name(at, inode, kind)?;
        self.note_new_name(at.directory, kind, 1)
    }

    fn remove_entry(&self, at: Name) -> Result<()> {
        let (_, inode) = self.find_slot(at)?.ok_or(Error::NotFound)?;
        let kind = self.volume.untraced(|| self.fetch_inode(inode))?.kind;
        self.with_space(|_| ())?;
        self.remove_name(at)?;
        self.note_new_name(at.directory, kind, -1)
    }

    fn set_parent(&self, directory: InodeNo, parent: InodeNo) -> Result<()> {
        let at = Name { directory, name: b".." };
        if self.find_slot(at)?.is_some() { self.set_dot(at, parent) } else { Ok(()) }
    }
}

impl Change for Declared {
    fn check_safe_to_change(&self) -> Result<()> {
        let (present, blocks) = (self.volume.blocks_present(), self.geometry.blocks);
        ensure!(present >= blocks, Fault::Truncated { present, blocks });
        Ok(())
    }

    fn create(&self, at: Name, node: &NewNode) -> Result<InodeNo> {
        let record_for = |number| self.new_record(number, node);
        let number = if self.layout.directories.is_none() {
            self.take_number(at.name, record_for)?
        } else if self.has_no_inodes() {
            let number = self.place_record(at, record_for)?;
            self.note_new_name(at.directory, node.kind, 1)?;
            number
        } else {
            return unix::create(self, at, node);
        };
        self.furnish(number, at.directory, node)?;
        Ok(number)
    }

    fn link(&self, at: Name, inode: InodeNo) -> Result<()> {
        let has_links = self.rules.links.most > 1 && self.layout.directories.is_some();
        ensure!(has_links, Fault::NoHardLinks { layout: self.layout.name });
        unix::link(self, at, inode)
    }

    fn unlink(&self, at: Name, number: InodeNo) -> Result<()> {
        if self.layout.directories.is_none() {
            self.destroy_inode(number)
        } else if self.has_no_inodes() {
            self.drop_index(number);
            self.discard(number, || self.remove_entry(at))
        } else {
            unix::unlink(self, at, number)
        }
    }

    fn rename(&self, from: Name, to: Name, old: InodeNo) -> Result<InodeNo> {
        if self.layout.directories.is_none() {
            let new = self.take_number(to.name, |new| self.renumbered(old, new))?;
            self.ifree(old)?;
            Ok(new)
        } else if self.has_no_inodes() {
            self.move_entry(from, to, old)
        } else if from.directory == to.directory {
            self.rename_in_place(from, to.name).and(Ok(old))
        } else {
            unix::rename(self, from, to, old)
        }
    }

    fn write(&self, number: InodeNo, offset: u64, bytes: &[u8]) -> Result<usize> {
        let mut file = self.open_file(number)?;
        let written = file.write(offset, bytes)?;
        file.store(true)?;
        Ok(written)
    }

    fn truncate(&self, number: InodeNo, size: u64) -> Result<()> {
        let mut file = self.open_file(number)?;
        file.resize(size)?;
        file.store(true)
    }

    fn set_attributes(&self, number: InodeNo, attributes: &Attributes) -> Result<()> {
        let file = &self.layout.file;
        if self.rules.largest_id.is_none() && file.modified.is_none() && file.accessed.is_none() {
            return Ok(());
        }
        self.update(number, |record| {
            file.touch(record, self.now(), false);
            file.set_attributes(record, attributes)
        })
    }

    fn allocate_inode(&self, group: Option<u32>) -> Result<InodeNo> {
        only_group_zero(self, group)?;
        self.check_inodes_are_recorded()?;
        if let Home::Blocks(_) = self.layout.home {
            return self.ialloc();
        }
        let number = self.lowest_free_inode()?;
        self.set_inode_state(number, true).and(Ok(number))
    }

    fn allocate_block(&self, group: Option<u32>) -> Result<BlockNo> {
        only_group_zero(self, group)?;
        self.check_blocks_are_recorded()?;
        let block = self.find_row(1)?.ok_or_else(disk_full)?.start;
        self.claim_block(block).and(Ok(block))
    }

    fn claim_inode(&self, number: InodeNo) -> Result<()> {
        self.set_inode_state(number, true)
    }

    fn claim_block(&self, block: BlockNo) -> Result<()> {
        self.check_blocks_are_recorded()?;
        self.mark_blocks(block.into(), true)
    }

    fn free_inode(&self, number: InodeNo) -> Result<()> {
        if let Some(unused) = self
            .layout
            .directories
            .as_ref()
            .and_then(|all| all.unused.as_ref())
            .filter(|_| self.has_no_inodes())
        {
            ensure!(number != self.geometry.root, Fault::NoSuchEntry { inode: number });
            return self.update(number, |slot| unused.make(true, self.geometry.scope(), slot));
        }
        self.set_inode_state(number, false)
    }

    fn free_block(&self, block: BlockNo) -> Result<()> {
        self.check_blocks_are_recorded()?;
        self.free(block.into())
    }
}
