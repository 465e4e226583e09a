//! The host functions on Windows. `unix.rs` says what each is for.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::fs::{File, FileTimes, Metadata, OpenOptions, TryLockError};
use std::io;
use std::os::windows::fs::{FileExt, OpenOptionsExt};
use std::path::{Component, Path, PathBuf, Prefix};

use super::{Details, Special, windows_names};
use crate::base::clock::Time;

pub const HAS_MODES: bool = false;
pub const HAS_SOLE_WRITERS: bool = true;

// These are from winnt.h and winerror.h.
const FILE_SHARE_READ: u32 = 0x1;
const FILE_SHARE_DELETE: u32 = 0x4;
const FILE_WRITE_ATTRIBUTES: u32 = 0x100;
const FILE_FLAG_OPEN_REPARSE_POINT: u32 = 0x0020_0000;
/// The flag that is needed to open a directory.
const FILE_FLAG_BACKUP_SEMANTICS: u32 = 0x0200_0000;
const ERROR_SHARING_VIOLATION: i32 = 32;

pub fn read_at(file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
    file.seek_read(buffer, offset)
}

pub fn write_all_at(file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    let mut written = 0;
    while written < bytes.len() {
        match file.seek_write(&bytes[written..], offset + written as u64)? {
            0 => return Err(io::ErrorKind::WriteZero.into()),
            count => written += count,
        }
    }
    Ok(())
}

/// Windows makes and finds holes only through calls that need `unsafe`, so all is data here.
pub fn next_data(_file: &File, offset: u64) -> Option<u64> {
    Some(offset)
}

pub fn next_hole(_file: &File, _offset: u64) -> Option<u64> {
    None
}

/// Windows cannot poll a pipe. So a pipe is not ready if `millis` is 0, and otherwise is reported
/// ready, which leaves the waiting to the read.
pub fn input_ready(file: &File, millis: u32) -> bool {
    millis > 0 || winapi_util::file::typ(file).is_ok_and(|kind| kind.is_disk())
}

pub fn output_ready(_file: &File, _millis: u32) -> bool {
    true
}

pub fn set_file_owner(_file: &File, _uid: Option<u32>, _gid: Option<u32>) -> io::Result<()> {
    Ok(())
}

/// Makes the open fail if another program is writing the file, and keeps later writers out.
pub fn open_exclusively(options: &mut OpenOptions, _is_device: bool) {
    options.share_mode(FILE_SHARE_READ | FILE_SHARE_DELETE);
}

pub fn is_in_use(error: &io::Error) -> bool {
    error.raw_os_error() == Some(ERROR_SHARING_VIOLATION)
}

/// Does nothing: [`open_exclusively`] keeps writers out, and a Windows lock would block
/// readers too.
pub fn lock_for_writing(_file: &File) -> Result<(), TryLockError> {
    Ok(())
}

pub fn is_file_at(file: &File, path: &Path) -> bool {
    let identity = |file: &File| {
        let information = winapi_util::file::information(file).ok()?;
        Some((information.volume_serial_number(), information.file_index()))
    };
    // Asking for no access gets past any program that has it open.
    let other = File::options().access_mode(0).open(path);
    other.is_ok_and(|other| identity(file).is_some_and(|own| identity(&other) == Some(own)))
}

pub fn count_links(file: &File) -> io::Result<u64> {
    Ok(winapi_util::file::information(file)?.number_of_links())
}

pub fn create_with_mode(_options: &mut OpenOptions, _mode: u16) {}

pub fn create_directory(path: &Path, _mode: u16) -> io::Result<()> {
    std::fs::create_dir(path)
}

/// Does nothing: Windows has no such call. NTFS logs a new name, and flushing the file
/// flushes that log.
pub fn flush_directory(_directory: &Path) -> io::Result<()> {
    Ok(())
}

pub fn can_create_in(directory: &Path) -> bool {
    tempfile::tempfile_in(directory).is_ok()
}

pub fn name_on_host(name: &[u8]) -> Cow<'_, OsStr> {
    Cow::Owned(windows_names::with_stand_ins(name).into())
}

pub fn name_in_image(name: &OsStr) -> Cow<'_, [u8]> {
    match name.to_str() {
        Some(name) => Cow::Owned(windows_names::without_stand_ins(name)),
        None => Cow::Borrowed(name.as_encoded_bytes()),
    }
}

/// Resolves a path, or just makes it absolute on drives that cannot, such as a VM's shared folders.
pub fn real_path(path: &Path) -> io::Result<PathBuf> {
    path.canonicalize().or_else(|error| {
        let absolute = std::path::absolute(path)?;
        if !absolute.exists() {
            return Err(error);
        }
        match absolute.components().next() {
            Some(Component::Prefix(prefix)) if matches!(prefix.kind(), Prefix::Disk(_)) => {
                Ok([OsStr::new(r"\\?\"), absolute.as_os_str()].join(OsStr::new("")).into())
            }
            _ => Ok(absolute),
        }
    })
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

/// Always fails: most users may not make symbolic links, and one from an image could point at
/// another machine.
pub fn make_symlink(_target: &[u8], _path: &Path) -> io::Result<()> {
    Err(io::Error::other("symbolic links are not made on Windows; `get --tar` keeps them"))
}

pub fn make_special(_special: Special, _path: &Path) -> io::Result<()> {
    Err(io::Error::other("Windows has no special files; `get --tar` keeps them"))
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
    let mut options = File::options();
    options.access_mode(FILE_WRITE_ATTRIBUTES);
    options.custom_flags(FILE_FLAG_BACKUP_SEMANTICS | FILE_FLAG_OPEN_REPARSE_POINT);

    let times = FileTimes::new().set_accessed(accessed.to_system());
    options.open(path)?.set_times(times.set_modified(modified.to_system()))
}
