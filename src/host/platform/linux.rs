//! The host functions that only Linux has.

use std::fs::File;
use std::io;
use std::num::NonZero;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use nix::fcntl::{FcntlArg, fcntl};
use nix::libc;
use rustix::fs::{self, FallocateFlags, Timespec, XattrFlags};
use rustix::io::Errno;

/// Asks for a roomier pipe, so that both ends wake less often.
pub fn widen_pipe(pipe: &File) {
    let _ = rustix::pipe::fcntl_setpipe_size(pipe, 1 << 20);
}

fn record_lock(kind: i32, bytes: Range<u64>) -> libc::flock {
    libc::flock {
        l_type: kind as _,
        l_whence: libc::SEEK_SET as _,
        l_start: bytes.start as _,
        l_len: (bytes.end - bytes.start) as _,
        l_pid: 0,
    }
}

/// Takes or drops a shared lock on one byte. It belongs to the open file, as QEMU's locks do.
pub fn lock_byte(file: &File, byte: u64, held: bool) {
    let kind = if held { libc::F_RDLCK } else { libc::F_UNLCK };
    let _ = fcntl(file, FcntlArg::F_OFD_SETLK(&record_lock(kind, byte..byte + 1)));
}

/// Whether any other open of this file holds a lock on one of these bytes.
pub fn others_have_locked(file: &File, bytes: Range<u64>) -> bool {
    let mut question = record_lock(libc::F_WRLCK, bytes);
    fcntl(file, FcntlArg::F_OFD_GETLK(&mut question)).is_ok()
        && i32::from(question.l_type) != libc::F_UNLCK
}

/// Lets [`is_held_by_writer`] see that we are writing this file.
pub fn hold_as_writer(_file: &File) {}

/// Whether a program is writing the file at `path`, on a host that has no [`lock_byte`] to tell by.
pub fn is_held_by_writer(_path: &Path) -> bool {
    false
}

/// The name that an open file has now.
pub fn current_path(file: &File) -> Option<PathBuf> {
    std::fs::read_link(format!("/proc/self/fd/{}", file.as_raw_fd())).ok()
}

/// Sets a file's times to now, which anyone who may write it may do.
pub fn touch(file: &File) -> io::Result<()> {
    let now = Timespec { tv_sec: 0, tv_nsec: fs::UTIME_NOW };
    Ok(fs::futimens(file, &fs::Timestamps { last_access: now, last_modification: now })?)
}

/// Frees the host's space under these bytes, which read as zeros afterwards.
pub fn punch_hole(file: &File, bytes: Range<u64>) {
    let how = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
    let _ = fs::fallocate(file, how, bytes.start, bytes.end - bytes.start);
}

/// Has the host set space aside for these bytes. Fails only if it has none.
pub fn reserve_space(file: &File, bytes: Range<u64>) -> io::Result<()> {
    match fs::fallocate(file, FallocateFlags::KEEP_SIZE, bytes.start, bytes.end - bytes.start) {
        Err(full @ (Errno::NOSPC | Errno::DQUOT)) => Err(full.into()),
        _ => Ok(()),
    }
}

/// Has the host begin to write these bytes to its disk, without waiting for that.
pub fn start_writing_out(file: &File, bytes: Range<u64>) {
    let length = NonZero::new(bytes.end - bytes.start);
    let _ = fs::fadvise(file, bytes.start, length, fs::Advice::DontNeed);
}

/// The bytes that are free on the host's disk that holds this file.
pub fn free_space(file: &File) -> Option<u64> {
    // A file system without a limit, such as ramfs, counts no blocks at all.
    let disk = fs::fstatvfs(file).ok().filter(|disk| disk.f_blocks > 0)?;
    Some(disk.f_bavail.saturating_mul(disk.f_frsize))
}

/// An extended attribute, if the file has it. Fails if the host keeps none on this file.
pub fn attribute(file: &File, name: &str) -> io::Result<Option<Vec<u8>>> {
    let mut value = [0; 8192];
    match fs::fgetxattr(file, name, &mut value) {
        Ok(length) => Ok(Some(value[..length].to_vec())),
        Err(Errno::NODATA) => Ok(None),
        Err(error) => Err(error.into()),
    }
}

/// Gives a file an extended attribute, or replaces its value.
pub fn set_attribute(file: &File, name: &str, value: &[u8]) -> io::Result<()> {
    Ok(fs::fsetxattr(file, name, value, XattrFlags::empty())?)
}

/// Takes an extended attribute off a file.
pub fn remove_attribute(file: &File, name: &str) -> io::Result<()> {
    Ok(fs::fremovexattr(file, name)?)
}

