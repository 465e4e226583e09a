//! Directories, which change their form as they grow.
//!
//! ```text
//! short   the entries are in the inode
//! block   one block has the entries, and at its end their hashes
//! leaf    several blocks of entries; the hashes are in one more, 32 GiB into the file
//! node    the hashes need a tree
//! ```

use std::ops::Range;

use super::Xfs;
use super::blocks::Shape;
use super::hash_tree::{self, hash_of, next_leaf, pairs};
use super::inodes::{Fork, Side};
use super::layout::*;
use crate::base::record::{Encoding, Record, Title, big_endian};
use crate::base::{BlockNo, FileBlock, InodeNo, Notes, Result, Role, if_sound};
use crate::fs::directory::{offer, offer_damage};
use crate::fs::{
    DirectoryPage, Entry, EntrySearch, EntryState, FileSystem, FileType, Inode, Next, WHOLE_FILE,
    linear_search,
};

const ONLY_BLOCK: Shape = Shape::new("directory block", [b"XD2B", b"XDB3"], [16, 64], 4);
const DATA_BLOCK: Shape = Shape::new("directory block", [b"XD2D", b"XDD3"], [16, 64], 4);
const FREE_BLOCK: Shape = Shape::new("list of a directory's room", [b"XD2F", b"XDF3"], [16, 64], 4);
const ONLY_LEAF: Shape = hash_tree::shape("leaf of hashes", [b"\xd2\xf1", b"\x3d\xf1"], [16, 64]);
const LEAF: Shape = hash_tree::shape("leaf of hashes", [b"\xd2\xff", b"\x3d\xff"], [16, 64]);
/// The byte of the file at which the hashes start.
const HASHES: u64 = 1 << 35;
const UNUSED: &[u8] = b"\xff\xff";

errors! {
    enum Fault {
        Corrupt BadEntry { block: BlockNo, offset: usize } => "there is no sound directory entry at block {block}, byte {offset}";
    }
}

/// One of a directory's blocks, which may be several of the volume's.
struct Page {
    block: BlockNo,
    bytes: Vec<u8>,
    /// Where the entries are in those.
    entries: Range<usize>,
}

impl Xfs {
    fn page_blocks(&self) -> u64 {
        1 << self.get(superblock::DIRECTORY_LOG)
    }

    fn kind_at(&self, byte: Option<&u8>) -> Option<FileType> {
        let index = usize::from(*byte?).wrapping_sub(1);
        FileType::BY_ENTRY_CODE.get(index).copied().filter(|_| self.has_types)
    }

    fn read_page(&self, fork: &Fork, first: FileBlock) -> Result<Page> {
        let (block, bytes) =
            self.read_blocks(fork, first, self.page_blocks(), Role::Directory(fork.inode))?;
        let is_only = self.has_shape(&bytes, &ONLY_BLOCK);
        let body = self.body_of(&bytes, if is_only { &ONLY_BLOCK } else { &DATA_BLOCK }, block)?;

        // The last eight bytes count the hashes that come before them.
        let tail = if is_only { 8 + 8 * big_endian(&bytes[bytes.len() - 8..][..4]) } else { 0 };
        ensure!(tail <= body.len() as u64, Fault::BadEntry { block, offset: bytes.len() - 8 });
        let entries = bytes.len() - body.len()..bytes.len() - tail as usize;
        Ok(Page { block, bytes, entries })
    }

