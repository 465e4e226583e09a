//! What a format provides. The layers above know formats only through these.
//!
//! A [`Format`] describes a kind of file system: how to recognise and open one. An open one is a
//! [`FileSystem`], which only reads. All else is a capability that it may offer: [`Change`] for
//! writing, [`Inspect`] for the views, [`Audit`] or [`Verify`] for `check`, [`Repair`], [`Resize`],
//! and [`Deleted`] for `undelete`.
//!
//! Every method takes `&self`, since the state that changes is in the volume. Whatever
//! differs between formats and can be said as data is in its [`Rules`].

use std::ops::Range;

use crate::base::{FileBlock, InodeNo, Notes, Result, Words};
use read::EntryVisitor;

use crate::volume::{Block, Volume};

mod audit;
mod capabilities;
mod change;
mod deleted;
mod facts;
mod findings;
mod format;
mod inspect;
mod node;
mod read;
mod repair;
mod resize;
mod rules;
pub mod settings;
mod step;
mod stray;

pub use audit::{Audit, Census, Held, Salvage, Seen, Unknown, Verify};
pub use capabilities::{Capabilities, Capability};
pub use change::{Change, Name, NewUuid, disk_full};
pub use deleted::{Deleted, OldName, Parent, Piece, Remains, Remnant, Rescue, Survival};
pub use facts::{Fact, Grid, Value};
pub use findings::{Code, Finding, Findings, Severity};
pub use format::{
    Evidence, Format, Lesson, MakeOptions, Maker, OpenOptions, Opened, Plan, Precedence, Sample,
    SpecialView,
};
pub use inspect::{
    Blamed, DirectoryPage, Imitated, InodePlace, InodeVisitor, Inspect, Pointee, Scan,
};
pub use node::{
    ACCESS_ACL, Attributes, DEFAULT_ACL, Entry, EntryState, ExtendedAttributes, FileType, Inode,
    NewNode,
};
pub use read::{
    EntrySearch, Inline, Next, StepSearch, StepVisitor, Usage, WHOLE_FILE, linear_search, search_by,
};
pub use repair::{
    Choice, Contested, Copies, Dispute, EntryPlace, Fix, LostBlocks, Mend, Patch, Repair,
    cannot_mend,
};
pub use resize::{Resize, ResizePlan, Resizer, count_of};
pub use rules::{Dots, KindRules, LinkRules, NameRules, Rules, SpaceRules};
pub use settings::{FormatOption, Settings};
pub use step::{Step, StepKind, Unreadable};
pub use stray::stray_contents;

/// An open file system. A format must write six methods: `name`, `volume`, `root`, `fetch_inode`,
/// `search_map` and `search_entries`. Every reading command then works on it.
pub trait FileSystem {
    /// The format's name, such as "ext2" or "v6".
    fn name(&self) -> &'static str;

    fn volume(&self) -> &Volume;

