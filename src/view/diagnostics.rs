//! Errors, notices and progress, which all go to standard error.

use std::fmt::Display;
use std::io::Write;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;

use super::output::json_line;
use super::paint::Paint;

/// Work that ends sooner than this never shows a bar.
const PATIENCE: Duration = Duration::from_millis(150);

/// Where a command came from.
#[derive(Clone, Default)]
pub struct Origin {
    /// The script, if it has a name.
    pub script: Option<String>,
    /// `None` at the prompt.
    pub line: Option<u64>,
    pub command: Option<String>,
}

pub struct Diagnostics {
    stream: Box<dyn Write>,
    pub color: bool,
    pub terminal: bool,
    /// At the prompt, messages need not say which program they are from.
    pub interactive: bool,
    waiting_since: Option<Instant>,
    bar: Option<ProgressBar>,
}

impl Diagnostics {
    pub fn new(stream: Box<dyn Write>) -> Diagnostics {
        Diagnostics {
            stream,
            color: false,
            terminal: false,
            interactive: false,
            waiting_since: None,
            bar: None,
        }
    }

    pub fn print(&mut self, line: String) {
        if let Some(bar) = self.bar.take() {
            bar.finish_and_clear();
        }
        // There is nowhere left to report a failure to.
        let _ = self.stream.write_all(format!("{line}\n").as_bytes());
    }

    fn program(&self) -> &'static str {
        if self.interactive { "" } else { "fsdive: " }
    }

    pub fn error(&mut self, origin: &Origin, error: &dyn Display, json: bool) {
        let Origin { script, line, command } = origin;
        if json {
            let object = json!({ "error": error.to_string(), "command": command, "line": line, "script": script });
            return self.print(json_line(&object));
        }
        let place = [script.clone(), line.map(|line| format!("line {line}")), command.clone()];
        let place: String = place.into_iter().flatten().map(|part| part + ": ").collect();
        let lead = format!("{}{place}", self.program());
        self.print(format!("{}{error}", Paint::Red.on(lead, self.color)));
    }

    pub fn notice(&mut self, notice: &str, json: bool) {
        let lead = Paint::Gold.on(format!("{}note:", self.program()), self.color);
        self.print(if json {
            json_line(&json!({ "notice": notice }))
        } else {
            format!("{lead} {notice}")
        });
    }

    pub fn progress(&mut self, done: u64, total: Option<u64>) {
        if !self.terminal
            || self.waiting_since.get_or_insert_with(Instant::now).elapsed() < PATIENCE
        {
            return;
        }
        let bar = self.bar.get_or_insert_with(|| {
            let (bar, template) = match total {
                Some(total) => (ProgressBar::new(total), "[{bar:30}] {bytes} of {total_bytes}"),
                None => (ProgressBar::no_length(), "{bytes} copied"),
            };
            let style = ProgressStyle::with_template(template)
                .unwrap_or_else(|_| ProgressStyle::default_bar());
            bar.with_style(style.progress_chars("=> "))
        });
        bar.set_position(done);
    }

    pub fn end_progress(&mut self) {
        self.waiting_since = None;
        self.bar.take().inspect(|bar| bar.finish_and_clear());
    }
}
