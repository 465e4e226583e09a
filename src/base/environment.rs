//! All that the core takes from the process around it. The shell makes one [`Environment`] and
//! hands it down, so nothing below the views reads a global, a variable or a signal.

use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::clock::Clock;
use super::error::{About, Error, Result};

/// The cancel flag, the clock, and the folders that fsdive may keep its own files in.
pub struct Environment {
    pub cancel: Cancel,
    pub clock: Clock,
    /// Where temporary files go.
    pub spool_folder: PathBuf,
    /// Where the crash journals of block devices go.
    pub state_folder: Option<PathBuf>,
    /// Whether each change is read back before it becomes final. That is slow, and the tests do it.
    pub reads_back: bool,
}

impl Environment {
    /// A nameless temporary file, which goes when it is closed.
    pub fn temporary_file(&self) -> Result<File> {
        tempfile::tempfile_in(&self.spool_folder).about("a temporary file")
    }

    /// A fixed clock, and nothing that cancels.
    #[cfg(test)]
    pub fn for_tests() -> Arc<Environment> {
        Arc::new(Environment {
            cancel: Cancel::default(),
            clock: Clock::new(Some(1_000_000_000)),
            spool_folder: std::env::temp_dir(),
            state_folder: None,
            reads_back: true,
        })
    }
}

/// A flag that asks the running command to stop. Every long loop looks at it and fails, which rolls
/// the command back like any other error. Clones share the flag.
#[derive(Clone, Default)]
pub struct Cancel(pub Arc<AtomicBool>);

impl Cancel {
    /// Fails with [`Error::Interrupted`] if the flag is raised.
    #[inline]
    pub fn check(&self) -> Result<()> {
        if self.0.load(Ordering::Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }
}
