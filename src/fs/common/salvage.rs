//! Reading what can be read of a damaged file, and saying what cannot.

use std::ops::Range;

use super::content::{self, Segment, Source};
use crate::base::{Error, FileBlock, Observer, Result, Subject};
use crate::fs::{FileSystem, Inode, Next, StepKind};

/// So many gaps of one file are named, and the rest only counted.
const MOST_NAMED: usize = 100;

errors! {
    enum Fault {
        Invalid Gap { bytes: Range<u64>, why: Error }
            => "bytes {}-{} cannot be read, and are zeros in the copy: {why}", bytes.start, bytes.end - 1;
        Invalid MoreGaps { count: usize } => "it has {count} more gaps";
    }
}

/// Takes some bytes of a file, and their offset.
type Take<'a> = &'a mut dyn FnMut(u64, &[u8]) -> Result<()>;

/// The parts of a file that could not be read, each with the first reason.
#[derive(Default)]
pub struct Gaps {
    named: Vec<(Range<u64>, Error)>,
    unnamed: usize,
    end: Option<u64>,
}

impl Gaps {
    fn add(&mut self, bytes: Range<u64>, why: Error) -> Result<()> {
        if why.stops_command() {
            return Err(why);
        }
        if self.end.replace(bytes.end) == Some(bytes.start) {
            if let Some((last, _)) = self.named.last_mut().filter(|_| self.unnamed == 0) {
                last.end = bytes.end;
            }
        } else if self.named.len() < MOST_NAMED {
            self.named.push((bytes, why));
        } else {
            self.unnamed += 1;
        }
        Ok(())
    }

    /// Each is a problem, so the command will fail although it has made its copy.
    pub fn report(self, file: impl Into<Subject>, observer: &mut dyn Observer) {
        let file = file.into();
        let named = self.named.into_iter().map(|(bytes, why)| Fault::Gap { bytes, why });
        for fault in
            named.chain((self.unnamed > 0).then_some(Fault::MoreGaps { count: self.unnamed }))
        {
            observer.problem(Error::from(fault).about(file.clone()));
        }
    }
}

/// Gives `take` all the bytes that can be read, in order and without the holes.
pub fn salvage(fs: &dyn FileSystem, inode: &Inode, take: Take) -> Result<Gaps> {
    content::check_readable(inode)?;
    let mut gaps = Gaps::default();
    let mut position = 0;

    while position < inode.size {
        // An error of ours must not be taken for one of the map's.
        let mut copied = Ok(());
        let walked = content::segments(fs, inode, position..inode.size, &mut |segment| {
            position = segment.offset + segment.length;
            copied = salvage_segment(fs, &segment, take, &mut gaps);
            copied.clone()
        });
        copied?;

        let Err(why) = walked else { break };
        let lost = lost_from(fs, inode, position);
        position = lost.end;
        gaps.add(lost, why)?;
    }
    Ok(gaps)
}

/// A block that cannot be read is passed over. Compressed bytes are lost together.
fn salvage_segment(
    fs: &dyn FileSystem,
    segment: &Segment,
    take: Take,
    gaps: &mut Gaps,
) -> Result<()> {
    let (mut position, end) = (segment.offset, segment.offset + segment.length);
    let mut buffer = Vec::new();

    while position < end && !segment.is_hole() {
        fs.volume().environment().cancel.check()?;
        let mut taken = Ok(());
        let read = segment.part(position..end).each_chunk(fs, &mut buffer, &mut |offset, chunk| {
            position = offset + chunk.len() as u64;
            taken = take(offset, chunk);
            taken.clone()
        });
        taken?;

        let Err(why) = read else { break };
        let is_one_block = matches!(segment.source, Source::Plain(_))
            && !matches!(why.cause(), Error::Truncated(_));
        let next = if is_one_block { end.min(position + fs.volume().block_size()) } else { end };
        gaps.add(position..next, why)?;
        position = next;
    }
    Ok(())
}

/// The bytes that the first damage in the map hides, from `start` on. If the map does not say how
/// far that reaches, it is all the rest.
fn lost_from(fs: &dyn FileSystem, inode: &Inode, start: u64) -> Range<u64> {
    let (size, mut lost) = (fs.volume().block_size(), start..inode.size);
    let _ = fs.search_map(inode, FileBlock::covering(&lost, size), &mut |step| match step.kind {
        StepKind::Broken(_) => {
            let hidden = step.first.start(size).max(start)..step.end().start(size).min(inode.size);
            if !hidden.is_empty() {
                lost = hidden;
            }
            Ok(Next::Stop)
        }
        // The failure came before this, and so was not the map's.
        StepKind::Data | StepKind::Packed(_) if step.end().start(size) > start => Ok(Next::Stop),
        _ => Ok(Next::GoOn),
    });
    lost
}
