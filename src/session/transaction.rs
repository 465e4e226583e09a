//! A command as a transaction over the whole session.
//!
//! The volume looks after the blocks and the undo history. This file adds the rest: the
//! descriptors, the current directory, and which image is open.

use std::path::Path;

use super::image::Image;
use super::nesting::Outer;
use super::{Anchor, Session, State};
use crate::base::{Advice, Error, Result, Statement};
use crate::fs::{FileType, content};
use crate::volume::Mode;

errors! {
    enum Fault {
        Invalid StillOpen { descriptor: usize }
            => "descriptor {descriptor} is still open; close it first";
    }
}
messages! {
    enum Notice {
        ScratchDropped => "the scratch changes were dropped";
        LockLost { name: String, why: Error } => "{name} {why}; it has been closed";
        LockTaken { name: String, why: Error }
            => "{name} {why}; close that, or open it read-only; it has been closed";
        DirectoryGone => "the current directory is gone; now in /";
        FileGone { descriptor: usize } => "closed descriptor {descriptor}, whose file is gone";
    }
}

/// What was open before the running command mounted or unmounted something.
pub(super) struct Closed {
    image: Option<Image>,
    outer: Vec<Outer>,
    sample_on_demand: bool,
}

impl Session {
    /// Starts a command. The image may have changed since the last one.
    pub fn begin(&mut self) {
        self.has_looked_outside = false;
        self.has_edited_disk = false;
        self.passed_over.take();
    }

    /// Makes the running command's changes final. If this fails, the caller must roll back.
    pub fn finish(&mut self, label: &str) -> Result<()> {
        if let Some(fs) = self.file_system().filter(|fs| fs.volume().is_changing()) {
            fs.as_change()?.end_command()?;
            let covered = self.image.as_ref().map(Image::covered_writes).unwrap_or_default();
            self.notices.extend(covered);
            self.note_change();
            if self.environment.reads_back {
                self.image()?.read_back()?;
            }
        }
        self.check_saw_one_state()?;
        if let Some(volume) = self.volume() {
            let was_changing = volume.is_changing();
            let outcome = volume.finish(label);
            if matches!(outcome, Ok(()) | Err(Error::HalfWritten(_))) && was_changing {
                self.drop_stale_references();
                self.keep();
            }
            outcome?;
        }
        self.has_edited_disk = false;
        self.keep();
        Ok(())
    }

    /// Takes the session as it now is for the state to roll back to.
    pub(super) fn keep(&mut self) {
        self.kept.clone_from(&self.state);
        self.nesting = None;
        if let Some(Closed { image: Some(image), outer, .. }) = self.closed.take()
            && (image.has_unsaved_changes()
                || outer.iter().any(|it| it.image.has_unsaved_changes()))
            && !self.image.as_ref().is_some_and(Image::has_carried_changes)
        {
            self.notices.insert(0, Notice::ScratchDropped.into());
        }
    }

    /// Forgets all that the running command has done.
    pub fn roll_back(&mut self) {
        if let Some(volume) = self.volume() {
            let had_begun = volume.has_begun_to_change();
            volume.roll_back();
            if had_begun {
                self.reload();
            }
        }
        if std::mem::take(&mut self.has_edited_disk)
            && let Err(why) = self.environment.clone().cancel.put_off(|| self.undo_disk_edit())
        {
            self.notices.push(why.into());
        }
        self.take_back_nesting();
        self.state.clone_from(&self.kept);

        if let Some(Closed { image, outer, sample_on_demand }) = self.closed.take() {
            self.outer.extend(outer);
            self.image = image;
            self.sample_on_demand = sample_on_demand;
            self.may_have_moved = true;
            self.lock_again();
        }
    }

    /// Takes back the locks that were given up for another open of the image.
    pub(super) fn lock_again(&mut self) {
        let outermost = self.outer.first().map(|outer| &outer.image);
        let Some(image) = outermost.or(self.image.as_ref()) else { return };
        if let Err(why) = image.disk.lock() {
            let name = image.name.clone();
            let notice = match why.advice() {
                Some(Advice::CloseOtherWriter) => Notice::LockTaken { name, why },
                _ => Notice::LockLost { name, why },
            };
            self.notices.push(notice.into());

            self.image = None;
            self.outer.clear();
            self.state = State::default();
            self.keep();
        }
    }

    /// Closes the image before `mkfs` makes another at `path`. Windows does not replace an open
    /// file, so there an image that is to be overwritten is closed for good.
    pub fn unmount_to_write(&mut self, path: &Path, overwrite: bool) {
        let is_in_the_way =
            overwrite && self.open_image().is_some_and(|image| image.is_made_of(path));
        self.unmount();
        if cfg!(windows) && is_in_the_way {
            self.keep();
        }
    }

