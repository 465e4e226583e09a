//! Taking a block apart into the records that the description gives it.

use std::ops::Range;

use super::Declared;
use super::free::Marks;
use super::geometry::{RootAt, Spacing};
use super::language::{Home, MapKind};
use super::slots::SlotState;
use crate::base::numbers::overlap;
use crate::base::record::{Encoding, Field, Record, Show, Title};
use crate::base::{BitStyle, BlockNo, FileBlock, InodeNo, Role};
use crate::fs::{FileSystem, Pointee, WHOLE_FILE};

/// A block's bytes, and the byte of the volume or of the directory at which they start.
#[derive(Clone, Copy)]
struct Window<'a> {
    start: u64,
    bytes: &'a [u8],
}

impl Window<'_> {
    fn range(self) -> Range<u64> {
        self.start..self.start + self.bytes.len() as u64
    }

    /// As much of a record as is in the block, with the fields that lie wholly there.
    fn record(
        self,
        title: impl Into<Title>,
        at: u64,
        length: u64,
        fields: &'static [Field],
    ) -> Option<Record> {
        let part = overlap(&(at..at + length), &self.range());
        if part.is_empty() {
            return None;
        }
        let (offset, missed) = ((part.start - self.start) as usize, (part.start - at) as usize);
        let mut record =
            Record::new(title, &self.bytes[offset..][..(part.end - part.start) as usize], fields)
                .at(offset);
        if missed > 0 {
            let moved =
                |field: &Field| Some(Field { offset: field.offset.checked_sub(missed)?, ..*field });
            record.fields = fields.iter().filter_map(moved).collect();
        }
        Some(record)
    }

    /// The records of a row that have any bytes in the block. The row has `count`, and its first
    /// block starts at byte `base`.
    fn indexes(self, base: u64, spacing: Spacing, count: u64) -> Range<u64> {
        let Range { start, end } = self.range();
        spacing.count_before(start.saturating_sub(base))
            ..spacing.first_from(end.saturating_sub(base)).min(count)
    }
}

/// A row of pointers, or of a table's entries.
fn array(role: Role, bytes: &[u8], element: Field) -> Record {
    let (width, count) = (element.width(), bytes.len() / element.width());
    let encoding = if let Encoding::Be(_) = element.encoding {
        Encoding::BeArray(count, width)
    } else {
        Encoding::Array(count, width)
    };
    Record {
        fields: vec![Field { offset: 0, encoding, ..element }].into(),
        ..Record::new(Title::WholeBlock(role), bytes, &[])
    }
}

impl Declared {
    pub(super) fn title_of(&self, number: InodeNo) -> Title {
        match self.layout.words.inode {
            _ if !self.has_no_inodes() => Title::Inode(number),
            noun => Title::Numbered(noun, number.0),
        }
    }

    pub(super) fn block_pointed_at(&self, pointer: u64) -> Option<Pointee> {
        let block = self.geometry.coding.block(pointer);
        self.geometry.usable.contains(block).then_some(Pointee::Block(block))
    }

    /// A block outside the data may hold several structures, so its role does not decide.
    pub(super) fn records_in(&self, block: BlockNo, role: Role, bytes: &[u8]) -> Vec<Record> {
        let geometry = &self.geometry;
        let window = Window { start: block.start(geometry.block_size).0, bytes };
        let is_data = geometry.usable.contains(block);
        let mut records = Vec::new();
        match (role, &self.layout.map.kind) {
            (Role::Indirect(..), MapKind::Tree { shape, .. }) => {
                let pointers = &bytes[..shape.slot(geometry.per_block as usize).offset];
                let show = self.layout.map.pointers[0].field.show;
                records.push(array(
                    role,
                    pointers,
                    Field { meaning: "pointers to blocks", show, ..shape.slot(0) },
                ));
            }
            (Role::Directory(directory), _) if is_data => {
                records = self.slots_in(directory, block, bytes)
            }
            (Role::InodeTable(_), _) if is_data => records = self.inodes_in(window),
            _ if !is_data => records = self.own_records_in(block, window),
            _ => {}
        }

        for (marks, own) in [
            (self.block_marks(), Role::BlockBitmap(None)),
            (self.inode_marks(), Role::InodeBitmap(None)),
        ] {
            if let Ok(Some(marks)) = marks {
                records.extend(self.bits_in(&marks, own, block, bytes));
            }
        }
        records.sort_by_key(|record| record.offset);
        records
    }

