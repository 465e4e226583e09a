//! `check`: the findings, then a summary.

use serde_json::json;

use super::Output;
use super::paint::Paint;
use super::table::insert_name;
use crate::base::Result;
use crate::base::text::{counted, escape};
use crate::fs::check::{Code, Finding, Report, Severity};

fn message(finding: &Finding) -> String {
    let path = finding.path.as_ref().map(|path| format!(" ({})", escape(path))).unwrap_or_default();
    let subject = finding.inode.map(|inode| format!("inode {inode}{path}: ")).unwrap_or_default();
    format!("{subject}{}", finding.message)
}

pub fn show(out: &mut Output, image: &str, report: &Report) -> Result<()> {
    for finding in &report.findings {
        let Finding { severity, code, inode, path, .. } = finding;
        if out.json {
            let mut object = json!({ "severity": severity.name(), "code": code.name(), "message": message(finding), "inode": inode.map(|n| n.0), "path": null, "image": image });
            if let (Some(object), Some(path)) = (object.as_object_mut(), path) {
                insert_name(object, "path", path);
            }
            out.object(&object)?;
        } else {
            let paint = if *severity == Severity::Error { Paint::Red } else { Paint::Gold };
            let lead = out.paint(paint, format!("{:<7}", format!("{}:", severity.name())));
            out.paragraph(lead, 7, &message(finding))?;
        }
    }
    let Report { errors, notes, inodes, used_blocks, .. } = *report;
    let verdict = if errors == 0 { "consistent" } else { "INCONSISTENT" };
    let counts = [(errors, "error"), (notes, "note"), (inodes, "inode"), (used_blocks, "block")]
        .map(|(count, noun)| counted(count, noun));
    let summary =
        format!("{verdict}: {}, {}; {} and {} in use", counts[0], counts[1], counts[2], counts[3]);
    if out.json {
        let (severity, code) = (Severity::Note.name(), Code::Summary.name());
        return out.object(&json!({ "severity": severity, "code": code, "message": summary, "errors": errors, "notes": notes, "image": image }));
    }
    out.line(out.paint(if errors == 0 { Paint::Green } else { Paint::Red }, summary))
}
