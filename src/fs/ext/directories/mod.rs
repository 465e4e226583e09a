//! Directories: reading their entries, and looking a name up.
//!
//! A directory is a file whose blocks hold chains of entries (`records/entry`). Reading them in
//! order always works. Two things make large ones faster: `htree`, the index that ext3 added on the
//! disk, and `cache`, which is ours and in memory. `edit` adds and removes names.

mod cache;
mod checksums;
mod edit;
mod folding;
mod hash;
pub mod htree;
mod inline;
mod sparing;
mod spelling;

pub use cache::NameCaches;
pub use checksums::{BlockKind, Fault};
pub use folding::fold;
pub use inline::InlineDirectory;

use super::Ext;
use super::records::entry::{self, Chain};
use super::records::features::FILETYPE;
use super::records::inode::{self, Mapping};
use crate::base::text::quoted;
use crate::base::{BlockNo, InodeNo, Notes, Result, Role};
use crate::fs::common::directory::{offer, search_blocks};
use crate::fs::{Entry, EntrySearch, EntryState, FileType, Inode, Next, linear_search};

/// The names in a file system's directories, plain or hashed.
pub struct Directories<'a> {
    pub(in crate::fs::ext) fs: &'a Ext,
}

impl Directories<'_> {
    /// The entries in one block of a directory.
    pub(super) fn chain<'a>(
        &self,
        directory: InodeNo,
        block: BlockNo,
        bytes: &'a [u8],
    ) -> Chain<'a> {
        Chain { directory, block, bytes, has_types: self.fs.geometry.has(FILETYPE) }
    }

    /// The bytes of a block that entries may take. A checksum has the rest.
    fn entry_space(&self) -> usize {
        let tail = if self.fs.geometry.checksums.seed().is_some() { entry::TAIL_SIZE } else { 0 };
        self.fs.geometry.block_size as usize - tail
    }

    /// The type to record in an entry, if entries record types here.
    pub(super) fn entry_type(&self, kind: FileType) -> Option<FileType> {
        if self.fs.geometry.has(FILETYPE) { Some(kind) } else { None }
    }

    pub(super) fn read_entries(
        &self,
        directory: &Inode,
        leftovers: bool,
        visit: EntrySearch,
    ) -> Result<()> {
        if inode::mapping(directory) == Mapping::Inline {
            return self.read_inline_entries(directory, leftovers, visit);
        }
        search_blocks(self.fs, directory, &mut |found| {
            let block = match found {
                Ok(block) => block,
                Err(damage) => return visit(Err(damage)),
            };
            if let Err(damage) = self.verify_block(directory, &block) {
                return visit(Err(damage));
            }
            let chain = self.chain(directory.number, block.number, &block.bytes);
            self.visit_chain(chain, 0, leftovers, visit)
        })
    }

    fn visit_chain(
        &self,
        chain: Chain,
        start: usize,
        leftovers: bool,
        visit: EntrySearch,
    ) -> Result<Next> {
        for found in chain.entries_from(start) {
            let next = match found {
                Ok(entry) if leftovers => {
                    let deleted = chain.deleted_within(&entry, self.fs.geometry.inodes);
                    offer([entry].into_iter().chain(deleted), visit)?
                }
                Ok(entry) if entry.state != EntryState::Live => Next::GoOn,
                found => visit(found)?,
            };
            if next == Next::Stop {
                return Ok(Next::Stop);
            }
        }
        Ok(Next::GoOn)
    }

    /// An inline directory has a chain in each of its two places. The first starts with its
    /// parent's number, which stands for both `.` and `..`.
    fn read_inline_entries(
        &self,
        directory: &Inode,
        leftovers: bool,
        visit: EntrySearch,
    ) -> Result<()> {
        let size = self.fs.geometry.block_size;
        for (part, place) in self.fs.inline_places(directory)?.into_iter().enumerate() {
            if place.is_empty() {
                continue;
            }
            let block = place.start.block(size);
            let mut offset = (place.start.0 % size) as usize;
            let bytes = self.fs.volume.block(block, Role::InodeTable(Some(directory.number)))?;
            let bytes = &bytes[..offset + (place.end - place.start) as usize];

            if part == 0 {
                let (kind, state) = (Some(FileType::Directory), EntryState::Live);
                let dot = |name, inode, length| Entry {
                    name,
                    inode,
                    kind,
                    state,
                    block,
                    offset,
                    length,
                    slack: 0,
                };
                let parent = InodeNo(entry::INODE.get(&bytes[offset..]));
                if offer([dot(b".", directory.number, 0), dot(b"..", parent, 4)], visit)?
                    == Next::Stop
                {
                    break;
                }
                offset += 4;
            }

            let chain = self.chain(directory.number, block, bytes);
            if self.visit_chain(chain, offset, leftovers, visit)? == Next::Stop {
                break;
            }
        }
        Ok(())
    }

    /// Looks a name up in the quickest way that there is.
    pub(super) fn find_name(
        &self,
        directory: &Inode,
        name: &[u8],
        notes: &mut Notes,
    ) -> Result<Option<InodeNo>> {
        let stored = self.stored_spelling(directory, name)?;
        if let Some(stored) = stored.as_ref().filter(|stored| *stored != name) {
            notes.say(|| format!("the directory is case-folded, and has it as {}", quoted(stored)));
        }
        let name = stored.as_deref().unwrap_or(name);

        // `explain` and `trace` are to show what a kernel would read, so they get no cache.
        let may_cache = !notes.is_recording() && !self.fs.volume.is_traced();
        if may_cache && let Some(names) = self.fs.name_caches.borrow().get(directory.number) {
            return Ok(names.inode_of(name));
        }

        // The index on the disk only speeds up a hit. It may be stale, so a miss proves nothing.
        if !matches!(name, b"." | b"..")
            && let Ok(Some(index)) = htree::Index::open(self.fs, directory)
            && let Ok(Some(inode)) = index.find(name, notes)
        {
            return Ok(Some(inode));
        }

        // A directory that is searched again and again gets a cache, and a large one gets it sooner.
        let enough = if directory.size > self.fs.geometry.block_size { 2 } else { 16 };
        if may_cache
            && inode::mapping(directory) != Mapping::Inline
            && self
                .fs
                .name_caches
                .borrow_mut()
                .count_search(directory.number)
                .is_multiple_of(enough)
            && let Ok(found) = self.with_names(directory, |names| Ok(names.inode_of(name)))
        {
            return Ok(found);
        }
        linear_search(self.fs, directory, name, notes)
    }
}
