//! Hex pages of 256 bytes, laid out as in the course handouts.

use std::fmt::Write;
use std::ops::Range;

use serde_json::json;

use super::Output;
use super::paint::Paint;
use crate::base::{Result, is_zero, text};

const PAGE: u64 = 256;
const RULER: &str = "   00 01 02 03 04 05 06 07 08 09 0a 0b 0c 0d 0e 0f    0...4...8...c...";
const BORDER: &str = "  +-----------------------------------------------+  +----------------+";

/// The colour for the byte at an offset, if it has one of its own.
pub type Palette<'a> = &'a dyn Fn(u64) -> Option<Paint>;

/// Takes bytes in order and prints them a page at a time.
pub struct Pages<'a> {
    /// Of the first byte in `page`.
    offset: u64,
    page: Vec<u8>,
    /// Whole pages of zeros just before `offset`, not yet shown.
    zero_pages: u64,
    fold: bool,
    palette: Option<Palette<'a>>,
    started: bool,
}

fn by_category(byte: u8) -> Paint {
    match byte {
        0 => Paint::Faint,
        b' '..=b'~' => Paint::Teal,
        _ => Paint::Plain,
    }
}

/// The line that stands for a stretch of zeros.
pub fn fold_zeros(out: &mut Output, Range { start, end }: Range<u64>) -> Result<()> {
    let line = format!("* {start:#x} to {:#x}: {} bytes, all zero", end - 1, end - start);
    out.line(out.paint(Paint::Faint, line))
}

impl<'a> Pages<'a> {
    pub fn new(offset: u64, fold: bool) -> Pages<'a> {
        Pages { offset, page: Vec::new(), zero_pages: 0, fold, palette: None, started: false }
    }

    pub fn coloured_by(self, palette: Palette<'a>) -> Pages<'a> {
        Pages { palette: Some(palette), ..self }
    }

    /// Shows `bytes`, and no more.
    pub fn show(mut self, out: &mut Output, bytes: &[u8]) -> Result<()> {
        self.push(out, bytes)?;
        self.finish(out)
    }

    pub fn push(&mut self, out: &mut Output, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            let room = (PAGE - self.offset % PAGE) as usize - self.page.len();
            let (part, rest) = bytes.split_at(room.min(bytes.len()));
            self.page.extend_from_slice(part);
            if part.len() == room {
                self.turn_page(out)?;
            }
            bytes = rest;
        }
        Ok(())
    }

    /// A hole of any size, at the cost of a page or two.
    pub fn push_zeros(&mut self, out: &mut Output, mut length: u64) -> Result<()> {
        while length > 0 {
            let position = self.offset + self.page.len() as u64;
            let mut step = length.min(PAGE - position % PAGE);
            if self.fold && step == PAGE {
                step = length / PAGE * PAGE;
                self.zero_pages += step / PAGE;
                self.offset += step;
            } else {
                self.push(out, &[0; PAGE as usize][..step as usize])?;
            }
            length -= step;
        }
        Ok(())
    }

    pub fn finish(mut self, out: &mut Output) -> Result<()> {
        if !self.page.is_empty() {
            self.turn_page(out)?;
        }
        self.show_zeros(out)
    }

    fn turn_page(&mut self, out: &mut Output) -> Result<()> {
        let mut page = std::mem::take(&mut self.page);
        if self.fold && page.len() as u64 == PAGE && is_zero(&page) {
            self.zero_pages += 1;
        } else {
            self.show_zeros(out)?;
            self.show_page(out, self.offset, &page)?;
        }
        self.offset += page.len() as u64;
        page.clear();
        self.page = page;
        Ok(())
    }

    fn separate(&mut self, out: &mut Output) -> Result<()> {
        if std::mem::replace(&mut self.started, true) { out.line("") } else { Ok(()) }
    }

    fn show_zeros(&mut self, out: &mut Output) -> Result<()> {
        let length = std::mem::take(&mut self.zero_pages) * PAGE;
        let start = self.offset - length;
        match length {
            0 => Ok(()),
            PAGE => self.show_page(out, start, &[0; PAGE as usize]),
            _ if out.json => out.object(&json!({ "offset": start, "length": length, "hex": null })),
            _ => {
                self.separate(out)?;
                fold_zeros(out, start..self.offset)
            }
        }
    }

    /// `bytes` lie within one page. The rest of it is left blank.
    fn show_page(&mut self, out: &mut Output, offset: u64, bytes: &[u8]) -> Result<()> {
        if out.json {
            return out.object(
                &json!({ "offset": offset, "length": bytes.len(), "hex": text::hex(bytes) }),
            );
        }
        self.separate(out)?;
        let base = offset / PAGE * PAGE;
        let mut page = format!("Offset: {base:#x}\n{RULER}\n{BORDER}\n");
        // Beside a legend, only the rows that have bytes are worth their room on the screen.
        let used = (offset - base) / 16 * 16..offset - base + bytes.len() as u64;
        for row in if self.palette.is_some() { used } else { 0..PAGE }.step_by(16) {
            let (mut digits, mut letters) = (String::new(), String::new());
            for at in base + row..base + row + 16 {
                let Some(&byte) =
                    at.checked_sub(offset).and_then(|index| bytes.get(index as usize))
                else {
                    digits.push_str("   ");
                    letters.push(' ');
                    continue;
                };
                let paint = self
                    .palette
                    .map_or(by_category(byte), |palette| palette(at).unwrap_or(Paint::Faint));
                let letter = if byte.is_ascii_graphic() { char::from(byte) } else { ' ' };
                let _ = write!(digits, "{} ", out.paint(paint, text::hex(&[byte])));
                let _ = write!(
                    letters,
                    "{}",
                    out.paint(if letter == ' ' { Paint::Plain } else { paint }, letter)
                );
            }
            digits.pop();
            let _ = writeln!(page, "{row:02x}|{digits}|{row:02x}|{letters}|");
        }
        writeln!(out, "{page}{BORDER}")
    }
}
