//! Following a deleted file's map. Its blocks are taken from the journal where that has them, since
//! Linux empties them as it deletes.

use std::ops::Range;

use super::Undeleter;
use crate::fs::ext::records::extent::{self, Branch, Target};
use rangemap::RangeSet;

use super::lives::{Life, Version};
use crate::base::{BlockNo, FileBlock, InodeNo, Result, Role, Run};
use crate::fs::common::remains::{Why, unless_damaged};
use crate::fs::ext::Ext;
use crate::fs::ext::journal::{History, Moment};
use crate::fs::ext::records::attribute;
use crate::fs::ext::records::inode::{self, Mapping};
use crate::fs::{FileType, Piece, Remnant};
use crate::volume::Block;

errors! {
    enum Fault {
        Corrupt Broken => "its map has been overwritten";
    }
}

messages! {
    enum Doubt {
        Encrypted => "it was encrypted";
        Unwritten => "part of it had yet to be written when the journal last saw it";
        Missing => "the journal has lost some of what happened after it";
        BadCopy => "some of its data is in the journal, in a form that cannot be given";
    }
}

struct Walk<'a> {
    fs: &'a Ext,
    history: &'a History<'a>,
    /// The moment at which to read the map. With `None`, its blocks are read from the disk.
    moment: Option<Moment>,
    file: Remnant,
    /// The blocks met so far. A map that has a block twice is broken.
    held: RangeSet<u64>,
}

impl Walk<'_> {
    fn hold(&mut self, run: Run) -> Result<()> {
        let is_valid = run.count > 0 && self.fs.geometry.valid_blocks().covers(run);
        ensure!(is_valid && !self.held.overlaps(&run.range()), Fault::Broken);
        self.held.insert(run.range());
        Ok(())
    }

    fn read_node(&mut self, block: BlockNo) -> Result<Block> {
        self.hold(block.into())?;
        let bytes = match self.moment.and_then(|moment| self.history.copy_at(block, moment)) {
            Some(copy) => {
                if !self.history.is_complete(copy.moment, Moment::NOW) {
                    self.file.survival.doubt(Doubt::Missing);
                }
                self.history.read(copy)?.ok_or(Fault::Broken)?.into()
            }
            None => self.fs.volume.block(block, Role::Free)?,
        };
        self.file.blocks.push(block.into());
        self.file.map.push((block, Block::clone(&bytes)));
        Ok(bytes)
    }

    fn data(&mut self, first: FileBlock, run: Run) -> Result<()> {
        self.hold(run)?;
        self.file.add_data(first, run, self.fs.geometry.block_size);
        Ok(())
    }

    /// Follows pointers of one level, which cover the file from `first`. Returns where they end.
    fn pointers(&mut self, bytes: &[u8], level: u32, mut first: FileBlock) -> Result<FileBlock> {
        let span = (self.fs.geometry.block_size / 4).pow(level);
        let all: Vec<BlockNo> =
            (0..bytes.len() / 4).map(|slot| inode::SHAPE.read_pointer(bytes, slot)).collect();

        for row in all.chunk_by(|one, next| level == 0 && one.0 != 0 && *next == *one + 1) {
            match (row[0], level) {
                (BlockNo(0), _) => {}
                (start, 0) => self.data(first, Run::new(start, row.len() as u64))?,
                (block, _) => {
                    let below = self.read_node(block)?;
                    self.pointers(&below, level - 1, first)?;
                }
            }
            first = first + row.len() as u64 * span;
        }
        Ok(first)
    }

    /// Follows a node of an extent tree. Only the root has no `depth` that is known beforehand.
    fn extents(&mut self, node: &[u8], span: Range<FileBlock>, depth: Option<u64>) -> Result<()> {
        let checksums = self.fs.geometry.checksums;
        let seed = depth.and(checksums.inode_seed(self.file.inode.number, &self.file.record));
        ensure!(extent::fault_in(node, depth, seed).is_none(), Fault::Broken);

        for branch in extent::branches(node, span) {
            let Branch { blocks, target } = branch.or(Err(Fault::Broken))?;
            let found = match target {
                Target::Data(found) => found,
                Target::Node(block, height) => {
                    let child = self.read_node(block)?;
                    self.extents(&child, blocks, Some(height))?;
                    continue;
                }
            };

            if !found.is_unwritten {
                self.data(found.first, found.run)?;
                continue;
            }

            self.hold(found.run)?;
            self.file.blocks.push(found.run);
            let is_inside = found.first.start(self.fs.geometry.block_size) < self.file.inode.size;
            if is_inside && self.moment.is_some() {
                self.file.survival.doubt(Doubt::Unwritten);
            }
        }
        Ok(())
    }

    fn inline(&mut self, version: &Version) -> Result<()> {
        let Remnant { inode: file, pieces, .. } = &mut self.file;
        let mut rest = 0..0;
        if inode::has_flag(file, inode::INLINE) {
            rest = attribute::inline_value(file.number, &version.record)?;
        }

        if file.kind == FileType::Symlink {
            let mut target = inode::BLOCK.bytes(&version.record).iter().take(file.size as usize);
            ensure!(file.size > 0 && target.all(|byte| *byte != 0), Fault::Broken);
        }

        let mut offset = 0;
        for part in [inode::BLOCK.offset..inode::BLOCK.end(), rest] {
            let length = (part.len() as u64).min(file.size - offset);
            pieces.push(Piece { offset, length, stored: version.start + part.start as u64 });
            offset += length;
        }
        Ok(())
    }

    fn follow(&mut self, version: &Version) -> Result<()> {
        let root = inode::BLOCK.bytes(&version.record);
        match inode::mapping(&self.file.inode) {
            Mapping::None => {}
            Mapping::Inline => self.inline(version)?,
            Mapping::Extents => self.extents(root, FileBlock(0)..extent::END_OF_FILE, None)?,
            Mapping::Pointers => {
                let (direct, indirect) = root.split_at(root.len() - 3 * 4);
                let mut first = self.pointers(direct, 0, FileBlock(0))?;
                for (level, pointer) in (1..).zip(indirect.chunks(4)) {
                    first = self.pointers(pointer, level, first)?;
                }
            }
        }

        // The inode counts its blocks, so a part of the map that was emptied cannot pass for a hole.
        let Remnant { inode: file, record, .. } = &self.file;
        let geometry = &self.fs.geometry;
        let widened = |run: &Run| self.fs.rules.space.whole_clusters(*run);
        let clusters: RangeSet<u64> = self.file.blocks.iter().map(widened).collect();
        let mut blocks: u64 = clusters.iter().map(|run| run.end - run.start).sum();
        if inode::attribute_block(geometry.features, record).is_some() {
            blocks += geometry.cluster_blocks;
        }
        let is_counted = file.sectors == Some(blocks * (geometry.block_size / 512));
        ensure!(is_counted && file.size <= file.capacity, Fault::Broken);
        ensure!(file.kind != FileType::Unknown, Fault::Broken);
        Ok(())
    }

    /// Data that went through the journal may have been deleted before it ever reached its place.
    /// That is so for long symbolic links, and with `data=journal` for every file.
    fn prefer_journalled_data(&mut self, born: Moment, moment: Moment) -> Result<()> {
        let size = self.fs.geometry.block_size;
        for mut rest in std::mem::take(&mut self.file.pieces) {
            let blocks =
                rest.stored.block(size)..BlockNo((rest.stored + rest.length).0.div_ceil(size));
            for (&block, _) in self.history.copies.range(blocks) {
                let copy = self.history.copy_at(block, moment).filter(|copy| copy.moment >= born);
                let Some(copy) = copy else { continue };
                let bytes = self.history.read(copy)?;
                if bytes.as_deref() == Some(&*self.fs.volume.block(block, Role::Free)?) {
                    continue;
                }
                let place = self.history.place_of(copy);
                let Some(stored) = place.filter(|_| bytes.is_some() && !copy.is_escaped()) else {
                    self.file.survival.doubt(Doubt::BadCopy);
                    continue;
                };

                let before = block.start(size) - rest.stored;
                let length = size.min(rest.length - before);
                self.file.pieces.push(Piece { length: before, ..rest });
                self.file.pieces.push(Piece { offset: rest.offset + before, length, stored });
                self.file.needs_copying = true;

                let done = before + length;
                rest = Piece {
                    offset: rest.offset + done,
                    length: rest.length - done,
                    stored: rest.stored + done,
                };
            }
            self.file.pieces.push(rest);
        }
        self.file.pieces.retain(|piece| piece.length > 0);
        Ok(())
    }
}

