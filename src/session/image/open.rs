//! Opening an image: from a host file to a disk, and from the disk to a file system.

use std::cell::Cell;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::carry::Carried;
use super::claims::Claim;
use super::contents::Probe;
use super::detect::{self, Choice, Found};
use super::options::MountOptions;
use super::{Image, Mounted};
use crate::analysis::ownership;
use crate::base::host_file::{Access, Whereabouts};
use crate::base::{
    Advice, BlockNo, Environment, Error, ImageFile, Message, Notes, Result, Use, text,
};
use crate::disk::lvm::Mapping;
use crate::disk::{Disk, Memory, Opening};
use crate::fs::{OpenOptions, Sample, registry};
use crate::session::Session;
use crate::session::image::Device;
use crate::volume::Mode;

/// For how long opening is tried again while another program is writing the image.
const PATIENCE: Duration = Duration::from_secs(1);

/// Opens an image's file, and adds to the notices.
type OpenStore<'a> = &'a dyn Fn(&mut Vec<Message>) -> Result<Rc<dyn ImageFile>>;

errors! {
    enum Fault {
        Invalid IgnoringChecksums [Advice::UseScratch]
            => "it cannot be written with --ignore-checksums, since damage would get new checksums";
        Invalid BuiltIn => "a built-in sample cannot change";
        ReadOnly MayBeMounted { device: String }
            => "cannot write: it looks mounted, and /dev/{device} is attached to it; \
                detach that first";
    }
}

impl Session {
    /// Opens an image, and leaves the session as it is. `progress` follows the unpacking of a
    /// compressed file.
    pub fn open(
        &self,
        path: &Path,
        options: &MountOptions,
        progress: &dyn Fn(u64, u64),
    ) -> Result<Image> {
        let (access, environment) = (options.access(), &self.environment);

        // A block device can be open for writing only once, so we go on with the handle we have.
        let is_held = |store: &&dyn ImageFile| {
            let Some(file) = store.shared_file() else { return false };
            let is_ours = file.has_sole_writer() && store.staged_path().is_none();
            is_ours && file.access() == access && file.is_at(path)
        };
        let held = self.closed_image().and_then(|image| image.disk.own_store()).filter(is_held);

        Image::open_file(path, options, environment, progress, true, &|notices| match held {
            Some(store) => store.reopen(path, &environment.cancel, notices),
            None => self.staging.open_image(path, access, environment, notices),
        })
    }
}

impl Image {
    /// Opens an image that belongs to no session.
    pub fn open(
        path: &Path,
        options: &MountOptions,
        environment: &Arc<Environment>,
    ) -> Result<Image> {
        Session::new(environment.clone()).open(path, options, &|_, _| {})
    }

    /// Opens a built-in sample, in scratch mode.
    pub fn sample(sample: &Sample, environment: &Arc<Environment>) -> Result<Image> {
        let (device, name) =
            (Rc::new(Memory::new(sample.image)), format!("{}-sample", sample.name));
        let format = registry::format_to_name(sample);
        let options = MountOptions { format, ..MountOptions::in_mode(Mode::Scratch) };
        Image::on_device(device, name, &options, environment)
    }

    /// Opens an image that is no file of the host's. The device is never written.
    pub fn on_device(
        device: Rc<dyn Device>,
        name: String,
        options: &MountOptions,
        environment: &Arc<Environment>,
    ) -> Result<Image> {
        let mut notices = Vec::new();
        let opening = Opening {
            environment,
            follow_backing: false,
            disk: options.disk.as_deref(),
            progress: &|_, _| {},
            notices: &mut notices,
        };
        let disk = Disk::on_device(device, &name, Access::Read, opening)?;
        Image::on_unwritten(disk, name, options, environment, notices)
    }

    /// Opens a disk that is never written. A journal is replayed in memory, unless it is read-only.
    pub(super) fn on_unwritten(
        disk: Disk,
        name: String,
        options: &MountOptions,
        environment: &Arc<Environment>,
        notices: Vec<Message>,
    ) -> Result<Image> {
        let mut image = Image::on(disk, None, name, options, environment, notices)?;
        if options.mode != Mode::ReadOnly {
            image.recover()?;
        }
        image.limit_growth();
        Ok(image)
    }

