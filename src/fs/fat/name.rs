//! Names. Every entry has a short one: 8 + 3 capitals in a code page. A name that this cannot
//! hold is also stored whole, in UTF-16, in pieces that come before the entry.

use std::borrow::Cow;

use super::codepage::CodePage;
use super::layout::*;
use crate::base::Result;
use crate::base::text::{push_utf16, quoted, until_nul};

errors! {
    enum Fault {
        Invalid NotUnicode => "a name on FAT must be UTF-8";
        Invalid Forbidden { letter: char }
            => "a name on FAT cannot hold {}", quoted(letter.to_string().as_bytes());
        Invalid BadEnding => "a name on FAT cannot end in a dot or a space";
        Limit LongName { units: usize }
            => "the name has {units} UTF-16 units, and FAT allows at most {LONGEST}";
    }
}

/// In UTF-16 units.
pub const LONGEST: usize = 255;
pub const UNITS_IN_PIECE: usize = 13;
const BASE: usize = 8;
/// What no name may hold, and what only a long one may.
const FORBIDDEN: &str = "\"*/:<>?\\|";
const ONLY_LONG: &str = "+,;=[]";

pub type Record = [u8; ENTRY_SIZE];

/// The byte for a letter's capital, if a short name can hold that.
pub fn encode_capital(letter: char, page: CodePage) -> Option<u8> {
    let letter = capital(letter);
    page.encode(letter).filter(|_| !is_forbidden(letter) && !ONLY_LONG.contains(letter))
}

fn is_forbidden(letter: char) -> bool {
    // U+FFFF pads the last piece of a long name.
    letter.is_ascii_control() || letter == '\u{ffff}' || FORBIDDEN.contains(letter)
}

/// A letter stays as it is if its capital is two letters, as that of ß is, or is also that of an
/// ASCII letter, as that of ı is.
fn capital(letter: char) -> char {
    let mut capitals = letter.to_uppercase();
    match (capitals.next(), capitals.next()) {
        (Some(only), None) if only.is_ascii() == letter.is_ascii() => only,
        _ => letter,
    }
}

/// The form in which names are compared: in capitals.
pub fn key(name: &[u8]) -> Cow<'_, [u8]> {
    match str::from_utf8(name) {
        Ok(text) if !text.is_ascii() => text.chars().map(capital).collect::<String>().into_bytes(),
        _ => name.to_ascii_uppercase(),
    }
    .into()
}

/// The name as text, if every system that reads FAT could open a file by it.
pub fn validate(name: &[u8]) -> Result<&str> {
    let text = str::from_utf8(name).map_err(|_| Fault::NotUnicode)?;
    if let Some(letter) = text.chars().find(|letter| is_forbidden(*letter)) {
        bail!(Fault::Forbidden { letter });
    }
    ensure!(!text.ends_with(['.', ' ']), Fault::BadEnding);
    let units = text.encode_utf16().count();
    ensure!(units <= LONGEST, Fault::LongName { units });
    Ok(text)
}

/// The name, with `_` for whatever [`validate`] would refuse.
pub fn made_valid(name: &[u8]) -> Vec<u8> {
    let text = String::from_utf8_lossy(name);
    let mut valid: String =
        text.chars().take(LONGEST / 2).map(|c| if is_forbidden(c) { '_' } else { c }).collect();
    if valid.is_empty() || valid.ends_with(['.', ' ']) {
        valid.push('_');
    }
    if validate(name).is_ok() && !name.is_empty() { name.to_vec() } else { valid.into_bytes() }
}

/// A short name as it is stored: the base and the extension, padded, with no dot between.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct ShortName(pub [u8; 11]);

impl ShortName {
    pub const DOT: ShortName = ShortName(*b".          ");
    pub const DOT_DOT: ShortName = ShortName(*b"..         ");

    pub fn of(record: &[u8]) -> ShortName {
        let mut bytes = [b' '; 11];
        bytes.copy_from_slice(entry::NAME.bytes(record));
        ShortName(bytes)
    }

    pub fn is_dot(self) -> bool {
        self == ShortName::DOT || self == ShortName::DOT_DOT
    }

    /// What each piece of the long name holds, to show that it belongs to this entry.
    pub fn checksum(self) -> u8 {
        self.0.iter().fold(0, |sum: u8, byte| sum.rotate_right(1).wrapping_add(*byte))
    }

