//! Reading a file system: its inodes, their block maps, and its directories.

use std::ops::Range;

use super::node::{Entry, ExtendedAttributes, Inode};
use super::rules::Rules;
use super::step::Step;
use super::{Audit, Capabilities, Capability, Change, Deleted, Inspect, Repair};
use crate::base::{Advice, ByteOffset, Error, FileBlock, InodeNo, Notes, Result, Words, text};
use crate::volume::Volume;

errors! {
    enum Fault {
        Unsupported NoUsage { format: &'static str } => "{format} keeps no count of its free space";
        Unsupported NoAttributes { format: &'static str }
            [Advice::See { command: "stat", shows: "all it keeps" }]
            => "{format} has no extended attributes";
    }
}

pub(super) fn no_attributes(format: &'static str) -> Error {
    Fault::NoAttributes { format }.into()
}

/// Every block of a file's map.
pub const WHOLE_FILE: Range<FileBlock> = FileBlock(0)..FileBlock(u64::MAX);

/// Whether a search wants to see more.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Next {
    GoOn,
    Stop,
}

pub type StepVisitor<'a> = &'a mut dyn FnMut(Step) -> Result<()>;
pub type StepSearch<'a> = &'a mut dyn FnMut(Step) -> Result<Next>;
/// These two get each entry, or the damage that hides some.
pub type EntryVisitor<'a> = &'a mut dyn FnMut(Result<Entry>) -> Result<()>;
pub type EntrySearch<'a> = &'a mut dyn FnMut(Result<Entry>) -> Result<Next>;

/// How full a file system is.
pub struct Usage {
    pub blocks: u64,
    pub free_blocks: u64,
    pub inodes: u64,
    pub free_inodes: u64,
}

/// An open file system. A format must write six methods: `name`, `volume`, `root`, `inode`,
/// `search_map` and `search_entries`. Every reading command then works on it.
pub trait FileSystem {
    /// Such as "ext2" or "v6".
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

    fn usage(&self) -> Result<Usage> {
        bail!(Fault::NoUsage { format: self.name() })
    }

    /// Reads an inode, whether in use or free. The textbook calls this `iget`.
    fn inode(&self, number: InodeNo) -> Result<Inode>;

    /// Visits, in file order, the parts of the block map that cover these blocks of the file. This
    /// is the reading half of the textbook's `bmap`, for many blocks at once.
    fn search_map(&self, inode: &Inode, blocks: Range<FileBlock>, visit: StepSearch) -> Result<()>;

    /// Called before these bytes of a file are read. Fails, or gives the volume a notice, if the
    /// map can be followed and yet may lead to another file's bytes.
    fn vouch_for(&self, _inode: &Inode, _bytes: &Range<u64>) -> Result<()> {
        Ok(())
    }

    /// For contents kept in the inode itself: where in the volume they are.
    fn inline_data(&self, _inode: &Inode) -> Result<Option<Vec<Range<ByteOffset>>>> {
        Ok(None)
    }

    /// The target within a symbolic link's contents, for a format that stores more than that.
    fn link_target<'a>(&self, contents: &'a [u8]) -> &'a [u8] {
        contents
    }

    /// Visits a directory's entries in disk order, and with `leftovers` the dead ones too.
    fn search_entries(&self, directory: &Inode, leftovers: bool, visit: EntrySearch) -> Result<()>;

    /// Finds one name in a directory. The textbook calls this `dirlookup`.
    fn lookup(&self, directory: &Inode, name: &[u8], notes: &mut Notes) -> Result<Option<InodeNo>> {
        linear_search(self, directory, name, notes)
    }

    /// Extended attributes, as they are stored.
    fn extended_attributes(&self, _inode: &Inode) -> Result<ExtendedAttributes> {
        Err(no_attributes(self.name()))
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

    /// Fails if the format cannot be changed at all, or if changing this file system could damage it.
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

    fn as_deleted(&self) -> Result<&dyn Deleted> {
        self.capabilities().deleted.ok_or_else(|| Capability::Deleted.lacking_in(self.name()))
    }

    /// [`FileSystem::search_map`] to the end.
    fn walk(&self, inode: &Inode, blocks: Range<FileBlock>, visit: StepVisitor) -> Result<()> {
        self.search_map(inode, blocks, &mut |step| visit(step).and(Ok(Next::GoOn)))
    }

    /// [`FileSystem::search_entries`] to the end.
    fn entries(&self, directory: &Inode, leftovers: bool, visit: EntryVisitor) -> Result<()> {
        self.search_entries(directory, leftovers, &mut |entry| visit(entry).and(Ok(Next::GoOn)))
    }

    /// Whether this directory stores `.` and `..`.
    fn has_dots(&self, directory: InodeNo) -> bool {
        let dots = self.rules().names.dots;
        if directory == self.root() { dots.in_root } else { dots.in_others }
    }
}

/// Looks a name up by reading the entries in order. Damage is an error only if the name is not
/// found, since it might have been there.
pub fn linear_search(
    fs: &(impl FileSystem + ?Sized),
    directory: &Inode,
    name: &[u8],
    notes: &mut Notes,
) -> Result<Option<InodeNo>> {
    let names = fs.rules().names;
    let mut found = None;
    let mut first_damage = None;
    let mut passed = 0;

    fs.search_entries(directory, false, &mut |entry| {
        match entry {
            Ok(entry) if names.same(entry.name, name) => {
                notes.say(|| {
                    let Entry { block, offset, .. } = entry;
                    let passed = text::counted(passed, "entry");
                    format!("read in order, past {passed}, to block {block}, byte {offset}")
                });
                found = Some(entry.inode);
                return Ok(Next::Stop);
            }
            Ok(_) => passed += 1,
            Err(damage) => first_damage = first_damage.take().or(Some(damage)),
        }
        Ok(Next::GoOn)
    })?;

    match (found, first_damage) {
        (None, Some(damage)) => Err(damage),
        _ => Ok(found),
    }
}
