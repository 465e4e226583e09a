//! `check`: the findings, then a summary. Showing the report fails if it holds any error.

use serde_json::{Value as Json, json};

use super::advice::explain_message;
use super::paint::Paint;
use super::table::insert_name;
use super::{Output, Printer, Report, wrap};
use crate::analysis::check;
use crate::analysis::check::causes::{self, Line};
use crate::base::text::{counted, escape};
use crate::base::{Error, Message, Result, Words};
use crate::fs::{Code, Finding, Severity};

/// A finding's words start at this column, after its severity.
const INDENT: usize = 7;

/// How many of the findings are shown in text. JSON has each.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Detail {
    OneForEachCause,
    Each,
}

/// What the checker found, and in which image.
pub struct Checked {
    pub image: String,
    pub report: check::Report,
    pub detail: Detail,
    /// With `--only`: how many findings of other kinds there were.
    pub left_out: Option<u64>,
    pub is_strict: bool,
}

impl Checked {
    fn summary(&self, words: Words) -> String {
        let Some(left_out) = self.left_out else { return summary(&self.report, words) };
        let (errors, notes) =
            (counted(self.report.errors, "error"), counted(self.report.notes, "note"));
        format!(
            "of those kinds: {errors}, {notes}; {} left out",
            counted(left_out, "other finding")
        )
    }

    /// Fails if there were findings that count, so that a script can tell.
    fn conclude(&self, printer: &Printer) -> Result<()> {
        let check::Report { errors, notes, is_complete, .. } = self.report;
        if errors > 0 {
            // At the prompt, the summary just above has said it already.
            ensure!(!printer.err.interactive, Error::Reported);
            bail!(Invalid, "found {}", counted(errors, "error"));
        }
        ensure!(!self.is_strict || notes == 0, Invalid, "found {}", counted(notes, "note"));
        let is_unfounded = self.left_out.is_some() && !is_complete;
        ensure!(!is_unfounded, Invalid, "other damage kept it from looking everywhere for those");
        Ok(())
    }
}

impl Report for Checked {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let out = &mut printer.out;
        let findings: Vec<&Finding> = self.report.findings.iter().collect();
        show_findings(out, &findings, self.detail, |_| None)?;

        let paint = if self.report.errors == 0 { Paint::Green } else { Paint::Red };
        let summary = self.summary(out.words);
        let width = if self.report.is_thorough { usize::MAX } else { out.width() };
        for line in wrap(summary.split(' '), width) {
            out.line(out.paint(paint, line))?;
        }
        self.conclude(printer)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        for finding in &self.report.findings {
            printer.out.object(&finding_json(finding, &self.image, printer.out.words))?;
        }

        printer.out.object(&json!({
            "severity": Severity::Note.name(),
            "code": Code::Summary.name(),
            "message": self.summary(printer.out.words),
            "errors": self.report.errors,
            "notes": self.report.notes,
            "image": self.image,
        }))?;
        self.conclude(printer)
    }
}

/// Shows findings, each with the fix that `fix_of` gives for its index.
pub(super) fn show_findings<'a>(
    out: &mut Output,
    findings: &[&Finding],
    detail: Detail,
    fix_of: impl Fn(usize) -> Option<&'a Message>,
) -> Result<()> {
    let lines = match detail {
        Detail::OneForEachCause => causes::gather(findings),
        Detail::Each => (0..findings.len()).map(Line::Shown).collect(),
    };
    for line in lines {
        match line {
            Line::Shown(index) => {
                show_finding(out, findings[index])?;
                if let Some(fix) = fix_of(index) {
                    let lead = out.paint(Paint::Green, format!("{:<INDENT$}", "  fix:"));
                    out.paragraph(lead, INDENT, &explain_message(fix))?;
                }
            }
            Line::Counted(rest) => {
                out.paragraph(" ".repeat(INDENT), INDENT, &format!("{rest} (-v lists each)"))?;
            }
        }
    }
    Ok(())
}

fn show_finding(out: &mut Output, finding: &Finding) -> Result<()> {
    let paint = if finding.severity == Severity::Error { Paint::Red } else { Paint::Gold };
    let severity = format!("{}:", finding.severity.name());
    let lead = out.paint(paint, format!("{severity:<INDENT$}"));
    out.paragraph(lead, INDENT, &wording(finding, out.words))
}

/// A finding in words, after the inode and path that it is about.
pub fn wording(finding: &Finding, words: Words) -> String {
    let message = explain_message(&finding.message);
    match (finding.inode.map(|inode| words.name(inode)), &finding.path) {
        (Some(inode), Some(path)) => format!("{inode} ({}): {message}", escape(path)),
        (Some(inode), None) => format!("{inode}: {message}"),
        (None, _) => message,
    }
}

pub(super) fn finding_json(finding: &Finding, image: &str, words: Words) -> Json {
    let mut json = json!({
        "severity": finding.severity.name(),
        "code": finding.code.name(),
        "message": wording(finding, words),
        "inode": finding.inode.map(|inode| inode.0),
        "path": null,
        "image": image,
    });
    if let Json::Object(object) = &mut json
        && let Some(path) = &finding.path
    {
        insert_name(object, "path", path);
    }
    json
}

pub(super) fn summary(report: &check::Report, words: Words) -> String {
    let verdict = if report.errors == 0 { "consistent" } else { "INCONSISTENT" };
    let errors = counted(report.errors, "error");
    let notes = counted(report.notes, "note");
    let inodes = counted(report.inodes, words.inode);
    if !report.is_thorough {
        return format!(
            "{verdict}: {errors}, {notes}; checked only that its {inodes} can be read, with any checksums"
        );
    }
    let blocks = counted(report.used_blocks, "block");
    format!("{verdict}: {errors}, {notes}; {inodes} and {blocks} in use")
}
