//! Everything that differs between hosts. `unix.rs` and `portable.rs` offer the same functions;
//! building with `--cfg fsdive_portable` selects the second on any host.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

#[cfg_attr(all(unix, not(fsdive_portable)), path = "unix.rs")]
#[cfg_attr(not(all(unix, not(fsdive_portable))), path = "portable.rs")]
mod host;

pub use host::*;

/// A file that is neither data, a directory nor a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Special {
    Char(Device),
    Block(Device),
    Fifo,
    Socket,
}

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

pub fn is_same_file(a: &Path, b: &Path) -> bool {
    let identity = |path: &Path| details(&path.metadata().ok()?).identity;
    match (identity(a), identity(b)) {
        (Some(a), Some(b)) => a == b,
        _ => a.canonicalize().is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b)),
    }
}

/// Where fsdive keeps the prompt's history and the journals of block devices.
pub fn state_directory() -> Option<PathBuf> {
    let from = |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let base = from("XDG_STATE_HOME").or_else(|| from("LOCALAPPDATA"));
    Some(base.or_else(|| Some(std::env::home_dir()?.join(".local/state")))?.join("fsdive"))
}
