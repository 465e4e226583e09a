//! The second half of `parts`: the logical volumes.

use crate::base::Result;
use crate::disk::lvm::LogicalVolume;
use crate::fs::{Fact, Grid, Value};
use crate::session::image::{Identity, Image, Place};
use crate::view::advice::explain_error;
use crate::view::{Printer, Report};

/// A disk's logical volumes, of all its groups.
pub struct Volumes(Vec<Row>);

/// One volume, and what was found in it.
struct Row {
    volume: LogicalVolume,
    contents: Identity,
    is_open: bool,
}

impl Volumes {
    /// Lists the image's logical volumes, and looks at what each holds.
    pub fn of(image: &Image) -> Volumes {
        let open = image.logical_volume.as_ref().map(|volume| &volume.name);
        let mut rows = Vec::new();
        for volume in image.lvm.volumes() {
            rows.push(Row {
                volume: volume.clone(),
                contents: image.identity_of(Place::Volume(volume)),
                is_open: open == Some(&volume.name),
            });
        }
        Volumes(rows)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Report for Volumes {
    fn text(self, printer: &mut Printer) -> Result<()> {
        printer.out.heading("LVM logical volumes".to_owned())?;
        let columns = &["Volume", "Size", "Type", "Segments", "Holds", "Notes"];
        Grid { columns, rows: self.0.iter().map(Row::cells).collect() }.text(printer)?;

        for row in &self.0 {
            if let Some(problem) = row.problem() {
                printer.out.line(format!("{} cannot be opened: {problem}", row.volume.name))?;
            }
        }
        Ok(())
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        for row in self.0 {
            row.facts().json(printer)?;
        }
        Ok(())
    }
}

impl Row {
    fn problem(&self) -> Option<String> {
        self.volume.mapping.as_ref().err().map(explain_error)
    }

    fn cells(&self) -> Vec<Value> {
        let volume = &self.volume;
        let mut notes = Vec::new();
        if self.is_open {
            notes.push("open");
        }
        if !volume.is_writable {
            notes.push("read-only");
        }
        vec![
            volume.name.as_str().into(),
            Value::Size(volume.length),
            volume.kind.as_str().into(),
            Value::Number(volume.segments as u64),
            self.contents.holds.into(),
            notes.join(" ").into(),
        ]
    }

    fn facts(&self) -> Vec<Fact> {
        let volume = &self.volume;
        vec![
            Fact::new("Volume", volume.name.as_str()),
            Fact::new("Size", volume.length),
            Fact::new("Type", volume.kind.as_str()),
            Fact::new("Segments", volume.segments as u64),
            Fact::new("Holds", self.contents.holds),
            Fact::new("Writable", volume.is_writable),
            Fact::new("Open", self.is_open),
            Fact::new("Label", self.contents.label.clone().map(Value::Name)),
            Fact::new("UUID", self.contents.uuid.clone()),
            Fact::new("Problem", self.problem()),
        ]
    }
}
