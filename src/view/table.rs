//! Tables, and lists of labelled values.

use comfy_table::{CellAlignment, ContentLineStyle, LineStyle, Table, TableStyle};
use serde_json::{Map, Value as Json};
use unicode_width::UnicodeWidthStr;

use super::{Output, time};
use crate::base::{Result, text};
use crate::fs::{Fact, Grid, Value};

/// Labels end at this column, as in the course handouts' inode view.
const LABEL_WIDTH: usize = 21;
const STYLE: TableStyle = TableStyle::new()
    .header_lines(ContentLineStyle::none().junction(' '))
    .header_separator(LineStyle::none().fill('─').junction('─'))
    .content_lines(ContentLineStyle::none().junction(' '));

pub type Object = Map<String, Json>;

fn show(value: &Value) -> String {
    match value {
        Value::Number(number) => number.to_string(),
        Value::Size(bytes) if *bytes < 1024 => format!("{bytes} bytes"),
        Value::Size(bytes) => format!("{bytes} bytes ({})", text::size(*bytes)),
        Value::Text(text) => text.clone(),
        Value::Name(bytes) => text::escape(bytes).into_owned(),
        Value::Time(seconds) => time::classic(*seconds),
        Value::Flag(flag) => if *flag { "yes" } else { "no" }.into(),
        Value::Absent => "-".into(),
    }
}

/// Adds a name as text, and if that loses anything, its exact bytes beside it.
pub fn insert_name(object: &mut Object, key: &str, name: &[u8]) {
    object.insert(key.into(), String::from_utf8_lossy(name).into());
    if str::from_utf8(name).is_err() {
        object.insert(format!("{key}_hex"), text::hex(name).into());
    }
}

pub fn object_of<'a>(pairs: impl IntoIterator<Item = (&'a str, &'a Value)>) -> Object {
    let mut object = Map::new();
    for (label, value) in pairs {
        let key = label.to_lowercase().replace(' ', "_");
        let json = match value {
            Value::Number(number) | Value::Size(number) => (*number).into(),
            Value::Text(text) => text.as_str().into(),
            Value::Time(seconds) => (*seconds).into(),
            Value::Flag(flag) => (*flag).into(),
            Value::Absent => Json::Null,
            Value::Name(name) => {
                insert_name(&mut object, &key, name);
                continue;
            }
        };
        object.insert(key, json);
    }
    object
}

pub fn facts_object(facts: &[Fact]) -> Object {
    object_of(facts.iter().map(|Fact(label, value)| (&**label, value)))
}

/// One object, or a line for each fact that has a value.
pub fn facts(out: &mut Output, facts: &[Fact]) -> Result<()> {
    if out.json {
        return out.object(&facts_object(facts).into());
    }
    for Fact(label, value) in facts.iter().filter(|fact| !matches!(fact.1, Value::Absent)) {
        match show(value) {
            shown if shown.is_empty() => writeln!(out, "{label:>LABEL_WIDTH$}:")?,
            shown if shown.width() + LABEL_WIDTH + 2 <= out.width() => {
                writeln!(out, "{label:>LABEL_WIDTH$}: {shown}")?
            }
            shown => out.paragraph(format!("{label:>LABEL_WIDTH$}: "), LABEL_WIDTH + 2, &shown)?,
        }
    }
    Ok(())
}

pub fn grid(out: &mut Output, grid: &Grid) -> Result<()> {
    if out.json {
        return grid.rows.iter().try_for_each(|row| {
            out.object(&object_of(grid.columns.iter().copied().zip(row)).into())
        });
    }
    let cell = |value: &Value| {
        if let Value::Size(bytes) = value { text::size(*bytes) } else { show(value) }
    };
    let mut table = Table::new();
    table
        .load_style(STYLE)
        .set_header(grid.columns)
        .add_rows(grid.rows.iter().map(|row| row.iter().map(cell)));
    let natural: usize =
        table.column_max_content_widths().iter().map(|width| usize::from(*width) + 2).sum();
    let stacked = natural > out.width();
    if stacked {
        table.set_header(grid.columns.iter().map(|title| title.replacen(' ', "\n", 1)));
    }
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 1));
        if grid.rows.iter().any(|row| matches!(row[index], Value::Number(_) | Value::Size(_))) {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    let mut in_header = true;
    for line in table.lines() {
        in_header &= !line.starts_with('─');
        if in_header { out.heading(line.trim_end())? } else { out.line(line.trim_end())? }
    }
    Ok(())
}
