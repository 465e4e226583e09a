//! What the session does when another program changes, renames, replaces or deletes the image.

use super::Session;
use super::image::Image;
use crate::base::{Error, Result, text};
use crate::disk::Whereabouts;
use crate::volume::{Mode, Volume};

impl Session {
    /// Brings the session up to date with the host's files, before a command first uses the image.
    pub(super) fn look_outside(&mut self) -> Result<()> {
        let Some(image) = &mut self.image else { return Ok(()) };
        let Some(file) = image.disk.store.origin().cloned() else { return Ok(()) };

        let whereabouts = if self.may_have_moved { file.find() } else { image.whereabouts.clone() };
        let has_lost_parent = self.may_have_moved && !image.disk.has_parents_in_place();
        self.may_have_moved = has_lost_parent;
        let is_news = whereabouts != image.whereabouts;
        match &whereabouts {
            Whereabouts::Renamed(path) => {
                let new_name = text::host_path(path).into_owned();
                self.notices.push(format!("{} has been renamed to {new_name}", image.name).into());
                image.name = new_name;
                image.whereabouts = Whereabouts::Unmoved;
            }
            other => image.whereabouts = other.clone(),
        }

        let name = image.name.clone();
        let is_changed = image.has_changed() || has_lost_parent;
        let is_replaced = whereabouts == Whereabouts::Replaced;
        let has_scratch_changes =
            image.mode == Mode::Scratch && self.volume().is_some_and(Volume::has_pending);

        if has_scratch_changes {
            ensure!(
                !self.has_lost_scratch_changes(),
                Invalid,
                "another program has changed {name} under the scratch changes, which no longer \
                 fit it; `mount -s` drops them and reads it afresh"
            );
        } else if is_changed || is_replaced {
            // This fails if there are changes to write, and tells the user that they are lost.
            self.commit()?;
            return self.read_afresh(is_replaced);
        }
        if is_news && matches!(whereabouts, Whereabouts::Deleted | Whereabouts::Replaced) {
            self.notices.push(format!(
                "{name} has been deleted or replaced; this is still the old file, which `save` can \
                 copy"
            ).into());
        }
        Ok(())
    }

    /// Says that we have waited or that a host command has run, so files may have been renamed.
    pub fn note_idle(&mut self) {
        self.may_have_moved = true;
    }

    /// Opens the image again, since all that we remember of it may be wrong.
    fn read_afresh(&mut self, is_replaced: bool) -> Result<()> {
        let Some(old) = &self.image else { return Ok(()) };
        old.disk.unlock();
        let mut image = match old.reopen(is_replaced) {
            Ok(image) => image,
            Err(error) => {
                self.lock_again();
                return Err(error);
            }
        };

        let (name, verb) = (&image.name, if is_replaced { "replaced" } else { "changed" });
        self.notices.push(format!(
            "another program has {verb} {name}; it has been read afresh, and undo starts from here"
        ).into());
        self.notices.append(&mut image.notices);
        let fs = image.mounted().ok().map(|mounted| mounted.fs.clone());
        self.image = Some(image);
        self.has_lost_batch = false;

        // An inode number may be another file's by now.
        self.state.descriptors.forget_changes();
        self.keep_references_if(|anchor, kind| {
            fs.as_ref().is_some_and(|fs| anchor.still_holds(&**fs, kind))
        });
        self.keep();
        Ok(())
    }

    /// Whether the scratch changes were made to bytes that another program has since changed.
    pub fn has_lost_scratch_changes(&self) -> bool {
        let is_scratch = |image: &&Image| image.mode == Mode::Scratch;
        self.image.as_ref().filter(is_scratch).is_some_and(Image::has_changed_under_us)
            && self.volume().is_some_and(Volume::has_pending)
    }

    /// Fails if the command was refused a read, even one whose failure it passed over.
    pub(super) fn check_saw_one_state(&self) -> Result<()> {
        let Some(image) = self.image.as_ref().filter(|_| self.has_looked_outside) else {
            return Ok(());
        };
        for file in image.disk.shared_files() {
            file.check_device_idle()?;
            if file.was_disturbed() {
                return Err(Error::Changed);
            }
        }
        Ok(())
    }
}
