//! `head` and `tail`: finding the byte at which to cut a file.

use std::ops::Range;

use memchr::{memchr_iter, memrchr_iter};

use crate::base::{KIB, Result, text};
use crate::fs::content::{self, Segment};
use crate::fs::{FileSystem, Inode};

/// How much is read at once.
const WINDOW: u64 = 64 * KIB;

/// The longest hole that is printed as part of a line.
const LONGEST_HOLE: u64 = 4 << 30;
/// How much of a longer hole is printed, for a reader that wants only the start of the line.
const SHOWN_OF_A_HOLE: u64 = 1 << 20;

errors! {
    enum Fault {
        Limit VastHole { length: u64 }
            => "a line runs through a hole of {}, over the limit of {}; -c counts bytes instead",
                text::size(*length), text::size(LONGEST_HOLE);
    }
}

/// The bytes to print, and the error that follows them if they stop short.
pub struct Part {
    pub bytes: Range<u64>,
    pub ending: Result<()>,
}

#[derive(Clone, Copy)]
pub enum Unit {
    Lines,
    Bytes,
}

/// Which part of a file is wanted.
#[derive(Clone, Copy)]
pub enum Cut {
    First(u64),
    AllButLast(u64),
    Last(u64),
    AllButFirst(u64),
}

/// Finds the range of a file's bytes that `head` or `tail` is to print.
pub fn part_of(fs: &dyn FileSystem, file: &Inode, cut: Cut, unit: Unit) -> Result<Part> {
    let after_first = |count: u64| match unit {
        Unit::Bytes => Ok(count.min(file.size)),
        Unit::Lines => after_lines(fs, file, count),
    };
    let before_last = |count: u64| match unit {
        Unit::Bytes => Ok(file.size.saturating_sub(count)),
        Unit::Lines => before_lines(fs, file, count),
    };
    let bytes = match cut {
        Cut::First(count) => 0..after_first(count)?,
        Cut::AllButLast(count) => 0..before_last(count)?,
        Cut::Last(count) => before_last(count)?..file.size,
        Cut::AllButFirst(count) => after_first(count)?..file.size,
    };
    match (unit, cut) {
        (Unit::Lines, Cut::First(_) | Cut::Last(_)) => up_to_vast_hole(fs, file, bytes),
        _ => Ok(Part { bytes, ending: Ok(()) }),
    }
}

/// Cuts the range short, with an error, at a hole longer than `LONGEST_HOLE`. A hole has no
/// newline, so asking for a few lines could otherwise print gigabytes of zeros.
fn up_to_vast_hole(fs: &dyn FileSystem, file: &Inode, bytes: Range<u64>) -> Result<Part> {
    let mut part = Part { bytes: bytes.clone(), ending: Ok(()) };
    if bytes.end - bytes.start > LONGEST_HOLE {
        content::segments(fs, file, bytes, &mut |segment| {
            let Segment { offset, length, .. } = segment;
            if segment.is_hole() && length > LONGEST_HOLE && part.ending.is_ok() {
                part.bytes.end = offset + SHOWN_OF_A_HOLE;
                part.ending = Err(Fault::VastHole { length }.into());
            }
            Ok(())
        })?;
    }
    Ok(part)
}

/// Trims the holes off both ends of a range, as they hold no newline. `None` if it is all hole.
fn stored_parts(
    fs: &dyn FileSystem,
    file: &Inode,
    bytes: Range<u64>,
) -> Result<Option<Range<u64>>> {
    let mut stored: Option<Range<u64>> = None;
    content::segments(fs, file, bytes, &mut |segment| {
        let Segment { offset, length, .. } = segment;
        if !segment.is_hole() {
            stored.get_or_insert(offset..offset).end = offset + length;
        }
        Ok(())
    })?;
    Ok(stored)
}

/// Where the first `count` lines end.
fn after_lines(fs: &dyn FileSystem, file: &Inode, mut count: u64) -> Result<u64> {
    let mut position = 0;
    // The stride doubles while only holes are met, so that a long hole is soon crossed.
    let mut stride = WINDOW;
    while count > 0 && position < file.size {
        let ahead = position..position.saturating_add(stride).min(file.size);
        let Some(stored) = stored_parts(fs, file, ahead.clone())? else {
            (position, stride) = (ahead.end, stride.saturating_mul(2));
            continue;
        };

        let bytes = content::read(fs, file, stored.start..stored.start.saturating_add(WINDOW))?;
        for at in memchr_iter(b'\n', &bytes) {
            count -= 1;
            if count == 0 {
                return Ok(stored.start + at as u64 + 1);
            }
        }
        (position, stride) = (stored.start + bytes.len() as u64, WINDOW);
    }
    Ok(position)
}

/// Where the last `count` lines start. A newline at the very end starts no line.
fn before_lines(fs: &dyn FileSystem, file: &Inode, mut count: u64) -> Result<u64> {
    if count == 0 {
        return Ok(file.size);
    }
    let mut position = file.size.saturating_sub(1);
    let mut stride = WINDOW;
    while position > 0 {
        let behind = position.saturating_sub(stride)..position;
        let Some(stored) = stored_parts(fs, file, behind.clone())? else {
            (position, stride) = (behind.start, stride.saturating_mul(2));
            continue;
        };

        let start = stored.end.saturating_sub(WINDOW);
        for at in memrchr_iter(b'\n', &content::read(fs, file, start..stored.end)?) {
            count -= 1;
            if count == 0 {
                return Ok(start + at as u64 + 1);
            }
        }
        (position, stride) = (start, WINDOW);
    }
    Ok(0)
}
