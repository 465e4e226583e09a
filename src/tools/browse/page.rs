//! What is shown of one place: bytes, and rows that each explain some of them.

use std::ops::Range;

use super::place::{Link, Place};
use crate::base::record::{Field, Record};
use crate::base::{BlockNo, Error, FileBlock, InodeNo, Role, Run};
use crate::fs::{Fact, Finding, Step};

/// The bytes and rows that were read for one [`Place`].
pub struct Page {
    pub place: Place,
    /// The block that holds the page's bytes, and that block's role.
    pub block: Option<(BlockNo, Role)>,
    /// The file that the inode or block on this page belongs to.
    pub owner: Option<InodeNo>,
    /// The bytes shown: one area for an inode or a block, none for a list, and one for each header
    /// of a container or partition table.
    pub areas: Vec<Area>,
    pub records: Vec<Record>,
    pub rows: Vec<Row>,
}

/// A run of consecutive bytes that a page shows.
pub struct Area {
    /// The offset of the first byte within its block, or for a header its record's offset.
    pub start: usize,
    /// What to add to an offset before it is shown, as in a [`Record`].
    pub base: u64,
    pub bytes: Vec<u8>,
    /// For each byte, the bits that the latest change flipped.
    pub changed: Vec<u8>,
}

impl Area {
    pub fn range(&self) -> Range<usize> {
        self.start..self.start + self.bytes.len()
    }

    /// Whether the latest change altered any of the bytes at these offsets.
    pub fn has_changed(&self, offsets: &Range<usize>) -> bool {
        let from = offsets.start.saturating_sub(self.start);
        self.changed.iter().skip(from).take(offsets.len()).any(|bits| *bits != 0)
    }
}

/// One line that the cursor can rest on.
pub struct Row {
    pub item: Item,
    /// The index of the area that holds the row's bytes. `bytes` counts as [`Area::range`] does.
    pub area: usize,
    pub bytes: Range<usize>,
    /// Where Enter leads.
    pub link: Option<Link>,
    /// For a row of a bitmap or a FAT, the blocks or inodes whose use it records.
    pub accounts_for: Option<Units>,
}

/// A run of blocks, or a range of inode numbers.
pub enum Units {
    Blocks(Run),
    Inodes(Range<u64>),
}

/// What a row shows. A `record` is an index into the page's records.
pub enum Item {
    /// The title above a record's fields.
    Record {
        record: usize,
    },
    Field {
        record: usize,
        field: Field,
    },
    /// One element of an array, or several that are all 0.
    Elements {
        record: usize,
        field: Field,
        indexes: Range<u64>,
        value: u64,
    },
    /// Neighbouring bits of a bitmap that are alike.
    Bits {
        field: Field,
        numbers: Range<u64>,
        are_used: bool,
        are_new: bool,
    },
    /// Bytes that no field describes, such as a line of a file.
    Bytes(Vec<u8>),
    Zeros,
    Heading(&'static str),
    Fact(Fact),
    /// A part of a file's block map.
    Step(Step),
    Run(Run, Role),
    /// The file that holds this block, and which of its blocks this is.
    Owner(Option<FileBlock>),
    /// A link to another place, with no bytes of its own.
    Way {
        name: &'static str,
        meaning: &'static str,
    },
    Finding(Finding),
    Remark(&'static str),
    /// Why something cannot be shown.
    Damage(Error),
}

impl Row {
    /// A row without bytes, which leads nowhere.
    pub(super) fn new(item: Item) -> Row {
        Row { item, area: 0, bytes: 0..0, link: None, accounts_for: None }
    }

    pub(super) fn leading_to(self, link: impl Into<Link>) -> Row {
        Row { link: Some(link.into()), ..self }
    }
}

impl Page {
    pub(super) fn blank(place: Place) -> Page {
        let (areas, records, rows) = (Vec::new(), Vec::new(), Vec::new());
        Page { place, block: None, owner: None, areas, records, rows }
    }

    /// Adds a row that has no bytes and leads nowhere.
    pub(super) fn say(&mut self, item: Item) {
        self.rows.push(Row::new(item));
    }

    /// Adds a row that only links to another place.
    pub(super) fn add_way(&mut self, name: &'static str, meaning: &'static str, link: Link) {
        self.rows.push(Row::new(Item::Way { name, meaning }).leading_to(link));
    }

    /// Whether the latest change altered any of a row's bytes.
    pub fn has_changed(&self, row: &Row) -> bool {
        // Bits that changed share their bytes with bits that did not.
        if let Item::Bits { are_new, .. } = row.item {
            return are_new;
        }
        self.areas.get(row.area).is_some_and(|area| area.has_changed(&row.bytes))
    }
}