    /// Reads the image afresh: from the same open file, or from the one that has replaced it.
    pub(in crate::session) fn reopen(&self, is_replaced: bool) -> Result<Image> {
        let (Some(store), Some(file)) = (self.disk.own_store(), self.disk.own_file()) else {
            bail!(Fault::BuiltIn)
        };
        // Staged changes were made to the bytes as they were, and fit no others.
        ensure!(store.staged_path().is_none(), Error::Changed);
        let environment = &self.environment;
        let path = if is_replaced { self.named_path().to_owned() } else { self.current_path() };

        // If it has come to need recovery while we had it open, something has it mounted right now.
        let may_recover = self.mode != Mode::Write;
        Image::open_file(&path, &self.options, environment, &|_, _| {}, may_recover, &|notices| {
            let Environment { host, cancel, .. } = &**environment;
            if is_replaced {
                host.open_image(&file.path(), Use::Image(file.access()), cancel, notices)
            } else {
                store.reopen(&path, cancel, notices)
            }
        })
    }

    /// A second reading of what now has the image's name, for an image that holds no lock.
    pub fn read_again(&self) -> Result<Image> {
        let whereabouts = self.disk.own_file().map(|file| file.find());
        self.reopen(whereabouts == Some(Whereabouts::Replaced))
    }

    /// Opens the image in the file that `open` gives, trying again while another writes it.
    fn open_file(
        path: &Path,
        options: &MountOptions,
        environment: &Arc<Environment>,
        progress: &dyn Fn(u64, u64),
        may_recover: bool,
        open: OpenStore,
    ) -> Result<Image> {
        let attempt = || -> Result<Image> {
            let is_reckless = options.mode == Mode::Write && options.settings.ignore_checksums;
            ensure!(!is_reckless, Fault::IgnoringChecksums);

            let mut notices = Vec::new();
            let store = open(&mut notices)?;
            let follow_backing = options.follow_backing;
            let disk = options.disk.as_deref();
            let opening =
                Opening { environment, follow_backing, disk, progress, notices: &mut notices };
            let disk = Disk::open(store, path, options.access(), opening)?;
            let name = text::host_path(path).into_owned();
            let mut image = Image::on(disk, None, name, options, environment, notices)?;
            if may_recover && options.mode != Mode::ReadOnly {
                image.recover()?;
            }
            image.limit_growth();
            image.start_writing()?;
            Ok(image)
        };

        let start = environment.clock.real_time();
        let is_patient = || environment.clock.real_time().distance_from(start) < PATIENCE;
        loop {
            match attempt() {
                Ok(image) => return Ok(image),
                Err(Error::Changed) if is_patient() => environment.cancel.check()?,
                Err(error) if error.stops_command() => return Err(error),
                Err(error) => return Err(Error::CannotOpen(Box::new(error.about(path)))),
            }
        }
    }

    /// Chooses a file system on the disk and mounts it. Finding none is not a failure.
    pub(super) fn on(
        disk: Disk,
        carried: Option<Carried>,
        name: String,
        options: &MountOptions,
        environment: &Arc<Environment>,
        mut notices: Vec<Message>,
    ) -> Result<Image> {
        let probe = Probe {
            disk: carried.as_ref().map_or(disk.device(), |kept| kept.disk.clone()),
            environment,
        };
        let chosen = detect::choose(&probe, options, &mut notices);
        check_undisturbed(&disk)?;
        let Choice { table, lvm, partition, logical_volume, found } = chosen?;

        let claim = Claim {
            table: table.as_ref(),
            partition: partition.as_ref(),
            logical_volume: logical_volume.as_ref(),
        };
        let mapping = logical_volume.as_ref().and_then(|volume| volume.mapping.clone().ok());
        let mounted = found.and_then(|mut found| {
            claim.keep_off_neighbours(&mut found.slice, options);
            let (slice, format) = (found.slice.clone(), found.format);
            let mounted = mount(found, mapping, options, environment, &mut notices);
            // Only a format that the user has named is worth more guesses.
            let is_named = options.format.is_some();
            mounted.map_err(|why| if is_named { format.diagnose(&slice, why) } else { why })
        });
        check_undisturbed(&disk)?;

        match &mounted {
            Ok(Mounted { fs, start, .. }) => {
                claim.check(&**fs, *start, &probe, options, &mut notices)?;
            }
            Err(error) if error.stops_command() => return Err(error.clone()),
            Err(_) => {}
        }

        Ok(Image {
            mounted: mounted.map_err(|error| error.about(name.as_str())),
            options: options.clone(),
            name,
            mode: options.mode,
            disk,
            carried,
            earlier: None,
            write_back: None,
            covered: Default::default(),
            table,
            lvm,
            partition,
            logical_volume,
            notices,
            whereabouts: Whereabouts::Unmoved,
            environment: environment.clone(),
            saved: Cell::new(0),
        })
    }

