//! Turning to another partition in scratch mode, with the changes so far kept for `save`.

use std::cell::Cell;
use std::rc::Rc;

use super::Image;
use super::options::MountOptions;
use crate::base::Result;
use crate::disk::Device;
use crate::volume::Mode;

/// Every read passes through the changes of each earlier turn.
const MOST_TURNS: usize = 500;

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
pub(in crate::session) struct Carried {
    pub disk: Rc<dyn Device>,
    pub is_saved: Cell<bool>,
    turns: usize,
}

impl Carried {
    /// For an image that is only looked at.
    pub fn to_read(disk: Rc<dyn Device>) -> Carried {
        Carried { disk, is_saved: Cell::new(true), turns: 0 }
    }
}

impl Image {
    /// `disk` as the changes that the next image starts from.
    pub(super) fn carry(&self, disk: Rc<dyn Device>) -> Result<Carried> {
        let turns = self.carried.as_ref().map_or(0, |carried| carried.turns) + 1;
        ensure!(turns <= MOST_TURNS, Fault::TooManyTurns);
        Ok(Carried { disk, is_saved: Cell::new(false), turns })
    }

    /// Opens another file system of the same disk, over the changes to this one.
    pub fn turn_to(&self, options: MountOptions) -> Result<Image> {
        let carried = self.carry(self.disk_bytes())?;

        let options = MountOptions { mode: Mode::Scratch, ..options };
        let (disk, name) = (self.disk.clone(), self.name.clone());
        let mut image =
            Image::on(disk, Some(carried), name, &options, &self.environment, Vec::new())?;
        image.write_back.clone_from(&self.write_back);
        image.recover()?;
        image.limit_growth();
        if image.write_back.is_none() {
            image.notices.push(Notice::Carried.into());
        }
        Ok(image)
    }

    /// Whether it holds changes to another partition than the open one.
    pub fn has_carried_changes(&self) -> bool {
        self.carried.is_some()
    }
}
