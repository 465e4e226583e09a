//! Reading a file's bytes and a directory's names, written once for every format.

use std::ops::Range;

use super::{Entry, FileType, Inode, Read, Step, StepKind};
use crate::base::numbers::overlap;
use crate::base::{BlockNo, ByteOffset, Error, InodeNo, KIB, Notes, Result, text};
use crate::volume::{Block, Role};

/// Fits the processor's cache, and still makes few calls.
pub const CHUNK: u64 = 256 * KIB;
const LONGEST_SYMLINK: u64 = 64 * KIB;

/// A stretch of a file.
#[derive(Clone, Copy, Debug)]
pub struct Segment {
    /// In the file.
    pub offset: u64,
    pub length: u64,
    /// The byte of the volume where it starts; `None` for zeros that are stored nowhere.
    pub stored: Option<ByteOffset>,
    pub role: Role,
}

pub fn refuse_broken(inode: InodeNo, step: &Step) -> Result<()> {
    match &step.kind {
        StepKind::Broken(why) => bail!(Corrupt, "inode {inode}: {why}"),
        _ => Ok(()),
    }
}

/// Fails unless the inode's contents can be read at all.
pub fn check_readable(inode: &Inode) -> Result<()> {
    let Inode { number, size, capacity, .. } = inode;
    if inode.encrypted {
        return Err(Error::Encrypted);
    }
    ensure!(
        inode.kind.has_contents(),
        Invalid,
        "is a {}, and has no contents",
        inode.kind.description()
    );
    ensure!(
        size <= capacity,
        Corrupt,
        "inode {number} claims {size} bytes; its map ends at {capacity}"
    );
    Ok(())
}

/// Visits these bytes of a file, as far as it reaches, in order and without gaps.
pub fn segments(
    fs: &dyn Read,
    inode: &Inode,
    bytes: Range<u64>,
    visit: &mut dyn FnMut(Segment) -> Result<()>,
) -> Result<()> {
    check_readable(inode)?;
    let bytes = overlap(&bytes, &(0..inode.size));
    if bytes.is_empty() {
        return Ok(());
    }
    let (number, mut done) = (inode.number, bytes.start);
    let mut emit = |part: Range<u64>, stored: u64, role: Role| {
        let start = part.start.clamp(done, bytes.end);
        if start > done {
            ensure!(fs.limits().holes, Corrupt, "inode {number} has no block for byte {done}");
            visit(Segment { offset: done, length: start - done, stored: None, role })?;
        }
        done = part.end.clamp(start, bytes.end);
        if done > start {
            let stored = Some(ByteOffset(stored) + (start - part.start));
            visit(Segment { offset: start, length: done - start, stored, role })?;
        }
        Ok(())
    };
    if let Some(places) = fs.inline_data(inode)? {
        let mut offset = 0;
        for place in places {
            let end = offset + (place.end - place.start);
            emit(offset..end, place.start, Role::InodeTable(Some(number)))?;
            offset = end;
        }
    } else {
        let size = fs.volume().block_size();
        fs.walk(inode, bytes.start / size..bytes.end.div_ceil(size), &mut |step| {
            refuse_broken(number, &step)?;
            if step.kind != StepKind::Data {
                return Ok(());
            }
            emit(step.first * size..step.end() * size, step.block.0 * size, inode.role())
        })?;
    }
    emit(bytes.end..bytes.end, 0, inode.role())
}

impl Segment {
    /// Visits its bytes a chunk at a time, each with its offset in the file. Where a chunk cannot
    /// be read, the part before the damage is still delivered.
    pub fn each_chunk(
        &self,
        fs: &dyn Read,
        buffer: &mut Vec<u8>,
        visit: &mut dyn FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let (mut done, mut step) = (0, CHUNK);
        while done < self.length {
            let length = step.min(self.length - done) as usize;
            if buffer.len() < length {
                buffer.resize(length, 0);
            }
            let chunk = &mut buffer[..length];
            match self.stored.map(|at| fs.volume().read(at + done, chunk, self.role)) {
                None => chunk.fill(0),
                Some(Err(error)) if step == CHUNK && !error.stops_command() => {
                    step = fs.volume().block_size();
                    continue;
                }
                Some(outcome) => outcome?,
            }
            visit(self.offset + done, chunk)?;
            done += length as u64;
        }
        Ok(())
    }
}

/// These bytes of a file, as far as it reaches. The caller bounds the range.
pub fn read(fs: &dyn Read, inode: &Inode, bytes: Range<u64>) -> Result<Vec<u8>> {
    let (mut all, mut buffer) = (Vec::new(), Vec::new());
    segments(fs, inode, bytes, &mut |segment| {
        segment.each_chunk(fs, &mut buffer, &mut |_, chunk| {
            all.extend_from_slice(chunk);
            Ok(())
        })
    })?;
    Ok(all)
}

pub fn read_link(fs: &dyn Read, inode: &Inode) -> Result<Vec<u8>> {
    let Inode { number, size, .. } = inode;
    ensure!(inode.kind == FileType::Symlink, Invalid, "is not a symbolic link");
    let sane = (1..=LONGEST_SYMLINK).contains(size);
    ensure!(sane, Corrupt, "inode {number} is a symbolic link of {size} bytes");
    let target = read(fs, inode, 0..*size)?;
    ensure!(!target.contains(&0), Corrupt, "inode {number} is a symbolic link with a NUL in it");
    Ok(target)
}