    /// Has the file system recover from a power cut, so far in memory. Its claim has been checked.
    pub(super) fn recover(&mut self) -> Result<()> {
        let Ok(Mounted { fs, .. }) = &self.mounted else { return Ok(()) };
        if let Ok(fs) = fs.as_change()
            && fs.recover(&mut self.notices)?
        {
            self.check_not_attached()?;
            self.reload();
        }
        check_undisturbed(&self.disk)
    }

    /// A disk that is mounted right now looks just like one whose power was cut.
    fn check_not_attached(&self) -> Result<()> {
        if self.mode == Mode::Write
            && let Some(file) = self.disk.own_file()
            && let Some(device) = file.loop_device()
        {
            bail!(Fault::MayBeMounted { device });
        }
        Ok(())
    }

    /// In write mode, fails unless the file system may be changed or repaired, and then writes any recovery.
    pub(super) fn start_writing(&self) -> Result<()> {
        if let (Mode::Write, Ok(Mounted { fs, volume, .. })) = (self.mode, &self.mounted)
            // The disk around a format that is only read can still be changed.
            && fs.capabilities().verify.is_none()
        {
            match fs.as_repair() {
                Ok(fs) => fs.check_repairable()?,
                Err(_) => fs.check_changeable()?,
            }
            if fs.check_changeable().is_err() {
                self.check_not_attached()?;
                volume.hold_back();
            }
            volume.commit()?;
        }
        Ok(())
    }

    /// If the superblock has been ruined, the old reading of it stays, so that `undo` can work.
    pub(in crate::session) fn reload(&mut self) {
        let Ok(Mounted { fs, volume, format, .. }) = &mut self.mounted else { return };
        let options = OpenOptions { settings: self.options.settings.clone(), again: true };
        match (format.open)(volume.clone(), &options) {
            Ok(opened) => *fs = opened.fs.into(),
            Err(_) => fs.forget(),
        }
        self.limit_growth();
    }

    /// A short image grows when it is written, and the blocks that it lacked would read as zeros.
    pub(super) fn limit_growth(&self) {
        if let Ok(Mounted { fs, volume, .. }) = &self.mounted
            && self.mode != Mode::ReadOnly
            && volume.blocks_present() < fs.block_count()
            && fs.check_changeable().is_ok()
        {
            let end = BlockNo(volume.blocks_present());
            let missing = fs.as_inspect().and_then(ownership::first_missing_block);
            volume.set_first_missing(missing.unwrap_or(Some(end)));
        }
    }
}

/// Puts a volume on the slice, and has the format read its superblock.
fn mount(
    Found { slice, format }: Found,
    mapping: Option<Rc<Mapping>>,
    options: &MountOptions,
    environment: &Arc<Environment>,
    notices: &mut Vec<Message>,
) -> Result<Mounted> {
    let start = match &mapping {
        Some(mapping) => mapping.piece_at(slice.start(), &mut Notes::silent())?.on_disk,
        None => slice.start(),
    };
    let volume = format.volume_on(Rc::new(slice), &options.settings, options.mode, environment)?;
    volume.watch_superblock()?;
    volume.ignore_checksums(options.settings.ignore_checksums);

    // It does no harm, but the user should know that it does nothing.
    if let Err(unused) = registry::check_settings(format, &options.settings) {
        notices.push(unused.into());
    }

    let settings = options.settings.clone();
    let mut opened = (format.open)(volume.clone(), &OpenOptions { settings, again: false })?;
    notices.append(&mut opened.notices);
    Ok(Mounted { fs: opened.fs.into(), volume, start, mapping, format })
}

/// Detection passes over what it cannot read, so it must not be believed if a read was refused.
fn check_undisturbed(disk: &Disk) -> Result<()> {
    if disk.shared_files().any(|file| file.was_disturbed()) { Err(Error::Changed) } else { Ok(()) }
}
