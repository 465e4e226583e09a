//! The commands, one file for each family.
//!
//! [`FAMILIES`] is the one table behind [`dispatch`], `help`, completion and HELP.md. Each entry is
//! a [`Command`]: a name, the options and operands that it takes, and a function. The function gets
//! the parsed arguments, makes a call into the layers below, and returns a report for `view` to
//! print. For `cat`, the entry and the function are in `contents.rs`.

// How commands are declared and run.
mod args;
mod command;
mod context;
mod diagrams;
mod flag;
pub mod host_files;
mod inner;
mod mode;
mod parse;
mod paths;
mod progress;
mod redirect;
mod suggest;
mod word;

// The commands, and the data that they share.
mod attributes;
mod browsing;
mod changing;
mod comparing;
mod contents;
mod crashing;
mod descriptors;
mod disk_views;
mod disks;
mod editing;
mod file_views;
mod finding;
pub mod format_options;
pub mod help;
mod homework;
mod images;
mod info;
mod layouts;
pub mod lessons;
mod listing;
mod making;
pub mod marking;
pub mod opening;
mod quiz;
mod raw_edits;
mod reading;
mod rescue;
mod saving;
mod searching;
mod seeding;
mod session;
mod teaching;
mod testing;
mod transfer;

use std::sync::LazyLock;

pub use args::{Args, Word};
pub use command::{Command, Flag, Operand, Paging, Syntax};
pub use context::{
    Class, Context, HISTORY_LINES, IntoImage, Keyboard, Request, StandardInput, Submission,
};
pub use progress::Progress;
pub use testing::TEST;

use crate::base::{Error, Observer, Result, text};
use crate::view::Report;
use command::Needs;

/// How much of an unknown command's name its error repeats.
const LONGEST_NAME_SHOWN: usize = 64;

/// Commands that `help` lists together.
struct Family {
    /// One word, which `help` takes too.
    title: &'static str,
    introduction: &'static str,
    commands: Vec<Command>,
}

/// Every command. The table is put together at its first use, so that entries, their options and
/// their choices can be worked out from the registry of formats, as `images::commands` does.
static FAMILIES: LazyLock<[Family; 13]> = LazyLock::new(|| {
    let family = |title, introduction, parts: &[&[Command]]| Family {
        title,
        introduction,
        commands: parts.concat(),
    };
    [
        family(
            "Looking",
            "",
            &[listing::COMMANDS, reading::COMMANDS, &[attributes::GETCAP, TEST], info::COMMANDS],
        ),
        family("Contents", "", &[contents::COMMANDS, searching::COMMANDS, &comparing::commands()]),
        family(
            "Copying",
            "These copy between the image and the host, which is the computer that fsdive runs on.",
            &[transfer::COMMANDS],
        ),
        family(
            "Changing",
            "These need `-w` or `-s`. Each is silent if it succeeds, unless it has -v, and changes \
             nothing if it fails.",
            &[changing::COMMANDS, editing::COMMANDS, attributes::COMMANDS],
        ),
        family("Images", "", &[&images::commands(), saving::COMMANDS, &[layouts::command()]]),
        family(
            "Disks",
            "These need no root. A change to the open disk is made whole or not at all, and `undo` \
             takes it back. `parts` lists the partitions, and `save` converts.",
            &[&making::commands(), disks::COMMANDS],
        ),
        family(
            "Rescue",
            "First copy out what can be read, with `get -r / HOSTDIR`. Then try a repair with \
             `-s`, which leaves the image as it is. `get --deleted` copies a deleted file.",
            &[rescue::COMMANDS],
        ),
        family(
            "Explaining",
            "These show why a byte is where it is.",
            &[teaching::EXPLAINING, browsing::COMMANDS],
        ),
        family(
            "Structures",
            "These show what is on the disk. `--fields` names and explains each field.",
            &[file_views::COMMANDS, &disk_views::commands()],
        ),
        family(
            "Descriptors",
            "There are 32 slots, 0 to 31. Each has its own offset, and two on one file see each \
             other's writes.",
            &[descriptors::COMMANDS],
        ),
        family(
            "Raw",
            "These edits may leave the file system inconsistent on purpose. `check` shows the \
             result, and `undo` takes it back.",
            &[raw_edits::COMMANDS],
        ),
        family(
            "Teaching",
            "",
            &[
                teaching::TEACHING,
                crashing::COMMANDS,
                quiz::COMMANDS,
                homework::COMMANDS,
                &marking::commands(),
            ],
        ),
        family("Shell", "", &[session::COMMANDS]),
    ]
});

