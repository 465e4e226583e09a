//! The commands, one file for each family. [`FAMILIES`] is the one table behind dispatch, `help`,
//! completion and HELP.md.

mod args;
mod attributes;
mod changing;
mod command;
mod context;
mod descriptors;
mod disk_views;
mod file_views;
mod help;
mod images;
mod info;
pub mod lessons;
mod listing;
mod raw_edits;
mod reading;
mod redirect;
mod session;
mod teaching;
mod transfer;

pub use args::Word;
pub use command::{Command, Operand, Syntax};
pub use context::{Context, HISTORY_LINES, Request};

pub use redirect::IntoImage;

use crate::base::{Error, Result, text};
use crate::session::Observer;
use args::Args;
use command::Needs;

pub struct Family {
    pub title: &'static str,
    /// For HELP.md.
    pub introduction: &'static str,
    pub groups: &'static [&'static [Command]],
}

pub static FAMILIES: [Family; 8] = [
    Family {
        title: "Moving and reading",
        introduction: "",
        groups: &[listing::COMMANDS, reading::COMMANDS, info::COMMANDS],
    },
    Family { title: "Images", introduction: "", groups: &[images::COMMANDS] },
    Family {
        title: "Descriptors",
        introduction: "There are 32 slots, 0 to 31. Each has its own offset, and two on one file see each other's writes.",
        groups: &[descriptors::COMMANDS],
    },
    Family {
        title: "Changing",
        introduction: "These need `-w` or `-s`, except `get`. Each prints nothing if it succeeds, and changes nothing if it fails.",
        groups: &[changing::COMMANDS, attributes::COMMANDS, transfer::COMMANDS],
    },
    Family {
        title: "On-disk views",
        introduction: "",
        groups: &[file_views::COMMANDS, disk_views::COMMANDS],
    },
    Family {
        title: "Raw edits",
        introduction: "These may leave the file system inconsistent on purpose. `check` shows the result, and `undo` takes it back.",
        groups: &[raw_edits::COMMANDS],
    },
    Family { title: "Teaching", introduction: "", groups: &[teaching::COMMANDS] },
    Family { title: "The shell", introduction: "", groups: &[session::COMMANDS] },
];

impl Family {
    pub fn commands(&self) -> impl Iterator<Item = &'static Command> + use<> {
        self.groups.iter().copied().flatten()
    }
}

pub fn all() -> impl Iterator<Item = &'static Command> {
    FAMILIES.iter().flat_map(Family::commands)
}

/// What people type from habit, in other shells and in debugfs.
const HABITS: [(&str, &str); 22] = [
    ("dir", "ls"),
    ("ll", "ls -l"),
    ("less", "cat PATH | less"),
    ("more", "cat PATH | less"),
    ("head", "cat PATH | head"),
    ("tail", "cat PATH | tail"),
    ("grep", "cat PATH | grep"),
    ("type", "cat"),
    ("dump", "get"),
    ("rdump", "get -r"),
    ("fsck", "check"),
    ("stats", "super"),
    ("xxd", "hex"),
    ("hexdump", "hex"),
    ("seek", "lseek"),
    ("copy", "cp"),
    ("del", "rm"),
    ("icheck", "owner"),
    ("ncheck", "find -inum"),
    ("man", "help"),
    ("clear", "! clear"),
    ("q", "quit"),
];

pub fn find(name: &[u8]) -> Result<&'static Command> {
    let is = |known: &str| known.as_bytes().eq_ignore_ascii_case(name);
    all().find(|command| is(command.name) || command.alias.is_some_and(is)).ok_or_else(|| {
        let typed = String::from_utf8_lossy(&name[..name.len().min(32)]).to_lowercase();
        if let Some(odd) = typed.chars().find(|c| !c.is_ascii() && c.is_whitespace()) {
            return error!(
                Invalid,
                "no such command; it has a special space (U+{:04X}) where a plain one belongs",
                u32::from(odd)
            );
        }
        let habit = HABITS.iter().find(|(habit, _)| is(habit)).map(|(_, ours)| *ours);
        let distances =
            all().map(|command| (strsim::damerau_levenshtein(&typed, command.name), command.name));
        let near = distances
            .min_by_key(|(distance, _)| *distance)
            .filter(|(distance, _)| *distance <= typed.len().div_ceil(3));
        match habit.or(near.map(|(_, name)| name)) {
            Some(suggestion) => error!(Invalid, "no such command; did you mean `{suggestion}`?"),
            None => error!(Invalid, "no such command; `help` lists them"),
        }
    })
}

/// Runs one command. The caller then finishes its transaction, or rolls it back.
pub fn dispatch(cx: &mut Context, words: &[Word]) -> Result<()> {
    let Some((name, rest)) = words.split_first() else { return Ok(()) };
    let typed = || text::escape(&name.bytes[..name.bytes.len().min(64)]).into_owned();
    let command = find(&name.bytes).inspect_err(|_| cx.printer.origin.command = Some(typed()))?;
    cx.printer.origin.command = Some(command.name.to_owned());
    let args = Args::parse(command, rest)
        .inspect_err(|_| cx.printer.out.json |= rest.iter().any(|word| word.bytes == b"--json"))?;
    cx.printer.out.json |= args.json;
    if args.help {
        return help::describe(&mut cx.printer.out, command);
    }
    cx.require(command.needs)?;
    let problems = cx.printer.problems;
    let outcome = command.run.run(cx, &args);
    cx.printer.err.end_progress();
    for damage in cx.session.take_passed_over() {
        cx.printer.problem(damage);
    }
    outcome.and(if cx.printer.problems == problems { Ok(()) } else { Err(Error::Reported) })
}
