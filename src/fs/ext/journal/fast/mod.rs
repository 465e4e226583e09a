//! Fast commits. With the `fast_commit` feature, `fsync` need not wait for a whole transaction. It
//! logs only outcomes: this inode has this record, these blocks, this name. Bitmaps, directory
//! blocks and extent trees are left for the replay to work out.
//!
//! Only the last word on each thing matters, so `log` reads the commits and this file sums them up.
//! It then takes away all that has gone before it adds anything, because an inode or a block may
//! have passed from one file to another. `files` does that for one file.

mod files;
mod log;

use std::collections::{BTreeMap, BTreeSet};

use super::Journaling;
use crate::base::{InodeNo, Notes, Result, text};
use crate::fs::ext::MOST_LINKS;
use crate::fs::ext::records::features::{BIGALLOC, DIR_NLINK};
use crate::fs::ext::records::inode;
use crate::fs::{FileSystem, Inode, Inspect, Name};
use files::Logged;
use log::{Commit, Place};

errors! {
    enum Fault {
        Unsupported Clusters => "fsdive does not allocate blocks with bigalloc";
        Corrupt BadName { name: Vec<u8> } => "no file can be called {}", text::quoted(name);
        Corrupt NoDirectory { inode: InodeNo }
            => "they add a name to inode {inode}, which is no directory";
        Corrupt NoFile { inode: InodeNo } => "they give a name to inode {inode}, which is free";
        Corrupt StillInUse { inode: InodeNo }
            => "they do away with inode {inode}, which is still in use";
        Corrupt NamedTwice { inode: InodeNo } => "they give the directory {inode} a second name";
        Corrupt Links { inode: InodeNo } => "they give inode {inode} an impossible link count";
    }
}

/// The combined effect of all the commits: the latest state of each file and each name.
#[derive(Default)]
struct Outcome {
    files: BTreeMap<InodeNo, Logged>,
    names: BTreeMap<Place, Option<InodeNo>>,
}

impl Outcome {
    fn of(commits: &[Commit]) -> Outcome {
        let mut outcome = Outcome::default();
        for commit in commits {
            for (number, record) in &commit.records {
                outcome.files.entry(*number).or_default().set_record(record);
            }
            for (number, blocks, extent) in &commit.ranges {
                outcome.files.entry(*number).or_default().set_range(blocks, *extent);
            }
            outcome.names.extend(commit.names.iter().cloned());
        }
        outcome
    }
}

/// How the directories on the disk differ from the outcome.
#[derive(Default)]
struct Renaming<'a> {
    /// The entries that are missing.
    new_names: Vec<(Name<'a>, InodeNo)>,
    /// How many names each inode loses and gains. The logged link counts are of other moments.
    lost: BTreeMap<InodeNo, i64>,
    gained: BTreeMap<InodeNo, i64>,
}

