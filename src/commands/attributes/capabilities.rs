//! `setcap` and `getcap`.

use crate::base::capabilities::{ATTRIBUTE, Capabilities};
use crate::base::{About, Result};
use crate::commands::command::{Flag, MANY, Needs, Operand};
use crate::commands::{Args, Command, Context};
use crate::fs::FileType;
use crate::session::Follow;
use crate::tools::query::{self, Privileged};
use crate::view::Stream;

const REMOVE: Flag = Flag::new('r', "remove", "take them away; give no CAPS").in_place_of_operand();
const ROOT: Flag = Flag::new('n', "root", "only in a container whose root has this uid").number();

pub const SETCAP: Command = Command::new("setcap", "give a program capabilities", &setcap)
    .takes("CAPS PATH…", 1, MANY, &[Operand::Other, Operand::Path])
    .flags(&[REMOVE, ROOT])
    .needs(Needs::Changes)
    .details(
        "CAPS is as for libcap's setcap. As in Linux, a later change to the file's contents or \
         owner takes them away.",
    )
    .example("setcap cap_net_raw=ep /hello.txt; getcap /hello.txt");

fn setcap(cx: &mut Context, args: &Args) -> Result<()> {
    let (mut stored, mut paths) = (None, &args.operands[..]);
    if !args.has(REMOVE) {
        ensure!(paths.len() > 1, Invalid, "too few arguments; usage: {}", SETCAP.synopsis());
        let mut wanted = Capabilities::from_text(&String::from_utf8_lossy(&paths[0].bytes))?;
        wanted.root = args.value(ROOT).map(|word| word.small_number()).transpose()?;
        wanted.root.take_if(|root| *root == 0);
        (stored, paths) = (Some(wanted.stored()), &paths[1..]);
    }

    let files = cx.session.files()?;
    let fs = files.fs.as_change()?;
    for path in files.paths(paths)? {
        let file = files.resolve(&path, Follow::No)?;
        let kind = file.kind.description();
        ensure!(file.kind == FileType::File, Invalid, "{path}: is a {kind}, and no program");

        if let Some(value) = &stored {
            fs.set_extended_attribute(file.number, ATTRIBUTE, value).about(&path)?;
        } else {
            let had_some = fs.remove_extended_attribute(file.number, ATTRIBUTE).about(&path)?;
            ensure!(had_some, Invalid, "{path}: has no capabilities");
        }
    }
    Ok(())
}

const RECURSIVE: Flag = Flag::new('r', "recursive", "all the files under a directory");

pub const GETCAP: Command =
    Command::new("getcap", "print the programs that have capabilities", &getcap)
        .takes("PATH…", 1, MANY, &[Operand::Path])
        .flags(&[RECURSIVE])
        .example("getcap -r /");

fn getcap(cx: &mut Context, args: &Args) -> Result<Stream<Privileged>> {
    let files = cx.session.files()?;
    let (tops, is_recursive) = (files.paths(&args.operands)?, args.has(RECURSIVE));
    Ok(Stream::new(move |sink| query::privileged(&files, &tops, is_recursive, sink)))
}
