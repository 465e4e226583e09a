//! A record's bytes, boxed and coloured by field, beside a legend. Each box has its field's number
//! too, so the picture also reads in black and white.

use std::ops::Range;

use super::figure::{Figure, Pen, TITLE_HEIGHT, cut};
use crate::base::is_zero;
use crate::base::record::{Field, Record};
use crate::base::text::counted;
use crate::view::fields::values::value_text;
use crate::view::paint::Paint;
use crate::view::wrap;

const PER_ROW: usize = 16;
const BYTE_WIDTH: u32 = 28;
const ROW: u32 = 38;
const OFFSETS_WIDTH: u32 = 56;
const LEGEND_X: u32 = OFFSETS_WIDTH + PER_ROW as u32 * BYTE_WIDTH + 28;
const LINE: u32 = 22;
/// A record with more fields has those that are 0 only counted.
const MOST_FIELDS_IN_FULL: usize = 12;
/// A longer field shows this many rows from its start, and then its last.
const MOST_ROWS_OF_FIELD: usize = 6;
const VALUE_COLUMNS: usize = 24;
const MOST_VALUE_LINES: usize = 6;
/// A block of records shows the first so many.
const MOST_RECORDS: usize = 12;

/// One record under a title of its own.
pub fn draw(record: &Record) -> Figure {
    let mut figure = Figure::new(&record.title.to_string());
    draw_record(&mut figure, TITLE_HEIGHT, record);
    figure
}

/// The records of a block, or its bare bytes if it has none.
pub fn draw_block(title: &str, bytes: &[u8], records: &[Record]) -> Figure {
    let mut figure = Figure::new(title);
    if records.is_empty() {
        draw_bytes(&mut figure, TITLE_HEIGHT, 0, bytes, &[]);
    }

    let mut y = TITLE_HEIGHT;
    for record in records.iter().take(MOST_RECORDS) {
        figure.text(
            (0, y + 6),
            &cut(&record.title.to_string(), 100),
            Pen::PLAIN.with(Paint::Strong),
        );
        y = draw_record(&mut figure, y + LINE, record) + 12;
    }
    if records.len() > MOST_RECORDS {
        let others = counted((records.len() - MOST_RECORDS) as u64, "more record");
        figure.text((0, y + 6), &format!("The block has {others}."), Pen::SMALL);
    }
    figure
}

/// Returns the height that it reaches.
fn draw_record(figure: &mut Figure, top: u32, record: &Record) -> u32 {
    let mut fields: Vec<&Field> = record.present().collect();
    let all = fields.len();
    if all > MOST_FIELDS_IN_FULL {
        fields.retain(|field| !is_zero(field.bytes(&record.bytes)));
    }

    let bytes_end = draw_bytes(figure, top, record.start(), &record.bytes, &fields);
    let mut y = draw_legend(figure, top, record, &fields);
    if fields.len() < all {
        let remark = format!("The other {} are 0.", counted((all - fields.len()) as u64, "field"));
        figure.text((LEGEND_X, y + LINE / 2 + 4), &remark, Pen::SMALL);
        y += LINE + 4;
    }
    y.max(bytes_end)
}

/// Whether a row of bytes is worth its room: it has the start or the end of a field, or is near the
/// start of one, or of the bytes.
fn is_shown(row: usize, bytes: &[u8], fields: &[&Field]) -> bool {
    let is_near = |first: usize| (first..first + MOST_ROWS_OF_FIELD).contains(&row);
    let is_blank = is_zero(&bytes[row * PER_ROW..bytes.len().min((row + 1) * PER_ROW)]);
    let has_field = fields.iter().any(|field| {
        let (first, last) = (field.offset / PER_ROW, field.end().saturating_sub(1) / PER_ROW);
        row == first || row == last || is_near(first) && !is_blank
    });
    has_field || row == 0 || bytes.len() <= 8 * PER_ROW || is_near(0) && !is_blank
}

