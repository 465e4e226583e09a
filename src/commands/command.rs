//! How a command is declared.

use super::{Args, Context};
use crate::base::Result;
use crate::view::Report;

pub const MANY: usize = usize::MAX;

/// What must be there before a command can run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Needs {
    Nothing,
    /// An image, with or without a file system.
    Disk,
    Files,
    /// Blocks may be written, whatever the state of the file system.
    RawWrites,
    Changes,
}

/// What a word stands for, so that it can be completed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operand {
    Path,
    Directory,
    Host,
    /// As in `get` and `put`, where only the line's end tells which.
    PathOrHost,
    Command,
    Choice(&'static [&'static str]),
    Lesson,
    Other,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Syntax {
    /// Options may come anywhere, and short ones may share a dash.
    Usual,
    /// Long options have one dash.
    Find,
    /// A word that is not one of its options is an operand, even if it starts with a dash.
    Text,
    /// Options come first, and the rest is text or another command.
    OptionsFirst,
}

#[derive(Clone, Copy)]
pub struct Flag {
    pub short: Option<char>,
    pub long: &'static str,
    /// The name and kind of its value, if it takes one.
    pub value: Option<(&'static str, Operand)>,
    pub help: &'static str,
}

impl Flag {
    pub const fn new(short: char, long: &'static str, help: &'static str) -> Flag {
        Flag { short: Some(short), long, value: None, help }
    }

    pub const fn long(long: &'static str, help: &'static str) -> Flag {
        Flag { short: None, long, value: None, help }
    }

    pub const fn value(self, name: &'static str, kind: Operand) -> Flag {
        Flag { value: Some((name, kind)), ..self }
    }

    pub const fn number(self) -> Flag {
        self.value("N", Operand::Other)
    }
}

/// The body of a command: any function from the arguments to a report.
pub(super) trait Run: Sync {
    /// Calls the function, and renders what it returns.
    fn run(&self, cx: &mut Context, args: &Args) -> Result<()>;
}

impl<R: Report, F: Fn(&mut Context, &Args) -> Result<R> + Sync> Run for F {
    fn run(&self, cx: &mut Context, args: &Args) -> Result<()> {
        self(cx, args)?.render(&mut cx.printer)
    }
}

pub struct Command {
    pub name: &'static str,
    pub alias: Option<&'static str>,
    pub usage: &'static str,
    pub summary: &'static str,
    pub details: &'static str,
    /// Lines that run on the built-in sample. The tests run every one.
    pub example: &'static str,
    pub flags: &'static [Flag],
    pub syntax: Syntax,
    pub least: usize,
    pub most: usize,
    /// The last kind repeats.
    pub operands: &'static [Operand],
    pub(super) needs: Needs,
    /// Whether `trace` and `crash` can run it.
    pub(super) traceable: bool,
    /// Whether it does things that rolling back cannot undo, such as writing a host file.
    pub is_irreversible: bool,
    pub(super) run: &'static dyn Run,
}

impl Command {
    pub(super) const fn new(
        name: &'static str,
        summary: &'static str,
        run: &'static dyn Run,
    ) -> Command {
        Command {
            name,
            alias: None,
            usage: "",
            summary,
            details: "",
            example: name,
            flags: &[],
            syntax: Syntax::Usual,
            least: 0,
            most: 0,
            operands: &[],
            needs: Needs::Files,
            traceable: true,
            is_irreversible: false,
            run,
        }
    }

    pub(super) const fn takes(
        self,
        usage: &'static str,
        least: usize,
        most: usize,
        operands: &'static [Operand],
    ) -> Command {
        Command { usage, least, most, operands, ..self }
    }

    pub(super) const fn flags(self, flags: &'static [Flag]) -> Command {
        Command { flags, ..self }
    }

    pub(super) const fn syntax(self, syntax: Syntax) -> Command {
        Command { syntax, ..self }
    }

    pub(super) const fn needs(self, needs: Needs) -> Command {
        Command { needs, ..self }
    }

    pub(super) const fn untraceable(self) -> Command {
        Command { traceable: false, ..self }
    }

    pub(super) const fn irreversible(self) -> Command {
        Command { is_irreversible: true, ..self }
    }

    pub(super) const fn alias(self, alias: &'static str) -> Command {
        Command { alias: Some(alias), ..self }
    }

    pub(super) const fn details(self, details: &'static str) -> Command {
        Command { details, ..self }
    }

    pub(super) const fn example(self, example: &'static str) -> Command {
        Command { example, ..self }
    }

    /// Whether its last operands are a command line, as with `trace`.
    pub fn runs_another(&self) -> bool {
        self.syntax == Syntax::OptionsFirst && self.operands.last() == Some(&Operand::Command)
    }

    pub fn dashes(&self) -> &'static str {
        if self.syntax == Syntax::Find { "-" } else { "--" }
    }

    /// Each option's spelling and help, without second spellings of one.
    pub fn options(&self) -> impl Iterator<Item = (String, &'static str)> {
        self.flags.chunk_by(|a, b| a.long == b.long).map(|same| {
            let Flag { short, long, value, help } = same[0];
            let short = short.map(|letter| format!("-{letter}, ")).unwrap_or_default();
            let value = value.map(|(name, _)| format!(" {name}")).unwrap_or_default();
            (format!("{short}{}{long}{value}", self.dashes()), help)
        })
    }

    pub fn description(&self) -> String {
        let (first, rest) = self.summary.split_at(1);
        format!("{}{rest}. {}", first.to_uppercase(), self.details).trim_end().to_owned()
    }

    pub fn synopsis(&self) -> String {
        let options = if self.flags.is_empty() { "" } else { "[OPTIONS]" };
        let parts = if self.syntax == Syntax::Find {
            [self.name, self.usage, options]
        } else {
            [self.name, options, self.usage]
        };
        parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(" ")
    }
}
