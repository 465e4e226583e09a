//! `mkfs` and `mkdisk`: a new file system on any device, and a new file to hold a disk.

use std::cell::Cell;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;

use super::{Image, MountOptions, WriteBack};
use crate::base::readers::Readers;
use crate::base::{ByteOffset, Environment, Result, text};
use crate::disk::{self, Device, Export, FileFormat, Overlay, SECTOR, Shifted, Wrapping};
use crate::fs::{FileSystem, Format, MakeOptions, NewUuid, OpenOptions, Plan, registry};
use crate::session::{Files, Staging};
use crate::volume::{Mode, Volume};

errors! {
    enum Fault {
        Invalid TooManyBlocks { needed: u64 }
            => "that many blocks need {}, more than SIZE leaves", text::size(*needed);
    }
}

/// A file system that is to be made.
#[derive(Clone)]
pub struct Recipe {
    pub format: &'static Format,
    pub options: MakeOptions,
    pub label: Option<Vec<u8>>,
    pub uuid: Option<NewUuid>,
}

impl Recipe {
    /// The file system's plan, and how many bytes it is to be given.
    pub fn plan(&self) -> Result<(Plan, u64)> {
        registry::check_settings(self.format, &self.options.settings)?;
        let plan = (self.format.maker()?.plan)(&self.options)?;

        // A header does not count against SIZE.
        let needed = plan.bytes() - plan.header.len() as u64;
        let room = self.options.size.unwrap_or(needed);
        ensure!(needed <= room, Fault::TooManyBlocks { needed });

        let length = if plan.exact { plan.bytes() } else { room };
        Ok((plan, length))
    }

    /// Formats a device that reads as zeros, and that nothing refers to yet, by the recipe's `plan`.
    pub fn format(
        &self,
        plan: &Plan,
        device: &Rc<dyn Device>,
        environment: &Arc<Environment>,
    ) -> Result<()> {
        if !plan.header.is_empty() {
            device.write_unreferenced(ByteOffset(0), &plan.header)?;
        }

        let blocks = Shifted::on(device.clone(), plan.origin);
        let volume = Rc::new(Volume::new(blocks, plan.block_size, Mode::Write, environment));
        let make = self.format.maker()?.make;
        volume.write_through(|| make(volume.clone(), plan, &self.options))?;

        if let Some(uuid) = &self.uuid {
            self.change(device, environment, |files| files.fs.as_change()?.set_uuid(uuid))?;
        }
        if let Some(label) = &self.label {
            self.change(device, environment, |files| files.fs.as_change()?.set_label(label))?;
        }
        Ok(())
    }

    /// Opens the file system that was made on `device`.
    pub fn open(
        &self,
        device: &Rc<dyn Device>,
        environment: &Arc<Environment>,
    ) -> Result<Rc<dyn FileSystem>> {
        let settings = self.options.settings.clone();
        let volume = self.format.volume_on(device.clone(), &settings, Mode::Write, environment)?;
        Ok((self.format.open)(volume, &OpenOptions { settings, again: false })?.fs.into())
    }

    /// Changes it, as part of making it.
    pub fn change(
        &self,
        device: &Rc<dyn Device>,
        environment: &Arc<Environment>,
        work: impl FnOnce(&Files) -> Result<()>,
    ) -> Result<()> {
        let files = Files::at_root(self.open(device, environment)?);
        files.fs.check_changeable()?;
        files.fs.volume().write_through(|| {
            work(&files)?;
            files.fs.as_change()?.end_command().map(drop)
        })
    }

    /// Two file systems that differ must not share a UUID, even under a fixed clock. `place`
    /// describes the disk. The name of its file is no part of either.
    pub fn vary_uuids(&self, place: &str, environment: &Environment) {
        let kind = self.options.variety.unwrap_or(self.format.name);
        let label = self.label.clone().unwrap_or_default();
        let parts =
            [format!("{kind} {place}").into_bytes(), self.options.settings.to_bytes(), label];
        environment.clock.vary_by(&parts.concat());
    }
}

/// A file that is to hold a new disk.
pub struct NewDisk {
    pub path: PathBuf,
    pub wrapping: Wrapping,
    pub overwrite: bool,
    pub environment: Arc<Environment>,
    pub staging: Staging,
}

/// A disk that has been written to a file which cannot be changed in place.
pub struct HeldDisk {
    disk: Rc<Overlay>,
    write_back: WriteBack,
}

impl NewDisk {
    pub fn format(&self) -> FileFormat {
        self.wrapping.format.unwrap_or(FileFormat::Raw)
    }

    /// How large the disk is, if it is to have at least so many bytes.
    pub fn size_for(&self, bytes: u64) -> u64 {
        if self.format() == FileFormat::Raw { bytes } else { bytes.next_multiple_of(SECTOR) }
    }

    /// Makes a disk of zeros, and has `build` fill it. Nothing is left at the path unless all
    /// goes well.
    pub fn make(
        &self,
        size: u64,
        build: impl FnOnce(Rc<dyn Device>) -> Result<()>,
    ) -> Result<Option<HeldDisk>> {
        let NewDisk { ref path, wrapping, overwrite, ref environment, .. } = *self;
        disk::check_no_overlay(&*environment.host, path)?;
        let file = self.staging.create_file(path, overwrite, Readers::ANYONE, environment)?;

        let kind = self.format().kind();
        if kind.is_written_in_place() && wrapping.compression.is_none() {
            let disk = disk::blank_disk(&*file, kind, size, environment)?;
            build(disk.clone())?;

            // If all was streamed, no batch has yet flushed it or written the container's tables.
            disk.begin_batch()?.commit()?;
            drop(disk);
            file.finish(&environment.cancel)?;
            return Ok(None);
        }

        let disk = Rc::new(Overlay::blank(size, environment));
        build(disk.clone())?;
        Export { source: &*disk, original: None, wrapping, environment, progress: &|_, _| {} }
            .to_file(file)?;
        let write_back = WriteBack { path: path.to_owned(), wrapping, is_behind: Cell::new(false) };
        Ok(Some(HeldDisk { disk, write_back }))
    }
}

impl HeldDisk {
    pub fn open(self, options: &MountOptions, environment: &Arc<Environment>) -> Result<Image> {
        let name = text::host_path(&self.write_back.path).into_owned();
        let options = MountOptions { mode: Mode::Scratch, ..options.clone() };
        let mut image = Image::on_device(self.disk, name, &options, environment)?;
        image.write_back = Some(Rc::new(self.write_back));
        Ok(image)
    }
}
