//! Streams whose items are several lines each, and so have a blank line between them.

use crate::base::{Error, Message, Observer, Result, Sink, Words};
use crate::view::diagram::Figure;
use crate::view::{Printer, Report, Stream};

/// An item that knows whether another came before it.
pub struct Spaced<T> {
    pub(in crate::view) item: T,
    is_first: bool,
}

impl<T: Report> Report for Spaced<T> {
    fn text(self, printer: &mut Printer) -> Result<()> {
        if !self.is_first {
            printer.out.line("")?;
        }
        self.item.text(printer)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        self.item.json(printer)
    }

    fn draw(&self, words: Words) -> Vec<Figure> {
        self.item.draw(words)
    }
}

/// Like [`Stream::new`], but in text a blank line parts each item from the next.
pub fn spaced<T>(work: impl FnOnce(&mut dyn Sink<T>) -> Result<()> + 'static) -> Stream<Spaced<T>> {
    Stream::new(move |sink| work(&mut Spacing { sink, is_first: true }))
}

/// The sink that tells each item whether it is the first.
struct Spacing<'a, T> {
    sink: &'a mut dyn Sink<Spaced<T>>,
    is_first: bool,
}

impl<T> Sink<T> for Spacing<'_, T> {
    fn send(&mut self, item: T) -> Result<()> {
        let is_first = self.is_first;
        self.is_first = false;
        self.sink.send(Spaced { item, is_first })
    }
}

impl<T> Observer for Spacing<'_, T> {
    fn progress(&mut self, done: u64, total: Option<u64>) {
        self.sink.progress(done, total);
    }

    fn note(&mut self, notice: Message) {
        self.sink.note(notice);
    }

    fn problem(&mut self, error: Error) {
        self.sink.problem(error);
    }
}