    /// What it can do besides being read.
    fn capabilities(&self) -> Capabilities<'_> {
        Capabilities::default()
    }

    fn rules(&self) -> &Rules {
        &Rules::PLAIN
    }

    fn words(&self) -> Words {
        Words::UNIX
    }

    fn root(&self) -> InodeNo;

    fn block_count(&self) -> u64 {
        self.volume().blocks_present()
    }

    /// How many bytes it takes of its disk.
    fn length(&self) -> u64 {
        self.block_count().saturating_mul(self.volume().block_size())
    }

    fn usage(&self) -> Result<Usage> {
        Err(read::no_usage(self.name()))
    }

    /// Reads an inode, whether in use or free. The textbook calls this `iget`.
    fn fetch_inode(&self, number: InodeNo) -> Result<Inode>;

    /// Visits, in file order, the parts of the block map that cover these blocks of the file. This
    /// is the reading half of the textbook's `bmap`, for many blocks at once.
    fn search_map(&self, inode: &Inode, blocks: Range<FileBlock>, visit: StepSearch) -> Result<()>;

    /// Reads one block of a file, with zeros for a hole. `None` means the format has no plainer
    /// way to this file's blocks than [`FileSystem::search_map`].
    fn fetch_block_from_file(&self, _file: &Inode, _block: FileBlock) -> Result<Option<Block>> {
        Ok(None)
    }

    /// Called before these bytes of a file are read. Fails, or gives the volume a notice, if the
    /// map can be followed and yet may lead to another file's bytes.
    fn vouch_for(&self, _inode: &Inode, _bytes: &Range<u64>) -> Result<()> {
        Ok(())
    }

    /// For contents that no block map leads to.
    fn inline_data(&self, _inode: &Inode) -> Result<Option<Inline>> {
        Ok(None)
    }

    /// Picks the target out of a symbolic link's contents, for a format that stores more there.
    fn link_target<'a>(&self, contents: &'a [u8]) -> &'a [u8] {
        contents
    }

    /// Visits a directory's entries in disk order, and with `leftovers` the dead ones too.
    fn search_entries(&self, directory: &Inode, leftovers: bool, visit: EntrySearch) -> Result<()>;

    /// Finds one name in a directory. The textbook calls this `dirlookup`.
    fn lookup(&self, directory: &Inode, name: &[u8], notes: &mut Notes) -> Result<Option<InodeNo>> {
        linear_search(self, directory, name, notes)
    }

    /// The directory that holds this one, if that is known without `..` or a search.
    fn parent_of(&self, _directory: &Inode) -> Result<Option<InodeNo>> {
        Ok(None)
    }

    /// Extended attributes, as they are stored.
    fn extended_attributes(&self, _inode: &Inode) -> Result<ExtendedAttributes> {
        Err(read::no_attributes(self.name()))
    }

    /// The extended attributes that belong on a copy of the file, in the form that Linux gives to
    /// programs. A format that has no attributes gives none.
    fn portable_attributes(&self, _inode: &Inode) -> Result<ExtendedAttributes> {
        Ok(Vec::new())
    }

    /// The largest gid, where that has less room than [`Rules::largest_id`] gives a uid.
    fn largest_gid(&self) -> Option<u32> {
        None
    }

    /// How many seconds apart two times of modification must be for the format to tell them apart.
    fn time_step(&self) -> u64 {
        1
    }

    /// Empties the format's caches, because something else has changed the volume.
    fn forget(&self) {}

    // The rest follows from the methods above. No format writes these.

    /// Fails if the format cannot be changed at all, or if a change could damage this file system.
    fn check_changeable(&self) -> Result<()> {
        self.as_change()?.check_safe_to_change()
    }

    // Each of these gives a capability, or else an error that says what the format lacks.

    fn as_change(&self) -> Result<&dyn Change> {
        self.capabilities().change.ok_or_else(|| Capability::Change.lacking_in(self.name()))
    }

    fn as_inspect(&self) -> Result<&dyn Inspect> {
        self.capabilities().inspect.ok_or_else(|| Capability::Inspect.lacking_in(self.name()))
    }

    fn as_audit(&self) -> Result<&dyn Audit> {
        self.capabilities().audit.ok_or_else(|| Capability::Audit.lacking_in(self.name()))
    }

    fn as_repair(&self) -> Result<&dyn Repair> {
        self.capabilities().repair.ok_or_else(|| Capability::Repair.lacking_in(self.name()))
    }

    fn as_resize(&self) -> Result<&dyn Resize> {
        self.capabilities().resize.ok_or_else(|| Capability::Resize.lacking_in(self.name()))
    }

    fn as_deleted(&self) -> Result<&dyn Deleted> {
        self.capabilities().deleted.ok_or_else(|| Capability::Deleted.lacking_in(self.name()))
    }

    /// Like [`FileSystem::search_map`], but visits every step and never stops early.
    fn walk(&self, inode: &Inode, blocks: Range<FileBlock>, visit: StepVisitor) -> Result<()> {
        self.search_map(inode, blocks, &mut |step| visit(&step).and(Ok(Next::GoOn)))
    }

    /// Like [`FileSystem::search_entries`], but visits every entry and never stops early.
    fn entries(&self, directory: &Inode, leftovers: bool, visit: EntryVisitor) -> Result<()> {
        self.search_entries(directory, leftovers, &mut |entry| visit(entry).and(Ok(Next::GoOn)))
    }

    /// Whether this directory stores `.` and `..`.
    fn has_dots(&self, directory: InodeNo) -> bool {
        let dots = self.rules().names.dots;
        if directory == self.root() { dots.in_root } else { dots.in_others }
    }
}
