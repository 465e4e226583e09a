//! Mending one file: its map, its size and its type.

use super::Declared;
use super::faults::Fault::{LongExtent, RunsIntoFree};
use super::file::OpenMap;
use super::geometry::RootAt;
use super::language::MapKind;
use super::slots::SlotState;
use crate::base::text::counted;
use crate::base::{BlockNo, FileBlock, InodeNo, Message, Result, Run, if_sound};
use crate::fs::common::blockmap::{Allocator, BlockMap, PointerTree};
use crate::fs::common::fixes::Done as Common;
use crate::fs::common::trees::{self, Survey};
use crate::fs::{
    Contested, FileSystem, FileType, Fix, Inode, NewNode, Next, WHOLE_FILE, disk_full,
};

messages! {
    enum Done {
        Ended { kept: u64 } => "ended its map after the {} that could be followed", counted(*kept, "block");
        Cleared => "cleared what lay past its size";
        Filled { size: u64 } => "set its size to {size}, and gave it blank blocks where it lacked any before that";
    }
}

impl Declared {
    /// Gives a file this length, or what its blocks hold if that is less, and fills any holes.
    pub(super) fn fit_size(&self, file: Inode, most: u64) -> Result<Option<Fix>> {
        let Survey { end, data_blocks, is_broken } = trees::survey(self, &file)?;
        if is_broken {
            return Ok(None);
        }
        let (number, size) = (file.number, most.min(end).min(self.rules.space.largest_file));
        let must_be_full = !self.may_have_holes(&file)?;
        let has_holes = must_be_full && data_blocks * self.geometry.block_size < end;

        let mut open = self.open_as_it_is(file)?;
        open.inode.size = size;
        let wanted = open.blocks_for(size)?;
        if let OpenMap::Tree(tree) = &mut open.map {
            open.held = wanted;
            tree.end = tree.end.min(FileBlock(wanted));
        }
        open.clear_garbage()?;
        if must_be_full {
            open.provide(0..wanted)?;
        }
        open.store(false)?;
        Ok(Some(if has_holes {
            Fix::altering(number, Done::Filled { size })
        } else {
            Fix::altering(number, Common::SetSize { size })
        }))
    }

    /// Clears the pointers past a file's size. Their blocks are not freed, since another file may
    /// have them by now.
    pub(super) fn clear_past_size(&self, file: Inode) -> Result<Fix> {
        let needed = self.blocks_held(file.size, &self.whole_record(file.number)?)?;
        let mut open = self.open_as_it_is(file)?;
        open.clear_garbage()?;
        if let OpenMap::Runs(map) = &mut open.map {
            map.detach(FileBlock(needed))?;
            open.held = needed;
        }
        open.store(false).and(Ok(Fix::new(Done::Cleared)))
    }

    /// Writes a file's record again, with the fields that follow from its map.
    pub(super) fn store_afresh(&self, file: Inode) -> Result<()> {
        self.open_as_it_is(file)?.store(false)
    }

    /// Whether a file whose type is lost is made of entries that lead somewhere.
    fn looks_like_directory(&self, file: &Inode) -> Result<bool> {
        let Some(all) = &self.layout.directories else { return Ok(false) };
        let size = self.directory_length(&self.whole_record(file.number)?)?;
        let directory =
            Inode { kind: FileType::Directory, size: size.min(file.capacity), ..file.clone() };

        let (mut has_entries, mut is_plausible) = (false, true);
        self.search_slots(&directory, &mut |slot| {
            let slot = slot?;
            let state = self.state_of(all, slot.bytes)?;
            if state == SlotState::Used {
                let (name, number) = (all.name_in(slot.bytes), self.number_in(all, slot));
                let leads_somewhere = self
                    .decode(number, &self.whole_record(number)?)
                    .is_ok_and(|child| child.kind != FileType::Unknown || number == file.number);
                has_entries = true;
                is_plausible = leads_somewhere
                    && !name.is_empty()
                    && name.len() <= self.rules.names.longest
                    && name.iter().all(|byte| *byte >= b' ' && *byte != b'/');
            }
            Ok(if is_plausible && state != SlotState::End { Next::GoOn } else { Next::Stop })
        })?;
        Ok(has_entries && is_plausible)
    }

    fn set_kind(&self, number: InodeNo, kind: FileType) -> Result<()> {
        let file = &self.layout.file;
        self.update(number, |record| {
            self.in_scope_of(number, |scope| {
                file.mark_in_use(scope, record)
                    .and_then(|()| file.row.set_kind(kind, scope, record))
            })
        })
    }

    pub(super) fn guess_kind(&self, file: &Inode) -> Result<Fix> {
        let is_directory = self.layout.file.row.has_kind(FileType::Directory)
            && if_sound(self.looks_like_directory(file))? == Some(true);
        let kind = if is_directory { FileType::Directory } else { FileType::File };
        self.set_kind(file.number, kind)?;
        Ok(Fix::new(Common::GaveType { kind }))
    }

    /// Makes the root a directory again: with what it held if that can be read, or else empty.
    pub(super) fn restore_root(&self) -> Result<Fix> {
        let (root, node) = (self.geometry.root, NewNode::of(FileType::Directory));
        let is_restorable =
            if_sound(self.fetch_inode(root).and_then(|old| self.looks_like_directory(&old)))?
                == Some(true);
        if is_restorable {
            self.set_kind(root, FileType::Directory)?;
            return Ok(Fix::new(Common::RootRestored));
        }
        self.write_root_record()?;
        self.forget();
        self.furnish(root, root, &node)?;
        Ok(Fix::new(Common::RootRemade))
    }

    fn write_roots(&self, number: InodeNo, tree: &PointerTree) -> Result<()> {
        self.update(number, |record| {
            self.store_roots(tree, record);
            Ok(())
        })
    }

