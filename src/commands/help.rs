//! `help` and HELP.md, both from the table of commands.

use std::fmt::Write;

use serde_json::json;

use super::{Command, FAMILIES};
use crate::base::Result;
use crate::view::paint::Paint;
use crate::view::{Output, wrap};

const INTRODUCTION: &str = include_str!("manual-introduction.md");
const LINES: [(&str, &str); 5] = [
    ("help COMMAND", "options and an example; Tab completes"),
    ("<12>", "inode 12, wherever a path is taken"),
    ("COMMAND > PATH", "output to a file in the image; >> appends"),
    ("COMMAND | less", "output to the host's shell; ! runs a host command"),
    ("lesson tour", "a guided first look"),
];

pub fn overview(out: &mut Output) -> Result<()> {
    if out.json {
        return super::all().try_for_each(|command| describe(out, command));
    }
    for family in &FAMILIES {
        let names: Vec<&str> = family.commands().map(|command| command.name).collect();
        out.paragraph(
            out.paint(Paint::Strong, format!("{:<20}", family.title)),
            20,
            &names.join(" "),
        )?;
    }
    out.line("")?;
    LINES.iter().try_for_each(|(form, meaning)| {
        writeln!(out, "{}{meaning}", out.paint(Paint::Teal, format!("{form:<20}")))
    })
}

pub fn describe(out: &mut Output, command: &Command) -> Result<()> {
    if out.json {
        return out.object(&json!({ "name": command.name, "usage": command.synopsis(), "summary": command.summary, "example": command.example }));
    }
    out.heading(command.synopsis())?;
    out.paragraph("  ", 2, &command.description())?;
    let width = command.options().map(|(spelling, _)| spelling.chars().count()).max().unwrap_or(0);
    write!(out, "{}", if width > 0 { "\n" } else { "" })?;
    for (spelling, help) in command.options() {
        out.paragraph(out.paint(Paint::Teal, format!("  {spelling:width$}  ")), width + 4, help)?;
    }
    out.line("\nFor example:")?;
    command.example.lines().try_for_each(|line| writeln!(out, "  {line}"))
}

/// The text of HELP.md.
pub fn manual() -> String {
    let mut manual = INTRODUCTION.to_owned();
    let paragraph = |prose: &str| wrap(prose.split(' '), 100).join("\n");
    for family in &FAMILIES {
        let _ = writeln!(manual, "\n## {}", family.title);
        if !family.introduction.is_empty() {
            let _ = writeln!(manual, "\n{}", paragraph(family.introduction));
        }
        for command in family.commands() {
            let _ = writeln!(
                manual,
                "\n### `{}`\n\n{}\n",
                command.synopsis(),
                paragraph(&command.description())
            );
            manual.extend(
                command.options().map(|(spelling, help)| format!("- `{spelling}`: {help}\n")),
            );
            let gap = if command.flags.is_empty() { "" } else { "\n" };
            let _ = writeln!(manual, "{gap}```fsdive\n{}\n```", command.example);
        }
    }
    manual
}
