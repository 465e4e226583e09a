//! Walking the sources of a `get`, and deciding what to do with each thing in them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::attributes::AttributeSource;
use super::contents;
use super::creating::{Creator, Target};
use super::faults::{Fault, Notice};
use super::folder::Folder;
use super::late::{self, Late, LateKind};
use super::writers::{Failure, Job, Writers};
use crate::base::{About, Attempt, Error, InodeNo, Observer, Result};
use crate::commands::host_files::GetOptions;
use crate::disk;
use crate::fs::salvage::{Gaps, salvage};
use crate::fs::{FileType, Inode, content};
use crate::host::Computer;
use crate::host::pieces::as_pieces;
use crate::host::platform::{self, Special};
use crate::session::walk::{Event, Node, Walk};
use crate::session::{Files, ImagePath};

/// A file with more bytes of extended attributes than this is written at once, not queued for a
/// thread. Thousands may be queued, and they would take too much memory.
const MOST_QUEUED_ATTRIBUTES: usize = 4096;

/// Who chose the last name of a target.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum NamedBy {
    /// The user spelt it out, so it may be a link to follow or a device to write to.
    User,
    /// It comes from the image, and is not trusted.
    Image,
}

/// A directory that has been copied, but does not have its attributes yet.
struct CopiedDirectory {
    path: PathBuf,
    inode: InodeNo,
}

/// One `get` command, under way.
pub struct Export<'a> {
    files: &'a Files,
    options: GetOptions,
    attributes: AttributeSource<'a>,
    pub observer: &'a mut dyn Observer,
    creator: Arc<Creator>,
    writers: Writers,

    /// For each file with several names, where its first copy went.
    first_copies: FxHashMap<InodeNo, PathBuf>,
    /// With several sources: each path that has been given to something other than a directory.
    claimed: Option<FxHashMap<PathBuf, InodeNo>>,
    late: Vec<Late>,
    /// The copied directories, deepest first. Their modes are set last, as one may forbid writing.
    directories: Vec<CopiedDirectory>,

    has_noted_stand_ins: bool,
    bytes_copied: u64,
    bytes_expected: Option<u64>,
}

