//! File systems, by inode number. A format knows nothing of paths, descriptors or containers.
//!
//! A format implements four traits: [`Read`] and [`Change`] for files, [`Inspect`] for the views,
//! and [`Audit`] for `check`. All take `&self`, since the state that changes is in the volume.

mod bitmap;
mod blockmap;
mod blockmap_write;
pub mod check;
pub mod content;
mod ecs150;
mod ext;
mod ifile;
mod inspect;
mod node;
pub mod registry;
pub use crate::analysis::ownership as survey;
mod unix;
mod v6;

use std::ops::Range;

pub use check::Audit;
pub use inspect::{Fact, Grid, InodePlace, Inspect, Scan, Value};
pub use node::{Attributes, Entry, EntryState, FileType, Inode, NewNode, Step, StepKind};

use crate::base::{BlockNo, InodeNo, Notes, Result};
use crate::volume::Volume;

pub trait FileSystem: Read + Change + Inspect + Audit {}

impl<T: Read + Change + Inspect + Audit> FileSystem for T {}

/// Every block of a file's map.
pub const WHOLE_FILE: Range<u64> = 0..u64::MAX;

pub type StepVisitor<'a> = &'a mut dyn FnMut(Step) -> Result<()>;
/// Gets each entry, or the damage that hides some.
pub type EntryVisitor<'a> = &'a mut dyn FnMut(Result<Entry>) -> Result<()>;

/// What a format can hold. Code above the formats asks this, never which format it has.
#[derive(Clone, Copy)]
pub struct Limits {
    pub name_length: usize,
    pub file_size: u64,
    /// A file of up to this many blocks needs no others to map them.
    pub direct_blocks: u64,
    /// 1 if there are no hard links.
    pub links: u32,
    /// The largest uid or gid, if files have owners and modes.
    pub owner: Option<u32>,
    /// The longest target, if there are symbolic links.
    pub symlink: Option<usize>,
    pub subdirectories: bool,
    pub holes: bool,
    pub seek_past_end: bool,
    pub devices: bool,
    pub pipes: bool,
}

pub struct Usage {
    pub blocks: u64,
    pub free_blocks: u64,
    pub inodes: u64,
    pub free_inodes: u64,
}

pub trait Read {
    /// Such as "ext2" or "v6".
    fn name(&self) -> &'static str;

    fn volume(&self) -> &Volume;

    fn limits(&self) -> Limits;

    fn root(&self) -> InodeNo;

    fn block_count(&self) -> u64;

    fn usage(&self) -> Result<Usage>;

    /// Reads an inode, whether in use or free.
    fn inode(&self, number: InodeNo) -> Result<Inode>;

    /// Visits, in file order, the parts of the block map that cover these blocks of the file.
    fn walk(&self, inode: &Inode, blocks: Range<u64>, visit: StepVisitor) -> Result<()>;

    /// For contents kept in the inode itself: where they are, as bytes of the volume.
    fn inline_data(&self, _inode: &Inode) -> Result<Option<Vec<Range<u64>>>> {
        Ok(None)
    }

    /// Visits a directory's entries in disk order, and with `leftovers` the dead ones too.
    fn entries(&self, directory: &Inode, leftovers: bool, visit: EntryVisitor) -> Result<()>;

    fn lookup(&self, directory: &Inode, name: &[u8], notes: &mut Notes) -> Result<Option<InodeNo>>;

    /// Extended attributes, as names and values.
    fn extended_attributes(&self, _inode: &Inode) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
        bail!(Unsupported, "{} has no extended attributes; `stat` shows all it keeps", self.name())
    }

    /// Drops whatever was remembered of the volume, which has changed behind the format's back.
    fn forget(&self) {}
}

/// A name in a directory.
#[derive(Clone, Copy)]
pub struct Name<'a> {
    pub directory: InodeNo,
    pub name: &'a [u8],
}

/// Callers have checked [`Limits`], and that names exist or do not. Any error rolls the whole
/// command back, so no method needs to clean up after itself.
pub trait Change: Read {
    /// Fails if changing this file system could damage it.
    fn check_changeable(&self) -> Result<()> {
        Ok(())
    }

    fn create(&self, at: Name, node: &NewNode) -> Result<InodeNo>;

    fn link(&self, _at: Name, _inode: InodeNo) -> Result<()> {
        bail!(Limit, "{} has no hard links", self.name())
    }

    /// Removes a name, and the file with its last name. A directory must be empty.
    fn unlink(&self, at: Name, inode: InodeNo) -> Result<()>;

    /// Returns the file's number afterwards, which differs where names are numbers.
    fn rename(&self, from: Name, to: Name, inode: InodeNo) -> Result<InodeNo>;

    /// Returns how many bytes were written: fewer than given only on a full disk.
    fn write(&self, inode: InodeNo, offset: u64, bytes: &[u8]) -> Result<usize>;

    fn truncate(&self, inode: InodeNo, size: u64) -> Result<()>;

    /// Sets those of the attributes that the format has.
    fn set_attributes(&self, inode: InodeNo, attributes: &Attributes) -> Result<()>;

    // Raw edits, which keep the free counts right and care for nothing else.

    fn take_inode(&self, group: Option<u32>) -> Result<InodeNo>;

    fn take_block(&self, group: Option<u32>) -> Result<BlockNo>;

    fn release_inode(&self, inode: InodeNo) -> Result<()>;

    fn release_block(&self, block: BlockNo) -> Result<()>;
}

pub fn disk_full() -> crate::base::Error {
    error!(Full, "the disk is full")
}

/// For commands that take a group, on a format without groups.
fn only_group_zero(fs: &dyn Read, group: Option<u32>) -> Result<()> {
    ensure!(group.unwrap_or(0) == 0, Invalid, "{} has no block groups", fs.name());
    Ok(())
}