impl Undeleter<'_> {
    /// What is left of a life: by its freed record if that has kept its map, or else by the
    /// journal's last copy.
    pub(super) fn remnant(
        &self,
        number: InodeNo,
        life: &Life,
        history: &History,
    ) -> Result<Option<Remnant>> {
        let from_disk = life.unwiped().map(|freed| (freed, None));
        let from_journal = life.versions.last().map(|last| (last, Some(last.last_seen)));

        let mut best = None;
        for (version, moment) in from_disk.into_iter().chain(from_journal) {
            let file = Remnant::new(self.fs.decode_inode(number, &version.record), &version.record);

            let mut walk = Walk { fs: self.fs, history, moment, file, held: RangeSet::new() };

            if unless_damaged(walk.follow(version))?.is_none() {
                walk.file.survival.lose(Why::BrokenMap);
                best = Some(walk.file);
                continue;
            }
            if let Some(moment) = moment {
                if !history.is_complete(moment, Moment::NOW) {
                    walk.file.survival.doubt(Doubt::Missing);
                }
                if !walk.file.blocks.is_empty() && !walk.file.inode.is_directory() {
                    unless_damaged(
                        walk.prefer_journalled_data(life.versions[0].first_seen, moment),
                    )?;
                }
            }
            if walk.file.inode.encrypted {
                walk.file.survival.lose(Doubt::Encrypted);
            }
            self.keep_attributes(&mut walk.file);
            return Ok(Some(walk.file));
        }

        Ok(best.or(life.freed.as_ref().map(|freed| {
            let mut file = Remnant::new(self.fs.decode_inode(number, &freed.record), &freed.record);
            file.survival.lose(Why::Wiped);
            file
        })))
    }

    /// Keeps the attributes that are stored in the inode. An attribute block or a value's inode may
    /// be another file's by now, so those are marked as lost.
    fn keep_attributes(&self, file: &mut Remnant) {
        let block = inode::attribute_block(self.fs.geometry.features, &file.record);
        file.has_lost_attributes = block.is_some();
        if self.fs.geometry.inode_size == inode::BASE_SIZE {
            return;
        }

        let all = attribute::in_inode(file.inode.number, &file.record);
        file.needs_copying |= all.is_err();
        for found in all.unwrap_or_default() {
            if found.value_inode.is_some() {
                (file.needs_copying, file.has_lost_attributes) = (true, true);
            } else if found.name != attribute::INLINE_DATA {
                file.attributes.push((found.name, file.record[found.value].to_vec()));
            }
        }
    }
}
