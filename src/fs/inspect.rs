//! What a format tells the views about its own structures.

use std::borrow::Cow;
use std::ops::Range;

use rangemap::RangeSet;

use super::{Entry, EntryState, FileType, Inode, Read, Step, StepVisitor, WHOLE_FILE};
use crate::base::record::{Field, Record};
use crate::base::{BlockNo, InodeNo, Notes, Result, Run};
use crate::volume::Role;

#[derive(Clone, Debug)]
pub enum Value {
    Number(u64),
    /// In bytes.
    Size(u64),
    /// Safe to print as it is.
    Text(String),
    /// From an image, so it must be escaped.
    Name(Vec<u8>),
    Time(i64),
    Flag(bool),
    Absent,
}

impl From<u64> for Value {
    fn from(number: u64) -> Value {
        Value::Number(number)
    }
}

impl From<bool> for Value {
    fn from(flag: bool) -> Value {
        Value::Flag(flag)
    }
}

impl From<String> for Value {
    fn from(text: String) -> Value {
        Value::Text(text)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Value {
        Value::Text(text.to_owned())
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Value {
        value.map_or(Value::Absent, Into::into)
    }
}

/// A labelled value. In JSON the label becomes a key in snake case.
pub struct Fact(pub Cow<'static, str>, pub Value);

impl Fact {
    pub fn new(label: impl Into<Cow<'static, str>>, value: impl Into<Value>) -> Fact {
        Fact(label.into(), value.into())
    }

    /// Block pointers, four to a row, under a heading.
    pub(super) fn pointer_rows(heading: &'static str, pointers: &[u64]) -> Vec<Fact> {
        let rows = pointers.chunks(4).enumerate().map(|(row, four)| {
            let cells: Vec<String> = four.iter().map(|pointer| format!("{pointer:>11}")).collect();
            Fact::new(format!("{}-{}", 4 * row, 4 * row + four.len() - 1), cells.join(" "))
        });
        [Fact::new(heading, "")].into_iter().chain(rows).collect()
    }
}

/// A table. In JSON each row is an object whose keys are the columns in snake case.
pub struct Grid {
    pub columns: &'static [&'static str],
    pub rows: Vec<Vec<Value>>,
}

#[derive(Clone, Copy)]
pub struct InodePlace {
    pub block: BlockNo,
    /// Among the inodes of that block.
    pub index: usize,
    pub size: usize,
}

impl InodePlace {
    pub fn range(self) -> Range<usize> {
        self.index * self.size..(self.index + 1) * self.size
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scan {
    /// Skip the parts of the table that the bookkeeping says are free.
    Trusting,
    Everything,
}

pub type InodeVisitor<'a> = &'a mut dyn FnMut(InodeNo, Result<Inode>) -> Result<()>;

pub trait Inspect: Read {
    fn inode_place(&self, number: InodeNo, notes: &mut Notes) -> Result<InodePlace>;

    fn inode_fields(&self) -> &'static [Field];

    /// The role of the block that holds this inode.
    fn inode_role(&self, number: InodeNo) -> Role {
        Role::InodeTable(Some(number))
    }

    /// The inode's bytes, however damaged.
    fn inode_record(&self, number: InodeNo) -> Result<Record> {
        let place = self.inode_place(number, &mut Notes::silent())?;
        let block = self.volume().block(place.block, self.inode_role(number))?;
        Ok(Record::new(
            crate::base::record::Title::Inode(number),
            &block[place.range()],
            self.inode_fields(),
        ))
    }

    /// Changes the inode's bytes, and nothing else.
    fn edit_record(&self, number: InodeNo, edit: &mut dyn FnMut(&mut [u8])) -> Result<()> {
        let place = self.inode_place(number, &mut Notes::silent())?;
        self.volume()
            .modify(place.block, self.inode_role(number), |block| edit(&mut block[place.range()]))
    }

    /// Stores a time that may be before 1970 in an inode's bytes.
    fn set_signed_time(&self, _record: &mut [u8], field: Field, _seconds: i64) -> Result<()> {
        bail!(Unsupported, "{} is not a signed time on {}", field.name, self.name())
    }

    /// The lines of the `inode` view.
    fn inode_facts(&self, number: InodeNo, record: &[u8]) -> Vec<Fact>;

    /// Explains the `steps` that a walk took to reach this block of the file.
    fn explain_steps(&self, inode: &Inode, block: u64, steps: &[Step], notes: &mut Notes);

    /// What `info` and `super` say about the geometry.
    fn summary(&self) -> Vec<Fact>;

    /// The superblock, or its copy in a group.
    fn superblock(&self, group: Option<u32>) -> Result<Record>;

    fn groups(&self) -> Result<Grid> {
        bail!(Unsupported, "{} has no block groups; `map` shows its layout", self.name())
    }

    fn fat(&self) -> Result<Grid> {
        bail!(Unsupported, "{} has no FAT; `blocks PATH` shows a file's block map", self.name())
    }

    /// The text of the format's reference tool, for `info --classic`.
    fn classic_info(&self) -> Result<String> {
        bail!(Unsupported, "{} has no classic tool to imitate; use plain `info`", self.name())
    }

    fn classic_listing(&self) -> Result<String> {
        bail!(Unsupported, "{} has no classic tool to imitate; use `ls -li`", self.name())
    }

    /// The records in `bytes`, taken as the contents of `block` in this role.
    fn decode(&self, block: BlockNo, role: Role, bytes: &[u8]) -> Vec<Record>;

    /// The blocks that hold the file system's own structures.
    fn layout(&self) -> Result<Vec<(Run, Role)>>;

    /// Free blocks that hold the free list, where there is one.
    fn free_list_blocks(&self) -> Vec<BlockNo> {
        Vec::new()
    }

    /// Visits the inodes that are in use or damaged, in order.
    fn each_inode(&self, scan: Scan, visit: InodeVisitor) -> Result<()>;

    /// Walks all that the inode holds of the disk, beyond what [`Inspect::layout`] lists.
    fn walk_held(&self, inode: &Inode, visit: StepVisitor) -> Result<()> {
        self.walk(inode, WHOLE_FILE, visit)
    }

    /// The role of the inode's contents, which for a reserved inode may be a special one.
    fn contents_role(&self, inode: &Inode) -> Role {
        inode.role()
    }

    /// A block that the inode may share with others: its extended attributes.
    fn shared_block(&self, _inode: &Inode) -> Option<BlockNo> {
        None
    }

    /// Those of these blocks, at least, that the bitmap, free list or FAT does not count as free.
    fn marked_blocks(&self, within: Run) -> Result<RangeSet<u64>>;

    fn inode_is_marked(&self, number: InodeNo) -> Result<bool> {
        Ok(self.inode(number)?.in_use)
    }
}

/// [`Inspect::each_inode`] for a table small enough to read inode by inode.
pub(super) fn visit_inodes(fs: &dyn Read, numbers: Range<u32>, visit: InodeVisitor) -> Result<()> {
    for number in numbers.map(InodeNo) {
        match fs.inode(number) {
            Ok(inode) if !inode.in_use => {}
            Err(error) if error.stops_command() => return Err(error),
            found => visit(number, found)?,
        }
    }
    Ok(())
}

/// The inodes in one block of a table, the first of which has the number `first`.
pub(super) fn inode_records(
    bytes: &[u8],
    first: u64,
    size: usize,
    fields: &'static [Field],
) -> Vec<Record> {
    let record = |(index, bytes)| {
        Record::new(
            crate::base::record::Title::Inode(InodeNo((first + index as u64) as u32)),
            bytes,
            fields,
        )
        .at(index * size)
    };
    bytes.chunks_exact(size).enumerate().map(record).collect()
}

/// A directory entry of `block`, without its last `slack` bytes.
pub(super) fn entry_record(
    entry: &Entry,
    block: &[u8],
    slack: usize,
    fields: &'static [Field],
) -> Record {
    let title = match entry.state {
        EntryState::Live => crate::base::record::Title::Named("entry", entry.name.to_vec()),
        EntryState::Deleted => {
            crate::base::record::Title::Named("deleted entry", entry.name.to_vec())
        }
        EntryState::Unused => "unused entry".into(),
    };
    let record = Record::new(title, &block[entry.offset..][..entry.length - slack], fields);
    Record { is_leftover: entry.state != EntryState::Live, ..record.at(entry.offset) }
}

/// The entries of a directory block with fixed slots, without those that were never used.
pub(super) fn slot_records<'a>(
    entries: impl Iterator<Item = Entry<'a>>,
    block: &[u8],
    fields: &'static [Field],
) -> Vec<Record> {
    let used = entries.filter(|entry| entry.state != EntryState::Unused);
    used.map(|entry| entry_record(&entry, block, 0, fields)).collect()
}

/// The mode as course handouts print it: octal, a column for each type, then the permissions.
pub(super) fn type_columns(mode: u64, kind: FileType) -> String {
    let columns: String =
        "fdcblps".chars().map(|c| if c == kind.letter() { c } else { '-' }).collect();
    format!("{mode:o} {columns}{}", FileType::permissions(mode as u16))
}
