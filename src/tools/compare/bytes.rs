//! Comparing the contents of two files, a chunk at a time and without reading their holes.

use std::collections::VecDeque;
use std::ops::Range;

use crate::base::{Cancel, FileBlock, KIB, MIB, Result, Subject, are_equal};
use crate::fs::content::{self, Segment};
use crate::fs::{FileSystem, Inode, Next, StepKind};

const CHUNK: u64 = 256 * KIB;
/// How much of a file's block map is looked up at a time.
const WINDOW: u64 = 64 * MIB;

/// A part of a file that is all data, or all a hole.
pub struct Stretch {
    pub end: u64,
    pub is_hole: bool,
}

/// A file that is read from start to end. Past its end, it reads as one endless hole.
pub trait Bytes {
    /// The stretch that `offset` is in. Offsets must not go back.
    fn stretch_at(&mut self, offset: u64) -> Result<Stretch>;

    /// Reads from within the latest stretch, which is not a hole.
    fn read(&mut self, offset: u64, buffer: &mut [u8]) -> Result<()>;
}

/// What follows the last byte of a file.
pub const PAST_THE_END: Stretch = Stretch { end: u64::MAX, is_hole: true };

/// A callback that gets an offset, and the old and the new file's bytes at that offset.
pub type ChunkSearch<'a> = &'a mut dyn FnMut(u64, &[u8], &[u8]) -> Result<Next>;

/// Visits the chunks that differ within the first `length` bytes.
pub fn search_differences(
    old: &mut dyn Bytes,
    new: &mut dyn Bytes,
    length: u64,
    cancel: &Cancel,
    visit: ChunkSearch,
) -> Result<()> {
    let (mut old_chunk, mut new_chunk) = (Vec::new(), Vec::new());
    let mut offset = 0;
    while offset < length {
        cancel.check()?;
        let (in_old, in_new) = (old.stretch_at(offset)?, new.stretch_at(offset)?);
        let end = length.min(in_old.end).min(in_new.end);
        if in_old.is_hole && in_new.is_hole {
            offset = end;
            continue;
        }

        let chunk = offset..end.min(offset.saturating_add(CHUNK));
        fill(&mut old_chunk, old, &in_old, &chunk)?;
        fill(&mut new_chunk, new, &in_new, &chunk)?;
        if !are_equal(&old_chunk, &new_chunk)
            && visit(offset, &old_chunk, &new_chunk)? == Next::Stop
        {
            break;
        }
        offset = chunk.end;
    }
    Ok(())
}

/// The first byte at which two files differ, within their first `length` bytes.
pub fn first_difference(
    old: &mut dyn Bytes,
    new: &mut dyn Bytes,
    length: u64,
    cancel: &Cancel,
) -> Result<Option<u64>> {
    let mut first = None;
    search_differences(old, new, length, cancel, &mut |offset, old, new| {
        first = (offset..).zip(old.iter().zip(new)).find(|(_, (a, b))| a != b).map(|(at, _)| at);
        Ok(Next::Stop)
    })?;
    Ok(first)
}

/// Reads a file's first `length` bytes into memory. The caller must keep `length` small enough.
pub fn read_start(file: &mut dyn Bytes, length: u64) -> Result<Vec<u8>> {
    let mut all = vec![0; length as usize];
    let mut offset = 0;
    while offset < length {
        let stretch = file.stretch_at(offset)?;
        let end = stretch.end.min(length);
        if !stretch.is_hole {
            file.read(offset, &mut all[offset as usize..end as usize])?;
        }
        offset = end;
    }
    Ok(all)
}

fn fill(
    buffer: &mut Vec<u8>,
    file: &mut dyn Bytes,
    stretch: &Stretch,
    chunk: &Range<u64>,
) -> Result<()> {
    buffer.resize((chunk.end - chunk.start) as usize, 0);
    if stretch.is_hole {
        buffer.fill(0);
        return Ok(());
    }
    file.read(chunk.start, buffer)
}

/// A file in an image.
pub struct ImageBytes<'a> {
    fs: &'a dyn FileSystem,
    inode: &'a Inode,
    /// The name that error messages give this file.
    subject: Subject,
    /// The latest stretch, and some that follow it.
    ahead: VecDeque<Segment>,
}

impl<'a> ImageBytes<'a> {
    pub fn new(fs: &'a dyn FileSystem, inode: &'a Inode, subject: Subject) -> ImageBytes<'a> {
        ImageBytes { fs, inode, subject, ahead: VecDeque::new() }
    }

    /// Looks up the segments from `offset` on: any hole there, however long, and a window more.
    fn look_ahead(&mut self, offset: u64) -> Result<()> {
        content::check_readable(self.inode)?;
        let end = self.end_of_hole(offset)?.saturating_add(WINDOW);
        content::segments(self.fs, self.inode, offset..end, &mut |segment| {
            self.ahead.push_back(segment);
            Ok(())
        })
    }

    fn end_of_hole(&self, offset: u64) -> Result<u64> {
        if !self.fs.rules().space.holes || self.inode.size - offset <= WINDOW {
            return Ok(offset);
        }

        let block_size = self.fs.volume().block_size();
        let rest = FileBlock::covering(&(offset..self.inode.size), block_size);
        let mut end = self.inode.size;
        self.fs.search_map(self.inode, rest, &mut |step| {
            if !matches!(step.kind, StepKind::Data | StepKind::Packed(_) | StepKind::Broken(_)) {
                return Ok(Next::GoOn);
            }
            end = step.first.start(block_size).max(offset);
            Ok(Next::Stop)
        })?;
        Ok(end)
    }
}

impl Bytes for ImageBytes<'_> {
    fn stretch_at(&mut self, offset: u64) -> Result<Stretch> {
        while self.ahead.front().is_some_and(|first| first.offset + first.length <= offset) {
            self.ahead.pop_front();
        }
        if self.ahead.is_empty() && offset < self.inode.size {
            self.look_ahead(offset).map_err(|error| error.about(self.subject.clone()))?;
        }

        let Some(segment) = self.ahead.front() else { return Ok(PAST_THE_END) };
        Ok(Stretch { end: segment.offset + segment.length, is_hole: segment.is_hole() })
    }

    fn read(&mut self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        let Some(segment) = self.ahead.front() else {
            buffer.fill(0);
            return Ok(());
        };
        let outcome = segment.read(self.fs, offset - segment.offset, buffer);
        outcome.map_err(|error| error.about(self.subject.clone()))
    }
}
