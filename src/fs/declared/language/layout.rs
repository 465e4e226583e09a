//! A description, once it has been read. Nothing here depends on an image yet.

// A description has one value of each of these enums, so their sizes do not matter.
#![expect(clippy::large_enum_variant)]

use super::expression::{Expression, Outcome, Scope};
use super::fields::Member;
use crate::base::record::Field;
use crate::base::{BitStyle, Words};
use crate::fs::FileType;
use crate::fs::common::blockmap::Shape;

pub struct Layout {
    pub name: &'static str,
    pub title: String,
    pub is_big_endian: bool,
    pub words: Words,
    pub values: Values,
    /// Whether `block_count` was given, and is not just what the image has.
    pub has_block_count: bool,
    pub requires: Vec<Expression>,

    pub header: Option<Header>,
    pub superblock: Option<Superblock>,
    pub data: Place,
    pub reserved: Vec<(String, Place)>,

    pub home: Home,
    pub file: FileRecord,
    pub map: Map,
    pub table: Option<Table>,
    pub block_bitmap: Option<Bitmap>,
    pub inode_bitmap: Option<Bitmap>,
    /// Without directories, a file's name is its inode number.
    pub directories: Option<Directories>,
    pub mkfs: Mkfs,
}

impl Layout {
    /// Whether its images can be known by their contents.
    pub fn has_signature(&self) -> bool {
        self.header.as_ref().is_some_and(|header| header.signature.is_some())
            || self.superblock.as_ref().is_some_and(|superblock| superblock.signature.is_some())
            || self.file.signature.is_some()
    }
}

/// The named values: three that every layout has, and then those of `[define]`.
pub struct Values {
    /// `None` for the size of the image.
    pub expressions: Vec<Option<Expression>>,
    /// Their indexes, each after those that it uses.
    pub order: Vec<usize>,
}

impl Values {
    pub const BUILT_IN: [&str; 3] = ["block_size", "block_count", "image_bytes"];
    pub const BLOCK_SIZE: usize = 0;
    pub const BLOCK_COUNT: usize = 1;

    /// Every value, for an image of this size with this superblock. One that cannot be worked out
    /// is an error only where it is used.
    pub fn work_out(&self, image_bytes: u64, superblock: &[u8]) -> Vec<Outcome> {
        let mut values = vec![Ok(image_bytes.into()); self.expressions.len()];
        for &index in &self.order {
            if let Some(expression) = &self.expressions[index] {
                values[index] =
                    expression.outcome(Scope { values: &values, superblock, variables: &[] }, &[]);
            }
        }
        values
    }
}

/// Where something starts: so many blocks and so many bytes after the header.
pub struct Place {
    pub block: Option<Expression>,
    pub byte: Option<Expression>,
    /// The room that is set aside for it.
    pub blocks: Option<Expression>,
}

impl Place {
    pub fn is_given(&self) -> bool {
        self.block.is_some() || self.byte.is_some()
    }
}

/// A field, and what to put in it.
pub struct Assignment {
    pub member: Member,
    pub value: Content,
}

pub enum Content {
    Number(Expression),
    Text(String),
}

pub struct Header {
    pub bytes: u64,
    pub signature: Option<Expression>,
}

pub struct Superblock {
    pub place: Place,
    pub bytes: usize,
    pub fields: &'static [Field],
    pub signature: Option<Expression>,
    pub label: Option<Field>,
    pub always: Vec<Assignment>,
}

/// What inodes and entries have in common: they come in rows, and may tell a file's type.
#[derive(Clone)]
pub struct Row {
    pub bytes: usize,
    pub fields: &'static [Field],
    pub stride: Option<Expression>,
    /// Whether a record may start in one block and end in the next.
    pub may_straddle: bool,
    /// The test for each type of file. That for a regular file is the last.
    pub kinds: Vec<(FileType, Expression)>,
}

impl Row {
    pub fn has_kind(&self, wanted: FileType) -> bool {
        self.kinds.iter().any(|(kind, _)| *kind == wanted)
    }
}

/// Where the records that describe files are.
pub enum Home {
    Table(Numbering),
    /// Inode n is block n, taken from the free blocks like any other.
    Blocks(Numbering),
    /// There are no inodes. The directory entry describes the file.
    Entries,
}

