//! Commands about the shell itself.

use super::command::{Flag, Needs, Operand, Paging};
use super::testing::TRUE;
use super::{Args, Command, Context, Request, find, help};
use crate::base::{About, Result};
use crate::view::shell::{BlankScreen, Help, Overview, TypedLines};

pub const COMMANDS: &[Command] = &[HELP, HISTORY, CLEAR, PAGER, SOURCE, TRUE, EXIT];

const MANUAL: Flag = Flag::long("manual", "the whole manual, as Markdown");

const HELP: Command = Command::new("help", "list the commands, or describe one, or a group", &help)
    .takes("[COMMAND|GROUP|lines]", 0, 1, &[Operand::Command])
    .flags(&[MANUAL])
    .alias("?")
    .needs(Needs::Nothing)
    .details("`help lines` gives the grammar of a line: quoting, `&&`, `${NAME}` and the rest.")
    .example("help ls\nhelp rescue\nhelp lines");

fn help(_: &mut Context, args: &Args) -> Result<Help> {
    if args.has(MANUAL) {
        return Ok(Help::Manual(help::manual()));
    }
    let Some(name) = args.operand(0) else {
        return Ok(Help::Overview(Overview { families: help::families() }));
    };
    if name.bytes.eq_ignore_ascii_case(b"lines") {
        return Ok(Help::Grammar(help::grammar()));
    }
    if let Some(family) = help::family_named(&name.bytes) {
        return Ok(Help::Family(family));
    }
    let command = find(&name.bytes).about(&name.as_path())?;
    Ok(Help::Command(help::describe(command)))
}

const HISTORY: Command =
    Command::new("history", "print the lines typed so far", &history).needs(Needs::Nothing);

fn history(cx: &mut Context, _: &Args) -> Result<TypedLines> {
    Ok(TypedLines(cx.history.iter().cloned().collect()))
}

const CLEAR: Command =
    Command::new("clear", "clear the screen", &clear).needs(Needs::Nothing).paging(Paging::Never);

fn clear(_: &mut Context, _: &Args) -> Result<BlankScreen> {
    Ok(BlankScreen)
}

const PAGER: Command = Command::new("pager", "turn paging at the prompt on or off", &pager)
    .takes("on|off", 1, 1, &[Operand::Choice(&["on", "off"])])
    .needs(Needs::Nothing)
    .details(
        "Output longer than the screen goes to $PAGER, or else to less or more. It starts off with \
         --no-pager, and stays off with --no-host or an empty $PAGER. Scripts never page.",
    )
    .example("pager off");

fn pager(cx: &mut Context, args: &Args) -> Result<()> {
    cx.wants_pager = match &args.operands[0].bytes[..] {
        b"on" => true,
        b"off" => false,
        _ => bail!(Invalid, "give on or off"),
    };
    Ok(())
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
