//! What `cat`, `read` and `echo` print: bytes, as they are or as hex digits.

use crate::base::{Result, text};
use crate::tools::query::Contents;
use crate::tools::query::descriptors::BytesRead;
use crate::view::plain_text::json_line;
use crate::view::{Output, Printer, Report};

/// `cat` gives the bytes themselves even among JSON.
impl Report for Contents {
    fn text(self, printer: &mut Printer) -> Result<()> {
        self.each_chunk(|chunk| printer.out.contents(chunk))
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        self.text(printer)
    }
}

impl Report for BytesRead {
    fn text(self, printer: &mut Printer) -> Result<()> {
        self.0.text(printer)
    }

    /// The object is written by hand, since its digits may be too many to hold.
    fn json(self, printer: &mut Printer) -> Result<()> {
        let opening = format!(r#"{{"count":{},"hex":""#, self.0.length());
        let labels = printer
            .out
            .labels
            .iter()
            .map(|(key, label)| format!(r#","{key}":{}"#, json_line(label)));
        let closing = format!(r#""{}}}"#, labels.collect::<String>());
        hex_line(&mut printer.out, &opening, &self.0, &closing)
    }
}

/// Bytes that were read, shown as one line of hex digits.
pub struct InHex(pub BytesRead);

impl Report for InHex {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let BytesRead(contents) = self.0;
        hex_line(&mut printer.out, "", &contents, "")
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        self.0.json(printer)
    }
}

/// Prints the contents as hex digits, between two pieces of text.
fn hex_line(out: &mut Output, before: &str, contents: &Contents, after: &str) -> Result<()> {
    // The digits are streamed, so damage must be found before their line is begun.
    contents.check_readable()?;

    write!(out, "{before}")?;
    contents.each_chunk(|chunk| write!(out, "{}", text::hex(chunk)))?;
    out.line(after)
}

/// Bytes that are printed just as a file's contents would be.
pub struct Verbatim(pub Vec<u8>);

impl Report for Verbatim {
    fn text(self, printer: &mut Printer) -> Result<()> {
        printer.out.contents(&self.0)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        self.text(printer)
    }
}