    /// The bytes that it stands for. Deleting overwrote the first, which is shown as `_`.
    pub fn unescaped(mut self) -> [u8; 11] {
        self.0[0] = match self.0[0] {
            DELETED => b'_',
            ESCAPED_E5 => DELETED,
            letter => letter,
        };
        self.0
    }

    /// Appends it as people write it. `case` is the entry's field of that name.
    pub fn push_text(self, case: u64, page: CodePage, text: &mut Vec<u8>) {
        let bytes = self.unescaped();
        // A zero ends either part, as it does for Linux.
        let [base, extension] = [&bytes[..BASE], &bytes[BASE..]].map(until_nul);
        page.push_text(base, case & LOWER_BASE != 0, text);
        if extension.iter().any(|byte| *byte != b' ') {
            text.push(b'.');
            page.push_text(extension, case & LOWER_EXTENSION != 0, text);
        }
    }

    pub fn text(self, page: CodePage) -> Vec<u8> {
        let mut text = Vec::new();
        self.push_text(0, page, &mut text);
        text
    }

    /// In Japanese and Chinese names, `\` and `|` can be the second byte of a letter.
    pub fn has_forbidden_byte(self) -> bool {
        let mut may_be_second = false;
        for byte in self.unescaped() {
            let is_bad = byte.is_ascii() && is_forbidden(char::from(byte)) || byte == b'.';
            if is_bad && !(may_be_second && matches!(byte, b'\\' | b'|')) {
                return true;
            }
            may_be_second = !may_be_second && byte > 0x80;
        }
        self.0[0] == b' '
    }

    /// The same with a space for each forbidden byte that follows a space.
    pub fn without_damaged_padding(mut self) -> ShortName {
        for at in 1..self.0.len() {
            if self.0[at - 1] == b' ' && is_forbidden(char::from(self.0[at])) {
                self.0[at] = b' ';
            }
        }
        self
    }

    /// The same with `_` for each byte that a label cannot hold.
    pub fn as_label(self) -> ShortName {
        let mut label = self.0;
        for (at, letter) in self.unescaped().map(char::from).into_iter().enumerate() {
            let is_bad = is_forbidden(letter) || ONLY_LONG.contains(letter) || letter == '.';
            if is_bad || at == 0 && letter == ' ' {
                label[at] = b'_';
            }
        }
        ShortName(label)
    }

    /// The same with `~n` at the end of its base, in place of letters if need be.
    pub fn with_tail(mut self, number: u32) -> ShortName {
        let tail = format!("~{number}");
        let length = self.0[..BASE].iter().position(|byte| *byte == b' ').unwrap_or(BASE);
        let start = length.min(BASE - tail.len());
        self.0[start..start + tail.len()].copy_from_slice(tail.as_bytes());
        self
    }
}

/// How much of a name its short name keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fit {
    /// All, given these bits in the entry's case field. It needs no long name.
    Exact { case: u64 },
    /// All but its case, or all but that it depends on the code page.
    Nearly,
    /// Letters were lost, so others may share the short name. It needs a tail.
    Lossy,
}

/// Works out the short name for a valid name, before any tail.
pub fn shorten(name: &str, page: CodePage) -> (ShortName, Fit) {
    let trimmed = name.trim_start_matches(['.', ' ']);
    let (base, extension) = trimmed.rsplit_once('.').unwrap_or((trimmed, ""));

    let mut short = [b' '; 11];
    let (short_base, short_extension) = short.split_at_mut(BASE);
    let is_whole = fill(short_base, base, page) & fill(short_extension, extension, page);
    if short[0] == DELETED {
        short[0] = ESCAPED_E5;
    }

    let fit = match (case_bit(base, LOWER_BASE), case_bit(extension, LOWER_EXTENSION)) {
        _ if !is_whole || trimmed.len() < name.len() => Fit::Lossy,
        (Some(base), Some(extension)) => Fit::Exact { case: base | extension },
        _ => Fit::Nearly,
    };
    (ShortName(short), fit)
}

/// Copies letters into one part of a short name. False if any was dropped or replaced.
fn fill(part: &mut [u8], letters: &str, page: CodePage) -> bool {
    let mut is_whole = true;
    let mut places = part.iter_mut();
    for letter in letters.chars() {
        if matches!(letter, ' ' | '.') {
            is_whole = false;
            continue;
        }
        let Some(place) = places.next() else { return false };
        let byte = encode_capital(letter, page);
        is_whole &= byte.is_some();
        *place = byte.unwrap_or(b'_');
    }
    is_whole
}

