//! On-disk records, field by field, from the one description that each has.

use std::ops::Range;

use serde_json::{Value as Json, json};
use unicode_width::UnicodeWidthStr;

use super::hex::{self, Pages};
use super::paint::Paint;
use super::table::{self, Object};
use super::{Output, time, wrap};
use crate::base::record::{Encoding, Field, Record, Show, flag_names};
use crate::base::{Result, Run, is_zero, text};
use crate::fs::{Fact, Value};

/// A longer value goes on lines of its own.
const VALUE_WIDTH: usize = 19;

/// The stretches of indexes where `wanted` holds.
pub fn stretches(count: usize, wanted: impl Fn(usize) -> bool) -> Vec<Range<u64>> {
    let mut found: Vec<Range<u64>> = Vec::new();
    for index in (0..count).filter(|index| wanted(*index)).map(|index| index as u64) {
        match found.last_mut() {
            Some(last) if last.end == index => last.end += 1,
            _ => found.push(index..index + 1),
        }
    }
    found
}

pub fn bit(bytes: &[u8], index: usize) -> bool {
    bytes[index / 8] >> (index % 8) & 1 != 0
}

pub fn shifted(range: &Range<u64>, by: u64) -> Run {
    (range.start + by..range.end + by).into()
}

/// Splits numbers into stretches that count up, count down or repeat.
pub fn progressions(values: &[u64]) -> Vec<Range<usize>> {
    let (mut found, mut start) = (Vec::new(), 0);
    while start < values.len() {
        let step = |index: usize| values[index].wrapping_sub(values[index - 1]) as i64;
        // Zero is "none", which no stretch counts through.
        let alike = |index: &usize| {
            step(*index).unsigned_abs() <= 1
                && step(*index) == step(start + 1)
                && (values[*index] == 0) == (values[start] == 0)
        };
        let end = start + 1 + (start + 1..values.len()).take_while(alike).count();
        found.push(start..end);
        start = end;
    }
    found
}

pub fn progression(values: &[u64]) -> String {
    match values {
        [first, .., last] if first != last => format!("{first}…{last}"),
        _ => values.first().map(u64::to_string).unwrap_or_default(),
    }
}

fn number(field: &Field, value: u64) -> String {
    match field.show {
        Show::Decimal => value.to_string(),
        Show::Hex => format!("{value:#x}"),
        Show::Octal | Show::Time | Show::SignedTime | Show::Flags(_) if value == 0 => "0".into(),
        Show::Octal => format!("0{value:o}"),
        Show::Time => time::plain(value as i64),
        Show::SignedTime => time::plain((value as i32).into()),
        Show::Flags(names) => format!("{value:#x} ({})", flag_names(value, names).join(" ")),
        Show::Choice(names) => match names.iter().find(|(known, _)| *known == value) {
            Some((_, name)) if value > 9 => format!("{value:#x} ({name})"),
            Some((_, name)) => format!("{value} ({name})"),
            None => value.to_string(),
        },
    }
}

/// A field's value as a person reads it.
pub fn show(record: &Record, field: &Field) -> String {
    let bytes = field.bytes(&record.bytes);
    match field.encoding {
        Encoding::Le(_) | Encoding::Be(_) | Encoding::Pdp => {
            number(field, field.get(&record.bytes))
        }
        Encoding::Text(_) => text::quoted(text::until_nul(bytes)),
        Encoding::Uuid => text::uuid(bytes),
        Encoding::Guid => text::uuid(&text::swap_guid(bytes)),
        _ if is_zero(bytes) => "all 0".into(),
        Encoding::Bytes(_) => {
            let used = bytes.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1);
            bytes[..used.max(bytes.len().min(8))]
                .chunks(8)
                .map(text::hex)
                .collect::<Vec<_>>()
                .join(" ")
        }
        Encoding::Bitmap(length) => {
            let set = stretches(8 * length, |index| bit(bytes, index));
            format!(
                "used: {}",
                set.iter()
                    .map(|bits| shifted(bits, record.first_index).to_string())
                    .collect::<Vec<_>>()
                    .join(", ")
            )
        }
        Encoding::Array(..) => {
            let values = field.values(&record.bytes);
            let element = |slots: Range<usize>| {
                let indexes = shifted(&(slots.start as u64..slots.end as u64), record.first_index);
                format!("[{indexes}]={}", progression(&values[slots]))
            };
            progressions(&values)
                .into_iter()
                .filter(|slots| values[slots.start] != 0)
                .map(element)
                .collect::<Vec<_>>()
                .join(" ")
        }
    }
}

