//! `--fields`: bytes with each field in a colour, and under them a legend in the same colours.

use serde_json::json;
use unicode_width::UnicodeWidthStr;

use super::values::{value_json, value_text};
use crate::analysis::pages::Folding;
use crate::base::record::{Field, Record};
use crate::base::{Result, text};
use crate::view::hex::{self, Colouring, ROW};
use crate::view::paint::Paint;
use crate::view::{Output, wrap};

/// A longer value goes on lines of its own.
const VALUE_WIDTH: usize = 19;

/// Prints `bytes`, which begin at the offset `start`, and then the legend of the records in them.
pub fn text(out: &mut Output, start: usize, bytes: &[u8], records: &[Record]) -> Result<()> {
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
fn place(record: &Record, field: &Field) -> usize {
    record.offset + field.offset
}

fn show_bytes(out: &mut Output, start: usize, bytes: &[u8], records: &[Record]) -> Result<()> {
    let mut paints = vec![None; bytes.len()];
    for (index, (record, field)) in all_fields(records).enumerate() {
        let first = place(record, field).saturating_sub(start);
        for paint in paints.iter_mut().skip(first).take(field.width()) {
            *paint = Some(Paint::nth(index));
        }
    }

    // Rows of zeros after the last field would only push the legend off the screen.
    let last = (0..bytes.len()).rfind(|at| bytes[*at] != 0 || paints[*at].is_some());
    let kept = (last.unwrap_or(0) + 1).next_multiple_of(ROW).min(bytes.len());

    let start = start as u64;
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
