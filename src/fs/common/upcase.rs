//! Comparing names as Windows does: by a table of capitals, which each volume has a copy of.

use std::borrow::Cow;

use crate::fs::{Dots, NameRules};

/// Patterns have no table at hand, so they take Unicode's capitals.
pub const NAMES: NameRules = NameRules {
    longest: 3 * 255,
    key: |name| match str::from_utf8(name) {
        Ok(text) => Cow::Owned(text.chars().map(capital).collect::<String>().into_bytes()),
        Err(_) => Cow::Borrowed(name),
    },
    dots: Dots::NOWHERE,
};

fn capital(letter: char) -> char {
    let mut capitals = letter.to_uppercase();
    if capitals.len() == 1 { capitals.next().unwrap_or(letter) } else { letter }
}

/// For each unit of UTF-16, its capital. Those past its end are their own.
pub struct Upcase(pub Vec<u16>);

impl Upcase {
    /// For a volume whose table is damaged.
    pub fn ascii() -> Upcase {
        Upcase((0..128).map(|byte: u8| byte.to_ascii_uppercase().into()).collect())
    }

    pub fn of_units(&self, units: impl Iterator<Item = u16>) -> Vec<u16> {
        units.map(|unit| self.0.get(usize::from(unit)).copied().unwrap_or(unit)).collect()
    }

    /// `None` for a name that is not text.
    pub fn of_name(&self, name: &[u8]) -> Option<Vec<u16>> {
        Some(self.of_units(str::from_utf8(name).ok()?.encode_utf16()))
    }
}
