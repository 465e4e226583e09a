//! The form in which a case-folded directory compares and hashes its names: each letter is folded,
//! and taken apart into a base and its accents. `É`, `é` and `e` with an accent after it are one.
//!
//! The hashes are on the disk, so the rules are those of Unicode 12.1 for good. Unicode never
//! changes them for a character that it has, so newer tables serve if later ones are left alone.

use std::borrow::Cow;
use std::sync::LazyLock;

use caseless::Caseless;
use rangemap::RangeSet;
use regex_syntax::hir::{Class, HirKind};
use unicode_normalization::UnicodeNormalization;

static KNOWN: LazyLock<RangeSet<u32>> = LazyLock::new(|| characters(r"\p{Age=12.1}"));
/// Characters that are not seen, such as the soft hyphen. They do not tell two names apart. The one
/// exception was added after 12.1.
static IGNORED: LazyLock<RangeSet<u32>> =
    LazyLock::new(|| characters(r"[\p{Default_Ignorable_Code_Point}--\x{180F}]"));

/// The members of a class of characters, written as in a regular expression.
fn characters(class: &str) -> RangeSet<u32> {
    let mut members = RangeSet::new();
    if let Ok(parsed) = regex_syntax::parse(class)
        && let HirKind::Class(Class::Unicode(class)) = parsed.kind()
    {
        for range in class.ranges() {
            members.insert(u32::from(range.start())..u32::from(range.end()) + 1);
        }
    }
    members
}

/// A name that is not UTF-8 stays as it is.
pub fn fold(name: &[u8]) -> Cow<'_, [u8]> {
    if name.is_ascii() {
        return name.to_ascii_lowercase().into();
    }
    let Ok(text) = str::from_utf8(name) else { return name.into() };

    // Accents are put in order, but never moved past a character that is ignored or unknown.
    let mut folded = String::new();
    let mut stretch = String::new();
    for character in text.chars() {
        let is_ignored = IGNORED.contains(&character.into());
        if KNOWN.contains(&character.into()) && !is_ignored {
            stretch.extend([character].into_iter().nfd().default_case_fold());
            continue;
        }
        folded.extend(stretch.drain(..).nfd());
        if !is_ignored {
            folded.push(character);
        }
    }
    folded.extend(stretch.nfd());
    folded.into_bytes().into()
}
