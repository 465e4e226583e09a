//! Reading a directory: a row of equal slots, each with a name and an inode's number, or else with
//! a name and the whole record of its file.

use std::ops::Range;

use super::Declared;
use super::faults::Fault;
use super::geometry::{RootAt, Spacing};
use super::language::{Directories, Growth, MapKind, Number, StoredDots, Variable};
use super::spot::Spot;
use crate::base::numbers::overlap;
use crate::base::{BlockNo, Error, FileBlock, InodeNo, Result, text};
use crate::fs::common::blockmap::{BlockMap, HOLE};
use crate::fs::common::directory::{self, DirectoryBlock};
use crate::fs::{Entry, EntrySearch, EntryState, FileSystem, FileType, Inode, Inspect, Next, Scan};

/// One slot of a directory.
#[derive(Clone, Copy)]
pub struct Slot<'a> {
    pub index: u64,
    pub spot: Spot,
    pub bytes: &'a [u8],
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SlotState {
    Used,
    Unused,
    /// Neither it nor any after it is in use.
    End,
}

type SlotSearch<'a> = &'a mut dyn FnMut(Result<Slot>) -> Result<Next>;

pub fn is_dot(name: &[u8]) -> bool {
    matches!(name, b"." | b"..")
}

impl Directories {
    #[inline]
    pub fn name_in<'a>(&self, slot: &'a [u8]) -> &'a [u8] {
        let name = text::until_nul(self.name.field.bytes(slot));
        let length = self.name_length.map_or(u64::MAX, |length| length.field.get(slot));
        &name[..length.min(name.len() as u64) as usize]
    }
}

