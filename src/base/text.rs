//! Bytes and numbers as text. Every name from an image passes through [`escape`] on its way to
//! a person, so that it cannot drive the terminal.

use std::borrow::Cow;
use std::fmt::Write;
use std::path::Path;

use super::Result;

/// Control characters, and the invisible ones that reorder or break a line.
pub fn is_unsafe(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// A name in the escapes that double quotes understand.
pub fn escape(name: &[u8]) -> Cow<'_, str> {
    let plain = name
        .iter()
        .fold(true, |plain, byte| plain & matches!(byte, b' '..=b'~') & (*byte != b'\\'));
    if plain && let Ok(text) = str::from_utf8(name) {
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

pub fn push_hex_escapes(text: &mut String, bytes: &[u8]) {
    for byte in bytes {
        let _ = write!(text, "\\x{byte:02x}");
    }
}

/// A name in double quotes, ready to be typed back.
pub fn quoted(name: &[u8]) -> String {
    format!("\"{}\"", escape(name).replace('"', "\\\""))
}

pub fn host_path(path: &Path) -> Cow<'_, str> {
    escape(path.as_os_str().as_encoded_bytes())
}

/// The bytes before the first NUL.
pub fn until_nul(bytes: &[u8]) -> &[u8] {
    bytes.split(|byte| *byte == 0).next().unwrap_or_default()
}

pub fn hex(bytes: &[u8]) -> String {
    let digit = |nibble: u8| char::from(b"0123456789abcdef"[usize::from(nibble)]);
    bytes.iter().flat_map(|byte| [digit(byte >> 4), digit(byte & 15)]).collect()
}

pub fn parse_hex(digits: &[u8]) -> Result<Vec<u8>> {
    let words = digits.split(|byte| byte.is_ascii_whitespace());
    let nibbles: Option<Vec<u32>> = words
        .flat_map(|word| word.strip_prefix(b"0x").unwrap_or(word))
        .map(|byte| char::from(*byte).to_digit(16))
        .collect();
    match nibbles {
        Some(all) if all.len() % 2 == 0 => {
            Ok(all.chunks(2).map(|pair| (pair[0] << 4 | pair[1]) as u8).collect())
        }
        _ => bail!(Invalid, "{} is not pairs of hex digits", quoted(digits)),
    }
}

/// `4096`, `0x1000`, `4K` or `4KiB`.
pub fn parse_number(word: &[u8]) -> Result<u64> {
    let text = String::from_utf8_lossy(word).to_ascii_lowercase();
    let (radix, body) = text.strip_prefix("0x").map_or((10, text.as_str()), |rest| (16, rest));
    let (digits, unit) =
        body.split_at(body.find(|c: char| !c.is_digit(radix)).unwrap_or(body.len()));
    let shift = match unit {
        _ if digits.is_empty() => None,
        "" => Some(0),
        "k" | "kib" => Some(10),
        "m" | "mib" => Some(20),
        "g" | "gib" => Some(30),
        "t" | "tib" => Some(40),
        _ => None,
    };
    let Some(shift) = shift else {
        bail!(Invalid, "{} is not a number (such as 4096, 0x1000 or 4K)", quoted(word))
    };
    let value = u64::from_str_radix(digits, radix).ok().and_then(|n| n.checked_mul(1 << shift));
    value.ok_or_else(|| error!(Invalid, "{} is too large a number", quoted(word)))
}

pub fn uuid(bytes: &[u8]) -> String {
    let parts = [0..4, 4..6, 6..8, 8..10, 10..16];
    parts.map(|part| hex(bytes.get(part).unwrap_or_default())).join("-")
}

/// Converts between a UUID and the form with three little-endian fields that VDI and GPT store.
pub fn swap_guid(bytes: &[u8]) -> [u8; 16] {
    [3, 2, 1, 0, 5, 4, 7, 6, 8, 9, 10, 11, 12, 13, 14, 15].map(|i| *bytes.get(i).unwrap_or(&0))
}

/// "512 B", "1.5 KiB", "128 MiB".
pub fn size(bytes: u64) -> String {
    let power = bytes.max(1).ilog2() / 10;
    let unit = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"][power as usize];
    let value = format!("{:.1}", bytes as f64 / (1u64 << (10 * power)) as f64);
    format!("{} {unit}", value.trim_end_matches(".0"))
}

/// "1 block", "2 blocks", "3 entries".
pub fn counted(count: u64, noun: &str) -> String {
    match (count, noun.strip_suffix('y')) {
        (1, _) => format!("1 {noun}"),
        (_, Some(stem)) => format!("{count} {stem}ies"),
        (_, None) => format!("{count} {noun}s"),
    }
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
    fn numbers_take_units_and_refuse_overflow() {
        for word in ["4096", "0x1000", "4K", "4k", "4KiB", "0x4K"] {
            assert_eq!(parse_number(word.as_bytes()).unwrap(), 4096, "{word}");
        }
        for word in ["", "K", "-1", "1.5M", "4X", "99999999T", "0x"] {
            assert!(parse_number(word.as_bytes()).is_err(), "{word}");
        }
    }
}
