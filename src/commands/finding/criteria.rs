//! The tests of `find`, and how their values are written.

use std::cmp::Ordering;
use std::ops::Range;

use crate::base::{InodeNo, Result, text};
use crate::commands::Word;
use crate::commands::command::{Flag, Operand};
use crate::commands::mode::new_mode;
use crate::fs::FileType;
use crate::session::glob::Pattern;
use crate::session::{Files, Follow};
use crate::tools::query;
use crate::tools::query::{AccountKind, Test, WantedBits};

const MINUTE: f64 = 60.0;
const DAY: f64 = 24.0 * 60.0 * MINUTE;

pub const NAME: Flag = Flag::long("name", "its name matches").value("GLOB", Operand::Other);
pub const ANY_CASE: Flag =
    Flag::long("iname", "the same, in either letter case").value("GLOB", Operand::Other);
pub const TYPE: Flag = Flag::long("type", "f, d, l, c, b, p or s")
    .value("T", Operand::Choice(&["f", "d", "l", "c", "b", "p", "s"]));
pub const INUM: Flag = Flag::long("inum", "it is this inode").number();
pub const SIZE: Flag =
    Flag::long("size", "more than (+), less than (-) or exactly N bytes, never rounded as by GNU")
        .value("±N", Operand::Other);
pub const EMPTY: Flag = Flag::long("empty", "it is a file or a directory with nothing in it");
pub const DAYS: Flag =
    Flag::long("mtime", "it was modified N days ago, rounded down").value("±N", Operand::Other);
pub const MINUTES: Flag =
    Flag::long("mmin", "it was modified N minutes ago, rounded up").value("±N", Operand::Other);
pub const NEWER: Flag =
    Flag::long("newer", "it was modified after this file").value("PATH", Operand::Path);
pub const USER: Flag = Flag::long("user", "this user owns it").value("USER", Operand::User);
pub const GROUP: Flag = Flag::long("group", "it has this group").value("GROUP", Operand::Group);
pub const PERMISSIONS: Flag =
    Flag::long("perm", "it has just these bits, all (-MODE) or any (/MODE)")
        .value("MODE", Operand::Other);
pub const PATH: Flag =
    Flag::long("path", "its whole path matches; * matches / too").value("GLOB", Operand::Other);
pub const PATH_IN_ANY_CASE: Flag =
    Flag::long("ipath", "the same, in either letter case").value("GLOB", Operand::Other);

/// The test that the option with this name stands for.
pub fn test_named(files: &Files, name: &str, value: &Word) -> Result<Test> {
    let (rules, format) = (files.fs.rules(), files.fs.name());
    let is_among = |flags: [Flag; 3]| flags.iter().any(|flag| flag.long == name);
    if is_among([DAYS, MINUTES, NEWER]) {
        ensure!(rules.times.is_some(), Limit, "{format} keeps no times");
    }
    if is_among([USER, GROUP, PERMISSIONS]) {
        ensure!(rules.largest_id.is_some(), Limit, "{format} has no owners or modes");
    }

    let (bytes, now) = (&value.bytes[..], files.environment().clock.now());
    let pattern =
        |any_case: bool| Pattern::from_text(bytes, any_case || rules.names.ignores_case());
    Ok(match name {
        "name" | "iname" => Test::Name(pattern(name == ANY_CASE.long)),
        "path" | "ipath" => Test::Path(pattern(name == PATH_IN_ANY_CASE.long)),
        "type" => Test::Type(parse_type(bytes)?),
        "inum" => Test::Inode(InodeNo(value.number()?)),
        "size" => parse_size_test(bytes)?,
        "mtime" => Test::Age { now, seconds: age_in_days(bytes)? },
        "mmin" => Test::Age { now, seconds: age_in_minutes(bytes)? },
        "newer" => newer_than(files, value)?,
        "user" => Test::User(query::id_named(files, AccountKind::User, bytes)?),
        "group" => Test::Group(query::id_named(files, AccountKind::Group, bytes)?),
        "perm" => parse_mode_test(value)?,
        _ => bail!(Invalid, "-{name} is not a test"),
    })
}

