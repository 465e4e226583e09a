//! Commands about the shell itself.

use super::command::{Flag, Needs, Operand};
use super::{Args, Command, Context, Request, help};
use crate::base::Result;

const MANUAL: Flag = Flag::long("manual", "the whole manual, as Markdown");

pub const COMMANDS: &[Command] = &[
    Command::new("help", "list the commands, or describe one", &help)
        .takes("[COMMAND]", 0, 1, &[Operand::Command])
        .flags(&[MANUAL])
        .alias("?")
        .needs(Needs::Nothing)
        .example("help ls"),
    Command::new("history", "print the lines typed so far", &history).needs(Needs::Nothing),
    Command::new("source", "run a script from the host", &source)
        .takes("SCRIPT", 1, 1, &[Operand::Host])
        .needs(Needs::Nothing)
        .untraceable()
        .irreversible()
        .example("! echo pwd > script.fsd\nsource script.fsd"),
    Command::new("exit", "leave", &exit)
        .takes("[STATUS]", 0, 1, &[Operand::Other])
        .alias("quit")
        .needs(Needs::Nothing)
        .untraceable()
        .details("Also `quit`, or Ctrl-D."),
];

fn help(cx: &mut Context, args: &Args) -> Result<()> {
    match args.operand(0) {
        _ if args.has(MANUAL) => write!(cx.printer.out, "{}", help::manual()),
        Some(name) => help::describe(
            &mut cx.printer.out,
            super::find(&name.bytes).map_err(|error| error.about(&name.as_path()))?,
        ),
        None => help::overview(&mut cx.printer.out),
    }
}

fn history(cx: &mut Context, _: &Args) -> Result<()> {
    for (number, line) in (1..).zip(&cx.history) {
        match cx.printer.out.json {
            true => {
                cx.printer.out.object(&serde_json::json!({ "number": number, "line": line }))?
            }
            false => {
                writeln!(cx.printer.out, "{number:>5}  {}", crate::view::harmless(line.as_bytes()))?
            }
        }
    }
    Ok(())
}

fn source(cx: &mut Context, args: &Args) -> Result<()> {
    cx.request = Some(Request::Source(cx.host_path(args.operands[0])?));
    Ok(())
}

fn exit(cx: &mut Context, args: &Args) -> Result<()> {
    let status = args
        .number(0)?
        .map(u8::try_from)
        .transpose()
        .map_err(|_| error!(Invalid, "a status is 0 to 255"))?;
    cx.request = Some(Request::Exit(status));
    Ok(())
}
