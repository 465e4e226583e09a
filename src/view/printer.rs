//! The two streams together: results on one, and errors, notices and progress on the other.

use super::advice::{explain_error, explain_message};
use super::diagnostics::{Diagnostics, Origin};
use super::diagram::{Drawing, Figure};
use super::output::Output;
use super::plain_text::{Object, insert_name};
use crate::base::{Error, Message, Observer, Result, Words, text};

/// Where reports are rendered, and where the problems and notices beside them go.
pub struct Printer {
    pub out: Output,
    pub err: Diagnostics,
    /// Where the running command came from, for its errors.
    pub origin: Origin,
    /// How many errors have been printed.
    pub problems: u64,
    /// Where reports put their diagrams, if any are wanted.
    pub drawing: Option<Drawing>,
}

impl Printer {
    /// A printer on these two streams.
    pub fn new(out: Output, err: Diagnostics) -> Printer {
        Printer { out, err, origin: Origin::default(), problems: 0, drawing: None }
    }

    /// Adds these figures to the drawing. Without one, they are never made.
    pub(super) fn draw(&mut self, figures: impl FnOnce(Words) -> Vec<Figure>) -> Result<()> {
        let Some(drawing) = &mut self.drawing else { return Ok(()) };
        figures(self.out.words).into_iter().try_for_each(|figure| drawing.add(figure))
    }

    /// Sends results to `out` from now on, in the same form, and returns where they went before.
    pub fn divert(&mut self, mut out: Output) -> Output {
        out.json = self.out.json;
        out.labels = self.out.labels.clone();
        out.words = self.out.words;
        std::mem::replace(&mut self.out, out)
    }

    /// The same, but they are text whatever they were.
    pub fn divert_as_text(&mut self, out: Output) -> Output {
        let usual = self.divert(out);
        self.out.json = false;
        usual
    }

    /// Has every JSON line and message say which of several images it is about.
    pub fn label_with(&mut self, image: Option<&[u8]>) {
        let mut labels = Object::new();
        if let Some(name) = image {
            insert_name(&mut labels, "image", name);
        }
        self.err.image = image.map(|name| text::escape(name).into_owned());
        self.err.labels = labels.clone();
        self.out.labels = labels;
    }

    /// Prints on the stream for messages what is ready to be shown as it is.
    pub fn relay_message(&mut self, bytes: &[u8]) {
        self.make_way();
        self.err.write(bytes);
    }

    /// If the handout cannot be written, the message goes where messages usually do.
    fn add_to_handout(&mut self, message: String) {
        if self.out.finish_line().and_then(|()| self.out.line(&message)).is_err() {
            self.err.print(message);
        }
    }

    /// Keeps the two streams in order. A closed output shows up again at its next use.
    fn make_way(&mut self) {
        if self.out.terminal.is_some() && self.err.terminal {
            let _ = self.out.finish_line();
        }
        let _ = self.out.flush();
    }
}

impl Observer for Printer {
    fn progress(&mut self, done: u64, total: Option<u64>) {
        self.err.progress(done, total);
    }

    fn note(&mut self, notice: Message) {
        let notice = explain_message(&notice);
        if self.out.is_handout {
            return self.add_to_handout(self.err.notice_line(&notice, self.out.color));
        }
        self.make_way();
        self.err.notice(&notice, self.out.json, self.out.terminal);
    }

    fn problem(&mut self, error: Error) {
        self.problems += 1;
        let error = explain_error(&error);
        if self.out.is_handout {
            return self.add_to_handout(self.err.error_line(&self.origin, &error, self.out.color));
        }
        self.make_way();
        self.err.error(&self.origin, &error, self.out.json, self.out.terminal);
    }
}
