//! The passes over directories: their entries, the shape of the tree, and link counts.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::{Census, Code, Finding, Findings};
use crate::base::text::{counted, quoted};
use crate::base::{InodeNo, Result};
use crate::fs::{Entry, FileSystem, FileType, Inode};

/// How far up a path is followed for a message.
const DEEPEST_PATH: usize = 64;

pub fn check(fs: &dyn FileSystem, census: &mut Census, findings: &mut Findings) -> Result<()> {
    let root = census.position(fs.root()).map(|index| census.inodes[index].kind);
    if root != Some(FileType::Directory) {
        let message = "is the root, but is not a directory in use; no path can be followed";
        findings.inode_error(Code::BadInode, fs.root(), message.into());
    }
    let mut dot_dots = Vec::new();
    for index in 0..census.inodes.len() {
        if census.inodes[index].kind == FileType::Directory {
            let directory = fs.inode(census.inodes[index].number)?;
            dot_dots
                .extend(check_directory(fs, &directory, census, findings)?.map(|up| (index, up)));
        }
    }
    for (index, named) in dot_dots {
        let seen = &census.inodes[index];
        let parent = if seen.number == fs.root() { Some(seen.number) } else { seen.parent };
        if let Some(parent) = parent.filter(|parent| *parent != named) {
            let message = format!(
                "its \"..\" names inode {named}, but its parent is inode {parent}; moving a \
                 directory must update its \"..\""
            );
            findings.inode_error(Code::DotDot, seen.number, message);
        }
    }
    check_reach(fs, census, findings);
    check_links(fs, census, findings);
    Ok(())
}

/// Counts the references that a directory makes, and returns what its `..` names.
fn check_directory(
    fs: &dyn FileSystem,
    directory: &Inode,
    census: &mut Census,
    findings: &mut Findings,
) -> Result<Option<InodeNo>> {
    let (number, nested) = (directory.number, fs.limits().subdirectories);
    let (mut dot, mut dot_dot) = (None, None);
    // All the names end to end, and the hash and place of each.
    let (mut spellings, mut names) = (Vec::new(), Vec::new());
    let outcome = fs.entries(directory, false, &mut |entry| {
        let Some(entry) = findings.damage(Code::BadEntry, Some(number), entry)? else {
            return Ok(());
        };
        let is_dot = match entry.name {
            b"." if nested && dot.is_none() => dot.replace(entry.inode).is_none(),
            b".." if nested && dot_dot.is_none() => dot_dot.replace(entry.inode).is_none(),
            _ => false,
        };
        names.push((
            FxBuildHasher.hash_one(entry.name),
            spellings.len()..spellings.len() + entry.name.len(),
        ));
        spellings.extend_from_slice(entry.name);
        let unusable =
            entry.name.is_empty() || entry.name.iter().any(|byte| matches!(byte, b'/' | 0));
        if nested && unusable && !directory.encrypted {
            let message =
                format!("has an entry named {}, which no path can spell", quoted(entry.name));
            findings.inode_error(Code::BadEntry, number, message);
        }
        count_reference(fs, number, &entry, is_dot, census, findings);
        Ok(())
    });
    findings.damage(Code::BadEntry, Some(number), outcome)?;
    let mut names: Vec<(u64, &[u8])> =
        names.into_iter().map(|(hash, place)| (hash, &spellings[place])).collect();
    names.sort_unstable();
    for pair in names.windows(2).filter(|pair| pair[0] == pair[1]) {
        let message =
            format!("has two entries named {}; a lookup finds only the first", quoted(pair[0].1));
        findings.inode_error(Code::DuplicateName, number, message);
    }
    if nested && dot != Some(number) {
        let found = dot.map_or("is missing".into(), |other| format!("names inode {other}"));
        findings.inode_error(
            Code::Dot,
            number,
            format!("its \".\" {found}; it must name the directory itself"),
        );
    }
    if nested && dot_dot.is_none() {
        findings.inode_error(
            Code::DotDot,
            number,
            "its \"..\" is missing; it must name the parent".into(),
        );
    }
    Ok(dot_dot)
}

