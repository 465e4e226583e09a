//! Narration for `explain`. The real lookups take a [`Notes`] and say what they are doing, so
//! the explanation cannot drift from the code. Silent notes build no text.

pub struct Notes(Option<Vec<Section>>);

pub struct Section {
    pub title: String,
    pub lines: Vec<String>,
}

impl Notes {
    pub fn silent() -> Notes {
        Notes(None)
    }

    pub fn recording() -> Notes {
        Notes(Some(Vec::new()))
    }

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

    #[inline]
    pub fn say(&mut self, line: impl FnOnce() -> String) {
        if let Some(section) = self.0.as_mut().and_then(|sections| sections.last_mut()) {
            section.lines.push(line());
        }
    }

    pub fn into_sections(self) -> Vec<Section> {
        self.0.unwrap_or_default()
    }
}
