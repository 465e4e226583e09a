//! Adding and removing names: the textbook's `dirlink`, and its reverse.

use super::Directories;
use super::cache::{Gap, Names};
use super::checksums::BlockKind;
use super::htree::Index;
use super::inline::InlineDirectory;
use crate::base::{Advice, BlockNo, Error, FileBlock, InodeNo, Result};
use crate::fs::ext::records::entry::{self, OwnedEntry};
use crate::fs::ext::records::features::{INLINE_DATA, LARGE_DIR};
use crate::fs::ext::records::inode;
use crate::fs::{EntryState, FileSystem, FileType, Inode, Name, disk_full};

errors! {
    enum Fault {
        Corrupt UnusableIndex [Advice::RunCheck]
            => "its directory has an index that cannot be kept up";
        Limit TooLarge => "an ext2 directory holds less than 2 GiB of entries";
    }
}

/// Where in its block a name's entry is, and the entry before it.
struct Found {
    offset: usize,
    previous: Option<usize>,
}

impl Directories<'_> {
    /// Gives a new directory its `.` and `..`.
    pub(in crate::fs::ext) fn start_directory(
        &self,
        number: InodeNo,
        parent: InodeNo,
    ) -> Result<()> {
        self.inherit_folding(number, parent)?;
        if self.fs.geometry.has(INLINE_DATA) {
            return self.store_directory(number, InlineDirectory { parent, entries: Vec::new() });
        }
        self.write_first_block(number, parent)
    }

    pub(super) fn write_first_block(&self, number: InodeNo, parent: InodeNo) -> Result<()> {
        let kind = self.entry_type(FileType::Directory);
        let dot = |name: &[u8], inode| OwnedEntry { name: name.to_vec(), inode, kind };
        let dots = [dot(b".", number), dot(b"..", parent)];
        self.grow_directory(&self.fs.fetch_inode(number)?, BlockKind::Entries, |block| {
            self.pack_block(block, &dots)
        })?;
        Ok(())
    }

    pub(in crate::fs::ext) fn add_name(
        &self,
        at: Name,
        inode: InodeNo,
        kind: FileType,
    ) -> Result<()> {
        let directory = self.fs.changeable_file(at.directory)?;
        self.check_foldable(&directory, at.name)?;

        let new = OwnedEntry { name: at.name.to_vec(), inode, kind: self.entry_type(kind) };
        if inode::has_flag(&directory, inode::INLINE) {
            return self.edit_inline_directory(&directory, |contents| contents.entries.push(new));
        }
        if !self.add_beside_leftovers(&directory, &new)? {
            self.add_to_blocks(&directory, new)?;
        }
        self.touch_directory(at.directory)
    }

    pub(in crate::fs::ext) fn add_to_blocks(
        &self,
        directory: &Inode,
        new: OwnedEntry,
    ) -> Result<()> {
        self.with_names(directory, |names| {
            names.note_spelling(&new.name);
            if let Some(index) = self.index_to_keep(directory)? {
                return index.add(new, names);
            }

            // Without an index, it takes the first gap that is large enough.
            loop {
                if let Some((block, gap)) = names.place(&new.name, new.inode) {
                    return self.fill_gap(directory, block, gap, &new);
                }
                if self.wants_index(directory)
                    && self.make_index(directory, names)?
                    && let indexed = self.fs.fetch_inode(directory.number)?
                    && let Some(index) = Index::open(self.fs, &indexed)?
                {
                    return index.add(new, names);
                }
                let (_, block) = self.grow_directory(directory, BlockKind::Entries, |_| {})?;
                names.add_empty_block(block, self.entry_space());
            }
        })
    }

    /// The directory's index. If it is flagged as having one and has none that is usable, the flag
    /// goes, as under Linux. With checksums that would not leave a valid plain directory.
    fn index_to_keep<'a>(&'a self, directory: &'a Inode) -> Result<Option<Index<'a>>> {
        match Index::open(self.fs, directory) {
            Ok(Some(index)) => return Ok(Some(index)),
            Ok(None) => {}
            Err(Error::Corrupt(_)) if self.fs.geometry.checksums.seed().is_none() => {}
            Err(error) => return Err(error),
        }
        if inode::has_flag(directory, inode::INDEXED) {
            ensure!(self.fs.geometry.checksums.seed().is_none(), Fault::UnusableIndex);
            self.set_indexed(directory.number, false)?;
        }
        Ok(None)
    }

    /// Writes a new entry into a gap, shortening the record that had the room.
    pub(super) fn fill_gap(
        &self,
        directory: &Inode,
        block: BlockNo,
        gap: Gap,
        new: &OwnedEntry,
    ) -> Result<()> {
        let Gap { offset, kept, room } = gap;
        self.edit_directory_block(directory, block, BlockKind::Entries, |bytes| {
            if kept > 0 {
                entry::set_length(&mut bytes[offset..], kept);
            }
            entry::encode(&mut bytes[offset + kept..][..room], &new.name, new.inode, new.kind);
        })
    }

    /// The entry before takes over the removed one's bytes. The first of a block has none before
    /// it, and gives up its inode number instead. Either way, an index stays valid.
    pub(in crate::fs::ext) fn remove_name(&self, at: Name) -> Result<()> {
        let directory = self.fs.changeable_file(at.directory)?;
        let stored = self.stored_spelling(&directory, at.name)?;
        let at = Name { name: stored.as_deref().unwrap_or(at.name), ..at };
        if inode::has_flag(&directory, inode::INLINE) {
            return self.edit_inline_directory(&directory, |contents| {
                if let Some(index) = contents.entries.iter().position(|entry| entry.name == at.name)
                {
                    contents.entries.remove(index);
                }
            });
        }

        self.with_names(&directory, |names| {
            let gaps = self.edit_entry(&directory, at.name, names, |bytes, found| {
                let Found { offset, previous } = found;
                match previous {
                    Some(previous) => {
                        let end = offset + entry::LENGTH.get(&bytes[offset..]) as usize;
                        entry::set_length(&mut bytes[previous..], end - previous);
                    }
                    None => entry::INODE.set(&mut bytes[offset..], 0),
                }
            })?;
            names.remove(at.name, gaps);
            Ok(())
        })?;
        self.touch_directory(at.directory)
    }

    /// Points a directory's `..` elsewhere.
    pub(in crate::fs::ext) fn change_parent(&self, number: InodeNo, parent: InodeNo) -> Result<()> {
        let directory = self.fs.ordinary_file(number)?;
        if inode::has_flag(&directory, inode::INLINE) {
            return self.fs.edit_inode(number, |record| inode::BLOCK.at(0).set(record, parent.0));
        }

        self.with_names(&directory, |names| {
            self.edit_entry(&directory, b"..", names, |bytes, found| {
                entry::INODE.set(&mut bytes[found.offset..], parent.0);
            })?;
            names.repoint(b"..", parent);
            Ok(())
        })
    }

    /// Edits the block that has a name, and returns the gaps that it has afterwards.
    fn edit_entry(
        &self,
        directory: &Inode,
        name: &[u8],
        names: &Names,
        edit: impl FnOnce(&mut [u8], Found),
    ) -> Result<Vec<Gap>> {
        let block = names.block_of(name).ok_or(Error::NotFound)?;
        let kind = self.kind_with_names(directory, block)?;
        self.edit_directory_block(directory, block, kind, |bytes| {
            let found =
                self.find_entry(Name { directory: directory.number, name }, block, bytes)?;
            edit(bytes, found);
            let entries = self.chain(directory.number, block, bytes).entries().flatten();
            Ok(entries.filter_map(|entry| Gap::in_record(&entry, self.entry_space())).collect())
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

    /// Fills a block with these entries, and the place for its checksum if it has one.
    pub(super) fn pack_block(&self, block: &mut [u8], entries: &[OwnedEntry]) {
        block.fill(0);
        let (body, tail) = block.split_at_mut(self.entry_space());
        entry::pack(body, entries);
        if !tail.is_empty() {
            entry::start_tail(tail);
        }
    }

    /// Appends a block that holds one unused entry, or what `fill` makes of it.
    pub(in crate::fs::ext) fn grow_directory(
        &self,
        directory: &Inode,
        kind: BlockKind,
        fill: impl FnOnce(&mut [u8]),
    ) -> Result<(FileBlock, BlockNo)> {
        let size = self.fs.geometry.block_size;
        let index = FileBlock(directory.size.div_ceil(size));
        let new_size = (index + 1).start(size);
        ensure!(new_size < 1 << 31 || self.fs.geometry.has(LARGE_DIR), Fault::TooLarge);

        let mut block = BlockNo(0);
        self.fs.change_map(directory, |map, allocator| {
            allocator.aim_for(map, index)?;
            block = map.bmap(index, 1, allocator)?.ok_or_else(disk_full)?.run.start;
            self.fs.volume.initialise(block, directory.role(), |bytes| {
                self.pack_block(bytes, &[]);
                fill(bytes);
                self.seal_block(directory, kind, bytes);
            })?;
            Ok(new_size)
        })?;
        Ok((index, block))
    }

    fn touch_directory(&self, directory: InodeNo) -> Result<()> {
        self.fs.edit_inode(directory, |record| inode::touch(record, self.fs.now()))
    }
}
