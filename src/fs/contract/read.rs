//! Types and helpers for reading a file system: visitor callbacks, and looking up a name.

use std::ops::Range;

use super::FileSystem;
use super::node::{Entry, Inode};
use super::step::Step;
use crate::base::{Advice, ByteOffset, Error, FileBlock, InodeNo, Notes, Result, text};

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

pub(super) fn no_usage(format: &'static str) -> Error {
    Fault::NoUsage { format }.into()
}

/// Every block of a file's map.
pub const WHOLE_FILE: Range<FileBlock> = FileBlock(0)..FileBlock(u64::MAX);

/// Whether a search wants to see more.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Next {
    GoOn,
    Stop,
}

pub type StepVisitor<'a> = &'a mut dyn FnMut(&Step) -> Result<()>;
pub type StepSearch<'a> = &'a mut dyn FnMut(Step) -> Result<Next>;
/// Callbacks that get each directory entry, or an error where damage hides some entries.
pub type EntryVisitor<'a> = &'a mut dyn FnMut(Result<Entry>) -> Result<()>;
pub type EntrySearch<'a> = &'a mut dyn FnMut(Result<Entry>) -> Result<Next>;

/// Short contents, kept in the inode or beside it.
pub enum Inline {
    /// In these places of the volume, one after another.
    At(Vec<Range<ByteOffset>>),
    /// They are stored in another form, and these are the bytes that it stands for.
    Decoded(Vec<u8>),
}

/// How full a file system is.
pub struct Usage {
    pub blocks: u64,
    pub free_blocks: u64,
    pub inodes: u64,
    pub free_inodes: u64,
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
    search_by(fs, directory, &|other| names.same(other, name), notes)
}

/// The same, for the first name that is wanted.
pub fn search_by(
    fs: &(impl FileSystem + ?Sized),
    directory: &Inode,
    is_wanted: &impl Fn(&[u8]) -> bool,
    notes: &mut Notes,
) -> Result<Option<InodeNo>> {
    let mut found = None;
    let mut first_damage = None;
    let mut passed = 0;

    fs.search_entries(directory, false, &mut |entry| {
        match entry {
            Ok(entry) if is_wanted(entry.name) => {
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
