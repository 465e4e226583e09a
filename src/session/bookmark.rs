//! Going back to how the session was earlier: `undo` for the blocks, and a copy of all the rest.

use std::rc::Weak;

use super::image::Image;
use super::{Session, State};
use crate::base::{InodeNo, Result};
use crate::volume::{Moment, Volume};

errors! {
    enum Fault {
        Invalid OtherImage => "an image has been opened, closed or read afresh since then";
    }
}

/// The session as it was between two commands.
pub struct Bookmark {
    opened: Opened,
    sample_on_demand: bool,
    state: State,
}

/// What was open.
enum Opened {
    Nothing,
    /// An image without a file system, by name. No command can change it.
    Disk(String),
    /// The pointer is weak, so that a bookmark does not keep a closed image open.
    Volume(Weak<Volume>, Moment),
}

impl State {
    /// The current directory, and each descriptor's number, file and offset.
    fn positions(&self) -> (Option<InodeNo>, Vec<(usize, InodeNo, u64)>) {
        let open = self.descriptors.iter().map(|(slot, open)| (slot, open.file.inode, open.offset));
        (self.directory.as_ref().map(|anchor| anchor.inode), open.collect())
    }
}

impl Session {
    /// Notes how things are now.
    pub fn bookmark(&self) -> Bookmark {
        let opened = match &self.image {
            None => Opened::Nothing,
            Some(image) => match image.mounted() {
                Ok(mounted) => Opened::Volume(mounted.weak_volume(), mounted.fs.volume().now()),
                Err(_) => Opened::Disk(image.name.clone()),
            },
        };
        Bookmark { opened, sample_on_demand: self.sample_on_demand, state: self.state.clone() }
    }

    /// Whether the image, the current directory and the descriptors are still as they were.
    pub fn is_at(&self, bookmark: &Bookmark) -> bool {
        matches!(self.changes_since(bookmark), Ok(0))
            && self.state.positions() == bookmark.state.positions()
    }

    /// Whether the image that was open then is open now.
    #[cfg(feature = "page")]
    pub fn has_same_image(&self, bookmark: &Bookmark) -> bool {
        match (&bookmark.opened, self.volume()) {
            (Opened::Volume(then, _), Some(now)) => std::ptr::eq(then.as_ptr(), now),
            _ => self.changes_since(bookmark).is_ok(),
        }
    }

    /// Takes back all that was done since the bookmark. If some of it cannot be, nothing is.
    pub fn go_back_to(&mut self, bookmark: &Bookmark) -> Result<()> {
        // A sample was never on the host, so closing it leaves no trace.
        let has_sample = self.image.as_ref().is_some_and(Image::is_built_in);
        if has_sample && matches!(bookmark.opened, Opened::Nothing) {
            self.unmount();
            self.sample_on_demand = bookmark.sample_on_demand;
            self.keep();
            return Ok(());
        }

        // Another program may have written the image while we waited.
        self.begin();
        if self.image.is_some() {
            self.image()?;
        }

        for _ in 0..self.changes_since(bookmark)? {
            // Each is a command of its own, which reaches the image as safely as any other.
            let notices = self.notices.len();
            if let Err(error) = self.undo().and_then(|_| self.finish("undo")) {
                self.roll_back();
                return Err(error);
            }
            // They tell of closed descriptors and a lost directory, which are put right below.
            self.notices.truncate(notices);
        }
        self.state.clone_from(&bookmark.state);
        self.keep();
        Ok(())
    }

    /// How many changes `undo` must take back to reach the bookmark, or why it cannot.
    pub fn changes_since(&self, bookmark: &Bookmark) -> Result<usize> {
        match (&bookmark.opened, &self.image, self.volume()) {
            (Opened::Nothing, None, _) if self.sample_on_demand == bookmark.sample_on_demand => {
                Ok(0)
            }
            (Opened::Disk(name), Some(image), None) if *name == image.name => Ok(0),
            (Opened::Volume(then, moment), _, Some(now)) if std::ptr::eq(then.as_ptr(), now) => {
                now.changes_since(*moment)
            }
            _ => bail!(Fault::OtherImage),
        }
    }
}
