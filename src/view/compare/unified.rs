//! Two files in the unified format, which `patch` reads.

use std::ops::Range;

use serde_json::{Map, Value as Json, json};

use crate::analysis::lines::{self, Hunk};
use crate::base::{Observer, Result, text};
use crate::tools::compare::{FirstDifference, LineDiff, Node, TextDiff};
use crate::view::paint::Paint;
use crate::view::table::insert_name;
use crate::view::{Output, Printer, Report, harmless, time};

impl Report for TextDiff {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let out = &mut printer.out;
        let LineDiff::Aligned { old_text, new_text, hunks } = &self.lines else {
            let names = format!("{} and {}", self.old.name(), self.new.name());
            let LineDiff::Binary(first) = self.lines else {
                return writeln!(out, "Files {names} differ");
            };
            writeln!(out, "Binary files {names} differ")?;
            // The results stay those of GNU diff.
            printer.note(format!("they differ {}", place_text(first)).into());
            return Ok(());
        };

        out.heading(format!("--- {}", header(&self.old)))?;
        out.heading(format!("+++ {}", header(&self.new)))?;
        let (old, new) = (lines::split(old_text), lines::split(new_text));
        for hunk in hunks {
            let place = format!("@@ -{} +{} @@", span(&hunk.old), span(&hunk.new));
            out.line(out.paint(Paint::Teal, place))?;
            for (sign, line) in signed_lines(hunk, &old, &new) {
                show_line(out, sign, line)?;
            }
        }
        Ok(())
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        let mut object = Map::new();
        insert_name(&mut object, "path", &self.new.label);
        object.insert("change".into(), "changed".into());
        object.insert("fields".into(), json!(["contents"]));
        insert_name(&mut object, "old_path", &self.old.label);
        object.insert("hunks".into(), hunks_json(&self.lines));
        if let LineDiff::Binary(first) = self.lines {
            insert_place(&mut object, first);
        }
        printer.out.object(&object.into())
    }
}

/// Such as "first at byte 5000, in file block 4".
pub(super) fn place_text(FirstDifference { byte, block }: FirstDifference) -> String {
    let block = block.map_or(String::new(), |block| format!(", in file block {block}"));
    format!("first at byte {byte}{block}")
}

pub(super) fn insert_place(object: &mut Map<String, Json>, first: FirstDifference) {
    object.insert("first_byte".into(), first.byte.into());
    object.insert("file_block".into(), first.block.map(|block| block.0).into());
}

/// The hunks, or `null` if the lines were not aligned. Each has its lines as one text.
pub(super) fn hunks_json(found: &LineDiff) -> Json {
    let LineDiff::Aligned { old_text, new_text, hunks } = found else { return Json::Null };
    let (old, new) = (lines::split(old_text), lines::split(new_text));

    let mut objects = Vec::new();
    for hunk in hunks {
        let mut object = Map::new();
        object.insert("old_start".into(), first_line(&hunk.old).into());
        object.insert("old_lines".into(), hunk.old.len().into());
        object.insert("new_start".into(), first_line(&hunk.new).into());
        object.insert("new_lines".into(), hunk.new.len().into());

        let mut body = Vec::new();
        for (sign, line) in signed_lines(hunk, &old, &new) {
            body.extend(unified_line(sign, line));
        }
        insert_name(&mut object, "text", &body);
        objects.push(Json::Object(object));
    }
    Json::Array(objects)
}

/// A file's name, quoted if need be, and then its time if it has one.
fn header(file: &Node) -> String {
    let mut header = file.name();
    if header.contains([' ', '"', '\\']) {
        header = text::quoted(&file.label);
    }

    if let Some(modified) = file.modified {
        header.push('\t');
        time::push_exact(&mut header, modified);
        // The format has a fraction even if that is zero. It goes before the zone.
        if modified.nanos == 0
            && let Some(zone) = header.rfind(' ')
        {
            header.insert_str(zone, ".000000000");
        }
    }
    header
}

/// Lines count from 1, and an empty span is named after the line before it.
fn first_line(lines: &Range<usize>) -> usize {
    if lines.is_empty() { lines.start } else { lines.start + 1 }
}

/// Such as "4,7": seven lines from the fourth. A count of 1 is left out.
fn span(lines: &Range<usize>) -> String {
    match lines.len() {
        1 => first_line(lines).to_string(),
        count => format!("{},{count}", first_line(lines)),
    }
}

/// The lines of a hunk, each with the sign that it is printed after.
fn signed_lines<'a>(hunk: &Hunk, old: &[&'a [u8]], new: &[&'a [u8]]) -> Vec<(u8, &'a [u8])> {
    let mut signed = Vec::new();
    let mut add = |sign, lines: &[&'a [u8]]| signed.extend(lines.iter().map(|line| (sign, *line)));

    let mut next = hunk.old.start;
    for replacement in &hunk.replacements {
        add(b' ', &old[next..replacement.old.start]);
        add(b'-', &old[replacement.old.clone()]);
        add(b'+', &new[replacement.new.clone()]);
        next = replacement.old.end;
    }
    add(b' ', &old[next..hunk.old.end]);
    signed
}

fn unified_line(sign: u8, line: &[u8]) -> Vec<u8> {
    let mut bytes = [&[sign], line].concat();
    if !line.ends_with(b"\n") {
        bytes.extend(b"\n\\ No newline at end of file\n");
    }
    bytes
}

fn show_line(out: &mut Output, sign: u8, line: &[u8]) -> Result<()> {
    let bytes = unified_line(sign, line);
    let paint = match sign {
        b'-' if out.color => Paint::Orange,
        b'+' if out.color => Paint::Green,
        _ => return out.contents(&bytes),
    };
    out.line(out.paint(paint, harmless(&bytes).trim_end_matches('\n')))
}