pub struct Numbering {
    /// Where the inode numbered `first` is.
    pub place: Place,
    pub first: Option<Expression>,
    pub count: Option<Expression>,
    /// The lowest number that a file can have.
    pub lowest: Option<Expression>,
}

/// A time, in seconds since 1970 or as year, month, day, hour, minute and second.
pub enum Stamp {
    Seconds(Member),
    Calendar(Vec<Member>),
}

/// The record that describes a file, and the job of each of its fields.
pub struct FileRecord {
    pub row: Row,
    pub size: Member,
    pub in_use: Option<Expression>,
    pub signature: Option<Expression>,
    pub links: Option<Member>,
    pub mode: Option<Member>,
    pub uid: Option<Member>,
    pub gid: Option<Member>,
    pub accessed: Option<Stamp>,
    pub modified: Option<Stamp>,
    pub changed: Option<Stamp>,
    pub created: Option<Stamp>,
    pub always: Vec<Assignment>,
    pub new: Vec<Assignment>,
}

/// How a file's record leads to its blocks.
pub struct Map {
    pub kind: MapKind,
    /// The record's fields that hold pointers, in the order of the file.
    pub pointers: Vec<Member>,
    /// Where pointer `p` leads.
    pub target: Place,
    pub none: Option<Expression>,
    /// How many blocks a file holds, where that is more than its size needs.
    pub holds: Option<Expression>,
    pub has_holes: bool,
    /// Whether the pointers past a file's size must lead nowhere.
    pub is_clear_past_size: bool,
}

pub enum MapKind {
    Tree {
        shape: Shape,
        per_block: Option<Expression>,
    },
    /// The lengths, in blocks. A lone extent may have none, and is then as long as its file.
    Extents {
        lengths: Vec<Member>,
    },
    Chain,
}

/// The table that says which block follows each.
pub struct Table {
    pub called: &'static str,
    pub with_article: &'static str,
    pub place: Place,
    /// Its first entry.
    pub entry: Member,
    pub free: Option<Expression>,
    /// The values that end a chain. The first is the one that is written.
    pub last: Vec<Expression>,
    pub reserved: Option<Expression>,
    pub first_block: Option<Expression>,
}

pub enum BitmapHome {
    Region(Place),
    InSuperblock(Field),
    /// It is the contents of the inode with this number.
    File(Expression),
}

pub struct Bitmap {
    pub called: &'static str,
    pub with_article: &'static str,
    pub home: BitmapHome,
    pub style: BitStyle,
    /// The block or inode that bit 0 stands for.
    pub first: Option<Expression>,
    /// Whether the bits of the blocks before the data, and those past the end, say "used".
    pub marks_before_data: bool,
    pub marks_past_end: bool,
}

/// Which of `.` and `..` a directory stores.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StoredDots {
    None,
    Both,
    Dot,
    /// None are written, and any that are there are passed over.
    Ignored,
}

pub enum Growth {
    ByEntry,
    ByBlock,
    /// A directory always has this many slots.
    Never(Expression),
}

pub enum Root {
    Inode(Expression),
    /// Its record is at this place.
    Entry(Place),
    /// It has no record, and is the chain from this pointer.
    Chain(Expression),
    /// It has no record, and is the slots at this place: so many, or as many as there is room for.
    Region(Place, Option<Expression>),
}

pub struct Directories {
    pub row: Row,
    pub name: Member,
    pub name_length: Option<Member>,
    /// `None` if the entry is itself the file's record.
    pub inode: Option<Member>,
    pub unused: Option<Expression>,
    /// The test for the slot at which a search stops.
    pub end: Option<Expression>,
    pub new: Vec<Assignment>,

    pub root: Root,
    pub is_nested: bool,
    pub dots: StoredDots,
    pub has_dots_in_root: bool,
    /// How many bytes of slots a directory has, and what its size field says.
    pub length: Option<Expression>,
    pub size: Option<Expression>,
    pub growth: Growth,
    /// Whether the last entry moves into the place of one that is removed.
    pub compacts: bool,
    pub links: Option<Expression>,
}

#[derive(Default)]
pub struct Mkfs {
    pub bytes: Option<Expression>,
    pub block_size: Option<Expression>,
    pub inodes: Option<Expression>,
    pub partition_type: Option<u8>,
    pub superblock: Vec<Assignment>,
}
