//! Reading a directory's blocks and names, written once for every format.

use smallvec::SmallVec;

use crate::base::numbers::overlap;
use crate::base::{Advice, BlockNo, Error, FileBlock, InodeNo, Result, if_sound};
use crate::fs::{Entry, EntrySearch, FileSystem, Inode, Next, StepKind};
use crate::volume::Block;

errors! {
    enum Fault {
        Corrupt Hollow { inode: InodeNo }
            => "directory inode {inode} has no entries, not even \".\"";
    }
}

messages! {
    enum Notice {
        Hole { inode: InodeNo } [Advice::RunCheck]
            => "directory inode {inode} has a hole, so names may be missing";
        PastSize { inode: InodeNo } [Advice::RunCheck]
            => "directory inode {inode} has blocks past its size, and any names there are left out";
    }
}

/// One block of a directory.
#[derive(Clone)]
pub(in crate::fs) struct DirectoryBlock {
    pub index: FileBlock,
    pub number: BlockNo,
    pub bytes: Block,
}

/// Visits a directory's blocks, or the damage that hides some.
pub(in crate::fs) fn search_blocks(
    fs: &dyn FileSystem,
    directory: &Inode,
    visit: &mut dyn FnMut(Result<DirectoryBlock>) -> Result<Next>,
) -> Result<()> {
    let blocks = FileBlock::covering(&(0..directory.size), fs.volume().block_size());
    fs.search_map(directory, blocks.clone(), &mut |step| {
        if let Err(damage) = step.check_sound(directory.number) {
            return visit(Err(damage));
        }
        if !step.is_data() {
            return Ok(Next::GoOn);
        }

        let inside = overlap(&step.file_blocks(), &blocks);
        for index in (inside.start.0..inside.end.0).map(FileBlock) {
            let number = step.disk_block(index);
            let bytes = match fs.volume().block(number, directory.role()) {
                Ok(bytes) => bytes,
                Err(error) if error.stops_command() => return Err(error),
                Err(damage) => return visit(Err(damage)),
            };
            if visit(Ok(DirectoryBlock { index, number, bytes }))? == Next::Stop {
                return Ok(Next::Stop);
            }
        }
        Ok(Next::GoOn)
    })
}

/// Shows these entries to a search, until it has seen enough.
pub(in crate::fs) fn offer<'a>(
    entries: impl IntoIterator<Item = Entry<'a>>,
    visit: EntrySearch,
) -> Result<Next> {
    for entry in entries {
        if visit(Ok(entry))? == Next::Stop {
            return Ok(Next::Stop);
        }
    }
    Ok(Next::GoOn)
}

/// Shows a search the damage at which reading a directory has ended, if it has.
pub(in crate::fs) fn offer_damage(outcome: Result<()>, visit: EntrySearch) -> Result<()> {
    match outcome {
        Err(damage @ (Error::Corrupt(_) | Error::Truncated(_))) => visit(Err(damage)).map(drop),
        outcome => outcome,
    }
}

/// A directory's names, and the damage met in reading them.
#[derive(Default)]
pub struct Listing {
    /// Sorted by name.
    pub children: Vec<Child>,
    /// `.` and `..`.
    pub dots: Vec<Child>,
    pub damage: Vec<Error>,
}

pub struct Child {
    /// Most names are short enough to need no allocation.
    pub name: SmallVec<[u8; 24]>,
    pub inode: InodeNo,
}

/// Gives a notice if a directory's map and its size disagree. No reader would stumble on that.
fn note_missing_blocks(fs: &dyn FileSystem, directory: &Inode) -> Result<()> {
    if directory.links.is_none()
        || fs.capabilities().audit.is_none()
        || fs.inline_data(directory)?.is_some()
    {
        return Ok(());
    }
    let (inode, volume) = (directory.number, fs.volume());
    let end = FileBlock(directory.size.div_ceil(volume.block_size()));
    fs.walk(directory, FileBlock(0)..FileBlock(end.0 + 1), &mut |step| {
        match step.kind {
            StepKind::Hole if step.first < end => volume.notify(Notice::Hole { inode }),
            StepKind::Data if step.end() > end => volume.notify(Notice::PastSize { inode }),
            _ => {}
        }
        Ok(())
    })
}

/// Reads all of a directory. A second `.` or `..`, or one where there should be none, is a child.
pub fn list(fs: &dyn FileSystem, directory: &Inode) -> Result<Listing> {
    ensure!(!directory.encrypted, Error::Encrypted);
    let has_dots = fs.has_dots(directory.number);

    let mut listing = Listing::default();
    fs.search_entries(directory, false, &mut |entry| {
        match entry {
            Ok(Entry { name, inode, .. }) => {
                let is_dot = has_dots
                    && matches!(name, b"." | b"..")
                    && listing.dots.iter().all(|dot| *dot.name != *name);
                let list = if is_dot { &mut listing.dots } else { &mut listing.children };
                list.push(Child { name: SmallVec::from_slice(name), inode });
            }
            Err(error) => listing.damage.push(error),
        }
        Ok(Next::GoOn)
    })?;

    if listing.damage.is_empty() {
        if_sound(fs.volume().untraced(|| note_missing_blocks(fs, directory)))?;
    }

    let Listing { children, dots, damage } = &mut listing;
    if has_dots && children.is_empty() && dots.is_empty() && damage.is_empty() {
        damage.push(Fault::Hollow { inode: directory.number }.into());
    }
    children.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(listing)
}
