//! An open image: its disk, its partitions, and the file system chosen from them.

use std::cell::Cell;
use std::path::Path;
use std::rc::Rc;

use super::detect::{self, Choice};
use super::samples::Sample;
use crate::base::{About, Error, Result, platform, text};
use crate::disk::partition::{Partition, Table};
use crate::disk::{self, Access, Disk, NewImage, Store};
use crate::fs::FileSystem;
use crate::fs::registry::{Format, OpenOptions};
use crate::volume::{Mode, Volume};

#[derive(Clone, Copy)]
pub struct MountOptions {
    pub mode: Mode,
    pub partition: Option<u64>,
    pub offset: Option<u64>,
    pub format: Option<&'static Format>,
    pub follow_backing: bool,
    pub open: OpenOptions,
}

impl MountOptions {
    pub fn in_mode(mode: Mode) -> MountOptions {
        MountOptions {
            mode,
            partition: None,
            offset: None,
            format: None,
            follow_backing: false,
            open: OpenOptions::default(),
        }
    }

    /// These options, with the `earlier` ones for whatever they leave open.
    pub fn or(self, earlier: &MountOptions) -> MountOptions {
        let same_place = self.partition.is_none() && self.offset.is_none();
        let follow_backing = self.follow_backing || earlier.follow_backing;
        if !same_place {
            return MountOptions { follow_backing, ..self };
        }
        let open = OpenOptions {
            superblock: self.open.superblock.or(earlier.open.superblock),
            bitmap_blocks: self.open.bitmap_blocks.or(earlier.open.bitmap_blocks),
            again: false,
        };
        MountOptions {
            mode: self.mode,
            format: self.format.or(earlier.format),
            follow_backing,
            open,
            ..*earlier
        }
    }
}

pub struct Image {
    pub options: MountOptions,
    /// Safe to print.
    pub name: String,
    pub mode: Mode,
    pub disk: Rc<Disk>,
    pub table: Option<Table>,
    pub partition: Option<Partition>,
    pub(super) notices: Vec<String>,
    /// A disk without a file system that we know can still be looked at. The error says why not.
    mounted: std::result::Result<Mounted, String>,
    /// The volume's revision when it was last saved.
    saved: Cell<u64>,
}

pub struct Mounted {
    pub fs: Rc<dyn FileSystem>,
    volume: Rc<Volume>,
    format: &'static Format,
    options: OpenOptions,
}

impl Image {
    /// `progress` follows the unpacking of a compressed file.
    pub fn open(path: &Path, options: &MountOptions, progress: &dyn Fn(u64, u64)) -> Result<Image> {
        let name = text::host_path(path).into_owned();
        let access = if options.mode == Mode::Write { Access::Write } else { Access::Read };
        let opened = Store::open(path, access)
            .and_then(|store| Disk::open(store, access, options.follow_backing, progress))
            .and_then(|disk| Image::on(disk, name.clone(), options));
        opened.map_err(|error| {
            if error.stops_command() { error } else { error!(CannotOpen, "{name}: {error}") }
        })
    }

    pub fn sample(sample: &Sample) -> Result<Image> {
        let name = format!("{}-sample", sample.name);
        let disk =
            Disk::open(Store::built_in(&name, sample.bytes), Access::Read, false, &|_, _| {})?;
        Image::on(disk, name, &MountOptions::in_mode(Mode::Scratch))
    }

    fn on(mut disk: Disk, name: String, options: &MountOptions) -> Result<Image> {
        let mut notices = std::mem::take(&mut disk.store.notices);
        let disk = Rc::new(disk);
        let Choice { table, partition, found } = detect::choose(&disk, options, &mut notices)?;
        let mounted = found.and_then(|(window, format)| {
            let block_size = (format.block_size)(&window, &options.open)?;
            let volume = Rc::new(Volume::new(window, block_size, options.mode));
            let mut opened = (format.open)(volume.clone(), &options.open)?;
            notices.append(&mut opened.notices);
            Ok(Mounted { fs: opened.fs.into(), volume, format, options: options.open })
        });
        let mounted = match mounted {
            Err(error) if error.stops_command() => return Err(error),
            other => other.map_err(|error| format!("{name}: {error}")),
        };
        if let (Ok(mounted), Mode::Write) = (&mounted, options.mode) {
            mounted.fs.check_changeable()?;
            if let Some(other) = table
                .as_ref()
                .zip(partition.as_ref())
                .and_then(|(table, chosen)| table.overlapped_by(chosen))
            {
                bail!(ReadOnly, "cannot write: the partition overlaps {other}");
            }
        }
        Ok(Image {
            options: *options,
            name,
            mode: options.mode,
            disk,
            table,
            partition,
            notices,
            mounted,
            saved: Cell::new(0),
        })
    }

    pub fn mounted(&self) -> Result<&Mounted> {
        self.mounted.as_ref().map_err(|why| Error::CannotOpen(why.clone()))
    }

    /// If the superblock has been ruined, the old reading of it stays, so that `undo` can work.
    pub(super) fn reload(&mut self) {
        let Ok(Mounted { fs, volume, format, options }) = &mut self.mounted else { return };
        match (format.open)(volume.clone(), &OpenOptions { again: true, ..*options }) {
            Ok(opened) => *fs = opened.fs.into(),
            Err(_) => fs.forget(),
        }
    }

    /// What each partition holds, in a few words.
    pub fn contents_of(&self, partition: &Partition) -> Option<String> {
        detect::describe(&self.disk, partition)
    }

    /// Whether `path` is this image's file, or that of one of its parents.
    pub fn is_made_of(&self, path: &Path) -> bool {
        self.disk
            .chain()
            .any(|disk| !disk.store.is_built_in() && platform::is_same_file(&disk.store.path, path))
    }

    pub(super) fn is_saved(&self) -> bool {
        self.mounted.as_ref().map_or(true, |mounted| {
            !mounted.volume.has_history() || mounted.volume.next_serial() == self.saved.get()
        })
    }

    pub fn save(&self, path: &Path, overwrite: bool) -> Result<()> {
        let volume = &self.mounted()?.volume;
        let written = || {
            ensure!(!self.is_made_of(path), Invalid, "is the open image; save under another name");
            disk::export(&**volume, &self.disk, NewImage::new(path, overwrite)?)
        };
        written().about(text::host_path(path))?;
        self.saved.set(volume.next_serial());
        Ok(())
    }
}
