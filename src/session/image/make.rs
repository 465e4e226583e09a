//! `mkfs`: a new image file, with a container, perhaps a partition table, and a file system.

use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use crate::base::readers::Readers;
use crate::base::{BlockNo, ByteOffset, Environment, MIB, Result, Run, text};
use crate::disk::{self, Device, Kind, SECTOR, Shifted, Slice, mbr};
use crate::fs::{Format, MakeOptions, Plan, registry};
use crate::volume::{Mode, Volume};

/// Where partitioning tools put the first partition.
const PARTITION_START: u64 = MIB;

errors! {
    enum Fault {
        Invalid TooManyBlocks { needed: u64 }
            => "that many blocks need {}, more than SIZE leaves", text::size(*needed);
    }
}

/// All that `mkfs` has been told.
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

    /// What the format is told. Its `size` is what the partition table leaves.
    fn format_options(&self) -> MakeOptions {
        let size =
            self.options.size.map(|size| size.saturating_sub(self.start()) / SECTOR * SECTOR);
        MakeOptions { size, start: self.start(), ..self.options.clone() }
    }

    /// The file system's plan, and the size of the disk.
    pub fn plan(&self) -> Result<(Plan, u64)> {
        registry::check_settings(self.format, &self.options.settings)?;
        let options = self.format_options();
        let plan = (self.format.maker()?.plan)(&options)?;

        // A header does not count against SIZE.
        let needed = plan.bytes() - plan.header.len() as u64;
        let room = options.size.unwrap_or(needed);
        ensure!(needed <= room, Fault::TooManyBlocks { needed });

        let mut size = self.start() + if plan.exact { plan.bytes() } else { room };
        if self.partitioned || self.container != Kind::Raw {
            size = size.next_multiple_of(SECTOR);
        }
        Ok((plan, size))
    }

    /// Makes the image. Nothing is left at `path` unless all goes well.
    pub fn make(&self, path: &Path, environment: &Arc<Environment>) -> Result<()> {
        let (plan, size) = self.plan()?;
        disk::check_no_overlay(&*environment.host, path)?;
        // Two file systems that differ must not share a UUID. The file's name is no part of either.
        let kind = self.options.variety.unwrap_or(self.format.name);
        let recipe = [
            format!("{kind} {size} {}", self.partitioned).into_bytes(),
            self.options.settings.to_bytes(),
        ];
        environment.clock.vary_by(&recipe.concat());
        let file = environment.host.create_file(path, self.overwrite, Readers::ANYONE)?;
        let disk = disk::blank_disk(&*file, self.container, size, environment)?;

        let start = ByteOffset(self.start());
        let length = size - start.0;
        if self.partitioned {
            let table =
                mbr::with_one_partition(start, length, plan.partition_type, &environment.clock)?;
            disk.write_unreferenced(ByteOffset(0), &table)?;
        }

        let slice = Rc::new(Slice::new(disk.clone(), start, Some(length)));
        if !plan.header.is_empty() {
            slice.write_unreferenced(ByteOffset(0), &plan.header)?;
        }
        let device = Shifted::on(slice, plan.origin);
        let volume = Rc::new(Volume::new(device, plan.block_size, Mode::Write, environment));
        // Nothing refers to any of it until the file gets its name.
        volume.note_allocated(Run::new(BlockNo(0), plan.blocks));
        volume.start_streaming();
        (self.format.maker()?.make)(volume.clone(), &plan, &self.format_options())?;
        volume.finish("mkfs")?;
        volume.commit()?;

        // If all was streamed, no batch has yet flushed it or written the container's tables.
        disk.begin_batch()?.commit()?;
        drop((volume, disk));
        file.finish(&environment.cancel)
    }
}
