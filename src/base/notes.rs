//! Narration for `explain`. The real lookups take a [`Notes`] and say what they are doing, so
//! the explanation cannot drift from the code. Silent notes build no text.

#[derive(Default)]
pub struct Notes(Option<Vec<String>>);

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

    #[inline]
    pub fn say(&mut self, line: impl FnOnce() -> String) {
        if let Some(lines) = &mut self.0 {
            lines.push(line());
        }
    }

    /// Takes what has been said so far.
    pub fn take(&mut self) -> Vec<String> {
        self.0.as_mut().map(std::mem::take).unwrap_or_default()
    }
}
