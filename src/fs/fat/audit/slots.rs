//! Checking the slots of a directory, in one reading.

use rustc_hash::FxHashMap;

use crate::base::Result;
use crate::fs::fat::Fat;
use crate::fs::fat::directory::{Found, Slot};
use crate::fs::fat::faults::Flaw;
use crate::fs::fat::geometry::Cluster;
use crate::fs::fat::layout::*;
use crate::fs::fat::name::{self, Record, ShortName};
use crate::fs::{Code, EntryState, Findings, Inode, Next};

/// What can be amiss with a slot.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Untidy {
    StrayPiece,
    /// A piece with a value in a field that pieces leave empty.
    OddPiece,
    NeedsLongName,
    /// A label with what only a file has.
    OddLabel,
    /// A `.` or `..` that is out of its place, has a size, or names the root by its cluster.
    OddDot,
    Noise,
    FalseEnd,
    BehindEnd,
}

/// What a reading of a directory found.
#[derive(Default)]
pub struct Survey {
    pub untidy: Vec<(Slot, Untidy)>,
    /// Pieces with one wrong byte among them that still spell a whole name, each with the order
    /// and the checksum that it should have.
    pub misnumbered: Vec<(Slot, u64, u8)>,
    /// Short names that two different names have.
    repeated: Vec<ShortName>,
}

impl Survey {
    pub fn slots_with(&self, kind: Untidy) -> impl Iterator<Item = Slot> {
        self.untidy.iter().filter(move |(_, found)| *found == kind).map(|(slot, _)| *slot)
    }
}

/// What a run of pieces should hold, if it is this entry's long name with just one byte wrong.
fn renumbered(run: &[(Slot, Record)], short: ShortName) -> Vec<(Slot, u64, u8)> {
    let Some((_, top)) = run.first() else { return Vec::new() };
    let (mut right, mut wrong_bytes) = (Vec::new(), 0);
    for ((slot, record), order) in run.iter().zip((1..=run.len() as u64).rev()) {
        let order = if right.is_empty() { order | LAST_PIECE } else { order };
        wrong_bytes += u8::from(piece::ORDER.get(record) != order);
        wrong_bytes += u8::from(piece::CHECKSUM.get(record) != u64::from(short.checksum()));
        right.push((*slot, order, short.checksum()));
        if wrong_bytes > 1 {
            return Vec::new();
        }
    }

    // A lone piece with another checksum may be what is left of another name.
    let is_its = run.len() > 1 || piece::CHECKSUM.get(top) == u64::from(short.checksum());
    let is_whole = piece::ORDER.get(top) & LAST_PIECE != 0 || name::ends_a_name(top);
    if is_its && is_whole && run.len() <= name::LONGEST.div_ceil(name::UNITS_IN_PIECE) {
        right
    } else {
        Vec::new()
    }
}

impl Fat {
    /// What is amiss with a slot, whatever its neighbours are.
    fn untidiness(&self, found: &Found) -> Option<Untidy> {
        let record = found.record;
        let (attributes, size) = (entry::ATTRIBUTES.get(record), entry::SIZE.get(record));
        let first = self.first_cluster(record);
        let (is_untidy, kind) = match found.state {
            EntryState::Unused if found.is_noise => (true, Untidy::Noise),
            EntryState::Unused => (found.is_false_end, Untidy::FalseEnd),
            EntryState::Deleted => return None,
            EntryState::Piece => {
                let has_values = entry::CLUSTER.get(record) != 0 || entry::CASE.get(record) != 0;
                (record[0] != DELETED && (has_values || attributes != LONG_NAME), Untidy::OddPiece)
            }
            EntryState::Label => {
                let is_plain = attributes & DIRECTORY == 0 && first == Cluster::NONE && size == 0;
                (!is_plain, Untidy::OddLabel)
            }
            EntryState::Live if found.is_file() => {
                let lacks_one = found.pieces == 0 && entry::CASE.get(record) & ONLY_LONG_NAME != 0;
                (lacks_one, Untidy::NeedsLongName)
            }
            EntryState::Live => {
                let place = u64::from(ShortName::of(record) == ShortName::DOT_DOT);
                let names_root = Some(first) == self.geometry.root_cluster;
                let has_values = size != 0 || entry::CASE.get(record) & ONLY_LONG_NAME != 0;
                (found.index != place || has_values || names_root, Untidy::OddDot)
            }
        };
        is_untidy.then_some(kind)
    }

    pub(in crate::fs::fat) fn survey_slots(&self, inode: &Inode) -> Result<Survey> {
        let directory = self.directory(inode)?;
        let mut survey = Survey::default();
        let mut names = FxHashMap::default();
        let mut pieces = Vec::new();
        let mut run = Vec::new();
        let mut end = None;
        self.search_slots(directory, false, &mut |found| {
            survey.untidy.extend(self.untidiness(&found).map(|kind| (found.slot, kind)));
            if found.state == EntryState::Piece && found.record[0] != DELETED {
                pieces.push((found.slot, Untidy::StrayPiece));
                run.push((found.slot, *found.record));
                return Ok(Next::GoOn);
            } else if found.state == EntryState::Live {
                if found.pieces == 0 {
                    survey.misnumbered.extend(renumbered(&run, ShortName::of(found.record)));
                }
                // The last pieces are this entry's own, and so not stray.
                pieces.truncate(pieces.len().saturating_sub(found.pieces));
                // Two that are alike in all are found by the pass that every format shares.
                let short = ShortName::of(found.record);
                if names.insert(short, found.name.to_vec()).is_some_and(|other| other != found.name)
                {
                    survey.repeated.push(short);
                }
            } else if found.record[0] == END_OF_DIRECTORY && !found.is_false_end {
                end = Some((found.slot, found.index));
            }
            run.clear();
            Ok(Next::GoOn)
        })?;

        survey.untidy.append(&mut pieces);
        if let Some((_, index)) = end.filter(|(slot, _)| !self.has_nothing_behind(*slot)) {
            let stale = self.slots_behind(directory, index)?;
            survey.untidy.extend(stale.iter().map(|stale| (stale.slot, Untidy::BehindEnd)));
        }
        Ok(survey)
    }

    pub(super) fn audit_directory(&self, inode: &Inode, findings: &mut Findings) -> Result<()> {
        let (number, survey) = (inode.number, self.survey_slots(inode)?);
        for short in &survey.repeated {
            let flaw = Flaw::ShortNameTwice { name: short.text(self.page) };
            findings.inode_error(Code::DuplicateName, number, flaw);
        }
        if let Some(slot) = survey.slots_with(Untidy::FalseEnd).next() {
            let (block, _) = self.place_of(slot);
            findings.inode_error(Code::BadEntry, number, Flaw::FalseEnd { block });
        }
        if survey.slots_with(Untidy::OddDot).next().is_some() {
            findings.inode_note(Code::Dot, number, Flaw::OddDots);
        }

        let count = |kind| survey.slots_with(kind).count() as u64;
        let odd = count(Untidy::OddPiece) + count(Untidy::NeedsLongName) + count(Untidy::OddLabel);
        let (stray, stale) = (count(Untidy::StrayPiece), count(Untidy::BehindEnd));
        for (count, flaw) in [
            (odd, Flaw::OddFields { count: odd }),
            (stray, Flaw::StrayPieces { count: stray }),
            (stale, Flaw::BehindEnd { count: stale }),
        ] {
            if count > 0 {
                findings.inode_note(Code::BadEntry, number, flaw);
            }
        }
        Ok(())
    }
}
