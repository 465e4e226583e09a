//! A copy of the open file system to experiment on, or to read afresh. Its changes stay in memory.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;

use super::Image;
use super::options::MountOptions;
use crate::analysis::check::read_back;
use crate::base::clock::Clock;
use crate::base::{Environment, Result};
use crate::disk::Slice;
use crate::fs::{FileSystem, OpenOptions};
use crate::volume::{Mode, Seen, Snapshot, Volume};

/// The time on a copy, so that an experiment always comes out the same: the start of 2030.
const TIME: i64 = 1_893_456_000;

errors! {
    enum Fault {
        Invalid NotReadBack { objection: String }
            => "fsdive cannot read back what it was about to write, so nothing was changed: {objection}";
    }
}

impl Image {
    pub fn copy_in_memory(&self) -> Result<Rc<dyn FileSystem>> {
        self.copy_of(Seen::Now)
    }

    /// The file system alone, as an image in scratch mode. A logical volume stays in its disk.
    pub fn scratch_copy(&self, environment: &Arc<Environment>) -> Result<Image> {
        let mounted = self.mounted()?;
        let mut options = MountOptions { mode: Mode::Scratch, ..self.options.clone() };
        options.format = Some(mounted.format);

        let mut device = self.disk_bytes();
        if self.logical_volume.is_none() {
            let length = self.partition.as_ref().map(|partition| partition.length);
            device = Rc::new(Slice::new(device, mounted.start, length));
            (options.partition, options.offset) = (None, None);
        }
        options.disk = None;
        Image::on_device(device, self.name.clone(), &options, environment)
    }

    /// Fails if a fresh reader objects to something that the running command has written. What was
    /// damaged already is not the command's doing.
    pub(in crate::session) fn read_back(&self) -> Result<()> {
        let roles = self.mounted()?.volume.roles_to_read_back();
        if roles.is_empty() {
            return Ok(());
        }
        let objections_to = |state| match self.copy_of(state) {
            Ok(fs) => read_back::objections(fs.as_audit()?, &roles),
            Err(error) => Ok(BTreeSet::from([error.to_string()])),
        };

        let now = objections_to(Seen::Now)?;
        if now.is_empty() {
            return Ok(());
        }
        match now.difference(&objections_to(Seen::BeforeCommand)?).next() {
            Some(objection) => bail!(Fault::NotReadBack { objection: objection.clone() }),
            None => Ok(()),
        }
    }

    fn copy_of(&self, state: Seen) -> Result<Rc<dyn FileSystem>> {
        let mounted = self.mounted()?;
        let usual = Environment::new(self.environment.host.clone(), Clock::new(Some(TIME)));
        let environment =
            Arc::new(Environment { cancel: self.environment.cancel.clone(), ..usual });

        let device = Rc::new(Snapshot(mounted.volume.clone(), state));
        let volume = Volume::new(device, mounted.volume.block_size(), Mode::Scratch, &environment);
        let options = OpenOptions { settings: self.options.settings.clone(), again: true };
        Ok((mounted.format.open)(Rc::new(volume), &options)?.fs.into())
    }
}
