//! Reading what is left of a block map. An ordinary walk stops at a node that is damaged. This one
//! goes in, and takes each entry that makes sense for itself.

use std::ops::Range;

use crate::fs::ext::repair::Mender;
use rangemap::RangeSet;
use rustc_hash::FxHashSet;

use crate::base::{BlockNo, FileBlock, Result, Role, Run, is_zero};
use crate::fs::Inode;
use crate::fs::ext::Ext;
use crate::fs::ext::records::extent::{self, END_OF_FILE, Entry, Extent, header};
use crate::fs::ext::records::inode::{self, Mapping};

/// A map of either kind, as a list.
#[derive(Default)]
pub struct Survey {
    /// The extents in file order, with no overlaps.
    pub extents: Vec<Extent>,
    /// The map's own blocks.
    pub nodes: Vec<BlockNo>,
    /// The first block of the file for which something had to be left out.
    pub lost: Option<FileBlock>,
}

impl Survey {
    /// The block of the file after the last that has data written to it.
    pub fn end(&self) -> FileBlock {
        let last = self.extents.iter().rfind(|extent| !extent.is_unwritten);
        last.map_or(FileBlock(0), |extent| extent.end())
    }

    fn lose(&mut self, block: FileBlock) {
        self.lost = Some(self.lost.map_or(block, |earlier| earlier.min(block)));
    }

    /// Sorts the extents. Of two that overlap, the first ends where its neighbour starts, since a
    /// wrong length is the likeliest cause. Otherwise the earlier in the tree wins.
    fn put_in_order(&mut self) {
        let found = std::mem::take(&mut self.extents);
        let mut taken = RangeSet::new();
        for (index, extent) in found.iter().enumerate() {
            let next = found.get(index + 1).map(|next| next.first);
            let end = next.filter(|next| *next > extent.first).unwrap_or(END_OF_FILE);
            let wanted = extent.first..extent.end().min(end);

            let gaps: Vec<Range<u64>> = taken.gaps(&(wanted.start.0..wanted.end.0)).collect();
            if gaps.iter().map(|gap| gap.end - gap.start).sum::<u64>() < extent.run.count {
                self.lose(extent.first);
            }
            for gap in gaps {
                self.extents.extend(extent.part(FileBlock(gap.start)..FileBlock(gap.end)));
                taken.insert(gap);
            }
        }
        self.extents.sort_by_key(|extent| extent.first);
    }
}

struct Surveyor<'a> {
    mender: &'a Mender,
    fs: &'a Ext,
    file: &'a Inode,
    /// Where a pointer may point.
    valid: Run,
    entered: FxHashSet<BlockNo>,
    found: Survey,
}

impl Mender {
    pub(super) fn survey_map(&self, file: &Inode) -> Result<Survey> {
        let valid = self.fs.geometry.valid_blocks().range();
        let valid = Run::from(valid.start..valid.end.min(self.fs.volume.blocks_present()));
        let (entered, found) = Default::default();
        let mut surveyor = Surveyor { mender: self, fs: &self.fs, file, valid, entered, found };

        match inode::mapping(file) {
            Mapping::Pointers => {
                let mut first = FileBlock(0);
                for (slot, level) in inode::SHAPE.levels.iter().enumerate() {
                    let block = BlockNo(inode::BLOCK.at(slot).get(&file.raw));
                    surveyor.follow_pointer(block, *level, first)?;
                    first = first + self.fs.pointer_span(*level);
                }
            }
            Mapping::Extents => {
                surveyor.read_node(inode::BLOCK.bytes(&file.raw), FileBlock(0), 0)?;
                surveyor.found.put_in_order();
            }
            Mapping::Inline | Mapping::None => {}
        }
        Ok(surveyor.found)
    }
}

