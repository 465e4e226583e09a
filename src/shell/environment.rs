//! Making the one [`Environment`] that the layers below get, from this process's variables.

use std::env;
use std::path::PathBuf;
use std::sync::Arc;

use crate::base::clock::Clock;
use crate::base::{Cancel, Environment, Result};
use crate::session::text::Characters;

/// The environment that SOURCE_DATE_EPOCH, TMPDIR, XDG_STATE_HOME and FSDIVE_READ_BACK describe.
pub fn from_variables(cancel: Cancel) -> Arc<Environment> {
    let fixed_time = epoch_setting().and_then(|text| text.trim().parse().ok());
    Arc::new(Environment {
        cancel,
        clock: Clock::new(fixed_time).in_zone(jiff::tz::TimeZone::system),
        spool_folder: env::temp_dir(),
        state_folder: state_folder(),
        reads_back: env::var_os("FSDIVE_READ_BACK").is_some_and(|value| value == "1"),
    })
}

/// A mistyped setting would silently give unrepeatable images, so it is refused at the start.
pub fn check_clock(clock: &Clock) -> Result<()> {
    let is_usable = clock.is_fixed() || epoch_setting().is_none();
    ensure!(is_usable, Invalid, "SOURCE_DATE_EPOCH must be a whole number of seconds");
    Ok(())
}

/// What a character is in the user's locale. Windows has no such setting, and uses Unicode.
pub fn characters() -> Characters {
    let mut settings =
        ["LC_ALL", "LC_CTYPE", "LANG"].into_iter().filter_map(|name| env::var(name).ok());
    let is_utf8 = match settings.find(|setting| !setting.is_empty()) {
        Some(locale) => locale.to_ascii_lowercase().replace('-', "").contains("utf8"),
        None => cfg!(windows),
    };
    if is_utf8 { Characters::Utf8 } else { Characters::Bytes }
}

fn epoch_setting() -> Option<String> {
    env::var("SOURCE_DATE_EPOCH").ok().filter(|text| !text.is_empty())
}

/// Where fsdive keeps the prompt's history and the journals of block devices.
fn state_folder() -> Option<PathBuf> {
    for variable in ["XDG_STATE_HOME", "LOCALAPPDATA"] {
        if let Some(folder) = env::var_os(variable)
            && !folder.is_empty()
        {
            return Some(PathBuf::from(folder).join("fsdive"));
        }
    }
    Some(env::home_dir()?.join(".local/state/fsdive"))
}
