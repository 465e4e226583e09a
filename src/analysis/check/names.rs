//! The passes over directories: their entries, the shape of the tree, and link counts.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashSet};

use super::faults::{NameFault, Target};
use super::{fingerprint, inodes};
use crate::base::{Error, InodeNo, Result};
use crate::fs::{Audit, Census, Code, Entry, EntryPlace, FileType, Findings, Inode, Next, Seen};

/// `kept` has the inodes of the first directories, in order.
pub fn check(
    fs: &dyn Audit,
    census: &mut Census,
    kept: Vec<Inode>,
    findings: &mut Findings,
) -> Result<()> {
    let has_root = match inodes::seen(census, fs.root()) {
        Some(root) => root.kind == FileType::Directory || root.is_unreadable(),
        None => census.unknown.inodes.contains(&fs.root().0),
    };
    if !has_root {
        findings.inode_error(Code::BadInode, fs.root(), NameFault::NoRoot);
    }

    // What each `..` should name is known only when every directory has been read.
    let mut pass = Pass { fs, census, findings, last_target: 0, has_left_census: false };
    let mut dot_dots = Vec::new();
    let mut kept = kept.into_iter();
    for index in 0..pass.census.inodes.len() {
        let seen = &pass.census.inodes[index];
        if seen.is_unreadable() || seen.kind != FileType::Directory {
            continue;
        }
        let number = seen.number;
        let directory = kept.find(|kept| kept.number == number);

        // One that was removed while it was in use has no entries that count.
        if seen.reserved && seen.links == Some(0) {
            continue;
        }
        let directory = directory.map_or_else(|| fs.fetch_inode(number), Ok)?;
        let audited = fs.audit_entries(&directory, pass.findings);
        pass.findings.damage(Code::BadInode, Some(number), audited)?;
        if let Some(named) = pass.check_directory(&directory)? {
            dot_dots.push((number, named));
        }
    }

    for (directory, named) in dot_dots {
        pass.check_dot_dot(directory, named);
    }
    let is_partial = pass.has_left_census || may_hide_directories(pass.census, fs.root());
    pass.check_reach(is_partial);
    pass.check_links(is_partial);
    Ok(())
}

/// Whether some of what cannot be read may be a directory, whose entries were not counted.
fn may_hide_directories(census: &Census, root: InodeNo) -> bool {
    let may_be_one = |seen: &Seen| {
        seen.is_unreadable() && matches!(seen.kind, FileType::Directory | FileType::Unknown)
    };
    let unknown = &census.unknown;
    unknown.inodes.contains(&root.0) || unknown.has_owners && census.inodes.iter().any(may_be_one)
}

struct Pass<'a> {
    fs: &'a dyn Audit,
    census: &'a mut Census,
    findings: &'a mut Findings,
    /// Where in the census the last entry led.
    last_target: usize,
    /// Some entries were not seen: the image ends before them, or their directory is in a table
    /// that cannot be found.
    has_left_census: bool,
}

/// The hashes that are in the list more than once, in order.
fn repeated(mut hashes: Vec<u64>) -> Vec<u64> {
    // Sorting is slow, so first drop the many that have a bucket to themselves.
    let bits = (16 * hashes.len()).next_power_of_two().ilog2().clamp(1, 24);
    let bucket = |hash: &u64| (hash >> (64 - bits)) as usize;
    let mut counts = vec![0_u8; 1 << bits];
    for hash in &hashes {
        counts[bucket(hash)] = counts[bucket(hash)].saturating_add(1);
    }
    hashes.retain(|hash| counts[bucket(hash)] > 1);

    hashes.sort_unstable();
    hashes.windows(2).filter(|pair| pair[0] == pair[1]).map(|pair| pair[0]).collect()
}