/// Every command, in the order of the manual.
pub fn all() -> impl Iterator<Item = &'static Command> {
    FAMILIES.iter().flat_map(|family| &family.commands)
}

/// The command that has this name or alias.
pub fn find(name: &[u8]) -> Result<&'static Command> {
    match all().find(|command| command.is_called(name)) {
        Some(command) => Ok(command),
        None => Err(suggest::no_such_command(name, all().map(|command| command.name))),
    }
}

/// Runs the command that these words spell, and prints its report. The caller then finishes its
/// transaction, or rolls it back.
pub fn dispatch(cx: &mut Context, words: &[Word]) -> Result<()> {
    let Some((name, rest)) = words.split_first() else { return Ok(()) };
    let command = look_up(cx, name)?;
    let mut args = read_args(cx, command, rest)?;
    if args.wants_help {
        return help::describe(command).render(&mut cx.printer);
    }
    require(cx, command.needs)?;

    let problems_before = cx.printer.problems;
    let outcome = match args.value(diagrams::SVG).cloned() {
        Some(target) => {
            // It is the fields that are drawn, where a view has the choice.
            args.add_option(diagrams::FIELDS, None);
            cx.draw_into(&target, |cx| command.function.call_and_render(cx, &args))
        }
        None => command.function.call_and_render(cx, &args),
    };
    cx.printer.err.end_progress();
    for damage in cx.session.take_passed_over() {
        cx.printer.problem(damage);
    }
    outcome?;

    // A command that went on past problems has printed each, and fails now.
    ensure!(cx.printer.problems == problems_before, Error::Reported);
    Ok(())
}

/// Finds the command, and has errors from now on carry its name.
fn look_up(cx: &mut Context, name: &Word) -> Result<&'static Command> {
    let found = find(&name.bytes);
    cx.printer.origin.command = Some(match &found {
        Ok(command) => command.name.to_owned(),
        Err(_) => text::escape(&name.bytes[..name.bytes.len().min(LONGEST_NAME_SHOWN)]).into(),
    });
    found
}

/// Parses the arguments. `--json` takes effect even if the others are wrong, for their error.
fn read_args<'a>(cx: &mut Context, command: &Command, words: &'a [Word]) -> Result<Args<'a>> {
    let parsed = parse::parse_args(command, words);
    let wants_json = match &parsed {
        Ok(args) => args.wants_json,
        Err(_) => words.iter().any(|word| word.bytes == b"--json"),
    };
    if wants_json {
        cx.printer.out.json = true;
    }
    parsed
}

/// Fails unless the session has what a command needs. This may open the built-in sample.
fn require(cx: &mut Context, needs: Needs) -> Result<()> {
    if needs == Needs::Nothing {
        return Ok(());
    }
    if let Ok(mounted) = cx.session.image()?.mounted() {
        cx.printer.out.words = mounted.fs.words();
    }
    cx.show_notices();

    match needs {
        Needs::Nothing | Needs::Disk => {}
        Needs::DiskChanges => cx.session.image()?.check_editable()?,
        Needs::Files => _ = cx.session.image()?.mounted()?,
        Needs::RawWrites => cx.session.files()?.fs.volume().check_writable()?,
        Needs::Changes => _ = cx.session.changeable_files()?,
    }
    Ok(())
}
