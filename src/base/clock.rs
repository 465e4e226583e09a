//! The time and new UUIDs. `SOURCE_DATE_EPOCH` fixes both, so that a script's image is repeatable.

use std::cell::Cell;
use std::sync::LazyLock;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::Result;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time {
    /// Since 1970; negative before.
    pub seconds: i64,
    pub nanos: u32,
}

impl Time {
    pub fn from_seconds(seconds: i64) -> Time {
        Time { seconds, nanos: 0 }
    }

    pub fn from_system(time: SystemTime) -> Time {
        let nanos = match time.duration_since(UNIX_EPOCH) {
            Ok(after) => after.as_nanos() as i128,
            Err(before) => -(before.duration().as_nanos() as i128),
        };
        let (seconds, nanos) = (nanos.div_euclid(1_000_000_000), nanos.rem_euclid(1_000_000_000));
        Time { seconds: seconds as i64, nanos: nanos as u32 }
    }

    pub fn to_system(self) -> SystemTime {
        let whole = Duration::from_secs(self.seconds.unsigned_abs());
        let second = match self.seconds {
            0.. => UNIX_EPOCH.checked_add(whole),
            _ => UNIX_EPOCH.checked_sub(whole),
        };
        second.unwrap_or(UNIX_EPOCH) + Duration::from_nanos(self.nanos.into())
    }
}

static SETTING: LazyLock<Option<String>> =
    LazyLock::new(|| std::env::var("SOURCE_DATE_EPOCH").ok().filter(|text| !text.is_empty()));

pub fn fixed_epoch() -> Option<i64> {
    SETTING.as_ref()?.trim().parse().ok()
}

/// A mistyped setting would silently give unrepeatable images, so it is refused at the start.
pub fn check_setting() -> Result<()> {
    let usable = SETTING.is_none() || fixed_epoch().is_some();
    ensure!(usable, Invalid, "SOURCE_DATE_EPOCH must be a whole number of seconds");
    Ok(())
}

pub fn now() -> Time {
    fixed_epoch().map_or_else(|| Time::from_system(SystemTime::now()), Time::from_seconds)
}

/// A version 4 UUID, in big-endian order.
pub fn new_uuid() -> [u8; 16] {
    thread_local!(static ISSUED: Cell<u32> = const { Cell::new(0) });
    uuid_from(ISSUED.replace(ISSUED.get() + 1))
}

/// A UUID to take the place of `old`. It differs from that even when the clock is fixed.
pub fn uuid_after(old: &[u8]) -> [u8; 16] {
    uuid_from(crc32c::crc32c(old))
}

/// Random, or with a fixed clock worked out from that and `seed`.
fn uuid_from(mut seed: u32) -> [u8; 16] {
    let mut uuid = [0; 16];
    if fixed_epoch().is_some() || getrandom::fill(&mut uuid).is_err() {
        for word in uuid.chunks_mut(4) {
            seed = crc32c::crc32c_append(seed, &now().seconds.to_le_bytes());
            word.copy_from_slice(&seed.to_le_bytes());
        }
    }
    uuid[6] = uuid[6] & 0x0f | 0x40;
    uuid[8] = uuid[8] & 0x3f | 0x80;
    uuid
}
