//! Asking the running command to stop.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::error::{Error, Result};

/// A flag that asks the running command to stop. Every long loop looks at it and fails, which rolls
/// the command back like any other error. Clones share the flag.
#[derive(Clone, Default)]
pub struct Cancel {
    pub flag: Arc<AtomicBool>,
    /// Asks whether the user wants to stop, where no signal or other thread can raise the flag.
    pub ask: Option<fn() -> bool>,
}

impl Cancel {
    /// Fails with [`Error::Interrupted`] if the flag is raised.
    #[inline]
    pub fn check(&self) -> Result<()> {
        if self.ask.is_some_and(|wants_to_stop| wants_to_stop()) {
            self.flag.store(true, Ordering::Relaxed);
        }
        if self.flag.load(Ordering::Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }
}
