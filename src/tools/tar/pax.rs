//! Pax records, which say what a header has no room for.
//!
//! ```text
//! 22 mtime=1700000000.5\n
//! ```
//!
//! Each starts with its own length, so a value may hold any bytes.

use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use super::Member;
use super::faults::Fault;
use crate::base::clock::Time;
pub use crate::base::tar::decimal;
use crate::base::tar::split_record;
use crate::base::{Error, Result, text};
use crate::fs::{ACCESS_ACL, DEFAULT_ACL};

const NANOS_IN_SECOND: i128 = 1_000_000_000;
const ATTRIBUTE_PREFIX: &[u8] = b"SCHILY.xattr.";
const SELINUX: &[u8] = b"security.selinux";

/// The key for the text of each ACL, and the attribute that holds it.
pub const ACL_KEYS: [(&[u8], &[u8]); 2] =
    [(b"SCHILY.acl.access", ACCESS_ACL), (b"SCHILY.acl.default", DEFAULT_ACL)];

/// Prefixes of the keys that `apply` ignores without a notice: either a copy cannot keep what they
/// say, or `reader` and `sparse` handle them.
const PASSED_OVER: [&str; 12] = [
    "size",
    "GNU.sparse.",
    "ctime",
    "comment",
    "charset",
    "hdrcharset",
    "GNU.dumpdir",
    "GNU.volume.label",
    "SCHILY.dev",
    "SCHILY.ino",
    "SCHILY.nlink",
    "LIBARCHIVE.creationtime",
];

pub struct Record<'a> {
    pub key: &'a [u8],
    pub value: &'a [u8],
}

/// Visits the records in these bytes.
pub fn each(mut bytes: &[u8], mut visit: impl FnMut(Record) -> Result<()>) -> Result<()> {
    while !bytes.is_empty() {
        let (record, rest) = split_first(bytes).ok_or(Fault::BadRecord)?;
        visit(record)?;
        bytes = rest;
    }
    Ok(())
}

fn split_first(bytes: &[u8]) -> Option<(Record<'_>, &[u8])> {
    let (key, value, rest) = split_record(bytes)?;
    Some((Record { key, value }, rest))
}

/// Adds a record to `records`.
pub fn push(records: &mut Vec<u8>, key: &[u8], value: &[u8]) {
    // The length counts its own digits, and they may carry it over to one digit more.
    let digits = |number: usize| number.ilog10() as usize + 1;
    let rest = key.len() + value.len() + " =\n".len();
    let length = rest + digits(rest + digits(rest));

    for part in [length.to_string().as_bytes(), b" ", key, b"=", value, b"\n"] {
        records.extend_from_slice(part);
    }
}

impl Record<'_> {
    fn impossible(&self) -> Error {
        Fault::BadValue { field: self.key.to_vec() }.into()
    }

    pub fn number<T: FromStr>(&self) -> Result<T> {
        decimal(self.value).ok_or_else(|| self.impossible())
    }

    fn time(&self) -> Result<Time> {
        parse_time(self.value).ok_or_else(|| self.impossible())
    }

    /// The name and the value, if this is bsdtar's own record for an extended attribute.
    pub fn libarchive_attribute(&self) -> Option<Result<(Vec<u8>, Vec<u8>)>> {
        let name = unescape(self.key.strip_prefix(b"LIBARCHIVE.xattr.")?, |_| true);
        let unpadded = self.value.split(|byte| *byte == b'=').next().unwrap_or_default();
        let value = STANDARD_NO_PAD.decode(unpadded).map_err(|_| self.impossible());
        Some(value.map(|value| (name, value)))
    }

    /// Changes the member as this record says. Returns whether the key is known.
    pub fn apply(&self, member: &mut Member) -> Result<bool> {
        let Record { key, value } = *self;
        if let Some(name) = key.strip_prefix(ATTRIBUTE_PREFIX) {
            // GNU tar escapes only `%` and `=` in an attribute's name.
            member.extended.push((unescape(name, |byte| b"%=".contains(&byte)), value.to_vec()));
            return Ok(true);
        }
        // A record with an empty value changes nothing in the member.
        if value.is_empty() {
            return Ok(true);
        }
        if let Some((_, name)) = ACL_KEYS.iter().find(|(known, _)| *known == key) {
            member.acl_texts.retain(|(earlier, _)| earlier != name);
            member.acl_texts.push((name.to_vec(), value.to_vec()));
            return Ok(true);
        }

        match key {
            b"path" => member.name = value.to_vec(),
            b"linkpath" => member.target = value.to_vec(),
            b"uid" => member.uid = self.number()?,
            b"gid" => member.gid = self.number()?,
            b"uname" => member.user = value.to_vec(),
            b"gname" => member.group = value.to_vec(),
            b"mtime" => member.modified = self.time()?,
            b"atime" => member.accessed = self.time()?,
            b"SCHILY.devmajor" => member.device.major = self.number()?,
            b"SCHILY.devminor" => member.device.minor = self.number()?,
            b"RHT.security.selinux" => {
                member.extended.push((SELINUX.to_vec(), [value, b"\0"].concat()));
            }
            _ => return Ok(PASSED_OVER.iter().any(|start| key.starts_with(start.as_bytes()))),
        }
        Ok(true)
    }
}

