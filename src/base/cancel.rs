//! Asking the running command to stop.

use std::panic::RefUnwindSafe;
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
    /// Says whether the work has used up its allowance. That stops only this work.
    pub is_spent: Option<Arc<dyn Fn() -> bool + Send + Sync + RefUnwindSafe>>,
}

impl Cancel {
    /// Does work that must be finished although the flag has been raised. It stays raised.
    pub fn put_off<T>(&self, work: impl FnOnce() -> T) -> T {
        let was_raised = self.flag.swap(false, Ordering::Relaxed);
        let result = work();
        self.flag.fetch_or(was_raised, Ordering::Relaxed);
        result
    }

    /// Fails with [`Error::Interrupted`] if the flag is raised.
    #[inline]
    pub fn check(&self) -> Result<()> {
        if self.ask.is_some_and(|wants_to_stop| wants_to_stop()) {
            self.flag.store(true, Ordering::Relaxed);
        }
        let must_stop = self.flag.load(Ordering::Relaxed)
            || self.is_spent.as_ref().is_some_and(|is_spent| is_spent());
        if must_stop { Err(Error::Interrupted) } else { Ok(()) }
    }
}
