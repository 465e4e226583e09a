//! What `get --tar` prints: the archive itself, even among JSON.

use crate::base::Result;
use crate::tools::tar::ArchivePart;
use crate::view::{Printer, Report};

impl Report for ArchivePart {
    fn text(self, printer: &mut Printer) -> Result<()> {
        printer.out.contents(&self.0)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        self.text(printer)
    }
}
