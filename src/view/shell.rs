//! What the shell says about itself: `help`, the manual and `history`.
//!
//! These reports describe the layers above `view`, so their types are declared here.

use serde_json::json;

use super::paint::Paint;
use super::{Printer, Report, harmless, wrap};
use crate::base::Result;
use crate::fs::{Grid, Value};

/// The width of the left column, where `help` lists commands.
const TITLE_WIDTH: usize = 17;
/// The width of the manual's paragraphs.
const MANUAL_WIDTH: usize = 100;

/// What plain `help` starts with: the commands that a newcomer needs first, and what they are for.
const FIRST_STEPS: [(&str, &str); 4] = [
    ("ls cd cat stat", "look around, as in any shell"),
    ("inode blocks hex explain", "see where a file's bytes are, and why"),
    ("get put undo check", "copy out and in, take a change back, find damage"),
    ("lesson tour", "a guided first look"),
];

/// What plain `help` ends with: a form to type, and what it means.
const HINTS: [(&str, &str); 3] = [
    ("help NAME", "on a command, a group such as `rescue`, or `lines`; Tab completes"),
    ("<12>", "inode 12, wherever a path is taken"),
    ("ls > PATH", "output to a file in the image; `ls | sort` and `!date` use the host"),
];

/// All that there is to say about one command.
pub struct CommandHelp {
    pub name: &'static str,
    /// Such as "cat [OPTIONS] PATH…".
    pub synopsis: String,
    pub summary: &'static str,
    /// The summary and the details, as sentences.
    pub description: String,
    pub options: Vec<OptionHelp>,
    pub example: &'static str,
}

/// One option of a command.
pub struct OptionHelp {
    /// Such as "-p, --partition N".
    pub spelling: String,
    pub meaning: &'static str,
}

/// Commands that belong together.
pub struct FamilyHelp {
    pub title: &'static str,
    pub introduction: &'static str,
    pub commands: Vec<CommandHelp>,
}

/// What `help` answers with.
pub enum Help {
    Command(CommandHelp),
    Family(FamilyHelp),
    Overview(Overview),
    Grammar(Grammar),
    Manual(Manual),
}

impl Report for Help {
    fn text(self, printer: &mut Printer) -> Result<()> {
        match self {
            Help::Command(command) => command.text(printer),
            Help::Family(family) => family.text(printer),
            Help::Overview(overview) => overview.text(printer),
            Help::Grammar(grammar) => grammar.text(printer),
            Help::Manual(manual) => manual.text(printer),
        }
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        match self {
            Help::Command(command) => command.json(printer),
            Help::Family(family) => family.json(printer),
            Help::Overview(overview) => overview.json(printer),
            Help::Grammar(grammar) => grammar.json(printer),
            Help::Manual(manual) => manual.json(printer),
        }
    }
}

impl Report for CommandHelp {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let out = &mut printer.out;
        out.heading(&self.synopsis)?;
        out.paragraph("  ", 2, &self.description)?;

        let widths = self.options.iter().map(|option| option.spelling.chars().count());
        if let Some(width) = widths.max() {
            out.line("")?;
            for OptionHelp { spelling, meaning } in &self.options {
                let lead = out.paint(Paint::Teal, format!("  {spelling:width$}  "));
                out.paragraph(lead, width + 4, meaning)?;
            }
        }

        out.line("\nFor example:")?;
        for line in self.example.lines() {
            writeln!(out, "  {line}")?;
        }
        Ok(())
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        printer.out.object(&json!({
            "name": self.name,
            "usage": self.synopsis,
            "summary": self.summary,
            "example": self.example,
        }))
    }
}

impl Report for FamilyHelp {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let out = &mut printer.out;
        for CommandHelp { name, summary, .. } in &self.commands {
            let lead = out.paint(Paint::Teal, format!("{name:<TITLE_WIDTH$}"));
            out.paragraph(lead, TITLE_WIDTH, summary)?;
        }
        if !self.introduction.is_empty() {
            out.paragraph("\n", 0, self.introduction)?;
        }
        Ok(())
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        for command in self.commands {
            command.json(printer)?;
        }
        Ok(())
    }
}

/// Every command at a glance.
pub struct Overview {
    pub families: Vec<FamilyHelp>,
}

impl Report for Overview {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let longest = self.families.iter().map(|family| family.title.len()).max();
        let width = longest.unwrap_or(0) + 1;

        let longest = FIRST_STEPS.iter().map(|(commands, _)| commands.len()).max();
        print_forms(&FIRST_STEPS, longest.unwrap_or(0) + 3, printer)?;

        let out = &mut printer.out;
        out.line("")?;
        for family in &self.families {
            let names: Vec<&str> = family.commands.iter().map(|command| command.name).collect();
            let title = out.paint(Paint::Strong, format!("{:<width$}", family.title));
            out.paragraph(title, width, &names.join(" "))?;
        }
        out.line("")?;

