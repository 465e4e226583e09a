//! The ways in which a line, a script or the program can end.

/// The program's exit status. Of two that apply, the greater is kept.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Success = 0,
    Failed = 1,
    /// The options were wrong, or the image or the script could not be opened.
    CannotOpen = 2,
    /// Stopped by a signal such as Ctrl-C. A shell reports death by SIGINT with this number.
    Interrupted = 130,
    /// The reader of the output went away. As a shell reports death by SIGPIPE.
    Closed = 141,
}

impl Status {
    /// The number that the process exits with.
    pub fn code(self) -> u8 {
        self as u8
    }
}

/// Why a line or a script did not run to its end. Any error has been printed already.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stop {
    Failed,
    Exit,
    Interrupted,
    /// The reader of the output went away.
    Closed,
}

/// Whether to go on: `Ok`, or the reason to stop.
pub type Flow<T = ()> = Result<T, Stop>;
