//! `explain`: numbered steps, then the answer. Also the script of a lesson.

use std::borrow::Cow;

use serde_json::{Value as Json, json};

use super::diagram::{Figure, explain};
use super::paint::Paint;
use super::table::{Object, insert_name};
use super::{Output, Printer, Report, wrap};
use crate::base::{Line, Result, Words, text};
use crate::disk::Location;
use crate::tools::explain::Explanation;

/// What stands before each line of a step, and how far a wrapped line's rest is indented.
const MARGIN: &str = "   ";
const HANGING_INDENT: usize = 5;

/// The question "where is this byte of this file?", and what was found.
pub struct Explained {
    pub path: Vec<u8>,
    pub offset: u64,
    pub found: Explanation,
    /// Whether the image is a sample that still has this byte as it was built.
    pub is_in_sample: bool,
}

impl Report for Explained {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let out = &mut printer.out;
        for (step, section) in (1..).zip(&self.found.sections) {
            out.heading(format!("{step}. {}", section.title))?;
            for line in &section.lines {
                show_line(out, line)?;
            }
        }

        for line in wrap(self.answer_text().split(' '), out.width()) {
            out.line(out.paint(Paint::Green, line))?;
        }
        Ok(())
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        for (step, section) in (1..).zip(&self.found.sections) {
            let lines: Vec<String> = section.lines.iter().map(plain_line).collect();
            printer.out.object(&json!({ "step": step, "title": section.title, "lines": lines }))?;
        }
        printer.out.object(&self.answer_object().into())
    }

    fn draw(&self, words: Words) -> Vec<Figure> {
        let found = &self.found;
        let mut chain = vec![
            (text::escape(&self.path).into_owned(), Paint::Blue),
            (words.name(found.inode.number), Paint::Gold),
        ];
        chain.extend(found.block.map(|block| (format!("block {block}"), Paint::Green)));
        if let Location::File(file, at) = &found.location {
            chain.push((format!("byte {at} of {}", text::host_path(file)), Paint::Teal));
        }
        chain.extend(found.byte.map(|byte| (format!("{byte:#04x}"), Paint::Orange)));
        vec![explain::draw(&self.answer_text(), &chain, &found.sections)]
    }
}

/// Prints a line with its result in colour, or wrapped and plain if it is too long.
fn show_line(out: &mut Output, line: &Line) -> Result<()> {
    let plain = plain_line(line);
    if MARGIN.len() + plain.chars().count() > out.width() {
        return out.paragraph(MARGIN, HANGING_INDENT, &plain);
    }
    writeln!(out, "{MARGIN}{}", line_text(line, out.color))
}

fn plain_line(line: &Line) -> String {
    line_text(line, false)
}

fn line_text(line: &Line, in_colour: bool) -> String {
    let Some(result) = &line.result else { return line.text.clone() };
    format!("{} = {}{}", line.text, Paint::Orange.on(result, in_colour), line.remark)
}

impl Explained {
    fn answer_text(&self) -> String {
        let value = match self.found.byte.unwrap_or(0) {
            byte @ b' '..=b'~' => format!("{byte:#04x} '{}'", char::from(byte)),
            byte => format!("{byte:#04x}"),
        };
        let verdict = match &self.found.location {
            Location::File(file, at) => {
                format!("{value}, at byte {at} of {}", text::host_path(file))
            }
            Location::Hole => "in a hole: it is stored nowhere, and reads as 0".into(),
            Location::End => "past the end of the file".into(),
            Location::Compressed => format!("{value}; the image holds it only in compressed form"),
            Location::Memory if self.is_in_sample => {
                format!("{value}, in the sample's built-in file")
            }
            Location::Memory => format!("{value}, held in memory rather than in a host file"),
        };
        format!("Byte {} of {} is {verdict}.", self.offset, text::escape(&self.path))
    }

    fn answer_object(&self) -> Object {
        let found = &self.found;
        let location = match found.location {
            Location::File(..) => "file",
            Location::Hole => "hole",
            Location::End => "end",
            Location::Compressed => "compressed",
            Location::Memory => "memory",
        };

        let mut object = Object::new();
        insert_name(&mut object, "path", &self.path);
        for (key, value) in [
            ("offset", json!(self.offset)),
            ("inode", json!(found.inode.number.0)),
            ("inode_block", json!(found.place.map(|place| place.block.0))),
            ("inode_index", json!(found.place.map(|place| place.index))),
            ("block", json!(found.block.map(|block| block.0))),
            ("byte", json!(found.byte)),
            ("location", json!(location)),
            ("image_file", Json::Null),
            ("image_offset", Json::Null),
        ] {
            object.insert(key.into(), value);
        }

        if let Location::File(file, at) = &found.location {
            insert_name(&mut object, "image_file", file.as_os_str().as_encoded_bytes());
            object.insert("image_offset".into(), json!(at));
        }
        object
    }
}

/// The script of a lesson. It is meant to be run, so it is the same whatever form is asked for.
pub struct Script(pub Cow<'static, str>);

impl Report for Script {
    fn text(self, printer: &mut Printer) -> Result<()> {
        write!(printer.out, "{}", self.0)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        self.text(printer)
    }
}