        print_forms(&HINTS, width, printer)
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        for family in self.families {
            family.json(printer)?;
        }
        Ok(())
    }
}

/// Prints things to type in a column of this width, each with its meaning.
fn print_forms(forms: &[(&str, &str)], width: usize, printer: &mut Printer) -> Result<()> {
    for (form, meaning) in forms {
        let form = printer.out.paint(Paint::Teal, format!("{form:<width$}"));
        printer.out.paragraph(form, width, meaning)?;
    }
    Ok(())
}

/// The forms that a line may have, each with its meaning.
pub struct Grammar(pub Vec<(String, String)>);

impl Report for Grammar {
    fn text(self, printer: &mut Printer) -> Result<()> {
        for (form, meaning) in self.0 {
            let form = printer.out.paint(Paint::Teal, form);
            writeln!(printer.out, "{form}")?;
            printer.out.paragraph("    ", 4, &meaning)?;
        }
        Ok(())
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        for (form, meaning) in self.0 {
            printer.out.object(&json!({ "form": form, "meaning": meaning }))?;
        }
        Ok(())
    }
}

/// The text of HELP.md.
pub struct Manual {
    pub introduction: &'static str,
    pub families: Vec<FamilyHelp>,
}

impl Report for Manual {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let mut markdown = self.introduction.replace("INDEX\n", &manual_index(&self.families));
        for family in &self.families {
            markdown += &format!("\n## {}\n", family.title);
            if !family.introduction.is_empty() {
                markdown += &format!("\n{}\n", manual_paragraph(family.introduction));
            }
            for command in &family.commands {
                markdown += &manual_section(command);
            }
        }
        write!(printer.out, "{markdown}")
    }

    /// The manual is a document, and has no other form.
    fn json(self, printer: &mut Printer) -> Result<()> {
        self.text(printer)
    }
}

/// A table of the families, each a link to its section.
fn manual_index(families: &[FamilyHelp]) -> String {
    let mut table = "| Group | Commands |\n|---|---|\n".to_owned();
    for FamilyHelp { title, commands, .. } in families {
        let names: Vec<&str> = commands.iter().map(|command| command.name).collect();
        table += &format!("| [{title}](#{}) | {} |\n", title.to_lowercase(), names.join(" "));
    }
    table
}

fn manual_section(command: &CommandHelp) -> String {
    let description = manual_paragraph(&command.description);
    let mut section = format!("\n### `{}`\n\n{description}\n\n", command.synopsis);

    for OptionHelp { spelling, meaning } in &command.options {
        section += &format!("- `{spelling}`: {meaning}\n");
    }
    if !command.options.is_empty() {
        section.push('\n');
    }

    section + &format!("```fsdive\n{}\n```\n", command.example)
}

fn manual_paragraph(prose: &str) -> String {
    wrap(prose.split(' '), MANUAL_WIDTH).join("\n")
}

/// The lines typed so far, the oldest first.
pub struct TypedLines(pub Vec<String>);

impl Report for TypedLines {
    fn text(self, printer: &mut Printer) -> Result<()> {
        for (number, line) in (1..).zip(self.0) {
            writeln!(printer.out, "{number:>5}  {}", harmless(line.as_bytes()))?;
        }
        Ok(())
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        for (number, line) in (1..).zip(self.0) {
            printer.out.object(&json!({ "number": number, "line": line }))?;
        }
        Ok(())
    }
}

/// What `clear` shows. Off a terminal it is nothing.
pub struct BlankScreen;

impl Report for BlankScreen {
    fn text(self, printer: &mut Printer) -> Result<()> {
        if printer.out.terminal.is_some() {
            write!(printer.out, "\x1b[H\x1b[2J")?;
            printer.out.note_line_ended();
        }
        Ok(())
    }

    fn json(self, printer: &mut Printer) -> Result<()> {
        self.text(printer)
    }
}

/// How a script went on one of several images.
pub struct Verdict {
    pub image: std::path::PathBuf,
    pub status: u8,
    pub has_file_system: bool,
    /// The names of the commands that failed.
    pub failed: Vec<String>,
}

/// The table that ends a run on several images.
pub struct Verdicts(pub Vec<Verdict>);

impl Report for Verdicts {
    fn text(self, printer: &mut Printer) -> Result<()> {
        let mut rows = Vec::new();
        for Verdict { image, status, has_file_system, failed } in self.0 {
            let result = match status {
                0 => "ok".to_owned(),
                2 if !has_file_system => "cannot open".to_owned(),
                _ if failed.is_empty() => "failed".to_owned(),
                _ => format!("failed: {}", failed.join(", ")),
            };
            rows.push(vec![Value::HostPath(image), Value::Number(status.into()), result.into()]);
        }
        printer.out.finish_line()?;
        printer.out.line("")?;
        Grid { columns: &["Image", "Status", "Result"], rows }.text(printer)
    }

    /// Every result and every error has said which image it is about.
    fn json(self, _: &mut Printer) -> Result<()> {
        Ok(())
    }
}
