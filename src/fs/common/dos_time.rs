//! Dates and times, which FAT keeps as a clock on the wall shows them, with no zone.

use jiff::Timestamp;
use jiff::civil::{DateTime, date};
use jiff::tz::TimeZone;

use crate::base::clock::Time;

const EARLIEST: DateTime = date(1980, 1, 1).at(0, 0, 0, 0);
const LATEST: DateTime = date(2107, 12, 31).at(23, 59, 58, 0);
const NANOS_IN_TICK: u32 = 10_000_000;

/// A moment in the fields of an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    /// Years since 1980, the month and the day, in 7, 4 and 5 bits.
    pub date: u64,
    /// The hour, the minute and half the second, in 5, 6 and 5 bits.
    pub time: u64,
    /// Hundredths of a second to add. Only the time of creation keeps them.
    pub ticks: u64,
}

impl Stamp {
    /// The nearest that FAT can hold.
    pub fn of(moment: Time, zone: &TimeZone) -> Stamp {
        let clock = match Timestamp::from_second(moment.seconds) {
            Ok(instant) => zone.to_datetime(instant).clamp(EARLIEST, LATEST),
            Err(_) if moment.seconds < 0 => EARLIEST,
            Err(_) => LATEST,
        };
        let part = |value: i8| u64::from(value.unsigned_abs());
        let years = u64::from((clock.year() - EARLIEST.year()).unsigned_abs());
        Stamp {
            date: years << 9 | part(clock.month()) << 5 | part(clock.day()),
            time: part(clock.hour()) << 11 | part(clock.minute()) << 5 | (part(clock.second()) / 2),
            ticks: part(clock.second()) % 2 * 100 + u64::from(moment.nanos / NANOS_IN_TICK),
        }
    }

    /// `None` for a day or an hour that does not exist. Many writers leave the fields at 0.
    pub fn moment(self, zone: &TimeZone) -> Option<Time> {
        let bits = |field: u64, shift: u32, count: u32| (field >> shift & ((1 << count) - 1)) as i8;
        let Stamp { date, time, ticks } = self;
        let clock = DateTime::new(
            EARLIEST.year() + i16::from(bits(date, 9, 7)),
            bits(date, 5, 4),
            bits(date, 0, 5),
            bits(time, 11, 5),
            bits(time, 5, 6),
            2 * bits(time, 0, 5),
            0,
        );
        let seconds = zone.to_timestamp(clock.ok()?).ok()?.as_second();
        let ticks = ticks.min(199) as u32;
        Some(Time { seconds: seconds + i64::from(ticks / 100), nanos: ticks % 100 * NANOS_IN_TICK })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stamp_is_local_time_within_its_years() {
        let zone = TimeZone::fixed(jiff::tz::offset(-5));
        // 2001-09-09 01:46:41.25 UTC.
        let moment = Time { seconds: 1_000_000_001, nanos: 250_000_000 };
        let stamp = Stamp::of(moment, &zone);
        let expected =
            Stamp { date: 21 << 9 | 9 << 5 | 8, time: 20 << 11 | 46 << 5 | 20, ticks: 125 };
        assert_eq!((stamp, stamp.moment(&zone)), (expected, Some(moment)));

        assert_eq!(Stamp::of(Time::from_seconds(0), &zone).date, 1 << 5 | 1);
        assert_eq!(Stamp::of(Time::from_seconds(i64::MAX), &zone).date >> 9, 127);
        assert_eq!(Stamp { date: 0, time: 0, ticks: 0 }.moment(&zone), None);
    }
}
