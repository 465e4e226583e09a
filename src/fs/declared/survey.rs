//! What only a walk over the whole disk can tell: which inodes have names, and which blocks files
//! really use.
//!
//! Where inodes are blocks or entries, there is no table to list them, so this is how they are
//! found. It also keeps a wrong record of free space, or a wrong description, from steering a write
//! into another file.

use std::collections::VecDeque;

use rangemap::RangeSet;
use rustc_hash::{FxHashMap, FxHashSet};

use super::language::Home;
use super::slots::is_dot;
use super::{Declared, Space};
use crate::base::numbers::overlap;
use crate::base::{BlockNo, FileBlock, InodeNo, Result, Role, if_sound, is_zero};
use crate::fs::{FileSystem, FileType, Inode, InodeVisitor, Inspect, Scan, StepKind, holdings};

/// A walk lists this many files before it first looks for repeats among them.
const FOUND_BEFORE_TIDYING: usize = 1 << 20;

/// What the directories that have been read so far say.
#[derive(Default)]
pub struct Names {
    /// The inodes that they name, each with the type that its entry gives.
    named: FxHashMap<InodeNo, Option<FileType>>,
    /// Their own blocks, where entries describe files.
    pub directory_blocks: FxHashMap<BlockNo, Holder>,
    /// Whether every directory has been read.
    is_complete: bool,
}

/// The directory that has a block.
#[derive(Clone, Copy)]
pub struct Holder {
    pub directory: InodeNo,
    pub index: FileBlock,
    /// The directory's next block, if a slot runs on into it.
    next: Option<BlockNo>,
}

impl Declared {
    /// Whether reading an inode takes something that only its entry can tell.
    pub(super) fn needs_names(&self) -> bool {
        let (layout, file) = (self.layout, &self.layout.file);
        match layout.home {
            Home::Entries => false,
            Home::Blocks(_) => true,
            Home::Table(_) => {
                self.has_kinds_in_entries()
                    || !file.has_test_for_use() && layout.inode_bitmap.is_none()
            }
        }
    }

    fn has_kinds_in_entries(&self) -> bool {
        self.layout.file.row.kinds.is_empty()
            && self.layout.directories.as_ref().is_some_and(|all| !all.row.kinds.is_empty())
    }

    pub(super) fn note_named(&self, inode: InodeNo, kind: Option<FileType>) {
        self.learnt.names.borrow_mut().named.entry(inode).or_insert(kind);
    }

    pub(super) fn note_freed(&self, inode: InodeNo) {
        self.learnt.names.borrow_mut().named.remove(&inode);
    }

    /// The first directory that is seen to have a block keeps it.
    pub(super) fn note_directory_block(
        &self,
        directory: InodeNo,
        index: FileBlock,
        block: BlockNo,
    ) {
        if self.has_no_inodes() {
            let holder = Holder { directory, index, next: None };
            self.learnt.names.borrow_mut().directory_blocks.entry(block).or_insert(holder);
        }
    }

    pub(super) fn note_straddle(&self, block: BlockNo, next: BlockNo) {
        if let Some(holder) = self.learnt.names.borrow_mut().directory_blocks.get_mut(&block) {
            holder.next.get_or_insert(next);
        }
    }

    /// Looks something up in what directories say. If it is not there, they are all read first.
    fn ask_names<T>(&self, ask: impl Fn(&Names) -> Option<T>) -> Result<Option<T>> {
        let names = self.learnt.names.borrow();
        if let found @ Some(_) = ask(&names) {
            return Ok(found);
        }
        if !names.is_complete {
            drop(names);
            self.all_named()?;
        }
        Ok(ask(&self.learnt.names.borrow()))
    }

    pub(super) fn is_named(&self, inode: InodeNo) -> Result<bool> {
        Ok(self.is_fixed(inode)
            || self.ask_names(|names| names.named.get(&inode).copied())?.is_some())
    }

    pub(super) fn kind_by_entry(&self, inode: InodeNo) -> Result<FileType> {
        if !self.has_kinds_in_entries() {
            return Ok(FileType::File);
        }
        let kind = self.ask_names(|names| names.named.get(&inode).copied())?.flatten();
        Ok(kind.filter(|kind| *kind != FileType::Unknown).unwrap_or(FileType::File))
    }

