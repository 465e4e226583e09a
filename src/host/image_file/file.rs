//! An open file that other programs may be using too.
//!
//! The file is known by its handle, so it stays the same file whatever happens to its name. After
//! every read we ask the host whether anyone has written it since we opened it, and fail if so. All
//! the bytes that are returned therefore belong to one state of the image.

use std::fs::{File, Metadata};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::sleep;
use std::time::{Duration, Instant};

use super::durable::DurableFile;
use super::journal::journal_beside;
use super::lock::{self, Lock};
use super::readers::readers_of;
use super::stamp::{Difference, Stamp};
use crate::base::host_file::{Access, SharedFile, Whereabouts};
use crate::base::readers::Readers;
use crate::base::{Cancel, Error, ReadAt, Result};
use crate::host::platform::{self, Special};

/// How long a reader waits for another fsdive to finish a batch.
const LONGEST_WAIT: Duration = Duration::from_secs(5);
/// Longer than one tick of the clock that the usual hosts stamp files with.
const CLOCK_TICK_MILLIS: u32 = 20;

errors! {
    enum Fault {
        Invalid Directory => "is a directory, not an image";
        Unsupported WindowsDevice
            => "is a device, and on Windows only files are opened; make an image of it first";
        Invalid Special => "is not a file or a block device";
    }
}

/// An image, or a file that one is based on. Any thread may read it.
pub struct HostFile {
    pub(super) durable: DurableFile,
    access: Access,
    is_device: bool,
    /// The file's last known state, for spotting other writers. `None` for a private file.
    known: Option<Mutex<Known>>,
    /// Set for good once another program is found to have written the file.
    disturbed: AtomicBool,
    /// Set once a flush has failed. The host may then have dropped any write, so it is not retried.
    flush_failed: AtomicBool,
}

/// The file as we last saw or left it.
struct Known {
    stamp: Stamp,
    /// The file's path: absolute, and free of symbolic links.
    path: PathBuf,
    /// A block device's count of writes. `None` while writes of our own have yet to reach it.
    activity: Option<String>,
}

fn is_block_device(metadata: &Metadata) -> bool {
    matches!(platform::details(metadata).special, Some(Special::Block(_)))
}

