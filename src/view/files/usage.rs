//! What `du` prints.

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
}

impl Report for StyledUsage {
    fn text(self, printer: &mut Printer) -> Result<()> {
        self.usage.each_total(printer, |printer, total| {
            let size = if self.short_sizes {
                short_size(total.bytes)
            } else {
                total.bytes.div_ceil(KIB).to_string()
            };
            writeln!(printer.out, "{size}\t{}", text::escape(total.path))
        })
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        self.usage.each_total(printer, |printer, total| {
            let mut object = Object::new();
            insert_name(&mut object, "path", total.path);
            object.insert("bytes".into(), total.bytes.into());
            printer.out.object(&object.into())
        })
    }
}
