//! The passes over blocks: who uses each, and whether the record of free space agrees.

use std::ops::Range;

use rangemap::{RangeMap, RangeSet};

use super::{Census, Code, Findings, Held, Seen};
use crate::base::numbers::overlap;
use crate::base::{Result, Run};
use crate::fs::{FileSystem, FileType, Inode, Scan, StepKind, survey};
use crate::volume::Role;

/// Owners named in one message.
const MOST_OWNERS: usize = 6;

/// Collects the blocks in use, and those claimed more than once.
struct Claims<'a> {
    used: &'a mut RangeSet<u64>,
    contested: RangeSet<u64>,
    cluster: u64,
    /// Files tend to follow one another, so neighbouring claims are gathered and entered as one.
    gathered: Range<u64>,
}

impl Claims<'_> {
    fn clusters_of(&self, run: Run) -> Range<u64> {
        run.start.0 / self.cluster * self.cluster..run.end().0.next_multiple_of(self.cluster)
    }

    fn claim(&mut self, range: Range<u64>) {
        if self.gathered.end != range.start {
            self.enter_gathered();
            self.gathered.start = range.start;
        }
        self.gathered.end = range.end;
    }

    /// Claims blocks that others may have too.
    fn share(&mut self, range: Range<u64>) {
        self.enter_gathered();
        self.used.insert(range);
    }

    fn enter_gathered(&mut self) {
        let range = std::mem::take(&mut self.gathered);
        if !range.is_empty() {
            self.contested
                .extend(self.used.overlapping(&range).map(|taken| overlap(taken, &range)));
            self.used.insert(range);
        }
    }
}

pub fn take_census(
    fs: &dyn FileSystem,
    census: &mut Census,
    findings: &mut Findings,
) -> Result<()> {
    let Census { inodes, used, shared, .. } = census;
    let mut claims =
        Claims { used, contested: RangeSet::new(), cluster: fs.cluster_blocks(), gathered: 0..0 };
    let layout = fs.layout()?;
    layout.iter().for_each(|(run, _)| claims.claim(run.range()));
    // Rounded up only now: the file system's own structures may share a cluster.
    layout.iter().for_each(|(run, _)| claims.share(claims.clusters_of(*run)));
    fs.each_inode(Scan::Everything, &mut |number, inode| {
        let Some(inode) = findings.damage(Code::BadInode, Some(number), inode)? else {
            let kind = FileType::Unknown;
            inodes.push(Seen {
                number,
                kind,
                links: None,
                reserved: true,
                references: 0,
                parent: None,
            });
            return Ok(());
        };
        let mut held = claim_map(fs, &inode, &mut claims, findings)?;
        if let Some(block) = fs.shared_block(&inode) {
            let users = shared.entry(block).or_default();
            *users += 1;
            held.all_blocks += claims.cluster;
            if *users == 1 {
                claims.claim(claims.clusters_of(block.into()));
            }
        }
        let audited = fs.audit_inode(&inode, &held, findings);
        findings.damage(Code::BadInode, Some(number), audited)?;
        if let Inode { kind, links, reserved, in_use: true, .. } = inode {
            inodes.push(Seen { number, kind, links, reserved, references: 0, parent: None });
        }
        Ok(())
    })?;
    claims.enter_gathered();
    for (blocks, owners) in owners_of(fs, &claims.contested)? {
        let message = format!(
            "{blocks}: in use more than once, as {owners}; writing one overwrites the other"
        );
        findings.error(Code::DuplicateBlock, message);
    }
    Ok(())
}

fn claim_map(
    fs: &dyn FileSystem,
    inode: &Inode,
    claims: &mut Claims,
    findings: &mut Findings,
) -> Result<Held> {
    let (mut held, may_overlap) = (Held::default(), fs.may_overlap(inode));
    // Two extents of one file may share a cluster.
    let mut own_clusters = RangeSet::new();
    let outcome = fs.walk_held(inode, &mut |step| {
        if let StepKind::Broken(why) = &step.kind {
            held.broken = true;
            findings.inode_error(
                Code::BadPointer,
                inode.number,
                format!("at file block {}, {why}", step.first),
            );
        }
        let Some(run) = step.run() else { return Ok(()) };
        held.unwritten |= step.kind == StepKind::Unwritten;
        if step.kind == StepKind::Data {
            held.data_blocks += run.count;
            held.end = held.end.max(step.end());
        }
        if step.kind == StepKind::Data && may_overlap {
            held.all_blocks += run.count;
            claims.share(run.range());
            return Ok(());
        }
        if claims.cluster == 1 {
            held.all_blocks += run.count;
            claims.claim(run.range());
            return Ok(());
        }
        let clusters = claims.clusters_of(run);
        for new in own_clusters.gaps(&clusters) {
            held.all_blocks += new.end - new.start;
            claims.claim(new);
        }
        own_clusters.insert(clusters);
        Ok(())
    });
    held.broken |= findings.damage(Code::BadPointer, Some(inode.number), outcome)?.is_none();
    Ok(held)
}

/// Walks everything again to name these blocks and their users. Keeping an owner for every block
/// the first time would cost far more memory, and is needed only on a damaged disk.
fn owners_of(fs: &dyn FileSystem, blocks: &RangeSet<u64>) -> Result<Vec<(String, String)>> {
    let mut owners: RangeMap<u64, Vec<Role>> =
        blocks.iter().map(|range| (range.clone(), Vec::new())).collect();
    if !blocks.is_empty() {
        survey::used_blocks(fs, Scan::Everything, &mut |run, role| {
            let open =
                owners.overlapping(run.range()).filter(|(_, roles)| roles.len() < MOST_OWNERS);
            let grown: Vec<_> = open
                .map(|(range, roles)| {
                    (overlap(range, &run.range()), [&roles[..], &[role]].concat())
                })
                .collect();
            owners.extend(grown);
        })?;
    }
    let named = |(range, roles): (Range<u64>, Vec<Role>)| {
        let roles: Vec<String> = roles.iter().map(Role::to_string).collect();
        (
            Run::from(range).label(),
            if roles.is_empty() { "part of a cluster".into() } else { roles.join(" and as ") },
        )
    };
    Ok(owners.into_iter().map(named).collect())
}

pub fn compare_with_free_record(
    fs: &dyn FileSystem,
    census: &Census,
    findings: &mut Findings,
) -> Result<()> {
    let (all, record) = (0..fs.block_count(), fs.free_record());
    let marked = fs.marked_blocks(all.clone().into())?;
    let in_range =
        census.used.iter().map(|used| overlap(used, &all)).filter(|used| !used.is_empty());
    let unmarked: RangeSet<u64> =
        in_range.flat_map(|used| marked.gaps(&used).collect::<Vec<_>>()).collect();
    for (blocks, owners) in owners_of(fs, &unmarked)? {
        let message = format!(
            "{blocks}: in use as {owners}, but free according to {record}; the next allocation \
             could hand it out again"
        );
        findings.error(Code::BlockMarkedFree, message);
    }
    for range in marked.iter().map(|range| overlap(range, &all)) {
        for leaked in census.used.gaps(&range) {
            let message = format!(
                "{}: not free according to {record}, yet nothing uses it; it was allocated and \
                 never attached to a file, or detached and never freed",
                Run::from(leaked).label()
            );
            findings.error(Code::LeakedBlock, message);
        }
    }
    Ok(())
}
