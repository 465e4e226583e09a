//! What differs between hosts in the handling of files. `unix.rs` and `windows.rs` offer the same
//! functions, and so do `linux.rs` and `not_linux.rs`. Building with `--cfg fsdive_portable`
//! selects `not_linux.rs` on Linux too. Terminals and processes are in `shell/platform`.

use std::fs::File;
use std::io;
use std::ops::Range;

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

use crate::base::DeviceNumber;
use crate::base::clock::Time;

/// A file that is neither data, a directory nor a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Special {
    Char(DeviceNumber),
    Block(DeviceNumber),
    Fifo,
    Socket,
}

/// What `std::fs::Metadata` does not tell portably.
#[derive(Clone, Copy, Debug)]
pub struct Details {
    pub mode: u16,
    pub uid: u32,
    pub gid: u32,
    pub links: u64,
    /// The device and inode numbers, which are equal for two names of one file.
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
