//! Adding and removing names: the textbook's `dirlink`, and its reverse.

use super::cache::{Gap, Names};
use crate::base::{BlockNo, Error, FileBlock, InodeNo, Result, Role};
use crate::fs::common::blockmap::{Allocator, BlockMap};
use crate::fs::ext::Ext;
use crate::fs::ext::groups::FileAllocator;
use crate::fs::ext::records::{entry, inode};
use crate::fs::{EntryState, FileType, Inode, Inspect, Name, Read, disk_full};

errors! {
    enum Fault {
        Limit TooLarge => "an ext2 directory holds less than 2 GiB of entries";
    }
}

/// Where in its block a name's entry is, and the entry before it.
struct Found {
    offset: usize,
    previous: Option<usize>,
}

impl Ext {
    /// Puts an entry in the first place with room, and grows the directory if there is none.
    pub(in crate::fs::ext) fn add_name(
        &self,
        at: Name,
        inode: InodeNo,
        kind: FileType,
    ) -> Result<()> {
        let directory = self.changeable_file(at.directory)?;
        self.with_names(&directory, |names| {
            let (block, Gap { offset, kept, room }) = loop {
                match names.place(at.name, inode) {
                    Some(place) => break place,
                    None => {
                        let block = self.grow_directory(&directory, |_| {})?;
                        names.add_empty_block(block, self.geometry.block_size as usize);
                    }
                }
            };

            // The entry that had the room keeps what it needs, and the new one takes the rest.
            self.edit_directory_block(at.directory, block, |bytes| {
                if kept > 0 {
                    entry::set_length(&mut bytes[offset..], kept);
                }
                let taken = &mut bytes[offset + kept..][..room];
                entry::encode(taken, at.name, inode, self.entry_type(kind));
            })
        })?;
        // The entry was placed without regard to its hash, so the directory is a plain one now.
        self.touch_directory(at.directory, inode::INDEXED)
    }

    /// The entry before takes over the removed one's bytes. The first of a block has none before
    /// it, and gives up its inode number instead. Either way, an index on the disk stays valid.
    pub(in crate::fs::ext) fn remove_name(&self, at: Name) -> Result<()> {
        self.with_names(&self.inode(at.directory)?, |names| {
            let gaps =
                self.edit_entry(at, names, |bytes, Found { offset, previous }| match previous {
                    Some(previous) => {
                        let end = offset + entry::LENGTH.get(&bytes[offset..]) as usize;
                        entry::set_length(&mut bytes[previous..], end - previous);
                    }
                    None => entry::INODE.set(&mut bytes[offset..], 0),
                })?;
            names.remove(at.name, gaps);
            Ok(())
        })?;
        self.touch_directory(at.directory, 0)
    }

    /// Makes a name lead to another inode.
    pub(in crate::fs::ext) fn repoint_name(&self, at: Name, inode: InodeNo) -> Result<()> {
        self.with_names(&self.inode(at.directory)?, |names| {
            self.edit_entry(at, names, |bytes, found| {
                entry::INODE.set(&mut bytes[found.offset..], inode.0.into());
            })?;
            names.repoint(at.name, inode);
            Ok(())
        })
    }

    /// Edits the block that has a name, and returns the gaps that it has afterwards.
    fn edit_entry(
        &self,
        at: Name,
        names: &Names,
        edit: impl FnOnce(&mut [u8], Found),
    ) -> Result<Vec<Gap>> {
        let block = names.block_of(at.name).ok_or(Error::NotFound)?;
        self.edit_directory_block(at.directory, block, |bytes| {
            let found = self.find_entry(at, block, bytes)?;
            edit(bytes, found);
            let entries = self.chain(at.directory, block, bytes).entries().flatten();
            Ok(entries.filter_map(|entry| Gap::in_record(&entry)).collect())
        })?
    }

    fn find_entry(&self, at: Name, block: BlockNo, bytes: &[u8]) -> Result<Found> {
        let mut previous = None;
        for entry in self.chain(at.directory, block, bytes).entries().flatten() {
            if entry.state == EntryState::Live && entry.name == at.name {
                return Ok(Found { offset: entry.offset, previous });
            }
            previous = Some(entry.offset);
        }
        Err(Error::NotFound)
    }

    fn edit_directory_block<T>(
        &self,
        directory: InodeNo,
        block: BlockNo,
        edit: impl FnOnce(&mut [u8]) -> T,
    ) -> Result<T> {
        FileAllocator::new(self, directory).validate(block.into())?;
        self.volume.modify(block, Role::Directory(directory), edit)
    }

    /// Appends a block that holds one unused entry, or what `fill` makes of it.
    pub(in crate::fs::ext) fn grow_directory(
        &self,
        directory: &Inode,
        fill: impl FnOnce(&mut [u8]),
    ) -> Result<BlockNo> {
        let size = self.geometry.block_size;
        let index = FileBlock(directory.size.div_ceil(size));
        let new_size = (index + 1).start(size);
        ensure!(new_size < 1 << 31, Fault::TooLarge);

        let mut map = self.pointer_tree(directory);
        let allocator = FileAllocator::new(self, directory.number);
        allocator.aim_for(&map, index)?;
        let block = map.bmap(index, 1, &allocator)?.ok_or_else(disk_full)?.run.start;

        self.volume.initialise(block, directory.role(), |bytes| {
            entry::set_length(bytes, size as usize);
            fill(bytes);
        })?;
        self.store_map(&map, &allocator, new_size)?;
        Ok(block)
    }

    fn touch_directory(&self, directory: InodeNo, cleared_flags: u64) -> Result<()> {
        let now = self.now();
        self.edit_record(directory, &mut |record| {
            inode::FLAGS.set(record, inode::FLAGS.get(record) & !cleared_flags);
            inode::MODIFIED.set(record, now);
            inode::CHANGED.set(record, now);
        })
    }
}