/// The key for an extended attribute. A key cannot hold `=`, so that is escaped, as is `%`.
pub fn attribute_key(name: &[u8]) -> Vec<u8> {
    let mut key = ATTRIBUTE_PREFIX.to_vec();
    for byte in name {
        match byte {
            b'%' => key.extend_from_slice(b"%25"),
            b'=' => key.extend_from_slice(b"%3D"),
            _ => key.push(*byte),
        }
    }
    key
}

/// Turns each `%XX` back into its byte, if that is one that `is_escaped`.
pub fn unescape(mut escaped: &[u8], is_escaped: fn(u8) -> bool) -> Vec<u8> {
    let mut name = Vec::new();
    while let [first, rest @ ..] = escaped {
        let digits = rest
            .get(..2)
            .filter(|digits| *first == b'%' && digits.iter().all(u8::is_ascii_hexdigit));
        let byte = digits
            .and_then(|digits| text::parse_hex(digits).ok()?.pop())
            .filter(|byte| is_escaped(*byte));
        name.push(byte.unwrap_or(*first));
        escaped = if byte.is_some() { &rest[2..] } else { rest };
    }
    name
}

/// Seconds since 1970, with a decimal fraction if there is one.
pub fn time_text(time: Time) -> String {
    if time.nanos == 0 {
        return time.seconds.to_string();
    }
    let nanos = i128::from(time.seconds) * NANOS_IN_SECOND + i128::from(time.nanos);
    let sign = if nanos < 0 { "-" } else { "" };
    format!("{sign}{}.{:09}", nanos.abs() / NANOS_IN_SECOND, nanos.abs() % NANOS_IN_SECOND)
}

fn parse_time(text: &[u8]) -> Option<Time> {
    let text = str::from_utf8(text).ok()?;
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let nanos: i128 = format!("{whole}{fraction:0<9.9}").parse().ok()?;
    Some(Time {
        seconds: nanos.div_euclid(NANOS_IN_SECOND).try_into().ok()?,
        nanos: nanos.rem_euclid(NANOS_IN_SECOND) as u32,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_of_any_length_counts_itself() {
        for length in 0..1100 {
            let mut records = Vec::new();
            push(&mut records, b"k", &vec![b'\n'; length]);
            assert!(records.starts_with(format!("{} k=", records.len()).as_bytes()));
            assert_eq!(split_first(&records).unwrap().0.value.len(), length);
        }
    }

    #[test]
    fn a_fraction_before_1970_counts_backwards() {
        let time = Time { seconds: -1, nanos: 750_000_000 };
        assert_eq!(parse_time(b"-0.25"), Some(time));
        assert_eq!(time_text(time), "-0.250000000");
    }
}
