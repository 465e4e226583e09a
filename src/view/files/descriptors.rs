//! What `open`, `write`, `lseek` and `fds` print.

use serde_json::json;

use crate::base::Result;
use crate::fs::{Grid, Value};
use crate::tools::query::descriptors::{DescriptorTable, Opened, Position, Written};
use crate::view::table::{Object, insert_name};
use crate::view::{Printer, Report};

impl Report for Opened {
    fn text(self, printer: &mut Printer) -> Result<()> {
        printer.out.line(self.fd)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        printer.out.object(&json!({ "fd": self.fd }))
    }
}

impl Report for Written {
    fn text(self, printer: &mut Printer) -> Result<()> {
        printer.out.line(self.count)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        printer.out.object(&json!({ "written": self.count }))
    }
}

impl Report for Position {
    fn text(self, printer: &mut Printer) -> Result<()> {
        printer.out.line(self.offset)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        printer.out.object(&json!({ "offset": self.offset }))
    }
}

impl Report for DescriptorTable {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let columns = match printer.out.words.clusters {
            Some(_) => &["FD", "Mode", "Entry", "Offset", "Size", "Path"],
            None => &["FD", "Mode", "Inode", "Offset", "Size", "Path"],
        };
        let mut rows = Vec::new();
        for row in self.0 {
            rows.push(vec![
                Value::Number(row.fd as u64),
                Value::from(row.mode.name()),
                Value::Number(row.inode.0),
                Value::Number(row.offset),
                Value::from(row.size),
                Value::Name(row.path),
            ]);
        }
        Grid { columns, rows }.text(printer)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        for row in self.0 {
            let mut object = Object::new();
            object.insert("fd".into(), row.fd.into());
            object.insert("mode".into(), row.mode.name().into());
            object.insert("inode".into(), row.inode.0.into());
            object.insert("offset".into(), row.offset.into());
            object.insert("size".into(), row.size.into());
            insert_name(&mut object, "path", &row.path);
            printer.out.object(&object.into())?;
        }
        Ok(())
    }
}
