//! `parts`: the partition table, and then any logical volumes.

use super::volumes::Volumes;
use crate::base::{Result, text};
use crate::disk::partition::Partition;
use crate::fs::{Fact, Grid, Value};
use crate::session::image::{Identity, Image, Place};
use crate::view::{Printer, Report};

/// A type's code is cut to this length in text. Only a GPT's is longer.
const CODE_WIDTH: usize = 8;

/// How a disk is divided.
pub struct Partitions {
    table: Listing,
    volumes: Volumes,
}

/// A disk's partitions, if it has a table of them.
enum Listing {
    NoTable,
    Table { scheme: &'static str, sector_size: u64, rows: Vec<Row> },
}

/// One partition, and what was found in it.
struct Row {
    partition: Partition,
    contents: Identity,
    is_open: bool,
}

impl Partitions {
    pub fn of(image: &Image) -> Partitions {
        Partitions { table: Listing::of(image), volumes: Volumes::of(image) }
    }
}

impl Report for Partitions {
    fn text(self, printer: &mut Printer) -> Result<()> {
        self.table.text(printer)?;
        if self.volumes.is_empty() {
            return Ok(());
        }
        printer.out.line("")?;
        self.volumes.text(printer)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        self.table.json(printer)?;
        self.volumes.json(printer)
    }
}

impl Listing {
    /// Lists the image's partitions, and looks at what each holds.
    fn of(image: &Image) -> Listing {
        let Some(table) = &image.table else { return Listing::NoTable };
        let open = image.partition.as_ref().map(|partition| partition.number);

        let mut rows = Vec::new();
        for partition in &table.partitions {
            rows.push(Row {
                partition: partition.clone(),
                contents: image.identity_of(Place::Partition(partition)),
                is_open: open == Some(partition.number),
            });
        }
        Listing::Table { scheme: table.scheme.name(), sector_size: table.sector_size, rows }
    }
}

impl Report for Listing {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let Listing::Table { scheme, sector_size, rows } = self else {
            return printer.out.line("This disk has no partition table.");
        };

        printer.out.heading(format!("{scheme}, in sectors of {sector_size} bytes"))?;
        let columns = &["N", "Start", "Sectors", "Size", "Type", "Holds", "Notes"];
        let rows = rows.iter().map(|row| row.cells(sector_size)).collect();
        Grid { columns, rows }.text(printer)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        let Listing::Table { sector_size, rows, .. } = self else { return Ok(()) };
        for row in rows {
            row.facts(sector_size).json(printer)?;
        }
        Ok(())
    }
}

impl Row {
    /// The row in text, which must fit 80 columns.
    fn cells(&self, sector_size: u64) -> Vec<Value> {
        let partition = &self.partition;
        vec![
            Value::Number(partition.number.into()),
            Value::Number(partition.start / sector_size),
            Value::Number(partition.length / sector_size),
            Value::Size(partition.length),
            self.type_text().into(),
            self.contents.holds.into(),
            self.notes().into(),
        ]
    }

    /// The type's code and name. A long code is left out if there is a name.
    fn type_text(&self) -> String {
        let Partition { type_code, type_name, .. } = &self.partition;
        if type_code.len() > CODE_WIDTH && !type_name.is_empty() {
            return type_name.to_string();
        }
        format!("{type_code:.CODE_WIDTH$} {type_name}")
    }

    fn notes(&self) -> String {
        let mut notes = Vec::new();
        if self.is_open {
            notes.push("open".to_owned());
        }
        if self.partition.bootable {
            notes.push("boot".to_owned());
        }
        if !self.partition.label.is_empty() {
            notes.push(text::quoted(&self.partition.label));
        }
        if let Some(label) = &self.contents.label {
            notes.push(format!("LABEL={}", text::escape(label)));
        }
        notes.join(" ")
    }

    /// The row in JSON, where each value stands alone.
    fn facts(&self, sector_size: u64) -> Vec<Fact> {
        let partition = &self.partition;

        // `label` is the partition's own name, and only without one that of its file system.
        let fs_label = &self.contents.label;
        let label =
            fs_label.as_ref().filter(|_| partition.label.is_empty()).unwrap_or(&partition.label);
        vec![
            Fact::new("Number", u64::from(partition.number)),
            Fact::new("Start", partition.start / sector_size),
            Fact::new("Sectors", partition.length / sector_size),
            Fact::new("Size", partition.length),
            Fact::new("Offset", partition.start),
            Fact::new("Type", partition.type_code.as_str()),
            Fact::new("Type name", partition.type_name),
            Fact::new("Holds", self.contents.holds),
            Fact::new("Bootable", partition.bootable),
            Fact::new("Open", self.is_open),
            Fact::new("Label", String::from_utf8_lossy(label).into_owned()),
            Fact::new("Name", String::from_utf8_lossy(&partition.label).into_owned()),
            Fact::new("FS label", fs_label.clone().map(Value::Name)),
            Fact::new("UUID", self.contents.uuid.clone()),
            Fact::new("PARTUUID", partition.uuid.as_str()),
        ]
    }
}
