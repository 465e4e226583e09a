//! `--fields`: bytes with each field in a colour, and under them a legend in the same colours.

use serde_json::json;
use unicode_width::UnicodeWidthStr;

use super::values::{value_json, value_text};
use crate::analysis::pages::Folding;
use crate::base::record::{Field, Record};
use crate::base::{Result, is_zero, text};
use crate::view::hex::{self, Colouring, ROW, Rows};
use crate::view::paint::Paint;
use crate::view::{Output, wrap};

/// A longer value goes on lines of its own.
const VALUE_WIDTH: usize = 19;

/// Prints `bytes`, which begin at the offset `start`, and then the legend of the records in them.
pub fn text(out: &mut Output, start: u64, bytes: &[u8], records: &[Record]) -> Result<()> {
    show_bytes(out, start, bytes, records)?;

    let legend = Legend::fitting(records);
    let mut fields_shown = 0;
    for record in records {
        out.line("")?;
        out.heading(&record.title)?;
        for field in record.present() {
            legend.show_field(out, record, field, Paint::nth(fields_shown))?;
            fields_shown += 1;
        }
    }
    Ok(())
}

/// The same in few rows. A lone record keeps its legend, and several get a line or two each.
pub fn compact_text(out: &mut Output, start: u64, bytes: &[u8], records: &[Record]) -> Result<()> {
    let paints = paints(start, bytes.len(), records);
    Rows::show(out, start, bytes, Colouring::ByField { start, paints: &paints })?;
    if let [record] = records {
        return show_fields_in_use(out, record);
    }

    let mut colours = (0..).map(Paint::nth);
    for record in records {
        let mut words = vec![(Paint::Strong, format!("{}:", record.title))];
        for (field, paint) in record.present().zip(&mut colours) {
            words.push((paint, format!("{}={}", field.name, value_text(record, field))));
        }
        show_wrapped(out, words)?;
    }
    Ok(())
}

/// A legend in which the fields that are 0 are only named.
fn show_fields_in_use(out: &mut Output, record: &Record) -> Result<()> {
    out.heading(&record.title)?;
    let legend = Legend::fitting(std::slice::from_ref(record));
    let mut zeros = vec![(Paint::Faint, "All 0:".to_owned())];
    for (index, field) in record.present().enumerate() {
        if is_zero(field.bytes(&record.bytes)) {
            zeros.push((Paint::Faint, field.name.to_owned()));
        } else {
            legend.show_field(out, record, field, Paint::nth(index))?;
        }
    }
    if zeros.len() > 1 { show_wrapped(out, zeros) } else { Ok(()) }
}

/// Prints coloured phrases, as many to a line as fit. Only one longer than a line is broken.
fn show_wrapped(out: &mut Output, phrases: Vec<(Paint, String)>) -> Result<()> {
    const INDENT: usize = 4;

    let mut column = 0;
    for (paint, phrase) in phrases {
        for part in wrap(phrase.split(' '), out.width() - INDENT) {
            if column > 0 && column + 1 + part.width() > out.width() {
                write!(out, "\n{:INDENT$}", "")?;
                column = INDENT;
            } else if column > 0 {
                write!(out, " ")?;
                column += 1;
            }
            column += part.width();
            write!(out, "{}", out.paint(paint, part))?;
        }
    }
    out.line("")
}

/// Prints an object for each field.
pub fn json(out: &mut Output, records: &[Record]) -> Result<()> {
    for (record, field) in all_fields(records) {
        out.object(&json!({
            "record": record.title.to_string(),
            "offset": place(record, field),
            "size": field.width(),
            "name": field.name,
            "value": value_json(record, field),
            "hex": text::hex(field.bytes(&record.bytes)),
            "meaning": field.meaning,
        }))?;
    }
    Ok(())
}

fn all_fields(records: &[Record]) -> impl Iterator<Item = (&Record, &Field)> {
    records.iter().flat_map(|record| record.present().map(move |field| (record, field)))
}

/// Where a field starts in whatever holds its record.
fn place(record: &Record, field: &Field) -> u64 {
    record.start() + field.offset as u64
}

/// The colour of each of so many bytes from `start`, if it is in a field.
fn paints(start: u64, length: usize, records: &[Record]) -> Vec<Option<Paint>> {
    let mut paints = vec![None; length];
    for (index, (record, field)) in all_fields(records).enumerate() {
        let first = place(record, field).saturating_sub(start) as usize;
        for paint in paints.iter_mut().skip(first).take(field.width()) {
            *paint = Some(Paint::nth(index));
        }
    }
    paints
}

fn show_bytes(out: &mut Output, start: u64, bytes: &[u8], records: &[Record]) -> Result<()> {
    let paints = paints(start, bytes.len(), records);

    // Rows of zeros after the last field would only push the legend off the screen.
    let last = (0..bytes.len()).rfind(|at| bytes[*at] != 0 || paints[*at].is_some());
    let kept = (last.unwrap_or(0) + 1).next_multiple_of(ROW).min(bytes.len());

    let colouring = Colouring::ByField { start, paints: &paints };
    hex::dump(out, start, &bytes[..kept], Folding::On, colouring)?;
    if kept < bytes.len() {
        hex::show_zeros(out, start + kept as u64..start + bytes.len() as u64)?;
    }
    Ok(())
}

/// The widths of the legend's first two columns. The value and the meaning follow them.
struct Legend {
    offset_width: usize,
    name_width: usize,
}

impl Legend {
    fn fitting(records: &[Record]) -> Legend {
        let mut legend = Legend { offset_width: 0, name_width: 0 };
        for (record, field) in all_fields(records) {
            legend.offset_width = legend.offset_width.max(offset_text(record, field).len());
            legend.name_width = legend.name_width.max(field.name.len());
        }
        legend
    }

    fn show_field(
        &self,
        out: &mut Output,
        record: &Record,
        field: &Field,
        paint: Paint,
    ) -> Result<()> {
        let Legend { offset_width, name_width } = *self;
        let offset = offset_text(record, field);
        let lead = out.paint(paint, format!("{offset:>offset_width$}  {:name_width$}", field.name));
        let meaning = out.paint(Paint::Faint, field.meaning);

        // The value gets what the other columns and the three gaps of two spaces leave.
        let taken = offset_width + name_width + field.meaning.width() + 6;
        let room = out.width().saturating_sub(taken).min(VALUE_WIDTH);
        let value = value_text(record, field);
        if value.width() <= room {
            return writeln!(out, "{lead}  {value:room$}  {meaning}");
        }

        writeln!(out, "{lead}  {:room$}  {meaning}", "")?;
        let indent = offset_width + 4;
        for line in wrap(value.split(' '), out.width().saturating_sub(indent)) {
            writeln!(out, "{:indent$}{line}", "")?;
        }
        Ok(())
    }
}

fn offset_text(record: &Record, field: &Field) -> String {
    format!("{:#04x}", place(record, field))
}
