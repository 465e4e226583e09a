//! Ctrl-C, SIGTERM and SIGHUP. A handler only raises the cancel flag. Block access and output look
//! at it and fail, which rolls the command back like any other error.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::base::Cancel;

/// The flags that signals raise. Clones share them.
#[derive(Clone, Default)]
pub struct Signals {
    /// Raised by any of the signals.
    pub cancel: Cancel,
    /// Raised by SIGTERM and SIGHUP. Unlike Ctrl-C, they end the program even at the prompt.
    pub terminating: Arc<AtomicBool>,
}

impl Signals {
    /// Whether the program has been asked to end.
    pub fn is_terminating(&self) -> bool {
        self.terminating.load(Ordering::Relaxed)
    }

    /// Forgets a Ctrl-C, so that the next command can run.
    pub fn forget_interrupt(&self) {
        self.cancel.flag.store(self.is_terminating(), Ordering::Relaxed);
    }
}