    /// Keeps the part of a map that can be followed.
    pub(super) fn cut_map(&self, file: &Inode) -> Result<Fix> {
        let mut open = self.open_as_it_is(file.clone())?;
        let needed = self.blocks_held(file.size, &self.whole_record(file.number)?)?;
        let map = match &mut open.map {
            OpenMap::Runs(map) => map,
            OpenMap::Tree(tree) => {
                let fix = tree.cut_broken()?;
                return self.write_roots(file.number, tree).and(Ok(fix));
            }
        };

        let is_short = map.runs.length() < needed || file.is_directory() && map.runs.length() == 0;
        if let Some(run) = self.salvage(map.runs.fault.as_ref())?.filter(|_| is_short) {
            map.runs.append(run);
        }
        let kept = map.runs.length();
        map.detach(FileBlock(kept))?;

        // A root that has no record cannot be told to start elsewhere.
        if let (RootAt::Chain(first), 0) = (&self.geometry.root_at, kept)
            && file.number == self.geometry.root
        {
            self.mark_blocks((*first).into(), true)?;
        }
        open.held = kept;
        open.inode.size = file.size.min(kept * self.geometry.block_size);
        open.store(false)?;
        Ok(if is_short {
            Fix::altering(file.number, Done::Ended { kept })
        } else {
            Fix::new(Done::Ended { kept })
        })
    }

    /// The blocks at a break that are still likely to be the file's: a block that a chain runs
    /// into, or the start of an extent that is too long.
    fn salvage(&self, fault: Option<&Message>) -> Result<Option<Run>> {
        let likely = match fault.and_then(|why| why.get()) {
            Some(RunsIntoFree { block, .. }) => Run::from(*block).range(),
            Some(LongExtent { run, data, .. }) => {
                let taken = self.taken_blocks(run.start.0..data.end().0)?;
                run.start.0..taken.get(&run.start.0).map_or(run.start.0, |row| row.end)
            }
            _ => return Ok(None),
        };
        if likely.is_empty() {
            return Ok(None);
        }
        let unclaimed = self.with_space(|space| space.used.gaps(&likely).next())?;
        Ok(unclaimed.filter(|gap| gap.start == likely.start).map(Run::from))
    }

    /// Gives a file copies of the blocks that another has kept. True if there were any.
    pub(super) fn copy_contested(&self, file: &Inode, contested: &mut Contested) -> Result<bool> {
        let is_fixed_run =
            self.lacks_record(file.number) && !matches!(self.geometry.root_at, RootAt::Chain(_));
        if is_fixed_run || file.kind == FileType::Char {
            return Ok(false);
        }
        if self.has_no_inodes() && file.is_directory() {
            return self.cut_foreign_blocks(file, contested);
        }

        let mut open = self.open_as_it_is(file.clone())?;
        let map = match &mut open.map {
            OpenMap::Runs(map) => map,
            OpenMap::Tree(tree) => {
                let has_copied = tree.copy_shared(contested, self)?;
                if has_copied {
                    self.write_roots(file.number, tree)?;
                }
                return Ok(has_copied);
            }
        };

        let blocks = map.runs.list.iter().flat_map(|(_, run)| run.range()).map(BlockNo);
        let Some(own) = blocks.clone().position(|block| contested.must_copy(block.into())) else {
            return Ok(false);
        };

        // Once two chains meet they go on together, so all from there is copied that the size needs.
        // An extent is copied whole, and frees its own part.
        let is_chain = matches!(self.layout.map.kind, MapKind::Chain);
        let (own, needed) =
            (own as u64, self.blocks_held(file.size, &self.whole_record(file.number)?)?);
        let length = map.runs.length().min(needed).max(own);
        let old = map.runs.clone();
        map.detach(FileBlock(if is_chain { own } else { 0 }))?;
        while map.runs.length() < length {
            let at = FileBlock(map.runs.length());
            let new = map.bmap(at, length - at.0, self)?.ok_or_else(disk_full)?.run;
            let mut done = 0;
            while let Some(from) = old.from(at + done).filter(|_| done < new.count) {
                let count = from.count.min(new.count - done);
                self.copy_blocks(Run::new(from.start, count), new.start + done, file.role())?;
                done += count;
            }
        }
        for block in old
            .list
            .iter()
            .flat_map(|(_, run)| run.range())
            .filter(|block| !is_chain && !contested.blocks.contains(block))
        {
            self.free(BlockNo(block).into())?;
        }

        open.held = length;
        open.inode.size = file.size.min(length * self.geometry.block_size);
        open.store(false).and(Ok(true))
    }

    /// Where entries are records, a copy of a directory's block would copy its files. So the
    /// directory ends before the first block that another has.
    fn cut_foreign_blocks(&self, directory: &Inode, contested: &mut Contested) -> Result<bool> {
        let mut end = None;
        self.walk(directory, WHOLE_FILE, &mut |step| {
            for index in (step.first.0..step.end().0).map(FileBlock).take_while(|_| step.is_data())
            {
                let holder = self.directory_block(step.disk_block(index))?;
                if holder.is_some_and(|holder| {
                    (holder.directory, holder.index) != (directory.number, index)
                }) {
                    end.get_or_insert(index);
                }
            }
            Ok(())
        })?;
        let Some(end) = end else { return Ok(false) };

        let mut open = self.open_as_it_is(directory.clone())?;
        if let OpenMap::Runs(map) = &mut open.map {
            map.detach(end)?;
        }
        (open.held, open.inode.size) = (end.0, end.start(self.geometry.block_size));
        contested.cut.push(directory.number);
        open.store(false).and(Ok(true))
    }
}
