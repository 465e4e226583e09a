//! What a format tells the views about its own structures.

use std::ops::Range;

use rangemap::RangeSet;

use super::FileSystem;
use super::facts::{Fact, Grid};
use super::node::{Entry, Inode};
use super::read::{StepVisitor, WHOLE_FILE};
use super::step::Step;
use crate::base::record::{Field, Record, Title};
use crate::base::{Advice, BlockNo, FileBlock, InodeNo, Message, Notes, Result, Role, Run};

errors! {
    enum Fault {
        Unsupported NoSignedTime { field: &'static str, format: &'static str }
            => "{field} is not a signed time on {format}";
        Unsupported NoClassicTool { format: &'static str, instead: Advice } [*instead]
            => "{format} has no classic tool to imitate";
    }
}

/// Where an inode's record is on the disk.
#[derive(Clone, Copy)]
pub struct InodePlace {
    pub block: BlockNo,
    /// The inode's position among the inodes of that block, counting from 0.
    pub index: usize,
    /// The byte of the block at which it starts.
    pub offset: usize,
    pub size: usize,
}

impl InodePlace {
    /// For inodes that follow one another from the start of their block.
    pub fn in_row(block: BlockNo, index: usize, size: usize) -> InodePlace {
        InodePlace { block, index, offset: index * size, size }
    }

    /// Its bytes within the block. In a declared layout they may run on into another.
    pub fn range(self) -> Range<usize> {
        self.offset..self.offset + self.size
    }
}

/// How thoroughly the inode table is read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scan {
    /// Skip the parts of the table that the bookkeeping says are free.
    Trusting,
    Everything,
}

/// The commands whose output can imitate a format's reference tool.
#[derive(Clone, Copy)]
pub enum Imitated {
    Info,
    Listing,
}

/// What a number in a record stands for.
#[derive(Clone, Copy)]
pub enum Pointee {
    Block(BlockNo),
    Inode(InodeNo),
}

impl Pointee {
    /// The block with this number, where 0 means none.
    pub fn block(number: u64) -> Option<Pointee> {
        (number != 0).then_some(Pointee::Block(BlockNo(number)))
    }

    /// The inode with this number, where 0 means none.
    pub fn inode(number: u64) -> Option<Pointee> {
        (number != 0).then_some(Pointee::Inode(InodeNo(number)))
    }
}

/// Where a finding of `check` lies.
pub struct Blamed {
    pub block: BlockNo,
    /// The faulty bytes of the block, or the inodes whose bitmap bits it holds. Either
    /// may be empty.
    pub bytes: Range<usize>,
    pub inodes: Range<u64>,
}

/// A part of a directory that is read as one, in the form that its records are parsed in.
pub struct DirectoryPage {
    /// Where it starts.
    pub block: BlockNo,
    pub bytes: Vec<u8>,
    pub records: Vec<Record>,
}

pub type InodeVisitor<'a> = &'a mut dyn FnMut(InodeNo, Result<Inode>) -> Result<()>;

pub trait Inspect: FileSystem {
    // One inode.

