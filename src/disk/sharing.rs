//! Living with other programs: keeping other writers out, and noticing one that got in.

use std::fs::{File, TryLockError};
use std::path::Path;
use std::time::SystemTime;

use crate::base::{Result, platform};

/// One writer at a time.
pub struct Lock(File);

impl Lock {
    pub fn take(file: &File) -> Result<Lock> {
        let held = platform::has_record_lock(file)
            || matches!(file.try_lock(), Err(TryLockError::WouldBlock));
        ensure!(!held, ReadOnly, "is locked by another writer; close that, or open it read-only");
        platform::keep_qemu_out(file, true);
        Ok(Lock(file.try_clone()?))
    }
}

/// Closing the file is not enough: a child process that is just starting shares it.
impl Drop for Lock {
    fn drop(&mut self) {
        platform::keep_qemu_out(&self.0, false);
        let _ = self.0.unlock();
    }
}

/// What the host says of a file. It differs once anyone has written or replaced the file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Stamp(u64, Option<SystemTime>, Option<(u64, u64)>);

impl Stamp {
    pub fn of(path: &Path) -> Option<Stamp> {
        let metadata = path.metadata().ok().filter(|metadata| metadata.is_file())?;
        Some(Stamp(metadata.len(), metadata.modified().ok(), platform::details(&metadata).identity))
    }
}
