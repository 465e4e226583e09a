//! Times, the clock, and new UUIDs.

use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use jiff::tz::TimeZone;

use super::crc::{crc32c, crc32c_append};

/// A moment, as Unix counts it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time {
    /// Since 1970; negative before.
    pub seconds: i64,
    pub nanos: u32,
}

impl Time {
    /// The start of that second.
    pub fn from_seconds(seconds: i64) -> Time {
        Time { seconds, nanos: 0 }
    }

    /// Converts a time from the host.
    pub fn from_system(time: SystemTime) -> Time {
        let nanos = match time.duration_since(UNIX_EPOCH) {
            Ok(after) => after.as_nanos() as i128,
            Err(before) => -(before.duration().as_nanos() as i128),
        };
        let (seconds, nanos) = (nanos.div_euclid(1_000_000_000), nanos.rem_euclid(1_000_000_000));
        Time { seconds: seconds as i64, nanos: nanos as u32 }
    }

    /// Converts to the host's kind of time. One that the host cannot hold becomes 1970.
    pub fn to_system(self) -> SystemTime {
        let whole = Duration::from_secs(self.seconds.unsigned_abs());
        let second = match self.seconds {
            0.. => UNIX_EPOCH.checked_add(whole),
            _ => UNIX_EPOCH.checked_sub(whole),
        };
        second.unwrap_or(UNIX_EPOCH) + Duration::from_nanos(self.nanos.into())
    }
}

/// Tells the time and makes UUIDs. A fixed clock makes both repeatable.
pub struct Clock {
    fixed: Option<i64>,
    uuids_issued: AtomicU32,
    /// Finding the zone reads files, so it is done only when it is needed.
    find_zone: fn() -> TimeZone,
}

impl Clock {
    /// The real time, or else always these seconds since 1970.
    pub fn new(fixed: Option<i64>) -> Clock {
        Clock { fixed, uuids_issued: AtomicU32::new(0), find_zone: || TimeZone::UTC }
    }

    /// The same clock, in the zone that this finds.
    pub fn in_zone(self, find_zone: fn() -> TimeZone) -> Clock {
        Clock { find_zone, ..self }
    }

    /// The zone for a format that stores local times. It is UTC with a fixed clock, so that an
    /// image is the same wherever it is made.
    pub fn zone(&self) -> TimeZone {
        if self.is_fixed() { TimeZone::UTC } else { (self.find_zone)() }
    }

    /// Whether it always tells the same time.
    pub fn is_fixed(&self) -> bool {
        self.fixed.is_some()
    }

    /// The present time, or the fixed one.
    pub fn now(&self) -> Time {
        match self.fixed {
            Some(seconds) => Time::from_seconds(seconds),
            None => Time::from_system(SystemTime::now()),
        }
    }

    /// A version 4 UUID, in big-endian order.
    pub fn new_uuid(&self) -> [u8; 16] {
        self.uuid_from(self.uuids_issued.fetch_add(1, Ordering::Relaxed))
    }

    /// Makes the UUIDs of a fixed clock depend on these bytes from now on.
    pub fn vary_by(&self, bytes: &[u8]) {
        self.uuids_issued.fetch_add(crc32c(bytes), Ordering::Relaxed);
    }

    /// A UUID to take the place of `old`. It differs from that even when the clock is fixed.
    pub fn uuid_after(&self, old: &[u8]) -> [u8; 16] {
        self.uuid_from(crc32c(old))
    }

    /// Random, or with a fixed clock worked out from that and `seed`.
    fn uuid_from(&self, mut seed: u32) -> [u8; 16] {
        let mut uuid = [0; 16];
        if self.is_fixed() || getrandom::fill(&mut uuid).is_err() {
            for word in uuid.chunks_mut(4) {
                seed = crc32c_append(seed, &self.now().seconds.to_le_bytes());
                word.copy_from_slice(&seed.to_le_bytes());
            }
        }

        // These bits give the version and the variant.
        uuid[6] = uuid[6] & 0x0f | 0x40;
        uuid[8] = uuid[8] & 0x3f | 0x80;
        uuid
    }
}
