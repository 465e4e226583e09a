//! The host functions on any Unix.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::fs::{File, Metadata, OpenOptions, Permissions, TryLockError};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{
    DirBuilderExt, FileExt, FileTypeExt, MetadataExt, OpenOptionsExt, PermissionsExt,
};
use std::path::{Path, PathBuf};

use nix::sys::stat::{Mode, SFlag, mknod};
use rustix::fs::{self, AtFlags, CWD, SeekFrom, Timespec};
use rustix::io::Errno;

use super::{Details, Special};
use crate::base::DeviceNumber;
use crate::base::clock::Time;

/// Whether the host's files have a mode and an owner, as an image's do.
pub const HAS_MODES: bool = true;
/// Whether a file that we have open for writing can be written through no other handle.
pub const HAS_SOLE_WRITERS: bool = false;

/// Reads some bytes at `offset`. Threads may share the file, since its position is not used.
pub fn read_at(file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
    file.read_at(buffer, offset)
}

/// Writes all of `bytes` at `offset`.
pub fn write_all_at(file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    file.write_all_at(bytes, offset)
}

/// Where data starts at or after `offset`, or `None` if only a hole follows.
pub fn next_data(file: &File, offset: u64) -> Option<u64> {
    match fs::seek(file, SeekFrom::Data(offset)) {
        Err(Errno::NXIO) => None,
        other => Some(other.unwrap_or(offset)),
    }
}

/// Where the next hole starts at or after `offset`, if the host can tell.
pub fn next_hole(file: &File, offset: u64) -> Option<u64> {
    fs::seek(file, SeekFrom::Hole(offset)).ok()
}

#[derive(Clone, Copy)]
enum Direction {
    In,
    Out,
}

#[cfg(not(target_vendor = "apple"))]
fn is_ready(file: &File, direction: Direction, millis: u32) -> bool {
    use rustix::event::{PollFd, PollFlags, poll};

    let wanted = match direction {
        Direction::In => PollFlags::IN,
        Direction::Out => PollFlags::OUT,
    };
    let wait = Timespec { tv_sec: 0, tv_nsec: (millis.min(999) * 1_000_000).into() };
    !matches!(poll(&mut [PollFd::new(file, wanted)], Some(&wait)), Ok(0) | Err(Errno::INTR))
}

/// Waits with `select`, because on macOS `poll` does not work on `/dev/tty`.
#[cfg(target_vendor = "apple")]
fn is_ready(file: &File, direction: Direction, millis: u32) -> bool {
    use nix::sys::select::{FD_SETSIZE, FdSet, select};
    use nix::sys::time::{TimeVal, TimeValLike};
    use std::os::fd::{AsFd, AsRawFd};

    if file.as_raw_fd() as usize >= FD_SETSIZE {
        return true;
    }
    let mut watched = FdSet::new();
    watched.insert(file.as_fd());
    let mut wait = TimeVal::milliseconds(millis.into());
    let ready = match direction {
        Direction::In => select(None, &mut watched, None, None, &mut wait),
        Direction::Out => select(None, None, &mut watched, None, &mut wait),
    };
    !matches!(ready, Ok(0) | Err(nix::Error::EINTR))
}

/// Whether a read would return at once, waiting up to `millis` or a signal for that.
pub fn input_ready(file: &File, millis: u32) -> bool {
    is_ready(file, Direction::In, millis)
}

/// Whether a write could begin at once, waiting up to `millis` or a signal for that.
pub fn output_ready(file: &File, millis: u32) -> bool {
    is_ready(file, Direction::Out, millis)
}

/// Changes the owner or the group of an open file.
pub fn set_file_owner(file: &File, uid: Option<u32>, gid: Option<u32>) -> io::Result<()> {
    std::os::unix::fs::fchown(file, uid, gid)
}

/// Prepares to open an image for writing. Opening a block device then fails while it is mounted.
pub fn open_exclusively(options: &mut OpenOptions, is_device: bool) {
    if is_device {
        options.custom_flags(fs::OFlags::EXCL.bits() as i32);
    }
}

/// Whether opening a file failed because another program has it open.
pub fn is_in_use(_error: &io::Error) -> bool {
    false
}

/// Locks the whole of an image against other writers.
pub fn lock_for_writing(file: &File) -> Result<(), TryLockError> {
    file.try_lock()
}

/// Whether `path` leads to this open file.
pub fn is_file_at(file: &File, path: &Path) -> bool {
    let identity = |metadata: Metadata| (metadata.dev(), metadata.ino());
    file.metadata().is_ok_and(|own| path.metadata().map(identity).ok() == Some(identity(own)))
}

