//! The session: what a kernel would keep for a process, and the operations that take paths.
//!
//! A format knows its files only by inode number. This layer adds the rest, once for all formats:
//!
//! - `image`: opening an image, and finding the file system in it.
//! - `files`: paths. Start here to see how `/a/b` leads to an inode.
//! - `descriptors`: the table of open files.
//! - `transaction`: making a command happen wholly or not at all.
//! - `disk_edits`: the same for a change to the whole disk.
//! - `staging`: the same for a whole script.
//! - `bookmark`: going back several commands at once.
//! - `nesting`: an image inside another.
//! - `outside`: noticing that another program has changed the image.

mod bookmark;
pub mod descriptors;
mod disk_edits;
mod files;
pub mod image;
mod nesting;
mod outside;
mod staging;
mod transaction;
mod undo_log;

use std::rc::Rc;
use std::sync::Arc;

pub use bookmark::Bookmark;
pub use disk_edits::Ending;
#[cfg(test)]
pub use files::testing;
pub use files::{Anchor, Files, Follow, ImagePath, Lookup, NameSlot, Stride, check_regular};
pub use files::{glob, walk};
pub use files::{is_spellable, join, names, split_last};
pub use image::{MountOptions, make};
pub use staging::Staging;

use crate::base::{Advice, Environment, Error, InodeNo, Message, Result};
use crate::fs::{FileSystem, registry};
use crate::volume::{Mode, Volume};
use descriptors::Descriptors;
use files::PassedOver;
use image::Image;
use transaction::Closed;
use undo_log::UndoLog;

errors! {
    enum Fault {
        Invalid NoImage [Advice::OpenAnImage] => "no image is open";
        Invalid NoPreviousDirectory => "there is no previous directory";
    }
}

messages! {
    enum Notice {
        OpenedSample => "no image was named, so this is the built-in ext2 sample, in scratch mode";
    }
}

/// All that lasts from one command to the next.
pub struct Session {
    pub environment: Arc<Environment>,
    pub staging: Staging,
    image: Option<Image>,
    /// The images that the open one is inside, the outermost first.
    outer: Vec<nesting::Outer>,
    nesting: Option<nesting::Nesting>,
    /// With no image named, the first command that needs one opens the built-in sample.
    pub sample_on_demand: bool,
    /// The state as the running command has it.
    state: State,
    /// The state as the last finished command left it, which a failure goes back to.
    kept: State,
    /// The image that the running command has closed, which a failure opens again.
    closed: Option<Closed>,
    /// Whether the running command has asked the host what became of the image's files.
    has_looked_outside: bool,
    /// Whether another program has had the chance to rename those files since we last looked.
    may_have_moved: bool,
    /// The user has been told that the waiting batch can never be written.
    has_lost_batch: bool,
    /// The running command has changed the disk as a whole, which a failure must take back.
    has_edited_disk: bool,
    passed_over: PassedOver,
    /// What the user has yet to be told.
    pub notices: Vec<Message>,
}

/// What a kernel would keep for a process.
#[derive(Clone, Default)]
struct State {
    /// The current directory, or `None` at the root.
    directory: Option<Anchor>,
    previous_directory: Option<Anchor>,
    descriptors: Descriptors,
    renumberings: UndoLog<Renumbering>,
}

/// A rename that gave a file another number.
#[derive(Clone)]
struct Renumbering {
    old: InodeNo,
    new: InodeNo,
}

impl State {
    /// Every file and directory that is held on to.
    fn anchors(&mut self) -> impl Iterator<Item = &mut Anchor> {
        let directories = self.directory.iter_mut().chain(&mut self.previous_directory);
        directories.chain(self.descriptors.anchors())
    }

    /// Follows a file whose number has changed.
    fn repoint(&mut self, from: InodeNo, to: InodeNo) {
        for anchor in self.anchors() {
            if anchor.inode == from {
                anchor.inode = to;
            }
        }
    }

    /// Takes back what the change with this serial did.
    fn undo(&mut self, serial: u64) {
        while let Some(Renumbering { old, new }) = self.renumberings.pop_since(serial) {
            self.repoint(new, old);
        }
        self.descriptors.undo(serial);
    }

    /// Drops what was kept for `undo`, whose history has ended.
    fn forget_changes(&mut self) {
        self.renumberings = UndoLog::default();
        self.descriptors.forget_changes();
    }
}

impl Session {
    /// A session with no image open.
    pub fn new(environment: Arc<Environment>) -> Session {
        Session {
            environment,
            staging: Staging::default(),
            image: None,
            outer: Vec::new(),
            nesting: None,
            sample_on_demand: false,
            state: State::default(),
            kept: State::default(),
            closed: None,
            has_looked_outside: false,
            may_have_moved: false,
            has_lost_batch: false,
            has_edited_disk: false,
            passed_over: PassedOver::default(),
            notices: Vec::new(),
        }
    }

    /// The open image, without opening the sample or asking the host what has changed.
    pub fn open_image(&self) -> Option<&Image> {
        self.image.as_ref()
    }

    /// The open image, as it is on the host now.
    pub fn image(&mut self) -> Result<&Image> {
        if self.sample_on_demand {
            self.mount(Image::sample(registry::default_sample(), &self.environment)?);
            self.keep();
            self.notices.push(Notice::OpenedSample.into());
        }

        if !self.has_looked_outside {
            self.look_outside()?;
            self.has_looked_outside = true;
        }

        self.image.as_ref().ok_or_else(|| Error::CannotOpen(Box::new(Fault::NoImage.into())))
    }

