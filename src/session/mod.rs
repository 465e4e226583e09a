//! The session: the open image, the current directory's inode and the descriptor table. Paths,
//! trees and copying are written here once, above every format.

mod copy;
pub mod descriptors;
mod detect;
mod edit;
pub mod explain;
mod get;
mod get_file;
pub mod glob;
pub mod image;
pub mod make;
mod path;
mod put;
mod put_reader;
mod put_scanner;
pub mod samples;
pub mod walk;

use std::rc::Rc;

pub use copy::CopyOptions;
pub use edit::is_spellable;
pub use get::GetOptions;
pub use path::{Follow, ImagePath, join};

use crate::base::{Error, InodeNo, Result};
use crate::fs::{FileSystem, FileType, content};
use crate::volume::{Mode, Volume};
use descriptors::Descriptors;
use image::Image;

/// How a long copy reports to the person waiting for it.
pub trait Observer {
    /// Bytes copied so far, and in all if that is known.
    fn progress(&mut self, done: u64, total: Option<u64>);

    fn note(&mut self, notice: String);

    /// Something was skipped, so the command will fail at its end.
    fn problem(&mut self, error: Error);
}

#[derive(Default)]
pub struct Session {
    image: Option<Image>,
    /// With no image named, the first command that needs one opens the built-in sample.
    pub sample_on_demand: bool,
    /// `None` at the root.
    directory: Option<InodeNo>,
    previous_directory: Option<InodeNo>,
    pub descriptors: Descriptors,
    /// What the user has yet to be told.
    pub notices: Vec<String>,
}

/// A file system, seen from the current directory.
pub struct Files {
    pub fs: Rc<dyn FileSystem>,
    directory: InodeNo,
    /// Files that a descriptor refers to.
    open: Vec<InodeNo>,
}

impl Session {
    pub fn open_image(&self) -> Option<&Image> {
        self.image.as_ref()
    }

    pub fn image(&mut self) -> Result<&Image> {
        if self.sample_on_demand {
            self.mount(Image::sample(samples::DEFAULT)?);
            self.notices.push(
                "no image was named, so this is the built-in ext2 sample, in scratch mode".into(),
            );
        }
        self.image
            .as_ref()
            .ok_or_else(|| error!(CannotOpen, "no image is open; use `mount IMAGE` or `mkfs`"))
    }

    pub fn files(&mut self) -> Result<Files> {
        let fs = self.image()?.mounted()?.fs.clone();
        Ok(Files {
            directory: self.directory.unwrap_or(fs.root()),
            open: self.descriptors.inodes(),
            fs,
        })
    }

    pub fn volume(&self) -> Option<&Volume> {
        Some(self.image.as_ref()?.mounted().ok()?.fs.volume())
    }

    /// Replaces the open image. Call [`Session::prepare_to_leave`] first.
    pub fn mount(&mut self, mut image: Image) {
        self.unmount();
        self.notices.append(&mut image.notices);
        self.image = Some(image);
    }

    pub fn prepare_to_leave(&self) -> Result<()> {
        if let Some((number, _)) = self.descriptors.iter().next() {
            bail!(Invalid, "descriptor {number} is still open; close it first");
        }
        self.commit()
    }

    pub fn unmount(&mut self) {
        let dropped = self.has_unsaved_changes().then(|| "the scratch changes were dropped".into());
        *self = Session { notices: std::mem::take(&mut self.notices), ..Session::default() };
        self.notices.extend(dropped);
    }

    pub fn has_unsaved_changes(&self) -> bool {
        let unsaved = |image: &Image| {
            image.mode == Mode::Scratch && !image.disk.store.is_built_in() && !image.is_saved()
        };
        self.image.as_ref().is_some_and(unsaved)
    }

    /// Puts all finished commands into the image.
    pub fn commit(&self) -> Result<()> {
        self.volume().map_or(Ok(()), Volume::commit)
    }

    /// Opens the image afresh if another program has changed it, which makes all that we remember
    /// of it wrong.
    pub fn notice_outside_changes(&mut self) -> Result<()> {
        let Some(image) = self.image.as_ref().filter(|image| image.disk.store.changed_outside())
        else {
            return Ok(());
        };
        let (path, options, changed) = (
            image.disk.store.path.clone(),
            image.options,
            format!("another program has changed {}", image.name),
        );
        if self.volume().is_some_and(Volume::has_pending) {
            if options.mode == Mode::Scratch {
                image.disk.store.take_stamp();
                self.notices.push(format!("{changed} under the scratch changes; mount it again"));
            }
            return self.commit();
        }
        self.image = None;
        let mut reopened =
            Image::open(&path, &options, &|_, _| {}).inspect_err(|_| self.unmount())?;
        self.notices.push(format!("{changed}; it has been read afresh, and undo starts from here"));
        self.notices.append(&mut reopened.notices);
        self.image = Some(reopened);
        self.descriptors.forget_changes();
        self.drop_stale_references();
        Ok(())
    }

    /// Makes the running command's changes final.
    pub fn finish(&mut self, label: &str) -> Result<()> {
        let Some(volume) = self.volume().filter(|volume| volume.is_changing()) else {
            return Ok(());
        };
        let outcome = volume.finish(label);
        self.drop_stale_references();
        outcome
    }

    /// Forgets the running command's changes.
    pub fn roll_back(&mut self) {
        if let Some(volume) = self.volume().filter(|volume| volume.is_changing()) {
            volume.roll_back();
            self.reload();
        }
    }

    /// Reads the file system's geometry afresh, after blocks changed behind its back.
    pub fn reload(&mut self) {
        if let Some(image) = &mut self.image {
            image.reload();
        }
    }

    /// Takes back the latest change.
    pub fn undo(&mut self) -> Result<()> {
        let change = self.files()?.fs.volume().undo()?;
        self.descriptors.undo(change.serial);
        self.reload();
        self.drop_stale_references();
        Ok(())
    }

    /// Lets go of directories and files that are no longer there.
    fn drop_stale_references(&mut self) {
        let Ok(Files { fs, .. }) = self.files() else { return };
        let is = |kind, number| match content::live_inode(&*fs, number) {
            Ok(inode) => inode.kind == kind,
            Err(error) => error.stops_command(),
        };
        if self.directory.take_if(|number| !is(FileType::Directory, *number)).is_some() {
            self.notices.push("the current directory is gone; now in /".into());
        }
        self.previous_directory.take_if(|number| !is(FileType::Directory, *number));
        for number in self.descriptors.close_unless(|inode| is(FileType::File, inode)) {
            self.notices.push(format!("closed descriptor {number}, whose file is gone"));
        }
    }

    pub fn change_directory(&mut self, to: InodeNo) -> Result<()> {
        self.previous_directory = Some(self.files()?.directory);
        self.directory = Some(to);
        Ok(())
    }

    pub fn previous_directory(&self) -> Result<InodeNo> {
        self.previous_directory.ok_or_else(|| error!(Invalid, "there is no previous directory"))
    }
}