/// How many names an open file has.
pub fn count_links(file: &File) -> io::Result<u64> {
    Ok(file.metadata()?.nlink())
}

/// Sets the permissions that a new file starts with.
pub fn create_with_mode(options: &mut OpenOptions, mode: u16) {
    options.mode(mode.into());
}

/// Makes a directory that is never more open than `mode`.
pub fn create_directory(path: &Path, mode: u16) -> io::Result<()> {
    std::fs::DirBuilder::new().mode(mode.into()).create(path)
}

/// Makes the names in a directory survive a power cut.
pub fn flush_directory(directory: &Path) -> io::Result<()> {
    match File::open(directory)?.sync_all() {
        // Some network and shared folders cannot flush a directory at all.
        Err(error) if error.kind() == io::ErrorKind::InvalidInput => Ok(()),
        other => other,
    }
}

/// Whether we may make a file in this directory.
pub fn can_create_in(directory: &Path) -> bool {
    fs::access(directory, fs::Access::WRITE_OK).is_ok()
}

/// What a file with this name in an image is called on the host. The name must be plain.
pub fn name_on_host(name: &[u8]) -> Cow<'_, OsStr> {
    Cow::Borrowed(OsStr::from_bytes(name))
}

/// The reverse of [`name_on_host`].
pub fn name_in_image(name: &OsStr) -> Cow<'_, [u8]> {
    Cow::Borrowed(name.as_bytes())
}

/// The path of a file that exists: absolute, and free of symbolic links.
pub fn real_path(path: &Path) -> io::Result<PathBuf> {
    path.canonicalize()
}

/// The parts of `stat` that the standard library does not give on every host.
pub fn details(metadata: &Metadata) -> Details {
    Details {
        mode: (metadata.mode() & 0o7777) as u16,
        uid: metadata.uid(),
        gid: metadata.gid(),
        links: metadata.nlink(),
        identity: Some((metadata.dev(), metadata.ino())),
        changed: Some(Time { seconds: metadata.ctime(), nanos: metadata.ctime_nsec() as u32 }),
        may_have_holes: metadata.blocks().saturating_mul(512) < metadata.len(),
        special: special_kind(metadata),
    }
}

fn special_kind(metadata: &Metadata) -> Option<Special> {
    let number = metadata.rdev() as fs::Dev;
    let device = DeviceNumber { major: fs::major(number), minor: fs::minor(number) };

    let kind = metadata.file_type();
    if kind.is_char_device() {
        Some(Special::Char(device))
    } else if kind.is_block_device() {
        Some(Special::Block(device))
    } else if kind.is_fifo() {
        Some(Special::Fifo)
    } else if kind.is_socket() {
        Some(Special::Socket)
    } else {
        None
    }
}

/// Makes a symbolic link at `path`.
pub fn make_symlink(target: &[u8], path: &Path) -> io::Result<()> {
    std::os::unix::fs::symlink(OsStr::from_bytes(target), path)
}

/// Makes a device, fifo or socket. It goes through the C library, where
/// `fakeroot` can stand in for the kernel.
pub fn make_special(special: Special, path: &Path) -> io::Result<()> {
    let (kind, device) = match special {
        Special::Char(device) => (SFlag::S_IFCHR, device),
        Special::Block(device) => (SFlag::S_IFBLK, device),
        Special::Fifo => (SFlag::S_IFIFO, DeviceNumber::default()),
        Special::Socket => (SFlag::S_IFSOCK, DeviceNumber::default()),
    };
    Ok(mknod(path, kind, Mode::S_IRUSR | Mode::S_IWUSR, fs::makedev(device.major, device.minor))?)
}

/// Sets the permissions of the file at `path`.
pub fn set_mode(path: &Path, mode: u16) -> io::Result<()> {
    std::fs::set_permissions(path, Permissions::from_mode(mode.into()))
}

/// Sets the permissions of an open file.
pub fn set_file_mode(file: &File, mode: u16) -> io::Result<()> {
    file.set_permissions(Permissions::from_mode(mode.into()))
}

/// Changes the owner of `path` itself, never of what it links to.
pub fn set_owner(path: &Path, uid: Option<u32>, gid: Option<u32>) -> io::Result<()> {
    std::os::unix::fs::lchown(path, uid, gid)
}

/// Changes the times of `path` itself, never of what it links to.
pub fn set_times(path: &Path, accessed: Time, modified: Time) -> io::Result<()> {
    let spec = |time: Time| Timespec { tv_sec: time.seconds, tv_nsec: time.nanos.into() };
    let times = fs::Timestamps { last_access: spec(accessed), last_modification: spec(modified) };
    Ok(fs::utimensat(CWD, path, &times, AtFlags::SYMLINK_NOFOLLOW)?)
}