    /// The open image's files, seen from the current directory.
    pub fn files(&mut self) -> Result<Files> {
        let fs = self.image()?.mounted()?.fs.clone();
        Ok(self.files_of(fs))
    }

    /// The files, if they may be changed.
    pub fn changeable_files(&mut self) -> Result<Files> {
        let files = self.files()?;
        // Check the format first: advising `-w` is no help if it cannot be written at all.
        if let Err(why) = files.fs.volume().untraced(|| files.fs.check_changeable()) {
            // With -w, it was opened only in case the user meant to repair it.
            let is_for_writing =
                files.fs.volume().mode() == Mode::Write && !files.fs.volume().has_history();
            return Err(if is_for_writing { Error::CannotOpen(Box::new(why)) } else { why });
        }
        files.fs.volume().check_writable()?;
        Ok(files)
    }

    /// Makes an edit that the format does not expect. The volume stops trusting that free blocks are
    /// unused, and the format reads its geometry afresh afterwards.
    pub fn raw_edit<T>(&mut self, work: impl FnOnce(&Files) -> Result<T>) -> Result<T> {
        let files = self.files()?;
        files.fs.volume().distrust_free_blocks();
        let result = work(&files)?;
        self.reload();
        Ok(result)
    }

    /// Hands over what the user has yet to be told.
    pub fn take_notices(&mut self) -> Vec<Message> {
        let mut notices = std::mem::take(&mut self.notices);
        if let Some(volume) = self.volume() {
            notices.extend(volume.take_notices());
        }
        notices
    }

    /// The files, without opening the sample or asking the host what has changed.
    pub fn files_as_last_seen(&self) -> Option<Files> {
        let fs = self.file_system()?.clone();
        Some(self.files_of(fs))
    }

    fn files_of(&self, fs: Rc<dyn FileSystem>) -> Files {
        let directory = match &self.state.directory {
            Some(anchor) => anchor.inode,
            None => fs.root(),
        };
        Files::new(fs, directory, self.state.descriptors.inodes(), self.passed_over.clone())
    }

    fn file_system(&self) -> Option<&Rc<dyn FileSystem>> {
        let mounted = self.image.as_ref()?.mounted().ok()?;
        Some(&mounted.fs)
    }

    /// Hands over the damage that patterns have run into, for the command to report.
    pub fn take_passed_over(&mut self) -> Vec<Error> {
        self.passed_over.take()
    }

    /// The table of open files.
    pub fn descriptors(&mut self) -> &mut Descriptors {
        &mut self.state.descriptors
    }

    /// The volume under the open file system, if there is one.
    pub fn volume(&self) -> Option<&Volume> {
        Some(self.file_system()?.volume())
    }

    /// Whether closing the image would lose changes made in scratch mode.
    pub fn has_unsaved_changes(&self) -> bool {
        let outer = self.outer.iter().map(|outer| &outer.image);
        self.image.iter().chain(outer).any(Image::has_unsaved_changes)
    }

    /// Reads the file system's geometry afresh, after blocks changed behind its back.
    pub fn reload(&mut self) {
        if let Some(image) = &mut self.image {
            image.reload();
        }
    }

    /// Enters a directory, or with `None` the root.
    pub fn change_directory(&mut self, to: Option<Anchor>) -> Result<()> {
        let root = Anchor::root(&*self.files()?.fs);
        let left = std::mem::replace(&mut self.state.directory, to);
        self.state.previous_directory = Some(left.unwrap_or(root));
        Ok(())
    }

    /// The directory that was current before this one.
    pub fn previous_directory(&self) -> Result<Anchor> {
        let Some(previous) = &self.state.previous_directory else {
            bail!(Fault::NoPreviousDirectory)
        };
        Ok(previous.clone())
    }

    /// Renames a file, and lets the descriptors and the current directory follow it. Returns its
    /// number afterwards.
    pub fn rename(&mut self, from: &ImagePath, to: &ImagePath) -> Result<InodeNo> {
        let files = self.files()?;
        let renamed = files.rename(from, to)?;

        for anchor in self.state.anchors() {
            anchor.follow_rename(&renamed);
        }
        let (old, new) = (renamed.old_number, renamed.new_number);
        if old != new {
            let serial = files.fs.volume().next_serial();
            self.state.renumberings.push(serial, Renumbering { old, new });
            self.state.repoint(old, new);
        }
        Ok(new)
    }

    /// After a power cut in the running command, goes back to the numbers of files whose renaming
    /// did not reach the disk.
    pub fn forget_lost_renames(&mut self) -> Result<()> {
        let fs = self.files()?.fs;
        let serial = fs.volume().next_serial();
        let mut kept = Vec::new();
        while let Some(rename) = self.state.renumberings.pop_since(serial) {
            if fs.fetch_inode(rename.new).is_ok_and(|inode| inode.in_use) {
                kept.push(rename);
            } else {
                self.state.repoint(rename.new, rename.old);
            }
        }
        for rename in kept.into_iter().rev() {
            self.state.renumberings.push(serial, rename);
        }
        Ok(())
    }
}
