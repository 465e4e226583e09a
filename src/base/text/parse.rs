//! Reading numbers and bytes that a user has typed.

use super::quoted;
use crate::base::Result;

errors! {
    enum Fault {
        Invalid NotHex { typed: Vec<u8> } => "{} is not pairs of hex digits", quoted(typed);
        Invalid NotAUuid { typed: Vec<u8> }
            => "{} is not a UUID, such as 01234567-89ab-4cde-8f01-23456789abcd", quoted(typed);
        Invalid NotANumber { typed: Vec<u8> }
            => "{} is not a number (such as 4096, 0x1000 or 4K)", quoted(typed);
        Invalid TooLarge { typed: Vec<u8> } => "{} is too large a number", quoted(typed);
    }
}

/// Bytes from pairs of hex digits. Spaces may come anywhere, and each word may start with `0x`.
pub fn parse_hex(typed: &[u8]) -> Result<Vec<u8>> {
    let not_hex = || Fault::NotHex { typed: typed.to_vec() };

    let mut nibbles = Vec::new();
    for word in typed.split(u8::is_ascii_whitespace) {
        for digit in word.strip_prefix(b"0x").unwrap_or(word) {
            nibbles.push(hex_digit_value(*digit).ok_or_else(not_hex)?);
        }
    }

    let (pairs, left_over) = nibbles.as_chunks();
    ensure!(left_over.is_empty(), not_hex());
    Ok(pairs.iter().map(|[high, low]| high << 4 | low).collect())
}

/// The bytes of a UUID, in the order in which it is written.
pub fn parse_uuid(typed: &[u8]) -> Result<[u8; 16]> {
    let digits: Vec<u8> = typed.iter().copied().filter(|byte| *byte != b'-').collect();
    let bytes = parse_hex(&digits).ok().and_then(|bytes| bytes.try_into().ok());
    Ok(bytes.ok_or_else(|| Fault::NotAUuid { typed: typed.to_vec() })?)
}

fn hex_digit_value(digit: u8) -> Option<u8> {
    u8::try_from(char::from(digit).to_digit(16)?).ok()
}

/// A number such as `4096`, `0x1000`, `4K` or `4KiB`.
pub fn parse_number(typed: &[u8]) -> Result<u64> {
    let not_a_number = || Fault::NotANumber { typed: typed.to_vec() };
    let too_large = || Fault::TooLarge { typed: typed.to_vec() };

    let text = String::from_utf8_lossy(typed).to_ascii_lowercase();
    let radix = if text.starts_with("0x") { 16 } else { 10 };
    let text = text.strip_prefix("0x").unwrap_or(&text);

    let digit_count = text.find(|c: char| !c.is_digit(radix)).unwrap_or(text.len());
    let (digits, unit) = text.split_at(digit_count);
    ensure!(!digits.is_empty(), not_a_number());
    let unit = unit_size(unit).ok_or_else(not_a_number)?;

    let count = u64::from_str_radix(digits, radix).map_err(|_| too_large())?;
    Ok(count.checked_mul(unit).ok_or_else(too_large)?)
}

/// What a unit, in lower case, multiplies by.
fn unit_size(unit: &str) -> Option<u64> {
    match unit {
        "" => Some(1),
        "k" | "kib" => Some(1 << 10),
        "m" | "mib" => Some(1 << 20),
        "g" | "gib" => Some(1 << 30),
        "t" | "tib" => Some(1 << 40),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_take_units_and_refuse_overflow() {
        for word in ["4096", "0x1000", "4K", "4k", "4KiB", "0x4K"] {
            assert_eq!(parse_number(word.as_bytes()).unwrap(), 4096, "{word}");
        }
        for word in ["", "K", "-1", "1.5M", "4X", "99999999T", "0x"] {
            assert!(parse_number(word.as_bytes()).is_err(), "{word}");
        }
    }

    #[test]
    fn hex_comes_in_whole_pairs() {
        assert_eq!(parse_hex(b"0xDEad b e").unwrap(), [0xde, 0xad, 0xbe]);
        assert!(parse_hex(b"abc").is_err());
        assert!(parse_hex(b"fg").is_err());
    }
}
