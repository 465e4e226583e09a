//! What differs between hosts in the handling of files. `unix.rs` and `windows.rs` offer the same
//! functions, and so do `linux.rs` and `not_linux.rs`. Building with `--cfg fsdive_portable`
//! selects `not_linux.rs` on Linux too. Terminals and processes are in `shell/platform`.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::{Component, Path, Prefix};

#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod host;

#[cfg_attr(all(target_os = "linux", not(fsdive_portable)), path = "linux.rs")]
#[cfg_attr(not(all(target_os = "linux", not(fsdive_portable))), path = "not_linux.rs")]
mod kernel;

#[cfg(any(windows, test))]
mod windows_names;

pub use host::*;
pub use kernel::*;

use super::clock::Time;

/// A file that is neither data, a directory nor a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Special {
    Char(Device),
    Block(Device),
    Fifo,
    Socket,
}

/// The numbers that say which device a device file stands for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Device {
    pub major: u32,
    pub minor: u32,
}

/// What `std::fs::Metadata` does not tell portably.
#[derive(Clone, Copy, Debug)]
pub struct Details {
    pub mode: u16,
    pub uid: u32,
    pub gid: u32,
    pub links: u64,
    /// Equal for two names of one file.
    pub identity: Option<(u64, u64)>,
    /// When the inode last changed.
    pub changed: Option<Time>,
    pub may_have_holes: bool,
    pub special: Option<Special>,
}

/// Fills `buffer` as far as the file reaches, and returns how far that was.
pub fn read_fully_at(file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match read_at(file, offset + filled as u64, &mut buffer[filled..]) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(filled)
}

/// Fills `buffer`, and fails if the file ends first.
pub fn read_exact_at(file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
    let whole = read_fully_at(file, offset, buffer)? == buffer.len();
    if whole { Ok(()) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
}

/// The parts of a file that are not holes.
pub fn data_ranges(file: &File, length: u64) -> Vec<Range<u64>> {
    let mut ranges = Vec::new();
    let mut offset = 0;
    while let Some(start) = next_data(file, offset).filter(|start| *start < length) {
        offset = next_hole(file, start).filter(|end| *end > start).unwrap_or(length).min(length);
        ranges.push(start..offset);
    }
    ranges
}

/// Whether `path` ends in `/`, or in whatever else separates names on this host.
pub fn ends_in_separator(path: &Path) -> bool {
    path.as_os_str().as_encoded_bytes().last().is_some_and(|last| is_separator(*last))
}

/// Whether this byte separates the names in a host path.
pub fn is_separator(byte: u8) -> bool {
    byte == b'/' || cfg!(windows) && byte == b'\\'
}

/// Whether a name from an image is one ordinary component of a path, and so can lead nowhere else.
pub fn is_plain_name(name: &[u8]) -> bool {
    !matches!(name, b"" | b"." | b"..") && !name.iter().any(|byte| matches!(byte, b'/' | 0))
}

/// Whether a path is one of those by which Windows reaches another machine or a device. Even to
/// ask if such a path exists can send the user's credentials away.
pub fn leaves_this_machine(path: &Path) -> bool {
    match path.components().next() {
        Some(Component::Prefix(prefix)) => {
            !matches!(prefix.kind(), Prefix::Disk(_) | Prefix::VerbatimDisk(_))
        }
        // The kernel's own spelling, as in `\??\UNC\server`.
        Some(Component::RootDir) => cfg!(windows) && path.iter().nth(1) == Some("??".as_ref()),
        _ => false,
    }
}

/// A host path's bytes, with `/` between its names as in an image.
pub fn with_slashes(path: &Path) -> Vec<u8> {
    let bytes = path_as_usual(path).as_os_str().as_encoded_bytes();
    bytes.iter().map(|byte| if is_separator(*byte) { b'/' } else { *byte }).collect()
}
