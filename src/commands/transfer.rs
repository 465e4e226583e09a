//! Copying between the image and the host.

use super::changing::RECURSIVE;
use super::command::{Flag, MANY, Needs, Operand};
use super::{Args, Command, Context};
use crate::base::Result;
use crate::session::GetOptions;

pub const COMMANDS: &[Command] = &[GET, PUT];

const PRESERVE_ALL: Flag =
    Flag::long("preserve-all", "restore owners, set-id bits, attributes, ACLs and special files");

const GET: Command = Command::new("get", "copy out to the host", &get)
    .takes("PATH… HOSTPATH", 2, MANY, &[Operand::Path, Operand::PathOrHost])
    .flags(&[RECURSIVE, PRESERVE_ALL])
    .irreversible()
    .details(
        "As `cp -a` does: into HOSTPATH if it is a directory, and otherwise under that name. The \
         contents of `/` or `DIR/.` go straight into it. Keeps holes, links, modes and times, and \
         never writes outside HOSTPATH. An entry that is damaged, encrypted or unsafely named is \
         reported and skipped, and the command fails at the end.",
    )
    .example("get /readme.txt .\nget -r / everything");

fn get(cx: &mut Context, args: &Args) -> Result<()> {
    let last = args.operands.len() - 1;
    let target = cx.host_path(args.operands[last])?;
    let files = cx.session.files()?;
    let sources = files.paths(&args.operands[..last])?;

    let options =
        GetOptions { recursive: args.has(RECURSIVE), preserve_all: args.has(PRESERVE_ALL) };
    files.get(cx.session.image()?, &sources, &target, options, &mut cx.printer)
}

const PUT: Command = Command::new("put", "copy in from the host", &put)
    .takes("HOSTPATH… PATH", 2, MANY, &[Operand::Host, Operand::PathOrHost])
    .flags(&[RECURSIVE])
    .needs(Needs::Changes)
    .details(
        "The reverse of `get`, and it keeps owners, extended attributes and ACLs too. Contents \
         that the format cannot hold are an error, and then nothing is copied. An owner that it \
         cannot hold is noted once and stored as 0, and such an attribute is noted once and left \
         out.",
    )
    .example("get -r /docs notes; put -r notes /");

fn put(cx: &mut Context, args: &Args) -> Result<()> {
    let last = args.operands.len() - 1;
    let mut sources = Vec::new();
    for word in &args.operands[..last] {
        sources.extend(cx.host_paths(word)?);
    }

    let files = cx.session.files()?;
    let target = files.path(args.operands[last])?;
    files.put(&sources, &target, args.has(RECURSIVE), &mut cx.printer)
}
