//! The library's error.

use std::fmt;
use std::io::{self, ErrorKind};

use crate::base;

/// What the library's functions return.
pub type Result<T> = std::result::Result<T, Error>;

/// Why something failed. Its text names the path and the cause, and is safe to print.
///
/// ```
/// use fsdive::{ErrorKind, Image};
///
/// let error = Image::open("sample-images/v6.img")?.read("/missing").unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::NotFound);
/// assert_eq!(error.to_string(), "/missing: no such file or directory");
/// # Ok::<(), fsdive::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    text: String,
}

impl Error {
    pub(super) fn new(kind: ErrorKind, text: impl Into<String>) -> Error {
        Error { kind, text: text.into() }
    }

    /// It is no `From`, which would be public.
    pub(super) fn of(error: base::Error) -> Error {
        Error::new(kind_of(&error), error.to_string())
    }

    /// The kind of failure, as [`std::io`] names them.
    ///
    /// A damaged image is `InvalidData`, a full one is `StorageFull`, and a change that is not
    /// allowed is `ReadOnlyFilesystem`. A request that makes no sense, or that is past a limit of
    /// the format, is `InvalidInput`. A failure of the host has the kind that the host gave it.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

fn kind_of(error: &base::Error) -> ErrorKind {
    use base::Error::*;
    match error {
        NotFound => ErrorKind::NotFound,
        NotADirectory => ErrorKind::NotADirectory,
        IsADirectory => ErrorKind::IsADirectory,
        Exists => ErrorKind::AlreadyExists,
        NotEmpty => ErrorKind::DirectoryNotEmpty,
        Full(_) => ErrorKind::StorageFull,
        Limit(_) | Invalid(_) => ErrorKind::InvalidInput,
        ReadOnly(_) => ErrorKind::ReadOnlyFilesystem,
        Encrypted | Unsupported(_) => ErrorKind::Unsupported,
        Corrupt(_) | Truncated(_) => ErrorKind::InvalidData,
        Changed => ErrorKind::ResourceBusy,
        Io(error) => error.kind(),
        About(_, inner) | CannotOpen(inner) | NotWritten(inner) | HalfWritten(inner) => {
            kind_of(inner)
        }
        Interrupted | OutputClosed | Reported => ErrorKind::Other,
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl std::error::Error for Error {}

impl From<Error> for io::Error {
    fn from(error: Error) -> io::Error {
        io::Error::new(error.kind, error)
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Error {
        Error::new(error.kind(), error.to_string())
    }
}