    /// Finds where an inode's record is, and explains the calculation in `notes`.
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
        Ok(Record::new(Title::Inode(number), &block[place.range()], self.inode_fields()))
    }

    /// Changes the inode's bytes, and nothing else. The textbook calls this `iupdate`.
    fn write_inode(&self, number: InodeNo, edit: &mut dyn FnMut(&mut [u8])) -> Result<()> {
        let place = self.inode_place(number, &mut Notes::silent())?;
        let role = self.inode_role(number);
        self.volume().modify(place.block, role, |block| edit(&mut block[place.range()]))
    }

    /// Stores a time that may be before 1970 in an inode's bytes.
    fn set_signed_time(&self, _record: &mut [u8], field: Field, _seconds: i64) -> Result<()> {
        bail!(Fault::NoSignedTime { field: field.name, format: self.name() })
    }

    /// An entry's name as `dirents` shows it, with `?` for a letter that deleting has wiped.
    fn shown_name(&self, entry: &Entry) -> Vec<u8> {
        entry.name.to_vec()
    }

    /// A second name by which an entry can be found, as FAT's short names are.
    fn alias(&self, _entry: &Entry) -> Option<Vec<u8>> {
        None
    }

    /// The lines of the `inode` view.
    fn inode_facts(&self, number: InodeNo, record: &[u8]) -> Vec<Fact>;

    /// Explains the `steps` that a walk took to reach this block of the file.
    fn explain_steps(&self, inode: &Inode, block: FileBlock, steps: &[Step], notes: &mut Notes);

    // The whole file system.

    /// What `info` says about the geometry.
    fn summary(&self) -> Vec<Fact>;

    /// The name that the volume has been given.
    fn label(&self) -> Option<Vec<u8>> {
        None
    }

    /// The number that tells the volume from all others, as `blkid` prints it.
    fn uuid(&self) -> Option<String> {
        None
    }

    /// The superblock, or its copy in a group.
    fn superblock(&self, group: Option<u32>) -> Result<Record>;

    /// The table for one of the format's own [`super::SpecialView`]s, by its command's name.
    fn special_view(&self, _command: &str) -> Option<Result<Grid>> {
        None
    }

    /// The blocks whose records that table is made from, if `layout` does not have them.
    fn special_blocks(&self, _command: &str) -> Option<Result<Vec<BlockNo>>> {
        None
    }

    /// The table as the backup in `group` has it, and the blocks that hold that backup.
    fn table_backup(&self, _group: u32) -> Option<Result<(Grid, Run)>> {
        None
    }

    /// What the format's reference tool would print.
    fn imitate(&self, command: Imitated) -> Result<String> {
        let instead = match command {
            Imitated::Info => Advice::UsePlain { command: "info" },
            Imitated::Listing => Advice::Use { command: "ls -li" },
        };
        bail!(Fault::NoClassicTool { format: self.name(), instead })
    }

    /// The records in `bytes`, taken as the contents of `block` in this role.
    fn decode(&self, block: BlockNo, role: Role, bytes: &[u8]) -> Vec<Record>;

    /// Like `decode`, but splits a record that holds others into its parts, so that `changes` can
    /// compare each by itself.
    fn decode_apart(&self, block: BlockNo, role: Role, bytes: &[u8]) -> Vec<Record> {
        self.decode(block, role, bytes)
    }

    /// A directory's records, if those cannot be decoded from one block at a time.
    fn directory_pages(&self, _directory: &Inode) -> Result<Option<Vec<DirectoryPage>>> {
        Ok(None)
    }

    /// What a field points at when it, or an element of it, has this value. For a bitmap the value
    /// is the number of a bit.
    fn pointee(&self, record: &Record, field: &Field, value: u64) -> Option<Pointee>;

    /// Where one of the format's own findings lies, if it is about no single inode.
    fn blamed(&self, _finding: &Message) -> Option<Blamed> {
        None
    }

    // Who has which block.

    /// The blocks that hold the file system's own structures.
    fn layout(&self) -> Result<Vec<(Run, Role)>>;

    /// Whether it is usual for one block to hold data of several files.
    fn shares_blocks(&self) -> bool {
        false
    }

    /// Free blocks that hold the free list, where there is one.
    fn free_list_blocks(&self) -> Vec<BlockNo> {
        Vec::new()
    }

    /// Visits the inodes that are in use or damaged. For [`super::Audit`] they must be in order.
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

    /// Returns the blocks in this run that the bitmap, free list or FAT counts as used. It may
    /// return others too, from outside the run.
    fn marked_blocks(&self, within: Run) -> Result<RangeSet<u64>>;

    /// Whether the bookkeeping counts this inode as used.
    fn inode_in_use(&self, number: InodeNo) -> Result<bool> {
        Ok(self.fetch_inode(number)?.in_use)
    }
}
