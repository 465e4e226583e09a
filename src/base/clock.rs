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

    /// How far this is from another moment, before or after it.
    pub fn distance_from(self, other: Time) -> Duration {
        self.to_system().duration_since(other.to_system()).unwrap_or_else(|later| later.duration())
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

/// Where a clock gets what it cannot work out.
#[derive(Clone, Copy)]
pub struct Sources {
    pub now: fn() -> Time,
    /// Finding the zone reads files, so it is done only when it is needed.
    pub zone: fn() -> TimeZone,
    pub random: fn() -> Option<[u8; 16]>,
}

/// Tells the time and makes UUIDs. A fixed clock makes both repeatable.
pub struct Clock {
    fixed: Option<i64>,
    uuids_issued: AtomicU32,
    sources: Sources,
}

impl Clock {
    /// A clock that always tells these seconds since 1970, or else the time that its sources give.
    /// Until it has sources, that is the start of 1970.
    pub fn new(fixed: Option<i64>) -> Clock {
        let sources = Sources { now: Time::default, zone: || TimeZone::UTC, random: || None };
        Clock { fixed, uuids_issued: AtomicU32::new(0), sources }
    }

    /// The same clock, with a host's time, zone and random numbers.
    pub fn with_sources(self, sources: Sources) -> Clock {
        Clock { sources, ..self }
    }

    /// A clock with the same sources, which tells this time, or else the time that this one does.
    pub fn another(&self, fixed: Option<i64>) -> Clock {
        Clock::new(fixed.or(self.fixed)).with_sources(self.sources)
    }

    /// The zone for a format that stores local times. It is UTC with a fixed clock, so that an
    /// image is the same wherever it is made.
    pub fn zone(&self) -> TimeZone {
        if self.is_fixed() { TimeZone::UTC } else { (self.sources.zone)() }
    }

    /// Whether it always tells the same time.
    pub fn is_fixed(&self) -> bool {
        self.fixed.is_some()
    }

    /// The present time, or the fixed one.
    pub fn now(&self) -> Time {
        match self.fixed {
            Some(seconds) => Time::from_seconds(seconds),
            None => self.real_time(),
        }
    }

    /// The present time, even if the clock is fixed. It is for measuring a wait.
    pub fn real_time(&self) -> Time {
        (self.sources.now)()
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
        let random = if self.is_fixed() { None } else { (self.sources.random)() };
        let mut uuid = random.unwrap_or_default();
        if random.is_none() {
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