fn count_reference(
    fs: &dyn FileSystem,
    directory: InodeNo,
    entry: &Entry,
    is_dot: bool,
    census: &mut Census,
    findings: &mut Findings,
) {
    let mut report = |code, what: String| {
        let (name, inode) = (quoted(entry.name), entry.inode);
        findings.inode_error(
            code,
            directory,
            format!("its entry {name} names inode {inode}, {what}"),
        );
    };
    let Some(index) = census.position(entry.inode) else {
        let what = match fs.inode(entry.inode) {
            Ok(_) => "which is free; the entry was written without its inode, or outlived it",
            Err(_) => "which does not exist",
        };
        return report(Code::DanglingEntry, what.into());
    };
    let target = &mut census.inodes[index];
    target.references = target.references.saturating_add(1);
    if target.reserved && target.links.is_some() {
        return report(
            Code::DanglingEntry,
            "which is reserved for the file system's own use".into(),
        );
    }
    if let Some(kind) =
        entry.kind.filter(|kind| *kind != target.kind && target.kind != FileType::Unknown)
    {
        let (real, claimed) = (target.kind.description(), kind.description());
        let claimed = if kind == FileType::Unknown {
            "a type that this file system's entries cannot have".into()
        } else {
            format!("a {claimed}")
        };
        report(Code::EntryType, format!("a {real}, but records it as {claimed}"));
    }
    if is_dot {
        return;
    }
    if target.kind == FileType::Directory && (target.parent.is_some() || target.number == fs.root())
    {
        return report(
            Code::Loop,
            "a directory that already has a name; a second can make a loop".into(),
        );
    }
    target.parent.get_or_insert(directory);
}

/// Reports the top of each part of the tree that the root does not lead to.
fn check_reach(fs: &dyn FileSystem, census: &Census, findings: &mut Findings) {
    let mut settled: FxHashSet<InodeNo> = [fs.root()].into_iter().collect();
    for seen in census.inodes.iter().filter(|seen| !seen.reserved && seen.number != fs.root()) {
        if seen.parent.is_none() {
            let message = format!(
                "is a {} in use that no directory names, so no path leads to it; its entry was \
                 never written, or was removed without freeing it",
                seen.kind.description()
            );
            findings.inode_error(Code::Unreachable, seen.number, message);
        } else if seen.kind == FileType::Directory {
            let mut trail = FxHashSet::default();
            let mut at = Some(seen.number);
            while let Some(number) = at.filter(|number| !settled.contains(number)) {
                if !trail.insert(number) {
                    let message =
                        "is inside itself: its parents form a loop that never reaches the root";
                    findings.inode_error(Code::Loop, number, message.into());
                    break;
                }
                at = census.position(number).and_then(|index| census.inodes[index].parent);
            }
            settled.extend(trail);
        }
    }
}

fn check_links(fs: &dyn FileSystem, census: &Census, findings: &mut Findings) {
    for seen in census.inodes.iter().filter(|seen| {
        !seen.reserved
            && (seen.parent.is_some() || seen.number == fs.root())
            && !fs.links_agree(seen)
    }) {
        let links = seen.links.unwrap_or(0);
        let why = match seen.kind {
            FileType::Directory => {
                "a directory counts its name, its \".\" and each subdirectory's \"..\""
            }
            _ if links < seen.references => "it would be freed while a name still leads to it",
            _ => "it would not be freed when its last name goes",
        };
        let entries = counted(seen.references.into(), "entry");
        let message = format!("its link count is {links}, but it is named by {entries}; {why}");
        findings.inode_error(Code::LinkCount, seen.number, message);
    }
}

/// Gives each finding about an inode that inode's path, where one leads to it.
pub fn add_paths(fs: &dyn FileSystem, census: &Census, findings: &mut [Finding]) {
    let parent_of = |number| census.inodes[census.position(number)?].parent;
    let ancestry =
        |number| std::iter::successors(Some(number), |at| parent_of(*at)).take(DEEPEST_PATH);
    let wanted: FxHashSet<InodeNo> =
        findings.iter().filter_map(|found| found.inode).flat_map(ancestry).collect();
    let parents: FxHashSet<InodeNo> =
        wanted.iter().filter_map(|number| parent_of(*number)).collect();
    let mut names: FxHashMap<InodeNo, Vec<u8>> = FxHashMap::default();
    for directory in parents.into_iter().filter_map(|parent| fs.inode(parent).ok()) {
        // Damage here has been reported already, and only costs a message its path.
        let _ = fs.entries(&directory, false, &mut |entry| {
            if let Ok(entry) = entry
                && wanted.contains(&entry.inode)
                && parent_of(entry.inode) == Some(directory.number)
            {
                names.entry(entry.inode).or_insert_with(|| entry.name.to_vec());
            }
            Ok(())
        });
    }
    for finding in findings {
        let mut chain: Vec<InodeNo> = finding.inode.into_iter().flat_map(ancestry).collect();
        if chain.pop() == Some(fs.root()) {
            let parts: Option<Vec<&[u8]>> =
                chain.iter().rev().map(|at| names.get(at).map(Vec::as_slice)).collect();
            finding.path = parts.map(|parts| [b"/".to_vec(), parts.join(&b'/')].concat());
        }
    }
}
