//! `hex` and `block`: pages of 256 bytes, laid out as in the course handouts.

mod rows;
mod spaced;

use std::fmt::Write;
use std::ops::Range;

use serde_json::json;

pub use rows::Rows;
pub use spaced::{Spaced, spaced};

use super::paint::Paint;
use super::{Output, Printer, Report};
use crate::analysis::pages::{self, Folding, PAGE, Piece};
use crate::base::{BlockNo, Result, text};
use crate::volume::Block;

/// How many bytes a row has.
pub(super) const ROW: usize = 16;
const RULER: &str = "   00 01 02 03 04 05 06 07 08 09 0a 0b 0c 0d 0e 0f    0...4...8...c...";
const BORDER: &str = "  +-----------------------------------------------+  +----------------+";

/// How the bytes of a dump get their colours.
#[derive(Clone, Copy)]
pub(super) enum Colouring<'a> {
    /// Zeros, text and other bytes each have their own.
    ByValue,
    /// Each byte has that of its field, if it is in one. `paints` begins at the offset `start`.
    ByField { start: u64, paints: &'a [Option<Paint>] },
}

impl Colouring<'_> {
    fn paint(self, offset: u64, byte: u8) -> Paint {
        match (self, byte) {
            (Colouring::ByField { start, paints }, _) => {
                let paint = paints.get((offset - start) as usize);
                paint.copied().flatten().unwrap_or(Paint::Faint)
            }
            (Colouring::ByValue, 0) => Paint::Faint,
            (Colouring::ByValue, b' '..=b'~') => Paint::Teal,
            (Colouring::ByValue, _) => Paint::Plain,
        }
    }
}

impl Report for Piece {
    fn text(self, printer: &mut Printer) -> Result<()> {
        show_piece(&mut printer.out, self, Colouring::ByValue)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        printer.out.object(&match self {
            Piece::Page { offset, bytes } => {
                json!({ "offset": offset, "length": bytes.len(), "hex": text::hex(&bytes) })
            }
            Piece::Zeros(Range { start, end }) => {
                json!({ "offset": start, "length": end - start, "hex": null })
            }
        })
    }
}

/// A block as plain bytes, whatever it is for.
pub struct RawBlock {
    pub block: BlockNo,
    pub bytes: Block,
    pub folding: Folding,
}

impl Report for RawBlock {
    fn text(self, printer: &mut Printer) -> Result<()> {
        printer.out.heading(format!("Block {}:", self.block))?;
        dump(&mut printer.out, 0, &self.bytes, self.folding, Colouring::ByValue)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        printer.out.object(&json!({ "block": self.block.0, "hex": text::hex(&self.bytes) }))
    }
}

/// Prints `bytes`, the first of which is at `offset`, with a blank line between pages.
pub(super) fn dump(
    out: &mut Output,
    offset: u64,
    bytes: &[u8],
    folding: Folding,
    colouring: Colouring,
) -> Result<()> {
    let mut is_first = true;
    pages::of_bytes(offset, bytes, folding, &mut |piece| {
        if !is_first {
            out.line("")?;
        }
        is_first = false;
        show_piece(out, piece, colouring)
    })
}

fn show_piece(out: &mut Output, piece: Piece, colouring: Colouring) -> Result<()> {
    match piece {
        Piece::Page { offset, bytes } => show_page(out, offset, &bytes, colouring),
        Piece::Zeros(range) => show_zeros(out, range),
    }
}

/// Prints the line that stands for a stretch of zeros.
pub(super) fn show_zeros(out: &mut Output, Range { start, end }: Range<u64>) -> Result<()> {
    let line = format!("* {start:#x} to {:#x}: {} bytes, all zero", end - 1, end - start);
    out.line(out.paint(Paint::Faint, line))
}

/// Prints bytes that lie within one page, and leaves the rest of it blank.
fn show_page(out: &mut Output, offset: u64, bytes: &[u8], colouring: Colouring) -> Result<()> {
    let page_start = offset - offset % PAGE;
    let blanks = (offset % PAGE) as usize;
    let rows = match colouring {
        Colouring::ByValue => 0..PAGE as usize,
        // A legend follows, so only the rows that have bytes are worth their room on the screen.
        Colouring::ByField { .. } => blanks - blanks % ROW..blanks + bytes.len(),
    };

    let mut page = format!("Offset: {page_start:#x}\n{RULER}\n{BORDER}\n");
    for row in rows.step_by(ROW) {
        let mut cells = Row::default();
        for place in row..row + ROW {
            match place.checked_sub(blanks).and_then(|index| bytes.get(index)) {
                Some(&byte) => {
                    cells.push(out, byte, colouring.paint(page_start + place as u64, byte))
                }
                None => cells.push_blank(),
            }
        }
        // The border takes the place of the space after the last pair of digits.
        cells.digits.pop();
        let _ = writeln!(page, "{row:02x}|{}|{row:02x}|{}|", cells.digits, cells.letters);
    }
    writeln!(out, "{page}{BORDER}")
}

/// The two halves of a row: its bytes in hex, and the same bytes as text.
#[derive(Default)]
struct Row {
    digits: String,
    letters: String,
}

impl Row {
    fn push(&mut self, out: &Output, byte: u8, paint: Paint) {
        let _ = write!(self.digits, "{} ", out.paint(paint, format_args!("{byte:02x}")));
        if byte.is_ascii_graphic() {
            let _ = write!(self.letters, "{}", out.paint(paint, char::from(byte)));
        } else {
            self.letters.push(' ');
        }
    }

    fn push_blank(&mut self) {
        self.digits.push_str("   ");
        self.letters.push(' ');
    }
}