    /// The entry or the unused stretch at this offset. Each ends in its own offset, as a check.
    fn entry_at<'a>(&self, page: &'a Page, offset: usize) -> Result<Entry<'a>> {
        let (block, bad) = (page.block, Fault::BadEntry { block: page.block, offset });
        let rest = page
            .bytes
            .get(offset..page.entries.end)
            .filter(|rest| rest.len() >= 8)
            .ok_or(bad.clone())?;
        let name_end = entry::NAME.offset + entry::LENGTH.get(rest) as usize;
        let (state, length) = if rest.starts_with(UNUSED) {
            (EntryState::Unused, big_endian(&rest[2..4]) as usize)
        } else {
            (EntryState::Live, (name_end + usize::from(self.has_types) + 2).next_multiple_of(8))
        };
        let record = rest.get(..length).filter(|it| !it.is_empty() && length.is_multiple_of(8));
        ensure!(record.is_some_and(|it| big_endian(&it[length - 2..]) == offset as u64), bad);

        let is_live = state == EntryState::Live;
        let name = if is_live { &rest[entry::NAME.offset..name_end] } else { &[] };
        let inode = InodeNo(if is_live { entry::INODE.get(rest) } else { 0 });
        let kind = self.kind_at(rest.get(name_end)).filter(|_| is_live);
        Ok(Entry { name, inode, kind, state, block, offset, length, slack: 0 })
    }

    /// Visits the first file block of each of a directory's blocks that is `wanted`.
    fn each_page(
        &self,
        fork: &Fork,
        wanted: Range<FileBlock>,
        visit: &mut dyn FnMut(FileBlock) -> Result<Next>,
    ) -> Result<()> {
        let each = self.page_blocks();
        self.search_fork(fork, wanted.clone(), &mut |step| {
            step.check_sound(fork.inode)?;
            let end = if step.is_data() { step.end().min(wanted.end).0 } else { 0 };
            for first in (step.first.0.next_multiple_of(each)..end).step_by(each as usize) {
                if visit(FileBlock(first))? == Next::Stop {
                    return Ok(Next::Stop);
                }
            }
            Ok(Next::GoOn)
        })
    }

    fn hashes_start(&self) -> FileBlock {
        FileBlock(HASHES / self.block_size())
    }

    fn offer_page(&self, page: &Page, leftovers: bool, visit: EntrySearch) -> Result<Next> {
        let mut offset = page.entries.start;
        while offset < page.entries.end {
            let entry = match self.entry_at(page, offset) {
                Ok(entry) => entry,
                Err(damage) => return visit(Err(damage)),
            };
            if (leftovers || entry.state == EntryState::Live) && visit(Ok(entry))? == Next::Stop {
                return Ok(Next::Stop);
            }
            offset += entry.length;
        }
        Ok(Next::GoOn)
    }

    /// A count, a count of inodes that need eight bytes, the parent, and the entries.
    fn offer_short(&self, fork: &Fork, visit: EntrySearch) -> Result<()> {
        let (block, start) =
            (fork.start.block(self.block_size()), (fork.start.0 % self.block_size()) as usize);
        let bad = |at: usize| Fault::BadEntry { block, offset: start + at };
        let &[count, wide, ..] = &fork.bytes[..] else { bail!(bad(0)) };
        let width = if wide == 0 { 4 } else { 8 };
        let parent = InodeNo(big_endian(fork.bytes.get(2..2 + width).ok_or(bad(0))?));

        let (kind, state) = (Some(FileType::Directory), EntryState::Live);
        let dot = Entry {
            name: b".",
            inode: fork.inode,
            kind,
            state,
            block,
            offset: start,
            length: 0,
            slack: 0,
        };
        let dots =
            [dot, Entry { name: b"..", inode: parent, offset: start + 2, length: width, ..dot }];
        if offer(dots, visit)? == Next::Stop {
            return Ok(());
        }

        let mut at = 2 + width;
        for _ in 0..count {
            let name_end =
                short_entry::NAME.offset + short_entry::LENGTH.get(&fork.bytes[at..]) as usize;
            let length = name_end + usize::from(self.has_types) + width;
            let record = fork.bytes.get(at..at + length).ok_or(bad(at))?;
            let (name, inode) = (
                &record[short_entry::NAME.offset..name_end],
                InodeNo(big_endian(&record[length - width..])),
            );
            let kind = self.kind_at(record.get(name_end));
            if visit(Ok(Entry { name, inode, kind, offset: start + at, length, ..dot }))?
                == Next::Stop
            {
                break;
            }
            at += length;
        }
        Ok(())
    }

    pub(super) fn read_entries(
        &self,
        directory: &Inode,
        leftovers: bool,
        visit: EntrySearch,
    ) -> Result<()> {
        let fork = self.fork(directory.number, Side::Data)?;
        let outcome = if fork.format == LOCAL {
            self.offer_short(&fork, visit)
        } else {
            self.each_page(&fork, FileBlock(0)..self.hashes_start(), &mut |first| match self
                .read_page(&fork, first)
            {
                Ok(page) => self.offer_page(&page, leftovers, visit),
                Err(damage) => offer_damage(Err(damage), visit).and(Ok(Next::GoOn)),
            })
        };
        offer_damage(outcome, visit)
    }

    /// Looks a name up by its hash, in a directory that has a leaf of them.
    fn find_by_hash(&self, fork: &Fork, name: &[u8], notes: &mut Notes) -> Result<Option<InodeNo>> {
        let (names, role, size) =
            (self.rules().names, Role::Directory(fork.inode), self.page_blocks());
        let hash = hash_of(&(names.key)(name));
        notes.say(|| format!("the directory has hashes, and that of this name is {hash:#x}"));
        let (mut block, mut leaf) =
            self.leaf_for(fork, hash, (self.hashes_start(), size), role, notes)?;

        // Names with one hash may fill several leaves.
        for _ in 0..1000 {
            let entries = self.hashed_entries(
                &leaf,
                if self.has_shape(&leaf, &LEAF) { &LEAF } else { &ONLY_LEAF },
                block,
            )?;
            for (_, address) in
                pairs(entries).filter(|(its, address)| *its == hash && *address != 0)
            {
                let (byte, page_size) = (8 * address, size * self.block_size());
                let page = self.read_page(fork, FileBlock(byte / page_size * size))?;
                let entry = self.entry_at(&page, (byte % page_size) as usize)?;
                if names.same(entry.name, name) {
                    notes.say(|| {
                        format!(
                            "the leaf in block {block} leads to block {}, byte {}",
                            entry.block, entry.offset
                        )
                    });
                    return Ok(Some(entry.inode));
                }
            }
            let may_go_on = pairs(entries).last().is_some_and(|(last, _)| last <= hash);
            let Some(next) = next_leaf(&leaf).filter(|_| may_go_on) else { break };
            (block, leaf) = self.read_blocks(fork, next, size, role)?;
        }
        Ok(None)
    }

    /// A directory of one block has that size, but so may one that has had more.
    fn has_leaves(&self, fork: &Fork) -> Result<bool> {
        let mut has_any = false;
        self.each_page(fork, self.hashes_start()..WHOLE_FILE.end, &mut |_| {
            has_any = true;
            Ok(Next::Stop)
        })?;
        Ok(has_any)
    }

    /// The entries are believed over the hashes, so a name that those miss is searched for.
    pub(super) fn find(
        &self,
        directory: &Inode,
        name: &[u8],
        notes: &mut Notes,
    ) -> Result<Option<InodeNo>> {
        let fork = self.fork(directory.number, Side::Data)?;
        if if_sound(self.has_leaves(&fork))? == Some(true)
            && let Some(Some(found)) = if_sound(self.find_by_hash(&fork, name, notes))?
        {
            return Ok(Some(found));
        }
        linear_search(self, directory, name, notes)
    }

    /// Checks the blocks that a listing does not read.
    pub(super) fn verify_hashes(&self, directory: &Inode) -> Result<()> {
        let fork = self.fork(directory.number, Side::Data)?;
        if !self.has_leaves(&fork)? {
            return Ok(());
        }
        self.each_page(&fork, self.hashes_start()..WHOLE_FILE.end, &mut |first| {
            let (block, bytes) =
                self.read_blocks(&fork, first, self.page_blocks(), directory.role())?;
            let shape = [&hash_tree::NODE, &ONLY_LEAF, &FREE_BLOCK]
                .into_iter()
                .find(|it| self.has_shape(&bytes, it));
            self.body_of(&bytes, shape.unwrap_or(&LEAF), block).and(Ok(Next::GoOn))
        })
    }

    pub(super) fn pages(&self, directory: &Inode) -> Result<Vec<DirectoryPage>> {
        let (fork, mut pages) = (self.fork(directory.number, Side::Data)?, Vec::new());
        let describe = |entry: &Entry, bytes: &[u8], start: usize, fields| {
            let record = Record::new(
                Title::Named("entry", entry.name.to_vec()),
                &bytes[start..][..entry.length],
                fields,
            );
            record.at(start).ending_in(Encoding::Text(entry.name.len()))
        };

        if fork.format == LOCAL {
            let (start, mut records) = ((fork.start.0 % self.block_size()) as usize, Vec::new());
            if_sound(self.offer_short(&fork, &mut |entry| {
                let stored = entry.ok().filter(|entry| entry.offset > start + 2);
                records.extend(
                    stored.map(|it| {
                        describe(&it, &fork.bytes, it.offset - start, short_entry::FIELDS)
                    }),
                );
                Ok(Next::GoOn)
            }))?;
            return Ok(vec![DirectoryPage {
                block: fork.start.block(self.block_size()),
                bytes: fork.bytes,
                records,
            }]);
        }

        if_sound(self.each_page(&fork, FileBlock(0)..self.hashes_start(), &mut |first| {
            let (page, mut records) = (self.read_page(&fork, first)?, Vec::new());
            self.offer_page(&page, false, &mut |entry| {
                records.extend(
                    entry.ok().map(|it| describe(&it, &page.bytes, it.offset, entry::FIELDS)),
                );
                Ok(Next::GoOn)
            })?;
            pages.push(DirectoryPage { block: page.block, bytes: page.bytes, records });
            Ok(Next::GoOn)
        }))?;
        Ok(pages)
    }
}
