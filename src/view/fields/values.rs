//! The value of one field of a record, as text and as JSON.

use std::ops::Range;

use serde_json::Value as Json;

use crate::analysis::stretches::{bit, progressions, stretches};
use crate::base::record::{Encoding, Field, Record, Show, flag_names};
use crate::base::{Run, is_zero, text};
use crate::fs::Fact;
use crate::view::table::{Object, insert_name};
use crate::view::time;

/// A field's value as a person reads it.
pub fn value_text(record: &Record, field: &Field) -> String {
    let bytes = field.bytes(&record.bytes);
    match field.encoding {
        Encoding::Le(_) | Encoding::Be(_) | Encoding::Pdp | Encoding::Bits(_) => {
            number_text(field, field.get(&record.bytes))
        }
        Encoding::Text(_) => text::quoted(text::until_nul(bytes)),
        Encoding::Uuid => text::uuid(bytes),
        Encoding::Guid => text::uuid(&text::swap_guid(bytes)),
        _ if matches!(field.show, Show::Chs) => chs_text(bytes),
        _ if matches!(field.show, Show::Slots) => slots_text(field, &field.values(&record.bytes)),
        _ if matches!(field.show, Show::Styled(_)) => {
            bitmap_text(&field.used_bits(&record.bytes), record.first_index)
        }
        _ if is_zero(bytes) => "all 0".into(),
        Encoding::Bytes(_) => bytes_text(bytes),
        Encoding::Bitmap(_) => bitmap_text(bytes, record.first_index),
        Encoding::Array(..) | Encoding::BeArray(..) | Encoding::Packed12(_) => {
            array_text(field, &field.values(&record.bytes), record.first_index)
        }
    }
}

fn number_text(field: &Field, value: u64) -> String {
    match field.show {
        Show::Decimal | Show::Chs | Show::Slots | Show::Styled(_) => value.to_string(),
        Show::Signed => field.as_signed(value).to_string(),
        Show::Hex => format!("{value:#x}"),
        Show::Octal | Show::Time | Show::SignedTime | Show::Flags(_) if value == 0 => "0".into(),
        Show::Octal => format!("0{value:o}"),
        Show::Time => time::plain(value.cast_signed()),
        Show::SignedTime => time::plain(signed_seconds(value)),
        Show::DosDate | Show::DosTime if value == 0 => "0".into(),
        Show::DosDate => {
            format!("{}-{:02}-{:02}", 1980 + (value >> 9), value >> 5 & 15, value & 31)
        }
        Show::DosTime => {
            format!("{:02}:{:02}:{:02}", value >> 11, value >> 5 & 63, 2 * (value & 31))
        }
        Show::Flags(names) => format!("{value:#x} ({})", flag_names(value, names).join(" ")),
        Show::Choice(names) => match names.iter().find(|(known, _)| *known == value) {
            Some((_, name)) if value > 9 => format!("{value:#x} ({name})"),
            Some((_, name)) => format!("{value} ({name})"),
            None => value.to_string(),
        },
    }
}

/// Such as "4-4-1". The cylinder has ten bits, two of which are the top of the sector's byte.
fn chs_text(bytes: &[u8]) -> String {
    let &[head, sector, cylinder] = bytes else { return bytes_text(bytes) };
    let cylinder = u16::from(sector >> 6) << 8 | u16::from(cylinder);
    format!("{cylinder}-{head}-{}", sector & 63)
}

/// Such as `[0-1]=0…1 [2-8]=none [9]=2`.
fn slots_text(field: &Field, slots: &[u64]) -> String {
    const LEAST_MARK: u64 = 0xffff_fffe;

    let mut parts = Vec::new();
    for indexes in progressions(slots) {
        let run = &slots[indexes.clone()];
        let shown = if run[0] >= LEAST_MARK { "none".into() } else { progression_text(field, run) };
        parts.push(format!("[{}]={shown}", indexes_text(&indexes, 0)));
    }
    parts.join(" ")
}

/// A signed time is 32 bits, the highest of which is the sign.
fn signed_seconds(value: u64) -> i64 {
    i64::from(value as i32)
}

/// Hex in groups of eight bytes, without the zeros that trail after the first group.
fn bytes_text(bytes: &[u8]) -> String {
    let used = bytes.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1);
    let shown = &bytes[..used.max(8).min(bytes.len())];
    let groups: Vec<String> = shown.chunks(8).map(text::hex).collect();
    groups.join(" ")
}

/// Such as "used: 1-11, 14".
fn bitmap_text(bitmap: &[u8], first_index: u64) -> String {
    let set = stretches(8 * bitmap.len(), |index| bit(bitmap, index));
    let runs: Vec<String> = set.iter().map(|bits| indexes_text(bits, first_index)).collect();
    if runs.is_empty() { "all free".to_owned() } else { format!("used: {}", runs.join(", ")) }
}

/// Such as `[0-11]=300…311 [12]=40`, without the elements that are zero.
fn array_text(field: &Field, values: &[u64], first_index: u64) -> String {
    let mut parts = Vec::new();
    for indexes in progressions(values) {
        if values[indexes.start] != 0 {
            let label = indexes_text(&indexes, first_index);
            parts.push(format!("[{label}]={}", progression_text(field, &values[indexes])));
        }
    }
    parts.join(" ")
}

/// Such as "7" or "7-9", where index 0 is called `first_index`.
pub fn indexes_text(indexes: &Range<usize>, first_index: u64) -> String {
    let number = |index: usize| first_index.saturating_add(index as u64);
    Run::from(number(indexes.start)..number(indexes.end)).to_string()
}

/// Numbers that count up or down, as "300…311", or that repeat, as "0".
pub fn progression_text(field: &Field, values: &[u64]) -> String {
    let text = |value: &u64| element_json(field, *value).to_string();
    match values {
        [first, .., last] if first != last => format!("{}…{}", text(first), text(last)),
        [first, ..] => text(first),
        [] => String::new(),
    }
}

/// A number of a field, or one element of it, with its sign if it has one.
pub fn element_json(field: &Field, value: u64) -> Json {
    if let Show::Signed = field.show { field.as_signed(value).into() } else { value.into() }
}

/// A field's value as a script reads it.
pub fn value_json(record: &Record, field: &Field) -> Json {
    if let Show::SignedTime = field.show {
        return signed_seconds(field.get(&record.bytes)).into();
    }

    let bytes = field.bytes(&record.bytes);
    match field.encoding {
        Encoding::Le(_) | Encoding::Be(_) | Encoding::Pdp | Encoding::Bits(_) => {
            element_json(field, field.get(&record.bytes))
        }
        Encoding::Array(..) | Encoding::BeArray(..) | Encoding::Packed12(_) => field
            .values(&record.bytes)
            .into_iter()
            .map(|value| element_json(field, value))
            .collect(),
        Encoding::Text(_) => String::from_utf8_lossy(text::until_nul(bytes)).into(),
        Encoding::Uuid | Encoding::Guid => value_text(record, field).into(),
        Encoding::Bytes(_) | Encoding::Bitmap(_) => text::hex(bytes).into(),
    }
}

/// Every field of a record, by its short name.
pub fn record_object(record: &Record) -> Object {
    let mut object = Object::new();
    for field in record.present() {
        let key = field.short_name();
        if let Encoding::Text(_) = field.encoding {
            insert_name(&mut object, key, text::until_nul(field.bytes(&record.bytes)));
        } else {
            object.insert(key.into(), value_json(record, field));
        }
    }
    object
}

/// A field as a line in a list of facts.
pub fn field_fact(record: &Record, field: &Field) -> Fact {
    Fact::new(field.name, value_text(record, field))
}
