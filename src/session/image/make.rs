//! `mkfs`: a new image file, with a container, perhaps a partition table, and a file system.

use std::path::Path;
use std::rc::Rc;

use crate::base::{BlockNo, MIB, Result, Run, text};
use crate::disk::{self, Kind, NewFile, Readers, SECTOR, mbr};
use crate::fs::registry::{Format, MakeOptions, Plan};
use crate::volume::{Mode, Volume, Window};

/// Where partitioning tools put the first partition.
const PARTITION_START: u64 = MIB;

pub struct Recipe {
    pub format: &'static Format,
    /// Its `size` is that of the whole disk.
    pub options: MakeOptions,
    pub container: Kind,
    pub partitioned: bool,
    pub overwrite: bool,
}

impl Recipe {
    fn start(&self) -> u64 {
        if self.partitioned { PARTITION_START } else { 0 }
    }

    /// The file system's plan, and the size of the disk.
    pub fn plan(&self) -> Result<(Plan, u64)> {
        let room =
            self.options.size.map(|size| size.saturating_sub(self.start()) / SECTOR * SECTOR);
        let plan = (self.format.plan)(&MakeOptions { size: room, ..self.options })?;
        let needed = plan.blocks * plan.block_size;
        let room = room.unwrap_or(needed);
        ensure!(
            needed <= room,
            Invalid,
            "that many blocks need {}, more than SIZE leaves",
            text::size(needed)
        );
        let size = self.start() + if plan.exact { needed } else { room };
        Ok((plan, size))
    }

    pub fn make(
        &self,
        path: &Path,
        _environment: &std::sync::Arc<crate::base::Environment>,
    ) -> Result<()> {
        let (plan, size) = self.plan()?;
        disk::check_no_overlay(path)?;
        let file = NewFile::new(path, self.overwrite, Readers::ANYONE)?;
        let disk = Rc::new(disk::blank_disk(&file, self.container, size)?);
        let length = size - self.start();
        if self.partitioned {
            disk.write_unreferenced(0, &mbr::with_one_partition(self.start(), length)?)?;
        }
        let window = Window::new(disk.clone(), self.start(), Some(length));
        let volume = Rc::new(Volume::new(window, plan.block_size, Mode::Write));
        // Nothing refers to any of it until the file gets its name.
        volume.note_allocated(Run::new(BlockNo(0), plan.blocks));
        volume.start_streaming();
        (self.format.make)(volume.clone(), &plan, &self.options)?;
        volume.finish("mkfs")?;
        volume.commit()?;
        disk.begin_batch()?.commit()?;
        drop((volume, disk));
        file.finish()
    }
}
