//! The host functions from the standard library alone. `unix.rs` says what each is for.

use std::fs::{File, FileTimes, Metadata, OpenOptions};
use std::io;
#[cfg(unix)]
use std::os::unix::fs::FileExt;
#[cfg(windows)]
use std::os::windows::fs::FileExt;
use std::path::{Path, PathBuf};

use super::{Details, Special};
use crate::base::clock::Time;

#[cfg(unix)]
pub fn read_at(file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
    file.read_at(buffer, offset)
}

#[cfg(windows)]
pub fn read_at(file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
    file.seek_read(buffer, offset)
}

#[cfg(unix)]
fn write_at(file: &File, offset: u64, bytes: &[u8]) -> io::Result<usize> {
    file.write_at(bytes, offset)
}

#[cfg(windows)]
fn write_at(file: &File, offset: u64, bytes: &[u8]) -> io::Result<usize> {
    file.seek_write(bytes, offset)
}

pub fn write_all_at(file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    let mut written = 0;
    while written < bytes.len() {
        match write_at(file, offset + written as u64, &bytes[written..]) {
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            Ok(count) => written += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

pub fn next_data(_file: &File, offset: u64) -> Option<u64> {
    Some(offset)
}

pub fn next_hole(_file: &File, _offset: u64) -> Option<u64> {
    None
}

pub fn input_ready(_file: &File, _millis: u32) -> bool {
    true
}

pub fn output_ready(_file: &File, _millis: u32) -> bool {
    true
}

pub fn set_file_owner(_file: &File, _uid: Option<u32>, _gid: Option<u32>) -> io::Result<()> {
    Ok(())
}

pub fn create_directory(path: &Path, _mode: u16) -> io::Result<()> {
    std::fs::create_dir(path)
}

pub fn open_exclusively(_options: &mut OpenOptions) {}

pub fn create_with_mode(_options: &mut OpenOptions, _mode: u16) {}

pub fn flush_directory(_directory: &Path) -> io::Result<()> {
    Ok(())
}

pub fn can_create_in(directory: &Path) -> bool {
    tempfile::tempfile_in(directory).is_ok()
}

pub fn path_from_bytes(bytes: &[u8]) -> PathBuf {
    String::from_utf8_lossy(bytes).into_owned().into()
}

/// Follows the rules of Windows, the strictest host: drives, streams and device names are out.
pub fn is_plain_name(name: &[u8]) -> bool {
    let Ok(name) = str::from_utf8(name) else { return false };
    let stem = name.split('.').next().unwrap_or_default().trim_end().to_ascii_uppercase();
    let port = stem.strip_prefix("COM").or_else(|| stem.strip_prefix("LPT"));
    let device = ["CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$"].contains(&stem.as_str())
        || port.is_some_and(|rest| rest.chars().count() == 1 && rest.chars().all(char::is_numeric));
    let reserved = |c: char| c.is_control() || "/\\:*?\"<>|".contains(c);
    !(name.is_empty() || device || name.ends_with(['.', ' ']) || name.contains(reserved))
}

pub fn details(metadata: &Metadata) -> Details {
    let mode = match (metadata.is_dir(), metadata.permissions().readonly()) {
        (true, _) => 0o755,
        (false, true) => 0o444,
        (false, false) => 0o644,
    };
    Details {
        mode,
        uid: 0,
        gid: 0,
        links: 1,
        identity: None,
        changed: None,
        may_have_holes: false,
        special: None,
    }
}

pub fn make_symlink(_target: &[u8], _path: &Path) -> io::Result<()> {
    Err(io::Error::other("this host cannot make symbolic links"))
}

pub fn make_special(_special: Special, _path: &Path) -> io::Result<()> {
    Err(io::Error::other("this host cannot make special files"))
}

pub fn set_mode(_path: &Path, _mode: u16) -> io::Result<()> {
    Ok(())
}

pub fn set_file_mode(_file: &File, _mode: u16) -> io::Result<()> {
    Ok(())
}

pub fn set_owner(_path: &Path, _uid: Option<u32>, _gid: Option<u32>) -> io::Result<()> {
    Ok(())
}

pub fn set_times(path: &Path, accessed: Time, modified: Time) -> io::Result<()> {
    if !path.symlink_metadata()?.is_file() {
        return Ok(());
    }
    let times = FileTimes::new().set_accessed(accessed.to_system());
    File::options().write(true).open(path)?.set_times(times.set_modified(modified.to_system()))
}
