//! A change to the whole disk as one command of the session. `image/edit.rs` has how it is kept.

use std::rc::Rc;

use super::image::{Image, Reopen};
use super::{ImagePath, Session, State};
use crate::base::{Error, Observer, Result};
use crate::disk::DiskEdit;
use crate::volume::Mode;

/// How a change to the whole disk ends.
pub struct Ending<'a> {
    pub reopen: Reopen,
    /// The command, as the user typed it.
    pub label: &'a str,
    /// Has a look at the result, and may still refuse it.
    pub inspect: &'a dyn Fn(&Image) -> Result<()>,
}

impl Session {
    pub fn begin_disk_edit(&mut self) -> Result<Rc<DiskEdit>> {
        self.image()?.check_editable()?;
        self.check_none_open()?;
        self.commit_volume()?;
        self.image()?.begin_edit()
    }

    /// Makes the change, all of it or none, and opens the disk afresh.
    pub fn finish_disk_edit(
        &mut self,
        edit: &DiskEdit,
        ending: Ending,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        let directory = self.directory_path();
        let old = self.image()?;
        let options = old.options_after(edit, ending.reopen)?;
        let mut new = old.try_edit(edit, &options)?;
        (ending.inspect)(&new)?;

        let mut reversal = None;
        if old.mode == Mode::Write {
            let landed = edit.land(&mut |done, total| observer.progress(done, Some(total)));
            reversal = self.close_if_half_written(landed)?;

            // The change is made, so a late Ctrl-C must not leave us with the old reading.
            let old = self.image.as_ref().ok_or(Error::Changed)?;
            let reopened = self.environment.cancel.put_off(|| old.another_on(None, &options));
            new = reopened.inspect_err(|_| self.close_for_good())?;
        }

        // What was said of the same file system when it was opened is not said again.
        let Some(old) = self.image.take() else { return Ok(()) };
        let is_same = new.start() == old.start();
        if is_same {
            new.notices.clear();
        }
        self.environment.cancel.put_off(|| new.follow(old, edit, reversal, ending.label));
        self.notices.append(&mut new.notices);
        self.image = Some(new);
        self.start_afresh(directory.filter(|_| is_same));
        self.has_edited_disk = true;
        Ok(())
    }

    /// Takes back the latest change, which is one to the whole disk.
    pub(super) fn undo_disk_edit(&mut self) -> Result<()> {
        self.check_none_open()?;
        self.commit_volume()?;
        let directory = self.directory_path();
        let Some(image) = &mut self.image else { return Ok(()) };

        let start = image.start();
        let undone = image.undo_edit(&mut |_, _| {});
        let is_same = image.start() == start;
        self.close_if_half_written(undone)?;
        self.start_afresh(directory.filter(|_| is_same));
        Ok(())
    }

    fn directory_path(&self) -> Option<ImagePath> {
        let files = self.files_as_last_seen()?;
        Some(ImagePath::plain(&files.directory_path(files.current_directory())))
    }

    /// Inode numbers may have changed, so the current directory is found again by its path.
    fn start_afresh(&mut self, directory: Option<ImagePath>) {
        self.state = State::default();
        if let (Some(path), Some(files)) = (directory, self.files_as_last_seen())
            && let Ok(inode) = files.resolve_directory(&path)
            && inode.number != files.fs.root()
        {
            self.state.directory = files.anchor(&path, &inode).ok();
        }
        self.note_change();
        self.keep();
    }

    /// Only the next opening can complete a half-written change, and nothing else may be written.
    fn close_if_half_written<T>(&mut self, outcome: Result<T>) -> Result<T> {
        if matches!(outcome, Err(Error::HalfWritten(_))) {
            self.close_for_good();
        }
        outcome
    }

    fn close_for_good(&mut self) {
        self.unmount();
        self.keep();
    }
}
