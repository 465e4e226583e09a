//! Copying between the image and the host.

use super::changing::RECURSIVE;
use super::command::{Flag, MANY, Needs, Operand};
use super::{Args, Command, Context};
use crate::base::Result;
use crate::session::GetOptions;

const PRESERVE_ALL: Flag =
    Flag::long("preserve-all", "restore owners, set-id bits and special files too");

pub const COMMANDS: &[Command] = &[
    Command::new("get", "copy out to the host", &get)
        .takes("PATH… HOSTPATH", 2, MANY, &[Operand::Path, Operand::PathOrHost])
        .flags(&[RECURSIVE, PRESERVE_ALL])
        .irreversible()
        .details(
            "As `cp -a` does: into HOSTPATH if it is a directory, and otherwise under that name. The contents of `/` or \
             `DIR/.` go straight into it. Keeps holes, links, modes and times, and never writes outside HOSTPATH. An \
             entry that is damaged, encrypted or unsafely named is reported and skipped, and the command fails at the end.",
        )
        .example("get /readme.txt .\nget -r / everything"),
    Command::new("put", "copy in from the host", &put)
        .takes("HOSTPATH… PATH", 2, MANY, &[Operand::Host, Operand::PathOrHost])
        .flags(&[RECURSIVE])
        .needs(Needs::Changes)
        .details(
            "The reverse of `get`, and it keeps owners too. Contents that the format cannot hold are an error, and then \
             nothing is copied. An owner that it cannot hold is noted once and stored as 0.",
        )
        .example("get -r /docs notes; put -r notes /"),
];

fn get(cx: &mut Context, args: &Args) -> Result<()> {
    let (sources, target) = args.operands.split_at(args.operands.len() - 1);
    let (target, files) = (cx.host_path(target[0])?, cx.session.files()?);
    let options =
        GetOptions { recursive: args.has(RECURSIVE), preserve_all: args.has(PRESERVE_ALL) };
    files.get(cx.session.image()?, &files.paths(sources)?, &target, options, &mut cx.printer)
}

fn put(cx: &mut Context, args: &Args) -> Result<()> {
    let (sources, target) = args.operands.split_at(args.operands.len() - 1);
    let sources =
        sources.iter().map(|word| cx.host_paths(word)).collect::<Result<Vec<_>>>()?.concat();
    let files = cx.session.files()?;
    files.put(&sources, &files.path(target[0])?, args.has(RECURSIVE), &mut cx.printer)
}
