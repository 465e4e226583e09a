//! What the core asks of the computer that it runs on, which we call the host.
//!
//! Each method's own body is the answer when there is no host: there are no files, temporary ones
//! are in memory, and there is one thread. `host::Computer` gives the answers of a real one.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::device::Device;
use super::error::Error;
use super::host_file::{Access, Stream};
use super::message::Message;
use super::readers::Readers;
use super::temporary::{InMemory, Room, TemporaryFile};
use super::{Cancel, Result};

errors! {
    enum Fault {
        Unsupported NoHost => "that needs the files or programs of a computer, and there are none here";
    }
}

/// The error for whatever cannot be done without a host.
pub fn needs_a_host() -> Error {
    Fault::NoHost.into()
}

/// Work for another thread.
pub type Job = Box<dyn FnOnce() + Send>;

/// Why an image's file is opened.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Use {
    /// The user named it.
    Image(Access),
    /// An image that is open in this way is based on it. While that is written, this is locked.
    PartOf(Access),
}

/// What a path on the host leads to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Found {
    File {
        length: u64,
    },
    Directory,
    /// A device, a fifo or a socket. Opening one could wait for ever.
    Special,
}

pub trait Host: Send + Sync {
    /// Room for bytes that may not fit in memory. It is given back when the file is dropped.
    fn temporary_file(&self) -> Result<Arc<dyn TemporaryFile>> {
        Ok(Arc::new(InMemory::within(Room::of(u64::MAX))))
    }

    /// How many threads can work at once. It is 0 if no thread can be started.
    fn threads(&self) -> usize {
        0
    }

    /// Starts a thread for the job. Returns false if the job has been dropped instead.
    fn spawn(&self, _job: Job) -> bool {
        false
    }

    /// Does nothing for so long.
    fn wait(&self, _time: Duration) -> Result<()> {
        Err(needs_a_host())
    }

    /// How many bytes of memory this process has in use, where that can be known.
    fn memory_in_use(&self) -> Option<u64> {
        None
    }

    /// Opens and locks an image's file, and completes what a crash left half written.
    fn open_image(
        &self,
        _path: &Path,
        _use: Use,
        _cancel: &Cancel,
        _notices: &mut Vec<Message>,
    ) -> Result<Rc<dyn ImageFile>> {
        Err(needs_a_host())
    }

    /// Whether an image's own file can be changed. If not, `-w` gives scratch mode.
    fn writes_images(&self) -> bool {
        true
    }

    /// Starts a file that is to be called `path`, and that only `readers` may read.
    fn create_file(&self, _path: &Path, _overwrite: bool, _: Readers) -> Result<Box<dyn NewFile>> {
        Err(needs_a_host())
    }

    /// Makes a folder, and those above it, unless they are there.
    fn create_folder(&self, _path: &Path) -> Result<()> {
        Err(needs_a_host())
    }

    /// Opens a file or a pipe, to read it from start to end.
    fn open_stream(&self, _path: &Path, _cancel: &Cancel) -> Result<Box<dyn Stream>> {
        Err(needs_a_host())
    }

    /// Up to `length` bytes of a regular file, without locking it.
    fn peek(&self, _path: &Path, _offset: u64, _length: u64) -> Result<Vec<u8>> {
        Err(needs_a_host())
    }

    /// What `path` leads to, after any symbolic links.
    fn look_at(&self, _path: &Path) -> Result<Found> {
        Err(needs_a_host())
    }

    /// Whether anything has this name, even a symbolic link that leads nowhere.
    fn has_name(&self, path: &Path) -> bool {
        self.look_at(path).is_ok()
    }

    /// The names in a folder, in order. There are none if it cannot be read.
    fn names_in(&self, _folder: &Path) -> Vec<OsString> {
        Vec::new()
    }

    /// The path of a file that exists: absolute, and free of symbolic links.
    fn real_path(&self, _path: &Path) -> Result<PathBuf> {
        Err(needs_a_host())
    }

    /// The path from the root, with any symbolic links left as they are.
    fn absolute_path(&self, path: &Path) -> Result<PathBuf> {
        self.real_path(path)
    }

    /// Whether two paths lead to one file.
    fn is_same_file(&self, one: &Path, other: &Path) -> bool {
        one == other
    }

    /// The user's home directory.
    fn home(&self) -> Option<PathBuf> {
        None
    }
}

impl dyn Host + '_ {
    /// Whether `path` leads to a regular file.
    pub fn is_file(&self, path: &Path) -> bool {
        matches!(self.look_at(path), Ok(Found::File { .. }))
    }

    /// Whether `path` leads to a directory.
    pub fn is_directory(&self, path: &Path) -> bool {
        matches!(self.look_at(path), Ok(Found::Directory))
    }

    /// The paths of all that is in a folder, in order.
    pub fn paths_in(&self, folder: &Path) -> Vec<PathBuf> {
        self.names_in(folder).iter().map(|name| folder.join(name)).collect()
    }
}

/// An image's file, open. It is the device at the bottom of a disk's stack.
pub trait ImageFile: Device {
    /// Takes back the lock that [`ImageFile::unlock`] gave up.
    fn lock(&self) -> Result<()>;

    /// Lets go of the lock, so that the same file can be opened anew.
    fn unlock(&self);

    /// Opens the same file again as it now is, whatever has become of its name. `path` is what the
    /// user calls it.
    fn reopen(
        &self,
        path: &Path,
        cancel: &Cancel,
        notices: &mut Vec<Message>,
    ) -> Result<Rc<dyn ImageFile>>;

    /// If its writes are being kept from the host, the real path that they are meant for.
    fn staged_path(&self) -> Option<&Path> {
        None
    }
}

/// A file that is being made. It gets its name only when it is whole, so a failure leaves nothing
/// behind and replaces nothing.
pub trait NewFile {
    /// The name that it will have.
    fn path(&self) -> &Path;

    /// Its bytes, of which there are none at first.
    fn device(&self) -> Result<Rc<dyn Device>>;

    /// Lets go of the lock on the file that it is to replace.
    fn unlock(&mut self) {}

    /// Gives the finished file its name.
    fn finish(self: Box<Self>, cancel: &Cancel) -> Result<()>;
}

/// No computer at all.
pub struct NoHost;

impl Host for NoHost {}
