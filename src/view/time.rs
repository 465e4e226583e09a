//! Times, in the local zone.

use std::sync::LazyLock;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::{Offset, TimeZone};

use crate::base::clock::Time;
use crate::base::{Result, text};

static ZONE: LazyLock<TimeZone> = LazyLock::new(TimeZone::system);

fn local(seconds: i64) -> (DateTime, Offset) {
    let instant = Timestamp::from_second(seconds).unwrap_or(Timestamp::UNIX_EPOCH);
    let offset = ZONE.to_offset(instant);
    (offset.to_datetime(instant), offset)
}

/// Seconds since 1970, from `@86400` or a date such as `2040-01-31T12:00`.
pub fn parse(word: &[u8]) -> Result<i64> {
    let typed = String::from_utf8_lossy(word);
    let in_zone = || Some(ZONE.to_timestamp(typed.parse::<DateTime>().ok()?).ok()?.as_second());
    let exact = || typed.parse::<Timestamp>().ok().map(Timestamp::as_second);
    let seconds = typed.trim_start_matches('@').parse().ok().or_else(exact).or_else(in_zone);
    seconds.ok_or_else(|| {
        error!(Invalid, "{} is not a time, such as 2040-01-31T12:00", text::quoted(word))
    })
}

/// As C's `ctime` gives it: "Tue Feb  9 23:40:41 2016".
pub fn classic(seconds: i64) -> String {
    local(seconds).0.strftime("%a %b %e %H:%M:%S %Y").to_string()
}

fn push_digits(text: &mut String, number: i32, count: u32) {
    text.extend(
        (0..count)
            .rev()
            .map(|place| char::from(b'0' + (number / 10_i32.pow(place)).rem_euclid(10) as u8)),
    );
}

/// By hand, because a script of `stat`s spends much of its time here.
fn push_moment(text: &mut String, moment: DateTime) {
    push_digits(text, moment.year().into(), 4);
    for (separator, part) in [
        ('-', moment.month()),
        ('-', moment.day()),
        (' ', moment.hour()),
        (':', moment.minute()),
        (':', moment.second()),
    ] {
        text.push(separator);
        push_digits(text, part.into(), 2);
    }
}

/// "2016-02-09 23:40:41".
pub fn plain(seconds: i64) -> String {
    let mut text = String::new();
    push_moment(&mut text, local(seconds).0);
    text
}

/// Appends "2016-02-09 23:40:41.500000000 -0500", without a fraction of zero.
pub fn push_exact(text: &mut String, time: Time) {
    let (moment, offset) = local(time.seconds);
    push_moment(text, moment);
    if time.nanos != 0 {
        text.push('.');
        push_digits(text, time.nanos as i32, 9);
    }
    let minutes = offset.seconds().abs() / 60;
    text.push_str(if offset.is_negative() { " -" } else { " +" });
    push_digits(text, minutes / 60 * 100 + minutes % 60, 4);
}
