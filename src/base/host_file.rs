//! The host's files, as the core sees them: an image that is open, a file that is being made, and
//! bytes that arrive in order. `host/` implements these traits.

use std::io::Read;
use std::path::{Path, PathBuf};

use super::Result;
use super::readers::Readers;

/// What a host file is open for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
}

/// What has become of the name that a file was last known by.
#[derive(Clone, PartialEq, Eq)]
pub enum Whereabouts {
    Unmoved,
    Renamed(PathBuf),
    /// It has no name that we can find, and another file has the old one.
    Replaced,
    Deleted,
}

/// A file that other programs may read, write or rename while we have it open.
pub trait SharedFile: Send + Sync {
    /// The real path that the file was last known by.
    fn path(&self) -> PathBuf;

    /// Whether `path` leads to this very file.
    fn is_at(&self, path: &Path) -> bool;

    /// Looks for the file under its last known name, and follows it if it was renamed.
    fn find(&self) -> Whereabouts;

    /// What we have it open for.
    fn access(&self) -> Access;

    /// Whether it is a block device, whose size is given.
    fn is_device(&self) -> bool {
        false
    }

    /// Whether it cannot be opened for writing a second time, even by us.
    fn has_sole_writer(&self) -> bool;

    /// Who may read it, and so anything that is copied from it.
    fn readers(&self) -> Result<Readers>;

    /// Fails if another program has written the file since we opened it.
    fn check_unchanged(&self) -> Result<()>;

    /// Fails if a block device has been written by a route that `check_unchanged` cannot see:
    /// through a mount, a partition's own device, or the file behind a loop device.
    fn check_device_idle(&self) -> Result<()>;

    /// Says that another program has written the file. Every read and write fails from now on.
    fn note_disturbed(&self);

    /// Whether another program has been found to write the file.
    fn was_disturbed(&self) -> bool;

    /// Whether a write has failed in a way that rules out trying again.
    fn is_broken(&self) -> bool;

    /// Whether the host's disk has less room than this for the file to grow into.
    fn has_less_room_than(&self, bytes: u64) -> bool;

    /// The name of a loop device that is attached to the file, such as "loop0".
    fn loop_device(&self) -> Option<String>;
}

/// A file or a pipe that is read from start to end. A read that waits can be cancelled.
pub trait Stream: Read {
    /// Whether a read would return at once.
    fn is_ready(&self) -> bool {
        true
    }

    /// Whether a person types its bytes.
    fn is_terminal(&self) -> bool {
        false
    }
}

impl Stream for std::io::Cursor<Vec<u8>> {}
