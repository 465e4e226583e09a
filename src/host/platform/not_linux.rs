//! What other hosts do in place of the functions in `linux.rs`, which says what each is for.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

pub fn widen_pipe(_pipe: &File) {}

pub fn lock_byte(_file: &File, _byte: u64, _held: bool) {}

/// Always false: on macOS and the BSDs even our own whole-file lock shows as a lock on every byte.
/// Taking the whole-file lock detects other programs' byte locks instead.
pub fn others_have_locked(_file: &File, _bytes: Range<u64>) -> bool {
    false
}

/// Locks the file on Unix. Windows needs no lock, as it knows who has a file open for writing.
pub fn hold_as_writer(file: &File) {
    if cfg!(unix) {
        let _ = file.lock();
    }
}

#[cfg(unix)]
pub fn is_held_by_writer(path: &Path) -> bool {
    let is_locked =
        |file: File| matches!(file.try_lock_shared(), Err(std::fs::TryLockError::WouldBlock));
    path.is_file() && File::open(path).is_ok_and(is_locked)
}

#[cfg(windows)]
pub fn is_held_by_writer(path: &Path) -> bool {
    let mut options = File::options();
    super::open_exclusively(options.read(true), false);
    path.is_file() && options.open(path).is_err_and(|error| super::is_in_use(&error))
}

#[cfg(target_vendor = "apple")]
pub fn current_path(file: &File) -> Option<PathBuf> {
    let path = rustix::fs::getpath(file).ok()?;
    Some(crate::base::host_path::path_from_bytes(path.as_bytes()))
}

#[cfg(not(target_vendor = "apple"))]
pub fn current_path(_file: &File) -> Option<PathBuf> {
    None
}

pub fn touch(file: &File) -> io::Result<()> {
    file.set_modified(SystemTime::now())
}

pub fn punch_hole(_file: &File, _bytes: Range<u64>) {}

pub fn reserve_space(_file: &File, _bytes: Range<u64>) -> io::Result<()> {
    Ok(())
}

pub fn start_writing_out(_file: &File, _bytes: Range<u64>) {}

pub fn free_space(_file: &File) -> Option<u64> {
    None
}

pub fn attribute(_file: &File, _name: &str) -> io::Result<Option<Vec<u8>>> {
    Err(io::ErrorKind::Unsupported.into())
}

pub fn set_attribute(_file: &File, _name: &str, _value: &[u8]) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

pub fn remove_attribute(_file: &File, _name: &str) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

pub fn attributes_at(_path: &Path) -> io::Result<Vec<(Vec<u8>, Vec<u8>)>> {
    Ok(Vec::new())
}

pub fn set_attribute_at(_path: &Path, _name: &[u8], _value: &[u8]) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

pub fn remove_attribute_at(_path: &Path, _name: &[u8]) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

pub fn device_activity(_device: &File) -> Option<String> {
    None
}

pub fn drop_cached_pages(_device: &File) {}

pub fn loop_device_on(_file: &File) -> Option<String> {
    None
}

pub fn nameless_file(_folder: &Path, _mode: u16) -> Option<File> {
    None
}

pub fn give_name(_file: &File, _path: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

pub fn memory_in_use() -> Option<u64> {
    None
}
