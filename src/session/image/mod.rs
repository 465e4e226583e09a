//! An open image: its disk, its partitions, and the file system chosen from them.

mod claims;
mod detect;
pub mod make;
mod options;
pub mod samples;

use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::{Duration, Instant};

use crate::base::{About, ByteOffset, Error, Result, interrupt, text};
use crate::disk::partition::{Partition, Table};
use crate::disk::{self, Access, Device, Disk, HostFile, NewFile, Readers, Store, Whereabouts};
use crate::fs::FileSystem;
use crate::fs::registry::{Format, OpenOptions};
use crate::volume::{Mode, Volume};
use detect::Choice;
pub use options::MountOptions;
use samples::Sample;

/// For how long opening is tried again while another program is writing the image.
const PATIENCE: Duration = Duration::from_secs(1);

pub struct Image {
    pub options: MountOptions,
    /// Safe to print.
    pub name: String,
    pub mode: Mode,
    pub disk: Rc<Disk>,
    pub table: Option<Table>,
    pub partition: Option<Partition>,
    pub(super) notices: Vec<crate::base::Message>,
    /// What the user was last told about its name.
    pub(super) whereabouts: Whereabouts,
    /// A disk without a file system that we know can still be looked at. The error says why not.
    mounted: std::result::Result<Mounted, Error>,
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
    /// `earlier` is the image that this one takes the place of. `progress` follows the unpacking of
    /// a compressed file.
    pub fn open(
        path: &Path,
        options: &MountOptions,
        earlier: Option<&Image>,
        _environment: &std::sync::Arc<crate::base::Environment>,
        progress: &dyn Fn(u64, u64),
    ) -> Result<Image> {
        let access = if options.mode == Mode::Write { Access::Write } else { Access::Read };
        // A device can be open for writing only once, even by us.
        let same = earlier.and_then(|image| image.disk.store.origin());
        let same =
            same.filter(|file| file.is_device() && file.access() == access && file.is_at(path));
        Image::open_file(path, options, progress, &|| match same {
            Some(file) => file.reopen(),
            None => HostFile::open(path, access),
        })
    }

    /// Reads the image afresh: from the same open file, or from the one that has replaced it.
    pub(super) fn reopen(&self, is_replaced: bool) -> Result<Image> {
        let Some(file) = self.disk.store.origin() else {
            bail!(Invalid, "a built-in sample cannot change")
        };
        let path =
            if is_replaced { self.disk.store.path.clone() } else { self.disk.store.current_path() };
        Image::open_file(&path, &self.options, &|_, _| {}, &|| {
            if is_replaced { HostFile::open(&file.path(), file.access()) } else { file.reopen() }
        })
    }

    fn open_file(
        path: &Path,
        options: &MountOptions,
        progress: &dyn Fn(u64, u64),
        open: &dyn Fn() -> Result<HostFile>,
    ) -> Result<Image> {
        let name = text::host_path(path).into_owned();
        let attempt = || -> Result<Image> {
            let file = open()?;
            let access = file.access();
            let disk =
                Disk::open(Store::open(file, path)?, access, options.follow_backing, progress)?;
            Image::on(disk, name.clone(), options)
        };

        let start = Instant::now();
        loop {
            match attempt() {
                Ok(image) => return Ok(image),
                Err(Error::Changed) if start.elapsed() < PATIENCE => interrupt::check()?,
                Err(error) if error.stops_command() => return Err(error),
                Err(error) => return Err(Error::CannotOpen(Box::new(error.about(path)))),
            }
        }
    }

    pub fn sample(
        sample: &Sample,
        _environment: &std::sync::Arc<crate::base::Environment>,
    ) -> Result<Image> {
        let name = format!("{}-sample", sample.name);
        let disk =
            Disk::open(Store::built_in(&name, sample.bytes), Access::Read, false, &|_, _| {})?;
        Image::on(disk, name, &MountOptions::in_mode(Mode::Scratch))
    }

    fn on(mut disk: Disk, name: String, options: &MountOptions) -> Result<Image> {
        let mut notices = std::mem::take(&mut disk.store.notices);
        let disk = Rc::new(disk);
        let chosen = detect::choose(&disk, options, &mut notices);
        check_undisturbed(&disk)?;
        let Choice { table, partition, found } = chosen?;
        let mounted = found.and_then(|(mut window, format)| {
            claims::keep_off_neighbours(&mut window, table.as_ref(), partition.as_ref(), options);
            let block_size = (format.block_size)(&window, &options.open)?;
            let volume = Rc::new(Volume::new(window, block_size, options.mode));
            volume.watch_superblock()?;
            let mut opened = (format.open)(volume.clone(), &options.open)?;
            notices.append(&mut opened.notices);
            Ok(Mounted { fs: opened.fs.into(), volume, format, options: options.open })
        });
        check_undisturbed(&disk)?;
        let mounted = match mounted {
            Err(error) if error.stops_command() => return Err(error),
            other => other.map_err(|error| error.about(name.as_str())),
        };
        if let Ok(Mounted { fs, .. }) = &mounted {
            claims::check(&**fs, &disk, table.as_ref(), partition.as_ref(), options, &mut notices)?;
            if options.mode == Mode::Write {
                fs.check_changeable()?;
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
            whereabouts: Whereabouts::Unmoved,
            mounted,
            saved: Cell::new(0),
        })
    }

    pub fn mounted(&self) -> Result<&Mounted> {
        self.mounted.as_ref().map_err(|why| Error::CannotOpen(Box::new(why.clone())))
    }

    /// If the superblock has been ruined, the old reading of it stays, so that `undo` can work.
    pub(super) fn reload(&mut self) {
        let Ok(Mounted { fs, volume, format, options }) = &mut self.mounted else { return };
        match (format.open)(volume.clone(), &OpenOptions { again: true, ..*options }) {
            Ok(opened) => *fs = opened.fs.into(),
            Err(_) => fs.forget(),
        }
    }

