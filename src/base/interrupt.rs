//! Ctrl-C, SIGTERM and SIGHUP. A handler only raises a flag. Block access and output look at it and
//! fail, which rolls the command back like any other error.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use signal_hook::consts::SIGINT;

use super::clock::Clock;
use super::{Cancel, Environment, Error, Result, platform};

static RAISED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
/// Unlike Ctrl-C, the other signals end the program even at the prompt.
static TERMINATING: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// Catches the signals from now on. With `twice_exits`, a second Ctrl-C ends the process at once.
pub fn catch(twice_exits: bool) -> Result<()> {
    if twice_exits {
        signal_hook::flag::register_conditional_shutdown(SIGINT, 130, Arc::clone(&RAISED))?;
    }
    signal_hook::flag::register(SIGINT, Arc::clone(&RAISED))?;
    for signal in platform::termination_signals() {
        signal_hook::flag::register(signal, Arc::clone(&TERMINATING))?;
        signal_hook::flag::register(signal, Arc::clone(&RAISED))?;
    }
    Ok(())
}

#[inline]
pub fn check() -> Result<()> {
    if RAISED.load(Ordering::Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
}

pub fn is_terminating() -> bool {
    TERMINATING.load(Ordering::Relaxed)
}

pub fn clear() {
    RAISED.store(is_terminating(), Ordering::Relaxed);
}

static PROCESS: LazyLock<Arc<Environment>> = LazyLock::new(|| {
    Arc::new(Environment {
        cancel: Cancel(RAISED.clone()),
        clock: Clock::new(epoch_setting().and_then(|text| text.trim().parse().ok())),
        spool_folder: std::env::temp_dir(),
        state_folder: platform::state_directory(),
    })
});

fn epoch_setting() -> Option<String> {
    std::env::var("SOURCE_DATE_EPOCH").ok().filter(|text| !text.is_empty())
}

/// A mistyped setting would silently give unrepeatable images, so it is refused at the start.
pub fn check_setting() -> Result<()> {
    let usable = epoch_setting().is_none() || PROCESS.clock.is_fixed();
    ensure!(usable, Invalid, "SOURCE_DATE_EPOCH must be a whole number of seconds");
    Ok(())
}

/// The environment of this process, for code that has not been handed one.
pub fn global() -> &'static Arc<Environment> {
    &PROCESS
}
