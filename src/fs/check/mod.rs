//! The consistency checker. It works out from the inodes and directories what the bookkeeping
//! ought to say, and compares. The passes are shared; [`Audit`] adds each format's own rules.

mod blocks;
mod findings;
mod names;

use std::cell::Cell;
use std::collections::BTreeMap;

use rangemap::RangeSet;

pub use findings::{Code, Finding, Findings, Severity};

use super::{FileSystem, FileType, Inode, Inspect};
use crate::base::{BlockNo, InodeNo, Result};

pub trait Audit: Inspect {
    /// What the format calls its record of free blocks, such as "the block bitmap".
    fn free_record(&self) -> &'static str;

    /// Blocks that are allocated together.
    fn cluster_blocks(&self) -> u64 {
        1
    }

    /// Whether this inode's data may lie on blocks that something else uses too.
    fn may_overlap(&self, _inode: &Inode) -> bool {
        false
    }

    /// False if the record of free space is known to be out of date, and not worth comparing.
    fn has_current_bookkeeping(&self) -> bool {
        true
    }

    /// Checks the superblock and layout. False if nothing further can be trusted.
    fn audit_geometry(&self, findings: &mut Findings) -> Result<bool>;

    /// Checks one inode against what its map turned out to hold.
    fn audit_inode(&self, inode: &Inode, held: &Held, findings: &mut Findings) -> Result<()>;

    /// Whether this link count is right for an inode that so many entries name.
    fn links_agree(&self, seen: &Seen) -> bool {
        seen.links.is_none_or(|links| links == seen.references)
    }

    /// Checks the counts and the structures that track free space.
    fn audit_bookkeeping(&self, census: &Census, findings: &mut Findings) -> Result<()>;
}

/// What one inode's map holds.
#[derive(Default)]
pub struct Held {
    pub data_blocks: u64,
    /// Data, map and attribute blocks, in whole clusters.
    pub all_blocks: u64,
    /// The file block after the last that has data written to it.
    pub end: u64,
    pub unwritten: bool,
    pub broken: bool,
}

/// An inode in use.
pub struct Seen {
    pub number: InodeNo,
    pub kind: FileType,
    pub links: Option<u32>,
    pub reserved: bool,
    /// Entries that name it.
    pub references: u32,
    /// The first directory found to name it.
    parent: Option<InodeNo>,
}

/// What the passes have learnt.
#[derive(Default)]
pub struct Census {
    /// In order of number.
    pub inodes: Vec<Seen>,
    /// Blocks that something uses, in whole clusters.
    pub used: RangeSet<u64>,
    /// How many inodes use each attribute block.
    pub shared: BTreeMap<BlockNo, u64>,
    last_found: Cell<usize>,
}

impl Census {
    fn position(&self, number: InodeNo) -> Option<usize> {
        // A directory's entries tend to name one inode after another.
        let next = self.last_found.get() + 1;
        let guessed =
            self.inodes.get(next).is_some_and(|seen| seen.number == number).then_some(next);
        let found =
            guessed.or_else(|| self.inodes.binary_search_by_key(&number, |seen| seen.number).ok());
        found.inspect(|index| self.last_found.set(*index))
    }
}

pub struct Report {
    pub findings: Vec<Finding>,
    pub errors: u64,
    pub notes: u64,
    pub inodes: u64,
    pub used_blocks: u64,
}

pub fn run(fs: &dyn FileSystem) -> Result<Report> {
    let (mut findings, mut census) = (Findings::default(), Census::default());
    let outcome = passes(fs, &mut census, &mut findings);
    findings.damage(
        Code::Unreadable,
        None,
        outcome.map_err(|error| error.about("cannot go on")),
    )?;
    let (errors, notes) = findings.totals();
    let mut findings = findings.into_list();
    names::add_paths(fs, &census, &mut findings);
    let used_blocks = census.used.iter().map(|range| range.end - range.start).sum();
    let inodes = census.inodes.iter().filter(|seen| !seen.reserved).count() as u64;
    Ok(Report { findings, errors, notes, inodes, used_blocks })
}

fn passes(fs: &dyn FileSystem, census: &mut Census, findings: &mut Findings) -> Result<()> {
    if !fs.audit_geometry(findings)? {
        return Ok(());
    }
    blocks::take_census(fs, census, findings)?;
    names::check(fs, census, findings)?;
    if !fs.has_current_bookkeeping() {
        return Ok(());
    }
    let compared = blocks::compare_with_free_record(fs, census, findings);
    findings.damage(Code::Unreadable, None, compared)?;
    fs.audit_bookkeeping(census, findings)
}
