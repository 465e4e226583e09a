//! The one error type. Its variant is the kind of failure, and its [`Message`] has the values.

use std::fmt;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::advice::Advice;
use super::message::{Message, Statement};
use super::numbers::InodeNo;
use super::text;

/// What nearly every function that can fail returns.
pub type Result<T> = std::result::Result<T, Error>;

/// Gives `None` for what is damaged, and fails only if the command must stop.
pub fn if_sound<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if error.stops_command() => Err(error),
        other => Ok(other.ok()),
    }
}

/// Why something failed.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error("no such file or directory")]
    NotFound,
    #[error("not a directory")]
    NotADirectory,
    #[error("is a directory")]
    IsADirectory,
    #[error("already exists")]
    Exists,
    #[error("directory not empty")]
    NotEmpty,
    #[error("is encrypted, and fsdive cannot decrypt it")]
    Encrypted,
    #[error("no space left: {0}")]
    Full(Message),
    /// A limit of the format or of fsdive.
    #[error("{0}")]
    Limit(Message),
    /// The request makes no sense, or would do harm.
    #[error("{0}")]
    Invalid(Message),
    #[error("{0}")]
    ReadOnly(Message),
    #[error("{0}")]
    Unsupported(Message),
    #[error("corrupt: {0}")]
    Corrupt(Message),
    #[error("the image is truncated: {0}")]
    Truncated(Message),
    /// The host refused.
    #[error("{}", describe_io(.0))]
    Io(Arc<io::Error>),

    /// For this reason there is no image or no file system to work on.
    #[error("{0}")]
    CannotOpen(Box<Error>),
    /// A batch failed before any of it reached the image.
    #[error("the latest changes were not written: {0}")]
    NotWritten(Box<Error>),
    /// A batch failed half way, and its journal must complete it.
    #[error("{0}; the image is half written")]
    HalfWritten(Box<Error>),

    #[error("the image is being changed by another program")]
    Changed,
    #[error("interrupted")]
    Interrupted,
    #[error("the output was closed")]
    OutputClosed,
    /// The shell's own "already printed": the command went on past problems and has shown each, so
    /// it fails without another word.
    #[error("failed")]
    Reported,

    #[error("{0}: {1}")]
    About(Subject, Box<Error>),
}

impl Error {
    /// The error without the subjects wrapped around it.
    pub fn cause(&self) -> &Error {
        match self {
            Error::About(_, inner) => inner.cause(),
            other => other,
        }
    }

    /// Whether a command that goes on past damage must stop all the same.
    pub fn stops_command(&self) -> bool {
        matches!(self.cause(), Error::Interrupted | Error::OutputClosed | Error::Changed)
    }

    /// Says which file the error is about. One that stops the command is about none.
    pub fn about(self, subject: impl Into<Subject>) -> Error {
        if self.stops_command() || matches!(self, Error::Reported) {
            return self;
        }
        Error::About(subject.into(), Box::new(self))
    }

    /// Says which inode is damaged.
    pub fn in_inode(self, inode: InodeNo) -> Error {
        match self {
            Error::Corrupt(message) => Error::Corrupt(message.in_inode(inode)),
            other => other,
        }
    }

    /// The message at the heart of the error, if it has one.
    fn message(&self) -> Option<&Message> {
        match self {
            Error::Full(message)
            | Error::Limit(message)
            | Error::Invalid(message)
            | Error::ReadOnly(message)
            | Error::Unsupported(message)
            | Error::Corrupt(message)
            | Error::Truncated(message) => Some(message),
            Error::About(_, inner) | Error::CannotOpen(inner) | Error::NotWritten(inner) => {
                inner.message()
            }
            _ => None,
        }
    }
}

/// An error can be passed on as a notice or a finding.
impl Statement for Error {
    fn advice(&self) -> Option<Advice> {
        match self.cause() {
            Error::HalfWritten(_) => Some(Advice::KeepJournal),
            _ => self.message()?.advice(),
        }
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Error {
        Error::Io(Arc::new(error))
    }
}

/// What an error is about.
#[derive(Clone, Debug)]
pub enum Subject {
    /// A path in the image.
    Path(Vec<u8>),
    HostPath(PathBuf),
    /// Anything else, such as "a temporary file".
    Other(Message),
}

impl From<&[u8]> for Subject {
    fn from(path: &[u8]) -> Subject {
        Subject::Path(path.to_vec())
    }
}

impl From<&Vec<u8>> for Subject {
    fn from(path: &Vec<u8>) -> Subject {
        Subject::Path(path.clone())
    }
}

impl From<&Path> for Subject {
    fn from(path: &Path) -> Subject {
        Subject::HostPath(path.to_owned())
    }
}

impl From<&PathBuf> for Subject {
    fn from(path: &PathBuf) -> Subject {
        Subject::HostPath(path.clone())
    }
}

impl From<&str> for Subject {
    fn from(words: &str) -> Subject {
        Subject::Other(words.to_owned().into())
    }
}

impl<S: Statement> From<S> for Subject {
    fn from(statement: S) -> Subject {
        Subject::Other(statement.into())
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Subject::Path(path) if path.is_empty() => f.write_str("\"\""),
            Subject::Path(path) => f.write_str(&text::escape(path)),
            Subject::HostPath(path) => f.write_str(&text::host_path(path)),
            Subject::Other(message) => message.fmt(f),
        }
    }
}

/// [`Error::about`] for a `Result`. The subject is copied only if there is an error.
pub trait About<T> {
    fn about(self, subject: impl Into<Subject>) -> Result<T>;
}

impl<T, E: Into<Error>> About<T> for std::result::Result<T, E> {
    fn about(self, subject: impl Into<Subject>) -> Result<T> {
        self.map_err(|error| error.into().about(subject))
    }
}

/// The host's message in our style: lower case, and without the number that Rust appends.
fn describe_io(error: &io::Error) -> String {
    if cfg!(windows) && error.kind() == io::ErrorKind::NotFound {
        return Error::NotFound.to_string();
    }
    let mut text = error.to_string();
    if let Some(number) = error.raw_os_error() {
        let appended = format!(" (os error {number})");
        text.truncate(text.len().saturating_sub(appended.len()));
    }
    // Windows' messages are whole sentences.
    text.truncate(text.trim_end_matches('.').len());
    if let Some(first) = text.get_mut(..1) {
        first.make_ascii_lowercase();
    }
    text
}

/// `error!(Invalid, "no such option {name}")` builds that kind of error from plain text. It is for
/// the shell and the commands. The layers under them declare theirs with `errors!`.
macro_rules! error {
    ($kind:ident, $($text:tt)+) => { $crate::base::Error::$kind(format!($($text)+).into()) };
}

/// Returns an error: either a declared one, or a kind and plain text as for `error!`.
macro_rules! bail {
    ($kind:ident, $($text:tt)+) => { return Err(error!($kind, $($text)+)) };
    ($fault:expr $(,)?) => { return Err($fault.into()) };
}

/// Returns that error unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($error:tt)+) => { if !$condition { bail!($($error)+) } };
}