fn newer_than(files: &Files, word: &Word) -> Result<Test> {
    let path = files.path(word)?;
    match files.resolve(&path, Follow::No)?.modified {
        Some(time) => Ok(Test::NewerThan(time)),
        None => bail!(Invalid, "{path}: has no time to compare with"),
    }
}

fn parse_mode_test(word: &Word) -> Result<Test> {
    let (wanted, mode) = match &word.bytes[..] {
        [b'-', mode @ ..] => (WantedBits::All, mode),
        [b'/', mode @ ..] => (WantedBits::Any, mode),
        mode => (WantedBits::Exactly, mode),
    };
    Ok(Test::Mode { wanted, bits: new_mode(&Word::unquoted(mode), 0)? })
}

/// The ages, in seconds, that `-mtime` accepts. Part of a day does not count, so `+1` means two
/// days or more.
fn age_in_days(word: &[u8]) -> Result<Range<f64>> {
    let (comparison, days) = parse_age(word)?;
    Ok(match comparison {
        Ordering::Less => f64::MIN..days * DAY,
        Ordering::Equal => days * DAY..(days + 1.0) * DAY,
        Ordering::Greater => (days + 1.0) * DAY..f64::MAX,
    })
}

/// The same for `-mmin`, which GNU's find rounds the other way.
fn age_in_minutes(word: &[u8]) -> Result<Range<f64>> {
    let (comparison, minutes) = parse_age(word)?;
    Ok(match comparison {
        Ordering::Less => f64::MIN..minutes * MINUTE,
        Ordering::Equal => (minutes - 1.0) * MINUTE..minutes * MINUTE,
        Ordering::Greater => minutes * MINUTE..f64::MAX,
    })
}

fn parse_age(word: &[u8]) -> Result<(Ordering, f64)> {
    let (comparison, digits) = split_sign(word);
    match String::from_utf8_lossy(digits).parse::<f64>() {
        Ok(count) if count.is_finite() && count >= 0.0 => Ok((comparison, count)),
        _ => bail!(Invalid, "{} is not an age, such as 7, +7 or -0.5", text::quoted(word)),
    }
}

/// `+N` is more than N, `-N` is less, and `N` is just that.
fn split_sign(word: &[u8]) -> (Ordering, &[u8]) {
    match word {
        [b'+', number @ ..] => (Ordering::Greater, number),
        [b'-', number @ ..] => (Ordering::Less, number),
        number => (Ordering::Equal, number),
    }
}

/// A file type, from its letter or from its name in JSON.
fn parse_type(word: &[u8]) -> Result<FileType> {
    for kind in FileType::ALL {
        let is_letter = matches!(word, [letter] if char::from(*letter) == kind.letter());
        if is_letter || word == kind.name().as_bytes() {
            return Ok(kind);
        }
    }
    bail!(Invalid, "{} is not a type; they are f, d, l, c, b, p and s", text::quoted(word))
}

/// `+N` for more than N bytes, `-N` for fewer, and `N` for just that many.
fn parse_size_test(word: &[u8]) -> Result<Test> {
    let (comparison, number) = split_sign(word);

    // The host's find marks bytes with a c. That is tried second, since c is a hex digit too.
    let mut bytes = text::parse_number(number);
    if bytes.is_err()
        && let Some(unmarked) = number.strip_suffix(b"c")
    {
        bytes = text::parse_number(unmarked);
    }
    Ok(Test::Size { comparison, bytes: bytes? })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_type_is_a_letter_or_a_name() {
        assert_eq!(parse_type(b"l").unwrap(), FileType::Symlink);
        assert_eq!(parse_type(b"dir").unwrap(), FileType::Directory);
        assert!(parse_type(b"fd").is_err());
    }

    #[test]
    fn a_size_has_a_sign_and_a_unit() {
        let parsed = |word: &str| match parse_size_test(word.as_bytes()) {
            Ok(Test::Size { comparison, bytes }) => Some((comparison, bytes)),
            _ => None,
        };
        assert_eq!(parsed("+10K"), Some((Ordering::Greater, 10_240)));
        assert_eq!(parsed("-5c"), Some((Ordering::Less, 5)));
        assert_eq!(parsed("0x1c"), Some((Ordering::Equal, 28)));
        assert_eq!(parsed("+"), None);
    }
}
