//! `owner`: what one block of the map is, and whose.

use super::paint_for;
use crate::analysis::ownership::Owner;
use crate::base::{Result, text};
use crate::fs::{Fact, Value};
use crate::view::{Printer, Report};

impl Report for Owner {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let words = printer.out.words;
        let role = printer.out.paint(paint_for(self.role), self.role.in_words(words));
        let mut line = format!("{}: {role}", words.label(self.block.into()));

        if let Some(path) = &self.path {
            line += &format!(" ({})", text::escape(path));
        }
        if let Some(position) = self.position {
            line += &format!(", file block {position}");
        }
        if let [first, .., last] = &self.inodes_held()[..] {
            line += &format!(", {first} to {last}");
        }
        printer.out.line(line)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        let facts = vec![
            Fact::new("Block", self.block.0),
            Fact::new("Role", self.role.name()),
            Fact::new("Inode", self.role.owner().map(|inode| inode.0)),
            Fact::new("Path", self.path.map(Value::Name)),
            Fact::new("File block", self.position.map(|position| position.0)),
        ];
        facts.json(printer)
    }
}
