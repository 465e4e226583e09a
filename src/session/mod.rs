//! The session: the open image, the current directory's inode and the descriptor table. Paths,
//! trees and copying are written here once, above every format.

mod anchor;
mod copy;
pub mod descriptors;
mod edit;
pub mod explain;
mod get;
mod get_file;
pub mod glob;
pub mod image;
mod outside;
mod path;
mod put;
mod put_reader;
mod put_scanner;
pub mod query;
mod received;
mod transaction;
pub mod walk;

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

pub use crate::base::Observer;
pub use anchor::Anchor;
pub use copy::CopyOptions;
pub use edit::is_spellable;
pub use get::GetOptions;
pub use image::{MountOptions, make, samples};
pub use path::{Follow, ImagePath, join};

use crate::base::{Environment, Error, InodeNo, Result};
use crate::fs::FileSystem;
use crate::volume::Volume;
use descriptors::Descriptors;
use image::Image;
use transaction::Closed;

pub struct Session {
    pub environment: Arc<Environment>,
    image: Option<Image>,
    /// With no image named, the first command that needs one opens the built-in sample.
    pub sample_on_demand: bool,
    state: State,
    /// The state as the last finished command left it.
    kept: State,
    closed: Option<Closed>,
    /// Whether the running command has asked the host what became of the image's files.
    has_looked_outside: bool,
    may_have_moved: bool,
    /// The user has been told that the waiting batch can never be written.
    has_lost_batch: bool,
    /// Damage that patterns ran into, which the running command has yet to report.
    passed_over: Rc<RefCell<Vec<Error>>>,
    /// What the user has yet to be told.
    pub notices: Vec<crate::base::Message>,
}

/// What a kernel would keep for a process.
#[derive(Clone, Default)]
struct State {
    /// `None` at the root.
    directory: Option<Anchor>,
    previous_directory: Option<Anchor>,
    descriptors: Descriptors,
}

/// A file system, seen from the current directory.
pub struct Files {
    pub fs: Rc<dyn FileSystem>,
    directory: InodeNo,
    /// Files that a descriptor refers to.
    open: Vec<InodeNo>,
    passed_over: Rc<RefCell<Vec<Error>>>,
}

impl Session {
    /// A session with no image open.
    pub fn new(environment: Arc<Environment>) -> Session {
        Session {
            environment,
            image: None,
            sample_on_demand: false,
            state: State::default(),
            kept: State::default(),
            closed: None,
            has_looked_outside: false,
            may_have_moved: false,
            has_lost_batch: false,
            passed_over: Rc::default(),
            notices: Vec::new(),
        }
    }

    pub fn open_image(&self) -> Option<&Image> {
        self.image.as_ref()
    }

    /// The open image, as it is on the host now.
    pub fn image(&mut self) -> Result<&Image> {
        if self.sample_on_demand {
            self.mount(Image::sample(samples::DEFAULT, &self.environment)?);
            self.keep();
            self.notices.push(
                String::from(
                    "no image was named, so this is the built-in ext2 sample, in scratch mode",
                )
                .into(),
            );
        }
        if !self.has_looked_outside {
            self.look_outside()?;
            self.has_looked_outside = true;
        }
        self.image.as_ref().ok_or_else(|| {
            Error::CannotOpen(Box::new(error!(
                Invalid,
                "no image is open; use `mount IMAGE` or `mkfs`"
            )))
        })
    }

    pub fn files(&mut self) -> Result<Files> {
        let fs = self.image()?.mounted()?.fs.clone();
        Ok(self.files_of(fs))
    }

    /// The files, without opening the sample or asking the host what has changed.
    pub fn files_as_last_seen(&self) -> Option<Files> {
        Some(self.files_of(self.image.as_ref()?.mounted().ok()?.fs.clone()))
    }

    fn files_of(&self, fs: Rc<dyn FileSystem>) -> Files {
        Files {
            directory: self.state.directory.as_ref().map_or(fs.root(), |anchor| anchor.inode),
            open: self.state.descriptors.inodes(),
            passed_over: self.passed_over.clone(),
            fs,
        }
    }

    pub fn take_passed_over(&mut self) -> Vec<Error> {
        self.passed_over.take()
    }

    pub fn descriptors(&mut self) -> &mut Descriptors {
        &mut self.state.descriptors
    }

    pub fn volume(&self) -> Option<&Volume> {
        Some(self.image.as_ref()?.mounted().ok()?.fs.volume())
    }

    pub fn has_unsaved_changes(&self) -> bool {
        self.image.as_ref().is_some_and(Image::has_unsaved_changes)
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

    pub fn previous_directory(&self) -> Result<Anchor> {
        let previous = self.state.previous_directory.clone();
        previous.ok_or_else(|| error!(Invalid, "there is no previous directory"))
    }

    /// Renames a file, and lets the descriptors and the current directory follow it.
    pub fn rename(&mut self, from: &ImagePath, to: &ImagePath) -> Result<()> {
        let files = self.files()?;
        let (old, new, place) = files.rename(from, to)?;

        let State { directory, previous_directory, descriptors } = &mut self.state;
        for anchor in directory.iter_mut().chain(previous_directory).chain(descriptors.anchors()) {
            anchor.note_moved(old, &place);
        }
        descriptors.renumber(old, new, files.fs.volume().next_serial());
        Ok(())
    }
}
