//! Ctrl-C. The handler only raises a flag; block access and output look at it and fail, which
//! rolls the command back like any other error.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use signal_hook::consts::SIGINT;

use super::{Error, Result};

static RAISED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// Catches Ctrl-C from now on. With `twice_exits`, a second one ends a process that is stuck.
pub fn catch(twice_exits: bool) -> Result<()> {
    if twice_exits {
        signal_hook::flag::register_conditional_shutdown(SIGINT, 130, Arc::clone(&RAISED))?;
    }
    signal_hook::flag::register(SIGINT, Arc::clone(&RAISED))?;
    Ok(())
}

#[inline]
pub fn check() -> Result<()> {
    if RAISED.load(Ordering::Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
}

pub fn clear() {
    RAISED.store(false, Ordering::Relaxed);
}
