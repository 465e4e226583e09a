//! The passes over blocks: who uses each, and whether the record of free space agrees.

use std::ops::Range;

use rangemap::{RangeMap, RangeSet};

use super::faults::BlockFault;
use super::fingerprint::FileHash;
use crate::analysis::ownership;
use crate::base::numbers::overlap;
use crate::base::{Error, Result, Role, Run};
use crate::fs::{
    Audit, Census, Code, FileType, Findings, Held, Inode, Scan, Seen, SpaceRules, StepKind,
    Unknown, Unreadable,
};

/// Owners named in one message.
const MOST_OWNERS: usize = 6;
/// So many directories' inodes are kept for the next pass. It reads any others again.
const MOST_KEPT: usize = 100_000;
/// Room is made at once for at most so many inodes, since the disk's own count may be wrong.
const MOST_EXPECTED: u64 = 1 << 19;

/// Collects the blocks in use, and those claimed more than once.
struct Claims<'a> {
    used: &'a mut RangeSet<u64>,
    contested: RangeSet<u64>,
    space: SpaceRules,
    /// Files tend to follow one another, so neighbouring claims are gathered and entered as one.
    gathered: Range<u64>,
}

impl Claims<'_> {
    /// Claims blocks that nothing else may have.
    fn claim(&mut self, blocks: Range<u64>) {
        if self.gathered.end != blocks.start {
            self.enter_gathered();
            self.gathered.start = blocks.start;
        }
        self.gathered.end = blocks.end;
    }

    /// Claims blocks that others may have too.
    fn share(&mut self, blocks: Range<u64>) {
        self.enter_gathered();
        self.used.insert(blocks);
    }

    fn enter_gathered(&mut self) {
        let blocks = std::mem::take(&mut self.gathered);
        if blocks.is_empty() {
            return;
        }
        for taken in self.used.overlapping(&blocks) {
            self.contested.insert(overlap(taken, &blocks));
        }
        self.used.insert(blocks);
    }

    /// Claims the clusters of `run` that this file has not claimed yet, since two of its extents
    /// may share one. Returns how many blocks that was.
    fn claim_clusters(&mut self, run: Run, own: &mut RangeSet<u64>) -> u64 {
        if self.space.first_cluster.count == 1 {
            self.claim(run.range());
            return run.count;
        }

        let clusters = self.space.whole_clusters(run);
        let mut count = 0;
        for new in own.gaps(&clusters) {
            count += new.end - new.start;
            self.claim(new);
        }
        own.insert(clusters);
        count
    }
}

/// Reads every inode, notes the blocks that each holds, and lets the format check it. Returns the
/// first directories.
pub fn take_census(
    fs: &dyn Audit,
    census: &mut Census,
    findings: &mut Findings,
) -> Result<Vec<Inode>> {
    let mut directories = Vec::new();
    let Census { inodes, used, shared, unknown, fingerprint } = census;
    let space = fs.rules().space;
    let mut claims = Claims { used, contested: RangeSet::new(), space, gathered: 0..0 };

    // A list that grows is copied each time that it doubles. A repair may add a few inodes.
    let expected = fs.inodes_to_expect().min(MOST_EXPECTED) as usize + 16;
    inodes.reserve(expected);
    if findings.keeps_all() {
        fingerprint.reserve(2 * expected);
    }

    let layout = fs.layout()?;
    for (run, _) in &layout {
        claims.claim(run.range());
    }
    // Rounded up only now: the file system's own structures may share a cluster.
    for (run, _) in &layout {
        claims.share(space.whole_clusters(*run));
    }

    fs.each_inode(Scan::Everything, &mut |number, inode| {
        // An inode is large, so it is left where it is.
        let Ok(inode) = &inode else {
            findings.damage(Code::BadInode, Some(number), inode)?;
            inodes.push(Seen::unreadable(number));
            unknown.has_owners = true;
            return Ok(());
        };

        let mut hash = findings.keeps_all().then(FileHash::default);
        let mut held = Held::NOTHING;
        claim_map(fs, inode, &mut claims, &mut held, unknown, &mut hash, findings)?;
        // The part of the map that the image has lost may hold any block.
        unknown.has_owners |= held.is_broken && fs.volume().blocks_present() < fs.block_count();
        if let Some(block) = fs.shared_block(inode) {
            held.all_blocks += space.first_cluster.count;
            let users = shared.entry(block).or_default();
            *users += 1;
            if *users == 1 {
                claims.claim(space.whole_clusters(block.into()));
            }
        }

        let audited = fs.audit_inode(inode, &held, findings);
        findings.damage(Code::BadInode, Some(number), audited)?;
        if let Inode { kind, links, in_use: true, .. } = *inode {
            let reserved = inode.reserved && !fs.needs_name(inode);
            inodes.push(Seen { number, kind, links, reserved, references: 0, parent: None });
            if let Some(hash) = hash.filter(|_| !reserved) {
                fingerprint.push(hash.finish(fs, inode)?);
            }
            if kind == FileType::Directory && directories.len() < MOST_KEPT {
                directories.push(inode.clone());
            }
        }
        Ok(())
    })?;

    claims.enter_gathered();
    for (blocks, owners) in owners_of(fs, &claims.contested)? {
        let fault = BlockFault::UsedTwice { run: blocks.into(), owners, words: fs.words() };
        findings.error(Code::DuplicateBlock, fault);
    }
    Ok(directories)
}