/// `start` is the offset that the first byte is labelled with.
fn draw_bytes(figure: &mut Figure, top: u32, start: u64, bytes: &[u8], fields: &[&Field]) -> u32 {
    let rows: Vec<usize> = (0..bytes.len().div_ceil(PER_ROW)).collect();
    let (mut y, mut origin) = (top, start);
    // A long offset would run into the bytes, so the rows then count from the record's start.
    if start + bytes.len() as u64 > 0x1_0000 {
        figure.text((0, y + 6), &format!("from byte {start:#x}:"), Pen::SMALL);
        (y, origin) = (y + LINE, 0);
    }
    for alike in rows.chunk_by(|a, b| is_shown(*a, bytes, fields) == is_shown(*b, bytes, fields)) {
        let span = |rows: &[usize]| {
            rows[0] * PER_ROW..bytes.len().min((rows[rows.len() - 1] + 1) * PER_ROW)
        };
        if alike.len() > 1 && !is_shown(alike[0], bytes, fields) {
            let noun = if is_zero(&bytes[span(alike)]) { "zero byte" } else { "more byte" };
            let remark = format!("… {}", counted(span(alike).len() as u64, noun));
            figure.text((OFFSETS_WIDTH + 4, y + LINE / 2), &remark, Pen::SMALL);
            y += LINE + 4;
            continue;
        }
        for row in alike.chunks(1).map(span) {
            figure.text((0, y + 21), &format!("{:#05x}", origin + row.start as u64), Pen::SMALL);
            draw_row(figure, y, row, bytes, fields);
            y += ROW;
        }
    }
    y
}

fn draw_row(figure: &mut Figure, y: u32, row: Range<usize>, bytes: &[u8], fields: &[&Field]) {
    let x_of = |offset: usize| OFFSETS_WIDTH + (offset - row.start) as u32 * BYTE_WIDTH;
    let mut paints = [Paint::Faint; PER_ROW];
    let mut number_end = 0;

    for (index, field) in fields.iter().enumerate() {
        let part = field.offset.max(row.start)..field.end().min(row.end);
        if part.is_empty() {
            continue;
        }
        let (x, paint) = (x_of(part.start), Paint::nth(index));
        // Fields of a few bits may share a byte, which then has one box and all their numbers.
        if paints[part.start - row.start] == Paint::Faint {
            figure.rectangle((x + 1, y), (x_of(part.end) - x - 2, ROW - 4), paint);
            paints[part.start - row.start..part.end - row.start].fill(paint);
        }
        let at = ((x + 4).max(number_end), y + 8);
        number_end = figure.text(at, &(index + 1).to_string(), Pen { size: 9, paint }) + 3;
    }

    for (offset, paint) in row.clone().zip(paints) {
        let pen = Pen::PLAIN.with(if paint == Paint::Faint { paint } else { Paint::Plain });
        figure.text((x_of(offset) + 5, y + 21), &format!("{:02x}", bytes[offset]), pen);
    }
}

fn draw_legend(figure: &mut Figure, top: u32, record: &Record, fields: &[&Field]) -> u32 {
    let pen = Pen { size: 13, paint: Paint::Plain };
    let values: Vec<Vec<String>> = fields.iter().map(|field| value_lines(record, field)).collect();
    let names = fields.iter().map(|field| pen.width_of(&cut(field.name, 32)));
    let value_x = LEGEND_X + 34 + names.max().unwrap_or(0) + 14;
    let meaning_x =
        value_x + values.iter().flatten().map(|line| pen.width_of(line)).max().unwrap_or(0) + 14;

    let mut y = top;
    for (index, (field, lines)) in fields.iter().zip(values).enumerate() {
        let (paint, middle) = (Paint::nth(index), y + LINE / 2 - 2);
        figure.labelled_box(
            (LEGEND_X, y),
            (26, LINE - 4),
            &(index + 1).to_string(),
            Pen { size: 11, paint },
        );
        figure.text((LEGEND_X + 34, middle), &cut(field.name, 32), pen.with(paint));
        figure.text((meaning_x, middle), &cut(field.meaning, 60), Pen::SMALL);
        for line in lines {
            figure.text((value_x, y + LINE / 2 - 2), &line, pen);
            y += LINE;
        }
    }
    y
}

fn value_lines(record: &Record, field: &Field) -> Vec<String> {
    let mut lines = wrap(value_text(record, field).split(' '), VALUE_COLUMNS);
    if lines.len() > MOST_VALUE_LINES {
        lines.truncate(MOST_VALUE_LINES);
        lines[MOST_VALUE_LINES - 1] = "…".into();
    }
    lines.iter().map(|line| cut(line, VALUE_COLUMNS + 14)).collect()
}
