//! What `ls` prints: names alone, names in columns, the long form, or JSON.

use std::fmt::Write;

use unicode_width::UnicodeWidthStr;

use super::columns::{self, Layout};
use super::describe::{file_object, mode_text, name_and_target, paint_for, short_size};
use crate::base::{Result, text};
use crate::fs::{FileType, Inode};
use crate::session::join;
use crate::tools::query::{Details, Listed, Listing};
use crate::view::paint::Paint;
use crate::view::table::insert_name;
use crate::view::{Output, Printer, Report, time};

/// The long form's columns before the name: mode, links, uid, gid, size and time.
const LONG_COLUMNS: usize = 6;

/// The options of `ls` that change only how the entries look.
#[derive(Clone, Copy)]
pub struct ListStyle {
    pub long: bool,
    pub with_inodes: bool,
    /// Sizes such as 1.5K, in place of a count of bytes.
    pub short_sizes: bool,
    /// No columns, even on a terminal.
    pub one_per_line: bool,
    /// A character after each name that shows its type.
    pub with_marks: bool,
}

impl ListStyle {
    /// What follows the name of this file.
    fn mark(self, inode: Option<&Inode>) -> &'static str {
        let Some(inode) = inode.filter(|_| self.with_marks) else { return "" };
        match inode.kind {
            FileType::Directory => "/",
            FileType::Symlink => "@",
            FileType::Fifo => "|",
            FileType::Socket => "=",
            FileType::File if inode.mode.is_some_and(|mode| mode & 0o111 != 0) => "*",
            _ => "",
        }
    }
}

/// A listing, and how it is to look.
pub struct StyledListing {
    pub listing: Listing,
    pub style: ListStyle,
}

/// A listing in the words of the format's own reference tool. That has no JSON, so ours is used.
pub struct ClassicListing(pub Listing);

impl Report for StyledListing {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let details = if self.style.long { Details::Shown } else { Details::LeftOut };
        let mut lister = self.listing.start(details, printer)?;
        self.print(&mut printer.out, &lister.named_files)?;

        // Where there may be several directories, each gets a title, after a blank line.
        let has_titles = self.listing.paths.len() > 1 || self.listing.options.recursive;
        let mut gap = if lister.named_files.is_empty() { "" } else { "\n" };
        while let Some(directory) = lister.next_directory(printer)? {
            if has_titles {
                writeln!(printer.out, "{gap}{}:", text::escape(&directory.path))?;
                gap = "\n";
            }
            let entries = lister.read(&directory, printer)?;
            self.print(&mut printer.out, &entries)?;
        }
        Ok(())
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        print_json(printer, &self.listing)
    }
}

impl Report for ClassicListing {
    fn text(self, printer: &mut Printer) -> Result<()> {
        write!(printer.out, "{}", self.0.classic()?)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        print_json(printer, &self.0)
    }
}

impl StyledListing {
    /// Prints the files that were named, or the entries of one directory.
    fn print(&self, out: &mut Output, entries: &[Listed]) -> Result<()> {
        let numbers = NumberColumn::new(entries, self.style);
        if self.style.long {
            return self.print_long(out, entries, numbers);
        }
        if let Some(width) = out.terminal
            && !self.style.one_per_line
        {
            return print_in_columns(out, entries, self.style, numbers, width);
        }

        for entry in entries {
            let name = out.paint(paint_of(entry), text::escape(&entry.name));
            let mark = self.style.mark(entry.inode.as_deref());
            writeln!(out, "{}{name}{mark}", numbers.cell(entry))?;
        }
        Ok(())
    }

    /// Prints a line of columns for each entry. The cells are made twice, once to be measured and
    /// once to be printed, so that those of a huge directory are never all held.
    fn print_long(
        &self,
        out: &mut Output,
        entries: &[Listed],
        numbers: NumberColumn,
    ) -> Result<()> {
        let mut widths = [0; LONG_COLUMNS];
        for entry in entries {
            for (width, cell) in widths.iter_mut().zip(self.long_cells(entry)) {
                *width = cell.map_or(0, |cell| cell.len()).max(*width);
            }
        }

        for entry in entries {
            let mut line = numbers.cell(entry);
            let missing = if entry.inode.is_some() { "-" } else { "?" };
            for (width, cell) in widths.into_iter().zip(self.long_cells(entry)) {
                // A column that no entry has a value for is left out.
                if width > 0 {
                    let _ = write!(line, "{:>width$} ", cell.as_deref().unwrap_or(missing));
                }
            }

            let name = &entry.name;
            let shown = match &entry.inode {
                Some(inode) => name_and_target(out, name, self.listing.file(name, inode)),
                None => out.paint(Paint::Red, text::escape(name)).to_string(),
            };
            // A link's line ends with its target, so the mark is the target's.
            let marked = match &entry.inode {
                Some(inode) if inode.kind == FileType::Symlink => &entry.target,
                other => other,
            };
            writeln!(out, "{line}{shown}{}", self.style.mark(marked.as_deref()))?;
        }
        Ok(())
    }

