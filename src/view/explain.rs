//! `explain`: numbered steps, then the answer.

use serde_json::json;

use super::Output;
use super::paint::Paint;
use super::table::{Object, insert_name};
use crate::base::{Result, text};
use crate::disk::Location;
use crate::session::explain::Explanation;

pub fn show(out: &mut Output, path: &[u8], offset: u64, found: &Explanation) -> Result<()> {
    for (step, section) in (1..).zip(&found.sections) {
        let plain = |line: &crate::base::Line| match &line.result {
            Some(result) => format!("{} = {result}{}", line.text, line.remark),
            None => line.text.clone(),
        };
        let lines: Vec<String> = section.lines.iter().map(plain).collect();
        if out.json {
            out.object(&json!({ "step": step, "title": section.title, "lines": lines }))?;
            continue;
        }
        out.heading(format!("{step}. {}", section.title))?;
        for line in &lines {
            if line.chars().count() + 3 > out.width() {
                out.paragraph("   ", 5, line)?;
            } else {
                writeln!(out, "   {}", with_result_marked(out, line))?;
            }
        }
    }
    if out.json {
        out.object(&answer_object(path, offset, found).into())
    } else {
        answer(out, path, offset, found)
    }
}

/// Colours the number that a line of arithmetic arrives at.
fn with_result_marked(out: &Output, line: &str) -> String {
    let Some((working, rest)) = line.rsplit_once(" = ") else { return line.to_owned() };
    let (result, after) = rest.split_at(rest.find([',', ';', ':']).unwrap_or(rest.len()));
    format!("{working} = {}{after}", out.paint(Paint::Orange, result))
}

fn answer(out: &mut Output, path: &[u8], offset: u64, found: &Explanation) -> Result<()> {
    let value = match found.byte {
        Some(byte @ b' '..=b'~') => format!("{byte:#04x} '{}'", char::from(byte)),
        other => format!("{:#04x}", other.unwrap_or(0)),
    };
    let verdict = match &found.location {
        Location::File(file, at) => format!("{value}, at byte {at} of {}", text::host_path(file)),
        Location::Hole => "in a hole: it is stored nowhere, and reads as 0".into(),
        Location::End => "past the end of the file".into(),
        Location::Compressed => format!("{value}; the image holds it only in compressed form"),
        Location::Memory => format!("{value}, held in memory rather than in a host file"),
    };
    let lines = super::wrap(
        format!("Byte {offset} of {} is {verdict}.", text::escape(path)).split(' '),
        out.width(),
    );
    lines.iter().try_for_each(|line| out.line(out.paint(Paint::Green, line)))
}

fn answer_object(path: &[u8], offset: u64, found: &Explanation) -> Object {
    let (location, image_offset) = match &found.location {
        Location::File(_, at) => ("file", Some(*at)),
        Location::Hole => ("hole", None),
        Location::End => ("end", None),
        Location::Compressed => ("compressed", None),
        Location::Memory => ("memory", None),
    };
    let mut object = Object::new();
    insert_name(&mut object, "path", path);
    let pairs = [
        ("offset", json!(offset)),
        ("inode", json!(found.inode.number.0)),
        ("inode_block", json!(found.place.map(|place| place.block.0))),
        ("inode_index", json!(found.place.map(|place| place.index))),
        ("block", json!(found.block.map(|block| block.0))),
        ("byte", json!(found.byte)),
        ("location", json!(location)),
        ("image_file", json!(null)),
        ("image_offset", json!(image_offset)),
    ];
    object.extend(pairs.map(|(key, value)| (key.to_owned(), value)));
    if let Location::File(file, _) = &found.location {
        insert_name(&mut object, "image_file", file.as_os_str().as_encoded_bytes());
    }
    object
}