impl Declared {
    /// A layout without directories never gets as far as needing them.
    pub(super) fn directories(&self) -> Result<&'static Directories> {
        self.layout.directories.as_ref().ok_or(Error::NotADirectory)
    }

    /// A root that is a region may start in the middle of a block.
    pub(super) fn spacing_of(&self, directory: InodeNo) -> Spacing {
        match &self.geometry.root_at {
            RootAt::Region(bytes) if directory == self.geometry.root => {
                Spacing { skip: bytes.start % self.geometry.block_size, ..self.geometry.slots }
            }
            _ => self.geometry.slots,
        }
    }

    /// How many bytes of slots the directory with this record has.
    pub(super) fn directory_length(&self, record: &[u8]) -> Result<u64> {
        let (map, size) = (&self.layout.map, self.geometry.block_size);
        let Some(length) = self.layout.directories.as_ref().and_then(|all| all.length.as_ref())
        else {
            return Ok(match map.kind {
                MapKind::Chain => self.chain(self.first_of_chain(record))?.length() * size,
                _ => self.layout.file.size.field.get(record),
            });
        };
        let length = length.number(self.geometry.scope(), record)?.clamp(0, u64::MAX.into()) as u64;

        // A length may be a generous one. It ends with the last pointer that is in use.
        let MapKind::Tree { shape, .. } = &map.kind else { return Ok(length) };
        let (mut covered, mut end) = (0, 0);
        for (pointer, level) in map.pointers.iter().zip(shape.levels) {
            if covered >= length {
                break;
            }
            covered += self.geometry.per_block.pow((*level).into()) * size;
            if self.geometry.coding.block(pointer.field.get(record)) != HOLE {
                end = covered;
            }
        }
        Ok(length.min(end))
    }

    /// What the size field of a directory says.
    pub(super) fn size_of_directory(&self, length: u64, entries: u64) -> Result<Number> {
        let Some(size) = &self.directories()?.size else { return Ok(length.into()) };
        let slots = self.geometry.slots.count_before(length);
        let entries = if self.has_spare_slots()? { entries } else { slots };
        let variables = [(Variable::Slots, slots), (Variable::Entries, entries)];
        size.number(self.geometry.scope().with(&variables), &[])
    }

    /// Whether a directory can have more slots than entries.
    fn has_spare_slots(&self) -> Result<bool> {
        let all = self.directories()?;
        Ok(!all.compacts || !matches!(all.growth, Growth::ByEntry) || self.is_whole_chain(all))
    }

    /// Whether a directory is a chain, and is as long as its blocks.
    pub(super) fn is_whole_chain(&self, all: &Directories) -> bool {
        matches!(self.layout.map.kind, MapKind::Chain) && all.length.is_none()
    }

    /// The link count that a directory should have. The dots are not among its `entries`.
    pub(super) fn directory_links(
        &self,
        entries: u64,
        subdirectories: u64,
        is_root: bool,
    ) -> Result<Number> {
        let all = self.directories()?;
        let Some(links) = &all.links else {
            return Ok(if all.dots == StoredDots::Both {
                2 + Number::from(subdirectories)
            } else {
                1
            });
        };
        let variables = [
            (Variable::Entries, entries),
            (Variable::Subdirectories, subdirectories),
            (Variable::IsRoot, is_root.into()),
        ];
        links.number(self.geometry.scope().with(&variables), &[])
    }

    #[inline]
    pub(super) fn state_of(&self, all: &Directories, slot: &[u8]) -> Result<SlotState> {
        let scope = self.geometry.scope();
        if let Some(end) = &all.end
            && end.holds(scope, slot)?
        {
            return Ok(SlotState::End);
        }
        let is_unused =
            all.unused.as_ref().map_or(Ok(false), |unused| unused.holds(scope, slot))?;
        Ok(if is_unused { SlotState::Unused } else { SlotState::Used })
    }

    /// Where there are no inodes: whether a slot is a file's record. A dot is only a signpost.
    pub(super) fn is_file_in_slot(&self, slot: &[u8]) -> Result<bool> {
        let all = self.directories()?;
        Ok(self.state_of(all, slot)? == SlotState::Used && !is_dot(all.name_in(slot)))
    }

    /// The bytes of a slot that has never been used.
    pub(super) fn blank_slot(&self) -> Result<Vec<u8>> {
        let all = self.directories()?;
        let mut slot = vec![0; all.row.bytes];
        for test in all.unused.iter().filter(|_| all.end.is_none()).chain(&all.end) {
            test.make(true, self.geometry.scope(), &mut slot)?;
        }
        Ok(slot)
    }

    /// A hole reads as zeros. In a directory, those must be whole slots that are unused.
    pub(super) fn may_have_holes(&self, file: &Inode) -> Result<bool> {
        if !self.rules.space.holes || !file.is_directory() {
            return Ok(self.rules.space.holes);
        }
        let all = self.directories()?;
        let is_unused = self.state_of(all, &vec![0; all.row.bytes])? == SlotState::Unused;
        Ok(is_unused && self.spacing_of(file.number).is_regular())
    }

    /// Puts blank slots in `bytes`, which are those of a directory from byte `start` on.
    pub(super) fn fill_with_blanks(
        &self,
        directory: InodeNo,
        bytes: &mut [u8],
        start: u64,
    ) -> Result<()> {
        let (blank, spacing) = (self.blank_slot()?, self.spacing_of(directory));
        let within = start..start + bytes.len() as u64;
        for index in spacing.count_before(within.start)..spacing.first_from(within.end) {
            let at = spacing.position(index);
            let part = overlap(&(at..at + spacing.size), &within);
            let length = (part.end - part.start) as usize;
            bytes[(part.start - start) as usize..][..length]
                .copy_from_slice(&blank[(part.start - at) as usize..][..length]);
        }
        Ok(())
    }

    /// Blanks these bytes of a directory, in the blocks that it has.
    pub(super) fn blank_slots(
        &self,
        directory: &Inode,
        map: &mut dyn BlockMap,
        bytes: Range<u64>,
    ) -> Result<()> {
        let size = self.geometry.block_size;
        let mut start = bytes.start;
        while start < bytes.end {
            let Some(mapped) = map.bmap(FileBlock::holding(start, size), 1, self)? else { break };
            let (within, end) = (start % size, bytes.end.min((start + 1).next_multiple_of(size)));
            self.volume.modify(mapped.run.start, directory.role(), |block| {
                self.fill_with_blanks(
                    directory.number,
                    &mut block[within as usize..][..(end - start) as usize],
                    start,
                )
            })??;
            start = end;
        }
        Ok(())
    }

    /// Visits a directory's slots in order, or the damage that hides some.
    pub(super) fn search_slots(&self, directory: &Inode, visit: SlotSearch) -> Result<()> {
        let (spacing, size) = (self.spacing_of(directory.number), self.geometry.block_size);
        let (count, length) = (spacing.count_before(directory.size), spacing.size as usize);

        // The start of a slot that runs on into the next block.
        let mut begun: Option<(FileBlock, u64, Spot, Vec<u8>)> = None;
        directory::search_blocks(self, directory, &mut |found| {
            let DirectoryBlock { index: file_block, number: block, bytes } = match found {
                Ok(found) => found,
                Err(damage) => return visit(Err(damage)),
            };
            self.note_directory_block(directory.number, file_block, block);

            if let Some((before, index, spot, mut slot)) = begun.take()
                && before + 1 == file_block
            {
                slot.extend_from_slice(&bytes[..length - slot.len()]);
                self.note_straddle(spot.block, block);
                if visit(Ok(Slot { index, spot: Spot { next: block, ..spot }, bytes: &slot }))?
                    == Next::Stop
                {
                    return Ok(Next::Stop);
                }
            }

            let start = file_block.start(size);
            for index in spacing.first_from(start)..spacing.first_from(start + size).min(count) {
                let offset = (spacing.position(index) - start) as usize;
                let spot = Spot { block, offset, length, next: block };
                match bytes.get(offset..offset + length) {
                    Some(bytes) if visit(Ok(Slot { index, spot, bytes }))? == Next::Stop => {
                        return Ok(Next::Stop);
                    }
                    Some(_) => {}
                    None => begun = Some((file_block, index, spot, bytes[offset..].to_vec())),
                }
            }
            Ok(Next::GoOn)
        })
    }

    /// Where one slot of a directory is.
    pub(super) fn spot_of_slot(&self, directory: &Inode, index: u64) -> Result<Spot> {
        let (spacing, size) = (self.spacing_of(directory.number), self.geometry.block_size);
        let position = spacing.position(index);
        let block_with = |byte: u64| -> Result<BlockNo> {
            let (wanted, mut found) = (FileBlock::holding(byte, size), None);
            self.walk(directory, wanted..wanted + 1, &mut |step| {
                found = step.is_data().then(|| step.disk_block(wanted));
                step.check_sound(directory.number)
            })?;
            let block = found.ok_or(Fault::TooShort)?;
            self.note_directory_block(directory.number, wanted, block);
            Ok(block)
        };

        let (block, offset) = (block_with(position)?, position % size);
        let mut spot =
            Spot { block, offset: offset as usize, length: spacing.size as usize, next: block };
        if offset + spacing.size > size {
            spot.next = block_with(position + spacing.size - 1)?;
            self.note_straddle(block, spot.next);
        }
        Ok(spot)
    }

    /// The number of the file that a slot names, or that it describes.
    #[inline]
    pub(super) fn number_in(&self, all: &Directories, slot: Slot) -> InodeNo {
        match &all.inode {
            Some(inode) => InodeNo(inode.field.get(slot.bytes)),
            None => self.number_at(slot.spot),
        }
    }

    pub(super) fn number_at(&self, spot: Spot) -> InodeNo {
        let slots = &self.geometry.slots;
        InodeNo(spot.block.0 * slots.most_in_block() + spot.offset as u64 / slots.stride)
    }

    /// Visits a directory's entries in order, and with `leftovers` the dead ones too.
    pub(super) fn search_directory(
        &self,
        all: &Directories,
        directory: &Inode,
        leftovers: bool,
        visit: EntrySearch,
    ) -> Result<()> {
        let (hides_dots, needs_names) = (!self.has_dots(directory.number), self.needs_names());
        let width = all.name.field.width();
        let mut has_ended = false;

        self.search_slots(directory, &mut |slot| {
            let slot = match slot {
                Ok(slot) => slot,
                Err(damage) => return visit(Err(damage)),
            };
            let state = self.state_of(all, slot.bytes)?;
            has_ended |= state == SlotState::End;
            let is_used = state == SlotState::Used && !has_ended;
            if !is_used && !leftovers {
                return Ok(if has_ended { Next::Stop } else { Next::GoOn });
            }

            let (name, inode) = (all.name_in(slot.bytes), self.number_in(all, slot));
            if hides_dots && !leftovers && is_dot(name) {
                if all.dots == StoredDots::None && all.inode.is_some() {
                    self.learnt.has_stray_dots.set(true);
                }
                return Ok(Next::GoOn);
            }
            let (state, kind) = match (is_used, name) {
                (true, _) if all.inode.is_some() => {
                    (EntryState::Live, all.row.kind_of(self.geometry.scope(), slot.bytes)?)
                }
                (true, _) => {
                    let kind = self.layout.file.row.kind_of(self.geometry.scope(), slot.bytes)?;
                    (EntryState::Live, kind.filter(|kind| *kind != FileType::Unknown))
                }
                (false, []) => (EntryState::Unused, None),
                (false, _) => (EntryState::Deleted, None),
            };
            if is_used && needs_names && !is_dot(name) {
                self.note_named(inode, kind);
            }
            if is_used && name.len() == width && all.name.needs_nul {
                self.learnt.has_long_name.set(true);
            }

            let (Spot { block, offset, length, .. }, kind) =
                (slot.spot, kind.filter(|_| !is_dot(name)));
            visit(Ok(Entry {
                name,
                inode,
                kind,
                state,
                block,
                offset,
                length,
                slack: width - name.len(),
            }))
        })
    }

    /// Where there are no directories, makes up an entry for each inode in use.
    pub(super) fn search_numbers(&self, visit: EntrySearch) -> Result<()> {
        let mut next = Next::GoOn;
        self.each_inode(Scan::Everything, &mut |inode, _| {
            if next == Next::GoOn && inode != self.geometry.root && !self.is_fixed(inode) {
                let Spot { block, offset, length, .. } = self.spot_of(inode)?;
                let (name, state) = (&inode.to_string().into_bytes(), EntryState::Live);
                next = visit(Ok(Entry {
                    name,
                    inode,
                    kind: None,
                    state,
                    block,
                    offset,
                    length,
                    slack: 0,
                }))?;
            }
            Ok(())
        })
    }
}