    /// The file as the user named it, or a sample's name.
    pub fn named_path(&self) -> &Path {
        &self.disk.store.path
    }

    /// The same, or its new name if it has been renamed.
    pub fn current_path(&self) -> PathBuf {
        self.disk.store.current_path()
    }

    pub fn is_built_in(&self) -> bool {
        self.disk.store.is_built_in()
    }

    /// What the file system's disk is kept in.
    pub fn container(&self) -> ContainerSummary {
        ContainerSummary {
            kind: self.disk.kind(),
            compression: self.disk.store.compression.map(|compression| compression.name()),
            parents: self.disk.chain().skip(1).map(|parent| parent.store.path.clone()).collect(),
            disk_size: self.disk.size(),
            file_size: self.disk.store.length(),
        }
    }

    pub fn container_headers(&self) -> Result<Vec<crate::base::record::Record>> {
        self.disk.headers()
    }

    /// The byte of the disk at which the file system starts.
    pub fn start(&self) -> Option<ByteOffset> {
        Some(ByteOffset(self.mounted.as_ref().ok()?.volume.window().start()))
    }

    /// The bytes of the host file, after any unpacking.
    pub fn file_bytes(&self) -> Rc<dyn Device> {
        Rc::new(Adapter(self.disk.clone(), |disk| &disk.store))
    }

    /// The bytes of the virtual disk, with this session's changes.
    pub fn disk_bytes(&self) -> Rc<dyn Device> {
        match &self.mounted {
            Ok(mounted) => Rc::new(Adapter(mounted.volume.clone(), |volume| volume)),
            Err(_) => Rc::new(Adapter(self.disk.clone(), |disk| disk)),
        }
    }

    /// What each partition holds, in a few words.
    pub fn contents_of(&self, partition: &Partition) -> Option<&'static str> {
        detect::describe(&self.disk, partition)
    }

    /// The path by which `mount` finds the same image again.
    pub fn path_to_reopen(&self) -> PathBuf {
        match self.disk.store.origin().map(|file| file.find()) {
            Some(Whereabouts::Replaced | Whereabouts::Deleted) => self.disk.store.path.clone(),
            _ => self.disk.store.current_path(),
        }
    }

    /// Whether `path` is this image's file, or that of one of its parents.
    pub fn is_made_of(&self, path: &Path) -> bool {
        self.disk.files().any(|file| file.is_at(path))
    }

    /// Whether another program has written any of its files.
    pub(super) fn has_changed(&self) -> bool {
        self.disk.files().any(|file| is_changed(file))
    }

    /// The same, for the files that are still being read.
    pub(super) fn has_changed_under_us(&self) -> bool {
        self.disk.shared_files().any(|file| is_changed(file))
    }

    /// Whether what we hold is no longer what is on the host under the image's name.
    pub(super) fn is_out_of_date(&self) -> bool {
        let whereabouts = self.disk.store.origin().map(|file| file.find());
        self.has_changed()
            || !self.disk.has_parents_in_place()
            || whereabouts == Some(Whereabouts::Replaced)
    }

    /// Whether closing it would drop scratch changes to a file of the user's.
    pub(super) fn has_unsaved_changes(&self) -> bool {
        let Ok(Mounted { volume, .. }) = &self.mounted else { return false };
        self.mode == Mode::Scratch
            && !self.disk.store.is_built_in()
            && volume.has_history()
            && volume.next_serial() != self.saved.get()
    }

    /// The host's files that the image is made of.
    pub fn host_files(&self) -> Vec<std::sync::Arc<HostFile>> {
        self.disk.files().cloned().collect()
    }

    /// Who may read the image's files, and so anything that is copied from them.
    pub fn readers(&self) -> Result<Readers> {
        let mut readers = Readers::ANYONE;
        for file in self.disk.files() {
            readers = readers.and(file.handle())?;
        }
        Ok(readers)
    }

    pub fn save(&self, path: &Path, overwrite: bool) -> Result<()> {
        let volume = &self.mounted()?.volume;
        let written = || {
            ensure!(!self.is_made_of(path), Invalid, "is the open image; save under another name");
            disk::check_no_overlay(path)?;
            disk::export(&**volume, &self.disk, NewFile::new(path, overwrite, self.readers()?)?)
        };
        written().about(path)?;
        self.saved.set(volume.next_serial());
        Ok(())
    }
}

fn is_changed(file: &HostFile) -> bool {
    file.check_unchanged().is_err() || file.check_device_idle().is_err()
}

/// Detection passes over what it cannot read, so it must not be believed if a read was refused.
fn check_undisturbed(disk: &Disk) -> Result<()> {
    if disk.shared_files().any(|file| file.was_disturbed()) { Err(Error::Changed) } else { Ok(()) }
}

pub struct ContainerSummary {
    pub kind: disk::Kind,
    pub compression: Option<&'static str>,
    /// The files that it is based on, the nearest first.
    pub parents: Vec<PathBuf>,
    pub disk_size: u64,
    pub file_size: u64,
}

struct Adapter<T>(Rc<T>, fn(&T) -> &dyn disk::Source);

impl<T> Device for Adapter<T> {
    fn size(&self) -> u64 {
        (self.1)(&self.0).size()
    }

    fn read(&self, offset: ByteOffset, buffer: &mut [u8]) -> Result<()> {
        (self.1)(&self.0).read(offset.0, buffer)
    }

    fn known_zeros(&self, offset: ByteOffset, length: u64) -> u64 {
        (self.1)(&self.0).known_zeros(offset.0, length)
    }
}
