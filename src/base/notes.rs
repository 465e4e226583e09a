//! Narration for `explain`. The real lookups take a [`Notes`] and say what they are doing, so
//! the explanation cannot drift from the code. Silent notes build no text.

use std::fmt::Display;

/// The steps of an explanation so far, if anyone is listening.
pub struct Notes(Option<Vec<Section>>);

/// One step of an explanation.
pub struct Section {
    pub title: String,
    pub lines: Vec<Line>,
}

/// A sentence, or some arithmetic that reads `{text} = {result}{remark}`.
pub struct Line {
    pub text: String,
    pub result: Option<String>,
    /// Starts with its own punctuation.
    pub remark: String,
}

impl Line {
    /// Some arithmetic and its result.
    pub fn equation(working: String, result: impl Display) -> Line {
        Line { text: working, result: Some(result.to_string()), remark: String::new() }
    }

    /// Adds a remark after the result.
    pub fn then(self, remark: String) -> Line {
        Line { remark, ..self }
    }
}

impl Notes {
    /// Notes that keep nothing, for an ordinary lookup.
    pub fn silent() -> Notes {
        Notes(None)
    }

    /// Notes that keep all that is said.
    pub fn recording() -> Notes {
        Notes(Some(Vec::new()))
    }

    /// Whether what is said will be kept.
    pub fn is_recording(&self) -> bool {
        self.0.is_some()
    }

    /// Starts the next step.
    #[inline]
    pub fn section(&mut self, title: impl FnOnce() -> String) {
        if let Some(sections) = &mut self.0 {
            sections.push(Section { title: title(), lines: Vec::new() });
        }
    }

    /// Adds a sentence to the step.
    #[inline]
    pub fn say(&mut self, sentence: impl FnOnce() -> String) {
        self.work_out(|| Line { text: sentence(), result: None, remark: String::new() });
    }

    /// Adds a [`Line::equation`] to the step.
    #[inline]
    pub fn work_out(&mut self, line: impl FnOnce() -> Line) {
        if let Some(sections) = &mut self.0
            && let Some(section) = sections.last_mut()
        {
            section.lines.push(line());
        }
    }

    /// All that was said, step by step.
    pub fn into_sections(self) -> Vec<Section> {
        self.0.unwrap_or_default()
    }
}
