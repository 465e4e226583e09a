//! What `grep`, `head`, `tail`, `wc` and the checksums print, which is what the host's would.

use serde_json::Value as Json;

use super::paint::Paint;
use super::table::{Object, insert_name};
use super::{Output, Printer, Report};
use crate::base::{Error, Observer, Result, text};
use crate::tools::query::Contents;
use crate::tools::text::{Algorithm, Checksum, Counts, Found, Grep};

fn object_for(path: &[u8]) -> Object {
    let mut object = Object::new();
    insert_name(&mut object, "path", path);
    object
}

/// A search, and how its lines are to look. Showing it fails, quietly, if it selects nothing.
pub struct StyledGrep {
    pub grep: Grep,
    /// Whether lines start with their file's path. Unless told, they do if there may be several.
    pub with_paths: Option<bool>,
    pub with_numbers: bool,
    /// Whether each match is shown by itself, in place of its line.
    pub only_matches: bool,
}

impl StyledGrep {
    /// Gives `visit` what is to be shown of a result: all of it, or each match as a line.
    fn each_part(&self, found: Found, mut visit: impl FnMut(Found) -> Result<()>) -> Result<()> {
        match found {
            Found::Line { number, text, is_context } if self.only_matches => {
                let mut start = 0;
                while is_context == self.grep.is_inverted
                    && let Some(part) = self.grep.expression.next_match(text, start)?
                {
                    start = part.end;
                    visit(Found::Line { number, text: &text[part], is_context })?;
                }
                Ok(())
            }
            whole => visit(whole),
        }
    }

    fn print(
        &self,
        printer: &mut Printer,
        path: &[u8],
        has_path: bool,
        found: Found,
    ) -> Result<()> {
        let name = printer.out.paint(Paint::Violet, text::escape(path));
        let mark = if matches!(found, Found::Line { is_context: true, .. }) { '-' } else { ':' };
        if has_path && matches!(found, Found::Line { .. } | Found::Count(_)) {
            write!(printer.out, "{name}{mark}")?;
        }

        let out = &mut printer.out;
        match found {
            Found::File => out.line(name),
            Found::Gap => out.line(out.paint(Paint::Faint, "--")),
            Found::Count(count) => out.line(count),
            Found::Line { number, text, .. } => {
                if self.with_numbers {
                    write!(out, "{}{mark}", out.paint(Paint::Green, number))?;
                }
                self.print_line(out, text)
            }
            Found::BinaryMatch => {
                printer.note(format!("{}: binary file matches", text::escape(path)).into());
                Ok(())
            }
        }
    }

    fn print_line(&self, out: &mut Output, line: &[u8]) -> Result<()> {
        let mut shown = 0;
        while out.color
            && out.terminal.is_some()
            && let Some(found) = self.grep.expression.next_match(line, shown)?
        {
            out.contents(&line[shown..found.start])?;
            shown = found.end;
            write!(out, "{}", out.paint(Paint::Red, super::harmless(&line[found])))?;
        }
        // With its newline, so that a terminal takes the CR of a CRLF for part of that.
        out.contents(&[&line[shown..], b"\n"].concat())
    }
}

fn print_as_json(out: &mut Output, path: &[u8], found: Found) -> Result<()> {
    let mut object = object_for(path);
    match found {
        Found::Gap => return Ok(()),
        Found::File => {}
        Found::Count(count) => _ = object.insert("count".into(), count.into()),
        Found::Line { number, text, is_context } => {
            object.insert("line".into(), number.into());
            insert_name(&mut object, "text", text);
            object.extend(is_context.then(|| ("context".into(), true.into())));
        }
        Found::BinaryMatch => {
            let fields = [("line", Json::Null), ("text", Json::Null), ("binary", true.into())];
            object.extend(fields.map(|(key, value)| (key.to_owned(), value)));
        }
    }
    out.object(&object.into())
}

impl Report for StyledGrep {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let any =
            self.grep.run(self.with_numbers, printer, &mut |printer, path, in_tree, found| {
                let has_path = self.with_paths.unwrap_or(in_tree || self.grep.paths.len() > 1);
                self.each_part(found, |part| self.print(printer, path, has_path, part))
            })?;
        if any { Ok(()) } else { Err(Error::Reported) }
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        let any = self.grep.run(true, printer, &mut |printer, path, _, found| {
            self.each_part(found, |part| print_as_json(&mut printer.out, path, part))
        })?;
        if any { Ok(()) } else { Err(Error::Reported) }
    }
}

/// The start or the end of a file.
pub struct Excerpt {
    /// Its path, if it needs a heading.
    pub title: Option<Vec<u8>>,
    pub is_first: bool,
    pub contents: Contents,
}

/// Like `cat`, it gives the bytes themselves even among JSON.
impl Report for Excerpt {
    fn text(self, printer: &mut Printer) -> Result<()> {
        if let Some(path) = &self.title {
            let gap = if self.is_first { "" } else { "\n" };
            printer.out.heading(format!("{gap}==> {} <==", text::escape(path)))?;
        }
        self.contents.text(printer)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        self.text(printer)
    }
}

/// Which counts `wc` shows, and how wide each is.
#[derive(Clone, Copy)]
pub struct CountColumns {
    pub lines: bool,
    pub words: bool,
    pub characters: bool,
    pub bytes: bool,
    pub width: usize,
}

/// One line of `wc`.
pub struct Counted {
    /// `None` for the total.
    pub path: Option<Vec<u8>>,
    pub counts: Counts,
    pub columns: CountColumns,
}

impl Counted {
    fn cells(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let (shown, counts) = (self.columns, self.counts);
        let all = [
            (shown.lines, ("lines", counts.lines)),
            (shown.words, ("words", counts.words)),
            (shown.characters, ("characters", counts.characters)),
            (shown.bytes, ("bytes", counts.bytes)),
        ];
        all.into_iter().filter_map(|(is_shown, cell)| is_shown.then_some(cell))
    }
}

impl Report for Counted {
    fn text(self, printer: &mut Printer) -> Result<()> {
        for (_, count) in self.cells() {
            write!(printer.out, "{count:>0$} ", self.columns.width)?;
        }
        printer.out.line(text::escape(self.path.as_deref().unwrap_or(b"total")))
    }

    /// A script can add up the total itself.
    fn json(self, printer: &mut Printer) -> Result<()> {
        let Some(path) = &self.path else { return Ok(()) };
        let mut object = object_for(path);
        object.extend(self.cells().map(|(key, count)| (key.to_owned(), count.into())));
        printer.out.object(&object.into())
    }
}

impl Report for Checksum {
    /// A backslash in front says that the name has escapes, as `sha256sum -c` expects.
    fn text(self, printer: &mut Printer) -> Result<()> {
        let name = text::escape(&self.path);
        let mark = if name.as_bytes() == self.path { "" } else { "\\" };
        writeln!(printer.out, "{mark}{}  {name}", text::hex(&self.sum))
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        let key = match self.algorithm {
            Algorithm::Md5 => "md5",
            Algorithm::Sha256 => "sha256",
        };
        let mut object = object_for(&self.path);
        object.insert(key.into(), text::hex(&self.sum).into());
        printer.out.object(&object.into())
    }
}
