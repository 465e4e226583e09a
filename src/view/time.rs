//! Times as people read and type them, in the local zone.

use std::sync::LazyLock;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::{Offset, TimeZone};

use crate::base::clock::Time;
use crate::base::{Result, text};

static ZONE: LazyLock<TimeZone> = LazyLock::new(TimeZone::system);

/// What the local clock and calendar showed at some moment.
struct LocalTime {
    clock: DateTime,
    /// How far the zone was then ahead of UTC.
    offset: Offset,
}

impl LocalTime {
    /// A count of seconds that is beyond the calendar is taken as 0, the start of 1970.
    fn at(seconds: i64) -> LocalTime {
        let instant = Timestamp::from_second(seconds).unwrap_or(Timestamp::UNIX_EPOCH);
        let offset = ZONE.to_offset(instant);
        LocalTime { clock: offset.to_datetime(instant), offset }
    }

    /// Appends "2016-02-09 23:40". This is done by hand, and not with `strftime`, because a script
    /// of `stat`s spends much of its time here.
    fn push_minute(&self, text: &mut String) {
        let clock = self.clock;
        push_digits(text, clock.year().into(), 4);
        let parts =
            [('-', clock.month()), ('-', clock.day()), (' ', clock.hour()), (':', clock.minute())];
        for (separator, part) in parts {
            text.push(separator);
            push_digits(text, part.into(), 2);
        }
    }

    /// Appends "2016-02-09 23:40:41".
    fn push_second(&self, text: &mut String) {
        self.push_minute(text);
        text.push(':');
        push_digits(text, self.clock.second().into(), 2);
    }

    /// Appends "-0500".
    fn push_offset(&self, text: &mut String) {
        let minutes = i64::from(self.offset.seconds().abs() / 60);
        text.push(if self.offset.is_negative() { '-' } else { '+' });
        push_digits(text, minutes / 60, 2);
        push_digits(text, minutes % 60, 2);
    }
}

/// Appends the last `count` decimal digits of a number, with zeros in front if it has fewer.
#[inline]
fn push_digits(text: &mut String, number: i64, count: u32) {
    for place in (0..count).rev() {
        let digit = (number / 10_i64.pow(place)).rem_euclid(10) as u8;
        text.push(char::from(b'0' + digit));
    }
}

/// Seconds since 1970, from `@86400` or a date such as `2040-01-31T12:00`.
pub fn parse(word: &[u8]) -> Result<i64> {
    let typed = String::from_utf8_lossy(word);
    if let Ok(seconds) = typed.trim_start_matches('@').parse() {
        return Ok(seconds);
    }
    // A date that names its own zone.
    if let Ok(instant) = typed.parse::<Timestamp>() {
        return Ok(instant.as_second());
    }
    if let Ok(local) = typed.parse::<DateTime>()
        && let Ok(instant) = ZONE.to_timestamp(local)
    {
        return Ok(instant.as_second());
    }
    bail!(Invalid, "{} is not a time, such as 2040-01-31T12:00", text::quoted(word))
}

/// As C's `ctime` gives it: "Tue Feb  9 23:40:41 2016".
pub fn classic(seconds: i64) -> String {
    LocalTime::at(seconds).clock.strftime("%a %b %e %H:%M:%S %Y").to_string()
}

/// As C's `strftime` gives it, if the time is within the calendar.
pub fn by_pattern(seconds: i64, pattern: &str) -> Option<String> {
    let zoned = Timestamp::from_second(seconds).ok()?.to_zoned_datetime(ZONE.clone());
    jiff::fmt::strtime::format(pattern, &zoned).ok()
}

/// "2016-02-09 23:40:41".
pub fn plain(seconds: i64) -> String {
    let mut text = String::new();
    LocalTime::at(seconds).push_second(&mut text);
    text
}

/// "2016-02-09 23:40", as `ls -l` gives it.
pub fn to_the_minute(seconds: i64) -> String {
    let mut text = String::new();
    LocalTime::at(seconds).push_minute(&mut text);
    text
}

/// Appends "2016-02-09 23:40:41.500000000 -0500", without a fraction of zero.
pub fn push_exact(text: &mut String, time: Time) {
    let local = LocalTime::at(time.seconds);
    local.push_second(text);
    if time.nanos != 0 {
        text.push('.');
        push_digits(text, time.nanos.into(), 9);
    }
    text.push(' ');
    local.push_offset(text);
}

/// "2016-02-09 23:40:41.000000000 -0500", as GNU's `stat` gives it.
pub fn to_the_nanosecond(time: Time) -> String {
    let local = LocalTime::at(time.seconds);
    let mut text = String::new();
    local.push_second(&mut text);
    text.push_str(&format!(".{:09} ", time.nanos));
    local.push_offset(&mut text);
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_seconds_or_a_date() {
        assert_eq!(parse(b"@86400").unwrap(), 86_400);
        assert_eq!(parse(b"-1").unwrap(), -1);
        assert_eq!(parse(b"1970-01-02T00:00-01:00").unwrap(), 90_000);
        assert!(parse(b"2040-02-30").is_err());
    }

    #[test]
    fn a_local_date_is_shown_as_it_was_typed() {
        let seconds = parse(b"2016-02-09T23:40:41").unwrap();
        assert_eq!(plain(seconds), "2016-02-09 23:40:41");
        assert_eq!(to_the_minute(seconds), "2016-02-09 23:40");
        assert_eq!(classic(seconds), "Tue Feb  9 23:40:41 2016");
    }

    #[test]
    fn an_offset_is_hours_and_minutes() {
        let offset = Offset::from_seconds(-(3 * 60 + 30) * 60).unwrap();
        let mut text = String::new();
        LocalTime { clock: DateTime::default(), offset }.push_offset(&mut text);
        assert_eq!(text, "-0330");
    }
}