/// A block of a directory: its index in the directory, its number and its bytes.
pub(super) type DirectoryBlock = (u64, BlockNo, Block);

/// Visits a directory's blocks, or the damage that hides some.
pub(super) fn directory_blocks(
    fs: &dyn Read,
    directory: &Inode,
    visit: &mut dyn FnMut(Result<DirectoryBlock>) -> Result<()>,
) -> Result<()> {
    let blocks = 0..directory.size.div_ceil(fs.volume().block_size());
    fs.walk(directory, blocks.clone(), &mut |step| {
        if let Err(damage) = refuse_broken(directory.number, &step) {
            return visit(Err(damage));
        }
        for index in
            overlap(&step.span().range(), &blocks).take_while(|_| step.kind == StepKind::Data)
        {
            let block = step.block + (index - step.first);
            match fs.volume().block(block, directory.role()) {
                Ok(bytes) => visit(Ok((index, block, bytes)))?,
                Err(error) if error.stops_command() => return Err(error),
                Err(damage) => return visit(Err(damage)),
            }
        }
        Ok(())
    })
}

/// Looks a name up by reading every entry. Damage is an error only if the name is not found.
pub(super) fn scan_for(
    fs: &dyn Read,
    directory: &Inode,
    name: &[u8],
    notes: &mut Notes,
) -> Result<Option<InodeNo>> {
    let (mut found, mut damage, mut passed) = (None, None, 0);
    let outcome = fs.entries(directory, false, &mut |entry| {
        match entry {
            Ok(entry) if entry.name == name => {
                let (block, offset, inode) = (entry.block, entry.offset, entry.inode);
                notes.say(|| {
                    format!(
                        "read in order, past {}, to block {block}, byte {offset}",
                        text::counted(passed, "entry")
                    )
                });
                found = Some(inode);
                // Any error ends the visit; this one is never shown.
                return Err(Error::Reported);
            }
            Ok(_) => passed += 1,
            Err(error) => damage = damage.take().or(Some(error)),
        }
        Ok(())
    });
    match found {
        Some(_) => Ok(found),
        None => outcome.and(damage.map_or(Ok(None), Err)),
    }
}

/// A directory's names, and the damage met in reading them.
#[derive(Default)]
pub struct Listing {
    pub children: Vec<Child>,
    /// `.` and `..`.
    pub dots: Vec<Child>,
    pub damage: Vec<Error>,
}

pub struct Child {
    pub name: Box<[u8]>,
    pub inode: InodeNo,
}

/// Sorted by name. A second `.` or `..`, or one where there are no subdirectories, is a child.
pub fn list(fs: &dyn Read, directory: &Inode) -> Result<Listing> {
    if directory.encrypted {
        return Err(Error::Encrypted);
    }
    let mut listing = Listing::default();
    let nested = fs.limits().subdirectories;
    fs.entries(directory, false, &mut |entry| {
        match entry {
            Ok(Entry { name, inode, .. }) => {
                let is_dot = nested
                    && matches!(name, b"." | b"..")
                    && listing.dots.iter().all(|dot| *dot.name != *name);
                if is_dot { &mut listing.dots } else { &mut listing.children }
                    .push(Child { name: name.into(), inode });
            }
            Err(error) => listing.damage.push(error),
        }
        Ok(())
    })?;
    let (number, hollow) =
        (directory.number, nested && listing.dots.is_empty() && listing.damage.is_empty());
    if hollow && listing.children.is_empty() {
        listing
            .damage
            .push(error!(Corrupt, "directory inode {number} has no entries, not even \".\""));
    }
    listing.children.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(listing)
}

/// An inode that a directory entry leads to, which therefore must be in use.
pub fn live_inode(fs: &dyn Read, number: InodeNo) -> Result<Inode> {
    let inode = fs.inode(number).map_err(|error| match error {
        Error::Invalid(why) => error!(Corrupt, "its entry is wrong: {why}"),
        other => other,
    })?;
    ensure!(inode.in_use, Corrupt, "its entry names inode {number}, which is free");
    ensure!(inode.kind != FileType::Unknown, Corrupt, "inode {number} has no valid file type");
    Ok(inode)
}

/// The space that a file holds, its map included, in 512-byte units.
pub fn sectors_held(fs: &dyn Read, inode: &Inode) -> Result<u64> {
    if let Some(sectors) = inode.sectors {
        return Ok(sectors);
    }
    let mut count = 0;
    fs.walk(inode, super::WHOLE_FILE, &mut |step| {
        count += step.run().map_or(0, |run| run.count);
        Ok(())
    })?;
    Ok(count * (fs.volume().block_size() / 512))
}

/// Fails if a listing has to leave out a link's target or a file's blocks, for damage.
pub fn check_details(fs: &dyn Read, inode: &Inode) -> Result<()> {
    if inode.kind == FileType::Symlink && !inode.encrypted {
        read_link(fs, inode)?;
    }
    sectors_held(fs, inode).map(drop)
}