/// Checks one inode and its map, without regard to any other.
pub fn check_alone(fs: &dyn Audit, inode: &Inode, findings: &mut Findings) -> Result<()> {
    let (used, space) = (&mut RangeSet::new(), fs.rules().space);
    let mut claims = Claims { used, contested: RangeSet::new(), space, gathered: 0..0 };
    let (mut held, mut unknown) = (Held::NOTHING, Unknown::default());
    claim_map(fs, inode, &mut claims, &mut held, &mut unknown, &mut None, findings)?;
    if fs.shared_block(inode).is_some() {
        held.all_blocks += space.first_cluster.count;
    }
    fs.audit_inode(inode, &held, findings)
}

/// Walks one inode's map, claims every block in it, and counts them in `held`.
fn claim_map(
    fs: &dyn Audit,
    inode: &Inode,
    claims: &mut Claims,
    held: &mut Held,
    unknown: &mut Unknown,
    hash: &mut Option<FileHash>,
    findings: &mut Findings,
) -> Result<()> {
    let may_overlap = fs.may_overlap(inode);
    let mut own_clusters = RangeSet::new();

    let outcome = fs.walk_held(inode, &mut |step| {
        if let Some(hash) = hash {
            hash.add(fs, step);
        }
        match &step.kind {
            StepKind::Data | StepKind::Packed(_) => {
                held.data_blocks += step.count;
                held.end = held.end.max(step.end());
            }
            StepKind::Unwritten => held.has_unwritten = true,
            StepKind::Broken(why) => {
                held.is_broken = true;
                unknown.has_owners |= why.get::<Unreadable>().is_some();
                let fault = BlockFault::BrokenMap { at: step.first, why: why.clone() };
                findings.inode_error(Code::BadPointer, inode.number, fault);
            }
            StepKind::Hole | StepKind::Index(_) => {}
        }

        let Some(run) = step.run() else { return Ok(()) };
        if step.is_data() && may_overlap {
            held.all_blocks += run.count;
            claims.share(run.range());
        } else {
            held.all_blocks += claims.claim_clusters(run, &mut own_clusters);
        }
        Ok(())
    });

    unknown.has_owners |= matches!(outcome, Err(Error::Truncated(_) | Error::Io(_)));
    if findings.damage(Code::BadPointer, Some(inode.number), outcome)?.is_none() {
        held.is_broken = true;
    }
    Ok(())
}

/// Walks everything again to find the users of these blocks. Keeping an owner for every block the
/// first time would cost far more memory, and is needed only on a damaged disk.
fn owners_of(fs: &dyn Audit, blocks: &RangeSet<u64>) -> Result<RangeMap<u64, Vec<Role>>> {
    let mut owners: RangeMap<u64, Vec<Role>> =
        blocks.iter().map(|range| (range.clone(), Vec::new())).collect();
    if blocks.is_empty() {
        return Ok(owners);
    }

    ownership::used_blocks(fs, Scan::Everything, &mut |run, role| {
        let mut grown = Vec::new();
        for (range, roles) in owners.overlapping(run.range()) {
            if roles.len() < MOST_OWNERS {
                grown.push((overlap(range, &run.range()), [&roles[..], &[role]].concat()));
            }
        }
        owners.extend(grown);
    })?;
    Ok(owners)
}

/// Compares the blocks that are in use with those that the bitmap, free list or FAT says are.
pub fn compare_with_free_record(
    fs: &dyn Audit,
    census: &Census,
    findings: &mut Findings,
) -> Result<()> {
    let all = 0..fs.block_count();
    let record = fs.free_record();
    let words = fs.words();
    let marked = fs.marked_blocks(all.clone().into())?;

    let mut unmarked = RangeSet::new();
    for used in census.used.overlapping(&all) {
        unmarked.extend(marked.gaps(&overlap(used, &all)));
    }
    for blocks in census.unknown.marks.iter() {
        unmarked.remove(blocks.clone());
    }
    for (blocks, owners) in owners_of(fs, &unmarked)? {
        let fault = BlockFault::MarkedFree { run: blocks.into(), owners, words, record };
        findings.error(Code::BlockMarkedFree, fault);
    }

    let mut unexplained = 0;
    for range in marked.overlapping(&all) {
        for run in census.used.gaps(&overlap(range, &all)).map(Run::from) {
            if census.unknown.has_owners {
                unexplained += run.count;
            } else {
                findings.error(Code::LeakedBlock, BlockFault::Leaked { run, words, record });
            }
        }
    }
    if unexplained > 0 {
        findings.note(Code::Unreadable, BlockFault::Unexplained { count: unexplained });
    }
    Ok(())
}
