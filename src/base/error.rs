//! The one error type. Each message is a single line that names its cause.

use std::fmt::Display;
use std::io;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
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
    Full(String),
    /// A limit of the format or of fsdive. The text names it.
    #[error("{0}")]
    Limit(String),
    /// The request makes no sense, or would do harm.
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    ReadOnly(String),
    #[error("{0}")]
    Unsupported(String),
    #[error("corrupt: {0}")]
    Corrupt(String),
    #[error("the image is truncated: {0}")]
    Truncated(String),
    /// There is no image or no file system to work on, which is exit status 2.
    #[error("{0}")]
    CannotOpen(String),
    #[error("{}", describe_io(.0))]
    Io(#[from] io::Error),
    #[error(
        "{0}; the image is half written: keep its .fsdive-journal file, and open it with -w before any other program uses it"
    )]
    HalfWritten(Box<Error>),
    #[error("the latest changes were not written: {0}")]
    NotWritten(Box<Error>),
    #[error("the image is being changed by another program")]
    Changed,
    #[error("interrupted")]
    Interrupted,
    #[error("the output was closed")]
    OutputClosed,
    /// The command has already said what went wrong.
    #[error("failed")]
    Reported,
    #[error("{0}: {1}")]
    About(String, Box<Error>),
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

    pub fn without_subject(self) -> Error {
        if let Error::About(_, inner) = self { *inner } else { self }
    }

    pub fn about(self, subject: impl Display) -> Error {
        if self.stops_command() || matches!(self, Error::Reported) {
            return self;
        }
        Error::About(subject.to_string(), Box::new(self))
    }
}

/// Puts the subject, usually a path, in front of an error.
pub trait About<T> {
    fn about(self, subject: impl Display) -> Result<T>;
}

impl<T, E: Into<Error>> About<T> for std::result::Result<T, E> {
    fn about(self, subject: impl Display) -> Result<T> {
        self.map_err(|error| error.into().about(subject))
    }
}

/// The host's message in our style: lower case, and no "(os error 2)".
fn describe_io(error: &io::Error) -> String {
    let text = error.to_string();
    let mut text = text.split(" (os error").next().unwrap_or_default().to_owned();
    if let Some(first) = text.get_mut(..1) {
        first.make_ascii_lowercase();
    }
    text
}

/// `error!(Corrupt, "inode {n}")` builds that kind of error.
macro_rules! error {
    ($kind:ident, $($text:tt)+) => { $crate::base::Error::$kind(format!($($text)+)) };
}

/// Returns that error.
macro_rules! bail {
    ($($error:tt)+) => { return Err(error!($($error)+)) };
}

/// Returns that error unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($error:tt)+) => { if !$condition { bail!($($error)+) } };
}
