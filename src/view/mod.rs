//! Everything that prints. Each view has two forms: text that reads well in 80 columns, with or
//! without colour, and JSON Lines.

pub mod advice;
pub mod blockmap;
pub mod changes;
pub mod check;
pub mod diagnostics;
pub mod disk;
pub mod explain;
pub mod fields;
pub mod files;
pub mod hex;
pub mod map;
mod output;
pub mod paint;
mod printer;
mod report;
pub mod shell;
pub mod table;
pub mod time;
pub mod trace;

pub use output::{Destination, Output, harmless};
pub use printer::Printer;
pub use report::{Concluding, Either, Report, Stream};

use unicode_width::UnicodeWidthStr;

/// Joins `pieces` with spaces into lines of at most `width` columns, never splitting a piece.
pub fn wrap<'a>(pieces: impl IntoIterator<Item = &'a str>, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for piece in pieces {
        match lines.last_mut() {
            Some(line) if line.width() + 1 + piece.width() <= width => {
                line.push(' ');
                line.push_str(piece);
            }
            _ => lines.push(piece.to_owned()),
        }
    }
    lines
}
