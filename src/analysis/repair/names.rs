//! The stage that is about names: entries, `.` and `..`, link counts, and files that have no name.

use rustc_hash::FxHashSet;

use super::rounds::Round;
use crate::analysis::check::{NameFault, Target, seen};
use crate::base::text::quoted;
use crate::base::{InodeNo, Notes, Result};
use crate::fs::{Code, EntryPlace, Finding, Fix};

messages! {
    enum Done {
        Dangling => "removed the entry, since there is no file behind it";
        SecondName => "removed the name that the directory's \"..\" does not agree with";
        SameEntry => "removed the second, since both name one file";
        Renamed { name: Vec<u8> } => "renamed it {}, so that a path can reach it", quoted(name);
        Retyped => "wrote the entry again, with the type that the inode has";
        Dots => "wrote its \".\" and \"..\" from where it is in the tree";
        LoopCut => "removed its name, which breaks the loop; it then goes to lost+found";
        Links { count: u32 } => "set it to {count}, the number of entries that name it";
    }
}

/// An entry, and the inode that it names.
struct Named {
    place: EntryPlace,
    name: Vec<u8>,
    inode: InodeNo,
}

impl Round<'_> {
    pub(super) fn remake_root(&mut self, errors: &[&Finding]) -> Result<bool> {
        let is_it = |finding: &&&Finding| matches!(finding.message.get(), Some(NameFault::NoRoot));
        let Some(finding) = errors.iter().find(is_it) else { return Ok(false) };
        let fix = self.mender.remake_root()?;
        self.progress.record(finding, Some(fix));
        self.progress.has_doubted = true;
        Ok(true)
    }

    /// Entries come first. Until they are right, a file may seem to have no name, or too many.
    pub(super) fn mend_names(&mut self, errors: &[&Finding]) -> Result<bool> {
        let mut changed = FxHashSet::default();
        let mut needs_another_look = false;
        let mut has_dropped = false;
        for finding in errors {
            let (Some(fault), Some(directory)) = (finding.message.get(), finding.inode) else {
                continue;
            };
            // Moving an entry may move others, so a finding that gives a place waits for a new check.
            if changed.contains(&directory) && matches!(fault, NameFault::BadEntry { .. }) {
                continue;
            }
            let Some(done) = self.mend_entry(directory, fault)? else { continue };
            if !matches!(done, Done::Dangling) {
                needs_another_look = true;
            }
            if matches!(done, Done::Renamed { .. } | Done::Dots) {
                changed.insert(directory);
            }
            self.progress.record(finding, Some(Fix::new(done)));
            has_dropped = true;
        }
        if needs_another_look {
            return Ok(true);
        }

        let has_counted = self.mend_link_counts(errors)?;
        let mut has_reconnected = false;
        for finding in errors.iter().filter(|finding| finding.code == Code::Unreachable) {
            let Some(file) = finding.inode.and_then(|number| seen(&self.report.census, number))
            else {
                continue;
            };
            let fix = self.reconnect(file.number, file.references)?;
            self.progress.record(finding, Some(fix));
            has_reconnected = true;
        }
        Ok(has_dropped || has_counted || has_reconnected)
    }

    fn mend_link_counts(&mut self, errors: &[&Finding]) -> Result<bool> {
        let mut has_counted = false;
        for finding in errors {
            if let (Some(NameFault::LinkCount { found, .. }), Some(number)) =
                (finding.message.get(), finding.inode)
            {
                self.mender.set_link_count(number, *found)?;
                self.progress.record(finding, Some(Fix::new(Done::Links { count: *found })));
                has_counted = true;
            }
        }
        Ok(has_counted)
    }

    fn mend_entry(&self, directory: InodeNo, fault: &NameFault) -> Result<Option<Done>> {
        Ok(Some(match fault {
            NameFault::BadEntry { name, .. }
                if is_dot(name) && self.is_own_dot(directory, fault)? =>
            {
                self.write_dots(directory)?
            }
            NameFault::BadEntry { place, target, trouble, name, .. } => match trouble {
                Target::Free | Target::Missing | Target::Reserved => {
                    self.mender.drop_entry(*place).and(Ok(Done::Dangling))?
                }
                Target::NamedDirectory => self.drop_second_name(*place, *target)?,
                Target::OtherType { .. } | Target::ImpossibleType { .. } => {
                    self.mender.rename_entry(*place, &self.fs.fetch_inode(*target)?, name)?;
                    Done::Retyped
                }
            },
            NameFault::Unspellable { name } | NameFault::NameTwice { name } => {
                let alike = self.entries_where(directory, |entry| entry.name == *name)?;
                let Some((last, earlier)) = alike.split_last() else { return Ok(None) };
                if earlier.is_empty() && matches!(fault, NameFault::NameTwice { .. }) {
                    return Ok(None);
                }

                let file = self.fs.fetch_inode(last.inode).ok().filter(|file| file.in_use);
                match file {
                    Some(file)
                        if !(is_dot(name) && file.is_directory())
                            && earlier.iter().all(|other| other.inode != file.number) =>
                    {
                        let name = self.unused_name(directory, &spellable(name))?;
                        self.mender.rename_entry(last.place, &file, &name)?;
                        Done::Renamed { name }
                    }
                    _ => self.mender.drop_entry(last.place).and(Ok(Done::SameEntry))?,
                }
            }
            NameFault::NoDot
            | NameFault::WrongDot { .. }
            | NameFault::NoDotDot
            | NameFault::WrongDotDot { .. } => self.write_dots(directory)?,
            NameFault::InsideItself => {
                let Some(parent) = self.parent_of(directory) else { return Ok(None) };
                for entry in self.entries_where(parent, |entry| {
                    entry.inode == directory && !is_dot(&entry.name)
                })? {
                    self.mender.drop_entry(entry.place)?;
                }
                Done::LoopCut
            }
            _ => return Ok(None),
        }))
    }

    /// Whether a faulty entry is the first of its name, in a directory that should have it.
    fn is_own_dot(&self, directory: InodeNo, fault: &NameFault) -> Result<bool> {
        let NameFault::BadEntry { name, place, .. } = fault else { return Ok(false) };
        let alike = self.entries_where(directory, |entry| entry.name == *name)?;
        let is_first = alike.first().is_some_and(|first| {
            (first.place.block, first.place.offset) == (place.block, place.offset)
        });
        Ok(is_first && self.fs.has_dots(directory))
    }

    fn parent_of(&self, directory: InodeNo) -> Option<InodeNo> {
        seen(&self.report.census, directory)?.parent
    }

    /// One that has no parent gets the root for now.
    fn write_dots(&self, directory: InodeNo) -> Result<Done> {
        self.mender.set_dots(directory, self.parent_of(directory).unwrap_or(self.fs.root()))?;
        Ok(Done::Dots)
    }

    /// Of a directory's two names, keeps the one that is in the directory which its `..` names.
    fn drop_second_name(&self, second: EntryPlace, target: InodeNo) -> Result<Done> {
        let dot_dot = self.fs.lookup(&self.fs.fetch_inode(target)?, b"..", &mut Notes::silent());
        let first_parent = self.parent_of(target).filter(|parent| *parent != second.directory);

        let mut place = second;
        if let Some(parent) = first_parent
            && dot_dot.is_ok_and(|named| named == Some(second.directory))
            && let Some(first) = self
                .entries_where(parent, |entry| entry.inode == target && !is_dot(&entry.name))?
                .first()
        {
            place = first.place;
        }
        self.mender.drop_entry(place)?;
        Ok(Done::SecondName)
    }

    fn entries_where(
        &self,
        directory: InodeNo,
        test: impl Fn(&Named) -> bool,
    ) -> Result<Vec<Named>> {
        let mut found = Vec::new();
        self.fs.entries(&self.fs.fetch_inode(directory)?, false, &mut |entry| {
            let Ok(entry) = entry else { return Ok(()) };
            let place = EntryPlace { directory, block: entry.block, offset: entry.offset };
            found.extend(
                Some(Named { place, name: entry.name.to_vec(), inode: entry.inode }).filter(&test),
            );
            Ok(())
        })?;
        Ok(found)
    }
}

fn is_dot(name: &[u8]) -> bool {
    matches!(name, b"." | b"..")
}

/// The name, with `_` for whatever a path cannot spell.
fn spellable(name: &[u8]) -> Vec<u8> {
    // Zeros at the end are padding that a wrong length has taken in.
    let name = &name[..name.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1)];
    if name.is_empty() || is_dot(name) {
        return [b"_", name].concat();
    }
    name.iter().map(|byte| if matches!(byte, b'/' | 0) { b'_' } else { *byte }).collect()
}