impl Pass<'_> {
    /// Counts the references that a directory makes, and returns what its `..` names.
    fn check_directory(&mut self, directory: &Inode) -> Result<Option<InodeNo>> {
        let (fs, number) = (self.fs, directory.number);
        let has_dots = fs.has_dots(number);
        let needs_spelling = fs.rules().kinds.subdirectories && !directory.encrypted;
        let rules = fs.rules().names;
        let ignores_case = rules.ignores_case();
        let hash_of = |name: &[u8]| match ignores_case {
            true => FxBuildHasher.hash_one((rules.key)(name)),
            false => FxBuildHasher.hash_one(name),
        };
        let noun = fs.words().inode;

        let mut dot = None;
        let mut dot_dot = None;
        let mut hashes = Vec::new();
        let mut is_cut_off = false;
        let outcome = fs.search_entries(directory, false, &mut |entry| {
            let Ok(entry) = &entry else {
                is_cut_off |= matches!(entry, Err(Error::Truncated(_)));
                return self
                    .findings
                    .damage(Code::BadEntry, Some(number), entry)
                    .and(Ok(Next::GoOn));
            };
            hashes.push(hash_of(entry.name));
            if needs_spelling && !can_be_spelt(entry.name) {
                let fault = NameFault::Unspellable { name: entry.name.to_vec() };
                self.findings.inode_error(Code::BadEntry, number, fault);
            }

            // Only the first `.` and the first `..` are the directory's own.
            let own = match entry.name {
                b"." if has_dots && dot.is_none() => Some(&mut dot),
                b".." if has_dots && dot_dot.is_none() => Some(&mut dot_dot),
                _ => None,
            };
            self.count_reference(number, entry, own.is_some());
            if let Some(own) = own {
                *own = Some(entry.inode);
            } else if self.findings.keeps_all() {
                self.census.fingerprint.push(fingerprint::of_name(number, entry));
            }
            Ok(Next::GoOn)
        });
        self.findings.damage(Code::BadEntry, Some(number), outcome)?;

        let suspects = repeated(hashes);
        if !suspects.is_empty() {
            self.check_repeats(directory, &|name| suspects.binary_search(&hash_of(name)).is_ok())?;
        }
        if is_cut_off {
            self.has_left_census = true;
            return Ok(dot_dot);
        }
        if has_dots && dot != Some(number) {
            let fault = dot.map_or(NameFault::NoDot, |named| NameFault::WrongDot { named, noun });
            self.findings.inode_error(Code::Dot, number, fault);
        }
        if has_dots && dot_dot.is_none() {
            self.findings.inode_error(Code::DotDot, number, NameFault::NoDotDot);
        }
        Ok(dot_dot)
    }

    /// Reads a directory again, to compare the few names whose hashes were equal.
    fn check_repeats(
        &mut self,
        directory: &Inode,
        is_suspect: &dyn Fn(&[u8]) -> bool,
    ) -> Result<()> {
        let key = self.fs.rules().names.key;
        let (mut names, mut keys) = (FxHashSet::default(), FxHashSet::default());
        let (mut twice, mut alike) = (Vec::new(), Vec::new());
        let outcome = self.fs.entries(directory, false, &mut |entry| {
            if let Ok(Entry { name, .. }) = entry
                && is_suspect(name)
            {
                if !names.insert(name.to_vec()) {
                    twice.push(name.to_vec());
                } else if !keys.insert(key(name).into_owned()) {
                    alike.push(key(name).into_owned());
                }
            }
            Ok(())
        });
        // Damage was reported in the first reading.
        if outcome.as_ref().is_err_and(Error::stops_command) {
            return outcome;
        }

        let number = directory.number;
        for name in alike.into_iter().filter(|_| twice.is_empty()) {
            self.findings.inode_note(
                Code::DuplicateName,
                number,
                NameFault::DiffersInCase { name },
            );
        }
        for name in twice {
            self.findings.inode_error(Code::DuplicateName, number, NameFault::NameTwice { name });
        }
        Ok(())
    }

    /// Checks the inode that an entry names, and counts the entry as one of its links.
    fn count_reference(&mut self, directory: InodeNo, entry: &Entry, is_dot: bool) {
        let mut report = |code, trouble| {
            let noun = self.fs.words().inode;
            let place = EntryPlace { directory, block: entry.block, offset: entry.offset };
            let fault = NameFault::BadEntry {
                name: entry.name.to_vec(),
                target: entry.inode,
                trouble,
                place,
                noun,
            };
            self.findings.inode_error(code, directory, fault);
        };
        let Some(index) = inodes::position_after(self.census, entry.inode, self.last_target) else {
            if self.census.unknown.inodes.contains(&entry.inode.0) {
                self.has_left_census |= entry.kind.is_none_or(|kind| kind == FileType::Directory);
                return;
            }
            let exists = self.fs.fetch_inode(entry.inode).is_ok();
            return report(
                Code::DanglingEntry,
                if exists { Target::Free } else { Target::Missing },
            );
        };
        self.last_target = index;

        let target = &mut self.census.inodes[index];
        if !is_dot || entry.name != b"." || self.fs.rules().links.dot_counts {
            target.references = target.references.saturating_add(1);
        }
        if target.is_unreadable() {
            target.kind = entry.kind.unwrap_or(target.kind);
        } else if target.reserved {
            return report(Code::DanglingEntry, Target::Reserved);
        }

        let real = target.kind;
        match entry.kind {
            _ if real == FileType::Unknown => {}
            Some(FileType::Unknown) => report(Code::EntryType, Target::ImpossibleType { real }),
            Some(recorded) if recorded != real => {
                report(Code::EntryType, Target::OtherType { real, recorded });
            }
            _ => {}
        }
        if is_dot {
            return;
        }

        let has_a_name = target.parent.is_some() || target.number == self.fs.root();
        if real == FileType::Directory && has_a_name {
            return report(Code::Loop, Target::NamedDirectory);
        }
        target.parent.get_or_insert(directory);
    }

    fn check_dot_dot(&mut self, directory: InodeNo, named: InodeNo) {
        // The root is its own parent.
        let is_root = directory == self.fs.root();
        let parent =
            if is_root { Some(directory) } else { inodes::parent_of(self.census, directory) };
        if let Some(parent) = parent.filter(|parent| *parent != named) {
            let fault = NameFault::WrongDotDot { named, parent, noun: self.fs.words().inode };
            self.findings.inode_error(Code::DotDot, directory, fault);
        }
    }

    /// Reports the top of each part of the tree that the root does not lead to.
    fn check_reach(&mut self, is_partial: bool) {
        let mut unexplained = 0;
        let root = self.fs.root();
        let mut followed: FxHashSet<InodeNo> = [root].into_iter().collect();
        for seen in &self.census.inodes {
            if seen.reserved || seen.number == root {
                continue;
            }
            if seen.parent.is_none() && is_partial {
                unexplained += 1;
            } else if seen.parent.is_none() {
                let fault = NameFault::Nameless { kind: seen.kind };
                self.findings.inode_error(Code::Unreachable, seen.number, fault);
            } else if seen.kind == FileType::Directory
                && let Some(looped) = climb(self.census, seen.number, &mut followed)
            {
                self.findings.inode_error(Code::Loop, looped, NameFault::InsideItself);
            }
        }
        if unexplained > 0 {
            self.findings.note(Code::Unreadable, NameFault::Unexplained { count: unexplained });
        }
    }

    fn check_links(&mut self, is_partial: bool) {
        for seen in &self.census.inodes {
            // An inode with no name has been reported already.
            let is_named = seen.parent.is_some() || seen.number == self.fs.root();
            let may_have_more = is_partial && seen.links > Some(seen.references);
            if !seen.reserved && is_named && !may_have_more && !self.fs.links_agree(seen) {
                let stored = seen.links.unwrap_or(0);
                let (found, dot_counts) = (seen.references, self.fs.rules().links.dot_counts);
                let fault = NameFault::LinkCount { kind: seen.kind, stored, found, dot_counts };
                self.findings.inode_error(Code::LinkCount, seen.number, fault);
            }
        }
    }
}

fn can_be_spelt(name: &[u8]) -> bool {
    // No early exit, so that the compiler can test many bytes at once.
    name.iter().fold(!name.is_empty(), |so_far, byte| so_far & (*byte != b'/') & (*byte != 0))
}

/// Goes from parent to parent until it meets a directory that was `followed` before. If it meets
/// one twice instead, they form a loop, and it returns that one.
fn climb(census: &Census, start: InodeNo, followed: &mut FxHashSet<InodeNo>) -> Option<InodeNo> {
    let mut trail = FxHashSet::default();
    let mut looped = None;
    let mut at = Some(start);
    while let Some(directory) = at.filter(|directory| !followed.contains(directory)) {
        if !trail.insert(directory) {
            looped = Some(directory);
            break;
        }
        at = inodes::parent_of(census, directory);
    }
    followed.extend(trail);
    looped
}