/// `bit` for a part in lower case, 0 for one in capitals, and `None` if neither describes it.
fn case_bit(part: &str, bit: u64) -> Option<u64> {
    let has_lower = part.bytes().any(|byte| byte.is_ascii_lowercase());
    let has_upper = part.bytes().any(|byte| byte.is_ascii_uppercase());
    if !part.is_ascii() || has_lower && has_upper {
        return None;
    }
    Some(if has_lower { bit } else { 0 })
}

/// The pieces of a long name, in the order in which they are stored: the last first.
pub fn pieces(name: &str, short: ShortName) -> Vec<Record> {
    let mut units: Vec<u16> = name.encode_utf16().collect();
    if !units.len().is_multiple_of(UNITS_IN_PIECE) {
        units.push(0);
        units.resize(units.len().next_multiple_of(UNITS_IN_PIECE), 0xffff);
    }

    let mut records = Vec::new();
    for (index, thirteen) in units.chunks(UNITS_IN_PIECE).enumerate().rev() {
        let mut record = [0; ENTRY_SIZE];
        let mark = if records.is_empty() { LAST_PIECE } else { 0 };
        piece::ORDER.set(&mut record, index as u64 + 1 + mark);
        piece::ATTRIBUTES.set(&mut record, LONG_NAME);
        piece::CHECKSUM.set(&mut record, short.checksum().into());
        for (offset, unit) in unit_offsets().zip(thirteen) {
            record[offset..offset + 2].copy_from_slice(&unit.to_le_bytes());
        }
        records.push(record);
    }
    records
}

/// Where in a piece each of its units is.
fn unit_offsets() -> impl Iterator<Item = usize> {
    let fields = [piece::FIRST, piece::SECOND, piece::THIRD];
    fields.into_iter().flat_map(|field| (field.offset..field.end()).step_by(2))
}

/// Whether a piece has the zero that follows a name.
pub fn ends_a_name(piece: &Record) -> bool {
    unit_offsets().any(|offset| piece[offset..offset + 2] == [0, 0])
}

/// Appends, as UTF-8, the name in these pieces, which are in the order in which they are stored.
pub fn push_long_name(pieces: &[Record], text: &mut Vec<u8>) {
    let units = pieces.iter().rev().flat_map(|record| {
        unit_offsets().map(|offset| u16::from_le_bytes([record[offset], record[offset + 1]]))
    });
    push_utf16(units.take_while(|unit| !matches!(unit, 0 | 0xffff)), text);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_names_keep_what_they_can() {
        for (name, short, fit) in [
            ("README", "README", Fit::Exact { case: 0 }),
            ("lower.txt", "LOWER.TXT", Fit::Exact { case: 0x18 }),
            ("UP.c", "UP.C", Fit::Exact { case: 0x10 }),
            ("Mixed.txt", "MIXED.TXT", Fit::Nearly),
            ("é.txt", "É.TXT", Fit::Nearly),
            (".profile", "PROFILE", Fit::Lossy),
            ("a b.c.html", "ABC.HTM", Fit::Lossy),
            ("a+b,日.txt", "A_B__.TXT", Fit::Lossy),
        ] {
            let made = shorten(name, CodePage::US);
            assert_eq!((made.0.text(CodePage::US), made.1), (short.into(), fit), "{name}");
        }
    }

    #[test]
    fn a_tail_takes_the_place_of_letters_only_when_it_must() {
        assert_eq!(&ShortName(*b"ABC     HTM").with_tail(1).0, b"ABC~1   HTM");
        assert_eq!(&ShortName(*b"LONGNAMETXT").with_tail(13).0, b"LONGN~13TXT");
    }

    #[test]
    fn a_first_byte_that_means_deleted_is_escaped() {
        let western = CodePage::numbered(850).unwrap();
        let (short, _) = shorten("õ", western);
        assert_eq!((short.0[0], short.text(western)), (ESCAPED_E5, "Õ".into()));
    }

    #[test]
    fn a_long_name_comes_back_from_its_pieces() {
        let short = ShortName(*b"REMINDERTXT");
        for (name, count) in [("thirteen.char", 1), ("twelve chars😀 and more", 2)] {
            let records = pieces(name, short);
            assert_eq!((records[0][0], records[0][13]), (0x40 + count, 0x51));
            let mut text = Vec::new();
            push_long_name(&records, &mut text);
            assert_eq!(text, name.as_bytes());
        }
    }
}