    /// An entry's cells in the long form. What the format lacks, or damage hides, is `None`.
    fn long_cells(&self, entry: &Listed) -> [Option<String>; LONG_COLUMNS] {
        let Some(inode) = &entry.inode else { return Default::default() };
        [
            Some(mode_text(inode)),
            inode.links.map(|links| links.to_string()),
            inode.uid.map(|uid| uid.to_string()),
            inode.gid.map(|gid| gid.to_string()),
            Some(self.size_cell(inode)),
            inode.modified.map(|modified| time::to_the_minute(modified.seconds)),
        ]
    }

    /// A file's size, or in its place a device's major and minor numbers.
    fn size_cell(&self, inode: &Inode) -> String {
        match inode.device {
            Some(device) => format!("{}, {}", device.major, device.minor),
            None if self.style.short_sizes => short_size(inode.size),
            None => inode.size.to_string(),
        }
    }
}

/// The inode numbers that `-i` puts before the names.
#[derive(Clone, Copy)]
struct NumberColumn {
    /// Those of the largest number, or `None` if the numbers are not shown.
    digits: Option<usize>,
}

impl NumberColumn {
    fn new(entries: &[Listed], style: ListStyle) -> NumberColumn {
        if !style.with_inodes {
            return NumberColumn { digits: None };
        }
        let largest = entries.iter().map(|entry| entry.number.0).max().unwrap_or(0);
        NumberColumn { digits: Some(largest.to_string().len()) }
    }

    /// The number with a space after it, or nothing.
    fn cell(self, entry: &Listed) -> String {
        match self.digits {
            Some(digits) => format!("{:>digits$} ", entry.number),
            None => String::new(),
        }
    }

    fn width(self) -> usize {
        self.digits.map_or(0, |digits| digits + 1)
    }
}

fn paint_of(entry: &Listed) -> Paint {
    paint_for(entry.inode.as_ref().map_or(FileType::Unknown, |inode| inode.kind))
}

/// Prints names down and then across, in as few rows as fit the terminal.
fn print_in_columns(
    out: &mut Output,
    entries: &[Listed],
    style: ListStyle,
    numbers: NumberColumn,
    terminal_width: usize,
) -> Result<()> {
    let names: Vec<_> = entries.iter().map(|entry| text::escape(&entry.name)).collect();
    let mark = |index: usize| style.mark(entries[index].inode.as_deref());
    let cell_width = |index: usize| numbers.width() + names[index].width() + mark(index).len();
    let cell_widths: Vec<usize> = (0..entries.len()).map(cell_width).collect();
    let layout = Layout::fit(&cell_widths, terminal_width);

    for row in 0..layout.rows.min(entries.len()) {
        let mut line = String::new();
        // What pads the cell before is written only when another follows it.
        let mut padding = 0;
        let indexes = (row..entries.len()).step_by(layout.rows);
        for (index, column_width) in indexes.zip(&layout.widths) {
            let entry = &entries[index];
            let name = out.paint(paint_of(entry), &names[index]);
            let _ = write!(line, "{:padding$}{}{name}{}", "", numbers.cell(entry), mark(index));
            padding = column_width - cell_widths[index] + columns::GAP;
        }
        out.line(line)?;
    }
    Ok(())
}

/// Prints an object for each entry of the whole listing.
fn print_json(printer: &mut Printer, listing: &Listing) -> Result<()> {
    let mut lister = listing.start(Details::Shown, printer)?;
    print_objects(&mut printer.out, listing, b"", &lister.named_files)?;

    while let Some(directory) = lister.next_directory(printer)? {
        let entries = lister.read(&directory, printer)?;
        // A bare `ls` gives bare names, with no "./" before them.
        let is_implied = listing.paths.is_empty() && directory.depth == 0;
        let prefix = if is_implied { &[][..] } else { &directory.path };
        print_objects(&mut printer.out, listing, prefix, &entries)?;
    }
    Ok(())
}

/// Prints the entries whose inodes could be read. Each one's path starts with `directory`.
fn print_objects(
    out: &mut Output,
    listing: &Listing,
    directory: &[u8],
    entries: &[Listed],
) -> Result<()> {
    for entry in entries {
        let Some(inode) = &entry.inode else { continue };
        let mut object = file_object(listing.file(&join(directory, &entry.name), inode));
        if !directory.is_empty() {
            // On a damaged disk a name may hold a slash, and then it is not the path's last part.
            insert_name(&mut object, "name", &entry.name);
        }
        out.object(&object.into())?;
    }
    Ok(())
}
