//! Commands about the shell itself.

use super::command::{Flag, Needs, Operand};
use super::{Args, Command, Context, Request, find, help};
use crate::base::{About, Result};
use crate::view::shell::{Help, Overview, TypedLines};

pub const COMMANDS: &[Command] = &[HELP, HISTORY, SOURCE, EXIT];

const MANUAL: Flag = Flag::long("manual", "the whole manual, as Markdown");

const HELP: Command = Command::new("help", "list the commands, or describe one", &help)
    .takes("[COMMAND]", 0, 1, &[Operand::Command])
    .flags(&[MANUAL])
    .alias("?")
    .needs(Needs::Nothing)
    .example("help ls");

fn help(_: &mut Context, args: &Args) -> Result<Help> {
    if args.has(MANUAL) {
        return Ok(Help::Manual(help::manual()));
    }
    let Some(name) = args.operand(0) else {
        return Ok(Help::Overview(Overview { families: help::families() }));
    };
    let command = find(&name.bytes).about(&name.as_path())?;
    Ok(Help::Command(help::describe(command)))
}

const HISTORY: Command =
    Command::new("history", "print the lines typed so far", &history).needs(Needs::Nothing);

fn history(cx: &mut Context, _: &Args) -> Result<TypedLines> {
    Ok(TypedLines(cx.history.iter().cloned().collect()))
}

const SOURCE: Command = Command::new("source", "run a script from the host", &source)
    .takes("SCRIPT", 1, 1, &[Operand::Host])
    .needs(Needs::Nothing)
    .untraceable()
    .irreversible()
    .example("! echo pwd > script.fsd\nsource script.fsd");

fn source(cx: &mut Context, args: &Args) -> Result<()> {
    cx.request = Some(Request::Source(cx.host_path(args.operands[0])?));
    Ok(())
}

const EXIT: Command = Command::new("exit", "leave", &exit)
    .takes("[STATUS]", 0, 1, &[Operand::Other])
    .alias("quit")
    .needs(Needs::Nothing)
    .untraceable()
    .details("Also `quit`, or Ctrl-D.");

fn exit(cx: &mut Context, args: &Args) -> Result<()> {
    let Ok(status) = args.number(0)?.map(u8::try_from).transpose() else {
        bail!(Invalid, "a status is 0 to 255")
    };
    cx.request = Some(Request::Exit(status));
    Ok(())
}
