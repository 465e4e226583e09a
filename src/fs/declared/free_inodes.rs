//! Free inodes. A bitmap may say which are free, or each inode itself, or both. Where inodes are
//! blocks, they come and go as blocks do.

use rangemap::RangeSet;

use super::Declared;
use super::faults::Fault;
use super::geometry::RootAt;
use super::language::{Home, Variable};
use super::slots::SlotState;
use crate::base::{BlockNo, InodeNo, Result};
use crate::fs::common::blockmap::Allocator;
use crate::fs::{FileSystem, FileType, Next, Scan, disk_full};

impl Declared {
    /// What the inode bitmap says of an inode, if there is one.
    pub(super) fn inode_bit(&self, number: InodeNo) -> Result<Option<bool>> {
        self.inode_marks()?
            .map(|marks| marks.map.is_used(&self.volume, number.0 - marks.first))
            .transpose()
    }

    /// The inodes that the bitmap calls used, if there is one.
    pub(super) fn marked_inodes(&self) -> Result<Option<RangeSet<u64>>> {
        let Some(marks) = self.inode_marks()? else { return Ok(None) };
        let runs =
            marks.map.runs(&self.volume, marks.bits(self.geometry.inodes.numbers.clone()), true)?;
        Ok(Some(runs.into_iter().map(|bits| marks.numbers(bits)).collect()))
    }

    /// Where inodes are blocks: the block that an inode is.
    pub(super) fn block_of_inode(&self, number: InodeNo) -> Result<BlockNo> {
        Ok(self.spot_of(number)?.block)
    }

    /// How many inodes there are, and how many of them are free. Those that are blocks or entries
    /// have no fixed number, so these count the room that there is for them.
    pub(super) fn count_inodes(&self, free_blocks: u64) -> Result<(u64, u64)> {
        let inodes = &self.geometry.inodes;
        let open_to_files = inodes.lowest..inodes.numbers.end;
        if let Some(marked) = self.marked_inodes()? {
            let free = marked.gaps(&open_to_files).map(|gap| gap.end - gap.start).sum();
            return Ok((inodes.numbers.end - inodes.numbers.start, free));
        }

        let (mut used, mut unused_slots) = (0, 0);
        self.visit_inodes(Scan::Everything, &mut |number, inode| {
            used += u64::from(open_to_files.contains(&number.0));
            if let Some(directory) =
                inode.ok().filter(|inode| self.has_no_inodes() && inode.is_directory())
            {
                let all = self.directories()?;
                self.search_slots(&directory, &mut |slot| {
                    unused_slots += u64::from(slot.is_ok_and(|slot| {
                        self.state_of(all, slot.bytes).is_ok_and(|state| state != SlotState::Used)
                    }));
                    Ok(Next::GoOn)
                })?;
            }
            Ok(())
        })?;

        let can_grow = self.rules.kinds.subdirectories
            || self.geometry.fixed_slots.is_none()
                && !matches!(self.geometry.root_at, RootAt::Region(_));
        let free = match self.layout.home {
            Home::Table(_) => {
                return Ok((
                    inodes.numbers.end - inodes.numbers.start,
                    open_to_files.end - open_to_files.start - used,
                ));
            }
            Home::Blocks(_) => free_blocks,
            Home::Entries if can_grow => {
                unused_slots
                    + self.geometry.slots.count_before(free_blocks * self.geometry.block_size)
            }
            Home::Entries => unused_slots,
        };
        Ok((used + free, free))
    }

    /// Finds a free inode and marks it as used, where that is done outside the inode itself. The
    /// textbook calls this `ialloc`.
    pub(super) fn ialloc(&self) -> Result<InodeNo> {
        if let Home::Blocks(_) = self.layout.home {
            let block = self.allocate(1)?.ok_or_else(disk_full)?.start;
            let number = self.inode_in_block(block).ok_or_else(disk_full)?;
            self.volume.initialise(block, self.role_of_record(number), |_| {})?;
            return Ok(number);
        }

        let number = self.lowest_free_inode()?;
        self.mark_inode(number, true)?;
        self.learnt.first_free_inode.set(number.0 + 1);
        Ok(number)
    }

    pub(super) fn lowest_free_inode(&self) -> Result<InodeNo> {
        let (inodes, marks) = (&self.geometry.inodes, self.inode_marks()?);
        let mut rest = inodes.lowest.max(self.learnt.first_free_inode.get())..inodes.numbers.end;
        loop {
            if let Some(marks) = &marks {
                let free = marks.map.find_free(&self.volume, marks.bits(rest.clone()), 1)?;
                rest.start = free.map_or(rest.end, |bits| marks.numbers(bits).start);
            }
            let Some(number) = rest.next().map(InodeNo) else {
                let count = inodes.numbers.end - inodes.lowest;
                bail!(Fault::NoFreeInode { count, noun: self.layout.words.inode });
            };

            // An entry that names inode 0 often reads as unused.
            let is_unnameable = number.0 == 0
                && self.layout.directories.is_some()
                && self.new_entry(b"a", number, FileType::File).is_err();
            match (self.fetch_inode(number)?.in_use, &self.layout.inode_bitmap) {
                (false, _) if !is_unnameable => return Ok(number),
                (true, Some(bitmap)) => bail!(Fault::MarkedFree {
                    what: self.words().name(number),
                    record: bitmap.with_article
                }),
                _ => {}
            }
        }
    }

    /// Sets or clears an inode's bit, if it has one, and keeps any count of free inodes right.
    pub(super) fn mark_inode(&self, number: InodeNo, is_used: bool) -> Result<()> {
        self.spot_of(number)?;
        if let Some(marks) = self.inode_marks()? {
            marks.map.mark(&self.volume, marks.bits(number.0..number.0 + 1), is_used)?;
        }
        if !is_used {
            self.learnt.first_free_inode.update(|first| first.min(number.0));
        }
        self.count_freed(Variable::FreeInodes, if is_used { -1 } else { 1 })
    }

    /// Wipes an inode and frees it. The textbook calls this `ifree`.
    pub(super) fn ifree(&self, number: InodeNo) -> Result<()> {
        self.update(number, |record| {
            record.fill(0);
            self.in_scope_of(number, |scope| self.layout.file.mark_free(scope, record))
        })?;
        self.note_freed(number);
        self.drop_index(number);

        match self.layout.home {
            Home::Blocks(_) => {
                let block = self.block_of_inode(number)?.into();
                self.validate(block)?;
                self.free(block)
            }
            _ => self.mark_inode(number, false),
        }
    }
}
