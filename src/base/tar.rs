//! The parts of the tar format that both unpacking an archive and reading a disk inside one need.
//!
//! A block of 512 bytes starts each member. Its numbers are octal digits, and its names end at a
//! NUL. What it has no room for comes before it, in pax records.

use std::str::FromStr;

use super::record::Field;
use super::{Result, text};

errors! {
    enum Fault {
        Corrupt BadValue { field: &'static str }
            => "a member has an impossible {}", text::quoted(field.as_bytes());
    }
}

pub const BLOCK: u64 = 512;
pub type Block = [u8; BLOCK as usize];

record! {
    pub mod field {
        NAME @ 0 "name" Text(100) => "the path, or its end";
        MODE @ 100 "mode" Text(8) => "permission bits";
        UID @ 108 "uid" Text(8) => "the owner";
        GID @ 116 "gid" Text(8) => "the group";
        SIZE @ 124 "size" Text(12) => "bytes of data that follow";
        MTIME @ 136 "mtime" Text(12) => "when it was modified";
        CHECKSUM @ 148 "chksum" Text(8) => "the sum of the header's bytes";
        TYPE @ 156 "typeflag" Text(1) => "the kind of member";
        TARGET @ 157 "linkname" Text(100) => "what a link leads to";
        MAGIC @ 257 "magic" Text(8) => "which dialect this is";
        USER @ 265 "uname" Text(32) => "the owner's name";
        GROUP @ 297 "gname" Text(32) => "the group's name";
        MAJOR @ 329 "devmajor" Text(8) => "a device's driver";
        MINOR @ 337 "devminor" Text(8) => "a device's unit";
        PREFIX @ 345 "prefix" Text(155) => "the start of a long path, in POSIX's dialect";
    }
}

const POSIX_MAGIC: &[u8] = b"ustar\x0000";

// The types of the members that only describe others.
pub const PAX: u8 = b'x';
pub const SOLARIS_PAX: u8 = b'X';
pub const GLOBAL_PAX: u8 = b'g';
pub const LONG_NAME: u8 = b'L';
pub const LONG_TARGET: u8 = b'K';
pub const VOLUME_LABEL: u8 = b'V';

pub const GNU_SPARSE: u8 = b'S';
/// A directory in an incremental archive. Its data lists what it held.
pub const GNU_LISTING: u8 = b'D';

/// The zeros that follow so many bytes, up to the next block.
pub fn padding(length: u64) -> u64 {
    (BLOCK - length % BLOCK) % BLOCK
}

/// Reads octal digits, or GNU's form for what they cannot hold: binary, marked by the top bit.
pub fn parse_number<T: TryFrom<i128>>(bytes: &[u8]) -> Option<T> {
    let (&first, rest) = bytes.split_first()?;
    let mut value: i128 = 0;
    if first & 0x80 != 0 {
        // The bit after the mark is the sign.
        value = i128::from(first & 0x3f) - i128::from(first & 0x40);
        for byte in rest {
            value = value.checked_mul(256)? + i128::from(*byte);
        }
    } else {
        for digit in text::until_nul(bytes).trim_ascii() {
            value = value.checked_mul(8)? + i128::from(char::from(*digit).to_digit(8)?);
        }
    }
    T::try_from(value).ok()
}

pub struct Header(pub Block);

impl Header {
    pub fn new(letter: u8) -> Header {
        let mut header = Header([0; BLOCK as usize]);
        header.set_text(field::TYPE, &[letter]);
        header.set_text(field::MAGIC, POSIX_MAGIC);
        header
    }

    pub fn letter(&self) -> u8 {
        self.0[field::TYPE.offset]
    }

    /// Every dialect but the oldest has it.
    pub fn has_magic(&self) -> bool {
        self.text(field::MAGIC).starts_with(b"ustar")
    }

    pub fn text(&self, field: Field) -> &[u8] {
        text::until_nul(field.bytes(&self.0))
    }

    pub fn number<T: TryFrom<i128>>(&self, field: Field) -> Result<T> {
        let number = parse_number(field.bytes(&self.0));
        number.ok_or_else(|| Fault::BadValue { field: field.name }.into())
    }

    /// Stores as much as there is room for, and returns whether that was all.
    pub fn set_text(&mut self, field: Field, text: &[u8]) -> bool {
        let length = text.len().min(field.width());
        self.0[field.offset..][..length].copy_from_slice(&text[..length]);
        length == text.len()
    }

    /// Returns whether octal digits could hold it. If not, 0 is stored.
    pub fn set_number(&mut self, field: Field, value: u64) -> bool {
        let digits = &mut self.0[field.offset..field.end() - 1];
        let fits = value >> (3 * digits.len()) == 0;

        let mut rest = if fits { value } else { 0 };
        for digit in digits.iter_mut().rev() {
            *digit = b'0' + (rest % 8) as u8;
            rest /= 8;
        }
        fits
    }

    /// The sum of the bytes, with spaces standing in for the checksum itself.
    fn sum(&self, value_of: impl Fn(u8) -> i32) -> i32 {
        let add_up = |bytes: &[u8]| bytes.iter().map(|byte| value_of(*byte)).sum::<i32>();
        add_up(&self.0) - add_up(field::CHECKSUM.bytes(&self.0)) + add_up(&[b' '; 8])
    }

    /// Some old programs took the bytes to be signed, so either sum will do.
    pub fn is_sound(&self) -> bool {
        let Ok(stored) = self.number::<i32>(field::CHECKSUM) else { return false };
        stored == self.sum(i32::from) || stored == self.sum(|byte| byte.cast_signed().into())
    }

    /// The finished block, with its checksum.
    pub fn seal(mut self) -> Block {
        self.set_number(field::CHECKSUM, self.sum(i32::from).unsigned_abs().into());
        self.0
    }

    /// The member's path, whose start may be in a field of its own.
    pub fn name(&self) -> Vec<u8> {
        let name = self.text(field::NAME);
        let prefix = self.text(field::PREFIX);
        if self.text(field::MAGIC) == b"ustar" && !prefix.is_empty() {
            return [prefix, b"/", name].concat();
        }
        name.to_vec()
    }
}

/// The key and the value of the first pax record, such as `14 size=12345\n`, and what follows it.
pub fn split_record(bytes: &[u8]) -> Option<(&[u8], &[u8], &[u8])> {
    let space = bytes.iter().position(|byte| *byte == b' ')?;
    let (line, rest) = bytes.split_at_checked(decimal(&bytes[..space])?)?;
    let pair = line.get(space + 1..)?.strip_suffix(b"\n")?;
    let equals = pair.iter().position(|byte| *byte == b'=')?;
    Some((&pair[..equals], &pair[equals + 1..], rest))
}

pub fn decimal<T: FromStr>(digits: &[u8]) -> Option<T> {
    str::from_utf8(digits).ok()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_octal_or_binary() {
        assert_eq!(parse_number(b" 0644 \0x"), Some(0o644));
        assert_eq!(parse_number(b"\x80\0\0\0\xee\x6b\x28\0"), Some(4_000_000_000_u32));
        assert_eq!(parse_number(&[0xff; 12]), Some(-1));
        assert_eq!(parse_number::<u64>(&[0xff; 12]), None);
        assert_eq!(parse_number::<u64>(b"0648"), None);
    }
}
