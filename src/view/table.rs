//! The two shapes that most reports take: a list of labelled values, and a table.

use comfy_table::{CellAlignment, ContentLineStyle, LineStyle, Table, TableStyle};
use serde_json::Value as Json;
use unicode_width::UnicodeWidthStr;

pub use super::plain_text::{Object, insert_name};
use super::{Output, Printer, Report, time};
use crate::base::{KIB, Result, text};
use crate::fs::{Fact, Grid, Value};

/// Labels end at this column, as in the course handouts' inode view.
const LABEL_WIDTH: usize = 21;
/// Values start at this one, after a colon and a space.
const VALUE_COLUMN: usize = LABEL_WIDTH + 2;

/// What the line under a table's headings is drawn with.
const RULE: char = '─';
const STYLE: TableStyle = TableStyle::new()
    .header_lines(ContentLineStyle::none().junction(' '))
    .header_separator(LineStyle::none().fill(RULE).junction(RULE))
    .content_lines(ContentLineStyle::none().junction(' '));

/// In text, a line for each fact that has a value. In JSON, one object.
impl Report for Vec<Fact> {
    fn text(self, printer: &mut Printer) -> Result<()> {
        facts_text(&mut printer.out, &self)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        printer.out.object(&facts_object(&self).into())
    }
}

/// In text, a table. In JSON, an object for each row.
impl Report for Grid {
    fn text(self, printer: &mut Printer) -> Result<()> {
        grid_text(&mut printer.out, &self)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        grid_json(&mut printer.out, &self)
    }
}

pub fn value_text(value: &Value) -> String {
    match value {
        Value::Number(number) => number.to_string(),
        Value::Size(bytes) if *bytes < KIB => format!("{bytes} bytes"),
        Value::Size(bytes) => format!("{bytes} bytes ({})", text::size(*bytes)),
        Value::Text(text) => text.clone(),
        Value::HostPath(path) => text::host_path(path).into_owned(),
        Value::Name(bytes) => text::escape(bytes).into_owned(),
        Value::Time(seconds) => time::classic(*seconds),
        Value::Flag(true) => "yes".into(),
        Value::Flag(false) => "no".into(),
        Value::Absent => "-".into(),
    }
}

fn facts_text(out: &mut Output, facts: &[Fact]) -> Result<()> {
    for Fact(label, value) in facts {
        if let Value::Absent = value {
            continue;
        }

        let shown = value_text(value);
        if shown.is_empty() {
            writeln!(out, "{label:>LABEL_WIDTH$}:")?;
        } else if VALUE_COLUMN + shown.width() <= out.width() {
            writeln!(out, "{label:>LABEL_WIDTH$}: {shown}")?;
        } else {
            out.paragraph(format!("{label:>LABEL_WIDTH$}: "), VALUE_COLUMN, &shown)?;
        }
    }
    Ok(())
}

fn grid_text(out: &mut Output, grid: &Grid) -> Result<()> {
    let mut in_header = true;
    for line in lay_out(grid, out.width()).lines() {
        if line.starts_with(RULE) {
            in_header = false;
        }
        if in_header {
            out.heading(line.trim_end())?;
        } else {
            out.line(line.trim_end())?;
        }
    }
    Ok(())
}

/// Sets a grid in columns, with numbers to the right.
fn lay_out(grid: &Grid, width: usize) -> Table {
    let mut table = Table::new();
    table.load_style(STYLE).set_header(grid.columns);
    for row in &grid.rows {
        table.add_row(row.iter().map(cell_text));
    }

    // A table that is too wide gets its headings on two lines.
    let widths = table.column_max_content_widths();
    if widths.iter().map(|width| usize::from(*width) + 2).sum::<usize>() > width {
        table.set_header(grid.columns.iter().map(|title| title.replacen(' ', "\n", 1)));
    }

    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 1));
        let mut cells = grid.rows.iter().filter_map(|row| row.get(index));
        if cells.any(|value| matches!(value, Value::Number(_) | Value::Size(_))) {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table
}

/// A table has room only for the short form of a size.
fn cell_text(value: &Value) -> String {
    match value {
        Value::Size(bytes) => text::size(*bytes),
        _ => value_text(value),
    }
}

fn grid_json(out: &mut Output, grid: &Grid) -> Result<()> {
    for row in &grid.rows {
        let mut object = Object::new();
        for (column, value) in grid.columns.iter().zip(row) {
            insert_value(&mut object, column, value);
        }
        out.object(&object.into())?;
    }
    Ok(())
}

/// Facts as one object.
pub fn facts_object(facts: &[Fact]) -> Object {
    let mut object = Object::new();
    for Fact(label, value) in facts {
        insert_value(&mut object, label, value);
    }
    object
}

/// Adds a value, under its label in snake case.
fn insert_value(object: &mut Object, label: &str, value: &Value) {
    let key = label.to_lowercase().replace(' ', "_");
    let json = match value {
        Value::Number(number) | Value::Size(number) => (*number).into(),
        Value::Text(text) => text.as_str().into(),
        Value::Time(seconds) => (*seconds).into(),
        Value::Flag(flag) => (*flag).into(),
        Value::Absent => Json::Null,
        Value::HostPath(path) => {
            return insert_name(object, &key, path.as_os_str().as_encoded_bytes());
        }
        Value::Name(name) => return insert_name(object, &key, name),
    };
    object.insert(key, json);
}
