//! Reports about several file systems of one disk, and about what one is called.

use crate::base::{Error, Observer, Result};
use crate::fs::{Fact, Grid, Value};
use crate::session::image::Site;
use crate::session::image::scan::Finding;
use crate::view::table::value_text;
use crate::view::{Printer, Report};

/// One value, alone on its line so that a script can read it. JSON has it under this label.
pub struct Bare(pub &'static str, pub Value);

impl Report for Bare {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let shown = if let Value::Absent = self.1 { String::new() } else { value_text(&self.1) };
        printer.out.line(shown)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        vec![Fact::new(self.0, self.1)].json(printer)
    }
}

/// A report for each partition and logical volume. It fails at the end if any of them has.
pub struct ByPlace<R>(pub Vec<(Site, Result<R>)>);

impl<R: Report> Report for ByPlace<R> {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let mut has_failed = false;
        for (site, report) in self.0 {
            let name = site.to_string().trim_end().to_owned();
            if !printer.out.json && !name.is_empty() {
                printer.out.heading(format!("{name}:"))?;
            }

            let usual = printer.out.labels.clone();
            match &site {
                Site::Partition(number) => {
                    printer.out.labels.insert("partition".into(), (*number).into())
                }
                Site::Volume(name) => {
                    printer.out.labels.insert("volume".into(), name.as_str().into())
                }
                Site::WholeDisk | Site::Offset(_) => None,
            };
            let outcome = report.and_then(|report| report.render(printer));
            printer.out.labels = usual;

            match outcome {
                Ok(()) => {}
                Err(error) if error.stops_command() => return Err(error),
                Err(Error::Reported) => has_failed = true,
                Err(error) if name.is_empty() => printer.problem(error),
                Err(error) => printer.problem(error.about(name.as_str())),
            }
        }
        if has_failed { Err(Error::Reported) } else { Ok(()) }
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        self.text(printer)
    }
}

/// What `scan` has found. It is shown even if the scan could not go on to the end.
pub struct Findings {
    pub found: Vec<Finding>,
    pub outcome: Result<()>,
}

fn label_of(finding: &Finding) -> Value {
    finding.label.clone().map_or(Value::Absent, Value::Name)
}

impl Report for Findings {
    fn text(self, printer: &mut Printer) -> Result<()> {
        if self.found.is_empty() {
            self.outcome?;
            return printer.out.line("No file system was found.");
        }

        let cells = |it: &Finding| {
            let notes =
                [(it.is_inside, "inside another"), (!it.is_readable, "fsdive cannot read it")];
            let notes: Vec<&str> =
                notes.into_iter().filter_map(|(holds, note)| holds.then_some(note)).collect();
            vec![
                it.offset.into(),
                it.kind.into(),
                Value::Size(it.size),
                label_of(it),
                notes.join("; ").into(),
            ]
        };
        let columns = &["Offset", "Type", "Size", "Label", "Notes"];
        Grid { columns, rows: self.found.iter().map(cells).collect() }
            .text(printer)
            .and(self.outcome)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        for it in &self.found {
            let facts = vec![
                Fact::new("Offset", it.offset),
                Fact::new("Type", it.kind),
                Fact::new("Size", it.size),
                Fact::new("Label", label_of(it)),
                Fact::new("Readable", it.is_readable),
                Fact::new("Inside", it.is_inside),
            ];
            facts.json(printer)?;
        }
        self.outcome
    }
}
