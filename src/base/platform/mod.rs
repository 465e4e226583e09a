//! What differs between hosts in the handling of files. `unix.rs` and `portable.rs` offer the same
//! functions, and so do `linux.rs` and `not_linux.rs`. Building with `--cfg fsdive_portable`
//! selects the second of each pair on any host. Terminals and processes are in `shell/platform`.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::Path;

#[cfg_attr(all(unix, not(fsdive_portable)), path = "unix.rs")]
#[cfg_attr(not(all(unix, not(fsdive_portable))), path = "portable.rs")]
mod host;

#[cfg_attr(all(target_os = "linux", not(fsdive_portable)), path = "linux.rs")]
#[cfg_attr(not(all(target_os = "linux", not(fsdive_portable))), path = "not_linux.rs")]
mod kernel;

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

/// Whether `path` leads to this open file. `None` on a host that cannot tell files apart.
pub fn is_file_at(file: &File, path: &Path) -> Option<bool> {
    let own = details(&file.metadata().ok()?).identity?;
    Some(path.metadata().is_ok_and(|found| details(&found).identity == Some(own)))
}
