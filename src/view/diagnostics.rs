//! Errors, notices and progress, which all go to standard error.

use std::io::Write;

use serde_json::{Map, Value, json};

use super::paint::Paint;
use super::plain_text::{fold, json_line, labelled};

/// Where a command came from.
#[derive(Clone, Default)]
pub struct Origin {
    /// The script, if it has a name.
    pub script: Option<String>,
    /// `None` at the prompt.
    pub line: Option<u64>,
    pub command: Option<String>,
}

impl Origin {
    /// Such as "edit.fsd: line 3: cat: ", with whichever parts are known.
    fn prefix(&self) -> String {
        let mut prefix = String::new();
        if let Some(script) = &self.script {
            prefix += &format!("{script}: ");
        }
        if let Some(line) = self.line {
            prefix += &format!("line {line}: ");
        }
        if let Some(command) = &self.command {
            prefix += &format!("{command}: ");
        }
        prefix
    }
}

/// Shows how far long work has come.
pub trait Gauge {
    /// Says how many bytes are done, and of how many if that is known.
    fn update(&mut self, done: u64, total: Option<u64>);

    /// Makes way for a message.
    fn erase(&mut self);

    /// Says that the work is over.
    fn end(&mut self);
}

/// The stream for all that is not a result.
pub struct Diagnostics {
    stream: Box<dyn Write>,
    pub color: bool,
    pub terminal: bool,
    /// At the prompt, messages need not say which program they are from.
    pub interactive: bool,
    /// Which of several images the messages are about: in text, and as fields of JSON.
    pub(super) image: Option<String>,
    pub(super) labels: Map<String, Value>,
    /// What shows the progress of long work, if anyone is watching.
    pub gauge: Option<Box<dyn Gauge>>,
}

impl Diagnostics {
    /// Plain text to `stream`, with no progress bars.
    pub fn new(stream: Box<dyn Write>) -> Diagnostics {
        Diagnostics {
            stream,
            color: false,
            terminal: false,
            interactive: false,
            image: None,
            labels: Map::new(),
            gauge: None,
        }
    }

    /// Prints a line, in place of the progress bar if there is one.
    pub fn print(&mut self, line: String) {
        self.write(format!("{line}\n").as_bytes());
    }

    /// On a terminal of this `width`, a long message breaks between words.
    fn print_folded(&mut self, message: String, width: Option<usize>) {
        let Some(width) = width.filter(|_| self.terminal) else { return self.print(message) };
        self.print(message.lines().map(|line| fold(line, width)).collect::<Vec<_>>().join("\n"));
    }

    pub(super) fn write(&mut self, bytes: &[u8]) {
        if let Some(gauge) = &mut self.gauge {
            gauge.erase();
        }
        // There is nowhere left to report a failure to.
        let _ = self.stream.write_all(bytes);
    }

    fn print_json(&mut self, value: Value) {
        self.print(json_line(&labelled(&value, &self.labels)));
    }

    /// Sends all further messages elsewhere, and returns where they went before.
    pub fn send_to(&mut self, stream: Box<dyn Write>) -> Box<dyn Write> {
        std::mem::replace(&mut self.stream, stream)
    }

    fn image_prefix(&self) -> String {
        self.image.as_ref().map_or(String::new(), |name| format!("{name}: "))
    }

    fn program_prefix(&self) -> &'static str {
        if self.interactive { "" } else { "fsdive: " }
    }

    /// Prints an error, with the place of the command that met it.
    pub fn error(&mut self, origin: &Origin, error: &str, as_json: bool, width: Option<usize>) {
        if as_json {
            self.print_json(json!({
                "error": error,
                "command": origin.command,
                "line": origin.line,
                "script": origin.script,
            }));
        } else {
            self.print_folded(self.error_line(origin, error, self.color), width);
        }
    }

    pub(super) fn error_line(&self, origin: &Origin, error: &str, color: bool) -> String {
        // An error in opening the image names that itself.
        let image = if origin.line.is_some() { self.image_prefix() } else { String::new() };
        let error = error.strip_prefix(&image).unwrap_or(error);
        let lead = format!("{}{image}{}", self.program_prefix(), origin.prefix());
        format!("{}{error}", Paint::Red.on(lead, color))
    }

    /// Prints something that the user should know, but that is no failure.
    pub fn notice(&mut self, notice: &str, as_json: bool, width: Option<usize>) {
        if as_json {
            self.print_json(json!({ "notice": notice }));
        } else {
            self.print_folded(self.notice_line(notice, self.color), width);
        }
    }

    pub(super) fn notice_line(&self, notice: &str, color: bool) -> String {
        let lead = format!("{}{}note:", self.program_prefix(), self.image_prefix());
        format!("{} {notice}", Paint::Gold.on(lead, color))
    }

    /// Shows how many bytes are done, once the work has kept a person waiting.
    pub fn progress(&mut self, done: u64, total: Option<u64>) {
        if let Some(gauge) = &mut self.gauge {
            gauge.update(done, total);
        }
    }

    /// Says that the work is over.
    pub fn end_progress(&mut self) {
        if let Some(gauge) = &mut self.gauge {
            gauge.end();
        }
    }
}
