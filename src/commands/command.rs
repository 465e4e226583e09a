//! How a command is declared: [`Command::new`], then one method for each way in which it differs
//! from a command that takes nothing and reads the files.

use super::args::Args;
use super::context::Context;
pub use super::flag::{Flag, Operand};
use crate::base::Result;
use crate::view::Report;

/// As the most operands that a command takes: any number.
pub const MANY: usize = usize::MAX;

/// What must be there before a command can run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Needs {
    Nothing,
    /// An image, with or without a file system.
    Disk,
    /// A disk that may be changed, with or without a file system.
    DiskChanges,
    /// A file system to read.
    Files,
    /// Blocks may be written, whatever the state of the file system.
    RawWrites,
    /// A file system that may be changed.
    Changes,
}

/// How a command tells its options from its operands.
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

/// When a command's output goes through the pager, if it was typed at the prompt.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Paging {
    WhenLong,
    Always,
    /// It has a use of its own for the terminal.
    Never,
}

/// A command's function. Each returns its own type of report, and this trait lets one table hold
/// them all.
pub(super) trait Function: Sync {
    /// Calls the function, and prints the report that it returns.
    fn call_and_render(&self, cx: &mut Context, args: &Args) -> Result<()>;
}

impl<R: Report, F: Fn(&mut Context, &Args) -> Result<R> + Sync> Function for F {
    fn call_and_render(&self, cx: &mut Context, args: &Args) -> Result<()> {
        let report = self(cx, args)?;
        report.render(&mut cx.printer)
    }
}

/// One entry in the table of commands.
#[derive(Clone, Copy)]
pub struct Command {
    pub name: &'static str,
    pub alias: Option<&'static str>,
    /// Its operands as help shows them, such as "PATH [OFFSET]".
    pub usage: &'static str,
    /// What it does, in one phrase.
    pub summary: &'static str,
    /// More about it, in whole sentences.
    pub details: &'static str,
    /// Lines that run on the built-in sample. The tests run every one.
    pub example: &'static str,
    pub flags: &'static [Flag],
    pub syntax: Syntax,
    /// The fewest operands that it takes.
    pub least: usize,
    /// The most operands that it takes.
    pub most: usize,
    /// What each operand is. The last kind repeats.
    pub operands: &'static [Operand],
    pub(super) needs: Needs,
    /// Whether `trace` and `crash` can run it.
    pub(super) traceable: bool,
    /// Whether it does things that rolling back cannot undo, such as writing a host file.
    pub is_irreversible: bool,
    pub paging: Paging,
    pub(super) function: &'static dyn Function,
}

impl Command {
    /// A command that takes no arguments and needs a file system to read.
    pub(super) const fn new(
        name: &'static str,
        summary: &'static str,
        function: &'static dyn Function,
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
            paging: Paging::WhenLong,
            function,
        }
    }

    /// Gives it from `least` to `most` operands.
    pub(super) const fn takes(
        self,
        usage: &'static str,
        least: usize,
        most: usize,
        operands: &'static [Operand],
    ) -> Command {
        Command { usage, least, most, operands, ..self }
    }

    /// Gives it options.
    pub(super) const fn flags(self, flags: &'static [Flag]) -> Command {
        Command { flags, ..self }
    }

    /// Gives it another syntax than [`Syntax::Usual`].
    pub(super) const fn syntax(self, syntax: Syntax) -> Command {
        Command { syntax, ..self }
    }

    /// Says what it needs, if that is not [`Needs::Files`].
    pub(super) const fn needs(self, needs: Needs) -> Command {
        Command { needs, ..self }
    }

    /// Keeps `trace` and `crash` from running it.
    pub(super) const fn untraceable(self) -> Command {
        Command { traceable: false, ..self }
    }

    /// Says that rolling back cannot undo it.
    pub(super) const fn irreversible(self) -> Command {
        Command { is_irreversible: true, ..self }
    }

    pub(super) const fn paging(self, paging: Paging) -> Command {
        Command { paging, ..self }
    }

    /// Gives it a second name.
    pub(super) const fn alias(self, alias: &'static str) -> Command {
        Command { alias: Some(alias), ..self }
    }

    /// Adds sentences to its help.
    pub(super) const fn details(self, details: &'static str) -> Command {
        Command { details, ..self }
    }

    /// Gives it an example other than its bare name.
    pub(super) const fn example(self, example: &'static str) -> Command {
        Command { example, ..self }
    }

    /// Whether its last operands are a command line, as with `trace`.
    pub fn runs_another(&self) -> bool {
        self.syntax == Syntax::OptionsFirst && self.operands.last() == Some(&Operand::Command)
    }

    /// Whether it may change more than the open image, or run a program on the host.
    pub fn reaches_out(&self) -> bool {
        self.is_irreversible || matches!(self.name, "mount" | "lesson" | "quiz" | "watch")
    }

    /// What its long options start with.
    pub fn dashes(&self) -> &'static str {
        if self.syntax == Syntax::Find { "-" } else { "--" }
    }

    /// Whether this is its name or its alias, in either case.
    pub fn is_called(&self, typed: &[u8]) -> bool {
        let is_typed = |name: &str| name.as_bytes().eq_ignore_ascii_case(typed);
        is_typed(self.name) || self.alias.is_some_and(is_typed)
    }

    /// The option that has this long name.
    pub fn long_flag(&self, name: &[u8]) -> Option<Flag> {
        self.flags.iter().copied().find(|flag| flag.long.as_bytes() == name)
    }

    /// The option that has this letter.
    pub fn short_flag(&self, letter: u8) -> Option<Flag> {
        self.flags.iter().copied().find(|flag| flag.short == Some(char::from(letter)))
    }

    /// An option's long name with its dashes.
    pub fn long_spelling(&self, flag: &Flag) -> String {
        format!("{}{}", self.dashes(), flag.long)
    }

    /// How the command is typed, such as "cat [OPTIONS] PATH…".
    pub fn synopsis(&self) -> String {
        let options = if self.flags.is_empty() { "" } else { "[OPTIONS]" };
        let mut parts = if self.syntax == Syntax::Find {
            vec![self.name, self.usage, options]
        } else {
            vec![self.name, options, self.usage]
        };
        parts.retain(|part| !part.is_empty());
        parts.join(" ")
    }
}
