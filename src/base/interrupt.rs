//! A stop-gap for code that has not been handed an [`Environment`]. Delete this file, the call of
//! [`share`] in `shell/mod.rs` and `platform::state_directory` once nothing else uses them.

use std::sync::{Arc, OnceLock};

use super::clock::Clock;
use super::{Cancel, Environment, Result};

static SHARED: OnceLock<Arc<Environment>> = OnceLock::new();

/// Makes the shell's environment the one that [`global`] returns.
pub fn share(environment: &Arc<Environment>) {
    let _ = SHARED.set(environment.clone());
}

/// The shell's environment, or in a unit test a plain one.
pub fn global() -> &'static Arc<Environment> {
    SHARED.get_or_init(|| {
        Arc::new(Environment {
            cancel: Cancel::default(),
            clock: Clock::new(None),
            spool_folder: std::env::temp_dir(),
            state_folder: None,
        })
    })
}

/// Fails if the running command has been cancelled.
#[inline]
pub fn check() -> Result<()> {
    global().cancel.check()
}
