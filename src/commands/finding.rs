//! `find`, and how its tests are written.

use std::cmp::Ordering;
use std::ops::Range;

use super::command::{Flag, MANY, Operand, Syntax};
use super::mode::new_mode;
use super::{Args, Command, Context, Word};
use crate::base::clock::Time;
use crate::base::{InodeNo, Result, text};
use crate::fs::FileType;
use crate::session::glob::Pattern;
use crate::session::{Files, Follow};
use crate::tools::query;
use crate::tools::query::{AccountKind, Search, Test, WantedBits};

const MINUTE: f64 = 60.0;
const DAY: f64 = 24.0 * 60.0 * MINUTE;

const NAME: Flag = Flag::long("name", "its name matches").value("GLOB", Operand::Other);
const ANY_CASE: Flag =
    Flag::long("iname", "the same, in either letter case").value("GLOB", Operand::Other);
const TYPE: Flag = Flag::long("type", "f, d, l, c, b, p or s")
    .value("T", Operand::Choice(&["f", "d", "l", "c", "b", "p", "s"]));
const INUM: Flag = Flag::long("inum", "it is this inode").number();
const SIZE: Flag = Flag::long("size", "more than (+), less than (-) or exactly N bytes")
    .value("±N", Operand::Other);
const EMPTY: Flag = Flag::long("empty", "it is a file or a directory with nothing in it");
const DAYS: Flag =
    Flag::long("mtime", "it was modified N days ago, rounded down").value("±N", Operand::Other);
const MINUTES: Flag =
    Flag::long("mmin", "it was modified N minutes ago, rounded up").value("±N", Operand::Other);
const NEWER: Flag =
    Flag::long("newer", "it was modified after this file").value("PATH", Operand::Path);
const USER: Flag = Flag::long("user", "this user owns it").value("USER", Operand::User);
const GROUP: Flag = Flag::long("group", "it has this group").value("GROUP", Operand::Group);
const PERMISSIONS: Flag = Flag::long("perm", "it has just these bits, all (-MODE) or any (/MODE)")
    .value("MODE", Operand::Other);
const MAX_DEPTH: Flag = Flag::long("maxdepth", "go at most N levels down").number();
const PRINT: Flag = Flag::long("print", "changes nothing: paths are always printed");

pub const FIND: Command = Command::new("find", "print the paths that pass every test", &find)
    .takes("[PATH…]", 0, MANY, &[Operand::Path])
    .flags(&[
        NAME,
        ANY_CASE,
        TYPE,
        INUM,
        SIZE,
        EMPTY,
        DAYS,
        MINUTES,
        NEWER,
        USER,
        GROUP,
        PERMISSIONS,
        MAX_DEPTH,
        PRINT,
    ])
    .syntax(Syntax::Find)
    .details(
        "USER and GROUP are as for `chown`. Goes on past damage, reports each case, and fails at \
         the end.",
    )
    .example("find / -type f -size +10K\nfind / -type f -mtime +30 -perm -u+w");

fn find(cx: &mut Context, args: &Args) -> Result<Search> {
    let files = cx.session.files()?;
    // Taken for paths, these would fail only after the very files that they leave out were printed.
    for word in
        args.operands.iter().filter(|word| matches!(&word.bytes[..], b"!" | b"(" | b")" | b","))
    {
        let is_a_path = files.resolve(&word.as_path(), Follow::No).is_ok();
        ensure!(
            is_a_path,
            Invalid,
            "there is no {} here: a file must pass every test",
            word.as_path()
        );
    }
    let mut tests = find_tests(args, files.fs.rules().names.ignores_case())?;
    tests.extend(time_tests(&files, args, cx.session.environment.clock.now())?);
    tests.extend(owner_tests(&files, args)?);
    // This one reads directories, so it comes last.
    if args.has(EMPTY) {
        tests.push(Test::Empty);
    }

    let max_depth = args.number_of(MAX_DEPTH)?;
    let tops = files.paths_or_here(&args.operands)?;
    Ok(Search { files, tops, tests, max_depth })
}

/// The tests that suit any format. Each may be given more than once.
fn find_tests(args: &Args, ignores_case: bool) -> Result<Vec<Test>> {
    let mut tests = Vec::new();
    for (flag, ignores_case) in [(NAME, ignores_case), (ANY_CASE, true)] {
        for word in args.values(flag) {
            tests.push(Test::Name(Pattern::from_text(&word.bytes, ignores_case)));
        }
    }
    for word in args.values(TYPE) {
        tests.push(Test::Type(parse_type(&word.bytes)?));
    }
    for word in args.values(INUM) {
        tests.push(Test::Inode(InodeNo(word.number()?)));
    }
    for word in args.values(SIZE) {
        tests.push(parse_size_test(&word.bytes)?);
    }
    Ok(tests)
}

/// The tests of when a file was modified.
fn time_tests(files: &Files, args: &Args, now: Time) -> Result<Vec<Test>> {
    let is_asked = args.has(DAYS) || args.has(MINUTES) || args.has(NEWER);
    let format = files.fs.name();
    ensure!(!is_asked || files.fs.rules().times.is_some(), Limit, "{format} keeps no times");

    let mut tests = Vec::new();
    for word in args.values(DAYS) {
        tests.push(Test::Age { now, seconds: age_in_days(&word.bytes)? });
    }
    for word in args.values(MINUTES) {
        tests.push(Test::Age { now, seconds: age_in_minutes(&word.bytes)? });
    }
    for word in args.values(NEWER) {
        let path = files.path(word)?;
        let Some(time) = files.resolve(&path, Follow::No)?.modified else {
            bail!(Invalid, "{path}: has no time to compare with")
        };
        tests.push(Test::NewerThan(time));
    }
    Ok(tests)
}

/// The tests of whose a file is, and of who may use it.
fn owner_tests(files: &Files, args: &Args) -> Result<Vec<Test>> {
    let is_asked = args.has(USER) || args.has(GROUP) || args.has(PERMISSIONS);
    let has_owners = files.fs.rules().largest_id.is_some();
    ensure!(!is_asked || has_owners, Limit, "{} has no owners or modes", files.fs.name());

    let mut tests = Vec::new();
    for word in args.values(USER) {
        tests.push(Test::User(query::id_named(files, AccountKind::User, &word.bytes)?));
    }
    for word in args.values(GROUP) {
        tests.push(Test::Group(query::id_named(files, AccountKind::Group, &word.bytes)?));
    }
    for word in args.values(PERMISSIONS) {
        tests.push(parse_mode_test(word)?);
    }
    Ok(tests)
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