impl Surveyor<'_> {
    /// Whether a block can be a part of the map that has not been read yet.
    fn may_enter(&mut self, block: BlockNo) -> Result<bool> {
        Ok(self.valid.contains(block)
            && !self.fs.structures()?.contains(&block.0)
            && self.entered.insert(block))
    }

    fn follow_pointer(&mut self, block: BlockNo, level: u8, first: FileBlock) -> Result<()> {
        if block.0 == 0 {
            return Ok(());
        }
        if level == 0 && self.valid.contains(block) && !self.entered.contains(&block) {
            let next = Extent { first, run: block.into(), is_unwritten: false };
            if !self.found.extents.last_mut().is_some_and(|last| last.absorb(next)) {
                self.found.extents.push(next);
            }
            return Ok(());
        }
        if level == 0 || !self.may_enter(block)? {
            self.found.lose(first);
            return Ok(());
        }

        // A block of mostly invalid pointers is really data, and its valid ones are chance.
        let bytes = self.fs.volume.block(block, Role::Indirect(self.file.number, level))?;
        let slots = 0..self.fs.pointer_span(1) as usize;
        let pointers = slots.map(|slot| inode::SHAPE.read_pointer(&bytes, slot));
        let good = pointers.clone().filter(|pointer| self.valid.contains(*pointer)).count();
        let bad = pointers.clone().filter(|pointer| pointer.0 != 0).count() - good;
        if bad > good && bad > pointers.len() / 2 {
            self.found.lose(first);
            return Ok(());
        }

        self.found.nodes.push(block);
        for (slot, pointer) in (0..).zip(pointers) {
            self.follow_pointer(
                pointer,
                level - 1,
                first + slot * self.fs.pointer_span(level - 1),
            )?;
        }
        Ok(())
    }

    /// Takes what it can from a node of an extent tree, which covers the file from `first`.
    fn read_node(&mut self, node: &[u8], first: FileBlock, depth: u64) -> Result<()> {
        let entries = self.entries_of(node);
        if entries.is_empty() && (depth > 0 || extent::fault_in(node, None, None).is_some()) {
            self.found.lose(first);
        }

        // The depth may be wrong too. But an extent read as a pointer leads off the disk, and so
        // does a pointer read as an extent.
        let pointers = entries.iter().filter(|entry| self.is_pointer(entry)).count();
        let extents = entries.iter().filter(|entry| self.is_extent(entry)).count();
        let is_leaf =
            if pointers == extents { header::DEPTH.get(node) == 0 } else { extents > pointers };

        for entry in entries {
            if is_leaf {
                self.take_extent(Extent::parse(entry));
            } else {
                self.descend(entry, depth + 1)?;
            }
        }
        Ok(())
    }

    fn is_pointer(&self, entry: &Entry) -> bool {
        self.valid.contains(extent::child(entry))
    }

    fn is_extent(&self, entry: &Entry) -> bool {
        let run = Extent::parse(entry).run;
        run.count > 0 && self.valid.covers(run)
    }

    /// The entries in use. Without a header to count them, those up to the first that is senseless.
    fn entries_of<'n>(&self, node: &'n [u8]) -> &'n [Entry] {
        let all = extent::slots(node);
        let count = header::ENTRIES.get(node) as usize;
        let is_empty_leaf = count == 0 && header::DEPTH.get(node) == 0;
        let is_counted = (1..=all.len()).contains(&count);
        if extent::has_magic(node) && (is_counted || is_empty_leaf) {
            return &all[..count];
        }

        // A root that has become an index may still have old extents after its pointers.
        let has_pointers = self.is_pointer(&all[0]);
        let mut reached = None;
        let credible = all.iter().take(if is_counted { count } else { all.len() });
        let credible = credible.take_while(|entry| {
            let first = Some(extent::first_block(*entry));
            let is_in_order = std::mem::replace(&mut reached, first) < first;
            is_in_order && if has_pointers { self.is_pointer(entry) } else { self.is_extent(entry) }
        });
        &all[..credible.count()]
    }

    fn take_extent(&mut self, extent: Extent) {
        if extent.run.count > 0 && self.valid.covers(extent.run) {
            return self.found.extents.push(extent);
        }

        // An extent that starts on the disk has a wrong length, so cut it to the file's size.
        self.found.lose(extent.first);
        if self.valid.contains(extent.run.start) {
            let by_size = FileBlock(self.file.size.div_ceil(self.fs.geometry.block_size));
            let end = by_size.min(extent.first + (self.valid.end() - extent.run.start));
            self.found.extents.extend(extent.part(extent.first..end.max(extent.first)));
        }
    }

    fn descend(&mut self, entry: &Entry, depth: u64) -> Result<()> {
        let (block, first) = (extent::child(entry), extent::first_block(entry));
        if depth > 2 * extent::DEEPEST || !self.may_enter(block)? {
            self.found.lose(first);
            return Ok(());
        }

        let (fs, number) = (self.fs, self.file.number);
        let node = fs.volume.block(block, Role::ExtentNode(number))?;
        let seed = fs.geometry.checksums.inode_seed(number, &self.file.raw);
        let is_sound = extent::fault_in(&node, None, seed).is_none();
        // A damaged node that something else owns was never this file's.
        if !is_sound && self.mender.owned_blocks()?.contains(&block.0) {
            self.found.lose(first);
            return Ok(());
        }

        // A damaged node that gave no extents may be lost data, so it is not offered for reuse.
        let count_before = self.found.extents.len();
        self.read_node(&node, first, depth)?;
        if is_sound || self.found.extents.len() > count_before || is_zero(&node) {
            self.found.nodes.push(block);
        }
        Ok(())
    }
}