    /// What the layout keeps for itself in a block, but for bitmaps.
    fn own_records_in(&self, block: BlockNo, window: Window) -> Vec<Record> {
        let (layout, geometry) = (self.layout, &self.geometry);
        let mut records = self.inodes_in(window);
        if let Some(superblock) = &layout.superblock {
            records.extend(window.record(
                "superblock",
                geometry.superblock_at,
                superblock.bytes as u64,
                superblock.fields,
            ));
        }
        match &geometry.root_at {
            RootAt::Entry(at) => records.extend(window.record(
                "root",
                *at,
                layout.file.row.bytes as u64,
                layout.file.row.fields,
            )),
            RootAt::Region(_) => records.extend(self.slots_in(geometry.root, block, window.bytes)),
            _ => {}
        }

        if let Some(links) = self.links() {
            let (start, width) = (links.at.start, links.table.entry.field.width() as u64);
            let part = overlap(
                &(start..start + links.index_of(geometry.data.end().0) * width),
                &window.range(),
            );
            if !part.is_empty() {
                let offset = (part.start - window.start) as usize;
                let entries = &window.bytes[offset..][..(part.end - part.start) as usize];
                records.push(
                    array(Role::Fat, entries, links.table.entry.field)
                        .at(offset)
                        .counting_from((part.start - start) / width),
                );
            }
        }
        records
    }

    fn inodes_in(&self, window: Window) -> Vec<Record> {
        let (inodes, row) = (&self.geometry.inodes, &self.layout.file.row);
        let base = inodes.start.start(self.geometry.block_size).0;
        let mut records = Vec::new();
        for index in window.indexes(base, inodes.spacing, inodes.numbers.end - inodes.numbers.start)
        {
            let number = InodeNo(inodes.numbers.start + index);
            let is_one = match self.layout.home {
                Home::Table(_) => true,
                Home::Blocks(_) => {
                    self.is_fixed(number)
                        || self
                            .geometry
                            .usable
                            .contains(BlockNo(window.start / self.geometry.block_size))
                }
                Home::Entries => break,
            };
            if is_one {
                records.extend(window.record(
                    Title::Inode(number),
                    self.geometry.inode_at(number),
                    row.bytes as u64,
                    row.fields,
                ));
            }
        }
        records
    }

    /// Which block of a directory this is, if the directory has it.
    fn place_in_directory(&self, directory: InodeNo, block: BlockNo) -> Option<FileBlock> {
        let mut found = None;
        let walked = self.walk(&self.fetch_inode(directory).ok()?, WHOLE_FILE, &mut |step| {
            if step.is_data() && step.run().is_some_and(|run| run.contains(block)) {
                found = Some(step.first + (block - step.block));
            }
            Ok(())
        });
        walked.ok().and(found)
    }

    /// The slots in a block of a directory, without those that were never used.
    fn slots_in(&self, directory: InodeNo, block: BlockNo, bytes: &[u8]) -> Vec<Record> {
        let (Ok(all), spacing) = (self.directories(), self.spacing_of(directory)) else {
            return Vec::new();
        };
        let (mut count, mut index) = (u64::MAX, Some(FileBlock(0)));
        match &self.geometry.root_at {
            RootAt::Region(region) if directory == self.geometry.root => {
                count = spacing.count_before(spacing.skip + (region.end - region.start));
                index = self.place_in_directory(directory, block);
            }
            _ if !spacing.is_regular() => index = self.place_in_directory(directory, block),
            _ => {}
        }
        let Some(index) = index else { return Vec::new() };

        let window = Window { start: index.start(self.geometry.block_size), bytes };
        let mut records = Vec::new();
        for slot in window.indexes(0, spacing, count) {
            let title = Title::Numbered("part of slot", slot);
            let Some(record) =
                window.record(title, spacing.position(slot), spacing.size, all.row.fields)
            else {
                continue;
            };
            if record.bytes.len() < all.row.bytes {
                records.push(record);
                continue;
            }

            let is_leftover = !matches!(self.state_of(all, &record.bytes), Ok(SlotState::Used));
            let title = Title::Named(
                if is_leftover { "deleted entry" } else { "entry" },
                all.name_in(&record.bytes).to_vec(),
            );
            if !all.name_in(&record.bytes).is_empty() {
                records.push(Record { title, is_leftover, ..record });
            }
        }
        records
    }

    fn bits_in(&self, marks: &Marks, role: Role, block: BlockNo, bytes: &[u8]) -> Vec<Record> {
        let (name, at) = match role {
            Role::BlockBitmap(_) => ("block", &self.geometry.block_bitmap),
            _ => ("inode", &self.geometry.inode_bitmap),
        };
        let (style, needed) = (marks.map.style, at.as_ref().map_or(0, |at| at.bytes));
        let show = if style == BitStyle::PLAIN { Show::Decimal } else { Show::Styled(style) };
        let meaning = if style.set_means_free {
            "a bit for each; set if free"
        } else {
            "a bit for each; set if used"
        };

        let mut records = Vec::new();
        for (first_bit, part) in marks.map.parts_in(block, self.geometry.block_size) {
            let length = part.len().min(needed.saturating_sub(first_bit / 8) as usize);
            let field =
                Field { name, offset: 0, encoding: Encoding::Bitmap(length), show, meaning };
            let record = Record::new(Title::WholeBlock(role), &bytes[part.start..][..length], &[]);
            let record = Record {
                fields: vec![field].into(),
                ..record.at(part.start).counting_from(marks.first + first_bit)
            };
            records.extend(Some(record).filter(|_| length > 0));
        }
        records
    }
}
