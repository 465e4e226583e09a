//! What a format adds to `check --repair`. `analysis/repair` decides what to do, and in what order.
//!
//! These methods are called on damaged file systems. Unlike those of [`Change`], each does one
//! thing and keeps no count in step: the next round of checking finds what has to follow.

use rangemap::RangeSet;

use super::audit::{Audit, Census};
use super::change::{Change, Name};
use super::findings::{Code, Finding, Severity};
use super::node::{FileType, Inode};
use crate::base::{BlockNo, Error, InodeNo, Message, Result, Run};
use crate::volume::Volume;

errors! {
    enum Fault {
        Unsupported CannotMend { format: &'static str } => "fsdive cannot mend this on {format}";
    }
}

/// What was done about a finding, and why.
#[derive(Clone)]
pub struct Fix {
    pub message: Message,
    /// The file whose contents this fix has cut or changed, if any.
    pub altered: Option<InodeNo>,
}

impl Fix {
    pub fn new(message: impl Into<Message>) -> Fix {
        Fix { message: message.into(), altered: None }
    }

    pub fn altering(file: InodeNo, message: impl Into<Message>) -> Fix {
        Fix { message: message.into(), altered: Some(file) }
    }
}

/// The structures of which a format may keep several copies. The superblock is settled first, since
/// it says where the tables are.
#[derive(Clone, Copy)]
pub enum Copies {
    /// The superblock, or on FAT the boot sector.
    Superblock,
    /// The FATs, or the group descriptors.
    Tables,
}

/// A function that carries out a [`Choice`] by writing to the volume.
pub type Patch = Box<dyn Fn(&Volume) -> Result<()>>;

/// One way to settle which copy is right.
pub struct Choice {
    /// What is wrong if this choice is the right one.
    pub finding: Finding,
    pub fix: Fix,
    pub apply: Patch,
}

impl Choice {
    pub fn new(
        code: Code,
        flaw: impl Into<Message>,
        fix: impl Into<Message>,
        apply: Patch,
    ) -> Choice {
        let message = flaw.into();
        let finding = Finding { severity: Severity::Error, code, inode: None, path: None, message };
        Choice { finding, fix: Fix::new(fix), apply }
    }
}

/// The ways to settle which copy is right, the likeliest first. There are none if the copies agree.
#[derive(Default)]
pub struct Dispute {
    /// Whether the copies may also be left as they are. If so, that is the likeliest choice.
    pub may_stand: bool,
    pub choices: Vec<Choice>,
}

/// Where a directory entry is. A name cannot identify it, since damage may duplicate names.
#[derive(Clone, Copy, Debug)]
pub struct EntryPlace {
    pub directory: InodeNo,
    pub block: BlockNo,
    pub offset: usize,
}

/// The blocks that are in use more than once. The first file to ask for one keeps it.
#[derive(Default)]
pub struct Contested {
    pub blocks: RangeSet<u64>,
    pub kept: RangeSet<u64>,
    /// Files that lost part of their map in getting their copies.
    pub cut: Vec<InodeNo>,
    /// If there is no room for its copies, the file that is asking may lose those blocks instead.
    pub may_go_without: bool,
    pub gone_without: Vec<InodeNo>,
}

impl Contested {
    /// Whether a file needs its own copy of this block or cluster. The first to ask
    /// keeps the original.
    pub fn must_copy(&mut self, unit: Run) -> bool {
        let is_contested = self.blocks.overlaps(&unit.range());
        let is_taken = is_contested && self.kept.overlaps(&unit.range());
        if is_contested {
            self.kept.insert(unit.range());
        }
        is_taken
    }
}

/// What a repair does with blocks that are marked as used, though nothing has them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LostBlocks {
    /// They are freed, unless some file was damaged. Their bytes then go into new files.
    KeptIfInDoubt,
    /// Their bytes always go into new files.
    Kept,
    /// [`Mend::mend_bookkeeping`] makes files of them where they lie.
    Adopted,
}

pub trait Repair: Audit + Change {
    /// A format without hard links has no inodes, so its lost blocks may be all that is left of a
    /// file.
    fn lost_blocks(&self) -> LostBlocks {
        if self.rules().links.most > 1 { LostBlocks::KeptIfInDoubt } else { LostBlocks::Adopted }
    }

