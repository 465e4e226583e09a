//! What `du` prints.

use serde_json::json;

use super::describe::short_size;
use crate::base::{KIB, Result, text};
use crate::tools::query::DiskUsage;
use crate::view::table::{Object, insert_name};
use crate::view::{Printer, Report};

/// The space that trees hold, and how its sizes are to be written.
pub struct StyledUsage {
    pub usage: DiskUsage,
    /// Sizes such as 1.5M, in place of a count of KiB.
    pub short_sizes: bool,
    pub with_sum: bool,
}

impl StyledUsage {
    fn print(&self, printer: &mut Printer, bytes: u64, path: &[u8]) -> Result<()> {
        let size =
            if self.short_sizes { short_size(bytes) } else { bytes.div_ceil(KIB).to_string() };
        writeln!(printer.out, "{size}\t{}", text::escape(path))
    }
}

impl Report for StyledUsage {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let sum =
            self.usage.each_total(printer, |printer, it| self.print(printer, it.bytes, it.path))?;
        if self.with_sum { self.print(printer, sum, b"total") } else { Ok(()) }
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        let sum = self.usage.each_total(printer, |printer, total| {
            let mut object = Object::new();
            insert_name(&mut object, "path", total.path);
            object.insert("bytes".into(), total.bytes.into());
            printer.out.object(&object.into())
        })?;
        if self.with_sum {
            printer.out.object(&json!({ "path": null, "bytes": sum }))
        } else {
            Ok(())
        }
    }
}
