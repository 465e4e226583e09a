//! An access control list as the text that tar keeps, and as the attribute that Linux keeps.
//!
//! ```text
//! user::rw-  user:1000:r--  group::r--  mask::r--  other::---
//! ```

use super::faults::Fault;
use super::pax::decimal;
use crate::base::Result;
use crate::base::record::little_endian;

const VERSION: [u8; 4] = 2_u32.to_le_bytes();
/// The size of one ACL entry: a 2-byte tag, 2 bytes of permissions and a 4-byte id.
const ENTRY_BYTES: usize = 8;
const NO_ID: u32 = u32::MAX;
const PERMISSIONS: [(u16, char); 3] = [(4, 'r'), (2, 'w'), (1, 'x')];

/// Each ACL tag, its word in the text form, and the kind of id that it carries, if any.
const TAGS: [(u16, &str, Option<IdKind>); 6] = [
    (0x01, "user", None),
    (0x02, "user", Some(IdKind::User)),
    (0x04, "group", None),
    (0x08, "group", Some(IdKind::Group)),
    (0x10, "mask", None),
    (0x20, "other", None),
];

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum IdKind {
    User,
    Group,
}

/// Gives the number of a user or a group that has this name.
pub type IdLookup<'a> = &'a mut dyn FnMut(IdKind, &[u8]) -> Result<u32>;

/// Turns an ACL attribute's value into text. Returns `None` if the value is not an ACL.
pub fn to_text(value: &[u8]) -> Option<String> {
    let mut text = String::new();
    for entry in value.strip_prefix(&VERSION)?.chunks_exact(ENTRY_BYTES) {
        let tag = little_endian(&entry[..2]) as u16;
        let bits = little_endian(&entry[2..4]) as u16;
        let (_, word, id_kind) = TAGS.iter().find(|(known, ..)| *known == tag)?;

        let id = id_kind.map(|_| little_endian(&entry[4..]).to_string()).unwrap_or_default();
        let letters = PERMISSIONS.map(|(bit, letter)| if bits & bit != 0 { letter } else { '-' });
        text += &format!("{word}:{id}:{}\n", String::from_iter(letters));
    }
    Some(text)
}

/// Turns an ACL's text into the value of its attribute.
pub fn from_text(text: &[u8], id_of: IdLookup) -> Result<Vec<u8>> {
    let mut entries = Vec::new();
    for line in text.split(|byte| matches!(byte, b'\n' | b',')) {
        let before_comment = line.split(|byte| *byte == b'#').next().unwrap_or_default();
        if !before_comment.trim_ascii().is_empty() {
            entries.push(parse_entry(before_comment.trim_ascii(), id_of)?);
        }
    }
    entries.sort_unstable();

    let mut value = VERSION.to_vec();
    for Entry { tag, id, permissions } in entries {
        value.extend(tag.to_le_bytes());
        value.extend(permissions.to_le_bytes());
        value.extend(id.to_le_bytes());
    }
    Ok(value)
}

/// One ACL entry. Entries sort by tag and then by id, the order that Linux demands.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    tag: u16,
    id: u32,
    permissions: u16,
}

fn parse_entry(entry: &[u8], id_of: IdLookup) -> Result<Entry> {
    let malformed = || Fault::BadAcl { entry: entry.to_vec() };
    let parts: Vec<&[u8]> = entry.splitn(4, |byte| *byte == b':').collect();
    let (word, who, letters) = match parts[..] {
        // Some programs add the numeric id as a fourth field, which is used in place of the name.
        [word, who, letters] | [word, _, letters, who] => (word, who, letters),
        [word, letters] => (word, &[][..], letters),
        _ => bail!(malformed()),
    };

    let found = TAGS.iter().find(|(_, known, id_kind)| {
        let is_word = word == known.as_bytes() || word == &known.as_bytes()[..1];
        is_word && id_kind.is_none() == who.is_empty()
    });
    let &(tag, _, id_kind) = found.ok_or_else(malformed)?;
    let id = match (id_kind, decimal(who)) {
        (None, _) => NO_ID,
        (Some(_), Some(number)) => number,
        (Some(kind), None) => id_of(kind, who)?,
    };

    let mut permissions = 0;
    for letter in letters.iter().filter(|letter| **letter != b'-') {
        let found = PERMISSIONS.iter().find(|(_, known)| *known == char::from(*letter));
        permissions |= found.ok_or_else(malformed)?.0;
    }
    Ok(Entry { tag, id, permissions })
}