/// The names and values of all the extended attributes at a path, in name order. It does not follow
/// a symbolic link. A file that has none costs one system call.
pub fn attributes_at(path: &Path) -> io::Result<Vec<(Vec<u8>, Vec<u8>)>> {
    /// Linux's limit on the size of one value, and of the list of a file's attribute names.
    const MOST_BYTES: usize = 1 << 16;

    // With room for no name, this only tells whether there are any.
    if let Ok(0) | Err(Errno::NOTSUP | Errno::NOSYS) = fs::llistxattr(path, &mut [0_u8; 1]) {
        return Ok(Vec::new());
    }
    let mut buffer = vec![0; MOST_BYTES];
    let length = fs::llistxattr(path, &mut buffer[..])?;
    let names = buffer[..length].to_vec();

    let mut all = Vec::new();
    for name in names.split(|byte| *byte == 0).filter(|name| !name.is_empty()) {
        match fs::lgetxattr(path, name, &mut buffer[..]) {
            Ok(length) => all.push((name.to_vec(), buffer[..length].to_vec())),
            // It has been removed since it was listed.
            Err(Errno::NODATA) => {}
            Err(error) => return Err(error.into()),
        }
    }
    all.sort();
    Ok(all)
}

pub fn set_attribute_at(path: &Path, name: &[u8], value: &[u8]) -> io::Result<()> {
    Ok(fs::lsetxattr(path, name, value, XattrFlags::empty())?)
}

pub fn remove_attribute_at(path: &Path, name: &[u8]) -> io::Result<()> {
    Ok(fs::lremovexattr(path, name)?)
}

/// Something that differs whenever a block device has been written: the kernel's counts of the
/// sectors written and discarded, and for a loop device the time of the file behind it.
pub fn device_activity(device: &File) -> Option<String> {
    const SECTORS_WRITTEN: usize = 6;
    const SECTORS_DISCARDED: usize = 13;

    let number = device.metadata().ok()?.rdev();
    let folder = format!("/sys/dev/block/{}:{}", fs::major(number), fs::minor(number));
    let statistics = std::fs::read_to_string(format!("{folder}/stat")).ok()?;
    let count = |column| statistics.split_whitespace().nth(column);

    let backing_file = std::fs::read_to_string(format!("{folder}/loop/backing_file")).ok();
    let modified = backing_file
        .and_then(|path| std::fs::metadata(path.trim_end_matches('\n')).ok()?.modified().ok());
    Some(format!("{:?}", (count(SECTORS_WRITTEN), count(SECTORS_DISCARDED), modified)))
}

/// Makes the kernel read a device afresh. A write by another route leaves its cache out of date.
pub fn drop_cached_pages(device: &File) {
    // What another program has written must first reach the device, or its pages would stay.
    let _ = device.sync_data();
    let _ = fs::fadvise(device, 0, None, fs::Advice::DontNeed);
}

/// The name of a loop device that has this file behind it.
pub fn loop_device_on(file: &File) -> Option<String> {
    let path = current_path(file)?;
    let is_on_file = |device: &std::fs::DirEntry| {
        let backing = std::fs::read(device.path().join("loop/backing_file")).unwrap_or_default();
        backing.strip_suffix(b"\n") == Some(path.as_os_str().as_encoded_bytes())
    };
    let device = std::fs::read_dir("/sys/block").ok()?.flatten().find(is_on_file)?;
    Some(device.file_name().to_string_lossy().into_owned())
}

/// A new file in this folder that has no name, so that even a kill leaves nothing behind.
pub fn nameless_file(folder: &Path, mode: u16) -> Option<File> {
    let flags = fs::OFlags::TMPFILE | fs::OFlags::RDWR | fs::OFlags::CLOEXEC;
    let file = File::from(fs::open(folder, flags, fs::Mode::from_raw_mode(mode.into())).ok()?);
    // `give_name` needs /proc, which a container may lack, so check that it works.
    current_path(&file).map(|_| file)
}

/// Gives a file from [`nameless_file`] its name. Fails if `path` exists.
pub fn give_name(file: &File, path: &Path) -> io::Result<()> {
    let handle = format!("/proc/self/fd/{}", file.as_raw_fd());
    Ok(fs::linkat(fs::CWD, handle, fs::CWD, path, fs::AtFlags::SYMLINK_FOLLOW)?)
}

/// How many bytes of this process are in memory.
pub fn memory_in_use() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?;
    Some(line.trim().strip_suffix(" kB")?.parse::<u64>().ok()? * 1024)
}
