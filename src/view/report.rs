//! What a command returns, and how it reaches the user.
//!
//! A command returns a typed value and never prints. Each such type implements [`Report`] here in
//! `view`, with one method for people and one for scripts.

use super::diagram::Figure;
use super::printer::Printer;
use crate::base::{Error, Message, Observer, Result, Sink, Words};

/// Something that a command can return.
pub trait Report: Sized {
    /// Prints it as text that reads well in 80 columns.
    fn text(self, printer: &mut Printer) -> Result<()>;

    /// Prints it as JSON Lines.
    fn json(self, printer: &mut Printer) -> Result<()>;

    /// Makes a diagram of it, if it has one.
    fn draw(&self, _words: Words) -> Vec<Figure> {
        Vec::new()
    }

    /// Prints it in the form that the user asked for.
    fn render(self, printer: &mut Printer) -> Result<()> {
        printer.draw(|words| self.draw(words))?;
        if printer.out.json { self.json(printer) } else { self.text(printer) }
    }
}

/// A command that has nothing to say.
impl Report for () {
    fn text(self, _: &mut Printer) -> Result<()> {
        Ok(())
    }

    fn json(self, _: &mut Printer) -> Result<()> {
        Ok(())
    }
}

/// A command that may have nothing to say.
impl<R: Report> Report for Option<R> {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let Some(report) = self else { return Ok(()) };
        report.text(printer)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        let Some(report) = self else { return Ok(()) };
        report.json(printer)
    }
}

/// One of two reports, for a command whose options choose between them.
pub enum Either<A, B> {
    Left(A),
    Right(B),
}

impl<A: Report, B: Report> Report for Either<A, B> {
    fn text(self, printer: &mut Printer) -> Result<()> {
        match self {
            Either::Left(report) => report.text(printer),
            Either::Right(report) => report.text(printer),
        }
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        match self {
            Either::Left(report) => report.json(printer),
            Either::Right(report) => report.json(printer),
        }
    }

    fn draw(&self, words: Words) -> Vec<Figure> {
        match self {
            Either::Left(report) => report.draw(words),
            Either::Right(report) => report.draw(words),
        }
    }
}

/// A report that is shown even if its command then fails, as the findings of `check` are.
pub struct Concluding<R> {
    pub report: R,
    pub outcome: Result<()>,
}

impl<R: Report> Report for Concluding<R> {
    fn text(self, printer: &mut Printer) -> Result<()> {
        // The failure matters more than a closed output, since only that rolls the command back.
        let shown = self.report.text(printer);
        self.outcome.and(shown)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        let shown = self.report.json(printer);
        self.outcome.and(shown)
    }

    fn draw(&self, words: Words) -> Vec<Figure> {
        self.report.draw(words)
    }
}

type Work<T> = Box<dyn FnOnce(&mut dyn Sink<T>) -> Result<()>>;

/// A long report: work that has yet to be done, and whose items are printed as it finds them.
pub struct Stream<T>(Work<T>);

impl<T> Stream<T> {
    /// Wraps the work, which starts only when the report is rendered.
    pub fn new(work: impl FnOnce(&mut dyn Sink<T>) -> Result<()> + 'static) -> Stream<T> {
        Stream(Box::new(work))
    }

    /// Does the work, and has `print` show each item.
    pub(super) fn print_each(self, printer: &mut Printer, print: Print<T>) -> Result<()> {
        (self.0)(&mut Printing(printer, print))
    }
}

impl<T: Report> Report for Stream<T> {
    fn text(self, printer: &mut Printer) -> Result<()> {
        self.print_each(printer, &mut T::render)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        self.print_each(printer, &mut T::render)
    }
}

/// The sink that prints each item.
struct Printing<'a, T>(&'a mut Printer, Print<'a, T>);

type Print<'a, T> = &'a mut dyn FnMut(T, &mut Printer) -> Result<()>;

impl<T> Sink<T> for Printing<'_, T> {
    fn send(&mut self, item: T) -> Result<()> {
        (self.1)(item, self.0)
    }
}

impl<T> Observer for Printing<'_, T> {
    fn progress(&mut self, done: u64, total: Option<u64>) {
        self.0.progress(done, total);
    }

    fn note(&mut self, notice: Message) {
        self.0.note(notice);
    }

    fn problem(&mut self, error: Error) {
        self.0.problem(error);
    }
}
