//! A copy of the open file system to experiment on. Its changes stay in memory.

use std::rc::Rc;
use std::sync::Arc;

use super::Image;
use crate::base::clock::Clock;
use crate::base::{ByteOffset, Environment, Result, Role};
use crate::disk::Device;
use crate::fs::{FileSystem, OpenOptions};
use crate::volume::{Mode, Volume};

/// The time on a copy, so that an experiment always comes out the same: the start of 2030.
const TIME: i64 = 1_893_456_000;

/// A volume, with all its changes, as the device of another.
struct Snapshot(Rc<Volume>);

impl Device for Snapshot {
    fn size(&self) -> u64 {
        self.0.device().size()
    }

    fn read(&self, offset: ByteOffset, buffer: &mut [u8]) -> Result<()> {
        self.0.read(offset, buffer, Role::Raw)
    }

    fn is_whole_file(&self) -> bool {
        self.0.device().is_whole_file()
    }
}

impl Image {
    pub(in crate::session) fn copy_in_memory(&self) -> Result<Rc<dyn FileSystem>> {
        let mounted = self.mounted()?;
        let environment = Arc::new(Environment {
            cancel: self.environment.cancel.clone(),
            clock: Clock::new(Some(TIME)),
            spool_folder: self.environment.spool_folder.clone(),
            state_folder: None,
        });

        let device = Rc::new(Snapshot(mounted.volume.clone()));
        let volume = Volume::new(device, mounted.volume.block_size(), Mode::Scratch, &environment);
        let options = OpenOptions { settings: self.options.settings.clone(), again: true };
        Ok((mounted.format.open)(Rc::new(volume), &options)?.fs.into())
    }
}