    #[inline]
    pub(super) fn directory_block(&self, block: BlockNo) -> Result<Option<Holder>> {
        self.ask_names(|names| names.directory_blocks.get(&block).copied())
    }

    /// The block that a directory's block runs on into. A search may have stopped short of it.
    pub(super) fn block_after(&self, block: BlockNo) -> Result<Option<BlockNo>> {
        self.ask_names(|names| names.directory_blocks.get(&block)?.next)
    }

    /// Reads every directory, as far as damage lets it. Returns the files that it found, in order.
    pub(super) fn all_named(&self) -> Result<Vec<InodeNo>> {
        // It is set first, so that the inodes which are read on the way do not start it again.
        self.learnt.names.borrow_mut().is_complete = true;
        let found =
            self.volume.untraced(|| self.volume.without_notices(|| self.walk_directories()));
        self.learnt.names.borrow_mut().is_complete = found.is_ok();

        let mut found = found?;
        found.sort();
        found.dedup();
        Ok(found)
    }

    fn walk_directories(&self) -> Result<Vec<InodeNo>> {
        let mut found: Vec<InodeNo> =
            [self.geometry.root].into_iter().chain(self.geometry.own_files()).collect();
        if self.layout.directories.is_none() {
            return Ok(found);
        }
        let mut seen: FxHashSet<InodeNo> = found.iter().copied().collect();
        let are_blocks = matches!(self.layout.home, Home::Blocks(_));
        let mut held = RangeSet::new();
        let mut most_found = FOUND_BEFORE_TIDYING;

        let mut waiting = VecDeque::from(found.clone());
        while let Some(number) = waiting.pop_front() {
            let inode = if_sound(self.read_inode(number))?.filter(|inode| inode.in_use);
            let Some(inode) = inode else { continue };
            if are_blocks {
                holdings::add_file_blocks(self, &inode, &mut held)?;
            }
            if !inode.is_directory() {
                continue;
            }

            if_sound(self.entries(&inode, false, &mut |entry| {
                let Some(entry) = if_sound(entry)? else { return Ok(()) };
                if is_dot(entry.name) {
                    return Ok(());
                }

                // An entry that is its file's record cannot be wrong about the file's type.
                if self.has_no_inodes() && entry.kind == Some(FileType::File) {
                    found.push(entry.inode);
                } else if seen.insert(entry.inode) {
                    if !self.has_no_inodes() {
                        self.note_named(entry.inode, entry.kind);
                    }
                    found.push(entry.inode);
                    waiting.push_back(entry.inode);
                }
                Ok(())
            }))?;

            // Directories that share blocks list the same files, which must not fill the memory.
            if found.len() > most_found {
                found.sort();
                found.dedup();
                most_found = most_found.max(2 * found.len());
            }
        }

        if are_blocks {
            found.extend(self.lost_inodes(held)?);
        }
        Ok(found)
    }

    /// Where inodes are blocks: those that are marked as used, but are not among the blocks `held`
    /// by files with names. Such a block is taken for an inode only if it reads as one, and all its
    /// blocks are lost too.
    fn lost_inodes(&self, held: RangeSet<u64>) -> Result<Vec<InodeNo>> {
        let usable = self.geometry.usable;
        let Some(mut lost) = if_sound(self.recorded_blocks(usable.range()))?.flatten() else {
            return Ok(Vec::new());
        };
        held.into_iter().for_each(|blocks| lost.remove(blocks));

        let mut found = Vec::new();
        for block in lost.clone().into_iter().flatten() {
            let Some(number) =
                self.inode_in_block(BlockNo(block)).filter(|_| lost.contains(&block))
            else {
                continue;
            };
            if let Some(blocks) = if_sound(self.blocks_if_lost(number, &lost))?.flatten() {
                blocks.into_iter().for_each(|blocks| lost.remove(blocks));
                self.note_named(number, None);
                found.push(number);
            }
        }
        Ok(found)
    }

    /// The number that the inode in this block has, where inodes are blocks.
    pub(super) fn inode_in_block(&self, block: BlockNo) -> Option<InodeNo> {
        let inodes = &self.geometry.inodes;
        Some(InodeNo(inodes.numbers.start + block.0.checked_sub(inodes.start.0)?))
    }

