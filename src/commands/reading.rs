//! Reading files, and asking about them.

use super::command::{Flag, MANY, Operand};
use super::listing::HUMAN;
use super::{Args, Command, Context};
use crate::base::Result;
use crate::session::Follow;
use crate::session::query::{self, DiskUsage, ExtendedAttribute, Link, Status};
use crate::view::Stream;
use crate::view::files::StyledUsage;

pub const COMMANDS: &[Command] = &[STAT, READLINK, XATTR, DU];

pub const DEREFERENCE: Flag = Flag::new('L', "dereference", "follow a symbolic link");

/// Whether the question is about a link's target, or about the link itself.
pub fn following(args: &Args) -> Follow {
    if args.has(DEREFERENCE) { Follow::Yes } else { Follow::No }
}

const STAT: Command = Command::new("stat", "describe files", &stat)
    .takes("PATH…", 1, MANY, &[Operand::Path])
    .flags(&[DEREFERENCE])
    .example("stat /readme.txt\nstat --json <2>");

fn stat(cx: &mut Context, args: &Args) -> Result<Stream<Status>> {
    let files = cx.session.files()?;
    let paths = files.paths(&args.operands)?;
    let follow = following(args);
    Ok(Stream::new(move |sink| query::stat(&files, &paths, follow, sink)))
}

const READLINK: Command = Command::new("readlink", "print where symbolic links point", &readlink)
    .takes("PATH…", 1, MANY, &[Operand::Path])
    .example("readlink /links/soft");

fn readlink(cx: &mut Context, args: &Args) -> Result<Stream<Link>> {
    let files = cx.session.files()?;
    let paths = files.paths(&args.operands)?;
    Ok(Stream::new(move |sink| query::readlink(&files, &paths, sink)))
}

const XATTR: Command = Command::new("xattr", "print a file's extended attributes", &xattr)
    .takes("PATH…", 1, MANY, &[Operand::Path])
    .flags(&[DEREFERENCE])
    .example("xattr /hello.txt");

fn xattr(cx: &mut Context, args: &Args) -> Result<Stream<ExtendedAttribute>> {
    let files = cx.session.files()?;
    let paths = files.paths(&args.operands)?;
    let follow = following(args);
    let several = args.operands.len() > 1 || args.operands[0].has_wildcards();
    Ok(Stream::new(move |sink| query::xattr(&files, &paths, follow, several, sink)))
}

const SUMMARY: Flag = Flag::new('s', "summarize", "only a total for each PATH");
const DEPTH: Flag = Flag::new('d', "max-depth", "print at most N levels down").number();
const EVERY_FILE: Flag = Flag::new('a', "all", "files too");

const DU: Command = Command::new("du", "print the space that trees hold, in KiB", &du)
    .takes("[PATH…]", 0, MANY, &[Operand::Path])
    .flags(&[SUMMARY, DEPTH, EVERY_FILE, HUMAN])
    .example("du -h /");

fn du(cx: &mut Context, args: &Args) -> Result<StyledUsage> {
    let files = cx.session.files()?;
    let max_depth = if args.has(SUMMARY) { Some(0) } else { args.number_of(DEPTH)? };
    let tops = files.paths_or_here(&args.operands)?;

    let usage = DiskUsage { files, tops, max_depth, every_file: args.has(EVERY_FILE) };
    Ok(StyledUsage { usage, short_sizes: args.has(HUMAN) })
}
