//! Turning to another partition in scratch mode, with the changes so far kept for `save`.

use std::cell::Cell;
use std::rc::Rc;

use super::Image;
use super::options::MountOptions;
use crate::base::Result;
use crate::disk::Device;
use crate::volume::Mode;

/// Every read passes through the changes of each earlier turn.
const MOST_TURNS: usize = 100;

errors! {
    enum Fault {
        Limit TooManyTurns
            => "scratch changes are carried at most {MOST_TURNS} times; `save` them first";
    }
}
messages! {
    enum Notice {
        Carried => "the scratch changes so far are kept for `save`, and undo starts from here";
    }
}

/// The disk with the scratch changes that were made before this file system was opened.
pub(super) struct Carried {
    pub disk: Rc<dyn Device>,
    pub is_saved: Cell<bool>,
    turns: usize,
}

impl Image {
    /// Opens another file system of the same disk, over the changes to this one.
    pub fn turn_to(&self, options: MountOptions) -> Result<Image> {
        let turns = self.carried.as_ref().map_or(0, |carried| carried.turns) + 1;
        ensure!(turns <= MOST_TURNS, Fault::TooManyTurns);
        let carried = Carried { disk: self.disk_bytes(), is_saved: Cell::new(false), turns };

        let options = MountOptions { mode: Mode::Scratch, ..options };
        let (disk, name) = (self.disk.clone(), self.name.clone());
        let mut image =
            Image::on(disk, Some(carried), name, &options, &self.environment, Vec::new())?;

        // Without a file system there would be no way to save.
        image.mounted()?;
        image.recover()?;
        image.limit_growth();
        image.notices.push(Notice::Carried.into());
        Ok(image)
    }

    /// Whether it holds changes to another partition than the open one.
    pub fn has_carried_changes(&self) -> bool {
        self.carried.is_some()
    }
}
