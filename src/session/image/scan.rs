//! `scan`: finding file systems at any byte of a disk, whatever its table says.
//!
//! The disk is searched for every signature at once. A signature is only a hint, so a format must
//! then open there and show a sound root. A backup superblock cannot, since nothing around it is
//! where it says.

use std::cell::RefCell;
use std::rc::Rc;

use aho_corasick::{AhoCorasick, Input, MatchKind};

use super::Image;
use super::contents::{Probe, has_sound_root};
use crate::base::{ByteOffset, KIB, MIB, Result, Sink, if_sound};
use crate::disk::lengths::{MEASURES, Measure};
use crate::disk::{Device, SECTOR, Slice};
use crate::fs::{Evidence, Format, Settings, formats};

/// How much is searched at a time. Partitions start at multiples of it too.
const PIECE: u64 = MIB;
/// Every signature ends within so many bytes of its file system's start.
const REACH: u64 = 68 * KIB;
/// Where the first partition used to start.
const FIRST_TRACK: u64 = 63 * SECTOR;
const MOST_FOUND: usize = 10_000;

errors! {
    enum Fault {
        Limit TooMany => "there are more than {MOST_FOUND} file systems, and the rest are not listed";
        Unsupported NoSearch { why: String } => "the signatures cannot be searched for: {why}";
    }
}

/// A file system that was found.
#[derive(Clone)]
pub struct Finding {
    pub offset: u64,
    pub kind: &'static str,
    pub size: u64,
    pub label: Option<Vec<u8>>,
    pub is_readable: bool,
    /// It lies within an earlier one, and so is likely to be a file there.
    pub is_inside: bool,
}

#[derive(Clone, Copy)]
enum Suspect {
    Ours(&'static Format),
    Other(&'static Measure),
}

/// The disk, with the piece that is being searched at hand. Most hints are refuted from that.
struct Window {
    disk: Rc<dyn Device>,
    piece: RefCell<(u64, Vec<u8>)>,
}

impl Device for Window {
    fn size(&self) -> u64 {
        self.disk.size()
    }

    fn read(&self, offset: ByteOffset, buffer: &mut [u8]) -> Result<()> {
        let (start, bytes) = &*self.piece.borrow();
        let within = offset.0.checked_sub(*start).and_then(|at| usize::try_from(at).ok());
        match within.and_then(|at| bytes.get(at..)?.get(..buffer.len())) {
            Some(held) => buffer.copy_from_slice(held),
            None => self.disk.read(offset, buffer)?,
        }
        Ok(())
    }
}

impl Image {
    /// Sends what it finds in order of their offsets.
    pub fn scan(&self, sink: &mut dyn Sink<Finding>) -> Result<()> {
        let mut signatures = Vec::new();
        for format in formats() {
            signatures.extend(format.signatures.iter().map(|it| (*it, Suspect::Ours(format))));
        }
        signatures.extend(MEASURES.iter().map(|it| (it.signature, Suspect::Other(it))));
        let searcher = AhoCorasick::builder()
            .match_kind(MatchKind::LeftmostFirst)
            .build(signatures.iter().map(|((_, bytes), _)| bytes))
            .map_err(|why| Fault::NoSearch { why: why.to_string() })?;

        let window = Rc::new(Window { disk: self.disk_bytes(), piece: RefCell::default() });
        let probe = Probe { disk: window.clone(), environment: &self.environment };
        let (size, mut start, mut found) = (window.size(), 0, Vec::new());
        while start < size {
            self.environment.cancel.check()?;
            sink.progress(start, Some(size));
            let zeros = window.disk.known_zeros(ByteOffset(start), size - start);
            if zeros >= PIECE + REACH {
                start += (zeros - REACH) / PIECE * PIECE;
                continue;
            }

            let (_, mut bytes) = window.piece.take();
            bytes.resize((PIECE + REACH).min(size - start) as usize, 0);
            window.disk.read(ByteOffset(start), &mut bytes)?;
            let mut suspects = usual_places(start);
            let mut from = 0;
            while let Some(hit) = searcher.find(Input::new(&bytes).range(from..)) {
                let ((offset, _), suspect) = signatures[hit.pattern().as_usize()];
                let at = (hit.start() as u64).checked_sub(offset).filter(|at| *at < PIECE);
                suspects.extend(at.map(|at| (start + at, suspect)));
                from = hit.start() + 1;
            }
            window.piece.replace((start, bytes));

            suspects.sort_by_key(|(at, _)| *at);
            for (at, suspect) in suspects {
                if let Some(finding) = examine(&probe, at, suspect, &found)? {
                    ensure!(found.len() < MOST_FOUND, Fault::TooMany);
                    found.push(finding.clone());
                    sink.send(finding)?;
                }
            }
            start += PIECE;
        }
        Ok(())
    }
}

/// Where a partition could start, every format is tried: not all have a signature to search for.
fn usual_places(start: u64) -> Vec<(u64, Suspect)> {
    let places = [Some(start), (start == 0).then_some(FIRST_TRACK)].into_iter().flatten();
    let known = || formats().filter(|format| format.evidence < Evidence::Guess);
    places.flat_map(|at| known().map(move |format| (at, Suspect::Ours(format)))).collect()
}

fn examine(
    probe: &Probe,
    offset: u64,
    suspect: Suspect,
    found: &[Finding],
) -> Result<Option<Finding>> {
    let slice = Slice::new(probe.disk.clone(), ByteOffset(offset), None);
    let finding = match suspect {
        Suspect::Ours(format) => if_sound(open(probe, slice, format))?.flatten(),
        Suspect::Other(measure) => measured(&slice, measure),
    };
    let Some(finding) = finding else { return Ok(None) };

    // Nothing fits inside something of its own size, so that is a copy of the superblock.
    let holds = |earlier: &&Finding| offset - earlier.offset < earlier.size;
    let is_copy = |earlier: &Finding| {
        let is_alike = (earlier.kind, earlier.size) == (finding.kind, finding.size);
        is_alike && (earlier.offset == offset || !finding.is_readable)
    };
    let is_inside = found.iter().filter(holds).any(|earlier| earlier.offset < offset);
    Ok((!found.iter().filter(holds).any(is_copy)).then_some(Finding { is_inside, ..finding }))
}

fn open(probe: &Probe, slice: Slice, format: &Format) -> Result<Option<Finding>> {
    if (format.recognise)(&slice, &Settings::default())?.is_none() || !(format.starts_here)(&slice)
    {
        return Ok(None);
    }
    let offset = slice.start().0;
    let fs = probe.open_as(format, Rc::new(slice))?;
    let label = fs.as_inspect().ok().and_then(|fs| fs.label());
    let (kind, size) = (fs.name(), fs.length());
    let finding = Finding { offset, kind, size, label, is_readable: true, is_inside: false };
    Ok(has_sound_root(&*fs)?.then_some(finding))
}

fn measured(slice: &Slice, measure: &Measure) -> Option<Finding> {
    let mut sector =
        slice.read_up_to(ByteOffset(measure.signature.0 / SECTOR * SECTOR), SECTOR).ok()?;
    sector.resize(SECTOR as usize, 0);
    let size = (measure.length)(sector.as_slice().try_into().ok()?).filter(|size| *size > 0)?;
    let (offset, kind) = (slice.start().0, measure.name);
    Some(Finding { offset, kind, size, label: None, is_readable: false, is_inside: false })
}