    /// The blocks of an inode, if it is sound and they are all among the `lost`.
    pub(super) fn blocks_if_lost(
        &self,
        number: InodeNo,
        lost: &RangeSet<u64>,
    ) -> Result<Option<RangeSet<u64>>> {
        let (record, file) = (self.whole_record(number)?, &self.layout.file);
        let inode = self.decode(number, &record)?;
        let has_evidence =
            inode.size > 0 || file.has_test_for_use() || file.row.has_kind(inode.kind);
        let is_plausible =
            inode.kind != FileType::Unknown && inode.size <= inode.capacity && !is_zero(&record);
        if !has_evidence
            || !is_plausible
            || !inode.in_use && matches!(self.layout.home, Home::Blocks(_))
        {
            return Ok(None);
        }

        let (mut blocks, mut is_sound, mut data) = (RangeSet::new(), true, 0);
        self.walk_held(&inode, &mut |step| {
            step.check_sound(number)?;
            is_sound &= self.rules.space.holes || !matches!(step.kind, StepKind::Hole);
            data += if step.is_data() { step.count } else { 0 };
            if let Some(run) = step.run() {
                is_sound &=
                    lost.gaps(&run.range()).next().is_none() && !blocks.overlaps(&run.range());
                blocks.insert(run.range());
            }
            Ok(())
        })?;
        Ok((is_sound && (data > 0 || inode.size == 0)).then_some(blocks))
    }

    /// Visits the inodes that are in use or damaged, in order.
    pub(super) fn visit_inodes(&self, scan: Scan, visit: InodeVisitor) -> Result<()> {
        let mut offer = |number, inode: Result<Inode>| match inode {
            Ok(inode) if !inode.in_use => Ok(()),
            Err(error) if error.stops_command() => Err(error),
            found => visit(number, found),
        };

        let Home::Table(_) = self.layout.home else {
            for number in self.all_named()? {
                // An entry with a wild number names nothing.
                let inode = self.read_inode(number);
                if inode.is_ok() || self.lacks_record(number) || self.spot_of(number).is_ok() {
                    offer(number, inode)?;
                }
            }
            return Ok(());
        };

        // A free inode that is all zeros cannot be a file that the bitmap has lost.
        let numbers = self.geometry.inodes.numbers.clone();
        let marked = self.marked_inodes()?;
        for number in numbers.map(InodeNo) {
            let is_marked = marked.as_ref().is_none_or(|marked| marked.contains(&number.0))
                || self.is_fixed(number);
            if is_marked
                || scan == Scan::Everything
                    && !self.with_record(number, |record| Ok(is_zero(record)))?
            {
                offer(number, self.read_inode(number))?;
            }
        }
        if self.lacks_record(self.geometry.root) {
            offer(self.geometry.root, self.read_inode(self.geometry.root))?;
        }
        Ok(())
    }

    /// Lends what the files' maps say of the blocks, after walking them all if need be.
    pub(super) fn with_space<T>(&self, work: impl FnOnce(&mut Space) -> T) -> Result<T> {
        if let Some(space) = &mut *self.learnt.space.borrow_mut() {
            return Ok(work(space));
        }
        let space = self.volume.untraced(|| self.volume.without_notices(|| self.survey_space()))?;
        Ok(work(self.learnt.space.borrow_mut().insert(space)))
    }

    fn survey_space(&self) -> Result<Space> {
        let mut space = Space::default();
        self.visit_inodes(Scan::Everything, &mut |_, inode| {
            let Ok(inode) = inode else { return Ok(()) };
            holdings::file_blocks(self, &inode, &mut |run, _: Role| {
                let blocks = overlap(&run.range(), &self.geometry.usable.range());
                if !blocks.is_empty() {
                    let taken: Vec<_> = space
                        .used
                        .overlapping(&blocks)
                        .map(|taken| overlap(taken, &blocks))
                        .collect();
                    space.used_twice.extend(taken);
                    space.used.insert(blocks);
                }
            })
        })?;

        if let Some(marked) = self.recorded_blocks(self.geometry.usable.range())? {
            for blocks in space.used.iter() {
                space.marked_free.extend(marked.gaps(blocks));
            }
        }
        Ok(space)
    }
}
