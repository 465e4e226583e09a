//! Keeping other writers out.
//!
//! Two kinds of lock are in use, and neither sees the other, so we take both. `flock` covers a
//! whole file. QEMU instead locks single bytes, each of which stands for something that its holder
//! does or forbids. That is on Linux. Elsewhere the host can tell us that a file has a writer.

use std::fs::{File, TryLockError};
use std::ops::Range;
use std::path::Path;

use crate::base::{Advice, Result};
use crate::host::platform;

const READING: u64 = 100;
const WRITING: u64 = 101;
const RESIZING: u64 = 103;
const NOBODY_ELSE_WRITES: u64 = 201;
const NOBODY_ELSE_RESIZES: u64 = 203;
/// A lock byte that only fsdive takes. It tells fsdive from a virtual machine, which has no journal
/// that a reader could use.
const FSDIVE_WRITER: u64 = 300;
/// A lock byte that fsdive holds while a batch goes into the image, which is then half written.
const LANDING: u64 = 301;

const WRITER_BYTES: &[u64] =
    &[READING, FSDIVE_WRITER, WRITING, RESIZING, NOBODY_ELSE_WRITES, NOBODY_ELSE_RESIZES];
const PARENT_BYTES: &[u64] = &[READING, NOBODY_ELSE_WRITES, NOBODY_ELSE_RESIZES];
const WHOLE_FILE: Range<u64> = 0..i64::MAX as u64;

errors! {
    enum Fault {
        ReadOnly OtherWriter [Advice::CloseOtherWriter] => "is locked by another writer";
        ReadOnly KeptClosed [Advice::ShutDownMachine] => "is in use by another program";
        ReadOnly InUse => "is an image that another program has locked";
    }
}

/// Why a file is locked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// We write it, so nobody else may hold it.
    Writing,
    /// We write an image that is based on it. Others may read it, but not write it.
    Parent,
}

/// Held until it is dropped.
pub struct Lock {
    file: File,
    bytes: &'static [u64],
    has_flock: bool,
}

impl Lock {
    /// Takes our locks first and looks for other people's afterwards, as QEMU does. Of two programs
    /// that start together, at least one therefore sees the other.
    pub fn take(file: &File, path: &Path, purpose: Purpose) -> Result<Lock> {
        let (bytes, rivals, flocked) = match purpose {
            Purpose::Writing => (WRITER_BYTES, WHOLE_FILE, platform::lock_for_writing(file)),
            Purpose::Parent => (PARENT_BYTES, WRITING..RESIZING + 1, file.try_lock_shared()),
        };
        let mut lock = Lock::on_bytes(file, bytes)?;
        lock.has_flock = flocked.is_ok();

        // A host that cannot lock at all gives another error, and is written without a lock.
        let is_taken = matches!(flocked, Err(TryLockError::WouldBlock))
            || purpose == Purpose::Parent && platform::is_held_by_writer(path);
        if is_taken || platform::others_have_locked(file, rivals) {
            bail!(Fault::OtherWriter);
        }
        Ok(lock)
    }

    /// Tells readers to wait, because a batch is about to go into the image.
    pub fn for_landing(file: &File) -> Result<Lock> {
        Lock::on_bytes(file, &[LANDING])
    }

    fn on_bytes(file: &File, bytes: &'static [u64]) -> Result<Lock> {
        let lock = Lock { file: file.try_clone()?, bytes, has_flock: false };
        for byte in bytes {
            platform::lock_byte(file, *byte, true);
        }
        Ok(lock)
    }
}

/// Unlocks explicitly. Closing the file is not enough, as a child that is just starting shares it.
impl Drop for Lock {
    fn drop(&mut self) {
        for byte in self.bytes.iter().rev() {
            platform::lock_byte(&self.file, *byte, false);
        }
        if self.has_flock {
            let _ = self.file.unlock();
        }
    }
}

fn is_held(file: &File, byte: u64) -> bool {
    platform::others_have_locked(file, byte..byte + 1)
}

/// Opens an image. Windows does its locking at this moment.
pub fn open(path: &Path, for_writing: bool, is_device: bool) -> Result<File> {
    let mut options = File::options();
    options.read(true).write(for_writing);
    if for_writing {
        platform::open_exclusively(&mut options, is_device);
    }
    match options.open(path) {
        Err(error) if platform::is_in_use(&error) && for_writing => bail!(Fault::OtherWriter),
        Err(error) if platform::is_in_use(&error) => bail!(Fault::KeptClosed),
        other => Ok(other?),
    }
}

/// Whether another fsdive is in the middle of putting a batch into the file.
pub fn is_batch_landing(file: &File, journal: &Path) -> bool {
    is_held(file, LANDING) || platform::is_held_by_writer(journal)
}

/// Whether QEMU, or a program that locks as it does, has the file open for writing.
pub fn has_foreign_writer(file: &File) -> bool {
    is_held(file, WRITING) && !is_held(file, FSDIVE_WRITER)
}

/// Fails if `path` is an image that a program has locked, before something replaces it.
pub fn check_not_in_use(path: &Path) -> Result<()> {
    ensure!(!platform::is_held_by_writer(path), Fault::InUse);
    if path.symlink_metadata().is_ok_and(|found| found.is_file())
        && let Ok(file) = File::open(path)
    {
        let is_in_use = platform::others_have_locked(&file, READING..FSDIVE_WRITER + 1);
        ensure!(!is_in_use, Fault::InUse);
    }
    Ok(())
}
