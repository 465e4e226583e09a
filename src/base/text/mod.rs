//! Bytes and numbers as text. Every name from an image passes through [`escape`] on its way to
//! a person, so that it cannot drive the terminal.

mod encoding;
mod parse;

use std::borrow::Cow;
use std::path::Path;

use super::host_path;
pub use encoding::{Decoder, decode_file};
pub use parse::{parse_hex, parse_number, parse_uuid};

/// Whether this is a control character, or an invisible one that reorders or breaks a line.
pub fn is_unsafe(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Whether a name is all printable ASCII, without a backslash.
fn needs_no_escapes(name: &[u8]) -> bool {
    // No early exit, so that the compiler can test many bytes at once.
    let mut is_plain = true;
    for byte in name {
        is_plain &= matches!(byte, b' '..=b'~') & (*byte != b'\\');
    }
    is_plain
}

/// A name made safe to print, in the escapes that double quotes understand.
pub fn escape(name: &[u8]) -> Cow<'_, str> {
    if needs_no_escapes(name)
        && let Ok(text) = str::from_utf8(name)
    {
        return Cow::Borrowed(text);
    }

    let mut text = String::new();
    for chunk in name.utf8_chunks() {
        for c in chunk.valid().chars() {
            match c {
                '\n' => text.push_str("\\n"),
                '\t' => text.push_str("\\t"),
                '\r' => text.push_str("\\r"),
                '\0' => text.push_str("\\0"),
                '\\' => text.push_str("\\\\"),
                c if is_unsafe(c) => push_hex_escapes(&mut text, c.to_string().as_bytes()),
                c => text.push(c),
            }
        }
        push_hex_escapes(&mut text, chunk.invalid());
    }
    Cow::Owned(text)
}

/// Appends each byte as `\xNN`.
pub fn push_hex_escapes(text: &mut String, bytes: &[u8]) {
    for byte in bytes {
        text.push_str("\\x");
        push_hex(text, *byte);
    }
}

/// Appends a byte as two hex digits.
fn push_hex(text: &mut String, byte: u8) {
    const DIGITS: &[u8; 16] = b"0123456789abcdef";

    text.push(char::from(DIGITS[usize::from(byte >> 4)]));
    text.push(char::from(DIGITS[usize::from(byte & 0x0f)]));
}

/// A name in double quotes, ready to be typed back.
pub fn quoted(name: &[u8]) -> String {
    format!("\"{}\"", escape(name).replace('"', "\\\""))
}

/// A path on the host, made safe to print. A backslash that separates names is not doubled.
pub fn host_path(path: &Path) -> Cow<'_, str> {
    let shown = escape(host_path::path_as_usual(path).as_os_str().as_encoded_bytes());
    if host_path::is_separator(b'\\') { shown.replace("\\\\", "\\").into() } else { shown }
}

/// The bytes before the first NUL.
pub fn until_nul(bytes: &[u8]) -> &[u8] {
    bytes.split(|byte| *byte == 0).next().unwrap_or_default()
}

/// The units of little-endian UTF-16.
pub fn utf16_units(bytes: &[u8]) -> impl Iterator<Item = u16> + Clone {
    bytes.as_chunks().0.iter().copied().map(u16::from_le_bytes)
}

/// A name in UTF-16 as UTF-8. Half of a pair keeps its number, so that no two names become one.
pub fn from_utf16(units: impl IntoIterator<Item = u16>) -> Vec<u8> {
    let mut name = Vec::new();
    push_utf16(units, &mut name);
    name
}

/// Appends what [`from_utf16`] gives, for a caller that keeps one buffer for many names.
pub fn push_utf16(units: impl IntoIterator<Item = u16>, name: &mut Vec<u8>) {
    for letter in char::decode_utf16(units) {
        match letter.map_err(|half| half.unpaired_surrogate()) {
            Ok(letter) => name.extend_from_slice(letter.encode_utf8(&mut [0; 4]).as_bytes()),
            Err(half) => {
                name.extend([0xed, 0x80 | (half >> 6 & 0x3f) as u8, 0x80 | (half & 0x3f) as u8])
            }
        }
    }
}

/// Two hex digits for each byte, with nothing between them.
pub fn hex(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(2 * bytes.len());
    for byte in bytes {
        push_hex(&mut text, *byte);
    }
    text
}

/// Sixteen bytes in the usual five groups of hex digits.
pub fn uuid(bytes: &[u8]) -> String {
    let groups = [0..4, 4..6, 6..8, 8..10, 10..16];
    groups.map(|group| hex(bytes.get(group).unwrap_or_default())).join("-")
}

/// Converts between a UUID and the form with three little-endian fields that VDI and GPT store.
pub fn swap_guid(bytes: &[u8]) -> [u8; 16] {
    let mut swapped = [0; 16];
    let length = bytes.len().min(swapped.len());
    swapped[..length].copy_from_slice(&bytes[..length]);

    swapped[0..4].reverse();
    swapped[4..6].reverse();
    swapped[6..8].reverse();
    swapped
}

/// A size in the largest unit that it fills: "512 B", "1.5 KiB", "128 MiB".
pub fn size(bytes: u64) -> String {
    const UNITS: [&str; 7] = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];

    // Each unit is ten bits more than the last, so 64 bits reach no further than the seventh.
    let power = bytes.max(1).ilog2() / 10;
    let unit_size = 1u64 << (10 * power);
    let value = format!("{:.1}", bytes as f64 / unit_size as f64);
    format!("{} {}", value.trim_end_matches(".0"), UNITS[power as usize])
}

/// A count with its noun: "1 block", "2 blocks", "3 entries".
pub fn counted(count: u64, noun: &str) -> String {
    if count == 1 {
        format!("1 {noun}")
    } else if let Some(stem) = noun.strip_suffix('y') {
        format!("{count} {stem}ies")
    } else {
        format!("{count} {noun}s")
    }
}

/// A phrase as the start of a sentence.
pub fn capitalised(phrase: &str) -> String {
    let mut letters = phrase.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_cannot_drive_a_terminal() {
        assert_eq!(escape(b"a\x1b[2J\n\\\xff"), "a\\x1b[2J\\n\\\\\\xff");
        assert_eq!(escape("é\u{9b}\u{202e}".as_bytes()), "é\\xc2\\x9b\\xe2\\x80\\xae");
    }

    #[test]
    fn sizes_take_the_largest_unit_that_they_fill() {
        assert_eq!([0, 1023, 1536, u64::MAX].map(size), ["0 B", "1023 B", "1.5 KiB", "16 EiB"]);
    }

    #[test]
    fn a_guid_reverses_its_first_three_groups() {
        let bytes: Vec<u8> = (0..16).collect();
        assert_eq!(uuid(&swap_guid(&bytes)), "03020100-0504-0706-0809-0a0b0c0d0e0f");
    }
}