pub fn value_json(record: &Record, field: &Field) -> Json {
    let bytes = field.bytes(&record.bytes);
    match field.encoding {
        _ if matches!(field.show, Show::SignedTime) => (field.get(&record.bytes) as i32).into(),
        Encoding::Le(_) | Encoding::Be(_) | Encoding::Pdp => field.get(&record.bytes).into(),
        Encoding::Array(..) => field.values(&record.bytes).into(),
        Encoding::Text(_) => String::from_utf8_lossy(text::until_nul(bytes)).into(),
        Encoding::Uuid | Encoding::Guid => show(record, field).into(),
        Encoding::Bytes(_) | Encoding::Bitmap(_) => text::hex(bytes).into(),
    }
}

/// Every field, by its short name.
pub fn object(record: &Record) -> Object {
    let mut object = Object::new();
    for field in record.present() {
        match field.encoding {
            Encoding::Text(_) => table::insert_name(
                &mut object,
                field.short_name(),
                text::until_nul(field.bytes(&record.bytes)),
            ),
            _ => drop(object.insert(field.short_name().into(), value_json(record, field))),
        }
    }
    object
}

/// A line for each field. Those past the first `always` are left out if they are zero.
pub fn facts(record: &Record, always: usize) -> Vec<Fact> {
    let shown = record
        .present()
        .enumerate()
        .filter(|(index, field)| *index < always || !is_zero(field.bytes(&record.bytes)));
    shown.map(|(_, field)| Fact::new(field.name, Value::Text(show(record, field)))).collect()
}

/// `bytes`, which start at `base`, with each field in a colour; then what each field is.
pub fn annotate(out: &mut Output, base: u64, bytes: &[u8], records: &[Record]) -> Result<()> {
    let place = |record: &Record, field: &Field| (record.offset + field.offset) as u64;
    let all =
        || records.iter().flat_map(|record| record.present().map(move |field| (record, field)));
    if out.json {
        return all().try_for_each(|(record, field)| {
            out.object(&json!({
                "record": record.title.to_string(),
                "offset": place(record, field),
                "size": field.width(),
                "name": field.name,
                "value": value_json(record, field),
                "hex": text::hex(field.bytes(&record.bytes)),
                "meaning": field.meaning,
            }))
        });
    }
    let mut paints = vec![None; bytes.len()];
    for (index, (record, field)) in all().enumerate() {
        let start = place(record, field).saturating_sub(base) as usize;
        paints
            .iter_mut()
            .skip(start)
            .take(field.width())
            .for_each(|paint| *paint = Some(Paint::nth(index)));
    }
    // Rows of zeros after the last field would only push the legend off the screen.
    let last = (0..bytes.len()).rfind(|at| bytes[*at] != 0 || paints[*at].is_some());
    let kept = (last.unwrap_or(0) + 1).next_multiple_of(16).min(bytes.len());
    let palette = |at| paints[(at - base) as usize];
    Pages::new(base, true).coloured_by(&palette).show(out, &bytes[..kept])?;
    if kept < bytes.len() {
        hex::fold_zeros(out, base + kept as u64..base + bytes.len() as u64)?;
    }

    let name_width = all().map(|(_, field)| field.name.len()).max().unwrap_or(0);
    let offset_width = all()
        .map(|(record, field)| format!("{:#04x}", place(record, field)).len())
        .max()
        .unwrap_or(0);
    let mut index = 0;
    for record in records {
        out.line("")?;
        out.heading(&record.title)?;
        for field in record.present() {
            let (paint, value) = (Paint::nth(index), show(record, field));
            let offset = format!("{:#04x}", place(record, field));
            let lead =
                out.paint(paint, format!("{offset:>offset_width$}  {:name_width$}", field.name));
            let meaning = out.paint(Paint::Faint, field.meaning);
            let room = out
                .width()
                .saturating_sub(offset_width + name_width + 6 + field.meaning.width())
                .min(VALUE_WIDTH);
            let fits = value.width() <= room;
            writeln!(out, "{lead}  {:room$}  {meaning}", if fits { &value } else { "" })?;
            for line in wrap(value.split(' ').filter(|_| !fits), out.width() - offset_width - 4) {
                writeln!(out, "{:offset_width$}    {line}", "")?;
            }
            index += 1;
        }
    }
    Ok(())
}

/// [`annotate`] for one record on its own.
pub fn annotate_record(out: &mut Output, record: &Record) -> Result<()> {
    annotate(out, record.offset as u64, &record.bytes, std::slice::from_ref(record))
}
