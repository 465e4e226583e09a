//! Making the one [`Environment`] that the layers below get, from this process's variables.

use std::env;
use std::sync::Arc;
use std::time::SystemTime;

use super::computer::Computer;
use crate::base::clock::{Clock, Sources, Time};
use crate::base::{Cancel, Environment, Result};

/// The environment that SOURCE_DATE_EPOCH and FSDIVE_READ_BACK describe.
pub fn from_variables(cancel: Cancel) -> Environment {
    Environment {
        host: Arc::new(Computer),
        clock: clock(),
        cancel,
        reads_back: env::var_os("FSDIVE_READ_BACK").is_some_and(|value| value == "1"),
    }
}

/// The host's clock, or the fixed one of SOURCE_DATE_EPOCH.
fn clock() -> Clock {
    let fixed_time = epoch_setting().and_then(|text| text.trim().parse().ok());
    Clock::new(fixed_time).with_sources(Sources {
        now: || Time::from_system(SystemTime::now()),
        zone: jiff::tz::TimeZone::system,
        random: || {
            let mut bytes = [0; 16];
            getrandom::fill(&mut bytes).ok().and(Some(bytes))
        },
    })
}

/// Fails if SOURCE_DATE_EPOCH is mistyped, which would silently give unrepeatable images.
pub fn check_clock(clock: &Clock) -> Result<()> {
    let is_usable = clock.is_fixed() || epoch_setting().is_none();
    ensure!(is_usable, Invalid, "SOURCE_DATE_EPOCH must be a whole number of seconds");
    Ok(())
}

fn epoch_setting() -> Option<String> {
    env::var("SOURCE_DATE_EPOCH").ok().filter(|text| !text.is_empty())
}
