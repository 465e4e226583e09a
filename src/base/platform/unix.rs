//! The host functions on Unix, with Linux's faster calls where it has them.

use std::ffi::OsStr;
use std::fs::{File, Metadata, OpenOptions, Permissions};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::fs::{self, AtFlags, CWD, FlockOperation, SeekFrom};
use rustix::io::Errno;

use super::{Details, Device, Special};
use crate::base::clock::Time;

pub const TERMINAL: &str = "/dev/tty";

pub fn read_at(file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
    file.read_at(buffer, offset)
}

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

pub fn next_hole(file: &File, offset: u64) -> Option<u64> {
    fs::seek(file, SeekFrom::Hole(offset)).ok()
}

/// Copies inside the kernel to `to`'s position. Returns how much; the caller copies the rest.
#[cfg(target_os = "linux")]
pub fn send_file(from: &File, mut offset: u64, length: u64, to: &File) -> u64 {
    fs::sendfile(to, from, Some(&mut offset), length.min(1 << 22) as usize).unwrap_or(0) as u64
}

#[cfg(not(target_os = "linux"))]
pub fn send_file(_from: &File, _offset: u64, _length: u64, _to: &File) -> u64 {
    0
}

/// Asks for a roomier pipe, so that both ends wake less often.
pub fn widen_pipe(_pipe: &File) {
    #[cfg(target_os = "linux")]
    let _ = rustix::pipe::fcntl_setpipe_size(_pipe, 1 << 20);
}

/// A pipe as a file that the kernel can copy into, or else as it was.
pub fn pipe_as_file(pipe: io::PipeWriter) -> Result<File, io::PipeWriter> {
    Ok(std::os::fd::OwnedFd::from(pipe).into())
}

pub fn standard_output() -> Option<File> {
    io::stdout().as_fd().try_clone_to_owned().ok().map(File::from)
}

pub fn standard_input() -> Option<File> {
    io::stdin().as_fd().try_clone_to_owned().ok().map(File::from)
}

/// Whether a read would return at once, waiting up to `millis` or a signal for that.
pub fn input_ready(file: &File, millis: u32) -> bool {
    let wait = Timespec { tv_sec: 0, tv_nsec: (millis.min(999) * 1_000_000).into() };
    let mut watched = [PollFd::new(file, PollFlags::IN)];
    !matches!(rustix::event::poll(&mut watched, Some(&wait)), Ok(0) | Err(Errno::INTR))
}

/// Whether another program, such as QEMU, holds a record lock. `File::try_lock` cannot see those.
pub fn has_record_lock(file: &File) -> bool {
    let attempt = fs::fcntl_lock(file, FlockOperation::NonBlockingLockExclusive);
    let _ = fs::fcntl_lock(file, FlockOperation::Unlock);
    matches!(attempt, Err(Errno::AGAIN | Errno::ACCESS))
}

/// Takes or drops the record lock by which QEMU learns that nobody else may write an image.
#[cfg(target_os = "linux")]
pub fn keep_qemu_out(file: &File, held: bool) {
    use nix::{fcntl, libc};
    const WRITING_UNSHARED: libc::off_t = 201;
    let l_type = if held { libc::F_RDLCK } else { libc::F_UNLCK } as _;
    let byte = libc::flock {
        l_type,
        l_whence: libc::SEEK_SET as _,
        l_start: WRITING_UNSHARED,
        l_len: 1,
        l_pid: 0,
    };
    let _ = fcntl::fcntl(file, fcntl::FcntlArg::F_OFD_SETLK(&byte));
}

#[cfg(not(target_os = "linux"))]
pub fn keep_qemu_out(_file: &File, _held: bool) {}

/// Makes opening a block device fail while it is mounted.
pub fn open_exclusively(options: &mut OpenOptions) {
    options.custom_flags(fs::OFlags::EXCL.bits() as i32);
}

/// Sets the permissions that a new file starts with.
pub fn create_with_mode(options: &mut OpenOptions, mode: u16) {
    options.mode(mode.into());
}

pub fn flush_directory(directory: &Path) -> io::Result<()> {
    match File::open(directory)?.sync_all() {
        // Some network and shared folders cannot flush a directory at all.
        Err(error) if error.kind() == io::ErrorKind::InvalidInput => Ok(()),
        other => other,
    }
}

pub fn can_create_in(directory: &Path) -> bool {
    fs::access(directory, fs::Access::WRITE_OK).is_ok()
}

pub fn path_from_bytes(bytes: &[u8]) -> PathBuf {
    OsStr::from_bytes(bytes).into()
}

/// Whether `name` stays one ordinary component of a host path.
pub fn is_plain_name(name: &[u8]) -> bool {
    !matches!(name, b"" | b"." | b"..") && !name.iter().any(|byte| matches!(byte, b'/' | 0))
}

pub fn shell_command(line: &[u8]) -> Command {
    let mut command = Command::new("/bin/sh");
    command.arg("-c").arg(OsStr::from_bytes(line));
    command
}

pub fn details(metadata: &Metadata) -> Details {
    let number = metadata.rdev() as fs::Dev;
    let device = Device { major: fs::major(number), minor: fs::minor(number) };
    let kind = metadata.file_type();
    let specials = [
        (kind.is_char_device(), Special::Char(device)),
        (kind.is_block_device(), Special::Block(device)),
        (kind.is_fifo(), Special::Fifo),
        (kind.is_socket(), Special::Socket),
    ];
    Details {
        mode: (metadata.mode() & 0o7777) as u16,
        uid: metadata.uid(),
        gid: metadata.gid(),
        links: metadata.nlink(),
        identity: Some((metadata.dev(), metadata.ino())),
        may_have_holes: metadata.blocks().saturating_mul(512) < metadata.len(),
        special: specials.into_iter().find_map(|(is, special)| is.then_some(special)),
    }
}

pub fn make_symlink(target: &[u8], path: &Path) -> io::Result<()> {
    std::os::unix::fs::symlink(OsStr::from_bytes(target), path)
}

#[cfg(target_os = "linux")]
pub fn make_special(special: Special, path: &Path) -> io::Result<()> {
    let (kind, device) = match special {
        Special::Char(device) => (fs::FileType::CharacterDevice, device),
        Special::Block(device) => (fs::FileType::BlockDevice, device),
        Special::Fifo => (fs::FileType::Fifo, Device::default()),
        Special::Socket => (fs::FileType::Socket, Device::default()),
    };
    let number = fs::makedev(device.major, device.minor);
    Ok(fs::mknodat(CWD, path, kind, fs::Mode::empty(), number)?)
}

#[cfg(not(target_os = "linux"))]
pub fn make_special(_special: Special, _path: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

pub fn set_mode(path: &Path, mode: u16) -> io::Result<()> {
    std::fs::set_permissions(path, Permissions::from_mode(mode.into()))
}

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
