//! What `tree` and `find` print. In JSON both give an object for each file, as `stat` does.

use super::describe::{file_object, name_and_target};
use super::template::Template;
use crate::base::text::{self, counted};
use crate::base::{Attempt, Result};
use crate::tools::query::{Branch, Printing, Search, Tree};
use crate::view::paint::Paint;
use crate::view::{Output, Printer, Report};

/// A tree, and how it is to be drawn.
pub struct StyledTree {
    pub tree: Tree,
    pub with_inodes: bool,
}

impl Report for StyledTree {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let totals = self
            .tree
            .each_branch(printer, |printer, branch| self.draw(&mut printer.out, branch))?;

        let directories = counted(totals.directories, "directory");
        let files = counted(totals.other_files, "file");
        writeln!(printer.out, "\n{directories}, {files}")
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        self.tree.each_branch(printer, |printer, branch| {
            printer.out.object(&file_object(branch.file).into())
        })?;
        Ok(())
    }
}

impl StyledTree {
    fn draw(&self, out: &mut Output, branch: Branch) -> Result<()> {
        let mut lead = branches(branch.is_last);
        if self.with_inodes {
            lead += &format!("<{}> ", branch.file.inode.number);
        }
        let name = name_and_target(out, branch.name, branch.file);
        writeln!(out, "{}{name}", out.paint(Paint::Faint, lead))
    }
}

/// The lines of a tree that lead to a node, given whether each level down to it is the last.
pub fn branches(is_last: &[bool]) -> String {
    let mut lines = String::new();
    if let Some((node_is_last, ancestors)) = is_last.split_last() {
        // An ancestor's line runs on down only if it has a later sibling to reach.
        for ancestor_is_last in ancestors {
            lines.push_str(if *ancestor_is_last { "    " } else { "│   " });
        }
        lines.push_str(if *node_is_last { "└── " } else { "├── " });
    }
    lines
}

/// A search, and the formats of its `-printf`s.
pub struct StyledSearch {
    pub search: Search,
    pub templates: Vec<Template>,
}

impl Report for StyledSearch {
    fn text(self, printer: &mut Printer) -> Result<()> {
        self.search.run(printer, |printer, found, how| match how {
            Printing::Line => printer.out.plain_line(&text::escape(found.file.path)),
            Printing::Bytes => printer.out.contents(&[found.file.path, b"\0"].concat()),
            Printing::Template(index) => {
                printer.out.contents(&self.templates[index].for_match(found))
            }
        })
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        self.search.run(printer, |printer, found, _| {
            printer.out.object(&file_object(found.file).into())?;
            printer.attempt(found.file.check_details())?;
            Ok(())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_runs_down_only_to_a_later_sibling() {
        assert_eq!(branches(&[]), "");
        assert_eq!(branches(&[false]), "├── ");
        assert_eq!(branches(&[false, true, true]), "│       └── ");
    }
}
