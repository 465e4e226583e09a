//! One mistake can give thousands of findings. For a person, those with one cause are gathered:
//! the first is shown, and the rest are counted.

use std::collections::BTreeMap;

use super::faults::BlockFault;
use crate::base::InodeNo;
use crate::base::text::counted;
use crate::fs::{Code, Finding, Severity};

/// A file with so many wrong pointers has one cause for them all.
const MANY_POINTERS: usize = 4;
/// Of findings that share only their kind, this many are shown.
const SHOWN_OF_A_KIND: usize = 10;

messages! {
    pub enum Remainder {
        WildPointers { count: u64 }
            => "and {} of that file's map; most likely a block of its pointers was not zeroed \
                when it was allocated, or has been overwritten", counted(*count, "more fault");
        SameFile { count: u64 } => "and {} of that file's blocks", counted(*count, "more fault");
        SameKind { count: u64 } => "and {count} more of this kind";
    }
}

/// What to print: a finding, by its index, or a count of those that follow from the last.
pub enum Line {
    Shown(usize),
    Counted(Remainder),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Cause {
    MapOf(InodeNo),
    Kind(Severity, Code),
}

/// The files whose maps may be to blame for a finding.
fn suspects(finding: &Finding) -> Vec<InodeNo> {
    match finding.message.get() {
        Some(BlockFault::UsedTwice { owners, .. } | BlockFault::MarkedFree { owners, .. }) => {
            owners.iter().filter_map(|role| role.owner()).collect()
        }
        _ if matches!(finding.code, Code::BadPointer | Code::Size | Code::BlockCount) => {
            finding.inode.into_iter().collect()
        }
        _ => Vec::new(),
    }
}

fn causes(findings: &[&Finding]) -> Vec<Cause> {
    let mut wrong_pointers: BTreeMap<InodeNo, usize> = BTreeMap::new();
    for finding in findings {
        if matches!(finding.code, Code::BadPointer | Code::DuplicateBlock) {
            for inode in suspects(finding) {
                *wrong_pointers.entry(inode).or_default() += 1;
            }
        }
    }

    let count_of = |inode: &InodeNo| wrong_pointers.get(inode).copied().unwrap_or(0);
    let cause_of = |finding: &&Finding| match suspects(finding).into_iter().max_by_key(count_of) {
        Some(inode) if count_of(&inode) >= MANY_POINTERS => Cause::MapOf(inode),
        _ => Cause::Kind(finding.severity, finding.code),
    };
    findings.iter().map(cause_of).collect()
}

/// The lines for these findings, in their order.
pub fn gather(findings: &[&Finding]) -> Vec<Line> {
    let causes = causes(findings);
    let mut groups: BTreeMap<Cause, Vec<usize>> = BTreeMap::new();
    for (index, cause) in causes.iter().enumerate() {
        groups.entry(*cause).or_default().push(index);
    }

    let mut lines = Vec::new();
    for (index, cause) in causes.iter().enumerate() {
        let group = &groups[cause];
        let most = if let Cause::MapOf(_) = cause { 1 } else { SHOWN_OF_A_KIND };
        let (shown, rest) = group.split_at(most.min(group.len()));
        if shown.contains(&index) {
            lines.push(Line::Shown(index));
        }
        if shown.last() != Some(&index) || rest.is_empty() {
            continue;
        }

        let count = rest.iter().map(|index| findings[*index].stands_for()).sum();
        let wild = group.iter().filter(|index| findings[**index].code == Code::BadPointer).count();
        lines.push(Line::Counted(match cause {
            Cause::MapOf(_) if wild >= MANY_POINTERS => Remainder::WildPointers { count },
            Cause::MapOf(_) => Remainder::SameFile { count },
            Cause::Kind(..) => Remainder::SameKind { count },
        }));
    }
    lines
}
