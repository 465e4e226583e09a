//! What other hosts do in place of the functions in `linux.rs`, which says what each is for.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

pub fn widen_pipe(_pipe: &File) {}

pub fn lock_byte(_file: &File, _byte: u64, _held: bool) {}

#[cfg(unix)]
pub fn others_have_locked(file: &File, bytes: Range<u64>) -> bool {
    use rustix::process::{Flock, FlockType, fcntl_getlk};
    let mut question = Flock::from(FlockType::WriteLock);
    question.start = bytes.start;
    question.length = bytes.end - bytes.start;
    matches!(fcntl_getlk(file, &question), Ok(Some(_)))
}

#[cfg(not(unix))]
pub fn others_have_locked(_file: &File, _bytes: Range<u64>) -> bool {
    false
}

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
