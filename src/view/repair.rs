//! `check --repair`: each finding with its fix, the files that were altered, and a summary.

use serde_json::{Value as Json, json};

use super::advice::explain_message;
use super::check::{Detail, finding_json, show_findings, summary};
use super::paint::Paint;
use super::{Printer, Report};
use crate::analysis::repair::{Altered, Fate, Mended, Outcome};
use crate::base::text::{counted, escape};
use crate::base::{Result, Words};
use crate::fs::{Code, Severity};

/// What a repair did, and to which image.
pub struct Repaired {
    pub image: String,
    pub outcome: Outcome,
    pub detail: Detail,
}

impl Repaired {
    fn fixes(&self) -> u64 {
        self.outcome.findings.iter().filter(|mended| mended.fix.is_some()).count() as u64
    }

    /// The outcome. If it has two sentences, `between` joins them.
    fn verdict(&self, words: Words, between: &str) -> String {
        let now = summary(&self.outcome.report, words);
        match self.fixes() {
            _ if self.outcome.result.is_err() => {
                "NOT REPAIRED: the errors above could not be mended".into()
            }
            0 => now,
            count => format!("mended {};{between}now {now}", counted(count, "fault")),
        }
    }
}

fn name_of(file: &Altered, words: Words) -> String {
    file.path.as_ref().map_or(words.name(file.inode), |path| escape(path).into_owned())
}

impl Report for Repaired {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let out = &mut printer.out;
        let mut show = || {
            let mended = &self.outcome.findings;
            let findings: Vec<_> = mended.iter().map(|mended| &mended.finding).collect();
            let fix_of = |index: usize| mended[index].fix.as_ref().map(|fix| &fix.message);
            show_findings(out, &findings, self.detail, fix_of)?;
            if !self.outcome.altered.is_empty() {
                out.heading("These files were dropped, changed or cut:")?;
            }
            for file in &self.outcome.altered {
                let fate = match &file.fate {
                    Fate::Changed => String::new(),
                    Fate::Moved(path) => format!(" (now {})", escape(path)),
                    Fate::Dropped => " (dropped)".into(),
                };
                writeln!(out, "  {}{fate}", name_of(file, out.words))?;
            }
            let paint = if self.outcome.result.is_ok() { Paint::Green } else { Paint::Red };
            out.line(out.paint(paint, self.verdict(out.words, "\n")))
        };
        // A failure must not be taken for a closed output, since only that rolls the repair back.
        let shown = show();
        self.outcome.result.and(shown)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        let out = &mut printer.out;
        let mut show = || {
            for Mended { finding, fix } in &self.outcome.findings {
                let mut json = finding_json(finding, &self.image, out.words);
                json["fix"] = fix.as_ref().map(|fix| explain_message(&fix.message)).into();
                out.object(&json)?;
            }
            let names_where = |test: fn(&Fate) -> bool| -> Vec<Json> {
                let files = self.outcome.altered.iter().filter(|file| test(&file.fate));
                files.map(|file| name_of(file, out.words).into()).collect()
            };
            let altered = names_where(|_| true);
            let dropped = names_where(|fate| matches!(fate, Fate::Dropped));
            out.object(&json!({
                "severity": Severity::Note.name(),
                "code": Code::Summary.name(),
                "message": self.verdict(out.words, " "),
                "errors": self.outcome.report.errors,
                "notes": self.outcome.report.notes,
                "image": self.image,
                "fix": null,
                "fixes": self.fixes(),
                "altered": altered,
                "dropped": dropped,
            }))
        };
        let shown = show();
        self.outcome.result.and(shown)
    }
}