impl Journaling<'_> {
    /// Replays the fast commits. It also finishes the orphans, whose inodes and blocks the commits
    /// may reuse, and returns how many there were.
    pub(super) fn replay_fast_commits(&self, commits: &[Commit]) -> Result<u64> {
        ensure!(!self.fs.geometry.has(BIGALLOC), Fault::Clusters);
        self.fs.check_layout()?;
        let Outcome { mut files, names } = Outcome::of(commits);
        let orphans = self.take_orphans()?;

        let reused = self.reused_inodes(&files)?;
        let renaming = self.remove_old_names(&names, &reused)?;
        self.settle_old_files(&renaming, &reused, &orphans)?;

        let born = self.start_new_files(&mut files, &renaming)?;
        self.replay_maps(&files)?;
        self.add_new_names(&renaming, &born)?;
        for (&number, logged) in &files {
            self.replay_record(number, logged)?;
        }

        for &number in orphans.difference(&born) {
            if self.fs.inode_in_use(number)? {
                self.finish_truncating(number)?;
            }
        }
        Ok(orphans.len() as u64)
    }

    /// Fetches an inode, or `None` if the bitmap calls it free: its record may then hold anything.
    fn allocated_inode(&self, number: InodeNo) -> Result<Option<Inode>> {
        if self.fs.inode_in_use(number)? {
            Ok(Some(self.fs.ordinary_file(number)?))
        } else {
            Ok(None)
        }
    }

    fn live_directory(&self, number: InodeNo) -> Result<Option<Inode>> {
        Ok(self.allocated_inode(number)?.filter(Inode::is_directory))
    }

    /// The inodes that are in use on the disk, but whose number has since gone to a new file.
    fn reused_inodes(&self, files: &BTreeMap<InodeNo, Logged>) -> Result<BTreeSet<InodeNo>> {
        let mut reused = BTreeSet::new();
        for (&number, logged) in files {
            if self.allocated_inode(number)?.is_some_and(|old| logged.replaces(&old)) {
                reused.insert(number);
            }
        }
        Ok(reused)
    }

    /// Removes the entries that are gone, or lead elsewhere now.
    fn remove_old_names<'a>(
        &self,
        names: &'a BTreeMap<Place, Option<InodeNo>>,
        reused: &BTreeSet<InodeNo>,
    ) -> Result<Renaming<'a>> {
        let mut renaming = Renaming::default();
        for ((directory, name), &new) in names {
            let is_dot = matches!(&name[..], b"." | b"..");
            let is_name = !is_dot && !name.contains(&b'/') && !name.contains(&0);
            ensure!(is_name, Fault::BadName { name: name.clone() });
            let at = Name { directory: *directory, name };

            if let Some(parent) = self.live_directory(at.directory)?
                && let Some(old) =
                    self.fs.directories().find_name(&parent, name, &mut Notes::silent())?
            {
                if new == Some(old) && !reused.contains(&old) && !reused.contains(directory) {
                    continue;
                }
                self.fs.directories().remove_name(at)?;
                if self.fs.ordinary_file(old)?.is_directory() {
                    self.add_links(&parent, -1)?;
                }
                *renaming.lost.entry(old).or_default() += 1;
            }
            if let Some(new) = new {
                renaming.new_names.push((at, new));
                *renaming.gained.entry(new).or_default() += 1;
            }
        }
        Ok(renaming)
    }

    /// Gives the files on the disk their final link counts, and frees those that have none.
    fn settle_old_files(
        &self,
        Renaming { lost, gained, .. }: &Renaming,
        reused: &BTreeSet<InodeNo>,
        orphans: &BTreeSet<InodeNo>,
    ) -> Result<()> {
        let mut touched = orphans | reused;
        touched.extend(lost.keys().chain(gained.keys()));

        for number in touched {
            let Some(file) = self.allocated_inode(number)? else { continue };
            let is_reused = reused.contains(&number);
            let lost = lost.get(&number).unwrap_or(&0);
            let gained = gained.get(&number).filter(|_| !is_reused).unwrap_or(&0);
            if !file.is_directory() {
                self.add_links(&file, gained - lost)?;
            } else if *lost > 0 {
                self.fs.edit_inode(number, |record| inode::LINKS.set(record, 0))?;
            }

            let file = self.fs.fetch_inode(number)?;
            if is_reused || !file.in_use {
                self.free_nameless(&file)?;
            }
        }
        Ok(())
    }

    /// Allocates the new inodes, and returns them. One that has no name was deleted again, or never
    /// had one, and is dropped from `files`.
    fn start_new_files(
        &self,
        files: &mut BTreeMap<InodeNo, Logged>,
        renaming: &Renaming,
    ) -> Result<BTreeSet<InodeNo>> {
        let mut born = BTreeSet::new();
        for (inode, logged) in std::mem::take(files) {
            if !self.fs.inode_in_use(inode)? {
                let Some(&names) = renaming.gained.get(&inode) else { continue };
                ensure!(names <= MOST_LINKS.into(), Fault::Links { inode });
                self.start_logged_inode(inode, &logged, names as u64)?;
                born.insert(inode);
            }
            files.insert(inode, logged);
        }
        Ok(born)
    }

    fn add_new_names(&self, renaming: &Renaming, born: &BTreeSet<InodeNo>) -> Result<()> {
        // Linux never logs a directory's move, so only a new one can get a name.
        for &(at, inode) in &renaming.new_names {
            if self.live_directory(inode)?.is_some() {
                let is_first_name = born.contains(&inode) && renaming.gained[&inode] == 1;
                ensure!(is_first_name, Fault::NamedTwice { inode });
                self.fs.directories().start_directory(inode, at.directory)?;
            }
        }

        for &(at, inode) in &renaming.new_names {
            let is_directory = self.live_directory(at.directory)?.is_some();
            ensure!(is_directory, Fault::NoDirectory { inode: at.directory });
            let file = self.allocated_inode(inode)?.ok_or(Fault::NoFile { inode })?;
            self.fs.directories().add_name(at, inode, file.kind)?;
            if file.is_directory() {
                self.add_links(&self.fs.fetch_inode(at.directory)?, 1)?;
            }
        }
        Ok(())
    }

    fn add_links(&self, file: &Inode, change: i64) -> Result<()> {
        let old = i64::from(file.links.unwrap_or(0));
        let mut links = old + change;
        if file.is_directory() {
            // A removed directory keeps its link count of 0, and one that has stopped counting
            // keeps 1.
            let is_uncounted = links > MOST_LINKS.into() && self.fs.geometry.has(DIR_NLINK);
            if old < 2 || is_uncounted {
                links = old.min(1);
            }
        }
        ensure!((0..=MOST_LINKS.into()).contains(&links), Fault::Links { inode: file.number });
        self.fs.edit_inode(file.number, |record| inode::LINKS.set(record, links as u64))
    }

    fn free_nameless(&self, file: &Inode) -> Result<()> {
        let inode = file.number;
        ensure!(!file.in_use && inode != inode::ROOT, Fault::StillInUse { inode });
        if file.is_directory() && file.size > 0 {
            self.fs.entries(file, false, &mut |entry| {
                ensure!(matches!(entry?.name, b"." | b".."), Fault::StillInUse { inode });
                Ok(())
            })?;
        }
        self.fs.free_file(inode)
    }
}
