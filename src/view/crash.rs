//! `crash`: which writes reached the disk, and with `--all` what each case leaves there.

use serde_json::json;

use super::paint::Paint;
use super::trace::{Fate, Tally, show_lines, show_objects};
use super::{Printer, Report};
use crate::analysis::crash::{Aftermath, CrashTable, Kept, PowerCut, Progress};
use crate::analysis::pages::Folding;
use crate::base::text::counted;
use crate::base::{Result, Run};
use crate::volume::Access;

/// The writes in stretches that have one fate.
fn stretches(cut: &PowerCut) -> impl Iterator<Item = (Vec<Access>, Fate)> {
    cut.writes.chunk_by(|a, b| a.1 == b.1).map(|stretch| {
        let fate = if stretch[0].1 { Fate::Done } else { Fate::Lost };
        (stretch.iter().map(|(write, _)| *write).collect(), fate)
    })
}

/// As `--keep` takes it.
fn list_of(kept: &Kept) -> String {
    let items: Vec<String> = kept.0.iter().map(|run| Run::from(run.clone()).to_string()).collect();
    if items.is_empty() { "none".into() } else { items.join(",") }
}

impl Report for PowerCut {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let mut tally = Tally::default();
        for (writes, fate) in stretches(&self) {
            show_lines(&mut printer.out, &writes, Folding::On, fate, &mut tally)?;
        }

        let all = counted(tally.writes, "block write");
        if !self.kept.is_in_order() {
            let kept = list_of(&self.kept);
            return printer.out.heading(format!("Power cut. Of {all}, these were done: {kept}."));
        }
        let kept = self.kept.0.last().map_or(0, |numbers| numbers.end - 1).min(tally.writes);
        printer.out.heading(format!("Power cut after {kept} of {all}."))
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        for (writes, fate) in stretches(&self) {
            show_objects(&mut printer.out, &writes, fate)?;
        }
        Ok(())
    }
}

impl Report for CrashTable {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let out = &mut printer.out;
        show_lines(out, &self.writes, Folding::Off, Fate::Done, &mut Tally::default())?;

        let widest = self.cases.iter().map(|case| list_of(&case.kept).len()).max();
        let width = widest.unwrap_or(0) + 2;
        out.heading(format!("{:<width$}Errors  What the disk is left with", "Kept"))?;
        for case in &self.cases {
            let paint = if case.errors == 0 { Paint::Green } else { Paint::Red };
            let errors = out.paint(paint, format!("{:>6}", case.errors));
            let lead = format!("{:<width$}{errors}  ", list_of(&case.kept));
            out.paragraph(lead, width + 8, &verdict(case))?;
        }
        Ok(())
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        for case in self.cases {
            printer.out.object(&json!({
                "kept": Vec::from_iter(case.kept.0.iter().cloned().flatten()),
                "errors": case.errors,
                "codes": Vec::from_iter(case.codes.iter().map(|code| code.name())),
                "done": match case.progress {
                    Progress::Nothing => "nothing",
                    Progress::OnlyData => "data",
                    Progress::Part => "part",
                    Progress::All => "all",
                },
                "stale_data": case.has_stale_data,
            }))?;
        }
        Ok(())
    }
}

fn verdict(case: &Aftermath) -> String {
    let mut parts: Vec<&str> = case.codes.iter().map(|code| code.name()).collect();
    if case.errors == 0 {
        parts.push(match case.progress {
            Progress::Nothing => "the state before",
            Progress::OnlyData => "the metadata of before, and new data",
            Progress::Part => "consistent, with part of the change",
            Progress::All => "the state after",
        });
    }
    if case.has_stale_data {
        parts.push("garbage in a file");
    }
    parts.join(", ")
}