impl<'a> Export<'a> {
    pub fn new(
        files: &'a Files,
        creator: Creator,
        options: GetOptions,
        default_mode: u16,
        observer: &'a mut dyn Observer,
    ) -> Export<'a> {
        let creator = Arc::new(creator);
        Export {
            files,
            options,
            attributes: AttributeSource::new(files, options.preserve_all, default_mode),
            observer,
            writers: Writers::new(creator.clone(), files.environment().cancel.clone()),
            creator,
            first_copies: FxHashMap::default(),
            claimed: None,
            late: Vec::new(),
            directories: Vec::new(),
            has_noted_stand_ins: false,
            bytes_copied: 0,
            bytes_expected: None,
        }
    }

    /// From now on, refuses to copy two files to one path, as several sources could ask for.
    pub fn watch_for_clashes(&mut self) {
        self.claimed = Some(FxHashMap::default());
    }

    /// Says how much there is to copy in all, for showing progress.
    pub fn expect_bytes(&mut self, total: u64) {
        self.bytes_expected = Some(total);
    }

    /// Copies `top`, which `source` led to, and all that is under it.
    pub fn tree(
        &mut self,
        top: Inode,
        source: &ImagePath,
        target: &Target,
        named_by: NamedBy,
    ) -> Result<()> {
        let mut walk = Walk::with_links(self.files, top, &source.text, self.options.reading.follow);
        // The copies of the directories that the walk is inside.
        let mut parents: Vec<Folder> = Vec::new();

        while let Some(event) = walk.advance()? {
            match event {
                Event::Damage(error) => self.observer.problem(error),
                Event::Leave(node) => self.leave_directory(node.inode, parents.pop()),
                Event::Node(node) => {
                    let outcome = match parents.last() {
                        Some(parent) => self.child(&node, parent),
                        None => self.node(&node, target.clone(), named_by),
                    };
                    match self.observer.attempt(outcome.about(node.path))? {
                        Some(Some(folder)) => parents.push(folder),
                        Some(None) => {}
                        // It could not be copied, so what is in it has nowhere to go.
                        None => walk.skip_children(),
                    }
                }
            }
        }
        Ok(())
    }

    fn leave_directory(&mut self, inode: &Inode, copy: Option<Folder>) {
        self.writers.dispatch();
        if let Some(folder) = copy
            && folder.is_copy
        {
            self.directories.push(CopiedDirectory { path: folder.path, inode: inode.number });
        }
    }

    fn child(&mut self, node: &Node, parent: &Folder) -> Result<Option<Folder>> {
        let target = parent.target_for_child(node)?;
        self.node(node, target, NamedBy::Image)
    }

    /// Copies one node. For a directory, returns the folder that its children go into.
    fn node(&mut self, node: &Node, target: Target, named_by: NamedBy) -> Result<Option<Folder>> {
        let inode = node.inode;
        ensure!(!inode.encrypted, Error::Encrypted);
        if !self.claim(&target.path, inode)? {
            return Ok(None);
        }
        if named_by == NamedBy::Image {
            self.note_stand_ins(node.path, &target);
        }

        let device = inode.device.unwrap_or_default();
        match inode.kind {
            FileType::Directory => return Ok(Some(self.directory(inode, target, named_by)?)),
            FileType::File => self.file(node, target, named_by)?,
            FileType::Symlink => {
                let points_to = content::read_link(&*self.files.fs, inode)?;
                self.put_off(inode, target, LateKind::Symlink { points_to });
            }
            FileType::Char => self.special(node, target, Special::Char(device)),
            FileType::Block => self.special(node, target, Special::Block(device)),
            FileType::Fifo => self.special(node, target, Special::Fifo),
            FileType::Socket | FileType::Unknown => self.special(node, target, Special::Socket),
        }
        Ok(None)
    }

    /// Tells the user of the first name that the host cannot hold as it is.
    fn note_stand_ins(&mut self, path: &[u8], target: &Target) {
        if cfg!(windows)
            && !self.has_noted_stand_ins
            && let Some(name) = target.path.file_name()
            && platform::name_in_image(name) != name.as_encoded_bytes()
        {
            self.has_noted_stand_ins = true;
            self.observer.note(Notice::StandIns { path: path.to_vec() }.into());
        }
    }

    /// Reserves a host path for an inode, and fails if another has it. Returns false if this inode
    /// has it already, as happens when overlapping patterns name one file twice.
    fn claim(&mut self, path: &Path, inode: &Inode) -> Result<bool> {
        let Some(claimed) = &mut self.claimed else { return Ok(true) };

        if let Some(first) = claimed.get(path) {
            ensure!(*first == inode.number, Fault::SameName { target: path.to_owned() });
            return Ok(false);
        }
        if !inode.is_directory() {
            claimed.insert(path.to_owned(), inode.number);
        }
        Ok(true)
    }

    fn directory(&self, inode: &Inode, target: Target, named_by: NamedBy) -> Result<Folder> {
        if named_by == NamedBy::User && target.path.is_dir() {
            return Ok(Folder::listed(target.path));
        }
        Folder::make(&target, &self.attributes.basic(inode)).about(&target.path)
    }

    /// Queues a special file under `--preserve-all`, and otherwise skips it: a device file from an
    /// unknown image is a danger.
    fn special(&mut self, node: &Node, target: Target, special: Special) {
        if self.options.preserve_all {
            self.put_off(node.inode, target, LateKind::Special(special));
        } else {
            let notice = Notice::SkippedSpecial { path: node.path.to_vec(), kind: node.inode.kind };
            self.observer.note(notice.into());
        }
    }

    /// Leaves something for [`Export::finish`] to make.
    fn put_off(&mut self, inode: &Inode, target: Target, kind: LateKind) {
        self.late.push(Late { target, kind, inode: inode.number });
    }

    /// Copies a regular file, or links to the copy if it has one already.
    fn file(&mut self, node: &Node, mut target: Target, named_by: NamedBy) -> Result<()> {
        let inode = node.inode;
        if let Some(first) = self.first_copies.get(&inode.number) {
            self.put_off(inode, target, LateKind::HardLink { first: first.clone() });
            return Ok(());
        }

        if named_by == NamedBy::User {
            target.path = file_to_replace(target.path)?;
        }
        let first_copy = if inode.links > Some(1) { Some(target.path.clone()) } else { None };
        self.copy_contents(node, target, named_by)?;

        if let Some(path) = first_copy {
            self.first_copies.insert(inode.number, path);
        }
        self.bytes_copied = self.bytes_copied.saturating_add(inode.size);
        self.observer.progress(self.bytes_copied, self.bytes_expected);
        Ok(())
    }

    /// Sends a file's bytes on their way, by the quickest means that suits it and its target.
    fn copy_contents(&mut self, node: &Node, target: Target, named_by: NamedBy) -> Result<()> {
        let (fs, inode) = (&*self.files.fs, node.inode);
        let is_partial = self.options.reading.is_partial;
        let path = &target.path;
        if named_by == NamedBy::User && path.metadata().is_ok_and(|found| !found.is_file()) {
            self.creator.check_unprotected(path).about(path)?;
            return contents::stream(fs, inode, path).about(path);
        }

        let attributes = self.attributes.all(inode, path, self.observer)?;
        if !is_partial
            && attributes.extended_size() <= MOST_QUEUED_ATTRIBUTES
            && let Some(pieces) = as_pieces(fs, inode)?
        {
            self.writers.add(Job { target, size: inode.size, pieces, attributes });
            return Ok(());
        }

        let mut progress = |done| {
            self.observer.progress(self.bytes_copied.saturating_add(done), self.bytes_expected);
        };
        let mut gaps = Gaps::default();
        let written = self.creator.write_file(&target, inode.size, &attributes, |file| {
            if !is_partial {
                return contents::write_data(fs, inode, file, &mut progress);
            }
            let mut end = 0;
            gaps = salvage(fs, inode, &mut |offset, bytes| {
                progress(offset);
                end = offset + bytes.len() as u64;
                Ok(platform::write_all_at(file, offset, bytes)?)
            })?;
            Ok(end)
        });
        gaps.report(node.path, self.observer);
        match written {
            // Only a failure of the host is about the host's file.
            Err(error @ Error::Io(_)) => Err(error.about(path)),
            outcome => outcome,
        }
    }

    /// Waits for the files, makes the links, and last gives the directories their attributes.
    pub fn finish(mut self) -> Result<()> {
        let mut unwritten = FxHashSet::default();
        for Failure { path, error } in self.writers.wait() {
            if error.stops_command() {
                return Err(error);
            }
            self.observer.problem(error);
            if let Some(path) = path {
                unwritten.insert(path);
            }
        }

        let cancel = &self.files.environment().cancel;
        late::make_all(
            self.late,
            &self.creator,
            &unwritten,
            cancel,
            &self.attributes,
            self.observer,
        )?;

        for CopiedDirectory { path, inode } in self.directories {
            let attributes = self.attributes.by_number(inode, &path, self.observer)?;
            self.observer.attempt(attributes.apply(&path).about(&path))?;
        }
        self.attributes.note_refusal(self.observer);
        Ok(())
    }
}

/// The file that is to be replaced when the user names `path`: a symbolic link to a file stands for
/// that file. Fails if another disk image is built upon it.
pub fn file_to_replace(mut path: PathBuf) -> Result<PathBuf> {
    if path.is_symlink() && path.is_file() {
        path = platform::real_path(&path)?;
    }
    if path.is_file() {
        disk::check_no_overlay(&Computer, &path).about(&path)?;
    }
    Ok(path)
}