impl HostFile {
    /// Opens a regular file or a block device.
    pub fn open(path: &Path, access: Access, cancel: &Cancel) -> Result<HostFile> {
        let is_windows_device = cfg!(windows) && path.to_string_lossy().starts_with(r"\\.\");
        ensure!(!is_windows_device, Fault::WindowsDevice);
        let metadata = path.metadata()?;
        let is_device = is_block_device(&metadata);
        ensure!(!metadata.is_dir(), Fault::Directory);
        ensure!(metadata.is_file() || is_device, Fault::Special);

        let file = Arc::new(lock::open(path, access == Access::Write, is_device)?);

        // A deleted file can still be opened as /dev/fd/N, though that leads to no real path.
        let real_path = platform::real_path(path).unwrap_or_else(|_| path.to_owned());
        HostFile::watch(file, real_path, access, cancel)
    }

    /// Opens the file afresh through the same handle, accepting any changes made to it since.
    pub fn reopen(&self, cancel: &Cancel) -> Result<HostFile> {
        if self.is_device {
            platform::drop_cached_pages(self.handle());
        }

        HostFile::watch(self.durable.file.clone(), self.path(), self.access, cancel)
    }

    /// A file that is still being made, or that has no name.
    pub fn private(file: File, path: &Path) -> HostFile {
        HostFile {
            durable: DurableFile::new(file, path),
            access: Access::Write,
            is_device: false,
            known: None,
            flush_failed: AtomicBool::new(false),
            disturbed: AtomicBool::new(false),
        }
    }

    fn watch(file: Arc<File>, path: PathBuf, access: Access, cancel: &Cancel) -> Result<HostFile> {
        let is_device = is_block_device(&file.metadata()?);
        let stamp = stamp_between_batches(&file, &journal_beside(&path), cancel)?;
        let activity = if is_device { platform::device_activity(&file) } else { None };
        Ok(HostFile {
            durable: DurableFile { file, path: path.clone() },
            access,
            is_device,
            known: Some(Mutex::new(Known { stamp, path, activity })),
            flush_failed: AtomicBool::new(false),
            disturbed: AtomicBool::new(false),
        })
    }

    fn known(&self) -> Option<MutexGuard<'_, Known>> {
        let known = self.known.as_ref()?;
        Some(known.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn handle(&self) -> &File {
        &self.durable.file
    }

    /// Whether no other program knows of the file.
    pub fn is_private(&self) -> bool {
        self.known.is_none()
    }

    /// If the old name no longer leads to the file and the host knows a new one, takes that.
    fn follow_rename(&self, known: &mut Known) -> bool {
        if self.is_at(&known.path) {
            return false;
        }
        match platform::current_path(self.handle()) {
            Some(path) if self.is_at(&path) => {
                known.path = path;
                true
            }
            _ => false,
        }
    }

    pub(super) fn note_flush_failed(&self) {
        self.flush_failed.store(true, Ordering::Relaxed);
    }

    /// Runs `work`, which changes the file, unless another program has changed it first.
    pub(super) fn change<T>(&self, work: impl FnOnce(&DurableFile) -> io::Result<T>) -> Result<T> {
        self.check_unchanged()?;
        let outcome = work(&self.durable);
        self.take_stamp()?;
        Ok(outcome?)
    }

    /// Accepts the file as it now is, after a change of our own.
    pub(super) fn take_stamp(&self) -> io::Result<()> {
        if let Some(mut known) = self.known() {
            known.stamp = Stamp::of(self.handle())?;
            known.activity = None;
        }
        Ok(())
    }

    /// Records a block device's write count after a flush. Any later rise is another program's.
    pub(super) fn note_flushed(&self) {
        if self.is_device
            && let Some(mut known) = self.known()
        {
            known.activity = platform::device_activity(self.handle());
        }
    }

    /// Makes new readers wait, and makes sure that those already reading will see a new stamp. A
    /// host's clock ticks only every few milliseconds, so the first write alone might not move it.
    pub(super) fn warn_readers(&self) -> Result<Lock> {
        let lock = Lock::for_landing(self.handle())?;
        self.change(|file| {
            let before = Stamp::of(&file.file)?;
            for _ in 0..CLOCK_TICK_MILLIS {
                if platform::touch(&file.file).is_err() || Stamp::of(&file.file)? != before {
                    break;
                }
                sleep(Duration::from_millis(1));
            }
            Ok(())
        })?;
        Ok(lock)
    }
}

impl SharedFile for HostFile {
    fn path(&self) -> PathBuf {
        match self.known() {
            Some(known) => known.path.clone(),
            None => self.durable.path.clone(),
        }
    }

    fn is_at(&self, path: &Path) -> bool {
        platform::is_file_at(self.handle(), path)
    }

    fn find(&self) -> Whereabouts {
        let Some(mut known) = self.known() else { return Whereabouts::Unmoved };
        let before = known.path.clone();
        if self.follow_rename(&mut known) {
            // The rename moved the stamp, and must not be taken for a write later.
            if let Ok(now) = Stamp::of(self.handle())
                && now.difference_from(known.stamp) != Difference::Contents
            {
                known.stamp = now;
            }
            return Whereabouts::Renamed(known.path.clone());
        }
        if self.is_at(&before) {
            Whereabouts::Unmoved
        } else if before.exists() {
            Whereabouts::Replaced
        } else {
            Whereabouts::Deleted
        }
    }

    fn access(&self) -> Access {
        self.access
    }

    fn is_device(&self) -> bool {
        self.is_device
    }

    fn has_sole_writer(&self) -> bool {
        self.access == Access::Write && (self.is_device || platform::HAS_SOLE_WRITERS)
    }

    fn check_unchanged(&self) -> Result<()> {
        let Some(mut known) = self.known() else { return Ok(()) };
        let now = Stamp::of(self.handle())?;
        let is_written = match now.difference_from(known.stamp) {
            // Windows may stamp a write of ours late, and has let nobody else write.
            _ if platform::HAS_SOLE_WRITERS && self.access == Access::Write => false,
            Difference::None | Difference::Attributes => false,
            Difference::NameOrContents => !self.follow_rename(&mut known),
            Difference::Contents => true,
        };
        known.stamp = now;

        if is_written {
            self.note_disturbed();
        }
        if self.was_disturbed() { Err(Error::Changed) } else { Ok(()) }
    }

    fn check_device_idle(&self) -> Result<()> {
        if let Some(known) = self.known()
            && known.activity.is_some()
            && known.activity != platform::device_activity(self.handle())
        {
            self.note_disturbed();
            return Err(Error::Changed);
        }
        Ok(())
    }

    fn note_disturbed(&self) {
        self.disturbed.store(true, Ordering::Relaxed);
    }

    fn was_disturbed(&self) -> bool {
        self.disturbed.load(Ordering::Relaxed)
    }

    fn is_broken(&self) -> bool {
        self.flush_failed.load(Ordering::Relaxed)
    }

    fn has_less_room_than(&self, bytes: u64) -> bool {
        !self.is_device && platform::free_space(self.handle()).is_some_and(|free| free < bytes)
    }

    fn readers(&self) -> Result<Readers> {
        Ok(readers_of(self.handle())?)
    }

    fn loop_device(&self) -> Option<String> {
        platform::loop_device_on(self.handle())
    }
}

impl ReadAt for HostFile {
    /// Fills `buffer`, or fails if another program has written the file since it was opened.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        let outcome = self.durable.read(offset, buffer);
        // The host stamps a file before it stores the bytes, so asking afterwards misses no write.
        self.check_unchanged()?;
        Ok(outcome?)
    }
}

/// A stamp taken while no other fsdive is putting a batch into the file.
fn stamp_between_batches(file: &File, journal: &Path, cancel: &Cancel) -> Result<Stamp> {
    let start = Instant::now();
    loop {
        // Stamp first, then check: a batch that starts after the check will change the stamp.
        let stamp = Stamp::of(file)?;
        if !lock::is_batch_landing(file, journal) {
            return Ok(stamp);
        }
        if start.elapsed() > LONGEST_WAIT {
            return Err(Error::Changed);
        }
        cancel.check()?;
        sleep(Duration::from_micros(200));
    }
}