    /// Fails if even a repair could do harm. A file system that refuses other changes only because
    /// it is damaged should pass this check.
    fn check_repairable(&self) -> Result<()> {
        self.check_changeable()
    }

    /// Compares these copies, before any fix is made.
    fn dispute(&self, _about: Copies) -> Result<Dispute> {
        Ok(Dispute::default())
    }

    /// Other values for one field of a superblock that has no copy, the likeliest first. One is
    /// taken only if it clearly explains more.
    fn guesses(&self) -> Result<Vec<Choice>> {
        Ok(Vec::new())
    }

    /// Mends a harmless oddity. It is called for each note, but only once no error is left.
    fn mend_last(&self, _note: &Finding) -> Result<Option<Fix>> {
        Ok(None)
    }

    /// Lends a mender for one round of fixes. Afterwards the file system must be opened afresh.
    fn with_mender(&self, work: &mut dyn FnMut(&dyn Mend) -> Result<()>) -> Result<()>;
}

/// The fixes of one round of repair.
pub trait Mend {
    /// The file system as the mender sees it. The whole round reads and changes this one.
    fn fs(&self) -> &dyn Repair;

    /// Mends what other fixes rely on, such as a journal that was not replayed. It sees all the
    /// findings, notes too. If it mends any, the disk is checked again at once.
    fn mend_first<'a>(&self, _findings: &'a [Finding]) -> Result<Vec<(&'a Finding, Fix)>> {
        Ok(Vec::new())
    }

    /// Mends one error if the format knows how, before the shared fixes are tried. [`Message::get`]
    /// gives the error's values. An earlier fix may have mended it already.
    fn mend(&self, finding: &Finding) -> Result<Option<Fix>>;

    /// Makes the record of free space and every count say that just the blocks in `used` and the
    /// census's inodes are taken. A format in which a lost block may be a lost file adopts those
    /// that `used` lacks instead of freeing them, and says so.
    fn mend_bookkeeping(&self, census: &Census, used: &RangeSet<u64>) -> Result<Vec<Fix>>;

    /// Gives a file copies of those of its blocks that another has kept. True if there were any.
    fn copy_shared(&self, file: &Inode, contested: &mut Contested) -> Result<bool>;

    /// Takes out of a file's map whatever cannot be followed, and keeps all the rest.
    fn cut_broken(&self, file: &Inode) -> Result<Fix>;

    /// A name for a file that a repair makes, if the format does not take just any.
    fn vacant_name(&self) -> Result<Option<Vec<u8>>> {
        Ok(None)
    }

    // A format without subdirectories needs only `rename_entry` of the methods below.

    /// Gives an entry a name that no other entry in its directory has. To correct an entry's
    /// recorded type, it is called with the entry's own name, and must then move no entry.
    fn rename_entry(&self, place: EntryPlace, file: &Inode, name: &[u8]) -> Result<()> {
        self.drop_entry(place)?;
        self.put_entry(Name { directory: place.directory, name }, file.number, file.kind)
    }

    fn drop_entry(&self, _place: EntryPlace) -> Result<()> {
        Err(cannot_mend(self.fs().name()))
    }

    fn put_entry(&self, _at: Name, _file: InodeNo, _kind: FileType) -> Result<()> {
        Err(cannot_mend(self.fs().name()))
    }

    /// Makes a directory start with a right `.`, and a `..` that names `parent`.
    fn set_dots(&self, _directory: InodeNo, _parent: InodeNo) -> Result<()> {
        Err(cannot_mend(self.fs().name()))
    }

    /// Stores the right link count for a file that `references` directory entries name.
    fn set_link_count(&self, _file: InodeNo, _references: u32) -> Result<()> {
        Err(cannot_mend(self.fs().name()))
    }

    /// Makes the root a directory again: with what it held if that can be read, or else empty.
    fn remake_root(&self) -> Result<Fix> {
        Err(cannot_mend(self.fs().name()))
    }
}

pub fn cannot_mend(format: &'static str) -> Error {
    Fault::CannotMend { format }.into()
}
