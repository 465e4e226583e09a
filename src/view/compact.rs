//! `--compact`: the views of `inode`, `block` and `hex`, cut down for a small screen.

use super::diagram::Figure;
use super::fields::{Annotated, annotate};
use super::hex::{Colouring, RawBlock, Rows, Spaced};
use super::{Either, Printer, Report, Stream};
use crate::analysis::decode::{DecodedBlock, DecodedInode};
use crate::analysis::pages::Piece;
use crate::base::{Result, Words};
use crate::fs::{Fact, Value};

/// An inode's facts that are worth a row even when they are 0.
const ALWAYS_SHOWN: &[&str] = &["Size", "Links"];

/// A report that has a shorter text too.
pub trait Compact: Report {
    fn compact_text(self, printer: &mut Printer) -> Result<()>;
}

/// Such a report, and which of its texts is wanted. Its JSON is the same either way.
pub struct Fitted<R> {
    pub report: R,
    pub is_compact: bool,
}

impl<R: Compact> Report for Fitted<R> {
    fn text(self, printer: &mut Printer) -> Result<()> {
        if self.is_compact { self.report.compact_text(printer) } else { self.report.text(printer) }
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        self.report.json(printer)
    }

    fn draw(&self, words: Words) -> Vec<Figure> {
        self.report.draw(words)
    }
}

impl<A: Compact, B: Compact> Compact for Either<A, B> {
    fn compact_text(self, printer: &mut Printer) -> Result<()> {
        match self {
            Either::Left(report) => report.compact_text(printer),
            Either::Right(report) => report.compact_text(printer),
        }
    }
}

/// Blocks, each under its heading.
impl<T: Compact> Compact for Stream<Spaced<T>> {
    fn compact_text(self, printer: &mut Printer) -> Result<()> {
        self.print_each(printer, &mut |block, printer| {
            printer.draw(|words| block.draw(words))?;
            block.item.compact_text(printer)
        })
    }
}

/// A dump, whose rows fold from one page into the next.
impl Compact for Stream<Spaced<Piece>> {
    fn compact_text(self, printer: &mut Printer) -> Result<()> {
        let mut rows = Rows::default();
        let outcome = self.print_each(printer, &mut |piece, printer| match piece.item {
            Piece::Page { offset, bytes } => {
                rows.push(&mut printer.out, offset, &bytes, Colouring::ByValue)
            }
            Piece::Zeros(range) => rows.push_zeros(&mut printer.out, range),
        });
        // What came before any damage is still shown.
        outcome.and(rows.release(&mut printer.out))
    }
}

impl Compact for RawBlock {
    fn compact_text(self, printer: &mut Printer) -> Result<()> {
        printer.out.heading(format!("Block {}:", self.block))?;
        Rows::show(&mut printer.out, 0, &self.bytes, Colouring::ByValue)
    }
}

impl Compact for DecodedBlock {
    fn compact_text(self, printer: &mut Printer) -> Result<()> {
        printer.out.heading(self.title(printer.out.words))?;
        annotate::compact_text(&mut printer.out, 0, &self.bytes, &self.records)
    }
}

impl Compact for Annotated {
    fn compact_text(self, printer: &mut Printer) -> Result<()> {
        for record in self.0.chunks(1) {
            annotate::compact_text(&mut printer.out, record[0].start(), &record[0].bytes, record)?;
        }
        Ok(())
    }
}

impl Compact for DecodedInode {
    fn compact_text(self, printer: &mut Printer) -> Result<()> {
        let out = &mut printer.out;
        out.heading(format!("{} {}:", out.words.heading, self.number))?;
        Rows::show(out, 0, &self.record.bytes, Colouring::ByValue)?;
        without_empty(self.facts()).text(printer)
    }
}

/// Leaves out the facts that are 0, and a heading if all the rows of pointers under it are.
fn without_empty(facts: Vec<Fact>) -> Vec<Fact> {
    let is_heading = |fact: &Fact| matches!(&fact.1, Value::Text(text) if text.is_empty());
    let is_pointer_row = |fact: &Fact| fact.0.starts_with(|first: char| first.is_ascii_digit());

    // Going backwards, a heading's rows have been seen by the time that it is reached.
    let mut kept: Vec<Fact> = Vec::new();
    for fact in facts.into_iter().rev() {
        let is_kept = if is_heading(&fact) {
            kept.last().is_some_and(is_pointer_row)
        } else {
            !is_empty(&fact.1) || ALWAYS_SHOWN.contains(&&*fact.0)
        };
        if is_kept {
            kept.push(fact);
        }
    }
    kept.reverse();
    kept
}

fn is_empty(value: &Value) -> bool {
    match value {
        Value::Number(0) | Value::Time(0) | Value::Absent => true,
        Value::Text(text) => text.chars().all(|each| matches!(each, '0' | ' ')),
        _ => false,
    }
}