    /// Closes the image, and any that it is inside.
    pub fn unmount(&mut self) {
        self.set_aside();
        for outer in self.outer.drain(..) {
            outer.image.disk.unlock();
            if let Some(closed) = &mut self.closed {
                closed.outer.push(outer);
            }
        }
    }

    /// Closes the image, in such a way that a failure can bring it back.
    pub(super) fn set_aside(&mut self) {
        let image = self.image.take();
        if let Some(image) = &image {
            image.disk.unlock();
        }
        let sample_on_demand = std::mem::take(&mut self.sample_on_demand);
        self.closed.get_or_insert(Closed { image, outer: Vec::new(), sample_on_demand });
        self.state = State::default();
        self.has_lost_batch = false;
    }

    /// The image that the running command has closed.
    pub fn closed_image(&self) -> Option<&Image> {
        self.closed.as_ref()?.image.as_ref()
    }

    /// Replaces the open image. Call [`Session::prepare_to_leave`] first.
    pub fn mount(&mut self, mut image: Image) {
        if image.is_inside() {
            self.set_aside();
        } else {
            self.unmount();
        }
        self.notices.append(&mut image.notices);
        self.image = Some(image);
        self.has_looked_outside = true;
    }

    /// Fails unless the image can be closed with nothing lost.
    pub fn prepare_to_leave(&mut self) -> Result<()> {
        if !self.has_lost_scratch_changes() {
            self.check_none_open()?;
        }
        // Changes that cannot be written must not keep the user in this image for ever.
        let has_failed_before = self.volume().is_some_and(|volume| volume.has_stalled());
        match self.commit() {
            Err(error) if has_failed_before => self.notices.push(error.into()),
            other => other?,
        }
        Ok(())
    }

    /// Fails if a descriptor is open.
    pub fn check_none_open(&self) -> Result<()> {
        match self.state.descriptors.iter().next() {
            Some((descriptor, _)) => bail!(Fault::StillOpen { descriptor }),
            None => Ok(()),
        }
    }

    /// Says that the file which the image is to become, if there is one, is out of date.
    pub(super) fn note_change(&self) {
        if let Some(write_back) = self.image.as_ref().and_then(Image::write_back) {
            write_back.is_behind.set(true);
        }
    }

    /// Puts all finished commands into the image.
    pub fn commit(&mut self) -> Result<()> {
        self.commit_volume()?;
        self.image.as_ref().map_or(Ok(()), |image| image.write_file_back(self.staging.clone()))
    }

    pub(super) fn commit_volume(&mut self) -> Result<()> {
        let Some(image) = self.image.as_ref().filter(|image| image.mode == Mode::Write) else {
            return Ok(());
        };
        let Ok(mounted) = image.mounted() else { return Ok(()) };
        if self.has_lost_batch {
            return Ok(());
        }
        let outcome = mounted.fs.volume().commit();
        // There is no use in trying again on an image that is no longer the one we read.
        self.has_lost_batch = outcome.is_err() && image.is_out_of_date();
        outcome
    }

    /// [`Session::commit`], unless it has just failed and would only fail again.
    pub fn commit_unless_stalled(&mut self) -> Result<()> {
        if self.volume().is_some_and(|volume| volume.has_stalled()) {
            return Ok(());
        }
        self.commit()
    }

    /// Takes back the latest change, and returns the command that made it.
    pub fn undo(&mut self) -> Result<String> {
        if let Some(label) = self.image()?.latest_edit().map(str::to_owned) {
            self.undo_disk_edit()?;
            return Ok(label);
        }

        let change = self.files()?.fs.volume().undo()?;
        self.state.undo(change.serial);
        self.reload();
        self.drop_stale_references();
        Ok(change.label.clone())
    }

    /// Lets go of directories and files that are no longer there.
    fn drop_stale_references(&mut self) {
        let Some(Ok(mounted)) = self.image.as_ref().map(Image::mounted) else { return };
        let fs = mounted.fs.clone();
        self.keep_references_if(|anchor, kind| match content::live_inode(&*fs, anchor.inode) {
            Ok(inode) => inode.kind == kind,
            // An inode that we could not read may well be there still.
            Err(error) => error.stops_command() || matches!(error.cause(), Error::Io(_)),
        });
    }

    /// Leaves the current directory, and closes descriptors, unless `is_there` says otherwise.
    pub(super) fn keep_references_if(&mut self, is_there: impl Fn(&Anchor, FileType) -> bool) {
        let State { directory, previous_directory, descriptors, .. } = &mut self.state;
        if directory.take_if(|anchor| !is_there(anchor, FileType::Directory)).is_some() {
            self.notices.push(Notice::DirectoryGone.into());
        }
        previous_directory.take_if(|anchor| !is_there(anchor, FileType::Directory));
        for descriptor in descriptors.close_unless(|anchor| is_there(anchor, FileType::File)) {
            self.notices.push(Notice::FileGone { descriptor }.into());
        }
    }
}
