//! What the session does when another program changes, renames, replaces or deletes the image.

use super::Session;
use super::image::Image;
use crate::base::host_file::Whereabouts;
use crate::base::{Advice, Error, Result, text};

errors! {
    enum Fault {
        Invalid ScratchOutdated { name: String } [Advice::DropScratchChanges]
            => "another program has changed {name} under the scratch changes, which no longer \
                fit it";
    }
}
messages! {
    enum Notice {
        Renamed { old: String, new: String } => "{old} has been renamed to {new}";
        Gone { name: String } [Advice::SaveOldFile]
            => "{name} has been deleted or replaced; this is still the old file";
        ReadAfresh { name: String, is_replaced: bool }
            => "another program has {} {name}; it has been read afresh, and undo starts from here",
               if *is_replaced { "replaced" } else { "changed" };
    }
}

impl Session {
    /// Brings the session up to date with the host's files, before a command first uses the image.
    pub(super) fn look_outside(&mut self) -> Result<()> {
        let Some(image) = &mut self.image else { return Ok(()) };
        let Some(file) = image.disk.own_file() else { return Ok(()) };

        let whereabouts = if self.may_have_moved { file.find() } else { image.whereabouts.clone() };
        let has_lost_parent = self.may_have_moved && !image.disk.has_parents_in_place();
        self.may_have_moved = has_lost_parent;
        let is_news = whereabouts != image.whereabouts;
        match &whereabouts {
            Whereabouts::Renamed(path) => {
                let new = text::host_path(path).into_owned();
                let old = std::mem::replace(&mut image.name, new.clone());
                self.notices.push(Notice::Renamed { old, new }.into());
                image.whereabouts = Whereabouts::Unmoved;
            }
            other => image.whereabouts = other.clone(),
        }

        let is_changed = image.has_changed() || has_lost_parent;
        let is_replaced = whereabouts == Whereabouts::Replaced;

        if image.has_scratch_changes() {
            let is_outdated = image.has_changed_under_us();
            ensure!(!is_outdated, Fault::ScratchOutdated { name: image.name.clone() });
        } else if is_changed || is_replaced {
            // This fails if there are changes to write, and tells the user that they are lost.
            self.commit()?;
            return self.read_afresh(is_replaced);
        }
        if is_news && matches!(whereabouts, Whereabouts::Deleted | Whereabouts::Replaced) {
            self.notices.push(Notice::Gone { name: image.name.clone() }.into());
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

        self.notices.push(Notice::ReadAfresh { name: image.name.clone(), is_replaced }.into());
        self.notices.append(&mut image.notices);
        self.adopt(image);
        Ok(())
    }

    /// Goes on with a fresh reading of the open image.
    pub fn adopt(&mut self, image: Image) {
        let fs = image.mounted().ok().map(|mounted| mounted.fs.clone());
        self.image = Some(image);
        self.has_lost_batch = false;

        // An inode number may be another file's by now.
        self.state.forget_changes();
        self.keep_references_if(|anchor, kind| {
            fs.as_ref().is_some_and(|fs| anchor.still_holds(&**fs, kind))
        });
        self.keep();
    }

    /// Whether the scratch changes were made to bytes that another program has since changed.
    pub fn has_lost_scratch_changes(&self) -> bool {
        let Some(image) = &self.image else { return false };
        image.has_scratch_changes() && image.has_changed_under_us()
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
